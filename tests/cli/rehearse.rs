//! `simulate` and `route`.

use std::fs;

use crate::support::{Folder, Row, assert_has, in_repository, number, real_data};

/// A room 8 m by 4 m with a wall across it, and a door 0.8 m wide at the top of the wall.
fn room() -> Folder {
    let folder = Folder::new();
    let grey = |index: usize| if index % 80 / 2 == 20 && index / 80 >= 8 { 0 } else { 254 };
    folder.write("navmap.pgm", [b"P5 80 40 255\n".to_vec(), (0..3200).map(grey).collect()].concat());
    let thresholds = "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n";
    folder.write("navmap.yaml", format!("image: navmap.pgm\nresolution: 0.1\norigin: [-4, -2, 0]\n{thresholds}"));
    folder
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[test]
fn a_route_on_a_georeferenced_grid_has_degrees_and_a_picture() {
    let folder = room();
    folder.write("map.json", r#"{"origin": [500000, 0, 0], "crs": "EPSG:32631", "resolution_m": 0.1}"#);
    let printed = folder.run(&words("route navmap.yaml --from -3,0 --to 3,-1 --radius 0.3 --out a/r.csv"));
    assert_has(&printed.stdout, &["waypoints", "at least 0.3", "r.png"]);
    let rows = folder.table("a/r.csv");
    assert!(rows.iter().any(|row| number(row, "y_m") > 1.45) && !rows[0].contains_key("z_m"));
    // On the equator, 3 m west of the central meridian of the zone.
    let longitude_deg = 3.0 - (3.0 / 0.9996 / 6_378_137f64).to_degrees();
    assert!(
        number(&rows[0], "latitude_deg") == 0.0 && (number(&rows[0], "longitude_deg") - longitude_deg).abs() < 1e-9
    );
    assert!(image::open(folder.path("a/r.png")).unwrap().width() > 1000);

    let line =
        format!("route navmap.yaml --lat-lon --from 0,{longitude_deg} --to 0,3.00002 --radius 0.3 --out a/r.csv");
    folder.run(&words(&line));
    assert_eq!(number(&folder.table("a/r.csv")[0], "x_m"), -3.0);
}

#[test]
fn a_route_that_cannot_be_says_why_and_writes_nothing() {
    let folder = room();
    folder.write("mine.png", "a photograph");
    for (arguments, message) in [
        ("navmap.yaml --from 0.1,0 --radius 0.3 --out r.csv", "navmap.yaml: the start is inside an obstacle"),
        (
            "navmap.yaml --from -0.1,0 --radius 0.3 --out r.csv",
            "only 0.10 m; the nearest place with 0.3 m is -0.35,0.00",
        ),
        ("navmap.yaml --from 9,0 --radius 0.3 --out r.csv", "unknown space; the map spans -4.00,-2.00 to 4.00,2.00"),
        ("navmap.yaml --from -3,0 --radius 0.5 --out r.csv", "the widest way allows --radius 0.40"),
        ("navmap.yaml --from -3,0,1 --radius 0.3 --out r.csv", "--from: must be X,Y on a grid"),
        ("navmap.yaml --from -3,0 --radius 0.3 --out r.csv --lat-lon", "need a georeferenced map"),
        ("navmap.pgm --from -3,0 --radius 0.3 --out r.csv", "name the YAML file"),
        ("navmap.yaml --from -3,0 --radius 0.3 --out navmap.yaml", "navmap.yaml: divemap did not make"),
        ("navmap.yaml --from -3,0 --radius 0.3 --out mine.csv", "mine.png: divemap did not make"),
    ] {
        folder.fails(&words(&format!("route --to 3,0 {arguments}")), &[message]);
    }
    assert!(!folder.path("r.csv").exists() && !folder.path("r.png").exists());
    folder.run(&words("route navmap.yaml --from -3,0 --to 3,0 --radius 0.5 --out r.csv --allow-unknown"));
}

/// Places every 2 cm along a route.
fn along(rows: &[Row]) -> Vec<[f64; 3]> {
    let place =
        |row: &Row| ["x_m", "y_m", "z_m"].map(|axis| if row.contains_key(axis) { number(row, axis) } else { 0.0 });
    let leg = |ends: &[Row]| {
        let (from, to) = (place(&ends[0]), place(&ends[1]));
        let pieces = ((number(&ends[1], "along_m") - number(&ends[0], "along_m")) / 0.02).ceil().max(1.0);
        (0..=pieces as u32).map(move |k| [0, 1, 2].map(|i| from[i] + (to[i] - from[i]) * f64::from(k) / pieces))
    };
    rows.windows(2).flat_map(leg).collect()
}

/// Checks that every cell within a radius of a place is free. A flat map has 2 axes.
fn assert_clear(at: [f64; 3], axes: u32, [radius_m, cell_m]: [f64; 2], is_free: impl Fn([f64; 3]) -> bool) {
    let reach = (radius_m / cell_m) as i32 + 1;
    for index in 0..(2 * reach + 1).pow(axes) {
        let shift = |axis: u32| f64::from(index / (2 * reach + 1).pow(axis) % (2 * reach + 1) - reach);
        let centre = [0, 1, 2].map(|axis| ((at[axis as usize] / cell_m).floor() + shift(axis) + 0.5) * cell_m);
        let gaps = (0..axes as usize).map(|axis| ((centre[axis] - at[axis]).abs() - cell_m / 2.0).max(0.0));
        let gap_m = gaps.fold(0.0, f64::hypot);
        assert!(gap_m > radius_m - 1e-4 || is_free(centre), "{at:?} is {gap_m} m from {centre:?}");
    }
}

#[test]
#[ignore = "needs the real data"]
fn a_route_crosses_the_willow_offices() {
    let (folder, map) = (Folder::new(), real_data("formats/clouds/willow-2010-02-18-0.10.yaml"));
    folder.run(&[&["route", &map][..], &words("--from 4.1,20.3 --to 52.1,44.9 --radius 0.25 --out r.csv")].concat());
    let picture = image::open(map.replace(".yaml", ".pgm")).unwrap().into_luma8();
    let is_free = |[x, y, _]: [f64; 3]| picture[((x / 0.1) as u32, picture.height() - 1 - (y / 0.1) as u32)].0[0] > 205;
    let places = along(&folder.table("r.csv"));
    assert!(places.len() > 3000);
    places.into_iter().for_each(|at| assert_clear(at, 2, [0.25, 0.1], is_free));
}

#[test]
#[ignore = "needs the real data"]
fn a_route_crosses_the_freiburg_corridor() {
    let (folder, map) = (Folder::new(), real_data("range/octomap-samples/geb079.bt"));
    folder.run(&[&["route", &map][..], &words("--from -5,0,1 --to 26,0.1,1.2 --radius 0.25 --out r.csv")].concat());
    let (tree, places) = (divemap_octree::Octree::load(&map).unwrap(), along(&folder.table("r.csv")));
    assert!(places.len() > 1400);
    let is_free = |centre| tree.occupancy(centre) == divemap_octree::Occupancy::Free;
    places.into_iter().for_each(|at| assert_clear(at, 3, [0.25, 0.08], is_free));
}

#[test]
fn a_site_is_surveyed_mapped_planned_on_and_flown() {
    let folder = Folder::new();
    let scenario = fs::read_to_string(in_repository("datasets/site-route.toml")).unwrap();
    folder.write("datasets/route.toml", &scenario);
    folder.run(&["simulate", &in_repository("datasets/site-survey.toml"), "--out", "survey"]);
    folder.write("survey/coarse.toml", folder.read("survey/pipeline.toml") + "\n[map]\nresolution_m = 0.25\n");
    folder.run(&words("run survey/coarse.toml --out site"));
    let ends = "--lat-lon --from 41.777365,3.0355,16.3 --to 41.777635,3.0355,16.3";
    folder.run(&words(&format!("route site/map.bt {ends} --radius 1 --out outputs/site-route.csv")));

    let fly = |name: &str, scenario: &str| {
        folder.write("datasets/route.toml", scenario);
        folder.run(&["simulate", "datasets/route.toml", "--out", name]);
        folder.json(&format!("{name}/summary.json"))["vehicles"][0].clone()
    };
    let flown = fly("flown", &scenario);
    assert!(flown["goal_reached"] == true && flown["collisions"] == 0, "{flown}");
    assert!(flown["least_clearance_m"].as_f64().unwrap() > 0.3, "{flown}");
    let straight =
        scenario.replace("route = \"../outputs/site-route.csv\", timeout_s = 300", "go_to_m = [15, 0], timeout_s = 40");
    assert_ne!(fly("straight", &straight)["collisions"], 0);

    // The map as the world: the scenario's origin moves to the map's, so the start is given by the route itself.
    let start = &folder.table("outputs/site-route.csv")[0];
    let on_map = scenario
        .replace("site = \"rock-field\"", "octree = \"../site/map.bt\"")
        .replace("[-15, 0, 16.3]", &format!("[{}, {}, 16.3]", start["y_m"], start["x_m"]));
    let flown = fly("on-map", &on_map);
    assert!(flown["goal_reached"] == true && flown["least_clearance_m"].as_f64().unwrap() > 0.3, "{flown}");
}

const PAIR: &str = "version = 1\n[world]\nsite = 'square-pool'\ndepth_m = 4\n[range.laser]\nenabled = true\nstep_deg = 3\n\
    [multibeam]\nbeams = 16\n[usbl]\nsigma_m = 0.1\n\
    [vehicles.rov]\nstart_m = [-3, -3, 2]\nmission = [{ follow_m = [[3, -3], [3, 2, 1]] }]\n\
    [vehicles.robot]\nkind = 'ground'\nstart_m = [-3, 3]\navoidance = 'vector-field-histogram'\n\
    mission = [{ go_to_m = [3, 0] }]\n";

#[test]
fn each_vehicle_leaves_logs_that_run_processes() {
    let folder = Folder::new();
    folder.write("pair.toml", PAIR);
    assert_has(&folder.run(&words("simulate pair.toml --out pair")).stdout, &["robot", "goal reached", "collisions 0"]);
    folder.run(&words("simulate pair.toml --out again --threads 1"));
    for name in ["rov", "robot"] {
        let file = |dive: &str, file: &str| folder.read(&format!("{dive}/{name}/{file}"));
        assert!(["truth/state.csv", "laser.csv"].iter().all(|name| file("pair", name) == file("again", name)));
        folder.run(&["run", &format!("pair/{name}"), "--out", name]);
        let [found, truth] = [name, &format!("pair/{name}/truth")]
            .map(|path| folder.table(&format!("{path}/trajectory.csv")).pop().unwrap());
        for axis in ["latitude_deg", "longitude_deg"] {
            assert!((number(&found, axis) - number(&truth, axis)).abs() < 3e-6, "{name}: {found:?} {truth:?}");
        }
        assert!(folder.path(&format!("{name}/map.bt")).exists());
    }
}

#[test]
fn a_survey_step_takes_frames_that_overlap_as_asked() {
    let folder = Folder::new();
    let small = "\n[camera]\nsize_px = [60, 48]\ndistortion = [0, 0]\n[multibeam]\nenabled = false\n";
    folder.write("m.toml", fs::read_to_string(in_repository("datasets/mission.toml")).unwrap() + small);
    folder.run(&words("simulate m.toml --out dive"));
    let summary = &folder.json("dive/summary.json")["vehicles"][0];
    assert!(summary["goal_reached"] == true && summary["end_m"][2].as_f64().unwrap() < 0.35, "{summary}");
    let points = folder.table("dive/truth/points.csv");
    let middles = points.iter().filter(|row| row["x"] == "30" && row["y"] == "24");
    let middles: Vec<_> = middles.map(|row| [number(row, "true_north_m"), number(row, "true_east_m")]).collect();
    // From 1.5 m a frame covers 1.73 m by 1.39 m. With 60% overlap on both axes, each place is in about six.
    for place in (0..63).map(|k| [f64::from(k / 7) * 0.4 - 1.6, f64::from(k % 7) * 0.33 - 1.0]) {
        let shows = |middle: &&[f64; 2]| (middle[0] - place[0]).abs() < 0.69 && (middle[1] - place[1]).abs() < 0.87;
        assert!(middles.iter().filter(shows).count() >= 4, "{place:?}");
    }
    assert!(middles.iter().all(|[north, east]| north.abs() < 2.5 && east.abs() < 1.7), "{middles:?}");
}

#[test]
fn a_bad_scenario_is_refused_at_its_line() {
    let folder = Folder::new();
    folder.write("edited.csv", "x_m,y_m\n1,2\n#REF!,3\n4,5\n");
    for (keys, message) in [
        ("mission = [{ wait_s = 1 }, { parallel = [{}] }]", "s.toml:3: vehicles.a.mission: step 2.1: says nothing"),
        ("mission = [{ wait_s = 1, surface = true }]", "more than one thing"),
        ("mission = [{ goto_m = [1, 2] }]", "the nearest is `go_to_m`"),
        ("mission = [{ go_to_m = [1] }]", "[north, east]"),
        ("mission = [{ route = 'gone.csv' }]", "gone.csv"),
        ("mission = [{ route = 'edited.csv' }]", "edited.csv:3: \"#REF!\" is not a number"),
        ("avoidance = 'bug3'", "bug2"),
        ("avoidance = 'bug2'", "[range.sonar]"),
        ("start_m = [0, 0, 30]", "s.toml:3: vehicles.a.start_m: is in an obstacle"),
        ("[vehicles.'../b']", "cannot name a folder"),
        ("[world]\noctree = 's.toml'", "s.toml:4: world.octree"),
    ] {
        folder.write("s.toml", format!("version = 1\n[vehicles.a]\n{keys}\n"));
        folder.fails(&words("simulate s.toml --out dive"), &[message]);
    }
    assert!(!folder.path("dive").exists());
}

//! The track's products, the calibration file and `calibrate wheels`.

use crate::support::{Folder, Row, assert_has, in_repository, number};

const START_S: f64 = 1.75e9;
/// Near enough at any latitude for made-up fixes: what is left looks like a DVL's scale error.
const METRES_PER_DEGREE: f64 = 111_200.0;

const PIPELINE: &str = r#"version = 1
[sensors.dvl]
kind = "velocity"
path = "dvl.csv"
[sensors.ins]
kind = "attitude"
path = "ins.csv"
[sensors.pressure]
kind = "depth"
path = "depth.csv"
[sensors."=usbl"]
kind = "position"
path = "usbl.csv"
mount = { xyz_m = [0, 0, -0.5] }
"#;

fn table(header: &str, period_s: f64, row: impl Fn(f64) -> String) -> String {
    let times = (0..=(240.0 / period_s) as u32).map(|step| f64::from(step) * period_s);
    times.fold(format!("time,{header}\n"), |text, t| format!("{text}{},{}\n", START_S + t, row(t)))
}

/// North and east on a circle of 20 m about the origin, flown at 1 m/s.
fn circle(t: f64) -> (f64, f64) {
    (20.0 * (t / 20.0).sin(), -20.0 * (t / 20.0).cos())
}

/// Two laps about a place, with a compass 4° off, a DVL 3% fast and one echo.
fn dive_at(latitude_deg: f64, longitude_deg: f64) -> Folder {
    let folder = Folder::new();
    folder.write("pipeline.toml", PIPELINE);
    folder.write("dvl.csv", table("vx_mps,vy_mps,vz_mps", 0.5, |_| "1.03,0,0".into()));
    let heading = |t: f64| format!("0,0,{}", ((t / 20.0).to_degrees() + 4.0) % 360.0);
    folder.write("ins.csv", table("roll_deg,pitch_deg,heading_deg", 0.5, heading));
    folder.write("depth.csv", table("depth_m", 0.5, |_| "12.5".into()));
    let fix = |t: f64| {
        let (north, east) = circle(t);
        let north = north + 0.1 * (t * 7.3).sin() + if t == 100.0 { 25.0 } else { 0.0 };
        let east = (east + 0.1 * (t * 3.1).sin()) / latitude_deg.to_radians().cos();
        let longitude = (longitude_deg + east / METRES_PER_DEGREE + 180.0).rem_euclid(360.0) - 180.0;
        format!("{:.10},{longitude:.10}", latitude_deg + north / METRES_PER_DEGREE)
    };
    folder.write("usbl.csv", table("latitude_deg,longitude_deg", 2.0, fix));
    folder
}

fn distance_m(a: &Row, b: &Row) -> f64 {
    let [east, north] = ["easting_m", "northing_m"].map(|column| number(a, column) - number(b, column));
    east.hypot(north)
}

#[test]
fn the_track_has_one_crs_and_no_jump_anywhere_on_earth() {
    for (latitude, longitude, systems) in [
        (-33.9, 151.3, &["EPSG:32756"][..]),
        (0.0, 6.0, &["EPSG:32631", "EPSG:32632", "EPSG:32731", "EPSG:32732"]),
        (-17.0, 180.0, &["EPSG:32701", "EPSG:32760"]),
        (87.0, -40.0, &["EPSG:5041"]),
    ] {
        let folder = dive_at(latitude, longitude);
        folder.run(&["run", "--out", "out"]);
        let crs = folder.json("out/summary.json")["navigation"]["crs"].clone();
        assert!(systems.contains(&crs.as_str().unwrap()), "{crs}");
        let track = folder.table("out/trajectory.csv");
        assert_eq!(track.len(), 1201);
        for pair in track.windows(2) {
            let t = number(&pair[1], "time") - START_S;
            let north_m = (number(&pair[1], "latitude_deg") - latitude) * METRES_PER_DEGREE;
            let turn = (number(&pair[1], "heading_deg") - (t / 20.0).to_degrees() + 180.0).rem_euclid(360.0) - 180.0;
            let step_m = distance_m(&pair[0], &pair[1]);
            assert!((step_m - 0.2).abs() < 0.01 && (north_m - circle(t).0).abs() < 0.3 && turn.abs() < 1.5, "{pair:?}");
            assert!((number(&pair[1], "depth_m") - 12.5).abs() < 0.01);
        }
        let geometry = &folder.json("out/trajectory.geojson")["features"][0]["geometry"];
        assert_eq!(geometry["type"], if longitude == 180.0 { "MultiLineString" } else { "LineString" });
    }
}

#[test]
fn rejections_are_listed_and_the_calibration_serves_the_next_dive() {
    let folder = dive_at(41.4, 0.3);
    assert_has(
        &folder.run(&["run", "--out", "first"]).stdout,
        &["Track", "120 fixes used, 1 rejected", "scale_percent"],
    );
    let rejected = "time,sensor,quantity,reason\n1750000100.0000,'=usbl,position,outlier\n";
    assert_eq!(folder.read("first/trajectory-rejected.csv"), rejected);
    let fixes = folder.table("first/trajectory-fixes.csv");
    assert!(fixes[50]["status"] == "outlier" && (number(&fixes[50], "residual_north_m") - 25.0).abs() < 0.3);

    // With no fixes at all, only the calibration file can keep the circle's size and direction.
    folder.write("vehicle.toml", folder.read("first/calibration.toml"));
    let blind = PIPELINE.split("[sensors.\"=usbl\"]").next().unwrap();
    folder.write("next.toml", format!("calibration = \"vehicle.toml\"\n{blind}"));
    assert_has(&folder.run(&["run", "next.toml", "--out", "next"]).stderr, &["no fixes"]);
    for row in folder.table("next/trajectory.csv") {
        let (north, east) = circle(number(&row, "time") - START_S);
        let miss_m = (number(&row, "northing_m") - north).hypot(number(&row, "easting_m") - east - 20.0);
        assert!(miss_m < 0.3 && row["latitude_deg"].is_empty(), "{row:?}");
    }
    assert_has(&folder.read("next/calibration.toml"), &["[sensors.\"=usbl\"]", "\nscale = 0.9"]);
}

#[test]
fn a_calibration_file_that_is_read_is_not_replaced() {
    let folder = dive_at(41.4, 0.3);
    folder.run(&["run", "--out", "out"]);
    let first = folder.read("out/calibration.toml");
    folder.write("pipeline.toml", format!("calibration = \"out/calibration.toml\"\n{PIPELINE}"));
    assert_has(&folder.run(&["run", "--out", "out"]).stderr, &["left as it was"]);
    assert_eq!(folder.read("out/calibration.toml"), first);
}

#[test]
fn a_pose_table_in_local_metres_comes_through_with_and_without_an_origin() {
    let folder = Folder::new();
    let pose = |t: f64| format!("{},{},7.25,1.5,-2,{}", circle(t).0, circle(t).1, (t / 20.0).to_degrees() % 360.0);
    folder.write("pose.csv", table("north_m,east_m,depth_m,roll_deg,pitch_deg,heading_deg", 1.0, pose));
    let sensor = "[sensors.nav]\nkind = \"pose\"\npath = \"pose.csv\"\n";
    folder.write("pipeline.toml", format!("version = 1\n{sensor}"));
    folder.run(&["run", "--out", "out"]);
    let row = &folder.table("out/trajectory.csv")[50];
    let cells = ["time", "northing_m", "easting_m", "depth_m", "roll_deg", "pitch_deg", "heading_deg"].map(|c| &row[c]);
    assert_eq!(cells, ["1750000010.0000", "9.5885", "-17.5517", "7.2500", "1.5000", "-2.0000", "28.6479"]);

    let site = "[site]\norigin = { latitude_deg = 80, longitude_deg = 10 }\n";
    folder.write("pipeline.toml", format!("version = 1\n{site}{sensor}"));
    folder.run(&["run", "--out", "out"]);
    let row = &folder.table("out/trajectory.csv")[50];
    assert!(row["heading_deg"] == "28.6479" && row["latitude_deg"].starts_with("80.000085"), "{row:?}");
}

#[test]
fn no_product_bridges_a_silence() {
    let folder = Folder::new();
    let poses = table("latitude_deg,longitude_deg,depth_m,heading_deg", 1.0, |t| format!("{},5,20,0", 43.0 + t * 1e-5));
    let rows = poses.lines().enumerate().filter(|(row, _)| !(22..=220).contains(row));
    folder.write("pose.csv", rows.map(|(_, line)| format!("{line}\n")).collect::<String>());
    folder.write("pipeline.toml", "version = 1\n[sensors.nav]\nkind = \"pose\"\npath = \"pose.csv\"\n");
    assert_has(&folder.run(&["run", "--out", "out"]).stderr, &["silent for 3 min 20 s"]);
    assert_eq!(folder.read("out/exports/trajectory.nmea").matches("GPGGA").count(), 42);
    assert_eq!(folder.json("out/trajectory.geojson")["features"][0]["geometry"]["type"], "MultiLineString");
    assert!((folder.json("out/summary.json")["navigation"]["length_m"].as_f64().unwrap() - 44.4).abs() < 0.2);
}

#[test]
fn a_clock_that_steps_back_is_named() {
    let folder = dive_at(41.4, 0.3);
    let row =
        |t: i32| format!("{},{}\n", START_S + f64::from(if t < 120 { t } else { t - 20 }), 12.0 + f64::from(t) / 1e3);
    folder.write("depth.csv", format!("time,depth_m\n{}", (0..240).map(row).collect::<String>()));
    assert_has(&folder.run(&["run", "--out", "out"]).stderr, &["sensor pressure: its clock steps back by 19 s"]);
}

#[test]
fn a_setting_that_makes_no_sense_is_refused_at_its_line() {
    let folder = dive_at(41.4, 0.3);
    folder.write("pipeline.toml", format!("{PIPELINE}sigma_m = -1\n"));
    folder.fails(&["run", "--out", "out"], &["pipeline.toml:15", "sigma_m", "must be from"]);
}

#[test]
fn wheel_trials_give_a_calibration_file() {
    let folder = Folder::new();
    let turns = "-2.56065,2.49583,356,\n2.64044,-2.57561,-365,\n-2.52824,2.4709,359,\n2.54195,-2.51079,-360,\n";
    folder.write("trials.csv", format!("left_m,right_m,turn_deg,distance_m\n{turns}4.9,5.0,,5.0\n"));
    let arguments = ["calibrate", "wheels", "trials.csv", "--out", "robot.toml"];
    assert_eq!(folder.run(&arguments).stdout, folder.read("robot.toml"));
    assert_has(&folder.read("robot.toml"), &["[sensors.wheels]", "x_icr_m = 0.4043", "scale = 1.0101"]);
    folder.fails(&arguments, &["robot.toml", "exists"]);

    folder.write("wheels.csv", table("left_m,right_m", 0.5, |_| "0.2,0.2".into()));
    let sensor = "[sensors.wheels]\nkind = \"wheels\"\npath = \"wheels.csv\"\n";
    folder.write("pipeline.toml", format!("version = 1\ncalibration = \"robot.toml\"\n{sensor}"));
    folder.run(&["run", "--out", "out"]);
    assert!((number(folder.table("out/trajectory.csv").last().unwrap(), "northing_m") - 96.0 * 1.0101).abs() < 0.01);

    folder.write("trials.csv", "left_m,right_m,turn_deg\n-2560,2495,356\n");
    folder.fails(&arguments[..3], &["trials.csv:2", "check the units"]);
}

/// The root mean square difference between the track's errors at places within 1.2 m on different lines.
fn error_between_lines_m(folder: &Folder, out: &str) -> f64 {
    let (truth, track) = (folder.table("dive/truth/trajectory.csv"), folder.table(&format!("{out}/trajectory.csv")));
    let place = |row: &Row| {
        let latitude_deg = number(row, "latitude_deg");
        let shrink = number(&truth[0], "latitude_deg").to_radians().cos();
        [latitude_deg, number(row, "longitude_deg") * shrink].map(|degrees| degrees * METRES_PER_DEGREE)
    };
    let sample = |row: &Row| {
        let (time_s, real) = (number(row, "time"), place(row));
        let after = track.partition_point(|row| number(row, "time") < time_s);
        let (a, b) = (track.get(after.checked_sub(1)?)?, track.get(after)?);
        let share = (time_s - number(a, "time")) / (number(b, "time") - number(a, "time"));
        Some((time_s, real, [0, 1].map(|i| place(a)[i] * (1.0 - share) + place(b)[i] * share - real[i])))
    };
    let samples: Vec<_> = truth.iter().step_by(5).filter_map(sample).collect();
    let apart = |a: [f64; 2], b: [f64; 2]| (a[0] - b[0]).hypot(a[1] - b[1]);
    let pairs = samples.iter().flat_map(|a| samples.iter().map(move |b| (a, b)));
    let neighbours = pairs.filter(|(a, b)| b.0 - a.0 > 15.0 && apart(a.1, b.1) < 1.2);
    let squares: Vec<f64> = neighbours.map(|(a, b)| apart(a.2, b.2).powi(2)).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

#[test]
#[ignore = "needs half a minute"]
fn the_demos_frames_more_than_halve_the_error_between_lines() {
    let folder = Folder::new();
    folder.run(&["simulate", &in_repository("datasets/demo.toml"), "--out", "dive"]);
    let [alone_m, helped_m] = ["navigate", "align"].map(|stage| {
        folder.run(&["run", "dive", "--until", stage, "--out", stage]);
        error_between_lines_m(&folder, stage)
    });
    println!("between lines: {alone_m:.4} m without the frames, {helped_m:.4} m with them");
    assert!(helped_m < alone_m / 2.0);
}

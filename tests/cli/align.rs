//! Placing frames, and `locate`.

use std::fs;

use crate::support::{Folder, Row, assert_has, in_repository, number, real_data, rows};

/// Simulates a scenario of `datasets/`, changed by `edit`, and aligns it into `out`.
fn aligned(scenario: &str, edit: impl Fn(String) -> String) -> Folder {
    let folder = Folder::new();
    folder.write("s.toml", edit(fs::read_to_string(in_repository(scenario)).unwrap()));
    folder.run(&["simulate", "s.toml", "--out", "dive"]);
    folder.run(&["run", "dive/pipeline.toml", "--out", "out", "--until", "align"]);
    folder
}

fn located(folder: &Folder, points: &str) -> Vec<Row> {
    rows(&folder.run(&["locate", "out", points]).stdout)
}

fn rms(errors: impl Iterator<Item = f64>) -> f64 {
    let errors: Vec<f64> = errors.collect();
    (errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64).sqrt()
}

/// The RMS distance of located points from the truth after the best turn, zoom and shift, in mosaic pixels.
fn shape_error_px(points: &[Row]) -> f64 {
    let centred = |column: &str| {
        let mean = points.iter().map(|row| number(row, column)).sum::<f64>() / points.len() as f64;
        points.iter().map(|row| number(row, column) - mean).collect::<Vec<_>>()
    };
    let [east, north, x, y] = ["true_east_m", "true_north_m", "mosaic_x", "mosaic_y"].map(centred);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let spread = dot(&east, &east) + dot(&north, &north);
    let (cos, sin) = ((dot(&east, &x) - dot(&north, &y)) / spread, (dot(&east, &y) + dot(&north, &x)) / spread);
    rms((0..points.len()).map(|i| (cos * east[i] + sin * north[i] - x[i]).hypot(sin * east[i] - cos * north[i] - y[i])))
}

fn position_error_m(row: &Row) -> f64 {
    let miss = |column: &str| (number(row, column) - number(row, &format!("true_{column}"))) * 111_200.0;
    miss("latitude_deg").hypot(miss("longitude_deg") * number(row, "latitude_deg").to_radians().cos())
}

#[test]
fn half_metre_rocks_seen_from_a_metre_and_a_half_keep_their_shape() {
    let folder =
        aligned("datasets/rocks.toml", |text| text.replace("rate_hz = 0.8", "rate_hz = 0.5\nsize_px = [480, 360]"));
    let points = located(&folder, "dive/truth/points.csv");
    let depths = || points.iter().map(|row| number(row, "true_depth_m"));
    assert!(depths().fold(0.0, f64::max) - depths().fold(1e3, f64::min) > 0.4);
    assert!(shape_error_px(&points) < 2.0, "{}", shape_error_px(&points));
    assert!(rms(points.iter().map(position_error_m)) < 0.2);
    assert!(rms(points.iter().map(|row| number(row, "depth_m") - number(row, "true_depth_m"))) < 0.05);

    // The camera has a zero mount, 0.35 m ahead of the point that the track follows and 0.1 m below it.
    let track = folder.table("out/trajectory.csv");
    for frame in folder.table("out/frames.csv") {
        let then = &track[track.partition_point(|state| number(state, "time") < number(&frame, "time") - 0.05)];
        let apart = |column: &str| number(&frame, column) - number(then, column);
        assert_eq!(frame["placed"], "matches");
        assert!((apart("easting_m").hypot(apart("northing_m")) - 0.35).abs() < 0.06, "{frame:?}\n{then:?}");
        assert!(apart("heading_deg").to_radians().cos() > 6f64.to_radians().cos(), "{frame:?}\n{then:?}");
        assert!(apart("roll_deg").abs() < 1.5 && apart("pitch_deg").abs() < 1.5, "{frame:?}\n{then:?}");
    }
}

#[test]
fn a_tilted_camera_with_no_compass_dvl_or_stated_mount_is_placed_and_its_tilt_found() {
    let folder = Folder::new();
    folder.run(&["simulate", &in_repository("datasets/oblique.toml"), "--out", "dive"]);
    let stated = fs::read_to_string(folder.path("dive/pipeline.toml")).unwrap();
    let unstated = stated.replace("50.0", "0.0");
    assert_ne!(stated, unstated);
    folder.write("dive/pipeline.toml", unstated);
    folder.run(&["run", "dive/pipeline.toml", "--out", "out", "--until", "align"]);

    let summary = folder.json("out/summary.json");
    let mount = &summary["alignment"]["cameras"][0]["mount_rpy_deg"];
    assert!((mount[1].as_f64().unwrap() - 50.0).abs() < 1.5, "{mount}");
    assert_has(&summary["warnings"].to_string(), &["camera-tilted", "rpy_deg"]);
    assert!(folder.table("out/frames.csv").iter().all(|frame| frame["placed"] == "matches"));
    let mut points = located(&folder, "dive/truth/points.csv");
    let asked = points.len();
    points.retain(|row| !row["mosaic_x"].is_empty());
    assert!(2 * points.len() > asked, "{} of {asked}", points.len());
    let mut errors_m: Vec<f64> = points.iter().map(position_error_m).collect();
    errors_m.sort_by(f64::total_cmp);
    assert!(errors_m[errors_m.len() * 9 / 10] < 0.3, "{errors_m:?}");

    // The vehicle turns at the end of each line, where the course of its fixes says little.
    let (truth, frames) = (folder.table("dive/truth/trajectory.csv"), folder.table("out/frames.csv"));
    let times = number(&frames[0], "time")..number(frames.last().unwrap(), "time");
    for row in folder.table("out/trajectory.csv").iter().filter(|row| times.contains(&number(row, "time"))) {
        let real = &truth[truth.partition_point(|real| number(real, "time") < number(row, "time"))];
        let error_deg = (number(row, "heading_deg") - number(real, "heading_deg") + 540.0) % 360.0 - 180.0;
        assert!(error_deg.abs() < 10.0, "{error_deg} at {}", row["time"]);
    }
}

#[test]
#[ignore = "needs real data"]
fn the_real_towed_dive_becomes_a_track_and_a_georeferenced_mosaic() {
    let folder = Folder::new();
    let text = fs::read_to_string(in_repository("pipelines/tow-seamount.toml")).unwrap();
    folder.write("pipeline.toml", text.replace("../../shared/data", &real_data("").replace('\\', "/")));
    folder.run(&["run", "--out", "out", "--strict"]);
    let alignment = &folder.json("out/summary.json")["alignment"];
    assert!(alignment["not_placed"].as_u64().unwrap() <= 4, "{alignment}");
    assert!(alignment["mosaics"].as_array().unwrap().iter().all(|mosaic| mosaic["crs"] == "EPSG:32755"));
    assert!(folder.table("out/trajectory.csv").iter().all(|row| number(row, "depth_m") > 1000.0));
}

#[test]
fn a_dam_is_drawn_in_metres_along_it_and_in_depth() {
    let folder = aligned("datasets/dam.toml", |text| text.replace("[camera]", "[camera]\nsize_px = [400, 300]"));
    let mosaic = &folder.json("out/summary.json")["alignment"]["mosaics"][0];
    let (pixel_m, top_m) = (mosaic["resolution_m"].as_f64().unwrap(), mosaic["wall"]["top_depth_m"].as_f64().unwrap());
    assert!((mosaic["wall"]["grid_azimuth_deg"].as_f64().unwrap() - 90.0).abs() < 3.0);
    let marks = located(&folder, "dive/truth/marks.csv");
    assert!(marks.len() > 12);
    for a in &marks {
        assert!(position_error_m(a) < 0.25 && (number(a, "depth_m") - number(a, "true_depth_m")).abs() < 0.05);
        assert!((top_m + (number(a, "mosaic_y") + 0.5) * pixel_m - number(a, "depth_m")).abs() < 1e-3);
        for b in &marks {
            let apart = |column: &str| number(a, column) - number(b, column);
            let drawn = apart("mosaic_x").hypot(apart("mosaic_y")) * pixel_m;
            assert!((drawn - apart("true_east_m").hypot(apart("true_depth_m"))).abs() < 0.05);
        }
    }
}

#[test]
fn groups_that_nothing_joins_become_mosaics_and_a_lone_frame_is_listed() {
    let folder = Folder::with_small_dive();
    let frames: Vec<_> = folder.products("dive/frames").into_values().collect();
    for (index, frame) in frames.iter().enumerate().take(3) {
        folder.write(&format!("in/a{index}.jpg"), frame);
    }
    for index in 1..3 {
        folder.write(&format!("in/b{index}.jpg"), &frames[frames.len() - index]);
    }
    image::load_from_memory(&frames[frames.len() / 2]).unwrap().fliph().save(folder.path("in/=c.jpg")).unwrap();
    assert_has(&folder.run(&["mosaic", "in", "--out", "out"]).stderr, &["2 groups", "=c.jpg is not in the mosaic"]);
    assert!(folder.path("out/mosaic-2.tif").exists());
    assert_has(&folder.read("out/frames.csv"), &["'=c.jpg,,no,\"it matches no other frame"]);

    folder.write(
        "p.csv",
        "Image;X;Y;note\nx/a0.jpg;10,5;20;=1+1\nb1;9;9;\n=c.jpg;9;9;\nd.jpg;9;9;\na1.jpg;9000;9;\na1.jpg;;;\n",
    );
    let printed = folder.run(&["locate", "out", "p.csv"]);
    let points = rows(&printed.stdout);
    let mosaics: Vec<_> = points.iter().map(|row| row["mosaic"].as_str()).collect();
    assert_eq!(mosaics, ["mosaic.tif", "mosaic-2.tif", "", "", "", ""]);
    assert!(number(&points[0], "mosaic_x") > 0.0 && points[0]["easting_m"].is_empty() && points[0]["note"] == "'=1+1");
    assert_has(&printed.stderr, &["name no frame", "were not placed", "outside their frame"]);
}

#[test]
fn locate_reads_the_first_version_of_its_file_and_refuses_bad_input() {
    let (folder, saved) = (Folder::new(), fs::read(in_repository("tests/cli/align/version-1.bin")).unwrap());
    let locate = ["locate", "out", "p.csv"];
    folder.write("p.csv", "image,x,y\n00001.jpg,100,50\n");
    folder.fails(&locate, &["alignment.bin", "output folder"]);
    folder.write("out/alignment.bin", &saved[..saved.len() - 9]);
    folder.fails(&locate, &["alignment.bin", "damaged"]);
    folder.write("out/alignment.bin", "divemap alignment, version 7\n");
    folder.fails(&locate, &["alignment.bin", "version 7"]);
    folder.write("out/alignment.bin", &saved);
    assert_eq!(folder.run(&locate).stdout, fs::read_to_string(in_repository("tests/cli/align/version-1.csv")).unwrap());

    folder.write("p.csv", b"image,x,y,label\n00001.jpg,100,50,\xe9pave\n");
    assert_has(&folder.run(&locate).stdout, &["50,épave,"]);
    folder.write("p.csv", "image,x,y,label\n00001.jpg,1,5,a\n00001.jpg,1,5,b, c\n00001.jpg,1,5,d\n00001.jpg,1,5,e\n");
    folder.fails(&locate, &["p.csv:3", "quotes"]);
    folder.write("p.csv", "image,x,y\n00001.jpg,100,50\n00001.jpg,left,50\n");
    folder.fails(&locate, &["p.csv:3", "left"]);
    folder.write("p.csv", "image,x,row\n00001.jpg,100,50\n");
    folder.fails(&locate, &["p.csv", "column"]);
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn every_frame_of_the_wreck_is_placed_within_a_pixel() {
    let folder = Folder::new();
    folder.run(&["mosaic", &real_data("images/skerki-wreck"), "--out", "out", "--strict"]);
    let alignment = &folder.json("out/summary.json")["alignment"];
    assert_eq!(alignment["mosaics"][0]["frames"], 30);
    assert!(alignment["p90_error_px"].as_f64().unwrap() < 1.0 && alignment["pairs_tried"].as_u64().unwrap() < 150);
}

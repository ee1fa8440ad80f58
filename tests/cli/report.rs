//! The report, the exports and `inspect`.

mod browser;
mod outside_tools;

use std::fs;

use crate::support::{Folder, assert_has, number};

/// A short dive of three lines. The USBL is silent for 45 s, and the camera for the middle of the second line.
const FAULTY_DIVE: &str = "version = 1
[survey]
lines = 3
length_m = 4.0
spacing_m = 1.2
crossing_line = false
[usbl]
outages_s = [[15, 60]]
[multibeam]
beams = 48
rate_hz = 2.0
[camera]
size_px = [320, 240]
outages_s = [[31, 41]]
";

/// Simulates a dive into `dive`, and puts `settings` at the end of its pipeline file.
fn simulated(scenario: &str, settings: &str) -> Folder {
    let folder = Folder::new();
    folder.write("scenario.toml", scenario);
    folder.run(&["simulate", "scenario.toml", "--out", "dive"]);
    folder.write("dive/pipeline.toml", folder.read("dive/pipeline.toml") + settings);
    folder
}

/// The part of a report above its map.
fn top(report: &str) -> &str {
    report.split_once("<main>").unwrap().1.split_once("</section>").unwrap().0
}

fn sections(report: &str) -> Vec<&str> {
    report.split("<section id=\"").skip(1).map(|rest| rest.split_once('"').unwrap().0).collect()
}

#[test]
fn an_outage_and_a_hole_head_a_report_that_is_the_same_from_anywhere() {
    let folder = simulated(FAULTY_DIVE, "");
    let printed = folder.run(&["run", "dive", "--out", "out", "--threads", "2"]);
    let (report, summary) = (folder.read("out/report.html"), folder.json("out/summary.json"));
    let warnings: Vec<_> = top(&report).split("<li>").skip(1).collect();
    assert_has(warnings[0], &["Position outage: no usable fix from usbl", "Show on the map"]);
    assert_has(warnings[1], &["A hole in the coverage of mosaic.tif", "Fly a line over it"]);
    assert_has(&printed.stderr, &["warning: position outage", "warning: a hole in the coverage"]);
    assert_eq!(summary["warnings"].as_array().unwrap().len(), warnings.len());
    assert_eq!(
        sections(&report),
        ["verdict", "map", "sensors", "navigation", "mosaic", "voxels", "products", "reproduce"]
    );
    let products = report.split_once("id=\"products\"").unwrap().1.split_once("</section>").unwrap().0;
    assert!(!products.contains("\"></td>"), "a product has no description: {products}");

    let outage = [0, 1].map(|end| summary["quality"]["fix_outages_s"][0][end].as_f64().unwrap() - 1.75e9);
    assert!((9.0..=15.0).contains(&outage[0]) && (60.0..=66.0).contains(&outage[1]), "{outage:?}");
    // The renderer counts the mosaic's own pixels.
    let [covered, rendered] =
        [&summary["quality"]["coverage"][0], &summary["mosaic"]].map(|of| of["area_m2"].as_f64().unwrap());
    assert!((covered / rendered - 1.0).abs() < 0.03, "{covered} and {rendered}");

    fs::rename(folder.path("dive"), folder.path("moved")).unwrap();
    folder.run(&["run", folder.path("moved").to_str().unwrap(), "--out", "again", "--threads", "1"]);
    let products = summary["products"].as_array().unwrap().iter().map(|name| name.as_str().unwrap());
    let own: Vec<_> = products.filter(|name| name.contains('/') || *name == "report.html").collect();
    assert!(own.len() >= 10, "{own:?}");
    for name in own {
        let [first, second] = ["out", "again"].map(|out| fs::read(folder.path(out).join(name)).unwrap());
        assert!(first == second, "{name} differs");
    }
}

#[test]
fn a_sound_track_gets_a_clean_verdict_and_exports_that_agree_with_it() {
    let folder = simulated("version = 1\n[camera]\nenabled = false\n[multibeam]\nenabled = false", "");
    folder.run(&["run", "dive", "--out", "out"]);
    let report = folder.read("out/report.html");
    assert_has(top(&report), &["No problems found"]);
    assert_eq!(sections(&report), ["verdict", "map", "sensors", "navigation", "products", "reproduce"]);

    let (track, tum) = (folder.table("out/trajectory.csv"), folder.read("out/exports/trajectory.tum"));
    let numbers = |line: &str| line.split(' ').filter_map(|word| word.parse().ok()).collect::<Vec<f64>>();
    let (origin, last) = (numbers(tum.lines().next().unwrap()), numbers(tum.lines().last().unwrap()));
    let found = [last[0], origin[0] + last[1], origin[1] + last[2], -last[3]];
    for (column, found) in ["time", "easting_m", "northing_m", "depth_m"].into_iter().zip(found) {
        assert!((number(track.last().unwrap(), column) - found).abs() < 1e-3, "{column}: {found}");
    }

    folder.run(&["extract", "out/exports/trajectory.nmea", "--out", "nmea"]);
    let fix = &folder.table("nmea/position-GGA.csv")[30];
    let row = track.iter().find(|row| (number(row, "time") - number(fix, "time")).abs() < 0.01).unwrap();
    for column in ["latitude_deg", "longitude_deg"] {
        assert!((number(row, column) - number(fix, column)).abs() < 3e-8, "{row:?} {fix:?}");
    }
}

#[test]
fn scans_alone_get_a_report_with_no_path_of_this_machine() {
    let folder = Folder::new();
    let points: String =
        (0..400).map(|step| format!("{} {} -1\n", f64::from(step % 20) * 0.1, f64::from(step / 20) * 0.1)).collect();
    folder.write("scans/floor.log", format!("NODE 0 0 0 0 0 0\n{points}"));
    folder.run(&["map", folder.path("scans/floor.log").to_str().unwrap(), "--resolution", "0.1", "--out", "out"]);
    let report = folder.read("out/report.html");
    assert_eq!(sections(&report), ["verdict", "map", "voxels", "products", "reproduce"]);
    assert_has(&report, &["Not georeferenced", "voxels of 10 cm", "scans/floor.log"]);
    assert!(!report.contains(folder.path("").to_str().unwrap()));
}

/// Names that would run as a script or as a formula, if they were not kept as text.
const TITLE: &str = "</title><script>alert(1)</script> & Æsir's \"wreck\"";
const FRAME: &str = "=1+1 <img src=x onerror=alert(2)> é.jpg";

/// The faulty dive, run into `out`, with such names for its title, a sensor and a frame.
fn run_with_hostile_names(scenario: &str) -> Folder {
    let folder = simulated(scenario, &format!("\n[export]\ntitle = {TITLE:?}\n"));
    let renamed = folder.read("dive/pipeline.toml").replace("sensors.usbl", "sensors.\"<script>alert(3)</script>\"");
    folder.write("dive/pipeline.toml", renamed);
    let frame = folder.table("dive/frames.csv")[2]["image"].clone();
    fs::rename(folder.path("dive").join(&frame), folder.path("dive/frames").join(FRAME)).unwrap();
    folder.write("dive/frames.csv", folder.read("dive/frames.csv").replace(&frame, &format!("frames/{FRAME}")));
    folder.run(&["run", "dive", "--out", "out"]);
    folder
}

#[test]
fn names_stay_text_in_the_report_and_the_tables() {
    let scenario = "version = 1\n[survey]\nlines = 1\nlength_m = 3.0\ncrossing_line = false\n\
                    [multibeam]\nenabled = false\n[camera]\nsize_px = [240, 180]";
    let folder = run_with_hostile_names(scenario);
    let report = folder.read("out/report.html");
    assert_eq!([report.matches("<script").count(), report.matches("<img src=x").count()], [1, 0]);
    assert_has(&report, &["&lt;script&gt;alert(1)&lt;/script&gt; &amp; Æsir&#39;s", "&lt;script&gt;alert(3)"]);
    assert_eq!(folder.json("out/exports/footprints.geojson")["features"][2]["properties"]["image"], FRAME);
    assert_eq!(folder.table("out/exports/cameras-metashape.csv")[2]["label"], format!("'{FRAME}"));
    assert!(folder.read("out/exports/geo.txt").lines().skip(1).all(|line| line.split_whitespace().count() == 9));
    let kmz = String::from_utf8_lossy(&fs::read(folder.path("out/exports/survey.kmz")).unwrap()).into_owned();
    assert_has(&kmz, &["<name>&lt;/title&gt;&lt;script&gt;"]);

    // Each camera is where the table of frames has it.
    for (camera, frame) in folder.table("out/exports/cameras-metashape.csv").iter().zip(folder.table("out/frames.csv"))
    {
        for (ours, theirs, tolerance) in
            [("latitude_deg", "latitude_deg", 2e-9), ("yaw_deg", "heading_deg", 0.01), ("pitch_deg", "pitch_deg", 0.01)]
        {
            assert!((number(camera, ours) - number(&frame, theirs)).abs() < tolerance, "{camera:?} {frame:?}");
        }
    }
}

#[test]
fn exports_follow_their_settings() {
    let settings = "\n[export]\nformats = [\"tum\", \"odm\"]\nhash_inputs = false\n";
    let folder = simulated(
        "version = 1\n[survey]\nlines = 1\n[camera]\nenabled = false\n[multibeam]\nenabled = false",
        settings,
    );
    assert_has(
        &folder.run(&["run", "dive", "--out", "out"]).stderr,
        &["there is no exports/geo.txt", "georeferenced frames"],
    );
    let written: Vec<_> =
        fs::read_dir(folder.path("out/exports")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(written, ["trajectory.tum"]);
    folder.write("dive/pipeline.toml", folder.read("dive/pipeline.toml").replace("\"odm\"", "\"shp\""));
    folder.fails(&["run", "dive", "--out", "out"], &["pipeline.toml:", "shp", "footprints"]);
}

#[cfg(unix)]
#[test]
fn inspect_hands_over_or_says_how_to_install() {
    let folder = Folder::new();
    // A copy has no divemap-inspect beside it, whatever else has been built.
    assert!(
        std::process::Command::new("cp")
            .arg(env!("CARGO_BIN_EXE_divemap"))
            .arg(folder.path(""))
            .status()
            .unwrap()
            .success()
    );
    let inspect = || {
        let mut command = std::process::Command::new(folder.path("divemap"));
        command.env("PATH", folder.path("")).args(["inspect", "my dive", "--save", "/a.rrd"]).output().unwrap()
    };
    let missing = inspect();
    assert_eq!(missing.status.code(), Some(1));
    assert_has(&String::from_utf8_lossy(&missing.stderr), &["divemap-inspect is not installed", "cargo install"]);
    std::os::unix::fs::symlink("/bin/echo", folder.path("divemap-inspect")).unwrap();
    assert_eq!(inspect().stdout, b"--save /a.rrd -- my dive\n");
}

//! Logs, and `init`, `check` and `extract`.

use crate::support::{Folder, assert_has, in_repository, number, real_data};

/// 2024-03-31 12:00:00 UTC.
const NOON: u32 = 1_711_886_400;

fn rows(seconds: impl Iterator<Item = u32>, row: impl Fn(u32) -> String) -> String {
    seconds.map(|second| row(second) + "\n").collect()
}

fn gga(second: u32) -> String {
    // One metre north each second.
    let minutes = 45.0 + f64::from(second) * 60.0 / 111_030.0;
    let body = format!("GPGGA,1200{second:02},39{minutes:.6},N,00207.500000,W,1,08,1.0,3.0,M,50.0,M,,");
    format!("${body}*{:02X}", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// A minute due north at 1 m/s, in four different styles.
fn untidy_dive() -> Folder {
    let folder = Folder::new();
    let dvl = |seconds| {
        format!(
            "Zeit;Vel X [cm/s];Vel Y [cm/s];Vel Z [cm/s]\n{}",
            rows(seconds, |s| format!("{},5;100,0;0,0;0,0", NOON + s))
        )
    };
    folder.write("dive/dvl/dvl_1.csv", dvl(0..30));
    folder.write("dive/dvl/dvl_2.csv", dvl(30..59));
    let local = rows(0..60, |s| format!("31/03/2024\t14:00:{s:02}\t0\t0\t0.0"));
    folder.write("dive/compass 1.txt", format!("Logger export\n\nDate\tTime\tRoll\tPitch\tHeading\n{local}"));
    folder.write(
        "dive/depth.csv",
        format!("time,Depth (ft)\n{}", rows((0..20).chain(40..60), |s| format!("{}000,10", NOON + s))),
    );
    folder.write("dive/usbl.log", rows(0..60, gga));
    folder.write("dive/mystery.dat", rows(0..5, |s| format!("{s} 7.5 8.5")));
    folder
}

fn two_sensors(folder: &Folder, depth_start: u32, seconds: u32) {
    folder.write(
        "a.csv",
        format!("time,heading_deg\n{}", rows((0..=seconds).step_by(60), |s| format!("{},0", NOON + s))),
    );
    folder.write(
        "b.csv",
        format!("time,depth_m\n{}", rows((0..seconds).step_by(60), |s| format!("{},1", depth_start + s))),
    );
    let sensors =
        "[sensors.compass]\nkind = \"attitude\"\npath = \"a.csv\"\n[sensors.ctd]\nkind = \"depth\"\npath = \"b.csv\"\n";
    folder.write("pipeline.toml", format!("version = 1\n{sensors}"));
}

#[test]
fn init_then_run_needs_no_edit_for_an_untidy_folder() {
    let folder = untidy_dive();
    assert_has(
        &folder.run(&["init", "dive"]).stdout,
        &["dvl/dvl_1.csv and 1 more", "usbl.log", "Not read", "mystery.dat"],
    );
    let guesses = ["date = \"2024-03-31\"  # GUESS", "clock_offset_s = -7200.0  # GUESS"];
    assert_has(
        &folder.read("dive/pipeline.toml"),
        &[&guesses[..], &["path = \"dvl/dvl_*.csv\"", "# path = \"mystery.dat\""]].concat(),
    );

    folder.run(&["run", "dive", "--out", "out"]);
    let track = folder.table("out/trajectory.csv");
    let last = track.last().unwrap();
    assert!((number(last, "latitude_deg") - 39.75 - 59.0 / 111_030.0).abs() < 5e-6, "{last:?}");
    assert!((number(last, "depth_m") - 3.048).abs() < 0.02, "{last:?}");
}

#[test]
fn init_finds_a_dvl_that_is_turned_and_upside_down() {
    let folder = Folder::new();
    // Heading north throughout, the vehicle moves ahead and then to starboard.
    let (sin, cos) = 135f64.to_radians().sin_cos();
    let logged = |s| if s < 60 { [cos, sin] } else { [sin, -cos] };
    folder.write(
        "dvl.csv",
        format!("time,vx,vy,vz\n{}", rows(0..120, |s| format!("{s},{},{},0", logged(s)[0], logged(s)[1]))),
    );
    folder.write("ins.csv", format!("time,heading\n{}", rows(0..120, |s| format!("{s},0"))));
    folder.write(
        "usbl.csv",
        format!("time,north,east\n{}", rows(0..120, |s| format!("{s},{},{}", s.min(60), s.saturating_sub(60)))),
    );
    folder.run(&["init"]);
    assert_has(&folder.read("pipeline.toml"), &["rpy_deg = [180.0, 0.0, 135.0] }  # GUESS"]);
    folder.run(&["check"]);
}

#[test]
fn init_tests_rival_columns_against_the_other_sensors_and_lists_what_is_left() {
    let folder = Folder::new();
    // Half a circle of 50 m, with a ship that lies still, a compass that is stuck and a gauge in the hull.
    let turn = |s: u32| f64::from(s) / 50.0;
    let log = |header: &str, row: &dyn Fn(u32) -> String| {
        format!("time,{header}\n{}", rows(0..160, |s| format!("{},{}", NOON + s, row(s))))
    };
    let compasses = |s| format!("{},{},0.0{},{},12", s % 2, turn(s).to_degrees(), s % 2, 5 + s / 10);
    folder.write("nav.csv", log("Heading A,Heading B,Depth A,Depth B,Battery", &compasses));
    folder.write("dvl.csv", log("vx,vy,vz", &|_| "1,0,0".into()));
    folder.write("a_ins.csv", log("vx,vy,vz", &|s| format!("{},{},0", turn(s).cos(), turn(s).sin())));
    folder.write("a_fixes.csv", log("north,east", &|s| format!("0.{},0", s % 2)));
    folder.write(
        "b_fixes.csv",
        log("north,east", &|s| format!("{},{}", 50.0 * turn(s).sin(), 50.0 - 50.0 * turn(s).cos())),
    );
    folder.write("line.xtf", [123, 1, 0, 0, 0, 0, 0, 0]);
    assert_has(&folder.run(&["init"]).stdout, &["left unused", "Battery", "an XTF sonar file", "north and east"]);
    let text = folder.read("pipeline.toml");
    let chosen = ["\ncolumns = { heading_deg = \"Heading B\" }  # GUESS", "\ncolumns = { depth_m = \"Depth B\" }"];
    assert_has(
        &text,
        &[&chosen[..], &["\npath = \"b_fixes.csv\"", "\npath = \"dvl.csv\"", "# GUESS: chosen over"]].concat(),
    );
    assert_has(&text, &["# path = \"a_fixes.csv\"", "# path = \"a_ins.csv\"", "#   Battery"]);
    folder.run(&["check"]);
}

#[test]
fn init_finds_the_boat_of_an_underwater_gps_by_its_readings() {
    let folder = Folder::new();
    let log = |header: &str, row: &dyn Fn(u32) -> String| {
        format!("time,{header}\n{}", rows(0..90, |s| format!("{},{}", NOON + s, row(s))))
    };
    // The vehicle rests 30 m north of a boat that swings.
    let swing = |s: u32| 0.4 * (f64::from(s) / 4.0).sin();
    folder.write(
        "a.csv",
        log("position_valid,x,y,z", &|s| format!("True,{},{},9", 30.0 * swing(s).cos(), -30.0 * swing(s).sin())),
    );
    folder.write("b.csv", log("lat,lon", &|s| format!("59.200000{},10.7", s % 2)));
    folder.write("c.csv", log("heading", &|s| swing(s).to_degrees().to_string()));
    folder.run(&["init"]);
    assert_has(&folder.read("pipeline.toml"), &["\nship_position = \"b\"", "\nship_attitude = \"c\""]);
}

/// A file's name, its header, and its row for each second.
type Log<'a> = (&'a str, &'a str, &'a dyn Fn(u32) -> String);

/// The lines that `init` leaves in force for these logs.
fn initialised(logs: &[Log<'_>]) -> String {
    let folder = Folder::new();
    for (name, header, row) in logs {
        folder.write(name, format!("time,{header}\n{}", rows(0..160, |s| format!("{},{}", NOON + s, row(s)))));
    }
    folder.run(&["init"]);
    folder.run(&["check"]);
    folder.read("pipeline.toml").lines().filter(|line| !line.starts_with('#')).flat_map(|line| [line, "\n"]).collect()
}

/// Half a circle of 50 m at 1 m/s: latitude and longitude, and the heading.
fn circling(second: u32) -> (String, f64) {
    let turn = f64::from(second) / 50.0;
    (
        format!("{},{}", 10.0 + 50.0 * turn.sin() / 110_600.0, 20.0 + 50.0 * (1.0 - turn.cos()) / 109_600.0),
        turn.to_degrees(),
    )
}

#[test]
fn init_tells_the_vehicles_columns_and_rows_from_the_ships() {
    let both = |s| format!("10,20.0000{},{},50,{},{}", s % 2, s % 7, circling(s).0, 5 + s / 10);
    let text = initialised(&[("nav.csv", "Lat,Lon,Ship Heading,Depth,ROV Lat,ROV Lon,ROV Depth", &both)]);
    assert_has(&text, &["latitude_deg = \"ROV Lat\"", "depth_m = \"ROV Depth\""]);
    assert!(!text.contains("\"Lat\"") && !text.contains("attitude") && !text.contains("pose"), "{text}");

    let beacons = |s| if s % 2 == 0 { format!("A,10,20.0000{}", s % 3) } else { format!("B,{}", circling(s).0) };
    let text = initialised(&[
        ("fixes.csv", "beacon,lat,lon", &beacons),
        ("dvl.csv", "vx,vy,vz", &|_| "1,0,0".into()),
        ("imu.csv", "yaw", &|s| (90.0 - circling(s).1).to_string()),
        ("bar30.csv", "Pressure (mbar)", &|s| (2500 + s).to_string()),
    ]);
    assert_has(
        &text,
        &["filter = { beacon = \"B\" }  # GUESS", "axes = \"enu\"  # GUESS", "air_pressure_dbar = 10.1325"],
    );
    assert!(!text.contains("\"A\"") && !text.contains("mount"), "{text}");
}

#[test]
fn init_finds_a_usbls_offsets_under_bare_names_and_its_ship_in_the_same_table() {
    let swing = |s: u32| 0.4 * (f64::from(s) / 4.0).sin();
    let ship = |s: u32| format!("59.200000{},10.7,{}", s % 2, swing(s).to_degrees());
    let offsets = |s| format!("{},{},9", 30.0 * swing(s).cos(), -30.0 * swing(s).sin());
    let text = initialised(&[("a.csv", "x,y,z", &offsets), ("boat.csv", "lat,lon,heading", &ship)]);
    assert_has(&text, &["kind = \"usbl\"", "ship_position = \"boat\"", "ship_attitude = \"boat\""]);
    assert!(!text.contains("kind = \"position\""), "{text}");
    let track = initialised(&[("a.csv", "x,y,z", &|s| format!("{s},0,9")), ("boat.csv", "lat,lon,heading", &ship)]);
    assert!(!track.contains("usbl"), "{track}");

    let polar = |s| format!("31,{},-17,{}", -swing(s).to_degrees(), ship(s));
    let text = initialised(&[("usbl.csv", "range,bearing,elevation,Ship Lat,Ship Lon,heading", &polar)]);
    assert_has(&text, &["kind = \"usbl\"", "ship_position = ", "ship_attitude = "]);
}

#[test]
fn init_gives_frames_the_list_that_places_them_and_names_one_that_does_not() {
    for (name, list) in [
        ("meta/geo.txt", "EPSG:4326\nline1/a.jpg 3 41\nline2/a.jpg 3 41.1\n"),
        ("meta/tags.csv", "SourceFile,GPSLatitude,GPSLongitude\nline1/a.jpg,41,3\nline2/a.jpg,41.1,3\n"),
    ] {
        let folder = Folder::new();
        ["line1/a.jpg", "line2/a.jpg"].iter().for_each(|frame| folder.write(frame, ""));
        folder.write(name, list);
        folder.write("other.txt", "EPSG:4326\nb.jpg 3 41\n");
        let printed = folder.run(&["init"]).stdout;
        assert_has(&printed, &["Not read:\n  other.txt  a list of geotags that gives none"]);
        assert_has(&folder.read("pipeline.toml"), &["\npath = \"line*\"", &format!("\ngeotags = {name:?}  # GUESS")]);
    }
}

#[test]
fn init_keeps_an_existing_file_and_refuses_a_folder_with_nothing_in_it() {
    let folder = untidy_dive();
    folder.write("dive/pipeline.toml", "mine");
    folder.fails(&["init", "dive"], &["exists already", "--force"]);
    assert_eq!(folder.read("dive/pipeline.toml"), "mine");
    folder.run(&["init", "dive", "--out", "plans/a.toml"]);
    folder.run(&["check", "plans/a.toml"]);
    folder.write("empty/letter.txt", "Dear all");
    folder.fails(&["init", "empty"], &["holds no logs", "letter.txt"]);
}

#[test]
fn check_shows_counts_rates_gaps_and_rejected_rows_and_writes_nothing() {
    let folder = untidy_dive();
    folder.write("dive/usbl.log", rows(0..60, gga).replacen("3945.000540", "3945.100540", 1));
    folder.run(&["init", "dive"]);
    let printed = folder.run(&["check", "dive"]);
    let words = |name: &str| {
        printed
            .stdout
            .lines()
            .find(|line| line.starts_with(name))
            .unwrap()
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(words("depth"), "depth depth 40 1.00 Hz 2024-03-31 12:00:00 59 s 1, up to 21 s 0 table");
    assert_eq!(words("usbl"), "usbl position 59 1.00 Hz 2024-03-31 12:00:00 59 s none 1 sentences GGA");
    assert_has(&printed.stderr, &["usbl.log:2: bad checksum"]);
    assert_has(&printed.stdout, &["###...", "All overlap for 58 s"]);
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);

    folder.write("dive/depth.csv", "time,temperature\n1,2\n");
    let printed = folder.exits(1, &["check", "dive"]);
    assert_has(&printed.stdout, &["unreadable", "sentences GGA"]);
    assert_has(&printed.stderr, &["depth.csv:1: no column for depth_m"]);
}

#[test]
fn a_sensor_in_local_time_or_from_another_day_is_named_with_both_spans_and_the_offset() {
    let folder = Folder::new();
    two_sensors(&folder, NOON + 7200 + 20, 1200);
    let spans = [
        "b.csv",
        "do not overlap",
        "ctd: 2024-03-31 14:00:20 to 2024-03-31 14:19:20",
        "compass: 2024-03-31 12:00:00 to",
    ];
    for command in [&["run", "--out", "out"][..], &["check"]] {
        folder.fails(command, &[&spans[..], &["local time", "clock_offset_s = -7200"]].concat());
    }
    assert!(!folder.path("out/trajectory.csv").exists());
    two_sensors(&folder, NOON + 500_000, 1200);
    folder.fails(&["check"], &["clock_offset_s = -500000", "another dive"]);
    two_sensors(&folder, 0, 1200);
    folder.fails(&["check"], &["count from zero", "date = \"2024-03-31 12:00:00\""]);
    two_sensors(&folder, NOON + 3600, 18_000);
    assert_has(&folder.run(&["check"]).stderr, &["shifted", "clock_offset_s = -3600"]);
}

#[test]
fn extract_writes_tables_that_read_back_as_they_are() {
    let folder = Folder::new();
    folder.write("nav.log", rows(0..3, |s| format!("{}\n$HEHDT,359.5,T\n$PRDID,-2.0,1.0,10.0", gga(s))));
    folder.fails(&["extract", "nav.log", "--out", "a"], &["nav.log:1:", "no date", "--date"]);
    folder.run(&["extract", "nav.log", "--date", "2024-03-31", "--out", "a"]);
    assert!(
        folder
            .read("a/position.csv")
            .starts_with("time,latitude_deg,longitude_deg\n1711886400.000000,39.750000000,-2.125000000\n")
    );
    assert_eq!(number(&folder.table("a/attitude-HDT_HE.csv")[2], "heading_deg"), 359.5);
    folder.run(&["extract", "a/attitude-PRDID.csv", "--out", "b"]);
    assert_eq!(folder.read("b/attitude.csv"), folder.read("a/attitude-PRDID.csv"));
}

#[test]
#[ignore = "needs real data"]
fn the_real_dives_run_from_their_original_logs() {
    let data = real_data("").replace('\\', "/");
    // Their lengths by dead reckoning alone; Ictineu's by its GPS, since noise lengthens its DVL's track.
    // That noise is in the smoothed track too, which at 10 Hz is 11 % longer than the fixes at 1 Hz.
    let dives = [("turbot", 338.0, 0.1), ("ictineu", 644.0, 0.15), ("snapir", 765.0, 0.1), ("couguv", 86.0, 0.1)];
    for (name, length_m, tolerance) in dives {
        let folder = Folder::new();
        let text = std::fs::read_to_string(in_repository(&format!("pipelines/{name}.toml"))).unwrap();
        folder.write("pipeline.toml", text.replace("../../shared/data", &data));
        folder.run(&["run", "--out", "out", "--strict"]);
        let places: Vec<_> = folder
            .table("out/trajectory.csv")
            .iter()
            .map(|row| [number(row, "easting_m"), number(row, "northing_m")])
            .collect();
        let found_m: f64 = places.windows(2).map(|pair| (pair[1][0] - pair[0][0]).hypot(pair[1][1] - pair[0][1])).sum();
        assert!((found_m / length_m - 1.0).abs() < tolerance, "{name}: {found_m} m");
    }
}

#[test]
#[ignore = "needs real data"]
fn init_finds_the_axes_of_the_turbot_dive_and_offers_its_true_dvl_mount() {
    let folder = Folder::new();
    folder.run(&["init", &real_data("navigation/turbot-survey"), "--out", "pipeline.toml"]);
    // This vehicle moves only ahead and has no depth sensor, so its logs fit the DVL either way up.
    let mounts = ["rpy_deg = [0.0, 0.0, -135.0] }  # GUESS", "points up, use rpy_deg = [180.0, 0.0, 135.0]"];
    assert_has(&folder.read("pipeline.toml"), &["axes = \"ned\"  # GUESS", mounts[0], mounts[1]]);
    folder.run(&["check"]);
}

//! Mistakes in a pipeline file, and wrong calls.

use crate::support::{Folder, assert_has};

const SENSOR: &str = "version = 1\n[sensors.dvl]\nkind = \"velocity\"\npath = \"dvl.csv\"\n";

fn with_log() -> Folder {
    let folder = Folder::new();
    folder.write("dvl.csv", "time,vx_mps,vy_mps,vz_mps\n1700000000,1,0,0\n1700000001,1,0,0\n");
    folder
}

#[test]
fn a_mistake_is_shown_with_its_line_key_and_cause() {
    let after_sensor = |text: &str| format!("{SENSOR}{text}\n");
    let cases: [(String, &[&str]); 16] = [
        (after_sensor("clock_ofset_s = 1"), &["p.toml:5", "sensors.dvl.clock_ofset_s", "`clock_offset_s`"]),
        (after_sensor("mount = { xyz = [0, 0, 0] }"), &["p.toml:5", "sensors.dvl.mount", "nearest is `xyz_m`"]),
        (after_sensor("mount = { xyz_m = [0, 0] }"), &["p.toml:5", "sensors.dvl.mount", "length"]),
        (after_sensor("mount = { xyz_m = [0,0, 0,0, -1,5] }"), &["p.toml:5", "sensors.dvl.mount", "6 numbers"]),
        (after_sensor("[[map.bands]]\ndepth_m = [1,5, 2]"), &["p.toml:6", "map.bands", "too many"]),
        (after_sensor("clock_offset_s = \"late\""), &["p.toml:5", "clock_offset_s", "expected a number"]),
        (after_sensor("clock_offset_s = nan"), &["p.toml:5", "not finite"]),
        (after_sensor("[mosiac]"), &["p.toml:5", "`mosaic`"]),
        (after_sensor("[site]\ncrs = \"EPSG:4326\""), &["p.toml:6", "site.crs", "not projected"]),
        (after_sensor("[site]\norigin = { latitude_deg = 95, longitude_deg = 0 }"), &["p.toml:6", "not on the Earth"]),
        (SENSOR.replace("velocity", "velocty"), &["p.toml:3", "nearest is `velocity`"]),
        (SENSOR.replace("path", "pth"), &["p.toml:4", "did you mean `path`"]),
        (SENSOR.replace("dvl.csv", "lost.csv"), &["p.toml:4", "lost.csv", "No such file"]),
        (SENSOR.replace("dvl.csv", "C:\\logs\\dvl.csv"), &["p.toml:4", "single quotes"]),
        (SENSOR.replace("= 1", "= 2"), &["p.toml:1", "reads version 1, not 2"]),
        ("version = 1\n".into(), &["p.toml", "no sensors"]),
    ];
    let folder = with_log();
    for (text, parts) in cases {
        folder.write("p.toml", text);
        folder.fails(&["run", "p.toml", "--out", "out"], parts);
        assert!(!folder.path("out").exists());
    }
}

#[test]
fn a_mistake_in_the_calibration_file_names_that_file() {
    let folder = with_log();
    folder.write("p.toml", format!("calibration = \"vehicle.toml\"\n{SENSOR}"));
    folder.write("vehicle.toml", "version = 1\n[sensors.other]\nmount = {}\n[sensors.dvl]\nmout = {}\n");
    folder.fails(&["run", "p.toml"], &["vehicle.toml:5", "`mount`"]);
}

#[test]
fn a_calibration_section_is_matched_loosely_or_named() {
    let folder = with_log();
    folder.write("p.toml", format!("calibration = \"vehicle.toml\"\n{SENSOR}"));
    folder.write("vehicle.toml", "version = 1\n[sensors.D-V-L]\nclock_offset_s = 60\n");
    assert_has(&folder.run(&["check", "p.toml"]).stdout, &["22:14:20"]);
    folder.write("vehicle.toml", "version = 1\n[sensors.doppler]\nmount = {}\n");
    assert_has(&folder.run(&["check", "p.toml"]).stderr, &["[sensors.doppler]", "no section is for dvl"]);
}

#[test]
fn a_file_pasted_from_a_page_and_saved_on_windows_is_read() {
    let folder = with_log();
    let text = format!("\u{feff}{}", SENSOR.replace('\n', "\r\n").replace(" \"velocity\"", "\u{a0}“Velocity”"));
    folder.write("p.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_has(&folder.run(&["run", "p.toml"]).stdout, &["outputs/p", "summary.json"]);
}

#[test]
fn a_wrong_call_exits_with_2() {
    let folder = Folder::new();
    assert_has(&folder.exits(2, &["run", "--until", "lunch"]).stderr, &["navigate, align, mosaic and map"]);
    folder.exits(2, &["run", "--threads", "0"]);
}

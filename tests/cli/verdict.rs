//! The verdict, the checks of a whole run behind it, and what becomes of files that are already there.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::support::{Folder, assert_has, in_repository};
use crate::trial;

const RUN: [&str; 4] = ["run", "p.toml", "--out", "out"];
const ROUTE: [&str; 7] =
    ["route", "out/map.bt", "--from=1,0,-20", "--to=9,0,-20", "--radius=0.3", "--allow-unknown", "--out=r.csv"];
const SONAR: &str = "[sensors.sonar]\nkind = \"points\"\npath = \"sonar.csv\"\n";

/// A table with a row for each of 40 seconds.
fn log(columns: &str, cells: impl Fn(f64) -> String) -> String {
    let rows = (0..40).map(|second| format!("{},{}\n", 1_750_000_000 + second, cells(f64::from(second))));
    format!("time,{columns}\n{}", rows.collect::<String>())
}

/// A straight line at a depth of 20 m and 4 m over the seabed, with the `more` sections and a sonar's log of this z.
fn dive(sonar_z_m: f64, more: &str) -> Folder {
    let folder = Folder::new();
    let wobble = |second: f64| 0.02 * (1.7 * second).sin();
    folder.write(
        "dvl.csv",
        log("vx_mps,vy_mps,vz_mps,altitude_m", |s| format!("{},0,0,{}", 0.5 + wobble(s), 4.0 + wobble(s))),
    );
    folder.write(
        "ins.csv",
        log("roll_deg,pitch_deg,heading_deg", |s| format!("{0},{0},{1}", wobble(s), 90.0 + wobble(s))),
    );
    folder.write("depth.csv", log("depth_m", |s| (20.0 + wobble(s)).to_string()));
    folder.write("sonar.csv", log("x_m,y_m,z_m", |s| format!("0,{},{sonar_z_m}", wobble(s))));
    let sensors = [("dvl", "velocity"), ("ins", "attitude"), ("depth", "depth")]
        .map(|(name, kind)| format!("[sensors.{name}]\nkind = \"{kind}\"\npath = \"{name}.csv\"\n"));
    let site = "[site]\norigin = { latitude_deg = 0, longitude_deg = 3 }\n";
    folder.write("p.toml", format!("version = 1\n{site}[map]\nresolution_m = 0.5\n{}{more}", sensors.concat()));
    folder
}

/// The verdict, and the codes of the warnings behind it.
fn verdict(folder: &Folder) -> String {
    let summary = folder.json("out/summary.json");
    let grave = summary["warnings"].as_array().unwrap().iter().filter(|warning| warning["severity"] != "note");
    let words = [&summary["quality"]["verdict"]].into_iter().chain(grave.map(|warning| &warning["code"]));
    words.map(|word| word.as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_wrong_map_shows_in_the_summary_the_report_the_last_lines_and_the_strict_status() {
    let strict = [&RUN[..], &["--strict"]].concat();
    let sound = dive(4.0, SONAR);
    assert_has(&sound.run(&strict).stdout, &["Verdict: good"]);
    assert_eq!(verdict(&sound), "good");

    let folder = dive(-40.0, SONAR);
    assert_has(&folder.run(&RUN).stdout, &["Verdict: wrong\n  wrong: sensor sonar: most of its returns lie above"]);
    assert_eq!(verdict(&folder), "wrong returns-above-the-sea");
    let report = folder.read("out/report.html");
    assert!(report.contains("do not hand them over") && !report.contains("No problems found"));
    folder.fails(&strict, &["--strict", "[wrong: returns-above-the-sea]"]);
}

#[test]
fn each_mistake_of_the_trial_is_mended_or_named_and_clean_dives_are_good() {
    let tally = trial::run(0..trial::ONE_ROUND, None);
    assert!(tally.meets_targets(), "{tally}");
}

#[test]
fn a_sonar_upside_down_or_in_feet_disagrees_with_the_altitude_and_a_roof_does_not() {
    let off = "check returns-off-the-seabed";
    for (z_m, expected) in [(-4.0, off), (13.1, off), (-9.0, "good")] {
        let folder = dive(z_m, SONAR);
        folder.run(&RUN);
        assert_eq!(verdict(&folder), expected, "{z_m}");
    }
}

#[test]
fn an_altitude_in_centimetres_gives_an_impossible_mosaic() {
    let camera = "[sensors.camera]\nkind = \"camera\"\npath = \"s/frames.csv\"\nintrinsics = \"s/camera.yaml\"\n";
    let folder = dive(4.0, camera);
    folder.write("s.toml", "version = 1\nsurvey = { lines = 1, length_m = 1 }\ncamera.size_px = [320, 240]");
    folder.run(&["simulate", "s.toml", "--out", "s"]);
    folder.write("s/frames.csv", "time,image\n1750000020,frames/00000.jpg\n");
    folder.run(&RUN);
    assert!(!verdict(&folder).contains("impossible-scale"));
    folder.write("dvl.csv", folder.read("dvl.csv").replace(",0,0,4", ",0,0,400").replace(",0,0,3", ",0,0,399"));
    assert_has(&folder.run(&RUN).stderr, &["[wrong: impossible-scale]", "the altitude of dvl"]);
}

#[test]
fn a_cloud_of_another_site_is_far_from_the_track() {
    for (easting_m, expected) in [(500_005, "good"), (501_400, "wrong far-from-track")] {
        let folder = dive(4.0, "[sensors.cloud]\nkind = \"points\"\npath = \"c.xyz\"\ncrs = \"EPSG:32631\"\n");
        folder.write("c.xyz", format!("{easting_m}.1 1.1 -24.1\n{easting_m}.6 2.1 -24.1\n"));
        folder.run(&RUN);
        assert_eq!(verdict(&folder), expected);
    }
}

#[test]
fn a_sensor_with_nothing_valid_is_named() {
    let folder = dive(4.0, "[sensors.spare]\nkind = \"velocity\"\npath = \"spare.csv\"\n");
    folder.write("spare.csv", log("vx_mps,vy_mps,vz_mps,valid", |_| "0.5,0,0,0".into()));
    assert_has(&folder.run(&RUN).stderr, &["sensor spare: none of its readings is valid", "[check: sensor-unused]"]);
}

#[test]
fn earlier_products_are_named_and_a_failed_run_leaves_no_earlier_verdict() {
    let folder = dive(4.0, SONAR);
    folder.run(&RUN);
    let with_sonar = folder.read("p.toml");
    folder.write("p.toml", with_sonar.replace(SONAR, ""));
    assert_has(&folder.run(&RUN).stdout, &["earlier run: cloud.laz", "map.bt"]);
    assert_eq!(verdict(&folder), "check earlier-products");
    assert_has(&folder.run(&ROUTE).stderr, &["map.bt is from an earlier run"]);

    folder.write("p.toml", with_sonar.replace("dvl.csv", "ins.csv"));
    folder.exits(1, &RUN);
    assert!(folder.path("out/summary.json").exists(), "nothing was written, so nothing is outdated");
    folder.write("p.toml", with_sonar);
    folder.write("sonar.csv", "time,x_m,y_m,z_m\n");
    folder.exits(1, &RUN);
    assert!(!folder.path("out/summary.json").exists() && !folder.path("out/report.html").exists());
}

#[test]
fn edited_products_are_kept() {
    let folder = dive(4.0, SONAR);
    for (call, name) in [(&RUN[..], "out/report.html"), (&RUN, "out/trajectory.csv"), (&ROUTE, "r.csv")] {
        folder.run(call);
        assert!(!folder.run(call).stderr.contains("edited"));
        let edited = folder.read(name) + "checked on deck\n";
        folder.write(name, &edited);
        assert_has(&folder.run(call).stderr, &["[note: edited-file-kept]"]);
        assert_eq!(folder.read(&name.replace('.', ".kept.")), edited);
    }
}

#[test]
fn no_command_replaces_its_own_input() {
    let folder = dive(4.0, "");
    folder.run(&["extract", "depth.csv", "--out", "t"]);
    folder.run(&RUN);
    folder.write("again.toml", "version = 1\n[sensors.a]\nkind = \"pose\"\npath = \"out/trajectory.csv\"");
    folder.write("s.toml", "version = 1\nsurvey = { lines = 1, length_m = 1 }\ncamera.enabled = false");
    folder.run(&["simulate", "s.toml", "--out", "sim"]);
    folder.write("sim/pipeline.toml", folder.read("s.toml"));
    let before =
        ["t/depth.csv", "out/trajectory.csv", "sim/pipeline.toml", "dvl.csv"].map(|name| (name, folder.read(name)));
    folder.fails(&["extract", "t/depth.csv", "--out", "t"], &["is an input"]);
    folder.fails(&["run", "again.toml", "--out", "out"], &["is an input"]);
    folder.fails(&["simulate", "sim/pipeline.toml", "--out", "sim"], &["is an input"]);
    folder.fails(&["init", ".", "--out", "dvl.csv", "--force"], &["is not a pipeline file"]);
    before.iter().for_each(|(name, text)| assert_eq!(&folder.read(name), text));
}

#[test]
fn a_return_beyond_the_octree_lifts_no_limit() {
    let folder = Folder::new();
    let fan: String = (0..2000).map(|step| format!("300 {} {}\n", step % 50 * 6, step / 50 * 6)).collect();
    folder.write("scans.log", format!("NODE 0 0 0 0 0 0\n{fan}1e6 0 0\n"));
    folder.fails(
        &["map", "scans.log", "--resolution", "0.01", "--memory", "50M"],
        &["one scan of", "the budget is 50 MB"],
    );
}

#[test]
fn a_rotating_scanners_setting_is_refused_under_its_own_key() {
    let folder = Folder::new();
    folder.write("s.toml", "version = 1\n[range.rotating_laser.scanner]\nstep_deg = 0");
    folder.fails(&["simulate", "s.toml", "--out", "out"], &["s.toml:3", "step_deg"]);
}

/// Adds each code that the source below `path` gives to a warning.
fn find_codes(path: &Path, codes: &mut BTreeSet<String>) {
    for entry in fs::read_dir(path).into_iter().flatten() {
        find_codes(&entry.unwrap().path(), codes);
    }
    let text = fs::read_to_string(path).unwrap_or_default();
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap_or_default();
    for call in ["note(", "check(", "wrong("].iter().flat_map(|name| text.split(name).skip(1)) {
        let literal = call.trim_start().strip_prefix('"').and_then(|rest| Some(rest.split_once("\",")?.0));
        let is_code =
            |code: &&str| !code.is_empty() && code.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        codes.extend(literal.filter(is_code).map(str::to_owned));
    }
}

#[test]
fn the_manual_lists_every_code_and_no_other() {
    let mut codes = BTreeSet::new();
    for folder in fs::read_dir(in_repository("crates")).unwrap() {
        find_codes(&folder.unwrap().path().join("src"), &mut codes);
    }
    let page = fs::read_to_string(in_repository("docs/warnings.md")).unwrap();
    let rows = page.split_once("| Code |").unwrap().1.lines();
    let listed: BTreeSet<_> =
        rows.filter_map(|row| Some(row.strip_prefix("| `")?.split_once('`')?.0.to_owned())).collect();
    assert!(codes.len() > 20 && codes == listed, "{:?}", Vec::from_iter(codes.symmetric_difference(&listed)));
}

//! Draws a small survey with its sensors' ordinary errors, and runs divemap on its logs.

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

use divemap_core::geodesy::LocalFrame;
use divemap_sim::Scenario;
use nalgebra::{Rotation2, Vector2};

use super::Run;
use super::logs::{Logs, Random};
use super::mistakes::{Mistake, Needs};
use super::truth::Truth;
use crate::support::Folder;

pub(super) struct Dive {
    seed: u64,
    folder: Folder,
    logs: Logs,
    truth: Truth,
}

impl Dive {
    /// It has what these mistakes need, and any other equipment by chance.
    pub(super) fn new(seed: u64, mistakes: &[&Mistake]) -> Self {
        let mut random = Random::new(seed, "dive");
        let chances = [(Needs::Camera, 0.1), (Needs::Multibeam, 0.4), (Needs::Lbl, 0.2), (Needs::Turns, 0.8)];
        let [camera, multibeam, lbl, turns] = chances.map(|(what, chance)| {
            random.within(0.0..1.0) < chance || mistakes.iter().any(|mistake| mistake.needs.contains(&what))
        });
        let altitude_m = random.within(if camera { 2.6..3.4 } else { 3.0..8.0 });
        let text = scenario(seed, &mut random, altitude_m, [camera, multibeam, turns]);
        let folder = Folder::new();
        folder.write("scenario.toml", format!("version = 1\n{text}"));
        folder.run(&["simulate", "scenario.toml", "--out", ".", "--threads", "1"]);
        let scenario: Scenario = toml::from_str(&text).unwrap();
        let mut logs = Logs::read(&folder, LocalFrame::new(scenario.origin()));
        let truth = Truth::new(&folder, scenario, altitude_m);
        if lbl {
            logs.add_lbl(&mut random, &truth);
        }
        Self { seed, folder, logs, truth }
    }

    /// The inputs of a run that fails the trial are kept in `target/tmp/trial`.
    pub(super) fn run(&self, mistake: Option<&'static Mistake>) -> Run {
        let (folder, mut logs) = (&self.folder, self.logs.clone());
        let name = mistake.map_or("clean".to_owned(), Mistake::to_string);
        logs.random = Random::new(self.seed, &name);
        mistake.into_iter().for_each(|mistake| (mistake.make)(&mut logs));
        logs.write(folder);
        let output =
            folder.command(&["run", "dive.toml", "--out", "out", "--threads", "1", "--quiet"]).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(0 | 1)), "seed {}, {name}: {stderr}", self.seed);
        let is_refused = !output.status.success();
        let mut run = Run { seed: self.seed, mistake, alarms: Vec::new(), is_refused, errors: Vec::new() };
        if is_refused {
            run.alarms.extend(stderr.split_once("error").map(|(_, error)| format!("error{}", error.trim_end())));
            assert!(!run.alarms.is_empty(), "{stderr}");
        } else {
            let summary = folder.json("out/summary.json");
            let grave = summary["warnings"].as_array().unwrap().iter().filter(|warning| warning["severity"] != "note");
            run.alarms.extend(grave.map(|warning| format!("{} {}", warning["message"], warning["advice"])));
            assert_eq!(summary["quality"]["verdict"] == "good", run.alarms.is_empty());
            run.errors = self.truth.errors(folder);
        }
        let _ = fs::remove_dir_all(folder.path("out"));
        if run.fails() {
            let name = name.replace(|letter: char| !letter.is_alphanumeric(), "-");
            let kept = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("trial/{}-{name}", self.seed));
            for (name, bytes) in folder.products(".") {
                fs::create_dir_all(kept.join(&name).parent().unwrap()).unwrap();
                fs::write(kept.join(name), bytes).unwrap();
            }
        }
        run
    }
}

/// Parallel lines in any direction, anywhere within 65° of the equator. A dive with a camera is smaller and slower.
fn scenario(seed: u64, random: &mut Random, altitude_m: f64, [camera, multibeam, turns]: [bool; 3]) -> String {
    let (lines, length_m, spacing_m, speed_mps) = match camera {
        true => (3, random.within(7.0..9.0), 0.6 * altitude_m, random.within(0.25..0.35)),
        false => {
            (3 + seed % 3, random.within(20.0..40.0), altitude_m * random.within(1.0..1.5), random.within(0.4..1.0))
        }
    };
    let (depth_m, turn) = (random.within(15.0..90.0), Rotation2::new(random.within(0.0..TAU)));
    let corner = |index: u64| {
        let along = if matches!(index % 4, 0 | 3) { -0.5 } else { 0.5 };
        let at = turn * Vector2::new(along * length_m, ((index / 2) as f64 - (lines - 1) as f64 / 2.0) * spacing_m);
        [at.x, at.y, depth_m - altitude_m * random.within(0.9..1.1)]
    };
    let waypoints_m: Vec<_> = (0..2 * lines).map(corner).collect();
    let heading = if turns { String::new() } else { format!("heading_deg = {:?}", random.within(0.0..360.0)) };
    let frame_rate_hz = speed_mps / (0.33 * altitude_m);
    let mut outage = || {
        let from_s = random.within(20.0..60.0);
        if random.within(0.0..1.0) < 0.2 { vec![[from_s, from_s + random.within(5.0..20.0)]] } else { Vec::new() }
    };
    let (dvl_outages_s, usbl_outages_s) = (outage(), outage());
    let [latitude_deg, longitude_deg] = [random.either(5.0..65.0), random.either(5.0..85.0)];
    let mut draw = |keys: &[(&str, f64, f64)]| -> String {
        keys.iter().map(|&(key, low, high)| format!("{key} = {:?}\n", random.within(low..high))).collect()
    };
    let world = draw(&[("relief_m", 0.2, 0.6)]);
    let survey = draw(&[("sway", 0.6, 2.0)]);
    let dvl = draw(&[("rate_hz", 2.0, 6.0), ("sigma_mps", 0.005, 0.02), ("scale", 0.99, 1.01)]);
    let attitude =
        draw(&[("sigma_deg", 0.03, 0.2), ("heading_sigma_deg", 0.1, 0.6), ("heading_offset_deg", -3.0, 3.0)]);
    let pressure = draw(&[("rate_hz", 2.0, 8.0), ("sigma_m", 0.004, 0.02)]);
    let usbl = draw(&[("rate_hz", 0.4, 1.0), ("sigma_m", 0.15, 0.6), ("echo_share", 0.0, 0.08), ("delay_s", 0.0, 0.8)]);
    format!(
        "seed = {seed}\norigin = {{ latitude_deg = {latitude_deg:?}, longitude_deg = {longitude_deg:?} }}\n\
         [world]\nseed = {seed}\ndepth_m = {depth_m:?}\n{world}\
         [survey]\nwaypoints_m = {waypoints_m:?}\nspeed_mps = {speed_mps:?}\n{survey}{heading}\n\
         [dvl]\noutages_s = {dvl_outages_s:?}\n{dvl}[attitude]\n{attitude}[pressure]\n{pressure}\
         [usbl]\noutages_s = {usbl_outages_s:?}\n{usbl}\
         [multibeam]\nenabled = {multibeam}\nrate_hz = 2\nbeams = 32\n\
         [camera]\nenabled = {camera}\nsize_px = [320, 240]\nrate_hz = {frame_rate_hz:?}\n"
    )
}

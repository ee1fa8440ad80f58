//! `calibration.toml`: the sensors' settings with this dive's corrections added, for the next dive.

use std::fmt::Write as _;

use divemap_core::pose::rotation_from_angles;
use divemap_nav::{Estimate, SensorModel, Solution, Verdict};
use toml::{Table, Value};

use super::summary::with_sigma;
use crate::error::{Error, InFile, Result};
use crate::settings::{Sensor, Source, VERSION};
use crate::workspace::Job;

const NAME: &str = "calibration.toml";

pub(crate) fn write(job: &Job<'_>, solution: &Solution) -> Result<()> {
    if job.out.is_input(&job.out.root().join(NAME)) {
        job.warn(
            format!("{NAME} is left as it was, since this run reads it"),
            "Copy it out of the output folder, and name the copy in the pipeline file.",
        );
        return Ok(());
    }
    if solution.passed_through {
        return Ok(());
    }
    // What the dive's own calibration file says of cameras and of absent sensors must not be lost.
    let mut earlier = match &job.pipeline.calibration {
        Some(given) => Source::read(given)?.text.parse::<Table>().in_file(given)?.remove("sensors"),
        None => None,
    };
    let mut text = format!(
        "# What this dive showed of its sensors. Copy it, and name the copy as `calibration` in a pipeline file.\n\
         # Corrections are on top of each `mount`. A clock's offset holds only while that clock is not set again.\n\
         version = {VERSION}\n"
    );
    for (index, sensor) in job.pipeline.sensors.iter().enumerate() {
        let estimates: Vec<&Estimate> = solution.estimates.iter().filter(|estimate| estimate.sensor == index).collect();
        let kept = earlier.as_mut().and_then(Value::as_table_mut).and_then(|sensors| sensors.remove(&sensor.name));
        let mut keys = kept.and_then(|kept| kept.try_into::<Table>().ok()).unwrap_or_default();
        if sensor.kind.is_navigation() {
            keys.extend(calibrated(sensor, &estimates).map_err(Error::new)?);
        }
        section(&mut text, &sensor.name, &estimates, &keys);
    }
    for (name, keys) in earlier.as_ref().and_then(Value::as_table).into_iter().flatten() {
        keys.as_table().into_iter().for_each(|keys| section(&mut text, name, &[], keys));
    }
    job.out.write_bytes(NAME, text)
}

/// A name as a TOML key.
pub(crate) fn key(name: &str) -> String {
    let line = Table::from_iter([(name.to_owned(), Value::Integer(0))]).to_string();
    line.trim_end().trim_end_matches(" = 0").to_owned()
}

fn section(text: &mut String, name: &str, estimates: &[&Estimate], keys: &Table) {
    if keys.is_empty() && estimates.is_empty() {
        return;
    }
    // Writing to a string cannot fail.
    let _ = writeln!(text, "\n[sensors.{}]", key(name));
    for estimate in estimates {
        let verdict = match estimate.verdict {
            Verdict::Adopted => "adopted",
            Verdict::NotNeeded => "not adopted: the track is no better with it",
            Verdict::Unobservable => "this dive cannot show it",
            _ => "noise",
        };
        let _ = writeln!(text, "# {:<28} {:<22} {verdict}", estimate.name, with_sigma(estimate));
    }
    for (name, value) in keys {
        let _ = writeln!(text, "{} = {value}", key(name));
    }
}

fn calibrated(sensor: &Sensor, estimates: &[&Estimate]) -> Result<Table, toml::ser::Error> {
    let find = |name: &str, verdict| estimates.iter().find(|e| e.name == name && e.verdict == verdict).map(|e| e.value);
    let adopted = |name: &str| find(name, Verdict::Adopted);
    let mut model = sensor.navigation.clone();
    add_corrections(&mut model, &adopted);
    if sensor.kind == divemap_core::measurement::Kind::Position {
        // An error that was only assumed is not written as if it had been measured.
        let parts = ["fix_noise_m", "fix_wander_m", "fix_unseen_m"].map(|name| find(name, Verdict::Noise));
        if let [Some(noise_m), wander_m, None] = parts {
            model.sigma_m = Some(tidy(noise_m.hypot(wander_m.unwrap_or(0.0))).clamp(1e-3, 1e4));
        }
    }
    // These name other sensors of this dive, which the next may call otherwise.
    (model.ship_position, model.ship_attitude) = (None, None);

    let mut keys = Table::new();
    if sensor.mount != Default::default() {
        keys.insert("mount".into(), Value::try_from(sensor.mount)?);
    }
    let clock_offset_s = tidy(sensor.clock_offset_s + adopted("clock_offset_s").unwrap_or(0.0));
    if clock_offset_s != 0.0 {
        keys.insert("clock_offset_s".into(), clock_offset_s.into());
    }
    keys.extend(Table::try_from(model)?);
    Ok(keys)
}

fn add_corrections(model: &mut SensorModel, adopted: &impl Fn(&str) -> Option<f64>) {
    let any = |names: &[&str]| names.iter().any(|name| adopted(name).is_some());
    let value = |name: &str| adopted(name).unwrap_or(0.0);
    if any(&["scale_percent"]) {
        model.scale = Some(tidy(model.scale.unwrap_or(1.0) * (1.0 + value("scale_percent") / 100.0)).clamp(0.1, 10.0));
    }
    if let Some(x_icr_m) = &mut model.x_icr_m {
        *x_icr_m = tidy(*x_icr_m / (1.0 + value("turn_scale_percent") / 100.0));
    }
    if any(&["heading_offset_deg"]) {
        model.heading_offset_deg =
            Some(tidy((model.heading_offset_deg.unwrap_or(0.0) + value("heading_offset_deg")) % 360.0));
    }
    let terms = ["deviation_sin_deg", "deviation_cos_deg", "deviation_sin2_deg", "deviation_cos2_deg"];
    if any(&terms) || model.deviation_deg.is_some() {
        // The terms were found for the heading before its new offset, and will be applied after it.
        let (before, offset) = (model.deviation_deg.unwrap_or_default(), value("heading_offset_deg").to_radians());
        let [b, c, d, e] = [0, 1, 2, 3].map(|term| before[term] + value(terms[term]));
        let ((s1, c1), (s2, c2)) = (offset.sin_cos(), (2.0 * offset).sin_cos());
        model.deviation_deg = Some([b * c1 + c * s1, c * c1 - b * s1, d * c2 + e * s2, e * c2 - d * s2].map(tidy));
    }
    let (angles, shifts) =
        (["mount_roll_deg", "mount_pitch_deg", "mount_yaw_deg"], ["mount_x_m", "mount_y_m", "depth_offset_m"]);
    if any(&angles) || any(&shifts) || any(&["roll_offset_deg", "pitch_offset_deg"]) {
        let mut correction = model.mount_correction.unwrap_or_default();
        let [roll, pitch, yaw] = angles.map(value);
        // A sensor that reads too little is mounted turned the other way, and one that reads too shallow sits higher.
        let turn = [roll - value("roll_offset_deg"), pitch - value("pitch_offset_deg"), yaw].map(f64::to_radians);
        let total = rotation_from_angles(turn[0], turn[1], turn[2]) * correction.vehicle_from_sensor().rotation;
        correction.rpy_deg = <[f64; 3]>::from(total.euler_angles()).map(|angle| tidy(angle.to_degrees()));
        correction.xyz_m =
            [0, 1, 2].map(|axis| tidy(correction.xyz_m[axis] + value(shifts[axis]) * [1.0, 1.0, -1.0][axis]));
        model.mount_correction = Some(correction);
    }
}

pub(crate) fn tidy(value: f64) -> f64 {
    (value * 1e5).round() / 1e5 + 0.0
}

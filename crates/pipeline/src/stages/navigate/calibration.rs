//! `calibration.toml`: the sensors' settings with this dive's corrections added, for the next dive.

use std::fmt::Write as _;

use divemap_nav::{Estimate, Solution, Verdict, next_dive};
use toml::{Table, Value};

use crate::error::{Error, InFile, Result};
use crate::settings::{Sensor, Source, VERSION};
use crate::workspace::{Job, Warning};

const NAME: &str = "calibration.toml";

pub(crate) fn write(job: &Job<'_>, solution: &Solution) -> Result<()> {
    if job.out.is_input(&job.out.root().join(NAME)) {
        let advice = "Copy it out of the output folder, and name the copy in the pipeline file.";
        job.raise(Warning::note(
            "input-not-replaced",
            format!("{NAME} is left as it was, since this run reads it"),
            advice,
        ));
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
        let _ = writeln!(text, "# {:<28} {:<22} {verdict}", estimate.name, estimate.with_sigma());
    }
    for (name, value) in keys {
        let _ = writeln!(text, "{} = {value}", key(name));
    }
}

fn calibrated(sensor: &Sensor, estimates: &[&Estimate]) -> Result<Table, toml::ser::Error> {
    let (model, clock_offset_s) =
        next_dive::calibrated(sensor.kind, sensor.navigation.clone(), sensor.clock_offset_s, estimates);
    let mut keys = Table::new();
    if sensor.mount != Default::default() {
        keys.insert("mount".into(), Value::try_from(sensor.mount)?);
    }
    if clock_offset_s != 0.0 {
        keys.insert("clock_offset_s".into(), clock_offset_s.into());
    }
    keys.extend(Table::try_from(model)?);
    Ok(keys)
}

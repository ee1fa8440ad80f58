//! Checks depths, speeds and angles against what a vehicle in water can do.

use divemap_core::measurement::{Kind, Readings};
use divemap_core::pose::wrap_angle;
use divemap_core::statistics::quantile;
use divemap_core::trajectory::Trajectory;

use super::names;
use crate::findings::Findings;
use crate::series::period_s;
use crate::settings::Dive;
use crate::stats::median;

/// A track is in the air if a tenth of it is this far above the water. Waves, a deck and a sensor's zero are less.
const MAX_HEIGHT_M: f64 = 3.0;
/// The pressure of the air at sea level, in nearly any weather, and how near to its least a log must begin or end.
const AIR_DBAR: std::ops::Range<f64> = 9.7..10.5;
const SURFACE_DBAR: f64 = 0.3;
/// No survey vehicle in water keeps up the first speed, and no survey aircraft the second.
const MAX_SPEEDS_MPS: [f64; 2] = [8.0, 150.0];
const SUBMERGED_M: f64 = 1.0;
/// The white noise of no attitude sensor is as large, if it logs at least once in this time.
const MAX_NOISES_DEG: [(&str, f64); 3] =
    [("roll_noise_deg", 5.0), ("pitch_noise_deg", 5.0), ("heading_noise_deg", 12.0)];
const MAX_ATTITUDE_PERIOD_S: f64 = 1.5;
const UPSIDE_DOWN_DEG: f64 = 135.0;
/// A heading with a larger sigma is a guess. It matters if the vehicle goes so far on it, and this share of its way.
const MAX_HEADING_SIGMA_DEG: f64 = 20.0;
const MIN_GUESSED_M: f64 = 5.0;
const MIN_GUESSED_SHARE: f64 = 0.1;
/// A dive this far from its stated origin is at another site. A UTM zone is over twice as wide, up to 70°.
const MAX_FROM_ORIGIN_M: f64 = 100e3;

pub(crate) fn of_readings(dive: &Dive<'_>, track: &Trajectory, findings: &mut Findings) {
    let states = track.states().iter().step_by(track.states().len() / 5000 + 1);
    let depths_m = || states.clone().map(|state| state.local_from_vehicle.translation.z);
    if dive.aboard().all(|(_, sensor)| sensor.kind != Kind::Wheels) {
        of_height(dive, [0.1, 0.9].map(|share| quantile(depths_m(), share).unwrap_or(0.0)), findings);
    }
    let is_slow =
        median(depths_m()) > SUBMERGED_M || dive.aboard().any(|(_, s)| matches!(s.kind, Kind::Velocity | Kind::Wheels));
    let speed_mps = quantile(states.clone().map(|state| state.velocity_mps.norm()), 0.75).unwrap_or(0.0);
    if speed_mps > MAX_SPEEDS_MPS[usize::from(!is_slow)] {
        let moves = |kind| matches!(kind, Kind::Velocity | Kind::Wheels | Kind::Position | Kind::Usbl | Kind::Pose);
        let has_any = dive.aboard().any(|(_, sensor)| moves(sensor.kind));
        let names =
            names(dive, dive.aboard().filter(|(_, sensor)| moves(sensor.kind) || !has_any).map(|(index, _)| index));
        let message = format!("by {names} the vehicle moves at {speed_mps:.0} m/s, which it cannot");
        findings.wrong("impossible-speed", message, "Check the `unit` of the values and of the time, under `columns`.");
    }
    if !track.states().iter().all(|state| state.covariance.diagonal().min() > 0.0) {
        let message = "rounding has spoilt some of the track's sigmas, as it can after hours with no measurement";
        findings.check("sigmas-unsound", message, "Split the logs into dives.");
    }
    of_origin(
        dive,
        median(states.clone().map(|state| state.local_from_vehicle.translation.vector.xy().norm())),
        findings,
    );
    of_lost_heading(dive, track, findings);
    for (index, sensor) in dive.aboard() {
        of_pressure(sensor.name, sensor.readings, findings);
        of_altitude(sensor.name, sensor.readings, findings);
        if sensor.kind == Kind::Attitude {
            of_attitude(dive, index, track, findings);
        }
    }
}

fn of_origin(dive: &Dive<'_>, distance_m: f64, findings: &mut Findings) {
    if dive.origin.is_some() && distance_m > MAX_FROM_ORIGIN_M {
        let fixes = (0..dive.sensors.len()).filter(|&index| !dive.sensors[index].readings.fixes.is_empty());
        let message =
            format!("by {} the dive is {:.0} km from the site's `origin`", names(dive, fixes), distance_m / 1e3);
        findings.check("far-from-origin", message, "Check that origin, and the fixes' `crs`, `columns` and signs.");
    }
}

/// A compass that falls silent while a DVL goes on.
fn of_lost_heading(dive: &Dive<'_>, track: &Trajectory, findings: &mut Findings) {
    let (mut all_m, mut guessed_m) = (0.0, 0.0);
    for pair in track.stretches().flat_map(|stretch| stretch.windows(2)) {
        let step_m = pair[0].velocity_mps.xy().norm() * (pair[1].time_s - pair[0].time_s);
        all_m += step_m;
        guessed_m += step_m * f64::from(pair[0].covariance.m44.sqrt().to_degrees() > MAX_HEADING_SIGMA_DEG);
    }
    let compasses =
        dive.aboard().filter(|(_, sensor)| sensor.readings.attitudes.iter().any(|row| row.heading.is_some()));
    let names = names(dive, compasses.map(|(index, _)| index));
    let has_dvl = dive.aboard().any(|(_, sensor)| sensor.kind == Kind::Velocity);
    if has_dvl && !names.is_empty() && guessed_m > MIN_GUESSED_M.max(MIN_GUESSED_SHARE * all_m) {
        let message =
            format!("{names} gives no heading for {guessed_m:.0} m of the way, so the track's turns there are a guess");
        findings.check("heading-lost", message, "Look for a missing log file, and check its `clock_offset_s`.");
    }
}

/// A logger's one value for no echo may be below zero too.
fn of_altitude(name: &str, readings: &Readings, findings: &mut Findings) {
    let [low_m, high_m] = [0.25, 0.75].map(|share| quantile(readings.altitudes_m.iter().map(|row| row.value), share));
    if high_m.is_some_and(|high_m| high_m < 0.0) && low_m != high_m {
        let message = format!("the altitude of {name} is below zero, and is not used");
        findings.note("sensor-unused", message, "If its sign is the other way, set `negate = [\"altitude_m\"]`.");
    }
}

fn of_height(dive: &Dive<'_>, [shallow_m, deep_m]: [f64; 2], findings: &mut Findings) {
    let tide_m =
        dive.sensors.iter().flat_map(|sensor| &sensor.readings.tides_m).map(|row| row.value).fold(0.0, f64::max);
    let height_m = -shallow_m - tide_m;
    let with = |has: fn(&Readings) -> bool| -> Vec<usize> {
        dive.aboard().filter(|(_, sensor)| has(sensor.readings)).map(|(index, _)| index).collect()
    };
    if height_m < MAX_HEIGHT_M {
        return;
    }
    let (gauges, pressures) = (with(|log| !log.depths_m.is_empty()), with(|log| !log.pressures_dbar.is_empty()));
    let fixes = with(|log| !log.usbl.is_empty() || log.fixes.iter().any(|fix| fix.depth_m.is_some()));
    let is_gauged = gauges.len() + pressures.len() > 0;
    let advice = match (gauges.is_empty() && is_gauged, deep_m < MAX_HEIGHT_M) {
        (true, _) => "The air's pressure may have been taken off twice: check `air_pressure_dbar`, and the sign.",
        (false, true) => "Depth is positive down. If its sign is the other way, set `negate = [\"depth_m\"]`.",
        (false, false) => "Its zero seems to be off: set an `offset` for it under `columns`.",
    };
    let sources = if is_gauged { [gauges, pressures].concat() } else { fixes };
    let message =
        format!("the depth of {} puts the vehicle {height_m:.0} m above the sea", names(dive, sources.clone()));
    // Fixes alone may be a drone's.
    if is_gauged {
        findings.wrong("above-the-sea", message, advice);
    } else if !sources.is_empty() {
        findings.check("above-the-sea", message, advice);
    }
}

/// A log that begins or ends at its least pressure, and that at one atmosphere, was at the surface then.
fn of_pressure(name: &str, readings: &Readings, findings: &mut Findings) {
    let pressures = if readings.depths_m.is_empty() { &readings.pressures_dbar[..] } else { &[] };
    let ends = pressures.first().into_iter().chain(pressures.last()).map(|row| row.value);
    let Some(end_dbar) = ends.reduce(f64::min) else { return };
    let [low, high] = [0.005, 0.95].map(|share| quantile(pressures.iter().map(|row| row.value), share).unwrap_or(0.0));
    if AIR_DBAR.contains(&end_dbar) && low > end_dbar - SURFACE_DBAR && high > end_dbar + SURFACE_DBAR {
        let message = format!(
            "the pressure of {name} begins or ends at one atmosphere and is never less: if it includes the air's, every \
             depth is 10 m too great"
        );
        findings.check(
            "air-in-pressure",
            message,
            format!("If it is absolute, set `air_pressure_dbar = {end_dbar:.2}`."),
        );
    }
}

fn of_attitude(dive: &Dive<'_>, index: usize, track: &Trajectory, findings: &mut Findings) {
    let (name, rows) = (dive.sensors[index].name, &dive.sensors[index].readings.attitudes);
    let mut own = findings.estimates.iter().filter(|estimate| estimate.sensor == index);
    let noisy = own.find(|e| MAX_NOISES_DEG.iter().any(|&(noise, max_deg)| e.name == noise && e.value > max_deg));
    let roll = |time_s| Some(wrap_angle(track.at(time_s)?.local_from_vehicle.rotation.euler_angles().0).abs());
    let rolls = rows.iter().step_by(rows.len() / 200 + 1).filter_map(|row| row.roll.and(roll(row.time_s)));
    if let Some(noise) = noisy.filter(|_| period_s(rows, |row| row.time_s) < MAX_ATTITUDE_PERIOD_S) {
        let message = format!("the angles of {name} jump by {:.0}° from one reading to the next", noise.value);
        findings.check(
            "attitude-unit",
            message,
            "If they are degrees and were read as radians, set their `unit` under `columns`.",
        );
    } else if median(rolls).to_degrees() > UPSIDE_DOWN_DEG {
        let message = format!("by {name} the vehicle is upside down for most of the dive");
        findings.check("upside-down", message, "Check its `mount` and its `axes`, and which column is the roll.");
    }
}

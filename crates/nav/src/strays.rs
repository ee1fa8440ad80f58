//! Sets aside readings that no dive can have: a few stamps far from all the others, and impossible turn rates.

use divemap_core::measurement::Readings;

use crate::Dive;
use crate::solution::{Findings, Reason};
use crate::vehicle::stamps;

/// Stamps over a day from the bulk are strays, if they are fewer than this share of their sensor's.
const STRAY: (f64, f64) = (86_400.0, 0.02);
/// In radians per second: far beyond any gyro's range.
const FASTEST_TURN: f64 = 100.0;

/// For each sensor that needs it, its readings without those.
pub(crate) fn remove(dive: &Dive<'_>, findings: &mut Findings) -> Vec<(usize, Readings)> {
    let mut cleaned = Vec::new();
    for (index, sensor) in dive.aboard() {
        let mut times_s: Vec<f64> = stamps(sensor.readings).collect();
        times_s.sort_by(f64::total_cmp);
        let runs =
            times_s.chunk_by(|a, b| b - a <= STRAY.0).filter(|run| (run.len() as f64) < STRAY.1 * times_s.len() as f64);
        let strays: Vec<f64> = runs.flatten().copied().collect();
        let is_wild = |rate: &f64| rate.abs() > FASTEST_TURN;
        if strays.is_empty() && !sensor.readings.attitudes.iter().any(|row| row.yaw_rate.as_ref().is_some_and(is_wild))
        {
            continue;
        }
        let mut readings = sensor.readings.clone();
        for row in &mut readings.attitudes {
            if row.yaw_rate.take_if(|rate| is_wild(rate)).is_some() {
                findings.reject(index, row.time_s, "turn_rate", Reason::Invalid);
            }
        }
        let keep = |time_s: f64| strays.binary_search_by(|stray| stray.total_cmp(&time_s)).is_err();
        readings.velocities.retain(|row| keep(row.time_s));
        readings.beams.retain(|row| keep(row.time_s));
        readings.attitudes.retain(|row| keep(row.time_s));
        readings.depths_m.retain(|row| keep(row.time_s));
        readings.pressures_dbar.retain(|row| keep(row.time_s));
        readings.fixes.retain(|row| keep(row.time_s));
        readings.usbl.retain(|row| keep(row.time_s));
        readings.wheels.retain(|row| keep(row.time_s));
        strays.iter().for_each(|&time_s| findings.reject(index, time_s, "time", Reason::Invalid));
        cleaned.push((index, readings));
    }
    cleaned
}

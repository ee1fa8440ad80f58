//! Sets aside readings that no dive can have: a few stamps far from all the others, and impossible turn rates.

use divemap_core::measurement::Readings;

use crate::findings::{Findings, Reason};
use crate::sensors::stamps;
use crate::settings::Dive;

/// Stamps over a day from the bulk are outliers, if they are fewer than this fraction of their sensor's.
const MAX_GAP_S: f64 = 86_400.0;
const MAX_OUTLIER_FRACTION: f64 = 0.02;
/// Far beyond any gyro's range.
const MAX_TURN_RAD_PER_S: f64 = 100.0;

/// For each sensor that needs it, its readings without those.
pub(crate) fn remove(dive: &Dive<'_>, findings: &mut Findings) -> Vec<(usize, Readings)> {
    let mut cleaned = Vec::new();
    for (index, sensor) in dive.aboard() {
        let mut times_s: Vec<f64> = stamps(sensor.readings).collect();
        times_s.sort_by(f64::total_cmp);
        let runs = times_s
            .chunk_by(|a, b| b - a <= MAX_GAP_S)
            .filter(|run| (run.len() as f64) < MAX_OUTLIER_FRACTION * times_s.len() as f64);
        let outliers: Vec<f64> = runs.flatten().copied().collect();
        let is_impossible = |rate: &f64| rate.abs() > MAX_TURN_RAD_PER_S;
        if outliers.is_empty()
            && !sensor.readings.attitudes.iter().any(|row| row.yaw_rate.as_ref().is_some_and(is_impossible))
        {
            continue;
        }
        let mut readings = sensor.readings.clone();
        for row in &mut readings.attitudes {
            if row.yaw_rate.take_if(|rate| is_impossible(rate)).is_some() {
                findings.reject(index, row.time_s, "turn_rate", Reason::Invalid);
            }
        }
        let keep = |time_s: f64| outliers.binary_search_by(|outlier| outlier.total_cmp(&time_s)).is_err();
        readings.velocities.retain(|row| keep(row.time_s));
        readings.beams.retain(|row| keep(row.time_s));
        readings.attitudes.retain(|row| keep(row.time_s));
        readings.depths_m.retain(|row| keep(row.time_s));
        readings.pressures_dbar.retain(|row| keep(row.time_s));
        readings.fixes.retain(|row| keep(row.time_s));
        readings.usbl.retain(|row| keep(row.time_s));
        readings.wheels.retain(|row| keep(row.time_s));
        outliers.iter().for_each(|&time_s| findings.reject(index, time_s, "time", Reason::Invalid));
        cleaned.push((index, readings));
    }
    cleaned
}

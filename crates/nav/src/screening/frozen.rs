//! Sets aside the stretches in which a sensor that had been noisy repeats one value.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use divemap_core::duration::format_duration;
use divemap_core::measurement::{Attitude, Kind, Readings, Scalar, Velocity};

use crate::findings::{Findings, Reason};
use crate::series::Sample;
use crate::settings::Sensor;

/// The shortest freeze, in readings and in time.
const MIN_ROWS: usize = 30;
const MIN_DURATION_S: f64 = 15.0;
/// A sensor was alive if so many changes beside the freeze took less time than it, and went up and down among so many
/// values so often. One that is only coarse dithers between two, and a made-up log with no noise does not turn back.
const CHANGES: usize = 20;
const MIN_VALUES: usize = 4;
const MIN_REVERSALS: usize = 4;
/// Depth sensors that stop at zero rightly repeat it, after readings shallower than this.
const MIN_DEPTH_M: f64 = 1.0;
/// A DVL's ways to say that it has lost the seabed are larger.
const MAX_SPEED_MPS: f64 = 30.0;

pub(super) type AngleOf = fn(&mut Attitude) -> &mut Option<f64>;
pub(super) const ANGLES: [(&str, AngleOf); 3] =
    [("roll", |row| &mut row.roll), ("pitch", |row| &mut row.pitch), ("heading", |row| &mut row.heading)];

/// The samples of one of [`ANGLES`].
pub(super) fn angles(readings: &Readings, of: AngleOf) -> impl Iterator<Item = Sample> {
    readings.attitudes.iter().copied().filter_map(move |mut row| Some(Sample::new(row.time_s, (*of(&mut row))?)))
}

pub(super) fn remove(index: usize, sensor: &Sensor<'_>, readings: &mut Cow<'_, Readings>, findings: &mut Findings) {
    let scalars = |rows: &[Scalar]| rows.iter().map(|row| Sample::new(row.time_s, row.value)).collect();
    let mut rejects = |span_s: &RangeInclusive<f64>, time_s: f64, quantity| {
        span_s.contains(&time_s).then(|| findings.reject(index, time_s, quantity, Reason::Frozen)).is_some()
    };
    for (quantity, of) in ANGLES {
        for span_s in freezes(angles(readings, of).collect(), f64::MIN) {
            for row in &mut readings.to_mut().attitudes {
                let time_s = row.time_s;
                of(row).take_if(|_| rejects(&span_s, time_s, quantity));
            }
        }
    }
    let is_measured =
        |row: &Velocity| row.valid && (f64::MIN_POSITIVE..MAX_SPEED_MPS).contains(&row.velocity_mps.amax());
    let speeds = readings.velocities.iter().filter(|row| is_measured(row));
    for span_s in freezes(speeds.map(|row| Sample::new(row.time_s, row.velocity_mps.norm())).collect(), f64::MIN) {
        readings.to_mut().velocities.retain(|row| !rejects(&span_s, row.time_s, "velocity"));
    }
    for span_s in freezes(scalars(&readings.depths_m), MIN_DEPTH_M) {
        readings.to_mut().depths_m.retain(|row| !rejects(&span_s, row.time_s, "depth"));
    }
    for span_s in freezes(scalars(&readings.pressures_dbar), MIN_DEPTH_M) {
        readings.to_mut().pressures_dbar.retain(|row| !rejects(&span_s, row.time_s, "depth"));
    }
    // An altimeter with no echo repeats zero or its greatest range, which is no freeze.
    if sensor.kind == Kind::Altitude {
        let max_m = readings.altitudes_m.iter().map(|row| row.value).fold(0.0, f64::max);
        let echoes: Vec<_> =
            readings.altitudes_m.iter().copied().filter(|row| row.value > 0.0 && row.value < max_m).collect();
        if let Some(span_s) = freezes(scalars(&echoes), f64::MIN).first() {
            let length = format_duration(span_s.end() - span_s.start());
            let message = format!("the altitude of {} is frozen for {length}, and is used as it is", sensor.name);
            findings.check("sensor-frozen", message, "Take those rows out of its log.");
        }
    }
}

/// The times of each freeze. Only values over `min_value` show a sensor alive.
fn freezes(samples: Vec<Sample>, min_value: f64) -> Vec<RangeInclusive<f64>> {
    let runs: Vec<&[Sample]> = samples.chunk_by(|a, b| a.value == b.value).collect();
    let freeze = |(index, run): (usize, &&[Sample])| {
        let is_alive = |side: &&[&[Sample]]| {
            let mut values: Vec<f64> = side.iter().map(|other| other[0].value).collect();
            let reversals =
                values.windows(3).filter(|three| (three[1] - three[0]) * (three[2] - three[1]) < 0.0).count();
            let is_brisk = side.len() == CHANGES && side.iter().map(|other| other.len()).sum::<usize>() < run.len();
            values.sort_by(f64::total_cmp);
            values.dedup();
            is_brisk && reversals >= MIN_REVERSALS && values.len() >= MIN_VALUES && values[0] > min_value
        };
        let sides =
            [&runs[index.saturating_sub(CHANGES)..index], &runs[index + 1..runs.len().min(index + 1 + CHANGES)]];
        let last_s = run[run.len() - 1].time_s;
        let is_long = run.len() >= MIN_ROWS && last_s - run[0].time_s >= MIN_DURATION_S;
        (is_long && sides.iter().any(is_alive)).then(|| run[0].time_s..=last_s)
    };
    runs.iter().enumerate().filter_map(freeze).collect()
}

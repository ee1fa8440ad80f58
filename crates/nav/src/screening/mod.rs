//! Sets aside what a log holds that is no measurement, before anything is estimated from it.

mod constant;
mod frozen;
mod stray_stamps;

use std::borrow::Cow;

use divemap_core::measurement::{Kind, Readings, Scalar};
use nalgebra::Vector2;

use crate::findings::{Findings, Reason};
use crate::sensors::{Frame, is_null};
use crate::settings::Dive;
use crate::stats::robust_sigma;

/// Far beyond any gyro's range.
const MAX_TURN_RAD_PER_S: f64 = 100.0;
/// Positions are raw fixes if there are so many, they scatter by this much, and this share of their second differences
/// point against the one before. White noise gives over 0.8, and a vehicle's own turning under 0.5.
const MIN_RAW_FIXES: usize = 20;
const MIN_RAW_SCATTER_M: f64 = 0.1;
const MIN_RAW_REVERSALS: f64 = 0.65;

/// A sensor as it is to be used.
pub(crate) struct Log<'a> {
    pub(crate) kind: Kind,
    pub(crate) readings: Cow<'a, Readings>,
}

/// One log for each of the dive's sensors.
pub(crate) fn screen<'a>(dive: &Dive<'a>, frame: &Frame, findings: &mut Findings) -> Vec<Log<'a>> {
    let mut logs: Vec<_> =
        dive.sensors.iter().map(|s| Log { kind: s.kind, readings: Cow::Borrowed(s.readings) }).collect();
    stray_stamps::remove(dive, &mut logs, findings);
    for (index, sensor) in dive.aboard() {
        let log = &mut logs[index];
        remove_impossible_turns(index, &mut log.readings, findings);
        if log.kind == Kind::Pose && is_raw(&places(&log.readings, frame)) {
            let message = format!("the positions of {} scatter as raw fixes do, so they are smoothed", sensor.name);
            findings.note(
                "pose-is-raw",
                message,
                "To say so, give its file as a `position`, an `attitude` and a `depth`.",
            );
            let readings = log.readings.to_mut();
            let depths = readings.fixes.iter().filter_map(|fix| Some(Scalar::new(fix.time_s, fix.depth_m?)));
            readings.depths_m = depths.collect();
            log.kind = Kind::Position;
        }
        frozen::remove(index, sensor, &mut log.readings, findings);
    }
    constant::remove(dive, frame, &mut logs, findings);
    logs
}

fn remove_impossible_turns(index: usize, readings: &mut Cow<'_, Readings>, findings: &mut Findings) {
    let is_impossible = |rate: f64| rate.abs() > MAX_TURN_RAD_PER_S;
    if readings.attitudes.iter().any(|row| row.yaw_rate.is_some_and(is_impossible)) {
        for row in readings.to_mut().attitudes.iter_mut().filter(|row| row.yaw_rate.is_some_and(is_impossible)) {
            row.yaw_rate = None;
            findings.reject(index, row.time_s, "turn_rate", Reason::Invalid);
        }
    }
}

/// The times of a log's fixes with their north and east, less those that repeat the one before.
fn places(readings: &Readings, frame: &Frame) -> Vec<(f64, Vector2<f64>)> {
    let mut fixes: Vec<_> = readings.fixes.iter().filter(|fix| !is_null(fix)).collect();
    fixes.dedup_by_key(|fix| fix.place);
    fixes.iter().step_by(fixes.len() / 20_000 + 1).map(|fix| (fix.time_s, frame.north_east(fix.place))).collect()
}

/// The second differences of places, scaled so that white noise keeps its sigma.
fn bends(places: &[(f64, Vector2<f64>)]) -> Vec<Vector2<f64>> {
    let bend = |three: &[(f64, Vector2<f64>)]| {
        let fraction = (three[1].0 - three[0].0) / (three[2].0 - three[0].0).max(1e-9);
        (three[0].1.lerp(&three[2].1, fraction) - three[1].1) / 1.5_f64.sqrt()
    };
    places.windows(3).map(bend).collect()
}

fn scatter_m(bends: &[Vector2<f64>]) -> f64 {
    robust_sigma(bends.iter().flat_map(|bend| [bend.x, bend.y]))
}

fn is_raw(places: &[(f64, Vector2<f64>)]) -> bool {
    let bends = bends(places);
    let reversals = bends.windows(2).filter(|pair| pair[0].dot(&pair[1]) < 0.0).count();
    places.len() >= MIN_RAW_FIXES
        && reversals as f64 > MIN_RAW_REVERSALS * bends.len() as f64
        && scatter_m(&bends) > MIN_RAW_SCATTER_M
}

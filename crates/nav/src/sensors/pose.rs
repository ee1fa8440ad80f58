//! Navigation made elsewhere: passed through as it is, or used as dead reckoning for other sensors' fixes.

use divemap_core::measurement::{Attitude, Fix, Kind, Readings, Scalar, Velocity};
use divemap_core::pose::{Pose, PoseTrack, bracket, rotation_from_angles};
use divemap_core::stamps::gap_threshold_s;
use divemap_core::trajectory::State;
use nalgebra::{Matrix4, UnitQuaternion, Vector2, Vector3, Vector4};

use super::compass::Compass;
use super::depth::MAX_DEPTH_M;
use super::frame::{Frame, is_null};
use crate::corrections::Corrections;
use crate::findings::{Findings, Reason};
use crate::grid::{MIN_SILENCE_S, bounded, max_interval_s};
use crate::sensors::vehicle::{NO_DEPTH_SIGMA_M, NO_HEADING_SIGMA_RAD, Vehicle};
use crate::series::{self, Sample};
use crate::settings::{Dive, Sensor};

/// What is assumed of navigation that states no error.
const SIGMA_M: f64 = 1.0;
const DEPTH_SIGMA_M: f64 = 0.1;
const HEADING_SIGMA_DEG: f64 = 1.0;
/// The acceleration PSD, in m²/s³, of a vehicle that is taken to go straight through a gap in its poses.
const GAP_ACCELERATION_PSD: f64 = 0.0025;

/// The place in the dive's list of the vehicle's first `pose` sensor.
pub(crate) fn find(dive: &Dive<'_>) -> Option<usize> {
    let usable = |sensor: &Sensor<'_>| sensor.kind == Kind::Pose && !sensor.readings.fixes.iter().all(is_null);
    dive.aboard().find(|(_, sensor)| usable(sensor)).map(|(index, _)| index)
}

/// The same motion as velocities, attitudes and depths. A jump in the poses becomes a spike, and is left out.
pub(crate) fn as_dead_reckoning(sensor: &Sensor<'_>, frame: &Frame) -> Option<Readings> {
    let rotation = |r: &Attitude| Some(rotation_from_angles(r.roll.unwrap_or(0.0), r.pitch.unwrap_or(0.0), r.heading?));
    let attitudes = &sensor.readings.attitudes;
    let turns: PoseTrack = attitudes.iter().filter_map(|r| Some((r.time_s, only_turned(rotation(r)?)))).collect();
    let mut readings = sensor.readings.clone();
    let mut fixes = std::mem::take(&mut readings.fixes);
    fixes.retain(|fix| !is_null(fix));
    readings.depths_m = fixes.iter().filter_map(|fix| Some(Scalar::new(fix.time_s, depth_of(fix)?))).collect();
    // Poses are logged to millimetres at best, which is too coarse a step at a high rate.
    fixes.dedup_by(|next, kept| next.time_s - kept.time_s < 0.19);
    for pair in fixes.windows(2) {
        let [a, b] = [pair[0], pair[1]].map(|fix| frame.north_east(fix.place));
        let sunk_m = depth_of(&pair[1]).zip(depth_of(&pair[0])).map_or(0.0, |(b, a)| b - a);
        let time_s = (pair[0].time_s + pair[1].time_s) / 2.0;
        if let Some(turn) = turns.at(time_s) {
            let turn = rotation_from_angles(0.0, 0.0, frame.true_north(a)) * turn.rotation;
            // A vehicle at rest is not a DVL that has lost the seabed.
            let mps = turn.inverse() * (b - a).push(sunk_m) / (pair[1].time_s - pair[0].time_s);
            readings.velocities.push(Velocity::new(time_s, mps.add_scalar(f64::MIN_POSITIVE)));
        }
    }
    (!readings.velocities.is_empty()).then_some(readings)
}

fn depth_of(fix: &Fix) -> Option<f64> {
    fix.depth_m.filter(|depth_m| depth_m.abs() < MAX_DEPTH_M)
}

fn only_turned(rotation: UnitQuaternion<f64>) -> Pose {
    Pose::from_parts(Vector3::zeros().into(), rotation)
}

/// The reference point at each of the sensor's own times and between them. Other sensors give what it does not.
pub(crate) fn pass_through(
    (index, sensor): (usize, &Sensor<'_>),
    frame: &Frame,
    vehicle: &Vehicle,
    max_hz: f64,
    findings: &mut Findings,
) -> Vec<State> {
    let (mut places, mut depths) = (Vec::<(f64, Vector2<f64>, f64)>::new(), Vec::new());
    for fix in &sensor.readings.fixes {
        if is_null(fix) {
            findings.reject(index, fix.time_s, "position", Reason::Zero);
            continue;
        }
        let sigma_m =
            fix.sigma_m.filter(|&sigma| sigma > 0.0).or(sensor.model.sigma_m).unwrap_or(SIGMA_M).clamp(1e-4, 1e4);
        places.push((fix.time_s, frame.north_east(fix.place), sigma_m));
        depths
            .extend(depth_of(fix).map(|depth_m| Sample::new(fix.time_s, depth_m - vehicle.tide.height_m(fix.time_s))));
    }
    let attitude = vehicle.attitude(&Corrections::default());
    // The vehicle's attitudes have reported on this sensor already.
    let compass = Compass::new(sensor, frame.origin(), &mut Findings::default());
    let turns = sensor.readings.attitudes.iter().filter_map(|reading| {
        let [roll, pitch, heading] = compass.angles(reading);
        let others = attitude.at(reading.time_s).angles;
        let rotation = rotation_from_angles(roll.unwrap_or(others[0]), pitch.unwrap_or(others[1]), heading?);
        Some((reading.time_s, only_turned(rotation)))
    });
    let turns: PoseTrack = turns.collect();

    let heading_sigma = match vehicle.has_heading() {
        true => sensor.model.heading_accuracy_deg.unwrap_or(HEADING_SIGMA_DEG).to_radians(),
        false => NO_HEADING_SIGMA_RAD,
    };
    let depth_sigma =
        if depths.is_empty() && vehicle.depths.first.is_none() { NO_DEPTH_SIGMA_M } else { DEPTH_SIGMA_M };
    let logged_s: Vec<f64> = places.iter().map(|place| place.0).collect();
    let (gap_s, silence_s) = (gap_threshold_s(&logged_s), max_interval_s(&logged_s));
    let state = |time_s: f64| {
        let (a, b, fraction) = bracket(&places, time_s, |place| place.0).filter(|(a, b, _)| b.0 - a.0 <= silence_s)?;
        // The variance of an integrated random walk that is pinned at both ends.
        let bridge_m2 = GAP_ACCELERATION_PSD * (b.0 - a.0).powi(3) * (fraction * (1.0 - fraction)).powi(2) / 3.0;
        let sigma_m = a.2.max(b.2).hypot(if b.0 - a.0 > gap_s { bridge_m2.sqrt() } else { 0.0 });
        let place = a.1.lerp(&b.1, fraction);
        let [roll, pitch, heading] = attitude.at(time_s).angles;
        let rotation =
            turns.at(time_s).map_or_else(|| rotation_from_angles(roll, pitch, heading), |turn| turn.rotation);
        let rotation = rotation_from_angles(0.0, 0.0, frame.true_north(place)) * rotation;
        let arm = rotation * sensor.arm_m();
        let depth_m = match depths.is_empty() {
            true => series::hold(&vehicle.depths.samples, time_s),
            false => series::hold(&depths, time_s) - arm.z,
        };
        let variances = Vector4::new(sigma_m, sigma_m, depth_sigma, heading_sigma).map(|sigma| sigma * sigma);
        let pose = Pose::from_parts((place - arm.xy()).push(depth_m).into(), rotation);
        Some(State::new(time_s, pose, Vector3::zeros(), Matrix4::from_diagonal(&variances)))
    };
    let stamps = places.iter().map(|place| place.0).chain(turns.samples().iter().map(|turn| turn.0));
    let mut states: Vec<State> = times_s(stamps.collect(), max_hz).into_iter().filter_map(state).collect();
    for node in 0..states.len() {
        let is_joined = |other: &&State| (other.time_s - states[node].time_s).abs() <= MIN_SILENCE_S;
        let [a, b] =
            [node.wrapping_sub(1), node + 1].map(|other| *states.get(other).filter(is_joined).unwrap_or(&states[node]));
        let moved = b.local_from_vehicle.translation.vector - a.local_from_vehicle.translation.vector;
        let mps = moved / (b.time_s - a.time_s).max(1e-9);
        states[node].velocity_mps = states[node].local_from_vehicle.rotation.inverse() * mps;
    }
    states
}

/// The stamps, thinned to `max_hz` and filled in to 5 Hz.
fn times_s(mut stamps: Vec<f64>, max_hz: f64) -> Vec<f64> {
    stamps.sort_by(f64::total_cmp);
    let last = stamps.last().copied();
    stamps.dedup_by(|next, kept| *next - *kept < 0.9 / max_hz && (Some(*next) != last || next == kept));
    let fill = |pair: &[f64]| {
        let (from, span) = (pair[0], pair[1] - pair[0]);
        let steps = if span > bounded(span) { 1.0 } else { (span * 5.0 - 1e-3).ceil().max(1.0) };
        (0..steps as usize).map(move |step| from + span * step as f64 / steps)
    };
    stamps.windows(2).flat_map(fill).chain(last).collect()
}

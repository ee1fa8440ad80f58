//! Guesses how a DVL is turned, from how its dead reckoning lies against the fixes.
//!
//! Self-calibration corrects a mount's yaw. It cannot find one that is upside down, as many are.

use std::ops::Sub;

use divemap_core::geodesy::LocalFrame;
use divemap_core::measurement::{Attitude, Place, Readings};
use divemap_core::pose::{Mount, bracket, rotation_from_angles};
use divemap_core::statistics::median;
use nalgebra::{Complex, ComplexField, Vector3};

/// North as the real part and east as the imaginary, so that a product is a rotation.
type NorthEast = Complex<f64>;

/// A leg between two fixes is long enough to outweigh their noise, and short enough to be little bent by drift.
const LEG_S: std::ops::Range<f64> = 15.0..130.0;
const MIN_LEG_M: f64 = 3.0;
const MIN_LEGS: usize = 8;
/// A fit counts if its median residual is under this fraction of a leg's length.
const MAX_RESIDUAL: f64 = 0.35;
/// The DVL is inverted if that leaves under the first ratio of the upright residual, or the second if depth agrees.
const INVERTED_RATIOS: [f64; 2] = [0.8, 1.25];
/// A yaw this near a multiple of 45° is taken to be that multiple.
const SNAP_DEG: f64 = 12.0;

/// The roll, pitch and yaw of a DVL that is turned.
#[derive(Debug, PartialEq)]
pub struct Guess {
    /// The best fit.
    pub rpy_deg: [f64; 3],
    /// If that is upright, an inverted mount that fits too.
    pub inverted_rpy_deg: Option<[f64; 3]>,
}

/// `None` unless the fixes show the DVL to be turned. `depths` are a depth sensor's readings, or the fixes again.
pub fn guess(velocities: &Readings, attitudes: &Readings, fixes: &Readings, depths: &Readings) -> Option<Guess> {
    let (fixes, depths) = (horizontal_fixes(fixes), depth_series(depths));
    let hypothesis = |roll_deg| {
        let level = dead_reckon(velocities, attitudes, Mount::new([0.0; 3], [roll_deg, 0.0, 0.0]), false);
        let (yaw_deg, residual) = fit(&level, &fixes)?;
        let tilted = dead_reckon(velocities, attitudes, Mount::new([0.0; 3], [roll_deg, 0.0, yaw_deg]), true);
        Some(([roll_deg, 0.0, rounded(yaw_deg)], residual, depth_residual_m(&tilted, &depths)))
    };
    let (upright_deg, upright, upright_m) = hypothesis(0.0)?;
    let (inverted_deg, inverted, inverted_m) = hypothesis(180.0)?;
    // A vehicle that only moves ahead fits both ways on the level. Its depth may tell; else it is taken as upright.
    let depth_tells =
        inverted_m.zip(upright_m).is_some_and(|(inverted_m, upright_m)| inverted_m < 0.5 * upright_m - 0.1);
    let inverted_rpy_deg = (inverted < MAX_RESIDUAL).then_some(inverted_deg);
    if inverted < INVERTED_RATIOS[0] * upright || (inverted < INVERTED_RATIOS[1] * upright && depth_tells) {
        return Some(Guess { rpy_deg: inverted_rpy_deg?, inverted_rpy_deg: None });
    }
    (upright < MAX_RESIDUAL && upright_deg[2] != 0.0).then_some(Guess { rpy_deg: upright_deg, inverted_rpy_deg })
}

/// To a multiple of 45° if one is near, else to a whole degree; never to minus zero.
fn rounded(yaw_deg: f64) -> f64 {
    let usual_deg = (yaw_deg / 45.0).round() * 45.0;
    0.0 + if (yaw_deg - usual_deg).abs() < SNAP_DEG { usual_deg } else { yaw_deg.round() }
}

fn horizontal_fixes(readings: &Readings) -> Vec<(f64, NorthEast)> {
    // The middle fix, since the first is often a wrong one.
    let frame = match readings.fixes.get(readings.fixes.len() / 2).map(|fix| fix.place) {
        Some(Place::Geodetic(origin)) => Some(LocalFrame::new(origin)),
        _ => None,
    };
    let horizontal = |place| match (place, &frame) {
        (Place::Local { north_m, east_m }, _) => Some(NorthEast::new(north_m, east_m)),
        (Place::Geodetic(place), frame) => {
            frame.as_ref().map(|frame| frame.north_east(place)).map(|at| NorthEast::new(at.x, at.y))
        }
    };
    let thinned = readings.fixes.iter().step_by(readings.fixes.len() / 5000 + 1);
    thinned.filter_map(|fix| Some((fix.time_s, horizontal(fix.place)?))).collect()
}

/// A decibar is near enough to a metre here.
fn depth_series(readings: &Readings) -> Vec<(f64, f64)> {
    let gauged = readings.depths_m.iter().chain(&readings.pressures_dbar).map(|depth| (depth.time_s, depth.value));
    gauged.chain(readings.fixes.iter().filter_map(|fix| Some((fix.time_s, fix.depth_m?)))).collect()
}

/// The track by DVL and compass alone, in north, east and down. Unless `tilted`, the vehicle is taken as level.
fn dead_reckon(dvl: &Readings, compass: &Readings, mount: Mount, tilted: bool) -> Vec<(f64, Vector3<f64>)> {
    let tilt = |angle: Option<f64>| angle.filter(|_| tilted).unwrap_or(0.0);
    let turn = |a: &Attitude| Some((a.time_s, rotation_from_angles(tilt(a.roll), tilt(a.pitch), a.heading?)));
    let turns: Vec<_> = compass.attitudes.iter().filter_map(turn).collect();
    let vehicle_from_sensor = mount.vehicle_from_sensor().rotation;
    let mut track: Vec<(f64, Vector3<f64>)> = Vec::new();
    for velocity in dvl.velocities.iter().filter(|velocity| velocity.valid) {
        let Some(((_, local_from_vehicle), ..)) = bracket(&turns, velocity.time_s, |sample| sample.0) else { continue };
        let over_ground = local_from_vehicle * vehicle_from_sensor * velocity.velocity_mps;
        let (last_s, last) = track.last().copied().unwrap_or((velocity.time_s, Vector3::zeros()));
        track.push((velocity.time_s, last + over_ground * (velocity.time_s - last_s)));
    }
    track
}

/// Over each leg, the change in some measured value and the track's step.
fn legs<T: Copy + Sub<Output = T>>(track: &[(f64, Vector3<f64>)], measured: &[(f64, T)]) -> Vec<(T, Vector3<f64>)> {
    let at = |time_s: f64| bracket(track, time_s, |sample| sample.0).map(|(a, b, fraction)| a.1.lerp(&b.1, fraction));
    let leg = |&(from_s, from): &(f64, T)| {
        let next = measured.get(measured.partition_point(|sample| sample.0 < from_s + LEG_S.start));
        let &(to_s, to) = next.filter(|(to_s, _)| LEG_S.contains(&(to_s - from_s)))?;
        Some((to - from, at(to_s)? - at(from_s)?))
    };
    measured.iter().filter_map(leg).collect()
}

/// The median, if there are enough legs to trust it.
fn typical(values: Vec<f64>) -> Option<f64> {
    if values.len() >= MIN_LEGS { median(values) } else { None }
}

fn depth_residual_m(track: &[(f64, Vector3<f64>)], depths: &[(f64, f64)]) -> Option<f64> {
    typical(legs(track, depths).iter().map(|(deeper_m, step)| (deeper_m - step.z).abs()).collect())
}

/// The circular mean, in degrees, of the turns from the track's legs to the fixes', and the median relative residual.
fn fit(track: &[(f64, Vector3<f64>)], fixes: &[(f64, NorthEast)]) -> Option<(f64, f64)> {
    let horizontal = legs(track, fixes).into_iter().map(|(fixed, step)| (fixed, NorthEast::new(step.x, step.y)));
    let long = horizontal.filter(|(fixed, reckoned)| fixed.modulus().min(reckoned.modulus()) > MIN_LEG_M);
    let ratios: Vec<_> = long.map(|(fixed, reckoned)| fixed / reckoned).collect();
    let sum: NorthEast = ratios.iter().map(|ratio| ratio / ratio.modulus()).sum();
    let residual = typical(ratios.iter().map(|ratio| (ratio - sum / sum.modulus()).modulus()).collect())?;
    Some((sum.argument().to_degrees(), residual))
}

#[cfg(test)]
mod tests {
    use divemap_core::measurement::{Fix, Velocity};

    use super::*;

    #[test]
    fn a_turned_and_an_inverted_dvl_are_found_and_a_straight_one_is_left_alone() {
        for (rpy_deg, is_turned) in [([0.0, 0.0, 45.0], true), ([180.0, 0.0, 135.0], true), ([0.0; 3], false)] {
            let sensor_from_vehicle = Mount::new([0.0; 3], rpy_deg).vehicle_from_sensor().rotation.inverse();
            let mut log = Readings::default();
            for t in (0..300).map(f64::from) {
                // The bow stays north while the vehicle goes round a circle, so a mirrored track cannot fit.
                let (sin, cos) = (t / 50.0).sin_cos();
                let mut attitude = Attitude::new(t);
                attitude.heading = Some(0.0);
                log.attitudes.push(attitude);
                log.velocities.push(Velocity::new(t, sensor_from_vehicle * Vector3::new(cos, sin, 0.0)));
                log.fixes.push(Fix::new(t, Place::Local { north_m: 50.0 * sin, east_m: -50.0 * cos }));
            }
            assert_eq!(guess(&log, &log, &log, &log), is_turned.then_some(Guess { rpy_deg, inverted_rpy_deg: None }));
        }
    }
}

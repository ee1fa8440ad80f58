//! Guesses how a DVL is turned, from how its dead reckoning lies against the fixes.
//!
//! Navigation corrects a mount by some degrees. It cannot find one that is off by 45° or upside down, as many are.

use std::ops::Sub;

use divemap_core::geodesy::LocalFrame;
use divemap_core::measurement::{Attitude, Kind, Place, Readings};
use divemap_core::pose::{Mount, bracket, rotation_from_angles};
use divemap_core::statistics::median;
use divemap_ingest::folder::Candidate;
use nalgebra::{Complex, ComplexField, Vector3};

/// North as the real part and east as the imaginary, so that a product is a turn.
type Level = Complex<f64>;

/// A leg between two fixes is long enough to outweigh their noise, and short enough to be little bent by drift.
const LEG_S: std::ops::Range<f64> = 15.0..130.0;
const LEAST_LEG_M: f64 = 3.0;
const LEAST_LEGS: usize = 8;
/// A fit counts if it misses the typical leg by less than this share of its length.
const MOST_MISS: f64 = 0.35;
const LEAST_YAW_DEG: f64 = 12.0;

/// Adds a mount to the DVL if the fixes show it to be turned.
pub(super) fn guess(candidates: &mut [Candidate]) -> Option<()> {
    let find = |kind| candidates.iter().position(|c| c.is_used() && !c.on_ship && c.kind == kind);
    let or_pose = |kind| find(kind).or(find(Kind::Pose));
    let (dvl, compass, fixer) = (find(Kind::Velocity)?, or_pose(Kind::Attitude)?, or_pose(Kind::Position)?);
    let [velocities, attitudes, fixes] = [dvl, compass, fixer].map(|index| candidates[index].readings());
    let (velocities, attitudes, fixes) = (velocities?, attitudes?, fixes?);
    let depths =
        depths(&find(Kind::Depth).and_then(|index| candidates[index].readings()).unwrap_or_else(|| fixes.clone()));
    let fixes = level_fixes(&fixes);
    let [upright, inverted] = [0.0, 180.0].map(|roll_deg| {
        let level = reckon(&velocities, &attitudes, Mount::new([0.0; 3], [roll_deg, 0.0, 0.0]), false);
        let (yaw_deg, miss) = fit(&level, &fixes)?;
        let tilted = reckon(&velocities, &attitudes, Mount::new([0.0; 3], [roll_deg, 0.0, yaw_deg]), true);
        Some((yaw_deg, miss, depth_miss_m(&tilted, &depths)))
    });
    let (upright, inverted) = (upright?, inverted?);
    // A vehicle that only moves ahead fits both ways on the level. Its depth may tell; else it is taken as upright.
    let depth_tells =
        inverted.2.zip(upright.2).is_some_and(|(inverted_m, upright_m)| inverted_m < 0.5 * upright_m - 0.1);
    let is_inverted = inverted.1 < 0.8 * upright.1 || (inverted.1 < 1.25 * upright.1 && depth_tells);
    let (yaw_deg, miss, _) = if is_inverted { inverted } else { upright };
    let yaw_deg = rounded(yaw_deg);
    if miss < MOST_MISS && (is_inverted || yaw_deg != 0.0) {
        let angles = [if is_inverted { 180.0 } else { 0.0 }, 0.0, yaw_deg];
        let mount =
            [("xyz_m", [0.0; 3]), ("rpy_deg", angles)].map(|(key, values)| (key.to_owned(), values.to_vec().into()));
        let mut reason = "turned so, its track follows the fixes; the yaw could also be the compass's".to_owned();
        if !is_inverted && inverted.1 < MOST_MISS {
            reason += &format!(". If its z axis points up, use rpy_deg = {:?}", [180.0, 0.0, rounded(inverted.0)]);
        }
        candidates[dvl].guess("mount", toml::Table::from_iter(mount), &reason);
    }
    Some(())
}

/// To a multiple of 45° if one is near, else to a whole degree; never to minus zero.
fn rounded(yaw_deg: f64) -> f64 {
    let usual_deg = (yaw_deg / 45.0).round() * 45.0;
    0.0 + if (yaw_deg - usual_deg).abs() < LEAST_YAW_DEG { usual_deg } else { yaw_deg.round() }
}

fn level_fixes(readings: &Readings) -> Vec<(f64, Level)> {
    // The middle fix, since the first is often a wrong one.
    let frame = match readings.fixes.get(readings.fixes.len() / 2).map(|fix| fix.place) {
        Some(Place::Geodetic(origin)) => Some(LocalFrame::new(origin)),
        _ => None,
    };
    let level = |place| match (place, &frame) {
        (Place::Local { north_m, east_m }, _) => Some(Level::new(north_m, east_m)),
        (Place::Geodetic(place), frame) => {
            frame.as_ref().map(|frame| frame.north_east(place)).map(|at| Level::new(at.x, at.y))
        }
    };
    let thinned = readings.fixes.iter().step_by(readings.fixes.len() / 5000 + 1);
    thinned.filter_map(|fix| Some((fix.time_s, level(fix.place)?))).collect()
}

/// A decibar is near enough to a metre here.
fn depths(readings: &Readings) -> Vec<(f64, f64)> {
    let gauged = readings.depths_m.iter().chain(&readings.pressures_dbar).map(|depth| (depth.time_s, depth.value));
    gauged.chain(readings.fixes.iter().filter_map(|fix| Some((fix.time_s, fix.depth_m?)))).collect()
}

/// The track by DVL and compass alone, in north, east and down. Unless `tilted`, the vehicle is taken as level.
fn reckon(dvl: &Readings, compass: &Readings, mount: Mount, tilted: bool) -> Vec<(f64, Vector3<f64>)> {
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
    let at = |time_s: f64| bracket(track, time_s, |sample| sample.0).map(|(a, b, share)| a.1.lerp(&b.1, share));
    let leg = |&(from_s, from): &(f64, T)| {
        let next = measured.get(measured.partition_point(|sample| sample.0 < from_s + LEG_S.start));
        let &(to_s, to) = next.filter(|(to_s, _)| LEG_S.contains(&(to_s - from_s)))?;
        Some((to - from, at(to_s)? - at(from_s)?))
    };
    measured.iter().filter_map(leg).collect()
}

/// The median, if there are enough legs to trust it.
fn typical(values: Vec<f64>) -> Option<f64> {
    if values.len() >= LEAST_LEGS { median(values) } else { None }
}

fn depth_miss_m(track: &[(f64, Vector3<f64>)], depths: &[(f64, f64)]) -> Option<f64> {
    typical(legs(track, depths).iter().map(|(deeper_m, step)| (deeper_m - step.z).abs()).collect())
}

/// The turn in degrees that lays the track's legs on those of the fixes, and the median share by which they then miss.
fn fit(track: &[(f64, Vector3<f64>)], fixes: &[(f64, Level)]) -> Option<(f64, f64)> {
    let level = legs(track, fixes).into_iter().map(|(fixed, step)| (fixed, Level::new(step.x, step.y)));
    let long = level.filter(|(fixed, reckoned)| fixed.modulus().min(reckoned.modulus()) > LEAST_LEG_M);
    let ratios: Vec<_> = long.map(|(fixed, reckoned)| fixed / reckoned).collect();
    let sum: Level = ratios.iter().map(|ratio| ratio / ratio.modulus()).sum();
    let miss = typical(ratios.iter().map(|ratio| (ratio - sum / sum.modulus()).modulus()).collect())?;
    Some((sum.argument().to_degrees(), miss))
}

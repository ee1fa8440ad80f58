//! The seabed that an altimeter sounded along the vehicle's way, beside the points that the frames measure there.

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Point3, Vector3};

use super::state::{Scene, State};
use super::surface::HeightSample;

/// The line under the vehicle is interpolated between frames up to this many altitudes apart, in steps of the second.
const MAX_SOUNDING_GAP: f64 = 2.0;
const SOUNDING_STEP: f64 = 1.0 / 16.0;
/// A point within this many altitudes of that line has a sounding.
const MAX_DISTANCE: f64 = 0.75;
/// Gentle ground rises no more than this many altitudes over its sounding.
const MAX_HEIGHT: f64 = 0.4;
/// If more than this share of it does, the fault is the altimeter's, and is left for the cross-checks to find.
const MAX_REJECTED_SHARE: f64 = 0.9;

/// A place on the line under the vehicle.
#[derive(Clone, Copy)]
pub(super) struct Sounding {
    /// The last frame before it.
    pub(super) frame: usize,
    pub(super) seabed: Vector3<f64>,
    pub(super) altitude_m: f64,
}

/// For each point, the nearest sounding if that is near. A tilted camera sees that ground earlier.
pub(super) fn soundings_at(scene: &Scene, state: &State, points: &[Point3<f64>]) -> Vec<Option<Sounding>> {
    let under = |frame: usize| {
        let prior = scene.prior(state, frame).filter(|prior| prior.is_levelled() && prior.pixel_m.is_none())?;
        let (place, altitude_m) = (scene.view(state, frame)?.centre().xy().coords, prior.altitude_m?);
        Some(Sounding { frame, seabed: place.push(prior.map_from_optical.translation.z - altitude_m), altitude_m })
    };
    let under: Vec<_> = scene.frames_of(0).filter_map(under).collect();
    let mut line = Vec::new();
    for (index, &here) in under.iter().enumerate() {
        let next = under.get(index + 1).unwrap_or(&here).seabed;
        let gap = (next - here.seabed).xy().norm() / here.altitude_m;
        let steps = if gap < MAX_SOUNDING_GAP { (gap / SOUNDING_STEP) as usize + 1 } else { 1 };
        let between = |step| Sounding { seabed: here.seabed.lerp(&next, step as f64 / steps as f64), ..here };
        line.extend((0..steps).map(between));
    }
    let places: Vec<[f64; 2]> = line.iter().map(|sounding| sounding.seabed.xy().into()).collect();
    let Some(tree) = ImmutableKdTree::<f64, 2>::new_from_slice(&places).ok().filter(|_| !line.is_empty()) else {
        return vec![None; points.len()];
    };
    let nearest = |point: &Point3<f64>| {
        let found = tree.query(&[point.x, point.y]).nearest_one::<SquaredEuclidean<f64>>().execute();
        Some(line[found.item as usize]).filter(|own| found.distance < (MAX_DISTANCE * own.altitude_m).powi(2))
    };
    points.iter().map(nearest).collect()
}

/// Drops the samples of gentle ground that stand in water which the vehicle passed through. They come from false
/// matches, or from a short run of frames whose baseline, and so its scale, heave has spoilt.
pub(super) fn drop_in_water(scene: &Scene, state: &State, samples: &mut Vec<HeightSample>) {
    let soundings = soundings_at(scene, state, &Vec::from_iter(samples.iter().map(|sample| sample.point)));
    let is_high = |(sample, sounding): (&HeightSample, &Option<Sounding>)| {
        sounding.is_some_and(|own| sample.point.z - own.seabed.z > MAX_HEIGHT * own.altitude_m)
    };
    let is_high: Vec<_> = samples.iter().zip(&soundings).map(is_high).collect();
    let high = is_high.iter().filter(|&&is_high| is_high).count();
    if (high as f64) < MAX_REJECTED_SHARE * soundings.iter().flatten().count() as f64 {
        let mut is_high = is_high.into_iter();
        samples.retain(|_| is_high.next() == Some(false));
    }
}

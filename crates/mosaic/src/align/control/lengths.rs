//! Known lengths that the frames carry with them: the baseline of two cameras, and the spacing of two lasers.

use std::collections::BTreeMap;

use nalgebra::{Vector2, Vector3};

use super::input::Control;
use super::similarity::{Datum, Measured};
use crate::align::robust::median;
use crate::align::solver::Solution;
use crate::align::tracks::Observation;

/// Such a length is known to this fraction.
const SIGMA_FRACTION: f64 = 0.01;
/// A dot has the median depth of so many tie points, the nearest within this fraction of the frame's diagonal.
const NEAR_POINTS: usize = 5;
const MAX_DISTANCE: f64 = 0.1;
/// So many frames must give a length, and their median deviation be under this fraction of it.
const MIN_FRAMES: usize = 2;
const MAX_SCATTER: f64 = 0.1;

/// One datum of each kind for each component that has it, with that component.
pub(super) fn data(control: &Control, solution: &Solution) -> Vec<(usize, Datum)> {
    let Solution { scene, state, .. } = solution;
    let baselines = control.baselines.iter().filter_map(|&(frames, metres)| {
        let [a, b] = [state.frames[frames[0]]?, state.frames[frames[1]]?];
        let solved = (a.plane_from_optical.translation.vector - b.plane_from_optical.translation.vector).norm();
        // Navigation has used the cameras' mounts already.
        (a.component == b.component && !scene.is_navigated(a.component)).then_some((a.component, [solved, metres]))
    });
    [Vec::from_iter(baselines), laser_spacings(control, solution)].into_iter().flat_map(medians).collect()
}

/// From each measurement's component, its length there, and its true one.
fn medians(lengths: Vec<(usize, [f64; 2])>) -> impl Iterator<Item = (usize, Datum)> {
    let mut by_component: BTreeMap<usize, Vec<[f64; 2]>> = BTreeMap::new();
    lengths.into_iter().for_each(|(component, [solved, metres])| {
        by_component.entry(component).or_default().push([solved / metres, metres])
    });
    by_component.into_iter().filter_map(|(component, own)| {
        let (ratio, metres) = (median(own.iter().map(|row| row[0]))?, median(own.iter().map(|row| row[1]))?);
        let scatter = median(own.iter().map(|row| (row[0] / ratio - 1.0).abs()))?;
        let datum = Datum {
            item: None,
            measured: Measured::Length(ratio * metres, metres),
            stated_sigma_m: Some(SIGMA_FRACTION * metres),
        };
        (own.len() >= MIN_FRAMES && scatter < MAX_SCATTER).then_some((component, datum))
    })
}

/// The beams are taken to run along the optical axis, so their spacing is that of the dots across it.
fn laser_spacings(
    control: &Control,
    Solution { scene, state, tracks, cameras, .. }: &Solution,
) -> Vec<(usize, [f64; 2])> {
    let mut seen = BTreeMap::from_iter(control.lasers.iter().map(|own| (own.0, Vec::<(_, &[Observation])>::new())));
    for track in tracks.iter().take_while(|_| !control.lasers.is_empty()) {
        track
            .iter()
            .for_each(|own| seen.get_mut(&own.frame()).into_iter().for_each(|list| list.push((own.pixel(), track))));
    }
    let spacing = |&(frame, dots, metres): &(usize, [Vector2<f64>; 2], f64)| {
        let view = scene.view(state, frame)?;
        let in_camera = |dot: Vector2<f64>| -> Option<Vector3<f64>> {
            let mut near = Vec::from_iter(seen[&frame].iter().map(|(pixel, track)| ((pixel - dot).norm(), *track)));
            near.retain(|own| own.0 < MAX_DISTANCE * view.optics.size().norm());
            near.sort_by(|a, b| a.0.total_cmp(&b.0));
            let points = near.get(..NEAR_POINTS)?.iter().filter_map(|own| cameras.triangulate(own.1));
            Some(
                view.optics.camera.ray(dot)?.push(1.0)
                    * median(points.map(|point| view.plane_from_optical.inverse_transform_point(&point).z))?,
            )
        };
        Some((state.frames[frame]?.component, [(in_camera(dots[0])? - in_camera(dots[1])?).xy().norm(), metres]))
    };
    control.lasers.iter().filter_map(spacing).collect()
}

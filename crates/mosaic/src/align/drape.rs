//! Lays the aligned frames of one mosaic on their surface.

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Isometry2, Matrix2, Point3, Vector2};
use rayon::prelude::*;

use super::bundle::point::{Projected, Witnesses};
use super::layout::{MosaicGeometry, Placed};
use super::stats::{median, weight};
use super::surface::{Sample, Surface};
use super::tracks::{Sighting, Tracks};
use super::view::View;
use super::warp::{Pull, Warp};

/// The surface has about this many cells along a frame's diagonal.
const CELLS_PER_SPAN: f64 = 100.0;

/// A track whose sightings agree on a point.
pub(super) struct Landmark<'a> {
    pub(super) track: &'a [Sighting],
    pub(super) sample: Sample,
}

pub(super) fn landmarks<'a>(witnesses: &Witnesses, tracks: &'a Tracks) -> Vec<Landmark<'a>> {
    let landmark = |index: usize| {
        let track = tracks.get(index);
        let point = witnesses.triangulate(track)?;
        let agreeing = track.iter().filter(|sighting| witnesses.misfit(sighting, point) < 9.0).count();
        let sigma = witnesses.normal_equations(track, point, true).0.try_inverse()?.m33.sqrt() as f32;
        (agreeing >= 2 && sigma.is_finite()).then_some(Landmark { track, sample: Sample { point, sigma } })
    };
    (0..tracks.len()).into_par_iter().filter_map(landmark).collect()
}

/// The side of the cells of the surface under these views.
pub(super) fn cell(views: &[View]) -> f64 {
    let spans = || views.iter().map(View::span);
    (median(spans()).unwrap_or(1.0) / CELLS_PER_SPAN).max(spans().fold(0.0, f64::max) / 2000.0)
}

/// The landmarks that do not stand alone above or below their neighbours, as a false match along its epipolar line does.
pub(super) fn supported(landmarks: &[&Landmark<'_>]) -> Vec<Sample> {
    const NEIGHBOURS: std::num::NonZero<usize> = std::num::NonZero::new(9).unwrap();
    let places: Vec<[f64; 2]> = landmarks.iter().map(|landmark| landmark.sample.point.coords.xy().into()).collect();
    let Ok(tree) = ImmutableKdTree::<f64, 2>::new_from_slice(&places) else { return Vec::new() };
    let is_supported = |own: &usize| {
        let Sample { point, sigma } = landmarks[*own].sample;
        let near = tree.query(&places[*own]).nearest_n::<SquaredEuclidean<f64>>(NEIGHBOURS).execute();
        let level_with = near.iter().filter(|near| {
            let other = landmarks[near.item as usize].sample;
            (other.point.z - point.z).abs() < 0.7 * near.distance.sqrt() + 2.0 * f64::from(sigma.hypot(other.sigma))
        });
        level_with.count() >= if landmarks[*own].track.len() > 2 { 3 } else { 5 }
    };
    (0..landmarks.len()).into_par_iter().filter(is_supported).map(|index| landmarks[index].sample).collect()
}

/// A faint sample of the ground under each view, for where there is nothing better.
pub(super) fn expected_ground(views: &[View]) -> impl Iterator<Item = Sample> {
    views.iter().filter_map(|view| {
        Some(Sample { point: view.on_ground(view.optics.at(0.5, 0.5))?, sigma: 0.1 * view.altitude() as f32 })
    })
}

pub(super) fn lay(frames: Vec<usize>, views: &[View], surface: Surface) -> MosaicGeometry {
    let placed = views.par_iter().map(|view| Placed::new(*view, &surface)).collect();
    MosaicGeometry { frames, placed, surface, bend: None, has_heights: false, plane_from_solved: Isometry2::identity() }
}

/// Warps each frame toward where the other frames put its landmarks, if that also helps landmarks held back from it.
pub(super) fn warp(layout: &mut MosaicGeometry, witnesses: &Witnesses, landmarks: &[&Landmark<'_>]) {
    let (mut fitted, mut held_back) = (Vec::new(), Vec::new());
    for (index, landmark) in landmarks.iter().step_by(landmarks.len() / (200 * layout.frames.len()) + 1).enumerate() {
        if index % 5 == 0 { &mut held_back } else { &mut fitted }.push(*landmark);
    }
    let all_pulls = |layout: &MosaicGeometry, landmarks: &[&Landmark<'_>]| -> Vec<(usize, Pull)> {
        landmarks.par_iter().flat_map_iter(|landmark| pulls(layout, witnesses, landmark).unwrap_or_default()).collect()
    };
    let error = |layout: &MosaicGeometry| {
        let left = |(index, pull): (usize, Pull)| (pull.shift - layout.placed[index].warp.shift(pull.place)).norm();
        median(all_pulls(layout, &held_back).into_iter().map(left))
    };
    let mut before = error(layout);
    for _ in 0..4 {
        let mut by_frame: Vec<Vec<Pull>> = layout.frames.iter().map(|_| Vec::new()).collect();
        all_pulls(layout, &fitted).into_iter().for_each(|(index, pull)| by_frame[index].push(pull));
        let refit = |(placed, pulls): (&mut Placed, Vec<Pull>)| std::mem::replace(&mut placed.warp, Warp::fit(&pulls));
        let earlier: Vec<Warp> = layout.placed.par_iter_mut().zip(by_frame).map(refit).collect();
        let after = error(layout);
        if after.zip(before).is_none_or(|(after, before)| after > 0.95 * before) {
            return layout.placed.iter_mut().zip(earlier).for_each(|(placed, warp)| placed.warp = warp);
        }
        before = after;
    }
}

/// For each sighting, the shift that would put it on the point of the surface that suits all the sightings best.
fn pulls(layout: &MosaicGeometry, witnesses: &Witnesses, landmark: &Landmark<'_>) -> Option<Vec<(usize, Pull)>> {
    let place = landmark.sample.point.coords.xy();
    let point = Point3::from(place.push(layout.surface.height(place)?));
    let seen = |sighting: &Sighting| {
        let index = layout.frames.binary_search(&sighting.frame()).ok()?;
        let placed = &layout.placed[index];
        let projected =
            Projected::new(&placed.view, point).filter(|_| witnesses.misfit(sighting, landmark.sample.point) < 25.0)?;
        let (place, by_place) = (placed.place(projected.pixel), projected.by_point.fixed_columns::<2>(0).into_owned());
        Some((
            index,
            place,
            by_place,
            placed.warp.shift(place),
            sighting.pixel() - projected.pixel,
            witnesses.sigma_px(sighting),
        ))
    };
    let seen: Vec<_> = landmark.track.iter().filter_map(seen).collect();
    let normal: Matrix2<f64> = seen.iter().map(|seen| seen.2.tr_mul(&seen.2)).sum();
    let step = normal.try_inverse()? * seen.iter().map(|seen| seen.2.tr_mul(&(seen.4 - seen.3))).sum::<Vector2<f64>>();
    let pull =
        |(index, place, by_place, present, offset, sigma_px): (_, _, Matrix2<f64>, Vector2<f64>, Vector2<f64>, f64)| {
            let shift = offset - by_place * step;
            (index, Pull { place, shift, weight: weight((shift - present).norm_squared() / (2.0 * sigma_px).powi(2)) })
        };
    Some(seen.into_iter().map(pull).collect())
}

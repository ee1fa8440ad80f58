//! Pair selection by spatial proximity: predicts from the present poses which frames overlap.

use std::num::NonZero;

use divemap_features::Homography;
use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Matrix3, Point2, Point3};
use rayon::prelude::*;

use super::state::{Scene, State};
use super::view::View;

/// How many other visits of its ground a frame is linked to.
const MAX_VISITS: usize = 6;
/// The neighbours in space that are looked at.
const MAX_NEIGHBOURS: NonZero<usize> = NonZero::new(400).unwrap();
/// The fraction of a frame that it must shared with a later frame of its own visit, and with one of another visit.
const MIN_OVERLAP_AHEAD: f64 = 0.2;
const MIN_OVERLAP_REVISIT: f64 = 0.1;
/// With navigation's sigma under this, in diagonals, prediction finds every loop and needs no image retrieval.
const MAX_PREDICTIVE_SIGMA: f64 = 0.25;

/// The frames that one frame should be matched with.
#[derive(Clone, Default)]
pub(super) struct Partners {
    /// Later frames of its own visit: 2, 4, 8 and so on ahead, which give wide baselines in few pairs.
    pub(super) ahead: Vec<usize>,
    /// For each other visit, its nearest frame and that frame's neighbours, by overlap.
    pub(super) visits: Vec<Vec<usize>>,
}

pub(super) fn is_well_navigated(scene: &Scene, state: &State) -> bool {
    let max_sigma_m = |frame: usize| Some(MAX_PREDICTIVE_SIGMA * scene.view(state, frame)?.diagonal());
    (0..scene.len()).all(|frame| scene.prior(state, frame).zip(max_sigma_m(frame)).is_some_and(|(p, m)| p.sigma_m < m))
}

/// `margin` grows each frame by a fraction of its size, for the poses' uncertainty.
pub(super) fn partners(scene: &Scene, state: &State, margin: f64) -> Vec<Partners> {
    let placed = |frame: usize| {
        let view = scene.view(state, frame)?;
        let middle = view.ground_centre().or_else(|| view.ground_grid(3).next())?;
        // Rough ground looks alike only from nearby, and all frames of an orbit have one centre.
        let middle = if scene.is_rough { nalgebra::center(&middle, &view.centre()) } else { middle };
        // Components have coordinates of their own; a third axis keeps them apart.
        Some((frame, view, [middle.x, middle.y, state.frames[frame]?.component as f64 * 1e9]))
    };
    let placed: Vec<(usize, View, [f64; 3])> = (0..scene.len()).filter_map(placed).collect();
    let mut all = vec![Partners::default(); scene.len()];
    let centres: Vec<_> = placed.iter().map(|placed| placed.2).collect();
    let Ok(tree) = ImmutableKdTree::<f64, 3>::new_from_slice(&centres) else { return all };
    let of = |own: usize| {
        let (_, view, centre) = &placed[own];
        let radius = (1.0 + 2.0 * margin) * view.diagonal() / view.tilt_cosine().max(0.5);
        let near = tree.query(centre).nearest_n::<SquaredEuclidean<f64>>(MAX_NEIGHBOURS).within(radius * radius);
        let mut near: Vec<_> = near.execute().iter().map(|found| (found.item as usize, found.distance)).collect();
        near.sort_unstable_by_key(|near| near.0);
        let ground: Vec<_> = view.ground_grid(8).collect();
        let shared = |other: usize| overlap(&ground, &placed[other].1, margin);
        let same_component = |other: &usize| placed.get(*other).is_some_and(|other| other.2[2] == centre[2]);
        let strides = std::iter::successors(Some(2), |stride| Some(stride * 2)).map(|stride| own + stride);
        let ahead = strides.take_while(|other| same_component(other) && shared(*other) > MIN_OVERLAP_AHEAD).take(7);
        let by_overlap = |others: &mut dyn Iterator<Item = usize>| {
            let mut others: Vec<_> = others.map(|other| (shared(other), other)).collect();
            others.retain(|other| other.0 > MIN_OVERLAP_REVISIT);
            others.sort_by(|a, b| b.0.total_cmp(&a.0));
            others.into_iter().map(|other| other.1)
        };
        let with_neighbours = |nearest: usize| {
            let beside = [nearest.wrapping_sub(1), nearest + 1].into_iter().filter(|&other| other != own);
            let beside = by_overlap(&mut beside.filter(same_component));
            [nearest].into_iter().chain(beside).map(|other| placed[other].0).collect()
        };
        let visits = by_overlap(&mut closest_approaches(&near, own)).take(MAX_VISITS).map(with_neighbours).collect();
        Partners { ahead: ahead.map(|other| placed[other].0).collect(), visits }
    };
    for (partners, placed) in (0..placed.len()).into_par_iter().map(of).collect::<Vec<_>>().into_iter().zip(&placed) {
        all[placed.0] = partners;
    }
    all
}

/// The frames that are nearer than those just before and after them. `near` is in the order of the frames.
fn closest_approaches(near: &[(usize, f64)], own: usize) -> impl Iterator<Item = usize> {
    let nearer = |at: usize, other: usize| {
        near.get(other).is_some_and(|other| other.0.abs_diff(near[at].0) == 1 && other.1 < near[at].1)
    };
    (0..near.len())
        .filter(move |&at| near[at].0 != own && !nearer(at, at.wrapping_sub(1)) && !nearer(at, at + 1))
        .map(|at| near[at].0)
}

/// The fraction of these points of the ground that a view sees.
pub(super) fn overlap(ground: &[Point3<f64>], view: &View, margin: f64) -> f64 {
    let sees = |point: &&Point3<f64>| view.project(**point).is_some_and(|pixel| view.optics.contains(pixel, margin));
    ground.iter().filter(sees).count() as f64 / ground.len().max(1) as f64
}

/// The homography that the poses predict over the overlap.
pub(super) fn b_from_a(a: &View, b: &View) -> Option<Matrix3<f32>> {
    let in_b = |point| b.project(point).filter(|pixel| b.optics.contains(*pixel, 0.2));
    let pair = |point| Some((Point2::from(a.project(point)?), Point2::from(in_b(point)?)));
    Some(Homography::fit(&a.ground_grid(10).filter_map(pair).collect::<Vec<_>>())?.matrix().cast())
}

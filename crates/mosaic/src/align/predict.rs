//! Predicts from the present poses which frames overlap.

use std::num::NonZero;

use divemap_features::Homography;
use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Matrix3, Point2, Point3};
use rayon::prelude::*;

use super::state::{Scene, State};
use super::view::View;

/// How many other visits of its ground a frame is tied to.
const MOST_VISITS: usize = 6;
/// The neighbours in space that are looked at.
const MOST_NEAR: NonZero<usize> = NonZero::new(400).unwrap();

/// The frames that one frame should be tied to.
#[derive(Default)]
pub(super) struct Partners {
    /// Later frames of its own visit: 2, 4, 8 and so on ahead, which give wide baselines in few pairs.
    pub(super) ahead: Vec<usize>,
    /// For each other visit, its nearest frame and that frame's neighbours, by overlap.
    pub(super) visits: Vec<Vec<usize>>,
}

/// `margin` grows each frame by a share of its size, for the poses' uncertainty.
pub(super) fn partners(scene: &Scene, state: &State, margin: f64) -> Vec<Partners> {
    let placed = |frame: usize| {
        let view = scene.view(state, frame)?;
        let middle = view.on_ground(view.optics.at(0.5, 0.5)).or_else(|| view.lattice(3).next())?;
        // Groups have coordinates of their own; a third axis keeps them apart.
        Some((frame, view, [middle.x, middle.y, state.places[frame]?.group as f64 * 1e9]))
    };
    let placed: Vec<(usize, View, [f64; 3])> = (0..scene.len()).filter_map(placed).collect();
    let mut all: Vec<Partners> = (0..scene.len()).map(|_| Partners::default()).collect();
    let centres: Vec<_> = placed.iter().map(|placed| placed.2).collect();
    let Ok(tree) = ImmutableKdTree::<f64, 3>::new_from_slice(&centres) else { return all };
    let of = |own: usize| {
        let (_, view, centre) = &placed[own];
        let reach = (1.0 + 2.0 * margin) * view.span();
        let near = tree.query(centre).nearest_n::<SquaredEuclidean<f64>>(MOST_NEAR).within(reach * reach).execute();
        let mut near: Vec<(usize, f64)> = near.iter().map(|found| (found.item as usize, found.distance)).collect();
        near.sort_unstable_by_key(|near| near.0);
        let ground: Vec<_> = view.lattice(8).collect();
        let share = |other: usize| overlap(&ground, &placed[other].1, margin);
        let same_group = |other: &usize| placed[*other].2[2] == centre[2];
        let strides = std::iter::successors(Some(2), |stride| Some(stride * 2)).map(|stride| own + stride);
        let ahead =
            strides.take_while(|other| *other < placed.len() && same_group(other) && share(*other) > 0.2).take(7);
        let mut visits: Vec<_> = closest_approaches(&near, own).map(|nearest| (share(nearest), nearest)).collect();
        visits.retain(|visit| visit.0 > 0.1);
        visits.sort_by(|a, b| b.0.total_cmp(&a.0));
        let with_neighbours = |&(_, nearest): &(f64, usize)| {
            let beside = [nearest.wrapping_sub(1), nearest + 1]
                .into_iter()
                .filter(|&other| other < placed.len() && other != own);
            let mut beside: Vec<_> =
                beside.filter(same_group).map(|other| (share(other), other)).filter(|other| other.0 > 0.1).collect();
            beside.sort_by(|a, b| b.0.total_cmp(&a.0));
            [nearest].into_iter().chain(beside.into_iter().map(|other| other.1)).map(|other| placed[other].0).collect()
        };
        Partners {
            ahead: ahead.map(|other| placed[other].0).collect(),
            visits: visits.iter().take(MOST_VISITS).map(with_neighbours).collect(),
        }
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

/// The share of these points of the ground that a view sees.
pub(super) fn overlap(ground: &[Point3<f64>], view: &View, margin: f64) -> f64 {
    let seen =
        ground.iter().filter(|point| view.pixel(**point).is_some_and(|pixel| view.optics.contains(pixel, margin)));
    seen.count() as f64 / ground.len().max(1) as f64
}

/// The homography that the poses predict over the overlap.
pub(super) fn b_from_a(a: &View, b: &View) -> Option<Matrix3<f32>> {
    let pair = |point| {
        Some((
            Point2::from(a.pixel(point)?),
            Point2::from(b.pixel(point).filter(|pixel| b.optics.contains(*pixel, 0.2))?),
        ))
    };
    Some(Homography::fit(&a.lattice(10).filter_map(pair).collect::<Vec<_>>())?.matrix().cast())
}

//! Tests that reject a false pair: against navigation, by cycle consistency and by reprojection error.

use std::collections::BTreeSet;

use nalgebra::Vector2;

use super::bundle::CameraViews;
use super::link::{Link, TiePoint};
use super::robust::median;
use super::state::{Scene, State};
use super::tracks::Observation;

/// Navigation may put two frames apart by so many times the sum of their diagonals, plus so many of its sigmas.
const MAX_DISTANCE_DIAGONALS: f64 = 1.5;
const MAX_DISTANCE_SIGMAS: f64 = 5.0;
/// Frames this close in the sequence, with this many ties, are believed whatever navigation says.
const MAX_TRUSTED_STRIDE: usize = 3;
const MIN_TRUSTED_TIES: usize = 25;
/// The drift of initial poses along a path, in diagonals, as a polynomial in its count of links.
/// Errors of position add up linearly, and those of heading quadratically.
const MAX_DRIFT: [f64; 3] = [0.2, 0.03, 0.002];
/// The gate on a link's median reprojection error, and the error charged to a tie that cannot be triangulated.
const MAX_REPROJECTION_SIGMAS: f64 = 5.0;
const UNTRIANGULATED_SIGMAS: f64 = 1e3;
/// Where everything fits badly the sigmas are wide, so no link may miss by more than this many of its base sigmas.
const MAX_REPROJECTION_BASE_SIGMAS: f64 = 8.0;

pub(super) fn is_plausible(scene: &Scene, state: &State, neighbours: &[Vec<usize>], link: &Link) -> bool {
    agrees_with_navigation(scene, state, link)
        && (scene.is_rough || is_cycle_consistent(scene, state, neighbours, link))
}

/// Whether navigation allows the two frames to overlap. Repeated patterns, such as a dam's panels, match from afar.
fn agrees_with_navigation(scene: &Scene, state: &State, link: &Link) -> bool {
    let ends = [link.a, link.b].map(|frame| Some((scene.prior(state, frame)?, scene.view(state, frame)?)));
    let [Some((prior_a, a)), Some((prior_b, b))] = ends else { return true };
    let sigma_m = prior_a.sigma_m.hypot(prior_b.sigma_m);
    let gate_m = MAX_DISTANCE_DIAGONALS * (a.diagonal() + b.diagonal()) + MAX_DISTANCE_SIGMAS * sigma_m;
    let trusted = link.b - link.a <= MAX_TRUSTED_STRIDE && link.ties.len() >= MIN_TRUSTED_TIES;
    (a.centre() - b.centre()).xy().norm() < gate_m || trusted
}

/// Whether the poses could have drifted as far as the link says, over the shortest path between its frames.
fn is_cycle_consistent(scene: &Scene, state: &State, neighbours: &[Vec<usize>], link: &Link) -> bool {
    let drift = |hops: usize| MAX_DRIFT[0] + MAX_DRIFT[1] * hops as f64 + MAX_DRIFT[2] * (hops * hops) as f64;
    let Some((a, b)) = scene.view(state, link.a).zip(scene.view(state, link.b)) else { return true };
    let gap = |[in_a, in_b]: [Vector2<f64>; 2]| Some((a.on_ground(in_a)? - b.on_ground(in_b)?).xy().norm());
    let misclosure = median(link.ties.iter().take(9).filter_map(|tie| Some(gap(tie.pixels())? / a.diagonal())));
    let too_short = (0..200).take_while(|&hops| drift(hops) < misclosure.unwrap_or(0.0)).last().unwrap_or(0);
    !within_hops(neighbours, link.a, too_short).contains(&link.b)
}

/// The frames that at most `hops` links lead to, by breadth-first search.
pub(super) fn within_hops(neighbours: &[Vec<usize>], start: usize, hops: usize) -> BTreeSet<usize> {
    let (mut reached, mut frontier) = (BTreeSet::from([start]), vec![start]);
    for _ in 0..hops {
        frontier = frontier.iter().flat_map(|&frame| &neighbours[frame]).copied().collect();
        frontier.retain(|&frame| reached.insert(frame));
    }
    reached
}

/// Whether the median reprojection error of a link's ties, each triangulated by itself, is over the gate.
pub(super) fn fails_reprojection(cameras: &CameraViews, link: &Link) -> bool {
    let error_sigmas = |tie: &TiePoint| {
        let track = Observation::of_tie(link, tie);
        let Some(point) = cameras.triangulate(&track) else { return UNTRIANGULATED_SIGMAS };
        track.iter().map(|observation| cameras.mahalanobis_sq(observation, point)).sum::<f64>().sqrt()
    };
    let gate = MAX_REPROJECTION_SIGMAS.min(MAX_REPROJECTION_BASE_SIGMAS / cameras.noise_scale);
    median(link.ties.iter().take(15).map(error_sigmas)).is_none_or(|error| error > gate)
}

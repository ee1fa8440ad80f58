//! Tells a false pair from a true one, by navigation, by the cycle that it closes and by the aligned cameras.

use std::collections::BTreeSet;

use nalgebra::Vector2;

use super::bundle::point::Witnesses;
use super::pairs::Link;
use super::state::{Scene, State};
use super::stats::median;
use super::tracks::Sighting;

/// Consecutive frames with this many ties are believed whatever navigation says.
const SURE_TIES: usize = 25;

pub(super) fn is_plausible(scene: &Scene, state: &State, neighbours: &[Vec<usize>], link: &Link) -> bool {
    agrees_with_navigation(scene, state, link) && closes_its_cycle(scene, state, neighbours, link)
}

/// The frames that at most `hops` links lead to.
pub(super) fn within_hops(neighbours: &[Vec<usize>], start: usize, hops: usize) -> BTreeSet<usize> {
    let (mut reached, mut front) = (BTreeSet::from([start]), vec![start]);
    for _ in 0..hops {
        front = front
            .iter()
            .flat_map(|&frame| &neighbours[frame])
            .copied()
            .filter(|&frame| reached.insert(frame))
            .collect();
    }
    reached
}

/// Whether the sketch could have drifted as far as the link says, over the shortest path between its frames.
fn closes_its_cycle(scene: &Scene, state: &State, neighbours: &[Vec<usize>], link: &Link) -> bool {
    // In spans. Errors of position add up along a path, and those of heading add up twice over.
    let drift = |hops: usize| 0.2 + 0.03 * hops as f64 + 0.002 * (hops * hops) as f64;
    let Some((a, b)) = scene.view(state, link.a).zip(scene.view(state, link.b)) else { return true };
    let gap = |[in_a, in_b]: [Vector2<f64>; 2]| Some((a.on_ground(in_a)? - b.on_ground(in_b)?).xy().norm() / a.span());
    let gap = median(link.ties.iter().take(9).filter_map(|tie| gap(tie.pixels()))).unwrap_or(0.0);
    let too_short = (0..200).take_while(|&hops| drift(hops) < gap).last().unwrap_or(0);
    !within_hops(neighbours, link.a, too_short).contains(&link.b)
}

/// The median error of a link's ties, in standard deviations, each tie at its best height.
pub(super) fn misfit(witnesses: &Witnesses, link: &Link) -> f64 {
    let errors = link.ties.iter().take(15).map(|tie| {
        let track = [(link.a, tie.a), (link.b, tie.b)].map(|(frame, pixel)| Sighting {
            frame: frame as u32,
            pixel,
            blur_px: tie.blur_px,
        });
        let point = witnesses.triangulate(&track);
        point.map_or(1e3, |point| track.iter().map(|sighting| witnesses.misfit(sighting, point)).sum::<f64>().sqrt())
    });
    median(errors).unwrap_or(f64::INFINITY)
}

/// Whether navigation places every frame well within its own span, so that prediction finds every loop.
pub(super) fn is_well_navigated(scene: &Scene, state: &State) -> bool {
    let good = |frame: usize| Some(scene.prior(state, frame)?.sigma_m < 0.25 * scene.view(state, frame)?.span());
    (0..scene.len()).all(|frame| good(frame) == Some(true))
}

/// Whether navigation allows the two frames to overlap. Repeated patterns, such as a dam's panels, match from afar.
fn agrees_with_navigation(scene: &Scene, state: &State, link: &Link) -> bool {
    let ends = [link.a, link.b].map(|frame| Some((scene.prior(state, frame)?, scene.view(state, frame)?)));
    let [Some((prior_a, a)), Some((prior_b, b))] = ends else { return true };
    let slack = 1.5 * (a.span() + b.span()) + 5.0 * prior_a.sigma_m.hypot(prior_b.sigma_m);
    (a.centre() - b.centre()).xy().norm() < slack || (link.b - link.a <= 3 && link.ties.len() >= SURE_TIES)
}

//! Splits the placed frames into connected components, one for each mosaic, and leaves out outlying poses.

use std::collections::BTreeMap;

use super::link::Link;
use super::output::Placement;
use super::robust::median;
use super::state::{Scene, State};
use super::view::View;
use crate::union_find::UnionFind;

/// Frames further than both from all others get a mosaic of their own: in diagonals, and in median steps.
const MAX_GAP_DIAGONALS: f64 = 25.0;
const MAX_GAP_STEPS: f64 = 5.0;
/// A frame without links is an outlier if its diagonal is this many times above or below the median.
const MAX_DIAGONAL_RATIO: f64 = 6.0;
/// Fewer frames than this, without links and far from all others, are outliers.
const MIN_UNLINKED_FRAMES: usize = 3;

/// The frames of each mosaic, the largest first, and each frame's placement. `faults` says why a frame is unreadable.
pub(super) fn split(
    scene: &Scene,
    state: &State,
    links: &[Link],
    faults: Vec<Option<String>>,
) -> (Vec<Vec<usize>>, Vec<Placement>) {
    let mut linked = vec![false; faults.len()];
    links.iter().for_each(|link| (linked[link.a], linked[link.b]) = (true, true));
    let placement = |(frame, fault): (usize, Option<String>)| match fault {
        Some(cause) => Placement::Unreadable(cause),
        None if linked[frame] => Placement::Matches,
        None if state.frames[frame].is_some() => Placement::Navigation,
        None => Placement::NoMatches,
    };
    let mut placements: Vec<_> = faults.into_iter().enumerate().map(placement).collect();
    let mut by_coordinates: BTreeMap<usize, Vec<(usize, View)>> = BTreeMap::new();
    for frame in (0..scene.len()).filter(|&frame| placements[frame].is_placed()) {
        if let Some((estimate, view)) = state.frames[frame].zip(scene.view(state, frame)) {
            by_coordinates.entry(estimate.component).or_default().push((frame, view));
        }
    }
    let mut sets = UnionFind::new(scene.len(), links.iter().map(Link::frames));
    for frames in by_coordinates.values_mut() {
        let diagonal = median(frames.iter().map(|frame| frame.1.diagonal())).unwrap_or(1.0);
        frames.retain(|(frame, view)| {
            let plausible = (1.0 / MAX_DIAGONAL_RATIO..MAX_DIAGONAL_RATIO).contains(&(view.diagonal() / diagonal));
            if view.ground_grid(3).count() < 3 && (!scene.is_rough || placements[*frame] == Placement::Navigation) {
                placements[*frame] = Placement::FacesAway;
            } else if placements[*frame] == Placement::Navigation && !plausible {
                placements[*frame] = Placement::WildPose;
            }
            placements[*frame].is_placed()
        });
        let step = median(frames.windows(2).map(|pair| (pair[0].1.centre() - pair[1].1.centre()).norm()));
        let step = step.filter(|_| frames.len() > 4).unwrap_or(0.0);
        join_neighbours(frames, (MAX_GAP_DIAGONALS * diagonal).max(MAX_GAP_STEPS * step), &mut sets);
    }
    let mut components = sets.into_components();
    components.iter_mut().for_each(|frames| frames.retain(|&frame| placements[frame].is_placed()));
    components.retain(|frames| !frames.is_empty());
    components.sort_by_key(|frames| std::cmp::Reverse(frames.len()));
    let is_outlier = |frames: &mut Vec<usize>| {
        frames.len() < MIN_UNLINKED_FRAMES && frames.iter().all(|&frame| placements[frame] == Placement::Navigation)
    };
    let outliers: Vec<_> = components.extract_if(components.len().min(1).., is_outlier).flatten().collect();
    outliers.into_iter().for_each(|frame| placements[frame] = Placement::WildPose);
    (components, placements)
}

/// Joins the frames that lie in the same or touching squares of side `gap`.
fn join_neighbours(frames: &[(usize, View)], gap: f64, sets: &mut UnionFind) {
    let mut squares: BTreeMap<[i64; 2], usize> = BTreeMap::new();
    for (frame, view) in frames {
        let square = [view.centre().x, view.centre().y].map(|at| (at / gap).floor().clamp(-1e15, 1e15) as i64);
        sets.union(*frame, *squares.entry(square).or_insert(*frame));
    }
    for ([x, y], &frame) in &squares {
        let touching = [[x + 1, y - 1], [x + 1, *y], [x + 1, y + 1], [*x, y + 1]];
        touching.iter().filter_map(|square| squares.get(square)).for_each(|&other| _ = sets.union(frame, other));
    }
}

//! Sorts the placed frames into mosaics, and catches the poses that would ruin one.

use std::collections::BTreeMap;

use super::Placement;
use super::state::{Scene, State};
use super::stats::{Sets, median};
use super::view::View;

/// Frames further than this many spans from all others get a mosaic of their own.
const GAP_SPANS: f64 = 25.0;
/// A frame without ties is wild if it claims to see this many times more or less ground than is usual.
const WILD_SPAN: f64 = 6.0;
/// Fewer frames than this, without ties and far from all others, have wild positions.
const FEWEST_APART: usize = 3;

/// The frames of each mosaic, the largest first. Frames that belong to none get their reason in `placements`.
pub(super) fn split(
    scene: &Scene,
    state: &State,
    links: impl Iterator<Item = (usize, usize)>,
    placements: &mut [Placement],
) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<usize, Vec<(usize, View)>> = BTreeMap::new();
    for frame in (0..scene.len()).filter(|&frame| placements[frame].is_placed()) {
        if let Some((place, view)) = state.places[frame].zip(scene.view(state, frame)) {
            groups.entry(place.group).or_default().push((frame, view));
        }
    }
    let mut sets = Sets::new(scene.len(), links);
    for frames in groups.values_mut() {
        let span = median(frames.iter().map(|frame| frame.1.span())).unwrap_or(1.0);
        frames.retain(|(frame, view)| {
            let plausible = (1.0 / WILD_SPAN..WILD_SPAN).contains(&(view.span() / span));
            if view.lattice(3).count() < 3 {
                placements[*frame] = Placement::FacesAway;
            } else if placements[*frame] == Placement::Navigation && !plausible {
                placements[*frame] = Placement::WildPose;
            }
            placements[*frame].is_placed()
        });
        let step = median(frames.windows(2).map(|pair| (pair[0].1.centre() - pair[1].1.centre()).norm()));
        join_neighbours(
            frames,
            (GAP_SPANS * span).max(5.0 * step.filter(|_| frames.len() > 4).unwrap_or(0.0)),
            &mut sets,
        );
    }
    let mut sheets = sets.into_lists();
    sheets.iter_mut().for_each(|frames| frames.retain(|&frame| placements[frame].is_placed()));
    sheets.retain(|frames| !frames.is_empty());
    sheets.sort_by_key(|frames| std::cmp::Reverse(frames.len()));
    let stray = |frames: &mut Vec<usize>| {
        frames.len() < FEWEST_APART && frames.iter().all(|&frame| placements[frame] == Placement::Navigation)
    };
    let strays: Vec<_> = sheets.extract_if(sheets.len().min(1).., stray).flatten().collect();
    strays.into_iter().for_each(|frame| placements[frame] = Placement::WildPose);
    sheets
}

/// Joins the frames that lie in the same or touching squares of side `gap`.
fn join_neighbours(frames: &[(usize, View)], gap: f64, sets: &mut Sets) {
    let mut squares: BTreeMap<[i64; 2], usize> = BTreeMap::new();
    for (frame, view) in frames {
        let square = [view.centre().x, view.centre().y].map(|place| (place / gap).floor().clamp(-1e15, 1e15) as i64);
        sets.join(*frame, *squares.entry(square).or_insert(*frame));
    }
    for ([x, y], &frame) in &squares {
        for other in
            [[x + 1, y - 1], [x + 1, *y], [x + 1, y + 1], [*x, y + 1]].iter().filter_map(|square| squares.get(square))
        {
            sets.join(frame, *other);
        }
    }
}

//! Feature tracks: joins the ties of pairs into all the observations of each point.

use nalgebra::Vector2;
use rustc_hash::FxHashMap;

use super::link::{Link, TiePoint};

/// A track's cost in the solver grows with the square of its length, and its worth hardly beyond this.
const MAX_TRACK_LENGTH: usize = 8;

/// A point in one frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Observation {
    pub(super) frame: u32,
    pub(super) pixel: [f32; 2],
    /// The sigma of the pixel, up to a factor common to the survey.
    pub(super) base_sigma_px: f32,
}

impl Observation {
    pub(super) fn of_tie(link: &Link, &TiePoint { a, b, base_sigma_px }: &TiePoint) -> [Self; 2] {
        [(link.a, a), (link.b, b)].map(|(frame, pixel)| Self { frame: frame as u32, pixel, base_sigma_px })
    }

    pub(super) fn frame(&self) -> usize {
        self.frame as usize
    }

    pub(super) fn pixel(&self) -> Vector2<f64> {
        Vector2::from(self.pixel).cast()
    }
}

/// Tracks, stored end to end. Each is in the order of its frames.
#[derive(Default)]
pub(super) struct Tracks {
    observations: Vec<Observation>,
    ends: Vec<usize>,
}

impl Tracks {
    pub(super) fn build(frame_count: usize, links: &[Link]) -> Self {
        let mut known: Vec<FxHashMap<[u32; 2], u32>> = vec![FxHashMap::default(); frame_count];
        // Each observation points to the next of its track, in a ring.
        let mut rings: Vec<(Observation, u32)> = Vec::new();
        for link in links {
            for tie in &link.ties {
                let [a, b] = Observation::of_tie(link, tie).map(|observation| {
                    *known[observation.frame()].entry(observation.pixel.map(f32::to_bits)).or_insert_with(|| {
                        rings.push((observation, rings.len() as u32));
                        rings.len() as u32 - 1
                    })
                });
                merge(&mut rings, a as usize, b as usize);
            }
        }
        let (mut tracks, mut done) = (Self::default(), vec![false; rings.len()]);
        let mut track = Vec::new();
        for start in 0..rings.len() {
            track.clear();
            let unvisited = ring(&rings, start).filter(|&at| !std::mem::replace(&mut done[at], true));
            track.extend(unvisited.map(|at| rings[at].0));
            track.sort_unstable_by_key(|observation| observation.frame);
            if track.len() > 1 {
                tracks.push(&track);
            }
        }
        tracks
    }

    pub(super) fn push(&mut self, track: &[Observation]) {
        self.observations.extend(track);
        self.ends.push(self.observations.len());
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn get(&self, index: usize) -> &[Observation] {
        &self.observations[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[Observation]> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Track selection, the longest first: a quota in each cell of a grid over each frame, and for each pair.
    /// `density` multiplies the first.
    pub(super) fn select(&self, sizes_px: &[[u32; 2]], density: u16) -> Self {
        const SIDE: usize = 5;
        const PER_CELL: u16 = 6;
        const PER_PAIR: u16 = 10;
        let cell = |observation: &Observation| {
            let size_px = sizes_px[observation.frame()];
            let [x, y] = [0, 1].map(|axis| (observation.pixel[axis] * SIDE as f32 / size_px[axis] as f32) as usize);
            (observation.frame() * SIDE + y.min(SIDE - 1)) * SIDE + x.min(SIDE - 1)
        };
        let mut order: Vec<usize> = (0..self.len()).collect();
        order.sort_by_key(|&index| std::cmp::Reverse(self.get(index).len().min(4)));
        let (mut in_cell, mut in_pair) = (vec![0u16; sizes_px.len() * SIDE * SIDE], FxHashMap::default());
        order.retain(|&index| {
            let track = self.get(index);
            let pairs = || track.windows(2).map(|pair| (pair[0].frame, pair[1].frame));
            let wanted = track.iter().any(|observation| in_cell[cell(observation)] < density * PER_CELL)
                || pairs().any(|pair| in_pair.get(&pair).is_none_or(|&count| count < PER_PAIR));
            if wanted {
                track.iter().map(cell).for_each(|cell| in_cell[cell] = in_cell[cell].saturating_add(1));
                pairs().for_each(|pair| *in_pair.entry(pair).or_insert(0u16) += 1);
            }
            wanted
        });
        order.sort_by_key(|&index| (self.get(index)[0].frame, index));
        let mut selected = Self::default();
        order.into_iter().for_each(|index| selected.push(self.get(index)));
        selected
    }
}

fn ring(rings: &[(Observation, u32)], start: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(start), move |&at| Some(rings[at].1 as usize).filter(|&next| next != start))
}

/// Joins two tracks, unless they share a frame. If they are too long, the tie starts a track of its own.
fn merge(rings: &mut Vec<(Observation, u32)>, a: usize, b: usize) {
    if ring(rings, a).any(|i| ring(rings, b).any(|j| rings[i].0.frame == rings[j].0.frame)) {
        return;
    }
    let mut a = a;
    if ring(rings, a).count() + ring(rings, b).count() > MAX_TRACK_LENGTH {
        rings.push((rings[a].0, rings.len() as u32));
        a = rings.len() - 1;
        if ring(rings, b).count() == MAX_TRACK_LENGTH {
            rings[a].1 += 1;
            return rings.push((rings[b].0, a as u32));
        }
    }
    (rings[a].1, rings[b].1) = (rings[b].1, rings[a].1);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn link(a: usize, x_a: f32, b: usize, x_b: f32) -> Link {
        Link { a, b, ties: vec![TiePoint { a: [x_a, 0.0], b: [x_b, 0.0], base_sigma_px: 1.0 }], planar_share: 1.0 }
    }

    fn frames(tracks: &Tracks) -> Vec<Vec<u32>> {
        tracks.iter().map(|track| track.iter().map(|observation| observation.frame).collect()).collect()
    }

    #[test]
    fn a_track_never_has_two_points_of_one_frame() {
        let tracks = Tracks::build(3, &[link(0, 1.0, 1, 2.0), link(1, 2.0, 2, 3.0), link(0, 9.0, 2, 3.0)]);
        assert_eq!(frames(&tracks), [[0, 1, 2]]);
    }

    #[test]
    fn a_long_track_is_cut_into_pieces_that_share_a_frame() {
        let links: Vec<_> = (0..10).map(|frame| link(frame, 1.0, frame + 1, 1.0)).collect();
        assert_eq!(frames(&Tracks::build(11, &links)), [(0..8).collect::<Vec<_>>(), (7..11).collect()]);
    }
}

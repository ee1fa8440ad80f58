//! Matches, and their filters: the ratio test (Lowe, 2004) and uniqueness.

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use crate::features::Features;

/// A feature of frame a and its nearest neighbour in frame b.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Match {
    /// Index into the features of a.
    pub a: u32,
    /// Index into the features of b.
    pub b: u32,
    /// The distance between the descriptors over that to the second nearest. Lower is surer.
    pub ratio: f32,
}

/// How sure a match must be.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MatchSettings {
    /// The highest [`Match::ratio`] kept. The default is looser than Lowe's 0.8: sediment looks alike everywhere,
    /// and RANSAC copes with the false matches.
    pub ratio: f32,
}

impl Default for MatchSettings {
    fn default() -> Self {
        Self { ratio: 0.85 }
    }
}

pub(super) fn comparable(a: &Features, b: &Features) -> bool {
    a.descriptor_len == b.descriptor_len && a.descriptor_len > 0 && !a.is_empty() && !b.is_empty()
}

/// The nearest descriptor to one feature's, with squared distances.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Nearest {
    pub(super) a: u32,
    pub(super) b: u32,
    pub(super) distance: i32,
    pub(super) runner_up: i32,
}

impl Nearest {
    pub(super) fn passing(self, settings: &MatchSettings) -> Option<Match> {
        let ratio = (self.distance as f32 / self.runner_up as f32).sqrt();
        (ratio <= settings.ratio).then_some(Match { a: self.a, b: self.b, ratio })
    }
}

/// Goes by place, not index: a blob with two directions is two features, and must count once.
pub(super) fn one_to_one(a: &Features, b: &Features, mut matches: Vec<Match>) -> Vec<Match> {
    matches.sort_unstable_by_key(|found| (found.ratio.to_bits(), found.a));
    let mut used = FxHashSet::with_capacity_and_hasher(2 * matches.len(), Default::default());
    matches.retain(|found| {
        let (in_a, in_b) = (&a.keypoints()[found.a as usize], &b.keypoints()[found.b as usize]);
        let places = [(0u8, in_a.x.to_bits(), in_a.y.to_bits()), (1, in_b.x.to_bits(), in_b.y.to_bits())];
        let free = !places.iter().any(|place| used.contains(place));
        if free {
            used.extend(places);
        }
        free
    });
    matches
}

#[inline(always)]
pub(super) fn squared_distance(a: &[i8], b: &[i8]) -> i32 {
    a.iter().zip(b).map(|(&a, &b)| i32::from(i16::from(a) - i16::from(b)).pow(2)).sum()
}

//! Pairs the features of two frames by their descriptors.

mod guided;
mod matches;
mod nearest;

use pulp::Arch;

use crate::features::Features;
pub use guided::match_guided;
pub use matches::{Match, MatchSettings};
use matches::{comparable, one_to_one};

/// Each feature of `a` with the nearest of all in `b`, if that passes the ratio test.
/// The surest come first, and no place in either frame is used twice.
pub fn match_features(a: &Features, b: &Features, settings: &MatchSettings) -> Vec<Match> {
    if !comparable(a, b) {
        return Vec::new();
    }
    let found = [false, true].into_iter().flat_map(|bright| nearest::search(Arch::new(), a, b, bright));
    one_to_one(a, b, found.filter_map(|found| found.passing(settings)).collect())
}

//! Robust estimation of a homography: RANSAC (Fischler and Bolles, 1981) with local optimisation (Chum, Matas and
//! Kittler, 2003).
//!
//! Each match also gives its keypoint's change of orientation and scale. So a sample of two matches, not four, makes a
//! similarity that can be checked before it is scored, and a few inliers among hundreds are found in a few thousand
//! cheap draws. The best consensus sets are then refined into homographies.

mod epipolar;
mod hypotheses;
mod problem;
mod refine;

use crate::features::Features;
use crate::homography::Homography;
use crate::matching::Match;
pub(crate) use epipolar::EpipolarFit;
pub(crate) use problem::Problem;
pub use problem::{Fit, RansacSettings};

/// The homography of most `matches`, which come surest first. `None` if too few agree on one that a camera could give.
///
/// Matches that stay at one pixel are taken for marks fixed to the camera, unless much of the frame stays.
pub fn estimate_homography(a: &Features, b: &Features, matches: &[Match], settings: &RansacSettings) -> Option<Fit> {
    let problem = Problem::new(a, b, matches, settings);
    problem.solve(None).filter(|fit| problem.is_significant(fit, b.area_px2()))
}

impl Problem<'_> {
    pub(crate) fn count_inliers(&self, map: &Homography) -> usize {
        self.inliers_of(map, self.threshold_px).len()
    }

    /// The fit with most inliers, refined from `start` if there is one, else from random draws.
    pub(crate) fn solve(&self, start: Option<&Homography>) -> Option<Fit> {
        if let Some(start) = start {
            return self.refine(self.inliers_of(start, 2.0 * self.threshold_px));
        }
        let mut best: Option<Fit> = None;
        for set in self.consensus_sets() {
            let needed = best.as_ref().map_or(0, |best| best.inliers.len());
            if 2 * set.len() > needed {
                best = self.refine(set).filter(|fit| fit.inliers.len() > needed).or(best);
            }
        }
        best
    }
}

//! From two sets of features to a verified homography.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use crate::features::Features;
use crate::homography::Homography;
use crate::matching::{MatchSettings, match_features, match_guided};
use crate::ransac::{Fit, Problem, RansacSettings};

/// A fit is checked by searching this many thresholds round each predicted place. Were the search no wider than the
/// threshold, any match found would agree, and a false fit would confirm itself.
const CHECK_RADIUS: f64 = 6.0;

/// How two frames are matched.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PairSettings {
    /// For the search of the whole frame.
    pub matching: MatchSettings,
    /// For the search round a predicted place, where fewer rivals allow a looser ratio.
    pub guided: MatchSettings,
    /// For the homography.
    pub ransac: RansacSettings,
}

impl Default for PairSettings {
    fn default() -> Self {
        Self { matching: MatchSettings::default(), guided: MatchSettings { ratio: 0.9 }, ransac: Default::default() }
    }
}

/// Matches two frames, fits a homography, and matches again along it. `None` if they show no common scene.
pub fn match_pair(a: &Features, b: &Features, settings: &PairSettings) -> Option<Fit> {
    let matches = match_features(a, b, &settings.matching);
    confirm(a, b, &Problem::new(a, b, &matches, &settings.ransac), b.area_px2(), settings)
}

/// As [`match_pair`], from a `predicted` map that is right within `radius_px` of frame b.
pub fn refine_pair(
    a: &Features,
    b: &Features,
    predicted: &Homography,
    radius_px: f64,
    settings: &PairSettings,
) -> Option<Fit> {
    let radius_px = radius_px.max(CHECK_RADIUS * settings.ransac.threshold_in(b));
    let matches = match_guided(a, b, |point| predicted.apply(point), radius_px, &settings.guided);
    let searched_px2 = b.area_px2().min(PI * radius_px * radius_px);
    confirm(a, b, &Problem::new(a, b, &matches, &settings.ransac), searched_px2, settings)
}

/// Solves `first` and matches along the result. A fit too weak to convince alone stands if it leads to enough more.
fn confirm(a: &Features, b: &Features, first: &Problem<'_>, searched_px2: f64, settings: &PairSettings) -> Option<Fit> {
    let radius_px = CHECK_RADIUS * settings.ransac.threshold_in(b);
    let mut fit = first.solve(None)?;
    let mut convincing = first.is_convincing(&fit, searched_px2);
    for _ in 0..3 {
        let matches = match_guided(a, b, |point| fit.b_from_a.apply(point), radius_px, &settings.guided);
        let problem = Problem::new(a, b, &matches, &settings.ransac);
        let before = fit.inliers.len();
        let Some(better) = problem.solve(Some(&fit.b_from_a)).filter(|better| better.inliers.len() > before) else {
            break;
        };
        convincing |= problem.is_convincing(&better, PI * radius_px * radius_px);
        fit = better;
        // A fit with this many matches spans the overlap already; a small one may reach further next time.
        if before >= 40 {
            break;
        }
    }
    convincing.then_some(fit)
}

//! From two sets of features to verified matches.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use crate::features::Features;
use crate::homography::Homography;
use crate::matching::{Match, MatchSettings, match_features, match_guided};
use crate::ransac::{EpipolarFit, Fit, Problem, RansacSettings};

/// A fit is checked by searching this many thresholds round each predicted place. Were the search no wider than the
/// threshold, any match found would agree, and a false fit would confirm itself.
const GUIDED_RADIUS_THRESHOLDS: f64 = 6.0;
const MAX_GUIDED_ROUNDS: usize = 3;
/// A fit with this many inliers spans the overlap already; a small one may reach further in another round.
const ENOUGH_INLIERS: usize = 40;

/// A scene is planar if a homography has this share of the coherent matches, as in COLMAP.
const MIN_PLANAR_SHARE: f64 = 0.8;
/// Any eight matches fit a fundamental matrix, so it needs this many coherent inliers: at first, and in the end.
const MIN_FIRST_EPIPOLAR_INLIERS: usize = 12;
const MIN_EPIPOLAR_INLIERS: usize = 24;
/// The search round the place that a neighbour predicts, in thresholds.
const EPIPOLAR_RADIUS_THRESHOLDS: f64 = 4.0;

/// How two frames are matched.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PairSettings {
    /// For the search of the whole frame.
    pub matching: MatchSettings,
    /// For the search round a predicted place, where fewer candidates allow a looser ratio.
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
    verify(a, b, &Problem::new(a, b, &matches, &settings.ransac), b.area_px2(), settings)
}

/// What each of the two models explains of a pair.
pub struct TwoViews {
    /// `None` if no plane has enough matches.
    pub homography: Option<Fit>,
    /// The inliers of a fundamental matrix; none if the scene is planar.
    pub epipolar: Vec<Match>,
}

/// As [`match_pair`], and also by epipolar geometry where the homography leaves many matches unexplained.
pub fn match_two_views(a: &Features, b: &Features, settings: &PairSettings) -> TwoViews {
    let matches = match_features(a, b, &settings.matching);
    let problem = Problem::new(a, b, &matches, &settings.ransac);
    let homography = verify(a, b, &problem, b.area_px2(), settings);
    let planar = homography.as_ref().map_or(0, |fit| problem.count_inliers(&fit.b_from_a)) as f64;
    let has_relief = |count: usize| planar < MIN_PLANAR_SHARE * count as f64;
    let coherent = if has_relief(matches.len()) { problem.coherent(None) } else { Vec::new() };
    let first = has_relief(coherent.len()).then(|| problem.solve_epipolar(&coherent, None)).flatten();
    let grown = first.filter(|fit| fit.len() >= MIN_FIRST_EPIPOLAR_INLIERS).map(|fit| grow(a, b, fit, settings));
    let epipolar = grown.filter(|fit| fit.len() >= MIN_EPIPOLAR_INLIERS).map_or(Vec::new(), |fit| fit.matches());
    TwoViews { homography, epipolar }
}

/// Guided matching round the inliers, for as long as they spread.
fn grow(a: &Features, b: &Features, mut fit: EpipolarFit, settings: &PairSettings) -> EpipolarFit {
    let radius_px = EPIPOLAR_RADIUS_THRESHOLDS * settings.ransac.threshold_in(b);
    for _ in 0..MAX_GUIDED_ROUNDS {
        let matches = match_guided(a, b, |point| fit.predict(point), radius_px, &settings.guided);
        let problem = Problem::new(a, b, &matches, &settings.ransac);
        let before = fit.len();
        let grown = problem.solve_epipolar(&problem.coherent(Some(&fit)), Some(&fit));
        let Some(better) = grown.filter(|grown| grown.len() > before) else { break };
        fit = better;
        if before >= 4 * ENOUGH_INLIERS {
            break;
        }
    }
    fit
}

/// As [`match_pair`], from a `predicted` map that is right within `radius_px` of frame b.
pub fn refine_pair(
    a: &Features,
    b: &Features,
    predicted: &Homography,
    radius_px: f64,
    settings: &PairSettings,
) -> Option<Fit> {
    let radius_px = radius_px.max(GUIDED_RADIUS_THRESHOLDS * settings.ransac.threshold_in(b));
    let matches = match_guided(a, b, |point| predicted.apply(point), radius_px, &settings.guided);
    let searched_px2 = b.area_px2().min(PI * radius_px * radius_px);
    verify(a, b, &Problem::new(a, b, &matches, &settings.ransac), searched_px2, settings)
}

/// Solves `first` and matches along the result. A fit that is not significant alone stands if it leads to enough more.
fn verify(a: &Features, b: &Features, first: &Problem<'_>, searched_px2: f64, settings: &PairSettings) -> Option<Fit> {
    let radius_px = GUIDED_RADIUS_THRESHOLDS * settings.ransac.threshold_in(b);
    let mut fit = first.solve(None)?;
    let mut significant = first.is_significant(&fit, searched_px2);
    for _ in 0..MAX_GUIDED_ROUNDS {
        let matches = match_guided(a, b, |point| fit.b_from_a.apply(point), radius_px, &settings.guided);
        let problem = Problem::new(a, b, &matches, &settings.ransac);
        let before = fit.inliers.len();
        let Some(better) = problem.solve(Some(&fit.b_from_a)).filter(|better| better.inliers.len() > before) else {
            break;
        };
        significant |= problem.is_significant(&better, PI * radius_px * radius_px);
        fit = better;
        if before >= ENOUGH_INLIERS {
            break;
        }
    }
    significant.then_some(fit)
}

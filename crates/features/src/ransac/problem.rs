//! What RANSAC takes and gives, and the test of a fit's significance.

use std::f64::consts::PI;

use nalgebra::{Complex, Point2};
use serde::{Deserialize, Serialize};

use crate::features::Features;
use crate::homography::Homography;
use crate::matching::Match;

// All were chosen by trial.
/// The default threshold as a fraction of the frame's diagonal: room for some relief and an uncorrected lens.
const THRESHOLD_PER_DIAGONAL: f64 = 0.006;
/// A keypoint's rotation may differ from the homography's by 40°, and its change of scale by this factor.
const MIN_ROTATION_COSINE: f64 = 0.766;
const MAX_SCALE_ERROR: f64 = 1.8;
/// The fraction of outliers that pass those two tests. Lamps favour some directions, so it is above 80°/360°.
const OUTLIER_PASS_RATE: f64 = 0.4;
/// A match that moves less than this many searched pixels may be a mark on the lens, the sensor or the picture.
const STILL_PX: f64 = 1.5;
/// A keypoint's position has a sigma in proportion to the root of this plus its squared scale, in searched pixels.
const VARIANCE_FLOOR_PX2: f64 = 4.0;

/// What counts as agreement, and which homographies are possible.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RansacSettings {
    /// How far, in pixels of frame b, an inlier may lie from its place. By default 0.6% of the frame's diagonal.
    pub threshold_px: Option<f64>,
    /// The fewest inliers of a fit. More are asked for where that many could agree by chance.
    pub min_inliers: usize,
    /// The most that the scene may grow or shrink between the frames.
    pub max_zoom: f64,
    /// The most that it may be stretched one way against the other; 3 is a view 70° off square.
    pub max_stretch: f64,
    /// The most pairs of matches drawn.
    pub max_draws: usize,
    /// Seeds the draws.
    pub seed: u64,
}

impl Default for RansacSettings {
    fn default() -> Self {
        Self { threshold_px: None, min_inliers: 10, max_zoom: 3.0, max_stretch: 3.0, max_draws: 5000, seed: 0 }
    }
}

impl RansacSettings {
    pub(crate) fn threshold_in(&self, b: &Features) -> f64 {
        self.threshold_px.unwrap_or((THRESHOLD_PER_DIAGONAL * b.diagonal_px()).max(2.0))
    }
}

/// A homography with its inliers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// Maps pixels of frame a to pixels of frame b. It is affine where the inliers cannot show perspective.
    pub b_from_a: Homography,
    /// In the order given.
    pub inliers: Vec<Match>,
    /// The inliers' root mean square transfer error in frame b.
    pub rms_px: f64,
}

/// One match, in the terms that the search needs.
#[derive(Clone, Copy)]
pub(crate) struct Correspondence {
    pub(super) source: Match,
    pub(super) a: Point2<f64>,
    pub(super) b: Point2<f64>,
    /// The keypoint's rotation and change of scale from a to b.
    pub(super) change: Complex<f64>,
    /// Large blobs are placed less well.
    pub(super) weight: f64,
}

impl Correspondence {
    /// Whether the keypoint rotated and scaled about as `change` says.
    pub(super) fn is_consistent_with(&self, change: Complex<f64>) -> bool {
        let (own, other) = (self.change.norm_sqr(), change.norm_sqr());
        let along = (self.change * change.conj()).re;
        along > 0.0
            && along * along > MIN_ROTATION_COSINE.powi(2) * own * other
            && own.max(other) < MAX_SCALE_ERROR.powi(2) * own.min(other)
    }
}

pub(crate) struct Problem<'a> {
    pub(super) putative: Vec<Correspondence>,
    pub(super) settings: &'a RansacSettings,
    pub(super) threshold_px: f64,
    pub(super) sizes_px: [[u32; 2]; 2],
}

impl<'a> Problem<'a> {
    pub(crate) fn new(a: &Features, b: &Features, matches: &[Match], settings: &'a RansacSettings) -> Self {
        let pair = |&source: &Match| {
            let (in_a, in_b) = (a.keypoints().get(source.a as usize)?, b.keypoints().get(source.b as usize)?);
            let (sin, cos) = (in_b.angle_rad - in_a.angle_rad).sin_cos();
            let change = Complex::new(f64::from(cos), f64::from(sin)) * f64::from(in_b.scale_px / in_a.scale_px);
            let weight = 1.0 / (VARIANCE_FLOOR_PX2 + (f64::from(in_b.scale_px) / b.pixel_px()).powi(2));
            Some(Correspondence { source, a: in_a.point(), b: in_b.point(), change, weight })
        };
        let mut putative: Vec<_> = matches.iter().filter_map(pair).collect();
        let moves = |pair: &Correspondence| (pair.b - pair.a).norm() > STILL_PX * b.pixel_px();
        if 5 * putative.iter().filter(|pair| !moves(pair)).count() < a.len().min(b.len()) {
            putative.retain(moves);
        }
        Self { putative, settings, threshold_px: settings.threshold_in(b), sizes_px: [a.size_px(), b.size_px()] }
    }

    /// Whether chance cannot explain a fit, if each outlier falls anywhere in `searched_px2`
    /// (the a contrario test of Moisan and Stival, 2004, with a Poisson tail).
    pub(crate) fn is_significant(&self, fit: &Fit, searched_px2: f64) -> bool {
        let count = self.putative.len() as f64;
        let expected = count * OUTLIER_PASS_RATE * (PI * self.threshold_px.powi(2) / searched_px2).min(1.0);
        // Any four matches fit a homography.
        let beyond = fit.inliers.len() as f64 - 4.0;
        let log_chance = beyond - expected - beyond * (beyond / expected).ln();
        fit.inliers.len() >= self.settings.min_inliers && beyond > expected && log_chance + 3.0 * count.ln() < 0.0
    }
}

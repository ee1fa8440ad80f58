//! The homography that most matches agree on.
//!
//! Each match also says how its blob turned and grew. So two matches, not four, make a hypothesis that can be checked
//! before it is scored, and a few true matches among hundreds are found in a few thousand cheap draws. The best
//! hypotheses then grow into homographies.

mod grow;
mod seeds;

use std::f64::consts::PI;

use nalgebra::{Complex, Point2};
use serde::{Deserialize, Serialize};

use crate::features::Features;
use crate::homography::Homography;
use crate::matching::Match;

/// The default threshold as a share of the frame's diagonal: room for some relief and an uncorrected lens.
const THRESHOLD_PER_DIAGONAL: f64 = 0.006;
/// A blob's own turn may differ from the map's by the angle of this cosine, 40°, and its growth by this factor.
const MIN_TURN_COSINE: f64 = 0.766;
const MAX_GROWTH_ERROR: f64 = 1.8;
/// The share of false matches that pass those two tests. Lamps favour some directions, so it is above 80°/360°.
const CHANCE_OF_SHAPE: f64 = 0.4;
/// A match that moves less than this many searched pixels may be a mark on the lens, the sensor or the picture.
const STILL_PX: f64 = 1.5;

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

/// A homography with the matches that bear it out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fit {
    /// Maps pixels of frame a to pixels of frame b. It is affine where the inliers cannot show perspective.
    pub b_from_a: Homography,
    /// In the order given.
    pub inliers: Vec<Match>,
    /// The inliers' root mean square error in frame b.
    pub rms_px: f64,
}

/// The homography of most `matches`, which come surest first. `None` if too few agree on one that a camera could give.
///
/// Matches that stay at one pixel are taken for marks fixed to the camera, unless much of the frame stays.
pub fn estimate_homography(a: &Features, b: &Features, matches: &[Match], settings: &RansacSettings) -> Option<Fit> {
    let problem = Problem::new(a, b, matches, settings);
    problem.solve(None).filter(|fit| problem.is_convincing(fit, b.area_px2()))
}

/// One match, in the terms that the search needs.
struct Link {
    source: Match,
    a: Point2<f64>,
    b: Point2<f64>,
    /// The blob's turn and growth from a to b.
    change: Complex<f64>,
    /// Large blobs are placed less well.
    weight: f64,
}

impl Link {
    /// Whether the blob turned and grew about as `change` says.
    fn changes_like(&self, change: Complex<f64>) -> bool {
        let (own, other) = (self.change.norm_sqr(), change.norm_sqr());
        let along = (self.change * change.conj()).re;
        along > 0.0
            && along * along > MIN_TURN_COSINE.powi(2) * own * other
            && own.max(other) < MAX_GROWTH_ERROR.powi(2) * own.min(other)
    }
}

pub(crate) struct Problem<'a> {
    links: Vec<Link>,
    settings: &'a RansacSettings,
    threshold_px: f64,
    sizes_px: [[u32; 2]; 2],
}

impl<'a> Problem<'a> {
    pub(crate) fn new(a: &Features, b: &Features, matches: &[Match], settings: &'a RansacSettings) -> Self {
        let link = |&source: &Match| {
            let (in_a, in_b) = (a.keypoints().get(source.a as usize)?, b.keypoints().get(source.b as usize)?);
            let (sin, cos) = (in_b.angle_rad - in_a.angle_rad).sin_cos();
            let change = Complex::new(f64::from(cos), f64::from(sin)) * f64::from(in_b.scale_px / in_a.scale_px);
            let weight = 1.0 / (4.0 + (f64::from(in_b.scale_px) / b.pixel_px()).powi(2));
            Some(Link { source, a: in_a.point(), b: in_b.point(), change, weight })
        };
        let mut links: Vec<_> = matches.iter().filter_map(link).collect();
        let moves = |link: &Link| (link.b - link.a).norm() > STILL_PX * b.pixel_px();
        if 5 * links.iter().filter(|link| !moves(link)).count() < a.len().min(b.len()) {
            links.retain(moves);
        }
        Self { links, settings, threshold_px: settings.threshold_in(b), sizes_px: [a.size_px(), b.size_px()] }
    }

    /// The fit with most inliers, grown from `start` if there is one, else from random draws.
    pub(crate) fn solve(&self, start: Option<&Homography>) -> Option<Fit> {
        if let Some(start) = start {
            return self.grow(self.agreeing(start, 2.0 * self.threshold_px));
        }
        let mut best: Option<Fit> = None;
        for seed in self.seeds() {
            let needed = best.as_ref().map_or(0, |best| best.inliers.len());
            if 2 * seed.len() > needed {
                best = self.grow(seed).filter(|fit| fit.inliers.len() > needed).or(best);
            }
        }
        best
    }

    /// Whether chance cannot explain a fit, if each false match falls anywhere in `searched_px2`
    /// (the a contrario test of Moisan and Stival, 2004, with a Poisson tail).
    pub(crate) fn is_convincing(&self, fit: &Fit, searched_px2: f64) -> bool {
        let count = self.links.len() as f64;
        let expected = count * CHANCE_OF_SHAPE * (PI * self.threshold_px.powi(2) / searched_px2).min(1.0);
        // Any four matches fit a homography.
        let beyond = fit.inliers.len() as f64 - 4.0;
        let log_chance = beyond - expected - beyond * (beyond / expected).ln();
        fit.inliers.len() >= self.settings.min_inliers && beyond > expected && log_chance + 3.0 * count.ln() < 0.0
    }
}

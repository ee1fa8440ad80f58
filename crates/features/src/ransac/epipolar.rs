//! Robust estimation of a pair's epipolar geometry, for scenes that no homography explains.
//!
//! A false match may lie anywhere along its epipolar line, so the constraint alone lets many through. Each match must
//! therefore also move with its neighbours, as in the local affine verification of Cavalli et al. (2020).

use nalgebra::{Complex, Point2, Vector2};
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::problem::{Correspondence, Problem};
use crate::fundamental::Fundamental;
use crate::homography::Weighted;
use crate::matching::Match;

// All were chosen by trial. Lengths are in homography thresholds.
/// A match is coherent if so many of so many nearest matches move as its keypoint's rotation and scale predict.
const MIN_AGREEING: usize = 2;
const NEIGHBOURS: usize = 10;
/// They may be off by half a threshold, plus this fraction of their distance.
const NEIGHBOUR_TOLERANCE: f64 = 0.4;
/// The gate on Sampson's distance. It leaves room for an uncorrected lens.
const MAX_EPIPOLAR_ERROR: f64 = 0.33;
/// A match predicts the motion of features within this distance.
const MAX_PREDICTION_DISTANCE: f64 = 20.0;
const SAMPLE_SIZE: usize = 8;
const MAX_DRAWS: usize = 300;
/// Stop when a sample of inliers would have been missed once in e^this.
const LOG_CONFIDENCE: f64 = 7.0;

/// A fundamental matrix with its inliers.
pub(crate) struct EpipolarFit {
    b_from_a: Fundamental,
    inliers: Vec<Correspondence>,
    threshold_px: f64,
}

fn turned(step: Vector2<f64>, change: Complex<f64>) -> Vector2<f64> {
    Vector2::new(change.re * step.x - change.im * step.y, change.im * step.x + change.re * step.y)
}

impl Problem<'_> {
    /// The matches that move with their neighbours, of those near the epipolar lines of `fit` if there is one.
    pub(crate) fn coherent(&self, fit: Option<&EpipolarFit>) -> Vec<Correspondence> {
        let candidates: Vec<_> = self.putative.iter().filter(|pair| fit.is_none_or(|fit| fit.allows(pair))).collect();
        let mut near = Vec::new();
        let mut is_coherent = |own: &Correspondence| {
            near.clear();
            near.extend(candidates.iter().map(|other| ((other.a - own.a).norm_squared(), *other)));
            near.retain(|other| other.0 > (0.5 * self.threshold_px).powi(2));
            if near.len() > NEIGHBOURS {
                near.select_nth_unstable_by(NEIGHBOURS, |x, y| x.0.total_cmp(&y.0));
            }
            let agrees = |other: &Correspondence| {
                let predicted = turned(other.a - own.a, (own.change + other.change) / 2.0);
                let tolerance_px = 0.5 * self.threshold_px + NEIGHBOUR_TOLERANCE * predicted.norm();
                other.is_consistent_with(own.change) && (other.b - own.b - predicted).norm() < tolerance_px
            };
            near.iter().take(NEIGHBOURS).filter(|other| agrees(other.1)).count() >= MIN_AGREEING
        };
        candidates.iter().filter(|pair| is_coherent(pair)).map(|pair| **pair).collect()
    }

    /// The fit with most inliers among `coherent`, refined from `start` if there is one, else from random draws.
    pub(crate) fn solve_epipolar(
        &self,
        coherent: &[Correspondence],
        start: Option<&EpipolarFit>,
    ) -> Option<EpipolarFit> {
        let weighted = |pair: &Correspondence| -> Weighted { (pair.a, pair.b, pair.weight) };
        let scored = |b_from_a: Fundamental| {
            let empty = EpipolarFit { b_from_a, inliers: Vec::new(), threshold_px: self.threshold_px };
            EpipolarFit { inliers: coherent.iter().filter(|pair| empty.allows(pair)).copied().collect(), ..empty }
        };
        let refined = |mut fit: EpipolarFit| {
            for _ in 0..4 {
                let refit = Fundamental::fit(&Vec::from_iter(fit.inliers.iter().map(weighted))).map(scored);
                let Some(better) = refit.filter(|refit| refit.inliers.len() > fit.inliers.len()) else { break };
                fit = better;
            }
            fit
        };
        if let Some(start) = start {
            return Some(refined(scored(start.b_from_a)));
        }
        let mut random = ChaCha8Rng::seed_from_u64(self.settings.seed);
        let mut best: Option<EpipolarFit> = None;
        for draw in (0..MAX_DRAWS).take_while(|_| coherent.len() > SAMPLE_SIZE) {
            let most = best.as_ref().map_or(SAMPLE_SIZE, |best| best.inliers.len());
            let clean_share = (most as f64 / coherent.len() as f64).powi(SAMPLE_SIZE as i32);
            if draw as f64 * clean_share > LOG_CONFIDENCE {
                break;
            }
            let sample = Vec::from_iter(coherent.sample(&mut random, SAMPLE_SIZE).map(weighted));
            // A noisy sample has few inliers until it is refined.
            let promising = Fundamental::fit(&sample).map(scored).filter(|fit| 4 * fit.inliers.len() > 3 * most);
            best = promising.map(refined).filter(|fit| fit.inliers.len() > most).or(best);
        }
        best
    }
}

impl EpipolarFit {
    fn allows(&self, pair: &Correspondence) -> bool {
        self.b_from_a.error_sq(pair.a, pair.b) < (MAX_EPIPOLAR_ERROR * self.threshold_px).powi(2)
    }

    pub(crate) fn len(&self) -> usize {
        self.inliers.len()
    }

    pub(crate) fn matches(&self) -> Vec<Match> {
        self.inliers.iter().map(|pair| pair.source).collect()
    }

    /// About where a pixel of frame a lies in frame b, by the motion of the nearest inlier.
    pub(crate) fn predict(&self, point: Point2<f64>) -> Option<Point2<f64>> {
        let distances = self.inliers.iter().map(|pair| ((pair.a - point).norm_squared(), pair));
        let (distance_sq, nearest) = distances.min_by(|x, y| x.0.total_cmp(&y.0))?;
        let is_near = distance_sq < (MAX_PREDICTION_DISTANCE * self.threshold_px).powi(2);
        is_near.then(|| nearest.b + turned(point - nearest.a, nearest.change))
    }
}

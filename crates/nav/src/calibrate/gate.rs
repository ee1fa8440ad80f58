//! A Mahalanobis gate on each fix's leave-one-out residual: against the track smoothed from all other fixes.

use nalgebra::{Matrix2, Matrix2xX, Vector2};

use super::error_state::KeyFix;
use super::noise::Noise;
use super::problem::Problem;
use super::select::Posterior;
use crate::stats::running_sum;

/// The squared Mahalanobis distance past which a fix is an outlier: χ² with two degrees of freedom, 1 in 3,000.
const GATE: f64 = 16.0;
/// The gate widens to this (6 sigmas) where dead reckoning dominates the covariance, for its errors have heavy tails.
const RARE_FIX_GATE: f64 = 36.0;
/// Past this, the 95% point of that χ², a fix's covariance is inflated in proportion.
const INFLATION_THRESHOLD: f64 = 6.0;
/// A floor on dead reckoning's sigma, as a fraction of the distance from the nearest other fix.
const MIN_DRIFT_FRACTION: f64 = 0.004;
/// Among so few, one fix may be all that shows a correction, and must not be judged by a track that lacks it.
const FEW_KEY_FIXES: usize = 100;
const MAX_ITERATIONS: usize = 12;
/// In an outage of the velocity, the position's sigma grows at this speed away from a key fix.
const COAST_SIGMA_MPS: f64 = 0.5;

/// The smoothed track at a key fix.
#[derive(Clone, Copy, Default)]
struct LeaveOneOut {
    /// Of the leave-one-out residual, and that as a fraction of its gate.
    mahalanobis_sq: f64,
    gate_ratio: f64,
    /// The offset that the smoother predicts, and the covariance of that.
    predicted_m: Vector2<f64>,
    covariance: Matrix2<f64>,
}

/// Updates `inflations`, which has one for each observation: a factor on its covariance, or `None` for an outlier.
pub(super) fn screen<const C: usize>(
    problem: &Problem<C>,
    noise: &Noise,
    (trusted, priors): (&[bool], &[f64]),
    inflations: &mut [Option<f64>],
) {
    let key_fixes = problem.plain_key_fixes();
    let mut current: Vec<Option<f64>> = problem.key_indices.iter().map(|&number| inflations[number]).collect();
    let mut tests = Vec::new();
    for _ in 0..MAX_ITERATIONS {
        tests = match key_fixes.len() {
            0..=FEW_KEY_FIXES => leave_one_out(problem, (&problem.key_fixes, priors), &current, noise),
            _ => leave_one_out(problem, (&key_fixes, &[]), &current, noise),
        };
        // An outlier makes its neighbours look wrong too, so of each few only the worst goes in one round.
        let is_worst = |key: usize| {
            let mut near = key.saturating_sub(2)..key_fixes.len().min(key + 3);
            near.all(|other| current[other].is_none() || tests[other].gate_ratio <= tests[key].gate_ratio)
        };
        let judge = |key: usize| match tests[key] {
            _ if trusted[key_fixes[key].source] => Some(1.0),
            LeaveOneOut { gate_ratio, .. } if gate_ratio > 1.0 && (current[key].is_none() || is_worst(key)) => None,
            LeaveOneOut { mahalanobis_sq, .. } => Some(inflation(mahalanobis_sq)),
        };
        let next: Vec<Option<f64>> = (0..key_fixes.len()).map(judge).collect();
        let settled = next.iter().zip(&current).all(|(next, current)| next.is_some() == current.is_some());
        if next.iter().any(Option::is_some) {
            current = next;
        }
        if settled {
            break;
        }
    }
    gate_the_rest(problem, noise, &tests, inflations);
    problem.key_indices.iter().zip(current).for_each(|(&number, inflation)| inflations[number] = inflation);
}

fn inflation(mahalanobis_sq: f64) -> f64 {
    (mahalanobis_sq / INFLATION_THRESHOLD).clamp(1.0, GATE / INFLATION_THRESHOLD)
}

/// With `priors` for the corrections of the fixes' columns, those too are estimated without the fix being judged.
fn leave_one_out<const C: usize, const W: usize>(
    problem: &Problem<C>,
    (key_fixes, priors): (&[KeyFix<W>], &[f64]),
    inflations: &[Option<f64>],
    noise: &Noise,
) -> Vec<LeaveOneOut> {
    let mut residuals = vec![([[0.0; W]; 2], Matrix2::zeros()); key_fixes.len()];
    let normal = problem.error_filter(key_fixes, inflations, noise).smooth(|_, numbers, epoch| {
        numbers.for_each(|number| residuals[number] = epoch.residual(&key_fixes[number]));
    });
    let corrections = Posterior::new(&normal, priors);
    let travelled_m = running_sum(problem.legs.iter().map(|leg| leg.travel_m.norm()));
    let leave_one_out = |(number, (rows, mut covariance)): (usize, ([[f64; W]; 2], Matrix2<f64>))| {
        let (mut residual, own) = (Vector2::new(rows[0][0], rows[1][0]), key_fixes[number].noise(noise));
        if !priors.is_empty() {
            let derivatives = Matrix2xX::from_fn(priors.len(), |axis, column| rows[axis][column + 1]);
            residual += &derivatives * &corrections.mean;
            covariance += &derivatives * &corrections.covariance * derivatives.transpose();
        }
        let predicted_m = problem.observations[problem.key_indices[number]].offset_m - residual;
        let mut others = covariance;
        if let Some(used) = inflations[number].map(|inflation| own * inflation) {
            // The deletion residual, R (R − H P Hᵀ)⁻¹ r, takes the fix's own influence back out of the track.
            let gain = used * (used * (1.0 + 1e-6) - covariance).try_inverse().unwrap_or_else(Matrix2::zeros);
            (residual, others) = (gain * residual, gain * covariance);
        }
        let distance_m =
            |other: &KeyFix<W>| (travelled_m[other.epoch + 1] - travelled_m[key_fixes[number].epoch + 1]).abs();
        let neighbours = [number.wrapping_sub(1), number + 1].into_iter().filter_map(|other| key_fixes.get(other));
        let min_sigma_m = MIN_DRIFT_FRACTION * neighbours.map(distance_m).reduce(f64::min).unwrap_or(0.0);
        others += Matrix2::identity() * min_sigma_m.powi(2);
        let mahalanobis_sq = problem.mahalanobis_sq(residual, others + own);
        let gate = GATE + (RARE_FIX_GATE - GATE) * (others.m11 / (others.m11 + own.m11)).clamp(0.0, 1.0);
        LeaveOneOut { mahalanobis_sq, gate_ratio: mahalanobis_sq / gate, predicted_m, covariance }
    };
    residuals.into_iter().enumerate().map(leave_one_out).collect()
}

/// Gates the observations between key fixes, by the track at their source's key fixes on either side.
fn gate_the_rest<const C: usize>(
    problem: &Problem<C>,
    noise: &Noise,
    tests: &[LeaveOneOut],
    inflations: &mut [Option<f64>],
) {
    for source in 0..noise.factors.len() {
        let keys = problem.key_observations().zip(tests).filter(|(key, _)| key.fix.source == source);
        let key_fixes: Vec<(f64, &LeaveOneOut)> = keys.map(|(key, test)| (key.fix.time_s, test)).collect();
        let all = problem.observations.iter().zip(&mut *inflations);
        for (observation, slot) in all.filter(|(observation, _)| observation.fix.source == source) {
            let time_s = observation.fix.time_s;
            let after = key_fixes.partition_point(|key| key.0 <= time_s).max(1);
            let (a, b) = (key_fixes[after - 1], key_fixes[after.min(key_fixes.len() - 1)]);
            let predicted_m =
                a.1.predicted_m.lerp(&b.1.predicted_m, (time_s - a.0) / (b.0 - a.0).max(time_s - a.0).max(1e-9));
            let leg = &problem.legs[problem.epoch_after(time_s)];
            let coast_m =
                if leg.coasted_s > 0.0 { COAST_SIGMA_MPS * (time_s - a.0).min((b.0 - time_s).abs()) } else { 0.0 };
            let between = leg.walk_m2 + noise.walk.variance() * leg.step_s + coast_m * coast_m;
            let own = observation.fix.covariance * noise.factors[source].variance();
            let covariance = own + a.1.covariance + Matrix2::identity() * between;
            let mahalanobis_sq = problem.mahalanobis_sq(observation.offset_m - predicted_m, covariance);
            *slot = (mahalanobis_sq <= GATE).then(|| inflation(mahalanobis_sq));
        }
    }
}

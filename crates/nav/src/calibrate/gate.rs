//! Judges each fix against the track that all other fixes give, before it and after it.

use nalgebra::{Matrix2, Matrix2xX, Vector2};

use super::drift::Pick;
use super::noise::Noise;
use super::problem::Problem;
use super::select::Posterior;
use crate::stats::running_sum;

/// The squared miss in sigmas past which a fix is an outlier. A normal one passes it once in 3,000 times.
const GATE: f64 = 16.0;
/// More is allowed where the doubt is dead reckoning's, whose errors have heavier tails than any model of them.
const RARE_FIX_GATE: f64 = 36.0;
/// Past this, a fix counts for less.
const FULL_WEIGHT: f64 = 6.0;
/// A fix is judged as if dead reckoning slipped by at least this share of the way from the nearest other fix.
const LEAST_SLIP: f64 = 0.004;
/// Among so few, one fix may be all that shows a correction, and must not be judged by a track that lacks it.
const FEW_PICKS: usize = 100;
const MOST_ROUNDS: usize = 12;

/// The smoothed track at a pick.
#[derive(Clone, Copy, Default)]
struct Check {
    /// The squared miss in sigmas from the track without it, and that as a share of its gate.
    surprise: f64,
    share: f64,
    /// The offset that the track expects, and the covariance of that.
    expected_m: Vector2<f64>,
    spread: Matrix2<f64>,
}

/// Updates `inflations`, which has one for each sighting: a factor on its variance, or `None` for an outlier.
pub(super) fn screen<const C: usize>(
    problem: &Problem<C>,
    noise: &Noise,
    (trusted, priors): (&[bool], &[f64]),
    inflations: &mut [Option<f64>],
) {
    let picks = problem.plain_picks();
    let mut current: Vec<Option<f64>> = problem.picked.iter().map(|&number| inflations[number]).collect();
    let mut checks = Vec::new();
    for _ in 0..MOST_ROUNDS {
        checks = match picks.len() {
            0..=FEW_PICKS => check(problem, (&problem.picks, priors), &current, noise),
            _ => check(problem, (&picks, &[]), &current, noise),
        };
        // An outlier makes its neighbours look wrong too, so of each few only the worst goes in one round.
        let is_worst = |pick: usize| {
            let mut near = pick.saturating_sub(2)..picks.len().min(pick + 3);
            near.all(|other| current[other].is_none() || checks[other].share <= checks[pick].share)
        };
        let judge = |pick: usize| match checks[pick] {
            _ if trusted[picks[pick].source] => Some(1.0),
            Check { share, .. } if share > 1.0 && (current[pick].is_none() || is_worst(pick)) => None,
            Check { surprise, .. } => Some(inflation(surprise)),
        };
        let next: Vec<Option<f64>> = (0..picks.len()).map(judge).collect();
        let settled = next.iter().zip(&current).all(|(next, current)| next.is_some() == current.is_some());
        if next.iter().any(Option::is_some) {
            current = next;
        }
        if settled {
            break;
        }
    }
    judge_the_rest(problem, noise, &checks, inflations);
    problem.picked.iter().zip(current).for_each(|(&number, inflation)| inflations[number] = inflation);
}

fn inflation(surprise: f64) -> f64 {
    (surprise / FULL_WEIGHT).clamp(1.0, GATE / FULL_WEIGHT)
}

/// With `priors` for the corrections of the picks' columns, those too are made again without the fix being judged.
fn check<const C: usize, const W: usize>(
    problem: &Problem<C>,
    (picks, priors): (&[Pick<W>], &[f64]),
    inflations: &[Option<f64>],
    noise: &Noise,
) -> Vec<Check> {
    let mut misses = vec![([[0.0; W]; 2], Matrix2::zeros()); picks.len()];
    let normal = problem.drift(picks, inflations, noise).smooth(|_, numbers, knot| {
        numbers.for_each(|number| misses[number] = knot.miss(&picks[number]));
    });
    let corrections = Posterior::new(&normal, priors);
    let travelled_m = running_sum(problem.legs.iter().map(|leg| leg.travel_m.norm()));
    let check = |(number, (rows, mut spread)): (usize, ([[f64; W]; 2], Matrix2<f64>))| {
        let (mut miss, own) = (Vector2::new(rows[0][0], rows[1][0]), picks[number].noise(noise));
        if !priors.is_empty() {
            let slopes = Matrix2xX::from_fn(priors.len(), |axis, column| rows[axis][column + 1]);
            miss += &slopes * &corrections.mean;
            spread += &slopes * &corrections.covariance * slopes.transpose();
        }
        let expected_m = problem.sightings[problem.picked[number]].offset_m - miss;
        let mut others = spread;
        if let Some(used) = inflations[number].map(|inflation| own * inflation) {
            // Takes the fix's own pull back out of the track.
            let gain = used * (used * (1.0 + 1e-6) - spread).try_inverse().unwrap_or_else(Matrix2::zeros);
            (miss, others) = (gain * miss, gain * spread);
        }
        let way_m = |other: &Pick<W>| (travelled_m[other.knot + 1] - travelled_m[picks[number].knot + 1]).abs();
        let neighbours = [number.wrapping_sub(1), number + 1].into_iter().filter_map(|other| picks.get(other));
        others += Matrix2::identity() * (LEAST_SLIP * neighbours.map(way_m).reduce(f64::min).unwrap_or(0.0)).powi(2);
        let surprise = problem.surprise(miss, others + own);
        let gate = GATE + (RARE_FIX_GATE - GATE) * (others.m11 / (others.m11 + own.m11)).clamp(0.0, 1.0);
        Check { surprise, share: surprise / gate, expected_m, spread }
    };
    misses.into_iter().enumerate().map(check).collect()
}

/// Judges the sightings between picks by the track at their source's picks on either side.
fn judge_the_rest<const C: usize>(
    problem: &Problem<C>,
    noise: &Noise,
    checks: &[Check],
    inflations: &mut [Option<f64>],
) {
    for source in 0..noise.factors.len() {
        let picks = (0..checks.len()).filter(|&pick| problem.picks[pick].source == source);
        let picks: Vec<(f64, &Check)> =
            picks.map(|p| (problem.sightings[problem.picked[p]].aid.time_s, &checks[p])).collect();
        for (sighting, slot) in problem.sightings.iter().zip(&mut *inflations).filter(|(s, _)| s.aid.source == source) {
            let time_s = sighting.aid.time_s;
            let after = picks.partition_point(|pick| pick.0 <= time_s).max(1);
            let (a, b) = (picks[after - 1], picks[after.min(picks.len() - 1)]);
            let expected_m =
                a.1.expected_m.lerp(&b.1.expected_m, (time_s - a.0) / (b.0 - a.0).max(time_s - a.0).max(1e-9));
            let leg = &problem.legs[problem.knot_after(time_s)];
            let reach_m = if leg.coasted_s > 0.0 { 0.5 * (time_s - a.0).min((b.0 - time_s).abs()) } else { 0.0 };
            let between = leg.walk_m2 + noise.walk.variance() * leg.step_s + reach_m * reach_m;
            let own = sighting.aid.covariance * noise.factors[source].variance();
            let surprise =
                problem.surprise(sighting.offset_m - expected_m, own + a.1.spread + Matrix2::identity() * between);
            *slot = (surprise <= GATE).then(|| inflation(surprise));
        }
    }
}

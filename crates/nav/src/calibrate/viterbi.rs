//! The first choice of inliers: the best chain of fixes that dead reckoning can join (Viterbi, 1967).
//!
//! A filter's innovation gate trusts whatever came first. This search sees the whole dive, so a wrong first fix,
//! a burst of echoes or a stuck USBL is outvoted, and good fixes cannot be locked out.

use nalgebra::Vector2;

use crate::stats::median;

/// What a fix adds to a chain's log-likelihood, less half its squared Mahalanobis distance from the fix before.
const INLIER_REWARD: f64 = 6.0;
/// The sigma of uncalibrated dead reckoning, as a fraction of the distance and per second.
const DRIFT_FRACTION: f64 = 0.03;
const DRIFT_MPS: f64 = 0.005;
/// The least speed at which the position's sigma grows while the velocity is not measured.
const MIN_COAST_MPS: f64 = 0.5;
/// A jump costs the reward of this many fixes, or of the fixes in this time if those are more.
const JUMP_COST_FIXES: f64 = 30.0;
const JUMP_COST_S: f64 = 100.0;
/// The squared Mahalanobis distance (6 sigmas) past which a step of the chain is a jump.
const JUMP_GATE: f64 = 36.0;
/// Fixes that jump away, and within this time back to within this fraction of the jump, are a burst of outliers.
const MAX_BURST_S: f64 = 900.0;
const MAX_RETURN_FRACTION: f64 = 0.4;
const MAX_SKIPPED_FIXES: usize = 1000;
/// The median of χ² with two degrees of freedom, 2 ln 2.
const CHI2_2_MEDIAN: f64 = 1.4;

/// A fix, with running totals of dead reckoning up to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offset {
    pub(super) time_s: f64,
    /// The fix minus dead reckoning.
    pub(super) offset_m: Vector2<f64>,
    pub(super) variance: f64,
    pub(super) travelled_m: f64,
    pub(super) walk_m2: f64,
    pub(super) coasted_s: f64,
}

pub(super) struct Chain {
    pub(super) kept: Vec<bool>,
    /// Where dead reckoning itself jumped: the fix after the jump, and its squared length.
    pub(super) jumps: Vec<(usize, f64)>,
}

struct Trellis<'a> {
    offsets: &'a [Offset],
    /// On the fixes' variances, which may be understated.
    factor: f64,
    /// While the velocity is not measured.
    speed_mps: f64,
}

impl Trellis<'_> {
    fn variance(&self, from: usize, to: usize) -> f64 {
        let (a, b) = (&self.offsets[from], &self.offsets[to]);
        let drift = DRIFT_FRACTION * (b.travelled_m - a.travelled_m) + DRIFT_MPS * (b.time_s - a.time_s);
        let coast = self.speed_mps * (b.coasted_s - a.coasted_s);
        self.factor * (a.variance + b.variance) + drift * drift + (b.walk_m2 - a.walk_m2) + coast * coast
    }

    fn shift(&self, from: usize, to: usize) -> Vector2<f64> {
        self.offsets[to].offset_m - self.offsets[from].offset_m
    }

    fn cost(&self, from: usize, to: usize) -> f64 {
        self.shift(from, to).norm_squared() / self.variance(from, to) / 2.0
    }

    /// The Viterbi recursion, and the backtrack along the best path.
    fn best_chain(&self) -> Vec<usize> {
        let period_s = crate::series::period_s(self.offsets, |fix| fix.time_s);
        let jump_cost = INLIER_REWARD * JUMP_COST_FIXES.max(JUMP_COST_S / period_s);
        // For each fix: the best score of a chain that ends there, the fix before in it, and the best end so far.
        let mut ends: Vec<(f64, Option<usize>, usize)> = Vec::with_capacity(self.offsets.len());
        for to in 0..self.offsets.len() {
            let best_end = ends.last().map(|end| end.2);
            let mut best = best_end.map_or((0.0, None), |best_end| (ends[best_end].0 - jump_cost, Some(best_end)));
            if best.0 < 0.0 {
                best = (0.0, None);
            }
            for from in (to.saturating_sub(MAX_SKIPPED_FIXES)..to).rev() {
                if ends[ends[from].2].0 <= best.0 {
                    break;
                }
                let score = ends[from].0 - self.cost(from, to);
                if score > best.0 {
                    best = (score, Some(from));
                }
            }
            let score = best.0 + INLIER_REWARD;
            ends.push((score, best.1, best_end.filter(|&best_end| ends[best_end].0 >= score).unwrap_or(to)));
        }
        let mut chain: Vec<usize> = std::iter::successors(ends.last().map(|end| end.2), |&at| ends[at].1).collect();
        chain.reverse();
        chain
    }

    /// Whether the step between two fixes of the chain is far more than one ordinary interval allows.
    fn is_jump(&self, from: usize, to: usize) -> bool {
        let allowed = self.variance(from, from + 1).max(self.variance(to - 1, to));
        let coast = self.speed_mps * (self.offsets[to].coasted_s - self.offsets[from].coasted_s);
        self.shift(from, to).norm_squared() > JUMP_GATE * (allowed + coast * coast)
    }
}

/// Chooses among `offsets`, which are in time order.
pub(super) fn choose(offsets: &[Offset]) -> Chain {
    let steps = || offsets.windows(2).map(|pair| (pair[1].offset_m - pair[0].offset_m, pair[0], pair[1]));
    let measured = steps().filter(|(_, a, b)| a.coasted_s == b.coasted_s);
    let mut ratios: Vec<f64> = measured.map(|(shift, a, b)| shift.norm_squared() / (a.variance + b.variance)).collect();
    if ratios.len() < 5 {
        ratios = vec![CHI2_2_MEDIAN];
    }
    let speed_mps =
        median(steps().map(|(shift, a, b)| shift.norm() / (b.time_s - a.time_s).max(0.1))).max(MIN_COAST_MPS);
    let trellis = Trellis { offsets, factor: (median(ratios) / CHI2_2_MEDIAN).max(1.0), speed_mps };

    let chain = trellis.best_chain();
    let mut kept = vec![false; offsets.len()];
    chain.iter().for_each(|&fix| kept[fix] = true);
    let mut open: Vec<(usize, usize)> = Vec::new();
    for (from, to) in chain.windows(2).map(|pair| (pair[0], pair[1])).filter(|&(from, to)| trellis.is_jump(from, to)) {
        let undoes = |&(before, after): &(usize, usize)| {
            let recent = offsets[to].time_s - offsets[before].time_s < MAX_BURST_S;
            recent && trellis.shift(before, to).norm() < MAX_RETURN_FRACTION * trellis.shift(before, after).norm()
        };
        match open.iter().position(undoes) {
            Some(opening) => {
                kept[open[opening].0 + 1..to].fill(false);
                open.truncate(opening);
            }
            None => open.push((from, to)),
        }
    }
    let locate = |(from, to): (usize, usize)| {
        let length = trellis.shift(from, to).norm();
        let is_after = |fix: usize| trellis.shift(fix, to).norm() < trellis.shift(from, fix).norm();
        // Fixes that lie between the two levels show a slide, which the noise levels must explain.
        let skipped = from + 1..to;
        let sliding =
            skipped.clone().filter(|&l| trellis.shift(from, l).norm().min(trellis.shift(l, to).norm()) > length / 4.0);
        (sliding.count() <= skipped.len() / 4)
            .then(|| (to - skipped.filter(|&fix| is_after(fix)).count(), length * length))
    };
    Chain { kept, jumps: open.into_iter().filter_map(locate).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain_of(north: impl Fn(usize) -> f64) -> Chain {
        let fix = |index: usize| Offset {
            time_s: index as f64,
            offset_m: Vector2::new(north(index) + 0.3 * (index as f64 * 2.4).sin(), 0.0),
            variance: 0.09,
            travelled_m: index as f64 * 0.5,
            walk_m2: 0.0,
            coasted_s: 0.0,
        };
        choose(&(0..1000).map(fix).collect::<Vec<_>>())
    }

    #[test]
    fn a_wrong_start_and_a_long_burst_are_left_out() {
        let is_bad = |index: usize| index < 20 || (400..650).contains(&index);
        let chain = chain_of(|index| if is_bad(index) { 12.0 } else { 0.0 });
        assert!((0..1000).filter(|&index| is_bad(index)).all(|index| !chain.kept[index]));
        assert!(chain.kept.iter().filter(|kept| **kept).count() > 600 && chain.jumps.is_empty());
    }

    #[test]
    fn a_lasting_step_is_a_jump_of_dead_reckoning() {
        let chain = chain_of(|index| if index < 500 { 0.0 } else { 12.0 });
        assert!(chain.kept[..400].iter().chain(&chain.kept[600..]).all(|kept| *kept));
        assert!(matches!(chain.jumps[..], [(500, _)]), "{:?}", chain.jumps);
    }
}

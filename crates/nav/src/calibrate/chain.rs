//! A first choice of fixes that needs no filter: the best chain of them that dead reckoning can join.
//!
//! A filter's gate trusts whatever came first. This search sees the whole dive, so a wrong first fix, a burst of
//! echoes or a stuck USBL is outvoted, and good fixes cannot be locked out.

use nalgebra::Vector2;

use crate::stats::median;

/// What a fix adds to a chain's score, less half its squared miss in sigmas from the fix before.
const REWARD: f64 = 6.0;
/// Dead reckoning may be off by this share of the distance and at this speed, before calibration.
const SLIP: f64 = 0.03;
const CREEP_MPS: f64 = 0.005;
/// A jump costs as much as this many fixes, or as the fixes of this time if those are more.
const JUMP_COST: (f64, f64) = (30.0, 100.0);
/// Fixes that jump away and back within this time are a burst: dead reckoning does not do that.
const LONGEST_BURST_S: f64 = 900.0;
const MOST_SKIPPED: usize = 1000;

/// A fix, with running totals of dead reckoning up to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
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

struct Judge<'a> {
    links: &'a [Link],
    /// On the fixes' variances, which may be understated.
    factor: f64,
    /// While the velocity is not measured.
    speed_mps: f64,
}

impl Judge<'_> {
    fn variance(&self, from: usize, to: usize) -> f64 {
        let (a, b) = (&self.links[from], &self.links[to]);
        let slip = SLIP * (b.travelled_m - a.travelled_m) + CREEP_MPS * (b.time_s - a.time_s);
        let coast = self.speed_mps * (b.coasted_s - a.coasted_s);
        self.factor * (a.variance + b.variance) + slip * slip + (b.walk_m2 - a.walk_m2) + coast * coast
    }

    fn shift(&self, from: usize, to: usize) -> Vector2<f64> {
        self.links[to].offset_m - self.links[from].offset_m
    }

    fn cost(&self, from: usize, to: usize) -> f64 {
        self.shift(from, to).norm_squared() / self.variance(from, to) / 2.0
    }

    /// The fixes of the best chain, by Viterbi's algorithm.
    fn best_chain(&self) -> Vec<usize> {
        let period_s = crate::series::period_s(self.links, |link| link.time_s);
        let jump_cost = REWARD * JUMP_COST.0.max(JUMP_COST.1 / period_s);
        // For each fix: the best score of a chain that ends there, the fix before in it, and the best end so far.
        let mut ends: Vec<(f64, Option<usize>, usize)> = Vec::with_capacity(self.links.len());
        for to in 0..self.links.len() {
            let leader = ends.last().map(|end| end.2);
            let mut best = leader.map_or((0.0, None), |leader| (ends[leader].0 - jump_cost, Some(leader)));
            if best.0 < 0.0 {
                best = (0.0, None);
            }
            for from in (to.saturating_sub(MOST_SKIPPED)..to).rev() {
                if ends[ends[from].2].0 <= best.0 {
                    break;
                }
                let score = ends[from].0 - self.cost(from, to);
                if score > best.0 {
                    best = (score, Some(from));
                }
            }
            let score = best.0 + REWARD;
            ends.push((score, best.1, leader.filter(|&leader| ends[leader].0 >= score).unwrap_or(to)));
        }
        let mut chain: Vec<usize> = std::iter::successors(ends.last().map(|end| end.2), |&at| ends[at].1).collect();
        chain.reverse();
        chain
    }

    /// Whether the step between two fixes of the chain is far more than one ordinary interval allows.
    fn is_jump(&self, from: usize, to: usize) -> bool {
        let allowed = self.variance(from, from + 1).max(self.variance(to - 1, to));
        let coast = self.speed_mps * (self.links[to].coasted_s - self.links[from].coasted_s);
        self.shift(from, to).norm_squared() > 36.0 * (allowed + coast * coast)
    }
}

/// Chooses among `links`, which are in time order.
pub(super) fn choose(links: &[Link]) -> Chain {
    let steps = || links.windows(2).map(|pair| (pair[1].offset_m - pair[0].offset_m, pair[0], pair[1]));
    let measured = steps().filter(|(_, a, b)| a.coasted_s == b.coasted_s);
    let mut ratios: Vec<f64> = measured.map(|(shift, a, b)| shift.norm_squared() / (a.variance + b.variance)).collect();
    if ratios.len() < 5 {
        ratios = vec![1.4];
    }
    let speed_mps = median(steps().map(|(shift, a, b)| shift.norm() / (b.time_s - a.time_s).max(0.1))).max(0.5);
    let judge = Judge { links, factor: (median(ratios) / 1.4).max(1.0), speed_mps };

    let chain = judge.best_chain();
    let mut kept = vec![false; links.len()];
    chain.iter().for_each(|&link| kept[link] = true);
    let mut open: Vec<(usize, usize)> = Vec::new();
    for (from, to) in chain.windows(2).map(|pair| (pair[0], pair[1])).filter(|&(from, to)| judge.is_jump(from, to)) {
        let undoes = |&(before, after): &(usize, usize)| {
            let recent = links[to].time_s - links[before].time_s < LONGEST_BURST_S;
            recent && judge.shift(before, to).norm() < 0.4 * judge.shift(before, after).norm()
        };
        match open.iter().position(undoes) {
            Some(opening) => {
                kept[open[opening].0 + 1..to].fill(false);
                open.truncate(opening);
            }
            None => open.push((from, to)),
        }
    }
    let place = |(from, to): (usize, usize)| {
        let length = judge.shift(from, to).norm();
        let is_after = |link: usize| judge.shift(link, to).norm() < judge.shift(from, link).norm();
        // Fixes that lie between the two levels show a slide, which the noise levels must explain.
        let skipped = from + 1..to;
        let sliding =
            skipped.clone().filter(|&l| judge.shift(from, l).norm().min(judge.shift(l, to).norm()) > length / 4.0);
        (sliding.count() <= skipped.len() / 4)
            .then(|| (to - skipped.filter(|&link| is_after(link)).count(), length * length))
    };
    Chain { kept, jumps: open.into_iter().filter_map(place).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain_of(north: impl Fn(usize) -> f64) -> Chain {
        let link = |index: usize| Link {
            time_s: index as f64,
            offset_m: Vector2::new(north(index) + 0.3 * (index as f64 * 2.4).sin(), 0.0),
            variance: 0.09,
            travelled_m: index as f64 * 0.5,
            walk_m2: 0.0,
            coasted_s: 0.0,
        };
        choose(&(0..1000).map(link).collect::<Vec<_>>())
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

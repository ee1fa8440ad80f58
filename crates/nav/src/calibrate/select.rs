//! Decides which corrections to adopt: those that the dive shows, and that predict withheld fixes better.

use nalgebra::{DMatrix, DVector, Matrix2, Vector2};
use rayon::prelude::*;

use super::drift::{Drift, Normal};
use super::parameters::{Candidate, Parameter};
use crate::kalman::dot;
use crate::solution::Verdict;
use crate::stats::median;

/// The log of the odds, before the dive, that a group of corrections is as good as zero.
const ZERO_LOG_ODDS: f64 = 0.7;
/// Where two of the three clocks must change, any two would do. These odds keep that of the fixes.
const TWO_CLOCKS_LOG_ODDS: f64 = 4.0;
/// A dive shows a correction if it cuts its sigma to this share.
const SHOWN: f64 = 0.7;
/// Fixes are withheld in blocks of about this length, which their own correlated errors do not outlast.
const BLOCK_S: f64 = 45.0;

/// The corrections after the dive, given their sigmas before it. One whose sigma is zero stays zero.
pub(super) struct Posterior {
    pub(super) mean: DVector<f64>,
    pub(super) covariance: DMatrix<f64>,
    /// Minus the log of the fixes' likelihood, with the corrections integrated out.
    pub(super) misfit: f64,
}

impl Posterior {
    pub(super) fn new<const C: usize>(normal: &Normal<C>, priors: &[f64]) -> Self {
        let (count, products) = (priors.len(), &normal.products);
        let scaled =
            DMatrix::from_fn(count, count, |i, j| priors[i] * products[i + 1][j + 1] * priors[j] + f64::from(i == j));
        let pull = DVector::from_fn(count, |i, _| -priors[i] * products[0][i + 1]);
        let scale = DMatrix::from_diagonal(&DVector::from_column_slice(priors));
        let Some(factor) = scaled.cholesky() else {
            return Self { mean: DVector::zeros(count), covariance: &scale * &scale, misfit: f64::MAX };
        };
        let mean = factor.solve(&pull);
        let misfit = (normal.volume + products[0][0] - pull.dot(&mean) + factor.ln_determinant()) / 2.0;
        Self { mean: &scale * mean, covariance: &scale * factor.inverse() * &scale, misfit }
    }

    fn sigma(&self, number: usize) -> f64 {
        self.covariance[(number, number)].max(0.0).sqrt()
    }
}

/// One way of withholding fixes: what the others say, and how they miss the withheld ones.
struct Fold<const C: usize> {
    normal: Normal<C>,
    /// The rows of each miss, and the inverse of its covariance.
    misses: Vec<([[f64; C]; 2], Matrix2<f64>)>,
}

fn folds<const C: usize>(drift: &Drift<'_, C>, times_s: &[f64]) -> Vec<Fold<C>> {
    let used: Vec<usize> = (0..drift.picks.len()).filter(|&pick| drift.inflations[pick].is_some()).collect();
    if used.len() < 3 {
        return Vec::new();
    }
    let block_s = BLOCK_S.min((times_s[used[used.len() - 1]] - times_s[used[0]]) / 10.0);
    let (mut blocks, mut block, mut opened_s) = (vec![0; drift.picks.len()], 0, times_s[used[0]]);
    for &pick in &used {
        if times_s[pick] - opened_s > block_s {
            (block, opened_s) = (block + 1, times_s[pick]);
        }
        blocks[pick] = block;
    }
    let count = if used.len() <= 60 { (block + 1).min(15) } else { 5 };
    let fold = |fold: usize| {
        let withheld = |pick: usize| blocks[pick] % count == fold;
        let inflations: Vec<_> =
            (0..blocks.len()).map(|pick| drift.inflations[pick].filter(|_| !withheld(pick))).collect();
        let mut misses = Vec::new();
        let normal = Drift { inflations: &inflations, ..*drift }.smooth(|_, picks, knot| {
            for pick in picks.filter(|&pick| withheld(pick) && drift.inflations[pick].is_some()) {
                let (rows, spread) = knot.miss(&drift.picks[pick]);
                let weight = (spread + drift.picks[pick].noise(drift.noise)).try_inverse();
                misses.push((rows, weight.unwrap_or_else(Matrix2::zeros)));
            }
        });
        Fold { normal, misses }
    };
    (0..count).into_par_iter().map(fold).collect()
}

pub(super) struct Selection {
    /// For each candidate, its sigma before the dive if it is adopted, and else zero.
    pub(super) priors: Vec<f64>,
    /// The values to apply.
    pub(super) values: DVector<f64>,
    /// The mean square of what is still wrong with those, also in the ones left at zero.
    pub(super) doubt: DMatrix<f64>,
    /// For each candidate, the estimate with its sigma, and what became of it.
    pub(super) verdicts: Vec<([f64; 2], Verdict)>,
    /// The median miss at withheld fixes, without the values and with them.
    pub(super) withheld_miss_m: Option<[f64; 2]>,
}

struct Trial<'a, const C: usize> {
    candidates: &'a [Candidate],
    normal: Normal<C>,
    folds: Vec<Fold<C>>,
}

/// A set of groups, as bits.
type Groups = u32;

impl<const C: usize> Trial<'_, C> {
    fn groups(&self) -> impl Iterator<Item = Groups> + Clone + use<C> {
        (0..self.candidates.last().map_or(0, |last| last.group + 1)).map(|group| 1 << group)
    }

    fn priors(&self, set: Groups) -> Vec<f64> {
        self.candidates.iter().map(|c| if set >> c.group & 1 == 1 { c.prior } else { 0.0 }).collect()
    }

    fn cost(&self, set: Groups) -> f64 {
        let has = |is_wanted: fn(Parameter) -> bool| {
            self.candidates.iter().any(|c| set >> c.group & 1 == 1 && is_wanted(c.parameter))
        };
        let two_clocks = has(|p| matches!(p, Parameter::Clock(_)))
            && has(|p| matches!(p, Parameter::AttitudeClock | Parameter::VelocityClock));
        let odds = ZERO_LOG_ODDS * f64::from(set.count_ones()) + if two_clocks { TWO_CLOCKS_LOG_ODDS } else { 0.0 };
        Posterior::new(&self.normal, &self.priors(set)).misfit + odds
    }

    /// The most probable set, by adding, dropping or swapping one group at a time.
    fn most_probable(&self, allowed: Groups, mut set: Groups) -> Groups {
        let mut least = self.cost(set);
        loop {
            let groups = self.groups().filter(|group| allowed & group != 0);
            let best = |sets: Vec<Groups>| {
                sets.into_iter().map(|set| (self.cost(set), set)).min_by(|a, b| a.0.total_cmp(&b.0))
            };
            let swaps = || {
                let pairs = groups
                    .clone()
                    .filter(|out| set & out != 0)
                    .flat_map(|out| groups.clone().map(move |new| (out, new)));
                best(pairs.filter(|(_, new)| set & new == 0).map(|(out, new)| set ^ out ^ new).collect())
            };
            let better = |found: &(f64, Groups)| found.0 < least - 1e-9;
            match best(groups.clone().map(|group| set ^ group).collect())
                .filter(better)
                .or_else(|| swaps().filter(better))
            {
                Some(found) => (least, set) = found,
                None => return set,
            }
        }
    }

    /// Each withheld fix's miss with its weight, under corrections made without it.
    fn misses(&self, set: Groups) -> impl Iterator<Item = (Vector2<f64>, &Matrix2<f64>)> {
        self.folds.iter().flat_map(move |fold| {
            let mut values = [0.0; C];
            values[0] = 1.0;
            values[1..=self.candidates.len()]
                .copy_from_slice(Posterior::new(&fold.normal, &self.priors(set)).mean.as_slice());
            fold.misses
                .iter()
                .map(move |(rows, weight)| (Vector2::new(dot(&rows[0], &values), dot(&rows[1], &values)), weight))
        })
    }

    /// A loss with heavy tails, so that no single fix decides.
    fn withheld_loss(&self, set: Groups) -> f64 {
        self.misses(set).map(|(miss, weight)| (miss.dot(&(weight * miss)).max(0.0) / 6.0).ln_1p()).sum()
    }

    fn is_shown(&self, group: Groups, posterior: &Posterior) -> bool {
        let mut members = self.candidates.iter().enumerate().filter(|(_, c)| 1 << c.group == group);
        members.any(|(number, candidate)| {
            // This one moves the whole track along itself, a risk that no withheld fix can show.
            let least =
                if matches!(candidate.parameter, Parameter::Clock(_)) { 3.0 * posterior.sigma(number) } else { 0.0 };
            posterior.sigma(number) < SHOWN * candidate.prior && posterior.mean[number].abs() >= least
        })
    }

    fn adopted(&self) -> Groups {
        let (mut allowed, mut set) = (Groups::MAX, 0);
        loop {
            set = self.most_probable(allowed, set);
            let (posterior, loss) = (Posterior::new(&self.normal, &self.priors(set)), self.withheld_loss(set));
            let gain = |group| {
                if self.is_shown(group, &posterior) { self.withheld_loss(set ^ group) - loss } else { f64::MIN }
            };
            let gains = self.groups().filter(|group| set & group != 0).map(|group| (gain(group), group));
            match gains.min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((gain, group)) if gain <= 0.0 => (allowed, set) = (allowed ^ group, set ^ group),
                _ => return set,
            }
        }
    }

    /// The sigmas before the dive, with that of each group left at zero shrunk by the chance that it is zero.
    fn soft_priors(&self, set: Groups) -> Vec<f64> {
        // Only differences of clocks can be seen, so one of them is right by definition.
        let is_adopted =
            |parameter| self.candidates.iter().any(|c| c.parameter == parameter && set >> c.group & 1 == 1);
        let master =
            if is_adopted(Parameter::AttitudeClock) { Parameter::VelocityClock } else { Parameter::AttitudeClock };
        let base = self.cost(set);
        let soft = |candidate: &Candidate| match 1 << candidate.group {
            group if set & group != 0 => candidate.prior,
            _ if candidate.parameter == master => 0.0,
            group => candidate.prior / (1.0 + (self.cost(set | group) - base).exp()).sqrt(),
        };
        self.candidates.iter().map(soft).collect()
    }
}

/// Weighs the candidates on the picks, whose times are given. With `adopt` unset all stay zero.
pub(super) fn select<const C: usize>(
    drift: &Drift<'_, C>,
    times_s: &[f64],
    candidates: &[Candidate],
    adopt: bool,
) -> Selection {
    let normal = drift.normal(std::slice::from_ref(&(0..drift.legs.len())));
    let folds = if adopt && !candidates.is_empty() { folds(drift, times_s) } else { Vec::new() };
    let trial = Trial { candidates, normal, folds };
    let set = if trial.folds.is_empty() { 0 } else { trial.adopted() };
    let (priors, soft) = (trial.priors(set), trial.soft_priors(set));
    let (values, whole) = (Posterior::new(&trial.normal, &priors).mean, Posterior::new(&trial.normal, &soft));
    let left = &whole.mean - &values;
    let doubt = &whole.covariance + &left * left.transpose();

    let verdict = |(number, candidate): (usize, &Candidate)| {
        if priors[number] > 0.0 {
            return ([values[number], doubt[(number, number)].max(0.0).sqrt()], Verdict::Adopted);
        }
        let freed =
            candidates.iter().zip(&soft).map(|(c, &soft)| if c.group == candidate.group { c.prior } else { soft });
        let posterior = Posterior::new(&trial.normal, &freed.collect::<Vec<_>>());
        let shown = posterior.sigma(number) < SHOWN * candidate.prior;
        (
            [posterior.mean[number], posterior.sigma(number)],
            if shown { Verdict::NotNeeded } else { Verdict::Unobservable },
        )
    };
    let verdicts = candidates.iter().enumerate().map(verdict).collect();
    let miss_m = |set| median(trial.misses(set).map(|(miss, _)| miss.norm()));
    let withheld_miss_m = (!trial.folds.is_empty()).then(|| [miss_m(0), miss_m(set)]);
    Selection { priors, values, doubt, verdicts, withheld_miss_m }
}

//! Chooses the corrections to adopt: Bayesian model selection, checked by blocked cross-validation.

use nalgebra::{DMatrix, DVector, Matrix2, Vector2};
use rayon::prelude::*;

use super::candidates::Candidate;
use super::error_state::{ErrorFilter, NormalEquations};
use crate::corrections::Parameter;
use crate::findings::{OBSERVABLE_SIGMA_RATIO, Verdict};
use crate::kalman::dot;
use crate::stats::median;

/// The prior log-odds, about 2 to 1, that a group of corrections is zero (a spike-and-slab prior).
const ZERO_LOG_ODDS: f64 = 0.7;
/// Where two of the three clocks must change, any two would do. These odds keep that of the fixes.
const TWO_CLOCKS_LOG_ODDS: f64 = 4.0;
/// The fixes' clock moves the whole track along itself, which no held-out fix can show, so it must be this significant.
const MIN_CLOCK_SIGMAS: f64 = 3.0;
/// The clocks of the attitude and the DVL shift it against the camera and the sonars, which the fixes cannot show.
const MIN_VEHICLE_CLOCK_SIGMAS: f64 = 2.0;
/// The squared Mahalanobis distance that scales the Cauchy loss: the 95% point of χ² with two degrees of freedom.
const CAUCHY_SCALE_SQ: f64 = 6.0;
/// Fixes are held out in blocks of about this length, which their own correlated errors do not outlast.
const BLOCK_S: f64 = 45.0;

/// The Gaussian posterior of the corrections, given their prior sigmas. One whose sigma is zero stays zero.
pub(super) struct Posterior {
    pub(super) mean: DVector<f64>,
    pub(super) covariance: DMatrix<f64>,
    /// Of the marginal likelihood (the evidence), with the corrections integrated out.
    pub(super) neg_log_likelihood: f64,
}

impl Posterior {
    pub(super) fn new<const C: usize>(normal: &NormalEquations<C>, priors: &[f64]) -> Self {
        let (count, information) = (priors.len(), &normal.information);
        let scaled = DMatrix::from_fn(count, count, |i, j| {
            priors[i] * information[i + 1][j + 1] * priors[j] + f64::from(i == j)
        });
        let rhs = DVector::from_fn(count, |i, _| -priors[i] * information[0][i + 1]);
        let scale = DMatrix::from_diagonal(&DVector::from_column_slice(priors));
        let Some(factor) = scaled.cholesky() else {
            return Self { mean: DVector::zeros(count), covariance: &scale * &scale, neg_log_likelihood: f64::MAX };
        };
        let mean = factor.solve(&rhs);
        let neg_log_likelihood =
            (normal.log_determinant + information[0][0] - rhs.dot(&mean) + factor.ln_determinant()) / 2.0;
        Self { mean: &scale * mean, covariance: &scale * factor.inverse() * &scale, neg_log_likelihood }
    }

    fn sigma(&self, number: usize) -> f64 {
        self.covariance[(number, number)].max(0.0).sqrt()
    }
}

/// One fold of cross-validation: the normal equations of the training fixes, and the residuals of the held-out ones.
struct Fold<const C: usize> {
    normal: NormalEquations<C>,
    /// Each residual with its derivatives, and its information matrix.
    residuals: Vec<([[f64; C]; 2], Matrix2<f64>)>,
}

fn folds<const C: usize>(filter: &ErrorFilter<'_, C>, times_s: &[f64]) -> Vec<Fold<C>> {
    let used: Vec<usize> = (0..filter.key_fixes.len()).filter(|&key| filter.inflations[key].is_some()).collect();
    if used.len() < 3 {
        return Vec::new();
    }
    let block_s = BLOCK_S.min((times_s[used[used.len() - 1]] - times_s[used[0]]) / 10.0);
    let (mut blocks, mut block, mut opened_s) = (vec![0; filter.key_fixes.len()], 0, times_s[used[0]]);
    for &key in &used {
        if times_s[key] - opened_s > block_s {
            (block, opened_s) = (block + 1, times_s[key]);
        }
        blocks[key] = block;
    }
    let count = if used.len() <= 60 { (block + 1).min(15) } else { 5 };
    let fold = |fold: usize| {
        let is_held_out = |key: usize| blocks[key] % count == fold;
        let inflations: Vec<_> =
            (0..blocks.len()).map(|key| filter.inflations[key].filter(|_| !is_held_out(key))).collect();
        let mut residuals = Vec::new();
        let normal = ErrorFilter { inflations: &inflations, ..*filter }.smooth(|_, key_fixes, epoch| {
            for key in key_fixes.filter(|&key| is_held_out(key) && filter.inflations[key].is_some()) {
                let (rows, predicted) = epoch.residual(&filter.key_fixes[key]);
                let weight = (predicted + filter.key_fixes[key].noise(filter.noise)).try_inverse();
                residuals.push((rows, weight.unwrap_or_else(Matrix2::zeros)));
            }
        });
        Fold { normal, residuals }
    };
    (0..count).into_par_iter().map(fold).collect()
}

pub(super) struct Selection {
    /// For each candidate, its prior sigma if it is adopted, and else zero.
    pub(super) priors: Vec<f64>,
    /// The values to apply.
    pub(super) values: DVector<f64>,
    /// Of those values, with the bias of the ones left at zero.
    pub(super) mean_square_error: DMatrix<f64>,
    /// For each candidate, the estimate with its sigma, and what became of it.
    pub(super) verdicts: Vec<([f64; 2], Verdict)>,
    /// The median residual at held-out fixes, without the values and with them.
    pub(super) withheld_miss_m: Option<[f64; 2]>,
}

struct ModelSearch<'a, const C: usize> {
    candidates: &'a [Candidate],
    normal: NormalEquations<C>,
    folds: Vec<Fold<C>>,
}

/// A set of groups, as bits.
type Groups = u32;

impl<const C: usize> ModelSearch<'_, C> {
    fn groups(&self) -> impl Iterator<Item = Groups> + Clone + use<C> {
        (0..self.candidates.last().map_or(0, |last| last.group + 1)).map(|group| 1 << group)
    }

    fn priors(&self, set: Groups) -> Vec<f64> {
        self.candidates.iter().map(|c| if set >> c.group & 1 == 1 { c.prior } else { 0.0 }).collect()
    }

    /// The negative log-posterior of a set, but for a constant.
    fn cost(&self, set: Groups) -> f64 {
        let has = |is_wanted: fn(Parameter) -> bool| {
            self.candidates.iter().any(|c| set >> c.group & 1 == 1 && is_wanted(c.parameter))
        };
        let two_clocks = has(|p| matches!(p, Parameter::Clock(_)))
            && has(|p| matches!(p, Parameter::AttitudeClock | Parameter::VelocityClock));
        let odds = ZERO_LOG_ODDS * f64::from(set.count_ones()) + if two_clocks { TWO_CLOCKS_LOG_ODDS } else { 0.0 };
        Posterior::new(&self.normal, &self.priors(set)).neg_log_likelihood + odds
    }

    /// The most probable set, by stepwise search: adding, dropping or swapping one group at a time.
    fn most_probable(&self, allowed: Groups, mut set: Groups) -> Groups {
        let mut lowest = self.cost(set);
        loop {
            let groups = self.groups().filter(|group| allowed & group != 0);
            let best = |sets: Vec<Groups>| {
                let costs = sets.into_iter().map(|set| (self.cost(set), set));
                costs.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|found| found.0 < lowest - 1e-9)
            };
            let swap = |out: Groups| groups.clone().filter(move |new| set & new == 0).map(move |new| set ^ out ^ new);
            let swaps = || best(groups.clone().filter(|out| set & out != 0).flat_map(swap).collect());
            match best(groups.clone().map(|group| set ^ group).collect()).or_else(swaps) {
                Some(found) => (lowest, set) = found,
                None => return set,
            }
        }
    }

    /// Each held-out fix's residual with its information matrix, under corrections estimated without it.
    fn residuals(&self, set: Groups) -> impl Iterator<Item = (Vector2<f64>, &Matrix2<f64>)> {
        self.folds.iter().flat_map(move |fold| {
            let mut values = [0.0; C];
            values[0] = 1.0;
            values[1..=self.candidates.len()]
                .copy_from_slice(Posterior::new(&fold.normal, &self.priors(set)).mean.as_slice());
            fold.residuals
                .iter()
                .map(move |(rows, weight)| (Vector2::new(dot(&rows[0], &values), dot(&rows[1], &values)), weight))
        })
    }

    /// A Cauchy loss, so that no single fix decides.
    fn held_out_loss(&self, set: Groups) -> f64 {
        self.residuals(set).map(|(r, weight)| (r.dot(&(weight * r)).max(0.0) / CAUCHY_SCALE_SQ).ln_1p()).sum()
    }

    fn is_observable(&self, group: Groups, posterior: &Posterior) -> bool {
        let mut members = self.candidates.iter().enumerate().filter(|(_, c)| 1 << c.group == group);
        members.any(|(number, candidate)| {
            let sigma = posterior.sigma(number);
            let min_sigmas = match candidate.parameter {
                Parameter::Clock(_) => MIN_CLOCK_SIGMAS,
                Parameter::AttitudeClock | Parameter::VelocityClock => MIN_VEHICLE_CLOCK_SIGMAS,
                _ => 0.0,
            };
            sigma < OBSERVABLE_SIGMA_RATIO * candidate.prior && posterior.mean[number].abs() >= min_sigmas * sigma
        })
    }

    /// The most probable set whose every group is observable and lowers the held-out loss.
    fn adopted(&self) -> Groups {
        let (mut allowed, mut set) = (Groups::MAX, 0);
        loop {
            set = self.most_probable(allowed, set);
            let (posterior, loss) = (Posterior::new(&self.normal, &self.priors(set)), self.held_out_loss(set));
            let gain = |group| {
                if self.is_observable(group, &posterior) { self.held_out_loss(set ^ group) - loss } else { f64::MIN }
            };
            let gains = self.groups().filter(|group| set & group != 0).map(|group| (gain(group), group));
            match gains.min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((gain, group)) if gain <= 0.0 => (allowed, set) = (allowed ^ group, set ^ group),
                _ => return set,
            }
        }
    }

    /// The prior sigmas, with that of each group left at zero shrunk by the chance that it is zero.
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

/// Weighs the candidates on the key fixes, whose times are given. With `adopt` unset all stay zero.
pub(super) fn select<const C: usize>(
    filter: &ErrorFilter<'_, C>,
    times_s: &[f64],
    candidates: &[Candidate],
    adopt: bool,
) -> Selection {
    let normal = filter.normal(std::slice::from_ref(&(0..filter.legs.len())));
    let folds = if adopt && !candidates.is_empty() { folds(filter, times_s) } else { Vec::new() };
    let search = ModelSearch { candidates, normal, folds };
    let set = if search.folds.is_empty() { 0 } else { search.adopted() };
    let (priors, soft) = (search.priors(set), search.soft_priors(set));
    let (values, averaged) = (Posterior::new(&search.normal, &priors).mean, Posterior::new(&search.normal, &soft));
    let bias = &averaged.mean - &values;
    let mean_square_error = &averaged.covariance + &bias * bias.transpose();

    let verdict = |(number, candidate): (usize, &Candidate)| {
        if priors[number] > 0.0 {
            return ([values[number], mean_square_error[(number, number)].max(0.0).sqrt()], Verdict::Adopted);
        }
        let freed =
            candidates.iter().zip(&soft).map(|(c, &soft)| if c.group == candidate.group { c.prior } else { soft });
        let posterior = Posterior::new(&search.normal, &freed.collect::<Vec<_>>());
        let (mean, sigma) = (posterior.mean[number], posterior.sigma(number));
        let is_observable = sigma < OBSERVABLE_SIGMA_RATIO * candidate.prior;
        ([mean, sigma], if is_observable { Verdict::NotNeeded } else { Verdict::Unobservable })
    };
    let verdicts = candidates.iter().enumerate().map(verdict).collect();
    let residual_m = |set| median(search.residuals(set).map(|(residual, _)| residual.norm()));
    let withheld_miss_m = (!search.folds.is_empty()).then(|| [residual_m(0), residual_m(set)]);
    Selection { priors, values, mean_square_error, verdicts, withheld_miss_m }
}

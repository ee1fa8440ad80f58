//! Fuses a gyro with a compass in an error-state Kalman smoother, which bridges magnetic disturbance.
//!
//! The compass minus the integrated gyro is a slow line whose slope is the gyro's bias. The compass is disturbed
//! where it leaves that line.

use super::angle::Angle;
use crate::grid::{Grid, bounded};
use crate::kalman::{self, Filter, Model, Transition, diagonal};
use crate::series::{Sample, hold, period_s};
use crate::stats::{median, minimise, robust_sigma, running_mean, running_median};

/// The line is the median over this time to either side, so a disturbance may last nearly as long.
const LINE_HALF_WIDTH_S: f64 = 400.0;
/// Of a compass's ordinary Gauss-Markov error.
const COMPASS_CORRELATION_TIME_S: f64 = 20.0;
/// The heading's process noise, in rad²/s, while the gyro is silent.
const OUTAGE_PSD: f64 = 1e-4;
/// The medians of the log-normal priors on [`BiasModel::levels`], and the sigma of their logarithms.
const PRIOR_LEVELS: [f64; 3] = [3e-4, 1e-6, 0.01];
const PRIOR_LOG_SIGMA: f64 = 2.0;
/// The initial bias's variance, (0.01 rad/s)².
const START_BIAS_VARIANCE: f64 = 1e-4;
/// The gate on the compass's residual from the line, and the floor on its sigma.
const DISTURBANCE_SIGMAS: f64 = 5.0;
const MIN_COMPASS_SIGMA_DEG: f64 = 0.3;
/// The least turn in 5 s on which gyro and compass are compared, and the ratios at which they agree.
const MIN_TURN_RAD: f64 = 0.3;
const AGREEING_RATIOS: std::ops::Range<f64> = 0.7..1.4;

/// A turn rate at each node; `None` where it was not measured.
pub(crate) type Rates = Vec<Option<f64>>;

/// The mean of a sensor's rates over the step to each node, so that their sum is the whole turn.
pub(crate) fn step_rates(samples: &[Sample], grid: &Grid) -> Rates {
    let max_gap_s = (5.0 * period_s(samples, |sample| sample.time_s)).max(1.0);
    let mut turns = vec![(0.0, 0.0); grid.len()];
    for pair in samples.windows(2).filter(|pair| (1e-9..=max_gap_s).contains(&(pair[1].time_s - pair[0].time_s))) {
        let (a, b) = (pair[0], pair[1]);
        let first = grid.locate(a.time_s).1.max(1);
        for (node, turn) in (first..=grid.locate(b.time_s).1).zip(&mut turns[first..]) {
            let (from, to) = (a.time_s.max(grid.times_s[node - 1]), b.time_s.min(grid.times_s[node]));
            let fraction = ((from + to) / 2.0 - a.time_s) / (b.time_s - a.time_s);
            turn.0 += (a.value + (b.value - a.value) * fraction) * (to - from).max(0.0);
            turn.1 += (to - from).max(0.0);
        }
    }
    turns.into_iter().map(|(turn, time)| (time > 0.0).then(|| turn / time)).collect()
}

/// The heading from `rates` alone, starting at north. Where they are missing it follows `compass`, if there is one.
pub(crate) fn integrate(rates: &Rates, compass: Option<&[Angle]>, grid: &Grid) -> Vec<Angle> {
    let mut angles = vec![Angle::default(); grid.len()];
    for node in 1..grid.len() {
        let step = grid.step_to(node);
        let by_compass = || compass.map_or(0.0, |compass| compass[node].value - compass[node - 1].value);
        let turn = rates[node].map_or_else(by_compass, |rate| rate * step);
        angles[node].value = angles[node - 1].value + turn;
        angles[node].rate = turn / step / 2.0;
        angles[node - 1].rate += turn / step / 2.0;
    }
    angles
}

/// Whether the gyro turns as the compass does. A wrong sign or unit shows as soon as the vehicle turns.
pub(crate) fn agrees(gyro: &[Angle], compass: &[Angle], grid: &Grid) -> bool {
    let span = (5.0 / grid.step_s) as usize;
    let turn = |angles: &[Angle], node: usize| angles[node].value - angles[node - span].value;
    let turns = (span..grid.len()).step_by(span).map(|node| (turn(gyro, node), turn(compass, node)));
    let (both, either): (Vec<_>, Vec<_>) = turns
        .filter(|(a, b)| a.abs().max(b.abs()) > MIN_TURN_RAD)
        .partition(|(a, b)| AGREEING_RATIOS.contains(&(a / b)));
    // Turns that only the compass sees may all be disturbance; those that the gyro sees must be real.
    let unconfirmed = either.iter().filter(|(gyro, _)| gyro.abs() > MIN_TURN_RAD).count();
    unconfirmed <= 2 * both.len() + 2 && (!both.is_empty() || either.len() < 4 || is_flat(gyro, compass))
}

fn is_flat(gyro: &[Angle], compass: &[Angle]) -> bool {
    let differences = || gyro.iter().zip(compass).map(|(gyro, compass)| compass.value - gyro.value);
    let centre = median(differences());
    robust_sigma(differences().map(|difference| difference - centre)) < 0.2
}

/// Gives `gyro` the offset and the drift that the undisturbed `compass` samples show.
/// Returns its bias in rad/s with the sigma of that, and the times of the disturbed samples.
pub(crate) fn fuse(gyro: &mut [Angle], rates: &Rates, compass: &[Sample], grid: &Grid) -> ([f64; 2], Vec<f64>) {
    let integrated: Vec<f64> = gyro.iter().map(|angle| angle.value).collect();
    let seconds: Vec<&[Sample]> = compass.chunk_by(|a, b| a.time_s.floor() == b.time_s.floor()).collect();
    let difference_of = |second: &&[Sample]| {
        let mean = |of: &dyn Fn(&Sample) -> f64| second.iter().map(of).sum::<f64>() / second.len() as f64;
        let variance = mean(&|sample| sample.variance) / second.len() as f64;
        let value = mean(&|sample| sample.value - grid.sample(&integrated, sample.time_s));
        Sample { time_s: second[second.len() / 2].time_s, value, variance }
    };
    let mut differences: Vec<Sample> = seconds.iter().map(difference_of).collect();
    // A disturbance can swing a compass right round.
    let slope = median_slope(&differences);
    let first = differences[0];
    let mut near = 0.0;
    for difference in &mut differences {
        let line = first.value + slope * (difference.time_s - first.time_s);
        let residual = near + divemap_core::pose::wrap_angle(difference.value - line - near);
        near += 0.01 * (residual - near);
        difference.value = line + residual;
    }
    let outage_s = crate::stats::running_sum((1..grid.len()).map(|n| rates[n].map_or(grid.step_to(n), |_| 0.0)));
    let flags = disturbed(&differences, slope);
    let disturbed_s = seconds.iter().zip(&flags).filter(|pair| *pair.1).flat_map(|pair| *pair.0).map(|s| s.time_s);
    let disturbed_s = disturbed_s.collect();
    let times_s: Vec<f64> = differences.iter().map(|difference| difference.time_s).collect();
    let outage_s: Vec<f64> = times_s.iter().map(|&time_s| grid.sample(&outage_s, time_s)).collect();
    let mut line =
        BiasModel { differences: &differences, disturbed: &flags, outage_s: &outage_s, levels: PRIOR_LEVELS, slope };
    line.tune();

    let (mut offsets, mut variances) = (differences.clone(), differences.clone());
    let mut bias = [0.0; 2];
    kalman::smooth::<3, 1, 2>(line, |node, state| {
        (offsets[node].value, variances[node].value) = (state.mean[0], state.covariance[0][0].max(0.0));
        if node == times_s.len() / 2 {
            bias = [-state.mean[1], state.covariance[1][1].max(0.0).sqrt()];
        }
    });
    for (angle, &time_s) in gyro.iter_mut().zip(&grid.times_s) {
        let beyond_s = time_s - time_s.clamp(times_s[0], times_s[times_s.len() - 1]);
        angle.value += hold(&offsets, time_s) - bias[0] * beyond_s;
        angle.rate -= bias[0];
        angle.variance = hold(&variances, time_s) + (bias[1] * beyond_s).powi(2);
    }
    (bias, disturbed_s)
}

/// The usual slope of compass minus gyro.
fn median_slope(differences: &[Sample]) -> f64 {
    let span = (differences.len() / 4).clamp(1, 60);
    let pairs = differences.iter().zip(differences.iter().skip(span));
    median(pairs.map(|(a, b)| (b.value - a.value) / (b.time_s - a.time_s)))
}

/// Marks each excursion from the line that reaches the gate, from where it leaves one sigma until it is back.
fn disturbed(differences: &[Sample], slope: f64) -> Vec<bool> {
    let detrended: Vec<_> = differences.iter().map(|d| d.value - slope * (d.time_s - differences[0].time_s)).collect();
    let line = running_median(&detrended, (LINE_HALF_WIDTH_S / period_s(differences, |d| d.time_s).max(1.0)) as usize);
    let residuals: Vec<f64> = running_mean(&detrended, 1).iter().zip(line).map(|(mean, line)| mean - line).collect();
    let sigma = robust_sigma(residuals.iter().copied()).max(MIN_COMPASS_SIGMA_DEG.to_radians());
    let runs = residuals.chunk_by(|a, b| (a.abs() > sigma) == (b.abs() > sigma));
    runs.flat_map(|run| vec![run.iter().any(|r| r.abs() > DISTURBANCE_SIGMAS * sigma); run.len()]).collect()
}

/// State: compass minus gyro, its slope, and the compass's Gauss-Markov error.
#[derive(Clone)]
struct BiasModel<'a> {
    differences: &'a [Sample],
    disturbed: &'a [bool],
    /// For how long the gyro has been silent, up to each difference.
    outage_s: &'a [f64],
    /// The gyro's angle random walk (rad/√s) and rate random walk (rad/s/√s), and the compass's sigma (rad).
    levels: [f64; 3],
    slope: f64,
}

impl BiasModel<'_> {
    fn tune(&mut self) {
        let prior_mean = self.levels.map(f64::ln);
        let mut point = prior_mean;
        let differences = &self.differences[..self.differences.len().min(4000)];
        minimise(&mut point, |point| {
            let prior: f64 = (0..3).map(|i| ((point[i] - prior_mean[i]) / PRIOR_LOG_SIGMA).powi(2)).sum();
            let levels = [0, 1, 2].map(|i| point[i].exp());
            kalman::neg_log_likelihood(BiasModel { differences, levels, ..*self }) + prior / 2.0
        });
        self.levels = point.map(f64::exp);
    }
}

impl Model<3, 1> for BiasModel<'_> {
    fn nodes(&self) -> usize {
        self.differences.len()
    }

    fn start(&self) -> Filter<3, 1> {
        let variances = [1.0, START_BIAS_VARIANCE, self.levels[2].powi(2)];
        Filter::new([self.differences[0].value, self.slope, 0.0], diagonal(variances))
    }

    fn step(&mut self, node: usize, filter: &mut Filter<3, 1>) {
        let (difference, before) = (self.differences[node], node.saturating_sub(1));
        let step = bounded(difference.time_s - self.differences[before].time_s);
        let decay = (-step / COMPASS_CORRELATION_TIME_S).exp();
        filter.predict_linear(&Transition { decay: [1.0, 1.0, decay], coupling: [[0.0, step, 0.0]] });
        let [walk, bias_walk, compass] = self.levels.map(|level| level * level);
        filter.covariance[0][0] += walk * step + OUTAGE_PSD * (self.outage_s[node] - self.outage_s[before]);
        filter.covariance[1][1] += bias_walk * step;
        filter.covariance[2][2] += compass * (1.0 - decay * decay);
        if !self.disturbed[node] {
            filter.update([1.0, 0.0, 1.0], difference.value - filter.mean[0] - filter.mean[2], difference.variance);
        }
    }
}

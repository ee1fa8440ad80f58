//! Joins a gyro's turn to a compass's heading, and carries the heading through magnetic disturbance.
//!
//! The compass minus the integrated gyro is a slow line whose slope is the gyro's bias. The compass is disturbed
//! where it leaves that line.

use super::spline::Angle;
use crate::grid::{Grid, bounded};
use crate::kalman::{self, Filter, Model, Transition, diagonal};
use crate::series::{Sample, hold, period_s};
use crate::stats::{median, minimise, robust_sigma, running_mean, running_median};

/// The line is the median over this time to either side, so a disturbance may last nearly as long.
const LINE_REACH_S: f64 = 400.0;
/// How long a compass's ordinary errors last.
const COMPASS_LIFE_S: f64 = 20.0;
/// The gain in heading variance per second while the gyro is silent.
const BLIND_WALK: f64 = 1e-4;

/// A turn rate at each node; `None` where it was not measured.
pub(crate) type Rates = Vec<Option<f64>>;

/// The mean of a sensor's rates over the step to each node, so that their sum is the whole turn.
pub(crate) fn step_rates(samples: &[Sample], grid: &Grid) -> Rates {
    let longest_s = (5.0 * period_s(samples, |sample| sample.time_s)).max(1.0);
    let mut turns = vec![(0.0, 0.0); grid.len()];
    for pair in samples.windows(2).filter(|pair| (1e-9..=longest_s).contains(&(pair[1].time_s - pair[0].time_s))) {
        let (a, b) = (pair[0], pair[1]);
        let first = grid.locate(a.time_s).1.max(1);
        for (node, turn) in (first..=grid.locate(b.time_s).1).zip(&mut turns[first..]) {
            let (from, to) = (a.time_s.max(grid.times_s[node - 1]), b.time_s.min(grid.times_s[node]));
            let share = ((from + to) / 2.0 - a.time_s) / (b.time_s - a.time_s);
            turn.0 += (a.value + (b.value - a.value) * share) * (to - from).max(0.0);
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
        let blind = || compass.map_or(0.0, |compass| compass[node].value - compass[node - 1].value);
        let turn = rates[node].map_or_else(blind, |rate| rate * step);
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
    let (both, either): (Vec<_>, Vec<_>) =
        turns.filter(|(a, b)| a.abs().max(b.abs()) > 0.3).partition(|(a, b)| (0.7..1.4).contains(&(a / b)));
    // Turns that only the compass sees may all be disturbance; those that the gyro sees must be real.
    let unconfirmed = either.iter().filter(|(gyro, _)| gyro.abs() > 0.3).count();
    unconfirmed <= 2 * both.len() + 2 && (!both.is_empty() || either.len() < 4 || is_flat(gyro, compass))
}

fn is_flat(gyro: &[Angle], compass: &[Angle]) -> bool {
    let gaps = || gyro.iter().zip(compass).map(|(gyro, compass)| compass.value - gyro.value);
    let centre = median(gaps());
    robust_sigma(gaps().map(|gap| gap - centre)) < 0.2
}

pub(crate) struct Joined {
    pub(crate) headings: Vec<Angle>,
    /// Of the gyro, in radians per second, with its standard deviation.
    pub(crate) bias: [f64; 2],
    /// The times of the compass samples that were disturbed.
    pub(crate) disturbed_s: Vec<f64>,
}

/// `gyro` with the offset and the drift that the undisturbed `compass` samples show.
pub(crate) fn join(mut gyro: Vec<Angle>, rates: &Rates, compass: &[Sample], grid: &Grid) -> Joined {
    let turned: Vec<f64> = gyro.iter().map(|angle| angle.value).collect();
    let seconds: Vec<&[Sample]> = compass.chunk_by(|a, b| a.time_s.floor() == b.time_s.floor()).collect();
    let gap_of = |second: &&[Sample]| {
        let mean = |of: &dyn Fn(&Sample) -> f64| second.iter().map(of).sum::<f64>() / second.len() as f64;
        let variance = mean(&|sample| sample.variance) / second.len() as f64;
        let value = mean(&|sample| sample.value - grid.sample(&turned, sample.time_s));
        Sample { time_s: second[second.len() / 2].time_s, value, variance }
    };
    let mut gaps: Vec<Sample> = seconds.iter().map(gap_of).collect();
    // A disturbance can swing a compass right round.
    let slope = drift(&gaps);
    let first = gaps[0];
    let mut near = 0.0;
    for gap in &mut gaps {
        let line = first.value + slope * (gap.time_s - first.time_s);
        let miss = near + divemap_core::pose::wrap_angle(gap.value - line - near);
        near += 0.01 * (miss - near);
        gap.value = line + miss;
    }
    let blind_s = crate::stats::running_sum((1..grid.len()).map(|n| rates[n].map_or(grid.step_to(n), |_| 0.0)));
    let flags = disturbed(&gaps, slope);
    let disturbed_s = seconds.iter().zip(&flags).filter(|pair| *pair.1).flat_map(|pair| *pair.0).map(|s| s.time_s);
    let disturbed_s = disturbed_s.collect();
    let times_s: Vec<f64> = gaps.iter().map(|gap| gap.time_s).collect();
    let blind_s: Vec<f64> = times_s.iter().map(|&time_s| grid.sample(&blind_s, time_s)).collect();
    let mut line = Line { gaps: &gaps, disturbed: &flags, blind_s: &blind_s, levels: [3e-4, 1e-6, 0.01], slope };
    line.tune();

    let (mut offsets, mut variances) = (gaps.clone(), gaps.clone());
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
    Joined { headings: gyro, bias, disturbed_s }
}

/// The usual slope of the gaps.
fn drift(gaps: &[Sample]) -> f64 {
    let span = (gaps.len() / 4).clamp(1, 60);
    median(gaps.iter().zip(gaps.iter().skip(span)).map(|(a, b)| (b.value - a.value) / (b.time_s - a.time_s)))
}

/// Marks each excursion from the line that reaches five sigmas, from where it leaves one sigma until it is back.
fn disturbed(gaps: &[Sample], slope: f64) -> Vec<bool> {
    let level: Vec<f64> = gaps.iter().map(|gap| gap.value - slope * (gap.time_s - gaps[0].time_s)).collect();
    let line = running_median(&level, (LINE_REACH_S / period_s(gaps, |gap| gap.time_s).max(1.0)) as usize);
    let misses: Vec<f64> = running_mean(&level, 1).iter().zip(line).map(|(level, line)| level - line).collect();
    let sigma = robust_sigma(misses.iter().copied()).max(0.3_f64.to_radians());
    let runs = misses.chunk_by(|a, b| (a.abs() > sigma) == (b.abs() > sigma));
    runs.flat_map(|run| vec![run.iter().any(|miss| miss.abs() > 5.0 * sigma); run.len()]).collect()
}

/// State: compass minus gyro, its slope, and the compass's passing error.
#[derive(Clone)]
struct Line<'a> {
    gaps: &'a [Sample],
    disturbed: &'a [bool],
    /// For how long the gyro has been silent, up to each gap.
    blind_s: &'a [f64],
    /// The gyro's angle walk and bias walk per root second, and the size of the compass's error.
    levels: [f64; 3],
    slope: f64,
}

impl Line<'_> {
    fn tune(&mut self) {
        let usual = self.levels.map(f64::ln);
        let mut point = usual;
        let gaps = &self.gaps[..self.gaps.len().min(4000)];
        minimise(&mut point, |point| {
            let prior: f64 = point.iter().zip(usual).map(|(level, usual)| ((level - usual) / 2.0).powi(2)).sum();
            kalman::misfit(Line { gaps, levels: [0, 1, 2].map(|i| point[i].exp()), ..*self }) + prior / 2.0
        });
        self.levels = point.map(f64::exp);
    }
}

impl Model<3, 1> for Line<'_> {
    fn nodes(&self) -> usize {
        self.gaps.len()
    }

    fn start(&self) -> Filter<3, 1> {
        Filter::new([self.gaps[0].value, self.slope, 0.0], diagonal([1.0, 1e-4, self.levels[2].powi(2)]))
    }

    fn step(&mut self, node: usize, filter: &mut Filter<3, 1>) {
        let (gap, before) = (self.gaps[node], node.saturating_sub(1));
        let step = bounded(gap.time_s - self.gaps[before].time_s);
        let decay = (-step / COMPASS_LIFE_S).exp();
        filter.predict_linear(&Transition { decay: [1.0, 1.0, decay], couple: [[0.0, step, 0.0]] });
        let [walk, bias_walk, compass] = self.levels.map(|level| level * level);
        filter.covariance[0][0] += walk * step + BLIND_WALK * (self.blind_s[node] - self.blind_s[before]);
        filter.covariance[1][1] += bias_walk * step;
        filter.covariance[2][2] += compass * (1.0 - decay * decay);
        if !self.disturbed[node] {
            filter.update([1.0, 0.0, 1.0], gap.value - filter.mean[0] - filter.mean[2], gap.variance);
        }
    }
}

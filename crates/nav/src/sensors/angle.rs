//! A Kalman smoother for an angle and its Gauss-Markov rate, with the acceleration PSD estimated from the samples.

use divemap_core::stamps::gap_threshold_s;

use crate::grid::{Grid, bounded};
use crate::kalman::{self, Filter, Model, Transition, diagonal};
use crate::series::{Sample, hold};
use crate::stats::{median, minimise};

/// Of the rate, so that no turn is carried on through a gap.
const CORRELATION_TIME_S: f64 = 20.0;
/// The median of the PSD's log-normal prior in rad²/s³, and the sigma of its logarithm.
const PRIOR_PSD: f64 = 1e-3;
const PRIOR_LOG_SIGMA: f64 = 4.0;
/// The initial variances of the angle in rad², and of the rate in rad²/s².
const START_VARIANCES: [f64; 2] = [1.0, 0.1];
/// The PSD is tuned on so many windows of so many samples.
const WINDOWS: (usize, usize) = (8, 400);
/// With no samples, a roll or pitch comes to rest at its median over this long a time before or after.
const REST_WINDOW_S: f64 = 20.0;

/// An angle at one node.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Angle {
    pub(crate) value: f64,
    pub(crate) rate: f64,
    pub(crate) variance: f64,
}

#[derive(Clone)]
struct AngleModel<'a> {
    samples: &'a [Sample],
    times_s: &'a [f64],
    acceleration_psd: f64,
    now_s: f64,
}

impl<'a> AngleModel<'a> {
    fn new(samples: &'a [Sample], times_s: &'a [f64], acceleration_psd: f64) -> Self {
        Self { samples, times_s, acceleration_psd, now_s: times_s[0].min(samples[0].time_s) }
    }

    fn predict_to(&mut self, time_s: f64, filter: &mut Filter<2, 1>) {
        let step = bounded(time_s - self.now_s);
        if step > 0.0 {
            let decay = 1.0 / (1.0 + step / CORRELATION_TIME_S);
            let gain = step * decay;
            filter.predict_linear(&Transition { decay: [1.0, decay], coupling: [[0.0, gain]] });
            let noise = self.acceleration_psd * gain;
            filter.covariance[0][0] += noise * gain * step / 3.0;
            filter.covariance[0][1] += noise * gain / 2.0;
            filter.covariance[1][0] += noise * gain / 2.0;
            filter.covariance[1][1] += noise;
            self.now_s = time_s;
        }
    }
}

impl Model<2, 1> for AngleModel<'_> {
    fn nodes(&self) -> usize {
        self.times_s.len()
    }

    fn start(&self) -> Filter<2, 1> {
        Filter::new([self.samples[0].value, 0.0], diagonal(START_VARIANCES))
    }

    fn step(&mut self, node: usize, filter: &mut Filter<2, 1>) {
        while let Some((sample, rest)) = self.samples.split_first().filter(|s| s.0.time_s <= self.times_s[node]) {
            self.predict_to(sample.time_s, filter);
            filter.update([1.0, 0.0], sample.value - filter.mean[0], sample.variance);
            self.samples = rest;
        }
        self.predict_to(self.times_s[node], filter);
    }
}

/// The angle at each node. `samples` must be unwrapped, in time order and not empty.
pub(crate) fn smooth(samples: &[Sample], grid: &Grid) -> Vec<Angle> {
    let mut angles = vec![Angle::default(); grid.len()];
    kalman::smooth::<2, 1, 1>(AngleModel::new(samples, &grid.times_s, acceleration_psd(samples)), |node, state| {
        angles[node] = Angle { value: state.mean[0], rate: state.mean[1], variance: state.covariance[0][0].max(0.0) };
    });
    angles
}

/// Brings the smoothed angle to rest before the first sample and after the last, where the smoother carries its rate
/// on. A tilt swings about a level, so it also comes to rest in each gap.
pub(crate) fn settle(angles: &mut [Angle], samples: &[Sample], grid: &Grid, is_tilt: bool) {
    let max_interval_s = gap_threshold_s(&Vec::from_iter(samples.iter().map(|sample| sample.time_s)));
    let runs: Vec<&[Sample]> = samples.chunk_by(|a, b| !is_tilt || b.time_s - a.time_s <= max_interval_s).collect();
    let rest = |end: &Sample| {
        let [from, to] = [-REST_WINDOW_S, REST_WINDOW_S]
            .map(|reach_s| samples.partition_point(|sample| sample.time_s < end.time_s + reach_s));
        Sample::new(
            end.time_s,
            if is_tilt { median(samples[from..to].iter().map(|sample| sample.value)) } else { end.value },
        )
    };
    for gap in 0..=runs.len() {
        let before = gap.checked_sub(1).and_then(|run| runs[run].last()).map(rest);
        let after = runs.get(gap).map(|run| rest(&run[0]));
        let [from_s, to_s] = [before.map_or(f64::MIN, |end| end.time_s), after.map_or(f64::MAX, |end| end.time_s)];
        let ends = Vec::from_iter(before.into_iter().chain(after));
        let [first, last] = [from_s, to_s].map(|end_s| grid.times_s.partition_point(|&time_s| time_s < end_s));
        for (angle, &time_s) in angles[first..last].iter_mut().zip(&grid.times_s[first..last]) {
            let kept = (1.0 - 2.0 * (time_s - from_s).min(to_s - time_s) / max_interval_s).exp().min(1.0);
            let dropped = (1.0 - kept) * (angle.value - hold(&ends, time_s));
            *angle = Angle {
                value: angle.value - dropped,
                rate: kept * angle.rate,
                variance: angle.variance + dropped * dropped,
            };
        }
    }
}

/// The most probable PSD of the windows that turn most: too little would cut corners, too much only keeps some noise.
fn acceleration_psd(samples: &[Sample]) -> f64 {
    let (count, length) = WINDOWS;
    let roughness = |window: &[Sample]| {
        let bend = |window: &[Sample]| (window[0].value - 2.0 * window[4].value + window[8].value).powi(2);
        window.windows(9).map(bend).sum::<f64>()
    };
    let mut windows: Vec<_> = samples.chunks(length).map(|window| (roughness(window), window)).collect();
    windows.sort_by(|a, b| b.0.total_cmp(&a.0));
    windows.truncate(windows.len().div_ceil(3).min(count));
    let prior_mean = PRIOR_PSD.ln();
    let mut point = [prior_mean];
    minimise(&mut point, |point| {
        let neg_log_likelihood = |&(_, window): &(f64, &[Sample])| {
            kalman::neg_log_likelihood(AngleModel::new(window, &[window[window.len() - 1].time_s], point[0].exp()))
        };
        windows.iter().map(neg_log_likelihood).sum::<f64>() + ((point[0] - prior_mean) / PRIOR_LOG_SIGMA).powi(2) / 2.0
    });
    point[0].exp().max(1e-7)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_roll_does_not_swing_on_beyond_its_log_or_in_a_gap() {
        let grid = Grid::new(vec![(0.0, 120.0)], 10.0).unwrap();
        let times_s = (200..500).chain(700..1000).map(|step| f64::from(step) / 10.0);
        let roll = |time_s: f64| Sample { time_s, value: 0.1 + 0.05 * time_s.sin(), variance: 1e-6 };
        let samples = Vec::from_iter(times_s.map(roll));
        let mut angles = smooth(&samples, &grid);
        assert!(angles.iter().any(|angle| (angle.value - 0.1).abs() > 0.1));
        settle(&mut angles, &samples, &grid, true);
        assert!(angles.iter().all(|angle| (angle.value - 0.1).abs() < 0.07));
    }
}

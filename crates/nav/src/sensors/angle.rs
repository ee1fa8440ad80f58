//! A Kalman smoother for an angle and its Gauss-Markov rate, with the acceleration PSD estimated from the samples.

use crate::grid::{Grid, bounded};
use crate::kalman::{self, Filter, Model, Transition, diagonal};
use crate::series::Sample;
use crate::stats::minimise;

/// Of the rate, so that no turn is carried on through a gap.
const CORRELATION_TIME_S: f64 = 20.0;
/// The median of the PSD's log-normal prior in rad²/s³, and the sigma of its logarithm.
const PRIOR_PSD: f64 = 1e-3;
const PRIOR_LOG_SIGMA: f64 = 4.0;
/// The initial variances of the angle in rad², and of the rate in rad²/s².
const START_VARIANCES: [f64; 2] = [1.0, 0.1];
/// The PSD is tuned on so many windows of so many samples.
const WINDOWS: (usize, usize) = (8, 400);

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

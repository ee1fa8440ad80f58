//! Smooths an angle and its rate, with as much agility as its own samples show.

use crate::grid::{Grid, bounded};
use crate::kalman::{self, Filter, Model, Transition, diagonal};
use crate::series::Sample;
use crate::stats::minimise;

/// A turn dies away in about this time, so that none is carried on through a gap.
const TURN_LIFE_S: f64 = 20.0;
/// The agility is tuned on so many stretches of so many samples.
const STRETCHES: (usize, usize) = (8, 400);

/// An angle at one node.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Angle {
    pub(crate) value: f64,
    pub(crate) rate: f64,
    pub(crate) variance: f64,
}

#[derive(Clone)]
struct Spline<'a> {
    samples: &'a [Sample],
    times_s: &'a [f64],
    /// The density of white angular acceleration.
    agility: f64,
    now_s: f64,
}

impl<'a> Spline<'a> {
    fn new(samples: &'a [Sample], times_s: &'a [f64], agility: f64) -> Self {
        Self { samples, times_s, agility, now_s: times_s[0].min(samples[0].time_s) }
    }

    fn advance(&mut self, time_s: f64, filter: &mut Filter<2, 1>) {
        let step = bounded(time_s - self.now_s);
        if step > 0.0 {
            let decay = 1.0 / (1.0 + step / TURN_LIFE_S);
            let reach = step * decay;
            filter.predict_linear(&Transition { decay: [1.0, decay], couple: [[0.0, reach]] });
            let noise = self.agility * reach;
            filter.covariance[0][0] += noise * reach * step / 3.0;
            filter.covariance[0][1] += noise * reach / 2.0;
            filter.covariance[1][0] += noise * reach / 2.0;
            filter.covariance[1][1] += noise;
            self.now_s = time_s;
        }
    }
}

impl Model<2, 1> for Spline<'_> {
    fn nodes(&self) -> usize {
        self.times_s.len()
    }

    fn start(&self) -> Filter<2, 1> {
        Filter::new([self.samples[0].value, 0.0], diagonal([1.0, 0.1]))
    }

    fn step(&mut self, node: usize, filter: &mut Filter<2, 1>) {
        while let Some((sample, rest)) = self.samples.split_first().filter(|s| s.0.time_s <= self.times_s[node]) {
            self.advance(sample.time_s, filter);
            filter.update([1.0, 0.0], sample.value - filter.mean[0], sample.variance);
            self.samples = rest;
        }
        self.advance(self.times_s[node], filter);
    }
}

/// The angle at each node. `samples` must be unwrapped, in time order and not empty.
pub(crate) fn smooth(samples: &[Sample], grid: &Grid) -> Vec<Angle> {
    let mut angles = vec![Angle::default(); grid.len()];
    kalman::smooth::<2, 1, 1>(Spline::new(samples, &grid.times_s, agility(samples)), |node, state| {
        angles[node] = Angle { value: state.mean[0], rate: state.mean[1], variance: state.covariance[0][0].max(0.0) };
    });
    angles
}

/// The most likely agility of the liveliest stretch: too little would cut corners, too much only keeps some noise.
fn agility(samples: &[Sample]) -> f64 {
    let (count, length) = STRETCHES;
    let liveliness = |stretch: &[Sample]| {
        let bend = |window: &[Sample]| (window[0].value - 2.0 * window[4].value + window[8].value).powi(2);
        stretch.windows(9).map(bend).sum::<f64>()
    };
    let mut stretches: Vec<_> = samples.chunks(length).map(|stretch| (liveliness(stretch), stretch)).collect();
    stretches.sort_by(|a, b| b.0.total_cmp(&a.0));
    stretches.truncate(stretches.len().div_ceil(3).min(count));
    let usual = 1e-3_f64.ln();
    let mut point = [usual];
    minimise(&mut point, |point| {
        let misfit = |&(_, stretch): &(f64, &[Sample])| {
            kalman::misfit(Spline::new(stretch, &[stretch[stretch.len() - 1].time_s], point[0].exp()))
        };
        stretches.iter().map(misfit).sum::<f64>() + ((point[0] - usual) / 4.0).powi(2) / 2.0
    });
    point[0].exp().max(1e-7)
}

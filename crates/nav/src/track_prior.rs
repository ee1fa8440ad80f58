//! What the navigation sensors say of a track's error, kept as the prior of the pose graph.

use divemap_core::trajectory::Trajectory;

use crate::calibrate::{Fit, Noise};
use crate::sensors::Measurement;
use crate::series::{Sample, period_s};

/// The position's process noise with no velocity sensor, and that of navigation made elsewhere.
const COASTING_M2_PER_S: f64 = 0.02;
const ASSUMED_M2_PER_S: f64 = 4e-4;
/// That of a track whose level motion nothing measured, which must not hold the frames back.
const UNMEASURED_M2_PER_S: f64 = 100.0;
/// With no fixes, the information in 1/m² that holds the start at the origin.
const ORIGIN_INFORMATION: f64 = 1e6;

#[derive(Clone, Debug, Default)]
pub(crate) struct TrackPrior {
    pub(crate) noise: Noise,
    /// The variance that the position's random walk has gained up to each time.
    pub(crate) walked: Vec<Sample>,
    /// Times, with the information (inverse variance) of the fix there.
    pub(crate) anchors: Vec<(f64, f64)>,
}

impl TrackPrior {
    pub(crate) fn new(fit: &Fit, is_measured: bool) -> Self {
        let coasting_m2_per_s = if is_measured { COASTING_M2_PER_S } else { UNMEASURED_M2_PER_S };
        let noise = fit.noise.clone();
        let (mut total, start_s) = (0.0, fit.epochs[0].time_s);
        let walked = fit.epochs.iter().map(|epoch| {
            total += epoch.walk_m2 + coasting_m2_per_s * epoch.coasted_s;
            Sample::new(epoch.time_s, total + noise.walk.variance() * (epoch.time_s - start_s))
        });
        let period_s = period_s(&fit.accepted, |fix| fix.time_s);
        let anchor = |fix: &Measurement| {
            // A Gauss-Markov bias is shared by all the fixes in twice its correlation time.
            let bias_variance = noise.fix_biases.get(fix.source).map_or(0.0, |bias| bias.variance());
            let sharing = (2.0 * noise.fix_correlation_time_s.value / period_s).max(1.0);
            (fix.time_s, 1.0 / (fix.covariance.trace() / 2.0 + bias_variance * sharing))
        };
        let mut anchors: Vec<_> = fit.accepted.iter().map(anchor).collect();
        if anchors.is_empty() {
            anchors.push((start_s, ORIGIN_INFORMATION));
        }
        Self { walked: walked.collect(), anchors, noise }
    }

    /// For navigation made elsewhere: it drifts like a small vehicle's, and stays where it is on the whole.
    pub(crate) fn assumed(track: &Trajectory) -> Self {
        let states = track.states();
        let ends = [states[0].time_s, states[states.len() - 1].time_s];
        let walked = ends.map(|time_s| Sample::new(time_s, ASSUMED_M2_PER_S * (time_s - ends[0]))).to_vec();
        let anchors = states.iter().step_by(100).map(|state| (state.time_s, 1.0 / state.covariance.m11.max(1e-6)));
        Self { noise: Noise::assumed(), walked, anchors: anchors.collect() }
    }
}

//! One quantity over time: its noise, its spikes, and its value between samples.

use divemap_core::pose::{bracket, wrap_angle};
use nalgebra::SVector;

use crate::kalman::dot;
use crate::stats::{median, running_mean, running_median};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) time_s: f64,
    pub(crate) value: f64,
    pub(crate) variance: f64,
}

impl Sample {
    pub(crate) fn new(time_s: f64, value: f64) -> Self {
        Self { time_s, value, variance: 0.0 }
    }
}

/// The usual time between stamps, judged from a few thousand; 1 s if there are under two.
pub(crate) fn period_s<T>(items: &[T], time_of: impl Fn(&T) -> f64) -> f64 {
    let steps = items.windows(2).step_by(items.len() / 4000 + 1).map(|pair| time_of(&pair[1]) - time_of(&pair[0]));
    let period = median(steps.filter(|&step| step > 0.0));
    if period > 0.0 { period } else { 1.0 }
}

/// Linear interpolation; `None` outside the samples and in gaps over `max_gap_s`.
pub(crate) fn interpolate(samples: &[Sample], time_s: f64, max_gap_s: f64) -> Option<f64> {
    let (a, b, fraction) = bracket(samples, time_s, |sample| sample.time_s)?;
    (b.time_s - a.time_s <= max_gap_s).then_some(a.value + (b.value - a.value) * fraction)
}

/// Linear interpolation that holds the end values; 0 if there are no samples.
pub(crate) fn hold(samples: &[Sample], time_s: f64) -> f64 {
    let end = samples.first().filter(|first| time_s < first.time_s).or(samples.last());
    interpolate(samples, time_s, f64::INFINITY).or(end.map(|end| end.value)).unwrap_or(0.0)
}

/// [`hold`] for vectors.
pub(crate) fn hold_vector<const N: usize>(samples: &[(f64, SVector<f64, N>)], time_s: f64) -> SVector<f64, N> {
    let end = samples.first().filter(|first| time_s < first.0).or(samples.last());
    let between = bracket(samples, time_s, |sample| sample.0).map(|(a, b, fraction)| a.1.lerp(&b.1, fraction));
    between.or(end.map(|end| end.1)).unwrap_or_else(SVector::zeros)
}

/// Adds whole turns, so that an angle has no jump at north. One wild sample does not add a turn to the rest.
pub(crate) fn unwrap(samples: &mut [Sample]) {
    for index in 1..samples.len() {
        let mut recent = [1, 2, 3].map(|back| samples[index.saturating_sub(back)].value);
        let latest = recent[0];
        recent.sort_by(f64::total_cmp);
        let near = if wrap_angle(samples[index].value - latest).abs() < 1.0 { latest } else { recent[1] };
        samples[index].value = near + wrap_angle(samples[index].value - near);
    }
}

/// Marks samples that leave their neighbours by far more than those move, and in any case by `min`: a Hampel-type filter.
pub(crate) fn spikes(samples: &[Sample], min: f64) -> Vec<bool> {
    const HALF_WIDTH: usize = 5;
    /// The gate on the residual from the running median, in median steps between samples.
    const GATE_STEPS: f64 = 7.0;
    if samples.len() <= 2 * HALF_WIDTH {
        return vec![false; samples.len()];
    }
    let values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
    let period = period_s(samples, |sample| sample.time_s);
    // The slower a sensor, the more of a real manoeuvre fits between its samples.
    let min = min * (1.0 + 4.0 * period.min(5.0));
    let is_spike = |(index, centre): (usize, f64)| {
        let residual = (values[index] - centre).abs();
        residual > min && {
            let around = index.saturating_sub(3 * HALF_WIDTH)..values.len().min(index + 3 * HALF_WIDTH);
            // Loggers repeat values, and a repeat says nothing of how much they move. A spike's own two steps do not count.
            let mut steps: Vec<f64> =
                values[around].windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|&step| step > 0.0).collect();
            steps.extend([0.0; 3]);
            let step = median(steps);
            // Beside a gap the neighbours say less.
            let near = index.saturating_sub(1)..samples.len().min(index + 2);
            let gap = samples[near].windows(2).map(|pair| pair[1].time_s - pair[0].time_s).fold(period, f64::max);
            residual > (min + GATE_STEPS * step) * (gap / period).sqrt()
        }
    };
    running_median(&values, HALF_WIDTH).into_iter().enumerate().map(is_spike).collect()
}

/// The white-noise variance around each sample, from the residuals to the cubic through four neighbours.
///
/// A sensor's noise changes with altitude, sea state and seabed, so one figure for a dive would not do.
pub(crate) fn local_variances(samples: &[Sample], min_sigma: f64, fallback_sigma: f64) -> Vec<f64> {
    let residuals: Vec<f64> = samples.windows(5).map(cubic_residual_sq).collect();
    if residuals.len() < 4 {
        return vec![fallback_sigma * fallback_sigma; samples.len()];
    }
    let fraction = white_fraction(samples, &residuals);
    let local: Vec<f64> = running_mean(&residuals, 40).into_iter().map(|variance| variance * fraction).collect();
    let around = |index: usize| local[index.saturating_sub(2).min(local.len() - 1)].max(min_sigma * min_sigma);
    (0..samples.len()).map(around).collect()
}

/// Sets each sample's variance, from a stated sigma or as [`local_variances`] does, and returns the median sigma.
pub(crate) fn set_variances(samples: &mut [Sample], stated: Option<f64>, min_sigma: f64, fallback_sigma: f64) -> f64 {
    let measured = || local_variances(samples, min_sigma, fallback_sigma);
    let variances = stated.map_or_else(measured, |sigma| vec![sigma * sigma; samples.len()]);
    samples.iter_mut().zip(&variances).for_each(|(sample, variance)| sample.variance = *variance);
    median(variances).sqrt()
}

/// How much of the cubic's residuals is noise. Motion near a quarter of the sampling rate, such as waves in a 1 Hz log,
/// gets past a cubic but not past a twelfth difference.
fn white_fraction(samples: &[Sample], residuals: &[f64]) -> f64 {
    const WEIGHTS: [f64; 13] = [1., -12., 66., -220., 495., -792., 924., -792., 495., -220., 66., -12., 1.];
    let every = samples.len() / 4000 + 1;
    let square =
        |window: &[Sample]| window.iter().zip(WEIGHTS).map(|(s, weight)| s.value * weight).sum::<f64>().powi(2);
    let strict = median(samples.windows(WEIGHTS.len()).step_by(every).map(square)) / dot(&WEIGHTS, &WEIGHTS);
    let fraction = strict / median(residuals.iter().step_by(every).copied());
    // Nearer to 1, the two differ only by chance.
    if samples.len() > 100 && fraction > 0.0 && fraction < 0.6 { fraction } else { 1.0 }
}

/// The squared residual of the middle one of five samples, scaled to estimate their variance.
fn cubic_residual_sq(five: &[Sample]) -> f64 {
    const OTHERS: [usize; 4] = [0, 1, 3, 4];
    let (mut residual, mut gain) = (five[2].value, 1.0);
    for i in OTHERS {
        let (mut above, mut below) = (1.0, 1.0);
        for j in OTHERS.into_iter().filter(|&j| j != i) {
            above *= five[2].time_s - five[j].time_s;
            below *= five[i].time_s - five[j].time_s;
        }
        let weight = above / below;
        residual -= weight * five[i].value;
        gain += weight * weight;
    }
    Some(residual * residual / gain).filter(|square| square.is_finite()).unwrap_or(0.0)
}

/// Removes the items whose flag is set, and shows each to `removed`.
pub(crate) fn remove_flagged<T>(items: &mut Vec<T>, flags: &[bool], mut removed: impl FnMut(&T)) {
    let mut flags = flags.iter();
    items.retain(|item| {
        let flagged = flags.next() == Some(&true);
        if flagged {
            removed(item);
        }
        !flagged
    });
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};

    use super::*;

    #[test]
    fn noise_is_told_from_motion_at_uneven_times() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let noise = Normal::new(0.0, 0.02).unwrap();
        let times = (0..2000).map(|index| f64::from(index) * 0.3 + f64::from(index % 3) * 0.07);
        let samples: Vec<_> = times.map(|t| Sample::new(t, (t / 2.0).sin() + noise.sample(&mut random))).collect();
        let sigma = median(local_variances(&samples, 0.0, 1.0)).sqrt();
        assert!((sigma - 0.02).abs() < 0.002, "{sigma}");
    }

    #[test]
    fn a_spike_is_found_and_a_sharp_manoeuvre_is_not() {
        let value = |index: i32| if index == 20 { 3.0 } else { f64::from((index - 40).clamp(0, 3)) };
        let samples: Vec<_> = (0..60).map(|index| Sample::new(f64::from(index), value(index))).collect();
        let found: Vec<_> = spikes(&samples, 0.2).iter().enumerate().filter(|(_, s)| **s).map(|(i, _)| i).collect();
        assert_eq!(found, [20]);
    }
}

//! The noise model of dead reckoning and of fixes, and the maximum a posteriori estimate of its levels.

use crate::sensors::{Aiding, Axes, Heading, Source, Vehicle};
use crate::settings::HEADING_ACCURACY_DEG;
use crate::stats::minimise;

/// So many sources, those with most fixes, have a Gauss-Markov bias.
pub(crate) const BIASED_SOURCES: usize = 2;

// The prior of each level: its median, and the sigma of its logarithm. They are broad, so that the dive decides.
const POSITION_WALK_M_PER_ROOT_S: NoiseLevel = NoiseLevel::new(0.005, 1.7);
const VELOCITY_BIAS_MPS: NoiseLevel = NoiseLevel::new(0.001, 1.7);
const CORRELATION_TIME_S: NoiseLevel = NoiseLevel::new(100.0, 0.8);
const FIX_CORRELATION_TIME_S: NoiseLevel = NoiseLevel::new(15.0, 0.8);
const GYRO_WALK_RAD_PER_ROOT_S: NoiseLevel = NoiseLevel::new(5e-4, 1.5);
const WHEELS_WALK_RAD_PER_ROOT_S: NoiseLevel = NoiseLevel::new(5e-3, 1.5);
const NO_HEADING_WALK_RAD_PER_ROOT_S: NoiseLevel = NoiseLevel::new(0.1, 0.0);
const COAST_MPS_PER_ROOT_S: NoiseLevel = NoiseLevel::new(0.05, 1.5);
/// Factors on a source's sigma, if that was stated and if it was guessed; and its bias as a fraction of its sigma.
const STATED_SIGMA_FACTOR: NoiseLevel = NoiseLevel::new(1.0, 1.0);
const GUESSED_SIGMA_FACTOR: NoiseLevel = NoiseLevel::new(1.0, 1.2);
const FIX_BIAS_FRACTION: NoiseLevel = NoiseLevel::new(0.15, 1.5);
/// The sigmas of the logarithm for a compass's wander, whose median is a tenth of its accuracy, and for a measured PSD.
const COMPASS_LOG_SIGMA: f64 = 1.3;
const MEASURED_COAST_LOG_SIGMA: f64 = 0.6;
/// The prior variance of the first heading, in rad², after a coarse alignment to the fixes and with no heading sensor.
const ALIGNED_HEADING_VARIANCE: f64 = 0.1;
const NO_HEADING_VARIANCE: f64 = 1.0;
/// Fixes that state no sigma and scatter less than this may just have been filtered, and get the second as their sigma.
const FILTERED_SCATTER_M: f64 = 0.15;
const FILTERED_SIGMA_M: f64 = 1.0;
/// By how many of their posterior sigmas the slow errors' levels are raised in the end.
const MARGIN_SIGMAS: f64 = 0.3;

/// A hyperparameter with a log-normal prior.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct NoiseLevel {
    pub(crate) value: f64,
    prior_median: f64,
    /// Zero for a level that is not tuned.
    prior_log_sigma: f64,
    /// By the Laplace approximation.
    pub(crate) posterior_log_sigma: f64,
}

impl NoiseLevel {
    const fn new(prior_median: f64, prior_log_sigma: f64) -> Self {
        Self { value: prior_median, prior_median, prior_log_sigma, posterior_log_sigma: prior_log_sigma }
    }

    pub(crate) fn variance(&self) -> f64 {
        self.value * self.value
    }

    /// The transition and the process noise, over a step, of a first-order Gauss-Markov process with this sigma.
    pub(crate) fn step(&self, step_s: f64, correlation_time_s: f64) -> (f64, f64) {
        // Close to the exponential, and far cheaper.
        let ratio = step_s / correlation_time_s;
        let decay = 1.0 / (1.0 + ratio * (1.0 + ratio / 2.0));
        (decay, self.variance() * (1.0 - decay * decay))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Noise {
    /// The position's random walk per root second, beyond what the velocity's white noise explains.
    pub(crate) walk: NoiseLevel,
    /// The sigma of the heading's Gauss-Markov error; its random walk per root second, if it is made from turn rates.
    pub(crate) heading: NoiseLevel,
    /// Set in that case, to the variance at the start.
    heading_walk_start: Option<f64>,
    /// The sigma of the velocity's Gauss-Markov bias.
    pub(crate) velocity_bias: NoiseLevel,
    /// Of those two.
    pub(crate) correlation_time_s: NoiseLevel,
    /// The root of the acceleration PSD while the velocity is not measured.
    pub(crate) coast: NoiseLevel,
    /// For each source, the factor on its fixes' sigmas.
    pub(crate) factors: Vec<NoiseLevel>,
    /// The sigma of each source's Gauss-Markov bias, and their correlation time.
    pub(crate) fix_biases: [NoiseLevel; BIASED_SOURCES],
    pub(crate) fix_correlation_time_s: NoiseLevel,
}

impl Noise {
    /// The levels at their prior medians.
    pub(crate) fn prior(vehicle: &Vehicle, aiding: &Aiding<'_>) -> Self {
        let horizontal = aiding.axes == Axes::Horizontal;
        let reckons = vehicle.velocities.first.is_some();
        let (heading, heading_walk_start) = match vehicle.attitudes.heading {
            Heading::Absolute(sensor) if horizontal && reckons => {
                let accuracy_deg =
                    aiding.dive.sensors[sensor].model.heading_accuracy_deg.unwrap_or(HEADING_ACCURACY_DEG);
                (NoiseLevel::new((accuracy_deg / 10.0).to_radians(), COMPASS_LOG_SIGMA), None)
            }
            Heading::Turns(sensor) if horizontal => {
                let has_gyro = aiding.dive.sensors[sensor].readings.wheels.is_empty();
                let walk = if has_gyro { GYRO_WALK_RAD_PER_ROOT_S } else { WHEELS_WALK_RAD_PER_ROOT_S };
                (walk, Some(if aiding.measurements.is_empty() { 0.0 } else { ALIGNED_HEADING_VARIANCE }))
            }
            Heading::Missing if horizontal && reckons => (NO_HEADING_WALK_RAD_PER_ROOT_S, Some(NO_HEADING_VARIANCE)),
            _ => (NoiseLevel::default(), None),
        };
        let psd = |axis| vehicle.velocities.mean_acceleration_psd(axis);
        let psd = if horizontal { psd(0).zip(psd(1)).map(|(x, y)| (x + y) / 2.0) } else { psd(2) };
        let fix_time_log_sigma = if horizontal { FIX_CORRELATION_TIME_S.prior_log_sigma } else { 0.0 };
        let bias = |number: usize| match aiding.sources.get(number) {
            Some(source) if horizontal => {
                NoiseLevel::new(FIX_BIAS_FRACTION.value * source.sigma_m, FIX_BIAS_FRACTION.prior_log_sigma)
            }
            _ => NoiseLevel::default(),
        };
        let factor = |source: &Source| match (source.trusted, source.stated) {
            (true, _) => NoiseLevel::new(1.0, 0.0),
            (false, true) => STATED_SIGMA_FACTOR,
            (false, false) => GUESSED_SIGMA_FACTOR,
        };
        Self {
            walk: POSITION_WALK_M_PER_ROOT_S,
            heading,
            heading_walk_start,
            velocity_bias: VELOCITY_BIAS_MPS,
            correlation_time_s: CORRELATION_TIME_S,
            coast: psd.map_or(COAST_MPS_PER_ROOT_S, |psd| NoiseLevel::new(psd.sqrt(), MEASURED_COAST_LOG_SIGMA)),
            factors: aiding.sources.iter().map(factor).collect(),
            fix_biases: std::array::from_fn(bias),
            fix_correlation_time_s: NoiseLevel::new(FIX_CORRELATION_TIME_S.value, fix_time_log_sigma),
        }
    }

    /// The levels of a small vehicle, for a track that was made elsewhere.
    pub(crate) fn assumed() -> Self {
        const HEADING_SIGMA_RAD: f64 = 0.01;
        const VELOCITY_BIAS_SIGMA_MPS: f64 = 0.003;
        let fixed = |value| NoiseLevel::new(value, 0.0);
        Self {
            heading: fixed(HEADING_SIGMA_RAD),
            velocity_bias: fixed(VELOCITY_BIAS_SIGMA_MPS),
            correlation_time_s: fixed(CORRELATION_TIME_S.value),
            fix_correlation_time_s: fixed(FIX_CORRELATION_TIME_S.value),
            ..Self::default()
        }
    }

    pub(crate) fn heading_start_variance(&self) -> f64 {
        self.heading_walk_start.unwrap_or(self.heading.variance())
    }

    /// The transition and the process noise of the heading's error over a step.
    pub(crate) fn heading_step(&self, step_s: f64) -> (f64, f64) {
        match self.heading_walk_start {
            Some(_) => (1.0, self.heading.variance() * step_s),
            None => self.heading.step(step_s, self.correlation_time_s.value),
        }
    }

    /// The part of the first source's error that changes too slowly for the dive to show, so that no number of fixes
    /// averages it away. It is what their scatter leaves of their stated sigma.
    pub(crate) fn unobserved_m(&self, aiding: &Aiding<'_>) -> f64 {
        let is_plain = |source: &&Source| aiding.axes == Axes::Horizontal && source.transceiver.is_none();
        let Some(source) = aiding.sources.first().filter(is_plain) else { return 0.0 };
        let scatter_m = self.factors[0].value * source.sigma_m;
        let assumed_m = if scatter_m < FILTERED_SCATTER_M { FILTERED_SIGMA_M } else { 0.0 };
        let stated_m = if source.stated { source.sigma_m } else { assumed_m };
        let seen_m = scatter_m.hypot(self.fix_biases[0].value);
        if seen_m < 0.7 * stated_m { (stated_m * stated_m - seen_m * seen_m).sqrt() } else { 0.0 }
    }

    fn tuned_levels(&mut self) -> impl Iterator<Item = &mut NoiseLevel> {
        let own = [&mut self.walk, &mut self.coast, &mut self.velocity_bias, &mut self.heading];
        let times = [&mut self.correlation_time_s, &mut self.fix_correlation_time_s];
        let levels = self.factors.iter_mut().chain(own).chain(&mut self.fix_biases).chain(times);
        levels.filter(|level| level.prior_log_sigma > 0.0)
    }

    /// Raises the slow errors' levels by a margin. At its most probable level, an error that the dive
    /// can hardly show would be taken as absent, and the track as better than it is.
    pub(super) fn add_margin(&mut self) {
        let own = [&mut self.walk, &mut self.velocity_bias, &mut self.heading];
        for level in own.into_iter().chain(&mut self.fix_biases) {
            level.value *= (MARGIN_SIGMAS * level.posterior_log_sigma).exp();
        }
    }

    /// Moves to the most probable levels, given the fixes' negative log-likelihood.
    pub(super) fn tune(&mut self, neg_log_likelihood: impl Fn(&Self) -> f64 + Sync) {
        let mut point: Vec<f64> = self.tuned_levels().map(|level| level.value.ln()).collect();
        let start = self.clone();
        let curvatures = minimise(&mut point, |point| {
            let (mut noise, mut prior) = (start.clone(), 0.0);
            for (level, logarithm) in noise.tuned_levels().zip(point) {
                level.value = logarithm.exp();
                let sigmas = (logarithm - level.prior_median.ln()) / level.prior_log_sigma;
                // The barrier at 4 sigmas keeps noise-free logs from driving a level to zero.
                prior += sigmas * sigmas / 2.0 + 1e4 * (-sigmas - 4.0).max(0.0).powi(2);
            }
            neg_log_likelihood(&noise) + prior
        });
        for ((level, logarithm), curvature) in self.tuned_levels().zip(point).zip(curvatures) {
            level.value = logarithm.exp();
            level.posterior_log_sigma = curvature.max(level.prior_log_sigma.powi(-2)).powf(-0.5);
        }
    }
}

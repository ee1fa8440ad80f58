//! Self-calibration: rejects outlying fixes, and estimates noise levels and sensor corrections from the rest.
//!
//! Each Gauss-Newton iteration linearises the fixes about dead reckoning ([`problem`]) and runs an error-state Kalman
//! filter ([`error_state`]). Its likelihood tunes [`noise`] and [`select`]s corrections; its smoother [`gate`]s fixes.
//!
//! Only fixes and depths are measurements here. A likelihood that also held the velocity's process model would favour
//! a smoother velocity, and so shrink every DVL's scale.

mod candidates;
mod dead_reckoning;
mod error_state;
mod gate;
pub(crate) mod initialise;
mod noise;
mod problem;
mod select;
#[cfg(test)]
mod tests;
mod viterbi;

use candidates::Candidate;
pub(crate) use dead_reckoning::{DeadReckoning, heading_outage_psd};
use nalgebra::{DMatrix, Matrix3, Vector2, Vector3};
pub(crate) use noise::{BIASED_SOURCES, Noise};
use problem::{Observation, Problem};
use select::{Posterior, Selection};

use crate::corrections::Corrections;
use crate::findings::{Findings, Verdict};
use crate::sensors::{Aiding, Axes, Heading, Measurement, Vehicle};

/// Of Gauss-Newton. It stops sooner once no correction changes by its own sigma.
const MAX_ITERATIONS: usize = 5;

/// What the navigation filter and the pose graph need to know at one epoch.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Epoch {
    pub(crate) time_s: f64,
    /// What the velocity's white noise and any jump add to the position's variance since the epoch before.
    pub(crate) walk_m2: f64,
    pub(crate) coasted_s: f64,
    /// The corrections' error, propagated to the two axes and the heading (the "consider" covariance).
    pub(crate) consider_covariance: Matrix3<f64>,
}

/// The result along one set of axes.
pub(crate) struct Fit {
    pub(crate) corrections: Corrections,
    pub(crate) noise: Noise,
    /// The lever arm of each source.
    pub(crate) arms_m: Vec<Vector3<f64>>,
    /// The inliers, earliest first, calibrated and with their final covariance.
    pub(crate) accepted: Vec<Measurement>,
    /// The others, calibrated.
    pub(crate) outliers: Vec<Measurement>,
    /// Nodes at which dead reckoning jumped, with the squared length.
    pub(crate) jumps: Vec<(usize, f64)>,
    /// The initial position and its variance, if there are measurements.
    pub(crate) start_m: Option<(Vector2<f64>, f64)>,
    pub(crate) epochs: Vec<Epoch>,
    pub(crate) withheld_miss_m: Option<[f64; 2]>,
}

/// Fits dead reckoning to `aiding`, starting from `corrections`. With `adopt` unset no correction is changed.
pub(crate) fn fit(
    vehicle: &Vehicle,
    aiding: &Aiding<'_>,
    corrections: Corrections,
    adopt: bool,
    findings: &mut Findings,
) -> Fit {
    let candidates = candidates::list(vehicle, aiding, &corrections);
    let noise = Noise::prior(vehicle, aiding);
    let fitter =
        Fitter { vehicle, aiding, candidates, corrections, noise, adopt, inflations: Vec::new(), jumps: Vec::new() };
    // The filter's mean has a column for the residuals and one for each candidate.
    match fitter.candidates.len() {
        0..4 => fitter.run::<4>(findings),
        4..14 => fitter.run::<14>(findings),
        _ => fitter.run::<24>(findings),
    }
}

struct Fitter<'a> {
    vehicle: &'a Vehicle,
    aiding: &'a Aiding<'a>,
    candidates: Vec<Candidate>,
    corrections: Corrections,
    noise: Noise,
    adopt: bool,
    /// For each measurement, a factor on its covariance; `None` for an outlier.
    inflations: Vec<Option<f64>>,
    jumps: Vec<(usize, f64)>,
}

impl Fitter<'_> {
    fn run<const C: usize>(mut self, findings: &mut Findings) -> Fit {
        self.candidates.truncate(C - 1);
        let mut problem = self.problem::<C>();
        let free = self.free_priors();
        let mut iteration = 0;
        let selection = loop {
            if iteration < 2 {
                self.tune(&problem, &free);
            }
            let selection = self.select(&problem);
            let mut step_sigmas = 0.0_f64;
            for (number, candidate) in self.candidates.iter().enumerate().filter(|_| self.adopt) {
                let change = selection.values[number] - self.corrections.get(candidate.parameter);
                step_sigmas = step_sigmas.max(change.abs() / selection.verdicts[number].0[1].max(1e-12));
                self.corrections.set(candidate.parameter, selection.values[number]);
            }
            if step_sigmas > 0.0 {
                problem = self.problem();
            }
            self.screen(&problem);
            iteration += 1;
            if iteration == MAX_ITERATIONS || (iteration > 1 && step_sigmas < 1.0) {
                break selection;
            }
        };
        // Corrections that were not adopted are now part of the noise.
        self.tune(&problem, &selection.priors);
        self.screen(&problem);
        self.report(&selection, findings);
        self.noise.add_margin();
        self.finish(&problem, &selection)
    }

    /// Linearises about the present corrections. The first call also makes the first choice of inliers.
    fn problem<const C: usize>(&mut self) -> Problem<C> {
        let mut problem = Problem::new(self.vehicle, self.aiding, &self.corrections, &self.candidates);
        if self.inflations.is_empty() {
            self.inflations = vec![Some(1.0); self.aiding.measurements.len()];
            if !self.aiding.sources.iter().any(|source| source.trusted) {
                let chain = problem.chain();
                let numbers = problem.key_observations().map(|key| key.number);
                self.inflations.fill(None);
                numbers.zip(chain.kept).for_each(|(number, kept)| self.inflations[number] = kept.then_some(1.0));
                let node_of = |key: usize| problem.legs[problem.key_fixes[key].epoch].node;
                self.jumps = chain.jumps.into_iter().map(|(key, length)| (node_of(key), length)).collect();
            }
        }
        for &(node, length_m2) in &self.jumps {
            let epoch = problem.legs.partition_point(|leg| leg.node < node);
            problem.legs[epoch].walk_m2 += length_m2;
        }
        problem
    }

    fn free_priors(&self) -> Vec<f64> {
        self.candidates.iter().map(|candidate| if self.adopt { candidate.prior } else { 0.0 }).collect()
    }

    fn key_inflations<const C: usize>(&self, problem: &Problem<C>) -> Vec<Option<f64>> {
        problem.key_observations().map(|key| self.inflations[key.number]).collect()
    }

    fn tune<const C: usize>(&mut self, problem: &Problem<C>, priors: &[f64]) {
        let (inflations, windows) = (self.key_inflations(problem), problem.windows());
        if inflations.iter().flatten().count() > 1 {
            let normal = |noise: &Noise| problem.error_filter(&problem.key_fixes, &inflations, noise).normal(&windows);
            self.noise.tune(|noise| Posterior::new(&normal(noise), priors).neg_log_likelihood);
        }
    }

    fn select<const C: usize>(&self, problem: &Problem<C>) -> Selection {
        let inflations = self.key_inflations(problem);
        let times_s: Vec<f64> = problem.key_observations().map(|key| key.fix.time_s).collect();
        let filter = problem.error_filter(&problem.key_fixes, &inflations, &self.noise);
        select::select(&filter, &times_s, &self.candidates, self.adopt)
    }

    fn screen<const C: usize>(&mut self, problem: &Problem<C>) {
        let trusted: Vec<bool> = self.aiding.sources.iter().map(|source| source.trusted).collect();
        if trusted.contains(&false) {
            let mut inflations: Vec<_> = problem.observations.iter().map(|o| self.inflations[o.number]).collect();
            gate::screen(problem, &self.noise, (&trusted, &self.free_priors()), &mut inflations);
            problem.observations.iter().zip(inflations).for_each(|(o, new)| self.inflations[o.number] = new);
        }
    }

    fn report(&self, selection: &Selection, findings: &mut Findings) {
        for (candidate, (estimate, verdict)) in self.candidates.iter().zip(&selection.verdicts).filter(|_| self.adopt) {
            let (name, unit) = candidate.parameter.label();
            findings.estimate(candidate.sensor, name, estimate.map(|value| value * unit), *verdict);
        }
        let mut report = |sensor: usize, name, level: &noise::NoiseLevel, unit: f64| {
            if level.value > 0.0 && !self.aiding.measurements.is_empty() {
                let estimate = [1.0, level.posterior_log_sigma].map(|x| x * level.value * unit);
                findings.estimate(sensor, name, estimate, Verdict::Noise);
            }
        };
        let is_horizontal = self.aiding.axes == Axes::Horizontal;
        for (number, source) in self.aiding.sources.iter().enumerate().filter(|(_, source)| !source.trusted) {
            let name = if is_horizontal { "fix_noise_m" } else { "depth_noise_m" };
            report(source.sensor, name, &self.noise.factors[number], source.sigma_m);
            if let Some(bias) = self.noise.fix_biases.get(number) {
                report(source.sensor, "fix_wander_m", bias, 1.0);
            }
        }
        if let Some(sensor) = self.vehicle.velocities.first.filter(|_| is_horizontal) {
            report(sensor, "walk_m_per_root_s", &self.noise.walk, 1.0);
            report(sensor, "drift_mps", &self.noise.velocity_bias, 1.0);
        }
        let (sensor, name) = match self.vehicle.attitudes.heading {
            Heading::Absolute(sensor) => (sensor, "heading_wander_deg"),
            Heading::Turns(sensor) => (sensor, "heading_walk_deg_per_root_s"),
            Heading::Missing => return,
        };
        report(sensor, name, &self.noise.heading, 1.0_f64.to_degrees());
    }

    fn finish<const C: usize>(self, problem: &Problem<C>, selection: &Selection) -> Fit {
        let inflations = self.key_inflations(problem);
        let (count, mut start_m2) = (self.candidates.len(), 0.0);
        let (mut epochs, mut start_m) = (Vec::with_capacity(problem.legs.len()), problem.start_m);
        problem.error_filter(&problem.key_fixes, &inflations, &self.noise).smooth(|number, _, epoch| {
            let (leg, errors) = (&problem.legs[number], epoch.errors());
            // With no fixes the track starts at the origin, whatever the corrections.
            let at_start = |axis: usize, j: usize| {
                if axis < 2 && self.aiding.measurements.is_empty() { problem.legs[0].derivatives[j][axis] } else { 0.0 }
            };
            let jacobian = DMatrix::from_fn(3, count, |i, j| leg.derivatives[j][i] + errors[i][j + 1] - at_start(i, j));
            let covariance = &jacobian * &selection.mean_square_error * jacobian.transpose();
            let consider_covariance = covariance.fixed_view::<3, 3>(0, 0).into_owned();
            let time_s = problem.epoch_times_s[number];
            epochs.push(Epoch { time_s, walk_m2: leg.walk_m2, coasted_s: leg.coasted_s, consider_covariance });
            if number == 0 {
                start_m2 = epoch.variance_m2();
                let value = |j: usize| self.corrections.get(self.candidates[j].parameter);
                start_m += Vector2::from_fn(|axis, _| {
                    errors[axis][0] + (0..count).map(|j| errors[axis][j + 1] * value(j)).sum::<f64>()
                });
            }
        });
        epochs.reverse();

        let (mut accepted, mut outliers) = (Vec::new(), Vec::new());
        let is_gated = |observation: &&Observation| !self.aiding.sources[observation.fix.source].trusted;
        for &Observation { number, fix, correlated_count, .. } in problem.observations.iter().filter(is_gated) {
            let covariance = fix.covariance * self.noise.factors[fix.source].variance();
            match self.inflations[number] {
                Some(inflation) => {
                    accepted.push(Measurement { covariance: covariance * inflation * correlated_count, ..fix })
                }
                None => outliers.push(Measurement { covariance, ..fix }),
            }
        }
        let Self { corrections, noise, jumps, aiding, .. } = self;
        let start_m = (!aiding.measurements.is_empty()).then_some((start_m, start_m2));
        let withheld_miss_m = selection.withheld_miss_m;
        let arms_m = aiding.sources.iter().map(|source| source.arm_m).collect();
        Fit { corrections, noise, arms_m, accepted, outliers, jumps, start_m, epochs, withheld_miss_m }
    }
}

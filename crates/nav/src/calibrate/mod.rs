//! Learns from the fixes: which to trust, how noisy everything is, and which corrections to apply.
//!
//! Only fixes and depths drive this. A filter that also weighed how smooth a correction makes the velocity would
//! shrink every DVL's scale.

mod chain;
mod drift;
mod gate;
mod noise;
mod parameters;
mod problem;
mod reckon;
mod select;
pub(crate) mod start;
#[cfg(test)]
mod tests;

use nalgebra::{DMatrix, Matrix3, Vector2};
pub(crate) use noise::{Noise, WANDERING_SOURCES};
use parameters::Candidate;
pub(crate) use parameters::{Corrections, Parameter};
use problem::Problem;
pub(crate) use reckon::{Reckoning, swerve};
use select::{Posterior, Selection};

use crate::sensors::attitude::Heading;
use crate::sensors::fixes::{Aid, Aids, Axes};
use crate::solution::{Findings, Verdict};
use crate::vehicle::Vehicle;

/// The most times that the model is made again about better corrections.
const MOST_ROUNDS: usize = 5;

/// What the last filter and the frames' help need to know at one knot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Knot {
    pub(crate) time_s: f64,
    /// What the velocity's white noise and any jump add to the position's variance since the knot before.
    pub(crate) walk_m2: f64,
    pub(crate) coasted_s: f64,
    /// What doubt about the corrections adds to the covariance of the two axes and the heading.
    pub(crate) doubt: Matrix3<f64>,
}

/// The outcome along one set of axes.
pub(crate) struct Fit {
    pub(crate) corrections: Corrections,
    pub(crate) noise: Noise,
    /// The aids to use, earliest first, calibrated and with their final covariance.
    pub(crate) accepted: Vec<Aid>,
    /// The others, calibrated.
    pub(crate) outliers: Vec<Aid>,
    /// Nodes at which dead reckoning jumped, with the squared length.
    pub(crate) jumps: Vec<(usize, f64)>,
    /// Where the track starts and the variance of that, if there are aids.
    pub(crate) start_m: Option<(Vector2<f64>, f64)>,
    pub(crate) knots: Vec<Knot>,
    pub(crate) withheld_miss_m: Option<[f64; 2]>,
}

/// Fits dead reckoning to `aids`, starting from `corrections`. With `adopt` unset no correction is changed.
pub(crate) fn fit(
    vehicle: &Vehicle,
    aids: &Aids<'_>,
    corrections: Corrections,
    adopt: bool,
    findings: &mut Findings,
) -> Fit {
    let candidates = parameters::candidates(vehicle, aids, &corrections);
    let noise = Noise::usual(vehicle, aids);
    let fitter =
        Fitter { vehicle, aids, candidates, corrections, noise, adopt, inflations: Vec::new(), jumps: Vec::new() };
    match fitter.candidates.len() {
        0..4 => fitter.run::<4>(findings),
        4..14 => fitter.run::<14>(findings),
        _ => fitter.run::<24>(findings),
    }
}

struct Fitter<'a> {
    vehicle: &'a Vehicle,
    aids: &'a Aids<'a>,
    candidates: Vec<Candidate>,
    corrections: Corrections,
    noise: Noise,
    adopt: bool,
    /// For each aid, a factor on its variance; `None` for an outlier.
    inflations: Vec<Option<f64>>,
    jumps: Vec<(usize, f64)>,
}

impl Fitter<'_> {
    fn run<const C: usize>(mut self, findings: &mut Findings) -> Fit {
        self.candidates.truncate(C - 1);
        let mut problem = self.problem::<C>();
        let free = self.free_priors();
        let mut round = 0;
        let selection = loop {
            if round < 2 {
                self.tune(&problem, &free);
            }
            let selection = self.select(&problem);
            let mut moved = 0.0_f64;
            for (number, candidate) in self.candidates.iter().enumerate().filter(|_| self.adopt) {
                let change = selection.values[number] - self.corrections.get(candidate.parameter);
                moved = moved.max(change.abs() / selection.verdicts[number].0[1].max(1e-12));
                self.corrections.set(candidate.parameter, selection.values[number]);
            }
            if moved > 0.0 {
                problem = self.problem();
            }
            self.screen(&problem);
            round += 1;
            if round == MOST_ROUNDS || (round > 1 && moved < 1.0) {
                break selection;
            }
        };
        // What was left at zero is now part of the noise.
        self.tune(&problem, &selection.priors);
        self.screen(&problem);
        self.report(&selection, findings);
        self.noise.allow_for_doubt();
        self.finish(&problem, &selection)
    }

    /// The problem under the present corrections. The first time, also the first choice of fixes.
    fn problem<const C: usize>(&mut self) -> Problem<C> {
        let mut problem = Problem::new(self.vehicle, self.aids, &self.corrections, &self.candidates);
        if self.inflations.is_empty() {
            self.inflations = vec![Some(1.0); self.aids.aids.len()];
            if !self.aids.sources.iter().any(|source| source.trusted) {
                let chain = problem.chain();
                let numbers = problem.picked.iter().map(|&sighting| problem.sightings[sighting].number);
                self.inflations.fill(None);
                numbers.zip(chain.kept).for_each(|(number, kept)| self.inflations[number] = kept.then_some(1.0));
                let node_of = |pick: usize| problem.legs[problem.picks[pick].knot].node;
                self.jumps = chain.jumps.into_iter().map(|(pick, length)| (node_of(pick), length)).collect();
            }
        }
        for &(node, length_m2) in &self.jumps {
            let knot = problem.legs.partition_point(|leg| leg.node < node);
            problem.legs[knot].walk_m2 += length_m2;
        }
        problem
    }

    fn free_priors(&self) -> Vec<f64> {
        self.candidates.iter().map(|candidate| if self.adopt { candidate.prior } else { 0.0 }).collect()
    }

    fn inflations_of_picks<const C: usize>(&self, problem: &Problem<C>) -> Vec<Option<f64>> {
        problem.picked.iter().map(|&sighting| self.inflations[problem.sightings[sighting].number]).collect()
    }

    fn tune<const C: usize>(&mut self, problem: &Problem<C>, priors: &[f64]) {
        let (inflations, stretches) = (self.inflations_of_picks(problem), problem.stretches());
        if inflations.iter().flatten().count() > 1 {
            let normal = |noise: &Noise| problem.drift(&problem.picks, &inflations, noise).normal(&stretches);
            self.noise.tune(|noise| Posterior::new(&normal(noise), priors).misfit);
        }
    }

    fn select<const C: usize>(&self, problem: &Problem<C>) -> Selection {
        let inflations = self.inflations_of_picks(problem);
        let times_s: Vec<f64> = problem.picked.iter().map(|&sighting| problem.sightings[sighting].aid.time_s).collect();
        select::select(&problem.drift(&problem.picks, &inflations, &self.noise), &times_s, &self.candidates, self.adopt)
    }

    fn screen<const C: usize>(&mut self, problem: &Problem<C>) {
        let trusted: Vec<bool> = self.aids.sources.iter().map(|source| source.trusted).collect();
        if trusted.contains(&false) {
            let mut inflations: Vec<_> = problem.sightings.iter().map(|s| self.inflations[s.number]).collect();
            gate::screen(problem, &self.noise, (&trusted, &self.free_priors()), &mut inflations);
            problem.sightings.iter().zip(inflations).for_each(|(s, inflation)| self.inflations[s.number] = inflation);
        }
    }

    fn report(&self, selection: &Selection, findings: &mut Findings) {
        for (candidate, (estimate, verdict)) in self.candidates.iter().zip(&selection.verdicts).filter(|_| self.adopt) {
            let (name, unit) = candidate.parameter.label();
            findings.estimate(candidate.sensor, name, estimate.map(|value| value * unit), *verdict);
        }
        let mut level = |sensor: usize, name, level: &noise::Level, unit: f64| {
            if level.value > 0.0 && !self.aids.aids.is_empty() {
                findings.estimate(
                    sensor,
                    name,
                    [1.0, level.doubt_left].map(|x| x * level.value * unit),
                    Verdict::Noise,
                );
            }
        };
        let is_level = self.aids.axes == Axes::Level;
        for (number, source) in self.aids.sources.iter().enumerate().filter(|(_, source)| !source.trusted) {
            let name = if is_level { "fix_noise_m" } else { "depth_noise_m" };
            level(source.sensor, name, &self.noise.factors[number], source.sigma_m);
            if let Some(wander) = self.noise.wanders.get(number) {
                level(source.sensor, "fix_wander_m", wander, 1.0);
            }
        }
        if let Some(sensor) = self.vehicle.velocities.first.filter(|_| is_level) {
            level(sensor, "walk_m_per_root_s", &self.noise.walk, 1.0);
            level(sensor, "drift_mps", &self.noise.drift, 1.0);
        }
        match self.vehicle.attitudes.heading {
            Heading::Absolute(sensor) => {
                level(sensor, "heading_wander_deg", &self.noise.heading, 1.0_f64.to_degrees());
            }
            Heading::Turns(sensor) => {
                level(sensor, "heading_walk_deg_per_root_s", &self.noise.heading, 1.0_f64.to_degrees());
            }
            Heading::Missing => {}
        }
    }

    fn finish<const C: usize>(self, problem: &Problem<C>, selection: &Selection) -> Fit {
        let inflations = self.inflations_of_picks(problem);
        let (count, mut start_m2) = (self.candidates.len(), 0.0);
        let (mut knots, mut start_m) = (Vec::with_capacity(problem.legs.len()), problem.start_m);
        problem.drift(&problem.picks, &inflations, &self.noise).smooth(|number, _, knot| {
            let (leg, errors) = (&problem.legs[number], knot.errors());
            // With no fixes the track starts at the origin, whatever the corrections.
            let pinned = |axis: usize, j: usize| {
                if axis < 2 && self.aids.aids.is_empty() { problem.legs[0].slopes[j][axis] } else { 0.0 }
            };
            let slopes =
                DMatrix::from_fn(3, count, |axis, j| leg.slopes[j][axis] + errors[axis][j + 1] - pinned(axis, j));
            let doubt = (&slopes * &selection.doubt * slopes.transpose()).fixed_view::<3, 3>(0, 0).into_owned();
            knots.push(Knot {
                time_s: problem.knot_times_s[number],
                walk_m2: leg.walk_m2,
                coasted_s: leg.coasted_s,
                doubt,
            });
            if number == 0 {
                start_m2 = knot.variance_m2();
                let value = |j: usize| self.corrections.get(self.candidates[j].parameter);
                start_m += Vector2::from_fn(|axis, _| {
                    errors[axis][0] + (0..count).map(|j| errors[axis][j + 1] * value(j)).sum::<f64>()
                });
            }
        });
        knots.reverse();

        let (mut accepted, mut outliers) = (Vec::new(), Vec::new());
        for sighting in problem.sightings.iter().filter(|s| !self.aids.sources[s.aid.source].trusted) {
            let covariance = sighting.aid.covariance * self.noise.factors[sighting.aid.source].variance();
            match self.inflations[sighting.number] {
                Some(inflation) => {
                    accepted.push(Aid { covariance: covariance * inflation * sighting.crowd, ..sighting.aid })
                }
                None => outliers.push(Aid { covariance, ..sighting.aid }),
            }
        }
        let Self { corrections, noise, jumps, aids, .. } = self;
        let start_m = (!aids.aids.is_empty()).then_some((start_m, start_m2));
        Fit {
            corrections,
            noise,
            accepted,
            outliers,
            jumps,
            start_m,
            knots,
            withheld_miss_m: selection.withheld_miss_m,
        }
    }
}

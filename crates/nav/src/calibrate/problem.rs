//! The fixes' residuals against dead reckoning, linearised about one set of corrections.

use std::ops::Range;

use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;

use super::candidates::Candidate;
use super::dead_reckoning::{CLOCK_STEP_S, DeadReckoning, Leg, Odometry, ahead};
use super::error_state::{ErrorFilter, KeyFix};
use super::noise::Noise;
use super::viterbi::{self, Chain, Offset};
use crate::corrections::{Corrections, Parameter};
use crate::sensors::{Aiding, Measurement, SourceCorrections, Vehicle};
use crate::stats::running_sum;

/// Faster fixes than one in this time share their errors, and together count as one.
const CORRELATED_S: f64 = 0.7;
/// The longest leg, unless the dive would then have more epochs than the second figure.
const MAX_LEG_S: f64 = 4.0;
const MAX_EPOCHS: f64 = 20_000.0;
/// Noise levels are tuned on so many windows of so many epochs.
const WINDOWS: (usize, usize) = (4, 600);

/// A fix with calibration applied.
#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    /// Its place in [`Aiding::measurements`].
    pub(super) number: usize,
    pub(super) fix: Measurement,
    /// The fix minus dead reckoning.
    pub(super) offset_m: Vector2<f64>,
    /// How many fixes it shares its error with.
    pub(super) correlated_count: f64,
}

pub(super) struct Problem<const C: usize> {
    /// Earliest first.
    pub(super) observations: Vec<Observation>,
    pub(super) legs: Vec<Leg>,
    pub(super) epoch_times_s: Vec<f64>,
    /// Their residuals are extrapolated, along the derivatives, to no corrections at all.
    pub(super) key_fixes: Vec<KeyFix<C>>,
    /// Each key fix's index in `observations`.
    pub(super) key_indices: Vec<usize>,
    /// The first row of dead reckoning.
    pub(super) start_m: Vector2<f64>,
    axes: usize,
}

impl<const C: usize> Problem<C> {
    pub(super) fn new(
        vehicle: &Vehicle,
        aiding: &Aiding<'_>,
        corrections: &Corrections,
        candidates: &[Candidate],
    ) -> Self {
        let (grid, odometry) = (&vehicle.grid, Odometry::new(vehicle, corrections));
        let mut observations = observations(vehicle, aiding, corrections);
        let min_s = grid.len() as f64 * grid.step_s / MAX_EPOCHS;
        let mut last_s = vec![f64::MIN; aiding.sources.len()];
        let is_due = |&number: &usize| {
            let Measurement { source, time_s, .. } = observations[number].fix;
            (time_s - last_s[source] >= min_s.max(CORRELATED_S)).then(|| last_s[source] = time_s).is_some()
        };
        let key_indices: Vec<usize> = (0..observations.len()).filter(is_due).collect();
        let nodes: Vec<usize> =
            key_indices.iter().map(|&number| grid.nearest(observations[number].fix.time_s)).collect();
        let epochs = epochs(&nodes, grid.len(), (min_s.max(MAX_LEG_S) / grid.step_s) as usize);

        let parameters: Vec<Parameter> = candidates.iter().map(|candidate| candidate.parameter).collect();
        let DeadReckoning { positions_m, legs } =
            DeadReckoning::new(vehicle, corrections, aiding.axes, &epochs, &parameters);
        let reckoned = |source: usize, time_s: f64| {
            let arm_m = odometry.attitude.at(time_s).local_from_vehicle * aiding.sources[source].arm_m;
            aiding.axes.of(&(grid.sample(&positions_m, time_s) + arm_m))
        };
        observations.par_iter_mut().for_each(|o| o.offset_m = o.fix.value - reckoned(o.fix.source, o.fix.time_s));

        let key = |(&number, &node): (&usize, &usize)| {
            let Observation { fix, offset_m, number, .. } = observations[number];
            let epoch = epochs.partition_point(|&k| k < node);
            let (source, orientation) = (&aiding.sources[fix.source], odometry.attitude.at(fix.time_s));
            let mut rows = [[0.0; C]; 2];
            [rows[0][0], rows[1][0]] = offset_m.into();
            for (column, (&parameter, track)) in parameters.iter().zip(&legs[epoch].derivatives).enumerate() {
                let arm = odometry.rotation_derivative(parameter, &orientation, fix.time_s, &source.arm_m);
                let arm = aiding.axes.of(&arm);
                let own = source_derivative(parameter, source.sensor, |perturb| {
                    let mut correction = source.correction(corrections);
                    perturb(&mut correction);
                    let moved = aiding.corrected(&aiding.measurements[number], &correction, vehicle);
                    moved.value - reckoned(fix.source, moved.time_s)
                });
                for (axis, row) in rows.iter_mut().enumerate() {
                    row[column + 1] = own[axis] - arm[axis] - track[axis];
                    row[0] -= row[column + 1] * corrections.get(parameter);
                }
            }
            let lead = ahead(&orientation, aiding.axes) * (fix.time_s - grid.times_s[node]).clamp(-1.0, 1.0);
            KeyFix { epoch, source: fix.source, rows, covariance: fix.covariance, lead }
        };
        let key_fixes = key_indices.par_iter().zip(&nodes).map(key).collect();
        let epoch_times_s = epochs.iter().map(|&node| grid.times_s[node]).collect();
        let start_m = aiding.axes.of(&positions_m[0]);
        Self { observations, legs, epoch_times_s, key_fixes, key_indices, start_m, axes: aiding.axes.count() }
    }

    pub(super) fn error_filter<'a, const W: usize>(
        &'a self,
        key_fixes: &'a [KeyFix<W>],
        inflations: &'a [Option<f64>],
        noise: &'a Noise,
    ) -> ErrorFilter<'a, W> {
        ErrorFilter { legs: &self.legs, key_fixes, inflations, noise, axes: self.axes }
    }

    /// The observation behind each key fix.
    pub(super) fn key_observations(&self) -> impl Iterator<Item = &Observation> {
        self.key_indices.iter().map(|&index| &self.observations[index])
    }

    /// The key fixes at the linearisation point, without derivatives.
    pub(super) fn plain_key_fixes(&self) -> Vec<KeyFix<1>> {
        let plain = |(&KeyFix { epoch, source, covariance, lead, .. }, seen): (&KeyFix<C>, &Observation)| KeyFix {
            epoch,
            source,
            rows: [[seen.offset_m.x], [seen.offset_m.y]],
            covariance,
            lead,
        };
        self.key_fixes.iter().zip(self.key_observations()).map(plain).collect()
    }

    /// The epochs on which noise levels are tuned: all, or windows spread evenly over the fixes.
    pub(super) fn windows(&self) -> Vec<Range<usize>> {
        let ((count, length), epochs) = (WINDOWS, self.legs.len());
        // Rare fixes need longer windows, and their epochs are cheap.
        let length = length * (epochs / self.key_fixes.len().max(1)).clamp(1, 4);
        if epochs <= count * length || self.key_fixes.is_empty() {
            return std::iter::once(0..epochs).collect();
        }
        let mut end = 0;
        let window = |part: usize| {
            let start = self.key_fixes[part * self.key_fixes.len() / count].epoch.max(end);
            end = epochs.min(start + length);
            start..end
        };
        (0..count).map(window).filter(|window| !window.is_empty()).collect()
    }

    /// The epoch at or after a time.
    pub(super) fn epoch_after(&self, time_s: f64) -> usize {
        self.epoch_times_s.partition_point(|&epoch_s| epoch_s < time_s).min(self.legs.len() - 1)
    }

    /// The first choice of inliers among the key fixes.
    pub(super) fn chain(&self) -> Chain {
        let total = |of: fn(&Leg) -> f64| running_sum(self.legs.iter().map(of));
        let (travelled, walk, coasted) = (total(|l| l.travel_m.norm()), total(|l| l.walk_m2), total(|l| l.coasted_s));
        let offset = |(key, observation): (&KeyFix<C>, &Observation)| Offset {
            time_s: observation.fix.time_s,
            offset_m: observation.offset_m,
            variance: key.covariance.trace() / 2.0,
            travelled_m: travelled[key.epoch + 1],
            walk_m2: walk[key.epoch + 1],
            coasted_s: coasted[key.epoch + 1],
        };
        viterbi::choose(&self.key_fixes.iter().zip(self.key_observations()).map(offset).collect::<Vec<_>>())
    }

    /// The squared Mahalanobis distance, rᵀ S⁻¹ r.
    pub(super) fn mahalanobis_sq(&self, residual: Vector2<f64>, covariance: Matrix2<f64>) -> f64 {
        match self.axes {
            1 => residual.x * residual.x / covariance.m11,
            _ => covariance.try_inverse().map_or(0.0, |information| residual.dot(&(information * residual))),
        }
    }
}

fn observations(vehicle: &Vehicle, aiding: &Aiding<'_>, corrections: &Corrections) -> Vec<Observation> {
    let of_sources: Vec<_> = aiding.sources.iter().map(|source| source.correction(corrections)).collect();
    let observation = |(number, fix): (usize, &Measurement)| {
        let is_near =
            |other: &&Measurement| other.source == fix.source && (other.time_s - fix.time_s).abs() < CORRELATED_S / 2.0;
        let (before, after) = aiding.measurements.split_at(number);
        let near = before.iter().rev().take(100).take_while(is_near).chain(after.iter().take(100).take_while(is_near));
        let fix = aiding.corrected(fix, &of_sources[fix.source], vehicle);
        Observation { number, fix, offset_m: Vector2::zeros(), correlated_count: near.count() as f64 }
    };
    let mut observations: Vec<Observation> = aiding.measurements.par_iter().enumerate().map(observation).collect();
    observations.sort_by(|a, b| a.fix.time_s.total_cmp(&b.fix.time_s));
    observations
}

/// The first and the last node, those of the key fixes, and more wherever they are over `max_leg` nodes apart.
fn epochs(key_nodes: &[usize], nodes: usize, max_leg: usize) -> Vec<usize> {
    let mut epochs = vec![0];
    for node in key_nodes.iter().copied().chain([nodes - 1]) {
        let from = epochs[epochs.len() - 1];
        let legs = (node - from).div_ceil(max_leg.max(1));
        epochs.extend((1..=legs).map(|leg| from + (node - from) * leg / legs));
    }
    epochs
}

type Perturbation<'a> = &'a dyn Fn(&mut SourceCorrections);

/// The derivative of a fix's offset with respect to a parameter of its own sensor, by central differences.
fn source_derivative(
    parameter: Parameter,
    sensor: usize,
    offset: impl Fn(Perturbation<'_>) -> Vector2<f64>,
) -> Vector2<f64> {
    let difference = |step: f64, change: &dyn Fn(&mut SourceCorrections, f64)| {
        (offset(&|own| change(own, step)) - offset(&|own| change(own, -step))) / (2.0 * step)
    };
    match parameter {
        Parameter::Clock(of) if of == sensor => difference(CLOCK_STEP_S, &|own, step| own.clock_s += step),
        Parameter::UsblAngle(of, axis) if of == sensor => difference(1e-4, &|own, step| own.angles[axis] += step),
        Parameter::UsblScale(of) if of == sensor => difference(1e-4, &|own, step| own.scale += step),
        _ => Vector2::zeros(),
    }
}

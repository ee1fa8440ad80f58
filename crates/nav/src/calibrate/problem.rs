//! Fixes set against dead reckoning, under one set of corrections.

use std::ops::Range;

use nalgebra::{Matrix2, Vector2};
use rayon::prelude::*;

use super::chain::{self, Chain, Link};
use super::drift::{Drift, Pick};
use super::noise::Noise;
use super::parameters::{Candidate, Corrections, Parameter};
use super::reckon::{CLOCK_REACH_S, Leg, Reckoning, Rig, ahead};
use crate::sensors::fixes::{Aid, Aids};
use crate::sensors::usbl::Tweak;
use crate::stats::running_sum;
use crate::vehicle::Vehicle;

/// Faster fixes than one in this time share their errors, and together count as one.
const CROWD_S: f64 = 0.7;
/// The longest leg, unless the dive would then have more knots than the second figure.
const LEGS: (f64, f64) = (4.0, 20_000.0);
/// Noise levels are tuned on so many stretches of so many knots.
const STRETCHES: (usize, usize) = (4, 600);

/// A fix with calibration applied.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    /// Its place in [`Aids::aids`].
    pub(super) number: usize,
    pub(super) aid: Aid,
    /// The fix minus dead reckoning.
    pub(super) offset_m: Vector2<f64>,
    /// How many fixes it shares its error with.
    pub(super) crowd: f64,
}

pub(super) struct Problem<const C: usize> {
    /// Earliest first.
    pub(super) sightings: Vec<Sighting>,
    pub(super) legs: Vec<Leg>,
    pub(super) knot_times_s: Vec<f64>,
    /// Their first column is for no corrections at all, by the slopes.
    pub(super) picks: Vec<Pick<C>>,
    /// Each pick's place in `sightings`.
    pub(super) picked: Vec<usize>,
    /// The first row of dead reckoning.
    pub(super) start_m: Vector2<f64>,
    axes: usize,
}

impl<const C: usize> Problem<C> {
    pub(super) fn new(vehicle: &Vehicle, aids: &Aids<'_>, corrections: &Corrections, candidates: &[Candidate]) -> Self {
        let (grid, rig) = (&vehicle.grid, Rig::new(vehicle, corrections));
        let mut sightings = sightings(vehicle, aids, corrections);
        let least_s = grid.len() as f64 * grid.step_s / LEGS.1;
        let mut last_s = vec![f64::MIN; aids.sources.len()];
        let is_due = |&number: &usize| {
            let Aid { source, time_s, .. } = sightings[number].aid;
            (time_s - last_s[source] >= least_s.max(CROWD_S)).then(|| last_s[source] = time_s).is_some()
        };
        let picked: Vec<usize> = (0..sightings.len()).filter(is_due).collect();
        let nodes: Vec<usize> = picked.iter().map(|&number| grid.nearest(sightings[number].aid.time_s)).collect();
        let knots = knots(&nodes, grid.len(), (least_s.max(LEGS.0) / grid.step_s) as usize);

        let parameters: Vec<Parameter> = candidates.iter().map(|candidate| candidate.parameter).collect();
        let Reckoning { positions_m, legs } = Reckoning::new(vehicle, corrections, aids.axes, &knots, &parameters);
        let reckoned = |source: usize, time_s: f64| {
            let arm_m = rig.posture.at(time_s).local_from_vehicle * aids.sources[source].arm_m;
            aids.axes.of(&(grid.sample(&positions_m, time_s) + arm_m))
        };
        sightings.par_iter_mut().for_each(|s| s.offset_m = s.aid.value - reckoned(s.aid.source, s.aid.time_s));

        let pick = |(&number, &node): (&usize, &usize)| {
            let (Sighting { aid, offset_m, number, .. }, knot) =
                (sightings[number], knots.partition_point(|&k| k < node));
            let (source, turned) = (&aids.sources[aid.source], rig.posture.at(aid.time_s));
            let mut rows = [[0.0; C]; 2];
            [rows[0][0], rows[1][0]] = offset_m.into();
            for (column, (&parameter, track)) in parameters.iter().zip(&legs[knot].slopes).enumerate() {
                let arm = aids.axes.of(&rig.turning_slope(parameter, &turned, aid.time_s, &source.arm_m));
                let own = own_slope(parameter, source.sensor, |nudge| {
                    let mut tweak = source.tweak(corrections);
                    nudge(&mut tweak);
                    let moved = aids.corrected(&aids.aids[number], &tweak, vehicle);
                    moved.value - reckoned(aid.source, moved.time_s)
                });
                for (axis, row) in rows.iter_mut().enumerate() {
                    row[column + 1] = own[axis] - arm[axis] - track[axis];
                    row[0] -= row[column + 1] * corrections.get(parameter);
                }
            }
            let lead = ahead(&turned, aids.axes) * (aid.time_s - grid.times_s[node]).clamp(-1.0, 1.0);
            Pick { knot, source: aid.source, rows, covariance: aid.covariance, lead }
        };
        let picks = picked.par_iter().zip(&nodes).map(pick).collect();
        let knot_times_s = knots.iter().map(|&node| grid.times_s[node]).collect();
        let start_m = aids.axes.of(&positions_m[0]);
        Self { sightings, legs, knot_times_s, picks, picked, start_m, axes: aids.axes.count() }
    }

    pub(super) fn drift<'a, const W: usize>(
        &'a self,
        picks: &'a [Pick<W>],
        inflations: &'a [Option<f64>],
        noise: &'a Noise,
    ) -> Drift<'a, W> {
        Drift { legs: &self.legs, picks, inflations, noise, axes: self.axes }
    }

    /// The picks under the corrections that they were made with, without slopes.
    pub(super) fn plain_picks(&self) -> Vec<Pick<1>> {
        let plain = |(pick, &number): (&Pick<C>, &usize)| {
            let (&Pick { knot, source, covariance, lead, .. }, offset_m) = (pick, self.sightings[number].offset_m);
            Pick { knot, source, rows: [[offset_m.x], [offset_m.y]], covariance, lead }
        };
        self.picks.iter().zip(&self.picked).map(plain).collect()
    }

    /// The knots on which noise levels are tuned: all, or stretches spread evenly over the fixes.
    pub(super) fn stretches(&self) -> Vec<Range<usize>> {
        let ((count, length), knots) = (STRETCHES, self.legs.len());
        // Rare fixes need longer stretches, and their knots are cheap.
        let length = length * (knots / self.picks.len().max(1)).clamp(1, 4);
        if knots <= count * length || self.picks.is_empty() {
            return std::iter::once(0..knots).collect();
        }
        let mut end = 0;
        let stretch = |part: usize| {
            let start = self.picks[part * self.picks.len() / count].knot.max(end);
            end = knots.min(start + length);
            start..end
        };
        (0..count).map(stretch).filter(|stretch| !stretch.is_empty()).collect()
    }

    /// The knot at or after a time.
    pub(super) fn knot_after(&self, time_s: f64) -> usize {
        self.knot_times_s.partition_point(|&knot_s| knot_s < time_s).min(self.legs.len() - 1)
    }

    /// The first choice among the picks.
    pub(super) fn chain(&self) -> Chain {
        let total = |of: fn(&Leg) -> f64| running_sum(self.legs.iter().map(of));
        let (travelled, walk, coasted) = (total(|l| l.travel_m.norm()), total(|l| l.walk_m2), total(|l| l.coasted_s));
        let link = |(pick, &number): (&Pick<C>, &usize)| Link {
            time_s: self.sightings[number].aid.time_s,
            offset_m: self.sightings[number].offset_m,
            variance: pick.covariance.trace() / 2.0,
            travelled_m: travelled[pick.knot + 1],
            walk_m2: walk[pick.knot + 1],
            coasted_s: coasted[pick.knot + 1],
        };
        chain::choose(&self.picks.iter().zip(&self.picked).map(link).collect::<Vec<_>>())
    }

    /// A miss in sigmas, squared.
    pub(super) fn surprise(&self, miss: Vector2<f64>, covariance: Matrix2<f64>) -> f64 {
        match self.axes {
            1 => miss.x * miss.x / covariance.m11,
            _ => covariance.try_inverse().map_or(0.0, |weight| miss.dot(&(weight * miss))),
        }
    }
}

fn sightings(vehicle: &Vehicle, aids: &Aids<'_>, corrections: &Corrections) -> Vec<Sighting> {
    let tweaks: Vec<_> = aids.sources.iter().map(|source| source.tweak(corrections)).collect();
    let sighting = |(number, aid): (usize, &Aid)| {
        let is_near = |other: &&Aid| other.source == aid.source && (other.time_s - aid.time_s).abs() < CROWD_S / 2.0;
        let (before, after) = aids.aids.split_at(number);
        let crowd = before.iter().rev().take(100).take_while(is_near).chain(after.iter().take(100).take_while(is_near));
        let aid = aids.corrected(aid, &tweaks[aid.source], vehicle);
        Sighting { number, aid, offset_m: Vector2::zeros(), crowd: crowd.count() as f64 }
    };
    let mut sightings: Vec<Sighting> = aids.aids.par_iter().enumerate().map(sighting).collect();
    sightings.sort_by(|a, b| a.aid.time_s.total_cmp(&b.aid.time_s));
    sightings
}

/// The first and the last node, those of the picks, and more wherever they are over `longest` nodes apart.
fn knots(picked: &[usize], nodes: usize, longest: usize) -> Vec<usize> {
    let mut knots = vec![0];
    for node in picked.iter().copied().chain([nodes - 1]) {
        let from = knots[knots.len() - 1];
        let legs = (node - from).div_ceil(longest.max(1));
        knots.extend((1..=legs).map(|leg| from + (node - from) * leg / legs));
    }
    knots
}

type Nudge<'a> = &'a dyn Fn(&mut Tweak);

/// The slope of a fix's offset with respect to a parameter of its own sensor, by central differences.
fn own_slope(parameter: Parameter, sensor: usize, offset: impl Fn(Nudge<'_>) -> Vector2<f64>) -> Vector2<f64> {
    let difference = |step: f64, change: &dyn Fn(&mut Tweak, f64)| {
        (offset(&|tweak| change(tweak, step)) - offset(&|tweak| change(tweak, -step))) / (2.0 * step)
    };
    match parameter {
        Parameter::Clock(of) if of == sensor => difference(CLOCK_REACH_S, &|tweak, step| tweak.clock_s += step),
        Parameter::UsblAngle(of, axis) if of == sensor => difference(1e-4, &|tweak, step| tweak.angles[axis] += step),
        Parameter::UsblScale(of) if of == sensor => difference(1e-4, &|tweak, step| tweak.scale += step),
        _ => Vector2::zeros(),
    }
}

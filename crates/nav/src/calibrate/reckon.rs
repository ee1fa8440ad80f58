//! Dead reckoning, with what each leg of it adds to the error, and how it depends on each correction.

use std::ops::Range;

use nalgebra::{Complex, Vector2, Vector3};
use rayon::prelude::*;

use super::{Corrections, Parameter};
use crate::sensors::attitude::{Posture, Turned};
use crate::sensors::compass::harmonics;
use crate::sensors::fixes::Axes;
use crate::sensors::velocity::Speed;
use crate::vehicle::{Vehicle, VelocityMount};

/// A slope with respect to a clock is taken over this time to either side, which keeps sensor noise out of it.
pub(super) const CLOCK_REACH_S: f64 = 0.5;

/// The error of a velocity that is not measured, and what it does to the position, for a unit density of acceleration.
///
/// Between two measurements it is a Brownian bridge. Complex numbers turn the vehicle's axes into north and east.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Coast {
    pub(super) decay: f64,
    pub(super) couple: Complex<f64>,
    pub(super) speed_variance: f64,
    pub(super) cross: Complex<f64>,
    pub(super) place_variance: f64,
}

impl Coast {
    fn step(&mut self, reach: Complex<f64>, step_s: f64, decay: f64) {
        let noise = step_s * decay;
        self.couple += reach * self.decay;
        self.place_variance +=
            2.0 * (reach.conj() * self.cross).re + reach.norm_sqr() * (self.speed_variance + noise / 3.0);
        self.cross = (self.cross + reach * self.speed_variance) * decay + reach * noise / 2.0;
        self.speed_variance = decay * decay * self.speed_variance + noise;
        self.decay *= decay;
    }
}

/// The way to a knot from the one before.
#[derive(Clone, Debug, Default)]
pub(super) struct Leg {
    pub(super) node: usize,
    pub(super) step_s: f64,
    pub(super) travel_m: Vector2<f64>,
    /// What the sensors' white noise adds to the position's variance.
    pub(super) walk_m2: f64,
    pub(super) coast: Coast,
    pub(super) coasted_s: f64,
    /// Of the position at the knot, and then of the heading, with respect to each parameter.
    pub(super) slopes: Vec<[f64; 3]>,
}

pub(crate) struct Reckoning {
    /// Of the reference point at each node, from an arbitrary start.
    pub(crate) positions_m: Vec<Vector3<f64>>,
    pub(super) legs: Vec<Leg>,
}

impl Reckoning {
    /// The positions alone.
    pub(crate) fn plain(vehicle: &Vehicle, corrections: &Corrections) -> Self {
        let last = vehicle.grid.len() - 1;
        let knots: Vec<usize> = (0..last).step_by(1000).chain([last]).collect();
        Self::new(vehicle, corrections, Axes::Level, &knots, &[])
    }

    /// With a leg to each of the nodes `knots`, which end at the last node, and slopes for each of `parameters`.
    pub(super) fn new(
        vehicle: &Vehicle,
        corrections: &Corrections,
        axes: Axes,
        knots: &[usize],
        parameters: &[Parameter],
    ) -> Self {
        let rig = Rig::new(vehicle, corrections);
        let nodes = |knot: usize| knot.checked_sub(1).map_or(0, |before| knots[before] + 1)..knots[knot] + 1;
        let parts: Vec<Part> = (0..knots.len()).into_par_iter().map(|k| rig.part(nodes(k), axes, parameters)).collect();
        let mut whole =
            Self { positions_m: Vec::with_capacity(vehicle.grid.len()), legs: Vec::with_capacity(knots.len()) };
        let (mut sensor_m, mut totals) = (Vector3::zeros(), vec![Vector2::zeros(); parameters.len()]);
        for mut part in parts {
            whole.positions_m.extend(part.positions_m.iter().map(|position| position + sensor_m));
            sensor_m += part.sensor_m;
            for ((slope, total), own) in part.leg.slopes.iter_mut().zip(&mut totals).zip(&part.totals) {
                *total += axes.of(own);
                [slope[0], slope[1]] = [slope[0] + total.x, slope[1] + total.y];
            }
            whole.legs.push(part.leg);
        }
        whole
    }
}

/// One leg, reckoned as if the velocity sensor began it at zero. The leg's slopes are the lever arm's so far.
struct Part {
    leg: Leg,
    positions_m: Vec<Vector3<f64>>,
    /// The sensor's way, and the slopes of that.
    sensor_m: Vector3<f64>,
    totals: Vec<Vector3<f64>>,
}

impl Rig<'_> {
    fn part(&self, nodes: Range<usize>, axes: Axes, parameters: &[Parameter]) -> Part {
        let Vehicle { grid, velocities, .. } = self.vehicle;
        let mut leg = Leg { node: nodes.end - 1, coast: Coast { decay: 1.0, ..Coast::default() }, ..Leg::default() };
        let (mut sensor_m, mut totals) = (Vector3::zeros(), vec![Vector3::zeros(); parameters.len()]);
        let mut positions_m = Vec::with_capacity(nodes.len());
        let from_s = grid.times_s[nodes.start.saturating_sub(1)] - self.mount.clock_s;
        let next = velocities.speeds.partition_point(|speed| speed.time_s < from_s);
        let mut watch = Watch { speeds: &velocities.speeds, next, gap_s: velocities.gap_s };
        for node in nodes {
            let (step_s, time_s) = (grid.step_to(node), grid.times_s[node]);
            let moving = self.at(time_s - step_s / 2.0, !parameters.is_empty());
            sensor_m += moving.local_mps * step_s;
            for (total, &parameter) in totals.iter_mut().zip(parameters) {
                *total += self.velocity_slope(parameter, &moving) * step_s;
            }
            positions_m.push(sensor_m - self.posture.at(time_s).local_from_vehicle * self.mount.arm_m);

            let (walk, decay) = watch.step(moving.time_s - self.mount.clock_s, step_s, axes);
            let travel_mps = axes.of(&moving.local_mps);
            let swerve = if axes == Axes::Level { swerve(self.vehicle, node, travel_mps.norm_squared()) } else { 0.0 };
            leg.step_s += step_s;
            leg.travel_m += travel_mps * step_s;
            leg.walk_m2 += (walk + swerve) * step_s;
            leg.coasted_s += if decay > 0.0 { step_s } else { 0.0 };
            leg.coast.step(ahead(&moving.turned, axes) * step_s, step_s, decay);
        }
        let (time_s, turned) = (grid.times_s[leg.node], self.posture.at(grid.times_s[leg.node]));
        let slope = |&parameter: &Parameter| {
            let arm = axes.of(&self.arm_slope(parameter, &turned, time_s));
            [arm.x, arm.y, self.heading_slope(parameter, &turned, time_s)]
        };
        leg.slopes = parameters.iter().map(slope).collect();
        Part { leg, positions_m, sensor_m, totals }
    }
}

/// The direction of the bow as a complex number, or 1 for the vertical.
pub(super) fn ahead(turned: &Turned, axes: Axes) -> Complex<f64> {
    let bow = turned.local_from_vehicle.column(0);
    if axes == Axes::Level { Complex::new(bow[0], bow[1]) / (bow.xy().norm() + 1e-12) } else { Complex::ONE }
}

/// The position's gain in variance per second while the heading is poorly known, as in a gap of the compass.
pub(crate) fn swerve(vehicle: &Vehicle, node: usize, speed_squared: f64) -> f64 {
    const POOR: f64 = 1e-3;
    const LASTS_S: f64 = 10.0;
    (vehicle.attitudes.angles[2][node].variance.min(1.0) - POOR).max(0.0) * speed_squared * LASTS_S
}

/// Follows whether the velocity is being measured.
struct Watch<'a> {
    speeds: &'a [Speed],
    next: usize,
    gap_s: f64,
}

impl Watch<'_> {
    /// The position's gain in variance per second from noise, and how much of a coasting error outlives the step.
    fn step(&mut self, time_s: f64, step_s: f64, axes: Axes) -> (f64, f64) {
        while self.speeds.get(self.next).is_some_and(|speed| speed.time_s < time_s) {
            self.next += 1;
        }
        let Some(next) = self.speeds.get(self.next) else { return (0.0, 1.0) };
        let interval_s = self.next.checked_sub(1).map_or(f64::MAX, |last| next.time_s - self.speeds[last].time_s);
        if interval_s > self.gap_s {
            let left_s = (next.time_s - time_s - step_s / 2.0).max(0.0);
            return (0.0, left_s / (left_s + step_s).max(1e-9));
        }
        let of = |axis: usize| {
            next.covariance[(axis, axis)] * interval_s + f64::from(next.agility[axis]) * interval_s * interval_s / 12.0
        };
        (if axes == Axes::Level { (of(0) + of(1)) / 2.0 } else { of(2) }, 0.0)
    }
}

/// The vehicle's sensors under one set of corrections.
pub(super) struct Rig<'a> {
    vehicle: &'a Vehicle,
    pub(super) posture: Posture<'a>,
    mount: VelocityMount,
}

/// The velocity sensor at one time.
struct Moving {
    time_s: f64,
    turned: Turned,
    body_mps: Vector3<f64>,
    local_mps: Vector3<f64>,
    harmonics: [f64; 4],
}

impl<'a> Rig<'a> {
    pub(super) fn new(vehicle: &'a Vehicle, corrections: &Corrections) -> Self {
        let mount = VelocityMount::new(vehicle.velocities.arm_m, corrections);
        Self { vehicle, posture: vehicle.posture(corrections), mount }
    }

    fn body_mps(&self, time_s: f64) -> Vector3<f64> {
        self.mount.gain * self.vehicle.grid.sample(&self.vehicle.sensor_mps, time_s - self.mount.clock_s)
    }

    fn at(&self, time_s: f64, slopes: bool) -> Moving {
        let (turned, body_mps) = (self.posture.at(time_s), self.body_mps(time_s));
        let harmonics = if slopes { harmonics(turned.measured_heading) } else { [0.0; 4] };
        Moving { time_s, turned, body_mps, local_mps: turned.local_from_vehicle * body_mps, harmonics }
    }

    fn heading_slope(&self, parameter: Parameter, turned: &Turned, time_s: f64) -> f64 {
        match parameter {
            Parameter::HeadingOffset => 1.0,
            Parameter::Deviation(term) => harmonics(turned.measured_heading)[term],
            Parameter::TurnBias => self.vehicle.grid.times_s[0] - time_s,
            Parameter::TurnScale => turned.measured_heading,
            Parameter::AttitudeClock => -(turned.local_from_vehicle * turned.rates).z,
            _ => 0.0,
        }
    }

    /// The slope of a vector that is fixed in the vehicle, in the local frame.
    pub(super) fn turning_slope(
        &self,
        parameter: Parameter,
        turned: &Turned,
        time_s: f64,
        body: &Vector3<f64>,
    ) -> Vector3<f64> {
        match parameter {
            Parameter::AttitudeClock => turned.local_from_vehicle * body.cross(&turned.rates),
            _ => match self.heading_slope(parameter, turned, time_s) {
                0.0 => Vector3::zeros(),
                slope => Vector3::z().cross(&(turned.local_from_vehicle * body)) * slope,
            },
        }
    }

    fn velocity_slope(&self, parameter: Parameter, moving: &Moving) -> Vector3<f64> {
        let Moving { time_s, turned, body_mps, local_mps, harmonics } = moving;
        match parameter {
            Parameter::Deviation(term) => Vector3::z().cross(local_mps) * harmonics[term],
            Parameter::Scale => {
                let Vehicle { grid, steady_mps, .. } = self.vehicle;
                let mps =
                    if steady_mps.is_empty() { *body_mps } else { self.mount.gain * grid.sample(steady_mps, *time_s) };
                turned.local_from_vehicle * mps / self.mount.gain.column(0).norm()
            }
            Parameter::VelocityAngle(axis) => turned.local_from_vehicle * Vector3::ith(axis, 1.0).cross(body_mps),
            Parameter::VelocityClock => {
                let slowing = self.body_mps(time_s - CLOCK_REACH_S) - self.body_mps(time_s + CLOCK_REACH_S);
                turned.local_from_vehicle * slowing / (2.0 * CLOCK_REACH_S)
            }
            _ => self.turning_slope(parameter, turned, *time_s, body_mps),
        }
    }

    /// The slope of the step from the velocity sensor to the reference point.
    fn arm_slope(&self, parameter: Parameter, turned: &Turned, time_s: f64) -> Vector3<f64> {
        match parameter {
            Parameter::Arm(axis) => -turned.local_from_vehicle.column(axis),
            _ => -self.turning_slope(parameter, turned, time_s, &self.mount.arm_m),
        }
    }
}

//! Dead reckoning, preintegrated between epochs: each leg's travel, process noise and Jacobian by the corrections.

use std::ops::Range;

use nalgebra::{Complex, Vector2, Vector3};
use rayon::prelude::*;

use crate::corrections::{Corrections, Parameter};
use crate::grid::SILENCE_SIGMA_MPS;
use crate::sensors::{AttitudeTrack, Axes, Orientation, Vehicle, VelocityMount, VelocitySample, harmonics};

/// A derivative with respect to a clock is taken over this time to either side, which keeps sensor noise out of it.
pub(super) const CLOCK_STEP_S: f64 = 0.5;

/// The transition and process noise of position and velocity in an outage of the velocity, for a unit acceleration PSD.
///
/// The velocity's error is a Brownian bridge between two samples. Complex numbers rotate into north and east.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Coast {
    pub(super) decay: f64,
    pub(super) coupling: Complex<f64>,
    pub(super) velocity_variance: f64,
    pub(super) cross: Complex<f64>,
    pub(super) position_variance: f64,
}

impl Coast {
    fn step(&mut self, gain: Complex<f64>, step_s: f64, decay: f64) {
        let noise = step_s * decay;
        self.coupling += gain * self.decay;
        self.position_variance +=
            2.0 * (gain.conj() * self.cross).re + gain.norm_sqr() * (self.velocity_variance + noise / 3.0);
        self.cross = (self.cross + gain * self.velocity_variance) * decay + gain * noise / 2.0;
        self.velocity_variance = decay * decay * self.velocity_variance + noise;
        self.decay *= decay;
    }
}

/// The motion to an epoch from the one before.
#[derive(Clone, Debug, Default)]
pub(super) struct Leg {
    pub(super) node: usize,
    pub(super) step_s: f64,
    pub(super) travel_m: Vector2<f64>,
    /// What the sensors' white noise adds to the position's variance.
    pub(super) walk_m2: f64,
    pub(super) coast: Coast,
    pub(super) coasted_s: f64,
    /// Of the position at the epoch, and then of the heading, with respect to each parameter.
    pub(super) derivatives: Vec<[f64; 3]>,
}

pub(crate) struct DeadReckoning {
    /// Of the reference point at each node, from an arbitrary start.
    pub(crate) positions_m: Vec<Vector3<f64>>,
    pub(super) legs: Vec<Leg>,
}

impl DeadReckoning {
    /// The positions alone.
    pub(crate) fn plain(vehicle: &Vehicle, corrections: &Corrections) -> Self {
        let last = vehicle.grid.len() - 1;
        let epochs: Vec<usize> = (0..last).step_by(1000).chain([last]).collect();
        Self::new(vehicle, corrections, Axes::Horizontal, &epochs, &[])
    }

    /// With a leg to each of the nodes `epochs`, which end at the last node, and derivatives by each of `parameters`.
    pub(super) fn new(
        vehicle: &Vehicle,
        corrections: &Corrections,
        axes: Axes,
        epochs: &[usize],
        parameters: &[Parameter],
    ) -> Self {
        let odometry = Odometry::new(vehicle, corrections);
        let nodes = |epoch: usize| epoch.checked_sub(1).map_or(0, |before| epochs[before] + 1)..epochs[epoch] + 1;
        let integrals: Vec<LegIntegral> =
            (0..epochs.len()).into_par_iter().map(|k| odometry.integral(nodes(k), axes, parameters)).collect();
        let mut whole =
            Self { positions_m: Vec::with_capacity(vehicle.grid.len()), legs: Vec::with_capacity(epochs.len()) };
        let (mut sensor_m, mut totals) = (Vector3::zeros(), vec![Vector2::zeros(); parameters.len()]);
        for mut part in integrals {
            whole.positions_m.extend(part.positions_m.iter().map(|position| position + sensor_m));
            sensor_m += part.sensor_m;
            for ((derivative, total), own) in part.leg.derivatives.iter_mut().zip(&mut totals).zip(&part.totals) {
                *total += axes.of(own);
                [derivative[0], derivative[1]] = [derivative[0] + total.x, derivative[1] + total.y];
            }
            whole.legs.push(part.leg);
        }
        whole
    }
}

/// One leg, integrated as if the velocity sensor began it at zero. The leg's derivatives are the lever arm's so far.
struct LegIntegral {
    leg: Leg,
    positions_m: Vec<Vector3<f64>>,
    /// The sensor's displacement, and the derivatives of that.
    sensor_m: Vector3<f64>,
    totals: Vec<Vector3<f64>>,
}

impl Odometry<'_> {
    fn integral(&self, nodes: Range<usize>, axes: Axes, parameters: &[Parameter]) -> LegIntegral {
        let Vehicle { grid, velocities, .. } = self.vehicle;
        let mut leg = Leg { node: nodes.end - 1, coast: Coast { decay: 1.0, ..Coast::default() }, ..Leg::default() };
        let (mut sensor_m, mut totals) = (Vector3::zeros(), vec![Vector3::zeros(); parameters.len()]);
        let mut positions_m = Vec::with_capacity(nodes.len());
        let from_s = grid.times_s[nodes.start.saturating_sub(1)] - self.mount.clock_s;
        let next = velocities.samples.partition_point(|sample| sample.time_s < from_s);
        let mut outages = OutageTracker { samples: &velocities.samples, next, gap_s: velocities.gap_s };
        for node in nodes {
            let (step_s, time_s) = (grid.step_to(node), grid.times_s[node]);
            if grid.follows_silence(node) {
                positions_m.push(sensor_m - self.attitude.at(time_s).local_from_vehicle * self.mount.arm_m);
                leg.step_s += step_s;
                leg.coasted_s += step_s;
                leg.walk_m2 += (SILENCE_SIGMA_MPS * step_s).powi(2);
                leg.coast.step(Complex::ZERO, step_s, outages.step(time_s - step_s / 2.0, step_s, axes).1);
                continue;
            }
            let kinematics = self.at(time_s - step_s / 2.0, !parameters.is_empty());
            sensor_m += kinematics.local_mps * step_s;
            for (total, &parameter) in totals.iter_mut().zip(parameters) {
                *total += self.velocity_derivative(parameter, &kinematics) * step_s;
            }
            positions_m.push(sensor_m - self.attitude.at(time_s).local_from_vehicle * self.mount.arm_m);

            let (walk, decay) = outages.step(kinematics.time_s - self.mount.clock_s, step_s, axes);
            let travel_mps = axes.of(&kinematics.local_mps);
            let heading_psd = heading_outage_psd(self.vehicle, node, travel_mps.norm_squared());
            leg.step_s += step_s;
            leg.travel_m += travel_mps * step_s;
            leg.walk_m2 += (walk + if axes == Axes::Horizontal { heading_psd } else { 0.0 }) * step_s;
            leg.coasted_s += if decay > 0.0 { step_s } else { 0.0 };
            leg.coast.step(ahead(&kinematics.orientation, axes) * step_s, step_s, decay);
        }
        let (time_s, orientation) = (grid.times_s[leg.node], self.attitude.at(grid.times_s[leg.node]));
        let derivative = |&parameter: &Parameter| {
            let arm = axes.of(&self.arm_derivative(parameter, &orientation, time_s));
            [arm.x, arm.y, self.heading_derivative(parameter, &orientation, time_s)]
        };
        leg.derivatives = parameters.iter().map(derivative).collect();
        LegIntegral { leg, positions_m, sensor_m, totals }
    }
}

/// The direction of the bow as a complex number, or 1 for the vertical.
pub(super) fn ahead(orientation: &Orientation, axes: Axes) -> Complex<f64> {
    let bow = orientation.local_from_vehicle.column(0);
    if axes == Axes::Horizontal { Complex::new(bow[0], bow[1]) / (bow.xy().norm() + 1e-12) } else { Complex::ONE }
}

/// The position's process noise, in m²/s, while the heading is poorly known, as in a gap of the compass.
pub(crate) fn heading_outage_psd(vehicle: &Vehicle, node: usize, speed_squared: f64) -> f64 {
    /// In rad², about (1.8°)². The heading's error state covers less than this.
    const USUAL_VARIANCE: f64 = 1e-3;
    const CORRELATION_TIME_S: f64 = 10.0;
    (vehicle.attitudes.angles[2][node].variance.min(1.0) - USUAL_VARIANCE).max(0.0) * speed_squared * CORRELATION_TIME_S
}

/// Follows whether the velocity is being measured.
struct OutageTracker<'a> {
    samples: &'a [VelocitySample],
    next: usize,
    gap_s: f64,
}

impl OutageTracker<'_> {
    /// The position's process noise in m²/s from the samples' noise, and the decay of a coasting error over the step.
    fn step(&mut self, time_s: f64, step_s: f64, axes: Axes) -> (f64, f64) {
        while self.samples.get(self.next).is_some_and(|sample| sample.time_s < time_s) {
            self.next += 1;
        }
        let Some(next) = self.samples.get(self.next) else { return (0.0, 1.0) };
        let interval_s = self.next.checked_sub(1).map_or(f64::MAX, |last| next.time_s - self.samples[last].time_s);
        if interval_s > self.gap_s {
            let left_s = (next.time_s - time_s - step_s / 2.0).max(0.0);
            return (0.0, left_s / (left_s + step_s).max(1e-9));
        }
        let of = |axis: usize| {
            next.covariance[(axis, axis)] * interval_s
                + f64::from(next.acceleration_psd[axis]) * interval_s * interval_s / 12.0
        };
        (if axes == Axes::Horizontal { (of(0) + of(1)) / 2.0 } else { of(2) }, 0.0)
    }
}

/// The vehicle's sensors under one set of corrections.
pub(super) struct Odometry<'a> {
    vehicle: &'a Vehicle,
    pub(super) attitude: AttitudeTrack<'a>,
    mount: VelocityMount,
}

/// The velocity sensor at one time.
struct Kinematics {
    time_s: f64,
    orientation: Orientation,
    body_mps: Vector3<f64>,
    local_mps: Vector3<f64>,
    harmonics: [f64; 4],
}

impl<'a> Odometry<'a> {
    pub(super) fn new(vehicle: &'a Vehicle, corrections: &Corrections) -> Self {
        let mount = VelocityMount::new(vehicle.velocities.arm_m, corrections);
        Self { vehicle, attitude: vehicle.attitude(corrections), mount }
    }

    fn body_mps(&self, time_s: f64) -> Vector3<f64> {
        self.mount.gain * self.vehicle.grid.sample(&self.vehicle.sensor_mps, time_s - self.mount.clock_s)
    }

    fn at(&self, time_s: f64, derivatives: bool) -> Kinematics {
        let (orientation, body_mps) = (self.attitude.at(time_s), self.body_mps(time_s));
        let harmonics = if derivatives { harmonics(orientation.measured_heading) } else { [0.0; 4] };
        Kinematics { time_s, orientation, body_mps, local_mps: orientation.local_from_vehicle * body_mps, harmonics }
    }

    fn heading_derivative(&self, parameter: Parameter, orientation: &Orientation, time_s: f64) -> f64 {
        match parameter {
            Parameter::HeadingOffset => 1.0,
            Parameter::Deviation(term) => harmonics(orientation.measured_heading)[term],
            Parameter::TurnBias => self.vehicle.grid.times_s[0] - time_s,
            Parameter::TurnScale => orientation.measured_heading,
            Parameter::AttitudeClock => -(orientation.local_from_vehicle * orientation.rates).z,
            _ => 0.0,
        }
    }

    /// The derivative of a vector that is fixed in the vehicle, in the local frame.
    pub(super) fn rotation_derivative(
        &self,
        parameter: Parameter,
        orientation: &Orientation,
        time_s: f64,
        body: &Vector3<f64>,
    ) -> Vector3<f64> {
        match parameter {
            Parameter::AttitudeClock => orientation.local_from_vehicle * body.cross(&orientation.rates),
            _ => match self.heading_derivative(parameter, orientation, time_s) {
                0.0 => Vector3::zeros(),
                derivative => Vector3::z().cross(&(orientation.local_from_vehicle * body)) * derivative,
            },
        }
    }

    fn velocity_derivative(&self, parameter: Parameter, kinematics: &Kinematics) -> Vector3<f64> {
        let Kinematics { time_s, orientation, body_mps, local_mps, harmonics } = kinematics;
        match parameter {
            Parameter::Deviation(term) => Vector3::z().cross(local_mps) * harmonics[term],
            Parameter::Scale => {
                let Vehicle { grid, instrument_mps, .. } = self.vehicle;
                let instrument = (!instrument_mps.is_empty()).then(|| grid.sample(instrument_mps, *time_s));
                let mps = instrument.map_or(*body_mps, |mps| self.mount.gain * mps);
                orientation.local_from_vehicle * mps / self.mount.gain.column(0).norm()
            }
            Parameter::VelocityAngle(axis) => orientation.local_from_vehicle * Vector3::ith(axis, 1.0).cross(body_mps),
            Parameter::VelocityClock => {
                let slowing = self.body_mps(time_s - CLOCK_STEP_S) - self.body_mps(time_s + CLOCK_STEP_S);
                orientation.local_from_vehicle * slowing / (2.0 * CLOCK_STEP_S)
            }
            _ => self.rotation_derivative(parameter, orientation, *time_s, body_mps),
        }
    }

    /// The derivative of the lever arm from the velocity sensor to the reference point.
    fn arm_derivative(&self, parameter: Parameter, orientation: &Orientation, time_s: f64) -> Vector3<f64> {
        match parameter {
            Parameter::Arm(axis) => -orientation.local_from_vehicle.column(axis),
            _ => -self.rotation_derivative(parameter, orientation, time_s, &self.mount.arm_m),
        }
    }
}

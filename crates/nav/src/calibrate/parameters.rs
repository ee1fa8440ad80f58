//! The corrections that a dive may show, and how large each is expected to be.

use crate::Dive;
use crate::sensors::attitude::Heading;
use crate::sensors::fixes::{Aids, Axes};
use crate::vehicle::Vehicle;

const DEGREE: f64 = std::f64::consts::PI / 180.0;

/// One correction, in metres, seconds, radians or as a share. A number in it is an axis or a term, after a sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    HeadingOffset,
    Deviation(usize),
    /// Of a heading made from turn rates.
    TurnBias,
    TurnScale,
    AttitudeClock,
    Scale,
    VelocityAngle(usize),
    Arm(usize),
    VelocityClock,
    Clock(usize),
    UsblAngle(usize, usize),
    UsblScale(usize),
}

impl Parameter {
    /// Its name in reports, and the factor to the unit that ends the name.
    pub(crate) fn label(self) -> (&'static str, f64) {
        const DEVIATION: [&str; 4] =
            ["deviation_sin_deg", "deviation_cos_deg", "deviation_sin2_deg", "deviation_cos2_deg"];
        match self {
            Self::HeadingOffset => ("heading_offset_deg", 1.0 / DEGREE),
            Self::Deviation(term) => (DEVIATION[term], 1.0 / DEGREE),
            Self::TurnBias => ("gyro_bias_dps", 1.0 / DEGREE),
            Self::TurnScale => ("turn_scale_percent", 100.0),
            Self::AttitudeClock | Self::VelocityClock | Self::Clock(_) => ("clock_offset_s", 1.0),
            Self::Scale | Self::UsblScale(_) => ("scale_percent", 100.0),
            Self::VelocityAngle(axis) | Self::UsblAngle(_, axis) => {
                (["mount_roll_deg", "mount_pitch_deg", "mount_yaw_deg"][axis], 1.0 / DEGREE)
            }
            Self::Arm(axis) => (["mount_x_m", "mount_y_m"][axis], 1.0),
        }
    }
}

/// Values of parameters; any other is zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Corrections(Vec<(Parameter, f64)>);

impl Corrections {
    pub(crate) fn get(&self, parameter: Parameter) -> f64 {
        self.0.iter().find(|entry| entry.0 == parameter).map_or(0.0, |entry| entry.1)
    }

    pub(crate) fn set(&mut self, parameter: Parameter, value: f64) {
        self.0.retain(|entry| entry.0 != parameter);
        self.0.push((parameter, value));
    }
}

/// A parameter that this dive's sensors have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    pub(crate) parameter: Parameter,
    pub(crate) sensor: usize,
    /// Its standard deviation before the dive, if it is not zero.
    pub(crate) prior: f64,
    /// Candidates with one number are adopted together.
    pub(crate) group: usize,
}

/// The candidates that move the track along these axes, the vehicle's own first.
pub(crate) fn candidates(vehicle: &Vehicle, aids: &Aids<'_>, start: &Corrections) -> Vec<Candidate> {
    let mut list: Vec<Candidate> = Vec::new();
    let mut offer = |sensor: usize, group: &[(Parameter, f64)]| {
        let number = list.last().map_or(0, |last| last.group + 1);
        for &(parameter, prior) in group {
            list.push(Candidate { parameter, sensor, prior: prior.max(start.get(parameter).abs()), group: number });
        }
    };
    match (vehicle.velocities.first, aids.axes) {
        (Some(sensor), Axes::Level) => {
            offer_heading(aids.dive, vehicle, &mut offer);
            offer(sensor, &[(Parameter::Scale, 0.02)]);
            offer(sensor, &[(Parameter::VelocityAngle(2), 0.7 * DEGREE)]);
            // A lever arm of exactly zero was most likely never measured.
            let arm_m = if vehicle.velocities.arm_m.xy().norm() == 0.0 { [1.0, 0.3] } else { [0.2, 0.1] };
            (0..2).for_each(|axis| offer(sensor, &[(Parameter::Arm(axis), arm_m[axis])]));
            offer(sensor, &[(Parameter::VelocityClock, clock_s(aids.dive, sensor, 0.5))]);
        }
        (Some(sensor), Axes::Down) => {
            (0..2).for_each(|axis| offer(sensor, &[(Parameter::VelocityAngle(axis), DEGREE)]))
        }
        (None, _) => {}
    }
    for (number, source) in aids.sources.iter().enumerate() {
        let sensor = source.sensor;
        // With no velocity sensor, the first source's clock is the track's.
        if (aids.axes == Axes::Level || source.trusted) && (vehicle.velocities.first.is_some() || number > 0) {
            offer(
                sensor,
                &[(Parameter::Clock(sensor), clock_s(aids.dive, sensor, if source.trusted { 0.5 } else { 0.8 }))],
            );
        }
        if source.transceiver.is_some() {
            offer(sensor, &[0, 1].map(|axis| (Parameter::UsblAngle(sensor, axis), DEGREE)));
            offer(sensor, &[(Parameter::UsblAngle(sensor, 2), 2.0 * DEGREE)]);
            offer(sensor, &[(Parameter::UsblScale(sensor), 0.01)]);
        }
    }
    list
}

fn clock_s(dive: &Dive<'_>, sensor: usize, usual_s: f64) -> f64 {
    dive.sensors[sensor].model.clock_accuracy_s.unwrap_or(usual_s)
}

fn offer_heading(dive: &Dive<'_>, vehicle: &Vehicle, offer: &mut impl FnMut(usize, &[(Parameter, f64)])) {
    match vehicle.attitudes.heading {
        Heading::Absolute(sensor) => {
            let accuracy = dive.sensors[sensor].model.heading_accuracy_deg.unwrap_or(3.0) * DEGREE;
            offer(sensor, &[(Parameter::HeadingOffset, accuracy)]);
            offer(sensor, &[0, 1].map(|term| (Parameter::Deviation(term), accuracy / 2.0)));
            offer(sensor, &[2, 3].map(|term| (Parameter::Deviation(term), accuracy / 4.0)));
            offer(sensor, &[(Parameter::AttitudeClock, clock_s(dive, sensor, 0.3))]);
        }
        Heading::Turns(sensor) if dive.sensors[sensor].readings.wheels.is_empty() => {
            offer(sensor, &[(Parameter::TurnBias, 0.01 * DEGREE)]);
            offer(sensor, &[(Parameter::TurnScale, 0.005)]);
        }
        Heading::Turns(sensor) => offer(sensor, &[(Parameter::TurnScale, 0.03)]),
        Heading::Missing => {}
    }
}

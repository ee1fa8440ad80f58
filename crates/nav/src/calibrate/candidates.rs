//! The corrections that a dive's sensors may need, with their zero-mean Gaussian priors.

use crate::corrections::{Corrections, DEGREE, Parameter};
use crate::sensors::{Aiding, Axes, Heading, Vehicle};
use crate::settings::{Dive, HEADING_ACCURACY_DEG};

// The prior sigmas. The user's `clock_accuracy_s` overrules a clock's.
const DVL_SCALE_SIGMA: f64 = 0.02;
const DVL_YAW_SIGMA_RAD: f64 = 0.7 * DEGREE;
const TILT_SIGMA_RAD: f64 = DEGREE;
/// Forward and to starboard. A lever arm of exactly zero was most likely never measured.
const ARM_SIGMAS_M: [f64; 2] = [0.2, 0.1];
const UNMEASURED_ARM_SIGMAS_M: [f64; 2] = [1.0, 0.3];
const DVL_CLOCK_SIGMA_S: f64 = 0.5;
const DEPTH_CLOCK_SIGMA_S: f64 = 0.5;
const FIX_CLOCK_SIGMA_S: f64 = 0.8;
const ATTITUDE_CLOCK_SIGMA_S: f64 = 0.3;
const USBL_YAW_SIGMA_RAD: f64 = 2.0 * DEGREE;
const USBL_SCALE_SIGMA: f64 = 0.01;
const GYRO_BIAS_SIGMA_RAD_PER_S: f64 = 0.01 * DEGREE;
const GYRO_SCALE_SIGMA: f64 = 0.005;
const WHEELS_TURN_SCALE_SIGMA: f64 = 0.03;

/// A parameter that this dive's sensors have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    pub(crate) parameter: Parameter,
    pub(crate) sensor: usize,
    pub(crate) prior: f64,
    /// Candidates with one number are adopted together.
    pub(crate) group: usize,
}

/// The candidates that move the track along these axes, the vehicle's own first.
pub(crate) fn list(vehicle: &Vehicle, aiding: &Aiding<'_>, start: &Corrections) -> Vec<Candidate> {
    let mut list: Vec<Candidate> = Vec::new();
    let mut offer = |sensor: usize, group: &[(Parameter, f64)]| {
        let number = list.last().map_or(0, |last| last.group + 1);
        for &(parameter, prior) in group {
            list.push(Candidate { parameter, sensor, prior: prior.max(start.get(parameter).abs()), group: number });
        }
    };
    match (vehicle.velocities.first, aiding.axes) {
        (Some(sensor), Axes::Horizontal) => {
            offer_heading(aiding.dive, vehicle, &mut offer);
            offer(sensor, &[(Parameter::Scale, DVL_SCALE_SIGMA)]);
            offer(sensor, &[(Parameter::VelocityAngle(2), DVL_YAW_SIGMA_RAD)]);
            let arm_m =
                if vehicle.velocities.arm_m.xy().norm() == 0.0 { UNMEASURED_ARM_SIGMAS_M } else { ARM_SIGMAS_M };
            (0..2).for_each(|axis| offer(sensor, &[(Parameter::Arm(axis), arm_m[axis])]));
            offer(sensor, &[(Parameter::VelocityClock, clock_s(aiding.dive, sensor, DVL_CLOCK_SIGMA_S))]);
        }
        (Some(sensor), Axes::Vertical) => {
            (0..2).for_each(|axis| offer(sensor, &[(Parameter::VelocityAngle(axis), TILT_SIGMA_RAD)]))
        }
        (None, _) => {}
    }
    for (number, source) in aiding.sources.iter().enumerate() {
        let sensor = source.sensor;
        // With no velocity sensor, the first source's clock is the track's.
        if (aiding.axes == Axes::Horizontal || source.trusted) && (vehicle.velocities.first.is_some() || number > 0) {
            let sigma_s = if source.trusted { DEPTH_CLOCK_SIGMA_S } else { FIX_CLOCK_SIGMA_S };
            offer(sensor, &[(Parameter::Clock(sensor), clock_s(aiding.dive, sensor, sigma_s))]);
        }
        if source.transceiver.is_some() {
            offer(sensor, &[0, 1].map(|axis| (Parameter::UsblAngle(sensor, axis), TILT_SIGMA_RAD)));
            offer(sensor, &[(Parameter::UsblAngle(sensor, 2), USBL_YAW_SIGMA_RAD)]);
            offer(sensor, &[(Parameter::UsblScale(sensor), USBL_SCALE_SIGMA)]);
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
            let accuracy = dive.sensors[sensor].model.heading_accuracy_deg.unwrap_or(HEADING_ACCURACY_DEG) * DEGREE;
            offer(sensor, &[(Parameter::HeadingOffset, accuracy)]);
            offer(sensor, &[0, 1].map(|term| (Parameter::Deviation(term), accuracy / 2.0)));
            offer(sensor, &[2, 3].map(|term| (Parameter::Deviation(term), accuracy / 4.0)));
            offer(sensor, &[(Parameter::AttitudeClock, clock_s(dive, sensor, ATTITUDE_CLOCK_SIGMA_S))]);
        }
        Heading::Turns(sensor) if dive.sensors[sensor].readings.wheels.is_empty() => {
            offer(sensor, &[(Parameter::TurnBias, GYRO_BIAS_SIGMA_RAD_PER_S)]);
            offer(sensor, &[(Parameter::TurnScale, GYRO_SCALE_SIGMA)]);
        }
        Heading::Turns(sensor) => offer(sensor, &[(Parameter::TurnScale, WHEELS_TURN_SCALE_SIGMA)]),
        Heading::Missing => {}
    }
}

//! The vehicle's attitude and turn rates at any time, from every compass, motion sensor, gyro and pair of wheels.

use std::f64::consts::TAU;

use divemap_core::geodesy::Geodetic;
use nalgebra::{Matrix3, Vector3};

use super::angle::{self, Angle};
use super::compass::{self, Compass};
use super::cross_calibrate;
use super::gyro::{self, Rates};
use super::wheels;
use crate::corrections::{Corrections, DEGREE, Parameter};
use crate::findings::{Findings, Reason, Verdict};
use crate::grid::Grid;
use crate::series::{self, Sample};
use crate::settings::{Dive, HEADING_ACCURACY_DEG, Sensor};
use crate::stats::median;

/// The least jump that is a spike, in an angle and in a turn rate.
const MIN_SPIKE_RAD: f64 = 10.0 * DEGREE;
const MIN_SPIKE_RAD_PER_S: f64 = 30.0 * DEGREE;
/// An angle's white noise: its floor, and its value for a log too short to show it.
const MIN_SIGMA_RAD: f64 = 0.002 * DEGREE;
const FALLBACK_SIGMA_RAD: f64 = 0.2 * DEGREE;
/// The prior sigma of the offset between two sensors of one angle.
const OFFSET_SIGMA_RAD: f64 = 10.0 * DEGREE;
/// A gyro whose axis is further from the vertical than this cosine says too little of the heading.
const MIN_GYRO_GAIN: f64 = 0.3;
const QUANTITIES: [(&str, &str, &str); 3] = [
    ("roll", "roll_noise_deg", "roll_offset_deg"),
    ("pitch", "pitch_noise_deg", "pitch_offset_deg"),
    ("heading", "heading_noise_deg", "heading_offset_deg"),
];

/// Where the heading comes from, with that sensor's place in the dive's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Heading {
    /// A sensor that knows north.
    Absolute(usize),
    /// Turn rates alone.
    Turns(usize),
    Missing,
}

pub(crate) struct Attitudes {
    /// Roll, pitch and unwrapped heading at each node.
    pub(crate) angles: [Vec<Angle>; 3],
    pub(crate) heading: Heading,
    /// Whether any sensor gives roll or pitch.
    pub(crate) tilts: bool,
}

impl Attitudes {
    pub(crate) fn new(
        dive: &Dive<'_>,
        grid: &Grid,
        origin: Option<Geodetic>,
        calibrate: bool,
        findings: &mut Findings,
    ) -> Self {
        let mut channels: [Vec<(usize, Vec<Sample>)>; 3] = Default::default();
        let mut sensors: Vec<_> = dive.aboard().filter(|(_, sensor)| !sensor.readings.attitudes.is_empty()).collect();
        let rank = |sensor: &Sensor<'_>| {
            (sensor.model.heading_accuracy_deg.unwrap_or(HEADING_ACCURACY_DEG), sensor.is_magnetic())
        };
        sensors.sort_by(|a, b| rank(a.1).partial_cmp(&rank(b.1)).unwrap_or(std::cmp::Ordering::Equal));
        for &(index, sensor) in &sensors {
            for (channel, samples) in channels.iter_mut().zip(read_angles(index, sensor, origin, findings)) {
                channel.extend((!samples.is_empty()).then_some((index, samples)));
            }
        }
        let source = channels[2].first().map(|first| first.0);
        let mut offsets = QUANTITIES.iter().map(|quantity| quantity.2).filter(|_| calibrate);
        let samples = channels.map(|channel| merge(channel, offsets.next(), findings));
        let smooth = |axis: usize| match samples[axis].is_empty() {
            true => vec![Angle::default(); grid.len()],
            false => {
                let mut angles = angle::smooth(&samples[axis], grid);
                angle::settle(&mut angles, &samples[axis], grid, axis < 2);
                angles
            }
        };
        let (heading, (roll, pitch)) = rayon::join(|| smooth(2), || rayon::join(|| smooth(0), || smooth(1)));
        let mut attitudes = Self {
            angles: [roll, pitch, heading],
            heading: source.map_or(Heading::Missing, Heading::Absolute),
            tilts: !(samples[0].is_empty() && samples[1].is_empty()),
        };
        let turns = attitudes.gyro_rates(dive, grid, findings);
        // Wheels slip too much to better a compass.
        let turns = turns.or_else(|| wheels::rates(dive, grid).filter(|_| source.is_none()));
        if let Some((sensor, rates)) = turns {
            attitudes.add_turns(dive, (sensor, &rates), &samples[2], grid, findings);
        }
        attitudes
    }

    /// The rate of the heading by the quietest gyro, and by the others where it is silent.
    fn gyro_rates(&self, dive: &Dive<'_>, grid: &Grid, findings: &mut Findings) -> Option<(usize, Rates)> {
        let mut gyros: Vec<_> =
            dive.aboard().filter_map(|(index, sensor)| read_gyro(index, sensor, findings)).collect();
        gyros.sort_by(|a, b| a.2.total_cmp(&b.2));
        let mut rates = vec![None; grid.len()];
        for (index, samples, _) in &gyros {
            let axis = dive.sensors[*index].vehicle_from_sensor().rotation * Vector3::z();
            for (node, measured) in gyro::step_rates(samples, grid).into_iter().enumerate() {
                let [roll, pitch, _] = self.angles.each_ref().map(|angles| angles[node]);
                let (by_roll, by_pitch) = (roll.value.sin_cos(), pitch.value.sin_cos());
                let about = |turn: f64| axis.dot(&body_rates(by_roll, by_pitch, [roll.rate, pitch.rate, turn]));
                let gain = about(1.0) - about(0.0);
                let rate =
                    measured.filter(|_| gain.abs() > MIN_GYRO_GAIN).map(|measured| (measured - about(0.0)) / gain);
                rates[node] = rates[node].or(rate);
            }
        }
        Some((gyros.first()?.0, rates))
    }

    fn add_turns(
        &mut self,
        dive: &Dive<'_>,
        (sensor, rates): (usize, &Rates),
        compass: &[Sample],
        grid: &Grid,
        findings: &mut Findings,
    ) {
        let Heading::Absolute(source) = self.heading else {
            (self.angles[2], self.heading) = (gyro::integrate(rates, None, grid), Heading::Turns(sensor));
            return;
        };
        let mut integrated = gyro::integrate(rates, Some(&self.angles[2]), grid);
        if !gyro::agrees(&integrated, &self.angles[2], grid) {
            let [name, compass] = [sensor, source].map(|index| dive.sensors[index].name);
            let message = format!("the turn rate of {name} does not follow the heading of {compass}, and is not used");
            let advice = "Check the unit, the sign and the `mount` of both.";
            // A sensor makes its heading from its own gyro, so only the logged rate can be at fault.
            return match sensor == source {
                true => findings.note("gyro-disagrees", message, advice),
                false => findings.check("gyro-disagrees", message, advice),
            };
        }
        let (bias, disturbed_s) = gyro::fuse(&mut integrated, rates, compass, grid);
        findings.estimate(sensor, "gyro_bias_dps", bias.map(f64::to_degrees), Verdict::Adopted);
        for time_s in disturbed_s {
            findings.reject(source, time_s, "heading", Reason::MagneticDisturbance);
        }
        self.angles[2] = integrated;
    }

    /// The attitude with calibration applied.
    pub(crate) fn corrected<'a>(&'a self, grid: &'a Grid, corrections: &Corrections) -> AttitudeTrack<'a> {
        AttitudeTrack {
            attitudes: self,
            grid,
            clock_s: corrections.get(Parameter::AttitudeClock),
            offset: corrections.get(Parameter::HeadingOffset),
            deviation: [0, 1, 2, 3].map(|term| corrections.get(Parameter::Deviation(term))),
            gyro_bias: corrections.get(Parameter::TurnBias),
            turn_scale: corrections.get(Parameter::TurnScale),
        }
    }
}

fn read_angles(
    index: usize,
    sensor: &Sensor<'_>,
    origin: Option<Geodetic>,
    findings: &mut Findings,
) -> [Vec<Sample>; 3] {
    let compass = Compass::new(sensor, origin, findings);
    let mut channels: [Vec<Sample>; 3] = Default::default();
    for reading in &sensor.readings.attitudes {
        for (channel, angle) in channels.iter_mut().zip(compass.angles(reading)) {
            channel.extend(angle.map(|angle| Sample::new(reading.time_s, divemap_core::pose::wrap_angle(angle))));
        }
    }
    for (samples, (quantity, noise, _)) in channels.iter_mut().zip(QUANTITIES).filter(|pair| !pair.0.is_empty()) {
        series::unwrap(samples);
        let spikes = series::spikes(samples, MIN_SPIKE_RAD);
        series::remove_flagged(samples, &spikes, |spike| findings.reject(index, spike.time_s, quantity, Reason::Spike));
        series::unwrap(samples);
        let stated = sensor.model.sigma_deg.map(|sigma| sigma * DEGREE);
        let sigma = series::set_variances(samples, stated, MIN_SIGMA_RAD, FALLBACK_SIGMA_RAD);
        findings.noise(index, noise, sigma / DEGREE, samples.len());
    }
    channels
}

/// A sensor's turn rates, with their angle random walk in rad²/s.
fn read_gyro(index: usize, sensor: &Sensor<'_>, findings: &mut Findings) -> Option<(usize, Vec<Sample>, f64)> {
    let readings = sensor.readings.attitudes.iter();
    let mut samples: Vec<_> = readings.filter_map(|r| Some(Sample::new(r.time_s, r.yaw_rate?))).collect();
    let spikes = series::spikes(&samples, MIN_SPIKE_RAD_PER_S);
    series::remove_flagged(&mut samples, &spikes, |s| findings.reject(index, s.time_s, "turn_rate", Reason::Spike));
    let walk = median(series::local_variances(&samples, 0.0, DEGREE)) * series::period_s(&samples, |s| s.time_s);
    samples.iter().any(|sample| sample.value != 0.0).then_some((index, samples, walk))
}

/// One series from all sensors of an angle, the first leading. With a name for their offset, it is calibrated.
fn merge(channel: Vec<(usize, Vec<Sample>)>, offset: Option<&'static str>, findings: &mut Findings) -> Vec<Sample> {
    let mut channel = channel.into_iter();
    let mut first = channel.next().map(|first| first.1).unwrap_or_default();
    for (sensor, mut samples) in channel {
        // Each series counts its own whole turns.
        for sample in &mut samples {
            sample.value += TAU * ((series::hold(&first, sample.time_s) - sample.value) / TAU).round();
        }
        let offset = offset.map(|name| (name, 1.0 / DEGREE, OFFSET_SIGMA_RAD));
        cross_calibrate::merge(&mut first, (sensor, samples), offset, findings);
        series::unwrap(&mut first);
    }
    first
}

/// Turn rates about the vehicle's axes, from the sine and cosine of roll and pitch and the three angles' rates.
fn body_rates((sr, cr): (f64, f64), (sp, cp): (f64, f64), [roll, pitch, heading]: [f64; 3]) -> Vector3<f64> {
    Vector3::new(roll - heading * sp, pitch * cr + heading * cp * sr, heading * cp * cr - pitch * sr)
}

/// The attitude with calibration applied.
#[derive(Clone, Copy)]
pub(crate) struct AttitudeTrack<'a> {
    pub(crate) attitudes: &'a Attitudes,
    pub(crate) grid: &'a Grid,
    clock_s: f64,
    offset: f64,
    deviation: [f64; 4],
    gyro_bias: f64,
    turn_scale: f64,
}

/// The attitude at one time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Orientation {
    pub(crate) local_from_vehicle: Matrix3<f64>,
    /// About the vehicle's axes.
    pub(crate) rates: Vector3<f64>,
    /// Roll, pitch and heading.
    pub(crate) angles: [f64; 3],
    /// The heading before calibration, unwrapped.
    pub(crate) measured_heading: f64,
}

impl AttitudeTrack<'_> {
    pub(crate) fn at(&self, time_s: f64) -> Orientation {
        let (before, after, fraction) = self.grid.locate(time_s - self.clock_s);
        let step = (self.grid.times_s[after] - self.grid.times_s[before]).min(2.0 * self.grid.step_s);
        let [roll, pitch, measured] = self.attitudes.angles.each_ref().map(|angles| {
            let (a, b) = (&angles[before], &angles[after]);
            let bend = (a.rate - b.rate) * step * fraction * (1.0 - fraction) / 2.0;
            (a.value + (b.value - a.value) * fraction + bend, a.rate + (b.rate - a.rate) * fraction)
        });
        let heading =
            measured.0 * (1.0 + self.turn_scale) + self.offset + compass::deviation(&self.deviation, measured.0)
                - self.gyro_bias * (time_s - self.grid.times_s[0]);
        let ((sr, cr), (sp, cp), (sh, ch)) = (roll.0.sin_cos(), pitch.0.sin_cos(), heading.sin_cos());
        #[rustfmt::skip]
        let local_from_vehicle = Matrix3::new(
            ch * cp, ch * sp * sr - sh * cr, ch * sp * cr + sh * sr,
            sh * cp, sh * sp * sr + ch * cr, sh * sp * cr - ch * sr,
            -sp, cp * sr, cp * cr,
        );
        let rates = body_rates((sr, cr), (sp, cp), [roll.1, pitch.1, measured.1]);
        Orientation { local_from_vehicle, rates, angles: [roll.0, pitch.0, heading], measured_heading: measured.0 }
    }
}

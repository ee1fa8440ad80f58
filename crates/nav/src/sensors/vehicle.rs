//! All that the vehicle senses of its own motion, ready for the filters.

use divemap_core::geodesy::Geodetic;
use divemap_core::measurement::Readings;
use nalgebra::{Matrix3, Rotation3, Vector3};
use rayon::prelude::*;

use crate::corrections::{Corrections, Parameter};
use crate::error::Error;
use crate::findings::Findings;
use crate::grid::{Grid, bounded, max_interval_s};
use crate::sensors::attitude::{AttitudeTrack, Attitudes, Heading};
use crate::sensors::depth::{Depths, Tide};
use crate::sensors::velocity::Velocities;
use crate::series::period_s;
use crate::settings::{Dive, Settings};

/// Of a depth and of a heading that no sensor gives. The second is that of a uniform angle, π / √3.
pub(crate) const NO_DEPTH_SIGMA_M: f64 = 100.0;
pub(crate) const NO_HEADING_SIGMA_RAD: f64 = 1.8;
/// A heading with a sigma from this up counts as not measured.
pub(crate) const UNMEASURED_HEADING_SIGMA_RAD: f64 = 0.7;
/// By default a long dive gets no more nodes than this, down to 5 Hz.
const DEFAULT_MAX_NODES: f64 = 9e5;

pub(crate) struct Vehicle {
    pub(crate) grid: Grid,
    pub(crate) attitudes: Attitudes,
    pub(crate) velocities: Velocities,
    /// At each node, the smoothed velocity of the place where the first velocity sensor sits.
    pub(crate) sensor_mps: Vec<Vector3<f64>>,
    /// The same, averaged until its noise cannot pass for a scale. Empty if there is no need.
    pub(crate) instrument_mps: Vec<Vector3<f64>>,
    pub(crate) depths: Depths,
    pub(crate) tide: Tide,
}

impl Vehicle {
    pub(crate) fn new(
        dive: &Dive<'_>,
        settings: &Settings,
        origin: Option<Geodetic>,
        findings: &mut Findings,
    ) -> Result<Self, Error> {
        let grid = grid(dive, settings)?;
        let tide = Tide::new(dive, [grid.times_s[0], grid.times_s[grid.len() - 1]], findings);
        let attitudes = Attitudes::new(dive, &grid, origin, settings.self_calibration, findings);
        let attitude = attitudes.corrected(&grid, &Corrections::default());
        let mut of_depths = Findings::default();
        let (velocities, depths) = rayon::join(
            || Velocities::new(dive, &attitude, settings.self_calibration, findings),
            || Depths::new(dive, settings, origin, (&attitude, &tide), &mut of_depths),
        );
        findings.absorb(of_depths);
        let mut sensor_mps = velocities.smooth(&grid);
        sensor_mps.par_iter_mut().zip(&grid.times_s).for_each(|(mps, &time_s)| {
            *mps += attitude.at(time_s).rates.cross(&velocities.arm_m);
        });
        let instrument_mps = velocities.instrument(&sensor_mps, grid.step_s);
        Ok(Self { grid, attitudes, velocities, sensor_mps, instrument_mps, depths, tide })
    }

    pub(crate) fn attitude(&self, corrections: &Corrections) -> AttitudeTrack<'_> {
        self.attitudes.corrected(&self.grid, corrections)
    }

    pub(crate) fn has_heading(&self) -> bool {
        self.attitudes.heading != Heading::Missing
    }

    /// The depth of a point on the vehicle, by the depth sensors alone.
    pub(crate) fn depth_of(&self, arm_m: &Vector3<f64>, time_s: f64) -> Option<f64> {
        let depth_m = self.depths.at(time_s)?;
        Some(depth_m + (self.attitude(&Corrections::default()).at(time_s).local_from_vehicle * arm_m).z)
    }

    pub(crate) fn forget_velocities(&mut self) {
        self.velocities = Velocities::default();
        self.sensor_mps.fill(Vector3::zeros());
        self.instrument_mps.clear();
    }

    /// Adds an angle that depends on time to the heading.
    pub(crate) fn turn_by(&mut self, angle: impl Fn(f64) -> f64) {
        self.attitudes.angles[2].iter_mut().zip(&self.grid.times_s).for_each(|(at, &time_s)| at.value += angle(time_s));
    }

    /// Applies calibration to the velocity and depth samples themselves, for the navigation filter.
    pub(crate) fn calibrate(&mut self, corrections: &Corrections) {
        let [before, after] = [&Corrections::default(), corrections].map(|c| self.attitudes.corrected(&self.grid, c));
        let (arm_m, mount) = (self.velocities.arm_m, VelocityMount::new(self.velocities.arm_m, corrections));
        self.velocities.samples.par_iter_mut().for_each(|sample| {
            let at_sensor = sample.mps + before.at(sample.time_s).rates.cross(&arm_m);
            sample.time_s += mount.clock_s;
            sample.mps = mount.gain * at_sensor - after.at(sample.time_s).rates.cross(&mount.arm_m);
            sample.covariance = mount.gain * sample.covariance * mount.gain.transpose();
        });
        let clock_s = self.depths.first.map_or(0.0, |sensor| corrections.get(Parameter::Clock(sensor)));
        self.depths.samples.iter_mut().for_each(|sample| sample.time_s += clock_s);
        (self.sensor_mps, self.instrument_mps) = (Vec::new(), Vec::new());
    }
}

/// The first velocity sensor with calibration applied.
pub(crate) struct VelocityMount {
    /// Scale and misalignment.
    pub(crate) gain: Matrix3<f64>,
    pub(crate) arm_m: Vector3<f64>,
    pub(crate) clock_s: f64,
}

impl VelocityMount {
    pub(crate) fn new(arm_m: Vector3<f64>, corrections: &Corrections) -> Self {
        let [roll, pitch, yaw] = [0, 1, 2].map(|axis| corrections.get(Parameter::VelocityAngle(axis)));
        let [forward, starboard] = [0, 1].map(|axis| corrections.get(Parameter::Arm(axis)));
        Self {
            gain: Rotation3::from_euler_angles(roll, pitch, yaw).into_inner()
                * (1.0 + corrections.get(Parameter::Scale)),
            arm_m: arm_m + Vector3::new(forward, starboard, 0.0),
            clock_s: corrections.get(Parameter::VelocityClock),
        }
    }
}

fn grid(dive: &Dive<'_>, settings: &Settings) -> Result<Grid, Error> {
    let mut spans = Vec::new();
    for (_, sensor) in dive.aboard() {
        let stamps_s = stamps(sensor.readings);
        // Wheels count their travel through a gap.
        let max_s = if sensor.readings.wheels.is_empty() { max_interval_s(&stamps_s) } else { bounded(f64::MAX) };
        spans.extend(stamps_s.chunk_by(|a, b| b - a <= max_s).map(|run| (run[0], run[run.len() - 1])));
    }
    let (first, last) = spans.iter().fold((f64::MAX, f64::MIN), |all, span| (all.0.min(span.0), all.1.max(span.1)));
    let attitudes = dive.aboard().map(|(_, sensor)| 1.0 / period_s(&sensor.readings.attitudes, |row| row.time_s));
    let default_hz = attitudes.fold(5.0, f64::max).round().min(DEFAULT_MAX_NODES / (last - first)).clamp(5.0, 25.0);
    Grid::new(spans, settings.rate_hz.unwrap_or(default_hz))
}

/// The time of every reading that says something of the vehicle's motion, earliest first.
pub(crate) fn stamps(readings: &Readings) -> Vec<f64> {
    let mut stamps_s: Vec<f64> = (readings.velocities.iter().map(|row| row.time_s))
        .chain(readings.beams.iter().map(|row| row.time_s))
        .chain(readings.attitudes.iter().map(|row| row.time_s))
        .chain(readings.depths_m.iter().chain(&readings.pressures_dbar).map(|row| row.time_s))
        .chain(readings.fixes.iter().map(|row| row.time_s))
        .chain(readings.usbl.iter().map(|row| row.time_s))
        .chain(readings.wheels.iter().map(|row| row.time_s))
        .collect();
    stamps_s.sort_by(f64::total_cmp);
    stamps_s
}

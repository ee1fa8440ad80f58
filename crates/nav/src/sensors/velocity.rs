//! The velocity of the vehicle's reference point, from DVLs by axes or by beams, and from wheels.

use divemap_core::measurement::BeamVelocity;
use nalgebra::{Matrix3, Rotation3, Vector3};

use super::attitude::AttitudeTrack;
use super::cross_calibrate::{CLOCK_SIGMA_S, regress};
use super::wheels;
use crate::findings::{Findings, Reason};
use crate::grid::{Grid, bounded};
use crate::kalman::{self, Filter, Model, diagonal};
use crate::series::{self, Sample};
use crate::settings::{Dive, Sensor, SensorModel};
use crate::stats::{median, running_mean};

/// DVLs log −32.768 for a lost seabed.
const IMPOSSIBLE_MPS: f64 = 32.0;
/// Zeros between speeds below this are a vehicle at rest, not a lost seabed.
const AT_REST_MPS: f64 = 0.01;
const MIN_SPIKE_MPS: f64 = 0.15;
/// The white noise: its floor, and its value for a log too short to show it.
const MIN_SIGMA_MPS: f64 = 5e-4;
const FALLBACK_SIGMA_MPS: f64 = 0.02;
/// The prior sigmas of a second sensor's scale and yaw against the first.
const SCALE_SIGMA: f64 = 0.05;
const YAW_SIGMA_RAD: f64 = 0.1;

/// One velocity of the reference point, along the vehicle's axes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct VelocitySample {
    pub(crate) time_s: f64,
    pub(crate) mps: Vector3<f64>,
    pub(crate) covariance: Matrix3<f64>,
    /// The power spectral density of white acceleration, in m²/s³, on each axis around this time.
    pub(crate) acceleration_psd: [f32; 3],
    pub(crate) sensor: u32,
}

#[derive(Default)]
pub(crate) struct Velocities {
    /// Of all sensors, earliest first.
    pub(crate) samples: Vec<VelocitySample>,
    /// The sensor with the most readings, to which the others are calibrated.
    pub(crate) first: Option<usize>,
    /// The lever arm of that sensor.
    pub(crate) arm_m: Vector3<f64>,
    /// A longer time between two samples is a gap, through which the vehicle coasts.
    pub(crate) gap_s: f64,
}

impl Velocities {
    pub(crate) fn new(dive: &Dive<'_>, attitude: &AttitudeTrack<'_>, calibrate: bool, findings: &mut Findings) -> Self {
        let mut sensors: Vec<_> = dive.aboard().map(|(i, sensor)| (i, read(i, sensor, attitude, findings))).collect();
        sensors.retain(|(_, samples)| !samples.is_empty());
        sensors.sort_by_key(|(index, _)| {
            let readings = dive.sensors[*index].readings;
            std::cmp::Reverse(readings.velocities.len() + readings.beams.len())
        });
        let gap_s = sensors.iter().map(|(_, s)| 4.0 * series::period_s(s, |s| s.time_s)).fold(3.0, f64::max);
        let mut sensors = sensors.into_iter();
        let Some((first, mut samples)) = sensors.next() else { return Self::default() };
        let mut others = Vec::new();
        for (index, mut second) in sensors {
            if calibrate {
                align(index, &mut second, &samples, gap_s, findings);
            }
            others.append(&mut second);
        }
        samples.append(&mut others);
        samples.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        Self { samples, first: Some(first), arm_m: dive.sensors[first].arm_m(), gap_s }
    }

    /// The acceleration PSD that explains how the velocity changes in a quarter of a minute.
    pub(crate) fn mean_acceleration_psd(&self, axis: usize) -> Option<f64> {
        let span = ((15.0 / series::period_s(&self.samples, |sample| sample.time_s)) as usize).max(1);
        let pairs = self.samples.iter().zip(self.samples.iter().skip(span));
        let rates = pairs.map(|(a, b)| {
            let change = (b.mps[axis] - a.mps[axis]).powi(2) - a.covariance[(axis, axis)] - b.covariance[(axis, axis)];
            change / (b.time_s - a.time_s).max(1.0)
        });
        (self.samples.len() > 2 * span).then(|| (rates.sum::<f64>() / (self.samples.len() - span) as f64).max(1e-5))
    }

    /// `smoothed`, averaged until noise is a thousandth of its power; nothing if it already is.
    ///
    /// Against precise fixes, a least-squares scale shrinks by that fraction (attenuation bias).
    /// With this as the scale's regressor (an instrumental variable) it does not.
    pub(crate) fn instrument(&self, smoothed: &[Vector3<f64>], step_s: f64) -> Vec<Vector3<f64>> {
        let noise: f64 = self.samples.iter().map(|sample| sample.covariance.m11 + sample.covariance.m22).sum();
        let power: f64 = self.samples.iter().map(|sample| sample.mps.xy().norm_squared()).sum();
        let window_s = series::period_s(&self.samples, |sample| sample.time_s) * noise / (1e-3 * power).max(1e-12);
        if window_s < 1.0 {
            return Vec::new();
        }
        let half_width = (window_s.min(120.0) / 2.0 / step_s) as usize;
        let [x, y, z] =
            [0, 1, 2].map(|axis| running_mean(&smoothed.iter().map(|mps| mps[axis]).collect::<Vec<_>>(), half_width));
        (0..smoothed.len()).map(|node| Vector3::new(x[node], y[node], z[node])).collect()
    }

    /// The smoothed velocity at each node.
    pub(crate) fn smooth(&self, grid: &Grid) -> Vec<Vector3<f64>> {
        let mut smoothed = vec![Vector3::zeros(); grid.len()];
        if let Some(first) = self.samples.first() {
            let model = RandomWalk { samples: &self.samples, grid, now_s: first.time_s };
            kalman::smooth::<3, 0, 0>(model, |node, state| smoothed[node] = state.mean.into());
        }
        smoothed
    }
}

/// Updates three states from `first` on with a measurement of them, as three sequential scalar updates.
pub(crate) fn update<const N: usize, const K: usize>(
    filter: &mut Filter<N, K>,
    first: usize,
    mps: &Vector3<f64>,
    covariance: &Matrix3<f64>,
) {
    // Gaussian elimination makes the rows' noises independent, and leaves rows that already are as they were.
    let (mut noise, mut rows) = (*covariance, Matrix3::identity());
    for axis in 0..3 {
        let row = rows.row(axis).transpose();
        let mut jacobian = [0.0; N];
        jacobian[first..first + 3].copy_from_slice(row.as_slice());
        let variance = noise[(axis, axis)].max(1e-12);
        filter.update(jacobian, row.dot(mps) - kalman::dot(&jacobian, &filter.mean), variance);
        for later in axis + 1..3 {
            let ratio = noise[(later, axis)] / variance;
            for column in 0..3 {
                rows[(later, column)] -= ratio * rows[(axis, column)];
                noise[(later, column)] -= ratio * noise[(axis, column)];
            }
        }
    }
}

/// The velocity alone, as a random walk.
#[derive(Clone)]
struct RandomWalk<'a> {
    samples: &'a [VelocitySample],
    grid: &'a Grid,
    now_s: f64,
}

impl RandomWalk<'_> {
    fn predict_to(&mut self, time_s: f64, filter: &mut Filter<3, 0>) {
        if let Some(next) = self.samples.first().filter(|_| time_s > self.now_s) {
            let step = bounded(time_s - self.now_s);
            (0..3).for_each(|axis| filter.covariance[axis][axis] += f64::from(next.acceleration_psd[axis]) * step);
            self.now_s = time_s;
        }
    }
}

impl Model<3, 0> for RandomWalk<'_> {
    fn nodes(&self) -> usize {
        self.grid.len()
    }

    fn start(&self) -> Filter<3, 0> {
        Filter::new(self.samples[0].mps.into(), diagonal([1.0; 3]))
    }

    fn step(&mut self, node: usize, filter: &mut Filter<3, 0>) {
        while let Some((sample, rest)) = self.samples.split_first().filter(|s| s.0.time_s <= self.grid.times_s[node]) {
            self.predict_to(sample.time_s, filter);
            update(filter, 0, &sample.mps, &sample.covariance);
            self.samples = rest;
        }
        self.predict_to(self.grid.times_s[node], filter);
    }
}

/// A reading in the sensor's frame.
struct Raw {
    time_s: f64,
    mps: Vector3<f64>,
    logged_sigma: Option<f64>,
    /// Which beams saw the seabed, as bits; none for a reading by axes.
    beams: usize,
}

fn read(
    index: usize,
    sensor: &Sensor<'_>,
    attitude: &AttitudeTrack<'_>,
    findings: &mut Findings,
) -> Vec<VelocitySample> {
    let beams = Beams::new(&sensor.model);
    let mut raw = screened(index, sensor, &beams, findings);
    let turning = wheels::velocities(sensor, attitude.grid).into_iter();
    raw.extend(turning.map(|(time_s, mps)| Raw { time_s, mps, logged_sigma: None, beams: 0 }));
    if raw.is_empty() {
        return Vec::new();
    }
    let variances = |samples: Vec<Sample>| series::local_variances(&samples, MIN_SIGMA_MPS, FALLBACK_SIGMA_MPS);
    let own = [0, 1, 2].map(|axis| variances(axis_of(&raw, axis)));
    let level = median(own[0].iter().zip(&own[1]).map(|(x, y)| (x + y) / 2.0)).sqrt();
    findings.noise(index, "velocity_noise_mps", level, raw.len());

    let mount = sensor.vehicle_from_sensor();
    let gain = mount.rotation.to_rotation_matrix().into_inner() * sensor.model.scale.unwrap_or(1.0);
    let sample = |(row, reading): (usize, &Raw)| {
        let own = Vector3::from(own.each_ref().map(|variances| variances[row]));
        let covariance = match (beams.solvers[reading.beams], sensor.model.sigma_mps) {
            (Some(shape), Some(sigma)) => shape * sigma * sigma,
            (Some(shape), None) => shape * own.sum() / beams.best_trace,
            (None, Some(sigma)) => Matrix3::identity() * sigma * sigma,
            // Sensors tend to flatter themselves, so a logged figure can only raise the measured one.
            (None, None) => Matrix3::from_diagonal(&own.map(|v| v.max(reading.logged_sigma.unwrap_or(0.0).powi(2)))),
        };
        let mps = gain * reading.mps - attitude.at(reading.time_s).rates.cross(&mount.translation.vector);
        let covariance = gain * covariance * gain.transpose();
        VelocitySample { time_s: reading.time_s, mps, covariance, acceleration_psd: [0.0; 3], sensor: index as u32 }
    };
    let mut samples: Vec<VelocitySample> = raw.iter().enumerate().map(sample).collect();
    estimate_acceleration_psd(&mut samples);
    samples
}

fn axis_of(readings: &[Raw], axis: usize) -> Vec<Sample> {
    readings.iter().map(|reading| Sample::new(reading.time_s, reading.mps[axis])).collect()
}

fn screened(index: usize, sensor: &Sensor<'_>, beams: &Beams, findings: &mut Findings) -> Vec<Raw> {
    let mut reject = |time_s, reason| findings.reject(index, time_s, "velocity", reason);
    let mut raw = Vec::new();
    for reading in &sensor.readings.beams {
        match beams.solve(reading) {
            Some((mps, beams)) => raw.push(Raw { time_s: reading.time_s, mps, logged_sigma: None, beams }),
            None => reject(reading.time_s, Reason::TooFewBeams),
        }
    }
    // A log with both holds the same pings twice.
    for reading in sensor.readings.velocities.iter().filter(|_| sensor.readings.beams.is_empty()) {
        let logged_sigma = reading.sigma_mps.map(|sigma| sigma.abs().min(10.0));
        match reading.valid && reading.velocity_mps.amax() < IMPOSSIBLE_MPS {
            true => raw.push(Raw { time_s: reading.time_s, mps: reading.velocity_mps, logged_sigma, beams: 0 }),
            false => reject(reading.time_s, Reason::Invalid),
        }
    }
    let is_zero = |reading: &Raw| reading.mps == Vector3::zeros();
    let mut lost = Vec::with_capacity(raw.len());
    for run in raw.chunk_by(|a, b| is_zero(a) == is_zero(b)) {
        let beside = [lost.len().wrapping_sub(1), lost.len() + run.len()].map(|row| raw.get(row));
        let at_rest = beside.iter().flatten().map(|beside| beside.mps.norm()).reduce(f64::max);
        lost.resize(lost.len() + run.len(), is_zero(&run[0]) && at_rest.is_none_or(|speed| speed > AT_REST_MPS));
    }
    series::remove_flagged(&mut raw, &lost, |reading| reject(reading.time_s, Reason::Zero));

    let [x, y, z] = [0, 1, 2].map(|axis| series::spikes(&axis_of(&raw, axis), MIN_SPIKE_MPS));
    let spikes: Vec<bool> = (0..raw.len()).map(|row| x[row] || y[row] || z[row]).collect();
    series::remove_flagged(&mut raw, &spikes, |reading| reject(reading.time_s, Reason::Spike));
    raw
}

/// Sets each sample's acceleration PSD from how the velocity changes in about a second, beyond its noise.
fn estimate_acceleration_psd(samples: &mut [VelocitySample]) {
    let span = (1.0 / series::period_s(samples, |sample| sample.time_s)).round().clamp(1.0, 200.0) as usize;
    /// The PSD's floor, as a fraction of what the noise alone would give.
    const NOISE_FLOOR: f64 = 0.2;
    for axis in 0..3 {
        let rate = |row: usize, noise_weight: f64, change_weight: f64| {
            let (a, b) = (&samples[row.saturating_sub(span)], &samples[row]);
            let noise = a.covariance[(axis, axis)] + b.covariance[(axis, axis)];
            (change_weight * (b.mps[axis] - a.mps[axis]).powi(2) + noise_weight * noise)
                / (b.time_s - a.time_s).max(0.5)
        };
        let rates: Vec<f64> = (0..samples.len()).map(|row| rate(row, -1.0, 1.0)).collect();
        let floor: Vec<f64> = (0..samples.len()).map(|row| rate(row, NOISE_FLOOR, 0.0)).collect();
        for ((sample, rate), floor) in samples.iter_mut().zip(running_mean(&rates, 5 * span)).zip(floor) {
            sample.acceleration_psd[axis] = rate.max(floor) as f32;
        }
    }
}

/// Takes from a second sensor the scale, yaw and delay by which it differs from the first.
fn align(index: usize, second: &mut [VelocitySample], first: &[VelocitySample], gap_s: f64, findings: &mut Findings) {
    let at = |time_s: f64| {
        let (a, b, fraction) = divemap_core::pose::bracket(first, time_s, |sample| sample.time_s)?;
        (b.time_s - a.time_s <= gap_s).then(|| a.mps.lerp(&b.mps, fraction))
    };
    let rows = second.iter().filter_map(|sample| {
        let (before, now, after) = (at(sample.time_s - 1.0)?, at(sample.time_s)?, at(sample.time_s + 1.0)?);
        // From other pings than those compared, so that their noise cannot pass for a scale.
        let (mean, slowing, residual) = ((before + after) / 2.0, (before - after) / 2.0, now - sample.mps);
        Some([(residual.x, [mean.x, -mean.y, slowing.x]), (residual.y, [mean.y, mean.x, slowing.y])])
    });
    let [scale, yaw, delay] = regress(&rows.flatten().collect::<Vec<_>>(), [SCALE_SIGMA, YAW_SIGMA_RAD, CLOCK_SIGMA_S]);
    findings.estimate(index, "scale_percent", scale.estimate.map(|scale| scale * 100.0), scale.verdict);
    findings.estimate(index, "mount_yaw_deg", yaw.estimate.map(f64::to_degrees), yaw.verdict);
    findings.estimate(index, "clock_offset_s", delay.estimate, delay.verdict);
    let turn = Rotation3::from_euler_angles(0.0, 0.0, yaw.adopted());
    for sample in second {
        sample.mps = turn * sample.mps / (1.0 - scale.adopted());
        sample.time_s += delay.adopted();
    }
}

/// A DVL's beam geometry.
struct Beams {
    directions: [Vector3<f64>; 4],
    /// (BᵀB)⁻¹ for each set of beams that fixes a velocity, indexed by its bits.
    solvers: [Option<Matrix3<f64>>; 16],
    /// The trace of that with every beam.
    best_trace: f64,
}

impl Beams {
    fn new(model: &SensorModel) -> Self {
        let (sin, cos) = model.beam_tilt_deg.unwrap_or(30.0).to_radians().sin_cos();
        let azimuths = model.beam_azimuths_deg.as_deref().unwrap_or(&[270.0, 90.0, 0.0, 180.0]);
        let direction = |azimuth: f64| Vector3::new(sin * azimuth.cos(), sin * azimuth.sin(), cos);
        let directions = [0, 1, 2, 3].map(|i| azimuths.get(i).map_or(Vector3::zeros(), |a| direction(a.to_radians())));
        let solvers = std::array::from_fn(|bits| {
            let seen = (0..4).filter(|beam| bits >> beam & 1 == 1).map(|beam| directions[beam]);
            let normal: Matrix3<f64> = seen.map(|direction| direction * direction.transpose()).sum();
            normal.try_inverse().filter(|_| normal.determinant() > 1e-8)
        });
        Self { directions, solvers, best_trace: solvers[15].map_or(1.0, |shape: Matrix3<f64>| shape.trace()) }
    }

    fn solve(&self, reading: &BeamVelocity) -> Option<(Vector3<f64>, usize)> {
        let (mut bits, mut sum) = (0, Vector3::zeros());
        for (beam, mps) in reading.along_beam_mps.iter().enumerate() {
            if let Some(mps) = mps.filter(|mps| mps.abs() < IMPOSSIBLE_MPS) {
                bits |= 1 << beam;
                sum += self.directions[beam] * mps;
            }
        }
        Some((self.solvers[bits]? * sum, bits))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_beams_give_the_velocity_with_more_noise_and_two_give_none() {
        let beams = Beams::new(&SensorModel::default());
        let velocity = Vector3::new(1.0, -0.2, 0.1);
        let mut reading = BeamVelocity::new(0.0, beams.directions.map(|beam| Some(beam.dot(&velocity))));
        // Four beams at 30°: 1 / (2 sin²) across, and 1 / (4 cos²) along z.
        let shape = beams.solvers[beams.solve(&reading).unwrap().1].unwrap();
        assert!((shape - Matrix3::from_diagonal(&Vector3::new(2.0, 2.0, 1.0 / 3.0))).norm() < 1e-9);

        reading.along_beam_mps[2] = None;
        let (found, bits) = beams.solve(&reading).unwrap();
        assert!((found - velocity).norm() < 1e-9 && beams.solvers[bits].unwrap()[(0, 0)] > 5.9);
        reading.along_beam_mps[0] = Some(-32.768);
        assert!(beams.solve(&reading).is_none());
    }
}

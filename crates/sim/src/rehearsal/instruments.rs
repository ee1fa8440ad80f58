//! A vehicle's sensors as it runs: from its true state and the world to its readings.

use std::f64::consts::{FRAC_PI_4, FRAC_PI_8};

use divemap_core::pose::Pose;
use divemap_core::scan::SonarBeam;
use nalgebra::{Point3, UnitComplex, Vector3};

use super::kalman::{KalmanFilter, POSITION, VELOCITY};
use crate::controller::{CONTROL_S, FINDER_RANGE_M, Readings};
use crate::dynamics::{Body, Kind};
use crate::noise::Noise;
use crate::recorder::in_outage;
use crate::scenario::Scenario;
use crate::sensors::{level_ray, measure_altitude_m};
use crate::world::{Solid, World};

/// The sigmas of white noise, typical of such sensors: the gyro's in rad/s, and a wheel's as a share of its travel.
const FINDER_SIGMA_M: f64 = 0.01;
const GYRO_SIGMA: f64 = 0.002;
pub(super) const WHEEL_SLIP_SIGMA: f64 = 0.01;
/// Of the range finders, and the maximum of the laser.
const SCAN_RATE_HZ: f64 = 10.0;

pub(super) struct Instruments<'a> {
    scenario: &'a Scenario,
    pub(super) readings: Readings,
    filter: KalmanFilter,
    noise: Noise,
    /// Whether anything reads the sonar and the laser, which cost much to simulate.
    pub(super) scanning: bool,
    beams: usize,
}

impl<'a> Instruments<'a> {
    pub(super) fn new(scenario: &'a Scenario, body: &Body, noise: Noise, scanning: bool) -> Self {
        let filter = KalmanFilter::new(body.position_m.coords);
        Self { scenario, readings: Readings::default(), filter, noise, scanning, beams: 0 }
    }

    /// Whether a sensor with this rate has measured since the last call.
    fn due(&self, rate_hz: f64) -> bool {
        let count = |time_s: f64| (time_s * rate_hz + 1e-6).floor();
        count(self.readings.time_s) > count(self.readings.time_s - CONTROL_S)
    }

    pub(super) fn sense(&mut self, time_s: f64, body: &Body, world: &World) {
        self.readings.time_s = time_s;
        self.navigate(body, world);
        let pose = body.pose();
        if self.due(SCAN_RATE_HZ) {
            let axes = [Vector3::x(), -Vector3::x(), Vector3::y(), -Vector3::y(), Vector3::z(), -Vector3::z()];
            self.readings.ranges_m = axes.map(|axis| self.range_finder(world, &pose, axis, &[0.0]));
            self.readings.sweep_m = std::array::from_fn(|sector| {
                let (sin, cos) = (sector as f64 * FRAC_PI_4).sin_cos();
                self.range_finder(world, &pose, Vector3::new(cos, sin, 0.0), &[-0.26, 0.0, 0.26])
            });
        }
        if self.scanning {
            self.scan(world, &pose);
        }
    }

    fn navigate(&mut self, body: &Body, world: &World) {
        let Scenario { attitude, dvl, pressure, usbl, .. } = self.scenario;
        let (time_s, on_wheels) = (self.readings.time_s, body.kind == Kind::Ground);
        let [compass_due, dvl_due, depth_due, fix_due] =
            [attitude.rate_hz, dvl.rate_hz, pressure.rate_hz, usbl.rate_hz].map(|rate_hz| self.due(rate_hz));
        let Self { readings, filter, noise, .. } = self;
        readings.turn_rate = body.velocity.w + noise.normal(GYRO_SIGMA);
        readings.attitude[2] += readings.turn_rate * CONTROL_S;
        if compass_due {
            let (roll, pitch, heading) = body.pose().rotation.euler_angles();
            let mut error = |sigma_deg: f64| noise.normal(sigma_deg.to_radians());
            let heading = heading + attitude.heading_offset_deg.to_radians() + error(attitude.heading_sigma_deg);
            readings.attitude = [roll + error(attitude.sigma_deg), pitch + error(attitude.sigma_deg), heading];
        }
        let local_from_vehicle = UnitComplex::new(readings.attitude[2]);
        filter.predict(CONTROL_S);
        readings.has_velocity = on_wheels || (dvl.enabled && !in_outage(&dvl.outages_s, time_s));
        if !readings.has_velocity {
            readings.altitude_m = None;
        } else if on_wheels || dvl_due {
            let (scale, sigma_mps) =
                if on_wheels { (1.0, WHEEL_SLIP_SIGMA * body.velocity.x) } else { (dvl.scale, dvl.sigma_mps) };
            let measured = body.velocity.xyz().map(|speed| speed * scale + noise.normal(sigma_mps));
            let local = (local_from_vehicle * measured.xy()).push(measured.z);
            (0..3).for_each(|axis| filter.update(axis, VELOCITY, local[axis], sigma_mps));
            readings.altitude_m = measure_altitude_m(world, body.position_m, noise);
        }
        if depth_due {
            filter.update(2, POSITION, body.position_m.z + noise.normal(pressure.sigma_m), pressure.sigma_m);
        }
        if fix_due && usbl.enabled && !in_outage(&usbl.outages_s, time_s) {
            filter.update_with_fix(usbl.fix(body.position_m.coords.xy(), noise), usbl.sigma_m);
        }
        let velocity = filter.estimate(VELOCITY);
        readings.position_m = filter.estimate(POSITION).into();
        readings.velocity_mps = (local_from_vehicle.inverse() * velocity.xy()).push(velocity.z);
    }

    /// A range finder with a cone of 45°. Rays at these `slopes` to its axis find what stands still. Another vehicle is
    /// small enough to slip between them, so it is found by its angle.
    fn range_finder(&mut self, world: &World, pose: &Pose, axis: Vector3<f64>, slopes: &[f64]) -> Option<f64> {
        let (origin, aside) = (pose * Point3::origin(), Vector3::z().cross(&axis));
        let ray = |slope: &f64| world.cast(origin, pose * (axis + aside * *slope).normalize(), FINDER_RANGE_M);
        let hull = |hull: &Solid| {
            let Solid::Boulder { centre_m, radii_m: [radius_m, ..] } = *hull else { return None };
            let offset = Point3::from(centre_m) - origin;
            let range_m = Some(offset.norm() - radius_m).filter(|&range_m| range_m < FINDER_RANGE_M)?;
            (offset.angle(&(pose * axis)) < FRAC_PI_8 + (radius_m / offset.norm()).min(1.0).asin()).then_some(range_m)
        };
        let ranges = slopes.iter().filter_map(ray).map(|hit| hit.distance_m).chain(world.hulls.iter().filter_map(hull));
        Some(ranges.reduce(f64::min)? + self.noise.normal(FINDER_SIGMA_M))
    }

    fn scan(&mut self, world: &World, pose: &Pose) {
        let (sonar, laser) = (&self.scenario.range.sonar, &self.scenario.range.laser);
        self.readings.sonar.clear();
        while sonar.enabled && (self.beams as f64) < self.readings.time_s * sonar.rate_hz {
            let (bearing, bins) = sonar.beam(world, pose, self.beams, &mut self.noise);
            let bin_m = sonar.range_m / f64::from(sonar.bins);
            self.readings.sonar.push(SonarBeam::new(Some(self.readings.time_s), bearing, bin_m, bins));
            self.beams += 1;
        }
        self.readings.laser_m = (laser.enabled && self.due(laser.rate_hz.min(SCAN_RATE_HZ))).then(|| {
            let vehicle_from_sensor = laser.mount.vehicle_from_sensor();
            let point = |ray: Vector3<f64>| Some(Point3::from(ray * laser.measure(world, pose, ray, &mut self.noise)?));
            laser.angles().map(level_ray).filter_map(point).map(|point| vehicle_from_sensor * point).collect()
        });
    }
}

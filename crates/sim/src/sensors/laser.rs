//! A 2D laser scanner, either level or turning on a head to make 3D scans.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::fmt::Write;

use divemap_core::pose::{Mount, Pose};
use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use crate::error::Error;
use crate::noise::Noise;
use crate::recorder::{Recorder, numbered_columns, row};
use crate::settings::settings;
use crate::world::World;

/// Of the encoder on the rotating head.
const COUNTS_PER_TURN: f64 = 45_000.0;
const HEAD_RATE_HZ: f64 = 50.0;

/// A beam's direction in the sensor's frame.
type Ray = Vector3<f64>;

settings! {
    struct Laser in "range.laser." {
        enabled: bool = false,
        mount: Mount = Mount::new([0.2, 0.0, -0.3], [0.0; 3]),
        /// Turns of the mirror each second, with one scan in each.
        rate_hz: f64 = 10.0; within 0.01..=200.0,
        field_deg: f64 = 270.0; within 1.0..=360.0,
        step_deg: f64 = 1.0; within 0.05..=45.0,
        range_m: f64 = 30.0; within 0.1..=300.0,
        sigma_m: f64 = 0.01; within 0.0..=1.0,
    }
}

pub(crate) fn level_ray(angle: f64) -> Ray {
    Vector3::new(angle.cos(), -angle.sin(), 0.0)
}

impl Laser {
    /// Of each beam, counter-clockwise from the centre line.
    pub(crate) fn angles(&self) -> impl Iterator<Item = f64> {
        (0..=(self.field_deg / self.step_deg) as u32)
            .map(|beam| (f64::from(beam) * self.step_deg - self.field_deg / 2.0).to_radians())
    }

    /// The range along a ray, from the vehicle at `pose`.
    pub(crate) fn measure(&self, world: &World, pose: &Pose, ray: Ray, noise: &mut Noise) -> Option<f64> {
        let local_from_sensor = pose * self.mount.vehicle_from_sensor();
        let hit = world.cast(local_from_sensor * Point3::origin(), local_from_sensor * ray, self.range_m)?;
        Some(hit.distance_m + noise.normal(self.sigma_m))
    }

    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        self.log(recorder, "laser", |_, angle| level_ray(angle))
    }

    /// Writes `NAME.csv`. `ray` takes a beam's time and angle.
    fn log(&self, recorder: &Recorder<'_>, name: &str, ray: impl Fn(f64, f64) -> Ray + Sync) -> Result<String, Error> {
        let beams = self.angles().count();
        recorder.check_rows("range.laser.rate_hz", self.rate_hz * beams as f64 / 6.0)?;
        let period_s = self.step_deg / 360.0 / self.rate_hz;
        let scan = |(index, &time_s): (usize, &f64)| {
            let mut noise = recorder.noise(name, index as u64);
            let mut row = format!("{time_s:.3},{},{},{period_s:.10}", -self.field_deg / 2.0, self.step_deg);
            for (beam, angle) in self.angles().enumerate() {
                row.push(',');
                let time_s = time_s + beam as f64 * period_s;
                let range_m = self.measure(recorder.world, &recorder.pose(time_s), ray(time_s, angle), &mut noise);
                range_m.map(|range_m| write!(row, "{range_m:.3}"));
            }
            row + "\n"
        };
        let mut log = format!("time,first_deg,step_deg,beam_period_s{}\n", numbered_columns("range", beams));
        log.par_extend(recorder.ticks(self.rate_hz, 0.27, &[]).par_iter().enumerate().map(scan));
        recorder.log(name, "laser", &self.mount, &format!("{name}.csv"), &log)
    }
}

settings! {
    /// The scanner stands on end, and turns about its own centre line. `alpha0` and `beta0` are its boresight errors.
    struct RotatingLaser in "range.rotating_laser." {
        enabled: bool = false,
        scanner: Laser = Laser::default(),
        /// Clockwise from above.
        turn_dps: f64 = 30.0; within -720.0..=720.0,
        alpha0_deg: f64 = 0.0; within -10.0..=10.0,
        beta0_deg: f64 = 0.0; within -10.0..=10.0,
    }
}

/// An error of a [`Laser`], under the key that it has on the rotating head.
pub(crate) fn of_rotating_scanner(error: Error) -> Error {
    let Error::Setting { key, cause } = error else { return error };
    let key = match key {
        "range.laser.rate_hz" => "range.rotating_laser.scanner.rate_hz",
        "range.laser.field_deg" => "range.rotating_laser.scanner.field_deg",
        "range.laser.step_deg" => "range.rotating_laser.scanner.step_deg",
        "range.laser.range_m" => "range.rotating_laser.scanner.range_m",
        "range.laser.sigma_m" => "range.rotating_laser.scanner.sigma_m",
        other => other,
    };
    Error::Setting { key, cause }
}

impl RotatingLaser {
    /// The published equations, whose y is up the axis and whose z is to starboard.
    fn ray(&self, angle: f64, head: f64) -> Ray {
        let [(sa, ca), (sa0, ca0), (sb0, cb0), (st, ct)] =
            [angle + FRAC_PI_2, self.alpha0_deg.to_radians(), self.beta0_deg.to_radians(), head].map(f64::sin_cos);
        let x = ca * (ca0 * ct + sb0 * sa0 * st) + sa * (-sa0 * ct + sb0 * ca0 * st);
        let y = ca * (cb0 * sa0) + sa * (cb0 * ca0);
        let z = ca * (ca0 * st - sb0 * sa0 * ct) + sa * (-sa0 * st - sb0 * ca0 * ct);
        Vector3::new(x, z, -y)
    }

    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        let turns = |time_s: f64| (time_s - recorder.span_s()[0]) * self.turn_dps / 360.0;
        let mut head = String::from("time,counts\n");
        for time_s in recorder.ticks(HEAD_RATE_HZ, 0.004, &[]) {
            row(&mut head, format_args!("{time_s:.3},{:.0}", turns(time_s).rem_euclid(1.0) * COUNTS_PER_TURN));
        }
        recorder.put("head.csv", head)?;
        let ray = |time_s, angle| self.ray(angle, turns(time_s) * TAU);
        let section = self.scanner.log(recorder, "rotating_laser", ray).map_err(of_rotating_scanner)?;
        let Self { alpha0_deg, beta0_deg, .. } = self;
        Ok(format!("{section}head_angles = \"head.csv\"\nalpha0_deg = {alpha0_deg:?}\nbeta0_deg = {beta0_deg:?}\n"))
    }
}

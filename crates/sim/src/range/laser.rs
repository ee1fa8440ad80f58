//! A 2D laser scanner, either level or turning on a head to make 3D scans.

use std::f64::consts::FRAC_PI_2;
use std::fmt::Write;

use divemap_core::pose::{Mount, Pose};
use nalgebra::{Point3, Vector3};
use rayon::prelude::*;
use serde::Deserialize;

use super::numbered;
use crate::recorder::{Error, Noise, Recorder, row, section};
use crate::scenario::within;
use crate::sensors::Sensor;
use crate::world::World;

const COUNTS_PER_TURN: f64 = 45_000.0;
const HEAD_RATE_HZ: f64 = 50.0;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Laser {
    pub(crate) enabled: bool,
    pub(crate) mount: Mount,
    /// Turns of the mirror each second, with one scan in each.
    pub(crate) rate_hz: f64,
    pub(crate) field_deg: f64,
    pub(crate) step_deg: f64,
    pub(crate) range_m: f64,
    pub(crate) sigma_m: f64,
}

impl Default for Laser {
    fn default() -> Self {
        let mount = Mount::new([0.2, 0.0, -0.3], [0.0; 3]);
        Self { enabled: false, mount, rate_hz: 10.0, field_deg: 270.0, step_deg: 1.0, range_m: 30.0, sigma_m: 0.01 }
    }
}

impl Laser {
    /// Of each beam, counter-clockwise from the centre line.
    pub(crate) fn angles(&self) -> impl Iterator<Item = f64> {
        (0..=(self.field_deg / self.step_deg) as u32)
            .map(|beam| (f64::from(beam) * self.step_deg - self.field_deg / 2.0).to_radians())
    }

    /// What a beam at this angle measures while the scanner is level.
    pub(crate) fn range_m(
        &self,
        world: &World,
        local_from_vehicle: &Pose,
        angle: f64,
        noise: &mut Noise,
    ) -> Option<f64> {
        self.measure(world, local_from_vehicle, Vector3::new(angle.cos(), -angle.sin(), 0.0), noise)
    }

    fn measure(
        &self,
        world: &World,
        local_from_vehicle: &Pose,
        direction: Vector3<f64>,
        noise: &mut Noise,
    ) -> Option<f64> {
        let local_from_sensor = local_from_vehicle * self.mount.vehicle_from_sensor();
        let hit = world.cast(local_from_sensor * Point3::origin(), local_from_sensor * direction, self.range_m)?;
        Some(hit.distance_m + noise.normal(self.sigma_m))
    }

    /// Writes `NAME.csv`. `measure` takes a beam's time and angle.
    fn log(
        &self,
        recorder: &Recorder<'_>,
        name: &str,
        measure: impl Fn(f64, f64, &mut Noise) -> Option<f64> + Sync,
    ) -> Result<String, Error> {
        let beams = self.angles().count();
        recorder.check_rows("range.laser.rate_hz", self.rate_hz * beams as f64 / 6.0)?;
        let period_s = self.step_deg / 360.0 / self.rate_hz;
        let scan = |(index, &time_s): (usize, &f64)| {
            let mut noise = recorder.noise(name, index as u64);
            let mut row = format!("{time_s:.3},{},{},{period_s:.10}", -self.field_deg / 2.0, self.step_deg);
            for (beam, angle) in self.angles().enumerate() {
                row.push(',');
                measure(time_s + beam as f64 * period_s, angle, &mut noise).map(|range_m| write!(row, "{range_m:.3}"));
            }
            row + "\n"
        };
        let mut log = format!("time,first_deg,step_deg,beam_period_s{}\n", numbered("range", beams));
        log.par_extend(recorder.ticks(self.rate_hz, 0.27).collect::<Vec<_>>().par_iter().enumerate().map(scan));
        recorder.put(&format!("{name}.csv"), log)?;
        Ok(section(name, "laser", &format!("{name}.csv"), &self.mount))
    }
}

impl Sensor for Laser {
    fn check(&self) -> Result<(), Error> {
        within("range.laser.rate_hz", self.rate_hz, 0.01..=200.0)?;
        within("range.laser.field_deg", self.field_deg, 1.0..=360.0)?;
        within("range.laser.step_deg", self.step_deg, 0.05..=45.0)?;
        within("range.laser.range_m", self.range_m, 0.1..=300.0)?;
        within("range.laser.sigma_m", self.sigma_m, 0.0..=1.0)
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        let measure =
            |time_s, angle, noise: &mut Noise| self.range_m(recorder.world, &recorder.pose(time_s), angle, noise);
        if self.enabled { self.log(recorder, "laser", measure) } else { Ok(String::new()) }
    }
}

/// The scanner stands on end, and turns about its own centre line.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RotatingLaser {
    enabled: bool,
    scanner: Laser,
    /// Clockwise from above.
    turn_dps: f64,
    alpha0_deg: f64,
    beta0_deg: f64,
}

impl Default for RotatingLaser {
    fn default() -> Self {
        Self { enabled: false, scanner: Laser::default(), turn_dps: 30.0, alpha0_deg: 0.0, beta0_deg: 0.0 }
    }
}

impl RotatingLaser {
    /// The published equations, whose y is up the axis and whose z is to starboard.
    fn direction(&self, angle: f64, head: f64) -> Vector3<f64> {
        let [(sa, ca), (sa0, ca0), (sb0, cb0), (st, ct)] =
            [angle + FRAC_PI_2, self.alpha0_deg.to_radians(), self.beta0_deg.to_radians(), head].map(f64::sin_cos);
        let x = ca * (ca0 * ct + sb0 * sa0 * st) + sa * (-sa0 * ct + sb0 * ca0 * st);
        let y = ca * (cb0 * sa0) + sa * (cb0 * ca0);
        let z = ca * (ca0 * st - sb0 * sa0 * ct) + sa * (-sa0 * st - sb0 * ca0 * ct);
        Vector3::new(x, z, -y)
    }
}

impl Sensor for RotatingLaser {
    fn check(&self) -> Result<(), Error> {
        within("range.rotating_laser.turn_dps", self.turn_dps, -720.0..=720.0)?;
        within("range.rotating_laser.alpha0_deg", self.alpha0_deg, -10.0..=10.0)?;
        within("range.rotating_laser.beta0_deg", self.beta0_deg, -10.0..=10.0)?;
        self.scanner.check()
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        if !self.enabled {
            return Ok(String::new());
        }
        let turns = |time_s: f64| (time_s - recorder.span_s()[0]) * self.turn_dps / 360.0;
        let mut head = String::from("time,counts\n");
        for time_s in recorder.ticks(HEAD_RATE_HZ, 0.004) {
            row(&mut head, format_args!("{time_s:.3},{:.0}", turns(time_s).rem_euclid(1.0) * COUNTS_PER_TURN));
        }
        recorder.put("head.csv", head)?;
        let section = self.scanner.log(recorder, "rotating_laser", |time_s, angle, noise| {
            let direction = self.direction(angle, turns(time_s) * std::f64::consts::TAU);
            self.scanner.measure(recorder.world, &recorder.pose(time_s), direction, noise)
        })?;
        let Self { alpha0_deg, beta0_deg, .. } = self;
        Ok(format!("{section}head_angles = \"head.csv\"\nalpha0_deg = {alpha0_deg:?}\nbeta0_deg = {beta0_deg:?}\n"))
    }
}

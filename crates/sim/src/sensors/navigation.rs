//! The DVL, the attitude sensor, the pressure sensor and the USBL. The pipeline file is not told of their errors.

use divemap_core::pose::Mount;
use nalgebra::{Point3, Vector2, Vector3};
use rand::RngExt;

use crate::error::Error;
use crate::noise::Noise;
use crate::recorder::{Recorder, row};
use crate::settings::settings;
use crate::world::World;

/// A DVL's velocity is the mean over twice this time. This and the figures of its altitude are typical, not measured.
const HALF_PING_S: f64 = 0.05;
const MAX_ALTITUDE_M: f64 = 200.0;
const ALTITUDE_SIGMA_M: f64 = 0.01;
/// How far multipath throws a USBL's fix. Empirical.
const OUTLIER_OFFSET_M: std::ops::Range<f64> = 4.0..15.0;

settings! {
    struct Dvl in "dvl." {
        enabled: bool = true,
        mount: Mount = Mount::new([-0.4, 0.0, 0.15], [0.0, 0.0, 45.0]),
        rate_hz: f64 = 4.0; within 0.01..=100.0,
        sigma_mps: f64 = 0.015; within 0.0..=10.0,
        /// Logged over true speed.
        scale: f64 = 1.0; within 0.5..=2.0,
        outages_s: Vec<[f64; 2]> = Vec::new(),
    }
}

impl Dvl {
    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        let (mut log, mut noise) = (String::from("time,vx_mps,vy_mps,vz_mps,altitude_m\n"), recorder.noise("dvl", 0));
        let pose = |time_s| recorder.pose(time_s) * self.mount.vehicle_from_sensor();
        for time_s in recorder.ticks(self.rate_hz, 0.07, &self.outages_s) {
            let moved = pose(time_s + HALF_PING_S).translation.vector - pose(time_s - HALF_PING_S).translation.vector;
            let velocity = pose(time_s).rotation.inverse() * moved * (self.scale / (2.0 * HALF_PING_S));
            let [x, y, z] = velocity.map(|speed| speed + noise.normal(self.sigma_mps)).into();
            let altitude_m = measure_altitude_m(recorder.world, pose(time_s) * Point3::origin(), &mut noise);
            let altitude = altitude_m.map(|metres| format!("{metres:.3}")).unwrap_or_default();
            row(&mut log, format_args!("{time_s:.3},{x:.4},{y:.4},{z:.4},{altitude}"));
        }
        recorder.log("dvl", "velocity", &self.mount, "dvl.csv", &log)
    }
}

pub(crate) fn measure_altitude_m(world: &World, from: Point3<f64>, noise: &mut Noise) -> Option<f64> {
    Some(world.cast(from, Vector3::z(), MAX_ALTITUDE_M)?.distance_m + noise.normal(ALTITUDE_SIGMA_M))
}

settings! {
    struct AttitudeSensor in "attitude." {
        enabled: bool = true,
        rate_hz: f64 = 10.0; within 0.01..=200.0,
        sigma_deg: f64 = 0.1; within 0.0..=90.0,
        /// Whether the log has headings.
        compass: bool = true,
        heading_sigma_deg: f64 = 0.4; within 0.0..=90.0,
        /// The bias of the logged heading.
        heading_offset_deg: f64 = 0.0,
    }
}

impl AttitudeSensor {
    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        let mut log = format!("time,roll_deg,pitch_deg{}\n", if self.compass { ",heading_deg" } else { "" });
        let mut noise = recorder.noise("ins", 0);
        for time_s in recorder.ticks(self.rate_hz, 0.0, &[]) {
            let (roll, pitch, heading) = recorder.pose(time_s).rotation.euler_angles();
            let [roll, pitch] = [roll, pitch].map(|angle| angle.to_degrees() + noise.normal(self.sigma_deg));
            let heading = heading.to_degrees() + self.heading_offset_deg + noise.normal(self.heading_sigma_deg);
            let heading = if self.compass { format!(",{:.3}", heading.rem_euclid(360.0)) } else { String::new() };
            row(&mut log, format_args!("{time_s:.3},{roll:.3},{pitch:.3}{heading}"));
        }
        recorder.log("ins", "attitude", &Mount::default(), "ins.csv", &log)
    }
}

settings! {
    struct PressureSensor in "pressure." {
        enabled: bool = true,
        mount: Mount = Mount::new([-0.5, 0.0, -0.2], [0.0; 3]),
        rate_hz: f64 = 5.0; within 0.01..=200.0,
        sigma_m: f64 = 0.01; within 0.0..=100.0,
    }
}

impl PressureSensor {
    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        let (mut log, mut noise) = (String::from("time,depth_m\n"), recorder.noise("pressure", 0));
        for time_s in recorder.ticks(self.rate_hz, 0.03, &[]) {
            let depth_m = (recorder.pose(time_s) * Point3::from(self.mount.xyz_m)).z + noise.normal(self.sigma_m);
            row(&mut log, format_args!("{time_s:.3},{depth_m:.4}"));
        }
        recorder.log("pressure", "depth", &self.mount, "depth.csv", &log)
    }
}

settings! {
    /// Fixes of a beacon that the ship's system has already georeferenced.
    struct Usbl in "usbl." {
        enabled: bool = true,
        mount: Mount = Mount::new([0.3, 0.1, -0.4], [0.0; 3]),
        rate_hz: f64 = 0.5; within 0.001..=20.0,
        sigma_m: f64 = 0.35; within 0.001..=1000.0,
        /// The share of fixes that are multipath outliers.
        echo_share: f64 = 0.05; within 0.0..=1.0,
        /// How late each fix is stamped.
        delay_s: f64 = 0.0; within -3600.0..=3600.0,
        /// North and east added to every fix.
        bias_m: [f64; 2] = [0.0; 2],
        outages_s: Vec<[f64; 2]> = Vec::new(),
    }
}

impl Usbl {
    /// What the system reports for a beacon at this north and east.
    pub(crate) fn fix(&self, beacon: Vector2<f64>, noise: &mut Noise) -> Vector2<f64> {
        let mut fix = beacon.map(|metres| metres + noise.normal(self.sigma_m)) + Vector2::from(self.bias_m);
        if noise.rng.random_bool(self.echo_share) {
            let (sin, cos) = noise.rng.random_range(0.0..std::f64::consts::TAU).sin_cos();
            fix += Vector2::new(cos, sin) * noise.rng.random_range(OUTLIER_OFFSET_M);
        }
        fix
    }

    pub(crate) fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        let mut log = String::from("time,latitude_deg,longitude_deg,sigma_m\n");
        let mut noise = recorder.noise("usbl", 0);
        for time_s in recorder.ticks(self.rate_hz, 0.6, &self.outages_s) {
            let beacon = (recorder.pose(time_s) * Point3::from(self.mount.xyz_m)).coords.xy();
            let place = recorder.local.geodetic(self.fix(beacon, &mut noise));
            let (stamp_s, sigma_m) = (time_s + self.delay_s, self.sigma_m);
            row(&mut log, format_args!("{stamp_s:.3},{:.9},{:.9},{sigma_m}", place.latitude_deg, place.longitude_deg));
        }
        recorder.log("usbl", "position", &self.mount, "usbl.csv", &log)
    }
}

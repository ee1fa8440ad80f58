//! The DVL, the attitude sensor, the pressure sensor and the USBL. The pipeline file is not told of their errors.

use divemap_core::pose::Mount;
use nalgebra::{Point3, Vector2, Vector3};
use rand::RngExt;
use serde::Deserialize;

use super::{Outages, Sensor};
use crate::recorder::{Error, Noise, Recorder, row, section};
use crate::scenario::within;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Dvl {
    pub(crate) enabled: bool,
    mount: Mount,
    pub(crate) rate_hz: f64,
    pub(crate) sigma_mps: f64,
    /// Logged over true speed.
    pub(crate) scale: f64,
    pub(crate) outages_s: Outages,
}

impl Default for Dvl {
    fn default() -> Self {
        let mount = Mount::new([-0.4, 0.0, 0.15], [0.0, 0.0, 45.0]);
        Self { enabled: true, mount, rate_hz: 4.0, sigma_mps: 0.015, scale: 1.0, outages_s: Outages::default() }
    }
}

impl Sensor for Dvl {
    fn check(&self) -> Result<(), Error> {
        within("dvl.rate_hz", self.rate_hz, 0.01..=100.0)?;
        within("dvl.sigma_mps", self.sigma_mps, 0.0..=10.0)?;
        within("dvl.scale", self.scale, 0.5..=2.0)
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        const HALF_PING_S: f64 = 0.05;
        if !self.enabled {
            return Ok(String::new());
        }
        let (mut log, mut noise) = (String::from("time,vx_mps,vy_mps,vz_mps,altitude_m\n"), recorder.noise("dvl", 0));
        let pose = |time_s| recorder.pose(time_s) * self.mount.vehicle_from_sensor();
        for time_s in self.outages_s.ticks(recorder, self.rate_hz, 0.07) {
            let moved = pose(time_s + HALF_PING_S).translation.vector - pose(time_s - HALF_PING_S).translation.vector;
            let velocity = pose(time_s).rotation.inverse() * moved * (self.scale / (2.0 * HALF_PING_S));
            let [x, y, z] = velocity.map(|speed| speed + noise.normal(self.sigma_mps)).into();
            let bottom = recorder.world.cast(pose(time_s) * Point3::origin(), Vector3::z(), 200.0);
            let altitude = bottom.map(|hit| format!("{:.3}", hit.distance_m + noise.normal(0.01))).unwrap_or_default();
            row(&mut log, format_args!("{time_s:.3},{x:.4},{y:.4},{z:.4},{altitude}"));
        }
        recorder.put("dvl.csv", log)?;
        Ok(section("dvl", "velocity", "dvl.csv", &self.mount))
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AttitudeSensor {
    pub(crate) enabled: bool,
    pub(crate) rate_hz: f64,
    pub(crate) sigma_deg: f64,
    pub(crate) heading_sigma_deg: f64,
    /// Added to the logged heading.
    pub(crate) heading_offset_deg: f64,
}

impl Default for AttitudeSensor {
    fn default() -> Self {
        Self { enabled: true, rate_hz: 10.0, sigma_deg: 0.1, heading_sigma_deg: 0.4, heading_offset_deg: 0.0 }
    }
}

impl Sensor for AttitudeSensor {
    fn check(&self) -> Result<(), Error> {
        within("attitude.rate_hz", self.rate_hz, 0.01..=200.0)?;
        within("attitude.sigma_deg", self.sigma_deg, 0.0..=90.0)?;
        within("attitude.heading_sigma_deg", self.heading_sigma_deg, 0.0..=90.0)
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        if !self.enabled {
            return Ok(String::new());
        }
        let (mut log, mut noise) = (String::from("time,roll_deg,pitch_deg,heading_deg\n"), recorder.noise("ins", 0));
        for time_s in recorder.ticks(self.rate_hz, 0.0) {
            let (roll, pitch, heading) = recorder.pose(time_s).rotation.euler_angles();
            let [roll, pitch] = [roll, pitch].map(|angle| angle.to_degrees() + noise.normal(self.sigma_deg));
            let heading = heading.to_degrees() + self.heading_offset_deg + noise.normal(self.heading_sigma_deg);
            row(&mut log, format_args!("{time_s:.3},{roll:.3},{pitch:.3},{:.3}", heading.rem_euclid(360.0)));
        }
        recorder.put("ins.csv", log)?;
        Ok(section("ins", "attitude", "ins.csv", &Mount::default()))
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PressureSensor {
    pub(crate) enabled: bool,
    mount: Mount,
    pub(crate) rate_hz: f64,
    pub(crate) sigma_m: f64,
}

impl Default for PressureSensor {
    fn default() -> Self {
        Self { enabled: true, mount: Mount::new([-0.5, 0.0, -0.2], [0.0; 3]), rate_hz: 5.0, sigma_m: 0.01 }
    }
}

impl Sensor for PressureSensor {
    fn check(&self) -> Result<(), Error> {
        within("pressure.rate_hz", self.rate_hz, 0.01..=200.0)?;
        within("pressure.sigma_m", self.sigma_m, 0.0..=100.0)
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        if !self.enabled {
            return Ok(String::new());
        }
        let (mut log, mut noise) = (String::from("time,depth_m\n"), recorder.noise("pressure", 0));
        for time_s in recorder.ticks(self.rate_hz, 0.03) {
            let depth_m = (recorder.pose(time_s) * Point3::from(self.mount.xyz_m)).z + noise.normal(self.sigma_m);
            row(&mut log, format_args!("{time_s:.3},{depth_m:.4}"));
        }
        recorder.put("depth.csv", log)?;
        Ok(section("pressure", "depth", "depth.csv", &self.mount))
    }
}

/// Fixes that the ship's system has already georeferenced.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Usbl {
    pub(crate) enabled: bool,
    /// Of the beacon.
    mount: Mount,
    pub(crate) rate_hz: f64,
    pub(crate) sigma_m: f64,
    /// The share of fixes that are echoes, 4 to 15 m off.
    echo_share: f64,
    /// How late each fix is stamped.
    delay_s: f64,
    /// North and east added to every fix.
    bias_m: [f64; 2],
    pub(crate) outages_s: Outages,
}

impl Default for Usbl {
    fn default() -> Self {
        Self {
            enabled: true,
            mount: Mount::new([0.3, 0.1, -0.4], [0.0; 3]),
            rate_hz: 0.5,
            sigma_m: 0.35,
            echo_share: 0.05,
            delay_s: 0.0,
            bias_m: [0.0; 2],
            outages_s: Outages::default(),
        }
    }
}

impl Usbl {
    /// What the system reports for a beacon at this north and east.
    pub(crate) fn fix(&self, beacon: Vector2<f64>, noise: &mut Noise) -> Vector2<f64> {
        let mut fix = beacon.map(|metres| metres + noise.normal(self.sigma_m)) + Vector2::from(self.bias_m);
        if noise.0.random_bool(self.echo_share) {
            let (sin, cos) = noise.0.random_range(0.0..std::f64::consts::TAU).sin_cos();
            fix += Vector2::new(cos, sin) * noise.0.random_range(4.0..15.0);
        }
        fix
    }
}

impl Sensor for Usbl {
    fn check(&self) -> Result<(), Error> {
        within("usbl.rate_hz", self.rate_hz, 0.001..=20.0)?;
        within("usbl.sigma_m", self.sigma_m, 0.001..=1000.0)?;
        within("usbl.echo_share", self.echo_share, 0.0..=1.0)?;
        within("usbl.delay_s", self.delay_s, -3600.0..=3600.0)
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        if !self.enabled {
            return Ok(String::new());
        }
        let mut log = String::from("time,latitude_deg,longitude_deg,sigma_m\n");
        let mut noise = recorder.noise("usbl", 0);
        for time_s in self.outages_s.ticks(recorder, self.rate_hz, 0.6) {
            let beacon = (recorder.pose(time_s) * Point3::from(self.mount.xyz_m)).coords.xy();
            let fix = self.fix(beacon, &mut noise);
            let (place, stamp_s, sigma_m) = (recorder.local.geodetic(fix), time_s + self.delay_s, self.sigma_m);
            row(&mut log, format_args!("{stamp_s:.3},{:.9},{:.9},{sigma_m}", place.latitude_deg, place.longitude_deg));
        }
        recorder.put("usbl.csv", log)?;
        Ok(section("usbl", "position", "usbl.csv", &self.mount))
    }
}

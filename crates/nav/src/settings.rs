//! What the solver is given: sensors with their readings and models, and settings.

use divemap_core::geodesy::Geodetic;
use divemap_core::measurement::{Kind, Readings};
use divemap_core::pose::{Mount, Pose, rotation_from_angles};
use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

/// The default of `heading_accuracy_deg`, for a magnetic compass on a small vehicle.
pub(crate) const HEADING_ACCURACY_DEG: f64 = 3.0;

/// A key whose value makes no sense, and the cause.
type Complaint = (&'static str, String);

/// How the track is made. The defaults suit any dive.
#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// Smooth with this fixed lag instead of over the whole dive.
    pub lag_s: Option<f64>,
    /// States per second. By default the rate of the attitude sensor, from 5 to 25.
    pub rate_hz: Option<f64>,
    /// Whether offsets, scales and delays that the dive shows are applied. Noise levels are always estimated.
    pub self_calibration: bool,
    /// Whether frames refine the track. By default they do, unless it is a `pose` sensor's.
    pub use_frames: Option<bool>,
    /// For depth from pressure. By default standard seawater.
    pub water_density_kgm3: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { lag_s: None, rate_hz: None, self_calibration: true, use_frames: None, water_density_kgm3: None }
    }
}

impl Settings {
    /// Refuses a value that makes no sense, with its key and the cause.
    pub fn check(&self) -> Result<(), Complaint> {
        within("lag_s", self.lag_s, 0.0, 1e7)?;
        within("rate_hz", self.rate_hz, 5.0, 200.0)?;
        within("water_density_kgm3", self.water_density_kgm3, 900.0, 1400.0)
    }
}

/// What is known of a sensor beyond its mount. Everything may be left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SensorModel {
    /// Added to the mount: a shift, and a turn about the vehicle's axes.
    pub mount_correction: Option<Mount>,
    /// Multiplies a DVL's velocities, a USBL's ranges or wheel travel.
    pub scale: Option<f64>,
    /// How far off the sensor's clock may be, as a standard deviation. Up to 0.8 by default.
    pub clock_accuracy_s: Option<f64>,
    /// The noise of a depth, or of a fix that logs none.
    pub sigma_m: Option<f64>,
    /// The noise of a velocity on each axis or beam.
    pub sigma_mps: Option<f64>,
    /// The noise of an attitude angle.
    pub sigma_deg: Option<f64>,
    /// Added to the heading.
    pub heading_offset_deg: Option<f64>,
    /// Added to the heading, times its sine, its cosine, and the sine and cosine of twice it.
    pub deviation_deg: Option<[f64; 4]>,
    /// How far off the heading may be for a whole dive, as a standard deviation. 3 by default.
    pub heading_accuracy_deg: Option<f64>,
    /// Whether the heading is from magnetic north.
    pub magnetic: Option<bool>,
    /// Magnetic north, east of true north. By default from the World Magnetic Model.
    pub declination_deg: Option<f64>,
    /// Whether fixes count only while the antenna is at the surface. By default judged from when they come.
    pub surface_only: Option<bool>,
    /// The sensor that gives the position of a USBL's ship.
    pub ship_position: Option<String>,
    /// The sensor that gives the attitude of a USBL's ship.
    pub ship_attitude: Option<String>,
    /// Where a USBL's beacon sits on the vehicle.
    pub beacon_xyz_m: Option<[f64; 3]>,
    /// The noise of a USBL's range.
    pub range_sigma_m: Option<f64>,
    /// The noise of a USBL's bearing and elevation.
    pub angle_sigma_deg: Option<f64>,
    /// The angle of a DVL's beams from its z axis.
    pub beam_tilt_deg: Option<f64>,
    /// The direction of each of a DVL's 3 or 4 beams, clockwise from its x axis.
    pub beam_azimuths_deg: Option<Vec<f64>>,
    /// Half the effective distance between left and right wheels.
    pub x_icr_m: Option<f64>,
}

impl SensorModel {
    /// Refuses a value that makes no sense, with its key and the cause.
    pub fn check(&self) -> Result<(), Complaint> {
        within("scale", self.scale, 0.1, 10.0)?;
        within("clock_accuracy_s", self.clock_accuracy_s, 1e-6, 60.0)?;
        within("sigma_m", self.sigma_m, 1e-4, 1e4)?;
        within("sigma_mps", self.sigma_mps, 1e-5, 10.0)?;
        within("sigma_deg", self.sigma_deg, 1e-4, 90.0)?;
        within("heading_offset_deg", self.heading_offset_deg, -360.0, 360.0)?;
        self.deviation_deg.iter().flatten().try_for_each(|&term| within("deviation_deg", Some(term), -45.0, 45.0))?;
        within("heading_accuracy_deg", self.heading_accuracy_deg, 1e-4, 180.0)?;
        within("declination_deg", self.declination_deg, -180.0, 180.0)?;
        within("range_sigma_m", self.range_sigma_m, 1e-4, 1e3)?;
        within("angle_sigma_deg", self.angle_sigma_deg, 1e-4, 45.0)?;
        within("beam_tilt_deg", self.beam_tilt_deg, 5.0, 85.0)?;
        within("x_icr_m", self.x_icr_m, 0.01, 10.0)?;
        match &self.beam_azimuths_deg {
            Some(beams) if !(3..=4).contains(&beams.len()) => Err(("beam_azimuths_deg", "must list 3 or 4".into())),
            _ => Ok(()),
        }
    }
}

fn within(key: &'static str, value: Option<f64>, min: f64, max: f64) -> Result<(), Complaint> {
    match value {
        Some(value) if !(min..=max).contains(&value) => Err((key, format!("must be from {min} to {max}"))),
        _ => Ok(()),
    }
}

/// One sensor and what it logged.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sensor<'a> {
    /// For messages, and for a USBL to name its ship's sensors by.
    pub name: &'a str,
    /// What it measures.
    pub kind: Kind,
    /// Where it sits, on the vehicle or on a USBL's ship.
    pub mount: Mount,
    /// What else is known of it.
    pub model: SensorModel,
    /// With any known clock offset added.
    pub readings: &'a Readings,
}

impl<'a> Sensor<'a> {
    /// A sensor at the reference point, of which nothing else is known.
    pub fn new(name: &'a str, kind: Kind, readings: &'a Readings) -> Self {
        Self { name, kind, mount: Mount::default(), model: SensorModel::default(), readings }
    }

    /// By its section, or else by its log.
    pub(crate) fn is_magnetic(&self) -> bool {
        self.model.magnetic.unwrap_or(self.model.declination_deg.is_some() || self.readings.magnetic)
    }

    /// The mount with its correction.
    pub fn vehicle_from_sensor(&self) -> Pose {
        let (mount, correction) = (self.mount.vehicle_from_sensor(), self.model.mount_correction.unwrap_or_default());
        let [roll, pitch, yaw] = correction.rpy_deg.map(f64::to_radians);
        let shift = mount.translation.vector + Vector3::from(correction.xyz_m);
        Pose::from_parts(shift.into(), rotation_from_angles(roll, pitch, yaw) * mount.rotation)
    }

    pub(crate) fn arm_m(&self) -> Vector3<f64> {
        self.vehicle_from_sensor().translation.vector
    }
}

/// All that was logged on one dive.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dive<'a> {
    /// Results refer to sensors by their place in this list.
    pub sensors: Vec<Sensor<'a>>,
    /// The origin of the local frame. By default the middle of the fixes.
    pub origin: Option<Geodetic>,
}

impl<'a> Dive<'a> {
    /// A dive with no stated origin.
    pub fn new(sensors: Vec<Sensor<'a>>) -> Self {
        Self { sensors, origin: None }
    }

    /// The sensors that the vehicle carries, with their places in the list.
    pub(crate) fn aboard(&self) -> impl Iterator<Item = (usize, &Sensor<'a>)> {
        let on_ship = |name: &str| {
            let names = self.sensors.iter().flat_map(|usbl| [&usbl.model.ship_position, &usbl.model.ship_attitude]);
            names.flatten().any(|named| named == name)
        };
        self.sensors.iter().enumerate().filter(move |(_, sensor)| !on_ship(sensor.name))
    }
}

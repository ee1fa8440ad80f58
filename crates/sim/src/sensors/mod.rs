//! Sensor models, each with its settings, its errors and its log.
//!
//! Each `record` writes the sensor's files and returns its section of the pipeline file.

mod camera;
pub(crate) mod laser;
mod multibeam;
mod navigation;
mod renderer;
mod sonar;

pub(crate) use camera::CameraSensor;
pub(crate) use laser::level_ray;
pub(crate) use multibeam::Multibeam;
pub(crate) use navigation::{AttitudeSensor, Dvl, PressureSensor, Usbl, measure_altitude_m};

/// The `[range]` section of a scenario. Each sensor is off until it is `enabled`.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Sensors")]
pub(crate) struct RangeSensors {
    pub(crate) sonar: sonar::Sonar,
    pub(crate) laser: laser::Laser,
    pub(crate) rotating_laser: laser::RotatingLaser,
}

//! Points that a range sensor measured together.

use nalgebra::Point3;

use crate::pose::Pose;

/// One scan, ping or sweep. The per-point lists are empty, or as long as `points_m`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scan {
    /// When it began, if the log says.
    pub time_s: Option<f64>,
    /// The sensor's pose, if the log carries one.
    pub world_from_sensor: Option<Pose>,
    /// The returns, in the sensor's frame.
    pub points_m: Vec<Point3<f64>>,
    /// The strength of each return, in the sensor's own unit.
    pub intensities: Vec<f32>,
    /// How long after `time_s` each return was measured.
    pub delays_s: Vec<f32>,
}

//! A range sensor and its settings.

use std::path::PathBuf;

use divemap_core::measurement::Kind;
use divemap_core::pose::Pose;
use serde::Deserialize;

use crate::sonar::Detector;

#[derive(Clone, Debug)]
pub struct RangeSensor {
    /// Its place among all of the dive's sensors.
    pub index: usize,
    pub name: String,
    pub kind: Kind,
    pub vehicle_from_sensor: Pose,
    pub settings: SensorSettings,
}

impl RangeSensor {
    /// Its name if that can be part of a file's, and otherwise its number.
    pub fn file_stem(&self) -> String {
        let is_plain = self.name.chars().all(|letter| letter.is_alphanumeric() || "-_".contains(letter));
        if is_plain && self.name.len() <= 60 { self.name.clone() } else { format!("sensor.{}", self.index + 1) }
    }
}

/// Which frame a cloud file's points are in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CloudFrame {
    Sensor,
    World,
}

/// docs/range-sensors.md explains each. Where one is `None`, the sensor's kind and format decide.
#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SensorSettings {
    pub map: Option<bool>,
    pub min_range_m: f64,
    pub max_range_m: Option<f64>,
    pub hit_probability: f64,
    pub miss_probability: f64,
    pub remove_strays: Option<bool>,
    pub protect_floor: Option<bool>,
    pub scan_matching: bool,

    pub poses: Option<PathBuf>,
    pub frame: Option<CloudFrame>,
    pub position_m: Option<[f64; 3]>,

    pub head_angles: Option<PathBuf>,
    pub counts_per_turn: f64,
    pub alpha0_deg: f64,
    pub beta0_deg: f64,

    pub beam_width_deg: Option<f64>,
    pub beam_height_deg: Option<f64>,
    pub threshold_sigmas: f64,
    pub sound_speed_mps: f64,
    pub sonar_range_m: Option<f64>,
}

impl Default for SensorSettings {
    fn default() -> Self {
        Self {
            map: None,
            min_range_m: 0.0,
            max_range_m: None,
            // The inverse sensor model of OctoMap (Hornung et al., 2013).
            hit_probability: 0.7,
            miss_probability: 0.4,
            remove_strays: None,
            protect_floor: None,
            scan_matching: false,
            poses: None,
            frame: None,
            position_m: None,
            head_angles: None,
            counts_per_turn: 45_000.0,
            alpha0_deg: 0.0,
            beta0_deg: 0.0,
            beam_width_deg: None,
            beam_height_deg: None,
            threshold_sigmas: Detector::default().threshold_sigmas,
            sound_speed_mps: 1500.0,
            sonar_range_m: None,
        }
    }
}

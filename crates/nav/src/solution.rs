//! What the solver finds: the track, the fate of each measurement, and the calibration.

use divemap_core::geodesy::Geodetic;
use divemap_core::trajectory::Trajectory;
use nalgebra::{Vector2, Vector3};
use serde::Serialize;

use crate::links::Stiffness;

/// Why no track can be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No sensor of the vehicle has a usable reading.
    #[error("no navigation sensor of the vehicle has a usable reading")]
    NoReadings,
    /// The track would not fit in memory.
    #[error("the logs span over {most_hours:.0} hours, the most for one track at this rate; split them into dives")]
    TooLong {
        /// The limit.
        most_hours: f64,
    },
    /// A sensor cannot be used as it is described.
    #[error("sensor {name}: {cause}")]
    Sensor {
        /// Which.
        name: String,
        /// What is wrong, and what to do.
        cause: String,
    },
    /// A setting makes no sense.
    #[error("{0}")]
    Setting(String),
    /// The readings are so large that the arithmetic overflowed.
    #[error("the readings give no finite track; check their units and the mounts")]
    NotFinite,
}

impl Error {
    pub(crate) fn sensor(name: &str, cause: impl ToString) -> Self {
        Self::Sensor { name: name.to_owned(), cause: cause.to_string() }
    }
}

/// A track, and all that was learnt on the way.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// In the local frame.
    pub trajectory: Trajectory,
    /// The origin of that frame, unless nothing ties the dive to the Earth.
    pub origin: Option<Geodetic>,
    /// Whether the track is a `pose` sensor's, unchanged.
    pub passed_through: bool,
    /// Times, about a second apart, with north, east and depth by dead reckoning alone from the track's start.
    pub dead_reckoning: Vec<(f64, Vector3<f64>)>,
    /// Every fix that gives a place, used or not, earliest first.
    pub fixes: Vec<FixRecord>,
    /// Every measurement that was not used, earliest first.
    pub rejections: Vec<Rejection>,
    /// Corrections that were tried, and noise levels.
    pub estimates: Vec<Estimate>,
    /// What the user should know.
    pub notes: Vec<Note>,
    /// The median miss at fixes that were withheld in turn: without, and with, the adopted corrections.
    pub withheld_miss_m: Option<[f64; 2]>,
    pub(crate) stiffness: Stiffness,
}

/// One position fix.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FixRecord {
    /// The sensor's place in the dive's list.
    pub sensor: usize,
    /// On the track's clock.
    pub time_s: f64,
    /// Of the antenna or beacon.
    pub north_east_m: Vector2<f64>,
    /// The fix minus where the track puts the antenna or beacon.
    pub residual_m: Vector2<f64>,
    /// The noise on each axis that the fix was given.
    pub sigma_m: f64,
    /// Why it was not used.
    pub rejected: Option<Reason>,
}

/// A measurement that was not used.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Rejection {
    /// The sensor's place in the dive's list.
    pub sensor: usize,
    /// As it was logged.
    pub time_s: f64,
    /// `position`, `velocity`, `depth`, `heading`, `roll`, `pitch`, `turn_rate` or `time`.
    pub quantity: &'static str,
    /// Why.
    pub reason: Reason,
}

/// Why a measurement was not used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reason {
    /// The sensor flagged it, or gave an impossible value.
    Invalid,
    /// All zeros, as sensors log when they have nothing.
    Zero,
    /// Under three beams of a DVL saw the seabed.
    TooFewBeams,
    /// The very same fix as the one before.
    Repeated,
    /// A surface antenna was under water.
    Submerged,
    /// A USBL's ship has no position or attitude at that time.
    NoShipPose,
    /// Far from the sensor's own readings before and after.
    Spike,
    /// Far from what all other measurements say.
    Outlier,
    /// The compass left the gyro's heading.
    MagneticDisturbance,
}

impl Reason {
    /// The word for it in tables.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::Zero => "zero",
            Self::TooFewBeams => "too_few_beams",
            Self::Repeated => "repeated",
            Self::Submerged => "submerged",
            Self::NoShipPose => "no_ship_pose",
            Self::Spike => "spike",
            Self::Outlier => "outlier",
            Self::MagneticDisturbance => "magnetic_disturbance",
        }
    }
}

/// One figure of a sensor that the dive was asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The sensor's place in the dive's list.
    pub sensor: usize,
    /// What it is, ending in its unit: `heading_offset_deg`, `scale_percent`, `clock_offset_s` and so on.
    pub name: &'static str,
    /// A correction is on top of the sensor's settings.
    pub value: f64,
    /// Its standard deviation.
    pub sigma: f64,
    /// What became of it.
    pub verdict: Verdict,
}

/// What became of an estimate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// The track is made with it.
    Adopted,
    /// The dive shows it, but withheld fixes are predicted no better with it.
    NotNeeded,
    /// The dive cannot show it.
    Unobservable,
    /// A noise level, which is always used.
    Noise,
}

/// Something that limits the track.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Note {
    /// What happened.
    pub message: String,
    /// What to do about it.
    pub advice: String,
}

/// What the steps of a solution have to report.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    pub(crate) rejections: Vec<Rejection>,
    pub(crate) estimates: Vec<Estimate>,
    pub(crate) notes: Vec<Note>,
}

impl Findings {
    pub(crate) fn reject(&mut self, sensor: usize, time_s: f64, quantity: &'static str, reason: Reason) {
        self.rejections.push(Rejection { sensor, time_s, quantity, reason });
    }

    pub(crate) fn estimate(&mut self, sensor: usize, name: &'static str, [value, sigma]: [f64; 2], verdict: Verdict) {
        self.estimates.push(Estimate { sensor, name, value, sigma, verdict });
    }

    /// A white-noise level that was measured on `count` samples.
    pub(crate) fn noise(&mut self, sensor: usize, name: &'static str, sigma: f64, count: usize) {
        self.estimate(sensor, name, [sigma, sigma / (count.max(1) as f64).sqrt()], Verdict::Noise);
    }

    pub(crate) fn note(&mut self, message: impl ToString, advice: impl ToString) {
        self.notes.push(Note { message: message.to_string(), advice: advice.to_string() });
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.rejections.extend(other.rejections);
        self.estimates.extend(other.estimates);
        self.notes.extend(other.notes);
    }
}

//! What the solver finds: the track, the fate of each measurement, and the calibration.

use divemap_core::geodesy::Geodetic;
use divemap_core::trajectory::Trajectory;
use nalgebra::{Vector2, Vector3};

use crate::findings::{Estimate, Note, Reason, Rejection};
use crate::track_prior::TrackPrior;

/// A track, and all that was learnt on the way.
#[derive(Clone, Debug, Default)]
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
    /// The median residual at fixes held out in cross-validation: without, and with, the adopted corrections.
    pub withheld_miss_m: Option<[f64; 2]>,
    pub(crate) prior: TrackPrior,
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

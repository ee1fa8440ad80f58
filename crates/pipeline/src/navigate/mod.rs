//! Makes the track.

use divemap_core::geodesy::Georeference;
use divemap_core::pose::PoseTrack;
use divemap_core::trajectory::{Trajectory, VisualLink};
use nalgebra::Point3;

use crate::Result;
use crate::job::Job;
use crate::logs::Logs;

pub(crate) struct Navigation {
    /// In the local frame.
    pub(crate) trajectory: Trajectory,
    /// `None` where nothing ties the dive to the Earth; the map frame is then east, north, up from the local origin.
    pub(crate) georeference: Option<Georeference>,
    /// The same track in the map frame.
    pub(crate) map_from_vehicle: PoseTrack,
    /// Where altimeters met the seabed: times, earliest first, and points of the map frame.
    pub(crate) seabed: Vec<(f64, Point3<f64>)>,
}

/// The track, or `None` if the pipeline has no navigation sensor.
pub(crate) fn solve(_job: &Job<'_>, _logs: &Logs) -> Result<Option<Navigation>> {
    Ok(None)
}

/// Improves the track with the camera's motion.
pub(crate) fn refine(_job: &Job<'_>, _logs: &Logs, _navigation: &mut Navigation, _links: &[VisualLink]) -> Result<()> {
    Ok(())
}

/// Writes the track's products.
pub(crate) fn write(_job: &Job<'_>, _navigation: &Navigation) -> Result<()> {
    Ok(())
}

/// The `[navigation]` section.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Settings {}

impl crate::file::Settings for Settings {}

/// The keys of a navigation sensor's section that model it.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct SensorSettings {}

impl crate::file::Settings for SensorSettings {}

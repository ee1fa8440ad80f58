//! Builds the octree, the cloud and the grids.

use nalgebra::Point3;

use crate::Result;
use crate::job::Job;
use crate::logs::Logs;
use crate::navigate::Navigation;
use crate::render::Mosaics;

/// Does nothing if the pipeline has no range sensor.
pub(crate) fn write(
    _job: &Job<'_>,
    _logs: &Logs,
    _navigation: Option<&Navigation>,
    _mosaics: Option<&Mosaics>,
) -> Result<()> {
    Ok(())
}

/// The range sensors' returns in the map frame, thinned to one per cube of `spacing_m`.
pub(crate) fn soundings(_job: &Job<'_>, _navigation: &Navigation, _spacing_m: f64) -> Result<Vec<Point3<f64>>> {
    Ok(Vec::new())
}

/// The `[map]` section.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Settings {}

impl crate::file::Settings for Settings {}

/// The keys of a range sensor's section.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct SensorSettings {}

impl crate::file::Settings for SensorSettings {}

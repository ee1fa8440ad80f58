//! Reads the navigation logs.

use divemap_core::measurement::Readings;
use divemap_core::scan::Scan;

use crate::Result;
use crate::file::Sensor;
use crate::job::Job;

/// What the sensors logged, with clock offsets added.
pub(crate) struct Logs {
    /// One for each of the pipeline's sensors, in its order; empty for a camera or a range sensor.
    pub(crate) readings: Vec<Readings>,
}

pub(crate) fn read(job: &Job<'_>) -> Result<Logs> {
    Ok(Logs { readings: vec![Readings::default(); job.pipeline.sensors.len()] })
}

/// Streams the scans of a `points` table or of a bag, with the clock offset added.
pub(crate) fn scans(_job: &Job<'_>, _sensor: &Sensor, _each: &mut dyn FnMut(Scan) -> Result<()>) -> Result<()> {
    Ok(())
}

/// The keys of a sensor's section that say how to read its log.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct SensorSettings {}

impl crate::file::Settings for SensorSettings {}

//! Sensors, each with its settings, its errors and its log.

mod camera;
mod multibeam;
mod navigation;
mod photograph;

use crate::recorder::{Error, Recorder};
pub(crate) use camera::CameraSensor;
pub(crate) use multibeam::Multibeam;
pub(crate) use navigation::{AttitudeSensor, Dvl, PressureSensor, Usbl};

pub(crate) trait Sensor {
    /// Refuses settings that make no sense.
    fn check(&self) -> Result<(), Error>;

    /// Writes the sensor's files, and returns its part of the pipeline file: nothing if it is turned off.
    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error>;
}

/// Spans of seconds from the start of the dive in which a sensor logs nothing.
#[derive(Clone, Debug, Default, serde::Deserialize)]
pub(crate) struct Outages(pub(crate) Vec<[f64; 2]>);

impl Outages {
    /// The recorder's ticks, less those in an outage.
    pub(crate) fn ticks(&self, recorder: &Recorder<'_>, rate_hz: f64, delay_s: f64) -> Vec<f64> {
        let [start_s, _] = recorder.span_s();
        recorder.ticks(rate_hz, delay_s).filter(|&time_s| !self.cover(time_s - start_s)).collect()
    }

    pub(crate) fn cover(&self, elapsed_s: f64) -> bool {
        self.0.iter().any(|&[from_s, to_s]| (from_s..to_s).contains(&elapsed_s))
    }
}

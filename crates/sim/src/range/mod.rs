//! The scanning sonar and the lasers.

use serde::Deserialize;

use crate::recorder::{Error, Recorder};
use crate::sensors::Sensor;

/// The `[range]` section of a scenario.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sensors {}

impl Sensor for Sensors {
    fn check(&self) -> Result<(), Error> {
        Ok(())
    }

    fn record(&self, _recorder: &Recorder<'_>) -> Result<String, Error> {
        Ok(String::new())
    }
}

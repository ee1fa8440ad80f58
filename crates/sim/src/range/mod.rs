//! The scanning sonar and the lasers.

mod laser;
mod sonar;

use serde::Deserialize;

use crate::recorder::{Error, Recorder};
use crate::sensors::Sensor;
pub(crate) use laser::{Laser, RotatingLaser};
pub(crate) use sonar::Sonar;

/// The `[range]` section of a scenario. Each sensor is off until it is `enabled`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sensors {
    pub(crate) sonar: Sonar,
    pub(crate) laser: Laser,
    pub(crate) rotating_laser: RotatingLaser,
}

impl Sensor for Sensors {
    fn check(&self) -> Result<(), Error> {
        self.sonar.check()?;
        self.laser.check()?;
        self.rotating_laser.check()
    }

    fn record(&self, recorder: &Recorder<'_>) -> Result<String, Error> {
        Ok(self.sonar.record(recorder)? + &self.laser.record(recorder)? + &self.rotating_laser.record(recorder)?)
    }
}

/// A header's names for a row of values: `,bin_0,bin_1` and so on.
fn numbered(stem: &str, count: usize) -> String {
    (0..count).map(|index| format!(",{stem}_{index}")).collect()
}

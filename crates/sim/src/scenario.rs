//! All that describes a simulated dive.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use divemap_core::geodesy::Geodetic;
use serde::Deserialize;

use crate::recorder::Error;
use crate::rehearsal::{TrialSettings, VehicleSettings};
use crate::sensors::{AttitudeSensor, CameraSensor, Dvl, Multibeam, PressureSensor, Usbl};
use crate::survey::Survey;
use crate::world::WorldSettings;

/// A world, a survey and the sensors, read from a scenario file with `serde`. The default is the demo's dive.
#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct Scenario {
    /// Of the sensors' noise. The world has a seed of its own, so that two dives can visit one site.
    pub(crate) seed: u64,
    pub(crate) start_time_s: f64,
    pub(crate) origin: Geodetic,
    pub(crate) world: WorldSettings,
    pub(crate) survey: Survey,
    pub(crate) dvl: Dvl,
    pub(crate) attitude: AttitudeSensor,
    pub(crate) pressure: PressureSensor,
    pub(crate) usbl: Usbl,
    pub(crate) multibeam: Multibeam,
    pub(crate) camera: CameraSensor,
    pub(crate) range: crate::range::Sensors,
    /// With any vehicles, they fly their missions and the survey is not flown.
    pub(crate) vehicles: BTreeMap<String, VehicleSettings>,
    /// A rehearsal stops after this long.
    pub(crate) duration_s: f64,
    pub(crate) trials: TrialSettings,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            seed: 1,
            start_time_s: 1_750_000_000.0,
            origin: Geodetic { latitude_deg: 41.7775, longitude_deg: 3.0355 },
            world: WorldSettings::default(),
            survey: Survey::default(),
            dvl: Dvl::default(),
            attitude: AttitudeSensor::default(),
            pressure: PressureSensor::default(),
            usbl: Usbl::default(),
            multibeam: Multibeam::default(),
            camera: CameraSensor::default(),
            range: crate::range::Sensors::default(),
            vehicles: BTreeMap::new(),
            duration_s: 3600.0,
            trials: TrialSettings::default(),
        }
    }
}

impl Scenario {
    /// The place at north 0, east 0.
    pub fn origin(&self) -> Geodetic {
        self.origin
    }

    /// Whether it has vehicles with missions, for a [`Rehearsal`](crate::Rehearsal).
    pub fn is_rehearsal(&self) -> bool {
        !self.vehicles.is_empty()
    }

    /// Refuses settings that make no sense or are past the simulator's limits.
    pub fn check(&self) -> Result<(), Error> {
        within("start_time_s", self.start_time_s, 0.0..=4e9)?;
        within("origin.latitude_deg", self.origin.latitude_deg, -90.0..=90.0)?;
        within("origin.longitude_deg", self.origin.longitude_deg, -180.0..=180.0)?;
        self.world.check()?;
        self.survey.check()?;
        self.sensors().iter().try_for_each(|sensor| sensor.check())?;
        crate::rehearsal::check(self)
    }

    pub(crate) fn sensors(&self) -> Vec<&dyn crate::sensors::Sensor> {
        vec![&self.dvl, &self.attitude, &self.pressure, &self.usbl, &self.multibeam, &self.range, &self.camera]
    }
}

/// Refuses a setting outside its limits. `key` is its full name in the scenario file.
pub(crate) fn within(key: &'static str, value: impl Into<f64>, limits: RangeInclusive<f64>) -> Result<(), Error> {
    let value = value.into();
    if limits.contains(&value) {
        return Ok(());
    }
    Err(Error::Setting { key, cause: format!("{value} is not between {} and {}", limits.start(), limits.end()) })
}

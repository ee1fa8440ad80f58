//! All that describes a simulated dive.

use std::collections::BTreeMap;

use divemap_core::geodesy::Geodetic;
use divemap_route::avoid::Method;
use serde::Deserialize;

use crate::error::Error;
use crate::recorder::Recorder;
use crate::sensors::{AttitudeSensor, CameraSensor, Dvl, Multibeam, PressureSensor, RangeSensors, Usbl};
use crate::settings::settings;
use crate::survey::SurveyPath;
use crate::vehicle::VehicleSettings;
use crate::world::WorldSettings;

settings! {
    /// A world, a survey and the sensors, read from a scenario file with `serde`. The default is the demo's dive.
    pub struct Scenario in "" {
        /// Of the sensors' noise. The world has a seed of its own, so that two dives can visit one site.
        seed: u64 = 1,
        start_time_s: f64 = 1_750_000_000.0; within 0.0..=4e9,
        origin: Geodetic = Geodetic { latitude_deg: 41.7775, longitude_deg: 3.0355 },
        world: WorldSettings = Default::default(),
        survey: SurveyPath = Default::default(),
        dvl: Dvl = Default::default(),
        attitude: AttitudeSensor = Default::default(),
        pressure: PressureSensor = Default::default(),
        usbl: Usbl = Default::default(),
        multibeam: Multibeam = Default::default(),
        camera: CameraSensor = Default::default(),
        range: RangeSensors = Default::default(),
        /// With any vehicles, they fly their missions and the survey is not flown.
        vehicles: BTreeMap<String, VehicleSettings> = BTreeMap::new(),
        /// A rehearsal stops after this long.
        duration_s: f64 = 3600.0,
        trials: TrialSettings = Default::default(),
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TrialSettings {
    pub(crate) seeds: u32,
    /// Each in turn replaces the method of every vehicle that has one.
    pub(crate) avoidance: Vec<Method>,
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

    /// Writes the true track, the files of each enabled sensor, and the pipeline file, which ends with `more_sensors`.
    pub(crate) fn record(&self, recorder: &Recorder<'_>, more_sensors: &str) -> Result<(), Error> {
        let Self { dvl, attitude, pressure, usbl, multibeam, camera, .. } = self;
        let RangeSensors { sonar, laser, rotating_laser } = &self.range;
        recorder.progress.begin("Simulating the logs", None);
        recorder.put_true_track()?;
        let mut pipeline = String::from("# A simulated dive. What really happened is in truth/.\nversion = 1\n");
        pipeline.extend(dvl.enabled.then(|| dvl.record(recorder)).transpose()?);
        pipeline.extend(attitude.enabled.then(|| attitude.record(recorder)).transpose()?);
        pipeline.extend(pressure.enabled.then(|| pressure.record(recorder)).transpose()?);
        pipeline.extend(usbl.enabled.then(|| usbl.record(recorder)).transpose()?);
        pipeline.extend(multibeam.enabled.then(|| multibeam.record(recorder)).transpose()?);
        pipeline.extend(sonar.enabled.then(|| sonar.record(recorder)).transpose()?);
        pipeline.extend(laser.enabled.then(|| laser.record(recorder)).transpose()?);
        pipeline.extend(rotating_laser.enabled.then(|| rotating_laser.record(recorder)).transpose()?);
        pipeline.extend(camera.enabled.then(|| camera.record(recorder)).transpose()?);
        recorder.put("pipeline.toml", pipeline + more_sensors)
    }
}

//! One `[sensors.NAME]` section.

use std::path::{Path, PathBuf};

use divemap_core::measurement::Kind;
use divemap_core::pose::Mount;
use divemap_ingest::logs::overlap::Span;
use divemap_ingest::logs::{ReadSettings, stated_mount};
use divemap_ingest::range;
use divemap_nav::SensorModel;
use divemap_range::mapping::{CloudFrame, RangeSensor};
use serde::Deserialize;

use super::paths::expand;
use super::section::{Section, Settings};
use super::{camera, map};
use crate::error::Result;

#[derive(Clone, Debug)]
pub(crate) struct Sensor {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    /// Files or folders that exist, at least one, with each pattern's matches in natural order.
    pub(crate) paths: Vec<PathBuf>,
    /// The section's; or else that which its bag states.
    pub(crate) mount: Mount,
    pub(crate) has_own_mount: bool,
    /// Added to the logged time.
    pub(crate) clock_offset_s: f64,
    pub(crate) log: ReadSettings,
    pub(crate) navigation: SensorModel,
    pub(crate) camera: camera::SensorSettings,
    pub(crate) range: map::SensorSettings,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a path in quotes, or a list of them")]
enum Paths {
    One(String),
    Many(Vec<String>),
}

impl Sensor {
    /// A DVL's altitude is an average over four slanting beams, so it is a sounding only on request.
    pub(crate) fn is_mapped(&self) -> bool {
        self.range.map.unwrap_or(self.kind.is_range() || self.kind == Kind::Altitude)
    }

    /// The first and last time of its records, with what a message about its clock must name.
    pub(crate) fn span(&self, (start_s, end_s): (f64, f64)) -> Span {
        let path = self.paths.first().cloned().unwrap_or_default();
        Span { name: self.name.clone(), path, clock_offset_s: self.clock_offset_s, start_s, end_s }
    }

    /// `index` is its place in the pipeline file.
    pub(crate) fn range_sensor(&self, index: usize) -> RangeSensor {
        let vehicle_from_sensor = self.mount.vehicle_from_sensor();
        let name = self.name.clone();
        RangeSensor { index, name, kind: self.kind, vehicle_from_sensor, settings: self.range.clone() }
    }

    pub(crate) fn range_format(&self, path: &Path) -> Result<Option<range::Format>> {
        Ok(range::Format::of_sensor(&self.name, self.kind, path, &self.log)?)
    }

    pub(crate) fn range_options(&self) -> range::Options {
        let mut options = range::Options::default();
        options.log = self.log.clone();
        options.sound_speed_mps = self.range.sound_speed_mps;
        options.sonar_range_m = self.range.sonar_range_m;
        options
    }

    pub(super) fn read(name: String, mut section: Section<'_>, folder: &Path) -> Result<Self> {
        let kind: Kind = section.required("kind", "\"velocity\"")?;
        let patterns = match section.required("path", "\"dvl.csv\"")? {
            Paths::One(pattern) => vec![pattern],
            Paths::Many(patterns) => patterns,
        };
        let sounds = kind.is_range() || matches!(kind, Kind::Altitude | Kind::Velocity);
        let mount: Option<Mount> = section.value("mount")?;
        let mut sensor = Self {
            name,
            kind,
            paths: Vec::new(),
            mount: mount.unwrap_or_default(),
            has_own_mount: mount.is_some(),
            clock_offset_s: section.value("clock_offset_s")?.unwrap_or_default(),
            log: section.read()?,
            navigation: if kind.is_navigation() { section.read()? } else { Default::default() },
            camera: if kind == Kind::Camera { section.read()? } else { Default::default() },
            range: if sounds { section.read()? } else { Default::default() },
        };
        section.finish()?;
        for pattern in &patterns {
            sensor.paths.extend(expand(folder, pattern).map_err(|cause| section.error("path", cause))?);
        }
        if sensor.paths.is_empty() {
            return Err(section.error("path", "the list is empty"));
        }
        sensor.log.ignores_transforms =
            sensor.range.head_angles.is_some() || sensor.range.frame == Some(CloudFrame::Sensor);
        if mount.is_none() && sensor.range.head_angles.is_none() {
            sensor.mount = stated_mount(&sensor.paths[0], kind, &sensor.log).unwrap_or_default();
        }
        Ok(sensor)
    }
}

impl Settings for ReadSettings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        self.validate()
    }
}

impl Settings for SensorModel {
    fn check(&self) -> Result<(), (&'static str, String)> {
        SensorModel::check(self)
    }
}

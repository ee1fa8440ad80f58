//! The pipeline file: which logs a dive has, and how to process them.

pub(crate) mod align;
pub(crate) mod camera;
pub(crate) mod control;
pub(crate) mod export;
#[cfg(test)]
mod manual;
pub(crate) mod map;
mod paths;
pub(crate) mod render;
mod section;
mod sensor;
pub(crate) mod slurm;

use std::path::{Path, PathBuf};

use divemap_core::geodesy::{Crs, Geodetic, Georeference};
use divemap_core::measurement::Kind;
use divemap_core::warning::Warning;
use divemap_ingest::control::find_gcp_list;

use crate::error::{Error, Result};
use paths::resolve;
pub(crate) use section::{Section, Settings, Source};
pub(crate) use sensor::Sensor;

/// The version of the layout of pipeline and calibration files.
pub(crate) const VERSION: u32 = 1;

/// A pipeline file that has been read and checked.
#[derive(Clone, Debug)]
pub struct Pipeline {
    pub(crate) source: Source,
    /// What the file's paths are relative to.
    pub(crate) folder: PathBuf,
    /// The calibration file that it names.
    pub(crate) calibration: Option<PathBuf>,
    /// What was passed over in these two files.
    pub(crate) warnings: Vec<Warning>,
    pub(crate) site: Site,
    /// In the file's order.
    pub(crate) sensors: Vec<Sensor>,
    pub(crate) navigation: divemap_nav::Settings,
    /// `align` and `render` share the `[mosaic]` section.
    pub(crate) align: align::Settings,
    pub(crate) render: render::Settings,
    pub(crate) control: control::Settings,
    pub(crate) map: map::Settings,
    pub(crate) export: export::Settings,
    pub(crate) slurm: slurm::Settings,
}

#[derive(Clone, Debug)]
pub(crate) struct Site {
    pub(crate) crs: Option<Crs>,
    pub(crate) origin: Option<Geodetic>,
}

impl Pipeline {
    /// Reads a pipeline file, or `pipeline.toml` if `path` is a folder.
    pub fn load(path: &Path) -> Result<Self> {
        let path = if path.is_dir() { path.join("pipeline.toml") } else { path.to_owned() };
        Self::parse(Source::read(&path)?, path.parent().unwrap_or(Path::new("")))
    }

    /// The pipeline of a command that has no file: `table` holds what one would, but for `version`.
    pub(crate) fn from_table(mut table: toml::Table) -> Result<Self> {
        table.insert("version".into(), VERSION.into());
        Self::parse(Source { path: "command line".into(), text: table.to_string() }, Path::new(""))
    }

    /// Every file and folder that it names, and its own file.
    pub(crate) fn inputs(&self) -> Vec<PathBuf> {
        let named = self.sensors.iter().flat_map(|Sensor { camera, range, .. }| {
            [&camera.intrinsics, &camera.mask, &camera.geotags, &range.poses, &range.head_angles]
        });
        let named = named.chain([&self.map.add_to]).flatten().map(|path| self.resolve(path));
        let logs = self.sensors.iter().flat_map(|sensor| &sensor.paths);
        logs.chain(&self.calibration)
            .chain([&self.source.path])
            .cloned()
            .chain(named)
            .chain(self.control_files().into_iter().flatten())
            .collect()
    }

    /// Of marks, scale bars and points. Unless points are named, they may be a gcp_list.txt among the frames.
    pub(crate) fn control_files(&self) -> [Option<PathBuf>; 3] {
        let [marks, scale_bars, points] = self.control.files().map(|path| path.as_ref().map(|path| self.resolve(path)));
        let mut cameras = self.sensors.iter().filter(|sensor| sensor.kind == Kind::Camera);
        [marks, scale_bars, points.or_else(|| cameras.find_map(|sensor| find_gcp_list(&sensor.paths)))]
    }

    /// Where a path written in the file points.
    pub(crate) fn resolve(&self, path: &Path) -> PathBuf {
        resolve(&self.folder, path)
    }

    pub(crate) fn parse(source: Source, folder: &Path) -> Result<Self> {
        let mut top = source.parse()?;
        check_version(&mut top)?;
        let calibration = top.value::<PathBuf>("calibration")?.map(|path| resolve(folder, &path));
        let (mut site, sensors) = (top.section("site")?, top.section("sensors")?);
        let (mut navigation, mut mosaic) = (top.section("navigation")?, top.section("mosaic")?);
        let (mut map, mut export, mut slurm) = (top.section("map")?, top.section("export")?, top.section("slurm")?);
        let mut control = top.section("control")?;
        top.finish()?;

        let shared = calibration.as_deref().map(Source::read).transpose().map_err(|e| top.error("calibration", e))?;
        let mut sections = sensors.into_sections()?;
        let warnings = shared.as_ref().map_or(Ok(Vec::new()), |shared| calibrate(&mut sections, shared))?;
        let sensors = sections.into_iter().map(|(name, section)| Sensor::read(name, section, folder));
        let pipeline = Self {
            source: source.clone(),
            folder: folder.to_owned(),
            calibration,
            warnings,
            site: Site::read(&mut site)?,
            sensors: sensors.collect::<Result<_>>()?,
            navigation: navigation.read()?,
            align: mosaic.read()?,
            render: mosaic.read()?,
            control: control.read()?,
            map: map.read()?,
            export: export.read()?,
            slurm: slurm.read()?,
        };
        [site, navigation, mosaic, control, map, export, slurm].iter().try_for_each(Section::finish)?;
        if pipeline.sensors.is_empty() {
            return Err(Error::in_file(&source.path, "has no sensors; add a section such as [sensors.dvl]"));
        }
        let has_camera = pipeline.sensors.iter().any(|sensor| sensor.kind == Kind::Camera);
        if !has_camera && pipeline.control.files().iter().any(|path| path.is_some()) {
            return Err(Error::in_file(
                &source.path,
                "has [control], but no camera in whose frames its points are marked",
            ));
        }
        Ok(pipeline)
    }
}

impl Settings for divemap_nav::Settings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        divemap_nav::Settings::check(self)
    }
}

impl Site {
    fn read(section: &mut Section<'_>) -> Result<Self> {
        let crs = section.value::<String>("crs")?.map(|text| text.parse::<Crs>());
        let site =
            Self { crs: crs.transpose().map_err(|e| section.error("crs", e))?, origin: section.value("origin")? };
        site.georeference(None).map_err(|error| section.error("origin", error))?;
        Ok(site)
    }

    /// The frames about the stated origin, or failing that about `found`, a place that the data gives.
    pub(crate) fn georeference(&self, found: Option<Geodetic>) -> Result<Option<Georeference>> {
        self.origin.or(found).map(|origin| Georeference::new(origin, self.crs.clone()).map_err(Error::new)).transpose()
    }
}

pub(crate) fn check_version(top: &mut Section<'_>) -> Result<()> {
    match top.required::<u32>("version", "1")? {
        VERSION => Ok(()),
        other => Err(top.error("version", format!("this divemap reads version {VERSION}, not {other}"))),
    }
}

/// Gives each sensor the keys of its section in a calibration file, which may also describe sensors that this dive did
/// not carry. Letter case and punctuation do not count in a name.
fn calibrate<'a>(sensors: &mut [(String, Section<'a>)], source: &'a Source) -> Result<Vec<Warning>> {
    let mut top = source.parse()?;
    check_version(&mut top)?;
    let mut spare = top.section("sensors")?.into_sections()?;
    top.finish()?;
    let loose = |name: &str| name.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "");
    let mut uncalibrated: Vec<_> = sensors.iter_mut().collect();
    for is_exact in [true, false] {
        uncalibrated.retain_mut(|(name, section)| {
            let found = spare.iter().position(|(other, _)| other == name || (!is_exact && loose(other) == loose(name)));
            found.map(|index| section.inherit(spare.remove(index).1)).is_none()
        });
    }
    if spare.is_empty() {
        return Ok(Vec::new());
    }
    let unmatched: Vec<_> = spare.iter().map(|(name, _)| format!("[sensors.{name}]")).collect();
    let message =
        format!("{}: no sensor has the name of the calibration's {}", source.path.display(), unmatched.join(", "));
    let unmounted: Vec<_> =
        uncalibrated.iter().filter(|sensor| !sensor.1.has("mount")).map(|sensor| sensor.0.as_str()).collect();
    let advice = "If the dive carried that sensor, give it one name in both files.";
    Ok(vec![if unmounted.is_empty() {
        Warning::note("calibration-unmatched", message, advice)
    } else {
        Warning::check(
            "calibration-unmatched",
            format!("{message}, and no section is for {}", unmounted.join(", ")),
            advice,
        )
    }])
}

//! The order of the stages.

use std::path::Path;
use std::str::FromStr;

use divemap_core::frames::Frames;
use divemap_mosaic::georef::NamedControl;
use divemap_nav::Navigation;
use divemap_quality::describe::Results;

use crate::error::{Error, Result};
use crate::settings::Pipeline;
use crate::stages::{align, assess, control, frames, logs, map, mosaic, navigate, report, surface};
use crate::workspace::cache::Cache;
use crate::workspace::output::OutputFolder;
use crate::workspace::{Job, Observer, Outcome};

/// A stage after which a run may stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Stage {
    /// The track, from the navigation sensors alone.
    Navigate,
    /// The frames' places, and the track refined by them.
    Align,
    /// The mosaic, and the surface that its frames measured.
    Mosaic,
    /// The octree, the cloud and the grids.
    Map,
}

impl Stage {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Navigate => "navigate",
            Self::Align => "align",
            Self::Mosaic => "mosaic",
            Self::Map => "map",
        }
    }
}

impl FromStr for Stage {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let stage = [Self::Navigate, Self::Align, Self::Mosaic, Self::Map].into_iter().find(|s| s.name() == name);
        stage.ok_or_else(|| Error::new("the stages are navigate, align, mosaic and map"))
    }
}

/// How to run a pipeline. The default runs all of it and reuses the cache.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// The last stage to run.
    pub until: Option<Stage>,
    /// Redo the work that the cache holds.
    pub force: bool,
    /// Refuse a step that needs more memory than this; by default, than the machine has.
    pub memory_bytes: Option<u64>,
}

/// Runs every stage whose sensors the pipeline has, and writes the products to the folder `out`.
///
/// The work is spread over the current `rayon` pool; the products do not depend on its size.
pub fn run(pipeline: &Pipeline, out: &Path, options: &RunOptions, observer: &dyn Observer) -> Result<Outcome> {
    let out = OutputFolder::open(out, &pipeline.inputs())?;
    out.supersede(&["summary.json", "report.html", divemap_quality::scene::FILE]);
    let cache = Cache::open(&out.cache_folder(), &out.scratch(), options.force)?;
    stages(&Job::new(pipeline, out, cache, options.memory_bytes, observer), options.until)
}

pub(crate) fn stages(job: &Job<'_>, until: Option<Stage>) -> Result<Outcome> {
    let wanted = |stage| until.is_none_or(|last| stage <= last);
    job.pipeline.warnings.iter().for_each(|warning| job.raise(warning.clone()));
    let control_tables = control::read(job)?;
    let logs = logs::read(job)?;
    let mut navigation = navigate::compute(job, &logs.readings)?;
    let cameras = if wanted(Stage::Align) { frames::compute(job)? } else { None };
    cameras.iter().try_for_each(|cameras| frames::write(job, cameras))?;
    let (mut frames, detector) = cameras.map(|cameras| (cameras.frames, cameras.detector)).unzip();
    let (mut alignment, mut named_control) = (None, NamedControl::default());
    if let Some((frames, detector)) = frames.as_mut().zip(detector.as_deref()) {
        let mut align = |frames: &Frames, navigation: Option<&Navigation>| {
            let track = navigation.map(|navigation| &navigation.track);
            let mut priors = align::priors(job, &logs, frames, track)?;
            named_control = control::compute(job, &control_tables, frames, &mut priors, track.is_some())?;
            let soundings =
                track.zip(priors.sounding_spacing_m).map(|(track, spacing_m)| map::soundings(job, track, spacing_m));
            align::compute(
                job,
                frames,
                detector,
                priors,
                soundings.transpose()?.unwrap_or_default(),
                named_control.control.clone(),
            )
        };
        let aligned = alignment.insert(align(frames, navigation.as_ref())?);
        if let Some(navigation) = &mut navigation
            && navigate::set_camera_clocks(job, navigation, frames, &aligned.visual_links)
        {
            *aligned = align(frames, Some(navigation))?;
        }
    }
    if let Some(navigation) = &mut navigation {
        if let Some((frames, alignment)) = frames.as_ref().zip(alignment.as_ref()) {
            navigate::refine(job, &logs.readings, navigation, frames, alignment)?;
        }
        navigate::write(job, navigation)?;
    }
    let track = navigation.as_ref().map(|navigation| &navigation.track);
    if let Some((frames, alignment)) = frames.as_ref().zip(alignment.as_mut()) {
        let refined = navigation.as_ref().filter(|navigation| navigation.refinement.is_some());
        align::place(job, frames, alignment, refined.map(|navigation| &navigation.track))?;
        align::write(job, frames, alignment)?;
        control::write(job, &named_control, frames, alignment)?;
    }
    let camera = frames.as_ref().zip(alignment.as_ref());
    let mut mosaics = None;
    if let Some((frames, alignment)) = camera.filter(|_| wanted(Stage::Mosaic)) {
        mosaics = Some(mosaic::run(job, frames, alignment)?);
        surface::run(job, alignment)?;
    }
    let map = if wanted(Stage::Map) { map::run(job, &logs, track, camera, mosaics.as_ref())? } else { None };
    let results = Results {
        sensors: job.pipeline.sensors.iter().map(|sensor| (sensor.name.as_str(), sensor.kind)).collect(),
        readings: &logs.readings,
        navigation: navigation.as_ref(),
        camera,
        map: map.as_ref(),
    };
    let assessment = assess::compute(job, &results, mosaics.is_some())?;
    assess::write(job, &assessment)?;
    report::write(job, &results, &assessment, until.is_none())?;
    job.out.write("summary.json", |file| serde_json::to_writer_pretty(file, &job.summary()))?;
    Ok(job.outcome())
}

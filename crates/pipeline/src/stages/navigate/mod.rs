//! Makes the track.

pub(crate) mod calibration;

use divemap_core::measurement::{Kind, Readings};
use divemap_core::trajectory::VisualLink;
use divemap_export::track::{files, summary};
use divemap_nav::{Dive, Navigation};

use crate::error::{InFile, Result};
use crate::settings::{Pipeline, Sensor};
use crate::workspace::Job;

/// The track, or `None` if the pipeline has no navigation sensor. `readings` has one entry for each sensor.
pub(crate) fn compute(job: &Job<'_>, readings: &[Readings]) -> Result<Option<Navigation>> {
    let pipeline = job.pipeline;
    let moves = |sensor: &Sensor| sensor.kind.is_navigation() && !matches!(sensor.kind, Kind::Altitude | Kind::Tide);
    if !pipeline.sensors.iter().any(moves) {
        return Ok(None);
    }
    let dive = dive(pipeline, readings);
    let solution = divemap_nav::solve(&dive, &pipeline.navigation, job.observer).in_file(&pipeline.source.path)?;
    solution.notes.iter().for_each(|note| job.raise(note.clone()));
    let georeference = pipeline.site.georeference(solution.origin)?;
    Navigation::new(&dive, solution, georeference).map(Some).in_file(&pipeline.source.path)
}

/// Improves the track with the camera's motion.
pub(crate) fn refine(
    job: &Job<'_>,
    readings: &[Readings],
    navigation: &mut Navigation,
    links: &[VisualLink],
) -> Result<()> {
    if links.is_empty() || !job.pipeline.navigation.use_frames.unwrap_or(!navigation.solution.passed_through) {
        return Ok(());
    }
    job.observer.begin("Refining the track", None);
    navigation.refine(&dive(job.pipeline, readings), links).in_file(&job.pipeline.source.path)
}

fn dive<'a>(pipeline: &'a Pipeline, readings: &'a [Readings]) -> Dive<'a> {
    let sensors = pipeline.sensors.iter().zip(readings).map(|(sensor, readings)| {
        let mut modelled = divemap_nav::Sensor::new(&sensor.name, sensor.kind, readings);
        modelled.mount = sensor.mount;
        modelled.model = sensor.navigation.clone();
        modelled
    });
    let mut dive = Dive::new(sensors.collect());
    dive.origin = pipeline.site.origin;
    dive
}

/// Writes the track's products.
pub(crate) fn write(job: &Job<'_>, navigation: &Navigation) -> Result<()> {
    job.observer.begin("Writing the track", None);
    let Navigation { track, solution, .. } = navigation;
    let sensors: Vec<&str> = job.pipeline.sensors.iter().map(|sensor| sensor.name.as_str()).collect();
    job.out.write("trajectory.csv", |file| files::write_states(file, track))?;
    if let Some(site) = &track.georeference {
        job.out.write("trajectory.geojson", |file| files::write_line(file, site, track.trajectory.states()))?;
    }
    job.out.write("trajectory-rejected.csv", |file| files::write_rejections(file, &solution.rejections, &sensors))?;
    if !solution.fixes.is_empty() {
        job.out.write("trajectory-fixes.csv", |file| files::write_fixes(file, navigation, &sensors))?;
    }
    if !solution.dead_reckoning.is_empty() {
        job.out.write("trajectory-reckoned.csv", |file| files::write_dead_reckoning(file, navigation))?;
    }
    calibration::write(job, solution)?;
    if let Some((figures, lines)) = summary::summarise(navigation, &sensors, job.pipeline.navigation.lag_s) {
        job.record("navigation", &figures)?;
        lines.into_iter().for_each(|(label, text)| job.headline(label, text));
    }
    Ok(())
}

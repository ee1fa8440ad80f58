//! Makes the track.

pub(crate) mod calibration;

use std::collections::HashSet;

use divemap_core::frames::Frames;
use divemap_core::measurement::{Kind, Readings};
use divemap_core::trajectory::VisualLink;
use divemap_export::track::{files, summary};
use divemap_mosaic::georef::Alignment;
use divemap_nav::{CameraClock, Dive, Navigation, clock_step};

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
    frames: &Frames,
    alignment: &Alignment,
) -> Result<()> {
    let links = &alignment.visual_links;
    if links.is_empty() || !job.pipeline.navigation.use_frames.unwrap_or(!navigation.solution.passed_through) {
        return Ok(());
    }
    job.observer.begin("Refining the track", None);
    let dive = dive(job.pipeline, readings);
    let warning = match navigation.follow(&dive, &alignment.vehicle_poses(frames)) {
        Ok(None) => navigation.refine(&dive, links),
        followed => followed,
    };
    let warning = warning.in_file(&job.pipeline.source.path)?;
    warning.into_iter().for_each(|warning| job.raise(warning));
    Ok(())
}

/// Corrects each camera's clock by what its `links` show, and tells whether any frame's time has changed.
pub(crate) fn set_camera_clocks(
    job: &Job<'_>,
    navigation: &mut Navigation,
    frames: &mut Frames,
    links: &[VisualLink],
) -> bool {
    let mut has_changed = false;
    for (index, sensor) in job.pipeline.sensors.iter().enumerate() {
        let own = frames.list.iter_mut().filter(|frame| frames.cameras[frame.camera].sensor == index);
        let times_s: Vec<&mut f64> = own.filter_map(|frame| frame.time_s.as_mut()).collect();
        let mut sorted_s: Vec<f64> = times_s.iter().map(|time_s| **time_s).collect();
        sorted_s.sort_by(f64::total_cmp);
        clock_step(&sensor.name, &sorted_s, &navigation.track.trajectory).into_iter().for_each(|step| job.raise(step));
        let stamps: HashSet<u64> = times_s.iter().map(|time_s| time_s.to_bits()).collect();
        let own = links.iter().filter(|link| link.times_s.iter().all(|time_s| stamps.contains(&time_s.to_bits())));
        let Some(clock) = CameraClock::find(&navigation.track.trajectory, own) else { continue };
        // A large shift would upset the order in which the frames of several cameras are listed.
        let is_alone = frames.cameras.iter().all(|camera| camera.sensor == index);
        let applies = job.pipeline.navigation.self_calibration && clock.is_unique && (is_alone || clock.is_small());
        job.raise(clock.warning(&sensor.name, sensor.clock_offset_s, applies));
        if applies {
            times_s.into_iter().for_each(|time_s| *time_s += clock.offset_s);
            navigation.solution.estimates.push(clock.estimate(index));
            has_changed = true;
        }
    }
    has_changed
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
        job.out.write("trajectory.geojson", |file| files::write_line(file, site, &track.trajectory))?;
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

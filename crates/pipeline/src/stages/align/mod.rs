//! Places the frames.

mod motion;
mod report;
mod saved;
mod sheet;
mod survey;
pub(crate) mod tables;

use divemap_core::frames::Frames;
use divemap_core::map_track::MapTrack;
use divemap_core::trajectory::VisualLink;
use divemap_features::Detector;
use divemap_mosaic::align::{Aligned, align};

use crate::stages::logs::Logs;
use crate::workspace::Job;
use crate::{Error, Result};
pub(crate) use saved::Saved;
pub(crate) use sheet::Sheet;
pub(crate) use tables::status;

/// What the solver holds for each frame at its peak, and what the frame's features and ties take in the cache.
const MEMORY_BYTES_PER_FRAME: u64 = 200_000;
const DISK_BYTES_PER_FEATURE: u64 = 130;

pub(crate) struct Alignment {
    /// One for each mosaic, the largest first. Their grids are chosen by [`write`].
    pub(crate) sheets: Vec<Sheet>,
    /// The camera's motion, for the track.
    pub(crate) links: Vec<VisualLink>,
    /// How each frame was placed, and each matched pair with its error. Its groups have become `sheets`.
    pub(crate) aligned: Aligned,
}

impl Alignment {
    /// The mosaic that a frame is in.
    pub(crate) fn sheet_of(&self, frame: usize) -> Option<&Sheet> {
        self.sheets.iter().find(|sheet| sheet.holds(frame))
    }
}

/// Aligns the frames.
pub(crate) fn solve(
    job: &Job<'_>,
    logs: &Logs,
    frames: &Frames,
    detector: &dyn Detector,
    navigation: Option<&MapTrack>,
) -> Result<Alignment> {
    if navigation.is_some() {
        check_overlap(job, logs, frames)?;
    }
    let settings = job.pipeline.align.for_solver();
    let count = frames.list.len() as u64;
    job.require(
        "aligning the frames",
        count * MEMORY_BYTES_PER_FRAME,
        count * settings.features as u64 * DISK_BYTES_PER_FEATURE,
    )?;
    let (survey, georeference) = survey::describe(job, frames, detector, navigation)?;
    let mut aligned = align(&survey, &settings, &job.cache, job.observer).map_err(Error::new)?;
    let groups = std::mem::take(&mut aligned.groups);
    let sheets: Vec<_> =
        groups.into_iter().enumerate().map(|(index, group)| Sheet::new(index, group, georeference.as_ref())).collect();
    let links = motion::visual_links(frames, &aligned, &sheets);
    Ok(Alignment { sheets, links, aligned })
}

fn check_overlap(job: &Job<'_>, logs: &Logs, frames: &Frames) -> Result<()> {
    for (index, sensor) in job.pipeline.sensors.iter().enumerate() {
        let own = frames.list.iter().filter(|frame| frames.cameras[frame.camera].sensor == index);
        let times = own.filter_map(|frame| frame.time_s).map(|time_s| (time_s, time_s));
        if let Some(span) = times.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) {
            logs.check_overlap(sensor, span)?;
        }
    }
    Ok(())
}

/// Moves the mosaics onto the track as the frames have refined it, chooses their grids, and writes the tables and
/// what `locate` reads.
pub(crate) fn write(
    job: &Job<'_>,
    frames: &Frames,
    alignment: &mut Alignment,
    navigation: Option<&MapTrack>,
) -> Result<()> {
    for sheet in &mut alignment.sheets {
        if let Some(navigation) = navigation.filter(|_| !alignment.links.is_empty()) {
            motion::follow_track(sheet, frames, navigation);
        }
        sheet.choose_grid(job.pipeline.align.resolution_m)?;
    }
    job.out.write("frames.csv", |file| tables::write_frames(file, frames, alignment))?;
    job.out.write("links.csv", |file| tables::write_links(file, frames, alignment))?;
    job.out.write(saved::NAME, |file| saved::write(file, frames, &alignment.sheets))?;
    report::report(job, frames, alignment)
}

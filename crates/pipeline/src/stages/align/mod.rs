//! Aligns the frames, and writes where each one lies.

mod summary;

use divemap_core::frames::Frames;
use divemap_core::map_track::MapTrack;
use divemap_core::measurement::Kind;
use divemap_export::alignment::{write_frames, write_links};
use divemap_features::Detector;
use divemap_ingest::logs::Logs;
use divemap_mosaic::align::{AlignInput, Control, align};
use divemap_mosaic::georef::{Alignment, GridError, PosePriors, SavedAlignment};
use nalgebra::Point3;

use crate::error::{Error, Result};
use crate::workspace::Job;

/// What the solver holds for each frame at its peak, and what the frame's features and ties take in the cache.
const MEMORY_BYTES_PER_FRAME: u64 = 200_000;
const DISK_BYTES_PER_FEATURE: u64 = 130;

/// Checks that the frames can be aligned, and finds their priors, which say whether soundings are wanted.
pub(crate) fn priors(job: &Job<'_>, logs: &Logs, frames: &Frames, track: Option<&MapTrack>) -> Result<PosePriors> {
    for (index, sensor) in job.pipeline.sensors.iter().enumerate().filter(|_| track.is_some()) {
        let own = frames.list.iter().filter(|frame| frames.cameras[frame.camera].sensor == index);
        let times = own.filter_map(|frame| frame.time_s).map(|time_s| (time_s, time_s));
        if let Some(span) = times.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) {
            logs.check_overlap(&sensor.span(span))?;
        }
    }
    let settings = job.pipeline.align.for_solver();
    let count = frames.list.len() as u64;
    let disk_bytes = count * settings.features as u64 * DISK_BYTES_PER_FEATURE;
    job.require("aligning the frames", count * MEMORY_BYTES_PER_FRAME, disk_bytes)?;
    let mut priors = PosePriors::new(frames, track);
    priors.sounding_spacing_m = priors.sounding_spacing_m.filter(|_| settings.relief);
    Ok(priors)
}

pub(crate) fn compute(
    job: &Job<'_>,
    frames: &Frames,
    detector: &dyn Detector,
    priors: PosePriors,
    soundings: Vec<Point3<f64>>,
    control: Control,
) -> Result<Alignment> {
    let mut input = AlignInput::new(&*frames.source, detector, priors.rigs, priors.shots);
    (input.soundings, input.control) = (soundings, control);
    let aligned = align(&input, &job.pipeline.align.for_solver(), &job.cache, job.observer).map_err(Error::new)?;
    let is_alone = job.pipeline.sensors.iter().all(|sensor| sensor.kind == Kind::Camera);
    Ok(Alignment::new(frames, &input.shots, aligned, priors.georeference.as_ref(), is_alone))
}

/// Moves the mosaics onto the track if the frames have refined it, and chooses their grids.
pub(crate) fn place(job: &Job<'_>, frames: &Frames, alignment: &mut Alignment, track: Option<&MapTrack>) -> Result<()> {
    if let Some(track) = track {
        alignment.follow_track(frames, track);
    }
    for mosaic in &mut alignment.mosaics {
        mosaic.choose_grid(job.pipeline.align.resolution_m).map_err(|cause| match cause {
            GridError::TooFine(..) => {
                Error::new(format!("[mosaic] resolution_m = {} {cause}; raise it, or leave it out", mosaic.pixel))
            }
            GridError::TooLarge(..) => {
                Error::new(format!("{} {cause}; raise [mosaic] resolution_m, or split the survey", mosaic.file_name()))
            }
        })?;
    }
    Ok(())
}

pub(crate) fn write(job: &Job<'_>, frames: &Frames, alignment: &Alignment) -> Result<()> {
    job.out.write("frames.csv", |file| write_frames(file, frames, alignment))?;
    job.out.write("links.csv", |file| write_links(file, frames, alignment))?;
    job.out.write(SavedAlignment::FILE_NAME, |file| SavedAlignment::write(file, frames, &alignment.mosaics))?;
    summary::write(job, frames, alignment)
}

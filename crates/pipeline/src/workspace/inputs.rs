//! Reads a sensor's scans or frames for a job: on the dive's clock, and with the readers' notes as warnings.

use divemap_ingest::logs::{self as ingest, Log, LoggedFrame, is_bag};
use divemap_ingest::paths::plain_name;

use crate::error::{InFile, Result};
use crate::settings::Sensor;
use crate::workspace::Job;

/// The frames of a `camera` table or of a bag.
pub(crate) fn read_frames(job: &Job<'_>, sensor: &Sensor) -> Result<Vec<LoggedFrame>> {
    let mut all = Vec::new();
    let (bags, tables): (Vec<_>, Vec<_>) = sensor.paths.iter().cloned().partition(|path| is_bag(path));
    if !bags.is_empty() {
        // A bag cannot be read a frame at a time, so its frames become files for the length of the run.
        let stem = plain_name(&sensor.name);
        let index = job.pipeline.sensors.iter().position(|other| other.name == sensor.name).unwrap_or(0);
        let folder = job.out.scratch().join(format!("bag-frames-{index}"));
        std::fs::create_dir_all(&folder).in_file(&folder)?;
        let log = ingest::read_images(&bags, &sensor.log, |time_s, extension, content| {
            let path = folder.join(format!("{stem}-{:06}.{extension}", all.len()));
            all.push(LoggedFrame::new(time_s, path.clone()));
            std::fs::write(&path, content).in_file(&path)
        })?;
        warn_of_notes(job, sensor, &log);
    }
    for path in &tables {
        let (frames, log) = ingest::read_frames(path, &sensor.log)?;
        warn_of_notes(job, sensor, &log);
        all.extend(frames);
    }
    all.iter_mut().for_each(|frame| frame.time_s += sensor.clock_offset_s);
    Ok(all)
}

/// Each note is given once, since scans may be read more than once.
pub(crate) fn warn_of_notes(job: &Job<'_>, sensor: &Sensor, log: &Log) {
    for note in &log.notes {
        let warning = note.about(format!("sensor {}", sensor.name));
        if !job.outcome().warnings.contains(&warning) {
            job.raise(warning);
        }
    }
}

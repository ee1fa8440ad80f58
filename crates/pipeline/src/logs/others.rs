//! What `init` and `check` ask of the readers of frames and of range data.

use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_ingest::camera::Content;
use divemap_ingest::logs as ingest;

use super::check::Figures;
use super::is_bag;
use crate::file::Sensor;
use crate::{Error, Observer, Pipeline, Result, Warning, frames};

/// A file that is not a navigation log.
pub(super) enum Other {
    Frame,
    Video,
    Calibration,
    /// With the name of its format.
    Scans(Kind, String),
    /// It is found by the reader of the files beside it.
    Companion,
}

pub(super) fn recognise(path: &Path) -> Option<Other> {
    match frames::recognise(path)? {
        Content::Frame => Some(Other::Frame),
        Content::Video => Some(Other::Video),
        Content::Calibration => Some(Other::Calibration),
        _ => Some(Other::Companion),
    }
}

/// Whether a sensor's records are found as a navigation log's are.
pub(super) fn is_read_as_log(sensor: &Sensor) -> bool {
    sensor.kind.is_navigation() || sensor.kind == Kind::Points || is_bag(&sensor.paths[0])
}

/// The figures of a sensor, given those of its log if it [`is_read_as_log`].
pub(super) fn figures(
    pipeline: &Pipeline,
    sensor: &Sensor,
    logged: Option<Figures>,
    observer: &dyn Observer,
) -> Result<Figures> {
    if sensor.kind != Kind::Camera {
        return Ok(logged.unwrap_or_default());
    }
    let mut rejected = 0;
    let (format, times_s, records) = frames::describe(pipeline, sensor, |sensor| {
        let figures = logged.map_or_else(|| frame_table(sensor, observer), Ok)?;
        rejected = figures.rejected;
        Ok((figures.format, figures.times_s, figures.records))
    })?;
    Ok(Figures { format, records, rejected, times_s })
}

/// A frame that a table lists and the disk lacks counts as rejected.
fn frame_table(sensor: &Sensor, observer: &dyn Observer) -> Result<Figures> {
    let mut figures = Figures::default();
    for path in &sensor.paths {
        let (frames, log) = ingest::read_frames(path, &sensor.log)?;
        let (there, missing): (Vec<_>, Vec<_>) = frames.into_iter().partition(|frame| frame.path.is_file());
        let lacks = |first: &ingest::LoggedFrame| {
            format!("{} listed frames are missing; the first: {}", missing.len(), first.path.display())
        };
        let lack = missing.first().map(lacks);
        if there.is_empty() {
            return Err(Error::in_file(path, lack.as_deref().unwrap_or("lists no frames")));
        }
        for message in log.notes.into_iter().map(|note| note.message).chain(lack) {
            observer.warn(&Warning::new(format!("sensor {}: {message}", sensor.name), ""));
        }
        figures.times_s.extend(there.iter().map(|frame| frame.time_s + sensor.clock_offset_s));
        (figures.format, figures.rejected) = (log.format, figures.rejected + log.rejected + missing.len() as u64);
    }
    figures.times_s.sort_by(f64::total_cmp);
    figures.records = figures.times_s.len() as u64;
    Ok(figures)
}

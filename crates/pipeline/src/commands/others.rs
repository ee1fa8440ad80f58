//! What `init` and `check` ask of the readers of frames and of range data.

use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_ingest::camera::Content;
use divemap_ingest::camera::listing::classify;
use divemap_ingest::logs as ingest;

use super::check::Figures;
use super::{map, mosaic};
use crate::settings::Sensor;
use crate::{Error, Observer, Pipeline, Result, Warning};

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
    match classify(path) {
        Some(Content::Frame) => Some(Other::Frame),
        Some(Content::Video) => Some(Other::Video),
        Some(Content::Calibration) => Some(Other::Calibration),
        Some(_) => Some(Other::Companion),
        None => map::recognise(path).map(|(kind, format)| Other::Scans(kind, format.to_owned())),
    }
}

/// Whether a sensor's records are found as a navigation log's are.
pub(super) fn is_read_as_log(sensor: &Sensor) -> bool {
    let path = &sensor.paths[0];
    let is_timed_table = || ingest::Table::open(path, &sensor.log).is_ok_and(|table| table.time_column().is_ok());
    sensor.kind.is_navigation()
        || ingest::is_bag(path)
        || (sensor.kind == Kind::Points && map::recognise(path).is_none() && is_timed_table())
}

/// The figures of a sensor, given those of its log if it [`is_read_as_log`].
pub(super) fn figures(
    pipeline: &Pipeline,
    sensor: &Sensor,
    logged: Option<Figures>,
    observer: &dyn Observer,
) -> Result<Figures> {
    if sensor.kind != Kind::Camera {
        let ranges = || {
            map::describe(sensor).map(|(format, times_s, records)| Figures { format, records, rejected: 0, times_s })
        };
        return logged.map_or_else(ranges, Ok);
    }
    let mut rejected = 0;
    let (format, times_s, records) = mosaic::describe(pipeline, sensor, |sensor| {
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

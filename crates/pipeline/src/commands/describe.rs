//! Reads a sensor of any kind for `check`, and counts its records.

use divemap_core::measurement::Kind;
use divemap_ingest::logs::{self as ingest, Log};
use divemap_ingest::range;
use divemap_quality::log_statistics::LogStatistics;

use super::{map, mosaic};
use crate::error::{Error, Result};
use crate::settings::{Pipeline, Sensor};
use crate::workspace::{Observer, Warning};

/// Whether a sensor's records are found as a navigation log's are.
pub(super) fn is_read_as_log(sensor: &Sensor) -> bool {
    let path = &sensor.paths[0];
    let is_timed_table = || ingest::Table::open(path, &sensor.log).is_ok_and(|table| table.time_column().is_ok());
    sensor.kind.is_navigation()
        || ingest::is_bag(path)
        || (sensor.kind == Kind::Points && range::Format::recognise_unnamed(path).is_none() && is_timed_table())
}

/// `log` is what has been read of a sensor that [`is_read_as_log`].
pub(super) fn sensor(
    pipeline: &Pipeline,
    sensor: &Sensor,
    log: Option<Log>,
    observer: &dyn Observer,
) -> Result<LogStatistics> {
    let logged = log.map(|log| of_log(sensor, log, observer));
    if sensor.kind != Kind::Camera {
        let ranges = || {
            map::describe(sensor).map(|(format, times_s, records)| LogStatistics {
                format,
                records,
                rejected: 0,
                times_s,
            })
        };
        return logged.map_or_else(ranges, Ok);
    }
    let mut rejected = 0;
    let (format, times_s, records) = mosaic::describe(pipeline, sensor, |sensor| {
        let total = logged.map_or_else(|| of_frame_tables(sensor, observer), Ok)?;
        rejected = total.rejected;
        Ok((total.format, total.times_s, total.records))
    })?;
    Ok(LogStatistics { format, records, rejected, times_s })
}

/// A velocity that the DVL marks as invalid counts as rejected.
fn of_log(sensor: &Sensor, log: Log, observer: &dyn Observer) -> LogStatistics {
    for note in &log.notes {
        observer.warn(&Warning::new(format!("sensor {}: {}", sensor.name, note.message), &note.advice));
    }
    let invalid = log.readings.velocities.iter().filter(|velocity| !velocity.valid).count() as u64;
    let times_s = if log.times_s.is_empty() { log.readings.times_s() } else { log.times_s };
    LogStatistics {
        format: log.format,
        records: times_s.len() as u64 - invalid,
        rejected: log.rejected + invalid,
        times_s,
    }
}

/// A frame that a table lists and the disk lacks counts as rejected.
fn of_frame_tables(sensor: &Sensor, observer: &dyn Observer) -> Result<LogStatistics> {
    let mut total = LogStatistics::default();
    for path in &sensor.paths {
        let (frames, log) = ingest::read_frames(path, &sensor.log)?;
        let (present, missing): (Vec<_>, Vec<_>) = frames.into_iter().partition(|frame| frame.path.is_file());
        let lacks = |first: &ingest::LoggedFrame| {
            format!("{} listed frames are missing; the first: {}", missing.len(), first.path.display())
        };
        let lack = missing.first().map(lacks);
        if present.is_empty() {
            return Err(Error::in_file(path, lack.as_deref().unwrap_or("lists no frames")));
        }
        for message in log.notes.into_iter().map(|note| note.message).chain(lack) {
            observer.warn(&Warning::new(format!("sensor {}: {message}", sensor.name), ""));
        }
        total.times_s.extend(present.iter().map(|frame| frame.time_s + sensor.clock_offset_s));
        (total.format, total.rejected) = (log.format, total.rejected + log.rejected + missing.len() as u64);
    }
    total.times_s.sort_by(f64::total_cmp);
    total.records = total.times_s.len() as u64;
    Ok(total)
}

//! Reads a sensor of any kind for `check`, and counts its records.

use std::path::PathBuf;

use divemap_core::measurement::Kind;
use divemap_ingest::camera::Picture;
use divemap_ingest::logs::{self as ingest, Log};
use divemap_ingest::range;
use divemap_quality::log_statistics::LogStatistics;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::settings::{Pipeline, Sensor};
use crate::stages::frames::{self, opencv};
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
    if sensor.kind == Kind::Camera {
        of_camera(pipeline, sensor, logged, observer)
    } else {
        logged.map_or_else(|| of_ranges(sensor), Ok)
    }
}

fn of_ranges(sensor: &Sensor) -> Result<LogStatistics> {
    let mut total = LogStatistics::default();
    for path in &sensor.paths {
        let (log, _) = range::read_records(path, sensor.range_format(path)?, &sensor.range_options(), |record| {
            total.times_s.extend(record.time_s().map(|time_s| time_s + sensor.clock_offset_s));
            total.records += 1;
            Ok::<_, Error>(())
        })?;
        total.format = log.format;
    }
    Ok(total)
}

/// It also reads the calibration and the mask. `logged` is what a bag holds.
fn of_camera(
    pipeline: &Pipeline,
    sensor: &Sensor,
    logged: Option<LogStatistics>,
    observer: &dyn Observer,
) -> Result<LogStatistics> {
    let (listing, tagger) = frames::list(pipeline, sensor)?;
    let camera = frames::camera_sensor(pipeline, sensor)?;
    if listing.pictures.is_empty() {
        if listing.videos.is_empty() {
            return logged
                .map_or_else(|| of_frame_tables(&Sensor { paths: listing.logs, ..sensor.clone() }, observer), Ok);
        }
        let (times_s, records) = opencv::video_span(sensor, &listing.videos, &tagger)?;
        return Ok(LogStatistics { format: "video".into(), records, rejected: 0, times_s });
    }
    let decode = |path: &PathBuf| Picture::read(path)?.decode();
    let first = listing.pictures.iter().find_map(|path| decode(path).ok());
    let first = first.map_or_else(|| decode(&listing.pictures[0]), Ok)?;
    camera.scaled_to([first.width(), first.height()])?;
    let time = |path: &PathBuf| tagger.time_and_geotag(path, &Picture::read(path).ok()?.metadata()).0;
    let mut times_s: Vec<f64> = listing.pictures.par_iter().filter_map(time).collect();
    times_s.sort_by(f64::total_cmp);
    let format = format!("{}x{} frames", first.width(), first.height());
    Ok(LogStatistics { format, records: listing.pictures.len() as u64, rejected: 0, times_s })
}

/// A velocity that the DVL marks as invalid counts as rejected.
fn of_log(sensor: &Sensor, log: Log, observer: &dyn Observer) -> LogStatistics {
    warn(sensor, &log.notes, observer);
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
        warn(sensor, &log.notes, observer);
        warn(sensor, lack.map(|message| Warning::note("listed-frames-missing", message, "")).as_slice(), observer);
        total.times_s.extend(present.iter().map(|frame| frame.time_s + sensor.clock_offset_s));
        (total.format, total.rejected) = (log.format, total.rejected + log.rejected + missing.len() as u64);
    }
    total.times_s.sort_by(f64::total_cmp);
    total.records = total.times_s.len() as u64;
    Ok(total)
}

fn warn(sensor: &Sensor, warnings: &[Warning], observer: &dyn Observer) {
    warnings.iter().for_each(|warning| observer.warn(&warning.about(format_args!("sensor {}", sensor.name))));
}

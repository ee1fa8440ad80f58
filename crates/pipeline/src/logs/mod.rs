//! Reads the navigation logs.

mod overlap;

use std::path::Path;

use divemap_core::measurement::{Kind, Readings};
use divemap_core::scan::Scan;
use divemap_ingest::logs::{self as ingest, Log};
use rayon::prelude::*;

use crate::Result;
use crate::file::Sensor;
use crate::job::Job;
pub(crate) use ingest::{LoggedFrame, ReadSettings as SensorSettings};
use overlap::Span;

/// What the sensors logged, with clock offsets added.
pub(crate) struct Logs {
    /// One for each of the pipeline's sensors, in its order; empty for a camera or a range sensor.
    pub(crate) readings: Vec<Readings>,
    spans: Vec<Span>,
}

impl Logs {
    /// Fails, with both spans and the likely offset, if a sensor's first and last time miss the navigation's.
    pub(crate) fn check_overlap(&self, sensor: &Sensor, (start_s, end_s): (f64, f64)) -> Result<()> {
        overlap::check_one(&self.spans, &Span::new(sensor, start_s, end_s))
    }
}

pub(crate) fn read(job: &Job<'_>) -> Result<Logs> {
    let sensors = &job.pipeline.sensors;
    let count = sensors.iter().filter(|sensor| sensor.kind.is_navigation()).count();
    if count > 0 {
        job.observer.begin("Reading the logs", Some(count as u64));
    }
    let read = |sensor: &Sensor| {
        let log = sensor.kind.is_navigation().then(|| read_sensor(sensor).inspect(|_| job.observer.advance(1)));
        log.transpose()
    };
    let results: Vec<_> = sensors.par_iter().map(read).collect();
    let mut logs = Logs { readings: Vec::new(), spans: Vec::new() };
    let mut figures = serde_json::Map::new();
    for (sensor, log) in sensors.iter().zip(results) {
        let log = log?.unwrap_or_default();
        pass_on(job, sensor, &log);
        let times = times(&log.readings);
        if let Some((&start_s, &end_s)) = times.first().zip(times.last()) {
            // A tide table may span weeks, and would join logs that have nothing else in common.
            logs.spans.extend((sensor.kind != Kind::Tide).then(|| Span::new(sensor, start_s, end_s)));
            let entry = serde_json::json!({
                "kind": sensor.kind, "format": log.format, "records": times.len(), "rejected": log.rejected,
                "start_s": start_s, "end_s": end_s,
            });
            figures.insert(sensor.name.clone(), entry);
        }
        logs.readings.push(log.readings);
    }
    if let Some(warning) = overlap::check_all(&logs.spans)? {
        job.warn(warning.message, warning.advice);
    }
    if count > 0 {
        job.record("logs", &figures)?;
    }
    Ok(logs)
}

/// Streams the scans of a `points` table or of a bag, with the clock offset added.
pub(crate) fn scans(job: &Job<'_>, sensor: &Sensor, each: &mut dyn FnMut(Scan) -> Result<()>) -> Result<()> {
    for path in &sensor.paths {
        let log = ingest::read_scans(path, sensor.kind, &sensor.log, |mut scan| {
            scan.time_s = scan.time_s.map(|time_s| time_s + sensor.clock_offset_s);
            each(scan)
        })?;
        pass_on(job, sensor, &log);
    }
    Ok(())
}

/// The frames of a `camera` table or of a bag, with the clock offset added.
pub(crate) fn frames(job: &Job<'_>, sensor: &Sensor) -> Result<Vec<LoggedFrame>> {
    let mut all = Vec::new();
    for path in &sensor.paths {
        let (frames, log) = ingest::read_frames(path, &sensor.log)?;
        pass_on(job, sensor, &log);
        all.extend(frames);
    }
    all.iter_mut().for_each(|frame| frame.time_s += sensor.clock_offset_s);
    Ok(all)
}

/// Whether a file or folder is a ROS bag.
pub(crate) fn is_bag(_path: &Path) -> bool {
    false
}

fn read_sensor(sensor: &Sensor) -> Result<Log> {
    let mut log = ingest::read(&sensor.paths, sensor.kind, &sensor.log)?;
    each_time(&mut log.readings, |time_s| *time_s += sensor.clock_offset_s);
    Ok(log)
}

/// Gives a log's notes as warnings, once each: scans may be read more than once.
fn pass_on(job: &Job<'_>, sensor: &Sensor, log: &Log) {
    for note in &log.notes {
        let message = format!("sensor {}: {}", sensor.name, note.message);
        if !job.outcome().warnings.iter().any(|given| given.message == message) {
            job.warn(message, &note.advice);
        }
    }
}

fn each_time(readings: &mut Readings, mut each: impl FnMut(&mut f64)) {
    let Readings {
        velocities,
        beams,
        attitudes,
        depths_m,
        pressures_dbar,
        altitudes_m,
        fixes,
        usbl,
        wheels,
        tides_m,
        ..
    } = readings;
    velocities.iter_mut().for_each(|reading| each(&mut reading.time_s));
    beams.iter_mut().for_each(|reading| each(&mut reading.time_s));
    attitudes.iter_mut().for_each(|reading| each(&mut reading.time_s));
    depths_m
        .iter_mut()
        .chain(pressures_dbar)
        .chain(altitudes_m)
        .chain(tides_m)
        .for_each(|reading| each(&mut reading.time_s));
    fixes.iter_mut().for_each(|reading| each(&mut reading.time_s));
    usbl.iter_mut().for_each(|reading| each(&mut reading.time_s));
    wheels.iter_mut().for_each(|reading| each(&mut reading.time_s));
}

/// The distinct times of a sensor's readings, earliest first.
fn times(r: &Readings) -> Vec<f64> {
    let scalars = r.depths_m.iter().chain(&r.pressures_dbar).chain(&r.altitudes_m).chain(&r.tides_m);
    let mut times: Vec<f64> = scalars.map(|reading| reading.time_s).collect();
    times.extend(r.velocities.iter().map(|reading| reading.time_s));
    times.extend(r.beams.iter().map(|reading| reading.time_s));
    times.extend(r.attitudes.iter().map(|reading| reading.time_s));
    times.extend(r.fixes.iter().map(|reading| reading.time_s));
    times.extend(r.usbl.iter().map(|reading| reading.time_s));
    times.extend(r.wheels.iter().map(|reading| reading.time_s));
    times.sort_by(f64::total_cmp);
    times.dedup();
    times
}

impl crate::file::Settings for SensorSettings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        self.validate()
    }
}

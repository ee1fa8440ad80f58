//! Reads the logs.

pub(crate) mod overlap;

use std::path::{Component, Path, PathBuf};

use divemap_core::measurement::{Kind, Readings};
use divemap_core::scan::Scan;
use divemap_ingest::logs::{self as ingest, Format, Log};
use rayon::prelude::*;

use crate::error::InFile;
use crate::settings::Sensor;
use crate::workspace::Job;
use crate::{Error, Observer, Result};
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
    let results = read_all(sensors, |sensor| sensor.kind.is_navigation(), job.observer);
    let mut logs = Logs { readings: Vec::new(), spans: Vec::new() };
    let mut figures = serde_json::Map::new();
    for (sensor, log) in sensors.iter().zip(results) {
        let log = log.transpose()?.unwrap_or_default();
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
    if !figures.is_empty() {
        job.record("logs", &figures)?;
    }
    Ok(logs)
}

/// Streams the scans of a `points` table or of a bag, with the clock offset added.
pub(crate) fn scans(job: &Job<'_>, sensor: &Sensor, each: &mut dyn FnMut(Scan) -> Result<()>) -> Result<()> {
    for path in &sensor.paths {
        let log = ingest::read_scans(path, &sensor.log, |mut scan| {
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
        pass_on(job, sensor, &log);
    }
    for path in &tables {
        let (frames, log) = ingest::read_frames(path, &sensor.log)?;
        pass_on(job, sensor, &log);
        all.extend(frames);
    }
    all.iter_mut().for_each(|frame| frame.time_s += sensor.clock_offset_s);
    Ok(all)
}

/// Whether a file or folder is a ROS bag.
pub(crate) fn is_bag(path: &Path) -> bool {
    matches!(Format::recognise(path), Ok(Some(format)) if format.is_bag())
}

/// The log of each sensor that is `wanted`, with its clock offset added. Sensors that share a bag read it together.
pub(crate) fn read_all(
    sensors: &[Sensor],
    wanted: impl Fn(&Sensor) -> bool,
    observer: &dyn Observer,
) -> Vec<Option<Result<Log>>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for (index, sensor) in sensors.iter().enumerate().filter(|(_, sensor)| wanted(sensor)) {
        match groups.iter_mut().find(|group| sensors[group[0]].paths == sensor.paths && is_bag(&sensor.paths[0])) {
            Some(group) => group.push(index),
            None => groups.push(vec![index]),
        }
    }
    if !groups.is_empty() {
        observer.begin("Reading the logs", Some(groups.len() as u64));
    }
    let read = |group: &Vec<usize>| {
        let requests: Vec<_> = group.iter().map(|&index| (sensors[index].kind, &sensors[index].log)).collect();
        let logs = ingest::read_together(&sensors[group[0]].paths, &requests);
        observer.advance(1);
        logs.unwrap_or_else(|error| vec![Err(error); group.len()])
    };
    let read: Vec<_> = groups.par_iter().map(read).collect();
    let mut logs: Vec<_> = sensors.iter().map(|_| None).collect();
    for (&index, log) in groups.iter().flatten().zip(read.into_iter().flatten()) {
        let shift = |time_s: &mut f64| *time_s += sensors[index].clock_offset_s;
        logs[index] = Some(log.map_err(Error::from).map(|mut log| {
            each_time(&mut log.readings, shift);
            log.times_s.iter_mut().for_each(shift);
            log
        }));
    }
    logs
}

/// Settings from keys whose values are text.
pub(crate) fn settings_from(keys: &[(&str, String)]) -> Result<SensorSettings> {
    let table: toml::Table = keys.iter().map(|(key, value)| ((*key).to_owned(), value.as_str().into())).collect();
    let settings: SensorSettings = table.try_into().map_err(|error: toml::de::Error| Error::new(error.message()))?;
    settings.validate().map_err(|(key, cause)| Error::new(format!("--{}: {cause}", key.replace('_', "-"))))?;
    Ok(settings)
}

/// A name with only letters, digits and single `_` or `-` between them, fit for a file or a key.
pub(crate) fn plain_name(name: &str) -> String {
    let words = name.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '-');
    let words: Vec<_> = words.map(|word| word.trim_matches('-')).filter(|word| !word.is_empty()).collect();
    words.join("_").chars().take(80).collect()
}

/// The way from a folder to a file, with forward slashes; the whole path if they share nothing but the root.
pub(crate) fn relative_path(folder: &Path, path: &Path) -> std::io::Result<String> {
    let below = std::path::absolute(path)?.strip_prefix(std::path::absolute(folder)?).map(Path::to_owned);
    let way = match below.ok().filter(|way| !way.components().any(|part| part == Component::ParentDir)) {
        Some(way) => way,
        None => {
            let (from, to) = (folder.canonicalize()?, path.canonicalize().or_else(|_| std::path::absolute(path))?);
            let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
            let up = from.components().skip(shared).map(|_| Component::ParentDir);
            if shared > 1 { up.chain(to.components().skip(shared)).collect::<PathBuf>() } else { to }
        }
    };
    let text = way.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    Ok(if text.is_empty() { ".".to_owned() } else { text })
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

pub(crate) fn each_time(readings: &mut Readings, mut each: impl FnMut(&mut f64)) {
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
pub(crate) fn times(r: &Readings) -> Vec<f64> {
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

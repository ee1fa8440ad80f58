//! Reads the navigation logs, and checks that they are of one dive.

use divemap_core::measurement::Kind;
use divemap_core::work::Progress;
use divemap_ingest::logs::{self as ingest, Log, Logs, is_bag, overlap};
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::settings::Sensor;
use crate::workspace::{Job, inputs};

pub(crate) fn read(job: &Job<'_>) -> Result<Logs> {
    let sensors = &job.pipeline.sensors;
    let results = read_all(sensors, |sensor| sensor.kind.is_navigation(), job.observer);
    let mut logs = Logs::default();
    let mut figures = serde_json::Map::new();
    for (sensor, log) in sensors.iter().zip(results) {
        let log = log.transpose()?.unwrap_or_default();
        inputs::warn_of_notes(job, sensor, &log);
        let times = log.readings.times_s();
        if let Some((&start_s, &end_s)) = times.first().zip(times.last()) {
            // A tide table may span weeks, and would join logs that have nothing else in common.
            logs.spans.extend((sensor.kind != Kind::Tide).then(|| sensor.span((start_s, end_s))));
            let entry = serde_json::json!({
                "kind": sensor.kind, "format": log.format, "records": times.len(), "rejected": log.rejected,
                "start_s": start_s, "end_s": end_s,
            });
            figures.insert(sensor.name.clone(), entry);
        }
        logs.readings.push(log.readings);
    }
    if let Some(warning) = overlap::check_all(&logs.spans)? {
        job.raise(warning);
    }
    if !figures.is_empty() {
        job.record("logs", &figures)?;
    }
    Ok(logs)
}

/// The log of each sensor that is `wanted`, with its clock offset added. Sensors that share a bag read it together.
pub(crate) fn read_all(
    sensors: &[Sensor],
    wanted: impl Fn(&Sensor) -> bool,
    observer: &dyn Progress,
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
        let offset_s = sensors[index].clock_offset_s;
        logs[index] = Some(log.map_err(Error::from).map(|mut log| {
            log.readings.shift_times(offset_s);
            log.times_s.iter_mut().for_each(|time_s| *time_s += offset_s);
            log
        }));
    }
    logs
}

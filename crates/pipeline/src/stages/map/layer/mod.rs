//! One sensor's scans, placed, corrected, cleaned and spooled, with what the later steps need to know of them.

mod drift;
mod measure;

use divemap_core::pose::PoseTrack;
use divemap_ingest::logs::Logs;
use divemap_ingest::range::Format;
use serde::Serialize;

use super::place::{self, FirstSweep, Frame, Report};
use super::placed::{Placed, Spool};
use crate::error::{Error, Result};
use crate::settings::Sensor;
use crate::workspace::Job;
use drift::Drift;
pub(super) use measure::{Bounds, Measures, Work};

/// Strays are judged among this many successive returns, so that a ping's neighbours include the pings around it.
const BATCH_POINTS: usize = 200_000;
/// A few scans before the first fix or after the last are no news.
const NOTABLE_SHARE: f64 = 0.02;

pub(super) struct Layer {
    /// Its index in the pipeline.
    pub(super) sensor: usize,
    pub(super) spool: Spool,
    /// OctoMap's own rules apply unless a setting says otherwise.
    pub(super) is_exact: bool,
    pub(super) in_own_frame: bool,
    pub(super) times_s: Vec<f64>,
    pub(super) measures: Measures,
    pub(super) first_sweep: Option<FirstSweep>,
    pub(super) figures: Figures,
}

/// A sensor's entry in `summary.json`.
#[derive(Clone, Default, Serialize)]
pub(super) struct Figures {
    format: &'static str,
    pub(super) scans: u64,
    /// Returns, or for a sonar beams.
    read: u64,
    invalid: u64,
    unplaced: u64,
    strays: u64,
    /// Returns that mark no free space, since the sensor's position is not known.
    without_origin: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    matched_scans: Option<u64>,
}

/// The layers that have any scans, in the pipeline's order.
pub(super) fn gather(job: &Job<'_>, logs: &Logs, frame: &mut Frame<'_>) -> Result<Vec<Layer>> {
    let mut sensors: Vec<_> =
        job.pipeline.sensors.iter().enumerate().filter(|(_, sensor)| Sensor::is_mapped(sensor)).collect();
    // The drift that one sensor's scans reveal is also that of the others.
    sensors.sort_by_key(|(_, sensor)| !sensor.range.scan_matching);
    let (mut layers, mut corrections) = (Vec::new(), None);
    for (index, sensor) in sensors {
        job.observer.begin(&format!("Reading the scans of {}", sensor.name), None);
        let layer = Layer::read(job, logs, index, frame, &mut corrections)?;
        layers.extend((layer.figures.scans > 0).then_some(layer));
    }
    layers.sort_by_key(|layer| layer.sensor);
    if layers.iter().all(|layer| layer.in_own_frame) {
        frame.georeference = None;
    } else if let Some(layer) = layers.iter().find(|layer| layer.in_own_frame) {
        let name = &job.pipeline.sensors[layer.sensor].name;
        let message = format!("sensor {name}: its points are in a frame of their own, which is taken to be the map's");
        job.warn(message, "If they are in a projected system, name it with `crs` in the sensor's section.");
    }
    Ok(layers)
}

impl Layer {
    fn read(
        job: &Job<'_>,
        logs: &Logs,
        index: usize,
        frame: &mut Frame<'_>,
        corrections: &mut Option<PoseTrack>,
    ) -> Result<Self> {
        let sensor = &job.pipeline.sensors[index];
        let format = if sensor.kind.is_range() { place::format(sensor, &sensor.paths[0])? } else { None };
        let mut layer = Self {
            sensor: index,
            spool: Spool::new(&job.out.scratch())?,
            is_exact: matches!(format, Some(Format::Graph | Format::ScanLog | Format::Carmen)),
            in_own_frame: true,
            times_s: Vec::new(),
            measures: Measures::default(),
            first_sweep: None,
            figures: Figures { format: format.map_or(sensor.kind.name(), Format::name), ..Figures::default() },
        };
        let mut drift = Drift::new(sensor, frame.navigation.is_some(), corrections.as_ref());
        let (mut batch, mut points) = (Vec::new(), 0);
        let mut take = |scan: Placed| {
            points += scan.points.len() + scan.fans.len() + 10;
            batch.extend(drift.correct(scan));
            if points >= BATCH_POINTS || layer.is_exact && sensor.range.remove_strays != Some(true) {
                points = 0;
                layer.store(job, sensor, std::mem::take(&mut batch))?;
            }
            Ok(())
        };
        let report = match sensor.kind.is_range() {
            true => place::scans(job, sensor, frame, &mut take)?,
            false => place::altitudes(job, sensor, &logs.readings[index].altitudes_m, frame, &mut take)?,
        };
        batch.extend(drift.finish());
        layer.store(job, sensor, batch)?;
        layer.spool.flush()?;
        if let Some((track, matched)) = drift.write(job, corrections.is_none())? {
            layer.figures.matched_scans = Some(matched);
            corrections.get_or_insert(track);
        }
        layer.conclude(job, logs, sensor, report)?;
        Ok(layer)
    }

    /// Removes the strays of a batch, and spools it.
    fn store(&mut self, job: &Job<'_>, sensor: &Sensor, mut batch: Vec<Placed>) -> Result<()> {
        let has_neighbours = sensor.kind.is_range() && batch.iter().all(|scan| scan.fans.is_empty());
        let removes = has_neighbours && sensor.range.remove_strays.unwrap_or(!self.is_exact);
        if removes || has_neighbours && !self.is_exact && job.pipeline.map.resolution_m.is_none() {
            let points: Vec<_> = batch.iter().flat_map(|scan| scan.points.iter().copied()).collect();
            let ranges_m: Vec<_> =
                batch.iter().flat_map(|scan| (0..scan.points.len()).map(|index| scan.range_m(index))).collect();
            let strays = divemap_range::strays::find(&points, |index| ranges_m[index]);
            self.measures.spacings_m.extend(strays.spacing_m);
            let mut keep = strays.is_stray.iter().map(|is_stray| !(removes && *is_stray));
            for scan in &mut batch {
                self.figures.strays += scan.retain(&keep.by_ref().take(scan.points.len()).collect::<Vec<_>>());
            }
        }
        for scan in &batch {
            self.figures.scans += 1;
            self.figures.without_origin += if scan.map_from_sensor.is_none() { scan.points.len() as u64 } else { 0 };
            self.in_own_frame &= scan.in_own_frame;
            self.times_s.extend(scan.time_s);
            self.measures.add(scan, sensor.range.max_range_m);
            self.spool.push(scan)?;
        }
        Ok(())
    }

    /// Tells the user what was left out or assumed, and fails if a range sensor gave nothing.
    fn conclude(&mut self, job: &Job<'_>, logs: &Logs, sensor: &Sensor, report: Report) -> Result<()> {
        let Report { read, invalid, unplaced, at_rest, span_s, first_sweep, warnings, .. } = report;
        (self.figures.read, self.figures.invalid, self.figures.unplaced, self.first_sweep) =
            (read, invalid, unplaced, first_sweep);
        warnings.into_iter().for_each(|warning| job.warn(warning.message, warning.advice));
        let name = &sensor.name;
        if self.figures.scans == 0 && sensor.kind.is_range() {
            span_s.filter(|_| unplaced > 0).map_or(Ok(()), |span_s| logs.check_overlap(&sensor.span(span_s)))?;
            let cause = match (unplaced, &sensor.range.head_angles) {
                (0, None) => {
                    "has no usable returns: all are zero, not numbers, \"no return\" or nearer than min_range_m"
                }
                (0, Some(_)) => "has no usable returns at the times that its head's angle was logged",
                _ => "has no position for any of its returns",
            };
            return Err(Error::in_file(&sensor.paths[0], cause));
        }
        if unplaced as f64 > NOTABLE_SHARE * read as f64 {
            let message =
                format!("sensor {name}: {unplaced} of {read} returns have no position at their time, and are left out");
            job.warn(message, "Check that the navigation covers the whole log, and the sensor's clock_offset_s.");
        }
        if self.figures.without_origin > 0 {
            let message = format!(
                "sensor {name}: the sensor's position is not known, so its cloud marks occupied space only, and no free space"
            );
            job.warn(
                message,
                "Give `position_m` (--position) or a table of `poses` (--poses), or times and navigation.",
            );
        }
        if at_rest > 1 {
            job.warn(
                format!("sensor {name}: there is no navigation, so the sensor is taken to be at rest"),
                "If it moved, add its navigation sensors in a pipeline file.",
            );
        }
        Ok(())
    }
}

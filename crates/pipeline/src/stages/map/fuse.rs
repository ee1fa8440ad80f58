//! Adds the scans of all sensors to the octree, in the order of their times.

use divemap_octree::{Octree, Ray, SensorModel, Update};
use divemap_range::grazing;
use divemap_range::mapping::ScanSample;
use rayon::prelude::*;
use serde::Serialize;

use super::layer::{Layer, Work};
use super::placed::Placed;
use super::space::Space;
use crate::error::{Error, Result};
use crate::workspace::Job;

/// Scans are traced side by side, this many at a time, or fewer if they have this many voxel steps.
const BATCH_SCANS: usize = 64;
const BATCH_STEPS: f64 = 4e6;
const MOST_SNAPSHOTS: f64 = 9999.0;
/// The size of the sample of scans that the viewer shows.
const MOST_PINGS: u64 = 1000;
const MOST_RETURNS: usize = 128;

pub(super) struct Fused {
    pub(super) octree: Octree,
    pub(super) snapshots: Vec<Snapshot>,
    pub(super) pings: Vec<ScanSample>,
}

/// The map as it was before some scan.
#[derive(Serialize)]
pub(super) struct Snapshot {
    file: String,
    scans: u64,
    time_s: Option<f64>,
}

pub(super) fn fuse(job: &Job<'_>, layers: &[Layer], space: &Space, octree: Octree) -> Result<Fused> {
    let total: u64 = layers.iter().map(|layer| layer.figures.scans).sum();
    let mut schedule = Schedule::new(job, layers, total)?;
    let mut fused = Fused { octree, snapshots: Vec::new(), pings: Vec::new() };
    let (mut batch, mut batch_steps, mut steps, mut checked_steps) = (Vec::new(), 0.0, 0.0, BATCH_STEPS);
    for (count, next) in (0..).zip(by_time(layers)?) {
        let (layer, scan) = next?;
        if schedule.is_due(count, scan.time_s) {
            add(job, space, &mut fused.octree, std::mem::take(&mut batch))?;
            let file = format!("snapshots/map-{:04}.bt", fused.snapshots.len() + 1);
            job.out.write(&file, |file| fused.octree.write_bt(file))?;
            fused.snapshots.push(Snapshot { file, scans: count, time_s: scan.time_s });
        }
        let max_range_m = job.pipeline.sensors[layer.sensor].range.max_range_m;
        if let Some(origin) = scan.origin(0).filter(|_| count % total.div_ceil(MOST_PINGS) == 0) {
            let returns = scan.hits(max_range_m).step_by(scan.points.len() / MOST_RETURNS + 1).map(|(_, point)| point);
            fused.pings.push(ScanSample {
                sensor: layer.sensor,
                time_s: scan.time_s,
                origin,
                returns: returns.collect(),
            });
        }
        batch_steps += Work::of(&scan, max_range_m).steps(space.resolution_m) + 20.0 * scan.points.len() as f64;
        batch.push((layer, scan));
        if batch.len() >= BATCH_SCANS || batch_steps >= BATCH_STEPS {
            add(job, space, &mut fused.octree, std::mem::take(&mut batch))?;
            steps += std::mem::take(&mut batch_steps);
        }
        // Measuring the map takes a pass over it, so it is done ever more rarely.
        if steps > 1.2 * checked_steps {
            checked_steps = steps;
            job.require(&format!("the map after {count} of {total} scans"), fused.octree.memory_bytes() as u64, 0)?;
        }
    }
    add(job, space, &mut fused.octree, batch)?;
    Ok(fused)
}

/// Merges the layers. Each keeps its own order, and scans with no time come first.
fn by_time(layers: &[Layer]) -> Result<impl Iterator<Item = Result<(&Layer, Placed)>>> {
    let streams = layers.iter().map(|layer| Ok(layer.spool.read(layer.figures.scans)?.peekable()));
    let mut streams: Vec<_> = streams.collect::<Result<_>>()?;
    Ok(std::iter::from_fn(move || {
        let time_s =
            |scan: &Result<Placed>| scan.as_ref().ok().and_then(|scan| scan.time_s).unwrap_or(f64::NEG_INFINITY);
        let heads = streams.iter_mut().enumerate().filter_map(|(index, stream)| Some((index, time_s(stream.peek()?))));
        let (index, _) = heads.min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(streams[index].next()?.map(|scan| (&layers[index], scan)))
    }))
}

fn add(job: &Job<'_>, space: &Space, octree: &mut Octree, batch: Vec<(&Layer, Placed)>) -> Result<()> {
    let updates: Vec<_> =
        batch.par_iter().map(|(layer, scan)| trace(job, space, layer, scan, octree.new_update())).collect();
    for ((layer, _), update) in batch.iter().zip(updates) {
        let settings = &job.pipeline.sensors[layer.sensor].range;
        octree
            .apply(&update, SensorModel::new(settings.hit_probability, settings.miss_probability).map_err(Error::new)?);
    }
    job.observer.advance(batch.len() as u64);
    Ok(())
}

fn trace(job: &Job<'_>, space: &Space, layer: &Layer, scan: &Placed, mut update: Update) -> Update {
    let (settings, mut rays) = (&job.pipeline.sensors[layer.sensor].range, Vec::new());
    for fan in &scan.fans {
        fan.free_segments(space.resolution_m, |from, to| rays.push(Ray::open(space.local(from), space.local(to))));
        fan.arc(space.resolution_m).for_each(|point| update.add_hit(space.local(point)));
        update.add_rays(&std::mem::take(&mut rays));
    }
    let protects_floor = settings.protect_floor.unwrap_or(!layer.is_exact);
    for (index, &to) in scan.points.iter().enumerate().filter(|_| scan.fans.is_empty()) {
        let Some(from) = scan.origin(index) else {
            update.add_hit(space.local(to));
            continue;
        };
        let mut ray = Ray::hit(space.local(from), space.local(to));
        if protects_floor {
            ray = ray.grazing(grazing::length_m(from, &scan.points, index, space.resolution_m));
        }
        rays.push(settings.max_range_m.map_or(ray, |range_m| ray.limited(range_m)));
    }
    update.add_rays(&rays);
    update
}

/// When snapshots are due.
struct Schedule {
    every_scans: Option<u64>,
    every_s: Option<f64>,
    next_s: Option<f64>,
}

impl Schedule {
    fn new(job: &Job<'_>, layers: &[Layer], scans: u64) -> Result<Self> {
        let settings = &job.pipeline.map;
        let (every_s, every_scans) = (settings.snapshot_every_s, settings.snapshot_every_scans.map(u64::from));
        let times_s = || layers.iter().flat_map(|layer| &layer.times_s).copied();
        let span_s =
            times_s().reduce(f64::max).zip(times_s().reduce(f64::min)).map(|(last_s, first_s)| last_s - first_s);
        if every_s.is_some() && span_s.is_none() {
            return Err(Error::new("map.snapshot_every_s: these scans have no times; use snapshot_every_scans"));
        }
        let by_time = span_s.zip(every_s).map_or(0.0, |(span_s, every_s)| span_s / every_s);
        let count = (by_time + every_scans.map_or(0, |every| scans / every) as f64).min(scans as f64);
        if count > MOST_SNAPSHOTS {
            return Err(Error::new(format!(
                "map: that would be {count:.0} snapshots, and the limit is {MOST_SNAPSHOTS}; take them less often"
            )));
        }
        Ok(Self { every_scans, every_s, next_s: None })
    }

    /// Whether one is due before the scan that has `count` before it.
    fn is_due(&mut self, count: u64, time_s: Option<f64>) -> bool {
        let by_time = time_s.zip(self.every_s).is_some_and(|(time_s, every_s)| {
            let next_s = self.next_s.get_or_insert(time_s + every_s);
            let periods = ((time_s - *next_s) / every_s).floor() + 1.0;
            *next_s += periods.max(0.0) * every_s;
            periods > 0.0
        });
        by_time || count > 0 && self.every_scans.is_some_and(|every| count.is_multiple_of(every))
    }
}

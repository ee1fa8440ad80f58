//! Adds the scans of all sensors to the octree in the order of their times, by log-odds updates along each ray.

use std::num::NonZeroU64;

use divemap_core::geodesy::Georeference;
use divemap_core::work::Progress;
use divemap_octree::{Octree, Ray, SensorModel, Update};
use nalgebra::Point3;
use rayon::prelude::*;

use super::collect::SensorScans;
use super::cube::OctreeCube;
use super::error::Error;
use super::scan::PlacedScan;
use super::statistics::TraversalCost;
use crate::grazing;

/// Scans are traced side by side, this many at a time, or fewer if they have this many voxel steps.
const BATCH_SCANS: usize = 64;
const BATCH_STEPS: f64 = 4e6;
/// What setting up a ray costs, in voxel steps.
const STEPS_PER_RAY: f64 = 20.0;
/// Measuring the map takes a pass over it, so it is done only when the work so far has grown by this factor.
const MEMORY_CHECK_GROWTH: f64 = 1.2;
const MAX_SNAPSHOTS: f64 = 9999.0;
/// The size of the sample that the viewer shows.
const MAX_SAMPLED_SCANS: u64 = 1000;
const MAX_SAMPLED_RETURNS: usize = 128;

/// The finished map, as the report and the viewer need it.
pub struct OccupancyMap {
    pub octree: Octree,
    /// The octree's zero in the map frame.
    pub octree_origin: Point3<f64>,
    pub georeference: Option<Georeference>,
    /// For each sensor's index, the time of each of its scans.
    pub times_s: Vec<(usize, Vec<f64>)>,
    /// An even sample of the scans, in the order in which they were integrated.
    pub pings: Vec<ScanSample>,
    /// The picture files besides the view from above, each with its sonar's name. The terrain's has none.
    pub pictures: Vec<(String, Option<String>)>,
}

/// Some of one scan's returns, in the map frame.
pub struct ScanSample {
    pub sensor: usize,
    pub time_s: Option<f64>,
    pub origin: Point3<f64>,
    pub returns: Vec<Point3<f64>>,
}

/// `snapshot` is handed the map as it is before a scan, with the number of scans in it and that scan's time.
pub fn integrate<E: From<Error>>(
    sensors: &[SensorScans],
    cube: &OctreeCube,
    mut octree: Octree,
    mut schedule: SnapshotSchedule,
    mut snapshot: impl FnMut(&Octree, u64, Option<f64>) -> Result<(), E>,
    require_memory: impl Fn(&str, u64) -> Result<(), E>,
    progress: &dyn Progress,
) -> Result<OccupancyMap, E> {
    let total: u64 = sensors.iter().map(|scans| scans.count).sum();
    let add = |octree: &mut Octree, batch: &mut Vec<(&SensorScans, PlacedScan)>| {
        let updates: Vec<_> = batch.par_iter().map(|(of, scan)| trace(cube, of, scan, octree.new_update())).collect();
        progress.advance(batch.len() as u64);
        for ((SensorScans { sensor, .. }, _), update) in batch.drain(..).zip(updates) {
            let model = SensorModel::new(sensor.settings.hit_probability, sensor.settings.miss_probability);
            octree.apply(&update, model.map_err(|cause| Error::Settings(cause.to_string()))?);
        }
        Ok::<_, Error>(())
    };
    let (mut batch, mut pings) = (Vec::new(), Vec::new());
    let (mut batch_steps, mut steps, mut checked_steps) = (0.0, 0.0, BATCH_STEPS);
    for (count, next) in (0..).zip(merge_by_time(sensors)?) {
        let (of, scan) = next?;
        if schedule.is_due(count, scan.time_s) {
            add(&mut octree, &mut batch)?;
            snapshot(&octree, count, scan.time_s)?;
        }
        let max_range_m = of.sensor.settings.max_range_m;
        if let Some(origin) = scan.origin(0).filter(|_| count % total.div_ceil(MAX_SAMPLED_SCANS) == 0) {
            let hits = scan.hits(max_range_m).step_by(scan.points.len() / MAX_SAMPLED_RETURNS + 1);
            let returns = hits.map(|(_, point)| point).collect();
            pings.push(ScanSample { sensor: of.sensor.index, time_s: scan.time_s, origin, returns });
        }
        let traversal_steps = TraversalCost::of(&scan, max_range_m).steps(cube.resolution_m);
        batch_steps += traversal_steps + STEPS_PER_RAY * scan.points.len() as f64;
        batch.push((of, scan));
        if batch.len() >= BATCH_SCANS || batch_steps >= BATCH_STEPS {
            add(&mut octree, &mut batch)?;
            steps += std::mem::take(&mut batch_steps);
        }
        if steps > MEMORY_CHECK_GROWTH * checked_steps {
            checked_steps = steps;
            require_memory(&format!("the map after {count} of {total} scans"), octree.memory_bytes() as u64)?;
        }
    }
    add(&mut octree, &mut batch)?;
    let times_s = sensors.iter().map(|scans| (scans.sensor.index, scans.times_s.clone())).collect();
    let georeference = cube.georeference.clone();
    Ok(OccupancyMap { octree, octree_origin: cube.origin, georeference, times_s, pings, pictures: Vec::new() })
}

/// Each sensor's scans keep their own order, and scans with no time come first.
fn merge_by_time(
    sensors: &[SensorScans],
) -> Result<impl Iterator<Item = Result<(&SensorScans, PlacedScan), Error>>, Error> {
    let streams = sensors.iter().map(|scans| scans.read().map(Iterator::peekable));
    let mut streams: Vec<_> = streams.collect::<Result<_, _>>()?;
    Ok(std::iter::from_fn(move || {
        let time_s = |scan: &Result<PlacedScan, _>| scan.as_ref().ok().and_then(|scan| scan.time_s);
        let heads = streams.iter_mut().enumerate().filter_map(|(index, stream)| Some((index, time_s(stream.peek()?))));
        let heads = heads.map(|(index, time_s)| (index, time_s.unwrap_or(f64::NEG_INFINITY)));
        let (index, _) = heads.min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(streams[index].next()?.map(|scan| (&sensors[index], scan)))
    }))
}

/// The inverse sensor model: which voxels a scan hits, and which it passes through.
fn trace(cube: &OctreeCube, of: &SensorScans, scan: &PlacedScan, mut update: Update) -> Update {
    let local = |point| cube.octree_from_map(point);
    let mut rays = Vec::new();
    for fan in &scan.fans {
        fan.free_segments(cube.resolution_m, |from, to| rays.push(Ray::open(local(from), local(to))));
        fan.arc(cube.resolution_m).for_each(|point| update.add_hit(local(point)));
        update.add_rays(&std::mem::take(&mut rays));
    }
    let settings = &of.sensor.settings;
    let protects_floor = settings.protect_floor.unwrap_or(!of.has_octomap_rules());
    for (index, &to) in scan.points.iter().enumerate().filter(|_| scan.fans.is_empty()) {
        let Some(from) = scan.origin(index) else {
            update.add_hit(local(to));
            continue;
        };
        let mut ray = Ray::hit(local(from), local(to));
        if protects_floor {
            ray = ray.grazing(grazing::length_m(from, &scan.points, index, cube.resolution_m));
        }
        rays.push(settings.max_range_m.map_or(ray, |range_m| ray.limited(range_m)));
    }
    update.add_rays(&rays);
    update
}

/// When snapshots are due.
pub struct SnapshotSchedule {
    every_scans: Option<u64>,
    every_s: Option<f64>,
    next_s: Option<f64>,
}

impl SnapshotSchedule {
    pub fn new(sensors: &[SensorScans], every_s: Option<f64>, every_scans: Option<NonZeroU64>) -> Result<Self, Error> {
        let total: u64 = sensors.iter().map(|scans| scans.count).sum();
        let times_s = || sensors.iter().flat_map(|scans| &scans.times_s).copied();
        let span_s = times_s().reduce(f64::max).zip(times_s().reduce(f64::min)).map(|(last, first)| last - first);
        if every_s.is_some() && span_s.is_none() {
            let cause = "these scans have no times; use snapshot_every_scans";
            return Err(Error::Settings(format!("map.snapshot_every_s: {cause}")));
        }
        let by_time = span_s.zip(every_s).map_or(0.0, |(span_s, every_s)| span_s / every_s);
        let count = (by_time + every_scans.map_or(0, |every| total / every) as f64).min(total as f64);
        if count > MAX_SNAPSHOTS {
            let cause = format!("that would be {count:.0} snapshots, and the limit is {MAX_SNAPSHOTS}");
            return Err(Error::Settings(format!("map: {cause}; take them less often")));
        }
        Ok(Self { every_scans: every_scans.map(u64::from), every_s, next_s: None })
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

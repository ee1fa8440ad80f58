//! Builds the octree, the cloud and the grids from the range sensors' logs, or else from what the frames measured.

mod write;

use divemap_core::frames::Frames;
use divemap_core::map_track::MapTrack;
use divemap_core::measurement::Kind;
use divemap_export::map::read_earlier_map;
use divemap_export::mosaic::MosaicColours;
use divemap_ingest::logs::Logs;
use divemap_ingest::range::{PoseTable, read_head_angles, read_records};
use divemap_mosaic::georef::Alignment;
use divemap_nav::clock_step;
use divemap_octree::Octree;
use divemap_range::downsample::VoxelCentroids;
use divemap_range::mapping::{
    self, Collector, MapFrame, OccupancyMap, OctreeCube, PlacedScan, PlacementReport, Placer, SensorScans,
    SnapshotSchedule,
};
use nalgebra::Point3;

use crate::error::{Error, Result};
use crate::settings::Sensor;
use crate::workspace::inputs::{warn_of_notes, warn_once};
use crate::workspace::{Job, Warning};

/// Does nothing if the pipeline has no range sensor, and no mosaic with a scale.
pub(crate) fn run(
    job: &Job<'_>,
    logs: &Logs,
    navigation: Option<&MapTrack>,
    camera: Option<(&Frames, &Alignment)>,
    mosaics: Option<&MosaicColours>,
) -> Result<Option<OccupancyMap>> {
    let has_scanner = job.pipeline.sensors.iter().any(|sensor| sensor.is_mapped() && sensor.kind.is_range());
    let camera = camera.filter(|_| job.pipeline.map.from_frames.unwrap_or(!has_scanner));
    let camera = camera.filter(|(_, alignment)| alignment.mosaics.iter().any(|mosaic| mosaic.in_map_frame));
    if camera.is_none() && !job.pipeline.sensors.iter().any(Sensor::is_mapped) {
        return Ok(None);
    }
    let resolution_m = job.pipeline.map.resolution_m;
    let add_to = job.pipeline.map.add_to.as_ref().map(|path| job.pipeline.resolve(path));
    let earlier = add_to.map(|path| read_earlier_map(path, job.out.root(), resolution_m)).transpose()?;
    let mut frame = map_frame(job, navigation);
    frame.earlier_crs = earlier.as_ref().and_then(|earlier| earlier.crs.clone());
    let mut sensors = collect(job, logs, &mut frame)?;
    // The cloud is of the sensors that measure range. The frames have the surface's.
    let ranging = sensors.len();
    if let Some((frames, alignment)) = camera {
        let site = alignment.mosaics.iter().find_map(|mosaic| mosaic.map_georeference());
        // Frames that are tied to the Earth have no place on a track that is not.
        if ranging == 0 || site.is_some() == frame.georeference.is_some() {
            frame.georeference = frame.georeference.filter(|_| ranging > 0).or(site.cloned());
            sensors.extend(frame_scans(job, frames, alignment)?);
        }
    }
    if sensors.is_empty() {
        return Ok(None);
    }
    let is_tied = sensors.iter().any(|scans| !scans.in_own_frame);
    let (cube, octree) = OctreeCube::choose(&sensors, frame.georeference.filter(|_| is_tied), resolution_m, earlier)?;
    sensors.iter().try_for_each(|scans| cube.check_cost(scans, |step, bytes| job.require(step, bytes, 0)))?;

    // The cloud needs the scans and not the octree, so it is written meanwhile.
    job.observer.begin("Building the map", Some(sensors.iter().map(|scans| scans.count).sum()));
    let mut snapshots = Vec::new();
    let snapshot = |octree: &Octree, scans, time_s| write::snapshot(job, &mut snapshots, octree, scans, time_s);
    let (map, cloud) = rayon::join(
        || compute(job, &sensors, &cube, octree, snapshot),
        || write::cloud(job, &sensors[..ranging], &cube, mosaics.filter(|_| navigation.is_some() && is_tied)),
    );
    let mut map = map?;
    let is_ranging = |sensor: usize| job.pipeline.sensors[sensor].kind != Kind::Camera;
    map.times_s.retain(|own| is_ranging(own.0));
    map.pings.retain(|ping| is_ranging(ping.sensor));
    map.pictures = write::products(job, &sensors, &cube, &map.octree, &cloud?, &snapshots)?;
    Ok(Some(map))
}

/// The returns of the sensors that measure points, in the map frame: their mean in each cube of `spacing_m`.
pub(crate) fn soundings(job: &Job<'_>, navigation: &MapTrack, spacing_m: f64) -> Result<Vec<Point3<f64>>> {
    let mut centroids = VoxelCentroids::new(spacing_m);
    for (index, sensor) in job.pipeline.sensors.iter().enumerate() {
        if sensor.is_mapped() && matches!(sensor.kind, Kind::Points | Kind::Laser) {
            place(job, index, &mut map_frame(job, Some(navigation)), |scan| {
                let hits = scan.hits(sensor.range.max_range_m).filter(|_| !scan.in_own_frame);
                hits.for_each(|(_, point)| centroids.add(point));
                Ok(())
            })?;
        }
    }
    Ok(centroids.into_points())
}

fn compute(
    job: &Job<'_>,
    sensors: &[SensorScans],
    cube: &OctreeCube,
    octree: Octree,
    snapshot: impl FnMut(&Octree, u64, Option<f64>) -> Result<()>,
) -> Result<OccupancyMap> {
    let settings = &job.pipeline.map;
    let schedule = SnapshotSchedule::new(sensors, settings.snapshot_every_s, settings.snapshot_every_scans)?;
    let require_memory = |step: &str, bytes| job.require(step, bytes, 0);
    mapping::integrate(sensors, cube, octree, schedule, snapshot, require_memory, job.observer)
}

fn map_frame<'a>(job: &Job<'_>, navigation: Option<&'a MapTrack>) -> MapFrame<'a> {
    let site = &job.pipeline.site;
    let georeference = navigation.and_then(|navigation| navigation.georeference.clone());
    MapFrame { navigation, georeference, site_origin: site.origin, site_crs: site.crs.clone(), earlier_crs: None }
}

/// The scans of each sensor that has any, in the pipeline's order.
fn collect(job: &Job<'_>, logs: &Logs, frame: &mut MapFrame<'_>) -> Result<Vec<SensorScans>> {
    let mut mapped: Vec<_> = job.pipeline.sensors.iter().enumerate().filter(|(_, sensor)| sensor.is_mapped()).collect();
    // The drift that one sensor's scans reveal is also that of the others.
    mapped.sort_by_key(|(_, sensor)| !sensor.range.scan_matching);
    let (navigated, needs_spacing) = (frame.navigation.is_some(), job.pipeline.map.resolution_m.is_none());
    let mut all = Vec::new();
    for (index, sensor) in mapped {
        job.observer.begin(&format!("Reading the scans of {}", sensor.name), None);
        let model = sensor.range_sensor(index);
        let format = if sensor.kind.is_range() { sensor.range_format(&sensor.paths[0])? } else { None };
        let mut collector = Collector::new(model.clone(), format, &all, navigated, needs_spacing, &job.out.scratch())?;
        let report = if sensor.kind.is_range() {
            place(job, index, frame, |scan| Ok(collector.push(scan)?))?
        } else {
            let mut placer = Placer::new(&model, frame, None);
            let mut soundings = logs.readings[index].altitudes_m.iter().filter_map(|row| placer.place_altitude(row));
            soundings.try_for_each(|scan| collector.push(scan))?;
            placer.finish().1
        };
        let scans = collector.finish(report)?;
        scans.warnings().into_iter().for_each(|warning| job.raise(warning));
        let track = frame.navigation.filter(|_| sensor.kind.is_range());
        let stepped = track.and_then(|track| clock_step(&sensor.name, &scans.report.stamps_s, &track.trajectory));
        stepped.into_iter().for_each(|warning| job.raise(warning));
        if let Some(cause) = scans.failure() {
            let span_s = scans.report.span_s().filter(|_| scans.report.unplaced > 0);
            span_s.map_or(Ok(()), |span_s| logs.check_overlap(&sensor.span(span_s)))?;
            return Err(Error::in_file(&sensor.paths[0], cause));
        }
        all.extend((scans.count > 0).then_some(scans));
    }
    all.sort_by_key(|scans| scans.sensor.index);
    mapping::own_frame_warning(&all).into_iter().for_each(|warning| job.raise(warning));
    Ok(all)
}

/// The measured ground, as each frame sees it from its camera. All count as the first camera's.
fn frame_scans(job: &Job<'_>, frames: &Frames, alignment: &Alignment) -> Result<Option<SensorScans>> {
    let index = frames.cameras[0].sensor;
    let model = job.pipeline.sensors[index].range_sensor(index);
    job.observer.begin("Sampling the frames' depths", None);
    let mut collector = Collector::new(model, None, &[], true, false, &job.out.scratch())?;
    for (frame, pose, points) in alignment.depth_scans() {
        let (time_s, map_from_sensor) = (frames.list[frame].time_s, Some(pose));
        collector.push(PlacedScan { time_s, map_from_sensor, points, ..PlacedScan::default() })?;
    }
    Ok(Some(collector.finish(PlacementReport::default())?).filter(|scans| scans.count > 0))
}

/// Reads a scanner's files, and hands `each` their scans in the map frame.
fn place(
    job: &Job<'_>,
    index: usize,
    frame: &mut MapFrame<'_>,
    mut each: impl FnMut(PlacedScan) -> Result<()>,
) -> Result<PlacementReport> {
    let sensor = &job.pipeline.sensors[index];
    let model = sensor.range_sensor(index);
    let mut placer = Placer::new(&model, frame, job.pipeline.map.resolution_m);
    if let Some(path) = &sensor.range.head_angles {
        let (angles, damage) = read_head_angles(&job.pipeline.resolve(path), sensor.range.counts_per_turn)?;
        placer.set_head_angles(angles);
        placer.note_damage(&damage);
    }
    let poses = sensor.range.poses.as_ref().map(|path| PoseTable::read(job.pipeline.resolve(path), sensor.paths.len()));
    let poses = poses.transpose()?;
    poses.iter().for_each(|poses| warn_once(job, sensor, &poses.notes));
    for (file, path) in sensor.paths.iter().enumerate() {
        let format = sensor.range_format(path)?;
        if poses.is_some() && format.is_none() {
            let message = format!("`poses` is not used for {}, whose scans have their own times", path.display());
            let advice = "Give the poses as the table of a sensor of kind `pose`.";
            warn_once(job, sensor, &[Warning::check("poses-not-used", message, advice)]);
        }
        let row = format.and(poses.as_ref()).map(|poses| poses.row(file, path)).transpose()?;
        let (log, damage) = read_records(path, format, &sensor.range_options(), |record| {
            placer.place(record.stamped(row, sensor.clock_offset_s), path, format)?.into_iter().try_for_each(&mut each)
        })?;
        warn_of_notes(job, sensor, &log);
        placer.note_damage(&damage);
    }
    let (last_scans, report) = placer.finish();
    last_scans.into_iter().try_for_each(each)?;
    Ok(report)
}

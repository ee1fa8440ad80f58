//! Builds the octree, the cloud and the grids.
//!
//! Each range sensor's log is read once: its scans are placed in the map frame, cleaned and spooled to disk as a
//! layer. Only then are the voxel's size and the origin known, and the layers are merged by time into the octree.

mod cloud;
mod fuse;
mod grids;
mod layer;
pub(crate) mod place;
mod placed;
mod products;
mod space;

use divemap_core::map_track::MapTrack;
use divemap_export::mosaic::MosaicColours;
use divemap_ingest::logs::Logs;
use divemap_range::mapping::OccupancyMap;
use nalgebra::{Point3, Vector3};
use rustc_hash::FxHashMap;

use crate::Result;
use crate::settings::Sensor;
use crate::settings::map::SensorSettings;
use crate::workspace::Job;
use place::Frame;
use space::Space;

/// Does nothing if the pipeline has no range sensor.
pub(crate) fn write(
    job: &Job<'_>,
    logs: &Logs,
    navigation: Option<&MapTrack>,
    mosaics: Option<&MosaicColours>,
) -> Result<Option<OccupancyMap>> {
    if !job.pipeline.sensors.iter().any(Sensor::is_mapped) {
        return Ok(None);
    }
    let earlier = space::Earlier::load(job)?;
    let mut frame = Frame::new(navigation, earlier.as_ref().and_then(|earlier| earlier.crs.clone()));
    let layers = layer::gather(job, logs, &mut frame)?;
    if layers.is_empty() {
        return Ok(None);
    }
    let (space, octree) = Space::choose(job, &layers, frame.georeference, earlier)?;
    job.observer.begin("Building the map", Some(layers.iter().map(|layer| layer.figures.scans).sum()));
    let mosaics = mosaics.filter(|_| navigation.is_some() && !layers.iter().all(|layer| layer.in_own_frame));
    let (fused, cloud) =
        rayon::join(|| fuse::fuse(job, &layers, &space, octree), || cloud::write(job, &layers, &space, mosaics));
    let (fused, cloud) = (fused?, cloud?);
    let pictures = products::write(job, &layers, &space, &fused, &cloud)?;
    Ok(Some(OccupancyMap {
        octree: fused.octree,
        octree_origin: space.origin,
        georeference: space.georeference,
        times_s: layers.into_iter().map(|layer| (layer.sensor, layer.times_s)).collect(),
        pings: fused.pings,
        pictures,
    }))
}

/// The returns of the sensors that measure points, in the map frame: their mean in each cube of `spacing_m`.
pub(crate) fn soundings(job: &Job<'_>, navigation: &MapTrack, spacing_m: f64) -> Result<Vec<Point3<f64>>> {
    let mut cubes: FxHashMap<[i64; 3], (Vector3<f64>, f64)> = FxHashMap::default();
    let measures_points =
        |kind| matches!(kind, divemap_core::measurement::Kind::Points | divemap_core::measurement::Kind::Laser);
    for sensor in job.pipeline.sensors.iter().filter(|sensor| measures_points(sensor.kind) && Sensor::is_mapped(sensor))
    {
        place::scans(job, sensor, &mut Frame::new(Some(navigation), None), &mut |scan| {
            for (_, point) in scan.hits(sensor.range.max_range_m).filter(|_| !scan.in_own_frame) {
                let cube =
                    cubes.entry([point.x, point.y, point.z].map(|x| (x / spacing_m).floor() as i64)).or_default();
                *cube = (cube.0 + point.coords, cube.1 + 1.0);
            }
            Ok(())
        })?;
    }
    let mut cubes: Vec<_> = cubes.into_iter().collect();
    cubes.sort_unstable_by_key(|(key, _)| *key);
    Ok(cubes.into_iter().map(|(_, (sum, count))| (sum / count).into()).collect())
}

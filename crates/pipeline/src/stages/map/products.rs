//! Writes the octree's files and pictures, and the map's section of `summary.json`.

use divemap_export::map::write_sweep;
use divemap_octree::Octree;
use serde_json::{Map, Value, json};

use super::cloud::Cloud;
use super::fuse::Fused;
use super::grids;
use super::layer::Layer;
use super::space::Space;
use crate::error::{Error, Result};
use crate::settings::Sensor;
use crate::workspace::Job;

pub(super) fn write(
    job: &Job<'_>,
    layers: &[Layer],
    space: &Space,
    fused: &Fused,
    cloud: &Cloud,
) -> Result<Vec<(String, Option<String>)>> {
    job.observer.begin("Writing the map", None);
    let (octree, description) = (&fused.octree, space.description());
    let known =
        octree.bounds().ok_or_else(|| Error::new("the scans mark no voxel; check the sensors' range limits"))?;
    let ((files, top_view), (ot, grids)) = rayon::join(
        || rayon::join(|| write_binary(job, octree), || grids::write_top_view(job, space, octree, known)),
        || {
            rayon::join(
                || job.out.write("map.ot", |file| octree.write_ot(file)),
                || grids::write(job, layers, space, octree, known),
            )
        },
    );
    let (coarse_m, top_view, (), grids) = (files?, top_view?, ot?, grids?);
    job.out.write("map.json", |file| serde_json::to_writer_pretty(file, &description))?;
    let grids: Vec<_> =
        grids.into_iter().filter_map(|grid| grid.map_err(|why| job.warn(why.message, why.advice)).ok()).collect();
    if cloud.outside > 0 {
        let message = format!(
            "{} returns are over {:.0} m from the map's origin, and are left out",
            cloud.outside,
            space.reach_m()
        );
        job.warn(message, "If they are real, choose a coarser resolution_m.");
    }

    let mut pictures = vec![json!({ "file": "map.png", "shows": "octree", "extent": top_view })];
    pictures
        .extend(cloud.terrain.map(|(_, extent)| json!({ "file": "dem.png", "shows": "terrain", "extent": extent })));
    for layer in layers {
        pictures.extend(write_sonar(job, layer)?);
    }
    let name = |layer: &Layer| job.pipeline.sensors[layer.sensor].name.clone();
    let sensors: Map<_, _> = layers.iter().map(|layer| (name(layer), json!(layer.figures))).collect();
    let (scans, (occupied, free)) =
        (layers.iter().map(|layer| layer.figures.scans).sum::<u64>(), octree.voxel_counts());
    let [low, high] = known.map(|corner| space.in_map(corner));
    let figures = json!({
        "resolution_m": space.resolution_m, "crs": description.crs, "origin": description.origin,
        "scans": scans, "points": cloud.points, "coloured_points": cloud.coloured,
        "occupied_voxels": occupied, "free_voxels": free, "low_m": low, "high_m": high,
        "coarse_resolution_m": coarse_m, "dem": cloud.terrain.map(|(extent, _)| extent),
        "grids": grids, "snapshots": fused.snapshots, "pictures": pictures, "sensors": sensors,
    });
    let (size, resolution_m) = (high - low, space.resolution_m);
    let extent = format!("{:.1} x {:.1} x {:.1} m", size.x, size.y, size.z);
    job.headline(
        "Map",
        format!(
            "{extent} from {} returns; {occupied} occupied and {free} free voxels of {resolution_m} m",
            cloud.points
        ),
    );
    job.record("map", &figures)?;
    let text = |value: &Value| value.as_str().map(str::to_owned);
    Ok(pictures[1..].iter().filter_map(|picture| Some((text(&picture["file"])?, text(&picture["sensor"])))).collect())
}

/// Writes `map.bt`, and the coarse map if one is wanted, whose resolution it then gives.
fn write_binary(job: &Job<'_>, octree: &Octree) -> Result<Option<f64>> {
    job.out.write("map.bt", |file| octree.write_bt(file))?;
    let Some(wanted_m) = job.pipeline.map.coarse_resolution_m else { return Ok(None) };
    let coarse = octree.coarsened(((wanted_m / octree.resolution_m()).log2() - 1e-6).ceil().max(0.0) as u32);
    job.out.write("map-coarse.bt", |file| coarse.write_bt(file))?;
    Ok(Some(coarse.resolution_m()))
}

fn write_sonar(job: &Job<'_>, layer: &Layer) -> Result<Option<Value>> {
    let Some(sweep) = &layer.first_sweep else { return Ok(None) };
    let (sensor, seen) = (&job.pipeline.sensors[layer.sensor], &sweep.sightings);
    let file = format!("sweep-{}.png", file_stem(job, sensor));
    let echoes_m: Vec<_> = seen.beams.iter().map(|beam| beam.echo_m).collect();
    let range_m = job.out.write(&file, |file| write_sweep(file, &sweep.beams, &seen.cleaned, &echoes_m, seen.step))?;
    Ok(Some(json!({
        "file": file, "shows": "sweep", "sensor": sensor.name, "range_m": range_m,
        "ringing_m": seen.ringing_m, "seabed_m": seen.seabed_m,
    })))
}

/// A sensor's name if it can be part of a file's, and otherwise its place in the pipeline.
pub(super) fn file_stem(job: &Job<'_>, sensor: &Sensor) -> String {
    let is_plain =
        sensor.name.len() <= 60 && sensor.name.chars().all(|letter| letter.is_alphanumeric() || "-_".contains(letter));
    let place = job.pipeline.sensors.iter().position(|other| other.name == sensor.name).unwrap_or(0) + 1;
    if is_plain { sensor.name.clone() } else { format!("sensor.{place}") }
}

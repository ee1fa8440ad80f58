//! Writes the map's files, and its section of `summary.json`.

use std::io::BufWriter;

use divemap_core::measurement::Kind;
use divemap_core::statistics::median;
use divemap_core::warning::Warning;
use divemap_export::map::{
    CloudCounts, Extent, MapDescription, NavigationGrid, Terrain, TopView, write_cloud, write_scan_poses, write_sweep,
};
use divemap_export::mosaic::MosaicColours;
use divemap_octree::{Octree, Point};
use divemap_range::mapping::{OctreeCube, SensorScans};
use serde_json::{Map, Value, json};

use crate::error::{Error, Result};
use crate::settings::map::Band;
use crate::workspace::Job;

pub(super) struct Cloud {
    counts: CloudCounts,
    /// Of `dem.tif` and of `dem.png`.
    terrain: Option<(Extent, Extent)>,
}

pub(super) fn snapshot(
    job: &Job<'_>,
    entries: &mut Vec<Value>,
    octree: &Octree,
    scans: u64,
    time_s: Option<f64>,
) -> Result<()> {
    let name = format!("snapshots/map-{:04}.bt", entries.len() + 1);
    entries.push(json!({ "file": name, "scans": scans, "time_s": time_s }));
    job.out.write(&name, |file| octree.write_bt(file))
}

/// The cloud and the terrain model.
pub(super) fn cloud(
    job: &Job<'_>,
    sensors: &[SensorScans],
    cube: &OctreeCube,
    mosaics: Option<&MosaicColours>,
) -> Result<Cloud> {
    if sensors.is_empty() {
        return Ok(Cloud { counts: CloudCounts::default(), terrain: None });
    }
    let mut terrain = Terrain::for_scans(sensors, cube, job.pipeline.map.dem_resolution_m).map_err(Error::new)?;
    let counts = job.out.write("cloud.laz", |file| {
        // The LAS writer must own its file.
        let file = BufWriter::with_capacity(1 << 16, file.get_ref().try_clone()?);
        write_cloud(file, sensors, cube, mosaics, &mut terrain)
    })?;
    let Some(extent) = terrain.extent() else { return Ok(Cloud { counts, terrain: None }) };
    job.out.write("dem.tif", |file| terrain.write_geotiff(file, cube.georeference.as_ref()))?;
    let overview = terrain.overview().map_err(Error::new)?;
    job.out.write("dem.qml", |file| overview.write_qgis_style(file))?;
    Ok(Cloud { counts, terrain: Some((extent, job.out.write("dem.png", |file| overview.write(file))?)) })
}

/// All the rest. Gives the pictures for the report.
pub(super) fn products(
    job: &Job<'_>,
    sensors: &[SensorScans],
    cube: &OctreeCube,
    octree: &Octree,
    Cloud { counts, terrain }: &Cloud,
    snapshots: &[Value],
) -> Result<Vec<(String, Option<String>)>> {
    job.observer.begin("Writing the map", None);
    let known =
        octree.bounds().ok_or_else(|| Error::new("the scans mark no voxel; check the sensors' range limits"))?;
    let top_view = || job.out.write("map.png", |file| TopView::of(octree, cube, known).write(file));
    let ot = || job.out.write("map.ot", |file| octree.write_ot(file));
    let ((coarse_m, top_view), (ot, grids)) = rayon::join(
        || rayon::join(|| binary_octrees(job, octree), top_view),
        || rayon::join(ot, || grids(job, sensors, cube, octree, known)),
    );
    let (coarse_m, top_view, (), grids) = (coarse_m?, top_view?, ot?, grids?);
    let description = MapDescription::of(cube);
    job.out.write("map.json", |file| serde_json::to_writer_pretty(file, &description))?;
    for (index, scans) in sensors.iter().filter(|scans| !scans.matched_poses.is_empty()).enumerate() {
        let suffix = if index == 0 { String::new() } else { format!("-{}", scans.sensor.file_stem()) };
        job.out.write(&format!("scan_poses{suffix}.csv"), |file| write_scan_poses(file, &scans.matched_poses))?;
    }
    let grids: Vec<_> = grids.into_iter().filter_map(|grid| grid.map_err(|why| job.raise(why)).ok()).collect();
    if counts.outside > 0 {
        let (outside, half_edge_m) = (counts.outside, cube.half_edge_m());
        let message = format!("{outside} returns are over {half_edge_m:.0} m from the map's origin, and are left out");
        job.raise(Warning::note("returns-beyond-map", message, "If they are real, choose a coarser resolution_m."));
    }

    let mut pictures = vec![json!({ "file": "map.png", "shows": "octree", "extent": top_view })];
    pictures.extend(terrain.map(|(_, extent)| json!({ "file": "dem.png", "shows": "terrain", "extent": extent })));
    let mut for_report = Vec::from_iter(terrain.map(|_| ("dem.png".to_owned(), None)));
    for SensorScans { sensor, report, .. } in sensors {
        let Some((beams, sweep)) = &report.first_sweep else { continue };
        let name = format!("sweep-{}.png", sensor.file_stem());
        let echoes_m: Vec<_> = sweep.beams.iter().map(|beam| beam.echo_m).collect();
        let range_m = job.out.write(&name, |file| write_sweep(file, beams, &sweep.cleaned, &echoes_m, sweep.step))?;
        pictures.push(json!({
            "file": name, "shows": "sweep", "sensor": sensor.name, "range_m": range_m,
            "ringing_m": sweep.ringing_m, "seabed_m": sweep.seabed_m,
        }));
        for_report.push((name, Some(sensor.name.clone())));
    }
    let by_name: Map<_, _> = sensors.iter().map(|scans| (scans.sensor.name.clone(), scans.summary())).collect();
    let (occupied, free) = octree.voxel_counts();
    let [low, high] = known.map(|corner| cube.map_from_octree(corner));
    let figures = json!({
        "resolution_m": cube.resolution_m, "crs": description.crs, "origin": description.origin,
        "scans": sensors.iter().map(|scans| scans.count).sum::<u64>(),
        "points": counts.points, "coloured_points": counts.coloured,
        "occupied_voxels": occupied, "free_voxels": free, "low_m": low, "high_m": high,
        "coarse_resolution_m": coarse_m, "dem": terrain.map(|(extent, _)| extent),
        "grids": grids, "snapshots": snapshots, "pictures": pictures, "sensors": by_name,
    });
    let size = high - low;
    let frames =
        sensors.iter().find(|scans| scans.sensor.kind == Kind::Camera).map(|scans| format!("{} frames", scans.count));
    let returns = (counts.points > 0 || frames.is_none()).then(|| format!("{} returns", counts.points));
    let from = Vec::from_iter(returns.into_iter().chain(frames)).join(" and ");
    let source = format!("{:.1} x {:.1} x {:.1} m from {from}", size.x, size.y, size.z);
    job.headline("Map", format!("{source}; {occupied} occupied and {free} free voxels of {} m", cube.resolution_m));
    job.record("map", &figures).map(|()| for_report)
}

/// Writes `map.bt`, and the coarse map if one is wanted, whose resolution it then gives.
fn binary_octrees(job: &Job<'_>, octree: &Octree) -> Result<Option<f64>> {
    job.out.write("map.bt", |file| octree.write_bt(file))?;
    let Some(wanted_m) = job.pipeline.map.coarse_resolution_m else { return Ok(None) };
    let coarse = octree.coarsened(((wanted_m / octree.resolution_m()).log2() - 1e-6).ceil().max(0.0) as u32);
    job.out.write("map-coarse.bt", |file| coarse.write_bt(file))?;
    Ok(Some(coarse.resolution_m()))
}

/// Each band's entry in the summary, or the reason that it has no grid. `known` is the octree's bounds.
fn grids(
    job: &Job<'_>,
    sensors: &[SensorScans],
    cube: &OctreeCube,
    octree: &Octree,
    known: [Point; 2],
) -> Result<Vec<Result<Value, Warning>>> {
    let heights_m = sensors.iter().flat_map(|scans| &scans.statistics.heights_m).copied();
    let bands = job.pipeline.map.bands.clone().unwrap_or_else(|| Vec::from_iter(median(heights_m).map(Band::around)));
    let write = |(index, band): (usize, &Band)| {
        let stem = band.stem(index);
        let (image, yaml) = (format!("{stem}.pgm"), format!("{stem}.yaml"));
        let grid = match NavigationGrid::of_band(octree, cube, known, band.z_m(), band.free_share, &image) {
            Ok(grid) => grid,
            Err(warning) => return Ok(Err(warning)),
        };
        let cells = job.out.write(&image, |file| grid.write_pgm(file))?;
        job.out.write_bytes(&yaml, grid.yaml(&image, [cube.origin.x, cube.origin.y]).map_err(Error::new)?)?;
        job.out.write(&format!("{stem}.tif"), |file| grid.write_geotiff(file, cube.georeference.as_ref()))?;
        Ok(Ok(grid.summary(&yaml, cells)))
    };
    bands.iter().enumerate().map(write).collect()
}

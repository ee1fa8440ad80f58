//! Writes the ground that each mosaic's frames measured. The mosaics must have been written, for their colours.

use std::io::BufWriter;

use divemap_export::map::SurfaceGrid;
use divemap_export::mosaic::MosaicColours;
use divemap_mosaic::georef::{Alignment, PlacedMosaic};
use serde::Serialize;
use serde_json::json;

use crate::error::{InFile, Result};
use crate::workspace::Job;

/// An entry of the `surface` section of `summary.json`.
#[derive(Serialize)]
struct FileSummary {
    file: String,
    cell_m: f64,
    points: u64,
    area_m2: f64,
    plan_area_m2: f64,
    rugosity: f64,
    mesh_cell_m: f64,
    mesh_origin: [f64; 3],
}

pub(crate) fn run(job: &Job<'_>, alignment: &Alignment) -> Result<()> {
    let grids = alignment.mosaics.iter().filter_map(|mosaic| Some((mosaic, SurfaceGrid::new(mosaic)?)));
    let files = grids.map(|(mosaic, grid)| write(job, mosaic, &grid)).collect::<Result<Vec<_>>>()?;
    let Some(first) = files.first() else { return Ok(()) };
    let FileSummary { area_m2, plan_area_m2, rugosity, cell_m, .. } = first;
    let areas = format!("{area_m2:.2} m² over {plan_area_m2:.2} m² in plan");
    job.headline("Surface", format!("{areas}; rugosity {rugosity:.3} in cells of {:.1} mm", 1000.0 * cell_m));
    let summary = json!({ "area_m2": area_m2, "plan_area_m2": plan_area_m2, "rugosity": rugosity, "cell_m": cell_m, "files": files });
    job.record("surface", &summary)
}

fn write(job: &Job<'_>, mosaic: &PlacedMosaic, grid: &SurfaceGrid<'_>) -> Result<FileSummary> {
    job.observer.begin("Writing the surface", None);
    let name = |extension: &str| format!("{}.{extension}", mosaic.name.replace("mosaic", "surface"));
    let mut colours = MosaicColours::default();
    colours.add_within(job.out.root().join(mosaic.file_name()), mosaic, grid.cell_m);
    let rasters = || {
        let spool = tempfile::tempfile_in(job.out.scratch()).in_file(&job.out.scratch())?;
        job.out.write(&name("tif"), |file| grid.write_geotiff(file, spool))?;
        let overview = grid.overview();
        job.out.write(&name("png"), |file| overview.write(file))?;
        job.out.write(&name("qml"), |file| overview.write_qgis_style(file))
    };
    // The LAS writer must own its file.
    let cloud =
        || job.out.write(&name("laz"), |file| grid.write_cloud(BufWriter::new(file.get_ref().try_clone()?), &colours));
    let (rasters, gathered) = rayon::join(rasters, cloud);
    let ((), gathered) = (rasters?, gathered?);
    job.out.write(&name("ply"), |file| grid.write_mesh(file, &gathered))?;
    Ok(FileSummary {
        file: name("tif"),
        cell_m: grid.cell_m,
        points: gathered.points,
        area_m2: gathered.area_m2,
        plan_area_m2: gathered.plan_area_m2,
        rugosity: gathered.area_m2 / gathered.plan_area_m2,
        mesh_cell_m: grid.mesh_cell_m(),
        mesh_origin: grid.origin_in_crs(),
    })
}

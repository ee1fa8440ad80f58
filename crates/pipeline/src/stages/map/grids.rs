//! Flattens the octree: navigation grids for bands of height, and the view from above.

use divemap_core::statistics::median;
use divemap_export::map::{Extent, NavigationGrid, TopView};
use divemap_octree::{Octree, Point};
use serde::Serialize;

use super::layer::Layer;
use super::space::Space;
use crate::error::Result;
use crate::settings::map::Band;
use crate::workspace::{Job, Warning};

/// With no band asked for, the grid is for this far above and below the sensors' usual height.
const HALF_BAND_M: f64 = 0.5;
const FREE_SHARE: f64 = 0.5;
/// A PGM is not compressed, and `map_server` holds all of it in memory.
const MOST_CELLS: f64 = 1e9;

/// A grid's entry in `summary.json`.
#[derive(Serialize)]
pub(super) struct Grid {
    file: String,
    height_m: [f64; 2],
    #[serde(flatten)]
    extent: Extent,
    occupied_cells: u64,
    free_cells: u64,
}

/// Each band's grid, or the reason that it has none. `known` is the octree's bounds.
pub(super) fn write(
    job: &Job<'_>,
    layers: &[Layer],
    space: &Space,
    octree: &Octree,
    known: [Point; 2],
) -> Result<Vec<Result<Grid, Warning>>> {
    let bands = job.pipeline.map.bands.clone().unwrap_or_else(|| {
        let heights_m: Vec<_> = layers.iter().flat_map(|layer| &layer.measures.heights_m).copied().collect();
        let band = |z_m: f64| Band { height_m: Some([z_m - HALF_BAND_M, z_m + HALF_BAND_M]), ..Band::default() };
        median(heights_m.iter().copied()).map(band).into_iter().collect()
    });
    bands
        .iter()
        .enumerate()
        .map(|(index, band)| write_band(job, space, octree, known, band, &band.stem(index)))
        .collect()
}

fn write_band(
    job: &Job<'_>,
    space: &Space,
    octree: &Octree,
    [low, high]: [Point; 2],
    band: &Band,
    stem: &str,
) -> Result<Result<Grid, Warning>> {
    // Every layer of voxels that the band reaches into, as far as the map goes: a 2D laser's has only one.
    let (voxel_m, [bottom_m, top_m]) = (space.resolution_m, band.z_m().map(|z_m| z_m - space.origin.z));
    let first = (bottom_m / voxel_m + 1e-6).floor();
    let layers_m =
        [(first * voxel_m).max(low[2]), ((top_m / voxel_m - 1e-6).ceil().max(first + 1.0) * voxel_m).min(high[2])];
    let (origin_m, height_m) = ([space.origin.x, space.origin.y], layers_m.map(|z_m| z_m + space.origin.z));
    if (high[0] - low[0]) * (high[1] - low[1]) / voxel_m.powi(2) > MOST_CELLS {
        let message = format!("{stem}.pgm is not written: it would have over {MOST_CELLS:e} cells");
        return Ok(Err(Warning::new(message, "Choose a coarser resolution_m, or set `bands = []` in [map].")));
    }
    let mut grid = NavigationGrid::new(origin_m, voxel_m, height_m, band.free_share.unwrap_or(FREE_SHARE));
    let inside = octree.leaves_in(
        [low[0] - voxel_m, low[1] - voxel_m, layers_m[0] + voxel_m / 2.0],
        [high[0], high[1], layers_m[1] - voxel_m / 2.0],
    );
    for leaf in inside.take_while(|_| layers_m[1] - layers_m[0] > voxel_m / 2.0) {
        grid.add(space.in_map(leaf.centre), leaf.size_m, leaf.is_occupied());
    }
    let Some(extent) = grid.extent() else {
        let ([from_m, to_m], [lowest_m, highest_m]) = (band.z_m(), [low[2], high[2]].map(|z_m| z_m + space.origin.z));
        let message = format!("{stem}.pgm is not written: nothing is known at heights from {from_m:.2} to {to_m:.2} m");
        return Ok(Err(Warning::new(
            message,
            format!("The map's heights run from {lowest_m:.2} to {highest_m:.2} m; a depth is minus the height."),
        )));
    };
    let (image, file) = (format!("{stem}.pgm"), format!("{stem}.yaml"));
    let [occupied_cells, free_cells] = job.out.write(&image, |file| grid.write_pgm(file))?;
    job.out.write(&file, |file| std::io::Write::write_all(file, grid.yaml(&image, origin_m)?.as_bytes()))?;
    job.out.write(&format!("{stem}.tif"), |file| grid.write_geotiff(file, space.georeference.as_ref()))?;
    Ok(Ok(Grid { file, height_m, extent, occupied_cells, free_cells }))
}

/// Writes `map.png`, and tells where it lies.
pub(super) fn write_top_view(job: &Job<'_>, space: &Space, octree: &Octree, known: [Point; 2]) -> Result<Extent> {
    let [low, high] = known.map(|corner| space.in_map(corner));
    let mut view = TopView::new([low.x, low.y], [high.x, high.y], space.resolution_m);
    octree.leaves().for_each(|leaf| view.add(space.in_map(leaf.centre), leaf.size_m, leaf.is_occupied()));
    job.out.write("map.png", |file| view.write(file))
}

//! A 2D occupancy grid of one band of heights, as ROS's `map_server` loads it.

use std::io::{self, Write};

use divemap_core::geodesy::Georeference;
use divemap_core::warning::Warning;
use divemap_octree::{Octree, Point};
use divemap_range::mapping::OctreeCube;
use nalgebra::Point3;
use serde_json::{Value, json};

use super::cells::{Extent, SparseGrid, empty};

/// `map_server` reads grey g as the probability 1 − g/255. Unknown is then 0.1961, just above the free threshold;
/// with the often-copied threshold of 0.25 it would load as free.
const OCCUPIED_GREY: u8 = 0;
const FREE_GREY: u8 = 254;
const UNKNOWN_GREY: u8 = 205;
const THRESHOLDS: &str = "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n";
const STRIP_ROWS: u32 = 64;
const DEFAULT_FREE_SHARE: f64 = 0.5;
/// A PGM is not compressed, and `map_server` holds all of it in memory.
const MAX_CELLS: f64 = 1e9;

#[derive(Clone, Default)]
struct Column {
    occupied: bool,
    free_voxels: u32,
}

/// A cell is occupied if any voxel of the band over it is, and free if none is and enough of them are known free.
pub struct NavigationGrid {
    columns: SparseGrid<Column>,
    band_m: [f64; 2],
    min_free_voxels: u32,
}

impl NavigationGrid {
    /// An unknown grid for the voxels between two heights that lie on their borders. `free_share` of them is enough.
    pub fn new(origin_m: [f64; 2], voxel_m: f64, band_m: [f64; 2], free_share: f64) -> Self {
        let voxels = ((band_m[1] - band_m[0]) / voxel_m).round();
        Self {
            columns: SparseGrid::new(origin_m, voxel_m),
            band_m,
            min_free_voxels: (voxels * free_share).ceil().max(1.0) as u32,
        }
    }

    /// The grid between two heights of an octree with the bounds `low` and `high`, or why `image` is not written.
    #[doc(hidden)]
    pub fn of_band(
        octree: &Octree,
        cube: &OctreeCube,
        [low, high]: [Point; 2],
        [from_m, to_m]: [f64; 2],
        free_share: Option<f64>,
        image: &str,
    ) -> Result<Self, Warning> {
        let (voxel_m, origin) = (cube.resolution_m, cube.origin);
        if (high[0] - low[0]) * (high[1] - low[1]) / voxel_m.powi(2) > MAX_CELLS {
            let message = format!("{image} is not written: it would have over {MAX_CELLS:e} cells");
            return Err(Warning::note(
                "grid-not-made",
                message,
                "Choose a coarser resolution_m, or set `bands = []` in [map].",
            ));
        }
        // Every layer of voxels that the band reaches into, as far as the map goes: a 2D laser's has only one.
        let first = ((from_m - origin.z) / voxel_m + 1e-6).floor();
        let end = ((to_m - origin.z) / voxel_m - 1e-6).ceil().max(first + 1.0);
        let (bottom_m, top_m) = ((first * voxel_m).max(low[2]), (end * voxel_m).min(high[2]));
        let band_m = [bottom_m + origin.z, top_m + origin.z];
        let mut grid = Self::new([origin.x, origin.y], voxel_m, band_m, free_share.unwrap_or(DEFAULT_FREE_SHARE));
        let corner = [low[0] - voxel_m, low[1] - voxel_m, bottom_m + voxel_m / 2.0];
        let inside = octree.leaves_in(corner, [high[0], high[1], top_m - voxel_m / 2.0]);
        for leaf in inside.take_while(|_| top_m - bottom_m > voxel_m / 2.0) {
            grid.add(cube.map_from_octree(leaf.centre), leaf.size_m, leaf.is_occupied());
        }
        let [min_m, max_m] = [low[2], high[2]].map(|z_m| z_m + origin.z);
        let message = format!("{image} is not written: nothing is known at heights from {from_m:.2} to {to_m:.2} m");
        let advice = format!("The map's heights run from {min_m:.2} to {max_m:.2} m; a depth is minus the height.");
        grid.extent().map(|_| grid).ok_or_else(|| Warning::note("grid-not-made", message, advice))
    }

    /// Its entry in `summary.json`, given the counts from [`Self::write_pgm`].
    #[doc(hidden)]
    pub fn summary(&self, file: &str, [occupied, free]: [u64; 2]) -> Value {
        let Some(Extent { low_m, cell_m, size }) = self.extent() else { return Value::Null };
        json!({
            "file": file, "height_m": self.band_m, "low_m": low_m, "cell_m": cell_m, "size": size,
            "occupied_cells": occupied, "free_cells": free,
        })
    }

    /// Adds a cube of known voxels that reaches into the band.
    pub fn add(&mut self, centre: Point3<f64>, size_m: f64, occupied: bool) {
        let inside_m = (centre.z + size_m / 2.0).min(self.band_m[1]) - (centre.z - size_m / 2.0).max(self.band_m[0]);
        let free_voxels = if occupied { 0 } else { (inside_m / self.columns.cell_m + 0.5) as u32 };
        let [columns, rows] = self.columns.under([centre.x, centre.y], size_m);
        for cell in rows.flat_map(|y| columns.clone().map(move |x| [x, y])) {
            let column = self.columns.entry(cell);
            column.occupied |= occupied;
            column.free_voxels += free_voxels;
        }
    }

    /// `None` if nothing in the band is known.
    pub fn extent(&self) -> Option<Extent> {
        self.columns.extent()
    }

    fn grey(&self, column: &Column) -> u8 {
        match column {
            Column { occupied: true, .. } => OCCUPIED_GREY,
            Column { free_voxels, .. } if *free_voxels >= self.min_free_voxels => FREE_GREY,
            _ => UNKNOWN_GREY,
        }
    }

    /// Writes the image, and tells how many cells are occupied and how many free.
    pub fn write_pgm(&self, mut out: impl Write) -> io::Result<[u64; 2]> {
        let ([width, height], mut counts) = (self.extent().ok_or_else(empty)?.size, [0; 2]);
        write!(out, "P5\n{width} {height}\n255\n")?;
        for top in (0..height).step_by(STRIP_ROWS as usize) {
            let mut strip = vec![UNKNOWN_GREY; (STRIP_ROWS.min(height - top) * width) as usize];
            self.columns.window(0..width, top..top + STRIP_ROWS, |[column, row], cell| {
                let grey = self.grey(cell);
                strip[((row - top) * width + column) as usize] = grey;
                counts = [counts[0] + u64::from(grey == OCCUPIED_GREY), counts[1] + u64::from(grey == FREE_GREY)];
            });
            out.write_all(&strip)?;
        }
        Ok(counts)
    }

    /// The YAML that goes with the image file `image`. Its origin counts from `origin_m`, as the octree's points do.
    pub fn yaml(&self, image: &str, origin_m: [f64; 2]) -> io::Result<String> {
        let Extent { low_m, cell_m, .. } = self.extent().ok_or_else(empty)?;
        let [x, y] = [0, 1].map(|axis| low_m[axis] - origin_m[axis]);
        Ok(format!(
            "# In metres from the origin in map.json.\n\
             image: {image}\nmode: trinary\nresolution: {cell_m}\norigin: [{x:.6}, {y:.6}, 0.0]\n{THRESHOLDS}"
        ))
    }

    /// Writes the values of a ROS `OccupancyGrid`: 100 for occupied and 0 for free. Unknown cells have no data.
    pub fn write_geotiff(&self, out: impl Write, georeference: Option<&Georeference>) -> io::Result<()> {
        self.columns.write_geotiff(out, georeference, ["occupancy"], |cell| match self.grey(cell) {
            OCCUPIED_GREY => Some([100.0]),
            FREE_GREY => Some([0.0]),
            _ => None,
        })
    }
}

//! A terrain model: the mean height of the soundings in each cell, with their count and standard deviation.

use std::io::{self, Write};

use divemap_core::geodesy::Georeference;
use divemap_range::mapping::{OctreeCube, SensorScans};
use nalgebra::Point3;

use super::cells::{Extent, SparseGrid, empty};
use super::picture::{HeightMap, MAX_PX};

const MAX_SIDE_CELLS: f64 = 1e6;

/// A running mean and sum of squared differences from it (Welford, 1962).
#[derive(Clone, Default)]
struct Soundings {
    count: u32,
    mean_m: f64,
    squares: f64,
}

/// Soundings gathered on a grid.
pub struct Terrain(SparseGrid<Soundings>);

impl Terrain {
    /// An empty model whose cells line up with `origin_m`.
    pub fn new(origin_m: [f64; 2], cell_m: f64) -> Self {
        Self(SparseGrid::new(origin_m, cell_m))
    }

    /// An empty model for these scans. By default its cell is the voxel.
    #[doc(hidden)]
    pub fn for_scans(sensors: &[SensorScans], cube: &OctreeCube, cell_m: Option<f64>) -> Result<Self, String> {
        let cell_m = cell_m.unwrap_or(cube.resolution_m);
        let spans_m = sensors.iter().map(|scans| scans.statistics.bounds.size().xy().max());
        let span_m = spans_m.fold(0.0, f64::max).min(2.0 * cube.half_edge_m());
        if span_m / cell_m > MAX_SIDE_CELLS {
            return Err(format!(
                "map.dem_resolution_m: {span_m:.0} m of soundings would be over a million cells across"
            ));
        }
        Ok(Self::new([cube.origin.x, cube.origin.y], cell_m))
    }

    /// Adds one sounding.
    pub fn add(&mut self, point: Point3<f64>) {
        let cell = self.0.entry(self.0.index([point.x, point.y]));
        let change = point.z - cell.mean_m;
        cell.count = cell.count.saturating_add(1);
        cell.mean_m += change / f64::from(cell.count);
        cell.squares += change * (point.z - cell.mean_m);
    }

    /// `None` if there are no soundings.
    pub fn extent(&self) -> Option<Extent> {
        self.0.extent()
    }

    /// Writes three bands: height, count, and standard deviation, which a single sounding does not have.
    pub fn write_geotiff(&self, out: impl Write, georeference: Option<&Georeference>) -> io::Result<()> {
        self.0.write_geotiff(out, georeference, ["height_m", "count", "spread_m"], |cell| {
            let sigma_m = || (cell.squares / f64::from(cell.count - 1)).sqrt();
            (cell.count > 0).then(|| {
                [cell.mean_m as f32, cell.count as f32, if cell.count > 1 { sigma_m() as f32 } else { f32::NAN }]
            })
        })
    }

    /// Writes a PNG coloured by height and lit from the north-west, and tells where it lies.
    pub fn write_picture(&self, out: impl Write) -> io::Result<Extent> {
        self.overview()?.write(out)
    }

    /// Its heights at the size of a picture.
    #[doc(hidden)]
    pub fn overview(&self) -> io::Result<HeightMap> {
        let extent = self.extent().ok_or_else(empty)?;
        let cells_per_px = extent.size[0].max(extent.size[1]).div_ceil(MAX_PX);
        let size = extent.size.map(|side| side.div_ceil(cells_per_px));
        let mut sums = vec![(0.0, 0.0); (size[0] * size[1]) as usize];
        self.0.window(0..extent.size[0], 0..extent.size[1], |[column, row], cell| {
            let sum = &mut sums[(row / cells_per_px * size[0] + column / cells_per_px) as usize];
            *sum = (sum.0 + cell.mean_m * f64::from(cell.count), sum.1 + f64::from(cell.count));
        });
        let top_m = extent.low_m[1] + f64::from(extent.size[1]) * extent.cell_m;
        let cell_m = extent.cell_m * f64::from(cells_per_px);
        let extent = Extent { low_m: [extent.low_m[0], top_m - f64::from(size[1]) * cell_m], cell_m, size };
        let heights_m = sums.iter().map(|(sum, count)| (sum / count) as f32).collect();
        Ok(HeightMap { extent, heights_m, is_free: Vec::new() })
    }
}

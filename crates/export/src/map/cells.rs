//! A horizontal grid that takes memory only where it has been written to.

use std::collections::BTreeMap;
use std::io::{self, Cursor, Write};
use std::ops::Range;

use divemap_core::geodesy::Georeference;

use crate::raster::{Pixels, Placement, Raster, TILE_PX, Tile};

const PATCH_CELLS: i64 = 32;

/// Where a north-up grid or picture lies.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Extent {
    /// The south-west corner.
    pub low_m: [f64; 2],
    /// The side of a cell.
    pub cell_m: f64,
    /// Columns and rows.
    pub size: [u32; 2],
}

/// Cell (0, 0) has its south-west corner at `origin_m`.
pub(super) struct SparseGrid<T> {
    origin_m: [f64; 2],
    pub(super) cell_m: f64,
    slots: BTreeMap<[i64; 2], usize>,
    patches: Vec<Vec<T>>,
    /// The patch last written to: points come in runs.
    last: Option<([i64; 2], usize)>,
    low: [i64; 2],
    high: [i64; 2],
}

impl<T: Clone + Default + Sync> SparseGrid<T> {
    pub(super) fn new(origin_m: [f64; 2], cell_m: f64) -> Self {
        let (low, high) = ([i64::MAX; 2], [i64::MIN; 2]);
        Self { origin_m, cell_m, slots: BTreeMap::new(), patches: Vec::new(), last: None, low, high }
    }

    pub(super) fn index(&self, place_m: [f64; 2]) -> [i64; 2] {
        [0, 1].map(|axis| ((place_m[axis] - self.origin_m[axis]) / self.cell_m).floor() as i64)
    }

    /// The columns and rows under a square.
    pub(super) fn under(&self, centre_m: [f64; 2], size_m: f64) -> [Range<i64>; 2] {
        // Drawn in a little, so that rounding cannot reach the next cell.
        let half_m = size_m / 2.0 - size_m.min(self.cell_m) / 4.0;
        let [low, high] = [-half_m, half_m].map(|shift_m| self.index(centre_m.map(|x| x + shift_m)));
        [0, 1].map(|axis| low[axis]..high[axis] + 1)
    }

    pub(super) fn entry(&mut self, cell: [i64; 2]) -> &mut T {
        self.low = [0, 1].map(|axis| self.low[axis].min(cell[axis]));
        self.high = [0, 1].map(|axis| self.high[axis].max(cell[axis]));
        let patch = cell.map(|index| index.div_euclid(PATCH_CELLS));
        let slot = match self.last {
            Some((last, slot)) if last == patch => slot,
            _ => *self.slots.entry(patch).or_insert_with(|| {
                self.patches.push(vec![T::default(); (PATCH_CELLS * PATCH_CELLS) as usize]);
                self.patches.len() - 1
            }),
        };
        self.last = Some((patch, slot));
        &mut self.patches[slot]
            [(cell[1].rem_euclid(PATCH_CELLS) * PATCH_CELLS + cell[0].rem_euclid(PATCH_CELLS)) as usize]
    }

    /// Around all that was written, or `None` if nothing was.
    pub(super) fn extent(&self) -> Option<Extent> {
        let side = |axis: usize| u32::try_from(self.high[axis].checked_sub(self.low[axis])? + 1).ok();
        let low_m = [0, 1].map(|axis| self.origin_m[axis] + self.low[axis] as f64 * self.cell_m);
        Some(Extent { low_m, cell_m: self.cell_m, size: [side(0)?, side(1)?] })
    }

    /// Each stored cell of a window, with its column and row. Both count from the extent's top left, as in a picture.
    pub(super) fn window(&self, columns: Range<u32>, rows: Range<u32>, mut each: impl FnMut([u32; 2], &T)) {
        let xs = self.low[0] + i64::from(columns.start)..(self.low[0] + i64::from(columns.end)).min(self.high[0] + 1);
        let ys = (self.high[1] + 1 - i64::from(rows.end)).max(self.low[1])..self.high[1] + 1 - i64::from(rows.start);
        let patches =
            |cells: &Range<i64>| cells.start.div_euclid(PATCH_CELLS)..=(cells.end - 1).div_euclid(PATCH_CELLS);
        for patch in patches(&xs).flat_map(|x| patches(&ys).map(move |y| [x, y])) {
            let Some(&slot) = self.slots.get(&patch) else { continue };
            for (index, value) in (0..).zip(&self.patches[slot]) {
                let (x, y) =
                    (patch[0] * PATCH_CELLS + index % PATCH_CELLS, patch[1] * PATCH_CELLS + index / PATCH_CELLS);
                if xs.contains(&x) && ys.contains(&y) {
                    each([(x - self.low[0]) as u32, (self.high[1] - y) as u32], value);
                }
            }
        }
    }

    /// Writes a GeoTIFF with a float band for each name. `values` gives `None` for a cell with no data.
    pub(super) fn write_geotiff<const BANDS: usize>(
        &self,
        out: impl Write,
        georeference: Option<&Georeference>,
        names: [&str; BANDS],
        values: impl Fn(&T) -> Option<[f32; BANDS]> + Sync,
    ) -> io::Result<()> {
        let Extent { low_m, cell_m, size } = self.extent().ok_or_else(empty)?;
        let placement = Placement::new([low_m[0], low_m[1] + f64::from(size[1]) * cell_m], cell_m, georeference);
        let mut raster = Raster::new(size, Pixels::Float(BANDS as u8), Some(placement));
        raster.band_names = names.map(str::to_owned).into();
        raster.write(out, Cursor::new(Vec::new()), |tile| {
            let ([columns, rows], mut samples) = (tile.map(|index| index * TILE_PX..(index + 1) * TILE_PX), Vec::new());
            self.window(columns, rows, |[column, row], cell| {
                if let Some(values) = values(cell) {
                    samples.resize((TILE_PX * TILE_PX) as usize * BANDS, f32::NAN);
                    samples[(row % TILE_PX * TILE_PX + column % TILE_PX) as usize * BANDS..][..BANDS]
                        .copy_from_slice(&values);
                }
            });
            (!samples.is_empty()).then(|| Tile::from_floats(samples)).transpose()
        })
    }
}

pub(super) fn empty() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, "the grid has no cells")
}

//! A grid of values that holds only the tiles in use, so that a long transect costs no more than its own area.

use divemap_features::Plane;
use nalgebra::Vector2;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::union_find::UnionFind;

/// The cells along the side of a tile.
pub(in crate::align) const SIDE: i32 = 32;
const AREA: usize = (SIDE * SIDE) as usize;

/// Cell (0, 0) has its lower left corner at the origin. Values belong to the cells' centres.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub(in crate::align) struct Grid {
    pub(in crate::align) cell: f64,
    tiles: Vec<[i32; 2]>,
    slots: FxHashMap<[i32; 2], usize>,
    pub(in crate::align) values: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    cell: f64,
    tiles: Vec<[i32; 2]>,
    values: Vec<f32>,
}

impl From<Grid> for Stored {
    fn from(Grid { cell, tiles, values, .. }: Grid) -> Self {
        Self { cell, tiles, values }
    }
}

impl TryFrom<Stored> for Grid {
    type Error = &'static str;

    fn try_from(Stored { cell, tiles, values }: Stored) -> Result<Self, Self::Error> {
        let fits = tiles.len() * AREA == values.len() && cell.is_normal() && cell > 0.0;
        fits.then(|| Self { values, ..Self::new(cell, tiles) }).ok_or("the heights do not fit their grid")
    }
}

impl Grid {
    /// Zeros in these tiles.
    pub(in crate::align) fn new(cell: f64, tiles: Vec<[i32; 2]>) -> Self {
        let slots = tiles.iter().enumerate().map(|(slot, tile)| (*tile, slot)).collect();
        Self { cell, values: vec![0.0; tiles.len() * AREA], tiles, slots }
    }

    pub(in crate::align) fn tiles(&self) -> &[[i32; 2]] {
        &self.tiles
    }

    pub(super) fn tile(&self, tile: [i32; 2]) -> Option<&[f32]> {
        self.slots.get(&tile).map(|slot| &self.values[slot * AREA..][..AREA])
    }

    /// Zeros over the same ground, in cells twice as large.
    pub(super) fn coarser(&self) -> Self {
        let mut tiles: Vec<_> = self.tiles.iter().map(|tile| tile.map(|index| index >> 1)).collect();
        tiles.sort_unstable();
        tiles.dedup();
        Self::new(self.cell * 2.0, tiles)
    }

    /// The column and row of the cell at an index of `values`.
    fn position(&self, index: usize) -> [i32; 2] {
        let ([x, y], within) = (self.tiles[index / AREA], (index % AREA) as i32);
        [x * SIDE + within % SIDE, y * SIDE + within / SIDE]
    }

    pub(in crate::align) fn centre(&self, index: usize) -> Vector2<f64> {
        Vector2::from(self.position(index)).cast::<f64>().add_scalar(0.5) * self.cell
    }

    fn index(&self, [x, y]: [i32; 2]) -> Option<usize> {
        let slot = self.slots.get(&[x.div_euclid(SIDE), y.div_euclid(SIDE)])?;
        Some(slot * AREA + (y.rem_euclid(SIDE) * SIDE + x.rem_euclid(SIDE)) as usize)
    }

    /// That of the cell that holds a point.
    pub(super) fn index_at(&self, point: Vector2<f64>) -> Option<usize> {
        self.index([point.x, point.y].map(|place| (place / self.cell).floor() as i32))
    }

    /// Those of the tiles that reach within a distance of a point, along each axis.
    pub(super) fn indices_near(&self, point: Vector2<f64>, distance: f64) -> impl Iterator<Item = usize> {
        let tile = |at: f64| (at / (self.cell * f64::from(SIDE))).floor() as i32;
        let [across, down] = [point.x, point.y].map(|at| tile(at - distance)..=tile(at + distance));
        let slots = down.flat_map(move |y| across.clone().filter_map(move |x| self.slots.get(&[x, y])));
        slots.flat_map(|slot| slot * AREA..(slot + 1) * AREA)
    }

    /// The grid of what `filter` makes of each cell. It is given a window that reaches `halo` cells beyond the cell's
    /// tile, with NaN where there are no tiles, and the cell's place in it.
    pub(super) fn filtered(&self, halo: usize, filter: impl Fn(&Plane<f32>, [usize; 2]) -> f32 + Sync) -> Self {
        let side = SIDE as usize;
        let of_tile = |&[x, y]: &[i32; 2]| {
            let around = [-1, 0, 1].map(|dy| [-1, 0, 1].map(|dx| self.tile([x + dx, y + dy])));
            let window = Plane::from_fn(side + 2 * halo, side + 2 * halo, |x, y| {
                let [x, y] = [x, y].map(|at| at + side - halo);
                around[y / side][x / side].map_or(f32::NAN, |tile| tile[y % side * side + x % side])
            });
            Vec::from_iter((0..AREA).map(|index| filter(&window, [index % side + halo, index / side + halo])))
        };
        let values = self.tiles.par_iter().flat_map_iter(of_tile).collect();
        Self { cell: self.cell, tiles: self.tiles.clone(), slots: self.slots.clone(), values }
    }

    /// In a grid of zeros and ones, flips each connected patch of `value` with fewer cells, unless it is the largest.
    /// All beyond the tiles is zero.
    pub(super) fn flip_patches(&mut self, value: f32, min_cells: u32) {
        let set = Vec::from_iter((0..self.values.len()).filter(|&index| self.values[index] == value));
        let joins = set.iter().flat_map(|&index| {
            let [x, y] = self.position(index);
            [[x + 1, y], [x, y + 1]]
                .map(|next| self.index(next).filter(|&next| self.values[next] == value).map(|next| (index, next)))
        });
        let mut patches = UnionFind::new(self.values.len(), joins.flatten());
        let mut areas = vec![0u32; self.values.len()];
        set.iter().for_each(|&index| areas[patches.find(index)] += 1);
        let is_at_edge = |index: usize| {
            let [x, y] = self.position(index);
            [[x + 1, y], [x - 1, y], [x, y + 1], [x, y - 1]].into_iter().any(|next| self.index(next).is_none())
        };
        let open = set.iter().filter(|&&index| value == 0.0 && is_at_edge(index));
        open.for_each(|&index| areas[patches.find(index)] = u32::MAX);
        let min_cells = min_cells.min(areas.iter().copied().max().unwrap_or(0));
        for index in set.into_iter().filter(|&index| areas[patches.find(index)] < min_cells) {
            self.values[index] = 1.0 - value;
        }
    }

    /// The four cells round a point, with their bilinear weights. `None` at the edge of the tiles and beyond.
    pub(super) fn corners(&self, point: Vector2<f64>) -> Option<[(usize, f32); 4]> {
        let (x, y) = (point.x / self.cell - 0.5, point.y / self.cell - 0.5);
        if !(x.abs() < 1e9 && y.abs() < 1e9) {
            return None;
        }
        // The offset makes the cast round down.
        let [left, low] = [x, y].map(|place| (place + 1e9) as i32 - 1_000_000_000);
        let (right_share, high_share) = ((x - f64::from(left)) as f32, (y - f64::from(low)) as f32);
        let first = self.index([left, low])?;
        let [right, high, both] = match left.rem_euclid(SIDE) < SIDE - 1 && low.rem_euclid(SIDE) < SIDE - 1 {
            true => [first + 1, first + SIDE as usize, first + SIDE as usize + 1],
            false => [self.index([left + 1, low])?, self.index([left, low + 1])?, self.index([left + 1, low + 1])?],
        };
        Some([
            (first, (1.0 - right_share) * (1.0 - high_share)),
            (right, right_share * (1.0 - high_share)),
            (high, (1.0 - right_share) * high_share),
            (both, right_share * high_share),
        ])
    }

    /// Interpolated, or at the edge of the tiles that of the nearest cell.
    pub(in crate::align) fn at(&self, point: Vector2<f64>) -> Option<f32> {
        match self.corners(point) {
            Some(corners) => Some(corners.iter().map(|&(index, weight)| self.values[index] * weight).sum()),
            None => Some(self.values[self.index_at(point)?]),
        }
    }
}

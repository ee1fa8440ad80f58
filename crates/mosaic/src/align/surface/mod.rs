//! The height field: the ground's height over its plane, fitted to scattered points.
//!
//! The fit is a multilevel approximation, like that of Lee, Wolberg and Shin (1997) but bilinear. Each level takes the
//! heights of the coarser one and adds the points' residuals, weighted against a prior of zero. So the surface is
//! detailed where points are many and sure, and smooth where they are few.

mod fusion;
mod grid;

use nalgebra::{Point3, Vector2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::robust::median;
use super::view::View;
pub(super) use fusion::Fusion;
pub(super) use grid::{Grid, SIDE};

/// The cells along a frame's median diagonal, and at most along the longest.
const CELLS_PER_DIAGONAL: f64 = 100.0;
const MAX_CELLS_PER_DIAGONAL: f64 = 2000.0;
/// Rough ground gets this many along the diagonal at the median range, unless that makes more cells than the second.
const FINE_CELLS_PER_DIAGONAL: f64 = 400.0;
const MAX_FINE_CELLS: usize = 6 << 20;
/// The prior sigma of one level's correction, in its cells: the ground's slope at any scale.
const SLOPE_SIGMA: f32 = 0.2;
/// In those sigmas: the noise that stands for the finer levels, and the scale of the Geman-McClure loss.
const FINER_LEVELS_SIGMA: f32 = 0.3;
const OUTLIER_SCALE: f32 = 9.0;

/// A measured point of the ground.
#[derive(Clone, Copy, Debug)]
pub(super) struct HeightSample {
    pub(super) point: Point3<f64>,
    /// Of its height.
    pub(super) sigma: f32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Surface {
    /// Heights are stored above this, which keeps them exact as `f32`.
    pub(super) datum: f64,
    pub(super) heights: Grid,
}

impl Surface {
    /// No heights at all: each frame lies on its own ground.
    pub(super) fn none() -> Self {
        Self { datum: 0.0, heights: Grid::new(1.0, Vec::new()) }
    }

    pub(super) fn height(&self, point: Vector2<f64>) -> Option<f64> {
        Some(self.datum + f64::from(self.heights.at(point)?))
    }

    /// The lowest and highest ground in a tile.
    pub(super) fn bounds(&self, tile: [i32; 2]) -> Option<[f64; 2]> {
        let heights = self.heights.tile(tile)?;
        let (low, high) =
            heights.iter().fold((f32::MAX, f32::MIN), |(low, high), &height| (low.min(height), high.max(height)));
        Some([low, high].map(|height| self.datum + f64::from(height)))
    }

    /// The surface over the tiles of `grid`. Detail finer than `finest` is not taken from the samples.
    pub(super) fn fit(grid: Grid, datum: f64, samples: &[HeightSample], finest: f64) -> Self {
        let mut levels = vec![grid];
        let far = |grid: &Grid| grid.tiles().iter().flatten().any(|index| !(-1..=0).contains(index));
        let mut beyond = 0;
        while beyond < 5 {
            beyond += usize::from(!far(&levels[levels.len() - 1]));
            levels.push(levels[levels.len() - 1].coarser());
        }
        let mut heights = levels.remove(levels.len() - 1);
        while let Some(mut finer) = levels.pop() {
            let upsampled = |index: usize| heights.at(finer.centre(index)).unwrap_or(0.0);
            finer.values = (0..finer.values.len()).into_par_iter().map(upsampled).collect();
            heights = finer;
            if heights.cell >= 0.99 * finest {
                (0..3).for_each(|_| correct(&mut heights, samples, datum));
            }
        }
        Self { datum, heights }
    }
}

/// The side of the cells of the surface under these views.
pub(super) fn cell_size(views: &[View]) -> f64 {
    let diagonals = || views.iter().map(View::diagonal);
    let longest = diagonals().fold(0.0, f64::max);
    (median(diagonals()).unwrap_or(1.0) / CELLS_PER_DIAGONAL).max(longest / MAX_CELLS_PER_DIAGONAL)
}

/// Zeros over the ground that the views may see, under them, and round these points.
pub(super) fn grid_under(views: &[View], points: &[Point3<f64>], cell: f64) -> Grid {
    let mut tiles: Vec<_> = points.iter().map(|point| tile_at(point.coords.xy(), cell)).map(<[i32; 2]>::from).collect();
    tiles.sort_unstable();
    tiles.dedup();
    tiles = tiles.iter().flat_map(|&[x, y]| (0..9).map(move |index| [x + index % 3 - 1, y + index / 3 - 1])).collect();
    tiles.extend(views.iter().flat_map(|view| tiles_seen(view, cell)));
    tiles.extend(views.iter().map(|view| <[i32; 2]>::from(tile_at(view.centre().coords.xy(), cell))));
    tiles.sort_unstable();
    tiles.dedup();
    Grid::new(cell, tiles)
}

/// The same for rough ground, in cells as fine as the depth maps. `diagonal` is a frame's at the median range.
pub(super) fn fine_grid_under(views: &[View], points: &[Point3<f64>], diagonal: f64) -> Grid {
    let coarse = grid_under(views, points, cell_size(views).max(diagonal / CELLS_PER_DIAGONAL));
    let affordable = coarse.cell * (coarse.values.len() as f64 / MAX_FINE_CELLS as f64).sqrt();
    grid_under(views, points, (diagonal / FINE_CELLS_PER_DIAGONAL).max(affordable.min(coarse.cell)))
}

fn tile_at(point: Vector2<f64>, cell: f64) -> Vector2<i32> {
    (point / (cell * f64::from(SIDE))).map(|index| index.floor().clamp(-1e7, 1e7) as i32)
}

/// The tiles of a grid with this cell that a view may see, with room for relief.
pub(super) fn tiles_seen(view: &View, cell: f64) -> impl Iterator<Item = [i32; 2]> + use<> {
    let points = view.ground_grid(5).map(|point| point.coords.xy());
    let bounds = points.map(|point| (point, point)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)));
    let tile = |at: Vector2<f64>| tile_at(at, cell);
    let margin = 0.15 * view.diagonal();
    let corners = bounds.map(|(low, high)| (tile(low.add_scalar(-margin)), tile(high.add_scalar(margin)))).into_iter();
    corners.flat_map(|(low, high)| (low.y..=high.y).flat_map(move |y| (low.x..=high.x).map(move |x| [x, y])))
}

/// Moves each cell by the weighted mean residual of the samples round it.
fn correct(heights: &mut Grid, samples: &[HeightSample], datum: f64) {
    let prior_sigma = SLOPE_SIGMA * heights.cell as f32;
    let mut sums = vec![[0.0f32; 2]; heights.values.len()];
    // Many samples in a cell say no more than a fair share of them.
    let stride = (samples.len() / (8 * sums.len()).max(50_000)).max(1);
    for sample in samples.iter().step_by(stride) {
        let Some(corners) = heights.corners(sample.point.coords.xy()) else { continue };
        let height: f32 = corners.iter().map(|&(index, share)| heights.values[index] * share).sum();
        let residual = (sample.point.z - datum) as f32 - height;
        let variance = sample.sigma.powi(2) + (FINER_LEVELS_SIGMA * prior_sigma).powi(2);
        let scale_sq = variance + (OUTLIER_SCALE * prior_sigma).powi(2);
        let weight = prior_sigma.powi(2) / variance / (1.0 + residual * residual / scale_sq).powi(2);
        for (index, share) in corners {
            sums[index] = [sums[index][0] + share * weight * residual, sums[index][1] + share * weight];
        }
    }
    heights.values.iter_mut().zip(sums).for_each(|(height, [sum, weight])| *height += sum / (weight + 1.0));
}

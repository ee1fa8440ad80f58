//! One frame's thumbnail warped onto the cells of the plan, with its data cost for seam finding.

use divemap_features::Plane;
use nalgebra::Vector2;
use pulp::Arch;

use super::blocks::Rect;
use super::frame_cache::Thumbnail;
use super::grid::PlanGrid;
use super::padded::{MASKED, PARTIAL};
use super::view_cost::{self, FORBIDDEN_COST};
use super::warp::{Mesh, Node, warp};
use crate::Sight;

/// How many frames' patches are worked on at once.
pub(super) const BATCH_FRAMES: usize = 64;
/// Cells between nodes of the mesh.
const STEP: usize = 2;
/// Added before taking a logarithm, so that noise in the darkest parts does not count as a large ratio.
pub(super) const LOG_OFFSET: f32 = 0.01;

/// For a cell that the frame may not wholly cover. Any valid cell is cheaper.
const PARTIAL_COST: f32 = 100.0;

/// The gain and offset of each channel, from a place in the frame and the range there.
pub(super) type Correction<'a> = dyn Fn([f32; 2], Option<f32>) -> ([f32; 3], [f32; 3]) + 'a;

pub(super) struct Patch {
    pub(super) window: Rect,
    /// For each channel, from 0 to about 1.
    pub(super) values: Vec<Vec<f32>>,
    pub(super) validity: Vec<u8>,
    /// The data cost of each cell: how poor a view of it the frame has.
    pub(super) cost: Vec<f32>,
}

impl Patch {
    /// With no `correction`, the frame's own values.
    pub(super) fn new(
        grid: &PlanGrid<'_>,
        slot: usize,
        thumbnail: &Thumbnail,
        channels: usize,
        correction: Option<&Correction<'_>>,
    ) -> Self {
        let window = grid.window(slot);
        let (columns, rows) = (window.width.div_ceil(STEP) + 1, window.height.div_ceil(STEP) + 1);
        let (corner, spacing) = (Vector2::new(window.x, window.y).cast() * grid.cell as f64, (STEP * grid.cell) as f64);
        let sights =
            Plane::from_fn(columns, rows, |x, y| grid.sight(slot, corner + Vector2::new(x, y).cast() * spacing));
        let costs = view_cost::costs(grid, slot, &sights, corner, spacing, &thumbnail.blur);
        let node = |(sight, extra): (&Option<Sight>, f32)| {
            let Some(sight) = sight else { return Node::NOWHERE };
            let (pixel, range) = (sight.pixel.cast().into(), sight.range.map(|range| range as f32));
            let corrected = correction.map(|correct| correct(grid.footprints[slot].normalised(pixel), range));
            let (gain, offset) = corrected.unwrap_or(([1.0; 3], [0.0; 3]));
            Node { pixel, gain, offset, extra }
        };
        let nodes = sights.values.iter().zip(costs).map(node).collect();
        let mesh = Mesh { step: STEP, columns, nodes, wanted: vec![true; columns * rows] };

        let area = window.area();
        let (mut values, mut validity, mut cost) =
            (vec![vec![0.0; area]; channels], vec![MASKED; area], vec![0.0; area]);
        // The rim stays masked, so that code which looks at a shown cell's neighbours needs no bounds.
        let shown = window.grown(-2).intersection(grid.cells());
        warp(Arch::new(), &thumbnail.picture, &mesh, channels, |run| {
            let (x, y) = (window.x + run.start[0] as i32, window.y + run.start[1] as i32);
            let kept = Rect { x, y, width: run.validity.len(), height: 1 }.intersection(shown);
            if kept.area() > 0 {
                let (from, to) = ((kept.x - x) as usize, window.index([kept.x, y]));
                let (from, to) = (from..from + kept.width, to..to + kept.width);
                for (plane, found) in values.iter_mut().zip(&run.values) {
                    plane[to.clone()].copy_from_slice(&found[from.clone()]);
                }
                validity[to.clone()].copy_from_slice(&run.validity[from.clone()]);
                cost[to].copy_from_slice(&run.extra[from]);
            }
        });
        for (cost, validity) in cost.iter_mut().zip(&mut validity) {
            *validity = if *cost > 0.5 * FORBIDDEN_COST { MASKED } else { *validity };
            *cost += if *validity == PARTIAL { PARTIAL_COST } else { 0.0 };
        }
        Self { window, values, validity, cost }
    }

    /// The logarithm of each cell's luminance.
    pub(super) fn log_luminance(&self) -> Vec<f32> {
        let log = |at: usize| if self.validity[at] == MASKED { 0.0 } else { logarithm(self.luminance(at)) };
        (0..self.validity.len()).map(log).collect()
    }

    pub(super) fn luminance(&self, at: usize) -> f32 {
        match &self.values[..] {
            [red, green, blue] => 0.25 * (red[at] + blue[at]) + 0.5 * green[at],
            planes => planes[0][at],
        }
    }
}

pub(super) fn logarithm(value: f32) -> f32 {
    (value.max(0.0) + LOG_OFFSET).ln()
}

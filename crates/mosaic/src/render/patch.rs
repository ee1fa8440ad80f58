//! One frame's thumbnail warped onto the cells of the plan, with its data cost for seam finding.

use divemap_core::statistics::median;
use nalgebra::Vector2;
use pulp::Arch;

use super::blocks::Rect;
use super::grid::PlanGrid;
use super::padded::{MASKED, PARTIAL, PaddedFrame};
use super::warp::{Mesh, Node, warp};

/// How many frames' patches are worked on at once.
pub(super) const BATCH_FRAMES: usize = 64;
/// Cells between nodes of the mesh.
const STEP: usize = 2;
/// Added before taking a logarithm, so that noise in the darkest parts does not count as a large ratio.
pub(super) const LOG_OFFSET: f32 = 0.01;

// The terms of the data cost, in squared frame sides. All were chosen by trial.
/// A frame's border begins at this fraction of its half size. The cost grows from there to that of its edge.
const BORDER_START: f32 = 0.85;
const EDGE_COST: f32 = 0.15;
/// For each doubling of a frame's pixel on the ground.
const COARSENESS_COST: f64 = 0.1;
/// For a cell that the frame may not wholly cover. Any valid cell is cheaper.
const PARTIAL_COST: f32 = 100.0;
/// Ground with under this fraction of the frame's median pixel density is foreshortened: turned away from the camera.
const MIN_DENSITY_FRACTION: f32 = 0.65;
/// For ground that gets no pixels at all.
const FORESHORTENING_COST: f32 = 6.0;

/// The gain and offset of each channel, from a place in the frame and the range there.
pub(super) type Correction<'a> = dyn Fn([f32; 2], Option<f32>) -> ([f32; 3], [f32; 3]) + 'a;

pub(super) struct Patch {
    pub(super) window: Rect,
    /// For each channel, from 0 to about 1.
    pub(super) values: Vec<Vec<f32>>,
    pub(super) validity: Vec<u8>,
    /// The data cost of each cell: mainly the squared distance from the frame's centre, in frame sides.
    pub(super) cost: Vec<f32>,
}

impl Patch {
    /// With no `correction`, the frame's own values.
    pub(super) fn new(
        grid: &PlanGrid<'_>,
        slot: usize,
        thumbnail: &PaddedFrame,
        channels: usize,
        correction: Option<&Correction<'_>>,
    ) -> Self {
        let window = grid.window(slot);
        let (columns, rows) = (window.width.div_ceil(STEP) + 1, window.height.div_ceil(STEP) + 1);
        let node = |k: usize| {
            let cell = Vector2::new(window.x + (k % columns * STEP) as i32, window.y + (k / columns * STEP) as i32);
            node(grid, slot, cell.cast() * grid.cell as f64, correction)
        };
        let mut nodes: Vec<Node> = (0..columns * rows).map(node).collect();
        penalise_foreshortening(&mut nodes, columns);
        let mesh = Mesh { step: STEP, columns, nodes, wanted: vec![true; columns * rows] };

        let area = window.area();
        let (mut values, mut validity, mut cost) =
            (vec![vec![0.0; area]; channels], vec![MASKED; area], vec![0.0; area]);
        // The rim stays masked, so that code which looks at a shown cell's neighbours needs no bounds.
        let shown = window.grown(-2).intersection(grid.cells());
        warp(Arch::new(), thumbnail, &mesh, channels, |run| {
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
        cost.iter_mut()
            .zip(&validity)
            .for_each(|(cost, &validity)| *cost += if validity == PARTIAL { PARTIAL_COST } else { 0.0 });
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

/// Raises the cost where relief stretches few pixels over much ground, so that a better view wins.
fn penalise_foreshortening(nodes: &mut [Node], columns: usize) {
    let area = |at: usize| {
        let [here, right, below] = [at, at + 1, at + columns].map(|k| Vector2::from(nodes[k].pixel));
        (right - here).perp(&(below - here))
    };
    let squares = (0..nodes.len() - columns).filter(|at| at % columns + 1 < columns);
    let areas: Vec<(usize, f32)> = squares.map(|at| (at, area(at))).filter(|(_, area)| area.is_finite()).collect();
    let Some(median_area) = median(areas.iter().map(|&(_, area)| area.into())).filter(|a| a.is_normal()) else {
        return;
    };
    for (at, area) in areas {
        let cost =
            FORESHORTENING_COST / 4.0 * (1.0 - area / (MIN_DENSITY_FRACTION * median_area as f32)).clamp(0.0, 1.0);
        [at, at + 1, at + columns, at + columns + 1].into_iter().for_each(|corner| nodes[corner].extra += cost);
    }
}

fn node(grid: &PlanGrid<'_>, slot: usize, place: Vector2<f64>, correction: Option<&Correction<'_>>) -> Node {
    let Some((pixel, range)) = grid.project(slot, place, correction.is_some()) else { return Node::NOWHERE };
    let footprint = &grid.footprints[slot];
    let in_frame = footprint.normalised(pixel);
    let (gain, offset) = correction.map_or(([1.0; 3], [0.0; 3]), |correction| correction(in_frame, range));
    let beyond =
        (in_frame[0].abs().max(in_frame[1].abs()).clamp(BORDER_START, 1.2) - BORDER_START) / (1.0 - BORDER_START);
    // Of two frames with one centre, the one taken from nearer has the finer pixels.
    let coarseness = COARSENESS_COST * footprint.scale.log2();
    let distance = ((place - footprint.centre) / grid.frame_side).norm_squared().min(20.0);
    Node { pixel, gain, offset, extra: (distance + coarseness) as f32 + EDGE_COST * beyond * beyond }
}

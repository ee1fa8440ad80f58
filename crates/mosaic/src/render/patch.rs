//! One frame resampled onto the cells of the plan.

use divemap_core::statistics::median;
use nalgebra::Vector2;
use pulp::Arch;

use super::blocks::Rect;
use super::layout::Layout;
use super::lighting::Lighting;
use super::picture::{FRINGE, HIDDEN, Picture};
use super::warp::{Mesh, Node, warp};

/// Cells between nodes of the mesh.
const STEP: usize = 2;
/// Added before taking a logarithm, so that noise in the darkest parts does not count as a large ratio.
pub(super) const DARK: f32 = 0.01;
/// How far out, as a share of its half size, a frame is as good as at its centre but for the distance.
const EDGE: f32 = 0.85;
/// The cost of a cell that the frame may not wholly cover. Any solid cell is cheaper.
const FRINGE_COST: f32 = 100.0;
/// Ground that gets less than this share of the frame's usual pixels is a flank turned away from the camera.
const SMEARED: f32 = 0.65;
/// The cost of ground that gets no pixels at all.
const SMEAR_COST: f32 = 6.0;

pub(super) struct Patch {
    pub(super) window: Rect,
    /// For each channel, from 0 to about 1.
    pub(super) values: Vec<Vec<f32>>,
    pub(super) cover: Vec<u8>,
    /// How unwelcome the frame is at each cell: about the square of the distance from its centre, in frame sides.
    pub(super) cost: Vec<f32>,
}

impl Patch {
    /// With no `lighting`, the frame's own values.
    pub(super) fn new(
        layout: &Layout<'_>,
        slot: usize,
        thumbnail: &Picture,
        channels: usize,
        lighting: Option<&Lighting>,
    ) -> Self {
        let window = layout.window(slot);
        let (columns, rows) = (window.width.div_ceil(STEP) + 1, window.height.div_ceil(STEP) + 1);
        let node = |k: usize| {
            let cell = Vector2::new(window.x + (k % columns * STEP) as i32, window.y + (k / columns * STEP) as i32);
            node(layout, slot, cell.cast() * layout.cell as f64, lighting)
        };
        let mut nodes: Vec<Node> = (0..columns * rows).map(node).collect();
        charge_for_smears(&mut nodes, columns);
        let mesh = Mesh { step: STEP, columns, nodes, wanted: vec![true; columns * rows] };

        let area = window.area();
        let (mut values, mut cover, mut cost) = (vec![vec![0.0; area]; channels], vec![HIDDEN; area], vec![0.0; area]);
        // The rim stays hidden, so that code which looks at a shown cell's neighbours needs no bounds.
        let shown = window.grown(-2).intersection(layout.cells());
        warp(Arch::new(), thumbnail, &mesh, channels, |run| {
            let (x, y) = (window.x + run.start[0] as i32, window.y + run.start[1] as i32);
            let kept = Rect { x, y, width: run.cover.len(), height: 1 }.intersection(shown);
            if kept.area() > 0 {
                let (from, to) = ((kept.x - x) as usize, window.index([kept.x, y]));
                let (from, to) = (from..from + kept.width, to..to + kept.width);
                for (plane, found) in values.iter_mut().zip(&run.values) {
                    plane[to.clone()].copy_from_slice(&found[from.clone()]);
                }
                cover[to.clone()].copy_from_slice(&run.cover[from.clone()]);
                cost[to].copy_from_slice(&run.extra[from]);
            }
        });
        cost.iter_mut().zip(&cover).for_each(|(cost, &cover)| *cost += if cover == FRINGE { FRINGE_COST } else { 0.0 });
        Self { window, values, cover, cost }
    }

    /// The logarithm of each cell's brightness.
    pub(super) fn shades(&self) -> Vec<f32> {
        let shade = |at: usize| if self.cover[at] == HIDDEN { 0.0 } else { logarithm(self.brightness(at)) };
        (0..self.cover.len()).map(shade).collect()
    }

    pub(super) fn brightness(&self, at: usize) -> f32 {
        match &self.values[..] {
            [red, green, blue] => 0.25 * (red[at] + blue[at]) + 0.5 * green[at],
            planes => planes[0][at],
        }
    }
}

pub(super) fn logarithm(value: f32) -> f32 {
    (value.max(0.0) + DARK).ln()
}

/// Raises the cost where relief stretches few pixels over much ground, so that a better view wins.
fn charge_for_smears(nodes: &mut [Node], columns: usize) {
    let area = |at: usize| {
        let [here, right, below] = [at, at + 1, at + columns].map(|k| Vector2::from(nodes[k].pixel));
        (right - here).perp(&(below - here))
    };
    let squares = (0..nodes.len() - columns).filter(|at| at % columns + 1 < columns);
    let areas: Vec<(usize, f32)> = squares.map(|at| (at, area(at))).filter(|(_, area)| area.is_finite()).collect();
    let Some(usual) = median(areas.iter().map(|&(_, area)| area.into())).filter(|a| a.is_normal()) else {
        return;
    };
    for (at, area) in areas {
        let cost = SMEAR_COST / 4.0 * (1.0 - area / (SMEARED * usual as f32)).clamp(0.0, 1.0);
        [at, at + 1, at + columns, at + columns + 1].into_iter().for_each(|corner| nodes[corner].extra += cost);
    }
}

fn node(layout: &Layout<'_>, slot: usize, place: Vector2<f64>, lighting: Option<&Lighting>) -> Node {
    let Some((pixel, range)) = layout.look(slot, place, lighting.is_some()) else { return Node::NOWHERE };
    let footprint = &layout.footprints[slot];
    let in_frame = footprint.normalised(pixel);
    let (gain, offset) = lighting.map_or(([1.0; 3], [0.0; 3]), |lighting| lighting.correction(slot, in_frame, range));
    let beyond = (in_frame[0].abs().max(in_frame[1].abs()).clamp(EDGE, 1.2) - EDGE) / (1.0 - EDGE);
    // Of two frames with one centre, the one taken from nearer has the finer pixels.
    let coarseness = 0.1 * footprint.scale.log2();
    let distance = ((place - footprint.centre) / layout.frame_side).norm_squared().min(20.0);
    Node { pixel, gain, offset, extra: (distance + coarseness) as f32 + 0.15 * beyond * beyond }
}

//! Composites a part of the mosaic at full size, and blends the steps that the coarse blend left at its seams.

use nalgebra::Vector2;
use pulp::Arch;

use super::blend::uniform_equation;
use super::blocks::{Blocks, Rect, SIDE};
use super::error::RenderError;
use super::multigrid::Multigrid;
use super::padded::MASKED;
use super::plan::PlannedMosaic;
use super::seams::NO_LABEL;
use super::warp::{Mesh, Node, Run, warp};

/// Pixels between nodes of a mesh, at most. Relief has no finer detail.
const MAX_STEP_PX: usize = 8;
/// The distance in pixels over which the local blend of a seam fades.
const DECAY_PX: f32 = 4.0;
/// Pixels painted round a part, so that its neighbour blends a shared seam alike to well under a grey level.
const MARGIN_PX: i32 = 16;

/// The frame with the highest weight at each pixel, or with the second highest.
#[derive(Default)]
struct Ranked {
    /// Zero where there is none.
    weight: Vec<f32>,
    label: Vec<u32>,
    values: Vec<Vec<f32>>,
}

#[derive(Default)]
pub(super) struct Composite {
    /// In canvas pixels; whole blocks.
    region: Rect,
    first: Ranked,
    second: Ranked,
}

/// The plan over a region, with each frame's cells dilated by one into the empty ones.
struct PlanWindow {
    window: Rect,
    labels: Vec<u32>,
    corrections: Vec<Vec<f32>>,
}

impl Composite {
    /// Paints `part` over whatever these buffers held. `false` where no frame shows.
    pub(super) fn paint(&mut self, mosaic: &PlannedMosaic<'_>, part: Rect) -> Result<bool, RenderError> {
        let (region, channels) = (part.grown(MARGIN_PX), mosaic.plan.channels);
        let plan = PlanWindow::new(mosaic, region);
        let frames = plan.frames();
        if frames.is_empty() {
            return Ok(false);
        }
        self.region = region;
        for Ranked { weight, label, values } in [&mut self.first, &mut self.second] {
            weight.clear();
            weight.resize(region.area(), 0.0);
            label.clear();
            label.resize(region.area(), NO_LABEL);
            values.resize_with(channels, || vec![0.0; region.area()]);
        }
        let mut masks = Default::default();
        for (slot, cells) in frames {
            let Some((corner, mesh)) = plan.mesh(mosaic, slot, cells, region) else { continue };
            let picture = mosaic.frame_cache.picture(&mosaic.grid, slot as usize)?;
            warp(
                Arch::new(),
                &picture,
                &mesh,
                channels,
                #[inline(always)]
                |run| {
                    let start = region.index(corner) + run.start[1] * region.width + run.start[0];
                    self.insert(slot, start, run, &mut masks);
                },
            );
        }
        if !mosaic.plan.corrections.is_empty() {
            self.blend_locally();
        }
        Ok(true)
    }

    /// One channel, from a pixel on.
    pub(super) fn values(&self, channel: usize, start: [i32; 2]) -> &[f32] {
        &self.first.values[channel][self.region.index(start)..]
    }

    /// From a pixel on, numbers that are above zero where there is data.
    pub(super) fn weights(&self, start: [i32; 2]) -> &[f32] {
        &self.first.weight[self.region.index(start)..]
    }

    /// `masks` is scratch space for whether the run beats the best at each pixel, and whether it beats the next.
    #[inline(always)]
    fn insert(&mut self, slot: u32, start: usize, run: &Run, masks: &mut [Vec<u32>; 2]) {
        let (range, Self { first, second, .. }) = (start..start + run.validity.len(), self);
        for (masks, layer) in masks.iter_mut().zip([&*first, &*second]) {
            let candidates = run.extra.iter().zip(&run.validity).zip(&layer.weight[range.clone()]);
            masks.resize(range.len(), 0);
            for (mask, ((&weight, &validity), &held)) in masks.iter_mut().zip(candidates) {
                *mask = u32::from((weight > held) & (validity != MASKED)).wrapping_neg();
            }
        }
        let masks = || masks[0].iter().copied().zip(masks[1].iter().copied());
        for ((best, next), masks) in
            first.label[range.clone()].iter_mut().zip(&mut second.label[range.clone()]).zip(masks())
        {
            [*best, *next] = ranked(masks, slot, *best, *next);
        }
        let colours = first.values.iter_mut().zip(&mut second.values).zip(&run.values);
        for ((best, next), new) in colours.chain([((&mut first.weight, &mut second.weight), &run.extra)]) {
            let pairs = best[range.clone()].iter_mut().zip(&mut next[range.clone()]);
            for ((best, next), (new, masks)) in pairs.zip(new.iter().zip(masks())) {
                let bits = ranked(masks, new.to_bits(), best.to_bits(), next.to_bits());
                (*best, *next) = (f32::from_bits(bits[0]), f32::from_bits(bits[1]));
            }
        }
    }

    /// Solves the Poisson equation again at full size, in the blocks near a seam, for the steps that remain.
    fn blend_locally(&mut self) {
        let local = Rect { x: 0, y: 0, ..self.region };
        let edges = self.seam_edges();
        let mut near = vec![false; local.coarsened(SIDE).area()];
        for &[at, _] in &edges {
            let pixel = Rect { x: (at % local.width) as i32, y: (at / local.width) as i32, width: 1, height: 1 };
            let blocks = pixel.grown(2 * DECAY_PX as i32).intersection(local).coarsened(SIDE);
            blocks.places().for_each(|place| near[local.coarsened(SIDE).index(place)] = true);
        }
        let blocks = Blocks::new(local.coarsened(SIDE).places().zip(near).filter(|pair| pair.1).map(|pair| pair.0));
        let shown = |place: [i32; 2]| {
            let window = Rect { width: SIDE + 1, height: SIDE + 1, ..Blocks::rect(place) };
            let (inside, mut shown) = (window.intersection(local), vec![0.0; window.area()]);
            for (row, y) in shown.chunks_exact_mut(SIDE + 1).zip(inside.y..inside.end()[1]) {
                let weights = &self.first.weight[local.index([inside.x, y])..][..inside.width];
                row.iter_mut().zip(weights).for_each(|(shown, &weight)| *shown = f32::from(weight > 0.0));
            }
            shown
        };
        let solver = Multigrid::new(uniform_equation(blocks.clone(), DECAY_PX, shown), DECAY_PX, Arch::new());
        let locate = |at: usize| blocks.locate([(at % local.width) as i32, (at / local.width) as i32]);
        let cells: Vec<_> = edges.iter().filter_map(|&[a, b]| Some(([a, b], [locate(a)?, locate(b)?]))).collect();

        let Self { first, second, .. } = self;
        for (values, others) in first.values.iter_mut().zip(&second.values) {
            let mut rhs = vec![0.0; blocks.cells()];
            for &([a, b], cells) in &cells {
                let at_a = (second.label[a] == first.label[b]).then(|| values[a] - others[a]);
                let at_b = (second.label[b] == first.label[a]).then(|| others[b] - values[b]);
                let rise = at_a.zip(at_b).map(|(a, b)| 0.5 * (a + b)).or(at_a).or(at_b).unwrap_or(0.0);
                rhs[cells[0]] -= rise;
                rhs[cells[1]] += rise;
            }
            let correction = solver.v_cycle(&rhs);
            blocks.for_rows(local, |from, to, length| {
                values[to..to + length].iter_mut().zip(&correction[from..]).for_each(|(value, add)| *value += add);
            });
        }
    }

    /// The pairs of neighbouring pixels that come from different frames.
    fn seam_edges(&self) -> Vec<[usize; 2]> {
        let (labels, width) = (&self.first.label, self.region.width);
        let mut edges = Vec::new();
        for step in [1, width] {
            for (start, (here, next)) in (0..).step_by(32).zip(labels.chunks(32).zip(labels[step..].chunks(32))) {
                let parted = |(&a, &b): (&u32, &u32)| (a != b) & (a != NO_LABEL) & (b != NO_LABEL);
                if here.iter().zip(next).fold(false, |any, pair| any | parted(pair)) {
                    let found = (start..).zip(here.iter().zip(next)).filter(|&(_, pair)| parted(pair));
                    edges.extend(found.map(|(at, _)| [at, at + step]).filter(|[_, to]| step > 1 || to % width != 0));
                }
            }
        }
        edges
    }
}

/// The best and the next once `new` has taken its place. A choice by `if` would compile to slow masked stores.
#[inline(always)]
fn ranked((beats_best, beats_next): (u32, u32), new: u32, best: u32, next: u32) -> [u32; 2] {
    let choose = |mask: u32, yes: u32, no: u32| yes & mask | no & !mask;
    [choose(beats_best, new, best), choose(beats_next, choose(beats_best, best, new), next)]
}

impl PlanWindow {
    fn new(mosaic: &PlannedMosaic<'_>, region: Rect) -> Self {
        let (blocks, window) = (&mosaic.grid.blocks, region.coarsened(mosaic.grid.cell).grown(2));
        let plain = blocks.read(&mosaic.plan.labels, window, NO_LABEL);
        let mut corrections: Vec<_> = mosaic.plan.corrections.iter().map(|c| blocks.read(c, window, 0.0)).collect();
        let mut labels = plain.clone();
        // A frame's outline passes through cells whose centres it misses.
        for [x, y] in window.grown(-1).places().filter(|&place| plain[window.index(place)] == NO_LABEL) {
            let around = [[-1, 0], [1, 0], [0, -1], [0, 1], [-1, -1], [1, -1], [-1, 1], [1, 1]];
            if let Some(from) =
                around.map(|[dx, dy]| window.index([x + dx, y + dy])).into_iter().find(|&k| plain[k] != NO_LABEL)
            {
                let to = window.index([x, y]);
                labels[to] = plain[from];
                corrections.iter_mut().for_each(|layer| layer[to] = layer[from]);
            }
        }
        Self { window, labels, corrections }
    }

    /// Each frame that labels a cell, in order, with the bounds of its cells.
    fn frames(&self) -> Vec<(u32, Rect)> {
        let mut bounds = std::collections::BTreeMap::new();
        for (y, row) in (self.window.y..).zip(self.labels.chunks_exact(self.window.width)) {
            let mut x = self.window.x;
            for run in row.chunk_by(|a, b| a == b) {
                let end = x + run.len() as i32;
                let (low, high) = bounds.entry(run[0]).or_insert(([x, y], [end, y]));
                (low[0], *high, x) = (low[0].min(x), [high[0].max(end), y + 1], end);
            }
        }
        bounds.remove(&NO_LABEL);
        bounds.into_iter().map(|(slot, (low, high))| (slot, Rect::between(low, high))).collect()
    }

    /// A frame's share of the four cells round a place given in cells, and its correction there times that share.
    fn weighted_sums(&self, slot: u32, place: Vector2<f64>) -> [f32; 4] {
        let place = place - Vector2::new(self.window.x, self.window.y).cast().add_scalar(0.5);
        let (x, y) = (place.x as usize, place.y as usize);
        let (across, down) = ((place.x - x as f64) as f32, (place.y - y as f64) as f32);
        let (first, width) = (y * self.window.width + x, self.window.width);
        let shares = [(1.0 - across) * (1.0 - down), across * (1.0 - down), (1.0 - across) * down, across * down];
        let mut sums = [0.0; 4];
        for (at, share) in [first, first + 1, first + width, first + width + 1].into_iter().zip(shares) {
            if self.labels[at] == slot {
                sums[3] += share;
                sums.iter_mut().zip(&self.corrections).for_each(|(sum, layer)| *sum += share * layer[at]);
            }
        }
        sums
    }

    /// The mesh over a frame's cells, and its corner. A pixel goes to the frame with the largest interpolated share,
    /// which draws a smooth seam between the cells.
    fn mesh(&self, mosaic: &PlannedMosaic<'_>, slot: u32, cells: Rect, region: Rect) -> Option<([i32; 2], Mesh)> {
        let (grid, step) = (&mosaic.grid, mosaic.grid.cell.min(MAX_STEP_PX));
        let in_squares = |cell: i32| cell * (grid.cell / step) as i32;
        let extent = cells.grown(1);
        let extent = Rect::between([extent.x, extent.y].map(in_squares), extent.end().map(in_squares));
        let squares = extent.intersection(region.coarsened(step));
        let lattice = Rect { width: squares.width + 1, height: squares.height + 1, ..squares };
        let place = |node: [i32; 2]| Vector2::from(node).cast::<f64>() * step as f64;
        if squares.area() == 0 {
            return None;
        }
        let node_sums: Vec<_> =
            lattice.places().map(|node| self.weighted_sums(slot, place(node) / grid.cell as f64)).collect();

        // A node with no share of its own borrows the correction of the squares that it is a corner of.
        let (mut wanted, mut borrowed) = (vec![false; lattice.area()], vec![[0.0; 4]; lattice.area()]);
        for first in squares.places().map(|square| lattice.index(square)) {
            let corners = [first, first + 1, first + lattice.width, first + lattice.width + 1];
            let sum = |a: [f32; 4], b: [f32; 4]| [0, 1, 2, 3].map(|k| a[k] + b[k]);
            let total = corners.into_iter().fold([0.0; 4], |total, at| sum(total, node_sums[at]));
            wanted[first] = total[3] > 0.0;
            corners.into_iter().for_each(|at| borrowed[at] = sum(borrowed[at], total));
        }
        let node = |(at, node): (usize, [i32; 2])| {
            let weighted_sums =
                Some(if node_sums[at][3] > 0.0 { node_sums[at] } else { borrowed[at] }).filter(|sums| sums[3] > 0.0)?;
            let (pixel, range) = grid.project(slot as usize, place(node))?;
            let in_frame = grid.footprints[slot as usize].normalised(pixel);
            let (mut gain, mut offset) = mosaic.plan.lighting.correction(slot as usize, in_frame, range);
            for channel in 0..self.corrections.len() {
                let blend = (weighted_sums[channel] / weighted_sums[3]).exp();
                (gain[channel], offset[channel]) = (gain[channel] * blend, offset[channel] * blend);
            }
            Some(Node { pixel, gain, offset, extra: node_sums[at][3] })
        };
        let nodes: Vec<Node> = lattice.places().enumerate().map(|pair| node(pair).unwrap_or(Node::NOWHERE)).collect();
        let corner = [squares.x, squares.y].map(|square| square * step as i32);
        wanted.contains(&true).then_some((corner, Mesh { step, columns: lattice.width, nodes, wanted }))
    }
}

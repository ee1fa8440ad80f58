//! Paints a part of the mosaic at full size from the plan, and mends what the coarse blend left at its seams.

use nalgebra::Vector2;
use pulp::Arch;

use super::blend::uniform;
use super::blocks::{Blocks, Rect, SIDE};
use super::multigrid::Multigrid;
use super::picture::HIDDEN;
use super::seams::NOBODY;
use super::warp::{Mesh, Node, Run, warp};
use super::{RenderError, Renderer};

/// Pixels between nodes of a mesh, at most. Relief has no finer detail.
const MOST_STEP: usize = 8;
/// The distance in pixels over which the mending of a seam fades.
const REACH: f32 = 4.0;
/// Pixels painted round a part, so that its neighbour mends a shared seam alike to well under a grey level.
const MARGIN: i32 = 16;

/// The frame that ranks each pixel, or the runner-up.
#[derive(Default)]
struct Layer {
    /// Zero where there is none.
    weight: Vec<f32>,
    owner: Vec<u32>,
    values: Vec<Vec<f32>>,
}

#[derive(Default)]
pub(super) struct Composite {
    /// In canvas pixels; whole blocks.
    region: Rect,
    first: Layer,
    second: Layer,
}

/// The plan over a region, with each frame's cells spread by one into the empty ones.
struct Excerpt {
    window: Rect,
    owners: Vec<u32>,
    corrections: Vec<Vec<f32>>,
}

impl Composite {
    /// Paints `part` over whatever these buffers held. `false` where no frame shows.
    pub(super) fn paint(&mut self, renderer: &Renderer<'_>, part: Rect) -> Result<bool, RenderError> {
        let (region, channels) = (part.grown(MARGIN), renderer.plan.channels);
        let excerpt = Excerpt::new(renderer, region);
        let frames = excerpt.frames();
        if frames.is_empty() {
            return Ok(false);
        }
        self.region = region;
        for Layer { weight, owner, values } in [&mut self.first, &mut self.second] {
            weight.clear();
            weight.resize(region.area(), 0.0);
            owner.clear();
            owner.resize(region.area(), NOBODY);
            values.resize_with(channels, || vec![0.0; region.area()]);
        }
        let mut masks = Default::default();
        for (slot, cells) in frames {
            let Some((corner, mesh)) = excerpt.mesh(renderer, slot, cells, region) else { continue };
            let picture = renderer.library.picture(&renderer.layout, slot as usize)?;
            warp(
                Arch::new(),
                &picture,
                &mesh,
                channels,
                #[inline(always)]
                |run| {
                    let start = region.index(corner) + run.start[1] * region.width + run.start[0];
                    self.take(slot, start, run, &mut masks);
                },
            );
        }
        if !renderer.plan.corrections.is_empty() {
            self.mend();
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

    /// `masks` is room for whether the run beats the best at each pixel, and whether it beats the next.
    #[inline(always)]
    fn take(&mut self, slot: u32, start: usize, run: &Run, masks: &mut [Vec<u32>; 2]) {
        let (range, Self { first, second, .. }) = (start..start + run.cover.len(), self);
        for (masks, layer) in masks.iter_mut().zip([&*first, &*second]) {
            let bids = run.extra.iter().zip(&run.cover).zip(&layer.weight[range.clone()]);
            masks.resize(range.len(), 0);
            for (mask, ((&weight, &cover), &held)) in masks.iter_mut().zip(bids) {
                *mask = u32::from((weight > held) & (cover != HIDDEN)).wrapping_neg();
            }
        }
        let masks = || masks[0].iter().copied().zip(masks[1].iter().copied());
        for ((best, next), masks) in
            first.owner[range.clone()].iter_mut().zip(&mut second.owner[range.clone()]).zip(masks())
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
    fn mend(&mut self) {
        let local = Rect { x: 0, y: 0, ..self.region };
        let edges = self.seam_edges();
        let mut near = vec![false; local.coarsened(SIDE).area()];
        for &[at, _] in &edges {
            let pixel = Rect { x: (at % local.width) as i32, y: (at / local.width) as i32, width: 1, height: 1 };
            let blocks = pixel.grown(2 * REACH as i32).intersection(local).coarsened(SIDE);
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
        let solver = Multigrid::new(uniform(blocks.clone(), REACH, shown), REACH, Arch::new());
        let locate = |at: usize| blocks.locate([(at % local.width) as i32, (at / local.width) as i32]);
        let cells: Vec<_> = edges.iter().filter_map(|&[a, b]| Some(([a, b], [locate(a)?, locate(b)?]))).collect();

        let Self { first, second, .. } = self;
        for (values, others) in first.values.iter_mut().zip(&second.values) {
            let mut right_side = vec![0.0; blocks.cells()];
            for &([a, b], cells) in &cells {
                let at_a = (second.owner[a] == first.owner[b]).then(|| values[a] - others[a]);
                let at_b = (second.owner[b] == first.owner[a]).then(|| others[b] - values[b]);
                let rise = at_a.zip(at_b).map(|(a, b)| 0.5 * (a + b)).or(at_a).or(at_b).unwrap_or(0.0);
                right_side[cells[0]] -= rise;
                right_side[cells[1]] += rise;
            }
            let correction = solver.cycle(&right_side);
            blocks.for_rows(local, |from, to, length| {
                values[to..to + length].iter_mut().zip(&correction[from..]).for_each(|(value, add)| *value += add);
            });
        }
    }

    /// The pairs of neighbouring pixels that come from different frames.
    fn seam_edges(&self) -> Vec<[usize; 2]> {
        let (owners, width) = (&self.first.owner, self.region.width);
        let mut edges = Vec::new();
        for step in [1, width] {
            for (start, (here, next)) in (0..).step_by(32).zip(owners.chunks(32).zip(owners[step..].chunks(32))) {
                let parted = |(&a, &b): (&u32, &u32)| (a != b) & (a != NOBODY) & (b != NOBODY);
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

impl Excerpt {
    fn new(renderer: &Renderer<'_>, region: Rect) -> Self {
        let (blocks, window) = (&renderer.layout.blocks, region.coarsened(renderer.layout.cell).grown(2));
        let plain = blocks.read(&renderer.plan.owners, window, NOBODY);
        let mut corrections: Vec<_> = renderer.plan.corrections.iter().map(|c| blocks.read(c, window, 0.0)).collect();
        let mut owners = plain.clone();
        // A frame's outline passes through cells whose centres it misses.
        for [x, y] in window.grown(-1).places().filter(|&place| plain[window.index(place)] == NOBODY) {
            let around = [[-1, 0], [1, 0], [0, -1], [0, 1], [-1, -1], [1, -1], [-1, 1], [1, 1]];
            if let Some(from) =
                around.map(|[dx, dy]| window.index([x + dx, y + dy])).into_iter().find(|&k| plain[k] != NOBODY)
            {
                let to = window.index([x, y]);
                owners[to] = plain[from];
                corrections.iter_mut().for_each(|layer| layer[to] = layer[from]);
            }
        }
        Self { window, owners, corrections }
    }

    /// Each frame that owns a cell, in order, with the bounds of its cells.
    fn frames(&self) -> Vec<(u32, Rect)> {
        let mut bounds = std::collections::BTreeMap::new();
        for (y, row) in (self.window.y..).zip(self.owners.chunks_exact(self.window.width)) {
            let mut x = self.window.x;
            for run in row.chunk_by(|a, b| a == b) {
                let end = x + run.len() as i32;
                let (low, high) = bounds.entry(run[0]).or_insert(([x, y], [end, y]));
                (low[0], *high, x) = (low[0].min(x), [high[0].max(end), y + 1], end);
            }
        }
        bounds.remove(&NOBODY);
        bounds.into_iter().map(|(slot, (low, high))| (slot, Rect::between(low, high))).collect()
    }

    /// A frame's share of the four cells round a place given in cells, and its correction there times that share.
    fn claim(&self, slot: u32, place: Vector2<f64>) -> [f32; 4] {
        let place = place - Vector2::new(self.window.x, self.window.y).cast().add_scalar(0.5);
        let (x, y) = (place.x as usize, place.y as usize);
        let (across, down) = ((place.x - x as f64) as f32, (place.y - y as f64) as f32);
        let (first, width) = (y * self.window.width + x, self.window.width);
        let shares = [(1.0 - across) * (1.0 - down), across * (1.0 - down), (1.0 - across) * down, across * down];
        let mut sums = [0.0; 4];
        for (at, share) in [first, first + 1, first + width, first + width + 1].into_iter().zip(shares) {
            if self.owners[at] == slot {
                sums[3] += share;
                sums.iter_mut().zip(&self.corrections).for_each(|(sum, layer)| *sum += share * layer[at]);
            }
        }
        sums
    }

    /// The mesh over a frame's cells, and its corner. A pixel goes to the frame with the largest interpolated share,
    /// which draws a smooth seam between the cells.
    fn mesh(&self, renderer: &Renderer<'_>, slot: u32, cells: Rect, region: Rect) -> Option<([i32; 2], Mesh)> {
        let (layout, step) = (&renderer.layout, renderer.layout.cell.min(MOST_STEP));
        let in_squares = |cell: i32| cell * (layout.cell / step) as i32;
        let reach = cells.grown(1);
        let reach = Rect::between([reach.x, reach.y].map(in_squares), reach.end().map(in_squares));
        let squares = reach.intersection(region.coarsened(step));
        let lattice = Rect { width: squares.width + 1, height: squares.height + 1, ..squares };
        let place = |node: [i32; 2]| Vector2::from(node).cast::<f64>() * step as f64;
        if squares.area() == 0 {
            return None;
        }
        let claims: Vec<_> = lattice.places().map(|node| self.claim(slot, place(node) / layout.cell as f64)).collect();

        // A node with no share of its own borrows the correction of the squares that it is a corner of.
        let (mut wanted, mut borrowed) = (vec![false; lattice.area()], vec![[0.0; 4]; lattice.area()]);
        for first in squares.places().map(|square| lattice.index(square)) {
            let corners = [first, first + 1, first + lattice.width, first + lattice.width + 1];
            let sum = |a: [f32; 4], b: [f32; 4]| [0, 1, 2, 3].map(|k| a[k] + b[k]);
            let total = corners.into_iter().fold([0.0; 4], |total, at| sum(total, claims[at]));
            wanted[first] = total[3] > 0.0;
            corners.into_iter().for_each(|at| borrowed[at] = sum(borrowed[at], total));
        }
        let node = |(at, node): (usize, [i32; 2])| {
            let claim =
                Some(if claims[at][3] > 0.0 { claims[at] } else { borrowed[at] }).filter(|sums| sums[3] > 0.0)?;
            let (pixel, range) = layout.look(slot as usize, place(node), true)?;
            let in_frame = layout.footprints[slot as usize].normalised(pixel);
            let (mut gain, mut offset) = renderer.plan.lighting.correction(slot as usize, in_frame, range);
            for channel in 0..self.corrections.len() {
                let blend = (claim[channel] / claim[3]).exp();
                (gain[channel], offset[channel]) = (gain[channel] * blend, offset[channel] * blend);
            }
            Some(Node { pixel, gain, offset, extra: claims[at][3] })
        };
        let nodes: Vec<Node> = lattice.places().enumerate().map(|pair| node(pair).unwrap_or(Node::NOWHERE)).collect();
        let corner = [squares.x, squares.y].map(|square| square * step as i32);
        wanted.contains(&true).then_some((corner, Mesh { step, columns: lattice.width, nodes, wanted }))
    }
}

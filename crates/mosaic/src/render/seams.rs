//! Decides which frame shows each cell.
//!
//! The nearest centre wins at first. Then each frame in turn may take cells from its neighbours, by a minimum cut,
//! where that moves a seam off something on which the frames disagree.

use std::sync::Arc;

use divemap_core::statistics::median;
use divemap_core::work::Progress;
use rayon::prelude::*;

use super::blocks::{Rect, SIDE};
use super::cut::Cut;
use super::layout::Layout;
use super::patch::Patch;
use super::picture::{HIDDEN, SOLID};
use super::{BATCH, RenderError};

/// The owner of a cell that no frame shows.
pub(super) const NOBODY: u32 = u32::MAX;

/// The pull of a frame's centre. Seam costs are ratios of brightness, summed along a seam measured in frame sides.
const CENTRE_WEIGHT: f32 = 3.0;
/// A frame does not bid for a cell where it costs this much more than the owner.
const MOST_HANDICAP: f32 = 0.45;
/// The cost of any seam, which keeps it short.
const LENGTH_COST: f32 = 0.004;
/// The share of the ground's own contrast that counts, so that seams avoid objects even where the frames agree.
const STRUCTURE_WEIGHT: f32 = 0.25;
/// How much of the usual disagreement is forgiven.
const USUAL_SHARE: f32 = 0.9;
/// The cost of a seam that one of its frames cannot see across.
const BLIND_COST: f32 = 0.3;
/// Differences broader than this many cells each way are left to the blend.
const BROAD_RADIUS: usize = 5;

#[derive(Clone, Copy)]
pub(super) struct Cell {
    /// The slot of the frame that shows it.
    pub(super) owner: u32,
    /// The owner's shade and cost there.
    shade: f32,
    cost: f32,
    /// The cost of a seam to the east and to the south; infinite until it has been measured.
    seam: [f32; 2],
}

const EMPTY: Cell = Cell { owner: NOBODY, shade: 0.0, cost: f32::INFINITY, seam: [f32::INFINITY; 2] };

pub(super) type Patches<'a> = dyn Fn(usize) -> Result<Arc<Patch>, RenderError> + Sync + 'a;

/// The owner of each cell, as a layer.
pub(super) fn choose(
    layout: &Layout<'_>,
    patches: &Patches<'_>,
    route: bool,
    progress: &dyn Progress,
) -> Result<Vec<u32>, RenderError> {
    let slots: Vec<usize> = (0..layout.footprints.len()).collect();
    progress.begin("Routing seams", Some(slots.len() as u64 * (1 + u64::from(route))));
    let mut cells = vec![EMPTY; layout.blocks.cells()];
    for batch in slots.chunks(BATCH) {
        let shaded = |&slot: &usize| patches(slot).map(|patch| (patch.shades(), patch));
        for (&slot, (shades, patch)) in batch.iter().zip(batch.par_iter().map(shaded).collect::<Result<Vec<_>, _>>()?) {
            layout.blocks.for_rows(patch.window, |start, first, length| {
                for (cell, at) in cells[start..start + length].iter_mut().zip(first..) {
                    if patch.cover[at] != HIDDEN && patch.cost[at] < cell.cost {
                        *cell = Cell { owner: slot as u32, shade: shades[at], cost: patch.cost[at], ..EMPTY };
                    }
                }
            });
        }
        progress.advance(batch.len() as u64);
    }
    for batch in waves(layout).iter().filter(|_| route).flat_map(|wave| wave.chunks(BATCH)) {
        let expanded = |&slot: &usize| {
            let mut window = layout.blocks.read(&cells, layout.window(slot), EMPTY);
            Bid::new(slot as u32, &*patches(slot)?, &window).settle(&mut window, CENTRE_WEIGHT / layout.frame_cells());
            Ok(window)
        };
        for (&slot, window) in batch.iter().zip(batch.par_iter().map(expanded).collect::<Result<Vec<_>, _>>()?) {
            layout.blocks.write(&mut cells, layout.window(slot), &window);
        }
        progress.advance(batch.len() as u64);
    }
    Ok(cells.iter().map(|cell| cell.owner).collect())
}

/// Groups of frames whose windows do not overlap, and which can therefore bid at the same time.
fn waves(layout: &Layout<'_>) -> Vec<Vec<usize>> {
    let mut waves: Vec<Vec<usize>> = Vec::new();
    let mut visitors: Vec<Vec<(Rect, usize)>> = vec![Vec::new(); layout.blocks.places().len()];
    for slot in 0..layout.footprints.len() {
        let window = layout.window(slot);
        let blocks: Vec<usize> = window.coarsened(SIDE).places().filter_map(|p| layout.blocks.number(p)).collect();
        let mut taken = vec![false; waves.len() + 1];
        for (other, wave) in blocks.iter().flat_map(|&block| &visitors[block]) {
            taken[*wave] |= other.intersection(window).area() > 0;
        }
        let wave = taken.iter().take_while(|&&taken| taken).count();
        waves.resize(waves.len().max(wave + 1), Vec::new());
        waves[wave].push(slot);
        blocks.iter().for_each(|&block| visitors[block].push((window, wave)));
    }
    waves
}

/// One frame's attempt to take cells of its window.
struct Bid<'a> {
    slot: u32,
    patch: &'a Patch,
    shades: Vec<f32>,
    /// Half the cost of a seam between this frame and each cell's owner.
    discord: Vec<f32>,
}

impl<'a> Bid<'a> {
    fn new(slot: u32, patch: &'a Patch, cells: &[Cell]) -> Self {
        let (shades, width) = (patch.shades(), patch.window.width);
        let rival = |at: usize| patch.cover[at] != HIDDEN && cells[at].owner != slot;
        let weights: Vec<f32> = (0..cells.len()).map(|at| f32::from(rival(at))).collect();
        let differences: Vec<f32> = (0..cells.len()).map(|at| weights[at] * (shades[at] - cells[at].shade)).collect();
        let rival_shades: Vec<f32> = shades.iter().zip(&weights).map(|(shade, weight)| shade * weight).collect();
        let [sums, levels, counts] = [&differences, &rival_shades, &weights].map(|values| box_sums(values, width));
        let sharp = |at: usize| {
            let local = (differences[at] - sums[at] / counts[at]).abs() + 0.2 * differences[at].abs();
            let change = |step: usize| {
                let seen = patch.cover[at - step] != HIDDEN && patch.cover[at + step] != HIDDEN;
                if seen { (shades[at + step] - shades[at - step]).abs() } else { 0.0 }
            };
            let prominence = (shades[at] - levels[at] / counts[at]).abs();
            local + STRUCTURE_WEIGHT * (0.5 * (change(1) + change(width)) + prominence)
        };
        let sharp: Vec<f32> = (0..cells.len()).map(|at| if rival(at) { sharp(at) } else { 0.0 }).collect();
        // What is usual for this ground is no reason to move a seam, or rough ground would lose frames' centres.
        let some = sharp.iter().step_by(7).filter(|&&value| value > 0.0).map(|&value| f64::from(value));
        let usual = median(some).unwrap_or(0.0) as f32;
        // Two copies of an outline cross here and there; the neighbours keep a seam from slipping through.
        let widened = |at: usize| {
            let around = [at - width, at, at + width].map(|row| sharp[row - 1].max(sharp[row]).max(sharp[row + 1]));
            let size = 0.5 * (sharp[at] + around[0].max(around[1]).max(around[2]));
            LENGTH_COST + size - USUAL_SHARE * size.min(usual)
        };
        let discord = (0..cells.len()).map(|at| if rival(at) { widened(at) } else { BLIND_COST }).collect();
        Self { slot, patch, shades, discord }
    }

    /// The cost of a seam between this frame at `ours` and the owner of `theirs`.
    fn seam(&self, cells: &[Cell], ours: usize, theirs: usize) -> f32 {
        match cells[theirs].owner {
            owner if owner == self.slot || owner == NOBODY => 0.0,
            owner if owner == cells[ours].owner => self.discord[ours] + self.discord[theirs],
            _ => 2.0 * self.discord[theirs],
        }
    }

    fn settle(&self, cells: &mut [Cell], centre_weight: f32) {
        let Patch { window, cover, cost, .. } = self.patch;
        let open = |(at, cell): (usize, &Cell)| {
            cover[at] == SOLID && cell.owner != self.slot && cost[at] - cell.cost < MOST_HANDICAP
        };
        let open: Vec<bool> = cells.iter().enumerate().map(open).collect();
        let edges = || (0..cells.len() - window.width).flat_map(|at| [(at, 0, at + 1), (at, 1, at + window.width)]);
        let mut cut = Cut::new(window.width, window.height);
        for at in (0..cells.len()).filter(|&at| open[at]) {
            cut.reward(at, centre_weight * (cells[at].cost - cost[at]));
        }
        for (at, direction, next) in edges().filter(|&(at, _, next)| open[at] || open[next]) {
            let (first, second) = (self.seam(cells, at, next), self.seam(cells, next, at));
            let owners = [cells[at].owner, cells[next].owner];
            let present = match owners {
                [a, b] if a == b || a == NOBODY || b == NOBODY => 0.0,
                [a, _] if a == self.slot => first,
                [_, b] if b == self.slot => second,
                _ => Some(cells[at].seam[direction]).filter(|cost| cost.is_finite()).unwrap_or(0.5 * (first + second)),
            };
            match (open[at], open[next]) {
                (true, false) => cut.reward(at, present - first),
                (false, true) => cut.reward(next, present - second),
                _ => {
                    // Taking both ends removes the present seam. That gain is shared out so no link is negative.
                    let share = (present / (first + second)).min(1.0);
                    cut.reward(at, share * second);
                    cut.reward(next, share * first);
                    let links = [first - share * first, second - share * second];
                    cut.link(at, direction as u8, links);
                }
            }
        }
        let taken = cut.solve();
        let ours = |at: usize| taken[at] || cells[at].owner == self.slot;
        let borders = edges().filter(|&(at, _, next)| ours(at) != ours(next));
        let measured = |(at, direction, next)| {
            (at, direction, if ours(at) { self.seam(cells, at, next) } else { self.seam(cells, next, at) })
        };
        for (at, direction, cost) in borders.map(measured).collect::<Vec<_>>() {
            cells[at].seam[direction] = cost;
        }
        for (at, cell) in cells.iter_mut().enumerate().filter(|&(at, _)| taken[at]) {
            *cell = Cell { owner: self.slot, shade: self.shades[at], cost: cost[at], ..*cell };
        }
    }
}

/// Sums over the square of [`BROAD_RADIUS`] about each cell.
fn box_sums(values: &[f32], width: usize) -> Vec<f32> {
    let spread = |values: &[f32], step: usize| {
        let mut sums = values.to_vec();
        for shift in (1..=BROAD_RADIUS).map(|k| k * step).filter(|&shift| shift < values.len()) {
            sums.iter_mut().zip(&values[shift..]).for_each(|(sum, value)| *sum += value);
            sums[shift..].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
        sums
    };
    spread(&values.chunks_exact(width).flat_map(|row| spread(row, 1)).collect::<Vec<_>>(), width)
}

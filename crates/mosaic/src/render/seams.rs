//! Seam finding: labels each cell with the frame that shows it.
//!
//! The labelling minimises a data cost for each cell plus a seam cost for each pair of neighbours with different
//! labels (Kwatra et al., 2003; Agarwala et al., 2004). It starts from the least data cost, nearly the Voronoi diagram
//! of the frames' centres. Each frame then makes one α-expansion move by a graph cut (Boykov et al., 2001).

use std::sync::Arc;

use divemap_core::statistics::median;
use divemap_core::work::Progress;
use rayon::prelude::*;

use super::blocks::{Rect, SIDE};
use super::error::RenderError;
use super::grid::PlanGrid;
use super::min_cut::MinCut;
use super::padded::{MASKED, VALID};
use super::patch::{BATCH_FRAMES, Patch};

/// The label of a cell that no frame shows.
pub(super) const NO_LABEL: u32 = u32::MAX;

// Seam costs are differences of log luminance, summed along a seam measured in frame sides. All were chosen by trial.
/// The weight of the data cost against the seam cost.
const DATA_WEIGHT: f32 = 3.0;
/// A frame cannot take a cell where its data cost is this much above the present one.
const MAX_DATA_COST_RISE: f32 = 0.45;
/// The cost of any seam, which keeps it short.
const LENGTH_COST: f32 = 0.004;
/// The weight of the ground's own contrast, so that seams avoid objects even where the frames agree.
const STRUCTURE_WEIGHT: f32 = 0.25;
/// The fraction of the median difference that costs nothing.
const MEDIAN_DISCOUNT: f32 = 0.9;
/// The cost of a seam that one of its frames cannot see across.
const NO_OVERLAP_COST: f32 = 0.3;
/// Differences are high-pass filtered with a box of this radius, since the blend removes broader ones.
const HIGH_PASS_RADIUS_CELLS: usize = 5;
const UNFILTERED_WEIGHT: f32 = 0.2;

#[derive(Clone, Copy)]
pub(super) struct Cell {
    /// The slot of the frame that shows it.
    pub(super) label: u32,
    /// That frame's log luminance and data cost there.
    log: f32,
    cost: f32,
    /// The cost of a seam to the east and to the south; infinite until it has been measured.
    seam: [f32; 2],
}

const EMPTY: Cell = Cell { label: NO_LABEL, log: 0.0, cost: f32::INFINITY, seam: [f32::INFINITY; 2] };

pub(super) type Patches<'a> = dyn Fn(usize) -> Result<Arc<Patch>, RenderError> + Sync + 'a;

/// The label of each cell, as a layer.
pub(super) fn find(
    grid: &PlanGrid<'_>,
    patches: &Patches<'_>,
    route: bool,
    progress: &dyn Progress,
) -> Result<Vec<u32>, RenderError> {
    let slots: Vec<usize> = (0..grid.footprints.len()).collect();
    progress.begin("Routing seams", Some(slots.len() as u64 * (1 + u64::from(route))));
    let mut cells = vec![EMPTY; grid.blocks.cells()];
    for batch in slots.chunks(BATCH_FRAMES) {
        let with_logs = |&slot: &usize| patches(slot).map(|patch| (patch.log_luminance(), patch));
        for (&slot, (logs, patch)) in batch.iter().zip(batch.par_iter().map(with_logs).collect::<Result<Vec<_>, _>>()?)
        {
            grid.blocks.for_rows(patch.window, |start, first, length| {
                for (cell, at) in cells[start..start + length].iter_mut().zip(first..) {
                    if patch.validity[at] != MASKED && patch.cost[at] < cell.cost {
                        *cell = Cell { label: slot as u32, log: logs[at], cost: patch.cost[at], ..EMPTY };
                    }
                }
            });
        }
        progress.advance(batch.len() as u64);
    }
    for batch in disjoint_groups(grid).iter().filter(|_| route).flat_map(|group| group.chunks(BATCH_FRAMES)) {
        let expanded = |&slot: &usize| {
            let mut window = grid.blocks.read(&cells, grid.window(slot), EMPTY);
            Expansion::new(slot as u32, &*patches(slot)?, &window).apply(&mut window, DATA_WEIGHT / grid.frame_cells());
            Ok(window)
        };
        for (&slot, window) in batch.iter().zip(batch.par_iter().map(expanded).collect::<Result<Vec<_>, _>>()?) {
            grid.blocks.write(&mut cells, grid.window(slot), &window);
        }
        progress.advance(batch.len() as u64);
    }
    Ok(cells.iter().map(|cell| cell.label).collect())
}

/// Groups of frames whose windows do not overlap, so that they can expand together: a greedy graph colouring.
fn disjoint_groups(grid: &PlanGrid<'_>) -> Vec<Vec<usize>> {
    let mut disjoint_groups: Vec<Vec<usize>> = Vec::new();
    let mut windows_by_block: Vec<Vec<(Rect, usize)>> = vec![Vec::new(); grid.blocks.places().len()];
    for slot in 0..grid.footprints.len() {
        let window = grid.window(slot);
        let blocks: Vec<usize> = window.coarsened(SIDE).places().filter_map(|p| grid.blocks.number(p)).collect();
        let mut taken = vec![false; disjoint_groups.len() + 1];
        for (other, group) in blocks.iter().flat_map(|&block| &windows_by_block[block]) {
            taken[*group] |= other.intersection(window).area() > 0;
        }
        let group = taken.iter().take_while(|&&taken| taken).count();
        disjoint_groups.resize(disjoint_groups.len().max(group + 1), Vec::new());
        disjoint_groups[group].push(slot);
        blocks.iter().for_each(|&block| windows_by_block[block].push((window, group)));
    }
    disjoint_groups
}

/// One frame's α-expansion move: each cell of its window keeps its label or takes this frame's.
struct Expansion<'a> {
    slot: u32,
    patch: &'a Patch,
    logs: Vec<f32>,
    /// Half the cost of a seam between this frame and each cell's present one.
    half_costs: Vec<f32>,
}

impl<'a> Expansion<'a> {
    fn new(slot: u32, patch: &'a Patch, cells: &[Cell]) -> Self {
        let (logs, width) = (patch.log_luminance(), patch.window.width);
        let overlaps = |at: usize| patch.validity[at] != MASKED && cells[at].label != slot;
        let weights: Vec<f32> = (0..cells.len()).map(|at| f32::from(overlaps(at))).collect();
        let differences: Vec<f32> = (0..cells.len()).map(|at| weights[at] * (logs[at] - cells[at].log)).collect();
        let overlap_logs: Vec<f32> = logs.iter().zip(&weights).map(|(log, weight)| log * weight).collect();
        let [sums, levels, counts] = [&differences, &overlap_logs, &weights].map(|values| box_sums(values, width));
        let high_pass = |at: usize| {
            let local = (differences[at] - sums[at] / counts[at]).abs() + UNFILTERED_WEIGHT * differences[at].abs();
            let change = |step: usize| {
                let seen = patch.validity[at - step] != MASKED && patch.validity[at + step] != MASKED;
                if seen { (logs[at + step] - logs[at - step]).abs() } else { 0.0 }
            };
            let prominence = (logs[at] - levels[at] / counts[at]).abs();
            local + STRUCTURE_WEIGHT * (0.5 * (change(1) + change(width)) + prominence)
        };
        let high_pass: Vec<f32> = (0..cells.len()).map(|at| if overlaps(at) { high_pass(at) } else { 0.0 }).collect();
        // What is typical of this ground is no reason to move a seam, or rough ground would lose frames' centres.
        let sample = high_pass.iter().step_by(7).filter(|&&value| value > 0.0).map(|&value| f64::from(value));
        let typical = median(sample).unwrap_or(0.0) as f32;
        // Two copies of an outline cross here and there; dilating the cost keeps a seam from slipping through.
        let dilated = |at: usize| {
            let around =
                [at - width, at, at + width].map(|row| high_pass[row - 1].max(high_pass[row]).max(high_pass[row + 1]));
            let size = 0.5 * (high_pass[at] + around[0].max(around[1]).max(around[2]));
            LENGTH_COST + size - MEDIAN_DISCOUNT * size.min(typical)
        };
        let half_costs = (0..cells.len()).map(|at| if overlaps(at) { dilated(at) } else { NO_OVERLAP_COST }).collect();
        Self { slot, patch, logs, half_costs }
    }

    /// The cost of a seam between this frame at `ours` and the frame of `theirs`.
    fn seam(&self, cells: &[Cell], ours: usize, theirs: usize) -> f32 {
        match cells[theirs].label {
            label if label == self.slot || label == NO_LABEL => 0.0,
            label if label == cells[ours].label => self.half_costs[ours] + self.half_costs[theirs],
            _ => 2.0 * self.half_costs[theirs],
        }
    }

    fn apply(&self, cells: &mut [Cell], data_weight: f32) {
        let Patch { window, validity, cost, .. } = self.patch;
        let free = |(at, cell): (usize, &Cell)| {
            validity[at] == VALID && cell.label != self.slot && cost[at] - cell.cost < MAX_DATA_COST_RISE
        };
        let free: Vec<bool> = cells.iter().enumerate().map(free).collect();
        let edges = || (0..cells.len() - window.width).flat_map(|at| [(at, 0, at + 1), (at, 1, at + window.width)]);
        let mut cut = MinCut::new(window.width, window.height);
        for at in (0..cells.len()).filter(|&at| free[at]) {
            cut.add_terminal(at, data_weight * (cells[at].cost - cost[at]));
        }
        for (at, direction, next) in edges().filter(|&(at, _, next)| free[at] || free[next]) {
            let (first, second) = (self.seam(cells, at, next), self.seam(cells, next, at));
            let labels = [cells[at].label, cells[next].label];
            let present = match labels {
                [a, b] if a == b || a == NO_LABEL || b == NO_LABEL => 0.0,
                [a, _] if a == self.slot => first,
                [_, b] if b == self.slot => second,
                _ => Some(cells[at].seam[direction]).filter(|cost| cost.is_finite()).unwrap_or(0.5 * (first + second)),
            };
            match (free[at], free[next]) {
                (true, false) => cut.add_terminal(at, present - first),
                (false, true) => cut.add_terminal(next, present - second),
                _ => {
                    // Taking both ends removes the present seam. That gain is split so no capacity is negative.
                    let share = (present / (first + second)).min(1.0);
                    cut.add_terminal(at, share * second);
                    cut.add_terminal(next, share * first);
                    let capacities = [first - share * first, second - share * second];
                    cut.set_edge(at, direction as u8, capacities);
                }
            }
        }
        let taken = cut.solve();
        let ours = |at: usize| taken[at] || cells[at].label == self.slot;
        let borders = edges().filter(|&(at, _, next)| ours(at) != ours(next));
        let measured = |(at, direction, next)| {
            (at, direction, if ours(at) { self.seam(cells, at, next) } else { self.seam(cells, next, at) })
        };
        for (at, direction, cost) in borders.map(measured).collect::<Vec<_>>() {
            cells[at].seam[direction] = cost;
        }
        for (at, cell) in cells.iter_mut().enumerate().filter(|&(at, _)| taken[at]) {
            *cell = Cell { label: self.slot, log: self.logs[at], cost: cost[at], ..*cell };
        }
    }
}

/// Sums over the square of [`HIGH_PASS_RADIUS_CELLS`] about each cell.
fn box_sums(values: &[f32], width: usize) -> Vec<f32> {
    let box_pass = |values: &[f32], step: usize| {
        let mut sums = values.to_vec();
        for shift in (1..=HIGH_PASS_RADIUS_CELLS).map(|k| k * step).filter(|&shift| shift < values.len()) {
            sums.iter_mut().zip(&values[shift..]).for_each(|(sum, value)| *sum += value);
            sums[shift..].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
        sums
    };
    box_pass(&values.chunks_exact(width).flat_map(|row| box_pass(row, 1)).collect::<Vec<_>>(), width)
}

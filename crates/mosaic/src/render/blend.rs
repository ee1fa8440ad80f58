//! The Poisson blend of the whole mosaic, solved on the cells of the plan.
//!
//! The wanted gradient is each frame's own, and along a seam the mean of its two frames'. The unknown is the
//! correction to the logarithm of the composite, which is smooth but for a step at each seam (Agarwala 2007).

use divemap_core::statistics::median;
use divemap_core::work::Progress;
use pulp::Arch;
use rayon::prelude::*;

use super::blocks::{AREA, Blocks, Rect, SIDE};
use super::layout::Layout;
use super::multigrid::{Equation, Multigrid};
use super::patch::{Patch, logarithm};
use super::picture::HIDDEN;
use super::seams::{NOBODY, Patches};
use super::tone::Histogram;
use super::{BATCH, RenderError};

/// A correction fades over this many frame sides, so that small errors cannot add up along a transect.
const REACH: f32 = 1.0;
/// The weight of an edge across a seam. Below one, it averages the step over a few cells of the seam.
const SEAM_WEIGHT: f32 = 0.3;
/// A step that differs this much from the blend's is an object out of place, and would smear if it were followed.
const OUTLIER: f32 = 0.08;
const TOLERANCE: f64 = 3e-3;

/// An edge between cells of two frames, as one of them sees it.
struct Side {
    /// The edge's western or northern cell in a layer, and whether the edge runs south from it.
    edge: (usize, bool),
    /// Whether this frame owns that cell.
    first: bool,
    cell: usize,
    /// The frame's logarithms in its own cell, and in the other if it reaches there.
    own: [f32; 3],
    across: Option<[f32; 3]>,
}

/// By how much the correction must rise across a seam's edge.
struct Step {
    cells: [usize; 2],
    south: bool,
    rise: [f32; 3],
    weight: f32,
}

/// The steps along all seams, and the values that the composite has before the blend.
pub(super) struct Survey {
    steps: Vec<Step>,
    pub(super) histogram: Histogram,
}

impl Survey {
    pub(super) fn new(
        layout: &Layout<'_>,
        patches: &Patches<'_>,
        owners: &[u32],
        progress: &dyn Progress,
    ) -> Result<Self, RenderError> {
        let slots: Vec<usize> = (0..layout.footprints.len()).collect();
        progress.begin("Measuring seams", Some(slots.len() as u64));
        let (mut sides, mut histogram) = (Vec::new(), Histogram::default());
        for batch in slots.chunks(BATCH) {
            let one = |&slot: &usize| Ok(inspect(&layout.blocks, owners, slot as u32, &*patches(slot)?));
            for (found, values) in batch.par_iter().map(one).collect::<Result<Vec<_>, RenderError>>()? {
                sides.extend(found);
                histogram.merge(&values);
            }
            progress.advance(batch.len() as u64);
        }
        sides.par_sort_unstable_by_key(|side| (side.edge, !side.first));
        let steps = sides.as_chunks().0.iter().map(|[first, second]| step(first, second)).collect();
        Ok(Self { steps, histogram })
    }

    /// The median step in brightness across the seams, as a logarithm.
    pub(super) fn median_step(&self) -> f64 {
        let sizes = self.steps.iter().map(|step| f64::from(step.rise.iter().sum::<f32>().abs() / 3.0));
        median(sizes).unwrap_or(0.0)
    }

    /// For each channel, the layer of corrections.
    pub(super) fn solve(
        mut self,
        layout: &Layout<'_>,
        owners: &[u32],
        channels: usize,
        progress: &dyn Progress,
    ) -> Vec<Vec<f32>> {
        progress.begin("Blending", Some(channels as u64 + 1));
        let reach = REACH * layout.frame_cells();
        let solve = |solver: &Multigrid, steps: &[Step], rise: &dyn Fn(&Step) -> f32, tolerance: f64| {
            let mut b = vec![0.0; owners.len()];
            for step in steps {
                b[step.cells[0]] -= step.weight * rise(step);
                b[step.cells[1]] += step.weight * rise(step);
            }
            progress.advance(1);
            solver.solve(b, tolerance).0
        };
        let solver =
            |steps: &[Step]| Multigrid::new(equation(&layout.blocks, owners, steps, reach), reach, Arch::new());

        // A rough solve with slack seams follows only the steps that a stretch of seam agrees on.
        let brightness = |step: &Step| step.rise.iter().sum::<f32>() / 3.0;
        let rough = solve(&solver(&self.steps), &self.steps, &brightness, 0.1);
        for step in &mut self.steps {
            let miss = (brightness(step) - (rough[step.cells[1]] - rough[step.cells[0]])) / OUTLIER;
            step.weight *= 3.0 / (1.0 + miss * miss).powi(2);
        }
        drop(rough);
        let solver = solver(&self.steps);
        (0..channels).map(|channel| solve(&solver, &self.steps, &|step| step.rise[channel], TOLERANCE)).collect()
    }
}

/// A frame's side of each of its seams, and the values of its cells.
fn inspect(blocks: &Blocks, owners: &[u32], slot: u32, patch: &Patch) -> (Vec<Side>, Histogram) {
    let (window, owners) = (patch.window, blocks.read(owners, patch.window, NOBODY));
    let colour = |at: usize| [0, 1, 2].map(|channel| patch.values[channel.min(patch.values.len() - 1)][at]);
    let (mut sides, mut histogram) = (Vec::new(), Histogram::default());
    for (at, [x, y]) in window.places().enumerate().filter(|&(at, _)| owners[at] == slot) {
        histogram.add(colour(at));
        for (place, south, first) in
            [([x + 1, y], false, true), ([x, y + 1], true, true), ([x - 1, y], false, false), ([x, y - 1], true, false)]
        {
            let next = window.index(place);
            if owners[next] != slot
                && owners[next] != NOBODY
                && let Some((cell, other)) = blocks.locate([x, y]).zip(blocks.locate(place))
            {
                let across = (patch.cover[next] != HIDDEN).then(|| colour(next).map(logarithm));
                let edge = (if first { cell } else { other }, south);
                sides.push(Side { edge, first, cell, own: colour(at).map(logarithm), across });
            }
        }
    }
    (sides, histogram)
}

fn step(first: &Side, second: &Side) -> Step {
    let rise = [0, 1, 2].map(|k| {
        let at_second = first.across.map(|across| across[k] - second.own[k]);
        let at_first = second.across.map(|across| first.own[k] - across[k]);
        match (at_first, at_second) {
            (Some(a), Some(b)) => 0.5 * (a + b),
            (Some(only), None) | (None, Some(only)) => only,
            // Frames that only touch: the ground is taken to be the same on both sides.
            (None, None) => first.own[k] - second.own[k],
        }
    });
    Step { cells: [first.cell, second.cell], south: first.edge.1, rise, weight: SEAM_WEIGHT / 3.0 }
}

fn equation(blocks: &Blocks, owners: &[u32], steps: &[Step], reach: f32) -> Equation {
    let shown = |place: [i32; 2]| {
        let window = Rect { width: SIDE + 1, height: SIDE + 1, ..Blocks::rect(place) };
        blocks.read(owners, window, NOBODY).iter().map(|&owner| f32::from(owner != NOBODY)).collect::<Vec<_>>()
    };
    let mut equation = uniform(blocks.clone(), reach, shown);
    for step in steps {
        (if step.south { &mut equation.south } else { &mut equation.east })[step.cells[0]] = step.weight;
    }
    equation
}

/// Unit edges between the cells that are shown. `shown` gives 1 or 0 for a block with one more column and row.
pub(super) fn uniform(blocks: Blocks, reach: f32, shown: impl Fn([i32; 2]) -> Vec<f32>) -> Equation {
    let [mut east, mut south, mut screen] = [(); 3].map(|()| Vec::with_capacity(blocks.places().len() * AREA));
    for &place in blocks.places() {
        let shown = shown(place);
        for start in (0..SIDE).map(|y| y * (SIDE + 1)) {
            let row = &shown[start..start + SIDE];
            east.extend(row.iter().zip(&shown[start + 1..]).map(|(here, next)| here * next));
            south.extend(row.iter().zip(&shown[start + SIDE + 1..]).map(|(here, next)| here * next));
            screen.extend(row.iter().map(|here| here / (reach * reach)));
        }
    }
    Equation { blocks, east, south, screen }
}

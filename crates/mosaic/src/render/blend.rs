//! Gradient-domain (Poisson) blending of the whole mosaic (Pérez, Gangnet and Blake, 2003), on the cells of the plan.
//!
//! The guidance field is each frame's own gradient, and along a seam the mean of its two frames'. The unknown is the
//! correction to the logarithm of the composite, which is smooth but for a step at each seam (Agarwala, 2007).

use divemap_core::statistics::median;
use divemap_core::work::Progress;
use pulp::Arch;
use rayon::prelude::*;

use super::blocks::{AREA, Blocks, Rect, SIDE};
use super::error::RenderError;
use super::grid::PlanGrid;
use super::multigrid::{Equation, Multigrid};
use super::padded::MASKED;
use super::patch::{BATCH_FRAMES, Patch, logarithm};
use super::seams::{NO_LABEL, Patches};
use super::tone::Histogram;

// All were chosen by trial.
/// A correction fades over this many frame sides, so that small errors cannot add up along a transect.
const DECAY_FRAME_SIDES: f32 = 1.0;
/// The weight of an edge across a seam. Below one, it averages the step over a few cells of the seam.
const SEAM_WEIGHT: f32 = 0.3;
/// The scale of the Geman-McClure weight, in log brightness. A step with a larger residual is an outlier: an object
/// out of place, which would smear if it were followed.
const OUTLIER_SCALE: f32 = 0.08;
/// A channel's step may differ from that of the brightness by this much, and by nothing where that is the second.
const MAX_STEP_TINT: f32 = 0.3;
const MAX_TINTED_STEP: f32 = 1.0;
/// By how much the residual must shrink, in the rough solve and in the final one.
const ROUGH_TOLERANCE: f64 = 0.1;
const TOLERANCE: f64 = 3e-3;

/// An edge between cells of two frames, as one of them sees it.
struct SeamSide {
    /// The edge's western or northern cell in a layer, and whether the edge runs south from it.
    edge: (usize, bool),
    /// Whether that cell has this frame's label.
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
pub(super) struct SeamSteps {
    steps: Vec<Step>,
    pub(super) histogram: Histogram,
}

impl SeamSteps {
    pub(super) fn new(
        grid: &PlanGrid<'_>,
        patches: &Patches<'_>,
        labels: &[u32],
        progress: &dyn Progress,
    ) -> Result<Self, RenderError> {
        let slots: Vec<usize> = (0..grid.footprints.len()).collect();
        progress.begin("Measuring seams", Some(slots.len() as u64));
        let (mut sides, mut histogram) = (Vec::new(), Histogram::default());
        for batch in slots.chunks(BATCH_FRAMES) {
            let one = |&slot: &usize| Ok(seam_sides(&grid.blocks, labels, slot as u32, &*patches(slot)?));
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

    /// The same in colour: the step in the ratio of the two channels that part most.
    pub(super) fn median_colour_step(&self) -> f64 {
        let size = |[red, green, blue]: [f32; 3]| red.max(green).max(blue) - red.min(green).min(blue);
        median(self.steps.iter().map(|step| f64::from(size(step.rise)))).unwrap_or(0.0)
    }

    /// For each channel, the layer of corrections; and whether all of them converged.
    pub(super) fn solve(
        mut self,
        grid: &PlanGrid<'_>,
        labels: &[u32],
        channels: usize,
        progress: &dyn Progress,
    ) -> (Vec<Vec<f32>>, bool) {
        progress.begin("Blending", Some(channels as u64 + 1));
        let decay_cells = DECAY_FRAME_SIDES * grid.frame_cells();
        let solve = |solver: &Multigrid, steps: &[Step], rise: &dyn Fn(&Step) -> f32, tolerance: f64| {
            let mut rhs = vec![0.0; labels.len()];
            for step in steps {
                rhs[step.cells[0]] -= step.weight * rise(step);
                rhs[step.cells[1]] += step.weight * rise(step);
            }
            progress.advance(1);
            solver.solve(rhs, tolerance)
        };
        let solver = |steps: &[Step]| {
            Multigrid::new(equation(&grid.blocks, labels, steps, decay_cells), decay_cells, Arch::new())
        };

        // A rough solve with weak seam edges follows only the steps that a stretch of seam agrees on.
        let brightness = |step: &Step| step.rise.iter().sum::<f32>() / 3.0;
        let rough = solve(&solver(&self.steps), &self.steps, &brightness, ROUGH_TOLERANCE).0;
        for step in &mut self.steps {
            let residual = (brightness(step) - (rough[step.cells[1]] - rough[step.cells[0]])) / OUTLIER_SCALE;
            step.weight *= 3.0 / (1.0 + residual * residual).powi(2);
        }
        drop(rough);
        let solver = solver(&self.steps);
        let (layers, iterations): (_, Vec<_>) =
            (0..channels).map(|channel| solve(&solver, &self.steps, &|step| step.rise[channel], TOLERANCE)).unzip();
        (layers, iterations.iter().all(Option::is_some))
    }
}

/// A frame's side of each of its seams, and the values of its cells.
fn seam_sides(blocks: &Blocks, labels: &[u32], slot: u32, patch: &Patch) -> (Vec<SeamSide>, Histogram) {
    let (window, labels) = (patch.window, blocks.read(labels, patch.window, NO_LABEL));
    let colour = |at: usize| [0, 1, 2].map(|channel| patch.values[channel.min(patch.values.len() - 1)][at]);
    let (mut sides, mut histogram) = (Vec::new(), Histogram::default());
    for (at, [x, y]) in window.places().enumerate().filter(|&(at, _)| labels[at] == slot) {
        histogram.add(colour(at));
        for (place, south, first) in
            [([x + 1, y], false, true), ([x, y + 1], true, true), ([x - 1, y], false, false), ([x, y - 1], true, false)]
        {
            let next = window.index(place);
            if labels[next] != slot
                && labels[next] != NO_LABEL
                && let Some((cell, other)) = blocks.locate([x, y]).zip(blocks.locate(place))
            {
                let across = (patch.validity[next] != MASKED).then(|| colour(next).map(logarithm));
                let edge = (if first { cell } else { other }, south);
                sides.push(SeamSide { edge, first, cell, own: colour(at).map(logarithm), across });
            }
        }
    }
    (sides, histogram)
}

fn step(first: &SeamSide, second: &SeamSide) -> Step {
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
    // A large step is between two different things, and its hue would tint one of them.
    let brightness = rise.iter().sum::<f32>() / 3.0;
    let max_tint = MAX_STEP_TINT * (1.0 - brightness.abs() / MAX_TINTED_STEP).max(0.0);
    let rise = rise.map(|rise| rise.clamp(brightness - max_tint, brightness + max_tint));
    Step { cells: [first.cell, second.cell], south: first.edge.1, rise, weight: SEAM_WEIGHT / 3.0 }
}

fn equation(blocks: &Blocks, labels: &[u32], steps: &[Step], decay_cells: f32) -> Equation {
    let shown = |place: [i32; 2]| {
        let window = Rect { width: SIDE + 1, height: SIDE + 1, ..Blocks::rect(place) };
        blocks.read(labels, window, NO_LABEL).iter().map(|&label| f32::from(label != NO_LABEL)).collect::<Vec<_>>()
    };
    let mut equation = uniform_equation(blocks.clone(), decay_cells, shown);
    for step in steps {
        (if step.south { &mut equation.south } else { &mut equation.east })[step.cells[0]] = step.weight;
    }
    equation
}

/// Unit edges between the cells that are shown. `shown` gives 1 or 0 for a block with one more column and row.
pub(super) fn uniform_equation(blocks: Blocks, decay_cells: f32, shown: impl Fn([i32; 2]) -> Vec<f32>) -> Equation {
    let [mut east, mut south, mut screen] = [(); 3].map(|()| Vec::with_capacity(blocks.places().len() * AREA));
    for &place in blocks.places() {
        let shown = shown(place);
        for start in (0..SIDE).map(|y| y * (SIDE + 1)) {
            let row = &shown[start..start + SIDE];
            east.extend(row.iter().zip(&shown[start + 1..]).map(|(here, next)| here * next));
            south.extend(row.iter().zip(&shown[start + SIDE + 1..]).map(|(here, next)| here * next));
            screen.extend(row.iter().map(|here| here / (decay_cells * decay_cells)));
        }
    }
    Equation { blocks, east, south, screen }
}

//! Solves the screened Poisson equation on a sparse grid of any shape, by multigrid.
//!
//! For each cell, `Σ weight · (u − neighbour's u) + screen · u = b`. An edge of weight zero is a Neumann boundary.
//! Coarse levels merge cells four to one. They fit a ragged region only roughly, so a full solve runs
//! conjugate gradients with one V-cycle as the preconditioner.

use divemap_features::vectorised;
use pulp::Arch;
use rayon::prelude::*;

use super::blocks::{AREA, Blocks, SIDE};

/// Weights of the two damped Jacobi sweeps: the Chebyshev pair that best damps what the next level cannot represent.
const JACOBI_WEIGHTS: [f32; 2] = [0.562, 1.39];
/// Fewer blocks than this are not worth sharing between threads.
const PARALLEL_BLOCKS: usize = 128;
const MAX_ITERATIONS: usize = 60;
const HALF: usize = SIDE / 2;

/// The left side of the equation, as layers. A cell that is not part of the region has no weights and no screen.
pub(super) struct Equation {
    pub(super) blocks: Blocks,
    /// The weight of the edge to the next cell along x.
    pub(super) east: Vec<f32>,
    /// The weight of the edge to the next cell along y.
    pub(super) south: Vec<f32>,
    pub(super) screen: Vec<f32>,
}

pub(super) struct Multigrid {
    equation: Equation,
    west: Vec<f32>,
    north: Vec<f32>,
    inverse_diagonal: Vec<f32>,
    /// The blocks to the west, east, north and south of each.
    neighbours: Vec<[Option<usize>; 4]>,
    coarser: Option<Box<Multigrid>>,
    arch: Arch,
}

impl Multigrid {
    /// `decay_cells` is the distance in cells over which the screen lets a disturbance fade; no level need be coarser.
    pub(super) fn new(mut equation: Equation, decay_cells: f32, arch: Arch) -> Self {
        let around = |&[x, y]: &[i32; 2]| [[x - 1, y], [x + 1, y], [x, y - 1], [x, y + 1]];
        let blocks = &equation.blocks;
        let neighbours: Vec<_> = blocks.places().iter().map(|p| around(p).map(|near| blocks.number(near))).collect();
        let (mut west, mut north) = (vec![0.0; blocks.cells()], vec![0.0; blocks.cells()]);
        for (block, &[left, right, above, below]) in neighbours.iter().enumerate() {
            let start = block * AREA;
            west[start + 1..start + AREA].copy_from_slice(&equation.east[start..start + AREA - 1]);
            north[start + SIDE..start + AREA].copy_from_slice(&equation.south[start..start + AREA - SIDE]);
            for k in 0..SIDE {
                west[start + k * SIDE] = left.map_or(0.0, |left| equation.east[left * AREA + k * SIDE + SIDE - 1]);
                north[start + k] = above.map_or(0.0, |above| equation.south[above * AREA + AREA - SIDE + k]);
                equation.east[start + k * SIDE + SIDE - 1] *= f32::from(right.is_some());
                equation.south[start + AREA - SIDE + k] *= f32::from(below.is_some());
            }
        }
        let edges = west.iter().zip(&north).zip(equation.east.iter().zip(&equation.south));
        let diagonal = edges.zip(&equation.screen).map(|(((w, n), (e, s)), screen)| w + n + e + s + screen);
        let inverse_diagonal = diagonal.map(|sum| if sum > 0.0 { 1.0 / sum } else { 0.0 }).collect();
        let coarser = (decay_cells > 1.0).then(|| Box::new(Self::new(equation.coarsened(), decay_cells / 2.0, arch)));
        Self { equation, west, north, inverse_diagonal, neighbours, coarser, arch }
    }

    /// The solution, and the iterations that shrank the residual by `tolerance`: `None` if it did not converge.
    pub(super) fn solve(&self, b: Vec<f32>, tolerance: f64) -> (Vec<f32>, Option<usize>) {
        let (mut u, mut residual) = (vec![0.0; b.len()], b);
        let mut direction = self.v_cycle(&residual);
        let mut rz = dot(&residual, &direction);
        let target_rz = rz * tolerance * tolerance;
        let mut iterations = 0;
        while rz > target_rz && iterations < MAX_ITERATIONS {
            let mut product = vec![0.0; u.len()];
            self.sweep(&direction, &residual, &mut product, |_, applied, _, _| applied);
            let alpha = (rz / dot(&direction, &product)) as f32;
            u.iter_mut().zip(&direction).for_each(|(u, direction)| *u += alpha * direction);
            residual.iter_mut().zip(product).for_each(|(residual, product)| *residual -= alpha * product);
            let preconditioned = self.v_cycle(&residual);
            let next_rz = dot(&residual, &preconditioned);
            let beta = (next_rz / rz) as f32;
            direction.iter_mut().zip(preconditioned).for_each(|(direction, new)| *direction = new + beta * *direction);
            (rz, iterations) = (next_rz, iterations + 1);
        }
        (u, (rz <= target_rz).then_some(iterations))
    }

    /// One V-cycle from zero: most of the solution, at a fixed cost.
    pub(super) fn v_cycle(&self, b: &[f32]) -> Vec<f32> {
        let smooth = |u: &[f32], out: &mut [f32], step: f32| {
            let relaxed = |u: f32, applied: f32, b: f32, inverse: f32| {
                if inverse > 0.0 { u + step * inverse * (b - applied) } else { 0.0 }
            };
            self.sweep(u, b, out, relaxed);
        };
        let mut spare: Vec<f32> =
            b.iter().zip(&self.inverse_diagonal).map(|(b, d)| JACOBI_WEIGHTS[0] * d * b).collect();
        let mut u = vec![0.0; b.len()];
        smooth(&spare, &mut u, JACOBI_WEIGHTS[1]);
        if let Some(coarser) = &self.coarser {
            self.sweep(&u, b, &mut spare, |_, applied, b, _| b - applied);
            let (fine, coarse) = (&self.equation.blocks, &coarser.equation.blocks);
            let correction = coarser.v_cycle(&restrict(fine, coarse, &spare, [1.0; 4]));
            for (block, start) in u.chunks_exact_mut(AREA).zip(quarters(fine, coarse)) {
                for (y, row) in block.chunks_exact_mut(SIDE).enumerate() {
                    let pairs = row.as_chunks_mut::<2>().0.iter_mut().zip(&correction[start + y / 2 * SIDE..][..HALF]);
                    pairs.for_each(|(pair, add)| *pair = [pair[0] + add, pair[1] + add]);
                }
            }
        }
        smooth(&u, &mut spare, JACOBI_WEIGHTS[1]);
        smooth(&spare, &mut u, JACOBI_WEIGHTS[0]);
        u
    }

    /// Sets each cell of `out` from its `u`, the equation's left side, its `b` and its inverse diagonal.
    fn sweep(&self, u: &[f32], b: &[f32], out: &mut [f32], combine: impl Fn(f32, f32, f32, f32) -> f32 + Sync) {
        let one = |(block, out): (usize, &mut [f32])| {
            vectorised(
                self.arch,
                #[inline(always)]
                || self.sweep_block(block, u, b, out, &combine),
            );
        };
        if self.neighbours.len() < PARALLEL_BLOCKS {
            out.chunks_exact_mut(AREA).enumerate().for_each(one);
        } else {
            out.par_chunks_exact_mut(AREA).with_min_len(32).enumerate().for_each(one);
        }
    }

    #[inline(always)]
    fn sweep_block(
        &self,
        block: usize,
        u: &[f32],
        b: &[f32],
        out: &mut [f32],
        combine: impl Fn(f32, f32, f32, f32) -> f32,
    ) {
        // The block seen from each side, so that the sum below is one flat loop. A missing neighbour's edge
        // has no weight, so any block may stand in for it.
        let [left, right, above, below] = self.neighbours[block].map(|near| &u[near.unwrap_or(block) * AREA..][..AREA]);
        let here = &u[block * AREA..][..AREA];
        let (mut to_west, mut to_east, mut column) = ([0.0; AREA], [0.0; AREA], [0.0; AREA + 2 * SIDE]);
        to_west[1..].copy_from_slice(&here[..AREA - 1]);
        to_east[..AREA - 1].copy_from_slice(&here[1..]);
        for start in (0..AREA).step_by(SIDE) {
            (to_west[start], to_east[start + SIDE - 1]) = (left[start + SIDE - 1], right[start]);
        }
        column[..SIDE].copy_from_slice(&above[AREA - SIDE..]);
        column[SIDE..SIDE + AREA].copy_from_slice(here);
        column[SIDE + AREA..].copy_from_slice(&below[..SIDE]);

        let Equation { east, south, screen, .. } = &self.equation;
        let range = block * AREA..block * AREA + AREA;
        let (west, east, north) = (&self.west[range.clone()], &east[range.clone()], &self.north[range.clone()]);
        let (south, screen) = (&south[range.clone()], &screen[range.clone()]);
        let (inverse, b, out) = (&self.inverse_diagonal[range.clone()], &b[range], &mut out[..AREA]);
        for k in 0..AREA {
            let along = west[k] * (here[k] - to_west[k]) + east[k] * (here[k] - to_east[k]);
            let down = north[k] * (here[k] - column[k]) + south[k] * (here[k] - column[k + 2 * SIDE]);
            out[k] = combine(here[k], along + down + screen[k] * here[k], b[k], inverse[k]);
        }
    }
}

impl Equation {
    /// An edge between merged cells spans two fine edges and is twice as long.
    fn coarsened(&self) -> Self {
        let blocks = Blocks::new(self.blocks.places().iter().map(|place| place.map(|value| value.div_euclid(2))));
        Self {
            east: restrict(&self.blocks, &blocks, &self.east, [0.0, 0.5, 0.0, 0.5]),
            south: restrict(&self.blocks, &blocks, &self.south, [0.0, 0.0, 0.5, 0.5]),
            screen: restrict(&self.blocks, &blocks, &self.screen, [1.0; 4]),
            blocks,
        }
    }
}

/// Where each fine block's quarter of its coarse block begins in a coarse layer.
fn quarters<'a>(fine: &'a Blocks, coarse: &'a Blocks) -> impl Iterator<Item = usize> + 'a {
    let corner = |place: &[i32; 2]| coarse.locate(place.map(|value| value * HALF as i32));
    fine.places().iter().map(move |place| corner(place).expect("every block has a coarser one"))
}

/// Sums each square of four cells, with a weight for each in reading order.
fn restrict(fine: &Blocks, coarse: &Blocks, layer: &[f32], weights: [f32; 4]) -> Vec<f32> {
    let mut sums = vec![0.0; coarse.cells()];
    for (block, start) in layer.chunks_exact(AREA).zip(quarters(fine, coarse)) {
        for (y, rows) in block.chunks_exact(2 * SIDE).enumerate() {
            for (x, sum) in sums[start + y * SIDE..][..HALF].iter_mut().enumerate() {
                let upper = weights[0] * rows[2 * x] + weights[1] * rows[2 * x + 1];
                *sum = upper + weights[2] * rows[SIDE + 2 * x] + weights[3] * rows[SIDE + 2 * x + 1];
            }
        }
    }
    sums
}

/// Summed in a fixed order, whatever the number of threads.
fn dot(a: &[f32], b: &[f32]) -> f64 {
    let block = |(a, b): (&[f32], &[f32])| {
        let mut sums = [0.0f32; SIDE];
        for (a, b) in a.as_chunks::<SIDE>().0.iter().zip(b.as_chunks::<SIDE>().0) {
            (0..SIDE).for_each(|k| sums[k] += a[k] * b[k]);
        }
        f64::from(sums.iter().sum::<f32>())
    };
    a.chunks_exact(AREA).zip(b.chunks_exact(AREA)).map(block).sum()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::super::blocks::Rect;
    use super::*;

    const DECAY_CELLS: f32 = 100.0;

    /// A ragged ring with round holes, a slit and a separate island, under a random right side.
    fn ragged() -> (Equation, Vec<f32>) {
        let inside = |[x, y]: [i32; 2]| {
            let (x, y) = (x as f32, y as f32);
            let ring = (22.0..60.0 + 9.0 * (5.0 * y.atan2(x)).sin()).contains(&x.hypot(y));
            let hole = (x.rem_euclid(29.0) - 14.0).hypot(y.rem_euclid(23.0) - 11.0) < 5.0;
            (ring && !hole && !(y == 3.0 && x > 0.0)) || (x - 130.0).hypot(y + 40.0) < 11.0
        };
        let cells: Vec<_> = Rect::between([-80, -80], [150, 80]).places().filter(|&cell| inside(cell)).collect();
        let blocks = Blocks::new(cells.iter().map(|cell| cell.map(|value| value.div_euclid(SIDE as i32))));
        let [mut east, mut south, mut screen, mut b] = [(); 4].map(|()| vec![0.0; blocks.cells()]);
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for [x, y] in cells {
            let at = blocks.locate([x, y]).unwrap();
            east[at] = f32::from(inside([x + 1, y])) * random.random_range(0.2..1.0);
            south[at] = f32::from(inside([x, y + 1]));
            (screen[at], b[at]) = (DECAY_CELLS.powi(-2), random.random_range(-1.0..1.0));
        }
        (Equation { blocks, east, south, screen }, b)
    }

    fn solve_directly(Equation { blocks, east, south, screen }: &Equation, b: &[f32]) -> Vec<f64> {
        let mut entries = Vec::new();
        for [x, y] in blocks.places().iter().flat_map(|&place| Blocks::rect(place).places()) {
            let at = blocks.locate([x, y]).unwrap();
            entries.push((at, at, if screen[at] > 0.0 { f64::from(screen[at]) } else { 1.0 }));
            for (next, weight) in [([x + 1, y], f64::from(east[at])), ([x, y + 1], f64::from(south[at]))] {
                if let Some(to) = blocks.locate(next).filter(|_| weight > 0.0) {
                    entries.extend([(at, at, weight), (to, to, weight), (at, to, -weight), (to, at, -weight)]);
                }
            }
        }
        divemap_core::sparse::solve(entries, &b.iter().map(|&value| f64::from(value)).collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn multigrid_agrees_with_a_direct_solve_on_an_irregular_region_with_holes() {
        let (equation, b) = ragged();
        let direct = solve_directly(&equation, &b);
        let (found, iterations) = Multigrid::new(equation, DECAY_CELLS, Arch::new()).solve(b, 1e-6);
        let largest = direct.iter().fold(0.0f64, |max, value| max.max(value.abs()));
        let error = found.iter().zip(&direct).fold(0.0f64, |max, (&a, b)| max.max((f64::from(a) - b).abs()));
        assert!(error < 1e-4 * largest, "{error} of {largest}");
        assert!(iterations.is_some_and(|iterations| iterations <= 30), "{iterations:?}");
    }

    #[test]
    fn a_solve_that_breaks_down_or_runs_out_of_iterations_says_so() {
        let (equation, mut b) = ragged();
        // With no coarse levels, the slowest modes are left.
        let solver = Multigrid::new(equation, 1.0, Arch::new());
        assert_eq!(solver.solve(b.clone(), 1e-6).1, None);
        b.fill(f32::NAN);
        assert_eq!(solver.solve(b, 0.1).1, None);
    }

    #[test]
    fn vector_and_plain_instructions_give_the_same_bits() {
        let [vector, plain] = [Arch::new(), Arch::Scalar].map(|arch| {
            let (equation, b) = ragged();
            Multigrid::new(equation, DECAY_CELLS, arch).solve(b, 1e-3)
        });
        assert!(vector == plain);
    }
}

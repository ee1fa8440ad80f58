//! Fits the flat fields, gains and attenuation by iteratively reweighted least squares, with a Cauchy loss.
//!
//! In logarithms, an observation is its ground's radiance, plus its camera's flat field (lamps and vignetting), plus a
//! smooth gain of its frame, plus a multiple of its range. The radiance drops out when the observations of one square
//! are compared with their mean, so the fit makes no guess at it, and sand stays lighter than rock.

use std::ops::Range;

use divemap_core::statistics::median;
use rustc_hash::FxHashMap;

use super::observations::{Logs, Observation};

/// The degree of the flat field's polynomial.
const DEGREE: usize = 8;
const FLAT_TERMS: usize = (DEGREE + 1) * (DEGREE + 2) / 2 - 1;
/// A frame's own terms: its exposure, two slopes and three curvatures.
pub(super) const FRAME_TERMS: usize = 6;
/// The flat field is tabulated at the centres of this many bins each way.
pub(super) const BINS: usize = 40;

// Priors are precisions, for each of the four channels: a count of observations that say "zero", where a frame has
// about three hundred real ones. They and the scales were chosen by trial.
const EXPOSURE_PRIOR: [f32; 4] = [0.05, 0.3, 0.3, 1.0];
const SLOPE_PRIOR: [f32; 4] = [10.0, 60.0, 60.0, 200.0];
const CURVATURE_PRIOR: [f32; 4] = [20.0, 150.0, 150.0, 600.0];
const RANGE_PRIOR: [f32; 4] = [0.02, 0.02, 0.02, 0.5];
/// On the flat field's terms, times a factor for their degree: in the fit to the mean frame, and to the overlaps.
const MEAN_FRAME_FLAT_PRIOR: [f32; 4] = [1.5, 3.0, 3.0, 30.0];
const OVERLAP_FLAT_PRIOR: [f32; 4] = [0.01, 0.01, 0.01, 1.0];
/// The weight of the mean frame as evidence of the flat field, against that of the overlaps.
const MEAN_FRAME_WEIGHT: f32 = 0.01;
/// It counts not at all, and in full, with this many separate places in it.
const MEAN_FRAME_PLACES: [f32; 2] = [1.7, 3.0];
/// Where it does not count, this is the weight of even light. Views of one place would extrapolate a flat field wildly.
const EVEN_LIGHT_WEIGHT: f32 = 1.0;
/// The scales of the Cauchy loss, in logarithms: for residuals against the frame's mean, and against other frames.
const MEAN_FRAME_SCALE: [f32; 4] = [0.3, 0.1, 0.1, 0.7];
const OVERLAP_SCALE: [f32; 4] = [0.06, 0.03, 0.03, 0.25];

pub(super) struct Fit {
    /// For each camera, the flat field in each bin.
    pub(super) flat_fields: Vec<Vec<Logs>>,
    pub(super) frames: Vec<[Logs; FRAME_TERMS]>,
    pub(super) range: Logs,
    /// The mean loss of the overlaps, in brightness and colour.
    pub(super) residual: f32,
}

/// The unknowns are each camera's flat-field terms, then each frame's terms, then the factor of range.
struct Problem<'a> {
    observations: &'a [Observation],
    /// Observations that share an unknown level.
    groups: Vec<Range<usize>>,
    /// Each observation's place in the cameras' tables, laid end to end.
    bins: Vec<u32>,
    weights: Vec<Logs>,
    /// The flat field's terms in each bin.
    basis: &'a [[f32; FLAT_TERMS]],
    cameras: usize,
    /// Infinite for an unknown that is held at zero.
    priors: Vec<Logs>,
}

/// `observations` come in order of frame, and leave in order of square. `cameras` gives each frame's, counted from 0.
/// `is_oblique` says that their ranges vary widely, and `fades` that the water has not been taken out of them.
pub(super) fn fit(observations: &mut [Observation], cameras: &[usize], is_oblique: bool, fades: bool) -> Fit {
    let count = cameras.iter().max().map_or(0, |last| last + 1);
    let centre = |bin: usize| (2 * bin + 1) as f32 / BINS as f32 - 1.0;
    let basis: Vec<_> = (0..BINS * BINS).map(|bin| flat_terms([centre(bin % BINS), centre(bin / BINS)])).collect();
    // The expected size of a flat field's term falls quickly with its degree.
    let by_degree: Vec<f32> = degrees().map(|[x, y]| (((x + y).max(2) as f32).powf(2.4) / 0.8).powi(2)).collect();

    // Overlaps cannot show how the lamp falls off across a single strip, so the mean frame gives a first flat field.
    let mut priors: Vec<Logs> =
        (0..count).flat_map(|_| by_degree.iter().map(|r| Logs::from(MEAN_FRAME_FLAT_PRIOR) * *r)).collect();
    priors.resize(count * FLAT_TERMS + cameras.len() * FRAME_TERMS + 1, Logs::repeat(f32::INFINITY));
    let start = vec![Logs::zeros(); priors.len()];
    let mut mean_frame = Problem::new(observations, cameras, &basis, priors, |a, b| a.slot == b.slot);
    let trust = if is_oblique { mean_frame_trust(observations, cameras.len()) } else { 1.0 };
    let first = Vec::from_iter(mean_frame.solve(&start, MEAN_FRAME_SCALE, &[6, 8]).iter().map(|term| term * trust));

    let mut seen = vec![0.0; count];
    observations
        .iter()
        .for_each(|obs| seen[cameras[obs.slot as usize]] += MEAN_FRAME_WEIGHT + (1.0 - trust) * EVEN_LIGHT_WEIGHT);
    let flat = |seen: f32| by_degree.iter().map(move |r| Logs::from(OVERLAP_FLAT_PRIOR) * *r + Logs::repeat(seen));
    let frame = [EXPOSURE_PRIOR, SLOPE_PRIOR, SLOPE_PRIOR, CURVATURE_PRIOR, CURVATURE_PRIOR, CURVATURE_PRIOR];
    let others = cameras
        .iter()
        .flat_map(|_| frame)
        .chain([if fades { RANGE_PRIOR } else { [f32::INFINITY; 4] }])
        .map(Logs::from);
    let priors = seen.into_iter().flat_map(flat).chain(others).collect();
    observations.sort_unstable_by_key(|obs| (obs.square[1], obs.square[0], obs.slot));
    let mut overlaps = Problem::new(observations, cameras, &basis, priors, |a, b| a.square == b.square);
    let solution = overlaps.solve(&first, OVERLAP_SCALE, &[20, 20, 80]);
    let (mut loss, mut count_seen) = (0.0, 1e-9);
    overlaps.for_residuals(&solution, 1.0, |_, residual| {
        loss += f64::from(residual.component_div(&Logs::from(OVERLAP_SCALE)).xyz().norm_squared().ln_1p());
        count_seen += 1.0;
    });

    let (flat_fields, rest) = solution.split_at(count * FLAT_TERMS);
    Fit {
        flat_fields: flat_fields.chunks_exact(FLAT_TERMS).map(|terms| tabulate(&basis, terms).collect()).collect(),
        frames: rest.as_chunks().0.to_vec(),
        range: rest[rest.len() - 1],
        residual: (loss / count_seen) as f32,
    }
}

/// From 0 to 1. Where all frames show the same ground, their mean is that ground and not the lamp.
fn mean_frame_trust(observations: &[Observation], frames: usize) -> f32 {
    let mut views = FxHashMap::<[i32; 2], u32>::default();
    observations.iter().for_each(|own| *views.entry(own.square).or_default() += 1);
    let usual_views = median(observations.iter().map(|own| views[&own.square].into())).unwrap_or(1.0);
    let [none, full] = MEAN_FRAME_PLACES;
    ((frames as f32 / usual_views as f32 - none) / (full - none)).clamp(0.0, 1.0)
}

impl<'a> Problem<'a> {
    fn new(
        observations: &'a [Observation],
        cameras: &[usize],
        basis: &'a [[f32; FLAT_TERMS]],
        priors: Vec<Logs>,
        together: fn(&Observation, &Observation) -> bool,
    ) -> Self {
        let (mut groups, mut start) = (Vec::new(), 0);
        for group in observations.chunk_by(together) {
            groups.extend((group.len() > 1).then_some(start..start + group.len()));
            start += group.len();
        }
        let bin = |obs: &Observation| {
            let [x, y] = obs.in_frame.map(|share| (((share + 1.0) * BINS as f32 / 2.0) as usize).min(BINS - 1));
            ((cameras[obs.slot as usize] * BINS + y) * BINS + x) as u32
        };
        let weights = observations.iter().map(|obs| Logs::repeat(obs.weight)).collect();
        let cameras = (priors.len() - 1 - cameras.len() * FRAME_TERMS) / FLAT_TERMS;
        Self { observations, groups, bins: observations.iter().map(bin).collect(), weights, basis, cameras, priors }
    }

    /// The priors pull toward `start`. Each round reweights with the Cauchy `scale`, and takes up to so many steps.
    fn solve(&mut self, start: &[Logs], scale: [f32; 4], rounds: &[usize]) -> Vec<Logs> {
        let mut solution = start.to_vec();
        for (round, &iterations) in rounds.iter().enumerate() {
            if round > 0 {
                let mut weights = self.weights.clone();
                self.for_residuals(&solution, 1.0, |index, residual| {
                    let cauchy = residual.component_div(&Logs::from(scale)).map(|ratio| 1.0 / (1.0 + ratio * ratio));
                    weights[index] = cauchy * self.observations[index].weight;
                });
                self.weights = weights;
            }
            let change: Vec<Logs> = solution.iter().zip(start).map(|(x, start)| x - start).collect();
            let gradient = self.gradient(&solution, 1.0, &change);
            solution.iter_mut().zip(self.newton_step(gradient, iterations)).for_each(|(x, step)| *x -= step);
        }
        solution
    }

    /// Conjugate gradients with a Jacobi preconditioner, each channel on its own.
    fn newton_step(&self, mut residual: Vec<Logs>, iterations: usize) -> Vec<Logs> {
        let inverse = self.inverse_diagonal();
        let precondition = |residual: &[Logs]| residual.iter().zip(&inverse).map(|(r, d)| r.component_mul(d)).collect();
        let ratio = |a: Logs, b: Logs| a.zip_map(&b, |a, b| if b > 1e-20 { a / b } else { 0.0 });
        let mut step = vec![Logs::zeros(); residual.len()];
        let mut direction: Vec<Logs> = precondition(&residual);
        let mut rz = dot(&residual, &direction);
        let target_rz = 1e-9 * self.observations.len() as f32;
        for _ in 0..iterations {
            if rz.max() <= target_rz {
                break;
            }
            let product = self.gradient(&direction, 0.0, &direction);
            let alpha = ratio(rz, dot(&direction, &product));
            step.iter_mut().zip(&direction).for_each(|(step, direction)| *step += alpha.component_mul(direction));
            residual.iter_mut().zip(&product).for_each(|(residual, product)| *residual -= alpha.component_mul(product));
            let new: Vec<Logs> = precondition(&residual);
            let next_rz = dot(&residual, &new);
            let beta = ratio(next_rz, rz);
            direction.iter_mut().zip(new).for_each(|(direction, new)| *direction = new + beta.component_mul(direction));
            rz = next_rz;
        }
        step
    }

    /// Visits each residual: the prediction less `measured` times the value, taken about the mean of its group.
    fn for_residuals(&self, unknowns: &[Logs], measured: f32, mut visit: impl FnMut(usize, Logs)) {
        let (flat_fields, rest) = unknowns.split_at(self.cameras * FLAT_TERMS);
        let table: Vec<Logs> =
            flat_fields.chunks_exact(FLAT_TERMS).flat_map(|terms| tabulate(self.basis, terms)).collect();
        let (frames, range) = (rest.as_chunks().0, rest[rest.len() - 1]);
        let mut residuals = Vec::new();
        for group in &self.groups {
            let (mut sum, mut weight) = (Logs::zeros(), Logs::zeros());
            residuals.clear();
            for index in group.clone() {
                let obs = &self.observations[index];
                let shared = table[self.bins[index] as usize] + range * obs.range.unwrap_or(0.0);
                let residual = shared + evaluate(&frames[obs.slot as usize], obs.in_frame) - obs.value * measured;
                (sum, weight) = (sum + residual.component_mul(&self.weights[index]), weight + self.weights[index]);
                residuals.push(residual);
            }
            let mean = sum.component_div(&weight);
            group.clone().zip(&residuals).for_each(|(index, residual)| visit(index, residual - mean));
        }
    }

    /// Half the gradient of the cost, with the priors acting on `change`.
    fn gradient(&self, unknowns: &[Logs], measured: f32, change: &[Logs]) -> Vec<Logs> {
        let mut sums = TransposeProduct::new(self);
        self.for_residuals(unknowns, measured, |k, residual| {
            sums.add(k, residual.component_mul(&self.weights[k]), |term| term)
        });
        let mut gradient = sums.finish(|term| term);
        for ((gradient, prior), change) in gradient.iter_mut().zip(&self.priors).zip(change) {
            *gradient = if prior.x.is_finite() { *gradient + prior.component_mul(change) } else { Logs::zeros() };
        }
        gradient
    }

    fn inverse_diagonal(&self) -> Vec<Logs> {
        let mut sums = TransposeProduct::new(self);
        self.groups.iter().cloned().flatten().for_each(|k| sums.add(k, self.weights[k], |term| term * term));
        let diagonal = sums.finish(|term| term * term);
        diagonal.iter().zip(&self.priors).map(|(sum, prior)| (sum + prior).map(f32::recip)).collect()
    }
}

/// Multiplies a number for each observation by the transposed Jacobian.
struct TransposeProduct<'a> {
    problem: &'a Problem<'a>,
    bins: Vec<Logs>,
    frames: Vec<[Logs; FRAME_TERMS]>,
    range: Logs,
}

impl<'a> TransposeProduct<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let frames = (problem.priors.len() - problem.cameras * FLAT_TERMS) / FRAME_TERMS;
        let (bins, frames) = (vec![Logs::zeros(); problem.cameras * BINS * BINS], vec![Default::default(); frames]);
        Self { problem, bins, frames, range: Logs::zeros() }
    }

    #[inline(always)]
    fn add(&mut self, index: usize, amount: Logs, shape: impl Fn(f32) -> f32) {
        let obs = &self.problem.observations[index];
        self.bins[self.problem.bins[index] as usize] += amount;
        for (sum, term) in self.frames[obs.slot as usize].iter_mut().zip(frame_terms(obs.in_frame)) {
            *sum += amount * shape(term);
        }
        self.range += amount * shape(obs.range.unwrap_or(0.0));
    }

    fn finish(self, shape: impl Fn(f32) -> f32) -> Vec<Logs> {
        let flat = |bins: &[Logs]| {
            let mut sums = [Logs::zeros(); FLAT_TERMS];
            for (amount, terms) in bins.iter().zip(self.problem.basis) {
                sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += amount * shape(term));
            }
            sums
        };
        let flat_fields = self.bins.chunks_exact(BINS * BINS).flat_map(flat);
        flat_fields.chain(self.frames.iter().flatten().copied()).chain([self.range]).collect()
    }
}

fn dot(a: &[Logs], b: &[Logs]) -> Logs {
    a.iter().zip(b).map(|(a, b)| a.component_mul(b).cast::<f64>()).sum::<nalgebra::Vector4<f64>>().cast()
}

fn tabulate<'a>(basis: &'a [[f32; FLAT_TERMS]], factors: &'a [Logs]) -> impl Iterator<Item = Logs> + 'a {
    basis.iter().map(|terms| factors.iter().zip(terms).fold(Logs::zeros(), |sum, (factor, &term)| sum + factor * term))
}

/// A frame's log gain at a place in it.
#[inline(always)]
pub(super) fn evaluate(factors: &[Logs; FRAME_TERMS], in_frame: [f32; 2]) -> Logs {
    factors.iter().zip(frame_terms(in_frame)).fold(Logs::zeros(), |sum, (factor, term)| sum + factor * term)
}

/// Legendre polynomials up to the second degree, each with a mean square of one over the frame.
#[inline(always)]
fn frame_terms([x, y]: [f32; 2]) -> [f32; FRAME_TERMS] {
    [1.0, 1.732 * x, 1.732 * y, 3.354 * x * x - 1.118, 3.0 * x * y, 3.354 * y * y - 1.118]
}

/// The degrees in x and y of each of the flat field's terms. A constant would be the same as exposure.
fn degrees() -> impl Iterator<Item = [usize; 2]> {
    (1..=DEGREE).flat_map(|total| (0..=total).map(move |y| [total - y, y]))
}

fn flat_terms(in_frame: [f32; 2]) -> [f32; FLAT_TERMS] {
    let [across, down] = in_frame.map(|t| {
        let mut legendre = [1.0; DEGREE + 1];
        legendre[1] = t;
        for n in 2..=DEGREE {
            legendre[n] = ((2 * n - 1) as f32 * t * legendre[n - 1] - (n - 1) as f32 * legendre[n - 2]) / n as f32;
        }
        (0..).zip(&mut legendre).for_each(|(n, value): (u8, _)| *value *= f32::from(2 * n + 1).sqrt());
        legendre
    });
    let mut terms = [0.0; FLAT_TERMS];
    terms.iter_mut().zip(degrees()).for_each(|(term, [x, y])| *term = across[x] * down[y]);
    terms
}

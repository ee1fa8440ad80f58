//! Separates the light from the ground by robust least squares.
//!
//! In logarithms, a sample is its ground, plus its camera's lamp pattern, plus a smooth term of its frame, plus
//! a multiple of its range. The ground drops out when the samples of one square are compared with their mean,
//! so the fit makes no guess at it, and sand stays lighter than rock.

use std::ops::Range;

use super::samples::{Lanes, Sample};

/// The degree of the lamp pattern's polynomial.
const DEGREE: usize = 8;
const LAMP_TERMS: usize = (DEGREE + 1) * (DEGREE + 2) / 2 - 1;
/// A frame's own terms: its exposure, two slopes and three curvatures.
pub(super) const FRAME_TERMS: usize = 6;
/// The lamp pattern is tabulated at the centres of this many bins each way.
pub(super) const BINS: usize = 40;

/// Priors are written as a count of samples that say "zero". A frame has about three hundred real ones.
const EXPOSURE_PRIOR: [f32; 4] = [0.05, 0.3, 0.3, 1.0];
const SLOPE_PRIOR: [f32; 4] = [10.0, 60.0, 60.0, 200.0];
const CURVATURE_PRIOR: [f32; 4] = [20.0, 150.0, 150.0, 600.0];
const RANGE_PRIOR: [f32; 4] = [0.02, 0.02, 0.02, 0.5];
/// The weight of the mean frame as evidence of the lamp pattern, against that of the overlaps.
const MEAN_FRAME_SHARE: f32 = 0.01;
/// Misses beyond these count less and less: against the frame's mean, and against other frames.
const GROUND_SPREAD: [f32; 4] = [0.3, 0.1, 0.1, 0.7];
const OVERLAP_SPREAD: [f32; 4] = [0.06, 0.03, 0.03, 0.25];

pub(super) struct Fit {
    /// For each camera, the pattern in each bin.
    pub(super) lamps: Vec<Vec<Lanes>>,
    pub(super) frames: Vec<[Lanes; FRAME_TERMS]>,
    pub(super) range: Lanes,
}

/// The unknowns are each camera's lamp terms, then each frame's terms, then the factor of range.
struct Problem<'a> {
    samples: &'a [Sample],
    /// Samples that share an unknown level.
    groups: Vec<Range<usize>>,
    /// Each sample's place in the cameras' tables, laid end to end.
    bins: Vec<u32>,
    weights: Vec<Lanes>,
    /// The lamp's terms in each bin.
    basis: &'a [[f32; LAMP_TERMS]],
    cameras: usize,
    /// Infinite for an unknown that is held at zero.
    priors: Vec<Lanes>,
}

/// `samples` come in order of frame, and leave in order of square. `cameras` gives each frame's, counted from 0.
pub(super) fn fit(samples: &mut [Sample], cameras: &[usize]) -> Fit {
    let count = cameras.iter().max().map_or(0, |last| last + 1);
    let centre = |bin: usize| (2 * bin + 1) as f32 / BINS as f32 - 1.0;
    let basis: Vec<_> = (0..BINS * BINS).map(|bin| lamp_terms([centre(bin % BINS), centre(bin / BINS)])).collect();
    // The expected size of a lamp's term falls quickly with its degree.
    let rarity: Vec<f32> = degrees().map(|[x, y]| (((x + y).max(2) as f32).powf(2.4) / 0.8).powi(2)).collect();

    // Overlaps cannot show how the lamp falls off across a single strip, so the mean frame gives a first pattern.
    let mut priors: Vec<Lanes> =
        (0..count).flat_map(|_| rarity.iter().map(|r| Lanes::new(1.5, 3.0, 3.0, 30.0) * *r)).collect();
    priors.resize(count * LAMP_TERMS + cameras.len() * FRAME_TERMS + 1, Lanes::repeat(f32::INFINITY));
    let start = vec![Lanes::zeros(); priors.len()];
    let first =
        Problem::new(samples, cameras, &basis, priors, |a, b| a.slot == b.slot).solve(&start, GROUND_SPREAD, &[6, 8]);

    let mut seen = vec![0.0; count];
    samples.iter().for_each(|sample| seen[cameras[sample.slot as usize]] += MEAN_FRAME_SHARE);
    let lamp = |seen: f32| rarity.iter().map(move |r| Lanes::new(0.01, 0.01, 0.01, 1.0) * *r + Lanes::repeat(seen));
    let frame = [EXPOSURE_PRIOR, SLOPE_PRIOR, SLOPE_PRIOR, CURVATURE_PRIOR, CURVATURE_PRIOR, CURVATURE_PRIOR];
    let others = cameras.iter().flat_map(|_| frame).chain([RANGE_PRIOR]).map(Lanes::from);
    let priors = seen.into_iter().flat_map(lamp).chain(others).collect();
    samples.sort_unstable_by_key(|sample| (sample.square[1], sample.square[0], sample.slot));
    let overlaps = Problem::new(samples, cameras, &basis, priors, |a, b| a.square == b.square);
    let found = overlaps.solve(&first, OVERLAP_SPREAD, &[20, 20, 80]);

    let (lamps, rest) = found.split_at(count * LAMP_TERMS);
    Fit {
        lamps: lamps.chunks_exact(LAMP_TERMS).map(|terms| tabulate(&basis, terms).collect()).collect(),
        frames: rest.as_chunks().0.to_vec(),
        range: rest[rest.len() - 1],
    }
}

impl<'a> Problem<'a> {
    fn new(
        samples: &'a [Sample],
        cameras: &[usize],
        basis: &'a [[f32; LAMP_TERMS]],
        priors: Vec<Lanes>,
        together: fn(&Sample, &Sample) -> bool,
    ) -> Self {
        let (mut groups, mut start) = (Vec::new(), 0);
        for group in samples.chunk_by(together) {
            groups.extend((group.len() > 1).then_some(start..start + group.len()));
            start += group.len();
        }
        let bin = |sample: &Sample| {
            let [x, y] = sample.in_frame.map(|share| (((share + 1.0) * BINS as f32 / 2.0) as usize).min(BINS - 1));
            ((cameras[sample.slot as usize] * BINS + y) * BINS + x) as u32
        };
        let weights = samples.iter().map(|sample| Lanes::repeat(sample.trust)).collect();
        let cameras = (priors.len() - 1 - cameras.len() * FRAME_TERMS) / LAMP_TERMS;
        Self { samples, groups, bins: samples.iter().map(bin).collect(), weights, basis, cameras, priors }
    }

    /// The priors pull toward `start`. Each round reweights the samples and takes up to so many iterations.
    fn solve(mut self, start: &[Lanes], spread: [f32; 4], rounds: &[usize]) -> Vec<Lanes> {
        let mut found = start.to_vec();
        for (round, &iterations) in rounds.iter().enumerate() {
            if round > 0 {
                let mut weights = self.weights.clone();
                self.for_misses(&found, 1.0, |index, miss| {
                    let soft = miss.component_div(&Lanes::from(spread)).map(|ratio| 1.0 / (1.0 + ratio * ratio));
                    weights[index] = soft * self.samples[index].trust;
                });
                self.weights = weights;
            }
            let change: Vec<Lanes> = found.iter().zip(start).map(|(found, start)| found - start).collect();
            let slope = self.gradient(&found, 1.0, &change);
            found.iter_mut().zip(self.newton_step(slope, iterations)).for_each(|(found, step)| *found -= step);
        }
        found
    }

    /// Conjugate gradients with a diagonal preconditioner, each lane on its own.
    fn newton_step(&self, mut residual: Vec<Lanes>, iterations: usize) -> Vec<Lanes> {
        let inverse = self.inverse_diagonal();
        let scaled = |residual: &[Lanes]| residual.iter().zip(&inverse).map(|(r, d)| r.component_mul(d)).collect();
        let ratio = |a: Lanes, b: Lanes| a.zip_map(&b, |a, b| if b > 1e-20 { a / b } else { 0.0 });
        let mut step = vec![Lanes::zeros(); residual.len()];
        let mut direction: Vec<Lanes> = scaled(&residual);
        let mut size = dot(&residual, &direction);
        let goal = 1e-9 * self.samples.len() as f32;
        for _ in 0..iterations {
            if size.max() <= goal {
                break;
            }
            let image = self.gradient(&direction, 0.0, &direction);
            let length = ratio(size, dot(&direction, &image));
            step.iter_mut().zip(&direction).for_each(|(step, direction)| *step += length.component_mul(direction));
            residual.iter_mut().zip(&image).for_each(|(residual, image)| *residual -= length.component_mul(image));
            let new: Vec<Lanes> = scaled(&residual);
            let next = dot(&residual, &new);
            let keep = ratio(next, size);
            direction.iter_mut().zip(new).for_each(|(direction, new)| *direction = new + keep.component_mul(direction));
            size = next;
        }
        step
    }

    /// Visits each sample with its prediction less `measured` times its value, taken about the mean of its group.
    fn for_misses(&self, unknowns: &[Lanes], measured: f32, mut visit: impl FnMut(usize, Lanes)) {
        let (lamps, rest) = unknowns.split_at(self.cameras * LAMP_TERMS);
        let table: Vec<Lanes> = lamps.chunks_exact(LAMP_TERMS).flat_map(|terms| tabulate(self.basis, terms)).collect();
        let (frames, range) = (rest.as_chunks().0, rest[rest.len() - 1]);
        let mut misses = Vec::new();
        for group in &self.groups {
            let (mut sum, mut weight) = (Lanes::zeros(), Lanes::zeros());
            misses.clear();
            for index in group.clone() {
                let sample = &self.samples[index];
                let shared = table[self.bins[index] as usize] + range * sample.range.unwrap_or(0.0);
                let miss = shared + evaluate(&frames[sample.slot as usize], sample.in_frame) - sample.value * measured;
                (sum, weight) = (sum + miss.component_mul(&self.weights[index]), weight + self.weights[index]);
                misses.push(miss);
            }
            let mean = sum.component_div(&weight);
            group.clone().zip(&misses).for_each(|(index, miss)| visit(index, miss - mean));
        }
    }

    /// Half the gradient of the cost, with the priors acting on `change`.
    fn gradient(&self, unknowns: &[Lanes], measured: f32, change: &[Lanes]) -> Vec<Lanes> {
        let mut sums = Sums::new(self);
        self.for_misses(unknowns, measured, |k, miss| sums.add(k, miss.component_mul(&self.weights[k]), |term| term));
        let mut slope = sums.finish(|term| term);
        for ((slope, prior), change) in slope.iter_mut().zip(&self.priors).zip(change) {
            *slope = if prior.x.is_finite() { *slope + prior.component_mul(change) } else { Lanes::zeros() };
        }
        slope
    }

    fn inverse_diagonal(&self) -> Vec<Lanes> {
        let mut sums = Sums::new(self);
        self.groups.iter().cloned().flatten().for_each(|k| sums.add(k, self.weights[k], |term| term * term));
        let diagonal = sums.finish(|term| term * term);
        diagonal.iter().zip(&self.priors).map(|(sum, prior)| (sum + prior).map(f32::recip)).collect()
    }
}

/// Spreads a number for each sample over the unknowns that the sample depends on.
struct Sums<'a> {
    problem: &'a Problem<'a>,
    bins: Vec<Lanes>,
    frames: Vec<[Lanes; FRAME_TERMS]>,
    range: Lanes,
}

impl<'a> Sums<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let frames = (problem.priors.len() - problem.cameras * LAMP_TERMS) / FRAME_TERMS;
        let (bins, frames) = (vec![Lanes::zeros(); problem.cameras * BINS * BINS], vec![Default::default(); frames]);
        Self { problem, bins, frames, range: Lanes::zeros() }
    }

    #[inline(always)]
    fn add(&mut self, index: usize, amount: Lanes, shape: impl Fn(f32) -> f32) {
        let sample = &self.problem.samples[index];
        self.bins[self.problem.bins[index] as usize] += amount;
        for (sum, term) in self.frames[sample.slot as usize].iter_mut().zip(frame_terms(sample.in_frame)) {
            *sum += amount * shape(term);
        }
        self.range += amount * shape(sample.range.unwrap_or(0.0));
    }

    fn finish(self, shape: impl Fn(f32) -> f32) -> Vec<Lanes> {
        let lamp = |bins: &[Lanes]| {
            let mut sums = [Lanes::zeros(); LAMP_TERMS];
            for (amount, terms) in bins.iter().zip(self.problem.basis) {
                sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += amount * shape(term));
            }
            sums
        };
        let lamps = self.bins.chunks_exact(BINS * BINS).flat_map(lamp);
        lamps.chain(self.frames.iter().flatten().copied()).chain([self.range]).collect()
    }
}

fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    a.iter().zip(b).map(|(a, b)| a.component_mul(b).cast::<f64>()).sum::<nalgebra::Vector4<f64>>().cast()
}

fn tabulate<'a>(basis: &'a [[f32; LAMP_TERMS]], factors: &'a [Lanes]) -> impl Iterator<Item = Lanes> + 'a {
    basis.iter().map(|terms| factors.iter().zip(terms).fold(Lanes::zeros(), |sum, (factor, &term)| sum + factor * term))
}

/// A frame's own part of the light at a place in it.
#[inline(always)]
pub(super) fn evaluate(factors: &[Lanes; FRAME_TERMS], in_frame: [f32; 2]) -> Lanes {
    factors.iter().zip(frame_terms(in_frame)).fold(Lanes::zeros(), |sum, (factor, term)| sum + factor * term)
}

/// Legendre polynomials up to the second degree, each with a mean square of one over the frame.
#[inline(always)]
fn frame_terms([x, y]: [f32; 2]) -> [f32; FRAME_TERMS] {
    [1.0, 1.732 * x, 1.732 * y, 3.354 * x * x - 1.118, 3.0 * x * y, 3.354 * y * y - 1.118]
}

/// The degrees in x and y of each of the lamp's terms. A constant would be the same as exposure.
fn degrees() -> impl Iterator<Item = [usize; 2]> {
    (1..=DEGREE).flat_map(|total| (0..=total).map(move |y| [total - y, y]))
}

fn lamp_terms(in_frame: [f32; 2]) -> [f32; LAMP_TERMS] {
    let [across, down] = in_frame.map(|t| {
        let mut legendre = [1.0; DEGREE + 1];
        legendre[1] = t;
        for n in 2..=DEGREE {
            legendre[n] = ((2 * n - 1) as f32 * t * legendre[n - 1] - (n - 1) as f32 * legendre[n - 2]) / n as f32;
        }
        (0..).zip(&mut legendre).for_each(|(n, value): (u8, _)| *value *= f32::from(2 * n + 1).sqrt());
        legendre
    });
    let mut terms = [0.0; LAMP_TERMS];
    terms.iter_mut().zip(degrees()).for_each(|(term, [x, y])| *term = across[x] * down[y]);
    terms
}

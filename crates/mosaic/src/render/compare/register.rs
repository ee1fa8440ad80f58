//! Finds where each place of the earlier mosaic lies in the later one, by correlating squares from coarse to fine.
//!
//! Areas still correlate after years in which single features have gone.

use nalgebra::{Complex, Matrix3, Vector2};
use pulp::Arch;
use rayon::prelude::*;

use super::field::Field;
use crate::render::vectorised;

/// The side of the squares that are correlated, in pixels of a level.
const SQUARE: usize = 24;
/// The first search is made at a level where its radius is at most this, if that leaves enough squares.
const SEARCH_PX: f64 = 96.0;
const FEWEST_SQUARES: usize = 24;
const MOST_SQUARES: usize = 160;
/// How many squares must agree on the first fit, and within how many pixels.
const FEWEST_AGREEING: usize = 5;
const AGREEMENT_PX: f64 = 2.5;
/// The distance between the nodes of the bend, and the reach of each later search.
const SPACING: usize = 16;
const REACH: usize = 3;
const LEAST_CORRELATION: f32 = 0.4;

/// A place `p` of the earlier mosaic lies at `after_from_before · (p + bend(p))`.
pub(super) struct Registration {
    after_from_before: Matrix3<f64>,
    bend: [Field; 2],
    /// The share of the common squares that match at the finest level.
    pub(super) matched: f64,
}

impl Registration {
    /// The fields are logarithms of brightness. `guess` is right to within `search_px`.
    pub(super) fn find(before: &Field, after: &Field, guess: Matrix3<f64>, search_px: f64) -> Option<Self> {
        let nodes = Field::from_fn(before.size.map(|side| side.div_ceil(SPACING)), |_, _| 0.0);
        let mut found = Self { after_from_before: guess, bend: [nodes.clone(), nodes], matched: 0.0 };
        let mut levels = vec![[before.clone(), after.clone()]];
        while let Some([before, after]) = levels.last()
            && search_px / f64::from(1 << (levels.len() - 1)) > SEARCH_PX
            && before.known().count() >= 4 * FEWEST_SQUARES * SQUARE * SQUARE
        {
            levels.push([before.halved(), after.halved()]);
        }
        let top = levels.len() - 1;
        found.search(&levels[top], f64::from(1 << top), search_px)?;
        for level in [top].into_iter().chain((0..=top).rev()) {
            found.refine(&levels[level], f64::from(1 << level));
        }
        Some(found)
    }

    pub(super) fn apply(&self, place: Vector2<f64>) -> Vector2<f64> {
        let bend = Vector2::from_fn(|axis, _| f64::from(self.bend[axis].sample(place / SPACING as f64)));
        self.after_from_before.transform_point(&(place + bend).into()).coords
    }

    /// A level of the later mosaic on the earlier one's grid, widened by `margin` pixels.
    pub(super) fn pull(&self, after: &Field, size: [usize; 2], margin: usize, scale: f64) -> Field {
        Field::from_fn(size.map(|side| side + 2 * margin), |x, y| {
            let place = Vector2::new(x, y).cast::<f64>().add_scalar(0.5 - margin as f64);
            after.sample_inside(self.apply(place * scale) / scale)
        })
    }

    /// Corrects the guess by the shift, turn and scale on which most squares agree.
    fn search(&mut self, [before, after]: &[Field; 2], scale: f64, search_px: f64) -> Option<()> {
        let widest = before.size[0].max(before.size[1]) + after.size[0].max(after.size[1]);
        let radius = ((search_px / scale) as usize + 2).min(widest).min(8 * SEARCH_PX as usize);
        let (pattern, scene) = (flattened(before), flattened(&self.pull(after, before.size, radius, scale)));
        let corners = (0..before.size[1] / SQUARE).flat_map(|y| (0..before.size[0] / SQUARE).map(move |x| [x, y]));
        let corners: Vec<_> =
            corners.map(|square| square.map(|k| k * SQUARE)).filter(|&c| is_shown(before, c)).collect();
        let pair = |&corner: &[usize; 2]| {
            let (shift, _) = correlate(&pattern, &scene, corner, radius)?;
            let centre = Complex::new(corner[0] as f64, corner[1] as f64) + Complex::new(0.5, 0.5) * SQUARE as f64;
            Some([centre, centre + Complex::new(shift.x, shift.y)])
        };
        let pairs: Vec<_> = corners.par_iter().step_by(corners.len() / MOST_SQUARES + 1).filter_map(pair).collect();

        // As complex numbers, a similarity is `factor · z + shift`.
        let agreeing = |(factor, shift): (Complex<f64>, Complex<f64>)| -> Vec<[Complex<f64>; 2]> {
            pairs.iter().filter(|[from, to]| (factor * from + shift - to).norm() < AGREEMENT_PX).copied().collect()
        };
        let trials = (0..pairs.len()).flat_map(|k| (0..k).map(move |other| [k, other]));
        let trials = trials.map(|two| similarity(&two.map(|k| pairs[k]))).filter(|fit| (fit.0 - 1.0).norm() < 0.3);
        let best = trials.map(agreeing).max_by_key(Vec::len).filter(|best| best.len() >= FEWEST_AGREEING)?;
        let (factor, shift) = similarity(&agreeing(similarity(&best)));
        let shift = shift * scale;
        self.after_from_before *=
            Matrix3::new(factor.re, -factor.im, shift.re, factor.im, factor.re, shift.im, 0.0, 0.0, 1.0);
        Some(())
    }

    /// Bends the map by the small shifts that remain at a level.
    fn refine(&mut self, [before, after]: &[Field; 2], scale: f64) {
        let pulled = self.pull(after, before.size, REACH, scale);
        let (pattern, scene) = (flattened(before), flattened(&pulled));
        let size = before.size.map(|side| side.div_ceil(SPACING));
        // The outer option is whether both mosaics show the square.
        let square = |node: usize| {
            let corner = |k: usize| (k * SPACING).checked_sub((SQUARE - SPACING) / 2);
            let corner = [corner(node % size[0])?, corner(node / size[0])?];
            let common = is_shown(before, corner) && is_shown(&pulled, corner.map(|k| k + REACH));
            common.then(|| correlate(&pattern, &scene, corner, REACH).filter(|found| found.1 >= LEAST_CORRELATION))
        };
        let shifts: Vec<_> = (0..size[0] * size[1]).into_par_iter().map(square).collect();
        self.matched = shifts.iter().flatten().flatten().count() as f64 / shifts.iter().flatten().count().max(1) as f64;
        for (axis, bend) in self.bend.iter_mut().enumerate() {
            let found =
                Field::from_fn(size, |x, y| shifts[y * size[0] + x].flatten().map_or(f32::NAN, |s| s.0[axis] as f32));
            let trusted =
                found.zip(&found.spread(2), |own, around| if (own - around).abs() < 1.0 { own } else { f32::NAN });
            // Ground that changed has no shift of its own, and takes that of its surroundings.
            let change = trusted.spread(1).zip(&trusted.spread(6), |near, far| if near.is_nan() { far } else { near });
            let change = change.map(|shift| if shift.is_nan() { 0.0 } else { shift * scale as f32 });
            let node =
                |x: usize, y: usize| bend.at(x, y) + change.sample(Vector2::new(x, y).cast().add_scalar(0.5) / scale);
            *bend = Field::from_fn(bend.size, node);
        }
    }
}

/// The factor and shift that best take each first point to its second.
fn similarity(pairs: &[[Complex<f64>; 2]]) -> (Complex<f64>, Complex<f64>) {
    let [from, to] = [0, 1].map(|k| pairs.iter().map(|pair| pair[k]).sum::<Complex<f64>>() / pairs.len() as f64);
    let moment: Complex<f64> = pairs.iter().map(|[a, b]| (a - from).conj() * (b - to)).sum();
    let factor = moment / pairs.iter().map(|[a, _]| (a - from).norm_sqr()).sum::<f64>();
    (factor, to - factor * from)
}

/// With a local mean of zero and a local contrast of one; zero where there is no data.
fn flattened(field: &Field) -> Field {
    let detail = field.zip(&field.spread(3), |own, mean| own - mean);
    let flat = detail.zip(&detail.map(|value| value * value).spread(4), |own, power| own / (power + 1e-5).sqrt());
    flat.map(|value| if value.is_nan() { 0.0 } else { value })
}

/// Whether a square's corners and centre have data.
fn is_shown(field: &Field, [x, y]: [usize; 2]) -> bool {
    let marks = [[0, 0], [SQUARE - 1, 0], [0, SQUARE - 1], [SQUARE - 1; 2], [SQUARE / 2; 2]];
    x + SQUARE <= field.size[0]
        && y + SQUARE <= field.size[1]
        && marks.iter().all(|[dx, dy]| !field.at(x + dx, y + dy).is_nan())
}

/// The shift at which a square of `pattern` best matches `scene`, which is wider by `radius`, and the correlation.
fn correlate(pattern: &Field, scene: &Field, [x, y]: [usize; 2], radius: usize) -> Option<(Vector2<f64>, f32)> {
    let side = 2 * radius + 1;
    let square: Vec<f32> =
        (y..y + SQUARE).flat_map(|y| &pattern.values[y * pattern.size[0] + x..][..SQUARE]).copied().collect();
    let power: f32 = square.iter().map(|value| value * value).sum();
    let mut scores = vec![0.0f32; side * side];
    vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            for (k, score) in scores.iter_mut().enumerate() {
                let (mut products, mut powers) = ([0.0f32; SQUARE], [0.0f32; SQUARE]);
                for (line, ours) in square.as_chunks::<SQUARE>().0.iter().enumerate() {
                    let theirs = &scene.values[(y + k / side + line) * scene.size[0] + x + k % side..][..SQUARE];
                    for k in 0..SQUARE {
                        (products[k], powers[k]) =
                            (products[k] + ours[k] * theirs[k], powers[k] + theirs[k] * theirs[k]);
                    }
                }
                // The floor keeps a square that is mostly off the data from scoring well by chance.
                *score =
                    products.iter().sum::<f32>() / (power * powers.iter().sum::<f32>().max(0.5 * power) + 1e-3).sqrt();
            }
        },
    );
    let (best, &peak) = scores.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let place = [best % side, best / side];
    if peak <= 0.0 || place.iter().any(|&k| k == 0 || k == side - 1) {
        return None;
    }
    let vertex = |step: usize| {
        let (low, high) = (scores[best - step], scores[best + step]);
        f64::from(0.5 * (high - low) / (2.0 * peak - low - high).max(1e-6))
    };
    Some((
        Vector2::from(place).cast::<f64>().add_scalar(-(radius as f64)) + Vector2::new(vertex(1), vertex(side)),
        peak,
    ))
}

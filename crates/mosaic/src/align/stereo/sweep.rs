//! Matching costs of a plane sweep (Collins, 1996), bent to follow a first estimate of the depths.
//!
//! Each hypothesis adds one offset to that estimate's inverse depths. The sources are warped through it onto the
//! reference, and compared by zero-mean normalised cross-correlation (ZNCC) in a window round each texel.

use divemap_features::{Plane, vectorised};
use nalgebra::{Matrix3, Vector2, Vector3};
use pulp::Arch;

use crate::align::texture::Texture;
use crate::align::view::View;

/// The cost of a texel that no source sees, and what is added if only one does. A perfect match costs 0.
pub(super) const UNSEEN_COST: f32 = 0.7;
const LONE_SOURCE_COST: f32 = 0.08;
/// The second best source counts for at most this much more than the best: the ground may be hidden from it.
const MAX_SECOND_COST: f32 = 0.3;
/// The variance of a window with no contrast, in grey levels squared.
const NOISE_VARIANCE: f32 = 6.0;
/// Epipolar curves are taken as straight over this many hypotheses.
const STRAIGHT_HYPOTHESES: usize = 10;
/// The rays of every so many texels are computed, and the rest interpolated.
const RAY_SPACING: usize = 8;

pub(super) struct StereoView<'a> {
    pub(super) view: &'a View,
    pub(super) texture: &'a Texture,
}

/// The normalised coordinates of each texel of a grid over a frame; NaN where the lens has none.
pub(super) fn rays(view: &View, [width, height]: [usize; 2], bin: f64) -> Plane<[f32; 2]> {
    let knots = Plane::from_fn(width / RAY_SPACING + 2, height / RAY_SPACING + 2, |x, y| {
        let pixel = ((Vector2::new(x, y) * RAY_SPACING).cast::<f64>().add_scalar(0.5) * bin).add_scalar(-0.5);
        view.optics.camera.ray(pixel).map_or(Vector2::repeat(f32::NAN), |ray| ray.cast())
    });
    Plane::from_fn(width, height, |x, y| {
        let [across, down] = [x, y].map(|at| (at % RAY_SPACING) as f32 / RAY_SPACING as f32);
        let row = |y: usize| knots.at(x / RAY_SPACING, y).lerp(&knots.at(x / RAY_SPACING + 1, y), across);
        row(y / RAY_SPACING).lerp(&row(y / RAY_SPACING + 1), down).into()
    })
}

impl StereoView<'_> {
    /// The rotation and translation from a reference camera's optical frame to this one's.
    fn relative_to(&self, reference: &View) -> (Matrix3<f64>, Vector3<f64>) {
        let pose = self.view.plane_from_optical.inv_mul(&reference.plane_from_optical);
        (pose.rotation.to_rotation_matrix().into_inner(), pose.translation.vector)
    }

    /// Where the reference's rays lie in this texture at these inverse depths, plus an offset.
    fn texels(&self, reference: &View, rays: &[[f32; 2]], inverse_depths: &[f32], offset: f32) -> Vec<[f32; 2]> {
        let (rotation, translation) = self.relative_to(reference);
        let scale = self.texture.bin.recip();
        let texel = |(&[x, y], &inverse_depth): (&[f32; 2], &f32)| {
            let point =
                rotation * Vector3::new(x.into(), y.into(), 1.0) + translation * f64::from(inverse_depth + offset);
            let pixel = self.view.optics.project(point);
            pixel.map_or([f32::NAN; 2], |pixel| [pixel.x, pixel.y].map(|at| ((at + 0.5) * scale - 0.5) as f32))
        };
        rays.iter().zip(inverse_depths).map(texel).collect()
    }
}

/// The hypotheses `base + k * step`, for k from 0 up to `count`.
pub(super) struct Sweep<'a> {
    pub(super) reference: &'a StereoView<'a>,
    pub(super) sources: &'a [StereoView<'a>],
    pub(super) base: &'a Plane<f32>,
    pub(super) step: f32,
    pub(super) count: usize,
    /// Of the window, in texels.
    pub(super) radius: usize,
}

impl Sweep<'_> {
    /// Hands `take` each hypothesis with its cost at every texel, and gives the most that a step moves each texel.
    pub(super) fn run(&self, mut take: impl FnMut(usize, &[f32])) -> Vec<f32> {
        let texture = self.reference.texture;
        let rays = rays(self.reference.view, texture.size(), texture.bin).values;
        let mut correlator = Correlator::new(texture, self.radius);
        let texels = |hypothesis: usize| {
            let offset = hypothesis as f32 * self.step;
            Vec::from_iter(
                self.sources.iter().map(|own| own.texels(self.reference.view, &rays, &self.base.values, offset)),
            )
        };
        let [mut best, mut second, mut warped, mut motions] = [(); 4].map(|()| vec![0.0f32; rays.len()]);
        let mut starts = texels(0);
        for first in (0..self.count).step_by(STRAIGHT_HYPOTHESES) {
            let length = STRAIGHT_HYPOTHESES.min(self.count - first);
            let ends = texels(first + length);
            for hypothesis in 0..length {
                best.fill(f32::INFINITY);
                second.fill(f32::INFINITY);
                for ((source, starts), ends) in self.sources.iter().zip(&starts).zip(&ends) {
                    vectorised(
                        Arch::new(),
                        #[inline(always)]
                        || {
                            source.texture.sample_between(starts, ends, hypothesis as f32 / length as f32, &mut warped);
                            correlator.rank(&warped, &mut best, &mut second);
                        },
                    );
                    if hypothesis == length / 2 {
                        for (((motion, start), end), value) in motions.iter_mut().zip(starts).zip(ends).zip(&warped) {
                            let moved = (Vector2::from(*end) - Vector2::from(*start)).norm() / length as f32;
                            *motion = if value.is_nan() { *motion } else { motion.max(moved) };
                        }
                    }
                }
                for (best, &second) in best.iter_mut().zip(&second) {
                    let extra =
                        if second.is_finite() { 0.5 * (second - *best).min(MAX_SECOND_COST) } else { LONE_SOURCE_COST };
                    *best = if best.is_finite() { *best + extra } else { UNSEEN_COST };
                }
                take(first + hypothesis, &best);
            }
            starts = ends;
        }
        motions
    }
}

/// Correlates the windows of one picture with those of others. NaN marks what is outside a picture.
struct Correlator {
    width: usize,
    radius: usize,
    values: Vec<f32>,
    /// The mean of each window, and one over the root of its sum of squares about that.
    means: Vec<f32>,
    gains: Vec<f32>,
    scratch: [Vec<f32>; 3],
}

impl Correlator {
    fn new(texture: &Texture, radius: usize) -> Self {
        let (values, width) = (texture.centred(), texture.size()[0]);
        let [means, gains] = [(); 2].map(|()| vec![0.0; values.len()]);
        let scratch = [(); 3].map(|()| vec![0.0; width + 2 * radius]);
        let mut own = Self { width, radius, values, means, gains, scratch };
        let count = own.count();
        for y in 0..own.values.len() / width {
            Self::sum_columns(&own.values, &own.values, [width, radius, y], &mut own.scratch);
            for x in 0..width {
                let [sum, squares] = [0, 1].map(|kind| own.scratch[kind][x..=x + 2 * radius].iter().sum::<f32>());
                own.means[y * width + x] = sum / count;
                own.gains[y * width + x] = (squares - sum * sum / count + NOISE_VARIANCE * count).sqrt().recip();
            }
        }
        own
    }

    fn count(&self) -> f32 {
        (2 * self.radius + 1).pow(2) as f32
    }

    /// Sums `other`, its square and its product with `own` down the windows of row y. Edges are repeated.
    #[inline(always)]
    fn sum_columns(own: &[f32], other: &[f32], [width, radius, y]: [usize; 3], columns: &mut [Vec<f32>; 3]) {
        let [sums, squares, products] = columns.each_mut().map(|column| &mut column[radius..radius + width]);
        sums.fill(0.0);
        squares.fill(0.0);
        products.fill(0.0);
        for row in y..=y + 2 * radius {
            let start = row.saturating_sub(radius).min(own.len() / width - 1) * width;
            let (own, other) = (&own[start..start + width], &other[start..start + width]);
            for x in 0..width {
                sums[x] += other[x];
                squares[x] += other[x] * other[x];
                products[x] += other[x] * own[x];
            }
        }
        for column in columns {
            let (first, last) = (column[radius], column[radius + width - 1]);
            column[..radius].fill(first);
            column[radius + width..].fill(last);
        }
    }

    /// Ranks each texel's cost, one less the correlation with `warped`, among its best two.
    #[inline(always)]
    fn rank(&mut self, warped: &[f32], best: &mut [f32], second: &mut [f32]) {
        let (width, count) = (self.width, self.count());
        let mut windows = [(); 3].map(|()| vec![0.0f32; width]);
        for (y, (best, second)) in best.chunks_exact_mut(width).zip(second.chunks_exact_mut(width)).enumerate() {
            Self::sum_columns(&self.values, warped, [width, self.radius, y], &mut self.scratch);
            for (window, column) in windows.iter_mut().zip(&self.scratch) {
                window.copy_from_slice(&column[..width]);
                for shift in 1..=2 * self.radius {
                    window.iter_mut().zip(&column[shift..]).for_each(|(sum, value)| *sum += value);
                }
            }
            let [sums, squares, products] = windows.each_ref().map(|window| &window[..width]);
            let (means, gains) = (&self.means[y * width..][..width], &self.gains[y * width..][..width]);
            for x in 0..width {
                let energy = squares[x] - sums[x] * sums[x] / count + NOISE_VARIANCE * count;
                let cost = 1.0 - (products[x] - means[x] * sums[x]) * gains[x] / energy.sqrt();
                // Every comparison with NaN is false.
                let loser = if cost < best[x] { best[x] } else { cost };
                best[x] = if cost < best[x] { cost } else { best[x] };
                second[x] = if loser < second[x] { loser } else { second[x] };
            }
        }
    }
}

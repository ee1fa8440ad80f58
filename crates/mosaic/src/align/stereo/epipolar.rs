//! The depth of one pixel: a sweep in inverse depth along its epipolar line in another frame, scored by ZNCC.
//!
//! The patch is warped by the surface's tangent plane, as a plane sweep with a slanted plane would.

use nalgebra::{Matrix2, Matrix3x2, Point3, Vector2, Vector3};

use crate::align::bundle::Projected;
use crate::align::texture::{Patch, Texture, peak_offset};
use crate::align::view::View;

/// The side of a patch, and the longest search, in texels.
const PATCH: usize = 8;
const MAX_SEARCH: usize = 120;
/// The min correlation of a peak, and its min curvature per texel squared.
const MIN_PEAK_SCORE: f32 = 0.55;
const MIN_PEAK_CURVATURE: f32 = 0.04;
/// The min determinant of a patch's warp over its squared norm. A similarity has 0.5.
const MIN_WARP_ISOTROPY: f64 = 0.33;
/// Two estimates are consistent within this many texels of disparity.
const MAX_DISAGREEMENT_TEXELS: f64 = 0.6;

pub(super) struct StereoView<'a> {
    pub(super) view: &'a View,
    pub(super) texture: &'a Texture,
}

/// A pixel's ray, and what the present surface says of it.
pub(super) struct Ray<'a> {
    pub(super) reference: &'a StereoView<'a>,
    pub(super) pixel: Vector2<f64>,
    /// Scaled to descend by one.
    pub(super) direction: Vector3<f64>,
    /// One over the height of the camera above the ray's point. Disparity is nearly proportional to it.
    pub(super) inverse_depth: f64,
    /// How that point moves in the surface with x and with y.
    pub(super) tangents: Matrix3x2<f64>,
}

#[derive(Clone, Copy)]
pub(super) struct DepthEstimate {
    pub(super) inverse_depth: f64,
    /// The change of inverse depth that moves the patch by one texel.
    pub(super) per_texel: f64,
    /// The correlation.
    pub(super) score: f32,
}

impl DepthEstimate {
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        let gate = MAX_DISAGREEMENT_TEXELS * self.per_texel.hypot(other.per_texel);
        (self.inverse_depth - other.inverse_depth).abs() < gate
    }

    /// The mean, weighted by inverse variance.
    pub(super) fn fuse(&self, other: &Self) -> Self {
        let [own, others] = [self, other].map(|estimate| estimate.per_texel.powi(-2));
        let inverse_depth = (self.inverse_depth * own + other.inverse_depth * others) / (own + others);
        Self { inverse_depth, per_texel: self.per_texel.min(other.per_texel), score: (self.score + other.score) / 2.0 }
    }
}

#[derive(Clone, Copy)]
pub(super) enum SearchRange {
    /// This many texels either way.
    Texels(f64),
    /// Between these values.
    InverseDepth(f64, f64),
}

impl Ray<'_> {
    pub(super) fn point(&self, inverse_depth: f64) -> Point3<f64> {
        self.reference.view.centre() + self.direction / inverse_depth
    }

    /// The outer `None` means that `source` cannot see the patch, the inner that it is nowhere clearly alike.
    pub(super) fn search(&self, source: &StereoView<'_>, range: SearchRange) -> Option<Option<DepthEstimate>> {
        let start = self.inverse_depth;
        let point = self.point(start);
        let there = Projected::new(source.view, point)?;
        source.texture.contains(there.pixel, PATCH as f64).then_some(())?;
        let by_inverse_depth = there.by_point * self.direction / -start.powi(2);
        let along = by_inverse_depth.try_normalize(1e-12)? * source.texture.bin;
        let steps = Matrix2::new(along.x, -along.y, along.y, along.x);
        let per_texel = source.texture.bin / by_inverse_depth.norm();
        let here_from_surface = Projected::new(self.reference.view, point)?.by_point * self.tangents;
        let here_from_there = here_from_surface * (there.by_point * self.tangents).try_inverse()?;
        let own_steps = here_from_there * steps;
        // A flank that one of the two sees edge-on, or from behind.
        if own_steps.determinant() < MIN_WARP_ISOTROPY * own_steps.norm_squared() {
            return None;
        }
        let patch = Patch::<PATCH>::new(self.reference.texture, self.pixel, &own_steps)?;

        let (back, ahead) = match range {
            SearchRange::Texels(texels) => (texels, texels),
            SearchRange::InverseDepth(min, max) => ((start - min) / per_texel, (max - start) / per_texel),
        };
        let within = |texels: f64, sign: f64| {
            let inside = |steps: &usize| {
                source.texture.contains(there.pixel + along * (sign * *steps as f64), 0.7 * PATCH as f64)
            };
            (2..=(texels as usize).clamp(2, MAX_SEARCH / 2)).rev().find(inside)
        };
        let (back, ahead) = (within(back, -1.0)?, within(ahead, 1.0)?);
        let mut strip = [[0.0; PATCH]; MAX_SEARCH + PATCH];
        let (strip, half) = (&mut strip[..back + ahead + PATCH], (PATCH - 1) as f64 / 2.0);
        source.texture.sample(there.pixel - steps * Vector2::new(back as f64 + half, half), &steps, strip)?;
        let mut scores = [0.0; MAX_SEARCH + 1];
        scores.iter_mut().zip(patch.correlate(strip)).for_each(|(slot, score)| *slot = score);
        Some(peak(&scores[..=back + ahead]).and_then(|(position, score)| {
            let texels = position - back as f64;
            let guess = start + texels * per_texel;
            // One step of Newton's method takes up what is not proportional.
            let reached = (source.view.project(self.point(guess))? - there.pixel).dot(&along) / along.norm_squared();
            let inverse_depth = guess + (texels - reached) * per_texel;
            (inverse_depth > 0.0).then_some(DepthEstimate { inverse_depth, per_texel, score })
        }))
    }
}

/// The position and height of the highest score, if it is a sharp enough peak and not at an end.
fn peak(scores: &[f32]) -> Option<(f64, f32)> {
    let best = (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
    let around: [f32; 3] = scores.get(best.checked_sub(1)?..best + 2)?.try_into().ok()?;
    let sharp = 2.0 * around[1] - around[0] - around[2] > MIN_PEAK_CURVATURE;
    (sharp && around[1] > MIN_PEAK_SCORE).then(|| (best as f64 + peak_offset(around), around[1]))
}

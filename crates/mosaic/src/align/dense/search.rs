//! The depth of one pixel: where along its ray another frame shows the same patch.

use nalgebra::{Matrix2, Matrix3x2, Point3, Vector2, Vector3};

use crate::align::bundle::point::Projected;
use crate::align::texture::{Patch, Texture, peak_offset};
use crate::align::view::View;

/// The side of a patch, in texels.
const PATCH: usize = 8;
/// The longest search, in texels.
const LONGEST: usize = 120;

pub(super) struct Eye<'a> {
    pub(super) view: &'a View,
    pub(super) texture: &'a Texture,
}

/// A pixel's ray, and what the present surface says of it.
pub(super) struct Ray<'a> {
    pub(super) eye: &'a Eye<'a>,
    pub(super) pixel: Vector2<f64>,
    /// Scaled to descend by one.
    pub(super) direction: Vector3<f64>,
    /// One over the height of the camera above the ray's point. Parallax is nearly proportional to it.
    pub(super) nearness: f64,
    /// How that point moves in the surface with x and with y.
    pub(super) tangents: Matrix3x2<f64>,
}

/// Where a patch was found.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub(super) nearness: f64,
    /// The change of nearness that moves the patch by one texel.
    pub(super) per_texel: f64,
    /// The correlation.
    pub(super) score: f32,
}

impl Found {
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        (self.nearness - other.nearness).abs() < 0.6 * self.per_texel.hypot(other.per_texel)
    }
}

/// How far to search.
#[derive(Clone, Copy)]
pub(super) enum Reach {
    /// This many texels either way.
    Texels(f64),
    /// Between these values of nearness.
    Nearness(f64, f64),
}

impl Ray<'_> {
    pub(super) fn point(&self, nearness: f64) -> Point3<f64> {
        self.eye.view.centre() + self.direction / nearness
    }

    /// The outer `None` means that `other` cannot see the patch, the inner that it is nowhere clearly alike.
    pub(super) fn search(&self, other: &Eye<'_>, reach: Reach) -> Option<Option<Found>> {
        let point = self.point(self.nearness);
        let there =
            Projected::new(other.view, point).filter(|there| other.texture.contains(there.pixel, PATCH as f64))?;
        let by_nearness = there.by_point * self.direction / -self.nearness.powi(2);
        let along = by_nearness.try_normalize(1e-12)? * other.texture.bin;
        let (steps, per_texel) =
            (Matrix2::new(along.x, -along.y, along.y, along.x), other.texture.bin / by_nearness.norm());
        let here_from_there = Projected::new(self.eye.view, point)?.by_point
            * self.tangents
            * (there.by_point * self.tangents).try_inverse()?;
        let own_steps = here_from_there * steps;
        // A flank that one of the two sees edge-on, or from behind.
        if own_steps.determinant() < 0.33 * own_steps.norm_squared() {
            return None;
        }
        let patch = Patch::<PATCH>::new(self.eye.texture, self.pixel, &own_steps)?;

        let (back, ahead) = match reach {
            Reach::Texels(texels) => (texels, texels),
            Reach::Nearness(least, most) => ((self.nearness - least) / per_texel, (most - self.nearness) / per_texel),
        };
        let within = |texels: f64, sign: f64| {
            let inside = |steps: &usize| {
                other.texture.contains(there.pixel + along * (sign * *steps as f64), 0.7 * PATCH as f64)
            };
            (2..=(texels as usize).clamp(2, LONGEST / 2)).rev().find(inside)
        };
        let (back, ahead) = (within(back, -1.0)?, within(ahead, 1.0)?);
        let mut strip = [[0.0; PATCH]; LONGEST + PATCH];
        let (strip, half) = (&mut strip[..back + ahead + PATCH], (PATCH - 1) as f64 / 2.0);
        other.texture.sample(there.pixel - steps * Vector2::new(back as f64 + half, half), &steps, strip)?;
        let mut scores = [0.0; LONGEST + 1];
        scores.iter_mut().zip(patch.slide(strip)).for_each(|(slot, score)| *slot = score);
        Some(peak(&scores[..=back + ahead]).and_then(|(place, score)| {
            let texels = place - back as f64;
            let guess = self.nearness + texels * per_texel;
            // One step of Newton's method takes up what is not proportional.
            let reached = (other.view.pixel(self.point(guess))? - there.pixel).dot(&along) / along.norm_squared();
            Some(Found { nearness: guess + (texels - reached) * per_texel, per_texel, score })
                .filter(|found| found.nearness > 0.0)
        }))
    }
}

/// The place and height of the highest score, if it is a sharp enough peak and not at an end.
fn peak(scores: &[f32]) -> Option<(f64, f32)> {
    let best = (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
    let around: [f32; 3] = scores.get(best.checked_sub(1)?..best + 2)?.try_into().ok()?;
    let sharp = 2.0 * around[1] - around[0] - around[2] > 0.04;
    (sharp && around[1] > 0.55).then(|| (best as f64 + peak_offset(around), around[1]))
}

//! Checks what became of the frames' geotags: whether they placed the mosaic, and whether they fit the pictures.

use divemap_core::frames::Frames;
use divemap_core::warning::Warning;
use nalgebra::{Matrix2, Vector2};

use super::placed::PlacedMosaic;
use crate::Projection;

/// Positions that all lie this close to the first are one fix, repeated.
const MAX_FROZEN_M: f64 = 0.005;
/// With fewer cameras, or cameras nearer to one line (as a ratio of variances), noise may look like a mirror image.
const MIN_CAMERAS: usize = 6;
const MIN_VARIANCE_RATIO: f64 = 0.01;
/// The product of the two canonical correlations, which is -1 for an exact mirror image. Empirical.
const MAX_MIRRORED_CORRELATION: f64 = -0.9;

impl PlacedMosaic {
    /// `is_navigated` says that the dive has a track, which outranks geotags.
    pub fn geotag_warning(&self, frames: &Frames, is_navigated: bool) -> Option<Warning> {
        let seen_and_tagged = |&frame: &usize| {
            let poses = [self.geometry.camera(frame)?.1, frames.list[frame].geotag.as_ref()?.map_from_optical];
            Some(poses.map(|pose| pose.translation.vector.xy()))
        };
        let pairs: Vec<_> = self.geometry.frames().iter().filter_map(seen_and_tagged).collect();
        let first = pairs.first().filter(|_| !(is_navigated && self.is_navigated))?[1];
        if self.orientation.is_some() && !self.is_navigated {
            return None;
        }
        let is_frozen = pairs.len() > 1 && pairs.iter().all(|pair| (pair[1] - first).norm() < MAX_FROZEN_M);
        let (cause, advice) = if is_frozen {
            ("are all the same", "a receiver keeps its last fix under water; give the track as a sensor, or a geo.txt")
        } else if self.wall.is_none() && is_mirrored(&pairs) {
            (
                "fit the pictures only when mirrored",
                "longitude or easting comes first; check also for a missing minus sign",
            )
        } else if !self.metric {
            ("are too few, too close together or too scattered", "headings and heights above the ground would place it")
        } else {
            return None;
        };
        let (name, count) = (self.file_name(), pairs.len());
        let message = format!("the positions in the geotags of {count} frames {cause}");
        Some(match self.metric {
            true => Warning::wrong("geotags-do-not-fit", format!("{message}, yet {name} is placed by them"), advice),
            false => Warning::check(
                "geotags-not-used",
                format!("{message}; they are not used, and {name} has no place or scale"),
                advice,
            ),
        })
    }
}

/// Whether an affine map takes the first of each pair to the second, and turns the plane over.
fn is_mirrored(pairs: &[[Vector2<f64>; 2]]) -> bool {
    let means = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<Vector2<f64>>() / pairs.len() as f64);
    let scatter = |a: usize, b: usize| -> Matrix2<f64> {
        pairs.iter().map(|pair| (pair[a] - means[a]) * (pair[b] - means[b]).transpose()).sum()
    };
    let (seen, tagged) = (scatter(0, 0), scatter(1, 1));
    let correlation = scatter(0, 1).determinant() / (seen.determinant() * tagged.determinant()).sqrt();
    let is_spread = [seen, tagged].iter().all(|own| own.determinant() > MIN_VARIANCE_RATIO * own.trace().powi(2));
    pairs.len() >= MIN_CAMERAS && is_spread && correlation < MAX_MIRRORED_CORRELATION
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exchanged_axes_are_a_mirror_image_unless_the_cameras_are_on_one_line() {
        let pairs = |lines: u32, tag: fn(Vector2<f64>) -> Vector2<f64>| -> Vec<_> {
            let seen = (0..8).map(|index| Vector2::new(f64::from(index / lines), f64::from(index % lines)));
            seen.map(|seen| [seen, tag(seen)]).collect()
        };
        assert!(is_mirrored(&pairs(2, |at| Vector2::new(1.4 * at.y, 0.7 * at.x))));
        assert!(!is_mirrored(&pairs(2, |at| Vector2::new(at.y, -at.x))));
        assert!(!is_mirrored(&pairs(1, |at| at.yx())));
    }
}

//! Local optimisation: refines a consensus set into a homography, and refuses one that no camera could give.

use nalgebra::{Complex, Matrix2, Point2};

use super::problem::{Correspondence, Fit, Problem};
use crate::homography::{Homography, Weighted};

/// Fewer matches than this leave perspective to the noise.
const MIN_FOR_PERSPECTIVE: usize = 15;
/// The most that the ratio of depths in the two views may vary over a frame.
const MAX_DEPTH_RATIO: f64 = 5.0;
const MAX_ROUNDS: usize = 8;

impl Problem<'_> {
    /// Fits and reselects inliers in turn, with a loose threshold while the set grows and the true one after.
    pub(super) fn refine(&self, mut members: Vec<usize>) -> Option<Fit> {
        let mut map = self.fit(&members, None)?;
        for _ in 0..MAX_ROUNDS {
            map = self.fit(&members, Some((&map, self.threshold_px)))?;
            let before = members.len();
            members = self.inliers_of(&map, 2.0 * self.threshold_px);
            if members.len() <= before {
                break;
            }
        }
        for _ in 0..2 {
            map = self.fit(&members, Some((&map, self.threshold_px / 2.0)))?;
            members = self.inliers_of(&map, self.threshold_px);
        }
        let inliers = || members.iter().map(|&index| &self.putative[index]);
        let rms_px = (inliers().map(|pair| transfer_error_sq(&map, pair)).sum::<f64>() / members.len() as f64).sqrt();
        let inliers = inliers().map(|pair| pair.source).collect();
        (members.len() >= 4).then_some(Fit { b_from_a: map, inliers, rms_px })
    }

    /// The matches with a transfer error under `limit_px` whose keypoints rotate and scale as the map does there.
    pub(super) fn inliers_of(&self, map: &Homography, limit_px: f64) -> Vec<usize> {
        let agrees = |pair: &Correspondence| {
            transfer_error_sq(map, pair) < limit_px * limit_px
                && pair.is_consistent_with(conformal(&map.jacobian(pair.a, pair.b)))
        };
        (0..self.putative.len()).filter(|&index| agrees(&self.putative[index])).collect()
    }

    /// A possible map of the members. `last` is an earlier one, and the scale of the Cauchy loss on its errors.
    fn fit(&self, members: &[usize], last: Option<(&Homography, f64)>) -> Option<Homography> {
        let weighted = |&index: &usize| -> Weighted {
            let pair = &self.putative[index];
            // Dividing by the squared depth turns the algebraic error into the one in pixels.
            let variance = last.map_or(1.0, |(map, scale_px)| {
                (1.0 + transfer_error_sq(map, pair) / (scale_px * scale_px)) * map.depth(pair.a).powi(2)
            });
            (pair.a, pair.b, pair.weight / variance)
        };
        let pairs: Vec<_> = members.iter().map(weighted).collect();
        let possible = |map: &Homography| self.is_possible(map, &pairs);
        let projective = (pairs.len() >= MIN_FOR_PERSPECTIVE).then(|| Homography::fit_weighted(&pairs)).flatten();
        projective.filter(possible).or_else(|| Homography::fit_affine(&pairs).filter(possible))
    }

    /// No horizon in or near either frame, and no mirror, wild zoom or wild stretch amid the matches.
    fn is_possible(&self, map: &Homography, pairs: &[Weighted]) -> bool {
        let centre =
            Point2::from(pairs.iter().map(|pair| pair.0.coords / pairs.len() as f64).sum::<nalgebra::Vector2<_>>());
        let (Some(image), Some(back)) = (map.apply(centre), map.inverse()) else { return false };
        let jacobian = map.jacobian(centre, image);
        let (area, zoom, stretch) = (jacobian.determinant(), self.settings.max_zoom.powi(2), self.settings.max_stretch);
        // For singular values s and t, the squared norm over the determinant is s/t + t/s.
        (1.0 / zoom..=zoom).contains(&area)
            && jacobian.norm_squared() / area <= stretch + 1.0 / stretch
            && is_far_from_horizon(map, self.sizes_px[0])
            && is_far_from_horizon(&back, self.sizes_px[1])
    }
}

fn is_far_from_horizon(map: &Homography, size_px: [u32; 2]) -> bool {
    let [right, bottom] = size_px.map(f64::from);
    let depths = [[0.0, 0.0], [right, 0.0], [0.0, bottom], [right, bottom]].map(|corner| map.depth(corner.into()));
    let farthest = depths.into_iter().fold(0.0, f64::max);
    depths.iter().all(|depth| depth * MAX_DEPTH_RATIO > farthest)
}

fn transfer_error_sq(map: &Homography, pair: &Correspondence) -> f64 {
    map.apply(pair.a).map_or(f64::INFINITY, |image| (image - pair.b).norm_squared())
}

/// The rotation and scale nearest to a linear map.
fn conformal(jacobian: &Matrix2<f64>) -> Complex<f64> {
    Complex::new(jacobian.m11 + jacobian.m22, jacobian.m21 - jacobian.m12) / 2.0
}

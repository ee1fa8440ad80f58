//! Resection: a camera's pose from points that other cameras have seen, whose depths may be only guesses.
//!
//! Each point lies on a known ray, with a prior on its inverse depth. Where that prior is narrow this is the
//! perspective-n-point problem; where it is wide, that of relative pose. The matches have been verified already, so
//! Gauss-Newton under a slowly narrowed Cauchy loss takes the place of RANSAC.

use divemap_core::pose::Pose;
use nalgebra::{Complex, Matrix2, Matrix2x3, Matrix2x6, Matrix6, Point3, UnitQuaternion, Vector2, Vector3, Vector6};

use super::similarity::{angle, length};
use crate::align::bundle::step_pose;
use crate::align::robust::{cauchy_loss, cauchy_weight, median};

/// The sigma of an observation in each round, over its last.
const ANNEALING: [f64; 6] = [100.0, 40.0, 15.0, 6.0, 2.5, 1.0];
const ITERATIONS: usize = 5;
const MAX_INLIER_MAHALANOBIS_SQ: f64 = 9.0;
/// A depth is known if its relative sigma is under this.
const MAX_KNOWN_SIGMA: f64 = 0.1;

/// A point on the ray of a placed camera, and where the new camera sees it.
#[derive(Clone, Copy)]
pub(super) struct Correspondence {
    pub(super) origin: Point3<f64>,
    /// A unit vector.
    pub(super) direction: Vector3<f64>,
    pub(super) inverse_depth: f64,
    pub(super) inverse_depth_sigma: f64,
    /// In normalised image coordinates.
    pub(super) observed: Vector2<f64>,
}

pub(super) struct Resection {
    pub(super) world_from_optical: Pose,
    pub(super) inliers: usize,
    /// Those of them whose depths were known, which give the scale.
    pub(super) known_inliers: usize,
    pub(super) cost: f64,
    /// The median distance of the inliers' points from the camera, and the median angle between their two rays.
    pub(super) range: f64,
    pub(super) parallax: f64,
}

/// A correspondence at its best inverse depth for a pose.
struct Residual {
    error: Vector2<f64>,
    /// The inverse covariance of the error, with the inverse depth marginalised.
    information: Matrix2<f64>,
    by_pose: Matrix2x6<f64>,
    inverse_depth: f64,
}

impl Residual {
    fn mahalanobis_sq(&self) -> f64 {
        self.error.dot(&(self.information * self.error))
    }
}

impl Correspondence {
    fn residual(&self, pose: &Pose, sigma: f64) -> Option<Residual> {
        let optical_from_world = pose.rotation.to_rotation_matrix().into_inner().transpose();
        let far = optical_from_world * self.direction;
        let baseline = optical_from_world * (self.origin.coords - pose.translation.vector);
        let (mut inverse_depth, mut residual) = (self.inverse_depth, None);
        for _ in 0..2 {
            let point = Some(far + baseline * inverse_depth).filter(|point| point.z > 0.05)?;
            let ray = point.xy() / point.z;
            let by_point = Matrix2x3::new(1.0, 0.0, -ray.x, 0.0, 1.0, -ray.y) / point.z;
            let by_depth = by_point * baseline;
            let error = ray - self.observed + by_depth * (self.inverse_depth - inverse_depth);
            let spread = by_depth * self.inverse_depth_sigma;
            let information = (Matrix2::identity() * sigma * sigma + spread * spread.transpose()).try_inverse()?;
            let mut by_pose = Matrix2x6::zeros();
            by_pose.fixed_columns_mut::<3>(0).copy_from(&(by_point * optical_from_world * -inverse_depth));
            by_pose.fixed_columns_mut::<3>(3).copy_from(&(by_point * point.cross_matrix()));
            let best = self.inverse_depth - self.inverse_depth_sigma * spread.dot(&(information * error));
            inverse_depth = best.clamp(0.1 * self.inverse_depth, 5.0 * self.inverse_depth);
            residual = Some(Residual { error, information, by_pose, inverse_depth });
        }
        residual
    }
}

/// A first pose, from the similarity between what `neighbour` sees of the points and what the new camera does.
fn near(neighbour: &Pose, correspondences: &[Correspondence]) -> Option<Pose> {
    let complex = |ray: Vector2<f64>| Complex::new(ray.x, ray.y);
    let seen = |pair: &Correspondence| {
        let point = neighbour.inverse_transform_point(&(pair.origin + pair.direction / pair.inverse_depth));
        (point.z > 0.3 * point.coords.norm())
            .then(|| ([point.coords.xy() / point.z, pair.observed].map(complex), point.z))
    };
    let pairs: Vec<_> = correspondences.iter().filter_map(seen).collect();
    let depth = median(pairs.iter().map(|pair| pair.1))?;
    let [old, new] = [0, 1].map(|end| pairs.iter().map(|pair| pair.0[end]).sum::<Complex<f64>>() / pairs.len() as f64);
    let product: Complex<f64> = pairs.iter().map(|pair| (pair.0[0] - old) * (pair.0[1] - new).conj()).sum();
    let old_from_new = product / pairs.iter().map(|pair| (pair.0[1] - new).norm_sqr()).sum::<f64>();
    let rotation = UnitQuaternion::from_scaled_axis(Vector3::z() * angle(old_from_new));
    let [from_old, from_new] = [old, new].map(|centroid| Vector3::new(centroid.re, centroid.im, 1.0) * depth);
    let position = from_old - rotation * from_new * length(old_from_new);
    position.iter().all(|value| value.is_finite()).then(|| neighbour * Pose::from_parts(position.into(), rotation))
}

/// `neighbour` is a placed camera that sees most of the points. `sigma` is that of the normalised coordinates.
pub(super) fn resect(neighbour: &Pose, correspondences: &[Correspondence], sigma: f64) -> Option<Resection> {
    let mut pose = near(neighbour, correspondences)?;
    let cost_of = |pose: &Pose, sigma: f64| -> f64 {
        let mahalanobis_sq = |pair: &Correspondence| pair.residual(pose, sigma).map_or(1e4, |own| own.mahalanobis_sq());
        correspondences.iter().map(mahalanobis_sq).map(cauchy_loss).sum()
    };
    let mut cost = 0.0;
    for sigma in ANNEALING.map(|factor| factor * sigma) {
        cost = cost_of(&pose, sigma);
        for _ in 0..ITERATIONS {
            let (mut hessian, mut gradient) = (Matrix6::zeros(), Vector6::zeros());
            for own in correspondences.iter().filter_map(|pair| pair.residual(&pose, sigma)) {
                let weighted = own.by_pose.transpose() * own.information * cauchy_weight(own.mahalanobis_sq());
                hessian += weighted * own.by_pose;
                gradient += weighted * own.error;
            }
            let step = hessian.cholesky()?.solve(&-gradient);
            let tries = [1.0, 0.3].into_iter().map(|share| step_pose(&pose, &(step * share)));
            let Some(better) = tries.map(|pose| (pose, cost_of(&pose, sigma))).find(|next| next.1 < 0.998 * cost)
            else {
                break;
            };
            (pose, cost) = better;
        }
    }
    let inlier = |pair: &Correspondence| {
        let own = pair.residual(&pose, sigma).filter(|own| own.mahalanobis_sq() < MAX_INLIER_MAHALANOBIS_SQ)?;
        let ray = pair.origin.coords + pair.direction / own.inverse_depth - pose.translation.vector;
        Some((ray.norm(), ray.angle(&pair.direction), pair.inverse_depth_sigma < MAX_KNOWN_SIGMA * pair.inverse_depth))
    };
    let inliers: Vec<_> = correspondences.iter().filter_map(inlier).collect();
    let range = median(inliers.iter().map(|inlier| inlier.0))?;
    let parallax = median(inliers.iter().map(|inlier| inlier.1))?;
    let known_inliers = inliers.iter().filter(|inlier| inlier.2).count();
    Some(Resection { world_from_optical: pose, inliers: inliers.len(), known_inliers, cost, range, parallax })
}

#[cfg(test)]
mod tests {
    use divemap_core::finite_difference::assert_jacobian;

    use super::*;

    /// Points 2 to 4 from a camera at the origin, seen from `pose`; with their true inverse depths, or all guessed.
    fn correspondences(pose: &Pose, guessed: bool) -> Vec<Correspondence> {
        let pair = |index: i32| {
            let [x, y, z] = [1.3, 2.9, 5.1].map(|step| (step * f64::from(index * index)).sin());
            let point = Point3::new(x, y, 3.0 + z);
            let seen = pose.inverse_transform_point(&point);
            let (inverse_depth, inverse_depth_sigma) =
                if guessed { (0.33, 0.16) } else { (point.coords.norm().recip(), 1e-9) };
            let (origin, direction) = (Point3::origin(), point.coords.normalize());
            Correspondence {
                origin,
                direction,
                inverse_depth,
                inverse_depth_sigma,
                observed: seen.coords.xy() / seen.z,
            }
        };
        (0..60).map(pair).collect()
    }

    #[test]
    fn a_camera_far_round_the_scene_is_found_from_known_points_among_outliers_and_from_guessed_depths() {
        let truth = Pose::new(Vector3::new(1.5, 0.1, 0.5), Vector3::new(0.0, -0.5, 0.3));
        let mut known = correspondences(&truth, false);
        known.iter_mut().step_by(6).for_each(|pair| pair.observed.y += 0.1);
        let found = resect(&Pose::identity(), &known, 1e-3).unwrap();
        assert_eq!(found.inliers, 50);
        assert!((found.world_from_optical.translation.vector - truth.translation.vector).norm() < 0.01);

        let found = resect(&Pose::identity(), &correspondences(&truth, true), 1e-3).unwrap().world_from_optical;
        assert!(found.rotation.angle_to(&truth.rotation) < 0.01);
        assert!(found.translation.vector.angle(&truth.translation.vector) < 0.01);
    }

    #[test]
    fn the_jacobian_agrees_with_finite_differences() {
        let pose = Pose::new(Vector3::new(0.5, 0.1, 0.2), Vector3::new(0.1, -0.2, 0.3));
        let pair = correspondences(&pose, false)[3];
        let error =
            |step: [f64; 6]| <[f64; 2]>::from(pair.residual(&step_pose(&pose, &step.into()), 1.0).unwrap().error);
        let by_pose = pair.residual(&pose, 1.0).unwrap().by_pose;
        assert_jacobian([0.0; 6], error, |row, column| by_pose[(row, column)], 1e-7);
    }
}

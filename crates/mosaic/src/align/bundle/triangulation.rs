//! One point among fixed cameras: its reprojection errors, its normal equations and its triangulation.

use nalgebra::{Matrix3, Point3, Vector2, Vector3, Vector6};

use super::reprojection::Projected;
use crate::align::robust::{cauchy_loss, cauchy_weight};
use crate::align::tracks::Observation;
use crate::align::view::View;

/// The squared Mahalanobis distance charged for an observation that its camera cannot project.
const UNPROJECTED_MAHALANOBIS_SQ: f64 = 1e6;
/// The longest step of a triangulation, in altitudes.
const MAX_STEP: f64 = 0.3;

/// A camera, with the prior on the height of the points whose tracks begin in it.
#[derive(Clone, Copy)]
pub(super) struct CameraView {
    pub(super) view: View,
    /// The sigma of a point's height about `view.ground`, as a fraction of the altitude.
    pub(super) relief_sigma: f64,
}

impl CameraView {
    /// The height prior's residual in sigmas, and its derivatives by the point's z and by the camera's.
    /// It is relative to the altitude: in metres, it would reward shrinking the survey.
    pub(super) fn height_residual(&self, point: Point3<f64>) -> [f64; 3] {
        let by_point = 1.0 / (self.view.altitude() * self.relief_sigma);
        let residual = (point.z - self.view.ground) * by_point;
        [residual, by_point, -residual / self.view.altitude()]
    }
}

/// The reprojection error of one observation, linearised.
pub(super) struct Reprojection {
    pub(super) projected: Projected,
    pub(super) error_px: Vector2<f64>,
    /// The inverse variance, times the weight of the robust loss.
    pub(super) weight: f64,
}

/// The Gauss-Newton normal equations of one point.
#[derive(Default)]
pub(super) struct PointSystem {
    pub(super) hessian: Matrix3<f64>,
    pub(super) gradient: Vector3<f64>,
}

impl PointSystem {
    pub(super) fn add_observation(&mut self, Reprojection { projected, error_px, weight }: &Reprojection) {
        let weighted = projected.by_point.transpose() * *weight;
        self.hessian += weighted * projected.by_point;
        self.gradient += weighted * error_px;
    }

    pub(super) fn add_height_prior(&mut self, residual: f64, by_point: f64, weight: f64) {
        self.hessian.m33 += weight * by_point * by_point;
        self.gradient.z += weight * by_point * residual;
    }
}

/// The camera of each frame, held fixed.
pub(in crate::align) struct CameraViews {
    pub(super) frames: Vec<Option<CameraView>>,
    /// The sigma of an observation, over its `base_sigma_px`.
    pub(super) noise_scale: f64,
}

impl CameraViews {
    pub(super) fn of(&self, observation: &Observation) -> &CameraView {
        self.frames[observation.frame()].as_ref().expect("a linked frame has a pose")
    }

    pub(in crate::align) fn sigma_px(&self, observation: &Observation) -> f64 {
        self.noise_scale * f64::from(observation.base_sigma_px)
    }

    /// The squared reprojection error, in sigmas.
    pub(in crate::align) fn mahalanobis_sq(&self, observation: &Observation, point: Point3<f64>) -> f64 {
        let Some(pixel) = self.of(observation).view.project(point) else { return UNPROJECTED_MAHALANOBIS_SQ };
        (pixel - observation.pixel()).norm_squared() / self.sigma_px(observation).powi(2)
    }

    pub(super) fn cost(&self, track: &[Observation], point: Point3<f64>) -> f64 {
        let observed: f64 = track.iter().map(|observation| cauchy_loss(self.mahalanobis_sq(observation, point))).sum();
        observed + cauchy_loss(self.of(&track[0]).height_residual(point)[0].powi(2))
    }

    pub(super) fn reproject(&self, seen: &Observation, point: Point3<f64>, robust: bool) -> Option<Reprojection> {
        let projected = Projected::new(&self.of(seen).view, point)?;
        let error_px = projected.pixel - seen.pixel();
        let information = self.sigma_px(seen).powi(-2);
        let weight = information * if robust { cauchy_weight(error_px.norm_squared() * information) } else { 1.0 };
        Some(Reprojection { projected, error_px, weight })
    }

    fn normal_equations(&self, track: &[Observation], point: Point3<f64>, robust: bool) -> PointSystem {
        let mut system = PointSystem::default();
        let reprojections = track.iter().filter_map(|observation| self.reproject(observation, point, robust));
        reprojections.for_each(|reprojection| system.add_observation(&reprojection));
        let [residual, by_point, _] = self.of(&track[0]).height_residual(point);
        system.add_height_prior(residual, by_point, if robust { cauchy_weight(residual * residual) } else { 1.0 });
        system
    }

    pub(in crate::align) fn covariance(&self, track: &[Observation], point: Point3<f64>) -> Option<Matrix3<f64>> {
        self.normal_equations(track, point, true).hessian.try_inverse()
    }

    /// By Gauss-Newton from the ground under the first ray. The robust loss starts only once the height is found.
    pub(in crate::align) fn triangulate(&self, track: &[Observation]) -> Option<Point3<f64>> {
        let mut point = track.iter().find_map(|seen| self.of(seen).view.on_ground(seen.pixel()))?;
        for robust in [false, false, true, true] {
            let PointSystem { hessian, gradient } = self.normal_equations(track, point, robust);
            let step = hessian.try_inverse()? * gradient;
            point -= step * (MAX_STEP * self.of(&track[0]).view.altitude() / step.norm()).min(1.0);
        }
        point.iter().all(|value| value.is_finite()).then_some(point)
    }

    /// The step of a point that the Schur complement eliminated, given those of each frame's pose and intrinsics.
    pub(super) fn back_substitute(
        &self,
        track: &[Observation],
        point: Point3<f64>,
        steps: &[[Vector6<f64>; 2]],
    ) -> Option<Vector3<f64>> {
        let mut system = PointSystem::default();
        for observation in track {
            let Some(mut linear) = self.reproject(observation, point, true) else { continue };
            let [pose_step, lens_step] = &steps[observation.frame()];
            linear.error_px += linear.projected.by_pose() * pose_step;
            linear.error_px += linear.projected.by_intrinsics(&self.of(observation).view.optics.camera) * lens_step;
            system.add_observation(&linear);
        }
        let [residual, by_point, by_camera] = self.of(&track[0]).height_residual(point);
        let stepped = residual + by_camera * steps[track[0].frame()][0].z;
        system.add_height_prior(stepped, by_point, cauchy_weight(residual * residual));
        Some(-system.hessian.cholesky()?.solve(&system.gradient))
    }

    /// Embedded point iterations (Jeong et al., 2010): moves a point to where it fits better, and gives its cost there.
    pub(super) fn refine(&self, track: &[Observation], point: &mut Point3<f64>) -> f64 {
        let mut cost = self.cost(track, *point);
        for robust in [false, true] {
            let PointSystem { hessian, gradient } = self.normal_equations(track, *point, robust);
            let Some(moved) = hessian.try_inverse().map(|inverse| *point - inverse * gradient) else { break };
            let moved_cost = self.cost(track, moved);
            if moved_cost < cost {
                (*point, cost) = (moved, moved_cost);
            }
        }
        cost
    }
}

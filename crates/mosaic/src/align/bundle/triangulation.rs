//! One point among fixed cameras: its reprojection errors, its normal equations and its triangulation.

use nalgebra::{Matrix3, Point3, Vector2, Vector3, Vector6};
use rustc_hash::FxHashMap;

use super::point_prior::{PointPrior, PriorResidual};
use super::reprojection::Projected;
use crate::align::robust::{cauchy_loss, cauchy_weight};
use crate::align::state::{Scene, State};
use crate::align::tracks::Observation;
use crate::align::view::View;

/// The squared Mahalanobis distance charged for an observation that its camera cannot project.
const UNPROJECTED_MAHALANOBIS_SQ: f64 = 1e6;
/// The longest step of a triangulation, as a fraction of the point's distance.
const MAX_STEP: f64 = 0.3;
/// Rays that meet outside these distances, in ranges of the first camera, have too little parallax to start from.
const INTERSECTION_RANGES: std::ops::Range<f64> = 0.1..20.0;

/// A camera, with the prior on the points whose tracks begin in it.
#[derive(Clone, Copy)]
pub(super) struct CameraView {
    pub(super) view: View,
    pub(super) prior: PointPrior,
}

/// A track's point, with a prior of its own if it has one.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub(super) position: Point3<f64>,
    pub(super) prior: Option<PointPrior>,
}

impl From<Point3<f64>> for Point {
    fn from(position: Point3<f64>) -> Self {
        Self { position, prior: None }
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

    pub(super) fn add_prior(&mut self, residual: f64, by_point: Vector3<f64>, weight: f64) {
        self.hessian += by_point * by_point.transpose() * weight;
        self.gradient += by_point * (weight * residual);
    }
}

/// The camera of each frame, held fixed.
pub(in crate::align) struct CameraViews {
    pub(super) frames: FxHashMap<usize, CameraView>,
    /// The sigma of an observation, over its `base_sigma_px`.
    pub(in crate::align) noise_scale: f64,
}

impl CameraViews {
    /// Those of some frames of a rough scene.
    pub(in crate::align) fn of_frames(scene: &Scene, state: &State, frames: impl Iterator<Item = usize>) -> Self {
        let camera = |frame: usize| {
            let prior = PointPrior::Range(state.frames[frame]?.range);
            Some((frame, CameraView { view: scene.view(state, frame)?, prior }))
        };
        Self { frames: frames.filter_map(camera).collect(), noise_scale: state.noise_scale }
    }

    /// Takes the cameras of `moved` in place of its own.
    pub(in crate::align) fn replace(&mut self, moved: Self) {
        self.frames.extend(moved.frames);
    }

    pub(super) fn prior(&self, track: &[Observation], point: Point) -> PriorResidual {
        let first = self.of(&track[0]);
        point.prior.unwrap_or(first.prior).residual(&first.view, point.position)
    }

    pub(super) fn of(&self, observation: &Observation) -> &CameraView {
        self.frames.get(&observation.frame()).expect("a linked frame has a pose")
    }

    pub(in crate::align) fn sigma_px(&self, observation: &Observation) -> f64 {
        self.noise_scale * f64::from(observation.base_sigma_px)
    }

    /// The squared reprojection error, in sigmas.
    pub(in crate::align) fn mahalanobis_sq(&self, observation: &Observation, point: Point3<f64>) -> f64 {
        let Some(pixel) = self.of(observation).view.project(point) else { return UNPROJECTED_MAHALANOBIS_SQ };
        (pixel - observation.pixel()).norm_squared() / self.sigma_px(observation).powi(2)
    }

    pub(super) fn cost(&self, track: &[Observation], point: Point) -> f64 {
        let observed: f64 = track.iter().map(|seen| cauchy_loss(self.mahalanobis_sq(seen, point.position))).sum();
        observed + cauchy_loss(self.prior(track, point).residual.powi(2))
    }

    pub(super) fn reproject(&self, seen: &Observation, point: Point3<f64>, robust: bool) -> Option<Reprojection> {
        let projected = Projected::new(&self.of(seen).view, point)?;
        let error_px = projected.pixel - seen.pixel();
        let information = self.sigma_px(seen).powi(-2);
        let weight = information * if robust { cauchy_weight(error_px.norm_squared() * information) } else { 1.0 };
        Some(Reprojection { projected, error_px, weight })
    }

    fn normal_equations(&self, track: &[Observation], point: Point, robust: bool) -> PointSystem {
        let mut system = PointSystem::default();
        let reprojections = track.iter().filter_map(|observation| self.reproject(observation, point.position, robust));
        reprojections.for_each(|reprojection| system.add_observation(&reprojection));
        let PriorResidual { residual, by_point, .. } = self.prior(track, point);
        system.add_prior(residual, by_point, if robust { cauchy_weight(residual * residual) } else { 1.0 });
        system
    }

    pub(in crate::align) fn covariance(&self, track: &[Observation], point: Point3<f64>) -> Option<Matrix3<f64>> {
        self.normal_equations(track, point.into(), true).hessian.try_inverse()
    }

    /// Where a triangulation starts: on the ground, or nearest to the first and the last ray, or at the usual range.
    fn first_guess(&self, track: &[Observation]) -> Option<Point3<f64>> {
        let PointPrior::Range(range) = self.of(&track[0]).prior else {
            return track.iter().find_map(|seen| self.of(seen).view.on_ground(seen.pixel()));
        };
        let ray = |seen: &Observation| Some((self.of(seen).view.centre(), self.of(seen).view.direction(seen.pixel())?));
        let (origin, direction) = ray(&track[0])?;
        let baseline_sq = |seen: &&Observation| (self.of(seen).view.centre() - origin).norm_squared();
        let (other, towards) = ray(track.iter().max_by(|a, b| baseline_sq(a).total_cmp(&baseline_sq(b)))?)?;
        let across = direction - towards * direction.dot(&towards);
        let distance = (other - origin).dot(&across) / across.norm_squared();
        Some(origin + direction * if INTERSECTION_RANGES.contains(&(distance / range)) { distance } else { range })
    }

    /// By Gauss-Newton. The robust loss starts only once the depth is found.
    pub(in crate::align) fn triangulate(&self, track: &[Observation]) -> Option<Point3<f64>> {
        let mut point = self.first_guess(track)?;
        for robust in [false, false, true, true] {
            let PointSystem { hessian, gradient } = self.normal_equations(track, point.into(), robust);
            let step = hessian.try_inverse()? * gradient;
            point -= step.cap_magnitude(MAX_STEP * (point - self.of(&track[0]).view.centre()).norm());
        }
        point.iter().all(|value| value.is_finite()).then_some(point)
    }

    /// The step of a point that the Schur complement eliminated, given those of each frame's pose and intrinsics.
    pub(super) fn back_substitute(
        &self,
        track: &[Observation],
        point: Point,
        steps: &[[Vector6<f64>; 2]],
    ) -> Option<Vector3<f64>> {
        let mut system = PointSystem::default();
        for observation in track {
            let Some(mut linear) = self.reproject(observation, point.position, true) else { continue };
            let [pose_step, lens_step] = &steps[observation.frame()];
            linear.error_px += linear.projected.by_pose() * pose_step;
            linear.error_px += linear.projected.by_intrinsics(&self.of(observation).view.optics.camera) * lens_step;
            system.add_observation(&linear);
        }
        let PriorResidual { residual, by_point, by_camera } = self.prior(track, point);
        let stepped = residual + by_camera.dot(&steps[track[0].frame()][0].xyz());
        system.add_prior(stepped, by_point, cauchy_weight(residual * residual));
        let distance = (point.position - self.of(&track[0]).view.centre()).norm();
        Some(system.hessian.cholesky()?.solve(&-system.gradient).cap_magnitude(distance))
    }

    /// Embedded point iterations (Jeong et al., 2010): moves a point to where it fits better, and gives its cost there.
    pub(super) fn refine(&self, track: &[Observation], point: &mut Point) -> f64 {
        let mut cost = self.cost(track, *point);
        for robust in [false, true] {
            let PointSystem { hessian, gradient } = self.normal_equations(track, *point, robust);
            let Some(inverse) = hessian.try_inverse() else { break };
            let moved = Point { position: point.position - inverse * gradient, ..*point };
            let moved_cost = self.cost(track, moved);
            if moved_cost < cost {
                (*point, cost) = (moved, moved_cost);
            }
        }
        cost
    }
}

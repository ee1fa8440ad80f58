//! Finds which way is up in a reconstruction: by the vehicle's attitude, or else by the ground's own plane.

use divemap_core::pose::Pose;
use nalgebra::{Matrix3, Point3, UnitQuaternion, Vector3};

use crate::align::robust::{cauchy_weight, median};
use crate::align::state::{FrameState, MIN_ALTITUDE_RANGES, RigState, Scene};

/// Frames in coordinates of their own.
pub(in crate::align) struct Reconstruction {
    /// In order.
    pub(super) frames: Vec<usize>,
    pub(super) world_from_optical: Vec<Pose>,
    /// Some of the points that each frame sees.
    pub(super) points: Vec<Vec<Point3<f64>>>,
}

impl Reconstruction {
    /// The normal of the plane that most points lie near, toward the cameras: principal components, reweighted.
    fn ground_normal(&self) -> Option<Vector3<f64>> {
        let seen = self.points.iter().zip(&self.world_from_optical);
        let seen =
            seen.flat_map(|(points, pose)| points.iter().map(move |point| (point.coords, pose.translation.vector)));
        // The far points are few and unsure, and would have all the leverage.
        let seen: Vec<_> =
            seen.map(|(point, camera)| (point, camera, (point - camera).norm_squared().recip())).collect();
        let (mut weights, mut normal) = (Vec::from_iter(seen.iter().map(|seen| seen.2)), Vector3::zeros());
        for _ in 0..20 {
            let weighted = || seen.iter().zip(&weights).map(|(seen, &weight)| (seen.0, weight));
            let centroid =
                weighted().map(|(point, weight)| point * weight).sum::<Vector3<f64>>() / weights.iter().sum::<f64>();
            let scatter =
                weighted().map(|(point, weight)| (point - centroid) * (point - centroid).transpose() * weight);
            let eigen = scatter.sum::<Matrix3<f64>>().try_symmetric_eigen(f64::EPSILON, 100)?;
            normal = eigen.eigenvectors.column(eigen.eigenvalues.imin()).into_owned();
            let height = |point: &Vector3<f64>| (point - centroid).dot(&normal);
            let sigma = 0.5 * median(seen.iter().map(|seen| height(&seen.0).abs()))? + 1e-9;
            weights = seen.iter().map(|seen| seen.2 * cauchy_weight((height(&seen.0) / sigma).powi(2))).collect();
        }
        Some(normal * seen.iter().map(|seen| (seen.1 - seen.0).normalize().dot(&normal)).sum::<f64>().signum())
    }

    /// Each frame, with its pose and its ground, turned so that z is up. `rigs` have their mounts' errors.
    pub(super) fn levelled(&self, scene: &Scene, rigs: &[RigState]) -> Option<Vec<(usize, FrameState)>> {
        let measured = |(&frame, pose): (&usize, &Pose)| {
            let shot = Some(&scene.shots[frame]).filter(|shot| shot.has_tilt())?;
            let plane_from_optical = scene.plane_from_logged(frame)? * rigs[shot.rig].logged_from_optical;
            Some(pose.rotation * plane_from_optical.rotation.inverse() * Vector3::z())
        };
        let measured = self.frames.iter().zip(&self.world_from_optical).filter_map(measured).reduce(|a, b| a + b);
        let plane_from_world = turning(measured.or_else(|| self.ground_normal())?, Vector3::z());
        let frame = |index: usize| {
            let plane_from_optical = plane_from_world * self.world_from_optical[index];
            let camera = plane_from_optical.translation.vector;
            let rays = || self.points[index].iter().map(|point| plane_from_world * point.coords - camera);
            let range = median(rays().map(|ray| ray.norm()))?;
            let ground = camera.z + median(rays().map(|ray| ray.z))?.min(-MIN_ALTITUDE_RANGES * range);
            Some((self.frames[index], FrameState { component: 0, plane_from_optical, ground, range }))
        };
        (0..self.frames.len()).map(frame).collect()
    }
}

/// Each rig's mean tilt to the ground, as the rotation from its optical frame to one that faces it.
pub(in crate::align) fn tilts(scene: &Scene, rigs: usize, all: &[Reconstruction]) -> Vec<Option<UnitQuaternion<f64>>> {
    let mut toward_ground = vec![None; rigs];
    for (reconstruction, normal) in all.iter().filter_map(|own| Some((own, own.ground_normal()?))) {
        for (&frame, pose) in reconstruction.frames.iter().zip(&reconstruction.world_from_optical) {
            *toward_ground[scene.shots[frame].rig].get_or_insert(Vector3::zeros()) += pose.rotation.inverse() * -normal;
        }
    }
    toward_ground.into_iter().map(|toward| Some(turning(toward?, Vector3::z()))).collect()
}

/// The least rotation that takes one direction to another.
fn turning(from: Vector3<f64>, to: Vector3<f64>) -> UnitQuaternion<f64> {
    UnitQuaternion::rotation_between(&from, &to).unwrap_or_else(crate::align::state::facing_plane)
}

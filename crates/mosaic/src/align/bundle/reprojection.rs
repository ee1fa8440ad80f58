//! The projection of a point, with its Jacobians, and the steps that those are taken along.

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use nalgebra::{Matrix2, Matrix2x3, Matrix2x6, Point3, UnitQuaternion, Vector2, Vector3, Vector6};

use crate::align::view::View;

/// The retraction of a pose: a translation in the plane's frame, then a rotation about the camera's own axes.
pub(in crate::align) fn step_pose(pose: &Pose, step: &Vector6<f64>) -> Pose {
    let rotation = pose.rotation * UnitQuaternion::from_scaled_axis(step.fixed_rows::<3>(3));
    Pose::from_parts((pose.translation.vector + step.xyz()).into(), UnitQuaternion::new_normalize(*rotation))
}

/// A camera after a step in the logarithm of its focal length, k1, k2, its principal point and its pixels' aspect.
pub(super) fn step_intrinsics(camera: &Camera, step: &Vector6<f64>) -> Camera {
    let mut lens = camera.lens;
    if let Lens::Brown([k1, k2, ..]) = &mut lens {
        (*k1, *k2) = (*k1 + step[1], *k2 + step[2]);
    }
    let focal_px = camera.focal_px.component_mul(&Vector2::new(step[0].exp(), (step[0] + step[5]).exp()));
    Camera::new(camera.size_px, focal_px, camera.centre_px + Vector2::new(step[3], step[4]), lens)
}

/// The pixel of a point. `by_x` is its Jacobian with respect to x.
pub(in crate::align) struct Projected {
    pub(in crate::align) pixel: Vector2<f64>,
    pub(in crate::align) by_point: Matrix2x3<f64>,
    optical: Vector3<f64>,
    by_optical: Matrix2x3<f64>,
}

impl Projected {
    pub(in crate::align) fn new(view: &View, point: Point3<f64>) -> Option<Self> {
        let optical_from_plane = view.plane_from_optical.rotation.to_rotation_matrix().into_inner().transpose();
        let optical = optical_from_plane * (point - view.centre());
        let pixel = view.optics.project(optical)?;
        let ray = optical.xy() / optical.z;
        let by_ray = pixel_by_ray(&view.optics.camera, ray);
        let by_optical = by_ray * Matrix2x3::new(1.0, 0.0, -ray.x, 0.0, 1.0, -ray.y) / optical.z;
        Some(Self { pixel, by_point: by_optical * optical_from_plane, optical, by_optical })
    }

    /// With respect to the step of [`step_pose`].
    pub(super) fn by_pose(&self) -> Matrix2x6<f64> {
        let mut jacobian = Matrix2x6::zeros();
        jacobian.fixed_columns_mut::<3>(0).copy_from(&-self.by_point);
        jacobian.fixed_columns_mut::<3>(3).copy_from(&(self.by_optical * self.optical.cross_matrix()));
        jacobian
    }

    /// With respect to the step of [`step_intrinsics`].
    pub(super) fn by_intrinsics(&self, camera: &Camera) -> Matrix2x6<f64> {
        let (ray, offset) = (self.optical.xy() / self.optical.z, self.pixel - camera.centre_px);
        let by_k1 = ray.component_mul(&camera.focal_px) * ray.norm_squared();
        let by_aspect = Vector2::new(0.0, offset.y);
        Matrix2x6::from_columns(&[offset, by_k1, by_k1 * ray.norm_squared(), Vector2::x(), Vector2::y(), by_aspect])
    }
}

/// In closed form for a radial lens, and by central differences for any other.
fn pixel_by_ray(camera: &Camera, ray: Vector2<f64>) -> Matrix2<f64> {
    const STEP: f64 = 1e-6;
    if let Lens::Brown([k1, k2, 0.0, 0.0, k3, 0.0, 0.0, 0.0]) = camera.lens {
        let r2 = ray.norm_squared();
        let (radial, slope) = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3)), k1 + r2 * (2.0 * k2 + 3.0 * r2 * k3));
        let by_ray = Matrix2::identity() * radial + ray * ray.transpose() * (2.0 * slope);
        return Matrix2::from_diagonal(&camera.focal_px) * by_ray;
    }
    let slope = |axis: Vector2<f64>| (camera.pixel(ray + axis * STEP) - camera.pixel(ray - axis * STEP)) / (2.0 * STEP);
    Matrix2::from_columns(&[slope(Vector2::x()), slope(Vector2::y())])
}

#[cfg(test)]
mod tests {
    use divemap_core::finite_difference::assert_jacobian;

    use super::*;
    use crate::align::bundle::point_prior::PointPrior;
    use crate::align::state::facing_plane;
    use crate::align::view::Optics;

    fn view(lens: Lens) -> View {
        let camera = Camera::new([720, 576], Vector2::new(600.0, 615.0), Vector2::new(366.0, 281.0), lens);
        let rotation = UnitQuaternion::from_euler_angles(0.1, -0.2, 0.7) * facing_plane();
        let plane_from_optical = Pose::from_parts(Vector3::new(0.2, -0.1, 1.6).into(), rotation);
        View { optics: Optics::new(camera), plane_from_optical, ground: 0.1 }
    }

    fn moved(view: View, step: [f64; 6]) -> View {
        View { plane_from_optical: step_pose(&view.plane_from_optical, &step.into()), ..view }
    }

    #[test]
    fn the_jacobians_of_a_pixel_agree_with_finite_differences() {
        let radial = Lens::Brown([-0.2, 0.05, 0.0, 0.0, 0.01, 0.0, 0.0, 0.0]);
        let tangential = Lens::Brown([-0.2, 0.05, 0.002, -0.001, 0.0, 0.0, 0.0, 0.0]);
        let point = Point3::new(0.7, 0.4, 0.2);
        let pixel = |view: View, point: Point3<f64>| <[f64; 2]>::from(view.project(point).unwrap());
        for lens in [radial, tangential, Lens::Fisheye([0.02, -0.01, 0.003, 0.0])] {
            let view = view(lens);
            let projected = Projected::new(&view, point).unwrap();
            let (by_pose, by_intrinsics) = (projected.by_pose(), projected.by_intrinsics(&view.optics.camera));
            assert_jacobian([0.0; 6], |step| pixel(moved(view, step), point), |i, j| by_pose[(i, j)], 1e-7);
            assert_jacobian(point.into(), |at| pixel(view, at.into()), |i, j| projected.by_point[(i, j)], 1e-7);
            if matches!(lens, Lens::Brown(_)) {
                let optics = |step: [f64; 6]| Optics::new(step_intrinsics(&view.optics.camera, &step.into()));
                let changed = |step| pixel(View { optics: optics(step), ..view }, point);
                assert_jacobian([0.0; 6], changed, |i, j| by_intrinsics[(i, j)], 1e-7);
            }
        }
    }

    #[test]
    fn the_gradients_of_each_point_prior_agree_with_finite_differences() {
        for prior in [PointPrior::Ground(0.05), PointPrior::Range(2.0), PointPrior::Sounded { z: 0.1, sigma: 0.2 }] {
            let at = |[x, y, z, dx, dy, dz]: [f64; 6]| {
                prior.residual(&moved(view(Lens::IDEAL), [dx, dy, dz, 0.0, 0.0, 0.0]), Point3::new(x, y, z))
            };
            let start = [0.7, 0.4, 0.3, 0.0, 0.0, 0.0];
            let gradient = |input: usize| [at(start).by_point, at(start).by_camera][input / 3][input % 3];
            assert_jacobian(start, |moved| [at(moved).residual], |_, input| gradient(input), 5e-8);
        }
    }
}

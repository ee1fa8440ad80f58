//! One point of the ground: its errors in the frames that saw it, their Jacobians, and its best position.

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use nalgebra::{Matrix2, Matrix2x3, Matrix2x6, Matrix3, Point3, UnitQuaternion, Vector2, Vector3, Vector6};

use crate::align::stats::{loss, weight};
use crate::align::tracks::Sighting;
use crate::align::view::{Optics, View};

/// The squared error charged for a sighting that its camera cannot see at all.
const UNSEEN: f64 = 1e6;

/// A pose after a step: a shift in the plane's frame, then a turn about the camera's own axes.
pub(super) fn step_pose(pose: &Pose, step: &Vector6<f64>) -> Pose {
    let rotation = pose.rotation * UnitQuaternion::from_scaled_axis(step.fixed_rows::<3>(3));
    Pose::from_parts((pose.translation.vector + step.xyz()).into(), UnitQuaternion::new_normalize(*rotation))
}

/// A camera after a step in the logarithm of its focal length, k1, k2, its principal point and its pixels' aspect.
pub(super) fn step_camera(camera: &Camera, step: &Vector6<f64>) -> Camera {
    let mut lens = camera.lens;
    if let Lens::Brown([k1, k2, ..]) = &mut lens {
        (*k1, *k2) = (*k1 + step[1], *k2 + step[2]);
    }
    let focal_px = camera.focal_px.component_mul(&Vector2::new(step[0].exp(), (step[0] + step[5]).exp()));
    Camera::new(camera.size_px, focal_px, camera.centre_px + Vector2::new(step[3], step[4]), lens)
}

/// The pixel of a point, with what its Jacobians share.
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
        let (pixel, ray) = (view.optics.pixel(optical)?, optical.xy() / optical.z);
        let by_optical =
            pixel_by_ray(&view.optics, ray) * Matrix2x3::new(1.0, 0.0, -ray.x, 0.0, 1.0, -ray.y) / optical.z;
        Some(Self { pixel, by_point: by_optical * optical_from_plane, optical, by_optical })
    }

    /// With respect to the step of [`step_pose`].
    pub(super) fn by_pose(&self) -> Matrix2x6<f64> {
        let mut jacobian = Matrix2x6::zeros();
        jacobian.fixed_columns_mut::<3>(0).copy_from(&-self.by_point);
        jacobian.fixed_columns_mut::<3>(3).copy_from(&(self.by_optical * self.optical.cross_matrix()));
        jacobian
    }

    /// With respect to the step of [`step_camera`].
    pub(super) fn by_camera(&self, camera: &Camera) -> Matrix2x6<f64> {
        let (ray, offset) = (self.optical.xy() / self.optical.z, self.pixel - camera.centre_px);
        let by_k1 = ray.component_mul(&camera.focal_px) * ray.norm_squared();
        let by_aspect = Vector2::new(0.0, offset.y);
        Matrix2x6::from_columns(&[offset, by_k1, by_k1 * ray.norm_squared(), Vector2::x(), Vector2::y(), by_aspect])
    }
}

fn pixel_by_ray(optics: &Optics, ray: Vector2<f64>) -> Matrix2<f64> {
    const STEP: f64 = 1e-6;
    let camera = &optics.camera;
    if let Lens::Brown([k1, k2, 0.0, 0.0, k3, 0.0, 0.0, 0.0]) = camera.lens {
        let r2 = ray.norm_squared();
        let (radial, slope) = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3)), k1 + r2 * (2.0 * k2 + 3.0 * r2 * k3));
        let by_ray = Matrix2::identity() * radial + ray * ray.transpose() * (2.0 * slope);
        return Matrix2::from_diagonal(&camera.focal_px) * by_ray;
    }
    let slope = |axis: Vector2<f64>| (camera.pixel(ray + axis * STEP) - camera.pixel(ray - axis * STEP)) / (2.0 * STEP);
    Matrix2::from_columns(&[slope(Vector2::x()), slope(Vector2::y())])
}

/// A frame as the points see it.
#[derive(Clone, Copy)]
pub(in crate::align) struct Witness {
    pub(in crate::align) view: View,
    /// The spread of the ground about `view.ground`, as a share of the altitude.
    pub(in crate::align) relief: f64,
}

impl Witness {
    /// How far a point lies above the ground, in standard deviations, and the slopes of that by the point's z and
    /// by the camera's. It is measured in altitudes: in metres, it would reward shrinking the survey.
    pub(super) fn height_error(&self, point: Point3<f64>) -> [f64; 3] {
        let by_point = 1.0 / (self.view.altitude() * self.relief);
        let error = (point.z - self.view.ground) * by_point;
        [error, by_point, -error / self.view.altitude()]
    }
}

/// The cameras, held still while points are placed among them.
pub(in crate::align) struct Witnesses {
    pub(in crate::align) frames: Vec<Option<Witness>>,
    /// The standard deviation of a sighting, over its blur.
    pub(in crate::align) noise: f64,
}

impl Witnesses {
    pub(in crate::align) fn of(&self, sighting: &Sighting) -> &Witness {
        self.frames[sighting.frame()].as_ref().expect("a linked frame has a place")
    }

    pub(in crate::align) fn sigma_px(&self, sighting: &Sighting) -> f64 {
        self.noise * f64::from(sighting.blur_px)
    }

    /// The squared error of a sighting, in standard deviations.
    pub(in crate::align) fn misfit(&self, sighting: &Sighting, point: Point3<f64>) -> f64 {
        let pixel = self.of(sighting).view.pixel(point);
        pixel.map_or(UNSEEN, |pixel| (pixel - sighting.pixel()).norm_squared() / self.sigma_px(sighting).powi(2))
    }

    pub(super) fn cost(&self, track: &[Sighting], point: Point3<f64>) -> f64 {
        let seen: f64 = track.iter().map(|sighting| loss(self.misfit(sighting, point))).sum();
        seen + loss(self.of(&track[0]).height_error(point)[0].powi(2))
    }

    /// A track's point, from the ground under its first ray. The height is found before any sighting is doubted.
    pub(in crate::align) fn triangulate(&self, track: &[Sighting]) -> Option<Point3<f64>> {
        let mut point = track.iter().find_map(|sighting| self.of(sighting).view.on_ground(sighting.pixel()))?;
        for robust in [false, false, true, true] {
            let (normal, gradient) = self.normal_equations(track, point, robust);
            let step = normal.try_inverse()? * gradient;
            point -= step * (0.3 * self.of(&track[0]).view.altitude() / step.norm()).min(1.0);
        }
        point.iter().all(|value| value.is_finite()).then_some(point)
    }

    /// The step of a point that goes with these steps of each frame's pose and camera model, to first order.
    pub(super) fn follow_step(
        &self,
        track: &[Sighting],
        point: Point3<f64>,
        steps: &[[Vector6<f64>; 2]],
    ) -> Option<Vector3<f64>> {
        let (mut normal, mut gradient) = (Matrix3::zeros(), Vector3::zeros());
        for sighting in track {
            let (view, [pose, lens]) = (&self.of(sighting).view, &steps[sighting.frame()]);
            let Some(projected) = Projected::new(view, point) else { continue };
            let (error, information) = (projected.pixel - sighting.pixel(), self.sigma_px(sighting).powi(-2));
            let weighted = projected.by_point.transpose() * (information * weight(error.norm_squared() * information));
            normal += weighted * projected.by_point;
            gradient +=
                weighted * (error + projected.by_pose() * pose + projected.by_camera(&view.optics.camera) * lens);
        }
        let [error, by_point, by_camera] = self.of(&track[0]).height_error(point);
        normal.m33 += weight(error * error) * by_point * by_point;
        gradient.z += weight(error * error) * by_point * (error + by_camera * steps[track[0].frame()][0].z);
        Some(-normal.cholesky()?.solve(&gradient))
    }

    /// Moves a point to where it fits better, and gives its cost there.
    pub(super) fn improve(&self, track: &[Sighting], point: &mut Point3<f64>) -> f64 {
        let mut cost = self.cost(track, *point);
        for robust in [false, true] {
            let (normal, gradient) = self.normal_equations(track, *point, robust);
            let Some(moved) = normal.try_inverse().map(|inverse| *point - inverse * gradient) else { break };
            let moved_cost = self.cost(track, moved);
            if moved_cost < cost {
                (*point, cost) = (moved, moved_cost);
            }
        }
        cost
    }

    pub(in crate::align) fn normal_equations(
        &self,
        track: &[Sighting],
        point: Point3<f64>,
        robust: bool,
    ) -> (Matrix3<f64>, Vector3<f64>) {
        let weigh = |squared: f64| if robust { weight(squared) } else { 1.0 };
        let (mut normal, mut gradient) = (Matrix3::zeros(), Vector3::zeros());
        for sighting in track {
            let Some(projected) = Projected::new(&self.of(sighting).view, point) else { continue };
            let (error, information) = (projected.pixel - sighting.pixel(), self.sigma_px(sighting).powi(-2));
            let weighted = projected.by_point.transpose() * (information * weigh(error.norm_squared() * information));
            normal += weighted * projected.by_point;
            gradient += weighted * error;
        }
        let [error, by_point, _] = self.of(&track[0]).height_error(point);
        normal.m33 += weigh(error * error) * by_point * by_point;
        gradient.z += weigh(error * error) * by_point * error;
        (normal, gradient)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::align::state::facing_plane;

    fn view(lens: Lens) -> View {
        let camera = Camera::new([720, 576], Vector2::new(600.0, 615.0), Vector2::new(366.0, 281.0), lens);
        let rotation = UnitQuaternion::from_euler_angles(0.1, -0.2, 0.7) * facing_plane();
        let plane_from_optical = Pose::from_parts(Vector3::new(0.2, -0.1, 1.6).into(), rotation);
        View { optics: Optics::new(camera), plane_from_optical, ground: 0.1 }
    }

    fn finite_differences(pixel: impl Fn(Vector6<f64>) -> Vector2<f64>) -> Matrix2x6<f64> {
        let column = |axis| (pixel(Vector6::ith(axis, 1e-6)) - pixel(Vector6::ith(axis, -1e-6))) / 2e-6;
        Matrix2x6::from_columns(&[0, 1, 2, 3, 4, 5].map(column))
    }

    #[test]
    fn the_jacobians_of_a_pixel_agree_with_finite_differences() {
        let radial = Lens::Brown([-0.2, 0.05, 0.0, 0.0, 0.01, 0.0, 0.0, 0.0]);
        let tangential = Lens::Brown([-0.2, 0.05, 0.002, -0.001, 0.0, 0.0, 0.0, 0.0]);
        let point = Point3::new(0.7, 0.4, 0.2);
        for lens in [radial, tangential, Lens::Fisheye([0.02, -0.01, 0.003, 0.0])] {
            let view = view(lens);
            let projected = Projected::new(&view, point).unwrap();
            let moved = |step| View { plane_from_optical: step_pose(&view.plane_from_optical, &step), ..view };
            assert!((projected.by_pose() - finite_differences(|step| moved(step).pixel(point).unwrap())).amax() < 1e-4);
            let by_point = finite_differences(|step| view.pixel(point + step.xyz()).unwrap());
            assert!((projected.by_point - by_point.fixed_columns::<3>(0)).amax() < 1e-4);
            if matches!(lens, Lens::Brown(_)) {
                let changed = |step| View { optics: Optics::new(step_camera(&view.optics.camera, &step)), ..view };
                let by_camera = finite_differences(|step| changed(step).pixel(point).unwrap());
                assert!((projected.by_camera(&view.optics.camera) - by_camera).amax() < 1e-4);
            }
        }
    }

    #[test]
    fn the_slopes_of_the_height_error_agree_with_finite_differences() {
        let (view, point) = (view(Lens::IDEAL), Point3::new(0.7, 0.4, 0.3));
        let error = |step: Vector6<f64>| {
            let plane_from_optical = step_pose(&view.plane_from_optical, &Vector6::ith(2, step.y));
            Witness { view: View { plane_from_optical, ..view }, relief: 0.05 }
                .height_error(point + Vector3::z() * step.x)
        };
        let (numeric, [_, by_point, by_camera]) =
            (finite_differences(|step| Vector2::repeat(error(step)[0])), error(Vector6::zeros()));
        assert!((numeric.m11 - by_point).abs() < 1e-6 && (numeric.m12 - by_camera).abs() < 1e-6);
    }
}

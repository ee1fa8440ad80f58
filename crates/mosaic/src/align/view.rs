//! One camera at one pose.

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use nalgebra::{Point3, Vector2, Vector3};
use serde::{Deserialize, Serialize};

/// The sine of the flattest angle at which a ray is followed to the ground. Beyond it a pixel is a long smear.
pub(super) const LEAST_DESCENT: f64 = 0.26;

/// A camera model that knows how far from its axis it can be used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Optics {
    pub(super) camera: Camera,
    /// The longest ray, in normalised coordinates: well outside the frame, but before the distortion folds back.
    reach: f64,
}

impl Optics {
    pub(super) fn new(camera: Camera) -> Self {
        let size = Vector2::from(camera.size_px.map(f64::from));
        let corner = camera.centre_px.sup(&(size - camera.centre_px)).component_div(&camera.focal_px);
        let (direction, mut reach, mut landed) = (corner.normalize(), 0.0, 0.0);
        while landed < 1.6 * corner.norm() && reach < 8.0 {
            let further = reach + 0.01 * corner.norm().max(0.01);
            let next = camera.lens.distort(direction * further).dot(&direction);
            if next.partial_cmp(&landed) != Some(std::cmp::Ordering::Greater) {
                break;
            }
            (reach, landed) = (further, next);
        }
        Self { camera, reach }
    }

    /// The pixel that shows a point of the optical frame.
    pub(super) fn pixel(&self, point: Vector3<f64>) -> Option<Vector2<f64>> {
        let ray = point.xy() / point.z;
        (point.z > 0.0 && ray.norm_squared() <= self.reach * self.reach).then(|| self.camera.pixel(ray))
    }

    pub(super) fn size(&self) -> Vector2<f64> {
        Vector2::from(self.camera.size_px.map(f64::from))
    }

    /// The pixel at these shares of the frame's width and height.
    pub(super) fn at(&self, across: f64, down: f64) -> Vector2<f64> {
        self.size().component_mul(&Vector2::new(across, down)).add_scalar(-0.5)
    }

    /// Whether a pixel lies in the frame, grown on each side by a share of its size.
    pub(super) fn contains(&self, pixel: Vector2<f64>, margin: f64) -> bool {
        (pixel - self.at(0.5, 0.5)).component_div(&self.size()).amax() <= 0.5 + margin
    }
}

/// A camera over ground that lies at about one height.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct View {
    pub(super) optics: Optics,
    pub(super) plane_from_optical: Pose,
    /// The z of the ground that it sees.
    pub(super) ground: f64,
}

impl View {
    pub(super) fn centre(&self) -> Point3<f64> {
        self.plane_from_optical.translation.vector.into()
    }

    pub(super) fn altitude(&self) -> f64 {
        self.centre().z - self.ground
    }

    pub(super) fn pixel(&self, point: Point3<f64>) -> Option<Vector2<f64>> {
        self.optics.pixel(self.plane_from_optical.inverse_transform_point(&point).coords)
    }

    /// The ray of a pixel, scaled to descend by one.
    pub(super) fn descent(&self, pixel: Vector2<f64>) -> Option<Vector3<f64>> {
        let ray = self.plane_from_optical.rotation * self.optics.camera.ray(pixel)?.push(1.0);
        (-ray.z > LEAST_DESCENT * ray.norm()).then(|| ray / -ray.z)
    }

    /// Where a pixel's ray meets the ground.
    pub(super) fn on_ground(&self, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        self.descent(pixel).filter(|_| self.altitude() > 0.0).map(|ray| self.centre() + ray * self.altitude())
    }

    /// The ground at `side` by `side` pixels from corner to corner, without those that look past it.
    pub(super) fn lattice(&self, side: usize) -> impl Iterator<Item = Point3<f64>> {
        let share = move |index: usize| index as f64 / (side - 1) as f64;
        (0..side * side)
            .filter_map(move |index| self.on_ground(self.optics.at(share(index % side), share(index / side))))
    }

    /// The size of a pixel on the ground, if the camera looked straight at it.
    pub(super) fn pixel_size(&self) -> f64 {
        self.altitude() / self.optics.camera.focal_px.mean()
    }

    /// The diagonal of the frame at that pixel size.
    pub(super) fn span(&self) -> f64 {
        self.pixel_size() * self.optics.size().norm()
    }
}

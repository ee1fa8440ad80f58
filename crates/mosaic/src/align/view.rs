//! Projection and back-projection for one camera at one pose.

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use nalgebra::{Point3, Vector2, Vector3};
use serde::{Deserialize, Serialize};

/// The sine of the least angle, 15°, at which a ray is cast onto the ground. Below it a pixel is a long smear.
pub(super) const MIN_GRAZING_SINE: f64 = 0.26;

/// A camera model that knows how far from its axis it can be used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Optics {
    pub(super) camera: Camera,
    /// In normalised image coordinates: well outside the frame, but before the distortion folds back.
    #[serde(rename = "reach")]
    max_radius: f64,
}

impl Optics {
    pub(super) fn new(camera: Camera) -> Self {
        let size = Vector2::from(camera.size_px.map(f64::from));
        let corner = camera.centre_px.sup(&(size - camera.centre_px)).component_div(&camera.focal_px);
        let (direction, mut max_radius, mut distorted) = (corner.normalize(), 0.0, 0.0);
        while distorted < 1.6 * corner.norm() && max_radius < 8.0 {
            let further = max_radius + 0.01 * corner.norm().max(0.01);
            let next = camera.lens.distort(direction * further).dot(&direction);
            if next.partial_cmp(&distorted) != Some(std::cmp::Ordering::Greater) {
                break;
            }
            (max_radius, distorted) = (further, next);
        }
        Self { camera, max_radius }
    }

    /// The pixel that shows a point of the optical frame.
    pub(super) fn project(&self, point: Vector3<f64>) -> Option<Vector2<f64>> {
        let ray = point.xy() / point.z;
        (point.z > 0.0 && ray.norm_squared() <= self.max_radius * self.max_radius).then(|| self.camera.pixel(ray))
    }

    pub(super) fn size(&self) -> Vector2<f64> {
        Vector2::from(self.camera.size_px.map(f64::from))
    }

    /// The pixel at these fractions of the frame's width and height.
    pub(super) fn at(&self, across: f64, down: f64) -> Vector2<f64> {
        self.size().component_mul(&Vector2::new(across, down)).add_scalar(-0.5)
    }

    /// Whether a pixel lies in the frame, grown on each side by a fraction of its size.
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

    pub(super) fn project(&self, point: Point3<f64>) -> Option<Vector2<f64>> {
        self.optics.project(self.plane_from_optical.inverse_transform_point(&point).coords)
    }

    /// The ray of a pixel, as a unit vector.
    pub(super) fn direction(&self, pixel: Vector2<f64>) -> Option<Vector3<f64>> {
        Some(self.plane_from_optical.rotation * self.optics.camera.ray(pixel)?.push(1.0).normalize())
    }

    /// The cosine of the angle between the optical axis and straight down.
    pub(super) fn tilt_cosine(&self) -> f64 {
        -(self.plane_from_optical.rotation * Vector3::z()).z
    }

    /// The ray of a pixel, scaled to descend by one.
    pub(super) fn downward_ray(&self, pixel: Vector2<f64>) -> Option<Vector3<f64>> {
        self.direction(pixel).filter(|ray| -ray.z > MIN_GRAZING_SINE).map(|ray| ray / -ray.z)
    }

    /// Where a pixel's ray meets the ground.
    pub(super) fn on_ground(&self, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        self.downward_ray(pixel).filter(|_| self.altitude() > 0.0).map(|ray| self.centre() + ray * self.altitude())
    }

    /// The ground at the frame's centre.
    pub(super) fn ground_centre(&self) -> Option<Point3<f64>> {
        self.on_ground(self.optics.at(0.5, 0.5))
    }

    /// The ground at `side` by `side` pixels from corner to corner, without those that look past it.
    pub(super) fn ground_grid(&self, side: usize) -> impl Iterator<Item = Point3<f64>> {
        let fraction = move |index: usize| index as f64 / (side - 1) as f64;
        (0..side * side).filter_map(move |i| self.on_ground(self.optics.at(fraction(i % side), fraction(i / side))))
    }

    /// The ground sample distance, if the camera looked straight at it.
    pub(super) fn pixel_size(&self) -> f64 {
        self.altitude() / self.optics.camera.focal_px.mean()
    }

    /// The diagonal of the frame's footprint, likewise.
    pub(super) fn diagonal(&self) -> f64 {
        self.pixel_size() * self.optics.size().norm()
    }
}

//! Camera models: between pixels and rays.
//!
//! Pixel (0, 0) is the centre of the top left pixel. A ray is given by its normalised coordinates
//! (x/z, y/z) in the optical frame.

use nalgebra::{Matrix2, Vector2};
use serde::{Deserialize, Serialize};

/// How a lens bends rays.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Lens {
    /// Brown-Conrady, in OpenCV's order: k1, k2, p1, p2, k3, k4, k5, k6.
    Brown([f64; 8]),
    /// The equidistant fisheye of Kannala and Brandt: k1 to k4.
    Fisheye([f64; 4]),
}

impl Lens {
    /// A lens that bends nothing.
    pub const IDEAL: Self = Self::Brown([0.0; 8]);

    /// Where a ray lands, in normalised coordinates.
    pub fn distort(&self, ray: Vector2<f64>) -> Vector2<f64> {
        let (x, y, r2) = (ray.x, ray.y, ray.norm_squared());
        match *self {
            Self::Brown([k1, k2, p1, p2, k3, k4, k5, k6]) => {
                let radial = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)));
                let tangential = Vector2::new(
                    2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
                    p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
                );
                ray * radial + tangential
            }
            Self::Fisheye(_) if r2 < 1e-20 => ray,
            Self::Fisheye([k1, k2, k3, k4]) => {
                let angle = r2.sqrt().atan();
                let a2 = angle * angle;
                ray * (angle * (1.0 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4)))) / r2.sqrt())
            }
        }
    }

    /// The ray that lands at `landed`, by Newton's method; `None` where the model folds back or has no answer.
    pub fn undistort(&self, landed: Vector2<f64>) -> Option<Vector2<f64>> {
        const STEP: f64 = 1e-7;
        let mut ray = landed;
        for _ in 0..30 {
            let here = self.distort(ray);
            if (here - landed).norm_squared() < 1e-22 {
                return Some(ray);
            }
            let slope = |axis: Vector2<f64>| (self.distort(ray + axis * STEP) - here) / STEP;
            let jacobian = Matrix2::from_columns(&[slope(Vector2::x()), slope(Vector2::y())]);
            if jacobian.determinant() <= 0.0 {
                return None;
            }
            ray += jacobian.try_inverse()? * (landed - here);
        }
        None
    }
}

/// A calibrated camera.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Camera {
    /// Width and height of the frames that the calibration describes.
    pub size_px: [u32; 2],
    /// Focal length along x and y.
    pub focal_px: Vector2<f64>,
    /// The principal point.
    pub centre_px: Vector2<f64>,
    /// The distortion.
    pub lens: Lens,
}

impl Camera {
    /// A camera from its parts.
    pub fn new(size_px: [u32; 2], focal_px: Vector2<f64>, centre_px: Vector2<f64>, lens: Lens) -> Self {
        Self { size_px, focal_px, centre_px, lens }
    }

    /// The pixel of a ray. Far outside the field of view a distortion model may fold back into the frame.
    pub fn pixel(&self, ray: Vector2<f64>) -> Vector2<f64> {
        self.lens.distort(ray).component_mul(&self.focal_px) + self.centre_px
    }

    /// The ray of a pixel.
    pub fn ray(&self, pixel: Vector2<f64>) -> Option<Vector2<f64>> {
        self.lens.undistort((pixel - self.centre_px).component_div(&self.focal_px))
    }

    /// The same camera for frames resampled to another size.
    pub fn resized(&self, size_px: [u32; 2]) -> Self {
        let scale = Vector2::from_fn(|axis, _| f64::from(size_px[axis]) / f64::from(self.size_px[axis]));
        let centre_px = self.centre_px.add_scalar(0.5).component_mul(&scale).add_scalar(-0.5);
        Self { size_px, focal_px: self.focal_px.component_mul(&scale), centre_px, lens: self.lens }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_corner_pixel_comes_back_from_its_ray_with_either_lens() {
        let brown = Lens::Brown([-0.2, 0.05, 0.001, -0.002, 0.0, 0.0, 0.0, 0.0]);
        for lens in [Lens::IDEAL, brown, Lens::Fisheye([0.02, -0.01, 0.003, 0.0])] {
            let camera = Camera::new([720, 576], Vector2::new(500.0, 510.0), Vector2::new(366.0, 281.0), lens);
            let corner = Vector2::new(0.0, 575.0);
            assert!((camera.pixel(camera.ray(corner).unwrap()) - corner).norm() < 1e-6);
        }
    }
}

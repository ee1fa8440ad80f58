//! The plane that most of a frame's points lie near, and how far the others stand off it.

use nalgebra::{Matrix3, Point3, Vector3};

use super::robust::{cauchy_weight, median, quantile};
use super::view::View;

/// In inverse depth along the optical axis.
pub(super) struct DepthPlane {
    /// The inverse depth of the ray (x, y) is the product of this and (x, y, 1).
    pub(super) plane: Vector3<f64>,
    /// The median over the points.
    pub(super) typical: f64,
    /// Of each point from the plane.
    pub(super) offsets: Vec<f64>,
}

impl DepthPlane {
    /// By iteratively reweighted least squares.
    pub(super) fn fit(view: &View, points: &[Point3<f64>]) -> Option<Self> {
        let optical = points.iter().map(|point| view.plane_from_optical.inverse_transform_point(point));
        let samples: Vec<_> =
            optical.filter(|point| point.z > 0.0).map(|point| (point.coords / point.z, point.z.recip())).collect();
        let typical = median(samples.iter().map(|sample| sample.1))?;
        let offsets = |plane: Vector3<f64>| samples.iter().map(move |(ray, inverse)| inverse - plane.dot(ray));
        let mut plane = Vector3::z() * typical;
        for _ in 0..6 {
            let sigma = median(offsets(plane).map(f64::abs))? + 1e-4 * typical;
            // Points along one line say nothing of the slope across it.
            let (mut normal, mut rhs) = (Matrix3::from_diagonal(&Vector3::new(0.02, 0.02, 0.0)), Vector3::zeros());
            for ((ray, inverse), offset) in samples.iter().zip(offsets(plane)) {
                let weighted = ray * cauchy_weight((offset / sigma).powi(2));
                normal += weighted * ray.transpose();
                rhs += weighted * *inverse;
            }
            plane = normal.try_inverse()? * rhs;
        }
        Some(Self { plane, typical, offsets: offsets(plane).collect() })
    }

    /// How far the outer tenth of the points stand off the plane, as a fraction of their depth.
    pub(super) fn roughness(&self) -> Option<f64> {
        Some(quantile(self.offsets.iter().map(|offset| offset.abs()), 0.9)? / self.typical)
    }
}

//! Plane fitting by principal component analysis.

use nalgebra::{Matrix3, Point3, Vector3};

/// The plane nearest to some points, by least squares.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plane {
    pub(crate) centre: Point3<f64>,
    pub(crate) normal: Vector3<f64>,
    /// The points' standard deviation off the plane, and along its narrower direction.
    pub(crate) thickness_m: f64,
    pub(crate) breadth_m: f64,
}

impl Plane {
    /// `None` for fewer than three points.
    pub(crate) fn fit(points: impl Iterator<Item = Point3<f64>> + Clone) -> Option<Self> {
        Self::fit_with(points, Matrix3::zeros())
    }

    /// The upright plane through the points of a level 2D scan.
    pub(crate) fn fit_upright(points: impl Iterator<Item = Point3<f64>> + Clone) -> Option<Self> {
        Self::fit_with(points, Matrix3::from_diagonal(&Vector3::new(0.0, 0.0, 1e6)))
    }

    fn fit_with(points: impl Iterator<Item = Point3<f64>> + Clone, added_covariance: Matrix3<f64>) -> Option<Self> {
        let count = Some(points.clone().count()).filter(|&count| count >= 3)? as f64;
        let centre = Point3::from(points.clone().map(|point| point.coords).sum::<Vector3<f64>>() / count);
        let scatter: Matrix3<f64> = points.map(|point| (point - centre) * (point - centre).transpose()).sum();
        let axes = (scatter / count + added_covariance).try_symmetric_eigen(1e-14, 100)?;
        let mut order = [0, 1, 2];
        order.sort_by(|&a, &b| axes.eigenvalues[a].total_cmp(&axes.eigenvalues[b]));
        let [thickness_m, breadth_m, _] = order.map(|axis| axes.eigenvalues[axis].max(0.0).sqrt());
        Some(Self { centre, normal: axes.eigenvectors.column(order[0]).into(), thickness_m, breadth_m })
    }

    /// Signed, along the normal.
    pub(crate) fn distance_m(&self, point: Point3<f64>) -> f64 {
        self.normal.dot(&(point - self.centre))
    }
}

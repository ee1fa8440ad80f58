//! The epipolar geometry of two views of any rigid scene.

use nalgebra::{Matrix3, Point2, SMatrix, SVector};

use crate::homography::{Normalisation, Weighted};

/// The fundamental matrix: `bᵀ F a = 0` for the pixels a and b of one point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fundamental(Matrix3<f64>);

impl Fundamental {
    /// By the normalised eight-point algorithm (Hartley, 1997), made singular afterwards.
    pub(crate) fn fit(pairs: &[Weighted]) -> Option<Self> {
        let (from, to) = (Normalisation::of(pairs, |pair| pair.0)?, Normalisation::of(pairs, |pair| pair.1)?);
        let mut normal = SMatrix::<f64, 9, 9>::zeros();
        for &(a, b, weight) in pairs {
            let (p, q) = (from.apply(a).push(1.0), to.apply(b).push(1.0));
            let row = SVector::<f64, 9>::from_fn(|index, _| q[index / 3] * p[index % 3]);
            normal += row * row.transpose() * weight;
        }
        let eigen = normal.try_symmetric_eigen(f64::EPSILON, 500)?;
        let full = Matrix3::from_row_iterator(eigen.eigenvectors.column(eigen.eigenvalues.imin()).iter().copied());
        let right = full.tr_mul(&full).try_symmetric_eigen(f64::EPSILON, 500)?;
        let epipole = right.eigenvectors.column(right.eigenvalues.imin());
        let singular = full - full * epipole * epipole.transpose();
        Some(Self(to.matrix().transpose() * singular * from.matrix()))
    }

    /// Sampson's approximation to the squared distance of a match from the nearest that fits exactly.
    pub(crate) fn error_sq(&self, a: Point2<f64>, b: Point2<f64>) -> f64 {
        let (a, b) = (a.to_homogeneous(), b.to_homogeneous());
        let (line_in_b, line_in_a) = (self.0 * a, self.0.tr_mul(&b));
        line_in_b.dot(&b).powi(2) / (line_in_b.xy().norm_squared() + line_in_a.xy().norm_squared())
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Isometry3, Point3, Vector2, Vector3};

    use super::*;

    #[test]
    fn it_fits_points_at_any_depth_and_measures_pixels_across_the_epipolar_line() {
        let b_from_a = Isometry3::new(Vector3::new(-0.4, 0.0, 0.0), Vector3::zeros());
        let pixel = |point: Point3<f64>| Point2::from(point.coords.xy() / point.z * 600.0);
        let pair = |index: i32| {
            let [x, y, z] = [1.3, 2.9, 5.1].map(|step| (step * f64::from(index * index)).sin());
            let point = Point3::new(x, y, 3.0 + z);
            (pixel(point), pixel(b_from_a * point), 1.0)
        };
        let fitted = Fundamental::fit(&Vec::from_iter((0..12).map(pair))).unwrap();
        let (a, b, _) = pair(40);
        assert!(fitted.error_sq(a, b + Vector2::new(30.0, 0.0)) < 1e-6);
        assert!((fitted.error_sq(a, b + Vector2::new(0.0, 4.0)) - 8.0).abs() < 1e-3);
    }
}

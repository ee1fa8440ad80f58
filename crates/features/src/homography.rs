//! The projective map between two views of a plane.

use std::f64::consts::SQRT_2;
use std::ops::Mul;

use nalgebra::{Matrix2, Matrix3, Matrix3x2, Point2, SMatrix, Vector2};
use serde::{Deserialize, Serialize};

/// Maps pixels of one frame to pixels of another.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Homography(Matrix3<f64>);

/// A point, where it should map to, and the weight of its squared error.
pub(crate) type Weighted = (Point2<f64>, Point2<f64>, f64);

impl Homography {
    /// From a matrix that acts on (x, y, 1). Its sign counts: points in view must get a positive third coordinate.
    pub fn new(matrix: Matrix3<f64>) -> Self {
        Self(matrix)
    }

    /// The matrix.
    pub fn matrix(&self) -> &Matrix3<f64> {
        &self.0
    }

    /// Where a point maps to; `None` on or beyond the horizon.
    #[inline]
    pub fn apply(&self, point: Point2<f64>) -> Option<Point2<f64>> {
        let row = |row: usize| self.0[(row, 0)] * point.x + self.0[(row, 1)] * point.y + self.0[(row, 2)];
        (row(2) > 0.0).then(|| Point2::new(row(0) / row(2), row(1) / row(2)))
    }

    /// The map back; `None` if this one collapses the plane.
    pub fn inverse(&self) -> Option<Self> {
        self.0.try_inverse().map(Self)
    }

    /// The map from each first point to its second, by the normalised direct linear transform (DLT).
    /// `None` if the points do not decide it: fewer than four, or on a line.
    pub fn fit(pairs: &[(Point2<f64>, Point2<f64>)]) -> Option<Self> {
        Self::fit_weighted(&pairs.iter().map(|&(from, to)| (from, to, 1.0)).collect::<Vec<_>>())
    }

    pub(crate) fn fit_weighted(pairs: &[Weighted]) -> Option<Self> {
        let (from, to) = (Normalisation::of(pairs, |pair| pair.0)?, Normalisation::of(pairs, |pair| pair.1)?);
        // AᵀA is made of 3×3 blocks, each a sum of p pᵀ times 1, u, v or u² + v².
        let mut sums = [Matrix3::zeros(); 4];
        for &(a, b, weight) in pairs {
            let (p, q) = (from.apply(a).push(1.0), to.apply(b));
            let outer = p * p.transpose() * weight;
            for (sum, factor) in sums.iter_mut().zip([1.0, -q.x, -q.y, q.norm_squared()]) {
                *sum += outer * factor;
            }
        }
        let mut normal = SMatrix::<f64, 9, 9>::zeros();
        for (row, column, sum) in [(0, 0, 0), (3, 3, 0), (6, 0, 1), (0, 6, 1), (6, 3, 2), (3, 6, 2), (6, 6, 3)] {
            normal.fixed_view_mut::<3, 3>(row, column).copy_from(&sums[sum]);
        }
        let eigen = normal.try_symmetric_eigen(f64::EPSILON, 500)?;
        let null = eigen.eigenvalues.iter().filter(|&&value| value < 1e-10 * eigen.eigenvalues.max()).count();
        let matrix = Matrix3::from_row_iterator(eigen.eigenvectors.column(eigen.eigenvalues.imin()).iter().copied());
        // The last entry is the third coordinate of the points' centroid.
        Self::between(&from, matrix / matrix[(2, 2)], &to).filter(|_| null < 2)
    }

    /// The least-squares map that keeps parallel lines parallel.
    pub(crate) fn fit_affine(pairs: &[Weighted]) -> Option<Self> {
        let (from, to) = (Normalisation::of(pairs, |pair| pair.0)?, Normalisation::of(pairs, |pair| pair.1)?);
        let (mut normal, mut right) = (Matrix3::zeros(), Matrix3x2::zeros());
        for &(a, b, weight) in pairs {
            let p = from.apply(a).push(1.0);
            normal += p * p.transpose() * weight;
            right += p * to.apply(b).transpose() * weight;
        }
        let mut matrix = Matrix3::identity();
        matrix.fixed_rows_mut::<2>(0).copy_from(&normal.cholesky()?.solve(&right).transpose());
        Self::between(&from, matrix, &to)
    }

    fn between(from: &Normalisation, matrix: Matrix3<f64>, to: &Normalisation) -> Option<Self> {
        let sound = matrix.determinant().abs() > 1e-9 && matrix.iter().all(|value| value.is_finite());
        sound.then_some(Self(to.matrix().try_inverse()? * matrix * from.matrix()))
    }

    /// How a small step at `point`, which maps to `image`, is mapped.
    pub(crate) fn jacobian(&self, point: Point2<f64>, image: Point2<f64>) -> Matrix2<f64> {
        let depth = self.depth(point);
        Matrix2::from_fn(|row, column| (self.0[(row, column)] - image[row] * self.0[(2, column)]) / depth)
    }

    /// The third coordinate of a mapped point: the ratio of its depths in the two views, up to a constant.
    pub(crate) fn depth(&self, point: Point2<f64>) -> f64 {
        self.0[(2, 0)] * point.x + self.0[(2, 1)] * point.y + self.0[(2, 2)]
    }
}

impl Mul for Homography {
    type Output = Self;

    /// `c_from_b * b_from_a` is `c_from_a`.
    fn mul(self, first: Self) -> Self {
        Self(self.0 * first.0)
    }
}

/// Hartley's normalisation (1997): the centroid to the origin, and the points √2 from it on average.
pub(crate) struct Normalisation {
    centroid: Vector2<f64>,
    scale: f64,
}

impl Normalisation {
    pub(crate) fn of(pairs: &[Weighted], side: impl Fn(&Weighted) -> Point2<f64>) -> Option<Self> {
        let count = pairs.len() as f64;
        let centroid = pairs.iter().map(|pair| side(pair).coords).sum::<Vector2<f64>>() / count;
        let scale = SQRT_2 * count / pairs.iter().map(|pair| (side(pair).coords - centroid).norm()).sum::<f64>();
        scale.is_normal().then_some(Self { centroid, scale })
    }

    pub(crate) fn apply(&self, point: Point2<f64>) -> Vector2<f64> {
        (point.coords - self.centroid) * self.scale
    }

    pub(crate) fn matrix(&self) -> Matrix3<f64> {
        Matrix3::new_translation(&-self.centroid).append_scaling(self.scale)
    }
}

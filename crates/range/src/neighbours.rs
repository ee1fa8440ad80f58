//! Nearest points, and the plane through a few of them.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::{Matrix3, Point3, Vector3};

/// A k-d tree of finite points. Answers are an index into them, and a distance.
pub(crate) struct Neighbours(ImmutableKdTree<f64, 3>);

impl Neighbours {
    /// `None` if there are no points.
    pub(crate) fn new(points: &[Point3<f64>]) -> Option<Self> {
        let points: Vec<[f64; 3]> = points.iter().map(|&point| point.into()).collect();
        (!points.is_empty()).then(|| ImmutableKdTree::new_from_slice(&points).ok().map(Self))?
    }

    pub(crate) fn nearest(&self, point: Point3<f64>) -> (usize, f64) {
        let found = self.0.query(&point.into()).nearest_one::<SquaredEuclidean<f64>>().execute();
        (found.item as usize, found.distance.sqrt())
    }

    /// Nearest first.
    pub(crate) fn several(&self, point: Point3<f64>, count: usize) -> impl Iterator<Item = (usize, f64)> {
        let count = NonZero::new(count).unwrap_or(NonZero::<usize>::MIN);
        let found = self.0.query(&point.into()).nearest_n::<SquaredEuclidean<f64>>(count).execute();
        found.into_iter().map(|found| (found.item as usize, found.distance.sqrt()))
    }
}

/// The indices of the first point in each cube of `edge_m`.
pub(crate) fn thin(points: impl IntoIterator<Item = Point3<f64>>, edge_m: f64) -> Vec<usize> {
    let mut seen = rustc_hash::FxHashSet::default();
    let mut is_first =
        |point: Point3<f64>| seen.insert([point.x, point.y, point.z].map(|x| (x / edge_m).floor() as i64));
    points.into_iter().enumerate().filter(|&(_, point)| is_first(point)).map(|(index, _)| index).collect()
}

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

    fn fit_with(points: impl Iterator<Item = Point3<f64>> + Clone, added_spread: Matrix3<f64>) -> Option<Self> {
        let count = Some(points.clone().count()).filter(|&count| count >= 3)? as f64;
        let centre = Point3::from(points.clone().map(|point| point.coords).sum::<Vector3<f64>>() / count);
        let spread: Matrix3<f64> = points.map(|point| (point - centre) * (point - centre).transpose()).sum();
        let axes = (spread / count + added_spread).try_symmetric_eigen(1e-14, 100)?;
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

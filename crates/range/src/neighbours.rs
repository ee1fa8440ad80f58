//! Nearest-neighbour search.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};
use nalgebra::Point3;

/// A k-d tree of finite points. Answers are an index into them, and a distance.
pub(crate) struct KdTree(ImmutableKdTree<f64, 3>);

impl KdTree {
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
    pub(crate) fn k_nearest(&self, point: Point3<f64>, count: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let count = NonZero::new(count).unwrap_or(NonZero::<usize>::MIN);
        let found = self.0.query(&point.into()).nearest_n::<SquaredEuclidean<f64>>(count).execute();
        found.into_iter().map(|found| (found.item as usize, found.distance.sqrt()))
    }
}

//! Outlier removal by the distance to the k-th nearest neighbour. It finds fish, bubbles, dust and false detections.

use divemap_core::statistics::median;
use nalgebra::Point3;
use rayon::prelude::*;

use crate::neighbours::KdTree;

/// A point's spacing is the distance to this many-th neighbour, so that two or three outliers cannot vouch for each other.
const NEIGHBOURS: usize = 4;
/// An outlier's spacing is this many times that of its neighbours. Judging by them lets a scan thin out with range.
/// This and the next were chosen by trial.
const MIN_SPACING_RATIO: f64 = 5.0;
/// Nor is a point an outlier if its neighbours are within this share of its range, however tightly they are packed.
const MIN_FRACTION_OF_RANGE: f64 = 0.03;

/// The points that the usual spacing is taken from.
const SAMPLED_POINTS: usize = 2000;

/// What the neighbours say about a batch of points.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outliers {
    /// For each point, whether it is an outlier.
    pub is_stray: Vec<bool>,
    /// The median distance from a point to its fourth neighbour, if there are enough points to tell.
    pub spacing_m: Option<f64>,
}

/// Judges finite `points`. `range_m` gives a point's distance from its sensor, where that is known.
pub fn find(points: &[Point3<f64>], range_m: impl Fn(usize) -> Option<f64> + Sync) -> Outliers {
    let Some(tree) = KdTree::new(points).filter(|_| points.len() > 4 * NEIGHBOURS) else {
        return Outliers { is_stray: vec![false; points.len()], spacing_m: None };
    };
    // The nearest point to each is itself.
    let around = |index: usize| tree.k_nearest(points[index], NEIGHBOURS + 1);
    let spacing = |index| around(index).last().map_or(0.0, |(_, distance_m)| distance_m);
    let spacing_m = median((0..points.len()).step_by((points.len() / SAMPLED_POINTS) | 1).map(spacing));
    let is_outlier = |index: usize| {
        let min_m = range_m(index)
            .map_or(MIN_SPACING_RATIO * spacing_m.unwrap_or(0.0), |range_m| MIN_FRACTION_OF_RANGE * range_m);
        // Most points have neighbours enough among those logged next to them, and need no search.
        let logged_beside = &points[index.saturating_sub(NEIGHBOURS)..(index + NEIGHBOURS + 1).min(points.len())];
        if logged_beside.iter().filter(|&other| (other - points[index]).norm() <= min_m).count() > NEIGHBOURS {
            return false;
        }
        let (own_m, theirs_m) = (spacing(index), || median(around(index).skip(1).map(|(other, _)| spacing(other))));
        own_m > min_m && theirs_m().is_some_and(|theirs_m| own_m > MIN_SPACING_RATIO * theirs_m)
    };
    Outliers { is_stray: (0..points.len()).into_par_iter().map(is_outlier).collect(), spacing_m }
}

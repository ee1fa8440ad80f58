//! Voxel-grid downsampling of a cloud.

use nalgebra::{Point3, Vector3};
use rustc_hash::{FxHashMap, FxHashSet};

fn voxel(point: Point3<f64>, edge_m: f64) -> [i64; 3] {
    [point.x, point.y, point.z].map(|x| (x / edge_m).floor() as i64)
}

/// The first point in each voxel.
pub(crate) fn first_per_voxel(points: impl IntoIterator<Item = Point3<f64>>, edge_m: f64) -> Vec<Point3<f64>> {
    let mut seen = FxHashSet::default();
    points.into_iter().filter(|&point| seen.insert(voxel(point, edge_m))).collect()
}

/// The mean of the points in each voxel.
pub struct VoxelCentroids {
    edge_m: f64,
    sums: FxHashMap<[i64; 3], (Vector3<f64>, f64)>,
}

impl VoxelCentroids {
    pub fn new(edge_m: f64) -> Self {
        Self { edge_m, sums: FxHashMap::default() }
    }

    pub fn add(&mut self, point: Point3<f64>) {
        let (sum, count) = self.sums.entry(voxel(point, self.edge_m)).or_default();
        *sum += point.coords;
        *count += 1.0;
    }

    /// Sorted by voxel.
    pub fn into_points(self) -> Vec<Point3<f64>> {
        let mut sums = Vec::from_iter(self.sums);
        sums.sort_unstable_by_key(|(voxel, _)| *voxel);
        sums.into_iter().map(|(_, (sum, count))| (sum / count).into()).collect()
    }
}

//! An octree as a world: its occupied voxels are solid, and all else is water.

use divemap_core::pose::Pose;
use divemap_octree::{Cast, Octree};
use nalgebra::{Point3, Vector3};

use super::solid::Intersection;

pub(crate) struct Voxels {
    tree: Octree,
    /// The map's z must point up.
    map_from_local: Pose,
    bounds: [Point3<f64>; 2],
}

impl std::fmt::Debug for Voxels {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Voxels({:?})", self.bounds)
    }
}

impl Voxels {
    /// `None` if the map is empty.
    pub(crate) fn new(tree: Octree, map_from_local: Pose) -> Option<Self> {
        Some(Self { bounds: tree.bounds()?.map(Point3::from), tree, map_from_local })
    }

    pub(super) fn deepest_m(&self) -> f64 {
        self.map_from_local.inverse_transform_point(&self.bounds[0]).z
    }

    pub(super) fn cast(&self, origin: Point3<f64>, direction: Vector3<f64>, reach_m: f64) -> Option<Intersection> {
        let (origin, direction) = (self.map_from_local * origin, self.map_from_local * direction);
        let leave_m = |axis: usize| {
            (self.bounds[usize::from(direction[axis].is_sign_positive())][axis] - origin[axis]) / direction[axis]
        };
        let reach_m = (0..3).map(leave_m).fold(reach_m, f64::min);
        let cast = self.tree.cast_ray_through_unknown(origin.into(), direction.into(), reach_m);
        let Cast::Occupied { centre, distance_m } = cast else { return None };
        let axis = (origin + direction * distance_m - Point3::from(centre)).iamax();
        Some((distance_m, self.map_from_local.inverse_transform_vector(&Vector3::ith(axis, -direction[axis].signum()))))
    }

    /// From a point to the nearest occupied voxel that rises above `floor_m`, at most `reach_m`.
    pub(super) fn distance_m(&self, point: Point3<f64>, reach_m: f64, floor_m: Option<f64>) -> f64 {
        let at = (self.map_from_local * point).coords;
        let mut low = at.add_scalar(-reach_m);
        low.z = floor_m.map_or(low.z, |floor_m| low.z.max(at.z + point.z - floor_m));
        let leaves = self.tree.occupied_in(low.into(), at.add_scalar(reach_m).into());
        let gap =
            |centre, size_m: f64| (Vector3::from(centre) - at).map(|side| (side.abs() - size_m / 2.0).max(0.0)).norm();
        leaves.map(|leaf| gap(leaf.centre, leaf.size_m)).fold(reach_m, f64::min)
    }
}

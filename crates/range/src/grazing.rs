//! How much of a ray skims the surface that it ends on.
//!
//! A shallow ray runs through the voxels of a floor for many lengths before it meets the floor itself. Counted as
//! misses, those voxels would wear the floor away.

use nalgebra::{Point3, Vector3};

/// A ray is skimming while it is within this many voxels of the surface. Chosen by trial.
const CLEARANCE_VOXELS: f64 = 1.5;
/// The sine of 2°. A surface that looks shallower than that is usually the step from a near object to a far one.
const MIN_SINE: f64 = 0.035;

/// How far along its scan to look for a return that is a voxel away. Nearer ones give the direction of their noise.
const STRIDES: [isize; 7] = [1, 2, 4, 8, 16, 32, 64];

/// The length at the end of the ray to `scan[index]` that may share voxels with the surface.
///
/// The surface is taken to be level, or to run to the returns on either side in the scan, whichever the ray meets at
/// the shallower angle.
pub fn length_m(from: Point3<f64>, scan: &[Point3<f64>], index: usize, resolution_m: f64) -> f64 {
    let (to, ray) = (scan[index], scan[index] - from);
    let sine_to = |along: Vector3<f64>| ray.cross(&along).norm() / (ray.norm() * along.norm());
    // A ray that stays in one layer, like a 2D scanner's, has not come down to a floor.
    let level = (ray.z.abs() > resolution_m).then(|| ray.z.abs() / ray.norm());
    let beside = |side: isize| {
        let mut others = STRIDES.iter().map_while(|stride| scan.get(index.checked_add_signed(side * stride)?));
        others.find_map(|other| Some(other - to).filter(|along| along.norm_squared() > resolution_m * resolution_m))
    };
    let sine = [-1, 1].into_iter().filter_map(beside).map(sine_to).chain(level).fold(1.0, f64::min);
    // Nothing for a ray that comes in square, so that a false hit just before the surface can be cleared.
    CLEARANCE_VOXELS * resolution_m * (1.0 / sine.max(MIN_SINE) - 1.0)
}

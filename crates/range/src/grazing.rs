//! How much of a ray skims the surface that it ends on.
//!
//! A shallow ray runs through the voxels of a floor for many lengths before it meets the floor itself. Counted as
//! misses, those voxels would wear the floor away.

use nalgebra::{Point3, Vector3};

/// A ray is skimming while it is within this many voxels of the surface.
const CLEARANCE_VOXELS: f64 = 1.5;
/// The sine of 2°. A surface that looks shallower than that is usually the step from a near object to a far one.
const LEAST_SINE: f64 = 0.035;

/// The length at the end of a ray that may share voxels with the surface.
///
/// The surface is taken to be level, or to run to one of the returns `beside` this one in its scan, whichever the ray
/// meets at the shallower angle.
pub fn length_m(from: Point3<f64>, to: Point3<f64>, beside: [Option<Point3<f64>>; 2], resolution_m: f64) -> f64 {
    let ray = to - from;
    let sine_to = |along: Vector3<f64>| ray.cross(&along).norm() / (ray.norm() * along.norm());
    // A ray that stays in one layer, like a 2D scanner's, has not come down to a floor.
    let level = (ray.z.abs() > resolution_m).then(|| ray.z.abs() / ray.norm());
    // Returns that are closer together than this give the direction of their noise.
    let along = beside.into_iter().flatten().map(|other| other - to).filter(|along| along.norm() > resolution_m / 2.0);
    let sine = along.map(sine_to).chain(level).fold(1.0, f64::min);
    CLEARANCE_VOXELS * resolution_m / sine.max(LEAST_SINE)
}

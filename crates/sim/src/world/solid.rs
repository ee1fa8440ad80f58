//! Simple shapes that stand in the water: their signed distances, and their intersections with rays.

use nalgebra::{Point3, Vector2, Vector3};
use serde::Deserialize;

use crate::error::Error;
use crate::settings::within;

/// The distance at which a ray enters a surface, and the normal there.
pub(super) type Intersection = (f64, Vector3<f64>);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(tag = "shape", rename_all = "lowercase", deny_unknown_fields)]
pub(crate) enum Solid {
    /// Along the axes, between two corners.
    Box { low_m: [f64; 3], high_m: [f64; 3] },
    /// Upright and round, reaching down into the seabed.
    Column { centre_m: [f64; 2], radius_m: f64, top_depth_m: f64 },
    /// An ellipsoid along the axes.
    Boulder { centre_m: [f64; 3], radii_m: [f64; 3] },
    /// Upright and straight, in any direction, reaching down into the seabed.
    Wall { from_m: [f64; 2], to_m: [f64; 2], thickness_m: f64, top_depth_m: f64 },
}

/// The axes of a wall, along it and across it, each with the wall's extent on that axis.
fn wall_axes(from_m: [f64; 2], to_m: [f64; 2], thickness_m: f64) -> [(Vector3<f64>, [f64; 2]); 2] {
    let [from, to] = [from_m, to_m].map(|end| Vector2::from(end).push(0.0));
    let along = (to - from).normalize();
    let across = Vector3::new(-along.y, along.x, 0.0);
    [(along, [from.dot(&along), to.dot(&along)]), (across, [-0.5, 0.5].map(|k| from.dot(&across) + k * thickness_m))]
}

impl Solid {
    pub(super) fn check(&self) -> Result<(), Error> {
        let sizes_m = match *self {
            Self::Box { low_m, high_m } => [0, 1, 2].map(|axis| high_m[axis] - low_m[axis]),
            Self::Column { radius_m, .. } => [radius_m; 3],
            Self::Boulder { radii_m, .. } => radii_m,
            Self::Wall { from_m, to_m, thickness_m, .. } => {
                [(Vector2::from(to_m) - Vector2::from(from_m)).norm(), thickness_m, thickness_m]
            }
        };
        sizes_m.into_iter().try_for_each(|size_m| within("world.solids", size_m, 1e-3..=1e5))
    }

    /// From a point to the surface, negative inside. For a boulder it is close to the truth only near the surface.
    pub(crate) fn distance_m(&self, point: Point3<f64>) -> f64 {
        let beyond = |sides: Vector3<f64>| sides.sup(&Vector3::zeros()).norm() + sides.max().min(0.0);
        match *self {
            Self::Box { low_m, high_m } => beyond((Point3::from(low_m) - point).sup(&(point - Point3::from(high_m)))),
            Self::Column { centre_m, radius_m, top_depth_m } => {
                let side_m = (point.coords.xy() - Vector2::from(centre_m)).norm() - radius_m;
                beyond(Vector3::new(side_m, top_depth_m - point.z, f64::NEG_INFINITY))
            }
            Self::Boulder { centre_m, radii_m } => {
                let radii = Vector3::from(radii_m);
                let scaled = (point - Point3::from(centre_m)).component_div(&radii);
                let gradient = scaled.component_div(&radii).norm();
                if gradient > 0.0 { scaled.norm() * (scaled.norm() - 1.0) / gradient } else { -radii.min() }
            }
            Self::Wall { from_m, to_m, thickness_m, top_depth_m } => {
                let [along_m, across_m] = wall_axes(from_m, to_m, thickness_m)
                    .map(|(axis, [low, high])| (low - point.coords.dot(&axis)).max(point.coords.dot(&axis) - high));
                beyond(Vector3::new(along_m, across_m, top_depth_m - point.z))
            }
        }
    }

    /// For a ray from outside, by the slab method.
    pub(super) fn cast(&self, origin: Point3<f64>, direction: Vector3<f64>) -> Option<Intersection> {
        let slab = |axis: usize, extent: [f64; 2]| {
            Span::in_slab(origin[axis], direction[axis], extent, Vector3::ith(axis, -direction[axis].signum()))
        };
        let span = match *self {
            Self::Box { low_m, high_m } => {
                let [x, y, z] = [0, 1, 2].map(|axis| slab(axis, [low_m[axis], high_m[axis]]));
                x.and(y).and(z)
            }
            Self::Column { centre_m: [north, east], radius_m, top_depth_m } => {
                let stretch = Vector3::new(1.0, 1.0, 0.0) / radius_m;
                let side = Span::in_ellipsoid(origin - Point3::new(north, east, 0.0), direction, stretch)?;
                side.and(slab(2, [top_depth_m, f64::MAX]))
            }
            Self::Boulder { centre_m, radii_m } => {
                Span::in_ellipsoid(origin - Point3::from(centre_m), direction, radii_m.map(f64::recip).into())?
            }
            Self::Wall { from_m, to_m, thickness_m, top_depth_m } => {
                let [along, across] = wall_axes(from_m, to_m, thickness_m).map(|(axis, extent)| {
                    let rate = direction.dot(&axis);
                    Span::in_slab(origin.coords.dot(&axis), rate, extent, axis * -rate.signum())
                });
                along.and(across).and(slab(2, [top_depth_m, f64::MAX]))
            }
        };
        (0.0 <= span.enter && span.enter <= span.leave).then_some((span.enter, span.normal))
    }
}

/// The part of a ray inside a convex shape, and the normal where it enters.
struct Span {
    enter: f64,
    leave: f64,
    normal: Vector3<f64>,
}

impl Span {
    fn and(self, other: Self) -> Self {
        let leave = self.leave.min(other.leave);
        Self { leave, ..if self.enter >= other.enter { self } else { other } }
    }

    /// Between two parallel planes, for a ray whose coordinate across them has this `start` and `rate`.
    fn in_slab(start: f64, rate: f64, extent: [f64; 2], normal: Vector3<f64>) -> Self {
        let [a, b] = extent.map(|side| (side - start) / rate);
        Self { enter: a.min(b), leave: a.max(b), normal }
    }

    /// `stretch` takes the ellipsoid to a unit sphere; a zero in it makes a cylinder.
    fn in_ellipsoid(offset: Vector3<f64>, direction: Vector3<f64>, stretch: Vector3<f64>) -> Option<Self> {
        let (start, along) = (offset.component_mul(&stretch), direction.component_mul(&stretch));
        let a = along.norm_squared();
        let half_b = start.dot(&along);
        let c = start.norm_squared() - 1.0;
        if a == 0.0 {
            return (c < 0.0).then_some(Self { enter: f64::MIN, leave: f64::MAX, normal: -direction });
        }
        let discriminant = half_b * half_b - a * c;
        let width = (discriminant >= 0.0).then(|| discriminant.sqrt())?;
        let (enter, leave) = ((-half_b - width) / a, (-half_b + width) / a);
        Some(Self { enter, leave, normal: (start + along * enter).component_mul(&stretch).normalize() })
    }
}

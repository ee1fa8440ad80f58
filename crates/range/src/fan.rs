//! The beam of a scanning sonar as a wedge of water: its inverse sensor model.
//!
//! A beam is narrow across and tall, and an echo may come from any height in it. So an echo is evidence along a whole
//! arc, and the water before it is free. Beams from other places then carve away the parts of the arc that are empty.

use divemap_core::pose::Pose;
use nalgebra::{Point3, Vector3};
use serde::{Deserialize, Serialize};

/// One beam, placed in a map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fan {
    /// x is the beam's axis, and the fan spreads toward ±z.
    pub map_from_beam: Pose,
    /// The full angle across.
    pub width: f64,
    /// The full angle of the fan.
    pub height: f64,
    /// The range up to which the water is empty.
    pub clear_m: f64,
    /// The range of an obstacle.
    pub echo_m: Option<f64>,
    /// The map's z of the seabed, where it is known. The fan says nothing of what is below it.
    pub seabed_z_m: Option<f64>,
    /// Likewise of the sea surface.
    pub surface_z_m: Option<f64>,
}

impl Fan {
    /// Segments that between them cross every voxel of the empty part.
    pub fn free_segments(&self, resolution_m: f64, mut each: impl FnMut(Point3<f64>, Point3<f64>)) {
        // A voxel short, since the voxel that an obstacle starts in begins before it.
        let mut far_m = self.clear_m - resolution_m;
        // Shells that halve in range, each with only as many rays as its far side needs.
        while far_m > 0.0 {
            let near_m = if far_m > 6.0 * resolution_m { far_m / 2.0 } else { 0.0 };
            for direction in self.directions(far_m, resolution_m) {
                let end_m =
                    (far_m + resolution_m).min(self.clear_m - resolution_m).min(self.reach_m(direction, resolution_m));
                if end_m > near_m {
                    each(self.at(direction, near_m), self.at(direction, end_m));
                }
            }
            far_m = near_m;
        }
    }

    /// Points in every voxel of the echo's arc.
    pub fn arc(&self, resolution_m: f64) -> impl Iterator<Item = Point3<f64>> {
        self.echo_m.into_iter().flat_map(move |echo_m| {
            let in_water = move |&direction: &Vector3<f64>| echo_m <= self.reach_m(direction, 0.0);
            self.directions(echo_m, resolution_m / 2.0)
                .filter(in_water)
                .map(move |direction| self.at(direction, echo_m))
        })
    }

    /// Where the echo would be if it came from the beam's axis.
    pub fn echo(&self) -> Option<Point3<f64>> {
        self.echo_m.map(|echo_m| self.map_from_beam * Point3::new(echo_m, 0.0, 0.0))
    }

    fn at(&self, direction: Vector3<f64>, range_m: f64) -> Point3<f64> {
        (self.map_from_beam.translation.vector + direction * range_m).into()
    }

    /// How far a direction runs before it is within `margin_m` of the seabed, or leaves the water.
    fn reach_m(&self, direction: Vector3<f64>, margin_m: f64) -> f64 {
        let limit = if direction.z < 0.0 { self.seabed_z_m.map(|z_m| z_m + margin_m) } else { self.surface_z_m };
        limit
            .filter(|_| direction.z != 0.0)
            .map_or(f64::INFINITY, |z_m| (z_m - self.map_from_beam.translation.z) / direction.z)
    }

    /// Unit vectors of the map, at most `spacing_m` apart at `range_m`. One is the axis.
    fn directions(&self, range_m: f64, spacing_m: f64) -> impl Iterator<Item = Vector3<f64>> {
        let spread = move |angle: f64| {
            let count = (angle * range_m / spacing_m).ceil() as u32 | 1;
            (0..count).map(move |index| (angle * ((f64::from(index) + 0.5) / f64::from(count) - 0.5)).sin_cos())
        };
        spread(self.height).flat_map(move |(down, level)| {
            spread(self.width)
                .map(move |(aside, ahead)| self.map_from_beam * Vector3::new(level * ahead, level * aside, down))
        })
    }
}

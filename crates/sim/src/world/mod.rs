//! What there is to see and to hit: a seabed, and solids that stand on it.

pub(crate) mod procedural;
mod seabed;
mod site;
mod solid;
mod voxels;

use std::sync::Arc;

use nalgebra::{Point3, Vector3};

use seabed::Seabed;
pub(crate) use site::WorldSettings;
use site::{MusselBed, Site};
pub(crate) use solid::Solid;
pub(crate) use voxels::Voxels;

pub(crate) struct World {
    pub(crate) seabed: Seabed,
    solids: Vec<Solid>,
    pub(crate) marks: Vec<Point3<f64>>,
    pub(crate) coded_marks: bool,
    /// The vehicles other than the one that is looking.
    pub(crate) hulls: Vec<Solid>,
    voxels: Option<Arc<Voxels>>,
    pub(crate) seed: u64,
    pub(crate) mussel_beds: Vec<MusselBed>,
}

/// Where a ray meets the world.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hit {
    pub(crate) distance_m: f64,
    pub(crate) point: Point3<f64>,
    /// Out of the surface, of unit length.
    pub(crate) normal: Vector3<f64>,
    /// False for the seabed and its rocks.
    pub(crate) on_solid: bool,
}

impl World {
    pub(crate) fn new(settings: &WorldSettings) -> Self {
        let WorldSettings { seed, depth_m, relief_m, rock_height_m, .. } = *settings;
        let flat = |mean_depth_m| Seabed { seed, mean_depth_m, relief_m: 0.0, rock_height_m: 0.0 };
        let seabed = match (&settings.voxels, settings.site) {
            // A map has holes and edges, so a floor is laid under it.
            (Some(voxels), _) => flat(voxels.deepest_m()),
            (_, Site::SquarePool | Site::OctagonalPool) => flat(depth_m),
            _ => Seabed { seed, mean_depth_m: depth_m, relief_m, rock_height_m },
        };
        let solids = [settings.site_solids(), settings.solids.clone()].concat();
        let settle = |&[north, east, depth]: &[f64; 3]| {
            let mark = Point3::new(north, east, depth);
            let on_solid = solids.iter().any(|solid| solid.distance_m(mark).abs() < 0.01);
            if on_solid { mark } else { Point3::new(north, east, seabed.depth_m(mark.coords.xy())) }
        };
        let marks = settings.marks_m.iter().map(settle).collect();
        let (voxels, mussel_beds) = (settings.voxels.clone(), settings.mussel_beds.clone());
        Self { seabed, solids, marks, coded_marks: settings.coded_marks, hulls: Vec::new(), voxels, seed, mussel_beds }
    }

    /// From a point to the nearest surface, at most `reach_m`. Ground deeper than `floor_m` is no obstacle.
    pub(crate) fn distance_m(&self, point: Point3<f64>, reach_m: f64, floor_m: Option<f64>) -> f64 {
        let solids = self.solids.iter().chain(&self.hulls).map(|solid| solid.distance_m(point));
        let mut min_m = solids.fold(reach_m, f64::min);
        if floor_m.is_none() {
            min_m = min_m.min(self.seabed.distance_m(point, min_m));
        }
        self.voxels.as_ref().map_or(min_m, |voxels| voxels.distance_m(point, min_m, floor_m))
    }

    /// The first surface within `reach_m` of `origin` along the unit vector `direction`.
    pub(crate) fn cast(&self, origin: Point3<f64>, direction: Vector3<f64>, reach_m: f64) -> Option<Hit> {
        let solids = self.solids.iter().chain(&self.hulls).filter_map(|solid| solid.cast(origin, direction));
        let solids = solids.chain(self.voxels.as_ref().and_then(|voxels| voxels.cast(origin, direction, reach_m)));
        let solid = solids.filter(|hit| hit.0 <= reach_m).min_by(|a, b| a.0.total_cmp(&b.0));
        let seabed = self.seabed.cast(origin, direction, solid.map_or(reach_m, |hit| hit.0));
        let (distance_m, normal) = seabed.or(solid)?;
        Some(Hit { distance_m, point: origin + direction * distance_m, normal, on_solid: seabed.is_none() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rays_end_on_the_seabed_and_skip_none_of_it() {
        let world = World::new(&WorldSettings { rock_height_m: 0.5, ..WorldSettings::default() });
        let origin = Point3::new(0.3, -0.2, 16.0);
        let mut on_rock = 0;
        for step in 0..400 {
            let (turn, tilt) = (f64::from(step) * 2.4, f64::from(step) * 0.003);
            let direction = Vector3::new(tilt.sin() * turn.cos(), tilt.sin() * turn.sin(), tilt.cos());
            let hit = world.cast(origin, direction, 30.0).unwrap();
            let gap = |point: Point3<f64>| world.seabed.depth_m(point.coords.xy()) - point.z;
            assert!(gap(hit.point).abs() < 5e-4 && hit.normal.z < 0.0, "{hit:?}");
            assert!((0..200).all(|k| gap(origin + direction * hit.distance_m * f64::from(k) / 200.0) > -0.01));
            on_rock += usize::from(world.seabed.rock_height_m(hit.point.coords.xy()) > 0.1);
        }
        assert!(on_rock > 20, "{on_rock}");
    }

    #[test]
    fn each_site_stops_a_ray_where_it_says() {
        let north = |site, origin: [f64; 3], direction: Vector3<f64>| {
            let world = World::new(&WorldSettings { site, ..WorldSettings::default() });
            world.cast(origin.into(), direction, 50.0).map(|hit| (hit.distance_m, hit.normal))
        };
        assert_eq!(north(Site::Dam, [-2.0, 1.0, 9.0], Vector3::x()), Some((2.0, -Vector3::x())));
        assert_eq!(north(Site::Breakwater, [-10.0, 7.0, 9.0], Vector3::x()), Some((9.0, -Vector3::x())));
        assert_eq!(north(Site::Breakwater, [-10.0, 3.5, 9.0], Vector3::x()), None);
        assert_eq!(north(Site::Tunnel, [0.0, 0.0, 16.0], -Vector3::z()), Some((2.0, Vector3::z())));
        let inside = |site, toward: Vector3<f64>| north(site, [0.0, 0.0, 2.0], toward.normalize()).unwrap().0;
        let diagonal = Vector3::new(1.0, 1.0, 0.0);
        assert!((inside(Site::SquarePool, diagonal) - 50f64.sqrt()).abs() < 1e-9);
        assert!([Vector3::y(), diagonal].iter().all(|&way| (inside(Site::OctagonalPool, way) - 5.0).abs() < 1e-9));
        assert!(north(Site::RockField, [-20.0, 0.0, 16.5], Vector3::x()).is_some());
    }
}

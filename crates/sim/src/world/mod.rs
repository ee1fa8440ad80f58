//! What there is to see and to hit: a seabed, and solids that stand on it.

mod litter;
mod paint;
mod seabed;
mod solid;
mod texture;

use nalgebra::{Point3, Vector3};
use serde::Deserialize;

use crate::noise::CellRandom;
use crate::recorder::Error;
use crate::scenario::within;
use seabed::Seabed;
pub(crate) use solid::Solid;
pub(crate) use texture::{Face, Reader, Texture};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct WorldSettings {
    seed: u64,
    site: Site,
    depth_m: f64,
    /// How far the sediment rises and falls.
    relief_m: f64,
    /// Of the tallest rocks.
    rock_height_m: f64,
    mussel_beds: Vec<MusselBed>,
    /// Added to those of the site.
    solids: Vec<Solid>,
    /// Painted targets: north, east and depth of points on a wall, or north and east on the seabed with any depth.
    marks_m: Vec<[f64; 3]>,
}

/// A ready-made set of solids. Each but the dam is crossed by going north along east 0, from north −20 to 20.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Site {
    Seabed,
    /// Boulders 3 to 5 m tall, about 9 m apart.
    RockField,
    /// Nine columns 2 m thick and 7 m apart along north 0, up to the surface.
    Breakwater,
    /// 30 m long, 6 m wide and 4 m tall inside.
    Tunnel,
    /// A wall along north 0 that faces south.
    Dam,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct MusselBed {
    centre_m: [f64; 2],
    radius_m: f64,
}

impl Default for WorldSettings {
    fn default() -> Self {
        let beds = [([1.2, -1.1], 0.85), ([-1.5, 1.4], 0.6)];
        Self {
            seed: 1,
            site: Site::Seabed,
            depth_m: 18.0,
            relief_m: 0.15,
            rock_height_m: 0.16,
            mussel_beds: beds.map(|(centre_m, radius_m)| MusselBed { centre_m, radius_m }).into(),
            solids: Vec::new(),
            marks_m: Vec::new(),
        }
    }
}

impl WorldSettings {
    pub(crate) fn check(&self) -> Result<(), Error> {
        within("world.depth_m", self.depth_m, 0.0..=11_000.0)?;
        within("world.relief_m", self.relief_m, 0.0..=2.0)?;
        within("world.rock_height_m", self.rock_height_m, 0.0..=5.0)?;
        within("world.solids", self.solids.len() as f64, 0.0..=1000.0)?;
        within("world.marks_m", self.marks_m.len() as f64, 0.0..=1000.0)?;
        within("world.mussel_beds", self.mussel_beds.len() as f64, 0.0..=1000.0)?;
        self.mussel_beds.iter().try_for_each(|bed| within("world.mussel_beds", bed.radius_m, 0.01..=1e3))?;
        self.solids.iter().try_for_each(Solid::check)
    }

    fn site_solids(&self) -> Vec<Solid> {
        let (floor, below) = (self.depth_m, self.depth_m + 3.0);
        let block = |low_m, high_m| Solid::Box { low_m, high_m };
        match self.site {
            Site::Seabed => Vec::new(),
            Site::RockField => (-1..=1).flat_map(|row| (-2..=2).map(move |place| self.boulder(row, place))).collect(),
            Site::Breakwater => (-4..=4)
                .map(|place| Solid::Column {
                    centre_m: [0.0, 7.0 * f64::from(place)],
                    radius_m: 1.0,
                    top_depth_m: -2.0,
                })
                .collect(),
            Site::Tunnel => vec![
                block([-15.0, -4.0, floor - 5.0], [15.0, -3.0, below]),
                block([-15.0, 3.0, floor - 5.0], [15.0, 4.0, below]),
                block([-15.0, -4.0, floor - 5.0], [15.0, 4.0, floor - 4.0]),
            ],
            Site::Dam => vec![block([0.0, -100.0, -5.0], [10.0, 100.0, below])],
        }
    }

    fn boulder(&self, row: i32, place: i32) -> Solid {
        let mut random = CellRandom::new(self.seed ^ 0xB0, [row.into(), place.into()]);
        // Rows are staggered, so that no straight line leads through.
        let east = 9.0 * (f64::from(place) + 0.5 * f64::from(row.abs())) + random.between(-1.0, 1.0);
        Solid::Boulder {
            centre_m: [9.0 * f64::from(row) + random.between(-1.0, 1.0), east, self.depth_m - 1.0],
            radii_m: [random.between(1.2, 2.0), random.between(1.2, 2.0), random.between(2.0, 4.0)],
        }
    }
}

pub(crate) struct World {
    pub(crate) seabed: Seabed,
    pub(crate) solids: Vec<Solid>,
    pub(crate) marks: Vec<Point3<f64>>,
    seed: u64,
    mussel_beds: Vec<MusselBed>,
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
        let seabed = Seabed::new(settings.seed, settings.depth_m, settings.relief_m, settings.rock_height_m);
        let solids = [settings.site_solids(), settings.solids.clone()].concat();
        let settle = |&[north, east, depth]: &[f64; 3]| {
            let mark = Point3::new(north, east, depth);
            let on_solid = solids.iter().any(|solid| solid.distance_m(mark).abs() < 0.01);
            if on_solid { mark } else { Point3::new(north, east, seabed.depth_m(mark.coords.xy())) }
        };
        let marks = settings.marks_m.iter().map(settle).collect();
        Self { seabed, solids, marks, seed: settings.seed, mussel_beds: settings.mussel_beds.clone() }
    }

    /// The first surface within `reach_m` of `origin` along the unit vector `direction`.
    pub(crate) fn cast(&self, origin: Point3<f64>, direction: Vector3<f64>, reach_m: f64) -> Option<Hit> {
        let solids = self.solids.iter().filter_map(|solid| solid.cast(origin, direction));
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
        assert!(north(Site::RockField, [-20.0, 0.0, 16.5], Vector3::x()).is_some());
    }
}

//! What there is to see and to hit: a seabed, and solids that stand on it.

mod litter;
mod paint;
mod seabed;
mod solid;
mod texture;
mod voxels;

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::{Point3, Vector2, Vector3};
use serde::Deserialize;

use crate::noise::CellRandom;
use crate::recorder::Error;
use crate::scenario::within;
use seabed::Seabed;
pub(crate) use solid::Solid;
pub(crate) use texture::{Face, Reader, Texture};
pub(crate) use voxels::Voxels;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct WorldSettings {
    pub(crate) seed: u64,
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
    /// Across a pool, from wall to wall.
    pool_m: f64,
    /// The water's velocity toward north and east.
    pub(crate) current_mps: [f64; 2],
    /// A map file whose occupied voxels take the place of the seabed.
    pub(crate) octree: Option<String>,
    /// The depth of that map's z = 0.
    pub(crate) octree_depth_m: f64,
    #[serde(skip)]
    pub(crate) voxels: Option<Arc<Voxels>>,
}

/// A ready-made set of solids. Each but the dam and the pools is crossed by going north along east 0, from north −20 to 20.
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
    /// Four walls round a flat floor.
    SquarePool,
    /// Eight walls round a flat floor.
    OctagonalPool,
    /// Walls and columns that the seed scatters within 9 m of the origin.
    Clutter,
    /// A U of walls, 8 m wide and 6 m long, that opens to the south.
    Trap,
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
            pool_m: 10.0,
            current_mps: [0.0; 2],
            octree: None,
            octree_depth_m: 0.0,
            voxels: None,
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
        within("world.pool_m", self.pool_m, 1.0..=1000.0)?;
        within("world.current_mps", Vector2::from(self.current_mps).norm(), 0.0..=5.0)?;
        within("world.octree_depth_m", self.octree_depth_m, -11_000.0..=11_000.0)?;
        if self.octree.is_some() && self.voxels.is_none() {
            return Err(Error::Setting { key: "world.octree", cause: crate::inputs::NOT_LOADED.into() });
        }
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
            Site::SquarePool => self.pool(4),
            Site::OctagonalPool => self.pool(8),
            Site::Clutter => (0..16).map(|index| self.clutter(index)).collect(),
            Site::Trap => {
                vec![wall([-3.0, -4.0], [3.0, -4.0]), wall([3.0, -4.0], [3.0, 4.0]), wall([3.0, 4.0], [-3.0, 4.0])]
            }
        }
    }

    fn pool(&self, sides: u32) -> Vec<Solid> {
        let turn = TAU / f64::from(sides);
        let corner_m = (self.pool_m + WALL_M) / 2.0 / (turn / 2.0).cos();
        let corner = |k: u32| [f64::cos, f64::sin].map(|part| corner_m * part(turn * (f64::from(k) + 0.5)));
        (0..sides).map(|k| wall(corner(k), corner(k + 1))).collect()
    }

    fn clutter(&self, index: i64) -> Solid {
        let mut random = CellRandom::new(self.seed ^ 0xC1, [index, 0]);
        let centre = Vector2::new(random.between(-6.5, 6.5), random.between(-6.5, 6.5));
        let (size_m, turn) = (random.between(0.6, 2.0), random.between(0.0, TAU));
        let half = Vector2::new(turn.cos(), turn.sin()) * size_m;
        let column = Solid::Column { centre_m: centre.into(), radius_m: size_m / 2.0, top_depth_m: -1.0 };
        if index % 2 == 0 { wall((centre - half).into(), (centre + half).into()) } else { column }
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

const WALL_M: f64 = 0.3;

fn wall(from_m: [f64; 2], to_m: [f64; 2]) -> Solid {
    Solid::Wall { from_m, to_m, thickness_m: WALL_M, top_depth_m: -1.0 }
}

pub(crate) struct World {
    pub(crate) seabed: Seabed,
    pub(crate) solids: Vec<Solid>,
    pub(crate) marks: Vec<Point3<f64>>,
    /// The vehicles other than the one that is looking.
    pub(crate) hulls: Vec<Solid>,
    voxels: Option<Arc<Voxels>>,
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
        let flat = |depth_m| Seabed::new(settings.seed, depth_m, 0.0, 0.0);
        let seabed = match (&settings.voxels, settings.site) {
            // A map has holes and edges, so a floor is laid under it.
            (Some(voxels), _) => flat(voxels.deepest_m()),
            (_, Site::SquarePool | Site::OctagonalPool) => flat(settings.depth_m),
            _ => Seabed::new(settings.seed, settings.depth_m, settings.relief_m, settings.rock_height_m),
        };
        let solids = [settings.site_solids(), settings.solids.clone()].concat();
        let settle = |&[north, east, depth]: &[f64; 3]| {
            let mark = Point3::new(north, east, depth);
            let on_solid = solids.iter().any(|solid| solid.distance_m(mark).abs() < 0.01);
            if on_solid { mark } else { Point3::new(north, east, seabed.depth_m(mark.coords.xy())) }
        };
        let marks = settings.marks_m.iter().map(settle).collect();
        let (voxels, mussel_beds) = (settings.voxels.clone(), settings.mussel_beds.clone());
        Self { seabed, solids, marks, hulls: Vec::new(), voxels, seed: settings.seed, mussel_beds }
    }

    /// From a point to the nearest surface, at most `reach_m`. Ground deeper than `floor_m` is no obstacle.
    pub(crate) fn distance_m(&self, point: Point3<f64>, reach_m: f64, floor_m: Option<f64>) -> f64 {
        let solids = self.solids.iter().chain(&self.hulls).map(|solid| solid.distance_m(point));
        let mut least_m = solids.fold(reach_m, f64::min);
        if floor_m.is_none() {
            least_m = least_m.min(self.seabed.distance_m(point, least_m));
        }
        self.voxels.as_ref().map_or(least_m, |voxels| voxels.distance_m(point, least_m, floor_m))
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

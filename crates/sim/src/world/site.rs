//! The `[world]` section of a scenario, and the solids of its ready-made sites.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::Vector2;
use serde::Deserialize;

use super::procedural::CellRandom;
use super::solid::Solid;
use super::voxels::Voxels;
use crate::error::{Error, NOT_LOADED};
use crate::settings::{settings, within};

const WALL_M: f64 = 0.3;
const DEFAULT_BEDS: [MusselBed; 2] =
    [MusselBed { centre_m: [1.2, -1.1], radius_m: 0.85 }, MusselBed { centre_m: [-1.5, 1.4], radius_m: 0.6 }];

settings! {
    struct WorldSettings in "world." {
        seed: u64 = 1,
        site: Site = Site::Seabed,
        depth_m: f64 = 18.0; within 0.0..=11_000.0,
        /// How far the sediment rises and falls.
        relief_m: f64 = 0.15; within 0.0..=2.0,
        /// Of the tallest rocks.
        rock_height_m: f64 = 0.16; within 0.0..=5.0,
        mussel_beds: Vec<MusselBed> = DEFAULT_BEDS.into(),
        /// Added to those of the site.
        solids: Vec<Solid> = Vec::new(),
        /// Painted targets: north, east and depth of points on a wall, or north and east on the seabed with any depth.
        marks_m: Vec<[f64; 3]> = Vec::new(),
        /// Whether those are ring-coded targets of 12 sectors.
        coded_marks: bool = false,
        /// Across a pool, from wall to wall.
        pool_m: f64 = 10.0,
        /// The water's velocity toward north and east.
        current_mps: [f64; 2] = [0.0; 2],
        /// A map file whose occupied voxels take the place of the seabed.
        octree: Option<String> = None,
        /// The depth of that map's z = 0.
        octree_depth_m: f64 = 0.0,
        #[serde(skip)]
        voxels: Option<Arc<Voxels>> = None,
    }
}

/// A ready-made set of solids. Each but the dam and the pools is crossed by going north along east 0, from north −20 to 20.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Site {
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
pub(crate) struct MusselBed {
    pub(crate) centre_m: [f64; 2],
    pub(crate) radius_m: f64,
}

impl WorldSettings {
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.check_limits()?;
        within("world.solids", self.solids.len() as f64, 0.0..=1000.0)?;
        within("world.marks_m", self.marks_m.len() as f64, 0.0..=1000.0)?;
        within("world.mussel_beds", self.mussel_beds.len() as f64, 0.0..=1000.0)?;
        self.mussel_beds.iter().try_for_each(|bed| within("world.mussel_beds", bed.radius_m, 0.01..=1e3))?;
        within("world.pool_m", self.pool_m, 1.0..=1000.0)?;
        within("world.current_mps", Vector2::from(self.current_mps).norm(), 0.0..=5.0)?;
        within("world.octree_depth_m", self.octree_depth_m, -11_000.0..=11_000.0)?;
        if self.octree.is_some() && self.voxels.is_none() {
            return Err(Error::Setting { key: "world.octree", cause: NOT_LOADED.into() });
        }
        self.solids.iter().try_for_each(Solid::check)
    }

    pub(super) fn site_solids(&self) -> Vec<Solid> {
        let (floor, below) = (self.depth_m, self.depth_m + 3.0);
        let block = |low_m, high_m| Solid::Box { low_m, high_m };
        let column = |east_m| Solid::Column { centre_m: [0.0, east_m], radius_m: 1.0, top_depth_m: -2.0 };
        match self.site {
            Site::Seabed => Vec::new(),
            Site::RockField => (-1..=1).flat_map(|row| (-2..=2).map(move |place| self.boulder(row, place))).collect(),
            Site::Breakwater => (-4..=4).map(|place| column(7.0 * f64::from(place))).collect(),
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

fn wall(from_m: [f64; 2], to_m: [f64; 2]) -> Solid {
    Solid::Wall { from_m, to_m, thickness_m: WALL_M, top_depth_m: -1.0 }
}

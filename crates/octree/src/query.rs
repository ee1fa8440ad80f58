//! Questions that a robot asks of a map.

use crate::block::{Occupancy, Summary};
use crate::key::{self, Grid, Key, Point, ROOT_LEVEL, ZERO_KEY};
use crate::trace::Tracer;
use crate::tree::{Builder, Octree};

/// Where a ray stopped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cast {
    /// At an occupied voxel.
    Occupied {
        /// The voxel's centre.
        centre: Point,
        /// From the ray's origin to where it enters the voxel.
        distance_m: f64,
    },
    /// At an unknown voxel, or at the edge of the map.
    Unknown {
        /// The voxel's centre; or the origin, if that is outside the map.
        centre: Point,
        /// From the ray's origin to where it enters the voxel.
        distance_m: f64,
    },
    /// At its full range.
    Clear,
}

/// A known cube with one probability throughout.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Leaf {
    /// Its centre.
    pub centre: Point,
    /// Its edge.
    pub size_m: f64,
    /// ln(p / (1 − p)) for the probability p that it is occupied.
    pub log_odds: f32,
}

impl Leaf {
    /// Whether it is at least as likely occupied as free.
    pub fn is_occupied(&self) -> bool {
        self.log_odds >= 0.0
    }

    /// The probability that it is occupied.
    pub fn probability(&self) -> f64 {
        probability(self.log_odds)
    }
}

fn probability(log_odds: f32) -> f64 {
    1.0 / (1.0 + f64::from(-log_odds).exp())
}

fn occupancy(cell: Option<Summary>) -> Occupancy {
    match cell {
        Some(cell) if cell.is_occupied() => Occupancy::Occupied,
        Some(cell) if cell.complete => Occupancy::Free,
        _ => Occupancy::Unknown,
    }
}

impl Octree {
    /// The state of the voxel that holds a point.
    pub fn occupancy(&self, point: Point) -> Occupancy {
        self.occupancy_at(point, 0)
    }

    /// The state of the cell of `level` that holds a point. Unlike in OctoMap, a partly unknown cell is never free.
    pub fn occupancy_at(&self, point: Point, level: u32) -> Occupancy {
        occupancy(self.cell_at(point, level))
    }

    /// The highest probability among the known voxels of the cell of `level` that holds a point, as in OctoMap.
    pub fn probability_at(&self, point: Point, level: u32) -> Option<f64> {
        self.cell_at(point, level).map(|cell| probability(cell.max))
    }

    fn cell_at(&self, point: Point, level: u32) -> Option<Summary> {
        self.cell(key::encode(self.grid.key(point)?), level.min(ROOT_LEVEL))
    }

    /// The first voxel within `range_m` along a direction that is not free.
    pub fn cast_ray(&self, origin: Point, direction: Point, range_m: f64) -> Cast {
        self.cast(origin, direction, range_m, true)
    }

    /// The first occupied voxel within `range_m` along a direction. Only the map's edge gives [`Cast::Unknown`].
    pub fn cast_ray_through_unknown(&self, origin: Point, direction: Point, range_m: f64) -> Cast {
        self.cast(origin, direction, range_m, false)
    }

    fn cast(&self, origin: Point, direction: Point, range_m: f64, unknown_stops: bool) -> Cast {
        let Some(mut key) = self.grid.key(origin) else { return Cast::Unknown { centre: origin, distance_m: 0.0 } };
        let length = direction.iter().map(|x| x * x).sum::<f64>().sqrt();
        let mut ray = Tracer::toward(&self.grid, key, origin, direction.map(|x| x / length));
        let mut distance_m = 0.0;
        loop {
            let centre = self.grid.centre(key, 0);
            match occupancy(self.cell(ray.code, 0)) {
                Occupancy::Occupied => return Cast::Occupied { centre, distance_m },
                Occupancy::Unknown if unknown_stops => return Cast::Unknown { centre, distance_m },
                _ => distance_m = ray.advance().max(0.0),
            }
            let before = std::mem::replace(&mut key, key::decode(ray.code));
            // A ray with no direction stays in its voxel.
            if distance_m > range_m || key == before {
                return Cast::Clear;
            }
            if (0..3).any(|axis| key[axis].abs_diff(before[axis]) > 1) {
                return Cast::Unknown { centre, distance_m };
            }
        }
    }

    /// Every leaf of the pruned tree, in the order of a `.ot` file.
    pub fn leaves(&self) -> impl Iterator<Item = Leaf> {
        self.leaves_in([f64::NEG_INFINITY; 3], [f64::INFINITY; 3])
    }

    /// The leaves that hold any point of the box between two corners. A leaf may reach beyond the box.
    pub fn leaves_in(&self, low: Point, high: Point) -> impl Iterator<Item = Leaf> {
        self.search(low, high, f32::NEG_INFINITY)
    }

    /// The occupied leaves in a box. It skips free space unseen, so it suits collision checks.
    pub fn occupied_in(&self, low: Point, high: Point) -> impl Iterator<Item = Leaf> {
        self.search(low, high, 0.0)
    }

    fn search(&self, low: Point, high: Point, min_log_odds: f32) -> impl Iterator<Item = Leaf> {
        let (low, high) = (self.grid.unbounded_key(low), self.grid.unbounded_key(high));
        let mut pending: Vec<_> = self.root().into_iter().collect();
        let meets = move |key: Key, level: u32| {
            (0..3).all(|axis| {
                f64::from(key[axis]) <= high[axis] && low[axis] < f64::from(key[axis]) + f64::from(1u32 << level)
            })
        };
        // Leaves, and the nodes of level 1 whose voxels are.
        let ends = std::iter::from_fn(move || {
            loop {
                let node = pending.pop()?;
                let key = key::decode(node.code);
                if node.summary.max < min_log_odds || !meets(key, node.level) {
                    continue;
                }
                if node.level == 1 || node.summary.is_uniform() {
                    return Some((node, key));
                }
                pending.extend(node.children(self).iter().rev().flatten());
            }
        });
        ends.flat_map(move |(node, corner)| {
            let (mut known, values) = node.voxels();
            // A uniform node is one leaf, at its first voxel.
            let (level, count) = if node.summary.is_uniform() { (node.level, 1) } else { (0, 8) };
            values.take(count).filter_map(move |log_odds| {
                let child = known.trailing_zeros() as u16;
                known &= known - 1;
                let key = [0, 1, 2].map(|axis| corner[axis] + (child >> axis & 1));
                let size_m = f64::from(1u32 << level) * self.grid.resolution_m;
                (log_odds >= min_log_odds && meets(key, level)).then(|| Leaf {
                    centre: self.grid.centre(key, level),
                    size_m,
                    log_odds,
                })
            })
        })
    }

    /// The map with voxels of `level`, at most 15: each is occupied if any part is, and free only if all of it is.
    pub fn coarsened(&self, level: u32) -> Self {
        let level = level.min(ROOT_LEVEL - 1);
        let mut coarse = Builder::new(Grid::new(self.grid.resolution_m * f64::from(1u32 << level)));
        // The root straddles zero, so only from its children down does a cell stay a cell of the coarser tree.
        let mut pending: Vec<_> = self.root().iter().flat_map(|root| root.children(self)).flatten().rev().collect();
        while let Some(node) = pending.pop() {
            if node.level > level && !node.summary.is_uniform() {
                pending.extend(node.children(self).into_iter().flatten().rev());
            } else if node.summary.complete || node.summary.is_occupied() {
                let key = key::decode(node.code).map(|key| (key >> level) + (ZERO_KEY - (ZERO_KEY >> level)) as u16);
                coarse.push(key::encode(key), node.level - level, node.summary.max);
            }
        }
        coarse.finish()
    }

    /// The low and high corners of the smallest box around all known voxels.
    pub fn bounds(&self) -> Option<[Point; 2]> {
        let (mut low, mut high) = ([u32::MAX; 3], [0; 3]);
        let mut pending = vec![self.root()?];
        while let Some(node) = pending.pop() {
            let (first, size) = (key::decode(node.code).map(u32::from), 1 << node.level);
            if node.summary.complete {
                low = [0, 1, 2].map(|axis| low[axis].min(first[axis]));
                high = [0, 1, 2].map(|axis| high[axis].max(first[axis] + size));
            } else if (0..3).any(|axis| first[axis] < low[axis] || first[axis] + size > high[axis]) {
                pending.extend(node.children(self).iter().flatten());
            }
        }
        Some([low, high].map(|keys| keys.map(|key| (f64::from(key) - f64::from(ZERO_KEY)) * self.resolution_m())))
    }

    /// How many voxels are occupied, and how many are free.
    pub fn voxel_counts(&self) -> (u64, u64) {
        let mut counts = [0; 2];
        for block in self.blocks.values() {
            let known = block.known_in(0, crate::block::VOXELS);
            let occupied = (0..known).filter(|&rank| block.value(rank) >= 0.0).count();
            counts = [counts[0] + occupied as u64, counts[1] + (known - occupied) as u64];
        }
        for (id, leaf) in self.branches.iter().filter(|(_, branch)| branch.children == 0) {
            counts[usize::from(!leaf.summary.is_occupied())] += 1 << (3 * ROOT_LEVEL - id.ilog2());
        }
        (counts[0], counts[1])
    }
}

//! What one scan saw: the voxels that its rays crossed, and those in which they ended.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::block::{self, Bitmap, Occupancy, ScanMasks, VOXELS};
use crate::error::Error;
use crate::key::{self, Grid, Point};
use crate::trace::{self, Tracer};

/// Fewer rays than this are traced sooner than threads can share them.
const MIN_SHARED_RAYS: usize = 2048;

/// The inverse sensor model, as log-odds. The default is OctoMap's: 0.7 and 0.4.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SensorModel {
    pub(crate) hit: f32,
    pub(crate) miss: f32,
}

impl SensorModel {
    /// From the probability that a voxel is occupied, given one hit and given one miss.
    pub fn new(hit: f64, miss: f64) -> Result<Self, Error> {
        let valid = hit > 0.5 && hit < 1.0 && miss > 0.0 && miss < 0.5;
        valid.then(|| Self { hit: log_odds(hit), miss: log_odds(miss) }).ok_or(Error::Probability)
    }
}

impl Default for SensorModel {
    fn default() -> Self {
        Self { hit: log_odds(0.7), miss: log_odds(0.4) }
    }
}

fn log_odds(probability: f64) -> f32 {
    (probability / (1.0 - probability)).ln() as f32
}

/// A line along which a sensor saw nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ray {
    from: [f32; 3],
    to: [f32; 3],
    hits: bool,
    grazing_m: f32,
}

impl Ray {
    /// A ray that ends on a surface.
    pub fn hit(from: Point, to: Point) -> Self {
        Self { from: from.map(|x| x as f32), to: to.map(|x| x as f32), hits: true, grazing_m: 0.0 }
    }

    /// A ray that says nothing of the voxel at its end.
    pub fn open(from: Point, to: Point) -> Self {
        Self { hits: false, ..Self::hit(from, to) }
    }

    /// The same ray, or if it is longer than `range_m` an open one of that length.
    pub fn limited(self, range_m: f64) -> Self {
        let (direction, length_m) = trace::direction(self.from, self.to);
        if f64::from(length_m) <= range_m {
            return self;
        }
        let to = [0, 1, 2].map(|axis| self.from[axis] + direction[axis] * range_m as f32);
        Self { to, hits: false, grazing_m: (self.grazing_m - (length_m - range_m as f32)).max(0.0), ..self }
    }

    /// The same ray, whose last `length_m` may skim a surface.
    ///
    /// That part frees unknown voxels and leaves known ones alone, so that shallow rays do not wear a floor away.
    pub fn grazing(self, length_m: f64) -> Self {
        Self { grazing_m: length_m as f32, ..self }
    }

    /// Where the grazing part starts.
    fn split(&self) -> [f32; 3] {
        if self.grazing_m <= 0.0 {
            return self.to;
        }
        let (direction, length_m) = trace::direction(self.from, self.to);
        [0, 1, 2].map(|axis| self.from[axis] + direction[axis] * (length_m - self.grazing_m).max(0.0))
    }
}

/// The evidence of one scan, from [`Octree::new_update`](crate::Octree::new_update).
///
/// However many rays touch a voxel it is updated once, and a hit overrules a miss. Points outside the map, and
/// points that are not numbers, add nothing.
#[derive(Clone, Debug)]
pub struct Update {
    pub(crate) grid: Grid,
    pub(crate) blocks: Vec<(u64, ScanMasks)>,
    slots: FxHashMap<u64, usize>,
}

impl Update {
    pub(crate) fn new(grid: Grid) -> Self {
        Self { grid, blocks: Vec::new(), slots: FxHashMap::default() }
    }

    /// Adds a return whose ray is not known.
    pub fn add_hit(&mut self, point: Point) {
        if let Some(code) = self.grid.key(point.map(|x| f64::from(x as f32))).map(key::encode) {
            let slot = self.slot(key::cell_id(code, block::LEVEL));
            set(&mut self.blocks[slot].1.hit, code);
        }
    }

    /// Adds rays, on all threads if there are many.
    pub fn add_rays(&mut self, rays: &[Ray]) {
        let (grid, threads) = (self.grid, rayon::current_num_threads());
        if threads == 1 || rays.len() < 2 * MIN_SHARED_RAYS {
            return self.trace(rays);
        }
        let parts = rays.par_chunks(rays.len().div_ceil(4 * threads).max(MIN_SHARED_RAYS)).map(|rays| {
            let mut part = Self::new(grid);
            part.trace(rays);
            part
        });
        let all = parts.reduce(|| Self::new(grid), Self::joined);
        *self = std::mem::replace(self, Self::new(grid)).joined(all);
    }

    /// The centre of each voxel that was seen, and whether it was hit or crossed, in no set order.
    pub fn voxels(&self) -> impl Iterator<Item = (Point, Occupancy)> {
        self.blocks.iter().flat_map(move |(id, masks)| {
            (0..VOXELS).filter_map(move |index| {
                let has = |bitmap: &Bitmap| bitmap[index / 64] >> (index % 64) & 1 == 1;
                let seen = if has(&masks.hit) { Occupancy::Occupied } else { Occupancy::Free };
                let centre = || self.grid.centre(key::decode(id * VOXELS as u64 + index as u64), 0);
                (has(&masks.hit) || has(&masks.miss) || has(&masks.graze)).then(|| (centre(), seen))
            })
        })
    }

    fn trace(&mut self, rays: &[Ray]) {
        let grid = &self.grid.clone();
        let free = rays.iter().filter_map(|ray| Tracer::new(grid, ray.from, ray.split()));
        self.mark(free, |masks| &mut masks.miss);
        let grazing = rays.iter().filter(|ray| ray.grazing_m > 0.0);
        self.mark(grazing.filter_map(|ray| Tracer::new(grid, ray.split(), ray.to)), |masks| &mut masks.graze);
        rays.iter().filter(|ray| ray.hits).for_each(|ray| self.add_hit(ray.to.map(f64::from)));
    }

    fn mark(&mut self, rays: impl Iterator<Item = Tracer>, bitmap: impl Fn(&mut ScanMasks) -> &mut Bitmap) {
        // Neighbouring rays cross the same blocks, so nearly every step finds its block here and skips the hash map.
        let mut recent = [(0, 0); 512];
        trace::trace(
            rays,
            #[inline(always)]
            |code| {
                let id = key::cell_id(code, block::LEVEL);
                let entry = &mut recent[id as usize % 512];
                if entry.0 != id {
                    *entry = (id, self.slot(id));
                }
                set(bitmap(&mut self.blocks[entry.1].1), code);
            },
        );
    }

    #[inline(never)]
    fn slot(&mut self, id: u64) -> usize {
        *self.slots.entry(id).or_insert_with(|| {
            self.blocks.push((id, ScanMasks::default()));
            self.blocks.len() - 1
        })
    }

    fn joined(mut self, other: Self) -> Self {
        if self.blocks.len() < other.blocks.len() {
            return other.joined(self);
        }
        for (id, theirs) in other.blocks {
            let slot = self.slot(id);
            let ours = &mut self.blocks[slot].1;
            for word in 0..ours.hit.len() {
                ours.hit[word] |= theirs.hit[word];
                ours.miss[word] |= theirs.miss[word];
                ours.graze[word] |= theirs.graze[word];
            }
        }
        self
    }
}

#[inline(always)]
pub(crate) fn set(bitmap: &mut Bitmap, code: u64) {
    bitmap[code as usize % VOXELS / 64] |= 1 << (code % 64);
}

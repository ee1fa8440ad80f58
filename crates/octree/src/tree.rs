//! The map: hashed blocks of voxels, and a hashed summary of each cell above them.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::block::{self, Bitmap, Block, Summary, VOXELS};
use crate::error::Error;
use crate::key::{self, Grid, Point, ROOT_LEVEL};
use crate::update::{self, Ray, SensorModel, Update};

/// Blocks that a thread updates at a time, about a quarter of a millisecond of work.
const BLOCKS_PER_TASK: usize = 256;

/// A cell larger than a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Branch {
    pub(crate) summary: Summary,
    /// Bit i is set if child i is stored. With none, the cell is a large leaf from a file, kept whole until updated.
    pub(crate) children: u8,
}

/// Occupied, free and unknown space.
#[derive(Clone, Debug)]
pub struct Octree {
    pub(crate) grid: Grid,
    /// Both by [`key::cell_id`].
    pub(crate) blocks: FxHashMap<u64, Block>,
    pub(crate) branches: FxHashMap<u64, Branch>,
    has_large_leaves: bool,
}

impl Octree {
    /// An unknown map with voxels of this edge.
    pub fn new(resolution_m: f64) -> Result<Self, Error> {
        let usable = (1e-6..=1e6).contains(&resolution_m);
        usable.then(|| Self::empty(Grid::new(resolution_m))).ok_or(Error::Resolution(resolution_m))
    }

    fn empty(grid: Grid) -> Self {
        Self { grid, blocks: FxHashMap::default(), branches: FxHashMap::default(), has_large_leaves: false }
    }

    /// The edge of a voxel.
    pub fn resolution_m(&self) -> f64 {
        self.grid.resolution_m
    }

    /// About how much memory the map takes.
    pub fn memory_bytes(&self) -> usize {
        let values: usize = self.blocks.values().map(|block| size_of_val(&*block.values)).sum();
        let tables = self.blocks.capacity() * size_of::<(u64, Block)>();
        values + tables + self.branches.capacity() * size_of::<(u64, Branch)>()
    }

    /// Adds a scan by OctoMap's rules. A point beyond `max_range_m` frees space up to that range, and is no hit.
    pub fn insert_scan(&mut self, origin: Point, points: &[Point], max_range_m: Option<f64>) {
        let rays = points.iter().map(|&point| Ray::hit(origin, point));
        let rays: Vec<_> = rays.map(|ray| max_range_m.map_or(ray, |range_m| ray.limited(range_m))).collect();
        let mut update = self.new_update();
        update.add_rays(&rays);
        self.apply(&update, SensorModel::default());
    }

    /// An empty update for this map. Several can be filled at once, on different threads.
    pub fn new_update(&self) -> Update {
        Update::new(self.grid)
    }

    /// Adds the evidence of one scan.
    ///
    /// # Panics
    ///
    /// If the update was made for a map of another resolution.
    pub fn apply(&mut self, update: &Update, model: SensorModel) {
        assert_eq!(update.grid, self.grid, "the update belongs to a map of another resolution");
        let mut blocks: Vec<_> = update.blocks.iter().map(|(id, _)| self.take_block(*id)).collect();
        let work =
            |(block, (_, masks)): (&mut Block, &(u64, block::ScanMasks))| block.update(masks, model.hit, model.miss);
        if blocks.len() < 2 * BLOCKS_PER_TASK {
            blocks.iter_mut().zip(&update.blocks).for_each(work);
        } else {
            blocks.par_iter_mut().zip(&update.blocks).with_min_len(BLOCKS_PER_TASK).for_each(work);
        }
        let ids: Vec<_> = update.blocks.iter().map(|(id, _)| *id).collect();
        for (&id, block) in ids.iter().zip(blocks) {
            self.blocks.insert(id, block);
        }
        self.summarise_above(ids);
    }

    /// The cell of `level` that holds a voxel, or `None` if all of it is unknown.
    pub(crate) fn cell(&self, code: u64, level: u32) -> Option<Summary> {
        let stored = match level {
            ..=block::LEVEL => self.blocks.get(&key::cell_id(code, block::LEVEL)).map(|block| block.cell(code, level)),
            _ => self.branches.get(&key::cell_id(code, level)).map(|branch| Some(branch.summary)),
        };
        stored.unwrap_or_else(|| Some(self.large_leaf_above(key::cell_id(code, level))?.1))
    }

    fn large_leaf_above(&self, id: u64) -> Option<(u64, Summary)> {
        let mut above = (1..=ROOT_LEVEL).map(|up| id >> (3 * up)).take_while(|_| self.has_large_leaves);
        let (id, branch) = above.find_map(|id| Some((id, self.branches.get(&id)?)))?;
        (branch.children == 0).then_some((id, branch.summary))
    }

    /// Takes a block out to be updated, first splitting a large leaf that covers it.
    fn take_block(&mut self, id: u64) -> Block {
        loop {
            if let Some(block) = self.blocks.get_mut(&id) {
                return std::mem::take(block);
            }
            let Some((leaf, summary)) = self.large_leaf_above(id) else { return Block::default() };
            self.branches.insert(leaf, Branch { summary, children: u8::MAX });
            let children = (0..8).map(|child| leaf << 3 | child);
            if leaf == id >> 3 {
                self.blocks.extend(children.map(|child| (child, Block::uniform(summary.max))));
            } else {
                self.branches.extend(children.map(|child| (child, Branch { summary, children: 0 })));
            }
        }
    }

    pub(crate) fn stored_summary(&self, id: u64) -> Option<Summary> {
        if id >= key::cell_id(0, block::LEVEL) {
            self.blocks.get(&id).map(|block| block.summary)
        } else {
            self.branches.get(&id).map(|branch| branch.summary)
        }
    }

    /// Brings every ancestor of these cells up to date. A cell's last visit comes after all its children's.
    fn summarise_above(&mut self, mut ids: Vec<u64>) {
        ids.sort_unstable();
        while !ids.is_empty() {
            ids.iter_mut().for_each(|id| *id >>= 3);
            ids.dedup();
            ids.retain(|&id| id > 0);
            for &id in ids.iter().rev() {
                let mut branch = Branch { summary: Summary::EMPTY, children: 0 };
                for child in 0..8 {
                    let summary = self.stored_summary(id << 3 | child);
                    branch.children |= u8::from(summary.is_some()) << child;
                    branch.summary =
                        branch.summary.join(summary.unwrap_or(Summary { complete: false, ..Summary::EMPTY }));
                }
                self.branches.insert(id, branch);
            }
        }
    }
}

/// Makes a map from its leaves, given in Morton order.
pub(crate) struct Builder {
    tree: Octree,
    /// The block being filled.
    id: u64,
    known: Bitmap,
    values: Vec<f32>,
}

impl Builder {
    pub(crate) fn new(grid: Grid) -> Self {
        Self { tree: Octree::empty(grid), id: 0, known: Bitmap::default(), values: Vec::with_capacity(VOXELS) }
    }

    pub(crate) fn push(&mut self, code: u64, level: u32, log_odds: f32) {
        if level > block::LEVEL {
            let leaf = Branch { summary: Summary::uniform(log_odds), children: 0 };
            self.tree.branches.insert(key::cell_id(code, level), leaf);
            self.tree.has_large_leaves = true;
            return;
        }
        if self.id != key::cell_id(code, block::LEVEL) {
            self.close_block();
            self.id = key::cell_id(code, block::LEVEL);
        }
        for voxel in code..code + (1 << (3 * level)) {
            update::set(&mut self.known, voxel);
            self.values.push(log_odds);
        }
    }

    fn close_block(&mut self) {
        if !self.values.is_empty() {
            self.tree.blocks.insert(self.id, Block::new(std::mem::take(&mut self.known), &self.values));
            self.values.clear();
        }
    }

    pub(crate) fn finish(mut self) -> Octree {
        self.close_block();
        let leaves = self.tree.blocks.keys().chain(self.tree.branches.keys()).copied().collect();
        self.tree.summarise_above(leaves);
        self.tree
    }
}

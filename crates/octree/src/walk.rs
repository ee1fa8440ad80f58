//! The map seen as a tree of nodes, whatever stores them.

use crate::block::{self, Block, Summary, VOXELS};
use crate::key::{self, TOP};
use crate::tree::Octree;

/// A cell with at least one known voxel.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    /// Of its first voxel.
    pub(crate) code: u64,
    pub(crate) level: u32,
    pub(crate) summary: Summary,
    /// The block that it is part of, and how many of that block's known voxels come before it.
    inside: Option<(&'a Block, usize)>,
}

impl Octree {
    pub(crate) fn root(&self) -> Option<Node<'_>> {
        Some(Node { code: 0, level: TOP, summary: self.stored_summary(key::cell_id(0, TOP))?, inside: None })
    }
}

impl<'a> Node<'a> {
    /// The eight children of a node above level 0, `None` where unknown.
    #[inline]
    pub(crate) fn children(&self, tree: &'a Octree) -> [Option<Self>; 8] {
        let level = self.level - 1;
        let count = 1 << (3 * level);
        let mut inside = self.inside;
        std::array::from_fn(|child| {
            let code = self.code + child as u64 * count;
            if self.summary.is_uniform() {
                return Some(Self { code, level, summary: self.summary, inside: None });
            }
            let Some((block, rank)) = &mut inside else { return Self::stored(tree, code, level) };
            let (first, known) = (*rank, block.known_in(code as usize % VOXELS, count as usize));
            *rank += known;
            let summary = (known > 0).then(|| block.summary_of(first, known, count as usize))?;
            Some(Self { code, level, summary, inside: Some((*block, first)) })
        })
    }

    /// For a node of level 1: a bit for each known voxel, and their values. Most nodes are these, so files skip
    /// [`Self::children`] for them.
    #[inline]
    pub(crate) fn voxels(&self) -> (u8, impl Iterator<Item = f32>) {
        let first = self.code as usize % VOXELS;
        let known = self.inside.map_or(u8::MAX, |(block, _)| (block.known[first / 64] >> (first % 64)) as u8);
        let value = move |nth| self.inside.map_or(self.summary.most, |(block, rank)| block.value(rank + nth));
        (known, (0..known.count_ones() as usize).map(value))
    }

    fn stored(tree: &'a Octree, code: u64, level: u32) -> Option<Self> {
        let id = key::cell_id(code, level);
        let inside = if level == block::LEVEL { Some((tree.blocks.get(&id)?, 0)) } else { None };
        Some(Self { code, level, summary: tree.stored_summary(id)?, inside })
    }
}

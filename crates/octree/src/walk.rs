//! The map seen as a tree of nodes, whatever stores them.

use crate::block::{self, Block, Summary, VOXELS};
use crate::key::{self, ROOT_LEVEL};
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
        Node::stored(self, 0, ROOT_LEVEL)
    }
}

impl<'a> Node<'a> {
    /// The eight children of a node above level 0, `None` where unknown.
    #[inline]
    pub(crate) fn children(&self, tree: &'a Octree) -> [Option<Self>; 8] {
        let (level, mut children) = (self.level - 1, [None; 8]);
        let (count, mut rank) = (1 << (3 * level), self.inside.map_or(0, |(_, rank)| rank));
        for (index, child) in (0..).zip(&mut children) {
            let code = self.code + index * count;
            if self.summary.is_uniform() {
                *child = Some(Self { code, level, summary: self.summary, inside: None });
            } else if let Some((block, _)) = self.inside {
                let known = block.known_in(code as usize % VOXELS, count as usize);
                if known > 0 {
                    let summary = block.summary_of(rank, known, count as usize);
                    *child = Some(Self { code, level, summary, inside: Some((block, rank)) });
                }
                rank += known;
            } else {
                *child = Self::stored(tree, code, level);
            }
        }
        children
    }

    /// For a node of level 1: a bit for each known voxel, and their values. Most nodes are these, so walks skip
    /// [`Self::children`] for them.
    #[inline]
    pub(crate) fn voxels(&self) -> (u8, impl Iterator<Item = f32> + use<'a>) {
        let first = self.code as usize % VOXELS;
        let known = self.inside.map_or(u8::MAX, |(block, _)| (block.known[first / 64] >> (first % 64)) as u8);
        let (inside, shared) = (self.inside, self.summary.max);
        let value = move |nth| inside.map_or(shared, |(block, rank)| block.value(rank + nth));
        (known, (0..known.count_ones() as usize).map(value))
    }

    fn stored(tree: &'a Octree, code: u64, level: u32) -> Option<Self> {
        let id = key::cell_id(code, level);
        let inside = if level == block::LEVEL { Some((tree.blocks.get(&id)?, 0)) } else { None };
        Some(Self { code, level, summary: tree.stored_summary(id)?, inside })
    }
}

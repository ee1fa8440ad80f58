//! A cube of 8×8×8 voxels: a dense bitmap of those that are known, and their log-odds packed in Morton order.
//!
//! Packing keeps a thin surface or a sparse fan of rays small, and makes every subtree one slice of the values.

/// The level of a block.
pub(crate) const LEVEL: u32 = 3;
pub(crate) const VOXELS: usize = 1 << (3 * LEVEL);

/// OctoMap's clamping thresholds, the log-odds of 0.1192 and 0.971.
pub(crate) const MIN_LOG_ODDS: f32 = f32::from_bits(0xC000_0075);
pub(crate) const MAX_LOG_ODDS: f32 = f32::from_bits(0x4060_B4BA);

/// One bit for each voxel of a block.
pub(crate) type Bitmap = [u64; VOXELS / 64];

/// What is known of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Occupancy {
    /// Nothing in it is known to be occupied, but some of it was never seen.
    Unknown,
    /// All of it was seen, and is more likely free than occupied.
    Free,
    /// Some of it is at least as likely occupied as free.
    Occupied,
}

/// What the known voxels of a cell amount to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Summary {
    pub(crate) min: f32,
    pub(crate) max: f32,
    /// Every voxel is known.
    pub(crate) complete: bool,
}

impl Summary {
    pub(crate) const EMPTY: Self = Self { min: f32::INFINITY, max: f32::NEG_INFINITY, complete: true };

    pub(crate) fn uniform(log_odds: f32) -> Self {
        Self { min: log_odds, max: log_odds, complete: true }
    }

    #[inline]
    pub(crate) fn of(values: &[f32], complete: bool) -> Self {
        let all = values.iter().fold(Self::EMPTY, |all, &value| all.join(Self::uniform(value)));
        Self { complete, ..all }
    }

    #[inline]
    pub(crate) fn join(self, other: Self) -> Self {
        // No value is NaN, so plain comparisons do, and they compile to one instruction each.
        Self {
            min: if other.min < self.min { other.min } else { self.min },
            max: if other.max > self.max { other.max } else { self.max },
            complete: self.complete && other.complete,
        }
    }

    /// One value fills the cell, so it is a leaf of the pruned tree.
    pub(crate) fn is_uniform(&self) -> bool {
        self.complete && self.min == self.max
    }

    pub(crate) fn is_occupied(&self) -> bool {
        self.max >= 0.0
    }
}

/// What one scan saw of a block. A hit overrules a miss, and a miss a graze.
#[derive(Clone, Debug, Default)]
pub(crate) struct ScanMasks {
    pub(crate) hit: Bitmap,
    pub(crate) miss: Bitmap,
    pub(crate) graze: Bitmap,
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub(crate) known: Bitmap,
    /// One for each known voxel, or none at all while they are equal, as in open water.
    pub(crate) values: Box<[f32]>,
    pub(crate) summary: Summary,
}

impl Default for Block {
    fn default() -> Self {
        Self { known: Bitmap::default(), values: Box::default(), summary: Summary::EMPTY }
    }
}

impl Block {
    pub(crate) fn new(known: Bitmap, values: &[f32]) -> Self {
        let summary = Summary::of(values, values.len() == VOXELS);
        Self { known, values: if summary.min == summary.max { Box::default() } else { values.into() }, summary }
    }

    pub(crate) fn uniform(log_odds: f32) -> Self {
        Self { known: [u64::MAX; _], values: Box::default(), summary: Summary::uniform(log_odds) }
    }

    /// The value of the known voxel that has `rank` known voxels before it.
    #[inline]
    pub(crate) fn value(&self, rank: usize) -> f32 {
        self.values.get(rank).copied().unwrap_or(self.summary.max)
    }

    /// How many of the `count` voxels from `first` are known. `count` is a power of 8 that divides `first`.
    #[inline]
    pub(crate) fn known_in(&self, first: usize, count: usize) -> usize {
        match count {
            1 | 8 => (self.known[first / 64] >> (first % 64) & ((1 << count) - 1)).count_ones() as usize,
            _ => ones(&self.known[first / 64..(first + count) / 64]),
        }
    }

    /// The summary of `count` voxels from `first`, of which `known` are known, the first with this `rank`.
    #[inline]
    pub(crate) fn summary_of(&self, rank: usize, known: usize, count: usize) -> Summary {
        let shared = [self.summary.max];
        Summary::of(self.values.get(rank..rank + known).unwrap_or(&shared), known == count)
    }

    /// The summary of the cell of `level`, at most the block's own, that holds a voxel.
    pub(crate) fn cell(&self, code: u64, level: u32) -> Option<Summary> {
        let count = 1 << (3 * level);
        let first = code as usize % VOXELS / count * count;
        let known = self.known_in(first, count);
        let rank = || ones(&self.known[..first / 64]) + ones(&[self.known[first / 64] & ((1 << (first % 64)) - 1)]);
        (known > 0).then(|| self.summary_of(rank(), known, count))
    }

    /// Adds `hit` or `miss` to each marked voxel, once. A graze counts as a miss, but only for an unknown voxel.
    pub(crate) fn update(&mut self, masks: &ScanMasks, hit: f32, miss: f32) {
        let (mut values, mut known) = ([0.0; VOXELS], self.known);
        let (mut read, mut written) = (0, 0);
        for (word, known) in known.iter_mut().enumerate() {
            let (before, hits) = (*known, masks.hit[word]);
            let touched = hits | masks.miss[word] | masks.graze[word] & !before;
            *known |= touched;
            let mut left = *known;
            while left != 0 {
                let bit = left & left.wrapping_neg();
                let old = if before & bit != 0 { self.value(read) } else { 0.0 };
                let new = (old + if hits & bit != 0 { hit } else { miss }).clamp(MIN_LOG_ODDS, MAX_LOG_ODDS);
                values[written] = if touched & bit != 0 { new } else { old };
                read += usize::from(before & bit != 0);
                written += 1;
                left ^= bit;
            }
        }
        *self = Self::new(known, &values[..written]);
    }
}

fn ones(words: &[u64]) -> usize {
    words.iter().map(|word| word.count_ones() as usize).sum()
}

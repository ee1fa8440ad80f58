//! Regions of a frame, in coarse cells.

use serde::{Deserialize, Serialize};

/// The side of a cell, in pixels of the frames' grey copies.
pub(super) const CELL: usize = 4;

/// A flag for each cell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Cells {
    pub(super) width: usize,
    pub(super) height: usize,
    cells: Vec<bool>,
}

impl Cells {
    pub(super) fn from_fn(width: usize, height: usize, flag: impl Fn(usize, usize) -> bool) -> Self {
        Self { width, height, cells: (0..width * height).map(|index| flag(index % width, index / width)).collect() }
    }

    pub(super) fn at(&self, x: usize, y: usize) -> bool {
        self.cells[y * self.width + x]
    }

    /// Whether a pixel of the grey copy is marked.
    pub(super) fn covers(&self, x: usize, y: usize) -> bool {
        self.at((x / CELL).min(self.width - 1), (y / CELL).min(self.height - 1))
    }

    pub(super) fn share(&self) -> f64 {
        self.cells.iter().filter(|&&marked| marked).count() as f64 / self.cells.len().max(1) as f64
    }

    /// Every cell within `reach` of a marked one.
    pub(super) fn grown(&self, reach: usize) -> Self {
        let mut cells = vec![false; self.cells.len()];
        for index in (0..cells.len()).filter(|&index| self.cells[index]) {
            let (x, y) = (index % self.width, index / self.width);
            for row in y.saturating_sub(reach)..self.height.min(y + reach + 1) {
                cells[row * self.width..][x.saturating_sub(reach)..self.width.min(x + reach + 1)].fill(true);
            }
        }
        Self { cells, ..*self }
    }

    /// With gaps up to twice `reach` wide filled.
    pub(super) fn closed(&self, reach: usize) -> Self {
        let inverted = |marks: Self| Self { cells: marks.cells.iter().map(|marked| !marked).collect(), ..marks };
        inverted(inverted(self.grown(reach)).grown(reach))
    }
}

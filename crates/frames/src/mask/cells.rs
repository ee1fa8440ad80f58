//! Regions of a frame in coarse cells, and their binary morphology.

use divemap_features::Plane;

/// The side of a cell, in pixels of the thumbnail.
pub(super) const CELL_PX: usize = 4;

/// A flag for each cell.
pub(super) type Cells = Plane<bool>;

/// The fraction of the cells that are flagged.
pub(super) fn coverage(cells: &Cells) -> f64 {
    cells.values.iter().filter(|&&flag| flag).count() as f64 / cells.values.len().max(1) as f64
}

/// The indices within `radius` of `at`, along a side of this size.
pub(super) fn span(at: usize, radius: usize, size: usize) -> std::ops::Range<usize> {
    at.saturating_sub(radius)..size.min(at + radius + 1)
}

/// Dilation by a square.
pub(super) fn dilate(cells: &Cells, radius: usize) -> Cells {
    let mut dilated = Cells::new(cells.width, cells.height);
    for index in (0..cells.values.len()).filter(|&index| cells.values[index]) {
        for y in span(index / cells.width, radius, cells.height) {
            dilated.row_mut(y)[span(index % cells.width, radius, cells.width)].fill(true);
        }
    }
    dilated
}

/// Closing: fills gaps up to twice `radius` wide.
pub(super) fn close(cells: &Cells, radius: usize) -> Cells {
    let invert = |cells: Cells| Cells::from_fn(cells.width, cells.height, |x, y| !cells.at(x, y));
    invert(dilate(&invert(dilate(cells, radius)), radius))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dilation_stops_at_the_border_and_closing_fills_only_narrow_gaps() {
        assert_eq!(coverage(&dilate(&Cells::from_fn(10, 10, |x, y| (x, y) == (0, 5)), 2)), 0.15);
        let closed = close(&Cells::from_fn(16, 1, |x, _| [3, 6, 10].contains(&x)), 1);
        assert_eq!((0..16).filter(|&x| closed.at(x, 0)).collect::<Vec<_>>(), [3, 4, 5, 6, 10]);
    }
}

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

/// The connected regions for which `keep` holds, given the unflagged cells along each one's edge.
pub(super) fn filter_regions(cells: &Cells, keep: impl Fn(&[(usize, usize)]) -> bool) -> Cells {
    let (width, height) = (cells.width, cells.height);
    let (mut unvisited, mut kept) = (cells.values.clone(), Cells::new(width, height));
    for seed in 0..unvisited.len() {
        let mut region = Vec::from_iter(std::mem::take(&mut unvisited[seed]).then_some((seed % width, seed / width)));
        let (mut edge, mut next) = (Vec::new(), 0);
        while let Some(&(x, y)) = region.get(next) {
            next += 1;
            for (u, v) in span(y, 1, height).flat_map(|v| span(x, 1, width).map(move |u| (u, v))) {
                region.extend(std::mem::take(&mut unvisited[v * width + u]).then_some((u, v)));
                edge.extend((!cells.at(u, v)).then_some((u, v)));
            }
        }
        if !region.is_empty() && keep(&edge) {
            region.iter().for_each(|&(x, y)| kept.row_mut(y)[x] = true);
        }
    }
    kept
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

//! Sparse grids: only the square blocks that something touches are stored, so empty ground costs nothing.

use rustc_hash::FxHashMap;

/// The side of a block, in cells.
pub(super) const SIDE: usize = 32;
pub(super) const AREA: usize = SIDE * SIDE;

/// A rectangle of pixels, cells or blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Rect {
    pub(super) x: i32,
    pub(super) y: i32,
    pub(super) width: usize,
    pub(super) height: usize,
}

impl Rect {
    /// From `low` up to but not including `high`; empty if they cross.
    pub(super) fn between(low: [i32; 2], high: [i32; 2]) -> Self {
        let [width, height] = [0, 1].map(|axis| (i64::from(high[axis]) - i64::from(low[axis])).max(0) as usize);
        Self { x: low[0], y: low[1], width, height }
    }

    pub(super) fn end(self) -> [i32; 2] {
        [self.x + self.width as i32, self.y + self.height as i32]
    }

    pub(super) fn area(self) -> usize {
        self.width * self.height
    }

    pub(super) fn grown(self, by: i32) -> Self {
        Self::between([self.x - by, self.y - by], self.end().map(|end| end + by))
    }

    pub(super) fn intersection(self, other: Self) -> Self {
        let high = [0, 1].map(|axis| self.end()[axis].min(other.end()[axis]));
        Self::between([self.x.max(other.x), self.y.max(other.y)], high)
    }

    /// The squares of side `factor` that it touches.
    pub(super) fn coarsened(self, factor: usize) -> Self {
        let factor = factor as i32;
        let high = self.end().map(|end| (end - 1).div_euclid(factor) + 1);
        Self::between([self.x.div_euclid(factor), self.y.div_euclid(factor)], high)
    }

    /// Every place in it, row by row.
    pub(super) fn places(self) -> impl Iterator<Item = [i32; 2]> {
        let [right, bottom] = self.end();
        (self.y..bottom).flat_map(move |y| (self.x..right).map(move |x| [x, y]))
    }

    /// The position of a place in [`Rect::places`].
    pub(super) fn index(self, [x, y]: [i32; 2]) -> usize {
        (y - self.y) as usize * self.width + (x - self.x) as usize
    }
}

/// Which blocks exist. A layer over them is a slice with [`AREA`] values for each.
#[derive(Clone)]
pub(super) struct Blocks {
    places: Vec<[i32; 2]>,
    numbers: FxHashMap<[i32; 2], usize>,
}

impl Blocks {
    pub(super) fn new(places: impl IntoIterator<Item = [i32; 2]>) -> Self {
        let mut places: Vec<_> = places.into_iter().collect::<rustc_hash::FxHashSet<_>>().into_iter().collect();
        places.sort_unstable_by_key(|&[x, y]| [y, x]);
        let numbers = places.iter().enumerate().map(|(number, &place)| (place, number)).collect();
        Self { places, numbers }
    }

    pub(super) fn places(&self) -> &[[i32; 2]] {
        &self.places
    }

    pub(super) fn number(&self, place: [i32; 2]) -> Option<usize> {
        self.numbers.get(&place).copied()
    }

    /// The length of a layer.
    pub(super) fn cells(&self) -> usize {
        self.places.len() * AREA
    }

    /// The cells of the block at a place.
    pub(super) fn rect([x, y]: [i32; 2]) -> Rect {
        Rect { x: x * SIDE as i32, y: y * SIDE as i32, width: SIDE, height: SIDE }
    }

    /// Where a cell lies in a layer.
    pub(super) fn locate(&self, cell: [i32; 2]) -> Option<usize> {
        let place = cell.map(|value| value.div_euclid(SIDE as i32));
        Some(self.number(place)? * AREA + Self::rect(place).index(cell))
    }

    /// A dense copy of part of a layer, with `absent` where there is no block.
    pub(super) fn read<T: Copy>(&self, layer: &[T], window: Rect, absent: T) -> Vec<T> {
        let mut dense = vec![absent; window.area()];
        self.for_rows(window, |sparse, at, length| dense[at..][..length].copy_from_slice(&layer[sparse..][..length]));
        dense
    }

    /// The reverse of [`Blocks::read`].
    pub(super) fn write<T: Copy>(&self, layer: &mut [T], window: Rect, dense: &[T]) {
        self.for_rows(window, |sparse, at, length| layer[sparse..][..length].copy_from_slice(&dense[at..][..length]));
    }

    /// Visits each stored stretch of a window's rows, with its start in a layer and in the window, and its length.
    pub(super) fn for_rows(&self, window: Rect, mut visit: impl FnMut(usize, usize, usize)) {
        for place in window.coarsened(SIDE).places() {
            let Some(number) = self.number(place) else { continue };
            let block = Self::rect(place);
            let shared = block.intersection(window);
            for y in shared.y..shared.end()[1] {
                visit(number * AREA + block.index([shared.x, y]), window.index([shared.x, y]), shared.width);
            }
        }
    }
}

//! The area that frames cover, and the holes in it.
//!
//! Footprints are rasterised on a grid. A hole is unseen ground that they enclose, or all but enclose: a slit between
//! two lines counts though its end is open, and the ragged rim of a survey does not.

use serde::{Deserialize, Serialize};

use crate::plane::{Xy, bounds, signed_area};
use crate::series::{finite_quantile, span};

/// Cells along the side of the median footprint, unless the grid would have more than `MAX_CELLS`.
const CELLS_PER_FOOTPRINT: f64 = 32.0;
const MAX_CELLS: f64 = 16e6;
/// The minimum area of a hole, in footprints, if it is enclosed and if it has an open end. Empirical.
const MIN_ENCLOSED_HOLE: f64 = 0.01;
const MIN_OPEN_HOLE: f64 = 0.1;
/// The share of an open hole's rim that must be covered ground. Empirical.
const MIN_COVERED_RIM: f64 = 0.8;

/// What a mosaic's frames saw. Areas are in the square of its plane's unit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Coverage {
    /// Seen by any frame.
    pub area: f64,
    /// Seen by two frames or more.
    pub overlap_area: f64,
    /// The largest first.
    pub holes: Vec<Hole>,
}

/// Ground within a survey that no frame saw.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hole {
    /// How large it is.
    pub area: f64,
    /// A point in it, near its middle.
    pub centre: Xy,
    /// Its outer rim, anticlockwise.
    pub outline: Vec<Xy>,
}

impl Coverage {
    /// The coverage of these footprints, less the points that are `blank` in their mosaic, as under a camera's mask.
    pub fn of(footprints: &[&[Xy]], blank: impl Fn(Xy) -> bool) -> Self {
        let median_area =
            finite_quantile(footprints.iter().map(|ring| signed_area(ring).abs()).filter(|&area| area > 0.0), 0.5);
        let Some((median_area, [low, high])) = median_area.zip(bounds(footprints.iter().copied().flatten().copied()))
        else {
            return Self::default();
        };
        let side = median_area.sqrt();
        let extent = high - low;
        let cell = (side / CELLS_PER_FOOTPRINT).max(((extent.x + side) * (extent.y + side) / MAX_CELLS).sqrt());
        let radius = (side / cell / 2.0).ceil() as usize;
        let size = extent.map(|side| (side / cell) as usize + 2 * radius + 5);
        let grid = Grid { corner: low.add_scalar(-cell * (radius + 2) as f64), cell, width: size.x };
        let mut counts = vec![0u8; size.x * size.y];
        footprints
            .iter()
            .filter(|ring| signed_area(ring).is_finite())
            .for_each(|ring| grid.rasterise(ring, &mut counts));
        for (index, frames) in counts.iter_mut().enumerate() {
            if *frames > 0 && blank(grid.place(index).add_scalar(cell / 2.0)) {
                *frames = 0;
            }
        }
        let area = |min_frames| counts.iter().filter(|&&frames| frames >= min_frames).count() as f64 * cell * cell;
        Self { area: area(1), overlap_area: area(2), holes: grid.holes(&counts, radius, median_area) }
    }

    /// The area of all holes.
    pub fn hole_area(&self) -> f64 {
        self.holes.iter().fold(0.0, |sum, hole| sum + hole.area)
    }
}

/// Cells in rows from the south. The outermost two are never covered, and never in a hole.
struct Grid {
    corner: Xy,
    cell: f64,
    width: usize,
}

impl Grid {
    /// Counts a frame in each cell whose centre the polygon holds: scan-line filling by the even-odd rule.
    fn rasterise(&self, ring: &[Xy], counts: &mut [u8]) {
        let ring: Vec<_> = ring.iter().map(|point| ((point - self.corner) / self.cell).add_scalar(-0.5)).collect();
        let Some([low, high]) = span(ring.iter().map(|point| point.y)) else { return };
        let mut crossings = Vec::new();
        for row in low.ceil() as usize..high.ceil() as usize {
            let y = row as f64;
            let edges = ring.iter().zip(ring.iter().cycle().skip(1)).filter(|(a, b)| (a.y <= y) != (b.y <= y));
            crossings.clear();
            crossings.extend(edges.map(|(a, b)| (a.x + (y - a.y) / (b.y - a.y) * (b.x - a.x)).ceil() as usize));
            crossings.sort_unstable();
            for &[from, to] in crossings.as_chunks().0 {
                counts[row * self.width..][from..to].iter_mut().for_each(|frames| *frames = frames.saturating_add(1));
            }
        }
    }

    fn holes(&self, counts: &[u8], radius: usize, footprint_area: f64) -> Vec<Hole> {
        // A morphological closing: what a square as large as a footprint can sweep from outside is open ground.
        let mut clear: Vec<_> = self.dilate(counts.iter().map(|&frames| frames > 0).collect(), radius);
        clear.iter_mut().for_each(|near| *near = !*near);
        let mut outside = vec![false; counts.len()];
        self.flood_fill(&mut clear, 0, |cell| outside[cell] = true);
        let outside = self.dilate(outside, radius);
        let mut unseen: Vec<_> = counts.iter().zip(&outside).map(|(&frames, &open)| frames == 0 && !open).collect();

        let mut holes = Vec::new();
        for first in 0..counts.len() {
            if !unseen[first] {
                continue;
            }
            let mut cells = Vec::new();
            self.flood_fill(&mut unseen, first, |cell| cells.push(cell));
            let beside = || cells.iter().flat_map(|&cell| self.neighbours(cell));
            let open = beside().filter(|&cell| outside[cell]).count() as f64;
            let closed = beside().filter(|&cell| counts[cell] > 0).count() as f64;
            let area = cells.len() as f64 * self.cell * self.cell;
            let min_area = if open > 0.0 { MIN_OPEN_HOLE } else { MIN_ENCLOSED_HOLE } * footprint_area;
            if closed >= MIN_COVERED_RIM * (closed + open) && area >= min_area {
                cells.sort_unstable();
                holes.push(Hole { area, centre: self.middle(&cells), outline: self.trace_boundary(&cells) });
            }
        }
        holes.sort_by(|a, b| b.area.total_cmp(&a.area));
        holes
    }

    /// East, north, west and south of a cell. Off the grid they wrap, or are past its end.
    fn neighbours(&self, cell: usize) -> [usize; 4] {
        [cell + 1, cell + self.width, cell.wrapping_sub(1), cell.wrapping_sub(self.width)]
    }

    /// Clears the region of set cells that holds `first`, and visits each.
    fn flood_fill(&self, cells: &mut [bool], first: usize, mut visit: impl FnMut(usize)) {
        let mut queue = std::collections::VecDeque::from([first]);
        cells[first] = false;
        while let Some(cell) = queue.pop_front() {
            visit(cell);
            queue.extend(
                self.neighbours(cell).into_iter().filter(|&next| cells.get_mut(next).is_some_and(std::mem::take)),
            );
        }
    }

    /// Dilation by a square, as a pass along the rows and one along the columns.
    fn dilate(&self, mut cells: Vec<bool>, radius: usize) -> Vec<bool> {
        let step = |remaining: &mut usize, cell: &mut bool| {
            *remaining = if *cell { radius + 1 } else { remaining.saturating_sub(1) };
            *cell = *remaining > 0;
        };
        for row in cells.chunks_mut(self.width) {
            let mut remaining = 0;
            row.iter_mut().for_each(|cell| step(&mut remaining, cell));
            remaining = 0;
            row.iter_mut().rev().for_each(|cell| step(&mut remaining, cell));
        }
        let mut remaining = vec![0; self.width];
        cells
            .chunks_mut(self.width)
            .for_each(|row| remaining.iter_mut().zip(row).for_each(|(remaining, cell)| step(remaining, cell)));
        remaining.fill(0);
        for row in cells.chunks_mut(self.width).rev() {
            remaining.iter_mut().zip(row).for_each(|(remaining, cell)| step(remaining, cell));
        }
        cells
    }

    /// The south-west corner of a cell.
    fn place(&self, cell: usize) -> Xy {
        self.corner + Xy::new((cell % self.width) as f64, (cell / self.width) as f64) * self.cell
    }

    fn middle(&self, cells: &[usize]) -> Xy {
        let places = || cells.iter().map(|&cell| self.place(cell).add_scalar(self.cell / 2.0));
        let mean = places().sum::<Xy>() / cells.len() as f64;
        places().min_by(|a, b| (a - mean).norm_squared().total_cmp(&(b - mean).norm_squared())).unwrap_or(mean)
    }

    /// Walks along the cells' edges with the region on the left. `cells` is sorted.
    fn trace_boundary(&self, cells: &[usize]) -> Vec<Xy> {
        let inside = |cell: usize| cells.binary_search(&cell).is_ok();
        let (mut corner, mut direction) = (cells[0], 0);
        let mut outline = vec![self.place(corner)];
        loop {
            corner = self.neighbours(corner)[direction];
            if corner == cells[0] {
                return outline;
            }
            // The cell ahead and to the left, for each direction.
            let around = [corner, corner - 1, corner - 1 - self.width, corner - self.width];
            let turn = match (inside(around[direction]), inside(around[(direction + 3) % 4])) {
                (_, true) => 3,
                (true, false) => continue,
                (false, false) => 1,
            };
            direction = (direction + turn) % 4;
            outline.push(self.place(corner));
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Rotation2;

    use super::*;

    /// The coverage of unit squares about these centres, all turned by an angle.
    fn survey(centres: impl IntoIterator<Item = [f64; 2]>, angle: f64) -> Coverage {
        let corners = [[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]].map(Xy::from);
        let square = |centre| corners.map(|corner| Rotation2::new(angle) * (Xy::from(centre) + corner));
        let squares: Vec<_> = centres.into_iter().map(square).collect();
        Coverage::of(&squares.iter().map(|square| &square[..]).collect::<Vec<_>>(), |_| false)
    }

    fn line(x: f64, steps: std::ops::Range<i32>) -> impl Iterator<Item = [f64; 2]> {
        steps.map(move |step| [x, f64::from(step) * 0.5])
    }

    #[test]
    fn missing_frames_leave_a_hole_of_the_right_size_and_place() {
        for angle in [0.0, 0.6] {
            let middle = line(0.8, 0..5).chain(line(0.8, 10..15));
            let found = survey(line(0.0, 0..15).chain(middle).chain(line(1.6, 0..15)), angle);
            let [hole] = &found.holes[..] else { panic!("{:?}", found.holes) };
            assert!((hole.area - 0.6 * 2.0).abs() < 0.06, "{}", hole.area);
            assert!((hole.centre - Rotation2::new(angle) * Xy::new(0.8, 3.5)).norm() < 0.05);
            assert!((signed_area(&hole.outline) - hole.area).abs() < 1e-9);
            assert!((found.area - (2.6 * 8.0 - 1.2)).abs() < 0.2, "{}", found.area);
        }
    }

    #[test]
    fn what_a_mask_hid_is_a_hole() {
        let square = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]].map(Xy::from);
        let found = Coverage::of(&[&square], |point| point.add_scalar(-0.5).amax() < 0.125);
        assert_eq!((found.area, found.hole_area()), (0.9375, 0.0625));
    }

    #[test]
    fn a_slit_between_lines_is_a_hole_though_its_ends_are_open() {
        let found = survey(line(0.0, 0..15).chain(line(1.2, 0..15)), 0.3);
        assert_eq!(found.holes.len(), 1);
        assert!((found.hole_area() - 0.2 * 8.0).abs() < 0.15, "{}", found.hole_area());
    }

    #[test]
    fn ragged_ends_corners_and_separate_transects_are_no_holes() {
        for angle in [0.0, 0.4, 0.8] {
            assert!(survey(line(0.0, 0..15).chain(line(0.8, 2..12)).chain(line(1.6, 1..12)), angle).holes.is_empty());
            assert!(survey(line(0.0, 0..15).chain(line(0.0, 0..15).map(|[x, y]| [y, x])), angle).holes.is_empty());
            assert!(survey(line(0.0, 0..15).chain(line(4.0, 0..15)), angle).holes.is_empty());
        }
        assert_eq!(survey([], 0.0).area, 0.0);
    }
}

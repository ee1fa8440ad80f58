//! A rolling occupancy grid, which a scanning sonar fills beam by beam and which moves along with the vehicle.

use super::avoider::Vector;

/// Cells along a side. A place shares its slot with those a multiple of this away, and takes it over from them.
const SIDE: i64 = 256;
/// The inverse sensor model, which is empirical: the evidence that each adds to a cell, and where that saturates.
/// One echo marks any cell, since a missed obstacle costs more than a false one; but one pass clears a doubtful mark.
const HIT: [i8; 2] = [4, 12];
const DOUBTFUL_HIT: [i8; 2] = [1, 1];
const PASS: [i8; 2] = [-1, 0];

/// How a beam ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BeamEnd {
    /// With no echo.
    Open,
    /// With an echo that may come from the seabed, below the vehicle.
    Doubtful,
    /// With the echo of an obstacle.
    Obstacle,
}

/// The obstacles that a sonar has shown within 128 cells of the vehicle.
#[derive(Clone, Debug)]
pub struct LiveGrid {
    cell_m: f64,
    /// Each slot's cell, and the evidence that it is occupied.
    slots: Vec<([i64; 2], i8)>,
    /// The slots with any evidence, and some that have lost theirs.
    marked: Vec<usize>,
}

impl LiveGrid {
    /// An empty grid with cells of this edge.
    pub fn new(cell_m: f64) -> Self {
        Self { cell_m, slots: vec![([0; 2], 0); (SIDE * SIDE) as usize], marked: Vec::new() }
    }

    /// Adds a beam of some width, in radians, that crosses free water for `range_m`.
    pub fn add_beam(&mut self, from_m: Vector, heading: f64, width: f64, range_m: f64, end: BeamEnd) {
        let (direction, reach_m) = (Vector::new(heading.cos(), heading.sin()), (SIDE / 2) as f64 * self.cell_m);
        // Stopping short of the end keeps a slanting beam from wearing away the face that it meets.
        for step in 0..(range_m.min(reach_m) / self.cell_m - 2.0) as u32 {
            self.add(from_m + direction * (f64::from(step) * self.cell_m), PASS);
        }
        if end == BeamEnd::Open || range_m > reach_m {
            return;
        }
        let half = (0.5 * width * range_m / self.cell_m).round().min(SIDE as f64) as i32;
        for step in -half..=half {
            let aside = Vector::new(-direction.y, direction.x) * (f64::from(step) * self.cell_m);
            self.add(from_m + direction * range_m + aside, if end == BeamEnd::Obstacle { HIT } else { DOUBTFUL_HIT });
        }
    }

    fn add(&mut self, place_m: Vector, [evidence, max]: [i8; 2]) {
        let cell: [i64; 2] = place_m.map(|metres| (metres / self.cell_m).floor() as i64).into();
        let index = (cell[1].rem_euclid(SIDE) * SIDE + cell[0].rem_euclid(SIDE)) as usize;
        let (held, sum) = self.slots[index];
        if sum == 0 && evidence > 0 {
            self.marked.push(index);
        }
        let sum = if held == cell { sum } else { 0 };
        self.slots[index] = (cell, (sum + evidence).clamp(0, max.max(sum)));
    }

    /// The centres of the occupied cells.
    pub fn obstacles_m(&mut self) -> Vec<Vector> {
        self.marked.retain(|&index| self.slots[index].1 > 0);
        self.marked.sort_unstable();
        self.marked.dedup();
        let centre = |&index: &usize| Vector::from(self.slots[index].0.map(|k| (k as f64 + 0.5) * self.cell_m));
        self.marked.iter().map(centre).collect()
    }
}

//! Finds what stays put while the seabed passes: burnt-in text, laser dots and parts of the vehicle.

use serde::{Deserialize, Serialize};

use crate::frames::shades::{Shades, quantile};

/// The side of a cell, in pixels of the frames' grey copies.
const CELL: usize = 4;
/// With fewer frames, the scene itself would often seem to stay.
const MIN_FRAMES: usize = 8;
/// A spot is this many times stronger than the strong detail round it.
const SPOT_CONTRAST: f32 = 3.0;
/// How many cells a laser dot may wander, as it does with the altitude.
const WANDER: usize = 2;
/// Part of the vehicle changes less than this share of what the scene does.
const STILLNESS: f32 = 0.2;

/// A flag for each cell.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Marks {
    width: usize,
    height: usize,
    cells: Vec<bool>,
}

impl Marks {
    fn from_fn(width: usize, height: usize, flag: impl Fn(usize, usize) -> bool) -> Self {
        Self { width, height, cells: (0..width * height).map(|index| flag(index % width, index / width)).collect() }
    }

    fn at(&self, x: usize, y: usize) -> bool {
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
    fn grown(&self, reach: usize) -> Self {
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
    fn closed(&self, reach: usize) -> Self {
        let inverted = |marks: Self| Self { cells: marks.cells.iter().map(|marked| !marked).collect(), ..marks };
        inverted(inverted(self.grown(reach)).grown(reach))
    }
}

/// What one frame shows, by cell.
pub(super) struct Evidence {
    /// Dots and the corners of letters.
    spots: Marks,
    brightness: Shades,
    /// Relative to the brightness there.
    relief: Shades,
}

impl Evidence {
    pub(super) fn of(shades: &Shades) -> Option<Self> {
        if shades.width.min(shades.height) < 16 * CELL {
            return None;
        }
        let half = shades.halved();
        let brightness = half.halved();
        let (width, height) = (brightness.width, brightness.height);
        let floor = 0.1 * brightness.values.iter().sum::<f32>() / brightness.values.len() as f32 + 1e-6;
        let relief = Shades::from_fn(width, height, |x, y| brightness.relief(x, y) / (brightness.at(x, y) + floor));
        Some(Self { spots: spots(&half, floor), brightness, relief })
    }
}

/// The Hessian's determinant is blind to straight lines, such as a pipe that the vehicle follows.
fn spots(half: &Shades, floor: f32) -> Marks {
    const BLOCK: usize = 24;
    let curvature = |x: usize, y: usize| {
        let [[a, b, c], [d, e, f], [g, h, i]] = half.around(x, y);
        ((d + f - 2.0 * e) * (b + h - 2.0 * e) - ((a + i - c - g) / 4.0).powi(2)).abs()
    };
    let strongest = |x: usize, y: usize| {
        let pair = |y: usize| curvature(2 * x, y).max(curvature(2 * x + 1, y));
        pair(2 * y).max(pair(2 * y + 1)).sqrt()
    };
    let strength = Shades::from_fn(half.width / 2, half.height / 2, strongest);
    let (width, height) = (strength.width, strength.height);
    let overall = quantile(strength.sampled(|x, y| strength.at(x, y)), 0.6).max(0.05 * floor);
    // The lamps give the scene more contrast in the middle.
    let usual = Shades::from_fn(width.div_ceil(BLOCK), height.div_ceil(BLOCK), |across, down| {
        let span =
            |block: usize, size: usize| (block * BLOCK).min(size.saturating_sub(BLOCK))..size.min((block + 1) * BLOCK);
        let cells = span(down, height).step_by(2).flat_map(|y| span(across, width).step_by(2).map(move |x| (x, y)));
        quantile(cells.map(|(x, y)| strength.at(x, y)).collect(), 0.6).max(overall)
    });
    Marks::from_fn(width, height, |x, y| strength.at(x, y) > SPOT_CONTRAST * usual.at(x / BLOCK, y / BLOCK))
}

/// The cells that do not show the scene. Those that touch `edges`, in pixels at the left, top, right and bottom, are
/// not looked at.
pub(super) fn find(frames: &[Evidence], edges: [usize; 4]) -> Marks {
    let Some(first) = frames.first().filter(|_| frames.len() >= MIN_FRAMES) else { return Marks::default() };
    let (width, height) = (first.spots.width, first.spots.height);
    let [left, top, right, bottom] = edges.map(|lines| if lines == 0 { 0 } else { lines.div_ceil(CELL) + 1 });
    let inside =
        Marks::from_fn(width, height, |x, y| x >= left && y >= top && x + right < width && y + bottom < height);
    let (fixed, wandering) = (lasting_spots(frames, &inside, 0), lasting_spots(frames, &inside, WANDER));
    let still = still_parts(frames, &inside);
    Marks::from_fn(width, height, |x, y| fixed.at(x, y) || wandering.at(x, y) || still.at(x, y)).closed(3).grown(2)
}

/// Spots that come back within `reach` of one place in most frames, and too often for chance.
fn lasting_spots(frames: &[Evidence], inside: &Marks, reach: usize) -> Marks {
    let (width, height) = (inside.width, inside.height);
    let own = |frame: &Evidence| Marks::from_fn(width, height, |x, y| frame.spots.at(x, y) && inside.at(x, y));
    let near: Vec<_> = frames.iter().map(|frame| own(frame).grown(reach)).collect();
    let chance = near.iter().map(Marks::share).sum::<f64>() / frames.len() as f64;
    // Overlapping frames and patchy ground make runs likelier than independent draws would, hence the margin.
    let unlikely = |count: &usize| {
        binomial_tail(frames.len(), *count, (2.0 * chance).min(1.0)) * (inside.cells.len() as f64) < 0.01
    };
    let needed = ((7 * frames.len()).div_ceil(10)..=frames.len()).find(unlikely).unwrap_or(usize::MAX);
    let lasting = Marks::from_fn(width, height, |x, y| near.iter().filter(|spots| spots.at(x, y)).count() >= needed);
    lasting.grown(reach / 2)
}

/// The chance of `count` or more successes in `trials`.
fn binomial_tail(trials: usize, count: usize, chance: f64) -> f64 {
    let ways = |hits: usize| (0..hits).map(|index| (trials - index) as f64 / (index + 1) as f64).product::<f64>();
    (count..=trials)
        .map(|hits| ways(hits) * chance.powi(hits as i32) * (1.0 - chance).powi((trials - hits) as i32))
        .sum()
}

/// Cells whose detail hardly changes from frame to frame, and edges that are in every frame.
fn still_parts(frames: &[Evidence], inside: &Marks) -> Marks {
    let (width, height) = (inside.width, inside.height);
    let mean_of = |value: &dyn Fn(&Evidence, usize) -> f32| {
        let mean = |index: usize| frames.iter().map(|frame| value(frame, index)).sum::<f32>() / frames.len() as f32;
        Shades { width, height, values: (0..width * height).map(mean).collect() }
    };
    let lasting = mean_of(&|frame, index| frame.relief.values[index]);
    let change = mean_of(&|frame, index| (frame.relief.values[index] - lasting.values[index]).abs());
    let usual = quantile(change.values.clone(), 0.6);
    // Where the lamps burn the picture out, nothing changes either; but leaving that out would make holes.
    let white = mean_of(&|frame, index| frame.brightness.values[index]);
    Marks::from_fn(width, height, |x, y| {
        let change_here = change.around(x, y).as_flattened().iter().sum::<f32>() / 9.0;
        let is_still = change_here < STILLNESS * usual && white.at(x, y) < 0.9;
        inside.at(x, y) && (is_still || lasting.at(x, y).abs() > 3.0 * change.at(x, y).max(usual))
    })
}

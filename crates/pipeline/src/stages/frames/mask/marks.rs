//! Finds what stays put while the seabed passes: burnt-in text, laser dots and parts of the vehicle.

use image::DynamicImage;

use super::cells::{CELL, Cells};
use super::dots::{self, Peaks, WANDER};
use crate::stages::frames::shades::{Shades, quantile};

/// With fewer frames, the scene itself would often seem to stay.
const MIN_FRAMES: usize = 8;
/// A spot is this many times stronger than the strong detail round it.
const SPOT_CONTRAST: f32 = 3.0;
/// Text is at least this many fixed spots within so many cells of one.
const TEXT_SPOTS: usize = 6;
const TEXT_REACH: usize = 4;
/// A lone fixed spot that changes its cell by less than this share is a hot pixel or a speck. It harms a mosaic less
/// than the hole that masking it could leave.
const SPECK_RELIEF: f32 = 0.15;
/// Part of the vehicle changes less than this share of what the scene does.
const STILLNESS: f32 = 0.2;
/// A fixed edge stands this many standard errors out of the frames' mean. Real seabeds reach half of it.
const EDGE_SIGNIFICANCE: f32 = 10.0;

/// What one frame shows, by cell.
pub(super) struct Evidence {
    /// Small dots and the corners of letters.
    spots: Cells,
    peaks: Peaks,
    brightness: Shades,
    /// Relative to the brightness there.
    relief: Shades,
}

impl Evidence {
    pub(super) fn of(image: &DynamicImage) -> Option<Self> {
        let half = Shades::of(image).halved();
        let brightness = half.halved();
        let (width, height) = (brightness.width, brightness.height);
        if width.min(height) < 16 {
            return None;
        }
        let floor = 0.1 * brightness.values.iter().sum::<f32>() / brightness.values.len() as f32 + 1e-6;
        let light = Shades::from_fn(width, height, |x, y| {
            brightness.around(x, y).as_flattened().iter().sum::<f32>() / 9.0 + floor
        });
        let relief = Shades::from_fn(width, height, |x, y| brightness.relief(x, y) / light.at(x, y));
        Some(Self { spots: spots(&half, floor), peaks: Peaks::of(image, &brightness, &light), brightness, relief })
    }
}

/// The Hessian's determinant is blind to straight lines, such as a pipe that the vehicle follows.
fn spots(half: &Shades, floor: f32) -> Cells {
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
    Cells::from_fn(width, height, |x, y| strength.at(x, y) > SPOT_CONTRAST * usual.at(x / BLOCK, y / BLOCK))
}

/// The cells that do not show the scene. Those that touch `edges`, in pixels at the left, top, right and bottom, are
/// not looked at.
pub(super) fn find(frames: &[Evidence], edges: [usize; 4]) -> Cells {
    let Some(first) = frames.first().filter(|_| frames.len() >= MIN_FRAMES) else { return Cells::default() };
    let (width, height) = (first.spots.width, first.spots.height);
    let [left, top, right, bottom] = edges.map(|lines| if lines == 0 { 0 } else { lines.div_ceil(CELL) + 1 });
    let inside =
        Cells::from_fn(width, height, |x, y| x >= left && y >= top && x + right < width && y + bottom < height);
    let dots = dots::find(&frames.iter().map(|frame| &frame.peaks).collect::<Vec<_>>(), &inside);
    let (fine, parts) = (fine_marks(frames, &inside), still_parts(frames, &inside));
    // A part that reaches the junk goes on through it.
    let marked = |x: usize, y: usize| {
        let nearest =
            |at: usize, before: usize, after: usize, size: usize| at.max(before).min(size.saturating_sub(after + 1));
        let (x, y) = (nearest(x, left, right, width), nearest(y, top, bottom, height));
        fine.at(x, y) || dots.at(x, y) || parts.at(x, y)
    };
    Cells::from_fn(width, height, marked).closed(3).grown(1)
}

/// Text, and dots too small to fill a cell.
fn fine_marks(frames: &[Evidence], inside: &Cells) -> Cells {
    let (width, height) = (inside.width, inside.height);
    let own = |frame: &Evidence| Cells::from_fn(width, height, |x, y| frame.spots.at(x, y) && inside.at(x, y));
    let spots: Vec<_> = frames.iter().map(own).collect();
    let fixed = lasting(&spots);
    let span = |at: usize, size: usize| at.saturating_sub(TEXT_REACH)..size.min(at + TEXT_REACH + 1);
    let crowd = |x, y| span(y, height).map(|y| span(x, width).filter(|&x| fixed.at(x, y)).count()).sum::<usize>();
    let beside =
        Cells::from_fn(width, height, |x, y| fixed.at(x, y) && crowd(x, y) >= TEXT_SPOTS).grown(2 * TEXT_REACH);
    // The digits of a clock change, so beside what is fixed it is enough to be a spot now and then.
    let often = |x, y| 3 * spots.iter().filter(|spots| spots.at(x, y)).count() >= frames.len();
    let strongest = |frame: &Evidence, x, y| {
        frame.relief.around(x, y).as_flattened().iter().fold(0.0, |top, relief| relief.abs().max(top))
    };
    let is_faint = |x, y| quantile(frames.iter().map(|frame| strongest(frame, x, y)).collect(), 0.5) < SPECK_RELIEF;
    let explained =
        Cells::from_fn(width, height, |x, y| fixed.at(x, y) && (beside.at(x, y) || is_faint(x, y))).grown(2 * WANDER);
    // Text would make spots seem common, and a dot's return likely by chance.
    let others = |spots: &Cells| Cells::from_fn(width, height, |x, y| spots.at(x, y) && !explained.at(x, y));
    let visited = lasting(&spots.iter().map(|spots| others(spots).grown(WANDER)).collect::<Vec<_>>());
    let is_dot = |x, y| (visited.at(x, y) || fixed.at(x, y)) && !explained.at(x, y);
    let wandering = Cells::from_fn(width, height, is_dot).grown(WANDER);
    let ever = |x, y| spots.iter().any(|spots| spots.at(x, y));
    Cells::from_fn(width, height, |x, y| (beside.at(x, y) && often(x, y)) || (wandering.at(x, y) && ever(x, y)))
}

/// The cells that are flagged in most frames, and too often for chance.
fn lasting(frames: &[Cells]) -> Cells {
    let (width, height, trials) = (frames[0].width, frames[0].height, frames.len());
    // Overlapping frames and patchy ground make runs likelier than independent draws would, hence the doubling.
    let chance = (2.0 * frames.iter().map(Cells::share).sum::<f64>() / trials as f64).min(1.0);
    let unlikely = |count: &usize| binomial_tail(trials, *count, chance) * ((width * height) as f64) < 0.01;
    let needed = ((7 * trials).div_ceil(10)..=trials).find(unlikely).unwrap_or(usize::MAX);
    Cells::from_fn(width, height, |x, y| frames.iter().filter(|flags| flags.at(x, y)).count() >= needed)
}

/// The chance of `count` or more successes in `trials`.
fn binomial_tail(trials: usize, count: usize, chance: f64) -> f64 {
    let ways = |hits: usize| (0..hits).map(|index| (trials - index) as f64 / (index + 1) as f64).product::<f64>();
    (count..=trials)
        .map(|hits| ways(hits) * chance.powi(hits as i32) * (1.0 - chance).powi((trials - hits) as i32))
        .sum()
}

/// Cells whose detail hardly changes from frame to frame, and edges that are in every frame.
fn still_parts(frames: &[Evidence], inside: &Cells) -> Cells {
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
    let is_still = |x, y| change.around(x, y).as_flattened().iter().sum::<f32>() / 9.0 < STILLNESS * usual;
    // A cell is still only if its neighbours' neighbours are on the part too.
    let still =
        Cells::from_fn(width, height, |x, y| inside.at(x, y) && is_still(x, y) && white.at(x, y) < 0.9).grown(2);
    let error = |x, y| change.at(x, y).max(usual) / (frames.len() as f32).sqrt();
    let is_edge = |x, y| inside.at(x, y) && lasting.at(x, y).abs() > EDGE_SIGNIFICANCE * error(x, y);
    Cells::from_fn(width, height, |x, y| still.at(x, y) || is_edge(x, y))
}

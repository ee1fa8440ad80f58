//! Measures each frame on a lattice of squares of ground, which all frames share.

use nalgebra::{Vector2, Vector4};

use crate::render::blocks::Rect;
use crate::render::layout::Layout;
use crate::render::patch::{DARK, Patch, logarithm};
use crate::render::picture::SOLID;

/// Squares across a typical frame.
pub(in crate::render) const SQUARES_ACROSS: f32 = 18.0;
/// Keeps the contrast of featureless ground from being all noise.
const LEAST_CONTRAST: f32 = 0.004;

/// Four logarithms that are fitted side by side: brightness, red and blue relative to it, and contrast.
pub(super) type Lanes = Vector4<f32>;

/// A square of ground as one frame saw it.
pub(in crate::render) struct Sample {
    pub(super) square: [i32; 2],
    pub(super) slot: u32,
    /// From −1 to 1 across the frame and down it.
    pub(super) in_frame: [f32; 2],
    /// The camera's distance; later its excess over the usual one, as a share of that.
    pub(super) range: Option<f32>,
    pub(super) value: Lanes,
    /// Small where the frame is burnt out or black.
    pub(super) trust: f32,
}

pub(super) fn lanes_from_logs([red, green, blue]: [f32; 3], contrast: f32) -> Lanes {
    let mean = (red + green + blue) / 3.0;
    Lanes::new(mean, red - mean, blue - mean, contrast)
}

pub(super) fn logs_from_lanes(lanes: Lanes) -> [f32; 3] {
    [lanes.x + lanes.y, lanes.x - lanes.y - lanes.z, lanes.x + lanes.z]
}

/// The squares that lie wholly in an uncorrected patch.
pub(in crate::render) fn measure(layout: &Layout<'_>, slot: usize, patch: &Patch) -> Vec<Sample> {
    let side = (layout.frame_cells() / SQUARES_ACROSS).round().max(3.0) as usize;
    let sample = |square: [i32; 2]| {
        let cells = Rect { x: square[0] * side as i32, y: square[1] * side as i32, width: side, height: side };
        if cells.intersection(patch.window) != cells {
            return None;
        }
        let first = patch.window.index([cells.x, cells.y]);
        let rows = || (0..side).map(|y| first + y * patch.window.width);
        if rows().any(|row| patch.cover[row..row + side].iter().any(|&cover| cover != SOLID)) {
            return None;
        }
        let centre = Vector2::from(square).cast::<f64>().add_scalar(0.5) * (side * layout.cell) as f64;
        let (pixel, range) = layout.look(slot, centre, true)?;
        let sum = |plane: &Vec<f32>| rows().map(|row| plane[row..row + side].iter().sum::<f32>()).sum::<f32>();
        let means: Vec<f32> = patch.values.iter().map(|plane| sum(plane) / cells.area() as f32).collect();
        let logs = [0, 1, 2].map(|channel| logarithm(means[channel % means.len()]));
        let brightest = means.iter().copied().fold(0.0, f32::max);
        Some(Sample {
            square,
            slot: slot as u32,
            in_frame: layout.footprints[slot].normalised(pixel),
            range,
            value: lanes_from_logs(logs, (contrast(patch, first, side) + LEAST_CONTRAST).ln()),
            trust: ((0.99 - brightest) / 0.08).min(brightest / 0.05).clamp(0.01, 1.0),
        })
    };
    patch.window.coarsened(side).places().filter_map(sample).collect()
}

/// The spread of a square's brightness about its best plane, over its mean. The plane takes out the lamp's slope.
fn contrast(patch: &Patch, first: usize, side: usize) -> f32 {
    let (middle, count) = ((side - 1) as f32 / 2.0, (side * side) as f32);
    let base = patch.brightness(first);
    let (mut sum, mut squares, mut slope) = (0.0, 0.0, Vector2::zeros());
    for y in 0..side {
        for x in 0..side {
            let value = patch.brightness(first + y * patch.window.width + x) - base;
            (sum, squares) = (sum + value, squares + value * value);
            slope += Vector2::new(x as f32 - middle, y as f32 - middle) * value;
        }
    }
    let moment = count * (count - 1.0) / 12.0;
    let variance = (squares - sum * sum / count - slope.norm_squared() / moment) / count;
    variance.max(0.0).sqrt() / ((base + sum / count).max(0.0) + DARK)
}

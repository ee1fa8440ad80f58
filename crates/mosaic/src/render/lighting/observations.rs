//! The observations of the photometric fit: each frame, measured on a shared lattice of squares of ground.

use nalgebra::{Vector2, Vector4};

use crate::render::blocks::Rect;
use crate::render::grid::PlanGrid;
use crate::render::padded::VALID;
use crate::render::patch::{LOG_OFFSET, Patch, logarithm};

/// Squares across a typical frame.
pub(in crate::render) const SQUARES_ACROSS: f32 = 18.0;
/// Keeps the contrast of featureless ground from being all noise.
const CONTRAST_FLOOR: f32 = 0.004;
/// In fractions of white, by trial: the weight falls to its floor over these ramps toward saturation and black.
const SATURATED: f32 = 0.99;
const BRIGHT_RAMP: f32 = 0.08;
const DARK_RAMP: f32 = 0.05;
const MIN_WEIGHT: f32 = 0.01;

/// Four logarithms that are fitted side by side: brightness, red and blue relative to it, and contrast.
pub(super) type Logs = Vector4<f32>;

/// A square of ground as one frame saw it.
#[derive(Clone)]
pub(in crate::render) struct Observation {
    pub(super) square: [i32; 2],
    pub(super) slot: u32,
    /// From −1 to 1 across the frame and down it.
    pub(super) in_frame: [f32; 2],
    /// The camera's distance; later its excess over the median, as a fraction of that.
    pub(super) range: Option<f32>,
    pub(super) value: Logs,
    /// Small where the frame is saturated or black.
    pub(super) weight: f32,
}

impl Observation {
    /// Red, green and blue, from 0 to about 1.
    pub(super) fn colour(&self) -> [f32; 3] {
        rgb_from_channels(self.value).map(|log| log.exp() - LOG_OFFSET)
    }

    /// Applies a gain and an offset to each colour.
    pub(super) fn correct(&mut self, correction: [[f32; 2]; 3]) {
        let colour = self.colour();
        let logs = [0, 1, 2].map(|k| logarithm(colour[k] * correction[k][0] + correction[k][1]));
        let contrast = self.value.w + correction[1][0].ln() + logarithm(colour[1]) - logs[1];
        self.value = channels_from_rgb(logs, contrast);
    }
}

pub(super) fn channels_from_rgb([red, green, blue]: [f32; 3], contrast: f32) -> Logs {
    let mean = (red + green + blue) / 3.0;
    Logs::new(mean, red - mean, blue - mean, contrast)
}

pub(super) fn rgb_from_channels(channels: Logs) -> [f32; 3] {
    [channels.x + channels.y, channels.x - channels.y - channels.z, channels.x + channels.z]
}

/// The squares that lie wholly in an uncorrected patch.
pub(in crate::render) fn measure(grid: &PlanGrid<'_>, slot: usize, patch: &Patch) -> Vec<Observation> {
    let side = (grid.frame_cells() / SQUARES_ACROSS).round().max(3.0) as usize;
    let obs = |square: [i32; 2]| {
        let cells = Rect { x: square[0] * side as i32, y: square[1] * side as i32, width: side, height: side };
        if cells.intersection(patch.window) != cells {
            return None;
        }
        let first = patch.window.index([cells.x, cells.y]);
        let rows = || (0..side).map(|y| first + y * patch.window.width);
        if rows().any(|row| patch.validity[row..row + side].iter().any(|&validity| validity != VALID)) {
            return None;
        }
        let centre = Vector2::from(square).cast::<f64>().add_scalar(0.5) * (side * grid.cell) as f64;
        let (pixel, range) = grid.project(slot, centre)?;
        let sum = |plane: &Vec<f32>| rows().map(|row| plane[row..row + side].iter().sum::<f32>()).sum::<f32>();
        let means: Vec<f32> = patch.values.iter().map(|plane| sum(plane) / cells.area() as f32).collect();
        let logs = [0, 1, 2].map(|channel| logarithm(means[channel % means.len()]));
        let brightest = means.iter().copied().fold(0.0, f32::max);
        Some(Observation {
            square,
            slot: slot as u32,
            in_frame: grid.footprints[slot].normalised(pixel),
            range,
            value: channels_from_rgb(logs, (contrast(patch, first, side) + CONTRAST_FLOOR).ln()),
            weight: ((SATURATED - brightest) / BRIGHT_RAMP).min(brightest / DARK_RAMP).clamp(MIN_WEIGHT, 1.0),
        })
    };
    patch.window.coarsened(side).places().filter_map(obs).collect()
}

/// The standard deviation of a square's luminance over its mean, about a plane that takes out the lamp's slope.
fn contrast(patch: &Patch, first: usize, side: usize) -> f32 {
    let (middle, count) = ((side - 1) as f32 / 2.0, (side * side) as f32);
    let base = patch.luminance(first);
    let (mut sum, mut squares, mut slope) = (0.0, 0.0, Vector2::zeros());
    for y in 0..side {
        for x in 0..side {
            let value = patch.luminance(first + y * patch.window.width + x) - base;
            (sum, squares) = (sum + value, squares + value * value);
            slope += Vector2::new(x as f32 - middle, y as f32 - middle) * value;
        }
    }
    let moment = count * (count - 1.0) / 12.0;
    let variance = (squares - sum * sum / count - slope.norm_squared() / moment) / count;
    variance.max(0.0).sqrt() / ((base + sum / count).max(0.0) + LOG_OFFSET)
}

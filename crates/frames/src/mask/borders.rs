//! Finds the junk lines and the black bars that frame grabbers leave at the borders.

use image::{DynamicImage, GenericImageView};

use crate::thumbnail::quantile;

/// Junk is sought this many lines in from the border, or from the end of a bar.
const MAX_JUNK_LINES: usize = 12;
/// Samples along each line.
const SAMPLES: u32 = 48;
/// A step must run along much of a line, so that text near the border does not count.
const STEP_QUANTILE: f32 = 0.6;
/// A bar's lines spread over no more grey levels than this.
const MAX_FLAT_SPREAD: f32 = 2.0;
/// Junk ends in a step of more than this many times the scene's median, plus a grey level.
const MIN_STEP_RATIO: f32 = 2.0;
/// These quantiles over the frames give the step that 70% of them reach, and the spread that 70% keep within.
const FRAMES_STEP_QUANTILE: f32 = 0.3;
const FRAMES_SPREAD_QUANTILE: f32 = 0.7;

/// One line of pixels, in grey levels of 255.
pub(super) struct Line {
    /// How far it differs from the next line inward.
    step: f32,
    /// Its interdecile range.
    spread: f32,
}

/// For the left, top, right and bottom of a frame, its lines from the border inward.
pub(super) type Profile = [Vec<Line>; 4];

pub(super) fn profile(image: &DynamicImage) -> Profile {
    std::array::from_fn(|side| lines(image, side))
}

/// Up to a quarter of the frame, but no further past a bar than is needed.
fn lines(image: &DynamicImage, side: usize) -> Vec<Line> {
    let (width, height) = image.dimensions();
    let is_column = side.is_multiple_of(2);
    let (length, depth) = if is_column { (height, width) } else { (width, height) };
    let samples = |inward: u32| -> Vec<f32> {
        let across = if side < 2 { inward } else { depth - 1 - inward };
        let grey = |along: u32| {
            let pixel = if is_column { image.get_pixel(across, along) } else { image.get_pixel(along, across) };
            pixel.0[..3].iter().map(|&channel| f32::from(channel)).sum::<f32>() / 3.0
        };
        (0..SAMPLES).map(|index| grey((2 * index + 1) * length / (2 * SAMPLES))).collect()
    };
    let mut lines = Vec::new();
    let mut outer = samples(0);
    let mut textured = 0;
    for inward in 1..=depth / 4 {
        let inner = samples(inward);
        let step = quantile(outer.iter().zip(&inner).map(|(a, b)| (a - b).abs()), STEP_QUANTILE);
        let spread = quantile(outer.clone(), 0.9) - quantile(outer, 0.1);
        lines.push(Line { step, spread });
        outer = inner;
        textured += usize::from(spread > MAX_FLAT_SPREAD);
        if textured > 3 * MAX_JUNK_LINES {
            break;
        }
    }
    lines
}

/// How many lines to drop at the left, top, right and bottom: out to the last that most frames step across.
pub(super) fn find(profiles: &[Profile]) -> [u32; 4] {
    std::array::from_fn(|side| {
        let depth = profiles.iter().map(|profile| profile[side].len()).min().unwrap_or(0);
        let common = |index: usize| Line {
            step: quantile(profiles.iter().map(|profile| profile[side][index].step), FRAMES_STEP_QUANTILE),
            spread: quantile(profiles.iter().map(|profile| profile[side][index].spread), FRAMES_SPREAD_QUANTILE),
        };
        let lines: Vec<_> = (0..depth).map(common).collect();
        let bar = lines.iter().take_while(|line| line.spread <= MAX_FLAT_SPREAD).count();
        let min_step = MIN_STEP_RATIO * quantile(lines[bar..].iter().map(|line| line.step), 0.5) + 1.0;
        // A lamp's dark rim is flat too, but does not end in a step.
        let last = lines.iter().take(bar + MAX_JUNK_LINES).rposition(|line| line.step > min_step);
        last.map_or(0, |index| index as u32 + 1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{frame, noise};

    #[test]
    fn a_black_bar_and_junk_rows_are_measured() {
        let shade = |seed, x, y| match (x, y) {
            (..20, _) => 0,
            (_, 177..) => 255 * (noise(seed, x, y) % 2),
            _ => 100 + noise(seed, x, y) / 8,
        };
        let profiles = [1, 2, 3, 4, 5].map(|seed| profile(&frame(|x, y| shade(seed, x, y)).into()));
        assert_eq!(find(&profiles), [20, 0, 0, 3]);
    }
}

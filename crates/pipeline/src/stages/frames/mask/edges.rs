//! Finds the junk lines and the black bars that frame grabbers leave at the edges.

use image::{DynamicImage, GenericImageView};

use crate::stages::frames::shades::quantile;

/// Junk is sought this many lines in from the edge, or from the end of a bar.
const JUNK_LINES: usize = 12;
/// Samples along each line.
const SAMPLES: u32 = 48;

/// One line of pixels, in grey levels of 255.
#[derive(Clone, Copy)]
struct Line {
    /// How far it differs from the next line inward, along much of its length: text near the edge does not count.
    step: f32,
    /// How far it varies along its length.
    spread: f32,
}

/// For the left, top, right and bottom of a frame, its lines from the edge inward.
pub(super) struct Profile([Vec<Line>; 4]);

impl Profile {
    pub(super) fn of(image: &DynamicImage) -> Self {
        Self(std::array::from_fn(|side| lines(image, side)))
    }
}

/// Up to a quarter of the frame, but no further past a bar than is needed.
fn lines(image: &DynamicImage, side: usize) -> Vec<Line> {
    let (width, height) = image.dimensions();
    let (length, depth) = if side.is_multiple_of(2) { (height, width) } else { (width, height) };
    let samples = |inward: u32| -> Vec<f32> {
        let across = if side < 2 { inward } else { depth - 1 - inward };
        let grey = |along: u32| {
            let pixel =
                if side.is_multiple_of(2) { image.get_pixel(across, along) } else { image.get_pixel(along, across) };
            pixel.0[..3].iter().map(|&channel| f32::from(channel)).sum::<f32>() / 3.0
        };
        (0..SAMPLES).map(|index| grey((2 * index + 1) * length / (2 * SAMPLES))).collect()
    };
    let (mut lines, mut outer, mut varied) = (Vec::new(), samples(0), 0);
    for inward in 1..=depth / 4 {
        let inner = samples(inward);
        let step = quantile(outer.iter().zip(&inner).map(|(a, b)| (a - b).abs()).collect(), 0.6);
        let line = Line { step, spread: quantile(outer.clone(), 0.9) - quantile(outer, 0.1) };
        varied += usize::from(!line.is_flat());
        lines.push(line);
        outer = inner;
        if varied > 3 * JUNK_LINES {
            break;
        }
    }
    lines
}

impl Line {
    fn is_flat(&self) -> bool {
        self.spread <= 2.0
    }
}

/// How many lines to drop at the left, top, right and bottom: out to the last that most frames step across.
pub(super) fn junk(profiles: &[Profile]) -> [u32; 4] {
    std::array::from_fn(|side| {
        let depth = profiles.iter().map(|profile| profile.0[side].len()).min().unwrap_or(0);
        let typical = |index: usize, share: f32, measure: fn(&Line) -> f32| {
            quantile(profiles.iter().map(|profile| measure(&profile.0[side][index])).collect(), share)
        };
        let line = |index| Line {
            step: typical(index, 0.3, |line| line.step),
            spread: typical(index, 0.7, |line| line.spread),
        };
        let lines: Vec<_> = (0..depth).map(line).collect();
        let bar = lines.iter().take_while(|line| line.is_flat()).count();
        let usual = quantile(lines[bar..].iter().map(|line| line.step).collect(), 0.5);
        // A lamp's dark rim is flat too, but does not end in a step.
        let last = lines.iter().take(bar + JUNK_LINES).rposition(|line| line.step > 2.0 * usual + 1.0);
        last.map_or(0, |index| index as u32 + 1)
    })
}

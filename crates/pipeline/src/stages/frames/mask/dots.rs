//! Finds laser dots: bright, red or green peaks that are near one place in most frames. They wander with the altitude.

use image::DynamicImage;

use super::cells::{CELL, Cells};
use crate::stages::frames::shades::{Shades, quantile};

/// How many cells a dot may wander each way.
pub(super) const WANDER: usize = 2;
/// A dot exceeds what the scene's own peaks reach at nine places in ten by this factor,
const CONTRAST: f32 = 5.0;
/// and its surroundings by this share of the light there.
const MIN_PEAK: f32 = 0.07;

/// How far each cell of a frame stands above a ring round it: in brightness, and for colour in red and in green.
pub(super) struct Peaks(Vec<Shades>);

impl Peaks {
    /// `brightness` and `light`, its local mean, have a value for each cell.
    pub(super) fn of(image: &DynamicImage, brightness: &Shades, light: &Shades) -> Self {
        let (width, height) = (light.width, light.height);
        let peaks = |value: &dyn Fn(usize, usize) -> f32| {
            let plane = Shades::from_fn(width, height, value);
            Shades::from_fn(width, height, |x, y| {
                let [left, right] = [x.saturating_sub(2), (x + 2).min(width - 1)];
                let [up, down] = [y.saturating_sub(2), (y + 2).min(height - 1)];
                let ring =
                    [(left, up), (x, up), (right, up), (left, y), (right, y), (left, down), (x, down), (right, down)];
                let highest = ring.iter().fold(f32::MIN, |highest, &(x, y)| highest.max(plane.at(x, y)));
                (plane.at(x, y) - highest).max(0.0) / light.at(x, y)
            })
        };
        let mut planes = vec![peaks(&|x, y| brightness.at(x, y))];
        if image.color().has_color() {
            let [red, green, blue] = Shades::channels(image, CELL);
            planes
                .extend([peaks(&|x, y| red.at(x, y) - green.at(x, y)), peaks(&|x, y| green.at(x, y) - blue.at(x, y))]);
        }
        Self(planes)
    }
}

/// The cells of `inside` where any of the frames has a dot.
pub(super) fn find(frames: &[&Peaks], inside: &Cells) -> Cells {
    let (width, height) = (inside.width, inside.height);
    let of_kind = |kind: usize| {
        let nearby: Vec<_> = frames.iter().map(|frame| highest_nearby(&frame.0[kind])).collect();
        let mostly = |x: usize, y: usize| quantile(nearby.iter().map(|peaks| peaks.at(x, y)).collect(), 0.3);
        let limit = (CONTRAST * quantile(nearby[0].sampled(mostly), 0.9)).max(MIN_PEAK);
        let seen = |x, y| nearby.iter().filter(|peaks| peaks.at(x, y) > limit).count();
        let haunt = Cells::from_fn(width, height, |x, y| inside.at(x, y) && 10 * seen(x, y) >= 7 * frames.len());
        let haunt = haunt.grown(2 * WANDER);
        let is_top = |x, y, (frame, nearby): (&&Peaks, &Shades)| frame.0[kind].at(x, y) >= nearby.at(x, y).max(limit);
        Cells::from_fn(width, height, |x, y| haunt.at(x, y) && frames.iter().zip(&nearby).any(|one| is_top(x, y, one)))
    };
    let kinds: Vec<_> = (0..frames.iter().map(|frame| frame.0.len()).min().unwrap_or(0)).map(of_kind).collect();
    // The glow round a dot reaches past its peak.
    Cells::from_fn(width, height, |x, y| kinds.iter().any(|dots| dots.at(x, y))).grown(1)
}

fn highest_nearby(peaks: &Shades) -> Shades {
    let along_rows_transposed = |plane: &Shades| {
        Shades::from_fn(plane.height, plane.width, |y, x| {
            let run = &plane.values[y * plane.width..][x.saturating_sub(WANDER)..plane.width.min(x + WANDER + 1)];
            run.iter().copied().fold(0.0, f32::max)
        })
    };
    along_rows_transposed(&along_rows_transposed(peaks))
}

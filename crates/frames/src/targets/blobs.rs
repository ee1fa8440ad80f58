//! Finds small dark blobs, as the connected components of a local threshold, and the ellipse of each by its moments.

use std::f32::consts::PI;
use std::ops::RangeInclusive;

use divemap_features::Plane;
use nalgebra::{Matrix2, Vector2};

/// The threshold lies midway between the extremes of nine tiles of this side, as in AprilTag (Wang and Olson, 2016).
const TILE_PX: usize = 16;
/// Black is under this fraction of the white beside it, by at least so many grey levels.
pub(super) const MAX_BLACK_FRACTION: f32 = 0.65;
pub(super) const MIN_CONTRAST: f32 = 20.0;
/// A larger blob or disc is found at a coarser level.
const AREAS_PX: RangeInclusive<usize> = 14..=5000;
const MAX_DISC_AREA_PX: usize = 600;
/// The share of its ellipse that a disc fills, with or without a dot in it.
const FILLS: RangeInclusive<f32> = 0.6..=1.15;
/// Of the longer axis to the shorter: a view 72° from square on.
const MAX_ASPECT: f32 = 3.2;

/// The image of the unit circle under `axes`, about `centre`.
#[derive(Clone, Copy)]
pub(super) struct Ellipse {
    pub(super) centre: Vector2<f32>,
    pub(super) axes: Matrix2<f32>,
}

impl Ellipse {
    /// `None` for a blob that is no disc.
    pub(super) fn of_blob(blob: &[Vector2<f32>]) -> Option<Self> {
        let count = Some(blob.len()).filter(|&count| count <= MAX_DISC_AREA_PX)? as f32;
        let centre = blob.iter().sum::<Vector2<f32>>() / count;
        let scatter: Matrix2<f32> = blob.iter().map(|pixel| (pixel - centre) * (pixel - centre).transpose()).sum();
        let covariance = scatter / count + Matrix2::identity() / 12.0;
        let (root, trace) = (covariance.determinant().sqrt(), covariance.trace());
        let is_oval = FILLS.contains(&(count / (4.0 * PI * root))) && trace / root < MAX_ASPECT + 1.0 / MAX_ASPECT;
        // Twice the matrix's square root.
        let axes = (covariance + Matrix2::identity() * root) * (2.0 / (trace + 2.0 * root).sqrt());
        is_oval.then_some(Self { centre, axes })
    }
}

/// Hands over the pixels of each.
pub(super) fn for_each(grey: &Plane<u8>, mut each: impl FnMut(&[Vector2<f32>])) {
    let (mut dark, mut blob, mut stack, width) = (threshold(grey), Vec::new(), Vec::new(), grey.width);
    for start in 0..dark.len() {
        stack.extend(std::mem::take(&mut dark[start]).then_some(start));
        blob.clear();
        while let Some(at) = stack.pop() {
            blob.extend((blob.len() <= *AREAS_PX.end()).then(|| Vector2::new(at % width, at / width).cast::<f32>()));
            stack.extend(
                [at - 1, at + 1, at - width, at + width].into_iter().filter(|&next| std::mem::take(&mut dark[next])),
            );
        }
        if AREAS_PX.contains(&blob.len()) {
            each(&blob);
        }
    }
}

/// Bilinear; `None` outside the picture.
pub(super) fn interpolated(grey: &Plane<u8>, pixel: Vector2<f32>) -> Option<f32> {
    let [x, y] = [pixel.x as usize, pixel.y as usize];
    (pixel.x >= 0.0 && pixel.y >= 0.0 && x < grey.width - 1 && y < grey.height - 1).then_some(())?;
    let row =
        |y: usize| f32::from(grey.at(x, y)) * (1.0 - pixel.x.fract()) + f32::from(grey.at(x + 1, y)) * pixel.x.fract();
    Some(row(y) * (1.0 - pixel.y.fract()) + row(y + 1) * pixel.y.fract())
}

/// Whether each pixel is dark. None on the border is.
fn threshold(grey: &Plane<u8>) -> Vec<bool> {
    let [columns, rows] = grey.size().map(|side| side.div_ceil(TILE_PX));
    let widen = |[low, high]: [u8; 2], [other_low, other_high]: [u8; 2]| [low.min(other_low), high.max(other_high)];
    let mut extremes = Plane::from_fn(columns, rows, |_, _| [u8::MAX, 0]);
    for y in 0..grey.height {
        for (tile, run) in extremes.row_mut(y / TILE_PX).iter_mut().zip(grey.row(y).chunks(TILE_PX)) {
            *tile = run.iter().fold(*tile, |all, &value| widen(all, [value; 2]));
        }
    }
    let levels = Plane::from_fn(columns, rows, |x, y| {
        let around = (y.saturating_sub(1)..rows.min(y + 2))
            .flat_map(|y| &extremes.row(y)[x.saturating_sub(1)..columns.min(x + 2)]);
        let [low, high] = around.copied().fold([u8::MAX, 0], widen).map(f32::from);
        if low < MAX_BLACK_FRACTION * high && high - low > MIN_CONTRAST { low.midpoint(high) as u8 } else { 0 }
    });
    let mut dark = vec![false; grey.values.len()];
    for (y, row) in dark.chunks_exact_mut(grey.width).enumerate().take(grey.height - 1).skip(1) {
        for ((run, values), level) in
            row.chunks_mut(TILE_PX).zip(grey.row(y).chunks(TILE_PX)).zip(levels.row(y / TILE_PX))
        {
            run.iter_mut().zip(values).for_each(|(is_dark, value)| *is_dark = value < level);
        }
        (row[0], row[grey.width - 1]) = (false, false);
    }
    dark
}

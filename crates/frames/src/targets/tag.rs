//! Reads AprilTags of the family 36h11 (Olson, 2011): a black square of 8 by 8 cells, of which the inner 6 by 6 are its code.

use std::sync::LazyLock;

use divemap_features::{Homography, Plane};
use nalgebra::{Point2, Vector2, Vector3};

use super::blobs::{MAX_BLACK_FRACTION, MIN_CONTRAST, interpolated};

/// The family's codes in the order of their numbers: rows from the top, the first cell highest, white as one.
/// Any two differ in 11 cells, however they are turned.
static CODES: LazyLock<Vec<u64>> = LazyLock::new(|| {
    include_str!("tag36h11.txt").split_whitespace().filter_map(|code| u64::from_str_radix(code, 16).ok()).collect()
});
const MAX_WRONG_CELLS: u32 = 2;
const CELLS: i32 = 8;
/// A cell needs about two pixels.
const MIN_SIDE_PX: f32 = 14.0;
/// A side is fitted at so many places, each sought this far to either side.
const EDGE_POINTS: usize = 8;
const EDGE_REACH_PX: f32 = 2.0;

/// The centre and the number of the tag whose black border is this blob.
pub(super) fn read(grey: &Plane<u8>, blob: &[Vector2<f32>]) -> Option<(Vector2<f32>, u32)> {
    let rough = corners(blob)?;
    let sides: Vec<_> = (0..4).map(|side| fit_side(grey, rough[side], rough[(side + 1) % 4])).collect::<Option<_>>()?;
    let corner = |at: usize| {
        let meeting = sides[(at + 3) % 4].cross(&sides[at]).cast::<f64>();
        (
            Point2::from([[0, 0], [CELLS, 0], [CELLS, CELLS], [0, CELLS]][at]).cast(),
            Point2::from(meeting.xy() / meeting.z),
        )
    };
    let pixel_from_card = Homography::fit(&[0, 1, 2, 3].map(corner))?;
    let pixel = |card: Point2<f64>| Some(pixel_from_card.apply(card)?.coords.cast::<f32>());
    let cell = |x: i32, y: i32| interpolated(grey, pixel(Point2::new(x, y).cast().map(|along: f64| along + 0.5))?);
    let frame = |low: i32, high: i32| -> Option<Vec<f32>> {
        (low..high).flat_map(|at| [cell(at, low), cell(high, at), cell(at + 1, high), cell(low, at + 1)]).collect()
    };
    let (border, margin) = (frame(0, CELLS - 1)?, frame(-1, CELLS)?);
    let [black, white] = [&border, &margin].map(|cells| cells.iter().sum::<f32>() / cells.len() as f32);
    let level = black.midpoint(white);
    (black < MAX_BLACK_FRACTION * white && white - black > MIN_CONTRAST && border.iter().all(|&own| own < level))
        .then_some(())?;
    let code = |turns: i32| {
        (0..36).try_fold(0, |code, index| {
            let (x, y) = (0..turns).fold((index % 6 + 1, index / 6 + 1), |(x, y), _| (CELLS - 1 - y, x));
            Some(code << 1 | u64::from(cell(x, y)? > level))
        })
    };
    let number = |code: u64| CODES.iter().position(|known| (known ^ code).count_ones() <= MAX_WRONG_CELLS);
    Some((pixel(Point2::new(4.0, 4.0))?, (0..4).find_map(|turns| number(code(turns)?))? as u32))
}

/// Clockwise: the ends of the blob's longest chord, and the points furthest from that on either side.
fn corners(blob: &[Vector2<f32>]) -> Option<[Vector2<f32>; 4]> {
    let furthest = |by: &dyn Fn(Vector2<f32>) -> f32| blob.iter().copied().max_by(|a, b| by(*a).total_cmp(&by(*b)));
    let centre = blob.iter().sum::<Vector2<f32>>() / blob.len() as f32;
    let first = furthest(&|point| (point - centre).norm_squared())?;
    let third = furthest(&|point| (point - first).norm_squared())?;
    let beside = |sign: f32| furthest(&|point| sign * (third - first).perp(&point));
    let corners = [first, beside(-1.0)?, third, beside(1.0)?];
    (0..4).all(|at| (corners[at] - corners[(at + 1) % 4]).norm() > MIN_SIDE_PX).then_some(corners)
}

/// The line, in homogeneous coordinates, along which black meets white near a side.
fn fit_side(grey: &Plane<u8>, from: Vector2<f32>, to: Vector2<f32>) -> Option<Vector3<f32>> {
    const STEPS: i32 = 4;
    let outward = Vector2::new(to.y - from.y, from.x - to.x).normalize();
    let edge = |index: usize| {
        let start = from.lerp(&to, 0.15 + 0.7 * index as f32 / (EDGE_POINTS - 1) as f32) + outward * 0.5;
        let at = |step: i32| start + outward * EDGE_REACH_PX * step as f32 / STEPS as f32;
        // The centroid of the rise in brightness.
        let (mut sum, mut weight) = (Vector2::zeros(), 0.0);
        for step in -STEPS..STEPS {
            let rise = (interpolated(grey, at(step + 1))? - interpolated(grey, at(step))?).max(0.0);
            (sum, weight) = (sum + (at(step) + at(step + 1)) * rise / 2.0, weight + rise);
        }
        (weight > MIN_CONTRAST).then(|| sum / weight)
    };
    let points: Vec<_> = (0..EDGE_POINTS).map(edge).collect::<Option<_>>()?;
    let [first, second] = [0, 1].map(|half| {
        points[half * EDGE_POINTS / 2..][..EDGE_POINTS / 2].iter().sum::<Vector2<f32>>() / (EDGE_POINTS / 2) as f32
    });
    let normal = Vector2::new(second.y - first.y, first.x - second.x).normalize();
    points.iter().all(|point| normal.dot(&(point - first)).abs() < 1.0).then(|| normal.push(-normal.dot(&first)))
}

//! Ties from the pixels themselves, for ground too faint for features, given a rough prediction.
//!
//! Frame b is drawn in the geometry of frame a. Large patches of a are sought in it, each by itself, and those whose
//! shifts fit one small turn, zoom and shift become ties.

use divemap_features::Homography;
use nalgebra::{Complex, Matrix2, Point2, Vector2};

use super::pairs::Tie;
use super::texture::{Patch, Texture, peak_offset};

/// The side of a patch, and how far it is sought, in halved texels. That is about a tenth of the frame's diagonal.
const PATCH: usize = 16;
const REACH: usize = 22;
const SEARCH: usize = 2 * REACH + 1;
/// A false shift agrees by chance once in 300 times, so this many hardly ever do.
const LEAST_TIES: usize = 8;
const TOLERANCE: f64 = 1.5;

pub(super) fn ties(a: &Texture, b: &Texture, b_from_a: &Homography) -> Option<Vec<Tie>> {
    let (a, b) = (a.halved(), b.halved());
    // Columns and rows count from the corner of frame a grown by the reach.
    let pixel = |place: Complex<f64>| Point2::new(place.re, place.im).map(|at| (at - REACH as f64 + 0.5) * a.bin - 0.5);
    let [width, height] = a.size().map(|side| side + 2 * REACH);
    let in_b = |x: usize, y: usize| b.at(b_from_a.apply(pixel(Complex::new(x as f64, y as f64)))?.coords);
    let drawn: Vec<Vec<f32>> = (0..width).map(|x| (0..height).map(|y| in_b(x, y).unwrap_or(0.0)).collect()).collect();

    let corners = |side: usize| (1..(side - 2 * REACH).saturating_sub(PATCH + 1)).step_by(PATCH);
    let shift = |(x, y): (usize, usize)| {
        let centre =
            Complex::new(x as f64, y as f64) + Complex::new(1.0, 1.0) * (REACH as f64 + (PATCH - 1) as f64 / 2.0);
        b.at(b_from_a.apply(pixel(centre))?.coords)?;
        let patch = Patch::<PATCH>::new(&a, pixel(centre).coords, &(Matrix2::identity() * a.bin))?;
        Some((centre, best_shift(&patch, &drawn[x..x + SEARCH + PATCH - 1], y)?))
    };
    let shifts: Vec<_> = corners(height).flat_map(|y| corners(width).map(move |x| (x, y))).filter_map(shift).collect();
    let tie = |(centre, shift): (Complex<f64>, Complex<f64>)| {
        let (in_a, in_b) = (pixel(centre), b_from_a.apply(pixel(centre + shift))?);
        // What stays at one pixel is the lamp or the sensor.
        ((in_a - in_b).norm() > a.bin).then(|| Tie {
            a: in_a.cast().into(),
            b: in_b.cast().into(),
            blur_px: 0.75 * a.bin as f32,
        })
    };
    Some(agreeing(&shifts).into_iter().filter_map(tie).collect::<Vec<_>>()).filter(|ties| ties.len() >= LEAST_TIES)
}

/// Where a patch fits these columns best, below row `top`, if no other place comes near that.
fn best_shift(patch: &Patch<PATCH>, columns: &[Vec<f32>], top: usize) -> Option<Complex<f64>> {
    let mut scores = Vec::with_capacity(SEARCH * SEARCH);
    for down in top..top + SEARCH {
        let strip: Vec<[f32; PATCH]> =
            columns.iter().map(|column| std::array::from_fn(|lane| column[down + lane])).collect();
        scores.extend(patch.slide(&strip));
    }
    let best = (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
    let (x, y) = (best % SEARCH, best / SEARCH);
    let far = |index: &usize| (index % SEARCH).abs_diff(x).max((index / SEARCH).abs_diff(y)) > 3;
    let rival = (0..scores.len()).filter(far).map(|index| scores[index]).fold(0.0, f32::max);
    if rival > 0.9 * scores[best] || [x, y].iter().any(|at| !(1..SEARCH - 1).contains(at)) {
        return None;
    }
    let offset =
        Vector2::new(1, SEARCH).map(|step| peak_offset([scores[best - step], scores[best], scores[best + step]]));
    Some(Complex::new(x as f64 + offset.x - REACH as f64, y as f64 + offset.y - REACH as f64))
}

/// The largest set of places and shifts that two of them explain.
fn agreeing(shifts: &[(Complex<f64>, Complex<f64>)]) -> Vec<(Complex<f64>, Complex<f64>)> {
    let mut best = Vec::new();
    for (index, first) in shifts.iter().enumerate() {
        for second in &shifts[..index] {
            let slope = (second.1 - first.1) / (second.0 - first.0);
            let fits = |other: &&(Complex<f64>, Complex<f64>)| {
                (first.1 + slope * (other.0 - first.0) - other.1).norm_sqr() < TOLERANCE.powi(2)
            };
            if slope.norm_sqr() < 0.04 && shifts.iter().filter(fits).count() > best.len() {
                best = shifts.iter().filter(fits).copied().collect();
            }
        }
    }
    best
}

//! Area-based matching, for ground too faint for features, given a rough homography.
//!
//! Frame b is resampled in the geometry of frame a. Large patches of a are sought in it by normalised
//! cross-correlation, and those whose shifts fit one similarity near the identity become ties.

use divemap_features::Homography;
use nalgebra::{Complex, Matrix2, Point2, Vector2};

use super::link::TiePoint;
use super::texture::{Patch, Texture, peak_offset};

/// The side of a patch, and the search radius, in halved texels. The radius is about a tenth of a diagonal.
const PATCH: usize = 16;
const RADIUS: usize = 22;
const SEARCH: usize = 2 * RADIUS + 1;
/// The inlier threshold, and the sigma of a tie, in halved texels.
const MAX_RESIDUAL: f64 = 1.5;
const SIGMA: f32 = 0.75;
/// A false shift is an inlier by chance once in 300 times, so this many hardly ever are.
const MIN_TIES: usize = 8;
/// The second peak of the correlation may radius this fraction of the first.
const MAX_PEAK_RATIO: f32 = 0.9;
/// The squared gradient of the shifts: the homography may be wrong by 20% in scale, or 0.2 rad.
const MAX_GRADIENT_SQ: f64 = 0.04;

/// A patch's centre, and how far it moved.
type Shift = (Complex<f64>, Complex<f64>);

pub(super) fn ties(a: &Texture, b: &Texture, b_from_a: &Homography) -> Option<Vec<TiePoint>> {
    let (a, b) = (a.halved(), b.halved());
    // Columns and rows count from the corner of frame a grown by the radius.
    let pixel = |cell: Complex<f64>| Point2::new(cell.re, cell.im).map(|at| (at - RADIUS as f64 + 0.5) * a.bin - 0.5);
    let [width, height] = a.size().map(|side| side + 2 * RADIUS);
    let in_b = |x: usize, y: usize| b.at(b_from_a.apply(pixel(Complex::new(x as f64, y as f64)))?.coords);
    let resampled = Vec::from_iter((0..width).map(|x| (0..height).map(|y| in_b(x, y).unwrap_or(0.0)).collect()));

    let corners = |side: usize| (1..(side - 2 * RADIUS).saturating_sub(PATCH + 1)).step_by(PATCH);
    let shift = |(x, y): (usize, usize)| {
        let centre =
            Complex::new(x as f64, y as f64) + Complex::new(1.0, 1.0) * (RADIUS as f64 + (PATCH - 1) as f64 / 2.0);
        b.at(b_from_a.apply(pixel(centre))?.coords)?;
        let patch = Patch::<PATCH>::new(&a, pixel(centre).coords, &(Matrix2::identity() * a.bin))?;
        Some((centre, best_shift(&patch, &resampled[x..x + SEARCH + PATCH - 1], y)?))
    };
    let shifts: Vec<_> = corners(height).flat_map(|y| corners(width).map(move |x| (x, y))).filter_map(shift).collect();
    let tie = |(centre, shift): Shift| {
        let (in_a, in_b) = (pixel(centre), b_from_a.apply(pixel(centre + shift))?);
        // What stays at one pixel is the lamp or the sensor.
        let tie = TiePoint { a: in_a.cast().into(), b: in_b.cast().into(), base_sigma_px: SIGMA * a.bin as f32 };
        ((in_a - in_b).norm() > a.bin).then_some(tie)
    };
    Some(consensus(&shifts).into_iter().filter_map(tie).collect::<Vec<_>>()).filter(|ties| ties.len() >= MIN_TIES)
}

/// Where a patch fits these columns best, below row `top`, if no other place comes near that.
fn best_shift(patch: &Patch<PATCH>, columns: &[Vec<f32>], top: usize) -> Option<Complex<f64>> {
    let mut scores = Vec::with_capacity(SEARCH * SEARCH);
    for down in top..top + SEARCH {
        let strip = Vec::from_iter(columns.iter().map(|column| std::array::from_fn(|lane| column[down + lane])));
        scores.extend(patch.correlate(&strip));
    }
    let best = (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
    let (x, y) = (best % SEARCH, best / SEARCH);
    let far = |index: &usize| (index % SEARCH).abs_diff(x).max((index / SEARCH).abs_diff(y)) > 3;
    let second = (0..scores.len()).filter(far).map(|index| scores[index]).fold(0.0, f32::max);
    if second > MAX_PEAK_RATIO * scores[best] || [x, y].iter().any(|at| !(1..SEARCH - 1).contains(at)) {
        return None;
    }
    let offset =
        Vector2::new(1, SEARCH).map(|step| peak_offset([scores[best - step], scores[best], scores[best + step]]));
    Some(Complex::new(x as f64 + offset.x - RADIUS as f64, y as f64 + offset.y - RADIUS as f64))
}

/// The largest consensus set of positions and shifts, as RANSAC finds it, but over every sample of two.
fn consensus(shifts: &[Shift]) -> Vec<Shift> {
    let mut best = Vec::new();
    for (index, first) in shifts.iter().enumerate() {
        for second in &shifts[..index] {
            let gradient = (second.1 - first.1) / (second.0 - first.0);
            let residual = |other: &Shift| first.1 + gradient * (other.0 - first.0) - other.1;
            let fits = |other: &&Shift| residual(other).norm_sqr() < MAX_RESIDUAL.powi(2);
            if gradient.norm_sqr() < MAX_GRADIENT_SQ && shifts.iter().filter(fits).count() > best.len() {
                best = shifts.iter().filter(fits).copied().collect();
            }
        }
    }
    best
}

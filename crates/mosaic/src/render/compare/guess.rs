//! The initial guess for registering two mosaics: from shared marks, from their georeferencing, or from matched features.

use divemap_core::geodesy::Crs;
use divemap_features::{Detector, PairSettings, match_pair};
use image::{DynamicImage, GrayImage};
use nalgebra::{Complex, Matrix3, Vector2};

use super::register::similarity;

/// The features of each mosaic, and how far their homography may be out, as a fraction of the longer side.
/// Both were chosen by trial.
const MAX_FEATURES: usize = 6000;
const FEATURE_SEARCH_FRACTION: f64 = 0.08;
/// A mark that has not moved is within this fraction of the longer side of where the others put it.
const MARK_FRACTION: f64 = 0.01;
/// Pairs of so many marks are tried.
const MAX_SEED_MARKS: usize = 60;

/// Where the pixels of a north-up picture lie, in the unit of its CRS, or in metres if it has none.
#[derive(Clone, Copy)]
pub struct GeoTransform<'a> {
    pub top_left: Vector2<f64>,
    pub pixel: f64,
    pub crs: Option<&'a Crs>,
}

impl GeoTransform<'_> {
    pub fn metres_per_unit(&self) -> f64 {
        self.crs.map_or(1.0, |crs| crs.metres_per_unit() / crs.stretch(self.top_left))
    }

    pub fn grid_from_pixel(&self, [x, y]: [f64; 2]) -> Vector2<f64> {
        self.top_left + Vector2::new(x, -y) * self.pixel
    }

    /// Where a place of this picture lies in the other's CRS.
    pub fn other_grid_from_pixel(&self, other: &Self, place: [f64; 2]) -> Option<Vector2<f64>> {
        let ((own, other), grid) = (self.crs.zip(other.crs)?, self.grid_from_pixel(place));
        if own.epsg() == other.epsg() { Some(grid) } else { other.project(own.unproject(grid)?) }
    }
}

/// A homography between two pictures, and how far it may be out.
pub struct Guess {
    pub after_from_before: Matrix3<f64>,
    pub search_px: f64,
    /// The places in the earlier picture of the marks that it rests on.
    pub marks: Vec<Vector2<f64>>,
}

impl Guess {
    /// The similarity that most of the marks agree on, given each one's place in the earlier picture and in the later.
    pub fn from_marks(marks: &[[Vector2<f64>; 2]], size_px: [u32; 2]) -> Option<Self> {
        let pairs = Vec::from_iter(marks.iter().map(|both| both.map(|place| Complex::new(place.x, place.y))));
        let gate_px = MARK_FRACTION * f64::from(size_px[0].max(size_px[1]));
        let inliers = |(factor, shift): (Complex<f64>, Complex<f64>)| {
            Vec::from_iter(pairs.iter().copied().filter(|[from, to]| ((to - shift) / factor - from).norm() < gate_px))
        };
        let seeds = (0..pairs.len().min(MAX_SEED_MARKS)).flat_map(|k| (0..k).map(move |other| [k, other]));
        let best = seeds.map(|two| inliers(similarity(&two.map(|k| pairs[k])))).max_by_key(Vec::len);
        let best = best.filter(|best| best.len() >= 2 && 2 * best.len() > pairs.len())?;
        let (factor, shift) = similarity(&best);
        let after_from_before =
            Matrix3::new(factor.re, -factor.im, shift.re, factor.im, factor.re, shift.im, 0.0, 0.0, 1.0);
        let marks = best.iter().map(|[from, _]| Vector2::new(from.re, from.im)).collect();
        Some(Self { after_from_before, search_px: 3.0 * gate_px, marks })
    }

    /// The affine map that is exact at three corners of the earlier picture, of `size_px`.
    pub fn from_positions([before, after]: [GeoTransform<'_>; 2], size_px: [u32; 2], search_m: f64) -> Option<Self> {
        let in_after = |place: [f64; 2]| {
            let grid = before.other_grid_from_pixel(&after, place)?;
            Some(Vector2::new(grid.x - after.top_left.x, after.top_left.y - grid.y) / after.pixel)
        };
        let [width, height] = size_px.map(f64::from);
        let corner = in_after([0.0, 0.0])?;
        let across = (in_after([width, 0.0])? - corner) / width;
        let down = (in_after([0.0, height])? - corner) / height;
        let after_from_before = Matrix3::from_columns(&[across.push(0.0), down.push(0.0), corner.push(1.0)]);
        Some(Self {
            after_from_before,
            search_px: search_m / (before.pixel * before.metres_per_unit()),
            marks: Vec::new(),
        })
    }

    /// The pictures have alpha, which masks the detector.
    pub fn from_features(detector: &dyn Detector, [before, after]: &[DynamicImage; 2]) -> Result<Self, String> {
        let detect = |picture: &DynamicImage| {
            let pixels = picture.to_luma_alpha8();
            let channel = |k| GrayImage::from_fn(pixels.width(), pixels.height(), |x, y| [pixels[(x, y)][k]].into());
            detector.detect(&channel(0).into(), Some(&channel(1)), MAX_FEATURES)
        };
        let (a, b) = rayon::join(|| detect(before), || detect(after));
        let fit = match_pair(&a?, &b?, &PairSettings::default()).ok_or("their features show no common ground")?;
        // Features count from the centre of the first pixel.
        let shift = |by: f64| Matrix3::new_translation(&Vector2::repeat(by));
        let search_px = FEATURE_SEARCH_FRACTION * f64::from(before.width().max(before.height()));
        Ok(Self { after_from_before: shift(0.5) * fit.b_from_a.matrix() * shift(-0.5), search_px, marks: Vec::new() })
    }
}

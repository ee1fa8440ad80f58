//! Registers two mosaics of one site and finds what changed between them.
//!
//! Places are in pixels of the pictures given, measured from the outer corner of the first pixel.

mod change;
mod field;
#[doc(hidden)]
pub mod guess;
mod register;
#[cfg(test)]
mod tests;

use image::{DynamicImage, GrayImage, Luma, Rgba, Rgba32FImage};
use nalgebra::{Matrix3, Vector2};
use pulp::Arch;

use super::padded::{MASKED, PaddedFrame};
use super::patch::logarithm;
use super::warp::{Mesh, Node, warp};
pub use change::Change;
use field::Field;
use guess::Guess;
use register::Registration;

/// With a smaller fraction of the templates matched, the first fit was chance. Chosen by trial.
const MIN_MATCHED_FRACTION: f64 = 0.15;
/// Any two marks fit a similarity, and a third checks it.
const MIN_TRUSTED_MARKS: usize = 3;

/// Two mosaics brought onto the grid of the earlier.
pub struct Comparison {
    registration: Registration,
    scores: change::Scores,
    changes: Vec<Change>,
    labels: Vec<u32>,
}

impl Comparison {
    /// Compares two pictures with alpha and pixels of about one size, and keeps changes of at least `min_area_px`.
    ///
    /// `after_from_before` is a homography that is right to within `search_px` and about ten degrees.
    /// `None` means that no common ground was found.
    pub fn new(
        before: &DynamicImage,
        after: &DynamicImage,
        after_from_before: Matrix3<f64>,
        search_px: f64,
        min_area_px: usize,
    ) -> Option<Self> {
        Self::from_guess(before, after, &Guess { after_from_before, search_px, marks: Vec::new() }, min_area_px)
    }

    /// The same, but a guess that rests on enough marks stands where the pictures do not match.
    #[doc(hidden)]
    pub fn from_guess(before: &DynamicImage, after: &DynamicImage, guess: &Guess, min_area_px: usize) -> Option<Self> {
        let colour = before.color().has_color() && after.color().has_color();
        let (before, after) = (logarithms(before, colour)?, logarithms(after, colour)?);
        let middle = before.len() / 2;
        let matched = Registration::find(&before[middle], &after[middle], guess.after_from_before, guess.search_px);
        let by_marks = || {
            (guess.marks.len() >= MIN_TRUSTED_MARKS)
                .then(|| Registration::given(&before[middle], guess.after_from_before))
        };
        let registration = matched.filter(|found| found.matched >= MIN_MATCHED_FRACTION).or_else(by_marks)?;
        let after: Vec<_> =
            after.into_iter().map(|field| registration.warp_to_before(&field, before[0].size(), 0, 1.0)).collect();
        let scores = change::score(&before, &after);
        let (changes, labels) = change::patches(&scores, min_area_px);
        Some(Self { registration, scores, changes, labels })
    }

    /// Where a place of the earlier picture lies in the later.
    pub fn after_from_before(&self, place: [f64; 2]) -> [f64; 2] {
        self.registration.apply(place.into()).into()
    }

    /// The share of the common ground whose texture was matched.
    pub fn matched(&self) -> f64 {
        self.registration.matched
    }

    /// The patches that changed, largest first.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// At a pixel of the common ground: the difference in robust standard deviations, the later brightness over
    /// the earlier less one, and the index of its patch in [`Comparison::changes`].
    pub fn at(&self, [x, y]: [u32; 2]) -> Option<(f32, f32, Option<usize>)> {
        let [width, height] = self.scores.score.size();
        let at = ((x as usize) < width && (y as usize) < height).then(|| y as usize * width + x as usize)?;
        let score = Some(self.scores.score.values[at]).filter(|score| !score.is_nan())?;
        Some((score, self.scores.brightness.values[at].exp_m1(), (self.labels[at] as usize).checked_sub(1)))
    }
}

/// The logarithm of each colour, or of the brightness; `None` for a picture with no pixels.
fn logarithms(picture: &DynamicImage, colour: bool) -> Option<Vec<Field>> {
    let (size, pixels) = ([picture.width() as usize, picture.height() as usize], picture.to_rgba16());
    let mixed = |weights: &[f32; 3]| {
        Field::from_fn(size, |x, y| match pixels[(x as u32, y as u32)].0.map(|value| f32::from(value) / 65535.0) {
            [_, _, _, 0.0] => f32::NAN,
            [red, green, blue, _] => logarithm(weights[0] * red + weights[1] * green + weights[2] * blue),
        })
    };
    let mixes: &[[f32; 3]] =
        if colour { &[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]] } else { &[[0.3, 0.59, 0.11]] };
    (size[0] * size[1] > 0).then(|| mixes.iter().map(mixed).collect())
}

/// A square of `side_px` pixels, each the colour of `picture` at the place that `place` gives for its own.
///
/// `picture` has alpha, and `place` is smooth.
pub fn resample(picture: DynamicImage, side_px: u32, place: impl Fn([f64; 2]) -> [f64; 2]) -> Rgba32FImage {
    const STEP: usize = 8;
    let mut square = Rgba32FImage::new(side_px, side_px);
    let alpha = picture.to_luma_alpha8();
    if alpha.pixels().all(|pixel| pixel[1] == 0) {
        return square;
    }
    let mask = GrayImage::from_fn(alpha.width(), alpha.height(), |x, y| Luma([alpha[(x, y)][1]]));
    let columns = (side_px as usize).div_ceil(STEP) + 1;
    let node = |k: usize| {
        let corner = Vector2::new(k % columns, k / columns).cast::<f64>() * STEP as f64;
        Node { pixel: place(corner.into()).map(|value| value as f32 - 0.5), ..Node::NOWHERE }
    };
    let nodes: Vec<_> = (0..columns * columns).map(node).collect();
    let mesh = Mesh { step: STEP, columns, wanted: vec![true; nodes.len()], nodes };
    warp(Arch::new(), &PaddedFrame::new(picture, Some(&mask)), &mesh, 3, |run| {
        for k in (0..run.validity.len()).filter(|&k| run.validity[k] != MASKED) {
            let [red, green, blue] = run.values.each_ref().map(|values| values[k].clamp(0.0, 1.0));
            if let Some(pixel) = square.get_pixel_mut_checked((run.start[0] + k) as u32, run.start[1] as u32) {
                *pixel = Rgba([red, green, blue, 1.0]);
            }
        }
    });
    square
}

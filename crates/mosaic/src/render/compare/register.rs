//! Non-rigid registration of two mosaics, by coarse-to-fine template matching with normalised cross-correlation.
//!
//! Areas still correlate after years in which single features have gone.

use divemap_features::vectorised;
use nalgebra::{Complex, Matrix3, Vector2};
use pulp::Arch;
use rayon::prelude::*;

use super::field::Field;

// Lengths are in pixels of a pyramid level. All were chosen by trial.
/// The side of a template.
const TEMPLATE_PX: usize = 24;
/// The first search is made at a level where its radius is at most this, if that leaves enough templates.
const MAX_SEARCH_PX: f64 = 96.0;
const MIN_TEMPLATES: usize = 24;
const MAX_TEMPLATES: usize = 160;
/// The first fit needs so many inliers within this distance, and a complex factor this near to one.
const MIN_INLIERS: usize = 5;
const INLIER_PX: f64 = 2.5;
const MAX_SIMILARITY_CHANGE: f64 = 0.3;
/// The distance between the nodes of the displacement field, and the radius of each later search.
const NODE_SPACING_PX: usize = 16;
const REFINE_RADIUS_PX: usize = 3;
const MIN_CORRELATION: f32 = 0.4;
/// A shift this far from the mean of its neighbours is an outlier.
const OUTLIER_PX: f32 = 1.0;

/// A place `p` of the earlier mosaic lies at `after_from_before · (p + displacement(p))`.
pub(super) struct Registration {
    after_from_before: Matrix3<f64>,
    displacement: [Field; 2],
    /// The share of the common templates that match at the finest level.
    pub(super) matched: f64,
}

impl Registration {
    /// The guess as it stands.
    pub(super) fn given(before: &Field, guess: Matrix3<f64>) -> Self {
        let nodes = Field::from_fn(before.size().map(|side| side.div_ceil(NODE_SPACING_PX)), |_, _| 0.0);
        Self { after_from_before: guess, displacement: [nodes.clone(), nodes], matched: 0.0 }
    }

    /// The fields are logarithms of brightness. `guess` is right to within `search_px`.
    pub(super) fn find(before: &Field, after: &Field, guess: Matrix3<f64>, search_px: f64) -> Option<Self> {
        let mut found = Self::given(before, guess);
        let mut levels = vec![[before.clone(), after.clone()]];
        while let Some([before, after]) = levels.last()
            && search_px / f64::from(1 << (levels.len() - 1)) > MAX_SEARCH_PX
            && before.known().count() >= 4 * MIN_TEMPLATES * TEMPLATE_PX * TEMPLATE_PX
        {
            levels.push([before.halved(), after.halved()]);
        }
        let top = levels.len() - 1;
        found.search(&levels[top], f64::from(1 << top), search_px)?;
        for level in [top].into_iter().chain((0..=top).rev()) {
            found.refine(&levels[level], f64::from(1 << level));
        }
        Some(found)
    }

    pub(super) fn apply(&self, place: Vector2<f64>) -> Vector2<f64> {
        let displacement =
            Vector2::from_fn(|axis, _| f64::from(self.displacement[axis].sample(place / NODE_SPACING_PX as f64)));
        self.after_from_before.transform_point(&(place + displacement).into()).coords
    }

    /// A level of the later mosaic on the earlier one's grid, widened by `margin` pixels.
    pub(super) fn warp_to_before(&self, after: &Field, size: [usize; 2], margin: usize, scale: f64) -> Field {
        Field::from_fn(size.map(|side| side + 2 * margin), |x, y| {
            let place = Vector2::new(x, y).cast::<f64>().add_scalar(0.5 - margin as f64);
            after.sample_inside(self.apply(place * scale) / scale)
        })
    }

    /// Corrects the guess by the similarity with most inliers, trying every pair of matched templates.
    fn search(&mut self, [before, after]: &[Field; 2], scale: f64, search_px: f64) -> Option<()> {
        let widest = before.width.max(before.height) + after.width.max(after.height);
        let radius = ((search_px / scale) as usize + 2).min(widest).min(8 * MAX_SEARCH_PX as usize);
        let (pattern, scene) =
            (normalised(before), normalised(&self.warp_to_before(after, before.size(), radius, scale)));
        let corners =
            (0..before.height / TEMPLATE_PX).flat_map(|y| (0..before.width / TEMPLATE_PX).map(move |x| [x, y]));
        let corners: Vec<_> =
            corners.map(|template| template.map(|k| k * TEMPLATE_PX)).filter(|&c| has_data(before, c)).collect();
        let pair = |&corner: &[usize; 2]| {
            let (shift, _) = correlate(&pattern, &scene, corner, radius)?;
            let centre = Complex::new(corner[0] as f64, corner[1] as f64) + Complex::new(0.5, 0.5) * TEMPLATE_PX as f64;
            Some([centre, centre + Complex::new(shift.x, shift.y)])
        };
        let pairs: Vec<_> = corners.par_iter().step_by(corners.len() / MAX_TEMPLATES + 1).filter_map(pair).collect();

        // As complex numbers, a similarity is `factor · z + shift`.
        let inliers = |(factor, shift): (Complex<f64>, Complex<f64>)| -> Vec<[Complex<f64>; 2]> {
            pairs.iter().filter(|[from, to]| (factor * from + shift - to).norm() < INLIER_PX).copied().collect()
        };
        let hypotheses = (0..pairs.len()).flat_map(|k| (0..k).map(move |other| [k, other]));
        let hypotheses = hypotheses
            .map(|two| similarity(&two.map(|k| pairs[k])))
            .filter(|fit| (fit.0 - 1.0).norm() < MAX_SIMILARITY_CHANGE);
        let best = hypotheses.map(inliers).max_by_key(Vec::len).filter(|best| best.len() >= MIN_INLIERS)?;
        let (factor, shift) = similarity(&inliers(similarity(&best)));
        let shift = shift * scale;
        self.after_from_before *=
            Matrix3::new(factor.re, -factor.im, shift.re, factor.im, factor.re, shift.im, 0.0, 0.0, 1.0);
        Some(())
    }

    /// Adds the small shifts that remain at a level to the displacement field.
    fn refine(&mut self, [before, after]: &[Field; 2], scale: f64) {
        let warped = self.warp_to_before(after, before.size(), REFINE_RADIUS_PX, scale);
        let (pattern, scene) = (normalised(before), normalised(&warped));
        let size = before.size().map(|side| side.div_ceil(NODE_SPACING_PX));
        // The outer option is whether both mosaics show the template.
        let template = |node: usize| {
            let corner = |k: usize| (k * NODE_SPACING_PX).checked_sub((TEMPLATE_PX - NODE_SPACING_PX) / 2);
            let corner = [corner(node % size[0])?, corner(node / size[0])?];
            let common = has_data(before, corner) && has_data(&warped, corner.map(|k| k + REFINE_RADIUS_PX));
            common.then(|| {
                correlate(&pattern, &scene, corner, REFINE_RADIUS_PX).filter(|found| found.1 >= MIN_CORRELATION)
            })
        };
        let shifts: Vec<_> = (0..size[0] * size[1]).into_par_iter().map(template).collect();
        self.matched = shifts.iter().flatten().flatten().count() as f64 / shifts.iter().flatten().count().max(1) as f64;
        for (axis, displacement) in self.displacement.iter_mut().enumerate() {
            let found =
                Field::from_fn(size, |x, y| shifts[y * size[0] + x].flatten().map_or(f32::NAN, |s| s.0[axis] as f32));
            let inlier = |own: f32, around: f32| if (own - around).abs() < OUTLIER_PX { own } else { f32::NAN };
            let trusted = found.zip(&found.local_mean(2), inlier);
            // Ground that changed has no shift of its own, and takes that of its surroundings.
            let change =
                trusted.local_mean(1).zip(&trusted.local_mean(6), |near, far| if near.is_nan() { far } else { near });
            let change = change.map(|shift| if shift.is_nan() { 0.0 } else { shift * scale as f32 });
            let node = |x: usize, y: usize| {
                displacement.at(x, y) + change.sample(Vector2::new(x, y).cast().add_scalar(0.5) / scale)
            };
            *displacement = Field::from_fn(displacement.size(), node);
        }
    }
}

/// The least-squares similarity, as a factor and a shift, from each first point to its second.
pub(super) fn similarity(pairs: &[[Complex<f64>; 2]]) -> (Complex<f64>, Complex<f64>) {
    let [from, to] = [0, 1].map(|k| pairs.iter().map(|pair| pair[k]).sum::<Complex<f64>>() / pairs.len() as f64);
    let moment: Complex<f64> = pairs.iter().map(|[a, b]| (a - from).conj() * (b - to)).sum();
    let factor = moment / pairs.iter().map(|[a, _]| (a - from).norm_sqr()).sum::<f64>();
    (factor, to - factor * from)
}

/// With a local mean of zero and a local contrast of one; zero where there is no data.
fn normalised(field: &Field) -> Field {
    let detail = field.zip(&field.local_mean(3), |own, mean| own - mean);
    let flat = detail.zip(&detail.map(|value| value * value).local_mean(4), |own, power| own / (power + 1e-5).sqrt());
    flat.map(|value| if value.is_nan() { 0.0 } else { value })
}

/// Whether a template's corners and centre have data.
fn has_data(field: &Field, [x, y]: [usize; 2]) -> bool {
    let marks = [[0, 0], [TEMPLATE_PX - 1, 0], [0, TEMPLATE_PX - 1], [TEMPLATE_PX - 1; 2], [TEMPLATE_PX / 2; 2]];
    x + TEMPLATE_PX <= field.width
        && y + TEMPLATE_PX <= field.height
        && marks.iter().all(|[dx, dy]| !field.at(x + dx, y + dy).is_nan())
}

/// The shift at which a template from `pattern` best matches `scene`, which is wider by `radius`, and the correlation.
fn correlate(pattern: &Field, scene: &Field, [x, y]: [usize; 2], radius: usize) -> Option<(Vector2<f64>, f32)> {
    let side = 2 * radius + 1;
    let template: Vec<f32> =
        (y..y + TEMPLATE_PX).flat_map(|y| &pattern.values[y * pattern.width + x..][..TEMPLATE_PX]).copied().collect();
    let power: f32 = template.iter().map(|value| value * value).sum();
    let mut scores = vec![0.0f32; side * side];
    vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            for (k, score) in scores.iter_mut().enumerate() {
                let (mut products, mut powers) = ([0.0f32; TEMPLATE_PX], [0.0f32; TEMPLATE_PX]);
                for (line, ours) in template.as_chunks::<TEMPLATE_PX>().0.iter().enumerate() {
                    let theirs = &scene.values[(y + k / side + line) * scene.width + x + k % side..][..TEMPLATE_PX];
                    for k in 0..TEMPLATE_PX {
                        products[k] += ours[k] * theirs[k];
                        powers[k] += theirs[k] * theirs[k];
                    }
                }
                // The floor keeps a template that is mostly off the data from scoring well by chance.
                *score =
                    products.iter().sum::<f32>() / (power * powers.iter().sum::<f32>().max(0.5 * power) + 1e-3).sqrt();
            }
        },
    );
    let (best, &peak) = scores.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let place = [best % side, best / side];
    if peak <= 0.0 || place.iter().any(|&k| k == 0 || k == side - 1) {
        return None;
    }
    let vertex = |step: usize| {
        let (low, high) = (scores[best - step], scores[best + step]);
        f64::from(0.5 * (high - low) / (2.0 * peak - low - high).max(1e-6))
    };
    let whole_px = Vector2::from(place).cast::<f64>().add_scalar(-(radius as f64));
    Some((whole_px + Vector2::new(vertex(1), vertex(side)), peak))
}

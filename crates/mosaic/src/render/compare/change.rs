//! Change detection: radiometric normalisation, image differencing, and hysteresis thresholding into patches.

use divemap_features::Plane;

use super::field::Field;

// All but the last were chosen by trial.
/// A place is compared with all within this distance, so that an edge a little out of place is no change.
const MISREGISTRATION_PX: usize = 2;
/// Differences are averaged under a tent of twice this many pixels, in which a shadow that moved cancels out.
const SMOOTH_PX: usize = 4;
/// Light is taken to vary over this fraction of the common ground's side, or more slowly.
const LIGHT_SCALE_FRACTION: f32 = 1.0 / 8.0;
/// A pixel whose residual exceeds this many medians is an outlier in the estimate of the light.
const LIGHT_OUTLIER_MEDIANS: f32 = 3.5;
/// The floors of the standard deviation, in logarithms, however well two mosaics agree.
const MIN_COLOUR_SIGMA: f32 = 0.025;
const MIN_TEXTURE_SIGMA: f32 = 0.08;
/// A patch reaches the high threshold, in sigmas, somewhere, and extends as far as the low one.
const HIGH_THRESHOLD: f32 = 6.0;
const LOW_THRESHOLD: f32 = 0.6 * HIGH_THRESHOLD;
/// A normal distribution's sigma over its median absolute deviation.
const SIGMA_PER_MAD: f32 = 1.48;

/// A patch of ground that changed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Change {
    /// The mean of its pixels' places.
    pub centre_px: [f64; 2],
    /// How many pixels it has.
    pub area_px: usize,
    /// Its mean score.
    pub score: f64,
    /// The later brightness over the earlier, less one.
    pub brightness: f64,
}

pub(super) struct Scores {
    /// The largest difference in any colour or in texture, in robust standard deviations.
    pub(super) score: Field,
    /// The logarithm of the later brightness over the earlier.
    pub(super) brightness: Field,
}

/// Both have the same channels, as logarithms, on one grid.
pub(super) fn score(before: &[Field], after: &[Field]) -> Scores {
    let mut score = before[0].map(|_| f32::NAN);
    let mut brightness = before[0].map(|_| 0.0);
    for (before_channel, after_channel) in before.iter().zip(after) {
        let (earlier, later) = normalise(before_channel, after_channel);
        let (difference, sigma) = difference(&earlier, &later, MIN_COLOUR_SIGMA);
        score = score.zip(&difference, |max, difference| max.max(difference.abs() / sigma));
        brightness = brightness.zip(&later.zip(&earlier, |b, a| b - a), |sum, more| sum + more / before.len() as f32);
    }
    let middle = before.len() / 2;
    let (earlier, later) = normalise(&log_contrast(&before[middle]), &log_contrast(&after[middle]));
    let (difference, sigma) = difference(&earlier, &later, MIN_TEXTURE_SIGMA);
    score = score.zip(&difference, |max, difference| max.max(difference.abs() / sigma));
    Scores { score, brightness: brightness.blurred(SMOOTH_PX) }
}

/// The logarithm of the local contrast.
fn log_contrast(field: &Field) -> Field {
    let detail = field.blurred(1).zip(&field.local_mean(3), |own, mean| (own - mean).abs());
    detail.blurred(SMOOTH_PX).map(|size| (size + 0.004).ln())
}

/// The two over their common ground, the later given the earlier's contrast and its slowly varying light.
fn normalise(before: &Field, after: &Field) -> (Field, Field) {
    let common = |own: f32, other: f32| if other.is_nan() { other } else { own };
    let (before, after) = (before.zip(after, common), after.zip(before, common));
    let detail =
        |field: &Field| field.blurred(1).zip(&field.local_mean(3 * SMOOTH_PX), |own, mean| (own - mean).abs()).median();
    let stretch = ((detail(&before) + 1e-3) / (detail(&after) + 1e-3)).clamp(0.5, 2.0);
    let offset = before.zip(&after, |a, b| a - stretch * b).blurred(SMOOTH_PX);

    // Ground that changed is left out of the estimate of the light, or it would explain itself away.
    let radius = (LIGHT_SCALE_FRACTION * (offset.known().count() as f32).sqrt()) as usize + 1;
    let level = offset.median();
    let mut light = offset.map(|_| level);
    for _ in 0..3 {
        let limit = LIGHT_OUTLIER_MEDIANS * offset.zip(&light, |offset, light| (offset - light).abs()).median() + 1e-3;
        let inliers =
            offset.zip(&light, |offset, light| if (offset - light).abs() < limit { offset } else { f32::NAN });
        light = inliers.local_mean(radius).zip(&light, |new, old| if new.is_nan() { old } else { new });
    }
    let after = after.zip(&light, |own, light| stretch * own + light);
    (before, after)
}

/// The smoothed difference that no small shift explains, and its robust standard deviation.
fn difference(before: &Field, after: &Field, min_sigma: f32) -> (Field, f32) {
    let (before, after) = (before.blurred(1), after.blurred(1));
    let beyond = |own: &Field, other: &Field| {
        let over = own.zip(&other.rank_filter(MISREGISTRATION_PX, f32::max), |own, max| own - max.min(own));
        let under = own.zip(&other.rank_filter(MISREGISTRATION_PX, f32::min), |own, min| own - min.max(own));
        over.zip(&under, |a, b| a + b)
    };
    let difference = beyond(&after, &before).zip(&beyond(&before, &after), |a, b| 0.5 * (a - b)).blurred(SMOOTH_PX);
    let sigma = SIGMA_PER_MAD * difference.map(f32::abs).median();
    (difference, sigma.max(min_sigma))
}

/// The connected components of at least `min_area_px` pixels, largest first, and each pixel's label, counted from 1.
pub(super) fn patches(scores: &Scores, min_area_px: usize) -> (Vec<Change>, Vec<u32>) {
    // Smoothing spreads a strong change beyond its edge, which lies where the score has fallen by half.
    let [min, max] = [f32::min, f32::max].map(|pick| scores.score.rank_filter(3 * SMOOTH_PX, pick));
    let floor = min.zip(&max, |min, max| if min < LOW_THRESHOLD { 0.5 * max } else { 0.0 });
    let trimmed = scores.score.zip(&floor, |own, floor| own * f32::from(own >= floor));
    let Plane { width, height, values } = &*trimmed;
    let (mut seen, mut found) = (vec![false; values.len()], Vec::new());
    for seed in (0..values.len()).filter(|&at| values[at] >= HIGH_THRESHOLD) {
        if std::mem::replace(&mut seen[seed], true) {
            continue;
        }
        let (mut pixels, mut done) = (vec![seed], 0);
        while let Some(&at) = pixels.get(done) {
            let (x, y) = (at % width, at / width);
            let around = [(x > 0).then(|| at - 1), (x + 1 < *width).then_some(at + 1)].into_iter();
            for next in around.chain([(y > 0).then(|| at - width), (y + 1 < *height).then_some(at + width)]).flatten() {
                if values[next] >= LOW_THRESHOLD && !std::mem::replace(&mut seen[next], true) {
                    pixels.push(next);
                }
            }
            done += 1;
        }
        found.extend((pixels.len() >= min_area_px).then_some(pixels));
    }
    found.sort_by_key(|pixels| std::cmp::Reverse(pixels.len()));

    let mut labels = vec![0; values.len()];
    let describe = |(label, pixels): (u32, &Vec<usize>)| {
        pixels.iter().for_each(|&at| labels[at] = label);
        let mean = |value: &dyn Fn(usize) -> f64| pixels.iter().map(|&at| value(at)).sum::<f64>() / pixels.len() as f64;
        Change {
            centre_px: [mean(&|at| (at % width) as f64 + 0.5), mean(&|at| (at / width) as f64 + 0.5)],
            area_px: pixels.len(),
            score: mean(&|at| values[at].into()),
            brightness: mean(&|at| scores.brightness.values[at].into()).exp_m1(),
        }
    };
    ((1..).zip(&found).map(describe).collect(), labels)
}

//! Scores how unlike two registered mosaics are at each place, and gathers the high scores into patches.

use super::Change;
use super::field::Field;

/// A place is compared with all within this many pixels, so that an edge a little out of place is no change.
const SLACK_PX: usize = 2;
/// Differences are averaged under a tent of twice this many pixels, in which a shadow that moved cancels out.
const SMOOTH_PX: usize = 4;
/// Light is taken to vary over this share of the common ground's side, or more slowly.
const LIGHT_SHARE: f32 = 1.0 / 8.0;
/// The least difference that is usual, as a logarithm, however well two mosaics agree: for a colour, for texture.
const LEAST_USUAL: [f32; 2] = [0.025, 0.08];
/// A patch holds a score of [`THRESHOLD`] somewhere, and extends as far as this share of it.
const RIM_SHARE: f32 = 0.6;
pub(super) const THRESHOLD: f32 = 6.0;

pub(super) struct Scores {
    /// The largest difference in any colour or in texture, in units of its usual size.
    pub(super) score: Field,
    /// The logarithm of the later brightness over the earlier.
    pub(super) brightness: Field,
}

/// Both have the same channels, as logarithms, on one grid.
pub(super) fn score(before: &[Field], after: &[Field]) -> Scores {
    let mut score = before[0].map(|_| f32::NAN);
    let mut brightness = before[0].map(|_| 0.0);
    for (before_channel, after_channel) in before.iter().zip(after) {
        let (earlier, later) = matched(before_channel, after_channel);
        let (difference, usual) = difference(&earlier, &later, LEAST_USUAL[0]);
        score = score.zip(&difference, |most, difference| most.max(difference.abs() / usual));
        brightness = brightness.zip(&later.zip(&earlier, |b, a| b - a), |sum, more| sum + more / before.len() as f32);
    }
    let middle = before.len() / 2;
    let (earlier, later) = matched(&roughness(&before[middle]), &roughness(&after[middle]));
    let (difference, usual) = difference(&earlier, &later, LEAST_USUAL[1]);
    score = score.zip(&difference, |most, difference| most.max(difference.abs() / usual));
    Scores { score, brightness: brightness.blurred(SMOOTH_PX) }
}

/// The logarithm of the local contrast.
fn roughness(field: &Field) -> Field {
    let detail = field.blurred(1).zip(&field.spread(3), |own, mean| (own - mean).abs());
    detail.blurred(SMOOTH_PX).map(|size| (size + 0.004).ln())
}

/// The two over their common ground, the later given the earlier's contrast and its slowly varying light.
fn matched(before: &Field, after: &Field) -> (Field, Field) {
    let common = |own: f32, other: f32| if other.is_nan() { other } else { own };
    let (before, after) = (before.zip(after, common), after.zip(before, common));
    let detail = |field: &Field| {
        field.blurred(1).zip(&field.spread(3 * SMOOTH_PX), |own, mean| (own - mean).abs()).quantile(0.5)
    };
    let stretch = ((detail(&before) + 1e-3) / (detail(&after) + 1e-3)).clamp(0.5, 2.0);
    let gap = before.zip(&after, |a, b| a - stretch * b).blurred(SMOOTH_PX);

    // Ground that changed is left out of the estimate of the light, or it would explain itself away.
    let radius = (LIGHT_SHARE * (gap.known().count() as f32).sqrt()) as usize + 1;
    let level = gap.quantile(0.5);
    let mut light = gap.map(|_| level);
    for _ in 0..3 {
        let limit = 3.5 * gap.zip(&light, |gap, light| (gap - light).abs()).quantile(0.5) + 1e-3;
        let steady = gap.zip(&light, |gap, light| if (gap - light).abs() < limit { gap } else { f32::NAN });
        light = steady.spread(radius).zip(&light, |new, old| if new.is_nan() { old } else { new });
    }
    let after = after.zip(&light, |own, light| stretch * own + light);
    (before, after)
}

/// The smoothed difference that no small shift explains, and its usual size.
fn difference(before: &Field, after: &Field, least_usual: f32) -> (Field, f32) {
    let (before, after) = (before.blurred(1), after.blurred(1));
    let beyond = |own: &Field, other: &Field| {
        let over = own.zip(&other.extreme(SLACK_PX, f32::max), |own, most| own - most.min(own));
        over.zip(&own.zip(&other.extreme(SLACK_PX, f32::min), |own, least| own - least.max(own)), |a, b| a + b)
    };
    let difference = beyond(&after, &before).zip(&beyond(&before, &after), |a, b| 0.5 * (a - b)).blurred(SMOOTH_PX);
    // The scale of a normal distribution with this median size.
    let usual = 1.48 * difference.map(f32::abs).quantile(0.5);
    (difference, usual.max(least_usual))
}

/// The patches of at least `least_px` pixels, largest first, and each pixel's patch counted from 1.
pub(super) fn patches(scores: &Scores, least_px: usize) -> (Vec<Change>, Vec<u32>) {
    // Smoothing spreads a strong change beyond its edge, which lies where the score has fallen by half.
    let [least, most] = [f32::min, f32::max].map(|pick| scores.score.extreme(3 * SMOOTH_PX, pick));
    let floor = least.zip(&most, |least, most| if least < RIM_SHARE * THRESHOLD { 0.5 * most } else { 0.0 });
    let Field { size: [width, height], values } = &scores.score.zip(&floor, |own, floor| own * f32::from(own >= floor));
    let (mut seen, mut found) = (vec![false; values.len()], Vec::new());
    for seed in (0..values.len()).filter(|&at| values[at] >= THRESHOLD) {
        if std::mem::replace(&mut seen[seed], true) {
            continue;
        }
        let (mut pixels, mut done) = (vec![seed], 0);
        while let Some(&at) = pixels.get(done) {
            let (x, y) = (at % width, at / width);
            let around = [(x > 0).then(|| at - 1), (x + 1 < *width).then_some(at + 1)].into_iter();
            for next in around.chain([(y > 0).then(|| at - width), (y + 1 < *height).then_some(at + width)]).flatten() {
                if values[next] >= RIM_SHARE * THRESHOLD && !std::mem::replace(&mut seen[next], true) {
                    pixels.push(next);
                }
            }
            done += 1;
        }
        found.extend((pixels.len() >= least_px).then_some(pixels));
    }
    found.sort_by_key(|pixels| std::cmp::Reverse(pixels.len()));

    let mut numbers = vec![0; values.len()];
    let describe = |(number, pixels): (u32, &Vec<usize>)| {
        pixels.iter().for_each(|&at| numbers[at] = number);
        let mean = |value: &dyn Fn(usize) -> f64| pixels.iter().map(|&at| value(at)).sum::<f64>() / pixels.len() as f64;
        Change {
            centre_px: [mean(&|at| (at % width) as f64 + 0.5), mean(&|at| (at / width) as f64 + 0.5)],
            area_px: pixels.len(),
            score: mean(&|at| values[at].into()),
            brightness: mean(&|at| scores.brightness.values[at].into()).exp_m1(),
        }
    };
    ((1..).zip(&found).map(describe).collect(), numbers)
}

//! Finds laser dots: bright, red or green peaks that are near one place in most frames. They move with the altitude.

use divemap_features::Plane;
use image::DynamicImage;

use super::cells::{CELL_PX, Cells, dilate, span};
use crate::thumbnail::{quantile, sample, thumbnails};

/// How many cells a dot may move each way.
pub(super) const MAX_SHIFT: usize = 2;
/// A dot or an overlay shows in at least this many frames of ten, and so reaches this quantile over the frames.
pub(super) const MIN_TENTHS: usize = 7;
const FRAMES_QUANTILE: f32 = 0.3;
/// A dot exceeds this quantile of the scene's own peaks by this factor,
const SCENE_QUANTILE: f32 = 0.9;
const MIN_CONTRAST: f32 = 5.0;
/// and its surroundings by this fraction of the light there.
const MIN_PEAK: f32 = 0.07;
/// It also exceeds by this factor all but a few peaks within so many cells: those may be the scaler's other dots.
/// The tips of a coral that the camera circles stay near one place too, but they come in crowds.
const MIN_ISOLATION: f32 = 2.0;
const MAX_OTHER_DOTS: usize = 3;
const CROWD_RADIUS: usize = 8;

/// How far each cell of a frame stands above a ring round it: in brightness, and for colour in red and in green.
pub(super) type Peaks = Vec<Plane<f32>>;

/// `brightness` and `light`, its local mean, have a value for each cell.
pub(super) fn peaks(image: &DynamicImage, brightness: &Plane<f32>, light: &Plane<f32>) -> Peaks {
    let (width, height) = (light.width, light.height);
    let above_ring = |plane: &Plane<f32>| {
        Plane::from_fn(width, height, |x, y| {
            let [left, right] = [x.saturating_sub(2), (x + 2).min(width - 1)];
            let [up, down] = [y.saturating_sub(2), (y + 2).min(height - 1)];
            let ring =
                [(left, up), (x, up), (right, up), (left, y), (right, y), (left, down), (x, down), (right, down)];
            let ring_max = ring.iter().fold(f32::MIN, |max, &(x, y)| max.max(plane.at(x, y)));
            (plane.at(x, y) - ring_max).max(0.0) / light.at(x, y)
        })
    };
    let mut peaks = vec![above_ring(brightness)];
    if image.color().has_color() {
        let [red, green, blue] = thumbnails(image, CELL_PX);
        let excess = |a: &Plane<f32>, b: &Plane<f32>| Plane::from_fn(width, height, |x, y| a.at(x, y) - b.at(x, y));
        peaks.extend([above_ring(&excess(&red, &green)), above_ring(&excess(&green, &blue))]);
    }
    peaks
}

/// The cells of `inside` where any of the frames has a dot.
pub(super) fn find(frames: &[&Peaks], inside: &Cells) -> Cells {
    let (width, height) = (inside.width, inside.height);
    let in_channel = |channel: usize| {
        let maxima: Vec<_> = frames.iter().map(|frame| max_filter(&frame[channel])).collect();
        let persistent = |x, y| quantile(maxima.iter().map(|max| max.at(x, y)), FRAMES_QUANTILE);
        let threshold = (MIN_CONTRAST * quantile(sample(&maxima[0], persistent), SCENE_QUANTILE)).max(MIN_PEAK);
        let is_dot = |x, y, frame: usize| {
            let peak = maxima[frame].at(x, y);
            peak > threshold && count_rivals(&frames[frame][channel], x, y, peak / MIN_ISOLATION) <= MAX_OTHER_DOTS
        };
        let votes = |x, y| (0..frames.len()).filter(|&frame| is_dot(x, y, frame)).count();
        let is_voted = |x, y| inside.at(x, y) && 10 * votes(x, y) >= MIN_TENTHS * frames.len();
        let region = dilate(&Cells::from_fn(width, height, is_voted), 2 * MAX_SHIFT);
        let is_peak = |x, y, frame: usize| frames[frame][channel].at(x, y) >= maxima[frame].at(x, y).max(threshold);
        Cells::from_fn(width, height, |x, y| region.at(x, y) && (0..frames.len()).any(|frame| is_peak(x, y, frame)))
    };
    let channels: Vec<_> = (0..frames.iter().map(|frame| frame.len()).min().unwrap_or(0)).map(in_channel).collect();
    // The glow round a dot reaches past its peak.
    dilate(&Cells::from_fn(width, height, |x, y| channels.iter().any(|dots| dots.at(x, y))), 1)
}

/// How many cells round one are above `level`, beyond those that its own dot may cover.
fn count_rivals(peaks: &Plane<f32>, x: usize, y: usize, level: f32) -> usize {
    let around =
        span(y, CROWD_RADIUS, peaks.height).flat_map(|v| span(x, CROWD_RADIUS, peaks.width).map(move |u| (u, v)));
    around.filter(|&(u, v)| u.abs_diff(x).max(v.abs_diff(y)) > MAX_SHIFT + 1 && peaks.at(u, v) > level).count()
}

/// The maximum within [`MAX_SHIFT`], by a pass along the rows that transposes, done twice.
fn max_filter(peaks: &Plane<f32>) -> Plane<f32> {
    let pass = |plane: &Plane<f32>| {
        let max = |y, x| plane.row(y)[span(x, MAX_SHIFT, plane.width)].iter().copied().fold(0.0, f32::max);
        Plane::from_fn(plane.height, plane.width, max)
    };
    pass(&pass(peaks))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_of_peaks_that_stays_in_the_middle_is_no_dot() {
        let is_tip = |x: usize, y: usize, index: usize| {
            x.abs_diff(50).max(y.abs_diff(50)) < 9 && (x + index).is_multiple_of(3) && y.is_multiple_of(3)
        };
        let frame = |index| vec![Plane::from_fn(100, 100, |x, y| if is_tip(x, y, index) { 0.5 } else { 0.0 })];
        let frames: Vec<Peaks> = (0..10).map(frame).collect();
        assert!(
            !find(&frames.iter().collect::<Vec<_>>(), &Cells::from_fn(100, 100, |_, _| true)).values.contains(&true)
        );
    }

    #[test]
    fn a_peak_that_stays_near_one_place_is_a_dot_and_one_that_passes_is_not() {
        let frame = |index: usize| {
            let is_peak = |x: usize, y: usize| (x, y) == (10 + index % 3, 10) || (x, y) == (30, 4 * index);
            vec![Plane::from_fn(40, 40, |x, y| if is_peak(x, y) { 0.5 } else { 0.0 })]
        };
        let frames: Vec<Peaks> = (0..10).map(frame).collect();
        let dots = find(&frames.iter().collect::<Vec<_>>(), &Cells::from_fn(40, 40, |_, _| true));
        assert_eq!(dots.values, Cells::from_fn(40, 40, |x, y| (9..=13).contains(&x) && (9..=11).contains(&y)).values);
    }
}

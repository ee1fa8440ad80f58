//! Rejects the frames that would add nothing to a mosaic: black, featureless, blurred, or duplicates.

use crate::quality::FrameQuality;
use crate::thumbnail::quantile;

/// A frame is compared with this many kept before it for duplicates, and with as many on each side for blur.
const NEIGHBOURS: usize = 6;
/// A black frame is under this fraction of white, and featureless or under a fraction of the camera's bright frames.
const MAX_BLACK: f32 = 0.03;
const MAX_BLACK_RATIO: f32 = 0.2;
const BRIGHT_QUANTILE: f32 = 0.9;
/// A blurred frame has less than this fraction of its neighbours' median sharpness.
const MAX_BLUR_RATIO: f32 = 0.4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rejection {
    Black,
    Featureless,
    Blurred,
    /// Of the frame with this index.
    Duplicate(usize),
}

/// The verdict on each of one camera's frames, in the order taken. `gain` stretches them to the full range.
pub(crate) fn screen(frames: &[&FrameQuality], gain: f32) -> Vec<Option<Rejection>> {
    let bright = quantile(frames.iter().map(|frame| frame.brightness), BRIGHT_QUANTILE);
    let blank = |frame: &&FrameQuality| match frame.brightness * gain {
        ..MAX_BLACK if frame.brightness < MAX_BLACK_RATIO * bright || frame.is_featureless() => Some(Rejection::Black),
        _ => frame.is_featureless().then_some(Rejection::Featureless),
    };
    let mut rejections: Vec<_> = frames.iter().map(blank).collect();
    let textured: Vec<_> = (0..frames.len()).filter(|&index| rejections[index].is_none()).collect();
    let mut kept: Vec<usize> = Vec::new();
    for (at, &index) in textured.iter().enumerate() {
        let before = &textured[at.saturating_sub(NEIGHBOURS)..at];
        let after = &textured[at + 1..textured.len().min(at + 1 + NEIGHBOURS)];
        let softer_than = |side: &[usize]| {
            let median = |measure: usize| quantile(side.iter().map(|&other| frames[other].sharpness()[measure]), 0.5);
            let is_softer = |measure: usize| frames[index].sharpness()[measure] < MAX_BLUR_RATIO * median(measure);
            side.is_empty() || (0..2).all(is_softer)
        };
        // Where rock gives way to mud, a frame is softer than those on one side only.
        rejections[index] = if textured.len() > 2 && softer_than(before) && softer_than(after) {
            Some(Rejection::Blurred)
        } else {
            let mut recent = kept.iter().rev().take(NEIGHBOURS).copied();
            recent.find(|&other| frames[index].hash.matches(&frames[other].hash)).map(Rejection::Duplicate)
        };
        kept.extend(rejections[index].is_none().then_some(index));
    }
    rejections
}

#[cfg(test)]
mod tests {
    use image::imageops::{blur, brighten};

    use super::Rejection::*;
    use super::*;
    use crate::testing::{frame, noise, seabed};
    use crate::thumbnail::thumbnails;

    #[test]
    fn each_bad_frame_gets_its_reason_and_good_frames_pass() {
        let [a, b, c, d] = [1, 2, 3, 4].map(|seed| frame(|x, y| seabed(seed, x, y)));
        let [black, water] = [0, 120].map(|light| frame(|x, y| light + noise(5, x, y) / 40));
        let frames = [a, blur(&b, 4.0), c.clone(), black, water, d, brighten(&c, 30)];
        let qualities = frames.map(|frame| FrameQuality::of(&thumbnails::<1>(&frame.into(), 1)[0]));
        let expected = [None, Some(Blurred), None, Some(Black), Some(Featureless), None, Some(Duplicate(2))];
        assert_eq!(screen(&qualities.each_ref(), 1.0), expected);
    }
}

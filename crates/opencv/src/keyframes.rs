//! Selects the keyframes of a video: few, overlapping, and sharp.

use std::collections::VecDeque;

use divemap_features::{Detector, Features, PairSettings, match_pair};
use image::{DynamicImage, RgbImage};
use rayon::prelude::*;

use crate::video::{Video, VideoFrame};

/// Motion is tracked on copies of this size, with this many features.
const TRACKING_SIDE_PX: u32 = 640;
const TRACKING_FEATURES: usize = 600;
/// While tracking is lost, a frame is taken this often, so that navigation can still place some.
const LOST_STEP_S: f64 = 1.0;
/// A frame that overlaps the reference by this much has not moved. Empirical.
const STATIONARY_OVERLAP: f64 = 0.99;
/// The last frame is kept if it overlaps the reference by less than this. Empirical.
const MAX_FINAL_OVERLAP: f64 = 0.97;
/// Frames decoded ahead, to find their features on all threads.
const BATCH: usize = 16;

/// Picks keyframes from a video. Each is the sharpest of those that have moved on from the last keyframe by half to
/// all of what the wanted overlap allows. A hovering vehicle therefore yields none.
pub struct Keyframes<'a> {
    detector: &'a dyn Detector,
    min_overlap: f64,
    /// A frame that overlaps the reference by less has moved far enough.
    max_overlap: f64,
    /// The features of the last keyframe.
    reference: Option<Features>,
    /// The sharpest frame that has moved far enough.
    best: Option<Tracked>,
    /// The newest frame that matches the reference, with their overlap.
    newest: Option<(Tracked, f64)>,
    /// The sharpest since tracking was lost.
    lost: Option<Tracked>,
    /// When that one is to be picked, if tracking has not recovered.
    lost_until_s: f64,
    picked: VecDeque<VideoFrame>,
}

#[derive(Clone)]
struct Tracked {
    frame: VideoFrame,
    features: Features,
    sharpness: f64,
}

impl<'a> Keyframes<'a> {
    /// Successive keyframes share at least `min_overlap` of their area, if successive frames do.
    pub fn new(detector: &'a dyn Detector, min_overlap: f64) -> Self {
        Self {
            detector,
            min_overlap,
            max_overlap: (1.0 + min_overlap) / 2.0,
            reference: None,
            best: None,
            newest: None,
            lost: None,
            lost_until_s: 0.0,
            picked: VecDeque::new(),
        }
    }

    /// The next keyframe, or `None` at the end of the video.
    pub fn next_pick(&mut self, video: &mut Video) -> Result<Option<VideoFrame>, String> {
        while self.picked.is_empty() {
            let batch =
                std::iter::from_fn(|| video.next_frame().transpose()).take(BATCH).collect::<Result<Vec<_>, _>>()?;
            if batch.is_empty() {
                self.finish();
                break;
            }
            let tracked: Vec<_> = batch.into_par_iter().map(|frame| track(self.detector, frame)).collect();
            tracked.into_iter().try_for_each(|tracked| tracked.map(|tracked| self.update(tracked)))?;
        }
        Ok(self.picked.pop_front())
    }

    fn update(&mut self, tracked: Tracked) {
        let mut overlap = self.overlap(&tracked);
        // Too far from the reference: fall back on the frames between, the best first.
        while overlap.is_none_or(|overlap| overlap < self.min_overlap) {
            let moved = |(_, overlap): &(Tracked, f64)| *overlap < STATIONARY_OVERLAP;
            let between = self.best.take().or_else(|| self.newest.take().filter(moved).map(|(newest, _)| newest));
            let Some(between) = between else { break };
            self.pick(between);
            overlap = self.overlap(&tracked);
        }
        let sharper = |than: &Option<Tracked>| than.as_ref().is_none_or(|than| tracked.sharpness > than.sharpness);
        match overlap {
            Some(overlap) if overlap < self.min_overlap => self.pick(tracked),
            Some(overlap) => {
                if overlap < self.max_overlap && sharper(&self.best) {
                    self.best = Some(tracked.clone());
                }
                (self.newest, self.lost) = (Some((tracked, overlap)), None);
            }
            None => {
                if self.lost.is_none() {
                    self.lost_until_s = tracked.frame.time_s() + LOST_STEP_S;
                }
                let due = self.reference.is_none() || tracked.frame.time_s() >= self.lost_until_s;
                if sharper(&self.lost) {
                    self.lost = Some(tracked);
                }
                if let Some(lost) = self.lost.take_if(|_| due) {
                    self.pick(lost);
                }
            }
        }
    }

    /// The ground that the last frames add must not be lost.
    fn finish(&mut self) {
        if let Some(best) = self.best.take() {
            self.pick(best);
        }
        if let Some((newest, _)) = self.newest.take().filter(|(_, overlap)| *overlap < MAX_FINAL_OVERLAP) {
            self.pick(newest);
        }
        if let Some(lost) = self.lost.take() {
            self.pick(lost);
        }
    }

    fn pick(&mut self, tracked: Tracked) {
        self.reference = Some(tracked.features);
        let later = self.newest.take().filter(|(newest, _)| newest.frame.index() > tracked.frame.index());
        self.newest = later.and_then(|(newest, _)| self.overlap(&newest).map(|overlap| (newest, overlap)));
        let far_enough = self.newest.as_ref().filter(|(_, overlap)| *overlap < self.max_overlap);
        self.best = far_enough.map(|(newest, _)| newest.clone());
        self.picked.push_back(tracked.frame);
    }

    /// The smaller of the fractions of each frame that the other shows, which counts a change of altitude too.
    fn overlap(&self, tracked: &Tracked) -> Option<f64> {
        const GRID: u32 = 40;
        let reference = self.reference.as_ref()?;
        let frame_from_reference = match_pair(reference, &tracked.features, &PairSettings::default())?.b_from_a;
        let [width, height] = reference.size_px().map(f64::from);
        // Sheared, so that no two points cross an edge at once and the fraction changes smoothly.
        let along =
            |whole: u32, part: u32| (f64::from(whole) + (f64::from(part) + 0.5) / f64::from(GRID)) / f64::from(GRID);
        let point =
            |index: u32| [along(index % GRID, index / GRID) * width, along(index / GRID, index % GRID) * height];
        let counts = [frame_from_reference, frame_from_reference.inverse()?].map(|homography| {
            let images = (0..GRID * GRID).filter_map(|index| homography.apply(point(index).into()));
            images.filter(|image| (0.0..width).contains(&image.x) && (0.0..height).contains(&image.y)).count()
        });
        Some(counts[0].min(counts[1]) as f64 / f64::from(GRID * GRID))
    }
}

fn track(detector: &dyn Detector, frame: VideoFrame) -> Result<Tracked, String> {
    let small = frame.to_image(TRACKING_SIDE_PX)?;
    let sharpness = sharpness(&small);
    let features = detector.detect(&DynamicImage::from(small), None, TRACKING_FEATURES)?;
    Ok(Tracked { frame, features, sharpness })
}

/// The RMS gradient in the weakest direction, which motion blur lowers most, over the mean brightness. It comes from
/// the smaller eigenvalue of the green channel's structure tensor.
fn sharpness(image: &RgbImage) -> f64 {
    let green = |x: u32, y: u32| f64::from(image[(x, y)][1]);
    let [mut xx, mut xy, mut yy, mut brightness, mut count] = [0.0f64; 5];
    for y in (1..image.height().saturating_sub(1)).step_by(3) {
        for x in (1..image.width().saturating_sub(1)).step_by(3) {
            let (dx, dy) = (green(x + 1, y) - green(x - 1, y), green(x, y + 1) - green(x, y - 1));
            xx += dx * dx;
            xy += dx * dy;
            yy += dy * dy;
            brightness += green(x, y);
            count += 1.0;
        }
    }
    (((xx + yy) / 2.0 - ((xx - yy) / 2.0).hypot(xy)).max(0.0) * count).sqrt() / (brightness + count + 1.0)
}

//! Guided matching: the search is limited to a circle round a predicted place.

use std::f64::consts::PI;

use nalgebra::Point2;
use pulp::Arch;

use super::matches::{Match, MatchSettings, Nearest, comparable, one_to_one, squared_distance};
use crate::features::Features;
use crate::simd::vectorised;

/// The ratio test means little among a handful, so a small circle is widened to hold about this many candidates.
const MIN_CANDIDATES: f64 = 16.0;

/// As [`match_features`](super::match_features), but each feature of `a` is sought only within `radius_px` of the
/// pixel of `b` that `predict` gives for it. With few candidates, features that are not unique in the frame match too.
pub fn match_guided(
    a: &Features,
    b: &Features,
    predict: impl Fn(Point2<f64>) -> Option<Point2<f64>>,
    radius_px: f64,
    settings: &MatchSettings,
) -> Vec<Match> {
    if !comparable(a, b) || radius_px.is_nan() {
        return Vec::new();
    }
    let reach_px = radius_px.max((2.0 * MIN_CANDIDATES * b.area_px2() / (PI * b.len() as f64)).sqrt()).min(1e9) as f32;
    let bands = [false, true].map(|bright| Bands::new(b, bright, reach_px));
    let mut matches = Vec::new();
    vectorised(
        Arch::new(),
        #[inline(always)]
        || {
            for (index, keypoint) in (0..).zip(a.keypoints()) {
                let Some(centre) = predict(keypoint.point()) else { continue };
                let mut nearest = Nearest { a: index, b: 0, distance: i32::MAX, runner_up: i32::MAX };
                bands[usize::from(keypoint.bright)].search(a.descriptor(index as usize), centre.cast(), &mut nearest);
                if nearest.runner_up < i32::MAX && (b.point(nearest.b as usize) - centre).norm() <= radius_px {
                    matches.extend(nearest.passing(settings));
                }
            }
        },
    );
    one_to_one(a, b, matches)
}

/// The bright or the dark features of a frame in horizontal bands, each sorted by x.
struct Bands<'a> {
    features: &'a Features,
    reach_px: f32,
    height_px: f32,
    bands: Vec<Vec<(Point2<f32>, u32)>>,
}

impl<'a> Bands<'a> {
    fn new(features: &'a Features, bright: bool, reach_px: f32) -> Self {
        let frame_px = features.size_px()[1] as f32;
        let height_px = reach_px.max(frame_px / 256.0).max(1.0);
        let mut bands = vec![Vec::new(); (frame_px / height_px) as usize + 1];
        let last = bands.len() - 1;
        for (index, keypoint) in (0..).zip(features.keypoints()).filter(|(_, keypoint)| keypoint.bright == bright) {
            bands[((keypoint.y / height_px) as usize).min(last)].push((Point2::new(keypoint.x, keypoint.y), index));
        }
        for band in &mut bands {
            band.sort_by(|a, b| a.0.x.total_cmp(&b.0.x));
        }
        Self { features, reach_px, height_px, bands }
    }

    #[inline(always)]
    fn search(&self, descriptor: &[i8], centre: Point2<f32>, nearest: &mut Nearest) {
        let reach = self.reach_px;
        let [first, last] = [centre.y - reach, centre.y + reach].map(|y| (y / self.height_px) as usize);
        for band in self.bands.iter().take(last.saturating_add(1)).skip(first) {
            for &(place, index) in &band[band.partition_point(|(place, _)| place.x < centre.x - reach)..] {
                let (right, down) = (place.x - centre.x, place.y - centre.y);
                if right > reach {
                    break;
                }
                if right * right + down * down <= reach * reach {
                    let distance = squared_distance(descriptor, self.features.descriptor(index as usize));
                    nearest.runner_up = nearest.runner_up.min(distance.max(nearest.distance));
                    if distance < nearest.distance {
                        (nearest.b, nearest.distance) = (index, distance);
                    }
                }
            }
        }
    }
}

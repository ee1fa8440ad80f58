//! Finds the two dots of a laser scaler in each frame. They are the two strongest peaks of some colour, and from frame
//! to frame they keep their direction and about their place.

use divemap_core::frames::Frames;
use divemap_core::statistics::median;
use divemap_core::work::{Key, Progress, Store, cached};
use divemap_features::Plane;
use image::DynamicImage;
use nalgebra::Vector2;
use rayon::prelude::*;

use crate::thumbnail::{bin_px, thumbnails};

/// So many of a camera's frames are searched.
const MAX_FRAMES: usize = 200;
/// Mixes of red, green and blue in which a red, a green or a saturated dot stands out.
const CHANNELS: [[f32; 3]; 4] = [[1.0, -1.0, 0.0], [-1.0, 1.0, 0.0], [0.0, 1.0, -1.0], [0.33, 0.33, 0.33]];
/// A dot lies within this many pixels of the thumbnail, and is measured against a ring just beyond.
const RADIUS: usize = 4;
/// The weaker dot exceeds any other peak by this factor.
const MIN_ISOLATION: f32 = 1.3;
/// A pair's direction is within this sine of the usual one, and its middle within this fraction of the diagonal.
const MAX_TURN_SINE: f64 = 0.15;
const MAX_SHIFT: f64 = 0.12;
/// So many frames, and this share of those searched, must agree.
const MIN_FRAMES: usize = 3;
const MIN_SHARE: f64 = 0.2;

type Pair = [Vector2<f64>; 2];

/// The frames of one of the cameras that show both dots, with their pixels.
pub fn find(frames: &Frames, camera: usize, store: &dyn Store, progress: &dyn Progress) -> Vec<(usize, Pair)> {
    let source = &*frames.source;
    let own = Vec::from_iter((0..frames.list.len()).filter(|&frame| frames.list[frame].camera == camera));
    let own = Vec::from_iter(own.iter().copied().step_by(own.len().div_ceil(MAX_FRAMES).max(1)));
    progress.begin("Finding laser dots", Some(own.len() as u64));
    let search = |&frame: &usize| {
        let found =
            cached(store, Key::of("laser dots", &source.key(frame)), || source.load(frame).map(|image| pairs(&image)));
        (found.unwrap_or_default(), progress.advance(1)).0
    };
    let found: Vec<[Option<Pair>; 4]> = own.par_iter().map(search).collect();
    let diagonal_px = own.first().map_or(0.0, |&frame| Vector2::from(source.size_px(frame)).cast::<f64>().norm());
    let in_channel = |channel: usize| {
        let pairs = own.iter().zip(&found).filter_map(|(&frame, pairs)| Some((frame, pairs[channel]?)));
        consistent(pairs.collect(), diagonal_px)
    };
    let best = (0..CHANNELS.len()).rev().map(in_channel).max_by_key(Vec::len).unwrap_or_default();
    if best.len() >= MIN_FRAMES && best.len() as f64 >= MIN_SHARE * own.len() as f64 { best } else { Vec::new() }
}

fn consistent(mut pairs: Vec<(usize, Pair)>, diagonal_px: f64) -> Vec<(usize, Pair)> {
    let direction = |[a, b]: &Pair| (b - a).normalize();
    let is_along = |pair: &Pair, usual: &Vector2<f64>| direction(pair).perp(usual).abs() < MAX_TURN_SINE;
    let directions = pairs.iter().map(|own| direction(&own.1));
    let usual =
        directions.max_by_key(|usual| pairs.iter().filter(|own| is_along(&own.1, usual)).count()).unwrap_or_default();
    pairs.retain(|own| is_along(&own.1, &usual));
    let middle = |[a, b]: &Pair| (a + b) / 2.0;
    let usual = Vector2::from_fn(|axis, _| median(pairs.iter().map(|own| middle(&own.1)[axis])).unwrap_or(0.0));
    pairs.retain(|own| (middle(&own.1) - usual).norm() < MAX_SHIFT * diagonal_px);
    pairs
}

/// For each of the [`CHANNELS`], its two strongest peaks if they stand alone.
fn pairs(image: &DynamicImage) -> [Option<Pair>; 4] {
    let bands = if image.color().has_color() {
        thumbnails::<3>(image, 1)
    } else {
        [(); 3].map(|()| thumbnails::<1>(image, 1)[0].clone())
    };
    let bin = bin_px([image.width(), image.height()]) as f64;
    CHANNELS.map(|mix| {
        let plane = Plane::from_fn(bands[0].width, bands[0].height, |x, y| {
            (0..3).map(|band| mix[band] * bands[band].at(x, y)).sum()
        });
        let [first, second, third] = strongest_peaks(&plane);
        let pixel = |peak: (f32, [usize; 2])| Some((centroid(&plane, peak.1)?.add_scalar(0.5) * bin).add_scalar(-0.5));
        (second.0 > MIN_ISOLATION * third.0).then(|| Some([pixel(first)?, pixel(second)?]))?
    })
}

fn ring(plane: &Plane<f32>, [x, y]: [usize; 2]) -> [f32; 8] {
    let (far, near) = (RADIUS + 1, RADIUS);
    let straight = [(x - far, y), (x + far, y), (x, y - far), (x, y + far)];
    let slanted = [(x - near, y - near), (x + near, y - near), (x - near, y + near), (x + near, y + near)];
    std::array::from_fn(|index| if index < 4 { straight[index] } else { slanted[index - 4] })
        .map(|(x, y)| plane.at(x, y))
}

/// By how far the mean of five pixels stands above all of its ring, the strongest first.
fn strongest_peaks(plane: &Plane<f32>) -> [(f32, [usize; 2]); 3] {
    let inside = |side: usize| 2 * RADIUS + 1..side.saturating_sub(2 * RADIUS + 1);
    let mut peaks = Vec::new();
    for (x, y) in inside(plane.height).flat_map(|y| inside(plane.width).map(move |x| (x, y))) {
        let middle =
            [(x, y), (x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)].map(|(x, y)| plane.at(x, y)).iter().sum::<f32>()
                / 5.0;
        let height = middle - ring(plane, [x, y]).into_iter().fold(f32::MIN, f32::max);
        peaks.extend((height > 0.0).then_some((height, [x, y])));
    }
    [(); 3].map(|()| {
        let best = peaks.iter().copied().max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        peaks.retain(|peak| (0..2).any(|axis| peak.1[axis].abs_diff(best.1[axis]) > 2 * RADIUS));
        best
    })
}

/// Of what stands over a third of the way from the ring to the top.
fn centroid(plane: &Plane<f32>, [x, y]: [usize; 2]) -> Option<Vector2<f64>> {
    let window = || (y - RADIUS..=y + RADIUS).flat_map(|y| (x - RADIUS..=x + RADIUS).map(move |x| (x, y)));
    let floor = ring(plane, [x, y]).iter().sum::<f32>() / 8.0;
    let level = floor + (window().map(|(x, y)| plane.at(x, y)).fold(f32::MIN, f32::max) - floor) / 3.0;
    let weighted = window()
        .map(|(x, y)| Vector2::new(x, y).cast::<f64>().push(1.0) * f64::from((plane.at(x, y) - level).max(0.0)));
    let sum: nalgebra::Vector3<f64> = weighted.sum();
    (sum.z > 0.0).then(|| sum.xy() / sum.z)
}

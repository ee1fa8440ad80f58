//! Finds what stays fixed in the frame while the seabed passes: burnt-in text, laser dots and parts of the vehicle.

use divemap_features::Plane;
use image::DynamicImage;

use super::cells::{CELL_PX, Cells, close, coverage, dilate, filter_regions, span};
use super::laser_dots::{self, MAX_SHIFT, MIN_TENTHS, Peaks};
use crate::thumbnail::{EPSILON, box_mean, halve, high_pass, quantile, sample, thumbnails, window};

/// With fewer frames, or fewer cells to a side, the scene itself would often seem fixed.
const MIN_FRAMES: usize = 8;
const MIN_SIDE_CELLS: usize = 16;
/// This fraction of the mean brightness is added to the local light, so that noise in the dark is not contrast.
const LIGHT_FLOOR: f32 = 0.1;
/// This quantile of a measure stands for the scene's own level.
const SCENE_QUANTILE: f32 = 0.6;
/// A blob responds this many times more than the scene in its block, or than a fraction of the light's floor.
const MIN_BLOB_CONTRAST: f32 = 3.0;
const BLOCK_CELLS: usize = 24;
const MIN_RESPONSE: f32 = 0.05;
/// Text is at least this many fixed blobs within so many cells of one.
const MIN_TEXT_BLOBS: usize = 6;
const TEXT_RADIUS: usize = 4;
/// A lone fixed blob of less contrast is a hot pixel or a speck. It harms a mosaic less than the hole of a mask would.
const MAX_SPECK_CONTRAST: f32 = 0.15;
/// How many cells of a frame may be expected to seem fixed by chance.
const MAX_FALSE_ALARMS: f64 = 0.01;
/// Part of the vehicle changes less than this fraction of what the scene does.
const MAX_STATIC_CHANGE: f32 = 0.2;
/// Where the lamps saturate the picture, nothing changes either; but masking that would make holes.
const SATURATED: f32 = 0.9;
/// A fixed edge stands this many standard errors out of the frames' mean. Real seabeds reach half of it.
const MIN_EDGE_Z_SCORE: f32 = 10.0;
/// Open water and a lamp's dark corners do not change either, but they fade into the scene, where a part has an
/// outline. Along this fraction of its edge, the scene changes this much of its usual, or the edge has this z-score.
const MIN_OUTLINED: f32 = 0.25;
const MIN_OUTLINE_CHANGE: f32 = 0.7;
const MIN_OUTLINE_Z_SCORE: f32 = 4.0;
/// In cells: enough to join the letters of a line.
const CLOSING_RADIUS: usize = 3;

/// What one frame shows, by cell.
pub(super) struct Evidence {
    /// Small dots and the corners of letters.
    blobs: Cells,
    peaks: Peaks,
    brightness: Plane<f32>,
    /// The high-passed brightness, over the local light.
    contrast: Plane<f32>,
}

impl Evidence {
    pub(super) fn of(image: &DynamicImage) -> Option<Self> {
        let half = halve(&thumbnails::<1>(image, 1)[0]);
        let brightness = halve(&half);
        let (width, height) = (brightness.width, brightness.height);
        if width.min(height) < MIN_SIDE_CELLS {
            return None;
        }
        let floor = LIGHT_FLOOR * brightness.values.iter().sum::<f32>() / brightness.values.len() as f32 + EPSILON;
        let light = Plane::from_fn(width, height, |x, y| box_mean(&brightness, x, y) + floor);
        let contrast = Plane::from_fn(width, height, |x, y| high_pass(&brightness, x, y) / light.at(x, y));
        let peaks = laser_dots::peaks(image, &brightness, &light);
        Some(Self { blobs: blobs(&half, floor), peaks, brightness, contrast })
    }
}

/// By the determinant of the Hessian, which is blind to straight lines, such as a pipe that the vehicle follows.
fn blobs(half: &Plane<f32>, floor: f32) -> Cells {
    let determinant = |x: usize, y: usize| {
        let [[a, b, c], [d, e, f], [g, h, i]] = window(half, x, y);
        ((d + f - 2.0 * e) * (b + h - 2.0 * e) - ((a + i - c - g) / 4.0).powi(2)).abs()
    };
    let (width, height) = (half.width / 2, half.height / 2);
    let response = Plane::from_fn(width, height, |x, y| {
        let pair = |y: usize| determinant(2 * x, y).max(determinant(2 * x + 1, y));
        pair(2 * y).max(pair(2 * y + 1)).sqrt()
    });
    let overall = quantile(sample(&response, |x, y| response.at(x, y)), SCENE_QUANTILE).max(MIN_RESPONSE * floor);
    // By blocks, because the lamps give the scene more contrast in the middle.
    let block = |index: usize, size: usize| {
        ((index * BLOCK_CELLS).min(size.saturating_sub(BLOCK_CELLS))..size.min((index + 1) * BLOCK_CELLS)).step_by(2)
    };
    let scene = Plane::from_fn(width.div_ceil(BLOCK_CELLS), height.div_ceil(BLOCK_CELLS), |across, down| {
        let cells = block(down, height).flat_map(|y| block(across, width).map(move |x| (x, y)));
        quantile(cells.map(|(x, y)| response.at(x, y)), SCENE_QUANTILE).max(overall)
    });
    let is_blob = |x, y| response.at(x, y) > MIN_BLOB_CONTRAST * scene.at(x / BLOCK_CELLS, y / BLOCK_CELLS);
    Cells::from_fn(width, height, is_blob)
}

/// The cells that do not show the scene. Those that touch the junk `borders`, in pixels of the thumbnail at the left,
/// top, right and bottom, are not searched.
pub(super) fn find(frames: &[Evidence], borders: [usize; 4]) -> Cells {
    let Some(first) = frames.first().filter(|_| frames.len() >= MIN_FRAMES) else { return Cells::new(0, 0) };
    let (width, height) = (first.blobs.width, first.blobs.height);
    let [left, top, right, bottom] = borders.map(|lines| if lines == 0 { 0 } else { lines.div_ceil(CELL_PX) + 1 });
    let is_inside = |x, y| x >= left && y >= top && x + right < width && y + bottom < height;
    let inside = Cells::from_fn(width, height, is_inside);
    let dots = laser_dots::find(&frames.iter().map(|frame| &frame.peaks).collect::<Vec<_>>(), &inside);
    let found = [dots, text_and_small_dots(frames, &inside), vehicle_parts(frames, &inside)];
    // A part that reaches the junk goes on through it.
    let union = Cells::from_fn(width, height, |x, y| {
        let x = x.max(left).min(width.saturating_sub(right + 1));
        let y = y.max(top).min(height.saturating_sub(bottom + 1));
        found.iter().any(|cells| cells.at(x, y))
    });
    dilate(&close(&union, CLOSING_RADIUS), 1)
}

/// Text, and dots too small to fill a cell.
fn text_and_small_dots(frames: &[Evidence], inside: &Cells) -> Cells {
    let (width, height) = (inside.width, inside.height);
    let cells = |flag: &dyn Fn(usize, usize) -> bool| Cells::from_fn(width, height, flag);
    let blobs: Vec<_> = frames.iter().map(|frame| cells(&|x, y| frame.blobs.at(x, y) && inside.at(x, y))).collect();
    let fixed = persistent(&blobs);
    let in_row = |x, y| span(x, TEXT_RADIUS, width).filter(|&x| fixed.at(x, y)).count();
    let neighbours = |x, y| span(y, TEXT_RADIUS, height).map(|y| in_row(x, y)).sum::<usize>();
    let near_text = dilate(&cells(&|x, y| fixed.at(x, y) && neighbours(x, y) >= MIN_TEXT_BLOBS), 2 * TEXT_RADIUS);
    let max_contrast = |frame: &Evidence, x, y| {
        window(&frame.contrast, x, y).as_flattened().iter().fold(0.0, |max, contrast| contrast.abs().max(max))
    };
    let is_speck = |x, y| quantile(frames.iter().map(|frame| max_contrast(frame, x, y)), 0.5) < MAX_SPECK_CONTRAST;
    let explained = dilate(&cells(&|x, y| fixed.at(x, y) && (near_text.at(x, y) || is_speck(x, y))), 2 * MAX_SHIFT);
    // Text would make blobs seem common, and a dot's return likely by chance.
    let unexplained = |blobs: &Cells| dilate(&cells(&|x, y| blobs.at(x, y) && !explained.at(x, y)), MAX_SHIFT);
    let revisited = persistent(&blobs.iter().map(unexplained).collect::<Vec<_>>());
    let near_dot = dilate(&cells(&|x, y| (revisited.at(x, y) || fixed.at(x, y)) && !explained.at(x, y)), MAX_SHIFT);
    // The digits of a clock change, so near text it is enough to be a blob in a third of the frames.
    cells(&|x, y| {
        let votes = votes(&blobs, x, y);
        (near_text.at(x, y) && 3 * votes >= frames.len()) || (near_dot.at(x, y) && votes > 0)
    })
}

fn votes(frames: &[Cells], x: usize, y: usize) -> usize {
    frames.iter().filter(|flags| flags.at(x, y)).count()
}

/// The cells that are flagged in most frames, and too often for chance by a binomial test.
fn persistent(frames: &[Cells]) -> Cells {
    let (width, height) = (frames[0].width, frames[0].height);
    let trials = frames.len();
    // Overlapping frames and patchy ground make runs likelier than independent draws would, hence the doubling.
    let probability = (2.0 * frames.iter().map(coverage).sum::<f64>() / trials as f64).min(1.0);
    let false_alarms = |count: usize| binomial_tail(trials, count, probability) * ((width * height) as f64);
    let needed = ((MIN_TENTHS * trials).div_ceil(10)..=trials).find(|&count| false_alarms(count) < MAX_FALSE_ALARMS);
    Cells::from_fn(width, height, |x, y| needed.is_some_and(|needed| votes(frames, x, y) >= needed))
}

/// The probability of `count` or more successes in `trials`, each of probability `p`.
fn binomial_tail(trials: usize, count: usize, p: f64) -> f64 {
    let choose = |k: usize| (0..k).map(|index| (trials - index) as f64 / (index + 1) as f64).product::<f64>();
    (count..=trials).map(|k| choose(k) * p.powi(k as i32) * (1.0 - p).powi((trials - k) as i32)).sum()
}

/// Cells whose detail hardly changes from frame to frame, and edges that are in every frame.
fn vehicle_parts(frames: &[Evidence], inside: &Cells) -> Cells {
    let (width, height) = (inside.width, inside.height);
    let count = frames.len() as f32;
    let temporal_mean = |value: &dyn Fn(&Evidence, usize, usize) -> f32| {
        Plane::from_fn(width, height, |x, y| frames.iter().map(|frame| value(frame, x, y)).sum::<f32>() / count)
    };
    let mean = temporal_mean(&|frame, x, y| frame.contrast.at(x, y));
    let deviation = temporal_mean(&|frame, x, y| (frame.contrast.at(x, y) - mean.at(x, y)).abs());
    let brightness = temporal_mean(&|frame, x, y| frame.brightness.at(x, y));
    let scene = quantile(deviation.values.clone(), SCENE_QUANTILE);
    let is_static = |x, y| box_mean(&deviation, x, y) < MAX_STATIC_CHANGE * scene && brightness.at(x, y) < SATURATED;
    // A cell is static only if its neighbours' neighbours are on the part too.
    let parts = dilate(&Cells::from_fn(width, height, |x, y| inside.at(x, y) && is_static(x, y)), 2);
    let standard_error = |x, y| deviation.at(x, y).max(scene) / count.sqrt();
    let edges = |z_score: f32| {
        Cells::from_fn(width, height, |x, y| inside.at(x, y) && mean.at(x, y).abs() > z_score * standard_error(x, y))
    };
    let near_outline = dilate(&edges(MIN_OUTLINE_Z_SCORE), 2);
    let parts = filter_regions(&parts, |edge| {
        let is_outline = |&&(x, y): &&(usize, usize)| {
            near_outline.at(x, y) || box_mean(&deviation, x, y) > MIN_OUTLINE_CHANGE * scene
        };
        let edge = edge.iter().filter(|&&(x, y)| inside.at(x, y));
        edge.clone().filter(is_outline).count() as f32 >= MIN_OUTLINED * edge.count() as f32
    });
    let edges = edges(MIN_EDGE_Z_SCORE);
    Cells::from_fn(width, height, |x, y| parts.at(x, y) || edges.at(x, y))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{frame, seabed};

    #[test]
    fn the_binomial_tail_counts_coin_tosses() {
        assert_eq!([0, 3, 4].map(|heads| binomial_tail(4, heads, 0.5)), [1.0, 5.0 / 16.0, 1.0 / 16.0]);
    }

    #[test]
    fn a_cell_is_persistent_if_flagged_in_seven_frames_of_ten() {
        let frame = |index: usize| Cells::from_fn(20, 20, |x, y| y == 0 && x < 10 && index <= x);
        let fixed = persistent(&(0..10).map(frame).collect::<Vec<_>>());
        assert_eq!((0..20).filter(|&x| fixed.at(x, 0)).collect::<Vec<_>>(), [6, 7, 8, 9]);
    }

    #[test]
    fn open_water_that_the_seabed_fades_into_is_no_part_of_the_vehicle() {
        let shade = |seed, x, y: u32| {
            let clarity = (y.saturating_sub(30) as f32 / 100.0).min(1.0);
            (113.0 + clarity * (f32::from(seabed(seed, x, y)) - 113.0)) as u8
        };
        let frames: Vec<_> =
            (0..12).map(|seed| Evidence::of(&frame(|x, y| shade(seed, x, y)).into()).unwrap()).collect();
        assert_eq!(coverage(&find(&frames, [0; 4])), 0.0);
    }

    #[test]
    fn a_skid_in_a_corner_is_found_in_enough_frames() {
        let picture = |seed| frame(|x, y| if x >= 180 && y >= 120 { 10 } else { seabed(seed, x, y) });
        let frames: Vec<_> = (0..12).map(|seed| Evidence::of(&picture(seed).into()).unwrap()).collect();
        let found = find(&frames, [0; 4]);
        assert!((45..60).all(|x| found.at(x, 37)) && coverage(&found) < 0.25);
        assert_eq!(coverage(&find(&frames[..MIN_FRAMES - 1], [0; 4])), 0.0);
    }
}

//! Measures a frame's brightness and detail, and hashes its texture.

use divemap_features::Plane;
use serde::{Deserialize, Serialize};

use crate::thumbnail::{EPSILON, GreyThumbnail, halve, high_pass, immerkaer, quantile, sample};

/// High, so that a corner of open water does not condemn a frame; not the top, so that a clock does not save one.
const MEASURE_QUANTILE: f32 = 0.8;
/// Detail, as a fraction of the brightness: below the first there is none, and below the second it may be noise.
const MIN_DETAIL: f32 = 0.001;
const MAX_NOISE_DETAIL: f32 = 0.015;
/// White noise halves from one level of the pyramid to the next; a seabed's detail falls to no less than this.
const MAX_NOISE_RATIO: f32 = 0.6;
/// Two hashes agree where this many signs are the same for each that is opposite.
const MIN_AGREEMENT: u32 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FrameQuality {
    /// From 0 to 1 of the file's range.
    pub(crate) brightness: f32,
    /// The strength of detail 2, 4, 8 and 16 pixels wide, as a fraction of the brightness.
    detail: [f32; 4],
    pub(crate) hash: PerceptualHash,
}

impl FrameQuality {
    pub(crate) fn of(grey: &GreyThumbnail) -> Self {
        let brightness = quantile(sample(grey, |x, y| grey.at(x, y)), MEASURE_QUANTILE);
        let pyramid: Vec<_> = std::iter::successors(Some(halve(grey)), |level| Some(halve(level))).take(4).collect();
        let detail = std::array::from_fn(|index| {
            let level = &pyramid[index];
            quantile(sample(level, |x, y| immerkaer(level, x, y).abs()), MEASURE_QUANTILE) / brightness.max(EPSILON)
        });
        Self { brightness, detail, hash: PerceptualHash::of(&pyramid[2]) }
    }

    /// Whether the frame has no detail but the sensor's noise.
    pub(crate) fn is_featureless(&self) -> bool {
        let [fine, middle, coarse, _] = self.detail;
        let falls_as_noise = middle < MAX_NOISE_RATIO * fine && coarse < MAX_NOISE_RATIO * middle;
        middle.max(coarse) < MIN_DETAIL || (middle < MAX_NOISE_DETAIL && falls_as_noise)
    }

    /// Fine detail, by itself and over coarse detail.
    pub(crate) fn sharpness(&self) -> [f32; 2] {
        [self.detail[1], self.detail[1] / self.detail[3].max(EPSILON)]
    }
}

/// Where a small picture is brighter, and where darker, than its surroundings: a row to a word.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PerceptualHash {
    width: usize,
    brighter: Vec<u128>,
    darker: Vec<u128>,
}

impl PerceptualHash {
    fn of(small: &Plane<f32>) -> Self {
        let (width, height) = (small.width, small.height);
        // Each of the 3×3 blocks needs 3×3 pixels.
        if width.min(height) < 9 {
            return Self::default();
        }
        // Twice, because once leaves the curve of the lamps' pattern, which is the same in every frame.
        let once = Plane::from_fn(width, height, |x, y| high_pass(small, x, y));
        let twice = Plane::from_fn(width, height, |x, y| high_pass(&once, x, y));
        let rows = |sign: f32| {
            let push = |bits: u128, value: &f32| bits << 1 | u128::from(sign * value > EPSILON);
            twice.values.chunks_exact(width).map(|row| row.iter().rev().fold(0, push)).collect()
        };
        Self { width, brighter: rows(1.0), darker: rows(-1.0) }
    }

    /// Whether the two agree in eight of the frame's 3×3 blocks, when shifted by no more than one pixel.
    pub(crate) fn matches(&self, other: &Self) -> bool {
        let (width, height) = (self.width, self.brighter.len());
        if width == 0 || (width, height) != (other.width, other.brighter.len()) {
            return false;
        }
        let agree = |block: usize, right: usize, down: usize| {
            let columns = ((1u128 << (width / 3)) - 1) << (block % 3 * (width / 3));
            let (mut same, mut opposite) = (0, 0);
            for y in (1..height - 1).skip(block / 3 * (height / 3)).take(height / 3) {
                let shifted = |rows: &[u128]| (rows[y + down - 1] << right >> 1) & columns;
                let (brighter, darker) = (shifted(&other.brighter), shifted(&other.darker));
                same += (self.brighter[y] & brighter | self.darker[y] & darker).count_ones();
                opposite += (self.brighter[y] & darker | self.darker[y] & brighter).count_ones();
            }
            same >= MIN_AGREEMENT * opposite
        };
        (0..9).any(|shift| (0..9).filter(|&block| !agree(block, shift % 3, shift / 3)).nth(1).is_none())
    }
}

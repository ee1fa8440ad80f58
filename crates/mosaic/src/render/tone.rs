//! The last step, the same for every pixel: the veil of backscatter is taken off by dark-object subtraction
//! (Chavez, 1988), then come a grey-world white balance (Buchsbaum, 1980) and a global tone curve.

use divemap_core::statistics::order_statistic;
use divemap_features::larger;
use serde::{Deserialize, Serialize};

use super::settings::RenderSettings;

const BINS: usize = 1024;
/// The value at the top of the histogram. Corrected frames can exceed 1.
const MAX_VALUE: f32 = 2.0;

// Values are fractions of white. All below were chosen by trial.
/// Shadows are taken to be black but for the veil, and this share of their value is removed.
const VEIL_FRACTION: f32 = 0.7;
/// Even ground has no shadows to go by, so the veil is never taken to be more than this share of the median.
const MAX_VEIL_FRACTION: f32 = 0.3;
/// The white balance acts in full once green or blue exceeds red by this fraction.
const FULL_CAST: f32 = 0.2;
const MAX_BALANCE_GAIN: f32 = 4.0;
const MAX_LEVELS_GAIN: f32 = 16.0;
/// The median brightness is brought into this range, if the highlights allow.
const TARGET_MEDIAN: [f32; 2] = [0.42, 0.55];
/// Below and above these, values are compressed instead of clipped.
const KNEES: [f32; 2] = [0.03, 0.8];

/// Counts of each channel's values, on a square-root scale so that dark surveys are resolved.
#[derive(Clone)]
pub(super) struct Histogram([Vec<u64>; 3]);

impl Default for Histogram {
    fn default() -> Self {
        Self([(); 3].map(|()| vec![0; BINS]))
    }
}

impl Histogram {
    pub(super) fn add(&mut self, colour: [f32; 3]) {
        for (counts, value) in self.0.iter_mut().zip(colour) {
            counts[(((value / MAX_VALUE).max(0.0).sqrt() * BINS as f32) as usize).min(BINS - 1)] += 1;
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.iter_mut().flatten().zip(other.0.iter().flatten()).for_each(|(count, more)| *count += more);
    }

    /// The value of each channel below which a share of the cells lie.
    fn quantile(&self, share: f64) -> [f32; 3] {
        self.0.each_ref().map(|counts| {
            let (wanted, mut seen) = (share * counts.iter().sum::<u64>() as f64, 0);
            let bin = counts.iter().position(|count| {
                seen += count;
                seen as f64 > wanted
            });
            ((bin.unwrap_or(0) as f32 + 0.5) / BINS as f32).powi(2) * MAX_VALUE
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Tone {
    /// Subtracted from each channel first.
    pub(super) veil: [f32; 3],
    pub(super) gain: [f32; 3],
    soft: bool,
}

impl Tone {
    /// `shadows` has each frame's darkest value over its median.
    pub(super) fn new(histogram: &Histogram, shadows: &[[f32; 3]], settings: &RenderSettings) -> Self {
        let [median, bright] = [0.5, 0.995].map(|share| histogram.quantile(share));
        let veil = [0, 1, 2].map(|k| {
            // Not every frame has a shadow in it.
            let mut ratios: Vec<f32> = shadows.iter().map(|frame| frame[k]).collect();
            let shadow = order_statistic(&mut ratios, shadows.len() / 5).unwrap_or(0.0);
            f32::from(settings.haze) * median[k] * (VEIL_FRACTION * shadow).min(MAX_VEIL_FRACTION)
        });
        // Taking the veil off keeps the median where it was, so it adds contrast and no cast.
        let mut gain = [0, 1, 2].map(|k| median[k] / (median[k] - veil[k]));
        let luminance = |[red, green, blue]: [f32; 3]| 0.3 * red + 0.59 * green + 0.11 * blue;
        if settings.white_balance {
            // Water takes red. Frames whose red is not the weaker were balanced already, or show red ground.
            let cast = ((median[1].max(median[2]) / median[0] - 1.0) / FULL_CAST).clamp(0.0, 1.0);
            for (gain, level) in gain.iter_mut().zip(median) {
                *gain *= (luminance(median) / level).clamp(1.0 / MAX_BALANCE_GAIN, MAX_BALANCE_GAIN).powf(cast);
            }
        }
        if settings.levels {
            let toned = |colour: [f32; 3]| [0, 1, 2].map(|k| (colour[k] - veil[k]) * gain[k]);
            let level = luminance(toned(median));
            let highlight = luminance(toned(bright));
            let lift =
                (level.clamp(TARGET_MEDIAN[0], TARGET_MEDIAN[1]) / level).min(1.0 / highlight).min(MAX_LEVELS_GAIN);
            gain = gain.map(|gain| gain * lift);
        }
        Self { veil, gain, soft: settings.levels }
    }

    /// Tones rows of each channel in place, to values from 0 to 1, or above where highlights are to be clipped.
    #[inline(always)]
    pub(super) fn apply<const N: usize>(&self, rows: &mut [[f32; N]]) {
        let [low, high] = if self.soft { KNEES } else { [0.0, f32::MAX] };
        let compressed = |beyond: f32, room: f32| beyond * room / (beyond + room + 1e-9);
        let mut peaks = [1e-9; N];
        for ((row, veil), gain) in rows.iter_mut().zip(self.veil).zip(self.gain) {
            for (value, peak) in row.iter_mut().zip(&mut peaks) {
                let toned = (*value - veil) * gain;
                *value = larger(toned, low) - compressed(larger(low - toned, 0.0), low);
                *peak = larger(*value, *peak);
            }
        }
        // All colours of a highlight shrink alike, so that a red starfish does not turn yellow.
        for peak in &mut peaks {
            let over = larger(*peak - high, 0.0);
            *peak = (*peak - over + compressed(over, 1.0 - KNEES[1])) / *peak;
        }
        for row in rows {
            row.iter_mut().zip(&peaks).for_each(|(value, share)| *value *= share);
        }
    }
}

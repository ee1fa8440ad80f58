//! The last step, the same for every pixel: the veil of backscatter, the water's cast, and the overall level.

use serde::{Deserialize, Serialize};

use super::RenderSettings;

const BINS: usize = 1024;
/// The value at the top of the histogram. Corrected frames can exceed 1.
const TOP: f32 = 2.0;
/// Shadows are taken to be black but for the veil, and this share of their value is removed.
const VEIL_SHARE: f32 = 0.7;
/// Even ground has no shadows to go by, so the veil is never taken to be more than this share of the median.
const MOST_VEIL: f32 = 0.3;
const MOST_BALANCE: f32 = 4.0;
/// The median brightness is brought into this range, if the highlights allow.
const MIDDLE: [f32; 2] = [0.42, 0.55];
/// Below and above these, values are squeezed instead of clipped.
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
            counts[(((value / TOP).max(0.0).sqrt() * BINS as f32) as usize).min(BINS - 1)] += 1;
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
            ((bin.unwrap_or(0) as f32 + 0.5) / BINS as f32).powi(2) * TOP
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
        let [middle, bright] = [0.5, 0.995].map(|share| histogram.quantile(share));
        let veil = [0, 1, 2].map(|k| {
            // Not every frame has a shadow in it.
            let mut ratios: Vec<f32> = shadows.iter().map(|frame| frame[k]).collect();
            ratios.sort_by(f32::total_cmp);
            let shadow = ratios.get(ratios.len() / 5).unwrap_or(&0.0);
            f32::from(settings.haze) * middle[k] * (VEIL_SHARE * shadow).min(MOST_VEIL)
        });
        // Taking the veil off keeps the middle where it was, so it adds contrast and no cast.
        let mut gain = [0, 1, 2].map(|k| middle[k] / (middle[k] - veil[k]));
        let brightness = |[red, green, blue]: [f32; 3]| 0.3 * red + 0.59 * green + 0.11 * blue;
        if settings.white_balance {
            // Water takes red. Frames whose red is not the weaker were balanced already, or show red ground.
            let cast = ((middle[1].max(middle[2]) / middle[0] - 1.0) / 0.2).clamp(0.0, 1.0);
            for (gain, level) in gain.iter_mut().zip(middle) {
                *gain *= (brightness(middle) / level).clamp(1.0 / MOST_BALANCE, MOST_BALANCE).powf(cast);
            }
        }
        if settings.levels {
            let toned = |colour: [f32; 3]| [0, 1, 2].map(|k| (colour[k] - veil[k]) * gain[k]);
            let level = brightness(toned(middle));
            let highlight = brightness(toned(bright));
            let lift = (level.clamp(MIDDLE[0], MIDDLE[1]) / level).min(1.0 / highlight).min(16.0);
            gain = gain.map(|gain| gain * lift);
        }
        Self { veil, gain, soft: settings.levels }
    }

    /// Tones rows of each channel in place, to values from 0 to 1, or above where highlights are to be clipped.
    #[inline(always)]
    pub(super) fn apply<const N: usize>(&self, rows: &mut [[f32; N]]) {
        let [low, high] = if self.soft { KNEES } else { [0.0, f32::MAX] };
        let squeezed = |beyond: f32, room: f32| beyond * room / (beyond + room + 1e-9);
        let mut peaks = [1e-9; N];
        for ((row, veil), gain) in rows.iter_mut().zip(self.veil).zip(self.gain) {
            for (value, peak) in row.iter_mut().zip(&mut peaks) {
                let toned = (*value - veil) * gain;
                *value = larger(toned, low) - squeezed(larger(low - toned, 0.0), low);
                *peak = larger(*value, *peak);
            }
        }
        // All colours of a highlight shrink alike, so that a red starfish does not turn yellow.
        for peak in &mut peaks {
            let over = larger(*peak - high, 0.0);
            *peak = (*peak - over + squeezed(over, 1.0 - KNEES[1])) / *peak;
        }
        for row in rows {
            row.iter_mut().zip(&peaks).for_each(|(value, share)| *value *= share);
        }
    }
}

/// Unlike [`f32::max`], a single vector instruction.
#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

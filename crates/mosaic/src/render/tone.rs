//! The last step, the same for every pixel: the veil of backscatter, the water's cast, and the overall level.

use serde::{Deserialize, Serialize};

use super::RenderSettings;

const BINS: usize = 1024;
/// The value at the top of the histogram. Corrected frames can exceed 1.
const TOP: f32 = 2.0;
/// Shadows are taken to be black but for the veil, and this share of their value is removed.
const VEIL_SHARE: f32 = 0.6;
/// Even ground has no shadows to go by, so the veil is never taken to be more than this share of the mean.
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
    pub(super) fn new(histogram: &Histogram, settings: &RenderSettings) -> Self {
        let [dark, middle, bright] = [0.001, 0.5, 0.995].map(|share| histogram.quantile(share));
        let veil = [0, 1, 2].map(|k| f32::from(settings.haze) * (VEIL_SHARE * dark[k]).min(MOST_VEIL * middle[k]));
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
            let highlight = toned(bright).into_iter().fold(0.0, f32::max);
            let lift = (level.clamp(MIDDLE[0], MIDDLE[1]) / level).min(1.05 / highlight).min(16.0);
            gain = gain.map(|gain| gain * lift);
        }
        Self { veil, gain, soft: settings.levels }
    }

    /// The final value, from 0 to 1, of a channel.
    #[inline(always)]
    pub(super) fn apply(&self, channel: usize) -> impl Fn(f32) -> f32 + Copy {
        let (veil, gain) = (self.veil[channel], self.gain[channel]);
        let [low, high] = if self.soft { KNEES } else { [0.0, 1.0] };
        move |value| {
            let value = (value - veil) * gain;
            let (under, over) = (positive(low - value), positive(value - high));
            let squeezed = |beyond: f32, room: f32| beyond * room / (beyond + room + 1e-9);
            value + under - over - squeezed(under, low) + squeezed(over, 1.0 - high)
        }
    }
}

#[inline(always)]
fn positive(value: f32) -> f32 {
    if value > 0.0 { value } else { 0.0 }
}

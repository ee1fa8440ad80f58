//! The last step, the same for every pixel: the veil of backscatter is taken off by dark-object subtraction
//! (Chavez, 1988), then come a white balance and a global tone curve.
//!
//! The balance is that of a grey world (Buchsbaum, 1980), but stops before the highlights or the reddest ground turn
//! red or purple. Red that is still missing has fallen into the noise, and is made up from green and blue, much as
//! Ancuti et al. (2018) do. That can only make a colour greyer.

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
/// The white balance acts in full once both green and blue exceed red by this fraction.
const FULL_CAST: f32 = 0.2;
const MAX_BALANCE_GAIN: f32 = 4.0;
/// It may leave red or blue this many times green in the highlights, and red in the reddest ground. Each is this share.
const MAX_HIGHLIGHT_TINT: f32 = 1.05;
const MAX_REDNESS: f32 = 1.4;
const EXTREME_SHARE: f64 = 0.02;
/// Red over green is counted at this scale.
const REDNESS_SCALE: f32 = 0.5;
/// The most of red's shortfall that is made up from the others.
const MAX_BORROWED_RED: f32 = 0.75;
/// In the dark, raised red is noise. Its ratio to green may exceed one by this many times green.
const DARK_REDNESS: f32 = 8.0;
/// Highlights have lost green and blue to clipping, and would turn pink. Red may exceed green only by this many times
/// what green lacks of this share of the highlights' green.
const HIGHLIGHT_REDNESS: f32 = 2.5;
const HIGHLIGHT_START: f32 = 0.85;
const MAX_LEVELS_GAIN: f32 = 16.0;
/// The median brightness is brought into this range, if the highlights allow.
const TARGET_MEDIAN: [f32; 2] = [0.42, 0.55];
/// Below and above these, values are compressed instead of clipped.
const KNEES: [f32; 2] = [0.03, 0.8];

/// Counts of each channel's values and of red over green, on a square-root scale so that dark surveys are resolved.
#[derive(Clone)]
pub(super) struct Histogram([Vec<u64>; 4]);

impl Default for Histogram {
    fn default() -> Self {
        Self([(); 4].map(|()| vec![0; BINS]))
    }
}

impl Histogram {
    pub(super) fn add(&mut self, [red, green, blue]: [f32; 3]) {
        for (counts, value) in self.0.iter_mut().zip([red, green, blue, REDNESS_SCALE * red / (green + 0.03)]) {
            counts[(((value / MAX_VALUE).max(0.0).sqrt() * BINS as f32) as usize).min(BINS - 1)] += 1;
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.0.iter_mut().flatten().zip(other.0.iter().flatten()).for_each(|(count, more)| *count += more);
    }

    /// The value of each channel below which a share of the cells lie.
    fn quantile(&self, share: f64) -> [f32; 4] {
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
    /// The share of its shortfall against the lesser of green and blue that red then gains.
    borrowed_red: f32,
    balance_strength: f32,
    /// The toned green from which a colour is a highlight.
    highlight_green: f32,
    soft: bool,
}

impl Tone {
    /// `shadows` has each frame's darkest value over its median.
    pub(super) fn new(histogram: &Histogram, shadows: &[[f32; 3]], settings: &RenderSettings) -> Self {
        let [median, bright] = [0.5, 0.995].map(|share| histogram.quantile(share)).map(|[r, g, b, _]| [r, g, b]);
        let extreme = histogram.quantile(1.0 - EXTREME_SHARE);
        let veiled = [0, 1, 2].map(|k| {
            // Not every frame has a shadow in it.
            let mut ratios: Vec<f32> = shadows.iter().map(|frame| frame[k]).collect();
            let shadow = order_statistic(&mut ratios, shadows.len() / 5).unwrap_or(0.0);
            f32::from(settings.haze) * (VEIL_FRACTION * shadow).min(MAX_VEIL_FRACTION)
        });
        let veil = [0, 1, 2].map(|k| median[k] * (veiled[1] + settings.colour * (veiled[k] - veiled[1])));
        // Taking the veil off keeps the median where it was, so it adds contrast and no cast.
        let mut gain = [0, 1, 2].map(|k| median[k] / (median[k] - veil[k]));
        let luminance = |[red, green, blue]: [f32; 3]| 0.3 * red + 0.59 * green + 0.11 * blue;
        // Water takes red from both green and blue. Seagrass lacks blue too, and red ground or balanced frames neither.
        let cast = ((median[1].min(median[2]) / median[0] - 1.0) / FULL_CAST).clamp(0.0, 1.0);
        let strength = f32::from(settings.white_balance) * settings.colour * cast;
        let balance = [0, 1, 2].map(|k| {
            let by_highlights = MAX_HIGHLIGHT_TINT * extreme[1] / extreme[k];
            let limit =
                if k == 0 { by_highlights.min(MAX_REDNESS * REDNESS_SCALE / extreme[3]) } else { by_highlights };
            (median[1] / median[k]).min(limit.max(1.0)).clamp(MAX_BALANCE_GAIN.recip(), MAX_BALANCE_GAIN).powf(strength)
        });
        let balanced = [0, 1, 2].map(|k| median[k] * balance[k]);
        let shortfall = 1.0 - balanced[0] / balanced[1].min(balanced[2]);
        let borrowed_red = strength * (1.0 - 0.1 / shortfall.max(0.1)).min(MAX_BORROWED_RED);
        gain = [0, 1, 2].map(|k| gain[k] * balance[k] * luminance(median) / luminance(balanced));
        if settings.levels {
            let toned = |colour: [f32; 3]| [0, 1, 2].map(|k| (colour[k] - veil[k]) * gain[k]);
            let level = luminance(toned(median));
            let highlight = luminance(toned(bright));
            let lift =
                (level.clamp(TARGET_MEDIAN[0], TARGET_MEDIAN[1]) / level).min(1.0 / highlight).min(MAX_LEVELS_GAIN);
            gain = gain.map(|gain| gain * lift);
        }
        let highlight_green = HIGHLIGHT_START * (bright[1] - veil[1]) * gain[1];
        Self { veil, gain, borrowed_red, balance_strength: strength, highlight_green, soft: settings.levels }
    }

    /// Tones rows of each channel in place, to values from 0 to 1, or above where highlights are to be clipped.
    #[inline(always)]
    pub(super) fn apply<const N: usize>(&self, rows: &mut [[f32; N]]) {
        let [low, high] = if self.soft { KNEES } else { [0.0, f32::MAX] };
        let compressed = |beyond: f32, room: f32| beyond * room / (beyond + room + 1e-9);
        for ((row, veil), gain) in rows.iter_mut().zip(self.veil).zip(self.gain) {
            for value in row.iter_mut() {
                let toned = (*value - veil) * gain;
                *value = larger(toned, low) - compressed(larger(low - toned, 0.0), low);
            }
        }
        if let [red, green, blue] = rows {
            for (red, (green, blue)) in red.iter_mut().zip(green.iter().zip(blue.iter())) {
                let in_highlights = HIGHLIGHT_REDNESS * larger(self.highlight_green - green, 0.0);
                let excess = larger(*red - green + larger(-DARK_REDNESS * green * green, -in_highlights), 0.0);
                *red += self.borrowed_red * larger(-larger(-green, -blue) - *red, 0.0) - self.balance_strength * excess;
            }
        }
        let mut peaks = [1e-9; N];
        for row in rows.iter() {
            peaks.iter_mut().zip(row).for_each(|(peak, value)| *peak = larger(*value, *peak));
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

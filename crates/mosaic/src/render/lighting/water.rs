//! What the water does to a colour at a range z: `I = J exp(−βz) + B (1 − exp(−γz))` (Akkaynak and Treibitz, 2018).
//!
//! As in SUCRe (Boittiaux et al., 2024), β, γ and B are fitted to the same ground seen from different ranges, so that
//! the ground's own colour J drops out. Lamps add to β. Ranges are in medians.

use divemap_core::statistics::quantile;
use serde::{Deserialize, Serialize};

use super::observations::Observation;

// All were chosen by trial.
/// No ground is darker than the backscatter in front of it, but for this share. Under lamps the unlit water is black.
const DARKEST_SHARE: f64 = 0.02;
/// Two views of a square tell of the water if one is this many times further. There must be this many such pairs.
const MIN_RANGE_RATIO: f32 = 1.12;
const MIN_PAIRS: usize = 100;
const MAX_PAIRS: usize = 1500;
/// The values of β that are tried, up to its greatest, and those of γ over β.
const BETA_STEPS: u8 = 24;
const MAX_BETA: f32 = 2.4;
const GAMMA_RATIOS: [f32; 3] = [0.6, 1.0, 1.6];
/// The reddest tenth of the far ground may be this many times as red as that of the near.
const MAX_FAR_REDNESS: f64 = 1.1;
/// The most that a colour is brightened or dimmed for its range. Beyond it there is only noise to restore.
const MAX_GAIN: f32 = 1.8;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Channel {
    beta: f32,
    gamma: f32,
    veiling_light: f32,
}

/// Clear, by default.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Water([Channel; 3]);

/// The ranges and the values of a square in a near view and a far one.
type Pair<T> = [(f32, T); 2];

impl Channel {
    fn backscatter(&self, range: f32) -> f32 {
        self.veiling_light * (1.0 - (-self.gamma * range).exp())
    }

    /// The least absolute error over a grid of β and γ. B is linear, and bounded by the ranges and values of `views`.
    fn fit(pairs: &[Pair<f32>], views: &[(f32, f32)]) -> Self {
        let fit_veil = |beta: f32, gamma: f32| {
            let unit = Self { beta, gamma, veiling_light: 1.0 };
            // The far value, less the near one's faded, is B times a factor. Dividing by the mean transmission keeps the
            // near view's noise from favouring murky water.
            let linear = |&[(near, seen_near), (far, seen_far)]: &Pair<f32>| {
                let faded = (-beta * (far - near)).exp();
                [unit.backscatter(far) - faded * unit.backscatter(near), seen_far - faded * seen_near]
                    .map(|v| v / faded.hypot(1.0))
            };
            let equations: Vec<_> = pairs.iter().map(linear).collect();
            let bounds = views.iter().map(|&(range, seen)| f64::from(seen / unit.backscatter(range).max(1e-6)));
            let max_veil = quantile(bounds, DARKEST_SHARE).map_or(1.0, |bound| bound.clamp(0.0, 1.0)) as f32;
            let mut veil = 0.0;
            for _ in 0..5 {
                let weighted = equations.iter().map(|[factor, excess]| {
                    [factor * excess, factor * factor].map(|v| v / ((excess - veil * factor).abs() + 0.01))
                });
                let [product, square] =
                    weighted.fold([0.0, 1e-9], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]]);
                veil = (product / square).clamp(0.0, max_veil);
            }
            let error: f32 = equations.iter().map(|[factor, excess]| (excess - veil * factor).abs()).sum();
            (error, Self { veiling_light: veil, ..unit })
        };
        let betas = (0..=BETA_STEPS).map(|step| MAX_BETA * f32::from(step) / f32::from(BETA_STEPS));
        let fits = betas.flat_map(|beta| GAMMA_RATIOS.map(|ratio| fit_veil(beta, ratio * beta)));
        fits.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Self::default(), |best| best.1)
    }
}

impl Water {
    /// `None` if the ranges vary too little to show it.
    pub(super) fn fit(observations: &[Observation]) -> Option<Self> {
        let usable = observations.iter().filter(|own| own.weight > 0.5);
        let mut views: Vec<_> = usable.filter_map(|own| Some((own.square, own.range?, own))).collect();
        views.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let squares = views.chunk_by(|a, b| a.0 == b.0);
        let all = squares.flat_map(|square| square.iter().zip(&square[square.len().div_ceil(2)..]));
        let pairs: Vec<_> = all.filter(|(near, far)| far.1 > MIN_RANGE_RATIO * near.1).collect();
        if pairs.len() < MIN_PAIRS {
            return None;
        }
        let sample = pairs.iter().step_by(pairs.len() / MAX_PAIRS + 1);
        let sample: Vec<Pair<[f32; 3]>> =
            sample.map(|&(near, far)| [near, far].map(|view| (view.1, view.2.colour()))).collect();
        let channel = |k: usize| Vec::from_iter(sample.iter().map(|pair| pair.map(|view| (view.0, view.1[k]))));
        let all = observations.iter().step_by(observations.len() / MAX_PAIRS + 1);
        let values = |k: usize| Vec::from_iter(all.clone().filter_map(|own| Some((own.range?, own.colour()[k]))));
        let mut water = Self([0, 1, 2].map(|k| Channel::fit(&channel(k), &values(k))));
        let far = quantile(views.iter().map(|view| view.1.into()), 0.9)?;
        // Where red is clipped to black it seems to fade fast. The correction must not leave far ground redder than near.
        let redness = |water: &Self, ranges: std::ops::Range<f64>| {
            let within = views.iter().step_by(views.len() / 5000 + 1).filter(|view| ranges.contains(&view.1.into()));
            let ratios = within.map(|view| {
                let [red, green] = [0, 1]
                    .map(|k| view.2.colour()[k] * water.correction(view.1)[k][0] + water.correction(view.1)[k][1]);
                f64::from(red / green.max(0.02))
            });
            quantile(ratios, 0.9)
        };
        while water.0[0].beta > 0.0
            && redness(&water, far..f64::MAX) > redness(&water, 0.0..1.0).map(|near| MAX_FAR_REDNESS * near)
        {
            water.0[0].beta = (water.0[0].beta - MAX_BETA / f32::from(BETA_STEPS)).max(0.0);
        }
        Some(water)
    }

    /// The same water with its channels drawn toward green, so that at no `strength` it changes no hue.
    pub(super) fn scaled(self, strength: f32) -> Self {
        let green = self.0[1];
        let toward = |own: f32, green: f32| green + strength * (own - green);
        Self(self.0.map(|own| Channel {
            beta: toward(own.beta, green.beta),
            gamma: toward(own.gamma, green.gamma),
            veiling_light: strength * own.veiling_light,
        }))
    }

    /// The gain and then the offset that give each channel the value that it would have at the median range.
    pub(super) fn correction(&self, range: f32) -> [[f32; 2]; 3] {
        self.0.map(|own| {
            if own.beta == 0.0 {
                return [1.0, 0.0];
            }
            let gain = (own.beta * (range - 1.0)).exp().clamp(MAX_GAIN.recip(), MAX_GAIN);
            [gain, own.backscatter(1.0) - gain * own.backscatter(range)]
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_water_is_found_from_ground_of_unknown_colour() {
        let truth = Channel { beta: 0.6, gamma: 0.6, veiling_light: 0.35 };
        let pair = |index: u16| {
            let [ground, near, further] = [1.3, 2.9, 5.1].map(|step| 0.5 + 0.4 * (step * f32::from(index)).sin());
            [0.3 + near, 0.6 + near + further]
                .map(|range| (range, ground * (-truth.beta * range).exp() + truth.backscatter(range)))
        };
        let found = Channel::fit(&Vec::from_iter((0..300).map(pair)), &[]);
        assert!((found.beta - 0.6).abs() < 0.05 && (found.veiling_light - 0.35).abs() < 0.02, "{found:?}");
        let unlit = Channel::fit(&Vec::from_iter((0..300).map(pair)), &[(2.0, 0.01)]);
        assert!(unlit.backscatter(2.0) < 0.0101, "{unlit:?}");
    }
}

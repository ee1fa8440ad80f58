//! Photometric correction, which makes the frames agree on the colour of the ground: a flat field for each camera,
//! gain compensation for each frame (Brown and Lowe, 2007), the water between camera and ground, and the contrast lost to haze.

mod fit;
pub(super) mod observations;
mod water;

use divemap_core::statistics::{median, quantile};
use serde::{Deserialize, Serialize};

use super::settings::RenderSettings;
use crate::union_find::UnionFind;
use fit::{BINS, FRAME_TERMS};
use observations::{Logs, Observation, rgb_from_channels};
use water::Water;

/// The logarithm of the largest gain: beyond it a frame's corner holds only noise.
const MAX_LOG_GAIN: f32 = 2.5;
/// The logarithms of the lowest and the highest factor by which a frame's contrast is multiplied to match the others.
const LOG_STRETCH_LIMITS: [f32; 2] = [-0.35, 0.55];
/// The logarithms of the most that a colour is made redder, which raises noise, and bluer.
const MAX_LOG_TINTS: [f32; 2] = [0.25, 0.5];
/// Attenuation is not extrapolated further beyond the median range than this, in medians. All are by trial.
const MAX_EXCESS_RANGE: f32 = 0.6;
/// A survey is oblique if, in a typical frame, the far tenth of the ground is this many times further than the near.
const MIN_OBLIQUE_SPREAD: f64 = 1.25;
/// A flat field whose brightest part is this many times its darkest is that of lamps, and not only of a lens.
const MIN_LAMP_RATIO: f32 = 2.0;

#[derive(Serialize, Deserialize)]
pub(super) struct Lighting {
    /// For each camera, its flat field in each bin.
    flat_fields: Vec<Vec<Logs>>,
    frames: Vec<FrameGain>,
    water: Water,
    /// Where that does not explain the frames: the change for a range of twice the median.
    attenuation: Logs,
    median_range: f32,
}

#[derive(Serialize, Deserialize)]
struct FrameGain {
    camera: usize,
    terms: [Logs; FRAME_TERMS],
    /// The mean of each channel once evenly lit. Haze draws all values toward it.
    mean: [f32; 3],
}

impl Lighting {
    /// `observations` are in order of frame. `cameras` gives each frame's, counted from 0.
    pub(super) fn fit(mut observations: Vec<Observation>, cameras: &[usize], settings: &RenderSettings) -> Self {
        let median_range = median(observations.iter().filter_map(|s| s.range.map(f64::from))).unwrap_or(1.0) as f32;
        observations.iter_mut().for_each(|obs| obs.range = obs.range.map(|range| range / median_range));
        let is_oblique = range_spread(&observations) > Some(MIN_OBLIQUE_SPREAD);
        let fit_through = |water: Option<Water>| {
            let mut cleared = observations.clone();
            for obs in &mut cleared {
                water.iter().for_each(|water| obs.correct(water.correction(obs.range.unwrap_or(1.0))));
                obs.range = obs.range.map(excess);
            }
            let found = fit::fit(&mut cleared, cameras, is_oblique, water.is_none());
            (water.unwrap_or_default(), cleared, found)
        };
        // Lamps light the water as unevenly as the ground, which that model lacks. There the overlaps choose.
        let water = (is_oblique && settings.attenuation).then(|| Water::fit(&observations)).flatten();
        let (plain, watery) =
            rayon::join(|| fit_through(None), || water.map(|water| fit_through(Some(water.scaled(settings.colour)))));
        let (water, observations, mut found) = watery
            .filter(|own| lamp_ratio(&own.2.flat_fields) < MIN_LAMP_RATIO || own.2.residual < plain.2.residual)
            .unwrap_or(plain);

        // All terms are fitted, so that those in use do not stand in for those that are turned off.
        let keep = |on: bool| {
            let tint = f32::from(on) * settings.colour;
            Logs::new(on.into(), tint, tint, settings.haze.into())
        };
        found.flat_fields.iter_mut().flatten().for_each(|bin| bin.component_mul_assign(&keep(settings.lamp)));
        for [exposure, shape @ ..] in &mut found.frames {
            exposure.component_mul_assign(&keep(settings.exposure));
            shape.iter_mut().for_each(|term| term.component_mul_assign(&keep(settings.lamp)));
        }
        let frames =
            cameras.iter().zip(found.frames).map(|(&camera, terms)| FrameGain { camera, terms, mean: [0.0; 3] });
        let attenuation = found.range.component_mul(&keep(settings.attenuation));
        let mut lighting =
            Self { flat_fields: found.flat_fields, frames: frames.collect(), water, attenuation, median_range };

        if is_oblique {
            lighting.level_components(&observations, keep(settings.exposure));
        }
        let mut counts = vec![0.0; cameras.len()];
        for obs in &observations {
            let slot = obs.slot as usize;
            let even =
                rgb_from_channels(obs.value - lighting.illumination(slot, obs.in_frame, obs.range.unwrap_or(0.0)));
            counts[slot] += 1.0;
            for (mean, log) in lighting.frames[slot].mean.iter_mut().zip(even) {
                *mean += (log.exp() - *mean) / counts[slot];
            }
        }
        lighting
    }

    /// Gives each group of overlapping frames the same mean. Nothing else compares two groups, and a tilted camera's
    /// lamps light one far better than the next. `observations` are in order of square.
    fn level_components(&mut self, observations: &[Observation], strength: Logs) {
        let overlaps = observations.windows(2).filter(|pair| pair[0].square == pair[1].square);
        let overlaps = overlaps.map(|pair| (pair[0].slot as usize, pair[1].slot as usize));
        let mut components = UnionFind::new(self.frames.len(), overlaps);
        let mut sums = vec![(Logs::zeros(), 0.0); self.frames.len()];
        for obs in observations {
            let even = obs.value - self.illumination(obs.slot as usize, obs.in_frame, obs.range.unwrap_or(0.0));
            let (sum, count) = &mut sums[components.find(obs.slot as usize)];
            (*sum, *count) = (*sum + even, *count + 1.0);
        }
        let mean = sums.iter().map(|own| own.0).sum::<Logs>() / observations.len() as f32;
        for (slot, frame) in self.frames.iter_mut().enumerate() {
            if let (sum, count @ 1.0..) = sums[components.find(slot)] {
                frame.terms[0] += (sum / count - mean).component_mul(&strength).xyz().push(0.0);
            }
        }
    }

    /// The gain and then the offset that correct each channel at a place in a frame.
    pub(super) fn correction(&self, slot: usize, in_frame: [f32; 2], range: Option<f32>) -> ([f32; 3], [f32; 3]) {
        let range = range.map_or(1.0, |range| range / self.median_range);
        let (water, mut illumination) =
            (self.water.correction(range), self.illumination(slot, in_frame, excess(range)));
        let [redder, bluer] = MAX_LOG_TINTS;
        (illumination.y, illumination.z) = (illumination.y.clamp(-redder, bluer), illumination.z.clamp(-bluer, redder));
        // Where there was little light, the gain has raised the noise enough already.
        let stretch = (-illumination.w)
            .clamp(LOG_STRETCH_LIMITS[0], (LOG_STRETCH_LIMITS[1] + illumination.x).clamp(0.0, LOG_STRETCH_LIMITS[1]))
            .exp();
        let gain =
            rgb_from_channels(illumination).map(|log| stretch * (-log).clamp(-2.0 * MAX_LOG_GAIN, MAX_LOG_GAIN).exp());
        let offset = [0, 1, 2].map(|k| gain[k] * water[k][1] + self.frames[slot].mean[k] * (1.0 - stretch));
        ([0, 1, 2].map(|k| gain[k] * water[k][0]), offset)
    }

    pub(super) fn lamp_ratio(&self) -> f32 {
        lamp_ratio(&self.flat_fields)
    }

    /// The brightest frame's exposure over the darkest one's.
    pub(super) fn exposure_ratio(&self) -> f32 {
        let logs = || self.frames.iter().map(|frame| frame.terms[0].x);
        (logs().fold(f32::MIN, f32::max) - logs().fold(f32::MAX, f32::min)).exp()
    }

    fn illumination(&self, slot: usize, in_frame: [f32; 2], excess_range: f32) -> Logs {
        let (frame, in_frame) = (&self.frames[slot], in_frame.map(|share| share.clamp(-1.0, 1.0)));
        let [x, y] = in_frame.map(|share| ((share + 1.0) * BINS as f32 / 2.0 - 0.5).clamp(0.0, BINS as f32 - 1.001));
        let bins = &self.flat_fields[frame.camera][y as usize * BINS + x as usize..];
        let [across, down] = [x, y].map(|place| place - place as usize as f32);
        let flat = bins[0].lerp(&bins[1], across).lerp(&bins[BINS].lerp(&bins[BINS + 1], across), down);
        flat + fit::evaluate(&frame.terms, in_frame) + self.attenuation * excess_range
    }
}

/// The range of one camera's flat field, the widest of any: its brightest part over its darkest.
fn lamp_ratio(flat_fields: &[Vec<Logs>]) -> f32 {
    let ratio = |flat: &Vec<Logs>| {
        let logs = || flat.iter().map(|bin| bin.x);
        (logs().fold(0.0, f32::max) - logs().fold(0.0, f32::min)).exp()
    };
    flat_fields.iter().map(ratio).fold(1.0, f32::max)
}

/// The median over the frames of the ratio of their far ranges to their near ones.
fn range_spread(observations: &[Observation]) -> Option<f64> {
    let spread = |frame: &[Observation]| {
        let at = |share| quantile(frame.iter().filter_map(|own| own.range.map(f64::from)), share);
        Some(at(0.9)? / at(0.1)?)
    };
    median(observations.chunk_by(|a, b| a.slot == b.slot).filter_map(spread))
}

/// Of a range in medians.
fn excess(range: f32) -> f32 {
    (range - 1.0).min(MAX_EXCESS_RANGE)
}

//! Makes the frames agree on the colour of the ground: lamp pattern, exposure, loss with range, and haze.

mod fit;
pub(super) mod samples;

use divemap_core::statistics::median;
use serde::{Deserialize, Serialize};

use super::RenderSettings;
use fit::{BINS, FRAME_TERMS};
use samples::{Lanes, Sample, logs_from_lanes};

/// The logarithm of the largest gain: beyond it a frame's corner holds only noise.
const MOST_GAIN: f32 = 2.5;
/// The logarithms of the least and the most by which a frame's contrast is multiplied to match the others.
const STRETCH: [f32; 2] = [-0.35, 0.55];

#[derive(Serialize, Deserialize)]
pub(super) struct Lighting {
    /// For each camera, its pattern in each bin.
    lamps: Vec<Vec<Lanes>>,
    frames: Vec<FrameLight>,
    /// The change for a range of twice the usual one.
    per_range: Lanes,
    usual_range: f32,
}

#[derive(Serialize, Deserialize)]
struct FrameLight {
    camera: usize,
    terms: [Lanes; FRAME_TERMS],
    /// The mean of each channel once evenly lit. Haze draws all values toward it.
    mean: [f32; 3],
}

impl Lighting {
    /// `samples` are in order of frame. `cameras` gives each frame's, counted from 0.
    pub(super) fn fit(mut samples: Vec<Sample>, cameras: &[usize], settings: &RenderSettings) -> Self {
        let usual_range = median(samples.iter().filter_map(|s| s.range.map(f64::from))).unwrap_or(1.0) as f32;
        samples.iter_mut().for_each(|sample| sample.range = sample.range.map(|range| excess(range, usual_range)));
        let mut found = fit::fit(&mut samples, cameras);

        // All terms are fitted, so that those in use do not stand in for those that are turned off.
        let keep = |on: bool| Lanes::new(on.into(), on.into(), on.into(), settings.haze.into());
        found.lamps.iter_mut().flatten().for_each(|bin| bin.component_mul_assign(&keep(settings.lamp)));
        for [exposure, shape @ ..] in &mut found.frames {
            exposure.component_mul_assign(&keep(settings.exposure));
            shape.iter_mut().for_each(|term| term.component_mul_assign(&keep(settings.lamp)));
        }
        let frames =
            cameras.iter().zip(found.frames).map(|(&camera, terms)| FrameLight { camera, terms, mean: [0.0; 3] });
        let per_range = found.range.component_mul(&keep(settings.attenuation));
        let mut lighting = Self { lamps: found.lamps, frames: frames.collect(), per_range, usual_range };

        let mut counts = vec![0.0; cameras.len()];
        for sample in &samples {
            let slot = sample.slot as usize;
            let even =
                logs_from_lanes(sample.value - lighting.light(slot, sample.in_frame, sample.range.unwrap_or(0.0)));
            counts[slot] += 1.0;
            for (mean, log) in lighting.frames[slot].mean.iter_mut().zip(even) {
                *mean += (log.exp() - *mean) / counts[slot];
            }
        }
        lighting
    }

    /// The gain and then the offset that correct each channel at a place in a frame.
    pub(super) fn correction(&self, slot: usize, in_frame: [f32; 2], range: Option<f32>) -> ([f32; 3], [f32; 3]) {
        let light = self.light(slot, in_frame, range.map_or(0.0, |range| excess(range, self.usual_range)));
        // Where there was little light, the gain has raised the noise enough already.
        let stretch = (-light.w).clamp(STRETCH[0], (STRETCH[1] + light.x).clamp(0.0, STRETCH[1])).exp();
        let gain = logs_from_lanes(light).map(|log| stretch * (-log).clamp(-2.0 * MOST_GAIN, MOST_GAIN).exp());
        (gain, self.frames[slot].mean.map(|mean| mean * (1.0 - stretch)))
    }

    /// The range of one camera's lamp pattern, the widest of any: its brightest part over its darkest.
    pub(super) fn lamp_ratio(&self) -> f32 {
        let ratio = |lamp: &Vec<Lanes>| {
            let logs = || lamp.iter().map(|bin| bin.x);
            (logs().fold(0.0, f32::max) - logs().fold(0.0, f32::min)).exp()
        };
        self.lamps.iter().map(ratio).fold(1.0, f32::max)
    }

    /// The brightest frame's exposure over the darkest one's.
    pub(super) fn exposure_ratio(&self) -> f32 {
        let logs = || self.frames.iter().map(|frame| frame.terms[0].x);
        (logs().fold(f32::MIN, f32::max) - logs().fold(f32::MAX, f32::min)).exp()
    }

    fn light(&self, slot: usize, in_frame: [f32; 2], excess_range: f32) -> Lanes {
        let (frame, in_frame) = (&self.frames[slot], in_frame.map(|share| share.clamp(-1.0, 1.0)));
        let [x, y] = in_frame.map(|share| ((share + 1.0) * BINS as f32 / 2.0 - 0.5).clamp(0.0, BINS as f32 - 1.001));
        let bins = &self.lamps[frame.camera][y as usize * BINS + x as usize..];
        let [across, down] = [x, y].map(|place| place - place as usize as f32);
        let lamp = bins[0].lerp(&bins[1], across).lerp(&bins[BINS].lerp(&bins[BINS + 1], across), down);
        lamp + fit::evaluate(&frame.terms, in_frame) + self.per_range * excess_range
    }
}

fn excess(range: f32, usual: f32) -> f32 {
    (range / usual - 1.0).min(1.5)
}

//! Finds obstacles in the beams of a scanning sonar.
//!
//! An obstacle is a peak with a shadow behind it. The seabed also raises the level, from where the fan's lower edge
//! meets it, but the level then stays up, and does so at about the same range on every bearing.

mod sweep;

use divemap_core::scan::SonarBeam;

use crate::statistics::median;
use sweep::{Sweep, smooth};

/// What the detector needs to know of the sonar.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Detector {
    /// The beam's full angle across.
    pub beam_width: f64,
    /// How many standard deviations of the noise an echo must stand above its shadow.
    pub threshold_sigmas: f64,
    /// Nearer echoes are ignored, as are those inside the transducer's ringing, which is found from the data.
    pub min_range_m: f64,
}

impl Default for Detector {
    fn default() -> Self {
        Self { beam_width: 3f64.to_radians(), threshold_sigmas: 6.0, min_range_m: 0.0 }
    }
}

/// What one beam showed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sighting {
    /// The range of the nearest obstacle. Later echoes are often reflections of it, and are not used.
    pub echo_m: Option<f64>,
    /// The strength of that echo.
    pub strength: f64,
    /// The range up to which there is nothing but water and seabed.
    pub clear_m: f64,
}

/// What a sweep showed.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sightings {
    /// One for each beam.
    pub beams: Vec<Sighting>,
    /// The range at which the seabed's return starts, if there is one.
    pub seabed_m: Option<f64>,
    /// The range at which the ringing has died away.
    pub ringing_m: f64,
    /// The usual angle from one beam to the next.
    pub step: f64,
}

impl Detector {
    /// Reads successive beams, best about one turn of them. Only the bins that all have are used, at the first's width.
    pub fn detect(&self, beams: &[SonarBeam]) -> Sightings {
        let Some(sweep) = Sweep::new(beams, self) else {
            return Sightings { beams: vec![Sighting::default(); beams.len()], ..Sightings::default() };
        };
        let bin_m = beams[0].bin_m;
        let first = sweep.ringing.max((self.min_range_m / bin_m) as usize);
        let sighting = |levels: &Vec<f64>| {
            let (clear, strength) = Profile { sweep: &sweep, levels, first }.read();
            Sighting {
                echo_m: strength.map(|_| clear * bin_m),
                strength: strength.unwrap_or(0.0),
                clear_m: clear * bin_m,
            }
        };
        Sightings {
            beams: sweep.levels.iter().map(sighting).collect(),
            seabed_m: sweep.seabed.map(|bin| bin as f64 * bin_m),
            ringing_m: sweep.ringing as f64 * bin_m,
            step: sweep.step,
        }
    }
}

/// One beam's levels, from bin `first` on.
struct Profile<'a> {
    sweep: &'a Sweep,
    levels: &'a [f64],
    first: usize,
}

enum Peak {
    /// At this bin, with a fraction.
    Obstacle(f64),
    /// A clear rise that is neither an obstacle nor the seabed, such as a slope. The beam ends there, with no hit.
    Doubtful(f64),
}

impl Profile<'_> {
    /// The bin up to which the beam is clear, and the strength of the obstacle there if it is one.
    fn read(&self) -> (f64, Option<f64>) {
        let broad = smooth(self.levels, (self.levels.len() / 100).max(1));
        let mut doubt = None;
        for bin in self.first..self.levels.len() {
            match self.peak(bin, &broad) {
                Some(Peak::Obstacle(edge)) if doubt.is_none_or(|doubt| edge < 1.3 * doubt) => {
                    return (edge, Some(self.levels[bin]));
                }
                Some(Peak::Doubtful(edge)) => doubt = doubt.or(Some(edge)),
                _ => {}
            }
        }
        let end = self.shadow(&broad).unwrap_or(self.levels.len()) as f64;
        (doubt.map_or(end, |doubt: f64| doubt.min(end)), None)
    }

    fn peak(&self, bin: usize, broad: &[f64]) -> Option<Peak> {
        let (levels, count) = (self.levels, self.levels.len());
        let (peak, reach) = (levels[bin], (count / 60).max(2));
        if levels[bin.saturating_sub(reach).max(self.first)..(bin + reach + 1).min(count)]
            .iter()
            .any(|&other| other > peak)
        {
            return None;
        }
        // An echo is drawn out in range by the fan's height, and by its width on a slanting wall.
        let span = (bin / 4).max(count / 16).max(6);
        let start = bin.saturating_sub(span).max(self.first);
        let before = median(levels[start..bin].iter().copied())?.min(levels[start].max(self.sweep.typical[bin]));
        let after = broad[bin..(bin + span + 1).min(count)].iter().copied().fold(peak, f64::min);
        let (rise, drop, contrast) = (peak - before, peak - after, self.sweep.contrast(before));
        if rise < contrast / 2.0 {
            return None;
        }
        let half = before + rise / 2.0;
        let foot = (start..bin).rev().find(|&bin| levels[bin] < half)?;
        let edge = foot as f64 + 0.5 + (half - levels[foot]) / (levels[foot + 1] - levels[foot]);
        // Where most bearings are bright, only a deep shadow tells an obstacle from the seabed.
        let least_drop = if self.sweep.typical[bin] > half { 0.8 } else { 0.5 } * rise;
        if drop >= contrast.max(least_drop) && rise + drop >= 2.0 * contrast {
            return Some(Peak::Obstacle(edge));
        }
        let is_seabed = self.sweep.seabed.is_some_and(|seabed| (0.6..1.6).contains(&(edge / seabed as f64)));
        (rise >= 1.5 * contrast && !is_seabed).then_some(Peak::Doubtful(edge))
    }

    /// Where the seabed's return is lost for good with no echo before it. Something that reflects little may hide it.
    fn shadow(&self, broad: &[f64]) -> Option<usize> {
        let (seabed, typical) = (self.sweep.seabed?, &self.sweep.typical);
        let water = typical[self.sweep.ringing..=seabed].iter().copied().fold(f64::INFINITY, f64::min);
        let telling = (seabed..broad.len()).filter(|&bin| typical[bin] - water > self.sweep.contrast(water) / 2.0);
        telling.rev().take_while(|&bin| broad[bin] - water < 0.3 * (typical[bin] - water)).last()
    }
}

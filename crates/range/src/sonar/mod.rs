//! Finds obstacles in the beams of a scanning sonar.
//!
//! An obstacle is a peak with a shadow behind it. The seabed also raises the level, from where the fan's lower edge
//! meets it, but the level then stays up, and does so at about the same range on every bearing.

mod sweep;

use divemap_core::scan::SonarBeam;
use divemap_core::statistics::{median, quantile};

use sweep::{Sweep, smooth};

/// A gap between two obstacles must be wider than this many beams for the water behind it to count as seen.
const GAP_BEAMS: usize = 3;
/// Bounds the margin for a head that hardly turns.
const MOST_MARGIN_BEAMS: f64 = 25.0;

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
    /// Water this close beside an obstacle's shadow does not count as seen. A map needs most of a voxel.
    pub margin_m: f64,
}

impl Default for Detector {
    fn default() -> Self {
        Self { beam_width: 3f64.to_radians(), threshold_sigmas: 6.0, min_range_m: 0.0, margin_m: 0.0 }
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
    /// The beams as they were judged, without interference and ringing.
    pub cleaned: Vec<SonarBeam>,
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
        let cleaned = |(beam, levels): (&SonarBeam, &Vec<f64>)| {
            let bins = levels.iter().enumerate().map(|(bin, &level)| if bin < first { 0 } else { level as u8 });
            SonarBeam::new(beam.time_s, beam.bearing, bin_m, bins.collect())
        };
        let mut sightings: Vec<_> = sweep.levels.iter().map(sighting).collect();
        keep_off_shadows(&mut sightings, sweep.step, self.margin_m);
        // What was cut as interference may have been a thin target, or have hidden one.
        for (sighting, &bin) in sightings.iter_mut().zip(&sweep.undisturbed) {
            sighting.clear_m = sighting.clear_m.min(bin as f64 * bin_m);
        }
        Sightings {
            cleaned: beams.iter().zip(&sweep.levels).map(cleaned).collect(),
            beams: sightings,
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

/// The same levels, averaged over `reach` bins either way: a shadow must last.
struct Broad {
    levels: Vec<f64>,
    reach: usize,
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
        let reach = (self.levels.len() / 80).max(2);
        let broad = Broad { levels: smooth(self.levels, reach), reach };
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
        // In the last tenth, an echo has no room for its shadow.
        let end = self.shadow(&broad.levels).unwrap_or(usize::MAX).min(self.levels.len() * 9 / 10) as f64;
        (doubt.map_or(end, |doubt: f64| doubt.min(end)), None)
    }

    fn peak(&self, bin: usize, broad: &Broad) -> Option<Peak> {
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
        let (rise, contrast) = (peak - before, self.sweep.contrast(before));
        if rise < contrast / 6.0 {
            return None;
        }
        let half = before + rise / 2.0;
        let foot = (start..bin).rev().find(|&bin| levels[bin] < half)?;
        let edge = foot as f64 + 0.5 + (half - levels[foot]) / (levels[foot + 1] - levels[foot]);

        let dark = self.shadow_level(bin, before);
        let shadow = (bin..(bin + span + broad.reach + 1).min(count)).find(|&bin| broad.levels[bin] <= dark);
        // Of several peaks before one shadow, the highest casts it.
        if shadow.is_some_and(|shadow| levels[bin..shadow].iter().all(|&other| other <= peak)) {
            return Some(Peak::Obstacle(edge));
        }
        let is_seabed = self.sweep.seabed.is_some_and(|seabed| (0.6..1.6).contains(&(edge / seabed as f64)));
        (rise >= 1.2 * contrast && !is_seabed).then_some(Peak::Doubtful(edge))
    }

    /// How far the level must fall behind the peak at `bin`, which rose from `before`.
    fn shadow_level(&self, bin: usize, before: f64) -> f64 {
        let quiet = quantile(self.levels[self.first..bin].iter().copied(), 0.2).unwrap_or(before);
        let (water, rise) = (quiet.max(self.sweep.water), self.levels[bin] - before);
        let (contrast, in_water) = (self.sweep.contrast(before), self.sweep.contrast(water));
        // The rise and the fall must each stand out of the noise, and more so together.
        let distinct = |contrast: f64| before + rise - contrast.max(2.0 * contrast - rise);
        // A stone on the seabed glints as brightly as a post, but the seabed goes on behind it.
        let on_seabed =
            (before - water > 0.75 * in_water).then(|| distinct(in_water).min(water + 0.35 * (before - water)));
        // Where most bearings are bright, the seabed may be starting, and it too fades with range.
        let share = if self.sweep.typical[bin] > before + rise / 2.0 { 0.2 } else { 0.5 };
        on_seabed.filter(|_| rise < 3.0 * contrast).unwrap_or(distinct(contrast).min(before + share * rise))
    }

    /// Where the seabed's return is lost for long with no echo before it. Something that reflects little may hide it.
    fn shadow(&self, broad: &[f64]) -> Option<usize> {
        let (seabed, typical, water) = (self.sweep.seabed?, &self.sweep.typical, self.sweep.water);
        let is_telling = |bin: usize| typical[bin] - water > self.sweep.contrast(water) / 2.0;
        let is_dark = |bin: usize| is_telling(bin) && broad[bin] - water < 0.3 * (typical[bin] - water);
        // The return starts later where the seabed is deeper or the head is tilted up, so it must have begun.
        let begun = (self.first..broad.len()).find(|&bin| bin >= seabed && !is_dark(bin))?;
        let least = (broad.len() / 12).max(2);
        (begun..broad.len() - least).find(|&bin| (bin..bin + least).all(is_dark))
    }
}

/// The flank of an obstacle answers weakly, and a wall is missed by a beam here and there. So no beam is trusted past
/// the end of one that is next to it or within `margin_m` of it, nor through a narrow gap.
fn keep_off_shadows(beams: &mut [Sighting], step: f64, margin_m: f64) {
    let clear_m: Vec<_> = beams.iter().map(|beam| beam.clear_m).collect();
    let around = |index: usize, before: usize, after: usize| {
        index.saturating_sub(before)..(index + after + 1).min(clear_m.len())
    };
    for (index, &end_m) in clear_m.iter().enumerate() {
        let least_m =
            |before, after| clear_m[around(index, before, after)].iter().copied().fold(f64::INFINITY, f64::min);
        beams[index].clear_m = beams[index].clear_m.min(least_m(GAP_BEAMS, 0).max(least_m(0, GAP_BEAMS)));
        let reach = 1 + ((margin_m / end_m).min(1.0).asin() / step.max(1e-6)).ceil().min(MOST_MARGIN_BEAMS) as usize;
        beams[around(index, reach, reach)].iter_mut().for_each(|beam| beam.clear_m = beam.clear_m.min(end_m));
    }
}

//! Finds obstacles in the beams of a scanning sonar, with a threshold that adapts to the measured noise.
//!
//! An obstacle is a peak with a shadow behind it. The seabed also raises the level, from where the fan's lower edge
//! meets it, but the level then stays up, and does so at about the same range on every bearing.

mod profile;
mod sweep;

use divemap_core::scan::SonarBeam;

#[doc(hidden)]
pub use crate::aliases::sonar::{Sighting, Sightings};
use profile::Profile;
use sweep::Sweep;

/// A gap between two obstacles must be wider than this many beams for the water behind it to count as seen.
const GAP_BEAMS: usize = 3;
/// Bounds the margin for a head that hardly turns.
const MAX_MARGIN_BEAMS: f64 = 25.0;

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
pub struct BeamObservation {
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
pub struct SweepObservations {
    /// One for each beam.
    pub beams: Vec<BeamObservation>,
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
    pub fn detect(&self, beams: &[SonarBeam]) -> SweepObservations {
        let Some(sweep) = Sweep::new(beams, self.beam_width, self.threshold_sigmas) else {
            return SweepObservations {
                beams: vec![BeamObservation::default(); beams.len()],
                ..SweepObservations::default()
            };
        };
        let bin_m = beams[0].bin_m;
        let first = sweep.ringing.max((self.min_range_m / bin_m) as usize);
        let observation = |levels: &Vec<f64>| {
            let (clear, strength) = Profile { sweep: &sweep, levels, first }.read();
            BeamObservation {
                echo_m: strength.map(|_| clear * bin_m),
                strength: strength.unwrap_or(0.0),
                clear_m: clear * bin_m,
            }
        };
        let cleaned = |(beam, levels): (&SonarBeam, &Vec<f64>)| {
            let bins = levels.iter().enumerate().map(|(bin, &level)| if bin < first { 0 } else { level as u8 });
            SonarBeam::new(beam.time_s, beam.bearing, bin_m, bins.collect())
        };
        let mut observations: Vec<_> = sweep.levels.iter().map(observation).collect();
        dilate_shadows(&mut observations, sweep.step, self.margin_m);
        // What was cut as interference may have been a thin target, or have hidden one.
        for (observation, &bin) in observations.iter_mut().zip(&sweep.undisturbed) {
            observation.clear_m = observation.clear_m.min(bin as f64 * bin_m);
        }
        SweepObservations {
            cleaned: beams.iter().zip(&sweep.levels).map(cleaned).collect(),
            beams: observations,
            seabed_m: sweep.seabed.map(|bin| bin as f64 * bin_m),
            ringing_m: sweep.ringing as f64 * bin_m,
            step: sweep.step,
        }
    }
}

/// The flank of an obstacle answers weakly, and a wall is missed by a beam here and there. So no beam is trusted past
/// the end of one that is next to it or within `margin_m` of it, nor through a narrow gap.
fn dilate_shadows(beams: &mut [BeamObservation], step: f64, margin_m: f64) {
    let clear_m: Vec<_> = beams.iter().map(|beam| beam.clear_m).collect();
    let around = |index: usize, before: usize, after: usize| {
        index.saturating_sub(before)..(index + after + 1).min(clear_m.len())
    };
    for (index, &end_m) in clear_m.iter().enumerate() {
        let min_m = |before, after| clear_m[around(index, before, after)].iter().copied().fold(f64::INFINITY, f64::min);
        beams[index].clear_m = beams[index].clear_m.min(min_m(GAP_BEAMS, 0).max(min_m(0, GAP_BEAMS)));
        let radius = 1 + ((margin_m / end_m).min(1.0).asin() / step.max(1e-6)).ceil().min(MAX_MARGIN_BEAMS) as usize;
        beams[around(index, radius, radius)].iter_mut().for_each(|beam| beam.clear_m = beam.clear_m.min(end_m));
    }
}

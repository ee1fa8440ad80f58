//! Finds the first obstacle in one beam's levels. Window lengths and ratios were chosen by trial.

use std::ops::Range;

use divemap_core::statistics::{median, quantile};

use super::sweep::{Sweep, smooth};

/// An obstacle still counts up to this many times the range of an ambiguous rise, which is then its own flank.
const MAX_FLANK_RANGE_RATIO: f64 = 1.3;
/// A rise at these multiples of the range of the seabed's return is the seabed.
const SEABED_RANGE_RATIOS: Range<f64> = 0.6..1.6;
/// A rise with no shadow ends the beam if it is this many times the threshold.
const MIN_AMBIGUOUS_RISE: f64 = 1.2;
/// The seabed is in shadow where its level above the water's is under this fraction of the usual one.
const MAX_SHADOW_FRACTION: f64 = 0.3;

/// One beam's levels, from bin `first` on.
pub(super) struct Profile<'a> {
    pub(super) sweep: &'a Sweep,
    pub(super) levels: &'a [f64],
    pub(super) first: usize,
}

enum Peak {
    /// At this bin, with a fraction.
    Obstacle(f64),
    /// A clear rise that is neither an obstacle nor the seabed, such as a slope. The beam ends there, with no hit.
    Ambiguous(f64),
}

impl Profile<'_> {
    /// The bin up to which the beam is clear, and the strength of the obstacle there if it is one.
    pub(super) fn read(&self) -> (f64, Option<f64>) {
        // Averaged over `radius` bins either way: a shadow must last.
        let radius = (self.levels.len() / 80).max(2);
        let smoothed = smooth(self.levels, radius);
        let mut ambiguous = None;
        for bin in self.first..self.levels.len() {
            match self.peak(bin, &smoothed, radius) {
                Some(Peak::Obstacle(edge))
                    if ambiguous.is_none_or(|ambiguous| edge < MAX_FLANK_RANGE_RATIO * ambiguous) =>
                {
                    return (edge, Some(self.levels[bin]));
                }
                Some(Peak::Ambiguous(edge)) => ambiguous = ambiguous.or(Some(edge)),
                _ => {}
            }
        }
        // In the last tenth, an echo has no room for its shadow.
        let end = self.shadow(&smoothed).unwrap_or(usize::MAX).min(self.levels.len() * 9 / 10) as f64;
        (ambiguous.map_or(end, |ambiguous: f64| ambiguous.min(end)), None)
    }

    fn peak(&self, bin: usize, smoothed: &[f64], smoothing_radius: usize) -> Option<Peak> {
        let (levels, count) = (self.levels, self.levels.len());
        let (peak, radius) = (levels[bin], (count / 60).max(2));
        let window = &levels[bin.saturating_sub(radius).max(self.first)..(bin + radius + 1).min(count)];
        if window.iter().any(|&other| other > peak) {
            return None;
        }
        // An echo is drawn out in range by the fan's height, and by its width on a slanting wall.
        let span = (bin / 4).max(count / 16).max(6);
        let start = bin.saturating_sub(span).max(self.first);
        let before = median(levels[start..bin].iter().copied())?.min(levels[start].max(self.sweep.background[bin]));
        let (rise, threshold) = (peak - before, self.sweep.threshold(before));
        if rise < threshold / 6.0 {
            return None;
        }
        let half = before + rise / 2.0;
        let foot = (start..bin).rev().find(|&bin| levels[bin] < half)?;
        let edge = foot as f64 + 0.5 + (half - levels[foot]) / (levels[foot + 1] - levels[foot]);

        let dark = self.shadow_level(bin, before);
        let shadow = (bin..(bin + span + smoothing_radius + 1).min(count)).find(|&bin| smoothed[bin] <= dark);
        // Of several peaks before one shadow, the highest casts it.
        if shadow.is_some_and(|shadow| levels[bin..shadow].iter().all(|&other| other <= peak)) {
            return Some(Peak::Obstacle(edge));
        }
        let is_seabed = self.sweep.seabed.is_some_and(|seabed| SEABED_RANGE_RATIOS.contains(&(edge / seabed as f64)));
        (rise >= MIN_AMBIGUOUS_RISE * threshold && !is_seabed).then_some(Peak::Ambiguous(edge))
    }

    /// How far the level must fall behind the peak at `bin`, which rose from `before`.
    fn shadow_level(&self, bin: usize, before: f64) -> f64 {
        let quiet = quantile(self.levels[self.first..bin].iter().copied(), 0.2).unwrap_or(before);
        let (water, rise) = (quiet.max(self.sweep.water), self.levels[bin] - before);
        let (threshold, in_water) = (self.sweep.threshold(before), self.sweep.threshold(water));
        // The rise and the fall must each stand out of the noise, and more so together.
        let distinct = |threshold: f64| before + rise - threshold.max(2.0 * threshold - rise);
        // A stone on the seabed glints as brightly as a post, but the seabed goes on behind it.
        let on_seabed =
            (before - water > 0.75 * in_water).then(|| distinct(in_water).min(water + 0.35 * (before - water)));
        // Where most bearings are bright, the seabed may be starting, and it too fades with range.
        let share = if self.sweep.background[bin] > before + rise / 2.0 { 0.2 } else { 0.5 };
        on_seabed.filter(|_| rise < 3.0 * threshold).unwrap_or(distinct(threshold).min(before + share * rise))
    }

    /// Where the seabed's return is lost for long with no echo before it. Something that reflects little may hide it.
    fn shadow(&self, smoothed: &[f64]) -> Option<usize> {
        let (seabed, background, water) = (self.sweep.seabed?, &self.sweep.background, self.sweep.water);
        let shows_seabed = |bin: usize| background[bin] - water > self.sweep.threshold(water) / 2.0;
        let is_dark =
            |bin: usize| shows_seabed(bin) && smoothed[bin] - water < MAX_SHADOW_FRACTION * (background[bin] - water);
        // The return starts later where the seabed is deeper or the head is tilted up, so it must have begun.
        let begun = (self.first..smoothed.len()).find(|&bin| bin >= seabed && !is_dark(bin))?;
        let min_length = (smoothed.len() / 12).max(2);
        (begun..smoothed.len() - min_length).find(|&bin| (bin..bin + min_length).all(is_dark))
    }
}

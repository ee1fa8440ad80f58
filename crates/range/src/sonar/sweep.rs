//! Cleans the beams of a sweep, and measures what they share: ringing, noise and the seabed's return.
//! Window lengths and ratios were chosen by trial.

use divemap_core::pose::wrap_angle;
use divemap_core::scan::SonarBeam;
use divemap_core::statistics::{median, quantile};

/// Noise is measured apart for each band of this many levels, since speckle grows with the level.
const LEVELS_PER_BAND: f64 = 16.0;
const BANDS: usize = 16;
const MIN_BINS: usize = 16;
/// Beams overlap if their step is under this fraction of their width.
const MAX_OVERLAP_STEP: f64 = 0.75;
/// A stretch of a beam is interference if over this fraction of it is brighter than both neighbours.
const MIN_STREAK_FRACTION: f64 = 0.55;
/// The ringing has ended at this fraction of its peak.
const RINGING_END_FRACTION: f64 = 0.08;
/// The median of |a - b| for two samples of Gaussian noise.
const MEDIAN_DIFFERENCE_SIGMAS: f64 = 0.954;

pub(super) struct Sweep {
    /// For each beam and bin.
    pub(super) levels: Vec<Vec<f64>>,
    /// For each beam, the bins before the first that was cut by more than the noise.
    pub(super) undisturbed: Vec<usize>,
    /// For each bin, the median over the beams.
    pub(super) background: Vec<f64>,
    /// The minimum of those after the ringing: the level of empty water.
    pub(super) water: f64,
    /// The first bin after the ringing.
    pub(super) ringing: usize,
    /// The first bin of the seabed's return.
    pub(super) seabed: Option<usize>,
    pub(super) step: f64,
    thresholds: [f64; BANDS],
}

impl Sweep {
    pub(super) fn new(beams: &[SonarBeam], beam_width: f64, threshold_sigmas: f64) -> Option<Self> {
        let count = beams.iter().map(|beam| beam.bins.len()).min().filter(|&count| count >= MIN_BINS)?;
        let step =
            median(beams.windows(2).map(|pair| wrap_angle(pair[1].bearing - pair[0].bearing).abs())).unwrap_or(0.0);
        // Sonars with many bins sample a pulse several times over.
        let levels = |beam: &SonarBeam| {
            smooth(&beam.bins[..count].iter().map(|&bin| bin.into()).collect::<Vec<_>>(), count / 300)
        };
        let logged: Vec<_> = beams.iter().map(levels).collect();
        let levels = without_interference(&logged, step < MAX_OVERLAP_STEP * beam_width);
        let background: Vec<_> =
            (0..count).map(|bin| median(levels.iter().map(|beam| beam[bin]))).collect::<Option<_>>()?;
        let ringing = ringing(&background);
        let water = background[ringing..].iter().copied().fold(f64::INFINITY, f64::min);
        let thresholds = thresholds(&levels, ringing, threshold_sigmas);
        let undisturbed = |(logged, kept): (&Vec<f64>, &Vec<f64>)| {
            (ringing..count).find(|&bin| logged[bin] - kept[bin] > thresholds[band(kept[bin])]).unwrap_or(count)
        };
        let undisturbed = logged.iter().zip(&levels).map(undisturbed).collect();
        let mut sweep = Self { levels, undisturbed, background, water, ringing, seabed: None, step, thresholds };
        sweep.seabed = sweep.find_seabed();
        Some(sweep)
    }

    /// The smallest difference in level that is not noise, on a background of this level.
    pub(super) fn threshold(&self, level: f64) -> f64 {
        self.thresholds[band(level)]
    }

    /// The first rise of the background level that lasts.
    fn find_seabed(&self) -> Option<usize> {
        let (background, mut water) = (&self.background, f64::INFINITY);
        (self.ringing..background.len() * 9 / 10).find(|&bin| {
            water = water.min(background[bin]);
            let lasting = &background[bin..(bin + (bin / 4).max(6)).min(background.len())];
            lasting.iter().all(|level| level - water > self.threshold(water) / 2.0)
        })
    }
}

/// The mean of each value and `radius` more on either side.
pub(super) fn smooth(values: &[f64], radius: usize) -> Vec<f64> {
    let window = |bin: usize| &values[bin.saturating_sub(radius)..(bin + radius + 1).min(values.len())];
    (0..values.len()).map(window).map(|window| window.iter().sum::<f64>() / window.len() as f64).collect()
}

/// Another sounder's ping brightens one beam and not its neighbours, so each is cut down to the brighter of those.
///
/// Where beams do not `overlap`, a real target may also be in one beam only; then only long streaks are cut.
fn without_interference(levels: &[Vec<f64>], overlap: bool) -> Vec<Vec<f64>> {
    let Some(last) = levels.len().checked_sub(1).filter(|&last| last >= 2) else { return levels.to_vec() };
    let cleaned = |(index, own): (usize, &Vec<f64>)| {
        let (a, b) = (if index == 0 { 2 } else { index - 1 }, if index == last { last - 2 } else { index + 1 });
        let beside: Vec<_> = levels[a].iter().zip(&levels[b]).map(|(a, b)| a.max(*b)).collect();
        let brighter: Vec<_> = own.iter().zip(&beside).map(|(own, beside)| f64::from(own > beside)).collect();
        let streak = smooth(&brighter, if overlap { 0 } else { (own.len() / 20).max(4) });
        (0..own.len())
            .map(|bin| if streak[bin] > MIN_STREAK_FRACTION { own[bin].min(beside[bin]) } else { own[bin] })
            .collect()
    };
    levels.iter().enumerate().map(cleaned).collect()
}

/// Where a level that is high on most bearings at the start has died away.
fn ringing(background: &[f64]) -> usize {
    let count = background.len();
    let loudest = (0..count / 24 + 1).max_by(|&a, &b| background[a].total_cmp(&background[b])).unwrap_or(0);
    let floor = background[loudest..count / 3 + 1].iter().copied().fold(f64::INFINITY, f64::min);
    let is_quiet = |level: &f64| level - floor <= RINGING_END_FRACTION * (background[loudest] - floor);
    // It may dip and come back.
    (loudest..count / 3).find(|&bin| background[bin..bin + 3].iter().all(is_quiet)).unwrap_or(loudest)
}

fn band(level: f64) -> usize {
    ((level / LEVELS_PER_BAND) as usize).min(BANDS - 1)
}

/// For each band of levels, `sigmas` times its noise, which shows as differences from beam to beam.
fn thresholds(levels: &[Vec<f64>], first: usize, sigmas: f64) -> [f64; BANDS] {
    let mut differences: [Vec<f64>; BANDS] = Default::default();
    // Beams three apart, since neighbours share their noise after the interference is cut.
    for (one, other) in levels.iter().zip(levels.iter().skip(3.min(levels.len() - 1))) {
        for (a, b) in one.iter().zip(other).skip(first) {
            differences[band((a + b) / 2.0)].push((a - b).abs());
        }
    }
    // Many sonars clip their noise to zero, so an echo must also be a fair share of the sweep's brightest.
    let all = || levels.iter().flat_map(|beam| beam[first..].iter().copied());
    let dynamic_range = quantile(all(), 0.995).zip(median(all())).map_or(0.0, |(bright, usual)| bright - usual);
    // A band that few bins are in holds the edges of echoes, and not a background.
    let min_count = all().count() / 20;
    let noises =
        differences.map(|differences| median(differences.iter().copied()).filter(|_| differences.len() > min_count));
    let mut noise = noises.iter().flatten().next().map_or(0.0, |&noise| noise).max(2.0);
    noises.map(|own| {
        noise = noise.max(own.unwrap_or(0.0));
        sigmas * (noise / MEDIAN_DIFFERENCE_SIGMAS).max(dynamic_range / 24.0)
    })
}

//! What the report is made from.

use std::collections::BTreeMap;

use divemap_nav::Verdict;
use divemap_quality::describe::Results;
use divemap_quality::findings::Finding;
use divemap_quality::scene::Scene;
use serde_json::Value;

use super::voxels::Voxels;
use crate::overview::Overview;

/// All that the page shows.
pub struct Report<'a> {
    /// Its heading.
    pub title: &'a str,
    /// What the run found.
    pub scene: &'a Scene,
    /// The pictures of the scene's first mosaics.
    pub overviews: &'a [Overview],
    /// The occupancy map.
    pub voxels: Option<&'a Voxels>,
    /// Other pictures of the range data: a caption, and a PNG file.
    pub pictures: Vec<(String, Vec<u8>)>,
    /// Warnings with their places. The page adds those of `summary`, and takes their severities from there.
    pub warnings: &'a [Finding],
    /// Sensor, quantity and reason, with how many measurements were not used.
    pub rejections: Vec<([&'a str; 3], usize)>,
    /// What navigation learnt of the sensors.
    pub estimates: Vec<Estimate<'a>>,
    /// The frames that are in no mosaic, and why.
    pub left_out: Vec<(String, String)>,
    /// The content of `summary.json`.
    pub summary: &'a Value,
    /// The files written, and their sizes.
    pub products: Vec<(String, u64)>,
    /// The files read.
    pub inputs: &'a [Input],
    /// The name and the text of each settings file.
    pub settings: Vec<(String, String)>,
}

/// One figure of a sensor.
pub struct Estimate<'a> {
    /// The sensor's name.
    pub sensor: &'a str,
    /// The figure's name, which ends in its unit.
    pub name: &'a str,
    /// Its value and standard deviation.
    pub value: [f64; 2],
    /// Whether it is a correction that the track was made with.
    pub applied: bool,
    /// What became of it, in words.
    pub outcome: &'a str,
}

/// One file that was read.
pub struct Input {
    /// What it is for: a sensor's name, or `settings`.
    pub role: String,
    /// From the pipeline file's folder.
    pub name: String,
    /// Its size.
    pub bytes: u64,
    /// Its BLAKE3 hash in hexadecimal, if it was taken.
    pub hash: Option<String>,
}

impl<'a> Estimate<'a> {
    /// All that navigation learnt of the sensors, in their order.
    #[doc(hidden)]
    pub fn all(results: &Results<'a>) -> Vec<Self> {
        let mut found: Vec<_> = results.navigation.iter().flat_map(|found| &found.solution.estimates).collect();
        found.sort_by_key(|found| found.sensor);
        let estimates = found.into_iter().map(|found| Self {
            sensor: results.sensors[found.sensor].0,
            name: found.name,
            value: [found.value, found.sigma],
            applied: found.verdict == Verdict::Adopted,
            outcome: match found.verdict {
                Verdict::Adopted => "Correction applied",
                Verdict::NotNeeded => "Not needed",
                Verdict::Unobservable => "This dive cannot show it",
                _ => "Measured noise",
            },
        });
        estimates.collect()
    }
}

/// Sensor, quantity and reason, with how many measurements navigation rejected.
pub fn count_rejections<'a>(results: &Results<'a>) -> Vec<([&'a str; 3], usize)> {
    let mut counts = BTreeMap::<_, usize>::new();
    for rejection in results.navigation.iter().flat_map(|navigation| &navigation.solution.rejections) {
        *counts.entry((rejection.sensor, rejection.quantity, rejection.reason.name())).or_default() += 1;
    }
    let counts = counts.into_iter();
    counts.map(|((sensor, quantity, reason), count)| ([results.sensors[sensor].0, quantity, reason], count)).collect()
}

//! What the report is made from.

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
    /// Every warning, the gravest first.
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

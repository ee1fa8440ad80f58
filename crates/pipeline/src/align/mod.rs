//! Places the frames.

use divemap_core::geodesy::Georeference;
use divemap_core::trajectory::VisualLink;
use divemap_mosaic::Projection;

use crate::Result;
use crate::frames::Frames;
use crate::job::Job;
use crate::logs::Logs;
use crate::navigate::Navigation;

pub(crate) struct Alignment {
    /// One for each mosaic, the largest first.
    pub(crate) sheets: Vec<Sheet>,
    /// The camera's motion, for the track.
    pub(crate) links: Vec<VisualLink>,
}

pub(crate) struct Sheet {
    /// `mosaic`, `mosaic-2` and so on: the stem of its files.
    pub(crate) name: String,
    pub(crate) projection: Box<dyn Projection>,
    /// Set if the plane is x and y of this map frame.
    pub(crate) georeference: Option<Georeference>,
    /// Whether the plane's unit is the metre.
    pub(crate) metric: bool,
    /// The plane point at the top left corner of the mosaic's top left pixel.
    pub(crate) top_left: [f64; 2],
    /// The side of a mosaic pixel, in the plane's unit.
    pub(crate) pixel: f64,
    pub(crate) size_px: [u32; 2],
}

/// Aligns the frames, and writes `frames.csv` and what `locate` reads.
pub(crate) fn solve(
    _job: &Job<'_>,
    _logs: &Logs,
    _frames: &Frames,
    _navigation: Option<&Navigation>,
) -> Result<Alignment> {
    Ok(Alignment { sheets: Vec::new(), links: Vec::new() })
}

/// The keys of `[mosaic]` that decide where frames lie, and the grid.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Settings {}

impl crate::file::Settings for Settings {}

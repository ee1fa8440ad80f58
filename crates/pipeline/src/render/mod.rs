//! Writes the mosaics.

use crate::Result;
use crate::align::Alignment;
use crate::frames::Frames;
use crate::job::Job;

/// The mosaics that were written.
pub(crate) struct Mosaics {}

impl Mosaics {
    /// The colour of the seabed at each map x and y, where a mosaic of the map frame covers it.
    pub(crate) fn colours(&self, map_xy: &[[f64; 2]]) -> Result<Vec<Option<[u16; 3]>>> {
        Ok(vec![None; map_xy.len()])
    }
}

pub(crate) fn write(_job: &Job<'_>, _frames: &Frames, _alignment: &Alignment) -> Result<Mosaics> {
    Ok(Mosaics {})
}

/// The keys of `[mosaic]` that decide how it looks and is stored.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Settings {}

impl crate::file::Settings for Settings {}

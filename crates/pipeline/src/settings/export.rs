//! The `[export]` section.

use divemap_export::interchange::Format;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    pub(crate) title: Option<String>,
    /// By default, each that the run has the data for.
    pub(crate) formats: Option<Vec<Format>>,
    /// The longest side of the mosaic in the report and the KMZ.
    pub(crate) picture_px: u32,
    /// How many frames the viewer gets a small copy of.
    pub(crate) viewer_frames: usize,
    pub(crate) hash_inputs: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { title: None, formats: None, picture_px: 3000, viewer_frames: 300, hash_inputs: true }
    }
}

impl super::Settings for Settings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        if !(512..=16_384).contains(&self.picture_px) {
            return Err(("picture_px", "must be between 512 and 16384".into()));
        }
        if self.viewer_frames > 20_000 {
            return Err(("viewer_frames", "must be at most 20000".into()));
        }
        Ok(())
    }
}

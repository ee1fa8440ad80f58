//! The `[control]` section.

use std::path::PathBuf;

use divemap_core::geodesy::InputCrs;

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    pub(crate) marks: Option<PathBuf>,
    pub(crate) scale_bars: Option<PathBuf>,
    /// A table or a gcp_list.txt.
    pub(crate) points: Option<PathBuf>,
    crs: Option<String>,
    /// Whether to search the frames for coded targets.
    pub(crate) targets: Option<bool>,
}

impl Settings {
    pub(crate) fn files(&self) -> [&Option<PathBuf>; 3] {
        [&self.marks, &self.scale_bars, &self.points]
    }

    /// Of the points.
    pub(crate) fn crs(&self) -> Result<Option<InputCrs>, String> {
        self.crs.as_deref().map(str::parse).transpose().map_err(|cause| format!("{cause}"))
    }
}

impl super::Settings for Settings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        self.crs().map(drop).map_err(|cause| ("crs", cause))
    }
}

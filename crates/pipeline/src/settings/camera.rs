//! The keys of a camera's section.

use std::path::PathBuf;

use divemap_ingest::camera::{Bayer, NamePattern};
use serde::{Deserialize, Deserializer};

use super::Settings;

#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub(crate) struct SensorSettings {
    pub(crate) intrinsics: Option<PathBuf>,
    /// A picture that is black where the frames do not show the scene.
    pub(crate) mask: Option<PathBuf>,
    /// Without a `mask`, look for overlays and parts of the vehicle.
    pub(crate) find_mask: bool,
    /// Leave out frames that are black, featureless, blurred or duplicates.
    pub(crate) screen: bool,
    pub(crate) bayer: Option<Bayer>,
    /// A geo.txt or an iFDO.
    pub(crate) geotags: Option<PathBuf>,
    pub(crate) time_pattern: Option<String>,
    /// Of a video's first frame.
    #[serde(deserialize_with = "time_text")]
    pub(crate) start_time: Option<String>,
    /// The minimum overlap of a video's successive keyframes.
    pub(crate) video_overlap: f64,
    pub(crate) detector: Option<DetectorName>,
    /// Between two parallel lasers whose dots the frames show.
    pub(crate) laser_spacing_m: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DetectorName {
    #[serde(alias = "SURF")]
    Surf,
    #[serde(alias = "SIFT")]
    Sift,
}

impl Default for SensorSettings {
    fn default() -> Self {
        Self {
            intrinsics: None,
            mask: None,
            find_mask: true,
            screen: true,
            bayer: None,
            geotags: None,
            time_pattern: None,
            start_time: None,
            video_overlap: 0.75,
            detector: None,
            laser_spacing_m: None,
        }
    }
}

impl Settings for SensorSettings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        self.name_pattern().map_err(|cause| ("time_pattern", cause))?;
        if self.start_time.as_deref().is_some_and(|text| divemap_ingest::logs::parse_time(text).is_none()) {
            return Err(("start_time", "must be Unix seconds or a time such as \"2024-03-31 12:30:00.5\"".into()));
        }
        if !(0.3..=0.95).contains(&self.video_overlap) {
            return Err(("video_overlap", "must be from 0.3 to 0.95".into()));
        }
        if self.laser_spacing_m.is_some_and(|metres| !(0.005..=3.0).contains(&metres)) {
            return Err(("laser_spacing_m", "must be from 0.005 to 3 metres".into()));
        }
        Ok(())
    }
}

impl SensorSettings {
    pub(crate) fn name_pattern(&self) -> Result<NamePattern, String> {
        self.time_pattern.as_deref().map_or_else(|| Ok(NamePattern::default()), NamePattern::new)
    }
}

/// A time may be written as text, as a number or as a TOML date.
fn time_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    Ok(Some(match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    }))
}

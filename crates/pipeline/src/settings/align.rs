//! The keys of `[mosaic]` that decide where frames lie, and the grid.

use divemap_mosaic::align::{AlignSettings, Subject};

#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    pub(crate) resolution_m: Option<f64>,
    subject: Subject,
    relief: Option<bool>,
    orthographic: Option<bool>,
    features_per_frame: Option<usize>,
}

impl Settings {
    pub(crate) fn for_solver(&self) -> AlignSettings {
        let mut settings = AlignSettings::default();
        (settings.subject, settings.orthographic) = (self.subject, self.orthographic);
        settings.relief = self.relief.unwrap_or(settings.relief);
        settings.features = self.features_per_frame.unwrap_or(settings.features);
        settings
    }
}

impl super::Settings for Settings {
    fn check(&self) -> Result<(), (&'static str, String)> {
        if self.resolution_m.is_some_and(|metres| !(1e-6..=1e3).contains(&metres)) {
            return Err(("resolution_m", "must be between 0.000001 and 1000 metres".into()));
        }
        if self.features_per_frame.is_some_and(|count| !(100..=20_000).contains(&count)) {
            return Err(("features_per_frame", "must be between 100 and 20000".into()));
        }
        Ok(())
    }
}

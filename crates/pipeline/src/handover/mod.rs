//! Writes the report, and the exports for other tools.

use crate::Result;
use crate::align::Alignment;
use crate::frames::Frames;
use crate::job::Job;
use crate::logs::Logs;
use crate::navigate::Navigation;
use crate::render::Mosaics;

pub(crate) fn write(
    _job: &Job<'_>,
    _logs: &Logs,
    _navigation: Option<&Navigation>,
    _camera: Option<(&Frames, &Alignment)>,
    _mosaics: Option<&Mosaics>,
) -> Result<()> {
    Ok(())
}

/// The `[export]` section.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct Settings {}

impl crate::file::Settings for Settings {}

//! Reads an output folder, and logs each of its parts.

use std::fs;
use std::path::{Path, PathBuf};

use divemap_quality::scene::{self, Scene};
use nalgebra::Vector3;
use rerun::sink::MemorySinkStorage;
use rerun::{RecordingStreamBuilder, TextDocument, ViewCoordinates};

use crate::error::{Result, in_file};
use crate::recording::Recording;
use crate::{cameras, layout, mosaic, range, track};

/// How many mosaics are shown.
const MAX_MOSAICS: usize = 12;

/// A finished run.
pub(crate) struct Run {
    pub(crate) folder: PathBuf,
    pub(crate) scene: Scene,
    pub(crate) warnings: Vec<String>,
}

impl Run {
    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(scene::FILE);
        if !path.exists() {
            let cause = format!("is not the output folder of a finished run: it has no {}", scene::FILE);
            return Err(in_file(folder, cause).into());
        }
        let mut scene = fs::read(&path).and_then(|bytes| Scene::read(&bytes)).map_err(|error| in_file(&path, error))?;
        scene.sheets.truncate(MAX_MOSAICS);
        let summary = fs::read(folder.join("summary.json")).unwrap_or_default();
        let summary: serde_json::Value = serde_json::from_slice(&summary).unwrap_or_default();
        let warnings =
            summary["warnings"].as_array().into_iter().flatten().filter_map(|warning| warning["message"].as_str());
        Ok(Self { folder: folder.to_owned(), scene, warnings: warnings.map(str::to_owned).collect() })
    }

    pub(crate) fn record(&self) -> Result<MemorySinkStorage> {
        let name =
            self.folder.canonicalize().ok().and_then(|path| Some(path.file_name()?.to_string_lossy().into_owned()));
        let builder = RecordingStreamBuilder::new("divemap").enabled(true).recording_name(name.unwrap_or_default());
        let (stream, storage) = builder.memory()?;
        let mut recording = Recording::new(stream, &self.scene);
        layout::of(&self.scene, &recording).send(&recording.stream, Default::default())?;
        recording.log_static("/", &ViewCoordinates::RIGHT_HAND_Z_UP())?;
        track::log(&mut recording, &self.scene)?;
        for mosaic in &self.scene.sheets {
            mosaic::log(&mut recording, &self.folder, mosaic)?;
        }
        cameras::log(&mut recording, &self.scene)?;
        range::log(&mut recording, &self.folder, &self.scene)?;
        recording.log_static("notes", &TextDocument::new(self.notes(&recording)))?;
        recording.stream.flush_blocking()?;
        Ok(storage)
    }

    fn notes(&self, recording: &Recording) -> String {
        let zero = recording.zero;
        let shifted =
            if zero == Vector3::zeros() { String::new() } else { format!("{}, {}, {} m off ", zero.x, zero.y, zero.z) };
        let origin = match self.scene.origin {
            Some((epsg, grid)) => format!("E {}, N {} of EPSG:{epsg}", grid.x, grid.y),
            None => "the data's own origin".to_owned(),
        };
        let warnings = self.warnings.iter().map(|warning| format!("Warning: {warning}"));
        let clean = self.warnings.is_empty().then(|| "The run gave no warnings.".to_owned());
        let lines =
            warnings.chain(clean).chain([format!("Zero is {shifted}{origin}.")]).chain(recording.notes.iter().cloned());
        lines.collect::<Vec<_>>().join("\n\n")
    }
}

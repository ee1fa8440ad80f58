//! The files that a run read, with their hashes, and with names that do not depend on where the dive lies.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use divemap_core::frames::Frames;
use divemap_export::report::Input;
use rayon::prelude::*;
use serde_json::Value;

use crate::error::{InFile, Result};
use crate::settings::{Sensor, Source};
use crate::workspace::Job;
use crate::workspace::ledger::hash_of;

pub(super) struct Inputs {
    /// By sensor, in the pipeline's order. A file that several sensors read is listed for the first.
    pub(super) files: Vec<Input>,
    /// What is left off the front of paths, each ending in a separator: the cache's folder, the pipeline's, and that
    /// which holds all inputs that were named by an absolute path.
    folders: Vec<String>,
}

impl Inputs {
    pub(super) fn read(job: &Job<'_>, frames: Option<&Frames>) -> Result<Self> {
        let pipeline = job.pipeline;
        let own = [Some(&pipeline.source.path).filter(|path| path.is_file()), pipeline.calibration.as_ref()];
        let mut paths: Vec<_> = own.into_iter().flatten().map(|path| ("settings", path.clone())).collect();
        for (index, sensor) in pipeline.sensors.iter().enumerate() {
            paths.extend(files_of(job, index, sensor, frames)?.into_iter().map(|path| (sensor.name.as_str(), path)));
        }
        paths.extend(pipeline.control_files().into_iter().flatten().map(|path| ("control", path)));
        let mut seen = BTreeSet::new();
        paths.retain(|(_, path)| seen.insert(path.clone()));

        let beside = |path: &Path| pipeline.folder.is_absolute() && path.starts_with(&pipeline.folder);
        let absolute = paths.iter().map(|(_, path)| path).filter(|path| path.is_absolute() && !beside(path));
        let elsewhere = common_folder(absolute).and_then(Path::parent);
        let folders =
            [&*job.out.cache_folder(), &pipeline.folder].into_iter().chain(elsewhere).filter_map(prefix).collect();
        let mut inputs = Self { files: Vec::new(), folders };
        job.observer.begin("Hashing the inputs", Some(paths.len() as u64));
        let files = paths.par_iter().map(|(role, path)| {
            let bytes = path.metadata().in_file(path)?.len();
            let hash = pipeline
                .export
                .hash_inputs
                .then(|| hash_of(path))
                .transpose()
                .in_file(path)?
                .map(|hash| hash.to_string());
            job.observer.advance(1);
            Ok(Input { role: (*role).to_owned(), name: inputs.shorten(&path.to_string_lossy()), bytes, hash })
        });
        inputs.files = files.collect::<Result<_>>()?;
        Ok(inputs)
    }

    /// The text with the folders left off any paths in it.
    pub(super) fn shorten(&self, text: &str) -> String {
        self.folders.iter().fold(text.to_owned(), |text, folder| without(&text, folder))
    }

    pub(super) fn shorten_all(&self, value: Value) -> Value {
        match value {
            Value::String(text) => self.shorten(&text).into(),
            Value::Array(items) => items.into_iter().map(|item| self.shorten_all(item)).collect(),
            Value::Object(fields) => fields.into_iter().map(|(key, value)| (key, self.shorten_all(value))).collect(),
            other => other,
        }
    }

    /// The name and the text of each settings file.
    pub(super) fn settings(&self, job: &Job<'_>) -> Result<Vec<(String, String)>> {
        let calibration = job.pipeline.calibration.as_deref().map(Source::read).transpose()?;
        let absolute = || self.folders.iter().filter(|folder| Path::new(folder).is_absolute());
        let shown = |source: &Source| {
            let text = absolute().fold(source.text.clone(), |text, folder| without(&text, folder));
            (self.shorten(&source.path.to_string_lossy()), text)
        };
        Ok([&job.pipeline.source].into_iter().chain(&calibration).map(shown).collect())
    }

    /// Writes the list that `b3sum --check` reads.
    pub(super) fn write_hashes(&self, job: &Job<'_>) -> Result<()> {
        if !job.pipeline.export.hash_inputs {
            return Ok(());
        }
        job.out.write("exports/inputs.b3", |out| {
            self.files.iter().try_for_each(|input| {
                let name = input.name.replace(MAIN_SEPARATOR, "/");
                let escaped = name.replace('\\', "\\\\").replace('\n', "\\n");
                let mark = if escaped == name { "" } else { "\\" };
                writeln!(out, "{mark}{}  {escaped}", input.hash.as_deref().unwrap_or_default())
            })
        })
    }
}

fn files_of(job: &Job<'_>, index: usize, sensor: &Sensor, frames: Option<&Frames>) -> Result<Vec<PathBuf>> {
    let taken = frames
        .iter()
        .flat_map(|frames| frames.list.iter().filter(|frame| frames.cameras[frame.camera].sensor == index));
    // Frames of a video or a bag are files of the cache.
    let cache = job.out.cache_folder();
    let own = [cache.clone(), std::path::absolute(&cache).unwrap_or(cache), job.out.scratch()];
    let pictures: Vec<_> =
        taken.map(|frame| frame.path.clone()).filter(|path| !own.iter().any(|own| path.starts_with(own))).collect();
    let extras = [&sensor.camera.intrinsics, &sensor.camera.mask, &sensor.camera.geotags];
    let mut files: Vec<_> = extras.into_iter().flatten().map(|path| job.pipeline.resolve(path)).collect();
    for path in &sensor.paths {
        if !path.is_dir() {
            files.push(path.clone());
        } else if !pictures.iter().any(|picture| picture.starts_with(path)) {
            let entries = fs::read_dir(path).and_then(Iterator::collect::<Result<Vec<_>, _>>).in_file(path)?;
            let shown = entries.iter().filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
            files.extend(shown.map(fs::DirEntry::path).collect::<BTreeSet<_>>());
        }
    }
    // A pipe cannot be read twice.
    Ok(files.into_iter().chain(pictures).filter(|path| path.is_file()).collect())
}

fn prefix(folder: &Path) -> Option<String> {
    folder.parent()?;
    Some(format!("{}{MAIN_SEPARATOR}", folder.to_string_lossy().trim_end_matches(MAIN_SEPARATOR)))
}

fn common_folder<'a>(files: impl Iterator<Item = &'a PathBuf>) -> Option<&'a Path> {
    let folders = files.filter_map(|file| file.parent());
    folders.reduce(|common, folder| common.ancestors().find(|above| folder.starts_with(above)).unwrap_or(common))
}

/// Removes `folder` wherever it begins a word.
fn without(text: &str, folder: &str) -> String {
    let mut parts = text.split(folder);
    let mut kept = parts.next().unwrap_or_default().to_owned();
    let mut after_cut = false;
    for part in parts {
        let begins_word = kept.chars().next_back().is_none_or(|last| last.is_whitespace() || "\"'`([".contains(last));
        let cut = begins_word && !after_cut;
        kept.extend([if cut { "" } else { folder }, part]);
        after_cut = cut && part.is_empty();
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_is_left_off_only_at_the_start_of_a_path() {
        assert_eq!(
            without("dive/a.csv:3: see \"dive/dive/b\", old-dive/c", "dive/"),
            "a.csv:3: see \"dive/b\", old-dive/c"
        );
    }
}

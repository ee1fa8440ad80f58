//! Ground control: tables of marks, scale bars and surveyed points, and OpenDroneMap's gcp_list.txt.
//!
//! People type these, and each row counts, so a row that cannot be read is an error and is not skipped.

mod gcp_list;
mod tables;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use divemap_core::control::ControlTables;
use divemap_core::geodesy::InputCrs;
use divemap_core::warning::Warning;

use crate::camera::listing::file_name;
use crate::{Error, Location};

/// The limits on marks, and on bars or surveyed points.
const MAX_MARKS: usize = 200_000;
const MAX_MEASURED: usize = 2000;
const MAX_MB: u64 = 64;

/// Reads one file after another into `tables`.
#[derive(Default)]
pub struct ControlReader {
    pub tables: ControlTables,
    pub warnings: Vec<Warning>,
}

impl ControlReader {
    pub fn read_marks(&mut self, path: &Path) -> Result<(), Error> {
        let notes = tables::read_marks(path, &mut self.tables)?;
        self.finish(path, notes)
    }

    pub fn read_scale_bars(&mut self, path: &Path) -> Result<(), Error> {
        let notes = tables::read_bars(path, &mut self.tables)?;
        self.finish(path, notes)
    }

    /// Reads a table or a gcp_list.txt. A table's eastings are in `crs`; failing that in the system that it states, and
    /// then in `site_crs`.
    pub fn read_points(&mut self, path: &Path, [crs, site_crs]: [Option<&InputCrs>; 2]) -> Result<(), Error> {
        let text = crate::camera::text::read(path, MAX_MB)?;
        let notes = match gcp_list::recognise(&text) || file_name(path).eq_ignore_ascii_case(gcp_list::NAME) {
            true => gcp_list::read(path, &text, crs, &mut self.tables)?,
            false => tables::read_points(path, [crs, site_crs], &mut self.tables)?,
        };
        self.finish(path, notes)
    }

    fn finish(&mut self, path: &Path, notes: Vec<Warning>) -> Result<(), Error> {
        self.warnings.extend(notes.iter().map(|note| note.about(file_name(path))));
        check_size(&self.tables).map_err(|cause| Error::new(path, Location::File, cause))
    }
}

fn check_size(tables: &ControlTables) -> Result<(), String> {
    match tables.marks.len() > MAX_MARKS || tables.bars.len().max(tables.points.len()) > MAX_MEASURED {
        true => Err(format!("there may be {MAX_MARKS} marks, {MAX_MEASURED} scale bars and as many surveyed points")),
        false => Ok(()),
    }
}

/// A gcp_list.txt among a camera's frames, or beside their folder `images`, where OpenDroneMap keeps it.
pub fn find_gcp_list(paths: &[PathBuf]) -> Option<PathBuf> {
    let mut folders: Vec<_> =
        paths.iter().filter_map(|path| if path.is_dir() { Some(&**path) } else { path.parent() }).collect();
    folders.dedup();
    let beside = folders.iter().filter(|folder| folder.ends_with("images")).filter_map(|folder| folder.parent());
    folders.iter().copied().chain(beside).map(|folder| folder.join(gcp_list::NAME)).find(|path| path.is_file())
}

//! Frames, their metadata and calibrations, in each format.

mod calibrations;
mod geotags;
mod listing;
mod pictures;
mod systems;
mod tiff_file;

use std::path::{Path, PathBuf};

/// Hands `read` a file with this name and content.
fn with_file<T>(name: &str, content: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), content).unwrap();
    read(&folder.path().join(name))
}

fn real_data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("DIVEMAP_DATA").expect("DIVEMAP_DATA names the real data")).join(name)
}

#[track_caller]
fn assert_near(found: impl Into<Option<f64>>, expected: f64, tolerance: f64) {
    let found = found.into();
    assert!(found.is_some_and(|found| (found - expected).abs() <= tolerance), "{found:?} is not {expected}");
}

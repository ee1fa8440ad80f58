//! Writes small logs and reads them back.

use std::path::PathBuf;

use divemap_core::measurement::{Attitude, Fix, Kind, Place};
use divemap_ingest::logs::{self, Log, ReadSettings};

/// Settings from the keys of a sensor's section.
pub(crate) fn settings(keys: &str) -> ReadSettings {
    let settings: ReadSettings = toml::from_str(keys).unwrap();
    settings.validate().unwrap();
    settings
}

/// Hands over the paths of files with these names and contents.
pub(crate) fn with_files<T>(files: &[(&str, &[u8])], then: impl FnOnce(&[PathBuf]) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = files.iter().map(|(name, _)| folder.path().join(name)).collect();
    paths.iter().zip(files).for_each(|(path, (_, content))| std::fs::write(path, content).unwrap());
    then(&paths)
}

pub(crate) fn read_named(name: &str, content: impl AsRef<[u8]>, kind: Kind, keys: &str) -> Result<Log, String> {
    with_files(&[(name, content.as_ref())], |paths| logs::read(paths, kind, &settings(keys)).map_err(|e| e.to_string()))
}

pub(crate) fn read(content: impl AsRef<[u8]>, kind: Kind, keys: &str) -> Result<Log, String> {
    read_named("log.txt", content, kind, keys)
}

/// Latitude and longitude, or north and east.
pub(crate) fn place(fix: &Fix) -> [f64; 2] {
    match fix.place {
        Place::Geodetic(place) => [place.latitude_deg, place.longitude_deg],
        Place::Local { north_m, east_m } => [north_m, east_m],
    }
}

pub(crate) fn notes(log: &Log) -> String {
    log.notes.iter().map(|note| format!("{} {}\n", note.message, note.advice)).collect()
}

#[track_caller]
pub(crate) fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "{found:?} is not {expected:?}");
}

#[track_caller]
pub(crate) fn assert_says(message: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

/// A sentence with its `$`, checksum and line end.
pub(crate) fn nmea(body: &str) -> String {
    format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

/// A GGA at 39.75 N, 2.125 W.
pub(crate) fn gga(time: &str) -> String {
    nmea(&format!("GPGGA,{time},3945.0000,N,00207.5000,W,1,08,1.0,3.0,M,50.0,M,,"))
}

pub(crate) fn fix_times(log: &Log) -> Vec<f64> {
    log.readings.fixes.iter().map(|fix| fix.time_s).collect()
}

/// Roll, pitch and heading in degrees; NaN for those that are missing.
pub(crate) fn degrees(attitude: &Attitude) -> [f64; 3] {
    [attitude.roll, attitude.pitch, attitude.heading].map(|angle| angle.map_or(f64::NAN, f64::to_degrees))
}

/// Midnight at the start of 31 March 2024, UTC.
pub(crate) const MARCH_31: f64 = 1_711_843_200.0;

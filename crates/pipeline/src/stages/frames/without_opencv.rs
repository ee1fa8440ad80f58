//! Stands in for `opencv.rs` in a build without OpenCV, and says how to get it.

use std::path::PathBuf;

use divemap_core::camera::Camera;
use divemap_features::Detector;
use divemap_ingest::camera::Tagger;

use crate::error::{Error, Result};
use crate::settings::Sensor;
use crate::workspace::{Job, Observer};

fn needed(what: &str) -> Error {
    Error::new(format!(
        "{what} needs OpenCV, and this divemap was built without it. Install it (on Debian or Ubuntu: \
         `apt install libopencv-dev clang libclang-dev`), and build with `cargo build --release --features opencv`"
    ))
}

pub(crate) fn sift() -> Result<Box<dyn Detector>> {
    Err(needed(if cfg!(feature = "surf") { "SIFT" } else { "SIFT, the only detector of a build without `surf`," }))
}

pub(crate) fn video_frames(
    _: &Job<'_>,
    sensor: &Sensor,
    videos: &[PathBuf],
    tagger: &Tagger<'_>,
    _: &dyn Detector,
) -> Result<Vec<(PathBuf, Option<f64>)>> {
    video_span(sensor, videos, tagger).map(|_| Vec::new())
}

pub(crate) fn video_span(_: &Sensor, videos: &[PathBuf], _: &Tagger<'_>) -> Result<(Vec<f64>, u64)> {
    videos.first().map_or(Ok((Vec::new(), 0)), |video| Err(Error::in_file(video, needed("reading a video"))))
}

pub(crate) fn calibrate(_: &[PathBuf], _: [u32; 2], _: bool, _: &dyn Observer) -> Result<(Camera, f64, usize)> {
    Err(needed("calibrating a camera"))
}

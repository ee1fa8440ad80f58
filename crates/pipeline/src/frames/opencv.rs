//! All that needs OpenCV, and what a build without it says.

#[cfg(feature = "opencv")]
pub(super) use super::{chessboard::calibrate, video::frames as video_frames, video::span as video_span};
#[cfg(not(feature = "opencv"))]
pub(super) use absent::*;

#[cfg(feature = "opencv")]
pub(super) fn sift() -> crate::Result<Box<dyn divemap_features::Detector>> {
    Ok(Box::new(divemap_opencv::Sift::default()))
}

#[cfg(not(feature = "opencv"))]
mod absent {
    use std::path::{Path, PathBuf};

    use divemap_features::Detector;

    use crate::file::Sensor;
    use crate::frames::{CalibrateOptions, CameraFit};
    use crate::job::Job;
    use crate::{Error, Observer, Result};

    fn needed(what: &str) -> Error {
        Error::new(format!(
            "{what} needs OpenCV, and this divemap was built without it. Install it (on Debian or Ubuntu: \
             `apt install libopencv-dev clang libclang-dev`), and build with `cargo build --release --features opencv`"
        ))
    }

    pub(in crate::frames) fn calibrate(_: &[PathBuf], _: &CalibrateOptions, _: &dyn Observer) -> Result<CameraFit> {
        Err(needed("calibrating a camera"))
    }

    pub(in crate::frames) fn sift() -> Result<Box<dyn Detector>> {
        Err(needed(if cfg!(feature = "surf") { "SIFT" } else { "SIFT, the only detector of a build without `surf`," }))
    }

    pub(in crate::frames) fn video_frames(
        _job: &Job<'_>,
        sensor: &Sensor,
        videos: &[PathBuf],
        _detector: &dyn Detector,
    ) -> Result<Vec<(PathBuf, Option<f64>)>> {
        video_span(sensor, videos).map(|_| Vec::new())
    }

    pub(in crate::frames) fn video_span(_sensor: &Sensor, videos: &[PathBuf]) -> Result<(Vec<f64>, u64)> {
        let refuse = |video: &Path| Error::in_file(video, needed("reading a video"));
        videos.first().map_or(Ok((Vec::new(), 0)), |video| Err(refuse(video)))
    }
}

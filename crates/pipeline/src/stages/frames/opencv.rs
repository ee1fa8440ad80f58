//! All that needs OpenCV, and what a build without it says.

#[cfg(feature = "opencv")]
pub(crate) use super::{video::frames as video_frames, video::span as video_span};
#[cfg(not(feature = "opencv"))]
pub(crate) use absent::*;

#[cfg(feature = "opencv")]
pub(crate) fn sift() -> crate::Result<Box<dyn divemap_features::Detector>> {
    Ok(Box::new(divemap_opencv::Sift::default()))
}

#[cfg(not(feature = "opencv"))]
mod absent {
    use std::path::{Path, PathBuf};

    use divemap_features::Detector;

    use crate::settings::Sensor;
    use crate::workspace::Job;
    use crate::{Error, Result};

    pub(crate) fn needed(what: &str) -> Error {
        Error::new(format!(
            "{what} needs OpenCV, and this divemap was built without it. Install it (on Debian or Ubuntu: \
             `apt install libopencv-dev clang libclang-dev`), and build with `cargo build --release --features opencv`"
        ))
    }

    pub(crate) fn sift() -> Result<Box<dyn Detector>> {
        Err(needed(if cfg!(feature = "surf") { "SIFT" } else { "SIFT, the only detector of a build without `surf`," }))
    }

    pub(crate) fn video_frames(
        _job: &Job<'_>,
        sensor: &Sensor,
        videos: &[PathBuf],
        _detector: &dyn Detector,
    ) -> Result<Vec<(PathBuf, Option<f64>)>> {
        video_span(sensor, videos).map(|_| Vec::new())
    }

    pub(crate) fn video_span(_sensor: &Sensor, videos: &[PathBuf]) -> Result<(Vec<f64>, u64)> {
        let refuse = |video: &Path| Error::in_file(video, needed("reading a video"));
        videos.first().map_or(Ok((Vec::new(), 0)), |video| Err(refuse(video)))
    }
}

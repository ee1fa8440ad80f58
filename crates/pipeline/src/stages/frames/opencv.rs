//! The steps that need OpenCV: SIFT, video and the calibration of a camera.

use std::path::{Path, PathBuf};

use divemap_core::camera::Camera;
use divemap_core::work::Key;
use divemap_features::Detector;
use divemap_frames::file_key;
use divemap_ingest::camera::Tagger;
use divemap_ingest::camera::listing::Listing;
use divemap_opencv::extraction::Extraction;
use divemap_opencv::{Keyframes, Sift, Video, calibration};

use crate::error::{Error, InFile, Result};
use crate::settings::Sensor;
use crate::workspace::{Job, Observer, output};

pub(crate) fn sift() -> Result<Box<dyn Detector>> {
    Ok(Box::new(Sift::default()))
}

/// The keyframes' files, in the output folder for `locate` and the user, with their times where the starts are known.
pub(crate) fn video_frames(
    job: &Job<'_>,
    sensor: &Sensor,
    videos: &[PathBuf],
    tagger: &Tagger<'_>,
    detector: &dyn Detector,
) -> Result<Vec<(PathBuf, Option<f64>)>> {
    let mut start_of = tagger.video_starts(sensor.camera.start_time.as_deref()).map_err(Error::new)?;
    let mut frames = Vec::new();
    for path in videos {
        let stem = unused_stem(job, path);
        let name = |index: u64| format!("video/{stem}-{index:06}.jpg");
        let save = |index: u64, jpeg: &[u8]| job.out.write_bytes(&name(index), jpeg).map_err(|error| error.to_string());
        let key = Key::of("video", &(file_key(path).in_file(path)?, detector.id(), sensor.camera.video_overlap));
        let keyframes = Keyframes::new(detector, sensor.camera.video_overlap);
        let extraction = Extraction::run(path, keyframes, key, &job.cache, job.observer, &save).map_err(Error::new)?;
        extraction.truncation(path).into_iter().for_each(|warning| job.raise(warning));
        let start_s = start_of(path, extraction.decoded_s);
        for (index, time_s) in extraction.frames {
            frames.push((job.out.root().join(name(index)), start_s.map(|start_s| start_s + time_s)));
        }
    }
    Ok(frames)
}

/// The video's name without its extension, and with a number if another video has had that name.
fn unused_stem(job: &Job<'_>, path: &Path) -> String {
    let (own, written) = (path.file_stem().unwrap_or_default().to_string_lossy(), job.out.written());
    let own = own.replace(|letter: char| letter.is_control() || letter == '\\', "_");
    let is_unused = |stem: &String| !written.iter().any(|name| name.starts_with(&format!("video/{stem}-")));
    std::iter::once(own.clone()).chain((2..).map(|count| format!("{own}.{count}"))).find(is_unused).unwrap_or(own)
}

/// The times at which the videos start and end, where known, and the number of their frames.
pub(crate) fn video_span(sensor: &Sensor, videos: &[PathBuf], tagger: &Tagger<'_>) -> Result<(Vec<f64>, u64)> {
    let mut start_of = tagger.video_starts(sensor.camera.start_time.as_deref()).map_err(Error::new)?;
    let (mut times_s, mut count) = (Vec::new(), 0);
    for path in videos {
        let (frames, length_s) = Video::open(path).in_file(path)?.stated_length();
        times_s.extend(start_of(path, length_s).into_iter().flat_map(|start_s| [start_s, start_s + length_s]));
        count += frames;
    }
    times_s.sort_by(f64::total_cmp);
    Ok((times_s, count))
}

/// The camera, its RMS reprojection error in pixels, and the number of views used.
pub(crate) fn calibrate(
    inputs: &[PathBuf],
    corners: [u32; 2],
    fisheye: bool,
    observer: &dyn Observer,
) -> Result<(Camera, f64, usize)> {
    inputs.iter().try_for_each(|path| path.metadata().map(drop).in_file(path))?;
    let listing = Listing::of_paths(inputs, output::products)?;
    let warn = |warning| observer.warn(&warning);
    let (fit, views) = calibration::calibrate(&listing, corners, fisheye, observer, &warn).map_err(Error::new)?;
    Ok((fit.camera, fit.rms_px, views))
}

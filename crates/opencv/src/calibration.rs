//! Searches pictures and videos for a chessboard, calibrates from them, and judges the result.

use std::path::{Path, PathBuf};

use divemap_core::warning::Warning;
use divemap_core::work::Progress;
use divemap_ingest::camera::Picture;
use divemap_ingest::camera::listing::{Listing, file_name};
use image::{DynamicImage, GrayImage};
use rayon::prelude::*;

use crate::bridge::in_file;
use crate::chessboard::{Calibrated, Chessboard, View};
use crate::video::Video;

/// The solver's time grows with the cube of the views, and more add little.
const MAX_VIEWS: usize = 40;
/// How many frames of a video are searched.
const VIDEO_SAMPLES: f64 = 80.0;
/// Limits for a warning: on [`Calibrated::reach`], and on the reprojection error as a fraction of the picture's longer
/// side, which counts as this many pixels at least. Empirical.
const MIN_REACH: f64 = 0.7;
const MAX_RMS_FRACTION: f64 = 0.001;
const MIN_SIDE_PX: f64 = 1000.0;

/// The result of the search in one picture.
struct Detection {
    name: String,
    size_px: [u32; 2],
    view: Option<View>,
}

/// The calibration from a board of so many inner corners, and the number of views that it rests on.
pub fn calibrate(
    listing: &Listing,
    [columns, rows]: [u32; 2],
    fisheye: bool,
    progress: &dyn Progress,
    warn: &dyn Fn(Warning),
) -> Result<(Calibrated, usize), String> {
    let board = Chessboard::new([columns, rows]);
    let detections = detect(&board, listing, progress, warn)?;
    let first = detections.first().ok_or("there is no picture to calibrate from")?;
    if let Some(other) = detections.iter().find(|other| other.size_px != first.size_px) {
        return Err(format!("{} and {} differ in size; calibrate at one", first.name, other.name));
    }
    let found: Vec<_> = detections.iter().filter_map(|picture| Some((&picture.name, picture.view.clone()?))).collect();
    let failed = detections.len() - found.len();
    let advice = "count the inner corners, one fewer than the squares, and keep the whole board in view";
    if found.is_empty() {
        return Err(format!("no board of {columns}x{rows} corners shows in the {failed} pictures; {advice}"));
    }
    if let Some(example) = detections.iter().find(|picture| picture.view.is_none()) {
        warn(Warning::note(
            "calibration-view-left-out",
            format!("the board was not found in {failed} pictures, such as {}", example.name),
            advice,
        ));
    }
    let count = found.len().min(MAX_VIEWS);
    let (names, views): (Vec<_>, Vec<_>) = (0..count).map(|index| found[index * found.len() / count].clone()).unzip();
    progress.begin("Calibrating", None);
    let fit = board.calibrate(&views, first.size_px, fisheye)?;
    for &index in &fit.rejected {
        warn(Warning::note(
            "calibration-view-left-out",
            format!("{} fits badly, and is left out", names[index]),
            "it may be blurred",
        ));
    }
    if fit.reach < MIN_REACH {
        let message = format!("the board reaches only {:.0}% of the way to the picture's corners", 100.0 * fit.reach);
        warn(Warning::check(
            "calibration-weak",
            message,
            "the distortion beyond is a guess; add pictures with the board in each corner",
        ));
    }
    if fit.rms_px > MAX_RMS_FRACTION * f64::from(first.size_px[0].max(first.size_px[1])).max(MIN_SIDE_PX) {
        let advice = "check that the board is flat and sharp; a very wide lens needs --fisheye";
        warn(Warning::check("calibration-weak", format!("an error of {:.1} px is high", fit.rms_px), advice));
    }
    let inliers = count - fit.rejected.len();
    Ok((fit, inliers))
}

fn detect(
    board: &Chessboard,
    listing: &Listing,
    progress: &dyn Progress,
    warn: &dyn Fn(Warning),
) -> Result<Vec<Detection>, String> {
    progress.begin("Finding the board", listing.videos.is_empty().then_some(listing.pictures.len() as u64));
    let search = |path: &Path, name: String, picture: DynamicImage| {
        let picture = normalised(picture);
        let view = board.find(&picture).map_err(in_file(path));
        progress.advance(1);
        view.map(|view| Detection { name, size_px: picture.dimensions().into(), view })
    };
    let read = |path: &PathBuf| {
        let picture = Picture::read(path).and_then(|picture| picture.decode()).map_err(|error| error.to_string())?;
        search(path, file_name(path), picture)
    };
    let mut detections = Vec::new();
    for result in listing.pictures.par_iter().map(read).collect::<Vec<_>>() {
        result.map_or_else(
            |error| warn(Warning::note("calibration-view-left-out", error, "it is left out")),
            |found| detections.push(found),
        );
    }
    for path in &listing.videos {
        let mut video = Video::open(path).map_err(in_file(path))?;
        let (step_s, mut due_s) = (video.stated_length().1 / VIDEO_SAMPLES, 0.0);
        while let Some(frame) = video.next_frame().map_err(in_file(path))? {
            if frame.time_s() >= due_s {
                let name = format!("{} at {:.1} s", file_name(path), frame.time_s());
                detections.push(search(path, name, frame.to_image(u32::MAX).map_err(in_file(path))?.into())?);
                due_s = frame.time_s() + step_s;
            }
        }
    }
    Ok(detections)
}

/// In bytes, with the brightest pixel white, as frames of 12 bits in 16 need.
fn normalised(image: DynamicImage) -> GrayImage {
    let grey = image.into_luma16();
    let white = u32::from(grey.iter().copied().max().unwrap_or(0).max(1));
    GrayImage::from_fn(grey.width(), grey.height(), |x, y| [(u32::from(grey[(x, y)][0]) * 255 / white) as u8].into())
}

//! Finds a chessboard in pictures and videos, and reports on the calibration that it gives.

use std::path::{Path, PathBuf};

use divemap_ingest::camera::{Calibration, Picture};
use divemap_opencv::{Chessboard, Video, View};
use image::{DynamicImage, GrayImage};
use rayon::prelude::*;

use super::camera::{CalibrateOptions, CameraFit};
use crate::error::InFile;
use crate::stages::frames::listing::{Listing, file_name};
use crate::{Error, Observer, Result, Warning};

/// The solver's time grows with the cube of the views, and more add little.
const MAX_VIEWS: usize = 40;
/// How many frames of a video are searched.
const VIDEO_SAMPLES: f64 = 80.0;

/// What one picture shows.
struct Searched {
    name: String,
    size_px: [u32; 2],
    view: Option<View>,
}

pub(super) fn calibrate(inputs: &[PathBuf], options: &CalibrateOptions, observer: &dyn Observer) -> Result<CameraFit> {
    let board = Chessboard::new(options.corners);
    let searched = search(&board, inputs, observer)?;
    let size_px = searched.first().ok_or_else(|| Error::new("there is no picture to calibrate from"))?.size_px;
    if let Some(odd) = searched.iter().find(|other| other.size_px != size_px) {
        return Err(Error::new(format!("{} and {} differ in size; calibrate at one", searched[0].name, odd.name)));
    }
    let found: Vec<_> = searched.iter().filter_map(|picture| Some((&picture.name, picture.view.clone()?))).collect();
    let ([columns, rows], missed) = (options.corners, searched.len() - found.len());
    let count_advice = "count the inner corners, one fewer than the squares, and keep the whole board in view";
    if found.is_empty() {
        return Err(Error::new(format!(
            "no board of {columns}x{rows} corners shows in the {missed} pictures; {count_advice}"
        )));
    }
    if let Some(first) = searched.iter().find(|picture| picture.view.is_none()) {
        observer.warn(&Warning::new(
            format!("the board was not found in {missed} pictures, such as {}", first.name),
            count_advice,
        ));
    }
    let count = found.len().min(MAX_VIEWS);
    let (names, views): (Vec<_>, Vec<_>) = (0..count).map(|index| found[index * found.len() / count].clone()).unzip();
    observer.begin("Calibrating", None);
    let fit = board.calibrate(&views, size_px, options.fisheye).map_err(Error::new)?;
    for &index in &fit.rejected {
        observer.warn(&Warning::new(format!("{} fits badly, and is left out", names[index]), "it may be blurred"));
    }
    if fit.reach < 0.7 {
        let message = format!("the board reaches only {:.0}% of the way to the picture's corners", 100.0 * fit.reach);
        observer.warn(&Warning::new(
            message,
            "the distortion beyond is a guess; add pictures with the board in each corner",
        ));
    }
    if fit.rms_px > 0.001 * f64::from(size_px[0].max(size_px[1])).max(1000.0) {
        let advice = "check that the board is flat and sharp; a very wide lens needs --fisheye";
        observer.warn(&Warning::new(format!("an error of {:.1} px is high", fit.rms_px), advice));
    }
    Ok(CameraFit {
        camera_info: Calibration::to_camera_info(&fit.camera),
        focal_px: fit.camera.focal_px.into(),
        rms_px: fit.rms_px,
        views: views.len() - fit.rejected.len(),
    })
}

fn search(board: &Chessboard, inputs: &[PathBuf], observer: &dyn Observer) -> Result<Vec<Searched>> {
    inputs.iter().try_for_each(|path| path.metadata().map(drop).in_file(path))?;
    let listing = Listing::of_paths(inputs)?;
    observer.begin("Finding the board", listing.videos.is_empty().then_some(listing.pictures.len() as u64));
    let look = |path: &Path, name: String, picture: GrayImage| {
        let view = board.find(&picture).in_file(path);
        observer.advance(1);
        Ok(Searched { name, size_px: picture.dimensions().into(), view: view? })
    };
    let read = |path: &PathBuf| look(path, file_name(path), stretched(Picture::read(path)?.decode()?));
    let mut searched = Vec::new();
    for result in listing.pictures.par_iter().map(read).collect::<Vec<Result<_>>>() {
        result.map_or_else(|error| observer.warn(&Warning::new(error, "it is left out")), |one| searched.push(one));
    }
    for path in &listing.videos {
        let mut video = Video::open(path).in_file(path)?;
        let (step_s, mut due_s) = (video.stated_length().1 / VIDEO_SAMPLES, 0.0);
        while let Some(frame) = video.next_frame().in_file(path)? {
            if frame.time_s() >= due_s {
                let name = format!("{} at {:.1} s", file_name(path), frame.time_s());
                searched.push(look(path, name, stretched(frame.to_image(u32::MAX).in_file(path)?.into()))?);
                due_s = frame.time_s() + step_s;
            }
        }
    }
    Ok(searched)
}

/// In bytes, with the brightest pixel white, as frames of 12 bits in 16 need.
fn stretched(image: DynamicImage) -> GrayImage {
    let grey = image.into_luma16();
    let white = u32::from(grey.iter().copied().max().unwrap_or(0).max(1));
    GrayImage::from_fn(grey.width(), grey.height(), |x, y| [(u32::from(grey[(x, y)][0]) * 255 / white) as u8].into())
}

//! Where a camera's frames do not show the scene.

mod cells;
mod dots;
mod edges;
mod marks;

use std::path::Path;

use divemap_core::work::{Key, cached};
use divemap_ingest::camera::Picture;
use image::{GrayImage, ImageFormat, Luma};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::camera::Shot;
use super::shades::Shades;
use super::source::Decoding;
use crate::settings::Sensor;
use crate::workspace::Job;
use crate::{Error, Result};

/// How many frames, spread over the dive, are searched for what stays put.
const SAMPLES: usize = 20;
/// If more of the frame than this stays put, the camera hardly moved, and nothing can be told.
const MAX_MARKED: f64 = 0.5;
/// Less than this, such as a pair of laser dots, is not worth a warning.
const WARN_MARKED: f64 = 0.005;
const PRODUCT: &str = "found-mask";

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Found {
    /// Lines of junk at the left, top, right and bottom.
    pub(crate) edges_px: [u32; 4],
    marks: cells::Cells,
}

/// Looks for junk at the edges and, if asked to, for marks and parts of the vehicle.
pub(super) fn find(job: &Job<'_>, shots: &[Shot], decoding: &Decoding, with_marks: bool) -> Result<Found> {
    let count = shots.len().min(SAMPLES);
    let samples: Vec<_> = (0..count).map(|index| &shots[(2 * index + 1) * shots.len() / (2 * count)]).collect();
    let keys: Vec<_> = samples.iter().map(|shot| shot.content).collect();
    cached(&job.cache, Key::of("mask", &(keys, decoding.key(), with_marks)), || {
        let study = |shot: &&Shot| {
            let image = decoding.load(&shot.path).map_err(Error::new)?;
            Ok((edges::Profile::of(&image), with_marks.then(|| marks::Evidence::of(&image)).flatten()))
        };
        let studied: Vec<Result<_>> = samples.par_iter().map(study).collect();
        let (profiles, evidence): (Vec<_>, Vec<_>) = studied.into_iter().collect::<Result<_>>()?;
        let edges_px = edges::junk(&profiles);
        let evidence: Vec<_> = evidence.into_iter().flatten().collect();
        let marks =
            marks::find(&evidence, edges_px.map(|lines| (lines as usize).div_ceil(Shades::bin(decoding.size_px))));
        Ok(Found { edges_px, marks: if marks.share() > MAX_MARKED { Default::default() } else { marks } })
    })
}

impl Found {
    /// The share of the frame that marks cover.
    pub(crate) fn marked(&self) -> f64 {
        self.marks.share()
    }

    /// What was found, on top of a `given` mask. `None` if the whole frame shows the scene.
    pub(crate) fn mask(&self, size_px: [u32; 2], given: Option<GrayImage>) -> Option<GrayImage> {
        let ([width, height], [left, top, right, bottom]) = (size_px, self.edges_px);
        if self.edges_px == [0; 4] && self.marked() == 0.0 {
            return given;
        }
        let mut mask = given.unwrap_or_else(|| GrayImage::from_pixel(width, height, Luma([255])));
        let (bin, has_marks) = (Shades::bin(size_px), self.marked() > 0.0);
        for (y, row) in (0..).zip(mask.chunks_exact_mut(width as usize)) {
            let shown = if y < top || y >= height - bottom { 0..0 } else { left as usize..(width - right) as usize };
            row[..shown.start].fill(0);
            row[shown.end..].fill(0);
            for (x, run) in row.chunks_mut(bin).enumerate().take_while(|_| has_marks) {
                if self.marks.covers(x, y as usize / bin) {
                    run.fill(0);
                }
            }
        }
        Some(mask)
    }
}

/// Writes the mask that was found for a camera, of which `marked` is not at the edges, for the user to see.
pub(crate) fn show(job: &Job<'_>, sensor: &Sensor, camera: usize, mask: &GrayImage, marked: f64) -> Result<()> {
    let name = if camera == 0 { format!("{PRODUCT}.png") } else { format!("{PRODUCT}-{}.png", camera + 1) };
    job.out.write(&name, |file| mask.write_to(file, ImageFormat::Png))?;
    if marked > WARN_MARKED {
        job.warn(
            format!(
                "sensor {}: {:.1}% of the frame does not move with the scene, and is masked",
                sensor.name,
                100.0 * marked
            ),
            format!("see {name}; if it is wrong, give a mended copy as `mask`, or set `find_mask = false`"),
        );
    }
    Ok(())
}

/// A found mask that the user mended in place would be removed with the last run's products.
pub(crate) fn check_not_ours(job: &Job<'_>, sensor: &Sensor) -> Result<()> {
    let Some(path) = sensor.camera.mask.as_ref().and_then(|path| job.pipeline.resolve(path).canonicalize().ok()) else {
        return Ok(());
    };
    if super::listing::file_name(&path).starts_with(PRODUCT)
        && path.parent() == job.out.root().canonicalize().ok().as_deref()
    {
        return Err(Error::in_file(&path, "is a product, which this run would remove; give the mask another name"));
    }
    Ok(())
}

/// A mask that the user drew: dark where the scene does not show. It is scaled to the frames' size.
pub(crate) fn read(path: &Path, [width, height]: [u32; 2]) -> Result<GrayImage> {
    let drawn = Picture::read(path)?.decode()?.into_luma16();
    let (across, down) = drawn.dimensions();
    if (f64::from(across) / f64::from(down) * f64::from(height) / f64::from(width) - 1.0).abs() > 0.01 {
        return Err(Error::in_file(path, format!("is {across}x{down} pixels, but the frames are {width}x{height}")));
    }
    // Half of the brightest, so that masks of 0 and 1, and ones saved as JPEG, work too.
    let white = drawn.iter().copied().max().unwrap_or(0);
    if white == 0 {
        return Err(Error::in_file(path, "is black all over; a mask is white where the frames show the scene"));
    }
    let scaled = |at: u32, from: u32, to: u32| ((2 * u64::from(at) + 1) * u64::from(to) / (2 * u64::from(from))) as u32;
    let shows = |x: u32, y: u32| drawn[(scaled(x, width, across), scaled(y, height, down))][0] > white / 2;
    Ok(GrayImage::from_fn(width, height, |x, y| Luma([if shows(x, y) { 255 } else { 0 }])))
}

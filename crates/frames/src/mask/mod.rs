//! Masks: where a camera's frames do not show the scene.

mod borders;
mod cells;
mod laser_dots;
mod overlays;

use std::path::Path;

use divemap_core::warning::Warning;
use divemap_core::work::{Key, Store, cached};
use divemap_ingest::camera::Picture;
use divemap_ingest::{Error, Location};
use image::{GrayImage, Luma};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::inspection::Candidate;
use crate::source::Decoder;
use crate::thumbnail::bin_px;
use cells::{CELL_PX, Cells, coverage};

/// How many frames, spread over the dive, are searched.
const SAMPLES: usize = 20;
/// If more of the frame than this seems fixed, the camera hardly moved, and nothing can be told.
const MAX_COVERAGE: f64 = 0.5;
/// Less than this, such as a pair of laser dots, is not worth a warning.
const MIN_WARNED_COVERAGE: f64 = 0.005;
/// Aspect ratios that differ by no more than this fraction are the same but for rounding.
const ASPECT_TOLERANCE: f64 = 0.01;
pub const FILE_STEM: &str = "found-mask";

/// The name of the file that shows the mask found for a camera.
pub fn file_name(camera: usize) -> String {
    if camera == 0 { format!("{FILE_STEM}.png") } else { format!("{FILE_STEM}-{}.png", camera + 1) }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FoundMask {
    /// Lines of junk at the left, top, right and bottom.
    pub(crate) borders_px: [u32; 4],
    overlays: Cells,
}

impl FoundMask {
    /// Looks for junk at the borders and, with `all`, for overlays and parts of the vehicle.
    pub(crate) fn find(frames: &[Candidate], decoder: &Decoder, all: bool, store: &dyn Store) -> Result<Self, Error> {
        let count = frames.len().min(SAMPLES);
        let samples: Vec<_> = (0..count).map(|index| &frames[(2 * index + 1) * frames.len() / (2 * count)]).collect();
        let keys: Vec<_> = samples.iter().map(|frame| frame.info.content).collect();
        cached(store, Key::of("mask", &(keys, decoder.key(), all)), || {
            let measure = |frame: &&Candidate| {
                let image = decoder.load(&frame.path)?;
                Ok((borders::profile(&image), all.then(|| overlays::Evidence::of(&image)).flatten()))
            };
            let measured: Vec<Result<_, Error>> = samples.par_iter().map(measure).collect();
            let (profiles, evidence): (Vec<_>, Vec<_>) = measured.into_iter().collect::<Result<_, _>>()?;
            let borders_px = borders::find(&profiles);
            let evidence: Vec<_> = evidence.into_iter().flatten().collect();
            let found = overlays::find(&evidence, borders_px.map(|px| (px as usize).div_ceil(bin_px(decoder.size_px))));
            Ok(Self { borders_px, overlays: if coverage(&found) > MAX_COVERAGE { Cells::new(0, 0) } else { found } })
        })
    }

    pub(crate) fn has_overlays(&self) -> bool {
        self.overlays.values.contains(&true)
    }

    pub(crate) fn warning(&self, sensor: &str, camera: usize) -> Option<Warning> {
        let (masked, name) = (coverage(&self.overlays), file_name(camera));
        let cause = format!("{:.1}% of the frame does not move with the scene, and is masked", 100.0 * masked);
        let advice = format!("see {name}; if it is wrong, give a mended copy as `mask`, or set `find_mask = false`");
        (masked > MIN_WARNED_COVERAGE)
            .then(|| Warning::note("overlay-masked", format!("sensor {sensor}: {cause}"), advice))
    }

    /// What was found, on top of a `given` mask. `None` if the whole frame shows the scene.
    pub(crate) fn apply(&self, size_px: [u32; 2], given: Option<GrayImage>) -> Option<GrayImage> {
        let ([width, height], [left, top, right, bottom]) = (size_px, self.borders_px);
        let has_overlays = self.has_overlays();
        if self.borders_px == [0; 4] && !has_overlays {
            return given;
        }
        let mut mask = given.unwrap_or_else(|| GrayImage::from_pixel(width, height, Luma([255])));
        let (cells, cell_px) = (&self.overlays, CELL_PX * bin_px(size_px));
        for (y, row) in (0..).zip(mask.chunks_exact_mut(width as usize)) {
            let shown = if y < top || y >= height - bottom { 0..0 } else { left as usize..(width - right) as usize };
            row[..shown.start].fill(0);
            row[shown.end..].fill(0);
            for (x, run) in row.chunks_mut(cell_px).enumerate().take_while(|_| has_overlays) {
                if cells.at(x.min(cells.width - 1), (y as usize / cell_px).min(cells.height - 1)) {
                    run.fill(0);
                }
            }
        }
        Some(mask)
    }
}

/// A mask that the user drew: dark where the scene does not show. It is scaled to the frames' size.
pub(crate) fn read(path: &Path, [width, height]: [u32; 2]) -> Result<GrayImage, Error> {
    let refuse = |cause: &str| Err(Error::new(path, Location::File, cause));
    let drawn = Picture::read(path)?.decode()?.into_luma16();
    let (across, down) = drawn.dimensions();
    if (f64::from(across) / f64::from(down) * f64::from(height) / f64::from(width) - 1.0).abs() > ASPECT_TOLERANCE {
        return refuse(&format!("is {across}x{down} pixels, but the frames are {width}x{height}"));
    }
    // Half of the brightest, so that masks of 0 and 1, and ones saved as JPEG, work too.
    let white = drawn.iter().copied().max().unwrap_or(0);
    if white == 0 {
        return refuse("is black all over; a mask is white where the frames show the scene");
    }
    let scaled = |at: u32, from: u32, to: u32| ((2 * u64::from(at) + 1) * u64::from(to) / (2 * u64::from(from))) as u32;
    let shows = |x: u32, y: u32| drawn[(scaled(x, width, across), scaled(y, height, down))][0] > white / 2;
    Ok(GrayImage::from_fn(width, height, |x, y| Luma([if shows(x, y) { 255 } else { 0 }])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn borders_are_masked_and_the_last_cell_reaches_to_the_frames_edge() {
        let found = FoundMask { borders_px: [1, 2, 0, 0], overlays: Cells::from_fn(2, 2, |x, y| (x, y) == (1, 1)) };
        let expected = |x: u32, y: u32| Luma([if x < 1 || y < 2 || (x >= 4 && y >= 4) { 0 } else { 255 }]);
        assert_eq!(found.apply([10, 9], None), Some(GrayImage::from_fn(10, 9, expected)));
        assert_eq!(FoundMask { borders_px: [0; 4], overlays: Cells::new(0, 0) }.apply([10, 9], None), None);
    }

    #[test]
    fn a_drawn_mask_is_scaled_to_frames_of_its_shape_only() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mask.png");
        GrayImage::from_fn(2, 1, |x, _| Luma([x as u8])).save(&path).unwrap();
        assert_eq!(read(&path, [4, 2]).unwrap().into_raw(), [0, 0, 255, 255, 0, 0, 255, 255]);
        assert_eq!(read(&path, [4, 4]).unwrap_err().cause, "is 2x1 pixels, but the frames are 4x4");
    }
}

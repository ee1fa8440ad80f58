//! The rasters of a comparison, on the earlier mosaic's grid: the later mosaic, and the change map.

use std::fs::File;
use std::io::{self, Write};

use divemap_core::work::Progress;
use divemap_mosaic::render::compare::{Comparison, resample};
use image::DynamicImage;
use nalgebra::Vector2;

use super::input::MosaicFile;
use crate::raster::{Pixels, Raster, TILE_PX, Tile};

/// Resamples the later mosaic at full size. `spool` is an empty temporary file. `progress` counts tiles.
pub fn write_registered(
    out: impl Write,
    spool: File,
    before: &MosaicFile,
    after: &MosaicFile,
    comparison: &Comparison,
    progress: &dyn Progress,
) -> io::Result<()> {
    let mut raster = before.raster().clone();
    (raster.pixels, raster.jpeg_quality) = (after.raster().pixels, after.raster().jpeg_quality);
    let after_from_before = |place: Vector2<f64>| {
        Vector2::from(comparison.after_from_before((place / before.scale()).into())) * after.scale()
    };
    let tile = |place: [u32; 2]| {
        progress.advance(1);
        let corner = Vector2::from(place).cast() * f64::from(TILE_PX);
        resampled_tile(after, |offset| after_from_before(corner + offset))
    };
    raster.write(out, spool, tile)
}

pub fn write_change_map(out: impl Write, before: &MosaicFile, comparison: &Comparison) -> io::Result<()> {
    let mut map = Raster::new(before.working_size_px(), Pixels::Float(3), before.raster().placement);
    map.placement.iter_mut().for_each(|place| place.pixel *= before.scale());
    map.band_names = ["score", "brightness_percent", "change"].map(String::from).into();
    let band = |pixel: [u32; 2], band: usize| {
        comparison.at(pixel).map_or(f32::NAN, |(score, brightness, patch)| {
            // Rounded values compress to a third.
            [(score * 16.0).round() / 16.0, (100.0 * brightness).round(), patch.map_or(0.0, |k| k as f32 + 1.0)][band]
        })
    };
    map.write_floats(out, band)
}

/// `place` takes a place in the tile to one in the full-size later mosaic.
fn resampled_tile(after: &MosaicFile, place: impl Fn(Vector2<f64>) -> Vector2<f64>) -> io::Result<Option<Tile>> {
    let lattice: Vec<_> =
        (0..17 * 17).map(|k| place(Vector2::new(k % 17, k / 17).cast() * f64::from(TILE_PX / 16))).collect();
    let (low, high) = lattice.iter().fold((lattice[0], lattice[0]), |(low, high), p| (low.inf(p), high.sup(p)));
    // A finer survey is read from the overview that is just fine enough, so that it does not alias.
    let shrink = (lattice[16] - lattice[0]).norm() / f64::from(TILE_PX);
    let level = ((1.25 * shrink).log2().max(0.0) as u32).min(after.raster().levels() - 1);
    let (scale, whole) = (f64::from(1u32 << level), Vector2::from(after.raster().level_size_px(level)).cast::<f64>());
    let low = (low / scale).map(|value| value.floor() - 8.0).sup(&Vector2::zeros());
    let size = (high / scale).map(|value| value.ceil() + 8.0).inf(&whole) - low;
    if !(size.x >= 1.0 && size.y >= 1.0) {
        return Ok(None);
    }
    let window =
        after.reader.picture(level, low.map(|value| value as i64).into(), size.map(|value| value as u32).into())?;
    let square = resample(window, TILE_PX, |offset| (place(offset.into()) / scale - low).into());
    if square.pixels().all(|pixel| pixel[3] == 0.0) {
        return Ok(None);
    }
    let square = DynamicImage::from(square);
    Tile::from_picture(match after.raster().pixels {
        Pixels::Grey8 => square.to_luma_alpha8().into(),
        Pixels::Grey16 => square.to_luma_alpha16().into(),
        Pixels::Rgb16 => square.to_rgba16().into(),
        _ => square.to_rgba8().into(),
    })
    .map(Some)
}

//! The page with a slider between the two surveys. It is one file that works offline.

use std::io::{self, Cursor, Write};
use std::path::{Path, PathBuf};

use askama::Template;
use divemap_mosaic::render::compare::Comparison;
use image::{ImageFormat, Rgba, RgbaImage};

use crate::compare::{Findings, MosaicFile};
use crate::raster;

const MAX_PICTURE_PX: u32 = 4096;
const JPEG_QUALITY: u8 = 85;
/// The largest changes are marked and listed; `changes.csv` has all.
const MAX_LISTED: usize = 50;

#[derive(Template)]
#[template(path = "report/compare.html")]
struct Page<'a> {
    findings: &'a Findings,
    /// Of the earlier mosaic, in pixels.
    width: f64,
    height: f64,
    /// Data URLs: the earlier mosaic, the later, and the outlines of the changes.
    pictures: [String; 3],
}

/// `mosaics` are the GeoTIFFs of the two surveys, on the grid of `before`.
pub fn write(
    mut out: impl Write,
    mosaics: &[PathBuf; 2],
    before: &MosaicFile,
    comparison: &Comparison,
    findings: &Findings,
) -> io::Result<()> {
    let [width, height] = before.raster().size_px.map(f64::from);
    let pictures = [overview(&mosaics[0])?, overview(&mosaics[1])?, outlines(comparison, before.working_size_px())?];
    Page { findings, width, height, pictures }.write_into(&mut out)?;
    // askama drops a template's last line break.
    writeln!(out)
}

fn overview(path: &Path) -> io::Result<String> {
    let mut jpeg = Vec::new();
    raster::write_jpeg(&mut jpeg, &raster::open(path)?.overview(MAX_PICTURE_PX)?.0, JPEG_QUALITY)?;
    Ok(raster::data_url("image/jpeg", &jpeg))
}

/// A transparent picture with a line round each change.
fn outlines(comparison: &Comparison, [width, height]: [u32; 2]) -> io::Result<String> {
    let changed = |x: u32, y: u32| comparison.at([x, y]).is_some_and(|found| found.2.is_some());
    let line = 1 + width.max(height) / 700;
    let pixel = |x: u32, y: u32| {
        let around = || [(x + line, y), (x, y + line), (x.wrapping_sub(line), y), (x, y.wrapping_sub(line))];
        Rgba(if changed(x, y) && !around().iter().all(|&(x, y)| changed(x, y)) { [255, 0, 170, 255] } else { [0; 4] })
    };
    let mut png = Cursor::new(Vec::new());
    RgbaImage::from_fn(width, height, pixel).write_to(&mut png, ImageFormat::Png).map_err(io::Error::other)?;
    Ok(raster::data_url("image/png", png.get_ref()))
}

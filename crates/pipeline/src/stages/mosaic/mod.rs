//! Writes the mosaics.

mod colours;

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use divemap_core::frames::Frames;
use divemap_core::work::{Batch, Key, Store};
use divemap_export::raster::{self, Pixels, Placement, Raster, Reader, TILE_PX, Tile};
use divemap_mosaic::Projection;
use divemap_mosaic::georef::{Alignment, PlacedMosaic};
use divemap_mosaic::render::{Canvas, Figures, Outline, Renderer};
use serde::Serialize;

use crate::error::{Error, InFile, Result};
use crate::workspace::Job;
pub(crate) use colours::Mosaics;

/// The longest side of the preview: what any phone or mail program opens.
const PREVIEW_PX: u32 = 4096;
const PREVIEW_QUALITY: u8 = 88;
/// A cluster task paints squares of this many tiles a side, so that it decodes few frames twice.
const SHARED_TILES: u32 = 8;

/// The `mosaic` section of `summary.json`.
#[derive(Serialize)]
struct Summary {
    /// Over all mosaics that are in metres.
    area_m2: Option<f64>,
    files: Vec<SheetSummary>,
}

#[derive(Serialize)]
struct SheetSummary {
    file: String,
    preview: String,
    width_px: u32,
    height_px: u32,
    resolution_m: Option<f64>,
    crs: Option<String>,
    colour: bool,
    frames: usize,
    area_m2: Option<f64>,
    #[serde(flatten)]
    figures: Figures,
}

pub(crate) fn write(job: &Job<'_>, frames: &Frames, alignment: &Alignment) -> Result<Mosaics> {
    let (mut mosaics, mut files) = (Mosaics::default(), Vec::new());
    for sheet in &alignment.mosaics {
        let summary = write_sheet(job, frames, sheet)?;
        if sheet.georeference.is_some() {
            mosaics.add(job.out.root().join(&summary.file), sheet);
        }
        files.push(summary);
    }
    if let Some(first) = files.first() {
        job.headline("Mosaic", headline(first, files.len() - 1));
    }
    let area_m2 = files.iter().filter_map(|file| file.area_m2).reduce(|sum, area| sum + area);
    job.record("mosaic", &Summary { area_m2, files })?;
    Ok(mosaics)
}

fn write_sheet(job: &Job<'_>, frames: &Frames, sheet: &PlacedMosaic) -> Result<SheetSummary> {
    let (settings, file) = (&job.pipeline.render, format!("{}.tif", sheet.name));
    let path = job.out.root().join(&file);
    let placement = sheet.metric.then(|| Placement::new(sheet.top_left, sheet.pixel, sheet.georeference.as_ref()));
    let mut raster = Raster::new(sheet.size_px, settings.pixels(true), placement);
    raster.jpeg_quality = settings.jpeg_quality();
    raster.check().in_file(&path)?;

    let canvas = Canvas::new(sheet.top_left, sheet.pixel, sheet.size_px);
    let outline = Outline::new(&*frames.source, &sheet.geometry, canvas).in_file(&path)?;
    let spare_bytes = require_room(job, &outline, &raster)?;
    let cameras = frames.list.iter().map(|frame| frame.camera).collect();
    let renderer = outline.plan(&settings.steps(cameras), spare_bytes, &job.cache, job.observer).map_err(Error::new)?;
    raster.pixels = settings.pixels(renderer.has_colour());
    write_tiles(job, &renderer, &raster, &file)?;

    let preview = format!("{}.jpg", sheet.name);
    let (overview, _) = open(&path)?.overview(PREVIEW_PX).in_file(&path)?;
    job.out.write(&preview, |out| raster::write_jpeg(out, &overview, PREVIEW_QUALITY))?;
    let figures = renderer.figures().clone();
    Ok(SheetSummary {
        file,
        preview,
        width_px: sheet.size_px[0],
        height_px: sheet.size_px[1],
        resolution_m: sheet.metric.then_some(sheet.pixel),
        crs: sheet.georeference.as_ref().map(|site| site.crs().to_string()),
        colour: renderer.has_colour(),
        frames: sheet.geometry.frames().len(),
        area_m2: sheet.metric.then(|| figures.covered_px as f64 * sheet.pixel.powi(2)),
        figures,
    })
}

/// Refuses a mosaic that cannot fit. Otherwise gives the memory that may be spent on keeping frames decoded.
fn require_room(job: &Job<'_>, outline: &Outline<'_>, raster: &Raster) -> Result<u64> {
    let [across, down] = raster.tiles(0);
    let memory_bytes = outline.least_memory_bytes() + 48 * u64::from(across) * u64::from(down);
    // Tiles shrink to about 60 %. The cache holds the full-size ones; spool and file hold them and the overviews.
    let tile_bytes = 0.6 * outline.most_covered_px() as f64 * raster.pixels.bytes() as f64;
    let copies = if raster.jpeg_quality.is_some() { 1.5 } else { 3.7 };
    let [width, height] = raster.size_px;
    job.require(&format!("a mosaic of {width} x {height} pixels"), memory_bytes, (copies * tile_bytes) as u64)?;
    Ok((job.budget.memory_bytes - memory_bytes) / 2)
}

fn write_tiles(job: &Job<'_>, renderer: &Renderer<'_>, raster: &Raster, file: &str) -> Result<()> {
    let key = |place: [u32; 2]| renderer.tile_key(place.map(|k| k * TILE_PX), TILE_PX);
    let [across, down] = raster.tiles(0);
    let mut wanted: Vec<[u32; 2]> =
        (0..down).flat_map(|y| (0..across).map(move |x| [x, y])).filter(|&p| key(p).is_some()).collect();
    let cache = &job.cache;
    let tile =
        |place: [u32; 2]| key(place).map_or(Ok(None), |key| cached_tile(cache, renderer, raster.pixels, key, place));

    let square = |&[x, y]: &[u32; 2]| [y / SHARED_TILES, x / SHARED_TILES];
    wanted.sort_by_key(square);
    let squares: Vec<_> = wanted.chunk_by(|a, b| square(a) == square(b)).collect();
    let share = |index: usize| squares[index].iter().for_each(|&place| drop(tile(place)));
    cache.offer(Batch::Tiles, squares.len(), &share).map_err(Error::new)?;

    let observer = job.observer;
    observer.begin("Painting tiles", Some(wanted.len() as u64));
    let spool = tempfile::tempfile_in(job.out.scratch()).in_file(&job.out.scratch())?;
    job.out.write(file, |out| {
        raster.write(out, spool, |place| tile(place).inspect(|_| observer.advance(key(place).is_some().into())))
    })
}

/// An empty tile is stored as no bytes.
fn cached_tile(
    store: &dyn Store,
    renderer: &Renderer<'_>,
    pixels: Pixels,
    key: Key,
    place: [u32; 2],
) -> io::Result<Option<Tile>> {
    if let Some(packed) = store.get(key) {
        return (!packed.is_empty()).then(|| Tile::from_packed(pixels, packed)).transpose();
    }
    let picture = renderer.tile(place.map(|k| k * TILE_PX), TILE_PX).map_err(io::Error::other)?;
    let mut tile = picture.map(Tile::from_picture).transpose()?;
    store.put(key, tile.as_mut().map_or(&[], Tile::packed));
    Ok(tile)
}

/// Opens a finished mosaic, or any other GeoTIFF that divemap wrote.
pub(crate) fn open(path: &Path) -> Result<Reader<BufReader<File>>> {
    File::open(path).and_then(|file| Reader::new(BufReader::new(file))).in_file(path)
}

fn headline(first: &SheetSummary, others: usize) -> String {
    let mut text = format!("{} x {} px from {} frames", first.width_px, first.height_px, first.frames);
    if let Some((area_m2, resolution_m)) = first.area_m2.zip(first.resolution_m) {
        text += &format!(", {area_m2:.1} m² at {:.2} mm a pixel", 1000.0 * resolution_m);
    }
    if others > 0 {
        text += &format!(", and {others} more");
    }
    text
}

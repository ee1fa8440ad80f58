//! Renders each mosaic, and writes it as a GeoTIFF and a JPEG preview.

use divemap_core::frames::Frames;
use divemap_export::mosaic::{MosaicColours, MosaicTiles};
use divemap_export::raster::{self, Placement, Raster};
use divemap_mosaic::Projection;
use divemap_mosaic::georef::{Alignment, PlacedMosaic};
use divemap_mosaic::render::{Canvas, Figures, Outline};
use divemap_quality::cross_checks::poor_blend;
use serde::Serialize;

use crate::error::{Error, InFile, Result};
use crate::workspace::Job;

/// The longest side of the preview: what any phone or mail program opens.
const PREVIEW_PX: u32 = 4096;
const PREVIEW_QUALITY: u8 = 88;

/// The `mosaic` section of `summary.json`.
#[derive(Serialize)]
struct Summary {
    /// Over all mosaics that are in metres.
    area_m2: Option<f64>,
    files: Vec<FileSummary>,
}

#[derive(Serialize)]
struct FileSummary {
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

/// One mosaic is written before the next is planned, so that only one plan is in memory.
pub(crate) fn run(job: &Job<'_>, frames: &Frames, alignment: &Alignment) -> Result<MosaicColours> {
    let (mut colours, mut files) = (MosaicColours::default(), Vec::new());
    for mosaic in &alignment.mosaics {
        files.push(write(job, mosaic, &compute(job, frames, mosaic)?)?);
        if mosaic.georeference.is_some() {
            colours.add(job.out.root().join(mosaic.file_name()), mosaic);
        }
    }
    if let Some(first) = files.first() {
        job.headline("Mosaic", headline(first, files.len() - 1));
    }
    let area_m2 = files.iter().filter_map(|file| file.area_m2).reduce(|sum, area| sum + area);
    job.record("mosaic", &Summary { area_m2, files })?;
    Ok(colours)
}

/// Plans a mosaic. Its tiles are painted as they are written.
fn compute<'a>(job: &'a Job<'_>, frames: &'a Frames, mosaic: &'a PlacedMosaic) -> Result<MosaicTiles<'a>> {
    let (settings, path) = (&job.pipeline.render, job.out.root().join(mosaic.file_name()));
    let placement = mosaic.metric.then(|| Placement::new(mosaic.top_left, mosaic.pixel, mosaic.georeference.as_ref()));
    let mut raster = Raster::new(mosaic.size_px, settings.pixels(true), placement);
    raster.jpeg_quality = settings.jpeg_quality();
    raster.check().in_file(&path)?;

    let canvas = Canvas::new(mosaic.top_left, mosaic.pixel, mosaic.size_px);
    let outline = Outline::new(&*frames.source, &mosaic.geometry, canvas).in_file(&path)?;
    let spare_bytes = require_room(job, &outline, &raster)?;
    let cameras = frames.list.iter().map(|frame| frame.camera).collect();
    let renderer = outline.plan(&settings.steps(cameras), spare_bytes, &job.cache, job.observer).map_err(Error::new)?;
    raster.pixels = settings.pixels(renderer.has_colour());
    Ok(MosaicTiles { renderer, raster, store: &job.cache })
}

fn write(job: &Job<'_>, mosaic: &PlacedMosaic, tiles: &MosaicTiles<'_>) -> Result<FileSummary> {
    let (file, preview) = (mosaic.file_name(), format!("{}.jpg", mosaic.name));
    let count = tiles.offer().map_err(Error::new)?;
    job.observer.begin("Painting tiles", Some(count as u64));
    let spool = tempfile::tempfile_in(job.out.scratch()).in_file(&job.out.scratch())?;
    job.out.write(&file, |out| tiles.write(out, spool, job.observer))?;

    let path = job.out.root().join(&file);
    let (overview, _) = raster::open(&path).and_then(|reader| reader.overview(PREVIEW_PX)).in_file(&path)?;
    job.out.write(&preview, |out| raster::write_jpeg(out, &overview, PREVIEW_QUALITY))?;
    let figures = tiles.renderer.figures().clone();
    poor_blend(&file, &figures).into_iter().for_each(|warning| job.raise(warning));
    Ok(FileSummary {
        file,
        preview,
        width_px: mosaic.size_px[0],
        height_px: mosaic.size_px[1],
        resolution_m: mosaic.metric.then_some(mosaic.pixel),
        crs: mosaic.georeference.as_ref().map(|site| site.crs().to_string()),
        colour: tiles.renderer.has_colour(),
        frames: mosaic.geometry.frames().len(),
        area_m2: mosaic.metric.then(|| figures.covered_px as f64 * mosaic.pixel.powi(2)),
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

fn headline(first: &FileSummary, others: usize) -> String {
    let mut text = format!("{} x {} px from {} frames", first.width_px, first.height_px, first.frames);
    if let Some((area_m2, resolution_m)) = first.area_m2.zip(first.resolution_m) {
        text += &format!(", {area_m2:.1} m² at {:.2} mm a pixel", 1000.0 * resolution_m);
    }
    if others > 0 {
        text += &format!(", and {others} more");
    }
    text
}

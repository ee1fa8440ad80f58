//! The frames and their mosaics, as the report and the viewer show them.

use divemap_core::frames::Frames;
use divemap_core::work::{Key, cached};
use divemap_export::handover::coverage::{Coverage, signed_area};
use divemap_export::handover::evenly;
use divemap_export::handover::scene::{Link, Overview, Scene, Sheet, Shot, Xy};
use divemap_export::raster::write_jpeg;
use divemap_mosaic::Projection;
use divemap_mosaic::georef::{Alignment, PlacedMosaic};
use image::DynamicImage;
use rayon::prelude::*;

use crate::workspace::Job;

/// Points along each side of a footprint, which a lens and the relief bend.
const FOOTPRINT_STEPS: usize = 4;
/// The longest side of a frame's copy for the viewer.
const THUMBNAIL_PX: u32 = 480;

/// When a sensor's usable frames were taken.
pub(super) fn times(frames: &Frames, sensor: usize) -> impl Iterator<Item = f64> {
    frames
        .list
        .iter()
        .filter(move |frame| frames.cameras[frame.camera].sensor == sensor)
        .filter_map(|frame| frame.time_s)
}

/// The frames that are in no mosaic, and why.
pub(super) fn left_out(frames: &Frames, alignment: &Alignment) -> Vec<(String, String)> {
    let unplaced =
        frames.list.iter().zip(&alignment.aligned.placements).filter(|(_, placement)| !placement.is_placed());
    let unplaced = unplaced.map(|(frame, placement)| (frame.name.clone(), placement.reason().to_owned()));
    unplaced.chain(frames.left_out.iter().cloned()).collect()
}

pub(super) fn describe(job: &Job<'_>, frames: &Frames, alignment: &Alignment, scene: &mut Scene) {
    let names = frames.cameras.iter().map(|rig| job.pipeline.sensors[rig.sensor].name.clone());
    scene.cameras = names.zip(alignment.aligned.cameras.iter().copied()).collect();
    let mut placed: Vec<_> = alignment.mosaics.iter().flat_map(|sheet| sheet.geometry.frames()).copied().collect();
    placed.sort_unstable();
    let pictured: Vec<_> = evenly(&placed, job.pipeline.export.viewer_frames).copied().collect();
    let shot = |sheet: &PlacedMosaic, frame: usize| {
        let thumbnail = pictured.binary_search(&frame).ok().and_then(|_| thumbnail(job, frames, frame));
        Shot { thumbnail: thumbnail.unwrap_or_default(), ..shot(frames, sheet, frame) }
    };
    let sheets = alignment.mosaics.par_iter().map(|sheet| {
        let shots = sheet.geometry.frames().par_iter().map(|&frame| shot(sheet, frame)).collect();
        describe_sheet(alignment, sheet, shots)
    });
    scene.sheets = sheets.collect();
}

/// Finds each sheet's coverage. `overviews` go with the first sheets.
pub(super) fn find_coverage(scene: &mut Scene, overviews: &[Overview]) {
    scene.sheets.par_iter_mut().enumerate().for_each(|(index, sheet)| {
        let footprints: Vec<_> = sheet.shots.iter().map(|shot| &shot.footprint[..]).collect();
        sheet.coverage =
            Coverage::of(&footprints, |point| overviews.get(index).is_some_and(|mosaic| mosaic.is_blank(point)));
    });
}

fn describe_sheet(alignment: &Alignment, from: &PlacedMosaic, shots: Vec<Shot>) -> Sheet {
    let layout = &from.geometry;
    let links = alignment.aligned.links.iter().filter_map(|link| {
        let [a, b] = link.frames.map(|frame| layout.frames().binary_search(&frame).ok());
        Some(Link { shots: [a?, b?], matches: link.ties, error_px: link.error_px })
    });
    let mut sheet = Sheet {
        name: from.name.clone(),
        on_map: from.metric && from.wall.is_none(),
        map_from_plane: from.map_from_plane(),
        metric: from.metric,
        top_left: from.top_left.into(),
        pixel: from.pixel,
        size_px: from.size_px,
        heights: Vec::new(),
        coverage: Coverage::default(),
        links: links.collect(),
        shots,
    };
    let usual = layout.median_height();
    sheet.set_heights(|point| layout.height(point).unwrap_or(usual));
    sheet
}

fn shot(frames: &Frames, sheet: &PlacedMosaic, frame: usize) -> Shot {
    let (layout, listed) = (&sheet.geometry, &frames.list[frame]);
    let mut footprint = layout.footprint(frame, FOOTPRINT_STEPS);
    if signed_area(&footprint) < 0.0 {
        footprint.reverse();
    }
    let middle_px = Xy::from(frames.source.size_px(frame).map(f64::from)).add_scalar(-1.0) / 2.0;
    let mean = || (footprint.iter().sum::<Xy>() / footprint.len() as f64).push(layout.median_height()).into();
    Shot {
        name: listed.name.clone(),
        camera: listed.camera,
        time_s: listed.time_s,
        plane_from_optical: layout.camera(frame).map(|(_, pose)| pose),
        centre: layout.point(frame, middle_px).unwrap_or_else(mean),
        footprint,
        thumbnail: Vec::new(),
    }
}

/// `None` if the frame can no longer be read, which is no reason to withhold the report.
fn thumbnail(job: &Job<'_>, frames: &Frames, frame: usize) -> Option<Vec<u8>> {
    let make = || {
        let mut jpeg = Vec::new();
        write_jpeg(&mut jpeg, &shrunk(frames.source.load(frame).ok()?)?, 70).ok()?;
        Some(jpeg)
    };
    cached(&job.cache, Key::of("thumbnail", &(frames.source.key(frame), THUMBNAIL_PX)), || make().ok_or(())).ok()
}

/// Keeps the mean of a square of four from each block of pixels: rough, but many times faster than a filter.
fn shrunk(picture: DynamicImage) -> Option<DynamicImage> {
    let step = picture.width().max(picture.height()).div_ceil(THUMBNAIL_PX);
    let (width, height) = (picture.width() / step, picture.height() / step);
    if step < 2 || width == 0 || height == 0 {
        return Some(picture);
    }
    let (colour, full_width) = (picture.color().has_color(), picture.width() as usize);
    let (bands, samples) =
        if colour { (3, picture.into_rgb8().into_raw()) } else { (1, picture.into_luma8().into_raw()) };
    let (step, stride, mut small) = (step as usize, full_width * bands, Vec::new());
    for rows in samples.chunks_exact(stride * step) {
        for first in (0..width as usize).map(|column| column * step * bands) {
            let sum = |at: usize| {
                [0, bands, stride, stride + bands].iter().map(|next| u16::from(rows[at + next])).sum::<u16>()
            };
            small.extend((first..first + bands).map(|at| (sum(at) / 4) as u8));
        }
    }
    Some(if colour {
        image::RgbImage::from_raw(width, height, small)?.into()
    } else {
        image::GrayImage::from_raw(width, height, small)?.into()
    })
}

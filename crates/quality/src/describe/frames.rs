//! The mosaics of a scene, with their frames and links.

use divemap_core::frames::Frames;
use divemap_mosaic::Projection;
use divemap_mosaic::georef::{Alignment, PlacedMosaic};
use rayon::prelude::*;

use crate::coverage::Coverage;
use crate::plane::{Xy, signed_area};
use crate::scene::{Link, Mosaic, PlacedFrame};

/// Points along each side of a footprint, which a lens and the relief bend.
const FOOTPRINT_STEPS: usize = 4;

pub(super) fn mosaics(
    frames: &Frames,
    alignment: &Alignment,
    thumbnail: impl Fn(usize) -> Vec<u8> + Sync,
) -> Vec<Mosaic> {
    let mosaics = alignment.mosaics.par_iter().map(|placed| {
        let describe = |&frame: &usize| placed_frame(frames, placed, frame, thumbnail(frame));
        mosaic(alignment, placed, placed.geometry.frames().par_iter().map(describe).collect())
    });
    mosaics.collect()
}

fn mosaic(alignment: &Alignment, placed: &PlacedMosaic, shots: Vec<PlacedFrame>) -> Mosaic {
    let geometry = &placed.geometry;
    let links = alignment.aligned.links.iter().filter_map(|link| {
        let [a, b] = link.frames.map(|frame| geometry.frames().binary_search(&frame).ok());
        Some(Link { shots: [a?, b?], matches: link.ties, error_px: link.error_px })
    });
    let mut mosaic = Mosaic {
        name: placed.name.clone(),
        on_map: placed.in_map_frame && placed.wall.is_none(),
        map_from_plane: placed.map_from_plane().filter(|_| placed.in_map_frame),
        metric: placed.metric,
        top_left: placed.top_left.into(),
        pixel: placed.pixel,
        size_px: placed.size_px,
        heights: Vec::new(),
        coverage: Coverage::default(),
        links: links.collect(),
        shots,
    };
    let median = geometry.median_height();
    mosaic.set_heights(|point| geometry.height(point).unwrap_or(median));
    mosaic
}

fn placed_frame(frames: &Frames, placed: &PlacedMosaic, frame: usize, thumbnail: Vec<u8>) -> PlacedFrame {
    let (geometry, listed) = (&placed.geometry, &frames.list[frame]);
    let mut footprint = geometry.footprint(frame, FOOTPRINT_STEPS);
    if signed_area(&footprint) < 0.0 {
        footprint.reverse();
    }
    let middle_px = Xy::from(frames.source.size_px(frame).map(f64::from)).add_scalar(-1.0) / 2.0;
    let mean = || (footprint.iter().sum::<Xy>() / footprint.len() as f64).push(geometry.median_height()).into();
    PlacedFrame {
        name: listed.name.clone(),
        camera: listed.camera,
        time_s: listed.time_s,
        plane_from_optical: geometry.camera(frame).map(|(_, pose)| pose),
        centre: geometry.point(frame, middle_px).unwrap_or_else(mean),
        footprint,
        thumbnail,
    }
}

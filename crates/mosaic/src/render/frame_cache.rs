//! Hands out frames at the two sizes that rendering needs, decoding each as seldom as memory allows.

use std::sync::Arc;

use divemap_core::work::{Key, Store, cached};
use divemap_features::Plane;
use serde::{Deserialize, Serialize};

use super::error::RenderError;
use super::grid::PlanGrid;
use super::lru::LruCache;
use super::padded::PaddedFrame;
use crate::FrameSource;

/// The largest factor that [`PaddedFrame::binned`] takes.
const MAX_BINNING: f64 = 256.0;
const THUMBNAIL_BYTES: usize = 64 << 20;

/// A frame with pixels about the size of a cell.
#[derive(Serialize, Deserialize)]
pub(super) struct Thumbnail {
    pub(super) picture: PaddedFrame,
    /// Of the frame at full size, since binning fills its shadows.
    pub(super) shadows: [f32; 3],
    pub(super) blur: Plane<f32>,
}

pub(super) struct FrameCache<'a> {
    source: &'a dyn FrameSource,
    store: &'a dyn Store,
    pictures: LruCache<PaddedFrame>,
    thumbnails: LruCache<Thumbnail>,
}

impl<'a> FrameCache<'a> {
    pub(super) fn new(source: &'a dyn FrameSource, store: &'a dyn Store, picture_bytes: usize) -> Self {
        let thumbnails = LruCache::new(THUMBNAIL_BYTES, |thumbnail: &Thumbnail| thumbnail.picture.bytes());
        Self { source, store, pictures: LruCache::new(picture_bytes, PaddedFrame::bytes), thumbnails }
    }

    /// A frame with pixels no finer than the canvas needs, so that a coarse mosaic does not alias.
    pub(super) fn picture(&self, grid: &PlanGrid<'_>, slot: usize) -> Result<Arc<PaddedFrame>, RenderError> {
        self.pictures.get(slot, || {
            let footprint = &grid.footprints[slot];
            let image = self.source.load(footprint.frame).map_err(RenderError::Frame)?;
            if [image.width(), image.height()] != footprint.frame_px {
                return Err(RenderError::Frame(format!("frame {} changed its size during the run", footprint.frame)));
            }
            let picture = PaddedFrame::new(image, self.source.mask(footprint.frame));
            Ok(match binning_for(footprint.scale) {
                1 => picture,
                factor => picture.binned(factor),
            })
        })
    }

    pub(super) fn thumbnail(&self, grid: &PlanGrid<'_>, slot: usize) -> Result<Arc<Thumbnail>, RenderError> {
        self.thumbnails.get(slot, || {
            let footprint = &grid.footprints[slot];
            let first = binning_for(footprint.scale);
            let second = (grid.cell as f64 / footprint.scale / first as f64).round().clamp(1.0, MAX_BINNING) as usize;
            let key = Key::of("thumbnail", &(self.source.key(footprint.frame), first, second));
            cached(self.store, key, || {
                let picture = self.picture(grid, slot)?;
                Ok(Thumbnail { picture: picture.binned(second), shadows: picture.shadows(), blur: picture.blur() })
            })
        })
    }
}

fn binning_for(scale: f64) -> usize {
    (1.0 / scale + 0.25).clamp(1.0, MAX_BINNING) as usize
}

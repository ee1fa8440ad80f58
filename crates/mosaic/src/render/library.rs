//! Hands out frames at the two sizes that rendering needs, decoding each as seldom as memory allows.

use std::sync::Arc;

use divemap_core::work::{Key, Store, cached};
use serde::{Deserialize, Serialize};

use super::RenderError;
use super::layout::Layout;
use super::picture::Picture;
use super::shelf::Shelf;
use crate::FrameSource;

/// The most that [`Picture::reduced`] takes.
const MOST_SHRINK: f64 = 256.0;
const THUMBNAIL_BYTES: usize = 64 << 20;

/// A frame with pixels about the size of a cell.
#[derive(Serialize, Deserialize)]
pub(super) struct Thumbnail {
    pub(super) picture: Picture,
    /// Of the frame at full size, since reducing it fills its shadows.
    pub(super) shadows: [f32; 3],
}

pub(super) struct Library<'a> {
    source: &'a dyn FrameSource,
    store: &'a dyn Store,
    pictures: Shelf<Picture>,
    thumbnails: Shelf<Thumbnail>,
}

impl<'a> Library<'a> {
    pub(super) fn new(source: &'a dyn FrameSource, store: &'a dyn Store, picture_bytes: usize) -> Self {
        let thumbnails = Shelf::new(THUMBNAIL_BYTES, |thumbnail: &Thumbnail| thumbnail.picture.bytes());
        Self { source, store, pictures: Shelf::new(picture_bytes, Picture::bytes), thumbnails }
    }

    /// A frame with pixels no finer than the canvas needs, so that a coarse mosaic does not alias.
    pub(super) fn picture(&self, layout: &Layout<'_>, slot: usize) -> Result<Arc<Picture>, RenderError> {
        self.pictures.get(slot, || {
            let footprint = &layout.footprints[slot];
            let image = self.source.load(footprint.frame).map_err(RenderError::Frame)?;
            if [image.width(), image.height()] != footprint.frame_px {
                return Err(RenderError::Frame(format!("frame {} changed its size during the run", footprint.frame)));
            }
            let picture = Picture::new(image, self.source.mask(footprint.frame));
            Ok(match picture_shrink(footprint.scale) {
                1 => picture,
                factor => picture.reduced(factor),
            })
        })
    }

    pub(super) fn thumbnail(&self, layout: &Layout<'_>, slot: usize) -> Result<Arc<Thumbnail>, RenderError> {
        self.thumbnails.get(slot, || {
            let footprint = &layout.footprints[slot];
            let first = picture_shrink(footprint.scale);
            let second = (layout.cell as f64 / footprint.scale / first as f64).round().clamp(1.0, MOST_SHRINK) as usize;
            let key = Key::of("thumbnail", &(self.source.key(footprint.frame), first, second));
            cached(self.store, key, || {
                let picture = self.picture(layout, slot)?;
                Ok(Thumbnail { picture: picture.reduced(second), shadows: picture.shadows() })
            })
        })
    }
}

fn picture_shrink(scale: f64) -> usize {
    (1.0 / scale + 0.25).clamp(1.0, MOST_SHRINK) as usize
}

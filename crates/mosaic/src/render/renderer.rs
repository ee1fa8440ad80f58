//! Paints tiles of a planned mosaic in parts, and quantises them to pictures with alpha.

use std::sync::{Mutex, PoisonError};

use divemap_core::work::Key;
use divemap_features::{split, vectorised};
use image::{DynamicImage, ImageBuffer, LumaA, Pixel, Rgba};
use pulp::Arch;

use super::blocks::{Rect, SIDE};
use super::composite::Composite;
use super::error::RenderError;
use super::plan::{Figures, PlannedMosaic};
use super::tone::Tone;

/// The side of the parts, small enough to stay in the processor's cache.
const PART_PX: usize = 256;

/// A planned mosaic, which paints square tiles on request, from any thread and in any order.
pub struct Renderer<'a> {
    mosaic: PlannedMosaic<'a>,
    key: Key,
    sixteen_bits: bool,
    /// Buffers that no thread is using. Fresh memory costs more to map than to paint.
    spare: Mutex<Vec<Composite>>,
}

impl<'a> Renderer<'a> {
    pub(super) fn new(mosaic: PlannedMosaic<'a>, key: Key, sixteen_bits: bool) -> Self {
        Self { mosaic, key, sixteen_bits, spare: Mutex::default() }
    }

    /// What the plan found.
    pub fn figures(&self) -> &Figures {
        &self.mosaic.plan.figures
    }

    /// Whether tiles are in colour, which they are if any frame is.
    pub fn has_colour(&self) -> bool {
        self.mosaic.plan.channels == 3
    }

    /// A hash of all that decides a tile's pixels; `None` if it is surely empty.
    pub fn tile_key(&self, corner_px: [u32; 2], side_px: u32) -> Option<Key> {
        let blocks = square(corner_px, side_px).coarsened(self.mosaic.grid.cell).coarsened(SIDE);
        let touched = blocks.places().any(|place| self.mosaic.grid.blocks.number(place).is_some());
        touched.then(|| Key::of("mosaic tile", &(self.key, self.sixteen_bits, corner_px, side_px)))
    }

    /// Paints a square, with alpha; `None` if it has no data. Multiples of 256 pixels waste no work.
    pub fn tile(&self, corner_px: [u32; 2], side_px: u32) -> Result<Option<DynamicImage>, RenderError> {
        let tile = square(corner_px, side_px);
        Ok(match (self.has_colour(), self.sixteen_bits) {
            (false, false) => picture::<LumaA<u8>, 2>(self, tile)?.map(DynamicImage::ImageLumaA8),
            (false, true) => picture::<LumaA<u16>, 2>(self, tile)?.map(DynamicImage::ImageLumaA16),
            (true, false) => picture::<Rgba<u8>, 4>(self, tile)?.map(DynamicImage::ImageRgba8),
            (true, true) => picture::<Rgba<u16>, 4>(self, tile)?.map(DynamicImage::ImageRgba16),
        })
    }
}

fn square(corner_px: [u32; 2], side_px: u32) -> Rect {
    let [x, y] = corner_px.map(|place| place.min(1 << 30) as i32);
    Rect { x, y, width: side_px as usize, height: side_px as usize }
}

trait Level: Copy + Default + PartialEq {
    const WHITE: u32;
    fn narrow(level: u32) -> Self;
}

impl Level for u8 {
    const WHITE: u32 = 255;

    #[inline(always)]
    fn narrow(level: u32) -> Self {
        level as u8
    }
}

impl Level for u16 {
    const WHITE: u32 = 65535;

    #[inline(always)]
    fn narrow(level: u32) -> Self {
        level as u16
    }
}

type Buffer<P> = ImageBuffer<P, Vec<<P as Pixel>::Subpixel>>;

fn picture<P: Pixel<Subpixel: Level>, const N: usize>(
    renderer: &Renderer<'_>,
    tile: Rect,
) -> Result<Option<Buffer<P>>, RenderError> {
    let spare = || renderer.spare.lock().unwrap_or_else(PoisonError::into_inner);
    let mut composite = spare().pop().unwrap_or_default();
    let blank = P::Subpixel::default();
    let mut pixels = vec![[blank; N]; tile.area()];
    for [x, y] in tile.coarsened(PART_PX).places() {
        let part = Rect { x: x * PART_PX as i32, y: y * PART_PX as i32, width: PART_PX, height: PART_PX };
        let shown = part.intersection(tile).intersection(renderer.mosaic.grid.canvas.rect());
        if shown.area() > 0 && composite.paint(&renderer.mosaic, part)? {
            for start in (shown.y..shown.end()[1]).map(|y| [shown.x, y]) {
                let row = &mut pixels[tile.index(start)..][..shown.width];
                vectorised(
                    Arch::new(),
                    #[inline(always)]
                    || quantise(&composite, &renderer.mosaic.plan.tone, start, row),
                );
            }
        }
    }
    spare().push(composite);
    let shown = pixels.iter().any(|pixel| pixel[N - 1] != blank);
    Ok(ImageBuffer::from_raw(tile.width as u32, tile.height as u32, pixels.into_flattened()).filter(|_| shown))
}

#[inline(always)]
fn quantise<T: Level, const N: usize>(composite: &Composite, tone: &Tone, start: [i32; 2], row: &mut [[T; N]]) {
    let mut values = [[1.0; PART_PX]; N];
    for (channel, values) in values[..N - 1].iter_mut().enumerate() {
        values[..row.len()].copy_from_slice(&composite.values(channel, start)[..row.len()]);
    }
    tone.apply(&mut values[..N - 1]);
    let mut levels = [[0; PART_PX]; N];
    for (level, &value) in levels.as_flattened_mut().iter_mut().zip(values.as_flattened()) {
        *level = split(value * T::WHITE as f32 + 0.5).0.min(T::WHITE);
    }
    for (k, (pixel, &weight)) in (0..PART_PX).zip(row.iter_mut().zip(composite.weights(start))) {
        let mask = u32::from(weight > 0.0).wrapping_neg();
        (0..N).for_each(|channel| pixel[channel] = T::narrow(levels[channel][k] & mask));
    }
}

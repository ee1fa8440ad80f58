//! Paints a tile in parts, and rounds it to the samples of a picture with alpha.

use std::sync::PoisonError;

use image::{DynamicImage, ImageBuffer, LumaA, Pixel, Rgba};
use pulp::Arch;

use super::blocks::Rect;
use super::composite::Composite;
use super::tone::Tone;
use super::warp::split;
use super::{RenderError, Renderer, vectorised};

/// The side of the parts, small enough to stay in the processor's cache.
const PART_PX: usize = 256;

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

/// `None` if the tile has no data.
pub(super) fn paint(renderer: &Renderer<'_>, tile: Rect) -> Result<Option<DynamicImage>, RenderError> {
    Ok(match (renderer.has_colour(), renderer.sixteen_bits) {
        (false, false) => picture::<LumaA<u8>, 2>(renderer, tile)?.map(DynamicImage::ImageLumaA8),
        (false, true) => picture::<LumaA<u16>, 2>(renderer, tile)?.map(DynamicImage::ImageLumaA16),
        (true, false) => picture::<Rgba<u8>, 4>(renderer, tile)?.map(DynamicImage::ImageRgba8),
        (true, true) => picture::<Rgba<u16>, 4>(renderer, tile)?.map(DynamicImage::ImageRgba16),
    })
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
        let shown = part.intersection(tile).intersection(renderer.layout.canvas.rect());
        if shown.area() > 0 && composite.paint(renderer, part)? {
            for start in (shown.y..shown.end()[1]).map(|y| [shown.x, y]) {
                let row = &mut pixels[tile.index(start)..][..shown.width];
                vectorised(
                    Arch::new(),
                    #[inline(always)]
                    || round(&composite, &renderer.plan.tone, start, row),
                );
            }
        }
    }
    spare().push(composite);
    let shown = pixels.iter().any(|pixel| pixel[N - 1] != blank);
    Ok(ImageBuffer::from_raw(tile.width as u32, tile.height as u32, pixels.into_flattened()).filter(|_| shown))
}

#[inline(always)]
fn round<T: Level, const N: usize>(composite: &Composite, tone: &Tone, start: [i32; 2], row: &mut [[T; N]]) {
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

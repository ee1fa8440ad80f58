//! A picture as an ordinary JPEG, and as part of a page.

use std::io::{self, Write};

use base64::Engine;
use image::DynamicImage;
use jpeg_encoder::{ColorType, Encoder};

use super::error::invalid;

/// Writes `picture` at a `quality` from 1 to 100. Alpha is dropped, which leaves a mosaic on black.
pub fn write_jpeg(out: impl Write, picture: &DynamicImage, quality: u8) -> io::Result<()> {
    let side = |pixels: u32| u16::try_from(pixels).map_err(|_| invalid("a JPEG has at most 65,535 pixels a side"));
    let (width, height) = (side(picture.width())?, side(picture.height())?);
    let encode = |samples: &[u8], colour| Encoder::new(out, quality).encode(samples, width, height, colour);
    match picture {
        DynamicImage::ImageRgba8(samples) => encode(samples, ColorType::Rgba),
        DynamicImage::ImageLumaA8(samples) => {
            encode(&samples.as_chunks::<2>().0.iter().map(|pixel| pixel[0]).collect::<Vec<_>>(), ColorType::Luma)
        }
        _ if picture.color().has_color() => encode(&picture.to_rgb8(), ColorType::Rgb),
        _ => encode(&picture.to_luma8(), ColorType::Luma),
    }
    .map_err(io::Error::other)
}

/// An encoded picture as an address that holds it, such as `data:image/png;base64,...`.
pub fn data_url(media_type: &str, bytes: &[u8]) -> String {
    format!("data:{media_type};base64,{}", base64::engine::general_purpose::STANDARD.encode(bytes))
}

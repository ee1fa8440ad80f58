//! Image and CompressedImage messages as picture files.

use std::borrow::Cow;

use image::{DynamicImage, ImageFormat};

use super::fields::NamedFields;
use crate::camera::Bayer;
use crate::logs::time::quote;

/// A file's extension and content.
pub(super) type Picture<'a> = (&'static str, Cow<'a, [u8]>);

pub(super) fn compressed<'a>(fields: &NamedFields<'a>) -> Result<Picture<'a>, String> {
    let data = fields.bytes("data");
    let extension = match data {
        [0xff, 0xd8, ..] => "jpg",
        [0x89, b'P', b'N', b'G', ..] => "png",
        [b'I', b'I', 42, 0, ..] | [b'M', b'M', 0, 42, ..] => "tif",
        _ => return Err(format!("an image of format {} is not JPEG, PNG or TIFF", quote(fields.text("format")))),
    };
    demosaic(fields.text("format"), (extension, data.into()))
}

/// A picture in colour, if its encoding or format starts as `bayer_rggb8` does.
fn demosaic<'a>(encoding: &str, picture: Picture<'a>) -> Result<Picture<'a>, String> {
    let pattern = match encoding.to_lowercase().get(..10) {
        Some("bayer_rggb") => Bayer::Rggb,
        Some("bayer_grbg") => Bayer::Grbg,
        Some("bayer_gbrg") => Bayer::Gbrg,
        Some("bayer_bggr") => Bayer::Bggr,
        _ => return Ok(picture),
    };
    let format = ImageFormat::from_extension(picture.0).unwrap_or(ImageFormat::Pnm);
    let raw =
        image::load_from_memory_with_format(&picture.1, format).map_err(|cause| format!("a damaged image: {cause}"))?;
    let (width, height) = (raw.width() as usize, raw.height() as usize);
    let (sample_bytes, samples) = match (raw.color().has_color(), pattern.demosaic(raw)) {
        (false, DynamicImage::ImageRgb8(colour)) => (1, colour.into_raw()),
        (false, DynamicImage::ImageRgb16(colour)) => {
            (2, colour.iter().flat_map(|sample| sample.to_be_bytes()).collect())
        }
        _ => return Ok(picture),
    };
    Ok(("ppm", [header("P6", [width, height], sample_bytes), samples].concat().into()))
}

fn header(magic: &str, [width, height]: [usize; 2], sample_bytes: usize) -> Vec<u8> {
    format!("{magic}\n{width} {height}\n{}\n", (1u32 << (8 * sample_bytes)) - 1).into_bytes()
}

/// The pixels as PGM or PPM, which costs no time to encode.
pub(super) fn raw(fields: &NamedFields<'_>) -> Result<Picture<'static>, String> {
    let encoding = fields.text("encoding").to_lowercase();
    let sample_bytes = if encoding.contains("16") { 2 } else { 1 };
    // The samples in a pixel, and which of them are red, green and blue, or grey.
    let (samples, order): (usize, &[usize]) = match encoding.trim_end_matches(['8', '1', '6']) {
        "mono" | "8uc" | "16uc" => (1, &[0]),
        bayer if bayer.starts_with("bayer_") => (1, &[0]),
        "rgb" => (3, &[0, 1, 2]),
        "rgba" => (4, &[0, 1, 2]),
        "bgr" | "8uc3" | "16uc3" => (3, &[2, 1, 0]),
        "bgra" | "8uc4" | "16uc4" => (4, &[2, 1, 0]),
        "yuv422" | "uyvy" => (2, &[1, 0, 3, 2]),
        "yuv422_yuy2" | "yuyv" => (2, &[0, 1, 2, 3]),
        _ => return Err(format!("the image encoding {} is not read", quote(&encoding))),
    };
    let [height, width, step] = ["height", "width", "step"].map(|name| fields.number(name) as usize);
    let (data, row_bytes) = (fields.bytes("data"), width.saturating_mul(samples * sample_bytes));
    if height == 0 || width == 0 || step < row_bytes || data.len() / step < height || (samples == 2 && width % 2 == 1) {
        return Err(format!("an image of {width} x {height} pixels does not fit its {} bytes", data.len()));
    }
    let (extension, magic) = if order.len() == 1 { ("pgm", "P5") } else { ("ppm", "P6") };
    let mut file = header(magic, [width, height], sample_bytes);
    // The file wants its high byte first.
    let high = usize::from(fields.number("is_bigendian") == 0.0);
    for row in data.chunks_exact(step).take(height).map(|row| &row[..row_bytes]) {
        let pixels = row.chunks_exact(samples * sample_bytes);
        match (samples, sample_bytes) {
            (2, _) => row.chunks_exact(4).for_each(|pair| {
                let [first, u, second, v] = [0, 1, 2, 3].map(|index| pair[order[index]]);
                file.extend([first, second].into_iter().flat_map(|luma| rgb_from_yuv(luma, u, v)));
            }),
            (_, 1) => pixels.for_each(|pixel| file.extend(order.iter().map(|&at| pixel[at]))),
            _ => pixels.for_each(|pixel| {
                file.extend(order.iter().flat_map(|&at| [pixel[2 * at + high], pixel[2 * at + 1 - high]]))
            }),
        }
    }
    demosaic(&encoding, (extension, file.into()))
}

/// ITU-R BT.601, with the range of video.
fn rgb_from_yuv(luma: u8, u: u8, v: u8) -> [u8; 3] {
    let (luma, u, v) = (1.164 * (f32::from(luma) - 16.0), f32::from(u) - 128.0, f32::from(v) - 128.0);
    [luma + 1.596 * v, luma - 0.392 * u - 0.813 * v, luma + 2.017 * u].map(|value| value.round() as u8)
}

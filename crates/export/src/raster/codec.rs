//! Compresses tiles as TIFF does: Deflate after a predictor, or JPEG beside a one-bit mask.

use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use image::{ImageFormat, ImageReader, Limits};
use jpeg_encoder::{ColorType, Encoder, SamplingFactor};

use super::error::invalid;
use super::pixels::{Pixels, SIDE, Samples, TILE_PX};

/// `parts` are a lossless image, or a JPEG image and its mask.
pub(super) fn decode(pixels: Pixels, parts: &[Vec<u8>]) -> io::Result<Samples> {
    match parts {
        [jpeg, mask] => from_jpeg(pixels, jpeg, &inflate(mask, SIDE * SIDE / 8)?),
        _ => unpack(pixels, &parts[0]),
    }
}

pub(super) fn pack(pixels: Pixels, samples: &Samples) -> Vec<u8> {
    let (step, row) = (pixels.samples(), SIDE * pixels.samples());
    match samples {
        // Differences of a photograph are noise with few repeats, which this coder takes fastest.
        Samples::U8(samples) => fdeflate::compress_to_vec(&differences(samples, row, step, u8::wrapping_sub)),
        Samples::U16(samples) => {
            let steps = differences(samples, row, step, |a, b| a.wrapping_sub(b).to_le());
            deflate(bytemuck::cast_slice(&steps))
        }
        Samples::F32(samples) => {
            // TIFF's floating-point predictor: a row's most significant bytes first, then differences of bytes.
            let mut bytes = Vec::with_capacity(4 * samples.len());
            for (row, byte) in samples.chunks_exact(row).flat_map(|row| (0..4).map(move |byte| (row, byte))) {
                bytes.extend(row.iter().map(|value| value.to_be_bytes()[byte]));
            }
            deflate(&differences(&bytes, 4 * row, step, u8::wrapping_sub))
        }
    }
}

pub(super) fn unpack(pixels: Pixels, packed: &[u8]) -> io::Result<Samples> {
    let (step, row) = (pixels.samples(), SIDE * pixels.samples());
    let bytes = inflate(packed, SIDE * SIDE * pixels.bytes())?;
    Ok(match pixels.sample_bytes() {
        1 => Samples::U8(sums(bytes, row, step, u8::wrapping_add)),
        2 => {
            let steps = bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect();
            Samples::U16(sums(steps, row, step, u16::wrapping_add))
        }
        _ => {
            let bytes = sums(bytes, 4 * row, step, u8::wrapping_add);
            let value = |planes: &[u8], k: usize| f32::from_be_bytes([0, 1, 2, 3].map(|byte| planes[byte * row + k]));
            Samples::F32(
                bytes.chunks_exact(4 * row).flat_map(|planes| (0..row).map(move |k| value(planes, k))).collect(),
            )
        }
    })
}

fn differences<T: Copy + Default>(samples: &[T], row: usize, step: usize, minus: impl Fn(T, T) -> T) -> Vec<T> {
    let mut steps = Vec::with_capacity(samples.len());
    for row in samples.chunks_exact(row) {
        steps.extend(row[..step].iter().map(|&first| minus(first, T::default())));
        steps.extend(row[step..].iter().zip(row).map(|(&sample, &left)| minus(sample, left)));
    }
    steps
}

fn sums<T: Copy>(mut steps: Vec<T>, row: usize, step: usize, plus: impl Fn(T, T) -> T) -> Vec<T> {
    for row in steps.chunks_exact_mut(row) {
        for k in step..row.len() {
            row[k] = plus(row[k], row[k - step]);
        }
    }
    steps
}

fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(2));
    encoder.write_all(bytes).and_then(|()| encoder.finish()).expect("writing to memory does not fail")
}

fn inflate(packed: &[u8], length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(length + 1);
    let read = ZlibDecoder::new(packed).take(length as u64 + 1).read_to_end(&mut bytes);
    if read.is_ok_and(|count| count == length) { Ok(bytes) } else { Err(invalid("a tile is damaged")) }
}

/// The image and its mask.
pub(super) fn to_jpeg(pixels: Pixels, samples: &Samples, quality: u8) -> io::Result<Vec<Vec<u8>>> {
    let bands = pixels.samples() - 1;
    let pixels = samples.bytes().chunks_exact(bands + 1);
    // Black beyond the edge of the data would ring into the pixels that show, so the mean colour stands in.
    let shown = pixels.clone().filter(|pixel| pixel[bands] > 0);
    let count = shown.clone().count().max(1);
    let mean = |band: usize| (shown.clone().map(|pixel| usize::from(pixel[band])).sum::<usize>() / count) as u8;
    let filler: Vec<u8> = (0..bands).map(mean).collect();
    let opaque: Vec<u8> =
        pixels.flat_map(|pixel| if pixel[bands] > 0 { &pixel[..bands] } else { &filler }).copied().collect();

    let mut jpeg = Vec::new();
    let mut encoder = Encoder::new(&mut jpeg, quality);
    encoder.set_sampling_factor(if bands == 3 { SamplingFactor::F_2_2 } else { SamplingFactor::F_1_1 });
    let colour = if bands == 3 { ColorType::Rgb } else { ColorType::Luma };
    encoder.encode(&opaque, SIDE as u16, SIDE as u16, colour).map_err(invalid)?;
    let bits =
        |eight: &[u8]| eight.chunks_exact(bands + 1).fold(0, |bits, pixel| bits << 1 | u8::from(pixel[bands] > 0));
    let mask: Vec<u8> = samples.bytes().chunks_exact(8 * (bands + 1)).map(bits).collect();
    Ok(vec![jpeg, deflate(&mask)])
}

fn from_jpeg(pixels: Pixels, jpeg: &[u8], mask: &[u8]) -> io::Result<Samples> {
    let mut reader = ImageReader::with_format(io::Cursor::new(jpeg), ImageFormat::Jpeg);
    let mut limits = Limits::default();
    (limits.max_image_width, limits.max_image_height) = (Some(TILE_PX), Some(TILE_PX));
    reader.limits(limits);
    let picture = reader.decode().map_err(invalid)?;
    let mut samples =
        if pixels == Pixels::Grey8 { picture.to_luma_alpha8().into_raw() } else { picture.to_rgba8().into_raw() };
    if samples.len() != SIDE * SIDE * pixels.bytes() {
        return Err(invalid("a tile is damaged"));
    }
    for (index, pixel) in samples.chunks_exact_mut(pixels.samples()).enumerate() {
        if mask[index / 8] & (0x80 >> (index % 8)) == 0 {
            pixel.fill(0);
        }
    }
    Ok(Samples::U8(samples))
}

//! One tile's samples, and the averaging of four tiles into one of the next overview.

use std::io;

use image::DynamicImage;

use super::codec;
use super::error::invalid;
use super::pixels::{Pixels, SIDE, Samples, TILE_PX};

/// A square of [`TILE_PX`] pixels a side. What lies beyond the raster's edge should be without data.
#[derive(Clone, Debug)]
pub struct Tile {
    pub(super) pixels: Pixels,
    pub(super) samples: Samples,
    /// The lossless encoding, once it has been made.
    packed: Option<Vec<u8>>,
}

impl Tile {
    /// A tile from a picture of a tile's size, with alpha, of 8 or 16 bits.
    pub fn from_picture(picture: DynamicImage) -> io::Result<Self> {
        if [picture.width(), picture.height()] != [TILE_PX; 2] {
            return Err(invalid(format!("a tile is {TILE_PX} pixels a side")));
        }
        let (pixels, samples) = match picture {
            DynamicImage::ImageLumaA8(picture) => (Pixels::Grey8, Samples::U8(picture.into_raw())),
            DynamicImage::ImageRgba8(picture) => (Pixels::Rgb8, Samples::U8(picture.into_raw())),
            DynamicImage::ImageLumaA16(picture) => (Pixels::Grey16, Samples::U16(picture.into_raw())),
            DynamicImage::ImageRgba16(picture) => (Pixels::Rgb16, Samples::U16(picture.into_raw())),
            _ => return Err(invalid("a tile is a picture with alpha, of 8 or 16 bits")),
        };
        Ok(Self::new(pixels, samples))
    }

    /// A tile from rows of pixels, each pixel's bands together.
    pub fn from_floats(values: Vec<f32>) -> io::Result<Self> {
        match u8::try_from(values.len() / (SIDE * SIDE)) {
            Ok(bands @ 1..) if values.len().is_multiple_of(SIDE * SIDE) => {
                Ok(Self::new(Pixels::Float(bands), Samples::F32(values)))
            }
            _ => Err(invalid(format!("a tile is {TILE_PX} pixels a side"))),
        }
    }

    /// The tile whose [`Tile::packed`] bytes these are.
    pub fn from_packed(pixels: Pixels, packed: Vec<u8>) -> io::Result<Self> {
        Ok(Self { pixels, samples: codec::unpack(pixels, &packed)?, packed: Some(packed) })
    }

    /// The tile compressed without loss, for a cache. A lossless file reuses these bytes.
    pub fn packed(&mut self) -> &[u8] {
        self.packed.get_or_insert_with(|| codec::pack(self.pixels, &self.samples))
    }

    /// The tile as the file holds it: the image, and beside a JPEG image its mask.
    pub(super) fn encode(&mut self, jpeg_quality: Option<u8>) -> io::Result<Vec<Vec<u8>>> {
        match jpeg_quality {
            Some(quality) => codec::to_jpeg(self.pixels, &self.samples, quality),
            None => Ok(vec![self.packed().to_vec()]),
        }
    }

    fn new(pixels: Pixels, samples: Samples) -> Self {
        Self { pixels, samples, packed: None }
    }

    pub(super) fn blank(pixels: Pixels) -> Self {
        Self::new(pixels, Samples::blank(pixels, SIDE * SIDE))
    }

    /// The tile at half size. A pixel is the mean of those of its four that have data, so thin strips stay visible.
    pub(super) fn halved(&self) -> Samples {
        match (&self.samples, self.pixels.samples()) {
            (Samples::U8(samples), 2) => Samples::U8(halve_picture::<_, 2>(samples, |mean| mean as u8)),
            (Samples::U8(samples), _) => Samples::U8(halve_picture::<_, 4>(samples, |mean| mean as u8)),
            (Samples::U16(samples), 2) => Samples::U16(halve_picture::<_, 2>(samples, |mean| mean as u16)),
            (Samples::U16(samples), _) => Samples::U16(halve_picture::<_, 4>(samples, |mean| mean as u16)),
            (Samples::F32(samples), bands) => Samples::F32(halve_floats(samples, bands)),
        }
    }

    /// Fills a quarter, counted in reading order, with a halved tile.
    pub(super) fn set_quarter(&mut self, quarter: usize, half: &Samples) {
        let row_bytes = SIDE / 2 * self.pixels.bytes();
        let start = (quarter / 2 * SIDE + quarter % 2) * row_bytes;
        let rows = self.samples.bytes_mut()[start..].chunks_mut(2 * row_bytes);
        for (row, source) in rows.zip(half.bytes().chunks_exact(row_bytes)) {
            row[..row_bytes].copy_from_slice(source);
        }
    }
}

fn halve_picture<T: Copy + Default + Into<u32>, const N: usize>(samples: &[T], narrow: impl Fn(u32) -> T) -> Vec<T> {
    let mut half = vec![[T::default(); N]; SIDE * SIDE / 4];
    for (row, two) in half.chunks_exact_mut(SIDE / 2).zip(samples.as_chunks::<N>().0.chunks_exact(2 * SIDE)) {
        let (upper, lower) = (two[..SIDE].as_chunks::<2>().0, two[SIDE..].as_chunks::<2>().0);
        for ((pixel, &[a, b]), &[c, d]) in row.iter_mut().zip(upper).zip(lower) {
            let shown = [a, b, c, d].map(|pixel| u32::from(pixel[N - 1].into() != 0));
            let count = shown[0] + shown[1] + shown[2] + shown[3];
            for k in 0..N {
                let (a, b, c, d) = (a[k].into(), b[k].into(), c[k].into(), d[k].into());
                pixel[k] = narrow(match count {
                    0 => 0,
                    4 => (a + b + c + d + 2) / 4,
                    _ => (a * shown[0] + b * shown[1] + c * shown[2] + d * shown[3] + count / 2) / count,
                });
            }
        }
    }
    half.into_flattened()
}

fn halve_floats(samples: &[f32], bands: usize) -> Vec<f32> {
    let mean = |index: usize| {
        let (pixel, band) = (index / bands, index % bands);
        let first = pixel / (SIDE / 2) * 2 * SIDE + pixel % (SIDE / 2) * 2;
        let four = [0, 1, SIDE, SIDE + 1].map(|step| samples[(first + step) * bands + band]);
        let known = four.iter().filter(|value| !value.is_nan());
        match known.clone().count() {
            0 => f32::NAN,
            count => known.sum::<f32>() / count as f32,
        }
    };
    (0..samples.len() / 4).map(mean).collect()
}

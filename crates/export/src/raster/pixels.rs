//! The formats of pixels, and buffers of their samples.

use image::{DynamicImage, ImageBuffer};

/// The side of a tile.
pub const TILE_PX: u32 = 512;
pub(super) const SIDE: usize = TILE_PX as usize;

/// What a pixel holds. Pictures also have an alpha sample, which is zero where there is no data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pixels {
    /// 8-bit grey.
    Grey8,
    /// 16-bit grey.
    Grey16,
    /// 8-bit colour.
    Rgb8,
    /// 16-bit colour.
    Rgb16,
    /// This many 32-bit floats; NaN is no data.
    Float(u8),
}

impl Pixels {
    /// Samples in a pixel, alpha included.
    pub(super) fn samples(self) -> usize {
        match self {
            Self::Grey8 | Self::Grey16 => 2,
            Self::Rgb8 | Self::Rgb16 => 4,
            Self::Float(bands) => bands.into(),
        }
    }

    pub(super) fn sample_bytes(self) -> usize {
        match self {
            Self::Grey8 | Self::Rgb8 => 1,
            Self::Grey16 | Self::Rgb16 => 2,
            Self::Float(_) => 4,
        }
    }

    /// The size of one uncompressed pixel.
    pub fn bytes(self) -> usize {
        self.samples() * self.sample_bytes()
    }
}

/// Row after row, each pixel's samples together.
#[derive(Clone, Debug)]
pub(super) enum Samples {
    U8(Vec<u8>),
    U16(Vec<u16>),
    F32(Vec<f32>),
}

impl Samples {
    /// `count` pixels without data.
    pub(super) fn blank(pixels: Pixels, count: usize) -> Self {
        let length = count * pixels.samples();
        match pixels.sample_bytes() {
            1 => Self::U8(vec![0; length]),
            2 => Self::U16(vec![0; length]),
            _ => Self::F32(vec![f32::NAN; length]),
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::U8(samples) => samples,
            Self::U16(samples) => bytemuck::cast_slice(samples),
            Self::F32(samples) => bytemuck::cast_slice(samples),
        }
    }

    pub(super) fn bytes_mut(&mut self) -> &mut [u8] {
        match self {
            Self::U8(samples) => samples,
            Self::U16(samples) => bytemuck::cast_slice_mut(samples),
            Self::F32(samples) => bytemuck::cast_slice_mut(samples),
        }
    }

    pub(super) fn into_picture(self, pixels: Pixels, [width, height]: [u32; 2]) -> Option<DynamicImage> {
        match (self, pixels) {
            (Self::U8(raw), Pixels::Grey8) => ImageBuffer::from_raw(width, height, raw).map(DynamicImage::ImageLumaA8),
            (Self::U8(raw), _) => ImageBuffer::from_raw(width, height, raw).map(DynamicImage::ImageRgba8),
            (Self::U16(raw), Pixels::Grey16) => {
                ImageBuffer::from_raw(width, height, raw).map(DynamicImage::ImageLumaA16)
            }
            (Self::U16(raw), _) => ImageBuffer::from_raw(width, height, raw).map(DynamicImage::ImageRgba16),
            (Self::F32(_), _) => None,
        }
    }
}

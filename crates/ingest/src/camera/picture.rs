//! Decodes frames.

use std::io::{Cursor, ErrorKind};
use std::path::{Path, PathBuf};

use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader, RgbImage};
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

use super::metadata::Metadata;
use super::{exif, geotiff, jpeg, xmp};
use crate::error::catch_panic;
use crate::{Error, Location};

const MAX_MEGAPIXELS: u64 = 250;
const MAX_FILE_BYTES: u64 = 2 << 30;
const XMP_TAG: u16 = 700;

/// A JPEG, PNG, TIFF or PNM file in memory.
#[derive(Clone, Debug)]
pub struct Picture {
    path: PathBuf,
    bytes: Vec<u8>,
    format: ImageFormat,
}

impl Picture {
    /// Reads the file, and recognises its format.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let in_file = |cause: &dyn std::fmt::Display| Error::new(path, Location::File, cause);
        if path.metadata().map_err(|error| in_file(&error))?.len() > MAX_FILE_BYTES {
            return Err(in_file(&"is over 2 GB, too large for a frame"));
        }
        let bytes = std::fs::read(path).map_err(|error| in_file(&error))?;
        let unknown = if bytes.is_empty() { "is empty" } else { "is not a JPEG, PNG, TIFF or PNM picture" };
        let format = format(&bytes).ok_or_else(|| in_file(&unknown))?;
        Ok(Self { path: path.to_owned(), bytes, format })
    }

    /// The file's content.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The pixels, grey or RGB, of 8 or 16 bits. They stay as the sensor saw them: EXIF's orientation is not applied,
    /// because a camera that looks down sets it at random.
    pub fn decode(&self) -> Result<DynamicImage, Error> {
        let truncated = || Error::new(&self.path, Location::Byte(self.bytes.len() as u64), "the picture is cut off");
        let in_file = |cause: String| Error::new(&self.path, Location::File, cause);
        let decoded = catch_panic(|| (!self.is_truncated()).then(|| self.decode_any())).map_err(in_file)?;
        let image = decoded.ok_or_else(truncated)?.map_err(|error| match error {
            ImageError::IoError(error) if error.kind() == ErrorKind::UnexpectedEof => truncated(),
            ImageError::Limits(_) => in_file(format!("is over {MAX_MEGAPIXELS} megapixels")),
            other => in_file(other.to_string()),
        })?;
        Ok(match image {
            DynamicImage::ImageLumaA8(_) => image.into_luma8().into(),
            DynamicImage::ImageLumaA16(_) => image.into_luma16().into(),
            DynamicImage::ImageRgba8(_) => image.into_rgb8().into(),
            DynamicImage::ImageRgba16(_) | DynamicImage::ImageRgb32F(_) | DynamicImage::ImageRgba32F(_) => {
                image.into_rgb16().into()
            }
            _ => image,
        })
    }

    /// What EXIF, XMP and GeoTIFF tags say of the picture. A damaged tag counts as absent.
    pub fn metadata(&self) -> Metadata {
        catch_panic(|| self.read_tags()).unwrap_or_default()
    }

    fn read_tags(&self) -> Metadata {
        let Ok(mut decoder) = self.reader().into_decoder() else {
            return self.size_of_ycbcr_tiff().map_or_else(Metadata::default, |size| self.tiff_metadata(size));
        };
        let size_px = decoder.dimensions().into();
        if self.format == ImageFormat::Tiff {
            return self.tiff_metadata(size_px);
        }
        let exif = decoder.exif_metadata().ok().flatten();
        let xmp = match self.format {
            ImageFormat::Jpeg => {
                jpeg::application_data(&self.bytes, b"http://ns.adobe.com/xap/1.0/\0").map(<[u8]>::to_vec)
            }
            _ => decoder.xmp_metadata().ok().flatten(),
        };
        let metadata = exif.map(|block| exif::read(block, size_px)).unwrap_or_default();
        xmp::add(metadata, &xmp.unwrap_or_default())
    }

    /// The JPEG decoder does not notice truncation, be it in a file of its own or inside a TIFF.
    fn is_truncated(&self) -> bool {
        let Some(mut tiff) = self.tiff() else {
            return self.format == ImageFormat::Jpeg && !jpeg::is_complete(&self.bytes);
        };
        [[Tag::StripOffsets, Tag::StripByteCounts], [Tag::TileOffsets, Tag::TileByteCounts]].into_iter().any(|tags| {
            let [starts, lengths] = tags.map(|tag| tiff.get_tag_u64_vec(tag).unwrap_or_default());
            starts.iter().zip(lengths).any(|(start, length)| start.saturating_add(length) > self.bytes.len() as u64)
        })
    }

    fn tiff_metadata(&self, size_px: [u32; 2]) -> Metadata {
        let mut metadata = exif::read(self.bytes.clone(), size_px);
        let Some(mut tiff) = self.tiff() else { return metadata };
        let packet = tiff.get_tag_u8_vec(Tag::from_u16_exhaustive(XMP_TAG));
        metadata = xmp::add(metadata, &packet.unwrap_or_default());
        geotiff::add(metadata, &mut tiff, size_px)
    }

    fn reader(&self) -> ImageReader<Cursor<&[u8]>> {
        let mut reader = ImageReader::with_format(Cursor::new(&self.bytes[..]), self.format);
        let mut limits = image::Limits::default();
        limits.max_alloc = Some(2 * MAX_FILE_BYTES);
        reader.limits(limits);
        reader
    }

    fn tiff(&self) -> Option<Decoder<Cursor<&[u8]>>> {
        Decoder::new(Cursor::new(&self.bytes[..])).ok()
    }

    fn size_of_ycbcr_tiff(&self) -> Option<[u32; 2]> {
        let mut tiff = self.tiff()?;
        tiff.dimensions().ok().filter(|_| matches!(tiff.colortype(), Ok(tiff::ColorType::YCbCr(8)))).map(Into::into)
    }

    fn decode_any(&self) -> Result<DynamicImage, ImageError> {
        let check = |[width, height]: [u32; 2]| match u64::from(width) * u64::from(height) {
            pixels if pixels <= MAX_MEGAPIXELS * 1_000_000 => Ok(()),
            _ => Err(ImageError::Limits(image::error::LimitErrorKind::DimensionError.into())),
        };
        // JPEG inside TIFF is usually YCbCr, which `image` refuses and `tiff` leaves unconverted.
        if let Some((size_px, mut tiff)) = self.size_of_ycbcr_tiff().zip(self.tiff()) {
            check(size_px)?;
            return match tiff.read_image() {
                Ok(DecodingResult::U8(samples)) => RgbImage::from_raw(size_px[0], size_px[1], rgb_from_ycbcr(samples))
                    .map(Into::into)
                    .ok_or_else(|| std::io::Error::other("the planes of a YCbCr picture must be interleaved").into()),
                Ok(_) => Err(std::io::Error::other("the samples of a YCbCr picture must be unsigned").into()),
                Err(tiff::TiffError::IoError(error)) => Err(error.into()),
                Err(error) => Err(std::io::Error::other(error).into()),
            };
        }
        let decoder = self.reader().into_decoder()?;
        check(decoder.dimensions().into())?;
        DynamicImage::from_decoder(decoder)
    }
}

pub(super) fn format(head: &[u8]) -> Option<ImageFormat> {
    match head {
        [0xff, 0xd8, 0xff, ..] => Some(ImageFormat::Jpeg),
        [0x89, b'P', b'N', b'G', ..] => Some(ImageFormat::Png),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(ImageFormat::Tiff),
        [b'P', b'1'..=b'7', space, ..] if space.is_ascii_whitespace() => Some(ImageFormat::Pnm),
        _ => None,
    }
}

/// With JFIF's coefficients, which are TIFF's default too.
fn rgb_from_ycbcr(mut samples: Vec<u8>) -> Vec<u8> {
    for pixel in samples.as_chunks_mut::<3>().0 {
        let (luma, blue, red) = (f32::from(pixel[0]) + 0.5, f32::from(pixel[1]) - 128.0, f32::from(pixel[2]) - 128.0);
        *pixel = [luma + 1.402 * red, luma - 0.344_136 * blue - 0.714_136 * red, luma + 1.772 * blue].map(|v| v as u8);
    }
    samples
}

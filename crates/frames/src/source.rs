//! Decodes frames from their files when a stage asks for them.

use std::path::{Path, PathBuf};

use divemap_core::frames::FrameSource;
use divemap_core::work::Key;
use divemap_ingest::camera::{Bayer, Picture};
use divemap_ingest::{Error, Location};
use image::{DynamicImage, GrayImage};

/// How one camera's files become pixels.
pub(crate) struct Decoder {
    pub(crate) size_px: [u32; 2],
    pub(crate) bayer: Option<Bayer>,
    /// How many of a 16-bit sample's high bits the camera never sets.
    pub(crate) unused_bits: u32,
    pub(crate) mask: Option<GrayImage>,
}

impl Decoder {
    pub(crate) fn key(&self) -> Key {
        Key::of("decoding", &(self.bayer, self.unused_bits, self.mask.as_ref().map(|mask| Key::of_bytes(mask))))
    }

    pub(crate) fn load(&self, path: &Path) -> Result<DynamicImage, Error> {
        let mut image = Picture::read(path)?.decode()?;
        if [image.width(), image.height()] != self.size_px {
            return Err(Error::new(path, Location::File, "the file changed during the run"));
        }
        let shift = self.unused_bits;
        let samples = match &mut image {
            DynamicImage::ImageLuma16(pixels) if shift > 0 => &mut **pixels,
            DynamicImage::ImageRgb16(pixels) if shift > 0 => &mut **pixels,
            _ => &mut [][..],
        };
        // The high bits are repeated below, so that white stays white.
        samples.iter_mut().for_each(|sample| *sample = *sample << shift | *sample >> (16 - 2 * shift));
        Ok(match self.bayer {
            Some(order) => order.demosaic(image),
            None => image,
        })
    }
}

pub(crate) struct FrameFile {
    pub(crate) path: PathBuf,
    pub(crate) camera: usize,
    pub(crate) key: Key,
}

pub(crate) struct FileSource {
    pub(crate) files: Vec<FrameFile>,
    /// One for each camera.
    pub(crate) decoders: Vec<Decoder>,
}

impl FrameSource for FileSource {
    fn count(&self) -> usize {
        self.files.len()
    }

    fn size_px(&self, frame: usize) -> [u32; 2] {
        self.decoders[self.files[frame].camera].size_px
    }

    fn key(&self, frame: usize) -> Key {
        self.files[frame].key
    }

    fn load(&self, frame: usize) -> Result<DynamicImage, String> {
        self.decoders[self.files[frame].camera].load(&self.files[frame].path).map_err(|error| error.to_string())
    }

    fn mask(&self, frame: usize) -> Option<&GrayImage> {
        self.decoders[self.files[frame].camera].mask.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use image::{ImageBuffer, Luma};

    use super::*;

    #[test]
    fn twelve_bits_are_stretched_to_sixteen_and_a_file_of_another_size_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("frame.png");
        let raw = ImageBuffer::from_fn(3, 1, |x, _| Luma([[0u16, 0x800, 0xfff][x as usize]]));
        DynamicImage::from(raw).save(&path).unwrap();
        let decoder = Decoder { size_px: [3, 1], bayer: None, unused_bits: 4, mask: None };
        assert_eq!(decoder.load(&path).unwrap().into_luma16().into_raw(), [0, 0x8008, 0xffff]);
        let other = Decoder { size_px: [4, 1], ..decoder };
        assert_eq!(other.load(&path).unwrap_err().cause, "the file changed during the run");
    }
}

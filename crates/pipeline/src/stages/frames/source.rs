//! Reads frames from their files when a stage asks for them.

use std::path::{Path, PathBuf};

use divemap_core::work::Key;
use divemap_ingest::camera::{Bayer, Picture};
use divemap_mosaic::FrameSource;
use image::{DynamicImage, GrayImage};

use super::camera::Shot;

/// How one camera's files become pixels.
pub(super) struct Decoding {
    pub(super) size_px: [u32; 2],
    pub(super) bayer: Option<Bayer>,
    /// How many of a 16-bit sample's high bits the camera never sets.
    pub(super) spare_bits: u32,
    pub(super) mask: Option<GrayImage>,
}

impl Decoding {
    pub(super) fn key(&self) -> Key {
        Key::of("decoding", &(self.bayer, self.spare_bits, self.mask.as_ref().map(|mask| Key::of_bytes(mask))))
    }

    pub(super) fn load(&self, path: &Path) -> Result<DynamicImage, String> {
        let mut image = Picture::read(path).and_then(|picture| picture.decode()).map_err(|error| error.to_string())?;
        if [image.width(), image.height()] != self.size_px {
            return Err(format!("{}: the file changed during the run", path.display()));
        }
        let samples = match &mut image {
            DynamicImage::ImageLuma16(pixels) if self.spare_bits > 0 => &mut **pixels,
            DynamicImage::ImageRgb16(pixels) if self.spare_bits > 0 => &mut **pixels,
            _ => &mut [][..],
        };
        // The high bits are repeated below, so that white stays white.
        samples
            .iter_mut()
            .for_each(|sample| *sample = *sample << self.spare_bits | *sample >> (16 - 2 * self.spare_bits));
        Ok(match self.bayer {
            Some(order) => order.demosaic(image),
            None => image,
        })
    }
}

pub(super) struct Files {
    /// Each frame's file, camera and key.
    frames: Vec<(PathBuf, usize, Key)>,
    cameras: Vec<Decoding>,
}

impl Files {
    pub(super) fn new(shots: &[Shot], cameras: Vec<Decoding>) -> Self {
        let keys: Vec<_> = cameras.iter().map(Decoding::key).collect();
        let frame =
            |shot: &Shot| (shot.path.clone(), shot.camera, Key::of("frame", &(shot.content, keys[shot.camera])));
        Self { frames: shots.iter().map(frame).collect(), cameras }
    }

    fn decoding(&self, frame: usize) -> &Decoding {
        &self.cameras[self.frames[frame].1]
    }
}

impl FrameSource for Files {
    fn count(&self) -> usize {
        self.frames.len()
    }

    fn size_px(&self, frame: usize) -> [u32; 2] {
        self.decoding(frame).size_px
    }

    fn key(&self, frame: usize) -> Key {
        self.frames[frame].2
    }

    fn load(&self, frame: usize) -> Result<DynamicImage, String> {
        self.decoding(frame).load(&self.frames[frame].0)
    }

    fn mask(&self, frame: usize) -> Option<&GrayImage> {
        self.decoding(frame).mask.as_ref()
    }
}

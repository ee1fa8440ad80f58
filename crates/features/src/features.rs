//! Keypoints with their descriptors, and what finds them.

use image::{DynamicImage, GrayImage};
use nalgebra::Point2;
use serde::{Deserialize, Serialize};

/// The length of a stored descriptor before rounding. The matcher's 16-bit products overflow above 111.
const DESCRIPTOR_NORM: f32 = 110.0;

/// Finds features in frames.
pub trait Detector: Send + Sync {
    /// The detector's name and every setting that changes its result. Only features of one detector can be matched.
    fn id(&self) -> String;

    /// Up to `count` features, best first, where `mask` is not zero. The mask has the size of the image.
    fn detect(&self, image: &DynamicImage, mask: Option<&GrayImage>, count: usize) -> Result<Features, String>;
}

/// A blob in a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Keypoint {
    /// The column of its centre.
    pub x: f32,
    /// The row of its centre.
    pub y: f32,
    /// The sigma of the Gaussian that it resembles.
    pub scale_px: f32,
    /// Its orientation, from x toward y.
    pub angle_rad: f32,
    /// The detector's response.
    pub strength: f32,
    /// Whether it is brighter than its surroundings. Blobs that differ in this are never matched.
    pub bright: bool,
}

impl Keypoint {
    /// The centre.
    pub fn point(&self) -> Point2<f64> {
        Point2::new(self.x.into(), self.y.into())
    }
}

/// The features of one frame. The first n of them, for any n, are strong and spread over the frame.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Stored")]
pub struct Features {
    size_px: [u32; 2],
    pixel_px: f64,
    keypoints: Vec<Keypoint>,
    pub(crate) descriptor_len: usize,
    descriptors: Vec<i8>,
}

/// The fields of [`Features`], not yet checked.
#[derive(Deserialize)]
struct Stored {
    size_px: [u32; 2],
    pixel_px: f64,
    keypoints: Vec<Keypoint>,
    descriptor_len: usize,
    descriptors: Vec<i8>,
}

impl TryFrom<Stored> for Features {
    type Error = &'static str;

    fn try_from(stored: Stored) -> Result<Self, Self::Error> {
        let Stored { size_px, pixel_px, keypoints, descriptor_len, descriptors } = stored;
        if keypoints.len().checked_mul(descriptor_len) != Some(descriptors.len()) || descriptor_len % 2 == 1 {
            return Err("the descriptors do not fit the keypoints");
        }
        Ok(Self { size_px, pixel_px, keypoints, descriptor_len, descriptors })
    }
}

impl Features {
    /// No features yet, of a frame of this size that was searched at `pixel_px` frame pixels to one.
    pub fn new(size_px: [u32; 2], pixel_px: f64, descriptor_len: usize) -> Self {
        Self { size_px, pixel_px, descriptor_len: descriptor_len.next_multiple_of(2), ..Self::default() }
    }

    /// Adds a feature. Its descriptor is cut or padded to the set's length, normalised and rounded to bytes.
    pub fn push(&mut self, keypoint: Keypoint, descriptor: &[f32]) {
        let descriptor = &descriptor[..descriptor.len().min(self.descriptor_len)];
        let gain = DESCRIPTOR_NORM / descriptor.iter().map(|value| value * value).sum::<f32>().sqrt().max(1e-20);
        self.keypoints.push(keypoint);
        self.descriptors.extend(descriptor.iter().map(|value| crate::simd::nearest(value * gain) as i8));
        self.descriptors.resize(self.keypoints.len() * self.descriptor_len, 0);
    }

    /// How many features there are.
    pub fn len(&self) -> usize {
        self.keypoints.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.keypoints.is_empty()
    }

    /// Width and height of the frame.
    pub fn size_px(&self) -> [u32; 2] {
        self.size_px
    }

    /// Frame pixels to one pixel of the picture that was searched: 1, unless a large frame was shrunk.
    pub fn pixel_px(&self) -> f64 {
        self.pixel_px
    }

    /// The keypoints, in pixels of the frame.
    pub fn keypoints(&self) -> &[Keypoint] {
        &self.keypoints
    }

    /// The centre of a keypoint.
    pub fn point(&self, index: usize) -> Point2<f64> {
        self.keypoints[index].point()
    }

    /// The descriptor of a keypoint: a vector of length 110.
    pub fn descriptor(&self, index: usize) -> &[i8] {
        &self.descriptors[index * self.descriptor_len..][..self.descriptor_len]
    }

    /// The first `count` features. They keep their indices.
    pub fn strongest(&self, count: usize) -> Self {
        let count = count.min(self.len());
        let descriptors = self.descriptors[..count * self.descriptor_len].to_vec();
        Self { keypoints: self.keypoints[..count].to_vec(), descriptors, ..*self }
    }

    pub(crate) fn diagonal_px(&self) -> f64 {
        f64::from(self.size_px[0]).hypot(self.size_px[1].into())
    }

    pub(crate) fn area_px2(&self) -> f64 {
        f64::from(self.size_px[0]) * f64::from(self.size_px[1])
    }
}

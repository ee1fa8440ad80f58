//! Speeded-up robust features (Bay, Ess, Tuytelaars and Van Gool, 2008).
//!
//! Each octave works on the picture halved, where the paper widens its filters: rows stay contiguous, so every loop
//! is a vector loop.

mod describe;
mod hessian;
mod pyramid;

use image::{DynamicImage, GrayImage};
use pulp::Arch;

use crate::features::{Detector, Features, Keypoint};
use crate::flatten::Flattened;
use crate::simd::vectorised;
use describe::{DESCRIPTOR_LEN, Describer};

/// The SURF detector, with descriptors of 64 values.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Surf {}

impl Detector for Surf {
    fn id(&self) -> String {
        "surf".into()
    }

    fn detect(&self, image: &DynamicImage, mask: Option<&GrayImage>, count: usize) -> Result<Features, String> {
        detect(Arch::new(), image, mask, count)
    }
}

fn detect(arch: Arch, image: &DynamicImage, mask: Option<&GrayImage>, count: usize) -> Result<Features, String> {
    let flattened = Flattened::with(arch, image, mask)?;
    let mut features = Features::new([image.width(), image.height()], flattened.pixel_px(), DESCRIPTOR_LEN);
    vectorised(
        arch,
        #[inline(always)]
        || {
            let pyramid = pyramid::pyramid(&flattened.plane);
            let blobs = hessian::blobs(&pyramid);
            let mut describer = Describer::new(&pyramid);
            for index in flattened.select(&blobs, count) {
                for angle_rad in describer.orientations(&blobs[index]).into_iter().flatten() {
                    if features.len() < count {
                        let keypoint = Keypoint { angle_rad, ..blobs[index] };
                        features.push(flattened.in_frame(keypoint), &describer.describe(&keypoint));
                    }
                }
                if features.len() == count {
                    break;
                }
            }
        },
    );
    Ok(features)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vector_and_plain_code_find_the_same_features() {
        let speckle = |x: u32, y: u32| ((x / 3 * 7919 + y / 3 * 104_729).wrapping_pow(3) >> 13) as u8;
        let image = GrayImage::from_fn(203, 157, |x, y| [speckle(x, y)].into()).into();
        let plain = detect(Arch::Scalar, &image, None, 500).unwrap();
        assert!(plain.len() > 200);
        assert_eq!(detect(Arch::new(), &image, None, 500).unwrap(), plain);
    }
}

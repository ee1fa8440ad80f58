//! OpenCV's SIFT (Lowe, 2004) as a detector.

use divemap_features::{Detector, Features, Flattened, Keypoint};
use image::{DynamicImage, GrayImage};
use opencv::core::{KeyPoint, Mat, Vector, no_array};
use opencv::features2d::SIFT;
use opencv::prelude::*;

use crate::bridge::{cause, initialise, matrix};

const DESCRIPTOR_LEN: usize = 128;
/// A descriptor is 16 samples wide.
const MIN_SIDE_PX: u32 = 16;
/// OpenCV doubles the picture about its corner but halves the coordinates about the first pixel's centre.
const SHIFT_PX: f32 = 0.25;

/// SIFT on the flattened frame, with RootSIFT's descriptors (Arandjelović and Zisserman, 2012).
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sift {}

impl Detector for Sift {
    fn id(&self) -> String {
        "sift".into()
    }

    fn detect(&self, image: &DynamicImage, mask: Option<&GrayImage>, count: usize) -> Result<Features, String> {
        let flattened = Flattened::new(image, mask)?;
        let mut features = Features::new([image.width(), image.height()], flattened.pixel_px(), DESCRIPTOR_LEN);
        add_features(&flattened, count, &mut features).map_err(cause)?;
        Ok(features)
    }
}

fn add_features(flattened: &Flattened, count: usize, features: &mut Features) -> opencv::Result<()> {
    initialise();
    let picture = flattened.to_image();
    if picture.width().min(picture.height()) < MIN_SIDE_PX {
        return Ok(());
    }
    let picture = matrix(&picture)?;
    let mut sift = SIFT::create_def()?;
    let mut found = Vector::<KeyPoint>::new();
    sift.detect(&picture, &mut found, &no_array())?;
    let keypoints: Vec<_> = found.iter().map(|found| convert(&found)).collect();
    let chosen = flattened.select(&keypoints, count).into_iter().map(|index| found.get(index));
    let (mut chosen, mut descriptors) = (chosen.collect::<opencv::Result<Vector<KeyPoint>>>()?, Mat::default());
    if !chosen.is_empty() {
        sift.compute(&picture, &mut chosen, &mut descriptors)?;
    }
    for (row, found) in (0..).zip(&chosen) {
        let roots: Vec<_> = descriptors.at_row::<f32>(row)?.iter().map(|value| value.sqrt()).collect();
        features.push(flattened.in_frame(convert(&found)), &roots);
    }
    Ok(())
}

fn convert(found: &KeyPoint) -> Keypoint {
    let mut keypoint = Keypoint::default();
    (keypoint.x, keypoint.y) = (found.pt().x - SHIFT_PX, found.pt().y - SHIFT_PX);
    (keypoint.scale_px, keypoint.angle_rad) = (found.size() / 2.0, found.angle().to_radians());
    // Squared, to be of the same order in contrast as a Hessian's determinant.
    keypoint.strength = found.response().powi(2);
    keypoint
}

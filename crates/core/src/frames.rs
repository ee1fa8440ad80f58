//! The frames of a survey: what is known of each, and access to their pixels.

use std::path::PathBuf;

use image::{DynamicImage, GrayImage};

use crate::camera::Camera;
use crate::geodesy::Georeference;
use crate::pose::{Mount, Pose};
use crate::work::Key;

/// The frames of a survey, in the order they were taken.
pub trait FrameSource: Sync {
    /// How many frames there are.
    fn count(&self) -> usize;

    /// Width and height of a frame, without decoding it.
    fn size_px(&self, frame: usize) -> [u32; 2];

    /// A hash of all that decides the frame's pixels and mask.
    fn key(&self, frame: usize) -> Key;

    /// Decodes a frame: grey or RGB, 8 or 16 bits, using the whole range. The error names the file and the cause.
    fn load(&self, frame: usize) -> Result<DynamicImage, String>;

    /// Zero where a frame does not show the scene: overlays, parts of the vehicle, junk rows. It has the frame's size.
    fn mask(&self, _frame: usize) -> Option<&GrayImage> {
        None
    }
}

/// The frames of all cameras, after screening.
#[doc(hidden)]
pub struct Frames {
    /// The usable frames, in the order taken.
    pub list: Vec<Frame>,
    /// Their pixels, by index into `list`.
    pub source: Box<dyn FrameSource>,
    /// The name of each frame that was left out, and why.
    pub left_out: Vec<(String, String)>,
    /// One for each camera sensor and size of frame.
    pub cameras: Vec<CameraRig>,
    /// The map frame of the geotag poses, if there are any.
    pub georeference: Option<Georeference>,
}

/// A camera on the vehicle: its extrinsics, and what is known of its intrinsics.
#[doc(hidden)]
pub struct CameraRig {
    /// Index into the pipeline's sensors.
    pub sensor: usize,
    pub mount: Mount,
    /// From a calibration file, for the frames' size.
    pub calibration: Option<Camera>,
    /// A first guess from the frames' metadata.
    pub focal_hint_px: Option<f64>,
}

/// One usable frame.
#[doc(hidden)]
pub struct Frame {
    /// The file's name, as `locate` and `frames.csv` give it; with its folders, if two frames have one name.
    pub name: String,
    /// The file that holds it.
    pub path: PathBuf,
    /// Index into [`Frames::cameras`].
    pub camera: usize,
    /// With the clock offset added.
    pub time_s: Option<f64>,
    pub geotag: Option<GeotagPose>,
}

/// The camera pose that a frame's geotag gives.
#[doc(hidden)]
pub struct GeotagPose {
    /// Looks straight down, top to the north, in as far as the geotag gives no angles.
    pub map_from_optical: Pose,
    pub has_heading: bool,
    pub has_tilt: bool,
    pub has_height: bool,
    pub sigma_m: f64,
    /// If it differs from `sigma_m`.
    pub sigma_height_m: Option<f64>,
    /// From the camera to the ground.
    pub altitude_m: Option<f64>,
    /// The ground size of a pixel, for a frame that is a GeoTIFF. Its position is then that of its centre.
    pub pixel_m: Option<f64>,
}

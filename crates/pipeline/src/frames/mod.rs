//! Lists the camera's frames, with what is known of each.

use std::path::PathBuf;

use divemap_core::camera::Camera;
use divemap_core::geodesy::Georeference;
use divemap_core::pose::{Mount, Pose};
use divemap_mosaic::FrameSource;

use crate::Result;
use crate::job::Job;

pub(crate) struct Frames {
    /// The usable frames, in the order taken.
    pub(crate) list: Vec<Frame>,
    /// Their pixels, by index into `list`.
    pub(crate) source: Box<dyn FrameSource>,
    /// The name of each frame that was left out, and why.
    pub(crate) left_out: Vec<(String, String)>,
    /// One for each camera sensor.
    pub(crate) cameras: Vec<CameraRig>,
    /// The map frame of the frames' own poses, if they carry any.
    pub(crate) georeference: Option<Georeference>,
}

pub(crate) struct CameraRig {
    pub(crate) mount: Mount,
    /// From a calibration file, for the frames' size.
    pub(crate) calibration: Option<Camera>,
    /// A first guess from the frames' metadata.
    pub(crate) focal_hint_px: Option<f64>,
}

pub(crate) struct Frame {
    /// The file's name, as `locate` and `frames.csv` give it.
    pub(crate) name: String,
    /// The file that holds it.
    pub(crate) path: PathBuf,
    /// Index into [`Frames::cameras`].
    pub(crate) camera: usize,
    /// With the clock offset added.
    pub(crate) time_s: Option<f64>,
    pub(crate) carried: Option<CarriedPose>,
}

/// Where a frame's own metadata puts it.
pub(crate) struct CarriedPose {
    /// Looks straight down, top to the north, in as far as the metadata gives no angles.
    pub(crate) map_from_optical: Pose,
    pub(crate) has_heading: bool,
    pub(crate) has_tilt: bool,
    pub(crate) has_height: bool,
    pub(crate) sigma_m: f64,
    /// From the camera to the ground.
    pub(crate) altitude_m: Option<f64>,
    /// The ground size of a pixel, for a frame that is a GeoTIFF. Its position is then that of its centre.
    pub(crate) pixel_m: Option<f64>,
}

/// The frames, or `None` if the pipeline has no camera.
pub(crate) fn open(_job: &Job<'_>) -> Result<Option<Frames>> {
    Ok(None)
}

/// The keys of a camera's section.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[serde(default)]
pub(crate) struct SensorSettings {}

impl crate::file::Settings for SensorSettings {}

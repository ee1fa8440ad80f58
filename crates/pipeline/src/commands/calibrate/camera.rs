//! Calibrates a camera from pictures of a chessboard.

use std::path::PathBuf;

use divemap_ingest::camera::Calibration;

use crate::error::Result;
use crate::stages::frames::opencv;
use crate::workspace::Observer;

/// How to calibrate.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CalibrateOptions {
    /// The board's inner corners along its two sides: one fewer than its squares.
    pub corners: [u32; 2],
    /// Fit the equidistant model, for a lens that sees more than about 120°.
    pub fisheye: bool,
}

/// A camera's calibration, and how well it fits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CameraFit {
    /// The calibration, as the text of a ROS camera_info file.
    pub camera_info: String,
    /// The focal length along x and y.
    pub focal_px: [f64; 2],
    /// The RMS reprojection error of the board's corners.
    pub rms_px: f64,
    /// How many pictures were used.
    pub views: usize,
}

/// Calibrates from `inputs`: pictures, folders of them, or videos. It needs the feature `opencv`.
pub fn calibrate_camera(inputs: &[PathBuf], options: &CalibrateOptions, observer: &dyn Observer) -> Result<CameraFit> {
    let (camera, rms_px, views) = opencv::calibrate(inputs, options.corners, options.fisheye, observer)?;
    Ok(CameraFit { camera_info: Calibration::to_camera_info(&camera), focal_px: camera.focal_px.into(), rms_px, views })
}

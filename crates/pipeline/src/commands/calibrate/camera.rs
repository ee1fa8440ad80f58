//! Calibrates a camera from pictures of a chessboard.

use std::path::PathBuf;

use crate::{Observer, Result};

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
    /// The root mean square distance of the corners from where the calibration puts them.
    pub rms_px: f64,
    /// How many pictures were used.
    pub views: usize,
}

/// Calibrates from `inputs`: pictures, folders of them, or videos.
pub fn calibrate_camera(inputs: &[PathBuf], options: &CalibrateOptions, observer: &dyn Observer) -> Result<CameraFit> {
    #[cfg(feature = "opencv")]
    return super::chessboard::calibrate(inputs, options, observer);
    #[cfg(not(feature = "opencv"))]
    Err((crate::stages::frames::opencv::needed("calibrating a camera"), inputs, options, observer).0)
}

//! Video, SIFT and chessboard calibration through OpenCV. Errors are causes in words; the caller names the file.

mod bridge;
#[doc(hidden)]
pub mod calibration;
mod chessboard;
#[doc(hidden)]
pub mod extraction;
mod keyframes;
mod sift;
mod video;

pub use chessboard::{Calibrated, Chessboard, View};
pub use keyframes::Keyframes;
pub use sift::Sift;
pub use video::{Video, VideoFrame};

//! `divemap calibrate`: calibration files from trials.

pub(super) mod camera;
#[cfg(feature = "opencv")]
mod chessboard;
pub(super) mod laser;
pub(super) mod wheels;

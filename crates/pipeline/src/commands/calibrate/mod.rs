//! `divemap calibrate`: calibration files from trials.

pub(super) mod camera;
pub(super) mod laser;
pub(super) mod wheels;

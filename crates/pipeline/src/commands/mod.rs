//! Every command but `run`.

mod calibrate;
mod check;
mod compare;
mod demo;
mod describe;
mod extract;
mod init;
mod locate;
mod map;
mod mosaic;
mod route;
mod simulate;
pub mod slurm;

pub use calibrate::camera::{CalibrateOptions, CameraFit, calibrate_camera};
pub use calibrate::laser::{LaserCalibration, calibrate_laser};
pub use calibrate::wheels::calibrate_wheels;
pub use check::{Checked, check};
pub use compare::{CompareOptions, compare};
pub use demo::demo;
pub use extract::{ExtractOptions, extract};
pub use init::{InitOptions, Initialised, init};
pub use locate::locate;
pub use map::{MapOptions, map};
pub use mosaic::{MosaicOptions, mosaic_pipeline};
pub use route::{RouteOptions, route};
pub use simulate::simulate;

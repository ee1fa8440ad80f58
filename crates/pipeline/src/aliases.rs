//! Released paths of items that now live elsewhere.

pub use crate::commands::{demo, simulate, slurm};

#[doc(hidden)]
pub mod align {
    pub use crate::commands::locate;
}

#[doc(hidden)]
pub mod frames {
    pub use crate::commands::{CalibrateOptions, CameraFit, MosaicOptions, calibrate_camera, mosaic_pipeline};
}

#[doc(hidden)]
pub mod handover {}

#[doc(hidden)]
pub mod logs {
    pub use crate::commands::{Checked, ExtractOptions, InitOptions, Initialised, check, extract, init};
}

#[doc(hidden)]
pub mod map {
    pub use crate::commands::{LaserCalibration, MapOptions, calibrate_laser, map};
}

#[doc(hidden)]
pub mod navigate {
    pub use crate::commands::calibrate_wheels;
}

#[doc(hidden)]
pub mod render {
    pub use crate::commands::{CompareOptions, compare};
}

#[doc(hidden)]
pub mod route {
    pub use crate::commands::{RouteOptions, route};
}

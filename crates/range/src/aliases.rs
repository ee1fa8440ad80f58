//! Released names of items that have been renamed.

#[doc(hidden)]
pub mod strays {
    pub use crate::outliers::{Outliers as Strays, find};
}

pub(crate) mod calibrate {
    pub use crate::calibrate::{ScannerMount as Stance, scanner_mount as stance};
}

pub(crate) mod sonar {
    pub use crate::sonar::{BeamObservation as Sighting, SweepObservations as Sightings};
}

//! Occupancy mapping with known poses.

mod map;

pub use map::{OccupancyMap, ScanSample};

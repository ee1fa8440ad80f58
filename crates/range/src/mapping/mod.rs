//! Occupancy mapping with known poses (Moravec and Elfes, 1985), in two passes over the scans.
//!
//! The first pass reads each log once: a [`Placer`] moves its records to the map frame, and a [`Collector`] corrects
//! their drift, removes outliers and spools them to disk. Only then can the [`OctreeCube`] be chosen. The second pass
//! merges the spools by time and [`integrate`]s them.

mod collect;
mod cube;
mod drift;
mod error;
mod frame;
mod freeze;
mod integrate;
mod place;
mod resolution;
mod scan;
mod sensor;
mod sonar;
mod spool;
mod statistics;
#[cfg(test)]
mod tests;

pub use collect::{Collector, SensorScans, own_frame_warning};
pub use cube::{EarlierMap, OctreeCube};
pub use drift::MatchedPose;
pub use error::Error;
pub use frame::MapFrame;
pub use integrate::{OccupancyMap, ScanSample, SnapshotSchedule, integrate};
pub use place::{PlacementReport, Placer};
pub use scan::PlacedScan;
pub use sensor::{CloudFrame, RangeSensor, SensorSettings};

//! Ties alignment to the dive: pose priors on the way in; mosaics on the map and visual links on the way out.

mod alignment;
mod geotags;
mod placed;
mod priors;
mod saved;

pub use alignment::Alignment;
pub use placed::{GridError, PlacedMosaic, Wall, WorldPosition};
pub use priors::PosePriors;
pub use saved::{LocateError, SavedAlignment};

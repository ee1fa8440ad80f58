//! Ties alignment to the dive: pose priors and control on the way in; mosaics on the map and visual links on the way out.

mod alignment;
mod control;
mod geotags;
mod names;
mod placed;
mod priors;
mod residuals;
mod saved;

pub use alignment::Alignment;
pub use control::NamedControl;
pub use placed::{GridError, PlacedMosaic, Wall, WorldPosition};
pub use priors::PosePriors;
pub use residuals::{Residuals, Status};
pub use saved::{LocateError, SavedAlignment};

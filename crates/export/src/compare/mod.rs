//! The inputs and products of `divemap compare`. Its page is in [`crate::report::compare`].

mod findings;
mod heights;
mod input;
mod rasters;

pub use findings::Findings;
pub use heights::HeightChange;
pub use input::MosaicFile;
pub use rasters::{write_change_map, write_registered};

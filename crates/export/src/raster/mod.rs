//! Cloud-optimised GeoTIFFs, written and read a tile at a time.
//!
//! Describe the file with a [`Raster`], then [`Raster::write`] it. A [`Reader`] gives any window of any overview back.

mod codec;
mod description;
mod directory;
mod error;
mod pixels;
mod preview;
mod pyramid;
mod read;
#[cfg(test)]
mod tests;
mod tile;
mod write;

pub use description::{Placement, Raster};
pub(crate) use error::in_file;
pub use pixels::{Pixels, TILE_PX};
pub use preview::{data_url, write_jpeg};
pub use read::{Reader, open};
pub use tile::Tile;

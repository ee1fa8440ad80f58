//! A mosaic's GeoTIFF: written from a renderer, and read back to colour the soundings.

mod colours;
mod tiles;

pub use colours::MosaicColours;
pub use tiles::MosaicTiles;

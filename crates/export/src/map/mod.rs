//! What is made of a map besides its octree: the cloud, the terrain model, navigation grids and pictures.
//!
//! Places are metres in the map frame: x east, y north, z up.

mod cells;
mod cloud;
mod navigation;
mod picture;
mod terrain;

pub use cells::Extent;
pub use cloud::{CloudPoint, CloudWriter};
pub use navigation::NavigationGrid;
pub use picture::{TopView, write_sweep};
pub use terrain::Terrain;

//! What is made of a map besides its octree: the cloud, the terrain model, navigation grids and pictures.
//!
//! Places are metres in the map frame: x east, y north, z up.

mod cells;
mod cloud;
#[doc(hidden)]
mod description;
mod mesh;
mod navigation;
mod picture;
#[doc(hidden)]
mod scans;
mod surface;
mod terrain;

pub use cells::Extent;
pub use cloud::{CloudPoint, CloudWriter};
#[doc(hidden)]
pub use description::{Description as MapDescription, read_earlier_map};
pub use navigation::NavigationGrid;
#[doc(hidden)]
pub use picture::HeightMap;
pub use picture::{TopView, write_sweep};
#[doc(hidden)]
pub use scans::{CloudCounts, write_cloud, write_scan_poses};
#[doc(hidden)]
pub use surface::{Gathered, SurfaceGrid};
pub use terrain::Terrain;

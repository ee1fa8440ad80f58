//! A probabilistic occupancy octree with the update rules and files of OctoMap (Hornung et al., 2013), built on
//! hashed blocks of voxels.
//!
//! A robot loads a map, asks about a place, and looks ahead:
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let mut wall = divemap_octree::Octree::new(0.1)?;
//! # wall.insert_scan([0.0, 0.05, 0.55], &[[4.05, 0.05, 0.55]], None);
//! # let path = std::env::temp_dir().join(format!("divemap-octree-{}.bt", std::process::id()));
//! # wall.write_bt(std::fs::File::create(&path)?)?;
//! use divemap_octree::{Cast, Occupancy, Octree};
//!
//! let map = Octree::load(&path)?; // a .bt or .ot file
//! let robot = [1.0, 0.05, 0.55];
//! assert_eq!(map.occupancy(robot), Occupancy::Free);
//! match map.cast_ray(robot, [1.0, 0.0, 0.0], 10.0) {
//!     Cast::Occupied { distance_m, .. } => println!("obstacle {distance_m:.1} m ahead"),
//!     Cast::Unknown { distance_m, .. } => println!("unexplored after {distance_m:.1} m"),
//!     Cast::Clear => println!("clear for 10 m"),
//! }
//! # assert!(matches!(map.cast_ray(robot, [1.0, 0.0, 0.0], 10.0), Cast::Occupied { .. }));
//! # Ok(std::fs::remove_file(path)?)
//! # }
//! ```
//!
//! [`Octree::insert_scan`] adds a scan as OctoMap's `insertPointCloud` does. An [`Update`] serves other sensor
//! models: rays with origins of their own, returns with no origin, and other probabilities.
//!
//! The map is a cube of 65,536 voxels a side, centred on zero. A *level* counts doublings of the voxel: level 0 is
//! the voxel and level 16 the whole cube. Work is spread over the current `rayon` pool, and no result depends on
//! its size.

mod block;
mod error;
mod file;
mod key;
mod query;
mod trace;
mod tree;
mod update;
mod walk;

pub use block::Occupancy;
pub use error::Error;
pub use key::Point;
pub use query::{Cast, Leaf};
pub use tree::Octree;
pub use update::{Ray, SensorModel, Update};

//! Routes on occupancy maps, and obstacle avoidance where there is no map.
//!
//! [`plan`] finds a short, smooth route that keeps a clearance, on a [`Grid`] or an octree:
//!
//! ```
//! use divemap_octree::Occupancy;
//! use divemap_route::{Grid, Map, Request, plan};
//!
//! let wall = |[x, y]: [f64; 2]| (4.9..5.1).contains(&x) && y < 7.0;
//! let room = Grid::from_fn([100, 100], 0.1, [0.0; 3], |at| if wall(at) { Occupancy::Occupied } else { Occupancy::Free });
//! let route = plan(Map::Grid(&room), &Request::new([1.0, 1.0, 0.0], [9.0, 1.0, 0.0], 0.4))?;
//! assert!(route.clearance_m >= 0.4 && route.length_m < 17.0);
//! # Ok::<(), divemap_route::Error>(())
//! ```
//!
//! The methods of [`avoid`] steer toward a goal by what a sensor shows.

#[doc(hidden)]
pub mod anchor;
pub mod avoid;
mod grid;
mod plan;

pub use grid::Grid;
pub use plan::{Error, Map, Request, Route, plan};

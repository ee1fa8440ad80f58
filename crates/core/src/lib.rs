//! What every stage of divemap shares: frames and poses, geodesy, measurements, the trajectory and camera models.
//!
//! Times are Unix seconds in `f64`, lengths are metres and angles are radians unless a name says otherwise.
//! A transform's name gives both frames: `world_from_camera = world_from_vehicle * vehicle_from_camera`.

pub mod camera;
#[doc(hidden)]
pub mod control;
#[doc(hidden)]
pub mod duration;
#[doc(hidden)]
pub mod finite_difference;
#[doc(hidden)]
pub mod formula;
pub mod frames;
pub mod geodesy;
#[doc(hidden)]
pub mod map_track;
pub mod measurement;
pub mod pose;
pub mod scan;
#[cfg(feature = "sparse")]
#[doc(hidden)]
pub mod sparse;
#[doc(hidden)]
pub mod stamps;
pub mod statistics;
pub mod trajectory;
pub mod warning;
pub mod work;

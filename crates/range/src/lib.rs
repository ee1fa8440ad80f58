//! Range sensors as models: from echoes and ranges to evidence for a map.
//!
//! A sensor's own frame is x forward, y starboard, z down. Maps have z up.

pub mod calibrate;
pub mod fan;
pub mod grazing;
pub mod laser;
#[doc(hidden)]
pub mod mapping;
pub mod matching;
mod neighbours;
pub mod sonar;
pub mod strays;

//! The track as a table and as a line.

#[doc(hidden)]
pub mod files;
mod line;
#[doc(hidden)]
pub mod summary;

pub use crate::table::{Cell, write_table};
pub use line::write_geojson;

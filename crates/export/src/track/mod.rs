//! The track as a table and as a line.

mod line;

pub use crate::table::{Cell, write_table};
pub use line::write_geojson;

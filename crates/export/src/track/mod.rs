//! The track as a table and as a line.

mod line;
mod table;

pub use line::write_geojson;
pub use table::{Cell, write_table};

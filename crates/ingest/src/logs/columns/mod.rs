//! Binds the columns of a table, or the fields of a message, to the values that divemap needs.

mod angle;
mod cells;
mod field;
mod header;
mod mapping;
mod times;
pub(crate) mod units;

pub(crate) use angle::is_angle;
pub(crate) use cells::{Cells, Filter, NotANumber, flag};
pub use field::Field;
pub(crate) use header::Header;
pub(crate) use mapping::Mapping;
pub use times::TimeColumn;

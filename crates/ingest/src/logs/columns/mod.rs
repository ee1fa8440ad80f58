//! Binds the columns of a table, or the fields of a message, to the values that divemap needs.

mod angle;
mod cells;
mod choices;
mod coordinates;
mod field;
mod header;
mod makers;
mod mapping;
mod statement;
mod system;
mod times;
pub(crate) mod units;
mod validity;
mod zones;

pub(crate) use angle::is_angle;
pub(crate) use cells::{Cells, Filter, NotANumber, flag};
pub(crate) use choices::choices;
pub use field::Field;
pub(crate) use header::{Header, Name, among};
pub(crate) use makers::{SHIP_WORDS, TOPSIDE_COLUMN, VEHICLE_WORDS};
pub(crate) use mapping::Mapping;
pub(crate) use statement::Statement;
pub(crate) use system::StatedSystem;
pub use times::TimeColumn;
pub(crate) use times::is_time_name;
pub(crate) use validity::beacons;

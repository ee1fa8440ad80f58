//! Navigation logs: tables, sentences, DVL records and vehicle logs.
//!
//! [`read`] gives one sensor's readings from files of any of these formats. [`Table`], [`Lines`], [`open`] and
//! [`Clock`] are the layers beneath it, for readers of other text files.

mod aliases;
mod binary;
mod collect;
mod columns;
mod damage;
pub(crate) mod foreign;
mod format;
mod gpx;
mod input;
mod lines;
mod log;
mod order;
#[doc(hidden)]
pub mod overlap;
mod quantity;
mod read;
mod recognise;
mod remarks;
mod ros;
mod sentences;
mod settings;
mod sink;
mod table;
mod tabular;
mod time;
mod validate;

#[doc(hidden)]
pub use aliases::*;
pub(crate) use binary::Number;
pub use columns::{Field, TimeColumn};
pub(crate) use columns::{SHIP_WORDS, StatedSystem, TOPSIDE_COLUMN, VEHICLE_WORDS, among};
pub use damage::{Damage, Note};
pub use format::Format;
pub use input::{Input, open};
pub use lines::Lines;
pub use log::{Log, LogContents, LoggedFrame, Stream};
#[doc(hidden)]
pub use overlap::Logs;
#[doc(hidden)]
pub use read::stated_mount;
pub use read::{read, read_frames, read_images, read_scans, read_together, survey};
#[doc(hidden)]
pub use recognise::is_bag;
pub use settings::ReadSettings;
pub(crate) use sink::{COMMAND_RANK, DERIVED_RANK, FOREIGN_RANK};
pub use table::{Row, Table};
pub(crate) use tabular::{IMAGE_ALIASES, beacon_choices, column_choices};
pub use time::{Clock, format_time, parse_time};
pub(crate) use time::{DAY_S, MIN_UNIX_S};

//! Navigation logs: tables, sentences, DVL records and vehicle logs.
//!
//! [`read`] gives one sensor's readings from files of any of these formats. [`Table`], [`Lines`], [`open`] and
//! [`Clock`] are the layers beneath it, for readers of other text files.

mod binary;
mod collect;
mod columns;
mod damage;
mod format;
mod input;
mod lines;
mod order;
#[doc(hidden)]
pub mod overlap;
mod quantity;
mod read;
mod ros;
mod sentences;
mod settings;
mod sink;
mod table;
mod tabular;
mod time;

pub use columns::{Field, TimeColumn};
pub use damage::{Damage, Note};
pub use format::Format;
#[doc(hidden)]
pub use format::is_bag;
pub use input::{Input, open};
pub use lines::Lines;
#[doc(hidden)]
pub use overlap::Logs;
pub use read::{Log, LoggedFrame, Survey, read, read_frames, read_images, read_scans, read_together, survey};
pub use settings::ReadSettings;
pub use sink::Stream;
pub use table::{Row, Table};
pub use time::{Clock, format_time, parse_time};

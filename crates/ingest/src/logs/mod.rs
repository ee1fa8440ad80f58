//! Navigation logs: tables, sentences, DVL records and vehicle logs.
//!
//! [`read`] gives one sensor's readings from files of any of these formats. [`Table`], [`Lines`], [`open`] and
//! [`Clock`] are the layers beneath it, for readers of other text files.

mod collect;
mod columns;
mod damage;
mod input;
mod lines;
mod quantity;
mod read;
mod settings;
mod table;
mod time;

pub use columns::{Field, TimeColumn};
pub use damage::{Damage, Note};
pub use input::{Input, open};
pub use lines::Lines;
pub use read::{Log, LoggedFrame, read, read_frames, read_scans};
pub use settings::ReadSettings;
pub use table::{Row, Table};
pub use time::{Clock, format_time, parse_time};

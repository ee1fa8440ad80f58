//! Recognises the files in a dive's folder, and selects the vehicle's sensors among their streams.

mod candidate;
mod evidence;
mod frames;
mod scan;
mod select;
mod vehicle;

pub use candidate::{Candidate, Inventory, Key, Unread};
pub use scan::scan;
pub use select::select;

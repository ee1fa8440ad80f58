//! Released names of items that have been renamed.

pub use super::LogContents as Survey;

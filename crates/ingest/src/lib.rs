//! Readers for what a dive leaves behind: navigation logs, range data, frames and calibrations.
//!
//! Formats are recognised by their content. An [`Error`] names the file, the place in it and the cause.

pub mod camera;
#[doc(hidden)]
pub mod control;
mod error;
#[doc(hidden)]
pub mod folder;
pub mod grid;
pub mod logs;
#[doc(hidden)]
pub mod paths;
pub mod range;
#[doc(hidden)]
pub mod route;
#[doc(hidden)]
pub mod text;

pub use error::{Error, Location};
pub use paths::natural_order;

//! Turns a camera's files into the frames that a mosaic is made from.
//!
//! [`inspect`] decodes each file once. [`Selection`] screens the frames, finds each camera's mask, and ends in a
//! [`divemap_core::frames::Frames`], which decodes them again on demand. Thresholds are empirical unless a reason
//! is given. This crate joins divemap's own crates, and is no part of its stable interface.
#![allow(missing_docs)]

mod geotag;
mod inspection;
pub mod lasers;
pub mod mask;
mod naming;
mod quality;
mod screening;
mod selection;
mod source;
pub mod targets;
#[cfg(test)]
mod testing;
mod thumbnail;
mod timing;

pub use inspection::{Candidate, file_key, inspect};
pub use selection::{CameraFigures, CameraSensor, Error, Selection};

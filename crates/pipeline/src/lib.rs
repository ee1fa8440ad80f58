//! The pipeline file, the order of stages, and the output folder with its cache.
//!
//! Load a [`Pipeline`] and hand it to [`run`]. Each stage's module also holds the commands that belong to it.

pub mod align;
mod budget;
mod cache;
mod demo;
mod error;
mod file;
pub mod frames;
pub mod handover;
mod job;
pub mod logs;
pub mod map;
pub mod navigate;
mod output;
pub mod render;
pub mod route;
mod run;
mod simulate;
pub mod slurm;

pub use demo::demo;
pub use divemap_core::work::Progress;
pub use error::{Error, Result};
pub use file::Pipeline;
pub use job::{Observer, Outcome, Warning};
pub use run::{RunOptions, Stage, run};
pub use simulate::simulate;

//! The pipeline file, the order of stages, and the output folder with its cache.
//!
//! Load a [`Pipeline`] and hand it to [`run`]. The program's other jobs are in [`commands`].

// Four layers, each of which imports only from those above it here.
mod error;

mod settings;

mod workspace;

mod run;
mod stages;

pub mod commands;

mod aliases;

#[doc(hidden)]
pub use aliases::*;
pub use divemap_core::work::Progress;
pub use error::{Error, Result};
pub use run::{RunOptions, Stage, run};
pub use settings::Pipeline;
pub use workspace::{Observer, Outcome, Severity, Verdict, Warning};

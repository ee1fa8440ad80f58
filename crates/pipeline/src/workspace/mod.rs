//! Where a job works: the output folder, the cache, the memory budget, progress and warnings.

pub(crate) mod budget;
pub(crate) mod cache;
pub(crate) mod inputs;
mod job;
pub(crate) mod ledger;
pub(crate) mod output;

pub use divemap_core::warning::{Severity, Verdict, Warning};
pub(crate) use job::Job;
pub use job::{Observer, Outcome};

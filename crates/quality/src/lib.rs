//! Assesses a run: the coverage of its mosaics, the outages of its sensors, and the verdict on both.
//!
//! The stages' results become a [`scene::Scene`], which [`cross_checks`] and [`findings`] judge. This crate
//! joins divemap's own crates, and is no part of its stable interface.

mod aliases;
pub mod coverage;
pub mod cross_checks;
pub mod describe;
pub mod findings;
pub mod format;
pub mod log_statistics;
mod patch_test;
mod pictures;
pub mod plane;
pub mod scene;
pub mod series;
pub mod timeline;
pub mod verdict;

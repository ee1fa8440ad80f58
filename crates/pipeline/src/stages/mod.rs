//! One module a stage. Its `compute` takes values and returns a typed result, and its `write` makes the products.
//!
//! No stage knows of another: `run.rs` hands the results on.

pub(crate) mod align;
pub(crate) mod assess;
pub(crate) mod control;
pub(crate) mod frames;
pub(crate) mod logs;
pub(crate) mod map;
pub(crate) mod mosaic;
pub(crate) mod navigate;
pub(crate) mod report;
pub(crate) mod surface;

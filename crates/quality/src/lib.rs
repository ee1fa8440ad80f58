//! Coverage, outages and other checks of a result.

pub mod gaps;

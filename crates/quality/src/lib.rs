//! Coverage, outages and other checks of a result.

//! Simulated dives with known truth.

//! The solver on made-up dives with known truth, and on real ones.

mod calibration;
mod dive;
mod frames;
mod real;
mod robustness;
mod sensors;
mod smoothing;

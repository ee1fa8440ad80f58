//! The solver on made-up dives with known truth, and on real ones.

mod calibration;
mod dive;
mod frames;
mod mistakes;
mod real;
mod robustness;
mod sensors;
mod smoothing;
mod unmeasured;

//! The Kalman filter that every model here runs on, and its two smoothers.

mod filter;
mod fixed_lag;
mod matrix;
mod rts;

pub(crate) use filter::{Filter, Model, Smoothed, Transition, Update, neg_log_likelihood};
pub(crate) use fixed_lag::smooth_with_lag;
pub(crate) use matrix::{Square, add, add_outer, combine, diagonal, dot};
pub(crate) use rts::{Adjoint, smooth};

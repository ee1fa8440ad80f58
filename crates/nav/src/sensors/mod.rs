//! Turns each kind of reading into what the filters take: screened, in the vehicle's frame, with its noise.

pub(crate) mod attitude;
pub(crate) mod compass;
pub(crate) mod depth;
pub(crate) mod fixes;
mod gyro;
pub(crate) mod pose;
mod second;
mod spline;
pub(crate) mod usbl;
pub(crate) mod velocity;
pub(crate) mod wheels;

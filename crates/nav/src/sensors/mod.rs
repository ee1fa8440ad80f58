//! Turns each kind of reading into what the filters take: screened, in the vehicle's frame, with its noise.

mod angle;
pub(crate) mod attitude;
pub(crate) mod compass;
mod cross_calibrate;
pub(crate) mod depth;
pub(crate) mod fixes;
pub(crate) mod frame;
mod gyro;
pub(crate) mod pose;
pub(crate) mod usbl;
pub(crate) mod vehicle;
pub(crate) mod velocity;
pub(crate) mod wheels;

//! Turns each kind of reading into what the filters take: screened, in the vehicle's frame, with its noise.

mod angle;
mod attitude;
mod compass;
mod cross_calibrate;
mod depth;
mod fixes;
mod frame;
mod gyro;
pub(crate) mod pose;
mod usbl;
mod vehicle;
pub(crate) mod velocity;
pub(crate) mod wheels;

pub(crate) use attitude::{AttitudeTrack, Heading, Orientation};
pub(crate) use compass::{Compass, harmonics};
pub(crate) use fixes::{Aiding, Axes, Measurement, Source};
pub(crate) use frame::{Frame, is_null};
pub(crate) use usbl::SourceCorrections;
pub(crate) use vehicle::{
    NO_DEPTH_SIGMA_M, NO_HEADING_SIGMA_RAD, UNMEASURED_HEADING_SIGMA_RAD, Vehicle, VelocityMount, stamps,
};
pub(crate) use velocity::VelocitySample;

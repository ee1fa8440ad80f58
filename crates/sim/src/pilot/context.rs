//! What a behaviour sees, and the proportional controllers of heading and depth through which it asks for velocities.

use divemap_core::pose::wrap_angle;
use nalgebra::Vector2;

use super::arbiter::{Axis, Priority, Request};
use crate::controller::{FINDER_RANGE_M, Readings, Status};
use crate::dynamics::Kind;
use crate::noise::Noise;

// The gains, limits and tolerances are empirical.
const HEADING_GAIN_PER_S: f64 = 1.5;
const MAX_YAW_RATE: f64 = 0.6;
const DEPTH_GAIN_PER_S: f64 = 0.6;
const MAX_HEAVE_MPS: f64 = 0.4;
pub(super) const DEPTH_TOLERANCE_M: f64 = 0.05;
pub(super) const STOPPED_MPS: f64 = 0.06;

pub(super) struct Context<'a> {
    pub(super) kind: Kind,
    pub(super) readings: &'a Readings,
    /// `None` until the scanner has made its first sweep.
    pub(super) obstacles_m: Option<&'a [Vector2<f64>]>,
    pub(super) noise: &'a mut Noise,
    pub(super) status: &'a mut Status,
    pub(super) requests: Vec<Request>,
}

impl Context<'_> {
    pub(super) fn ask(&mut self, priority: Priority, axis: Axis, velocity: f64) {
        self.requests.push(Request { priority, axis, velocity, activation: 1.0 });
    }

    /// Asks to turn toward a heading, and returns the heading error.
    pub(super) fn turn_to(&mut self, priority: Priority, heading: f64) -> f64 {
        let error = wrap_angle(heading - self.readings.attitude[2]);
        self.ask(priority, Axis::Yaw, (HEADING_GAIN_PER_S * error).clamp(-MAX_YAW_RATE, MAX_YAW_RATE));
        error
    }

    /// Asks to sink by this much, and returns whether the depth has settled.
    pub(super) fn sink_by(&mut self, priority: Priority, down_m: f64) -> bool {
        self.ask(priority, Axis::Heave, (DEPTH_GAIN_PER_S * down_m).clamp(-MAX_HEAVE_MPS, MAX_HEAVE_MPS));
        down_m.abs() < DEPTH_TOLERANCE_M && self.readings.velocity_mps.z.abs() < STOPPED_MPS
    }

    /// The gap between the hull and what a range finder sees.
    pub(super) fn gap_m(&self, range_m: Option<f64>) -> f64 {
        range_m.unwrap_or(FINDER_RANGE_M) - self.kind.radius_m()
    }
}

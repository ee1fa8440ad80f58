//! Behaviours: each looks at the readings and asks for velocities on the axes that it cares about.

use std::f64::consts::FRAC_PI_4;

use nalgebra::Vector2;

use super::arbiter::{Axis, Priority, Request};
use super::context::{Context, DEPTH_TOLERANCE_M};
use super::guidance::{PathFollower, Roam};
use crate::controller::Ending;
use crate::dynamics::Kind;

/// An ROV is at the surface when it is less deep than this. It and the limits below are empirical.
pub(super) const SURFACED_M: f64 = 0.3;
/// A rise ends this far under a roof.
const ROOF_GAP_M: f64 = 0.5;
const RETREAT_MPS: f64 = 0.4;
const HEADING_TOLERANCE: f64 = 0.03;
const WHEELS_STOPPED_MPS: f64 = 0.01;

pub(super) enum Behaviour {
    Travel(Box<PathFollower>),
    /// For this many seconds.
    Roam(Roam, f64),
    Wait(f64),
    KeepDepth(f64),
    KeepAltitude(f64),
    KeepHeadingDeg(f64),
    /// Backs away from what comes within this of the hull.
    KeepOff(f64),
    Surface,
    Camera(bool),
    Alarm,
}

impl Behaviour {
    /// Whether it has work left after it is done.
    pub(super) fn keeps(&self) -> bool {
        matches!(self, Self::KeepDepth(_) | Self::KeepAltitude(_) | Self::KeepHeadingDeg(_) | Self::KeepOff(_))
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Travel(_) => "travel",
            Self::Roam(..) => "roam",
            Self::Wait(_) => "wait",
            Self::KeepDepth(_) => "keep depth",
            Self::KeepAltitude(_) => "keep altitude",
            Self::KeepHeadingDeg(_) => "keep heading",
            Self::KeepOff(_) => "keep off",
            Self::Surface => "surface",
            Self::Camera(_) => "camera",
            Self::Alarm => "alarm",
        }
    }

    /// Runs for one control step, and returns whether its job is done. An error aborts the mission.
    pub(super) fn act(&mut self, context: &mut Context<'_>, elapsed_s: f64, was_done: bool) -> Result<bool, Ending> {
        let readings = context.readings;
        Ok(match *self {
            Self::Travel(ref mut follower) => follower.act(context)?,
            Self::Roam(ref mut roam, for_s) => {
                roam.act(context);
                elapsed_s >= for_s
            }
            Self::Wait(for_s) => elapsed_s >= for_s,
            Self::KeepDepth(depth_m) => {
                context.status.held_depth_m = was_done.then_some(depth_m);
                context.sink_by(Priority::Keep, depth_m - readings.position_m.z)
            }
            // With no bottom in sight, nothing is asked for and the depth is held.
            Self::KeepAltitude(setpoint_m) => {
                readings.altitude_m.is_some_and(|altitude_m| context.sink_by(Priority::Keep, altitude_m - setpoint_m))
            }
            Self::KeepHeadingDeg(deg) => context.turn_to(Priority::Keep, deg.to_radians()).abs() < HEADING_TOLERANCE,
            Self::KeepOff(gap_m) => {
                keep_off(context, gap_m);
                true
            }
            Self::Surface => surface(context),
            Self::Camera(on) => {
                context.status.camera_on = on;
                true
            }
            Self::Alarm => return Err(Ending::Alarm),
        })
    }
}

fn keep_off(context: &mut Context<'_>, gap_m: f64) {
    // From 0 at the gap to 1 at half of it.
    let urgency = |range_m, gap_m: f64| (2.0 - 2.0 * context.gap_m(range_m) / gap_m).max(0.0);
    let (mut away, mut level) = (Vector2::zeros(), 0f64);
    for (sector, urgency) in context.readings.sweep_m.map(|range_m| urgency(range_m, gap_m)).into_iter().enumerate() {
        let (sin, cos) = (sector as f64 * FRAC_PI_4).sin_cos();
        (away, level) = (away - Vector2::new(cos, sin) * urgency, level.max(urgency));
    }
    let away = away.cap_magnitude(1.0) * RETREAT_MPS;
    // Above and below, half the gap is enough: nothing turns or drifts that way.
    let [below, above] = [4, 5].map(|finder| urgency(context.readings.ranges_m[finder], gap_m / 2.0));
    let mut retreat = |axis, velocity, urgency: f64| {
        context.requests.push(Request { priority: Priority::Safety, axis, velocity, activation: urgency.min(1.0) });
    };
    retreat(Axis::Surge, away.x, level);
    retreat(Axis::Sway, away.y, level);
    retreat(Axis::Heave, (above - below).clamp(-1.0, 1.0) * RETREAT_MPS, above.max(below));
}

/// Rises until it is at the surface or under a roof. A ground robot only stops.
fn surface(context: &mut Context<'_>) -> bool {
    let readings = context.readings;
    let room_m = context.gap_m(readings.ranges_m[5]) - ROOF_GAP_M;
    context.sink_by(Priority::Keep, -readings.position_m.z.min(room_m));
    match context.kind {
        Kind::Rov => readings.position_m.z < SURFACED_M || room_m < DEPTH_TOLERANCE_M,
        Kind::Ground => readings.velocity_mps.x.abs() < WHEELS_STOPPED_MPS,
    }
}

//! Behaviours: each looks at the readings and asks for velocities on the axes that it cares about.

use std::f64::consts::FRAC_PI_4;

use divemap_core::pose::wrap_angle;
use nalgebra::Vector2;

use super::coordinator::{Axis, Priority, Request};
use super::travel::{Roam, Trip};
use crate::recorder::Noise;
use crate::rehearsal::body::Kind;
use crate::{Ending, Readings, Status};

/// An ROV is at the surface when it is less deep than this.
pub(super) const SURFACED_M: f64 = 0.3;
const RETREAT_MPS: f64 = 0.4;

pub(super) enum Behaviour {
    Travel(Box<Trip>),
    /// For this many seconds.
    Roam(Roam, f64),
    Wait(f64),
    KeepDepth(f64),
    KeepAltitude(f64),
    KeepHeading(f64),
    /// Backs away from what comes within this of the hull.
    KeepOff(f64),
    Surface,
    Camera(bool),
    Alarm,
}

impl Behaviour {
    /// Whether it has work left after it is done.
    pub(super) fn keeps(&self) -> bool {
        matches!(self, Self::KeepDepth(_) | Self::KeepAltitude(_) | Self::KeepHeading(_) | Self::KeepOff(_))
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Travel(_) => "travel",
            Self::Roam(..) => "roam",
            Self::Wait(_) => "wait",
            Self::KeepDepth(_) => "keep depth",
            Self::KeepAltitude(_) => "keep altitude",
            Self::KeepHeading(_) => "keep heading",
            Self::KeepOff(_) => "keep off",
            Self::Surface => "surface",
            Self::Camera(_) => "camera",
            Self::Alarm => "alarm",
        }
    }
}

/// What behaviours see, and where they put what they want.
pub(super) struct Context<'a> {
    pub(super) kind: Kind,
    pub(super) readings: &'a Readings,
    /// `None` until the scanner has had a look round.
    pub(super) obstacles_m: Option<&'a [Vector2<f64>]>,
    pub(super) random: &'a mut Noise,
    pub(super) status: &'a mut Status,
    pub(super) requests: Vec<Request>,
}

impl Context<'_> {
    pub(super) fn ask(&mut self, priority: Priority, axis: Axis, velocity: f64) {
        self.requests.push(Request { priority, axis, velocity, activation: 1.0 });
    }

    /// Asks to turn toward a heading, and returns how far off it is.
    pub(super) fn turn_to(&mut self, priority: Priority, heading: f64) -> f64 {
        let error = wrap_angle(heading - self.readings.attitude[2]);
        self.ask(priority, Axis::Yaw, (1.5 * error).clamp(-0.6, 0.6));
        error
    }

    /// Asks to sink by this much, and returns whether that is as good as done.
    pub(super) fn sink_by(&mut self, priority: Priority, down_m: f64) -> bool {
        self.ask(priority, Axis::Heave, (0.6 * down_m).clamp(-0.4, 0.4));
        down_m.abs() < 0.05 && self.readings.velocity_mps.z.abs() < 0.06
    }

    /// The gap between the hull and what a range finder sees.
    pub(super) fn gap_m(&self, range_m: Option<f64>) -> f64 {
        range_m.unwrap_or(crate::rehearsal::FINDER_RANGE_M) - self.kind.radius_m()
    }

    fn keep_off(&mut self, gap_m: f64) {
        // From 0 at the gap to 1 at half of it.
        let urgency = |range_m, gap_m: f64| (2.0 - 2.0 * self.gap_m(range_m) / gap_m).max(0.0);
        let (mut away, mut most) = (Vector2::zeros(), 0f64);
        for (sector, urgency) in self.readings.sweep_m.map(|range_m| urgency(range_m, gap_m)).into_iter().enumerate() {
            let (sin, cos) = (sector as f64 * FRAC_PI_4).sin_cos();
            (away, most) = (away - Vector2::new(cos, sin) * urgency, most.max(urgency));
        }
        let away = away.cap_magnitude(1.0) * RETREAT_MPS;
        // Above and below, half the gap is enough: nothing turns or drifts that way.
        let [below, above] = [4, 5].map(|finder| urgency(self.readings.ranges_m[finder], gap_m / 2.0));
        let heave = (above - below).clamp(-1.0, 1.0) * RETREAT_MPS;
        for (axis, velocity, urgency) in
            [(Axis::Surge, away.x, most), (Axis::Sway, away.y, most), (Axis::Heave, heave, above.max(below))]
        {
            self.requests.push(Request { priority: Priority::Safety, axis, velocity, activation: urgency.min(1.0) });
        }
    }

    /// Rises until it is at the surface or under a roof. A ground robot only stops.
    fn surface(&mut self) -> bool {
        let room_m = self.gap_m(self.readings.ranges_m[5]) - 0.5;
        self.sink_by(Priority::Keep, -self.readings.position_m.z.min(room_m));
        match self.kind {
            Kind::Rov => self.readings.position_m.z < SURFACED_M || room_m < 0.05,
            Kind::Ground => self.readings.velocity_mps.x.abs() < 0.01,
        }
    }
}

/// A behaviour at its place in a mission.
pub(super) struct Task {
    pub(super) behaviour: Behaviour,
    pub(super) label: String,
    pub(super) done: bool,
    started_s: Option<f64>,
}

impl Task {
    pub(super) fn new(behaviour: Behaviour, number: &str) -> Self {
        Self { label: format!("{number} {}", behaviour.name()), behaviour, done: false, started_s: None }
    }

    /// Runs for one control step. An error aborts the mission.
    pub(super) fn act(&mut self, context: &mut Context<'_>) -> Result<(), Ending> {
        let readings = context.readings;
        let elapsed_s = readings.time_s - *self.started_s.get_or_insert(readings.time_s);
        self.done |= match &mut self.behaviour {
            Behaviour::Travel(trip) => trip.act(context)?,
            Behaviour::Roam(roam, for_s) => {
                roam.act(context);
                elapsed_s >= *for_s
            }
            Behaviour::Wait(for_s) => elapsed_s >= *for_s,
            Behaviour::KeepDepth(depth_m) => {
                context.status.held_depth_m = self.done.then_some(*depth_m);
                context.sink_by(Priority::Keep, *depth_m - readings.position_m.z)
            }
            // With no bottom in sight, nothing is asked for and the depth is held.
            Behaviour::KeepAltitude(wanted_m) => {
                readings.altitude_m.is_some_and(|altitude_m| context.sink_by(Priority::Keep, altitude_m - *wanted_m))
            }
            Behaviour::KeepHeading(heading) => context.turn_to(Priority::Keep, *heading).abs() < 0.03,
            Behaviour::KeepOff(gap_m) => {
                context.keep_off(*gap_m);
                true
            }
            Behaviour::Surface => context.surface(),
            Behaviour::Camera(on) => {
                context.status.camera_on = *on;
                true
            }
            Behaviour::Alarm => return Err(Ending::Alarm),
        };
        Ok(())
    }
}

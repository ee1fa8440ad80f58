//! Six ways to reach a goal among obstacles that only a sensor shows, behind one trait.
//!
//! All work in a plane. Headings and turn rates are in radians, positive from x toward y.

mod bug;
mod histogram;
mod live_grid;
mod potential;
mod window;

use divemap_core::pose::wrap_angle;
use nalgebra::{UnitComplex, Vector2};
use serde::{Deserialize, Serialize};

pub use live_grid::{BeamEnd, LiveGrid};

type Vector = Vector2<f64>;

/// Steers one vehicle to one goal. It keeps what it has learnt, so a new goal needs a new avoider.
pub trait Avoider: Send {
    /// What to do until the next call, about a tenth of a second later. The caller decides when it has arrived.
    fn steer(&mut self, situation: &Situation<'_>) -> Steering;
}

/// What the vehicle knows now.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Situation<'a> {
    /// On any clock.
    pub time_s: f64,
    /// Of its centre.
    pub position_m: Vector2<f64>,
    /// Of its bow.
    pub heading: f64,
    /// Its speed ahead and its turn rate.
    pub motion: [f64; 2],
    /// Points on the obstacles round it: a laser's returns, or the occupied cells of a [`LiveGrid`].
    pub obstacles_m: &'a [Vector2<f64>],
}

impl<'a> Situation<'a> {
    /// A situation from its parts.
    pub fn new(time_s: f64, position_m: Vector, heading: f64, motion: [f64; 2], obstacles_m: &'a [Vector]) -> Self {
        Self { time_s, position_m, heading, motion, obstacles_m }
    }

    /// A place as seen from the vehicle, with x ahead.
    fn seen(&self, place: Vector) -> Vector {
        UnitComplex::new(-self.heading) * (place - self.position_m)
    }

    /// The obstacles within a distance, as seen from the vehicle.
    fn near(&self, reach_m: f64) -> Vec<Vector> {
        let turn = UnitComplex::new(-self.heading);
        let offsets = self.obstacles_m.iter().map(|point| point - self.position_m);
        offsets.filter(|offset| offset.norm_squared() < reach_m * reach_m).map(|offset| turn * offset).collect()
    }
}

/// An avoider's answer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Steering {
    /// Go on at this speed ahead and this turn rate.
    Drive([f64; 2]),
    /// There is no way to the goal that keeps the margin.
    Unreachable,
    /// This method goes in circles or has come to rest, though there may be a way.
    Trapped,
}

/// The size and agility of a vehicle.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Of a circle round it.
    pub radius_m: f64,
    /// The gap to keep between that circle and obstacles.
    pub margin_m: f64,
    /// Its greatest speed ahead.
    pub speed_mps: f64,
    /// Its greatest turn rate.
    pub turn_rate: f64,
    /// How fast it can gain and lose speed.
    pub acceleration_mps2: f64,
    /// How fast its turn rate can change.
    pub turn_acceleration: f64,
}

impl Limits {
    /// Limits for a vehicle that needs two seconds to stop, and turns at 0.8 radians a second.
    pub fn new(radius_m: f64, margin_m: f64, speed_mps: f64) -> Self {
        let acceleration_mps2 = speed_mps / 2.0;
        Self { radius_m, margin_m, speed_mps, turn_rate: 0.8, acceleration_mps2, turn_acceleration: 1.6 }
    }

    /// From the vehicle's centre to an obstacle.
    fn standoff_m(&self) -> f64 {
        self.radius_m + self.margin_m
    }

    /// The speed from which the vehicle stops within a distance, with half its braking in hand.
    fn stopping_speed(&self, distance_m: f64) -> f64 {
        (self.acceleration_mps2 * distance_m.max(0.0)).sqrt().min(self.speed_mps)
    }

    /// Turns toward a bearing, and slows for the turn and for whatever is dead ahead.
    fn head_for(&self, bearing: f64, speed_mps: f64, situation: &Situation<'_>) -> Steering {
        let bearing = wrap_angle(bearing);
        let reach_m = self.speed_mps.powi(2) / self.acceleration_mps2;
        let width_m = self.radius_m + 0.3 * self.margin_m;
        let free_m = free_run(&situation.near(reach_m + width_m), Vector::zeros(), Vector::x(), width_m);
        let speed_mps = speed_mps.min(self.stopping_speed(free_m)) * (1.0 - bearing * bearing).max(0.0);
        Steering::Drive([speed_mps, (2.0 * bearing).clamp(-self.turn_rate, self.turn_rate)])
    }
}

/// The six methods, by their names in a scenario.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Follows an obstacle until the way to the goal is clear.
    Bug0,
    /// Goes all round an obstacle, and leaves it where it is nearest the goal.
    Bug1,
    /// Follows an obstacle until it meets the line from start to goal again.
    Bug2,
    /// Takes the best speed and turn rate that can be reached now and can still stop in time.
    DynamicWindow,
    /// Takes the free direction that needs the least turning.
    VectorFieldHistogram,
    /// Is drawn by the goal and pushed by obstacles.
    PotentialField,
}

impl Method {
    /// An avoider that takes a vehicle to a goal.
    pub fn avoider(self, limits: Limits, goal_m: Vector2<f64>) -> Box<dyn Avoider> {
        let watched = |local: Box<dyn Avoider>| {
            Box::new(Watched { local, goal_m, limits, nearest_m: f64::MAX, since_s: 0.0 }) as Box<dyn Avoider>
        };
        match self {
            Self::Bug0 | Self::Bug1 | Self::Bug2 => Box::new(bug::Bug::new(self, limits, goal_m)),
            Self::DynamicWindow => watched(Box::new(window::DynamicWindow { limits, goal_m })),
            Self::VectorFieldHistogram => watched(Box::new(histogram::Histogram::new(limits, goal_m))),
            Self::PotentialField => watched(Box::new(potential::PotentialField { limits, goal_m })),
        }
    }
}

/// A method with no memory of its way cannot tell that it is trapped, so its progress is watched.
struct Watched {
    local: Box<dyn Avoider>,
    goal_m: Vector,
    limits: Limits,
    nearest_m: f64,
    since_s: f64,
}

impl Avoider for Watched {
    fn steer(&mut self, situation: &Situation<'_>) -> Steering {
        /// The detour that a vehicle may take without coming nearer, in standoffs.
        const DETOUR: f64 = 40.0;
        let distance_m = (self.goal_m - situation.position_m).norm();
        if distance_m < self.nearest_m - 0.25 * self.limits.radius_m {
            (self.nearest_m, self.since_s) = (distance_m, situation.time_s);
        }
        let patience_s = 10.0 + DETOUR * self.limits.standoff_m() / self.limits.speed_mps;
        if situation.time_s - self.since_s > patience_s { Steering::Trapped } else { self.local.steer(situation) }
    }
}

fn bearing(offset: Vector) -> f64 {
    offset.y.atan2(offset.x)
}

/// How far a circle can move along a unit direction before it touches a point. It may move away from one it holds.
fn free_run(points: &[Vector], from: Vector, direction: Vector, radius_m: f64) -> f64 {
    let contact = |point: &Vector| {
        let (ahead_m, aside_m) = ((point - from).dot(&direction), (point - from).perp(&direction));
        (ahead_m > 0.0 && aside_m.abs() < radius_m).then(|| ahead_m - (radius_m.powi(2) - aside_m.powi(2)).sqrt())
    };
    points.iter().filter_map(contact).fold(f64::MAX, f64::min).max(0.0)
}

//! What all avoidance methods share: their inputs, their answer, the vehicle's limits and a heading controller.

use divemap_core::pose::wrap_angle;
use nalgebra::{UnitComplex, Vector2};
use serde::{Deserialize, Serialize};

/// Turn rate for each radian of heading error. Empirical.
const HEADING_GAIN_PER_S: f64 = 2.0;
/// The vehicle brakes for what would pass within this share of its margin. Empirical.
const BRAKING_MARGIN_SHARE: f64 = 0.3;

pub(super) type Vector = Vector2<f64>;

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
    /// Points on the obstacles round it: a laser's returns, or the occupied cells of a [`LiveGrid`](super::LiveGrid).
    pub obstacles_m: &'a [Vector2<f64>],
}

impl<'a> Situation<'a> {
    /// A situation from its parts.
    pub fn new(time_s: f64, position_m: Vector, heading: f64, motion: [f64; 2], obstacles_m: &'a [Vector]) -> Self {
        Self { time_s, position_m, heading, motion, obstacles_m }
    }

    /// A place in the vehicle's frame, with x ahead.
    pub(super) fn in_vehicle_frame(&self, place: Vector) -> Vector {
        UnitComplex::new(-self.heading) * (place - self.position_m)
    }

    /// The obstacles within a distance, in the vehicle's frame.
    pub(super) fn near(&self, reach_m: f64) -> Vec<Vector> {
        let vehicle_from_world = UnitComplex::new(-self.heading);
        let offsets = self.obstacles_m.iter().map(|point| point - self.position_m);
        let near = offsets.filter(|offset| offset.norm_squared() < reach_m * reach_m);
        near.map(|offset| vehicle_from_world * offset).collect()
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

/// The size and kinematic limits of a vehicle.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Of a circle round it.
    pub radius_m: f64,
    /// The gap to keep between that circle and obstacles.
    pub margin_m: f64,
    /// Its maximum speed ahead.
    pub speed_mps: f64,
    /// Its maximum turn rate.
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
    pub(super) fn standoff_m(&self) -> f64 {
        self.radius_m + self.margin_m
    }

    /// The speed from which the vehicle stops within a distance, with half its braking in hand.
    pub(super) fn stopping_speed(&self, distance_m: f64) -> f64 {
        (self.acceleration_mps2 * distance_m.max(0.0)).sqrt().min(self.speed_mps)
    }

    /// Turns toward a bearing, and slows for the turn and for whatever is dead ahead.
    pub(super) fn head_for(&self, bearing: f64, speed_mps: f64, situation: &Situation<'_>) -> Steering {
        let bearing = wrap_angle(bearing);
        let reach_m = self.speed_mps.powi(2) / self.acceleration_mps2;
        let width_m = self.radius_m + BRAKING_MARGIN_SHARE * self.margin_m;
        let free_m = free_distance(&situation.near(reach_m + width_m), Vector::zeros(), Vector::x(), width_m);
        let speed_mps = speed_mps.min(self.stopping_speed(free_m)) * (1.0 - bearing * bearing).max(0.0);
        Steering::Drive([speed_mps, (HEADING_GAIN_PER_S * bearing).clamp(-self.turn_rate, self.turn_rate)])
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
    /// Is attracted by the goal and repelled by obstacles.
    PotentialField,
}

pub(super) fn bearing(offset: Vector) -> f64 {
    offset.y.atan2(offset.x)
}

/// How far a circle can move along a unit direction before it touches a point. It may move away from one it holds.
pub(super) fn free_distance(points: &[Vector], from: Vector, direction: Vector, radius_m: f64) -> f64 {
    let contact = |point: &Vector| {
        let (ahead_m, aside_m) = ((point - from).dot(&direction), (point - from).perp(&direction));
        (ahead_m > 0.0 && aside_m.abs() < radius_m).then(|| ahead_m - (radius_m.powi(2) - aside_m.powi(2)).sqrt())
    };
    points.iter().filter_map(contact).fold(f64::MAX, f64::min).max(0.0)
}

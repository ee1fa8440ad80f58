//! Guidance: path following, obstacle avoidance and random roaming. The constants are empirical.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use divemap_core::pose::wrap_angle;
use divemap_route::avoid::{Avoider, Situation, Steering};
use nalgebra::{UnitComplex, Vector3};
use rand::RngExt;

use super::arbiter::{Axis, Priority};
use super::context::{Context, STOPPED_MPS};
use crate::controller::Ending;
use crate::dynamics::Kind;

/// Speed for each metre of cross-track error, or of distance left to brake in.
const GAIN_PER_S: f64 = 0.5;
/// The next leg begins this far short of a waypoint.
const SWITCHING_M: f64 = 0.05;
/// The share of its speed that a vehicle keeps at the sharpest corner, and below which its bow is left as it is.
const MIN_CORNER_SHARE: f64 = 0.15;
const MIN_STEERING_SHARE: f64 = 0.3;
/// Just under two control steps, so that an avoider runs at 10 Hz.
const AVOIDER_PERIOD_S: f64 = 0.099;
/// A roaming vehicle turns away at the first gap, plus its braking distance, and stops at the second.
const ROAM_TURN_GAP_M: f64 = 0.8;
const ROAM_STOP_GAP_M: f64 = 0.5;
/// Against the widest gap of the sweep, a sector is blocked below the first share and open from the second.
const BLOCKED_SHARE: f64 = 0.7;
const OPEN_SHARE: f64 = 0.8;

/// Along straight legs, or to one goal round obstacles.
pub(super) struct PathFollower {
    /// The vehicle's place at the start is put first. A depth that is not given is NaN until then.
    waypoints: Vec<Vector3<f64>>,
    has_depth: bool,
    /// The index of the place that it is making for; 0 before the start.
    next: usize,
    speed_mps: f64,
    within_m: f64,
    pub(super) avoider: Option<Box<dyn Avoider>>,
    /// The avoider's last answer, and its time.
    steering: ([f64; 2], f64),
}

impl PathFollower {
    pub(super) fn new(waypoints: &[Vec<f64>], kind: Kind, speed_mps: f64, within_m: f64) -> Self {
        let has_depth = kind == Kind::Rov && waypoints.iter().any(|place| place.len() == 3);
        let depth = |place: &[f64]| place.get(2).copied().filter(|_| has_depth).unwrap_or(f64::NAN);
        let waypoints: Vec<_> = waypoints.iter().map(|place| Vector3::new(place[0], place[1], depth(place))).collect();
        Self { waypoints, has_depth, next: 0, speed_mps, within_m, avoider: None, steering: ([0.0; 2], f64::MIN) }
    }

    /// Returns whether the vehicle has stopped at the last place.
    pub(super) fn act(&mut self, context: &mut Context<'_>) -> Result<bool, Ending> {
        let mut here = context.readings.position_m.coords;
        if self.next == 0 {
            self.waypoints.insert(0, here);
            let mut depth_m = here.z;
            for place in &mut self.waypoints {
                depth_m = if place.z.is_nan() { depth_m } else { place.z };
                place.z = depth_m;
            }
            self.next = 1;
        }
        let mut goal = self.waypoints[self.waypoints.len() - 1];
        if !self.has_depth {
            (goal.z, here.z) = (here.z, goal.z);
        }
        context.status.goal_m = Some((goal.into(), self.within_m));
        let to_goal = self.waypoints[self.waypoints.len() - 1] - here;
        // Half the tolerance is left for the error of its navigation.
        let near = |left_m: f64| self.next + 1 == self.waypoints.len() && left_m < self.within_m / 2.0;
        let (arrived, above_goal) = (near(to_goal.norm()), near(to_goal.xy().norm()));
        if arrived && context.kind == Kind::Ground {
            context.ask(Priority::Travel, Axis::Surge, 0.0);
        } else if self.avoider.is_none() {
            let velocity = self.along_legs(here);
            self.drive(context, velocity);
        } else if above_goal {
            self.drive(context, (to_goal * GAIN_PER_S).cap_magnitude(self.speed_mps));
        } else {
            self.avoid(context)?;
            if self.has_depth {
                context.sink_by(Priority::Travel, to_goal.z);
            }
        }
        let readings = context.readings;
        Ok(arrived && (readings.velocity_mps.norm() < STOPPED_MPS || !readings.has_velocity))
    }

    /// The velocity along the present leg and back toward it, slow enough for the corners ahead.
    fn along_legs(&mut self, here: Vector3<f64>) -> Vector3<f64> {
        let last = self.waypoints.len() - 1;
        let direction =
            |to: usize| (self.waypoints[to] - self.waypoints[to - 1]).try_normalize(1e-9).unwrap_or_default();
        let left_m = |to: usize| (self.waypoints[to] - here).dot(&direction(to));
        while self.next < last && left_m(self.next) < SWITCHING_M {
            self.next += 1;
        }
        let (ahead, mut distance_m) = (direction(self.next), left_m(self.next));
        let mut speed_mps = self.speed_mps;
        let cross_track = self.waypoints[self.next] - ahead * distance_m - here;
        for corner in self.next..=last {
            let bend = (corner < last).then(|| ahead.angle(&direction(corner + 1)));
            let share = bend.map_or(0.0, |bend| (1.0 - bend / FRAC_PI_2).powi(3).max(MIN_CORNER_SHARE));
            speed_mps = speed_mps.min(self.speed_mps * share + GAIN_PER_S * distance_m);
            if corner == last || GAIN_PER_S * distance_m > self.speed_mps {
                break;
            }
            distance_m += (self.waypoints[corner + 1] - self.waypoints[corner]).norm();
        }
        (ahead * speed_mps + cross_track * GAIN_PER_S).cap_magnitude(self.speed_mps)
    }

    /// Asks for a velocity north, east and down, with the bow turned along it.
    fn drive(&self, context: &mut Context<'_>, velocity: Vector3<f64>) {
        let level = UnitComplex::new(-context.readings.attitude[2]) * velocity.xy();
        let course = velocity.y.atan2(velocity.x);
        if context.kind == Kind::Ground {
            let error = context.turn_to(Priority::Travel, course);
            return context.ask(Priority::Travel, Axis::Surge, level.x * (1.0 - 4.0 * error * error).max(0.0));
        }
        context.ask(Priority::Travel, Axis::Surge, level.x);
        context.ask(Priority::Travel, Axis::Sway, level.y);
        if self.has_depth {
            context.ask(Priority::Travel, Axis::Heave, velocity.z);
        }
        if level.norm() > MIN_STEERING_SHARE * self.speed_mps {
            context.turn_to(Priority::Travel, course);
        }
    }

    fn avoid(&mut self, context: &mut Context<'_>) -> Result<(), Ending> {
        let (Some(avoider), Some(obstacles_m)) = (&mut self.avoider, context.obstacles_m) else { return Ok(()) };
        let readings = context.readings;
        if readings.time_s - self.steering.1 > AVOIDER_PERIOD_S {
            let surge_mps = if readings.has_velocity { readings.velocity_mps.x } else { self.steering.0[0] };
            let (position_m, motion) = (readings.position_m.coords.xy(), [surge_mps, readings.turn_rate]);
            let situation = Situation::new(readings.time_s, position_m, readings.attitude[2], motion, obstacles_m);
            self.steering = match avoider.steer(&situation) {
                Steering::Drive(motion) => (motion, readings.time_s),
                Steering::Unreachable => return Err(Ending::Unreachable),
                _ => return Err(Ending::Trapped),
            };
        }
        let [speed_mps, turn_rate] = self.steering.0;
        context.ask(Priority::Avoid, Axis::Surge, speed_mps);
        context.ask(Priority::Avoid, Axis::Sway, 0.0);
        context.ask(Priority::Avoid, Axis::Yaw, turn_rate);
        Ok(())
    }
}

/// Straight on until the sweep shows something in the way, then off in an open direction.
pub(super) struct Roam {
    pub(super) speed_mps: f64,
    pub(super) course: Option<f64>,
}

impl Roam {
    pub(super) fn act(&mut self, context: &mut Context<'_>) {
        let heading = context.readings.attitude[2];
        let gaps_m = context.readings.sweep_m.map(|range_m| context.gap_m(range_m));
        let course = self.course.get_or_insert(heading);
        let widest_m = gaps_m.into_iter().fold(0.0, f64::max);
        let sector = (wrap_angle(*course - heading) / FRAC_PI_4).round().rem_euclid(8.0) as usize;
        if gaps_m[sector] < (ROAM_TURN_GAP_M + self.speed_mps / GAIN_PER_S).min(BLOCKED_SHARE * widest_m) {
            let (first, jitter) = (context.noise.rng.random_range(0..8), context.noise.rng.random_range(-0.3..0.3));
            let open = (first..first + 8).find(|k| gaps_m[k % 8] >= OPEN_SHARE * widest_m).unwrap_or(first);
            *course = heading + open as f64 * FRAC_PI_4 + jitter;
        }
        let error = context.turn_to(Priority::Travel, *course);
        let speed_mps = (GAIN_PER_S * (gaps_m[0] - ROAM_STOP_GAP_M)).clamp(0.0, self.speed_mps);
        context.ask(Priority::Travel, Axis::Surge, speed_mps * (1.0 - error * error).max(0.0));
        context.ask(Priority::Travel, Axis::Sway, 0.0);
    }
}

//! The behaviours that take a vehicle somewhere.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use divemap_core::pose::wrap_angle;
use divemap_route::avoid::{Avoider, Limits, Method, Situation, Steering};
use nalgebra::{UnitComplex, Vector3};
use rand::RngExt;

use super::behaviour::Context;
use super::coordinator::{Axis, Priority};
use crate::Ending;
use crate::rehearsal::body::Kind;

/// Metres a second asked for each metre of error, or of distance left to brake in.
const GAIN: f64 = 0.5;
const STEERING_S: f64 = 0.099;
const STOPPED_MPS: f64 = 0.06;

/// Along straight legs, or to one goal round obstacles.
pub(super) struct Trip {
    /// The vehicle's place at the start is put first. A depth that is not given is NaN until then.
    places: Vec<Vector3<f64>>,
    has_depth: bool,
    /// The index of the place that it is making for; 0 before the start.
    next: usize,
    speed_mps: f64,
    within_m: f64,
    avoider: Option<Box<dyn Avoider>>,
    /// The avoider's last answer, and its time.
    steering: ([f64; 2], f64),
}

impl Trip {
    /// `None` if there is no place to go.
    pub(super) fn new(
        places: &[Vec<f64>],
        kind: Kind,
        speed_mps: f64,
        within_m: f64,
        avoidance: Option<(Method, Limits)>,
    ) -> Option<Self> {
        let has_depth = kind == Kind::Rov && places.iter().any(|place| place.len() == 3);
        let depth = |place: &[f64]| place.get(2).copied().filter(|_| has_depth).unwrap_or(f64::NAN);
        let places: Vec<_> = places.iter().map(|place| Vector3::new(place[0], place[1], depth(place))).collect();
        let goal_m = places.last()?.xy();
        let avoider = avoidance.map(|(method, limits)| method.avoider(limits, goal_m));
        Some(Self { places, has_depth, next: 0, speed_mps, within_m, avoider, steering: ([0.0; 2], f64::MIN) })
    }

    /// Returns whether the vehicle has stopped at the last place.
    pub(super) fn act(&mut self, context: &mut Context<'_>) -> Result<bool, Ending> {
        let mut here = context.readings.position_m.coords;
        if self.next == 0 {
            self.places.insert(0, here);
            for index in 1..self.places.len() {
                self.places[index].z =
                    Some(self.places[index].z).filter(|z| !z.is_nan()).unwrap_or(self.places[index - 1].z);
            }
            self.next = 1;
        }
        let mut goal = self.places[self.places.len() - 1];
        if !self.has_depth {
            (goal.z, here.z) = (here.z, goal.z);
        }
        context.status.goal_m = Some((goal.into(), self.within_m));
        let left = self.places[self.places.len() - 1] - here;
        // Half the tolerance is left for the error of its navigation.
        let near = |left_m: f64| self.next + 1 == self.places.len() && left_m < self.within_m / 2.0;
        let (arrived, above_goal) = (near(left.norm()), near(left.xy().norm()));
        if arrived && context.kind == Kind::Ground {
            context.ask(Priority::Travel, Axis::Surge, 0.0);
        } else if self.avoider.is_none() {
            let velocity = self.along_legs(here);
            self.drive(context, velocity);
        } else if above_goal {
            self.drive(context, (left * GAIN).cap_magnitude(self.speed_mps));
        } else {
            self.avoid(context)?;
            if self.has_depth {
                context.sink_by(Priority::Travel, left.z);
            }
        }
        let readings = context.readings;
        Ok(arrived && (readings.velocity_mps.norm() < STOPPED_MPS || !readings.has_velocity))
    }

    /// The velocity along the present leg and back toward it, slow enough for the corners ahead.
    fn along_legs(&mut self, here: Vector3<f64>) -> Vector3<f64> {
        let last = self.places.len() - 1;
        let direction = |to: usize| (self.places[to] - self.places[to - 1]).try_normalize(1e-9).unwrap_or_default();
        let left_m = |to: usize| (self.places[to] - here).dot(&direction(to));
        while self.next < last && left_m(self.next) < 0.05 {
            self.next += 1;
        }
        let (ahead, mut distance_m, mut speed_mps) = (direction(self.next), left_m(self.next), self.speed_mps);
        let aside = self.places[self.next] - ahead * distance_m - here;
        for corner in self.next..=last {
            let bend = (corner < last).then(|| ahead.angle(&direction(corner + 1)));
            let corner_mps = bend.map_or(0.0, |bend| self.speed_mps * (1.0 - bend / FRAC_PI_2).powi(3).max(0.15));
            speed_mps = speed_mps.min(corner_mps + GAIN * distance_m);
            if corner == last || GAIN * distance_m > self.speed_mps {
                break;
            }
            distance_m += (self.places[corner + 1] - self.places[corner]).norm();
        }
        (ahead * speed_mps + aside * GAIN).cap_magnitude(self.speed_mps)
    }

    /// Asks for a velocity north, east and down, with the bow turned along it.
    fn drive(&self, context: &mut Context<'_>, velocity: Vector3<f64>) {
        let level = UnitComplex::new(-context.readings.attitude[2]) * velocity.xy();
        let course = velocity.y.atan2(velocity.x);
        if context.kind == Kind::Ground {
            let off = context.turn_to(Priority::Travel, course);
            return context.ask(Priority::Travel, Axis::Surge, level.x * (1.0 - 4.0 * off * off).max(0.0));
        }
        context.ask(Priority::Travel, Axis::Surge, level.x);
        context.ask(Priority::Travel, Axis::Sway, level.y);
        if self.has_depth {
            context.ask(Priority::Travel, Axis::Heave, velocity.z);
        }
        if level.norm() > 0.3 * self.speed_mps {
            context.turn_to(Priority::Travel, course);
        }
    }

    fn avoid(&mut self, context: &mut Context<'_>) -> Result<(), Ending> {
        let (Some(avoider), Some(obstacles_m), readings) = (&mut self.avoider, context.obstacles_m, context.readings)
        else {
            return Ok(());
        };
        if readings.time_s - self.steering.1 > STEERING_S {
            let (position_m, motion) = (readings.position_m.coords.xy(), [readings.velocity_mps.x, readings.turn_rate]);
            let motion = if readings.has_velocity { motion } else { [self.steering.0[0], motion[1]] };
            self.steering = match avoider.steer(&Situation::new(
                readings.time_s,
                position_m,
                readings.attitude[2],
                motion,
                obstacles_m,
            )) {
                Steering::Drive(motion) => (motion, readings.time_s),
                Steering::Unreachable => return Err(Ending::Unreachable),
                _ => return Err(Ending::Trapped),
            };
        }
        let [speed_mps, turn_rate] = self.steering.0;
        for (axis, velocity) in [(Axis::Surge, speed_mps), (Axis::Sway, 0.0), (Axis::Yaw, turn_rate)] {
            context.ask(Priority::Avoid, axis, velocity);
        }
        Ok(())
    }
}

/// Straight on until the sweep shows something in the way, then off in an open direction.
pub(super) struct Roam {
    speed_mps: f64,
    course: Option<f64>,
}

impl Roam {
    pub(super) fn new(speed_mps: f64) -> Self {
        Self { speed_mps, course: None }
    }

    pub(super) fn act(&mut self, context: &mut Context<'_>) {
        let (heading, gaps_m) =
            (context.readings.attitude[2], context.readings.sweep_m.map(|range_m| context.gap_m(range_m)));
        let course = self.course.get_or_insert(heading);
        let (widest_m, turning_m) = (gaps_m.into_iter().fold(0.0, f64::max), 0.8 + self.speed_mps / GAIN);
        let sector = (wrap_angle(*course - heading) / FRAC_PI_4).round().rem_euclid(8.0) as usize;
        if gaps_m[sector] < turning_m.min(0.7 * widest_m) {
            let (first, jitter) = (context.random.0.random_range(0..8), context.random.0.random_range(-0.3..0.3));
            let open = (first..first + 8).find(|sector| gaps_m[sector % 8] >= 0.8 * widest_m).unwrap_or(first);
            *course = heading + open as f64 * FRAC_PI_4 + jitter;
        }
        let off = context.turn_to(Priority::Travel, *course);
        let speed_mps = (GAIN * (gaps_m[0] - 0.5)).clamp(0.0, self.speed_mps) * (1.0 - off * off).max(0.0);
        context.ask(Priority::Travel, Axis::Surge, speed_mps);
        context.ask(Priority::Travel, Axis::Sway, 0.0);
    }
}

//! Reactive obstacle avoidance: six ways to reach a goal among obstacles that only a sensor shows, behind one trait.
//!
//! All work in a plane. Headings and turn rates are in radians, positive from x toward y.

mod avoider;
mod bug;
mod dynamic_window;
mod live_grid;
mod potential_field;
mod vector_field_histogram;

use avoider::Vector;
pub use avoider::{Avoider, Limits, Method, Situation, Steering};
pub use live_grid::{BeamEnd, LiveGrid};

/// A vehicle is in a local minimum if it comes no nearer by this much in the time of this detour, plus the grace.
/// All three are empirical.
const MIN_PROGRESS_RADII: f64 = 0.25;
const MAX_DETOUR_STANDOFFS: f64 = 40.0;
const GRACE_S: f64 = 10.0;

type LocalMethod = Box<dyn FnMut(&Situation<'_>) -> Steering + Send>;

impl Method {
    /// An avoider that takes a vehicle to a goal.
    pub fn avoider(self, limits: Limits, goal_m: Vector) -> Box<dyn Avoider> {
        let local: LocalMethod = match self {
            Self::Bug0 | Self::Bug1 | Self::Bug2 => return Box::new(bug::Bug::new(self, limits, goal_m)),
            Self::DynamicWindow => Box::new(move |now| dynamic_window::steer(&limits, goal_m, now)),
            Self::VectorFieldHistogram => Box::new(vector_field_histogram::steering(limits, goal_m)),
            Self::PotentialField => Box::new(move |now| potential_field::steer(&limits, goal_m, now)),
        };
        Box::new(Watchdog { local, goal_m, limits, nearest_m: f64::MAX, since_s: 0.0 })
    }
}

/// A method with no memory of its way cannot tell that it is trapped, so its progress is watched.
struct Watchdog {
    local: LocalMethod,
    goal_m: Vector,
    limits: Limits,
    nearest_m: f64,
    since_s: f64,
}

impl Avoider for Watchdog {
    fn steer(&mut self, situation: &Situation<'_>) -> Steering {
        let distance_m = (self.goal_m - situation.position_m).norm();
        if distance_m < self.nearest_m - MIN_PROGRESS_RADII * self.limits.radius_m {
            (self.nearest_m, self.since_s) = (distance_m, situation.time_s);
        }
        let timeout_s = GRACE_S + MAX_DETOUR_STANDOFFS * self.limits.standoff_m() / self.limits.speed_mps;
        if situation.time_s - self.since_s > timeout_s { Steering::Trapped } else { (self.local)(situation) }
    }
}

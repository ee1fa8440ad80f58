//! The vehicle's state over a dive, with its uncertainty.

use nalgebra::{Matrix4, Vector3};

use crate::pose::{Pose, bracket, interpolate};

/// The vehicle's reference point at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct State {
    /// Unix seconds.
    pub time_s: f64,
    /// Position and attitude in north, east, down.
    pub local_from_vehicle: Pose,
    /// Over ground: forward, starboard, down.
    pub velocity_mps: Vector3<f64>,
    /// Of north, east, depth (metres) and heading (radians).
    pub covariance: Matrix4<f64>,
}

impl State {
    /// A state from its parts.
    pub fn new(time_s: f64, local_from_vehicle: Pose, velocity_mps: Vector3<f64>, covariance: Matrix4<f64>) -> Self {
        Self { time_s, local_from_vehicle, velocity_mps, covariance }
    }
}

/// States close enough in time to interpolate between.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trajectory {
    states: Vec<State>,
    max_step_s: Option<f64>,
}

impl Trajectory {
    /// A trajectory through these states, which it sorts by time.
    pub fn new(mut states: Vec<State>) -> Self {
        // Sorting borrows half as much memory again, even when there is nothing to do.
        if !states.is_sorted_by(|a, b| a.time_s <= b.time_s) {
            states.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        }
        Self { states, max_step_s: None }
    }

    /// The same trajectory, with a silence between any two states that are further apart than this.
    #[doc(hidden)]
    pub fn with_max_step(self, max_step_s: f64) -> Self {
        Self { max_step_s: Some(max_step_s), ..self }
    }

    /// The states, in runs that silences part: times at which no sensor measured anything.
    pub fn stretches(&self) -> impl Iterator<Item = &[State]> {
        self.states.chunk_by(|a, b| self.joins(a, b))
    }

    fn joins(&self, a: &State, b: &State) -> bool {
        self.max_step_s.is_none_or(|max_s| b.time_s - a.time_s <= max_s)
    }

    /// The states, earliest first.
    pub fn states(&self) -> &[State] {
        &self.states
    }

    /// The states, to change and make a trajectory of again.
    pub fn into_states(self) -> Vec<State> {
        self.states
    }

    /// The state at any time, or `None` outside the dive and in a silence.
    pub fn at(&self, time_s: f64) -> Option<State> {
        let (a, b, share) = bracket(&self.states, time_s, |state| state.time_s).filter(|(a, b, _)| self.joins(a, b))?;
        Some(State {
            time_s,
            local_from_vehicle: interpolate(&a.local_from_vehicle, &b.local_from_vehicle, share),
            velocity_mps: a.velocity_mps.lerp(&b.velocity_mps, share),
            covariance: a.covariance * (1.0 - share) + b.covariance * share,
        })
    }
}

/// The motion of a camera between two frames, measured from the pictures.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct VisualLink {
    /// The times of frames a and b.
    pub times_s: [f64; 2],
    /// The vehicle at b, seen from the vehicle at a.
    pub a_from_b: Pose,
    /// The standard deviation of the translation on each axis.
    pub sigma_m: f64,
    /// The standard deviation of the turn about the vertical, in radians.
    pub sigma_heading: f64,
}

impl VisualLink {
    /// A link from its parts.
    pub fn new(times_s: [f64; 2], a_from_b: Pose, sigma_m: f64, sigma_heading: f64) -> Self {
        Self { times_s, a_from_b, sigma_m, sigma_heading }
    }
}

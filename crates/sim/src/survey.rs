//! The path that the vehicle flies, with the swaying of a real one.

use std::f64::consts::TAU;

use divemap_core::pose::{Pose, PoseTrack, rotation_from_angles};
use nalgebra::{Vector2, Vector3};

use crate::error::Error;
use crate::settings::{settings, within};
use crate::world::World;

const STEP_S: f64 = 0.05;
pub(crate) const MAX_DURATION_S: f64 = 2.0 * 86_400.0;
/// The sigma of the Gaussian kernel that rounds the corners.
const TURN_S: f64 = 1.5;
/// The amplitude and the period in seconds of each sinusoid of the sway. Empirical; no two periods keep in step.
const ROLL_WAVES: [[f64; 2]; 2] = [[0.035, 7.3], [0.01, 2.9]];
const PITCH_WAVE: [f64; 2] = [0.03, 11.9];
const YAW_WAVE: [f64; 2] = [0.05, 23.0];
const HEAVE_WAVE_M: [f64; 2] = [0.06, 31.0];

settings! {
    /// A lawnmower pattern centred on the origin, with lines running north and south; or a list of waypoints.
    #[serde(expecting = "struct Survey")]
    struct SurveyPath in "survey." {
        lines: u16 = 6; within 1.0..=1000.0,
        length_m: f64 = 5.0; within 0.1..=1e5,
        spacing_m: f64 = 0.9; within 0.01..=1e4,
        altitude_m: f64 = 1.6; within 0.1..=200.0,
        /// End with a diagonal back over all the lines.
        crossing_line: bool = true,
        /// North, east and depth. They replace the pattern.
        waypoints_m: Vec<[f64; 3]> = Vec::new(),
        speed_mps: f64 = 0.2; within 0.01..=10.0,
        /// Held throughout; by default the bow follows the path.
        heading_deg: Option<f64> = None,
        /// Scales the rolling, pitching, yawing and heaving.
        sway: f64 = 1.0; within 0.0..=10.0,
    }
}

impl SurveyPath {
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.check_limits()?;
        self.waypoints_m.iter().flatten().try_for_each(|&metres| within("survey.waypoints_m", metres, -1e5..=1e5))
    }

    /// The true local_from_vehicle through the dive.
    pub(crate) fn fly(&self, world: &World, start_time_s: f64) -> Result<PoseTrack, Error> {
        let mut path = self.path()?;
        if self.waypoints_m.is_empty() {
            path.iter_mut().for_each(|point| point.z = world.seabed.sediment_depth_m(point.xy()) - self.altitude_m);
        }
        let path = round_corners(&path);
        let mut course = 0.0;
        let pose = |(index, point): (usize, &Vector3<f64>)| {
            let ahead = path[(index + 1).min(path.len() - 1)].xy() - path[index.saturating_sub(1)].xy();
            if ahead.norm() > 1e-9 {
                course = ahead.y.atan2(ahead.x);
            }
            let elapsed_s = index as f64 * STEP_S;
            let wave = |[amplitude, period_s]: [f64; 2]| self.sway * amplitude * (TAU * elapsed_s / period_s).sin();
            let heading = self.heading_deg.map_or(course, f64::to_radians) + wave(YAW_WAVE);
            let rotation = rotation_from_angles(wave(ROLL_WAVES[0]) + wave(ROLL_WAVES[1]), wave(PITCH_WAVE), heading);
            (start_time_s + elapsed_s, Pose::from_parts((point + Vector3::z() * wave(HEAVE_WAVE_M)).into(), rotation))
        };
        Ok(path.iter().enumerate().map(pose).collect())
    }

    fn corners(&self) -> Vec<Vector3<f64>> {
        if !self.waypoints_m.is_empty() {
            return self.waypoints_m.iter().map(|&point| point.into()).collect();
        }
        let mut corners: Vec<Vector2<f64>> = Vec::new();
        for line in 0..self.lines {
            let east = (f64::from(line) - f64::from(self.lines - 1) / 2.0) * self.spacing_m;
            let north = if line % 2 == 0 { 0.5 } else { -0.5 } * self.length_m;
            corners.extend([Vector2::new(-north, east), Vector2::new(north, east)]);
        }
        if let [first, _, .., last] = corners[..]
            && self.crossing_line
        {
            corners.extend([Vector2::new(last.x, last.y - self.spacing_m / 2.0), Vector2::new(-0.8 * last.x, first.y)]);
        }
        corners.into_iter().map(|corner| corner.push(0.0)).collect()
    }

    /// A point for each step along the corners.
    fn path(&self) -> Result<Vec<Vector3<f64>>, Error> {
        let corners = self.corners();
        let duration_s = corners.windows(2).map(|leg| (leg[1] - leg[0]).norm()).sum::<f64>() / self.speed_mps;
        if !(1.0..=MAX_DURATION_S).contains(&duration_s) {
            let cause = format!("would take {duration_s:.0} s, which is not between 1 s and 48 hours");
            return Err(Error::Setting { key: "survey", cause });
        }
        let (mut path, mut along_m) = (Vec::new(), 0.0);
        for leg in corners.windows(2) {
            let length_m = (leg[1] - leg[0]).norm();
            while along_m < length_m {
                path.push(leg[0].lerp(&leg[1], along_m / length_m));
                along_m += self.speed_mps * STEP_S;
            }
            along_m -= length_m;
        }
        Ok(path)
    }
}

/// Gaussian smoothing along the path. The vehicle also gathers and loses speed gently at the ends.
fn round_corners(path: &[Vector3<f64>]) -> Vec<Vector3<f64>> {
    let reach = (4.0 * TURN_S / STEP_S) as isize;
    let weights: Vec<f64> = (-reach..=reach).map(|k| (-0.5 * (k as f64 * STEP_S / TURN_S).powi(2)).exp()).collect();
    let total: f64 = weights.iter().sum();
    let mean = |index: usize| {
        let near = (-reach..=reach).map(|k| path[index.saturating_add_signed(k).min(path.len() - 1)]);
        near.zip(&weights).map(|(point, weight)| point * *weight).sum::<Vector3<f64>>() / total
    };
    (0..path.len()).map(mean).collect()
}

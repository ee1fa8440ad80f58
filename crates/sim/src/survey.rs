//! The path that the vehicle flies, with the swaying of a real one.

use divemap_core::pose::{Pose, PoseTrack, rotation_from_angles};
use nalgebra::{Vector2, Vector3};
use serde::Deserialize;

use crate::recorder::Error;
use crate::scenario::within;
use crate::world::World;

const STEP_S: f64 = 0.05;
const LONGEST_S: f64 = 2.0 * 86_400.0;

/// Corners are rounded over about this long.
const TURN_S: f64 = 1.5;

/// A lawnmower pattern centred on the origin, with lines running north and south; or a list of waypoints.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Survey {
    lines: u16,
    length_m: f64,
    spacing_m: f64,
    altitude_m: f64,
    /// End with a diagonal back over all the lines.
    crossing_line: bool,
    /// North, east and depth. They replace the pattern.
    waypoints_m: Vec<[f64; 3]>,
    speed_mps: f64,
    /// Held throughout; by default the bow follows the path.
    heading_deg: Option<f64>,
    /// Scales the rolling, pitching, yawing and heaving.
    sway: f64,
}

impl Default for Survey {
    fn default() -> Self {
        Self {
            lines: 6,
            length_m: 5.0,
            spacing_m: 0.9,
            altitude_m: 1.6,
            crossing_line: true,
            waypoints_m: Vec::new(),
            speed_mps: 0.2,
            heading_deg: None,
            sway: 1.0,
        }
    }
}

impl Survey {
    pub(crate) fn check(&self) -> Result<(), Error> {
        within("survey.lines", self.lines, 1.0..=1000.0)?;
        within("survey.length_m", self.length_m, 0.1..=1e5)?;
        within("survey.spacing_m", self.spacing_m, 0.01..=1e4)?;
        within("survey.altitude_m", self.altitude_m, 0.1..=200.0)?;
        within("survey.speed_mps", self.speed_mps, 0.01..=10.0)?;
        within("survey.sway", self.sway, 0.0..=10.0)?;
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
            let wave =
                |size: f64, period_s: f64| self.sway * size * (std::f64::consts::TAU * elapsed_s / period_s).sin();
            let heading = self.heading_deg.map_or(course, f64::to_radians) + wave(0.05, 23.0);
            let rotation = rotation_from_angles(wave(0.035, 7.3) + wave(0.01, 2.9), wave(0.03, 11.9), heading);
            (start_time_s + elapsed_s, Pose::from_parts((point + Vector3::z() * wave(0.06, 31.0)).into(), rotation))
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
        if !(1.0..=LONGEST_S).contains(&duration_s) {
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

/// A Gaussian mean along the path. The vehicle also gathers and loses speed gently at the ends.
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

//! The vector field histogram, with the widened obstacles, two thresholds and cost of Ulrich and Borenstein's VFH+.

use std::f64::consts::TAU;

use divemap_core::pose::wrap_angle;

use super::{Avoider, Limits, Situation, Steering, Vector, bearing};

const SECTORS: usize = 72;
const SECTOR: f64 = TAU / SECTORS as f64;
/// A sector opens below the first density and closes above the second.
const THRESHOLDS: [f64; 2] = [0.2, 0.35];
/// The weights of the turns from the goal, the present heading and the previous choice.
const WEIGHTS: [f64; 3] = [5.0, 2.0, 2.0];

pub(super) struct Histogram {
    limits: Limits,
    goal_m: Vector,
    closed: [bool; SECTORS],
    previous: Option<f64>,
}

impl Histogram {
    pub(super) fn new(limits: Limits, goal_m: Vector) -> Self {
        Self { limits, goal_m, closed: [false; SECTORS], previous: None }
    }

    /// For each sector of the compass, 0 if it is empty and up to 1 for an obstacle at the vehicle.
    /// The nearest obstacle counts, and not their sum, which would depend on the sensor's resolution.
    fn densities(&self, situation: &Situation<'_>, reach_m: f64) -> [f64; SECTORS] {
        let mut densities = [0f64; SECTORS];
        for point in situation.near(reach_m) {
            let middle = (bearing(point) + situation.heading) / SECTOR;
            let half = (self.limits.standoff_m() / point.norm()).min(1.0).asin() / SECTOR;
            for sector in (middle - half).round() as i64..=(middle + half).round() as i64 {
                let density = &mut densities[sector.rem_euclid(SECTORS as i64) as usize];
                *density = density.max(1.0 - point.norm_squared() / reach_m.powi(2));
            }
        }
        densities
    }
}

impl Avoider for Histogram {
    fn steer(&mut self, situation: &Situation<'_>) -> Steering {
        let (to_goal, standoff_m) = (self.goal_m - situation.position_m, self.limits.standoff_m());
        let densities = self.densities(situation, (4.0 * standoff_m).min(to_goal.norm() + standoff_m));
        // In a place so tight that every sector would close, the emptiest stay open.
        let least = densities.into_iter().fold(1.0, f64::min);
        for (closed, density) in self.closed.iter_mut().zip(densities) {
            *closed = density - least > THRESHOLDS[usize::from(!*closed)];
        }
        let anchors = [bearing(to_goal), situation.heading, self.previous.unwrap_or(situation.heading)];
        let cost = |direction: &f64| (0..3).map(|k| WEIGHTS[k] * wrap_angle(direction - anchors[k]).abs()).sum::<f64>();
        let open = |direction: &f64| !self.closed[(direction / SECTOR).round().rem_euclid(SECTORS as f64) as usize];
        let directions = (0..SECTORS).map(|sector| sector as f64 * SECTOR).chain([anchors[0]]);
        let best = directions.filter(open).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(situation.heading);
        self.previous = Some(best);
        self.limits.head_for(best - situation.heading, self.limits.stopping_speed(to_goal.norm()), situation)
    }
}

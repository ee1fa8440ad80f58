//! Khatib's potential field.

use std::f64::consts::TAU;

use super::{Avoider, Limits, Situation, Steering, Vector, bearing};

/// Only the nearest point of each sector pushes, so that the force does not depend on the sensor's resolution.
const SECTORS: usize = 8;

pub(super) struct PotentialField {
    pub(super) limits: Limits,
    pub(super) goal_m: Vector,
}

impl Avoider for PotentialField {
    fn steer(&mut self, situation: &Situation<'_>) -> Steering {
        let Limits { radius_m, margin_m, speed_mps, .. } = self.limits;
        // The bowl is quadratic near the goal and a cone beyond, or a far goal would outweigh any obstacle.
        let pull = (situation.seen(self.goal_m) / (2.0 * self.limits.standoff_m())).cap_magnitude(1.0);
        let influence_m = 4.0 * margin_m;
        let mut nearest = [None::<Vector>; SECTORS];
        for point in situation.near(radius_m + influence_m) {
            let turns = (bearing(point) + situation.heading).rem_euclid(TAU) / TAU;
            let held = &mut nearest[(turns * SECTORS as f64) as usize % SECTORS];
            *held = held.filter(|held| held.norm_squared() < point.norm_squared()).or(Some(point));
        }
        // The slope of k (1/ρ − 1/ρ0)² / 2, with k such that one obstacle at the margin matches the full pull.
        let slope = |gap_m: f64| (1.0 / gap_m - 1.0 / influence_m) / (gap_m * gap_m);
        let push = |point: Vector| {
            -point / point.norm().max(1e-9) * slope((point.norm() - radius_m).max(0.01 * margin_m)) / slope(margin_m)
        };
        let force = pull + nearest.into_iter().flatten().map(push).sum::<Vector>();
        self.limits.head_for(bearing(force), speed_mps * force.norm().min(1.0), situation)
    }
}

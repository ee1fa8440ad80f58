//! The artificial potential field of Khatib (1986).

use std::f64::consts::TAU;

use super::avoider::{Limits, Situation, Steering, Vector, bearing};

/// Only the nearest point of each sector repels, so that the force does not depend on the sensor's resolution.
const SECTORS: usize = 8;
/// The paper's ρ0, within which an obstacle repels. Empirical.
const INFLUENCE_MARGINS: f64 = 4.0;

pub(super) fn steer(limits: &Limits, goal_m: Vector, situation: &Situation<'_>) -> Steering {
    let Limits { radius_m, margin_m, speed_mps, .. } = *limits;
    // The well is quadratic near the goal and conic beyond, or a far goal would outweigh any obstacle.
    let attraction = (situation.in_vehicle_frame(goal_m) / (2.0 * limits.standoff_m())).cap_magnitude(1.0);
    let influence_m = INFLUENCE_MARGINS * margin_m;
    let mut nearest = [None::<Vector>; SECTORS];
    for point in situation.near(radius_m + influence_m) {
        let turns = (bearing(point) + situation.heading).rem_euclid(TAU) / TAU;
        let held = &mut nearest[(turns * SECTORS as f64) as usize % SECTORS];
        *held = held.filter(|held| held.norm_squared() < point.norm_squared()).or(Some(point));
    }
    // The gradient of k (1/ρ − 1/ρ0)² / 2, with k such that one obstacle at the margin matches the full attraction.
    let gradient = |gap_m: f64| (1.0 / gap_m - 1.0 / influence_m) / (gap_m * gap_m);
    let repulsion = |point: Vector| {
        let gap_m = (point.norm() - radius_m).max(0.01 * margin_m);
        -point / point.norm().max(1e-9) * gradient(gap_m) / gradient(margin_m)
    };
    let force = attraction + nearest.into_iter().flatten().map(repulsion).sum::<Vector>();
    limits.head_for(bearing(force), speed_mps * force.norm().min(1.0), situation)
}

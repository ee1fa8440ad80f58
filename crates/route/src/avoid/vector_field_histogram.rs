//! The vector field histogram, with the enlarged obstacles, hysteresis and cost of VFH+ (Ulrich and Borenstein, 1998).

use std::f64::consts::TAU;

use divemap_core::pose::wrap_angle;

use super::avoider::{Limits, Situation, Steering, Vector, bearing};

const SECTORS: usize = 72;
const SECTOR: f64 = TAU / SECTORS as f64;
/// The hysteresis: a sector opens below the first density and closes above the second. Empirical.
const THRESHOLDS: [f64; 2] = [0.2, 0.35];
/// The weights of the turns from the goal, the present heading and the previous choice: the paper's μ1 to μ3.
const WEIGHTS: [f64; 3] = [5.0, 2.0, 2.0];
/// The radius of the active region, in which obstacles count. Empirical.
const ACTIVE_RADIUS_STANDOFFS: f64 = 4.0;

pub(super) fn steering(limits: Limits, goal_m: Vector) -> impl FnMut(&Situation<'_>) -> Steering {
    // The binary polar histogram.
    let mut blocked = [false; SECTORS];
    let mut previous: Option<f64> = None;
    move |situation| {
        let (to_goal, standoff_m) = (goal_m - situation.position_m, limits.standoff_m());
        let reach_m = (ACTIVE_RADIUS_STANDOFFS * standoff_m).min(to_goal.norm() + standoff_m);
        let densities = densities(situation, standoff_m, reach_m);
        // In a place so tight that every sector would close, the emptiest stay open.
        let min_density = densities.into_iter().fold(1.0, f64::min);
        for (blocked, density) in blocked.iter_mut().zip(densities) {
            *blocked = density - min_density > THRESHOLDS[usize::from(!*blocked)];
        }
        let targets = [bearing(to_goal), situation.heading, previous.unwrap_or(situation.heading)];
        let cost = |direction: &f64| (0..3).map(|k| WEIGHTS[k] * wrap_angle(direction - targets[k]).abs()).sum::<f64>();
        let open = |direction: &f64| !blocked[(direction / SECTOR).round().rem_euclid(SECTORS as f64) as usize];
        let directions = (0..SECTORS).map(|sector| sector as f64 * SECTOR).chain([targets[0]]);
        let best = directions.filter(open).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(situation.heading);
        previous = Some(best);
        limits.head_for(best - situation.heading, limits.stopping_speed(to_goal.norm()), situation)
    }
}

/// The primary polar histogram: 0 for an empty sector, and up to 1 for an obstacle at the vehicle.
/// The nearest obstacle counts, and not their sum, which would depend on the sensor's resolution.
fn densities(situation: &Situation<'_>, standoff_m: f64, reach_m: f64) -> [f64; SECTORS] {
    let mut densities = [0f64; SECTORS];
    for point in situation.near(reach_m) {
        let middle = (bearing(point) + situation.heading) / SECTOR;
        let half = (standoff_m / point.norm()).min(1.0).asin() / SECTOR;
        for sector in (middle - half).round() as i64..=(middle + half).round() as i64 {
            let density = &mut densities[sector.rem_euclid(SECTORS as i64) as usize];
            *density = density.max(1.0 - point.norm_squared() / reach_m.powi(2));
        }
    }
    densities
}

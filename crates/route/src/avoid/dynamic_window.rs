//! The dynamic window approach of Fox, Burgard and Thrun (1997).

use divemap_core::pose::wrap_angle;
use nalgebra::UnitComplex;

use super::avoider::{Limits, Situation, Steering, Vector, bearing, free_distance};

/// The window holds the motions that can be reached in this time.
const WINDOW_S: f64 = 0.5;
/// A motion is judged by its arc over this time and a straight run after it, as a full circle would always look free.
const ARC_S: f64 = 2.0;
const CHORDS: u32 = 3;
const SPEEDS: u32 = 4;
const TURN_RATES: u32 = 21;
/// The objective's weights of heading, clearance and speed: the paper's α, β and γ. The values are empirical.
const WEIGHTS: [f64; 3] = [1.0, 1.2, 0.25];
/// The cost of changing the turn rate by 1 rad/s, so that of two equal ways round the one begun is kept. Empirical.
const TURN_CHANGE_PENALTY_S: f64 = 0.03;
/// How far beyond the fastest arc clearance counts. Empirical.
const LOOKAHEAD_STANDOFFS: f64 = 4.0;
/// Inside its margin a vehicle keeps this share of its present gap, so that it may still go along the obstacle.
const NEAREST_SHARE: f64 = 0.97;

pub(super) fn steer(limits: &Limits, goal_m: Vector, situation: &Situation<'_>) -> Steering {
    let goal = situation.in_vehicle_frame(goal_m);
    let lookahead_m = (LOOKAHEAD_STANDOFFS * limits.standoff_m() + ARC_S * limits.speed_mps).min(goal.norm());
    let points = situation.near(lookahead_m + limits.standoff_m());
    let nearest_m = points.iter().map(|point| NEAREST_SHARE * point.norm()).fold(limits.standoff_m(), f64::min);
    let width_m = nearest_m.max(limits.radius_m + 0.5 * limits.margin_m);

    let window = |now: f64, change: f64, [min, max]: [f64; 2], count: u32| {
        let [low, high] = [-WINDOW_S, WINDOW_S].map(|time_s| (now + change * time_s).clamp(min, max));
        (0..count).map(move |k| low + (high - low) * f64::from(k) / f64::from(count - 1))
    };
    let [speed_now, turn_now] = situation.motion;
    let fastest = limits.stopping_speed(goal.norm());
    let turn_limits = [-limits.turn_rate, limits.turn_rate];
    // A motion is admissible if it can stop in time. With none, all that is left is to brake.
    let mut best = (f64::MIN, [0.0; 2]);
    for speed in window(speed_now, limits.acceleration_mps2, [0.0, fastest], SPEEDS) {
        for turn_rate in window(turn_now, limits.turn_acceleration, turn_limits, TURN_RATES) {
            let (end, free_m) = roll_out(&points, [speed, turn_rate], width_m);
            let off_goal = wrap_angle(bearing(goal - end * 0.5) - turn_rate * ARC_S).abs() / std::f64::consts::PI;
            let terms = [1.0 - off_goal, (free_m / lookahead_m).min(1.0), speed / limits.speed_mps];
            let penalty = TURN_CHANGE_PENALTY_S * (turn_rate - turn_now).abs();
            let score = (0..3).map(|k| WEIGHTS[k] * terms[k]).sum::<f64>() - penalty;
            if speed <= limits.stopping_speed(free_m) && score > best.0 {
                best = (score, [speed, turn_rate]);
            }
        }
    }
    Steering::Drive(best.1)
}

/// Where a motion's arc ends, and how far the vehicle gets along it and beyond.
fn roll_out(points: &[Vector], [speed, turn_rate]: [f64; 2], width_m: f64) -> (Vector, f64) {
    let chord_s = ARC_S / f64::from(CHORDS);
    let (chord_m, half_turn) = (speed * chord_s, UnitComplex::new(0.5 * turn_rate * chord_s));
    let (mut place, mut direction) = (Vector::zeros(), Vector::x());
    for chord in 0..CHORDS {
        direction = half_turn * direction;
        let free_m = if speed > 0.0 { free_distance(points, place, direction, width_m) } else { f64::MAX };
        if free_m < chord_m {
            return (place + direction * free_m, f64::from(chord) * chord_m + free_m);
        }
        (place, direction) = (place + direction * chord_m, half_turn * direction);
    }
    (place, speed * ARC_S + free_distance(points, place, direction, width_m))
}

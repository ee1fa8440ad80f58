//! What the track says where no sensor measured it.

use divemap_core::pose::rotation_from_angles;
use divemap_core::trajectory::State;
use nalgebra::Vector3;

use crate::grid::SILENCE_SIGMA_MPS;
use crate::series::period_s;

/// Slower than this, the course says nothing of the heading.
const MIN_COURSE_SPEED_MPS: f64 = 0.05;
/// The track coasts for this long, and one usual interval, beyond its first and last measurement.
const MAX_COAST_S: f64 = 15.0;

/// Holds north and east still before the first of the times `measured_s` and after the last. The filter's motion
/// there is only its model's: it carries on, and takes the sinking of a tilted vehicle for travel.
pub(crate) fn hold_position(states: &mut [State], measured_s: &[f64]) {
    let start_s = states[0].time_s;
    let [from_s, to_s] = [measured_s.first(), measured_s.last()].map(|end| *end.unwrap_or(&start_s));
    let reach_s = (MAX_COAST_S + period_s(measured_s, |&time_s| time_s)).min(to_s - from_s);
    let first = states.partition_point(|state| state.time_s < from_s - reach_s).min(states.len() - 1);
    let last = states.partition_point(|state| state.time_s <= to_s + reach_s).saturating_sub(1).max(first);
    for node in (0..first).chain(last + 1..states.len()) {
        let end = states[node.clamp(first, last)];
        let (held, held_s) = (end.local_from_vehicle.translation.vector, states[node].time_s - end.time_s);
        let State { local_from_vehicle: pose, velocity_mps, covariance, .. } = &mut states[node];
        let dropped = (pose.translation.vector - held).xy().push(0.0);
        (pose.translation.x, pose.translation.y) = (held.x, held.y);
        *covariance += dropped.push(0.0) * dropped.push(0.0).transpose();
        (0..2).for_each(|axis| covariance[(axis, axis)] += (SILENCE_SIGMA_MPS * held_s).powi(2));
        *velocity_mps = pose.rotation.inverse() * (Vector3::z() * (pose.rotation * *velocity_mps).z);
    }
}

/// Keeps the depth at zero, for a dive in which nothing measures it or its rate.
pub(crate) fn hold_depth(states: &mut [State]) {
    for State { local_from_vehicle: pose, velocity_mps, .. } in states {
        pose.translation.z = 0.0;
        *velocity_mps = pose.rotation.inverse() * (pose.rotation * *velocity_mps).xy().push(0.0);
    }
}

/// With no heading sensor, points the bow along the course, and holds it while the vehicle barely moves.
pub(crate) fn steer_by_course(states: &mut [State]) {
    let course = |state: &State| {
        let mps = state.local_from_vehicle.rotation * state.velocity_mps;
        (mps.xy().norm() > MIN_COURSE_SPEED_MPS).then(|| mps.y.atan2(mps.x))
    };
    let mut heading = states.iter().find_map(course).unwrap_or(0.0);
    for state in states {
        heading = course(state).unwrap_or(heading);
        let before = state.local_from_vehicle.rotation;
        let (roll, pitch, _) = before.euler_angles();
        state.local_from_vehicle.rotation = rotation_from_angles(roll, pitch, heading);
        state.velocity_mps = state.local_from_vehicle.rotation.inverse() * before * state.velocity_mps;
    }
}

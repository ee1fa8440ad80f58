//! Behaviour arbitration: blends the behaviours' requests into one velocity setpoint, by priority and activation.

use divemap_core::pose::wrap_angle;
use nalgebra::{UnitComplex, Vector4};

use crate::controller::Readings;

/// Station keeping's gains in surge, sway, heave and yaw, and its limit in m/s or rad/s. Empirical.
const HOLD_GAINS_PER_S: Vector4<f64> = Vector4::new(0.5, 0.5, 0.5, 1.0);
const MAX_HOLD_SPEED: f64 = 0.4;
/// The station is put where the vehicle comes to rest, about this long ahead, so that it does not swing back.
const COASTING_S: f64 = 0.6;

#[derive(Clone, Copy, Debug)]
pub(super) enum Axis {
    Surge,
    Sway,
    Heave,
    Yaw,
}

/// Lowest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    Travel,
    Keep,
    Avoid,
    Safety,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) priority: Priority,
    pub(super) axis: Axis,
    pub(super) velocity: f64,
    /// The share of the axis that it takes from those below it.
    pub(super) activation: f64,
}

#[derive(Default)]
pub(super) struct Arbiter {
    /// The north, east, depth and heading that an axis holds while no behaviour wants it.
    station: Option<Vector4<f64>>,
}

impl Arbiter {
    /// Surge, sway, heave and yaw. Each request leaves to those of lower priority what its activation does not take.
    pub(super) fn blend(&mut self, readings: &Readings, mut requests: Vec<Request>) -> Vector4<f64> {
        let local_from_vehicle = UnitComplex::new(readings.attitude[2]);
        let now = readings.position_m.coords.push(readings.attitude[2]);
        let station = self.station.get_or_insert(now);
        let drift = (local_from_vehicle * readings.velocity_mps.xy()).push(readings.velocity_mps.z).push(0.0);
        let rest = now + drift * COASTING_S;
        for axis in requests.iter().filter(|request| request.activation > 0.0).map(|request| request.axis as usize) {
            let axes = if axis < 2 { 0..2 } else { axis..axis + 1 };
            axes.for_each(|axis| station[axis] = rest[axis]);
        }
        let error = *station - now;
        let error = (local_from_vehicle.inverse() * error.xy()).push(error.z).push(wrap_angle(error.w));
        let mut setpoint = error.component_mul(&HOLD_GAINS_PER_S).map(|v| v.clamp(-MAX_HOLD_SPEED, MAX_HOLD_SPEED));
        requests.sort_by_key(|request| request.priority);
        for Request { axis, velocity, activation, .. } in requests {
            setpoint[axis as usize] += activation * (velocity - setpoint[axis as usize]);
        }
        setpoint
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_higher_priority_takes_its_activation_and_leaves_the_rest() {
        let ask = |priority, axis, velocity, activation| Request { priority, axis, velocity, activation };
        let requests = vec![
            ask(Priority::Safety, Axis::Surge, -0.4, 0.25),
            ask(Priority::Keep, Axis::Yaw, 0.1, 1.0),
            ask(Priority::Travel, Axis::Surge, 0.8, 1.0),
            ask(Priority::Travel, Axis::Yaw, -0.5, 1.0),
        ];
        let mixed = Arbiter::default().blend(&Readings::default(), requests);
        assert!((mixed - Vector4::new(0.5, 0.0, 0.0, 0.1)).norm() < 1e-12, "{mixed}");
    }
}

//! Mixes the behaviours' requests into one velocity, and drives the motors to reach it.

use divemap_core::pose::wrap_angle;
use nalgebra::{UnitComplex, Vector2, Vector4};

use crate::rehearsal::CONTROL_S;
use crate::rehearsal::body::{Kind, X_ICR_M, rov};
use crate::{Drive, Readings};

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

/// The proportional and integral gains of surge, sway, heave and yaw, for unit inertia. The first three are as high
/// as a DVL at 4 Hz allows.
const PROPORTIONAL: Vector4<f64> = Vector4::new(2.0, 2.0, 2.0, 7.0);
const INTEGRAL: Vector4<f64> = Vector4::new(0.8, 0.8, 0.5, 14.0);
/// Larger errors come from a change of speed and not from a steady push, so the integral takes in only this much.
const STEADY_ERROR: Vector4<f64> = Vector4::new(0.1, 0.1, 0.05, 0.5);

pub(super) struct Coordinator {
    /// Scales the gains of surge and sway down for a slow DVL, with which they would oscillate.
    pace: Vector4<f64>,
    /// The north, east, depth and heading that an axis holds while no behaviour wants it.
    station: Option<Vector4<f64>>,
    /// The push of current and buoyancy as learnt so far: north, east, down and round.
    integral: Vector4<f64>,
}

impl Coordinator {
    pub(super) fn new(dvl_rate_hz: f64) -> Self {
        let level = (dvl_rate_hz / 3.0).min(1.0);
        Self { pace: Vector4::new(level, level, 1.0, 1.0), station: None, integral: Vector4::zeros() }
    }

    /// Surge, sway, heave and yaw. Each request leaves to those of lower priority what its activation does not take.
    pub(super) fn mix(&mut self, readings: &Readings, mut requests: Vec<Request>) -> Vector4<f64> {
        let (now, turn) =
            (readings.position_m.coords.push(readings.attitude[2]), UnitComplex::new(readings.attitude[2]));
        let station = self.station.get_or_insert(now);
        // The station is put where the vehicle would come to rest, so that it does not swing back.
        let rest = now + (turn * readings.velocity_mps.xy()).push(readings.velocity_mps.z).push(0.0) * 0.6;
        for request in requests.iter().filter(|request| request.activation > 0.0) {
            let axes =
                if (request.axis as usize) < 2 { 0..2 } else { request.axis as usize..request.axis as usize + 1 };
            axes.for_each(|axis| station[axis] = rest[axis]);
        }
        let off = *station - now;
        let held = (turn.inverse() * off.xy()).push(off.z).push(2.0 * wrap_angle(off.w)) * 0.5;
        let mut velocity = held.map(|speed| speed.clamp(-0.4, 0.4));
        requests.sort_by_key(|request| request.priority);
        for Request { axis, velocity: wanted, activation, .. } in requests {
            velocity[axis as usize] += activation * (wanted - velocity[axis as usize]);
        }
        velocity
    }

    pub(super) fn drive(&mut self, kind: Kind, readings: &Readings, wanted: Vector4<f64>) -> Drive {
        if kind == Kind::Ground {
            return Drive::Wheels([1.0, -1.0].map(|side| wanted.x + side * wanted.w * X_ICR_M));
        }
        let mut error = (wanted - readings.velocity_mps.push(readings.turn_rate)).component_mul(&self.pace);
        if !readings.has_velocity {
            // The model of its drag alone must then set the speed.
            (error.x, error.y) = (0.0, 0.0);
        }
        let turned = |axes: Vector4<f64>, angle: f64| {
            let level: Vector2<f64> = UnitComplex::new(angle) * axes.xy();
            level.push(axes.z).push(axes.w)
        };
        let heading = readings.attitude[2];
        let feedback = PROPORTIONAL.component_mul(&error) + turned(self.integral, -heading);
        let force = rov::resistance(wanted) + rov::INERTIA.component_mul(&feedback) + Vector4::z() * rov::BUOYANCY_N;
        let share = |axis: usize, thruster: usize| {
            let row = rov::ALLOCATION[axis];
            force[axis] * row[thruster] / row.iter().map(|k| k * k).sum::<f64>()
        };
        // Turning comes first: an ROV that cannot hold its heading broaches.
        let most_n = rov::MOST_THRUST_N - share(3, 0).abs().min(0.5 * rov::MOST_THRUST_N);
        let scale = (most_n / (share(0, 0).abs() + share(1, 0).abs()).max(1e-9)).min(1.0);
        let steady = error.zip_map(&STEADY_ERROR, |error, most| error.clamp(-most, most));
        self.integral += turned(INTEGRAL.component_mul(&self.pace).component_mul(&steady), heading) * CONTROL_S;
        // No steady push is worth more than the thrusters can give.
        self.integral = self.integral.zip_map(&Vector4::new(4.0, 4.0, 0.5, 20.0), |sum, most| sum.clamp(-most, most));
        Drive::Thrusters(std::array::from_fn(|k| scale * (share(0, k) + share(1, k)) + share(2, k) + share(3, k)))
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
        let mixed = Coordinator::new(4.0).mix(&Readings::default(), requests);
        assert!((mixed - Vector4::new(0.5, 0.0, 0.0, 0.1)).norm() < 1e-12, "{mixed}");
    }
}

//! From a velocity setpoint to the motors: PI control with model feedforward, then thrust allocation.

use nalgebra::{UnitComplex, Vector4};

use crate::controller::{CONTROL_S, Drive, Readings};
use crate::dynamics::{Kind, X_ICR_M, rov};

/// The gains of surge, sway, heave and yaw, for unit inertia. The first three are as high as a DVL at 4 Hz allows.
const PROPORTIONAL_PER_S: Vector4<f64> = Vector4::new(2.0, 2.0, 2.0, 7.0);
const INTEGRAL_PER_S2: Vector4<f64> = Vector4::new(0.8, 0.8, 0.5, 14.0);
/// With a slower DVL than this, surge and sway would oscillate, so their gains fall in proportion. Empirical.
const FULL_GAIN_DVL_HZ: f64 = 3.0;
/// Anti-windup. Larger errors come from a new setpoint and not from a disturbance, so only this much is integrated;
/// and no disturbance is worth more acceleration than the thrusters can give.
const MAX_ERROR: Vector4<f64> = Vector4::new(0.1, 0.1, 0.05, 0.5);
const MAX_INTEGRAL: Vector4<f64> = Vector4::new(4.0, 4.0, 0.5, 20.0);

pub(super) struct VelocityController {
    gain_schedule: Vector4<f64>,
    /// The disturbance of current and buoyancy as learnt so far: north, east, down and yaw.
    integral: Vector4<f64>,
}

impl VelocityController {
    pub(super) fn new(dvl_rate_hz: f64) -> Self {
        let level = (dvl_rate_hz / FULL_GAIN_DVL_HZ).min(1.0);
        Self { gain_schedule: Vector4::new(level, level, 1.0, 1.0), integral: Vector4::zeros() }
    }

    pub(super) fn drive(&mut self, kind: Kind, readings: &Readings, setpoint: Vector4<f64>) -> Drive {
        if kind == Kind::Ground {
            return Drive::Wheels([1.0, -1.0].map(|side| setpoint.x + side * setpoint.w * X_ICR_M));
        }
        let mut error = (setpoint - readings.velocity_mps.push(readings.turn_rate)).component_mul(&self.gain_schedule);
        if !readings.has_velocity {
            // The feedforward alone must then set the speed.
            (error.x, error.y) = (0.0, 0.0);
        }
        let rotate = |axes: Vector4<f64>, angle: f64| (UnitComplex::new(angle) * axes.xy()).push(axes.z).push(axes.w);
        let saturate = |axes: Vector4<f64>, max: Vector4<f64>| axes.zip_map(&max, |v, max| v.clamp(-max, max));
        let heading = readings.attitude[2];
        let feedback = PROPORTIONAL_PER_S.component_mul(&error) + rotate(self.integral, -heading);
        let rate = INTEGRAL_PER_S2.component_mul(&self.gain_schedule).component_mul(&saturate(error, MAX_ERROR));
        self.integral = saturate(self.integral + rotate(rate, heading) * CONTROL_S, MAX_INTEGRAL);
        let force = rov::resistance(setpoint) + rov::INERTIA.component_mul(&feedback);
        Drive::Thrusters(allocate_thrust(force + Vector4::z() * rov::NET_BUOYANCY_N))
    }
}

/// By the pseudo-inverse of the thrust configuration. Under saturation yaw comes first, with up to half of each
/// thruster, since an ROV that cannot hold its heading broaches.
fn allocate_thrust(force: Vector4<f64>) -> [f64; 6] {
    let share = |axis: usize, thruster: usize| {
        let row = rov::THRUST_CONFIGURATION[axis];
        force[axis] * row[thruster] / row.iter().map(|k| k * k).sum::<f64>()
    };
    let left_n = rov::MAX_THRUST_N - share(3, 0).abs().min(0.5 * rov::MAX_THRUST_N);
    let scale = (left_n / (share(0, 0).abs() + share(1, 0).abs()).max(1e-9)).min(1.0);
    std::array::from_fn(|k| scale * (share(0, k) + share(1, k)) + share(2, k) + share(3, k))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allocation_gives_the_force_asked_for_and_keeps_yaw_when_saturated() {
        let achieved = |force| {
            let thrusts = allocate_thrust(force);
            assert!(thrusts.iter().all(|n| n.abs() < rov::MAX_THRUST_N + 1e-9), "{thrusts:?}");
            Vector4::from(rov::THRUST_CONFIGURATION.map(|row| row.iter().zip(thrusts).map(|(k, n)| k * n).sum::<f64>()))
        };
        let gentle = Vector4::new(10.0, -5.0, 8.0, 1.0);
        assert!((achieved(gentle) - gentle).norm() < 1e-9);
        let saturated = achieved(Vector4::new(500.0, 0.0, 0.0, 5.0));
        assert!(saturated.x < 100.0 && (saturated.w - 5.0).abs() < 1e-9);
    }
}

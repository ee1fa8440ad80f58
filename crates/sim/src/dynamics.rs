//! The dynamics of an ROV and the kinematics of a skid-steered ground robot, integrated by Euler's method.

use divemap_core::pose::{Pose, rotation_from_angles};
use nalgebra::{Point3, UnitComplex, Vector2, Vector3, Vector4};
use serde::Deserialize;

use crate::controller::Drive;

pub(crate) const STEP_S: f64 = 0.01;

/// Fossen's model of an ROV, M dν/dt + C(ν) ν + D(ν) ν + g = τ, in surge, sway, heave and yaw. The coefficients are
/// typical of a BlueROV2 with a payload, not measured.
pub(crate) mod rov {
    use nalgebra::Vector4;

    /// The diagonal of M, added mass included, in kg and kg m².
    pub(crate) const INERTIA: Vector4<f64> = Vector4::new(17.0, 24.0, 26.0, 0.6);
    const LINEAR_DAMPING: Vector4<f64> = Vector4::new(4.0, 6.0, 5.0, 0.3);
    const QUADRATIC_DAMPING: Vector4<f64> = Vector4::new(18.0, 22.0, 37.0, 1.5);
    pub(crate) const NET_BUOYANCY_N: f64 = 2.0;
    pub(super) const WEIGHT_N: f64 = 113.0;
    pub(crate) const HEIGHT_M: f64 = 0.3;
    pub(crate) const MAX_THRUST_N: f64 = 35.0;
    pub(super) const THRUSTER_LAG_S: f64 = 0.08;
    /// From the centre to the line of a level thruster, aside and down, and to that of a vertical one.
    const YAW_ARM_M: f64 = 0.19;
    pub(super) const DROP_M: f64 = 0.01;
    pub(super) const ROLL_ARM_M: f64 = 0.11;
    /// In roll and pitch it is a damped pendulum.
    pub(super) const RESTORING_NM: f64 = 4.5;
    pub(super) const TILT_DAMPING_NMS: f64 = 1.2;
    pub(super) const TILT_INERTIA_KGM2: f64 = 0.4;

    /// The thrust configuration matrix: what one newton of each thruster adds to τ. The rows are orthogonal.
    pub(crate) const THRUST_CONFIGURATION: [[f64; 6]; 4] = {
        let k = std::f64::consts::FRAC_1_SQRT_2;
        let yaw = [YAW_ARM_M, -YAW_ARM_M, YAW_ARM_M, -YAW_ARM_M, 0.0, 0.0];
        [[k, k, k, k, 0.0, 0.0], [k, -k, -k, k, 0.0, 0.0], [0.0, 0.0, 0.0, 0.0, 1.0, 1.0], yaw]
    };

    /// C(ν) ν + D(ν) ν: the forces and the torque that keep up a velocity through the water.
    pub(crate) fn resistance(velocity: Vector4<f64>) -> Vector4<f64> {
        let [u, v, _, r] = velocity.into();
        let coriolis = Vector4::new(-INERTIA.y * v * r, INERTIA.x * u * r, 0.0, (INERTIA.y - INERTIA.x) * u * v);
        coriolis + (LINEAR_DAMPING + QUADRATIC_DAMPING.component_mul(&velocity.abs())).component_mul(&velocity)
    }
}

/// Half the effective track of the ground robot: the value published for Andábata.
pub(crate) const X_ICR_M: f64 = 0.404;
const MAX_WHEEL_MPS: f64 = 2.0;
const MAX_WHEEL_MPS2: f64 = 1.5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    #[default]
    Rov,
    Ground,
}

impl Kind {
    /// Of the sphere that stands for its hull.
    pub(crate) fn radius_m(self) -> f64 {
        if self == Self::Rov { 0.35 } else { 0.45 }
    }
}

/// A vehicle's true state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Body {
    pub(crate) kind: Kind,
    pub(crate) position_m: Point3<f64>,
    pub(crate) heading: f64,
    /// Surge, sway, heave and yaw over the ground.
    pub(crate) velocity: Vector4<f64>,
    /// The thrusts, or the two wheel speeds.
    pub(crate) motors: [f64; 6],
    /// How far the left and the right wheels have rolled.
    pub(crate) rolled_m: [f64; 2],
    /// Roll and pitch, and their rates.
    tilt: [Vector2<f64>; 2],
}

impl Body {
    /// At rest over the ground.
    pub(crate) fn new(kind: Kind, position_m: Point3<f64>, heading: f64) -> Self {
        let (velocity, tilt) = Default::default();
        Self { kind, position_m, heading, velocity, motors: [0.0; 6], rolled_m: [0.0; 2], tilt }
    }

    pub(crate) fn pose(&self) -> Pose {
        Pose::from_parts(self.position_m.into(), rotation_from_angles(self.tilt[0].x, self.tilt[0].y, self.heading))
    }

    /// North, east and down.
    pub(crate) fn local_velocity(&self) -> Vector3<f64> {
        (UnitComplex::new(self.heading) * self.velocity.xy()).push(self.velocity.z)
    }

    /// Moves on by [`STEP_S`].
    pub(crate) fn step(&mut self, drive: Drive, current_mps: Vector2<f64>) {
        let saturate = |value: f64, max: f64| if value.is_nan() { 0.0 } else { value.clamp(-max, max) };
        match (self.kind, drive) {
            (Kind::Rov, Drive::Thrusters(n)) => self.step_rov(n.map(|n| saturate(n, rov::MAX_THRUST_N)), current_mps),
            (Kind::Rov, _) => self.step_rov([0.0; 6], current_mps),
            (Kind::Ground, Drive::Wheels(mps)) => self.step_wheels(mps.map(|mps| saturate(mps, MAX_WHEEL_MPS))),
            (Kind::Ground, _) => self.step_wheels([0.0; 2]),
        }
        self.heading += self.velocity.w * STEP_S;
        self.position_m += self.local_velocity() * STEP_S;
    }

    fn step_rov(&mut self, thrusts: [f64; 6], current_mps: Vector2<f64>) {
        for (motor, setpoint) in self.motors.iter_mut().zip(thrusts) {
            *motor += (setpoint - *motor) * STEP_S / rov::THRUSTER_LAG_S;
        }
        let total = |row: [f64; 6]| row.iter().zip(self.motors).map(|(k, n)| k * n).sum();
        let thrust = Vector4::from(rov::THRUST_CONFIGURATION.map(total));
        let emerged = (0.5 - self.position_m.z / rov::HEIGHT_M).clamp(0.0, 1.0);
        let weight = Vector4::z() * (emerged * rov::WEIGHT_N - rov::NET_BUOYANCY_N);
        let current = |heading: f64| (UnitComplex::new(-heading) * current_mps).push(0.0).push(0.0);
        let mut through_water = self.velocity - current(self.heading);
        through_water += (thrust + weight - rov::resistance(through_water)).component_div(&rov::INERTIA) * STEP_S;
        self.velocity = through_water + current(self.heading + through_water.w * STEP_S);

        // The tilt shows in the sensors, and is too small to turn the thrust.
        let roll_torque = rov::ROLL_ARM_M * (self.motors[5] - self.motors[4]) - rov::DROP_M * thrust.y;
        let [angles, rates] = &mut self.tilt;
        let torque = Vector2::new(roll_torque, rov::DROP_M * thrust.x) - angles.map(f64::sin) * rov::RESTORING_NM;
        *rates += (torque - *rates * rov::TILT_DAMPING_NMS) / rov::TILT_INERTIA_KGM2 * STEP_S;
        *angles += *rates * STEP_S;
    }

    fn step_wheels(&mut self, speeds: [f64; 2]) {
        let max = MAX_WHEEL_MPS2 * STEP_S;
        for (side, setpoint) in speeds.into_iter().enumerate() {
            self.motors[side] += (setpoint - self.motors[side]).clamp(-max, max);
            self.rolled_m[side] += self.motors[side] * STEP_S;
        }
        let [left, right, ..] = self.motors;
        self.velocity = Vector4::new((left + right) / 2.0, 0.0, 0.0, (left - right) / (2.0 * X_ICR_M));
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::FRAC_1_SQRT_2;

    use super::*;

    fn after(seconds: u32, kind: Kind, drive: Drive, current_mps: [f64; 2]) -> Body {
        let mut body = Body::new(kind, Point3::new(0.0, 0.0, 10.0), 0.0);
        (0..100 * seconds).for_each(|_| body.step(drive, current_mps.into()));
        body
    }

    #[test]
    fn the_rov_reaches_the_speed_at_which_drag_equals_thrust() {
        let body = after(20, Kind::Rov, Drive::Thrusters([10.0, 10.0, 10.0, 10.0, 1.0, 1.0]), [0.0; 2]);
        let u = body.velocity.x;
        assert!((4.0 * u + 18.0 * u * u - 40.0 * FRAC_1_SQRT_2).abs() < 1e-6, "{u}");
        assert!(body.position_m.y == 0.0 && (body.position_m.z - 10.0).abs() < 0.05);
        let aside = after(20, Kind::Rov, Drive::Thrusters([10.0, -10.0, -10.0, 10.0, 1.0, 1.0]), [0.0; 2]);
        assert!(aside.position_m.y > 15.0 && aside.heading == 0.0);
        assert!(after(1, Kind::Rov, Drive::Thrusters([2.0, 0.0, 2.0, 0.0, 1.0, 1.0]), [0.0; 2]).heading > 0.1);
    }

    #[test]
    fn an_idle_rov_drifts_with_the_current_and_floats_at_the_surface() {
        let body = after(150, Kind::Rov, Drive::Thrusters([f64::NAN; 6]), [0.2, -0.1]);
        assert!((body.local_velocity() - Vector3::new(0.2, -0.1, 0.0)).norm() < 1e-3, "{body:?}");
        assert!((0.1..0.15).contains(&body.position_m.z));
    }

    #[test]
    fn the_ground_robot_turns_as_the_published_trial_did() {
        let body = after(10, Kind::Ground, Drive::Wheels([-0.25607, 0.24958]), [0.0; 2]);
        let rolled_share = body.rolled_m[1] / 2.4958;
        assert!((body.heading.to_degrees() / rolled_share + 356.0).abs() < 4.0, "{body:?}");
    }
}

//! The navigation that runs on board: for each axis, a Kalman filter of position and velocity.

use nalgebra::{Matrix2, Vector2, Vector3};

/// The variance that a second adds to the velocity.
const AGILITY: f64 = 0.02;
/// The variance that a metre of travel adds to the position, for errors of heading and scale.
const DRIFT: f64 = 1e-3;
/// After this many fixes in a row that seem to be echoes, it is the filter that is wrong.
const MOST_REFUSED: u32 = 5;

pub(super) const POSITION: usize = 0;
pub(super) const VELOCITY: usize = 1;

/// North, east and down.
pub(super) struct Filter {
    axes: [(Vector2<f64>, Matrix2<f64>); 3],
    refused: u32,
}

impl Filter {
    /// A vehicle knows where it was put.
    pub(super) fn new(start_m: Vector3<f64>) -> Self {
        Self { axes: [0, 1, 2].map(|axis| (Vector2::x() * start_m[axis], Matrix2::identity() * 1e-4)), refused: 0 }
    }

    pub(super) fn estimate(&self, part: usize) -> Vector3<f64> {
        self.axes.map(|(state, _)| state[part]).into()
    }

    pub(super) fn predict(&mut self, step_s: f64) {
        let (motion, speed_mps) = (Matrix2::new(1.0, step_s, 0.0, 1.0), self.estimate(VELOCITY).norm());
        let noise = Matrix2::new(DRIFT * speed_mps, 0.0, 0.0, AGILITY) * step_s;
        for (state, covariance) in &mut self.axes {
            (*state, *covariance) = (motion * *state, motion * *covariance * motion.transpose() + noise);
        }
    }

    pub(super) fn measure(&mut self, axis: usize, part: usize, value: f64, sigma: f64) {
        let (state, covariance) = &mut self.axes[axis];
        let gain = covariance.column(part) / (covariance[(part, part)] + sigma * sigma + 1e-8);
        *state += gain * (value - state[part]);
        *covariance -= gain * covariance.row(part);
    }

    pub(super) fn fix(&mut self, place_m: Vector2<f64>, sigma_m: f64) {
        let miss = (place_m - self.estimate(POSITION).xy()).norm_squared();
        if miss > 16.0 * (self.axes[0].1.m11 + sigma_m * sigma_m) {
            self.refused += 1;
            if self.refused < MOST_REFUSED {
                return;
            }
            self.axes[..2].iter_mut().for_each(|(_, covariance)| covariance.m11 += miss);
        }
        self.refused = 0;
        (0..2).for_each(|axis| self.measure(axis, POSITION, place_m[axis], sigma_m));
    }
}

//! The navigation that runs on board: for each axis, a Kalman filter with a constant-velocity model.

use nalgebra::{Matrix2, Vector2, Vector3};

/// The process noise of the velocity, in m²/s³. Empirical.
const ACCELERATION_PSD: f64 = 0.02;
/// The process noise of the position, for errors of heading and scale, in m² for each metre of travel. Empirical.
const DRIFT_VARIANCE_PER_M: f64 = 1e-3;
/// A vehicle knows to a centimetre where it was put, and that it is at rest.
const INITIAL_VARIANCE: f64 = 1e-4;
/// The gate on a fix's squared Mahalanobis distance: four sigmas.
const GATE_SQ: f64 = 16.0;
/// At this many outliers in a row, it is the filter that is wrong.
const MAX_OUTLIERS: u32 = 5;

/// The indices of an axis's state.
pub(super) const POSITION: usize = 0;
pub(super) const VELOCITY: usize = 1;

pub(super) struct KalmanFilter {
    /// The state and its covariance, for north, east and down.
    axes: [(Vector2<f64>, Matrix2<f64>); 3],
    outliers: u32,
}

impl KalmanFilter {
    pub(super) fn new(start_m: Vector3<f64>) -> Self {
        let covariance = Matrix2::identity() * INITIAL_VARIANCE;
        Self { axes: [0, 1, 2].map(|axis| (Vector2::x() * start_m[axis], covariance)), outliers: 0 }
    }

    pub(super) fn estimate(&self, index: usize) -> Vector3<f64> {
        self.axes.map(|(state, _)| state[index]).into()
    }

    pub(super) fn predict(&mut self, step_s: f64) {
        let transition = Matrix2::new(1.0, step_s, 0.0, 1.0);
        let drift = DRIFT_VARIANCE_PER_M * self.estimate(VELOCITY).norm();
        let process_noise = Matrix2::new(drift, 0.0, 0.0, ACCELERATION_PSD) * step_s;
        for (state, covariance) in &mut self.axes {
            *state = transition * *state;
            *covariance = transition * *covariance * transition.transpose() + process_noise;
        }
    }

    pub(super) fn update(&mut self, axis: usize, index: usize, measurement: f64, sigma: f64) {
        let (state, covariance) = &mut self.axes[axis];
        let gain = covariance.column(index) / (covariance[(index, index)] + sigma * sigma + 1e-8);
        *state += gain * (measurement - state[index]);
        *covariance -= gain * covariance.row(index);
    }

    /// Updates with a north and east that pass the gate, or inflates the covariance until they do.
    pub(super) fn update_with_fix(&mut self, fix_m: Vector2<f64>, sigma_m: f64) {
        let innovation_sq = (fix_m - self.estimate(POSITION).xy()).norm_squared();
        if innovation_sq > GATE_SQ * (self.axes[0].1.m11 + sigma_m * sigma_m) {
            self.outliers += 1;
            if self.outliers < MAX_OUTLIERS {
                return;
            }
            self.axes[..2].iter_mut().for_each(|(_, covariance)| covariance.m11 += innovation_sq);
        }
        self.outliers = 0;
        (0..2).for_each(|axis| self.update(axis, POSITION, fix_m[axis], sigma_m));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outliers_are_gated_until_they_persist() {
        let mut filter = KalmanFilter::new(Vector3::zeros());
        (1..MAX_OUTLIERS).for_each(|_| filter.update_with_fix(Vector2::new(10.0, 0.0), 0.3));
        assert_eq!(filter.estimate(POSITION), Vector3::zeros());
        filter.update_with_fix(Vector2::new(10.0, 0.0), 0.3);
        assert!((filter.estimate(POSITION).x - 10.0).abs() < 0.02);
    }
}

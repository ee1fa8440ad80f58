//! Wheel odometry of a skid-steered robot (Mandow and others, 2007): ahead at μ (Vl + Vr) / 2, turning left at
//! (Vr − Vl) / (2 x_icr), where x_icr is the offset of each side's instantaneous centre of rotation.

use nalgebra::Vector3;

use super::gyro::Rates;
use crate::grid::Grid;
use crate::series::{self, Sample};
use crate::settings::{Dive, Sensor};

/// The travel of the left and the right wheels in one trial, and what the robot really did.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct WheelTrial {
    left_m: f64,
    right_m: f64,
    outcome: f64,
}

impl WheelTrial {
    /// A trial whose `outcome` is the angle turned in radians, or the length driven in metres.
    pub fn new(left_m: f64, right_m: f64, outcome: f64) -> Self {
        Self { left_m, right_m, outcome }
    }

    /// Half the effective distance between the wheels, if this was a turn on the spot in either direction.
    pub fn x_icr_m(&self) -> f64 {
        ((self.right_m - self.left_m) / (2.0 * self.outcome)).abs()
    }

    /// The factor μ on wheel travel, if this was a straight run in either direction.
    pub fn scale(&self) -> f64 {
        (2.0 * self.outcome / (self.left_m + self.right_m)).abs()
    }
}

/// The mean of what several trials gave, and its standard error, which is not a number for under two.
#[doc(hidden)]
pub fn mean_of_trials(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0) / count).sqrt())
}

/// The mean rate of a sum of the two wheels' travel over the step to each node.
///
/// Differences of the running total keep every millimetre, however unevenly the rows are stamped.
fn step_rates(sensor: &Sensor<'_>, grid: &Grid, [left, right]: [f64; 2]) -> Rates {
    let rows = &sensor.readings.wheels;
    let totals = crate::stats::running_sum(rows.iter().map(|row| left * row.left_m + right * row.right_m));
    let totals: Vec<_> = rows.iter().zip(&totals[1..]).map(|(row, total)| Sample::new(row.time_s, *total)).collect();
    let rate = |node: usize| {
        let (from, to) = (grid.times_s[node.checked_sub(1)?], grid.times_s[node]);
        let logged = to > totals.first()?.time_s && from < totals.last()?.time_s;
        logged.then(|| (series::hold(&totals, to) - series::hold(&totals, from)) / (to - from))
    };
    (0..grid.len()).map(rate).collect()
}

/// The heading's rate by the first wheels whose spacing is known.
pub(crate) fn rates(dive: &Dive<'_>, grid: &Grid) -> Option<(usize, Rates)> {
    let mut wheels = dive.aboard().filter(|(_, sensor)| !sensor.readings.wheels.is_empty());
    let (index, sensor, x_icr_m) = wheels.find_map(|(index, sensor)| Some((index, sensor, sensor.model.x_icr_m?)))?;
    Some((index, step_rates(sensor, grid, [0.5 / x_icr_m, -0.5 / x_icr_m])))
}

/// Times with the velocity of the point between the wheels, before the scale.
pub(crate) fn velocities(sensor: &Sensor<'_>, grid: &Grid) -> Vec<(f64, Vector3<f64>)> {
    if sensor.readings.wheels.is_empty() {
        return Vec::new();
    }
    let samples = step_rates(sensor, grid, [0.5, 0.5]).into_iter().enumerate();
    let middle = |node: usize| (grid.times_s[node - 1] + grid.times_s[node]) / 2.0;
    samples.filter_map(|(node, speed)| speed.map(|speed| (middle(node), Vector3::x() * speed))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_trials_give_half_their_difference_as_the_standard_error() {
        assert_eq!(mean_of_trials(&[1.0, 2.0]), (1.5, 0.5));
    }

    #[test]
    fn turns_on_the_spot_give_the_published_x_icr() {
        for (right_mm, left_mm, degrees, x_icr_mm) in [
            (2495.83, -2560.65, 356.0, 406.9),
            (-2575.61, 2640.44, -365.0, 409.4),
            (2470.90, -2528.24, 359.0, 398.9),
            (-2510.79, 2541.95, -360.0, 402.1),
        ] {
            let trial = WheelTrial::new(left_mm / 1e3, right_mm / 1e3, f64::to_radians(degrees));
            assert!((trial.x_icr_m() * 1e3 - x_icr_mm).abs() < 0.05);
        }
    }
}

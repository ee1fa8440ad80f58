//! The navigation filter: an extended Kalman filter. It predicts to each measurement's own time, and updates there.
//!
//! The velocity along the vehicle's axes is a random walk, turned into north, east and down by the full attitude.
//! The attitude filters give the heading and its rate; this one estimates what is still wrong with that heading.

use nalgebra::{Matrix3, Vector3};

use crate::calibrate::{BIASED_SOURCES, Fit, heading_outage_psd};
use crate::grid::{MIN_SILENCE_S, SILENCE_SIGMA_MPS, bounded};
use crate::kalman::{Filter, Model, Transition, diagonal, dot};
use crate::sensors::{AttitudeTrack, Measurement, Vehicle, velocity};

/// The state is north, east and depth, and then these.
pub(crate) const HEADING: usize = 3;
pub(crate) const VELOCITY: usize = 4;
pub(crate) const VELOCITY_BIAS: usize = 7;
const FIX_BIAS: usize = 10;
pub(crate) const N: usize = FIX_BIAS + 2 * BIASED_SOURCES;

/// The streams of measurements, as the filter's rejections name them.
pub(crate) const VELOCITIES: usize = 0;
pub(crate) const DEPTHS: usize = 1;
const FIXES: usize = 2;
const FIX_DEPTHS: usize = 3;

/// Inflates calibration's initial variance, so that no fix counts twice. More would cost the smoother digits.
const START_INFLATION: f64 = 1000.0;
/// Of a start that is the origin, or a heading that is north, by definition: (0.01 mm)², or (0.01 mrad)².
const DEFINED_VARIANCE: f64 = 1e-10;
/// The initial velocity's variance, (2 m/s)².
const START_VELOCITY_VARIANCE: f64 = 4.0;
/// The innovation gate of velocities and depths, on each axis. It is wide because a knock is no outlier.
const GATE_SIGMAS: f64 = 8.0;
/// Added to the innovation variance in that gate, (1 cm)² or (1 cm/s)², since a small innovation does no harm.
const GATE_VARIANCE_FLOOR: f64 = 1e-4;
const MAX_REJECTED_IN_A_ROW: u8 = 3;

#[derive(Clone)]
pub(crate) struct Motion<'a> {
    vehicle: &'a Vehicle,
    attitude: AttitudeTrack<'a>,
    horizontal: &'a Fit,
    vertical: &'a Fit,
    now_s: f64,
    /// The attitude now, before this filter's correction to the heading.
    local_from_vehicle: Matrix3<f64>,
    /// How far each stream has been read.
    next: [usize; 4],
    rejected_in_a_row: [u8; 2],
}

impl<'a> Motion<'a> {
    pub(crate) fn new(vehicle: &'a Vehicle, horizontal: &'a Fit, vertical: &'a Fit) -> Self {
        let attitude = vehicle.attitude(&vertical.corrections);
        let (now_s, next, rejected_in_a_row) = (vehicle.grid.times_s[0], [0; 4], [0; 2]);
        let local_from_vehicle = attitude.at(now_s).local_from_vehicle;
        let mut motion =
            Self { vehicle, attitude, horizontal, vertical, now_s, local_from_vehicle, next, rejected_in_a_row };
        // A clock's correction can move the first measurements to before the first node.
        motion.advance_clock(motion.due().map_or(now_s, |due| due.0.min(now_s)));
        motion
    }

    fn advance_clock(&mut self, time_s: f64) {
        (self.now_s, self.local_from_vehicle) = (time_s, self.attitude.at(time_s).local_from_vehicle);
    }

    /// The time of the next measurement, and its stream.
    fn due(&self) -> Option<(f64, usize)> {
        let times_s = [
            self.vehicle.velocities.samples.get(self.next[VELOCITIES]).map(|sample| sample.time_s),
            self.vehicle.depths.samples.get(self.next[DEPTHS]).map(|depth| depth.time_s),
            self.horizontal.accepted.get(self.next[FIXES]).map(|fix| fix.time_s),
            self.vertical.accepted.get(self.next[FIX_DEPTHS]).map(|fix| fix.time_s),
        ];
        let streams = times_s.into_iter().enumerate().filter_map(|(stream, time_s)| Some((time_s?, stream)));
        streams.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The acceleration PSD on each axis: as the velocity samples show it, or as the fixes do while they are missing.
    fn acceleration_psd(&self) -> Vector3<f64> {
        let velocities = &self.vehicle.velocities;
        match [self.next[VELOCITIES].wrapping_sub(1), self.next[VELOCITIES]].map(|row| velocities.samples.get(row)) {
            [Some(last), Some(next)] if next.time_s - last.time_s <= velocities.gap_s => {
                next.acceleration_psd.map(f64::from).into()
            }
            _ => [self.horizontal, self.horizontal, self.vertical].map(|fit| fit.noise.coast.variance()).into(),
        }
    }

    /// The prediction step: x ← f(x) and P ← F P Fᵀ + Q.
    fn predict_to(&mut self, time_s: f64, filter: &mut Filter<N, 3>) {
        let step_s = bounded(time_s - self.now_s);
        if step_s < 1e-5 {
            return;
        }
        let before = self.local_from_vehicle;
        self.advance_clock(time_s);
        let (horizontal, vertical) = (&self.horizontal.noise, &self.vertical.noise);
        // Each state's transition and process noise as a Gauss-Markov process.
        let mut markov = [(1.0, 0.0); N];
        markov[HEADING] = horizontal.heading_step(step_s);
        markov[VELOCITY_BIAS..VELOCITY_BIAS + 2]
            .fill(horizontal.velocity_bias.step(step_s, horizontal.correlation_time_s.value));
        markov[VELOCITY_BIAS + 2] = vertical.velocity_bias.step(step_s, vertical.correlation_time_s.value);
        for (pair, bias) in markov[FIX_BIAS..].chunks_mut(2).zip(&horizontal.fix_biases) {
            pair.fill(bias.step(step_s, horizontal.fix_correlation_time_s.value));
        }
        let local_from_vehicle = (before + self.local_from_vehicle) / 2.0;
        // Only a silence is so long a step, even if a clock's correction has moved some measurements into it.
        let (moved_s, silent_s) = if step_s > MIN_SILENCE_S / 2.0 { (0.0, step_s) } else { (step_s, 0.0) };
        let (mean, transition) = predict(&filter.mean, &local_from_vehicle, moved_s, markov.map(|markov| markov.0));
        filter.predict(mean, &transition);
        (0..3).for_each(|axis| filter.covariance[axis][axis] += (SILENCE_SIGMA_MPS * silent_s).powi(2));

        // Continuous white noise acceleration (Bar-Shalom, Li and Kirubarajan, 2001), so sensor rates do not matter.
        let (acceleration_psd, covariance) = (self.acceleration_psd(), &mut filter.covariance);
        for i in 0..3 {
            for j in 0..3 {
                let cross = transition.coupling[i][VELOCITY + j] * acceleration_psd[j] * step_s;
                covariance[i][VELOCITY + j] += cross / 2.0;
                covariance[VELOCITY + j][i] += cross / 2.0;
                (0..3).for_each(|k| covariance[i][k] += cross * transition.coupling[k][VELOCITY + j] / 3.0);
            }
            covariance[VELOCITY + i][VELOCITY + i] += acceleration_psd[i] * step_s;
            covariance[i][i] += [horizontal, horizontal, vertical][i].walk.variance() * step_s;
        }
        (0..N).for_each(|state| covariance[state][state] += markov[state].1);
    }

    /// The Mahalanobis gate, given the innovation and noise variance of `M` states from `first` on. After several
    /// rejections in a row the filter is what is wrong, and its covariance is inflated instead.
    fn passes_gate<const M: usize>(
        &mut self,
        stream: usize,
        filter: &mut Filter<N, 3>,
        first: usize,
        innovations: [(f64, f64); M],
    ) -> bool {
        let is_outlier = |axis: usize, filter: &Filter<N, 3>| {
            let (innovation, noise) = innovations[axis];
            let innovation_variance = filter.covariance[first + axis][first + axis] + (noise + GATE_VARIANCE_FLOOR);
            innovation.powi(2) > GATE_SIGMAS.powi(2) * innovation_variance
        };
        if (0..M).any(|axis| is_outlier(axis, filter)) {
            if self.rejected_in_a_row[stream] < MAX_REJECTED_IN_A_ROW {
                self.rejected_in_a_row[stream] += 1;
                filter.rejected.push((stream, self.next[stream]));
                return false;
            }
            (0..M).for_each(|axis| filter.covariance[first + axis][first + axis] += innovations[axis].0.powi(2));
        }
        self.rejected_in_a_row[stream] = 0;
        true
    }

    /// The update step, with the next measurement of a stream.
    fn update(&mut self, stream: usize, filter: &mut Filter<N, 3>) {
        let row = self.next[stream];
        match stream {
            VELOCITIES => {
                let sample = &self.vehicle.velocities.samples[row];
                let innovations =
                    [0, 1, 2].map(|i| (sample.mps[i] - filter.mean[VELOCITY + i], sample.covariance[(i, i)]));
                if self.passes_gate(stream, filter, VELOCITY, innovations) {
                    velocity::update(filter, VELOCITY, &sample.mps, &sample.covariance);
                }
            }
            DEPTHS => {
                let depth = self.vehicle.depths.samples[row];
                if self.passes_gate(stream, filter, 2, [(depth.value - filter.mean[2], depth.variance)]) {
                    let jacobian = measure(&filter.mean, &Vector3::zeros(), None).1[2];
                    filter.update(jacobian, depth.value - filter.mean[2], depth.variance);
                }
            }
            FIXES => self.update_with_fix(&self.horizontal.accepted[row], filter),
            _ => {
                let fix = &self.vertical.accepted[row];
                let arm_m = self.local_from_vehicle * self.vertical.arms_m[fix.source];
                let (position, jacobian) = measure(&filter.mean, &arm_m, None);
                filter.update(jacobian[2], fix.value.x - position.z, fix.covariance.m11);
            }
        }
        self.next[stream] += 1;
    }

    fn update_with_fix(&self, fix: &Measurement, filter: &mut Filter<N, 3>) {
        let before = filter.mean;
        let arm_m = self.local_from_vehicle * self.horizontal.arms_m[fix.source];
        let (position, [north, mut east, _]) = measure(&before, &arm_m, Some(fix.source));
        let (innovation, noise) = (fix.value - position.xy(), fix.covariance);
        filter.update(north, innovation.x, noise.m11);
        // Sequential scalar updates need independent noises: take from east the part that north shares.
        let ratio = noise.m12 / noise.m11;
        crate::kalman::add(&mut east, -ratio, &north);
        let moved: [f64; N] = std::array::from_fn(|state| filter.mean[state] - before[state]);
        let variance = (noise.m22 - ratio * noise.m12).max(1e-12);
        filter.update(east, innovation.y - ratio * innovation.x - dot(&east, &moved), variance);
    }
}

impl Model<N, 3> for Motion<'_> {
    fn nodes(&self) -> usize {
        self.vehicle.grid.len()
    }

    fn start(&self) -> Filter<N, 3> {
        let (mut mean, mut variances) = ([0.0; N], [0.0; N]);
        let first = self.vehicle.velocities.samples.first();
        variances[..=HEADING].fill(DEFINED_VARIANCE);
        for (axis, fit) in [self.horizontal, self.horizontal, self.vertical].into_iter().enumerate() {
            if let Some((start_m, variance)) = fit.start_m {
                mean[axis] = start_m[axis % 2];
                variances[axis] = (START_INFLATION * variance).clamp(1.0, 1e6);
            }
            mean[VELOCITY + axis] = first.map_or(0.0, |sample| sample.mps[axis]);
            variances[VELOCITY + axis] = START_VELOCITY_VARIANCE;
            variances[VELOCITY_BIAS + axis] = fit.noise.velocity_bias.variance();
        }
        variances[HEADING] += self.horizontal.noise.heading_start_variance();
        for (pair, bias) in variances[FIX_BIAS..].chunks_mut(2).zip(&self.horizontal.noise.fix_biases) {
            pair.fill(bias.variance());
        }
        Filter::new(mean, diagonal(variances))
    }

    fn step(&mut self, node: usize, filter: &mut Filter<N, 3>) {
        let grid = &self.vehicle.grid;
        let speed_squared = filter.mean[VELOCITY].powi(2) + filter.mean[VELOCITY + 1].powi(2);
        let heading_outage_m2 = heading_outage_psd(self.vehicle, node, speed_squared) * grid.step_to(node);
        for (axis, fit) in [self.horizontal, self.horizontal, self.vertical].into_iter().enumerate() {
            // A step early, since the fix that shows the jump may come just before its node.
            let jump = fit.jumps.binary_search_by_key(&(node + 1), |jump| jump.0);
            filter.covariance[axis][axis] += jump.map_or(0.0, |found| fit.jumps[found].1);
            filter.covariance[axis][axis] += if axis < 2 { heading_outage_m2 } else { 0.0 };
        }
        while let Some((time_s, stream)) = self.due().filter(|due| due.0 <= grid.times_s[node]) {
            self.predict_to(time_s, filter);
            self.update(stream, filter);
        }
        self.predict_to(grid.times_s[node], filter);
    }
}

fn about_down(angle: f64) -> Matrix3<f64> {
    let (sin, cos) = angle.sin_cos();
    Matrix3::new(cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0)
}

/// The process model f: the state after a step with this mean attitude, and its Jacobian F.
fn predict(
    state: &[f64; N],
    local_from_vehicle: &Matrix3<f64>,
    step_s: f64,
    decay: [f64; N],
) -> ([f64; N], Transition<N, 3>) {
    let gain = about_down(state[HEADING]) * local_from_vehicle * step_s;
    let travel = gain * Vector3::from_column_slice(&state[VELOCITY..VELOCITY + 3]);
    let mut next: [f64; N] = std::array::from_fn(|i| state[i] * decay[i]);
    let mut coupling = [[0.0; N]; 3];
    for (axis, row) in coupling.iter_mut().enumerate() {
        next[axis] += travel[axis] + state[VELOCITY_BIAS + axis] * step_s;
        row[HEADING] = [-travel.y, travel.x, 0.0][axis];
        (0..3).for_each(|j| row[VELOCITY + j] = gain[(axis, j)]);
        row[VELOCITY_BIAS + axis] = step_s;
    }
    (next, Transition { decay, coupling })
}

/// The measurement model h and its Jacobian H: the position at the end of `arm_m`, rotated by the measured attitude.
fn measure(state: &[f64; N], arm_m: &Vector3<f64>, source: Option<usize>) -> (Vector3<f64>, [[f64; N]; 3]) {
    let arm_m = if *arm_m == Vector3::zeros() { *arm_m } else { about_down(state[HEADING]) * arm_m };
    let mut position = Vector3::from_column_slice(&state[..3]) + arm_m;
    let mut jacobian = [[0.0; N]; 3];
    for (axis, row) in jacobian.iter_mut().enumerate() {
        row[axis] = 1.0;
        row[HEADING] = [-arm_m.y, arm_m.x, 0.0][axis];
        if let Some(source) = source.filter(|&source| source < BIASED_SOURCES && axis < 2) {
            position[axis] += state[FIX_BIAS + 2 * source + axis];
            row[FIX_BIAS + 2 * source + axis] = 1.0;
        }
    }
    (position, jacobian)
}

#[cfg(test)]
mod tests {
    use divemap_core::finite_difference::assert_jacobian;
    use nalgebra::Rotation3;

    use super::*;

    fn state() -> [f64; N] {
        std::array::from_fn(|i| (i as f64 * 1.7 + 0.4).sin())
    }

    #[test]
    fn the_motion_jacobian_matches_finite_differences() {
        let local_from_vehicle = Rotation3::from_euler_angles(0.3, -0.5, 2.2).into_inner();
        let decay = std::array::from_fn(|i| if i == HEADING || i >= VELOCITY_BIAS { 0.9 } else { 1.0 });
        let mut jacobian = diagonal([1.0; N]);
        predict(&state(), &local_from_vehicle, 0.7, decay).1.apply(&mut jacobian);
        assert_jacobian(
            state(),
            |state| predict(&state, &local_from_vehicle, 0.7, decay).0,
            |i, j| jacobian[i][j],
            5e-8,
        );
    }

    #[test]
    fn the_fix_and_depth_jacobians_match_finite_differences() {
        let arm_m = Vector3::new(0.8, -0.3, 0.4);
        for source in [None, Some(0), Some(1), Some(BIASED_SOURCES)] {
            let jacobian = measure(&state(), &arm_m, source).1;
            let position = |state| <[f64; 3]>::from(measure(&state, &arm_m, source).0);
            assert_jacobian(state(), position, |i, j| jacobian[i][j], 5e-8);
        }
    }
}

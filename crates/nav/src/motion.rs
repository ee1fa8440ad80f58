//! The extended Kalman filter that makes the track. Every measurement updates what it sees, at its own time.
//!
//! The velocity along the vehicle's axes is a random walk, turned into north, east and down by the full attitude.
//! The attitude filters give the heading and its rate; this one estimates what is still wrong with that heading.

use nalgebra::{Matrix3, Vector3};

use crate::calibrate::{Fit, WANDERING_SOURCES, swerve};
use crate::grid::bounded;
use crate::kalman::{Filter, Model, Transition, diagonal, dot};
use crate::sensors::attitude::Posture;
use crate::sensors::fixes::Aid;
use crate::sensors::velocity;
use crate::vehicle::Vehicle;

/// The state is north, east and depth, and then these.
pub(crate) const HEADING: usize = 3;
pub(crate) const VELOCITY: usize = 4;
pub(crate) const DRIFT: usize = 7;
const WANDER: usize = 10;
pub(crate) const N: usize = WANDER + 2 * WANDERING_SOURCES;

/// The streams of measurements, as the filter's refusals name them.
pub(crate) const SPEEDS: usize = 0;
pub(crate) const DEPTHS: usize = 1;
const FIXES: usize = 2;
const FIX_DEPTHS: usize = 3;

/// The start's variance is calibration's times this, so that no fix counts twice. More would cost the smoother digits.
const START_DOUBT: f64 = 1000.0;
/// A speed or depth this many sigmas from its prediction is refused, but only so many times in a row.
const GATE: (f64, u8) = (8.0, 3);

/// One set of axes after calibration, with the lever arm of each of its sources.
pub(crate) struct Aiding<'a> {
    pub(crate) fit: &'a Fit,
    pub(crate) arms_m: Vec<Vector3<f64>>,
}

#[derive(Clone)]
pub(crate) struct Motion<'a> {
    vehicle: &'a Vehicle,
    posture: Posture<'a>,
    level: &'a Aiding<'a>,
    down: &'a Aiding<'a>,
    now_s: f64,
    /// The attitude now, before this filter's correction to the heading.
    attitude: Matrix3<f64>,
    /// How far each stream has been read.
    next: [usize; 4],
    refused_in_a_row: [u8; 2],
}

impl<'a> Motion<'a> {
    pub(crate) fn new(vehicle: &'a Vehicle, level: &'a Aiding<'a>, down: &'a Aiding<'a>) -> Self {
        let posture = vehicle.posture(&down.fit.corrections);
        let (now_s, next, refused_in_a_row) = (vehicle.grid.times_s[0], [0; 4], [0; 2]);
        let attitude = posture.at(now_s).local_from_vehicle;
        let mut motion = Self { vehicle, posture, level, down, now_s, attitude, next, refused_in_a_row };
        // A clock's correction can move the first measurements to before the first node.
        motion.advance_clock(motion.due().map_or(now_s, |due| due.0.min(now_s)));
        motion
    }

    fn advance_clock(&mut self, time_s: f64) {
        (self.now_s, self.attitude) = (time_s, self.posture.at(time_s).local_from_vehicle);
    }

    /// The time of the next measurement, and its stream.
    fn due(&self) -> Option<(f64, usize)> {
        let times_s = [
            self.vehicle.velocities.speeds.get(self.next[SPEEDS]).map(|speed| speed.time_s),
            self.vehicle.depths.samples.get(self.next[DEPTHS]).map(|depth| depth.time_s),
            self.level.fit.accepted.get(self.next[FIXES]).map(|fix| fix.time_s),
            self.down.fit.accepted.get(self.next[FIX_DEPTHS]).map(|fix| fix.time_s),
        ];
        let streams = times_s.into_iter().enumerate().filter_map(|(stream, time_s)| Some((time_s?, stream)));
        streams.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// The density of white acceleration on each axis: as the speeds show it, or as the fixes do while they are missing.
    fn agility(&self) -> Vector3<f64> {
        let velocities = &self.vehicle.velocities;
        match [self.next[SPEEDS].wrapping_sub(1), self.next[SPEEDS]].map(|row| velocities.speeds.get(row)) {
            [Some(last), Some(next)] if next.time_s - last.time_s <= velocities.gap_s => {
                next.agility.map(f64::from).into()
            }
            _ => [self.level, self.level, self.down].map(|aiding| aiding.fit.noise.coast.variance()).into(),
        }
    }

    fn advance(&mut self, time_s: f64, filter: &mut Filter<N, 3>) {
        let step_s = bounded(time_s - self.now_s);
        if step_s < 1e-5 {
            return;
        }
        let before = self.attitude;
        self.advance_clock(time_s);
        let (level, down) = (&self.level.fit.noise, &self.down.fit.noise);
        let mut fading = [(1.0, 0.0); N];
        fading[HEADING] = level.heading_step(step_s);
        fading[DRIFT..DRIFT + 2].fill(level.drift.step(step_s, level.life_s.value));
        fading[DRIFT + 2] = down.drift.step(step_s, down.life_s.value);
        for (pair, wander) in fading[WANDER..].chunks_mut(2).zip(&level.wanders) {
            pair.fill(wander.step(step_s, level.wander_life_s.value));
        }
        let attitude = (before + self.attitude) / 2.0;
        let (mean, transition) = predict(&filter.mean, &attitude, step_s, fading.map(|fading| fading.0));
        filter.predict(mean, &transition);

        // White acceleration integrated exactly, so that the result does not depend on the sensors' rates.
        let (agility, covariance) = (self.agility(), &mut filter.covariance);
        for i in 0..3 {
            for j in 0..3 {
                let cross = transition.couple[i][VELOCITY + j] * agility[j] * step_s;
                covariance[i][VELOCITY + j] += cross / 2.0;
                covariance[VELOCITY + j][i] += cross / 2.0;
                (0..3).for_each(|k| covariance[i][k] += cross * transition.couple[k][VELOCITY + j] / 3.0);
            }
            covariance[VELOCITY + i][VELOCITY + i] += agility[i] * step_s;
            covariance[i][i] += [level, level, down][i].walk.variance() * step_s;
        }
        (0..N).for_each(|state| covariance[state][state] += fading[state].1);
    }

    /// Whether to use a measurement of `M` states from `first` on. After several refusals the filter is what is wrong.
    fn passes<const M: usize>(
        &mut self,
        stream: usize,
        filter: &mut Filter<N, 3>,
        first: usize,
        misses: [(f64, f64); M],
    ) -> bool {
        let is_wild = |axis: usize, filter: &Filter<N, 3>| {
            misses[axis].0.powi(2) > GATE.0.powi(2) * (filter.covariance[first + axis][first + axis] + misses[axis].1)
        };
        if (0..M).any(|axis| is_wild(axis, filter)) {
            if self.refused_in_a_row[stream] < GATE.1 {
                self.refused_in_a_row[stream] += 1;
                filter.refused.push((stream, self.next[stream]));
                return false;
            }
            (0..M).for_each(|axis| filter.covariance[first + axis][first + axis] += misses[axis].0.powi(2));
        }
        self.refused_in_a_row[stream] = 0;
        true
    }

    fn take(&mut self, stream: usize, filter: &mut Filter<N, 3>) {
        let row = self.next[stream];
        match stream {
            SPEEDS => {
                let speed = &self.vehicle.velocities.speeds[row];
                // A knock is no outlier, and a slight miss does no harm: neither is for this gate.
                let misses =
                    [0, 1, 2].map(|i| (speed.mps[i] - filter.mean[VELOCITY + i], speed.covariance[(i, i)] + 1e-4));
                if self.passes(stream, filter, VELOCITY, misses) {
                    velocity::update(filter, VELOCITY, &speed.mps, &speed.covariance);
                }
            }
            DEPTHS => {
                let depth = self.vehicle.depths.samples[row];
                if self.passes(stream, filter, 2, [(depth.value - filter.mean[2], depth.variance + 1e-4)]) {
                    filter.update(
                        locate(&filter.mean, &Vector3::zeros(), None).1[2],
                        depth.value - filter.mean[2],
                        depth.variance,
                    );
                }
            }
            FIXES => self.take_fix(&self.level.fit.accepted[row], filter),
            _ => {
                let fix = &self.down.fit.accepted[row];
                let (place, jacobian) = locate(&filter.mean, &(self.attitude * self.down.arms_m[fix.source]), None);
                filter.update(jacobian[2], fix.value.x - place.z, fix.covariance.m11);
            }
        }
        self.next[stream] += 1;
    }

    fn take_fix(&self, fix: &Aid, filter: &mut Filter<N, 3>) {
        let before = filter.mean;
        let (place, [north, mut east, _]) =
            locate(&before, &(self.attitude * self.level.arms_m[fix.source]), Some(fix.source));
        let (miss, noise) = (fix.value - place.xy(), fix.covariance);
        filter.update(north, miss.x, noise.m11);
        // The second row is the part of east whose noise north does not share.
        let share = noise.m12 / noise.m11;
        crate::kalman::add(&mut east, -share, &north);
        let moved: [f64; N] = std::array::from_fn(|state| filter.mean[state] - before[state]);
        filter.update(east, miss.y - share * miss.x - dot(&east, &moved), (noise.m22 - share * noise.m12).max(1e-12));
    }
}

impl Model<N, 3> for Motion<'_> {
    fn nodes(&self) -> usize {
        self.vehicle.grid.len()
    }

    fn start(&self) -> Filter<N, 3> {
        let (mut mean, mut variances) = ([0.0; N], [0.0; N]);
        let first = self.vehicle.velocities.speeds.first();
        for (axis, (fit, row)) in [(self.level.fit, 0), (self.level.fit, 1), (self.down.fit, 0)].into_iter().enumerate()
        {
            (mean[axis], variances[axis]) = fit
                .start_m
                .map_or((0.0, 0.0), |(start, variance)| (start[row], (START_DOUBT * variance).clamp(1.0, 1e6)));
            (mean[VELOCITY + axis], variances[VELOCITY + axis]) = (first.map_or(0.0, |speed| speed.mps[axis]), 4.0);
            variances[DRIFT + axis] = fit.noise.drift.variance();
        }
        variances[HEADING] = self.level.fit.noise.heading_start_variance();
        for (pair, wander) in variances[WANDER..].chunks_mut(2).zip(&self.level.fit.noise.wanders) {
            pair.fill(wander.variance());
        }
        Filter::new(mean, diagonal(variances))
    }

    fn step(&mut self, node: usize, filter: &mut Filter<N, 3>) {
        let grid = &self.vehicle.grid;
        let speed_squared = filter.mean[VELOCITY].powi(2) + filter.mean[VELOCITY + 1].powi(2);
        let swerve_m2 = swerve(self.vehicle, node, speed_squared) * grid.step_to(node);
        for (axis, aiding) in [self.level, self.level, self.down].into_iter().enumerate() {
            // A step early, since the fix that shows the jump may come just before its node.
            let jump = aiding.fit.jumps.binary_search_by_key(&(node + 1), |jump| jump.0);
            filter.covariance[axis][axis] += jump.map_or(0.0, |found| aiding.fit.jumps[found].1);
            filter.covariance[axis][axis] += if axis < 2 { swerve_m2 } else { 0.0 };
        }
        while let Some((time_s, stream)) = self.due().filter(|due| due.0 <= grid.times_s[node]) {
            self.advance(time_s, filter);
            self.take(stream, filter);
        }
        self.advance(grid.times_s[node], filter);
    }
}

fn about_down(angle: f64) -> Matrix3<f64> {
    let (sin, cos) = angle.sin_cos();
    Matrix3::new(cos, -sin, 0.0, sin, cos, 0.0, 0.0, 0.0, 1.0)
}

/// The state after a step with this mean attitude, and its Jacobian.
fn predict(state: &[f64; N], attitude: &Matrix3<f64>, step_s: f64, decay: [f64; N]) -> ([f64; N], Transition<N, 3>) {
    let reach = about_down(state[HEADING]) * attitude * step_s;
    let travel = reach * Vector3::from_column_slice(&state[VELOCITY..VELOCITY + 3]);
    let mut next: [f64; N] = std::array::from_fn(|i| state[i] * decay[i]);
    let mut couple = [[0.0; N]; 3];
    for (axis, row) in couple.iter_mut().enumerate() {
        next[axis] += travel[axis] + state[DRIFT + axis] * step_s;
        row[HEADING] = [-travel.y, travel.x, 0.0][axis];
        (0..3).for_each(|j| row[VELOCITY + j] = reach[(axis, j)]);
        row[DRIFT + axis] = step_s;
    }
    (next, Transition { decay, couple })
}

/// Where a source would put the point at the end of `arm_m`, which has the measured attitude applied, and the Jacobian.
fn locate(state: &[f64; N], arm_m: &Vector3<f64>, source: Option<usize>) -> (Vector3<f64>, [[f64; N]; 3]) {
    let arm_m = if *arm_m == Vector3::zeros() { *arm_m } else { about_down(state[HEADING]) * arm_m };
    let mut place = Vector3::from_column_slice(&state[..3]) + arm_m;
    let mut jacobian = [[0.0; N]; 3];
    for (axis, row) in jacobian.iter_mut().enumerate() {
        row[axis] = 1.0;
        row[HEADING] = [-arm_m.y, arm_m.x, 0.0][axis];
        if let Some(source) = source.filter(|&source| source < WANDERING_SOURCES && axis < 2) {
            place[axis] += state[WANDER + 2 * source + axis];
            row[WANDER + 2 * source + axis] = 1.0;
        }
    }
    (place, jacobian)
}

#[cfg(test)]
mod tests {
    use nalgebra::Rotation3;

    use super::*;
    use crate::testing::assert_jacobian;

    fn state() -> [f64; N] {
        std::array::from_fn(|i| (i as f64 * 1.7 + 0.4).sin())
    }

    #[test]
    fn the_motion_jacobian_matches_finite_differences() {
        let attitude = Rotation3::from_euler_angles(0.3, -0.5, 2.2).into_inner();
        let decay = std::array::from_fn(|i| if i == HEADING || i >= DRIFT { 0.9 } else { 1.0 });
        let mut jacobian = diagonal([1.0; N]);
        predict(&state(), &attitude, 0.7, decay).1.apply(&mut jacobian);
        assert_jacobian(state(), &jacobian, |state| predict(&state, &attitude, 0.7, decay).0);
    }

    #[test]
    fn the_fix_and_depth_jacobians_match_finite_differences() {
        let arm_m = Vector3::new(0.8, -0.3, 0.4);
        for source in [None, Some(0), Some(1), Some(WANDERING_SOURCES)] {
            assert_jacobian(state(), &locate(&state(), &arm_m, source).1, |state| {
                locate(&state, &arm_m, source).0.into()
            });
        }
    }
}

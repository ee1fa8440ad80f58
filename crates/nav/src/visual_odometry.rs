//! The track of a vehicle with no compass, where its pictures overlap.
//!
//! A heading that is only the course cannot start the pose graph, which is linearised once. But bundle adjustment has
//! already weighed the pictures against the fixes, depth and altimeter, so the track takes its poses.

use divemap_core::pose::{Pose, rotation_from_angles};
use divemap_core::trajectory::Trajectory;
use nalgebra::Vector2;

use crate::grid::MIN_SILENCE_S;
use crate::sensors::UNMEASURED_HEADING_SIGMA_RAD;
use crate::series::{Sample, hold, hold_vector, unwrap};
use crate::solution::Solution;
use crate::stats::median;

/// The sigma of a camera's turn on its mount, which nothing shows where there is no compass. Typical of one set by eye.
const MOUNT_YAW_SIGMA_RAD: f64 = 0.05;
/// Before and after a run of frames, the correction of the position fades over this long.
const FADE_S: f64 = 10.0;

/// Linked frames, earliest first: each one's time, and the vehicle in the local frame.
pub(crate) type Run = Vec<(f64, Pose)>;

impl Solution {
    /// Moves and turns the track onto each run that finds north, and returns for how many seconds it follows them.
    pub(crate) fn follow(&mut self, runs: &[Run]) -> f64 {
        let runs = runs.iter().flat_map(|run| run.chunk_by(|a, b| b.0 - a.0 < MIN_SILENCE_S));
        let runs: Vec<_> = runs.filter_map(|run| Some((run, heading_sigma(&self.trajectory, run)?))).collect();
        if runs.is_empty() {
            return 0.0;
        }
        let mut shifts: Vec<(f64, Vector2<f64>)> = Vec::new();
        for (run, _) in &runs {
            let [before_s, after_s] = [run[0].0 - FADE_S, run[run.len() - 1].0 + FADE_S];
            if shifts.pop_if(|faded| faded.0 > before_s).is_none() {
                shifts.push((before_s, Vector2::zeros()));
            }
            shifts.extend(run.iter().filter_map(|&(time_s, seen)| {
                let tracked = self.trajectory.at(time_s)?.local_from_vehicle;
                Some((time_s, (seen.translation.vector - tracked.translation.vector).xy()))
            }));
            shifts.push((after_s, Vector2::zeros()));
        }
        let shift = |time_s: f64| hold_vector(&shifts, time_s);
        let mut states = std::mem::take(&mut self.trajectory).into_states();
        for state in &mut states {
            let pose = &mut state.local_from_vehicle;
            pose.translation.vector += shift(state.time_s).push(0.0);
            let over_a_second = shift(state.time_s + 0.5) - shift(state.time_s - 0.5);
            state.velocity_mps += pose.rotation.inverse() * over_a_second.push(0.0);
        }
        for (run, sigma) in &runs {
            let heading = |(time_s, seen): &(f64, Pose)| Sample::new(*time_s, seen.rotation.euler_angles().2);
            let mut headings: Vec<Sample> = run.iter().map(heading).collect();
            unwrap(&mut headings);
            let from = states.partition_point(|state| state.time_s < run[0].0);
            for state in states[from..].iter_mut().take_while(|state| state.time_s <= run[run.len() - 1].0) {
                let before = state.local_from_vehicle.rotation;
                let (roll, pitch, _) = before.euler_angles();
                state.local_from_vehicle.rotation = rotation_from_angles(roll, pitch, hold(&headings, state.time_s));
                state.velocity_mps = state.local_from_vehicle.rotation.inverse() * before * state.velocity_mps;
                state.covariance.fill_row(3, 0.0);
                state.covariance.fill_column(3, 0.0);
                state.covariance.m44 = sigma * sigma;
            }
        }
        self.fixes.iter_mut().for_each(|fix| fix.residual_m -= shift(fix.time_s));
        self.trajectory = Trajectory::new(states).with_max_step(MIN_SILENCE_S);
        runs.iter().map(|(run, _)| run[run.len() - 1].0 - run[0].0).sum()
    }
}

/// How well the fixes turn a run to north: the track's sigma over the run's radius. `None` if the track has a heading
/// of its own there, or the run is too small to give one.
fn heading_sigma(track: &Trajectory, run: &[(f64, Pose)]) -> Option<f64> {
    let covariances: Vec<_> = run.iter().filter_map(|frame| Some(track.at(frame.0)?.covariance)).collect();
    let sigma_m = median(covariances.iter().map(|covariance| covariance.m11.max(covariance.m22).sqrt()));
    let places = || run.iter().map(|frame| frame.1.translation.vector.xy());
    let centre = places().sum::<Vector2<f64>>() / run.len() as f64;
    let radius_m = (places().map(|place| (place - centre).norm_squared()).sum::<f64>() / run.len() as f64).sqrt();
    let is_guessed = covariances.iter().all(|covariance| covariance.m44.sqrt() >= UNMEASURED_HEADING_SIGMA_RAD);
    let sigma = MOUNT_YAW_SIGMA_RAD.hypot(sigma_m / radius_m);
    (is_guessed && !covariances.is_empty() && sigma < UNMEASURED_HEADING_SIGMA_RAD).then_some(sigma)
}

#[cfg(test)]
mod tests {
    use divemap_core::trajectory::State;
    use nalgebra::{Matrix4, Vector3, Vector4};

    use super::*;

    /// North at half a metre a second, by a track that is 0.3 m too far east.
    fn solution(heading_variance: f64) -> Solution {
        let covariance = Matrix4::from_diagonal(&Vector4::new(0.09, 0.09, 0.01, heading_variance));
        let state = |t: f64| State::new(t, Pose::translation(t / 2.0, 0.3, 0.0), Vector3::x() / 2.0, covariance);
        Solution { trajectory: Trajectory::new((0..100).map(|t| state(t.into())).collect()), ..Solution::default() }
    }

    #[test]
    fn a_crabbing_vehicle_gets_its_heading_and_place_from_a_long_run_unless_it_has_a_compass() {
        let frame = |t: i32| (f64::from(t), Pose::new(Vector3::x() * f64::from(t) / 2.0, Vector3::z() * 0.4));
        let runs = [Vec::from_iter((20..=60).step_by(2).map(frame)), vec![frame(90), frame(91)]];
        let mut guessed = solution(1.0);
        assert_eq!(guessed.follow(&runs), 40.0);
        let at = |time_s| guessed.trajectory.at(time_s).unwrap();
        let east_m = [5.0, 15.0, 41.0, 90.0].map(|time_s| at(time_s).local_from_vehicle.translation.y);
        assert!((Vector4::from(east_m) - Vector4::new(0.3, 0.15, 0.0, 0.3)).norm() < 1e-9, "{east_m:?}");
        let State { local_from_vehicle: pose, velocity_mps, covariance, .. } = at(41.0);
        assert!((pose.rotation.angle() - 0.4).abs() < 1e-9 && covariance.m44.sqrt() < 0.08);
        assert!((pose.rotation * velocity_mps - Vector3::x() / 2.0).norm() < 1e-9);
        assert_eq!(at(90.0).covariance.m44, 1.0);

        let mut measured = solution(1e-3);
        assert_eq!(measured.follow(&runs), 0.0);
        assert_eq!(measured.trajectory, solution(1e-3).trajectory);
    }
}

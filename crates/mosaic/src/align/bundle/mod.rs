//! Bundle adjustment (Triggs et al., 2000): every pose, mount and unknown lens, from all tracks at once.
//!
//! Levenberg-Marquardt minimises the reprojection errors under a Cauchy loss, together with the [`priors`]. A weak
//! prior holds each point's height to the ground, so that relief does not bend the poses while flat ground still keeps
//! a long strip straight.

mod priors;
mod reprojection;
mod schur;
mod triangulation;

use divemap_core::camera::Camera;
use divemap_core::sparse::BlockSystem;
use nalgebra::{Point3, Vector6};
use rayon::prelude::*;

use super::input::Shot;
use super::robust::median;
use super::state::{Scene, State};
use super::tracks::{Observation, Tracks};
use super::view::Optics;
pub(super) use priors::NavigationWeight;
use priors::{ALTITUDE_SIGMA_FRACTION, Priors};
pub(super) use reprojection::Projected;
use reprojection::{step_intrinsics, step_pose};
use schur::{BlockOrder, ReducedSystem};
use triangulation::CameraView;
pub(super) use triangulation::CameraViews;

/// Tracks are summed in chunks of this many, so that the rounding does not depend on the number of threads.
const CHUNK_TRACKS: usize = 512;
/// Marquardt's damping: its first and least value, and its factors after a good step and a bad one.
const INITIAL_DAMPING: f64 = 1e-6;
const MIN_DAMPING: f64 = 1e-11;
const DAMPING_DECREASE: f64 = 10.0;
const DAMPING_INCREASE: f64 = 30.0;
/// The relative decrease of the cost that counts as convergence. A damped step says less of what is left to gain.
const UNDAMPED_TOLERANCE: f64 = 2e-3;
const DAMPED_TOLERANCE: f64 = 2e-5;
const MAX_NEGLIGIBLE_DAMPING: f64 = 1e-7;
/// The noise scale is this many times what the residuals show, and has a floor.
const NOISE_INFLATION: f64 = 1.3;
const MIN_NOISE_SCALE: f64 = 0.1;
/// In one iteration it keeps at least the first fraction of itself; if it keeps over the second, it has converged.
const MIN_NOISE_RATIO: f64 = 0.4;
const CONVERGED_NOISE_RATIO: f64 = 0.97;
/// The relief's sigma is this many times the points' median height over the altitude, within bounds.
const RELIEF_SIGMA_MEDIANS: f64 = 4.0;
const MIN_RELIEF_SIGMA: f64 = 0.01;
const MAX_RELIEF_SIGMA: f64 = 0.5;

struct Problem<'a> {
    scene: &'a Scene,
    tracks: Tracks,
    points: Vec<Point3<f64>>,
    blocks: BlockOrder,
    /// For each frame, the block of its intrinsics if those are unknown.
    intrinsics: Vec<Option<usize>>,
    priors: Priors<'a>,
    /// For each frame: how many tracks begin in it, and whether any passes through it.
    tracks_begun: Vec<usize>,
    observed: Vec<bool>,
}

/// Improves `state` by Levenberg-Marquardt. `initial` has the rigs' first camera models.
pub(super) fn adjust(
    scene: &Scene,
    initial: &[Camera],
    state: &mut State,
    tracks: &Tracks,
    weight: NavigationWeight,
    max_iterations: usize,
) -> CameraViews {
    let blocks = BlockOrder { frames: scene.len() };
    let mut problem = Problem::new(scene, state, tracks, blocks, Priors::new(scene, initial, state, blocks, weight));
    let mut system = BlockSystem::<6>::new(blocks.intrinsics(state.rigs.len()), problem.sparsity());
    let mut damping = INITIAL_DAMPING;
    for _ in 0..max_iterations {
        let noise_before = state.noise_scale;
        problem.estimate_sigmas(state);
        let (cost, gradient) = problem.linearise(state, &mut system);
        let Some(decrease) = problem.damped_step(state, &system, &gradient, cost, &mut damping) else { break };
        let tolerance = if damping < MAX_NEGLIGIBLE_DAMPING { UNDAMPED_TOLERANCE } else { DAMPED_TOLERANCE };
        if decrease < tolerance * cost && state.noise_scale > CONVERGED_NOISE_RATIO * noise_before {
            break;
        }
    }
    problem.cameras(state)
}

impl<'a> Problem<'a> {
    /// Triangulates the tracks, and keeps those that give a point.
    fn new(scene: &'a Scene, state: &State, all: &Tracks, blocks: BlockOrder, priors: Priors<'a>) -> Self {
        let (mut tracks_begun, mut observed) = (vec![0; scene.len()], vec![false; scene.len()]);
        all.iter().for_each(|track| tracks_begun[track[0].frame()] += 1);
        all.iter().flatten().for_each(|observation| observed[observation.frame()] = true);
        let unknown = |shot: &Shot| (!state.rigs[shot.rig].calibrated).then(|| blocks.intrinsics(shot.rig));
        let intrinsics = scene.shots.iter().map(unknown).collect();
        let (tracks, points) = Default::default();
        let mut problem = Self { scene, tracks, points, blocks, intrinsics, priors, tracks_begun, observed };
        let cameras = problem.cameras(state);
        let points: Vec<_> = (0..all.len()).into_par_iter().map(|index| cameras.triangulate(all.get(index))).collect();
        for (track, point) in all.iter().zip(points).filter_map(|(track, point)| Some((track, point?))) {
            problem.tracks.push(track);
            problem.points.push(point);
        }
        problem
    }

    /// The pairs of blocks that are not zero in the reduced camera system.
    fn sparsity(&self) -> impl Iterator<Item = (usize, usize)> {
        let of_tracks = self.tracks.iter().flat_map(|track| {
            let frames = track.iter().map(Observation::frame);
            let mut blocks: Vec<_> = frames.clone().chain(frames.filter_map(|frame| self.intrinsics[frame])).collect();
            blocks.sort_unstable();
            blocks.dedup();
            let count = blocks.len();
            (0..count * count).map(move |index| (blocks[index / count], blocks[index % count])).filter(|(a, b)| a < b)
        });
        of_tracks.chain(self.priors.sparsity())
    }

    fn cameras(&self, state: &State) -> CameraViews {
        let camera = |frame: usize| {
            // Where navigation gives the slope, a frame's points together count as one measurement of its altitude.
            let shared_sigma = ALTITUDE_SIGMA_FRACTION * (self.tracks_begun[frame].max(25) as f64).sqrt();
            let relief_sigma = if self.scene.is_levelled(state, frame) { shared_sigma } else { state.relief_sigma };
            Some(CameraView { view: self.scene.view(state, frame)?, relief_sigma })
        };
        CameraViews { frames: (0..self.scene.len()).map(camera).collect(), noise_scale: state.noise_scale }
    }

    /// Estimates the sigmas from the residuals. They start large, which anneals the loss (graduated non-convexity).
    fn estimate_sigmas(&mut self, state: &mut State) {
        let cameras = self.cameras(state);
        let sample = self.tracks.iter().zip(&self.points).step_by(self.tracks.len() / 20_000 + 1);
        let sample: Vec<_> = sample.map(|(track, point)| (track, *point)).collect();
        let variance_factor = median(sample.iter().map(|&(track, point)| {
            let chi_sq: f64 = track.iter().map(|observation| cameras.mahalanobis_sq(observation, point)).sum();
            // It has 2n - 3 degrees of freedom, and its median is about 0.6 less than that.
            chi_sq / (2.0 * track.len() as f64 - 3.6)
        }));
        let noise_scale = NOISE_INFLATION * state.noise_scale * variance_factor.unwrap_or(1.0).sqrt();
        state.noise_scale = noise_scale.max(MIN_NOISE_RATIO * state.noise_scale).max(MIN_NOISE_SCALE);
        let unlevelled = sample.iter().filter(|(track, _)| !self.scene.is_levelled(state, track[0].frame()));
        let views = unlevelled.map(|(track, point)| (&cameras.of(&track[0]).view, point));
        if let Some(height) = median(views.map(|(view, point)| ((point.z - view.ground) / view.altitude()).abs())) {
            state.relief_sigma = (RELIEF_SIGMA_MEDIANS * height).clamp(MIN_RELIEF_SIGMA, MAX_RELIEF_SIGMA);
        }
        self.update_ground(state);
        self.priors.estimate_sigmas(state, &self.observed);
    }

    /// Under a levelled frame with no altimeter, the ground is where its points are.
    fn update_ground(&self, state: &mut State) {
        let mut heights = vec![Vec::new(); self.scene.len()];
        for (track, point) in self.tracks.iter().zip(&self.points) {
            track.iter().for_each(|observation| heights[observation.frame()].push(point.z));
        }
        for (frame, heights) in heights.into_iter().enumerate() {
            let prior = self.scene.prior(state, frame);
            let free = prior.is_some_and(|prior| prior.is_levelled() && prior.altitude_m.is_none());
            if let Some(own) = state.frames[frame].as_mut().filter(|_| free) {
                let camera_z = own.plane_from_optical.translation.z;
                own.ground = median(heights).filter(|&z| z < camera_z).unwrap_or(own.ground);
            }
        }
    }

    /// Fills the reduced camera system, and gives the cost and the reduced gradient.
    fn linearise(&self, state: &State, system: &mut BlockSystem<6>) -> (f64, Vec<Vector6<f64>>) {
        let cameras = self.cameras(state);
        let mut cost = self.priors.cost(state);
        let mut gradient = vec![Vector6::zeros(); self.blocks.intrinsics(state.rigs.len())];
        system.clear();
        let mut add = |reduced: ReducedSystem| {
            reduced.blocks.iter().for_each(|(&(row, column), block)| system.add(row, column, block));
            reduced.gradient.iter().for_each(|(&block, part)| gradient[block] += part);
        };
        add(self.priors.linearise(state));
        let sum_chunk = |&start: &usize| {
            let (mut reduced, mut cost) = (ReducedSystem::default(), 0.0);
            for index in start..(start + CHUNK_TRACKS).min(self.tracks.len()) {
                reduced.add_track(&cameras, &self.intrinsics, self.tracks.get(index), self.points[index]);
                cost += cameras.cost(self.tracks.get(index), self.points[index]);
            }
            (reduced, cost)
        };
        let starts: Vec<usize> = (0..self.tracks.len()).step_by(CHUNK_TRACKS).collect();
        for batch in starts.chunks(128) {
            for (reduced, part) in batch.par_iter().map(sum_chunk).collect::<Vec<_>>() {
                add(reduced);
                cost += part;
            }
        }
        (cost, gradient)
    }

    /// Raises the damping until a step lowers the cost, takes that step, and gives the decrease.
    fn damped_step(
        &mut self,
        state: &mut State,
        system: &BlockSystem<6>,
        gradient: &[Vector6<f64>],
        cost: f64,
        damping: &mut f64,
    ) -> Option<f64> {
        let before = self.cameras(state);
        for _ in 0..5 {
            let mut step: Vec<_> = gradient.iter().map(|part| -part).collect();
            if let Some(moved) = system.solve(*damping, &mut [&mut step]).and_then(|()| self.retract(state, &step)) {
                let (after, mut points) = (self.cameras(&moved), self.points.clone());
                let own = |(frame, shot): (usize, &Shot)| [step[frame], step[self.blocks.intrinsics(shot.rig)]];
                let steps: Vec<_> = self.scene.shots.iter().enumerate().map(own).collect();
                let update_point = |(index, point): (usize, &mut Point3<f64>)| {
                    let track = self.tracks.get(index);
                    *point += before.back_substitute(track, *point, &steps).unwrap_or_default();
                    after.refine(track, point)
                };
                let costs: Vec<f64> = points.par_iter_mut().enumerate().map(update_point).collect();
                let decrease = cost - costs.iter().sum::<f64>() - self.priors.cost(&moved);
                if decrease > 0.0 {
                    (*state, self.points) = (moved, points);
                    *damping = (*damping / DAMPING_DECREASE).max(MIN_DAMPING);
                    return Some(decrease);
                }
            }
            *damping *= DAMPING_INCREASE;
        }
        None
    }

    /// The state after a step, unless that takes a camera with observations under the ground.
    fn retract(&self, state: &State, step: &[Vector6<f64>]) -> Option<State> {
        let mut moved = state.clone();
        for (frame, own) in moved.frames.iter_mut().enumerate() {
            let Some(own) = own else { continue };
            own.plane_from_optical = step_pose(&own.plane_from_optical, &step[frame]);
            if self.observed[frame] && own.plane_from_optical.translation.z <= own.ground {
                return None;
            }
        }
        for (index, rig) in moved.rigs.iter_mut().enumerate() {
            rig.logged_from_optical = step_pose(&rig.logged_from_optical, &step[self.blocks.mount(index)]);
            if !rig.calibrated {
                rig.optics = Optics::new(step_intrinsics(&rig.optics.camera, &step[self.blocks.intrinsics(index)]));
            }
        }
        Some(moved)
    }
}

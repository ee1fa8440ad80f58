//! Bundle adjustment (Triggs et al., 2000): every pose, mount and unknown lens, from all tracks at once.
//!
//! Levenberg-Marquardt minimises the reprojection errors under a Cauchy loss, together with the [`priors`] on the
//! cameras and a weak [`point_prior`] on each point.

mod control;
mod point_prior;
mod priors;
mod reprojection;
mod schur;
mod triangulation;

use divemap_core::camera::Camera;
use divemap_core::sparse::BlockSystem;
use nalgebra::{Matrix6, Vector6};
use rayon::prelude::*;

use super::input::Shot;
use super::robust::median;
use super::state::{MIN_ALTITUDE_RANGES, Scene, State};
use super::tracks::{Observation, Tracks};
use super::view::Optics;
pub(super) use control::ControlFactor;
use point_prior::{ALTITUDE_SIGMA_FRACTION, MIN_SHARING_POINTS, PointPrior};
pub(super) use priors::NavigationWeight;
use priors::Priors;
use reprojection::step_intrinsics;
pub(super) use reprojection::{Projected, step_pose};
use schur::{BlockOrder, ReducedSystem};
pub(super) use triangulation::CameraViews;
use triangulation::{CameraView, Point};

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
/// A last step that still gains this share of the cost shows that the solution was not reached.
const UNCONVERGED_DECREASE: f64 = 0.02;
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

/// A point that costs more than this for each observation may have stepped badly.
const MAX_FITTING_COST: f64 = 1.5;
/// What is added to the diagonal of a pose that is held fixed.
const HELD_STIFFNESS: f64 = 1e18;

/// How to adjust.
pub(super) struct Adjustment<'a> {
    /// The rigs' first camera models.
    pub(super) initial: &'a [Camera],
    pub(super) navigation: NavigationWeight,
    pub(super) max_iterations: usize,
    /// Frames that do not move.
    pub(super) held: Vec<usize>,
    pub(super) control: &'a [ControlFactor],
}

pub(super) struct Adjusted {
    pub(super) cameras: CameraViews,
    /// False if the iterations ran out while the cost was still falling fast.
    pub(super) converged: bool,
}

struct Problem<'a> {
    scene: &'a Scene,
    tracks: Tracks,
    points: Vec<Point>,
    blocks: BlockOrder,
    /// For each frame, the block of its intrinsics if those are unknown.
    intrinsics: Vec<Option<usize>>,
    priors: Priors<'a>,
    /// For each frame: how many tracks begin in it, and whether any passes through it.
    tracks_begun: Vec<usize>,
    observed: Vec<bool>,
}

/// Improves `state` by Levenberg-Marquardt.
pub(super) fn adjust(scene: &Scene, state: &mut State, tracks: &Tracks, adjustment: &Adjustment<'_>) -> Adjusted {
    let blocks = BlockOrder { frames: scene.len(), rigs: state.rigs.len() };
    let priors = Priors::new(scene, adjustment, state, blocks);
    let mut problem = Problem::new(scene, state, tracks, blocks, priors);
    let mut system = BlockSystem::<6>::new(blocks.point(state.points.len()), problem.sparsity());
    let (mut damping, mut converged) = (INITIAL_DAMPING, true);
    for _ in 0..adjustment.max_iterations {
        let noise_before = state.noise_scale;
        problem.estimate_sigmas(state);
        let (cost, gradient) = problem.linearise(state, &mut system);
        adjustment.held.iter().for_each(|&frame| system.add(frame, frame, &(Matrix6::identity() * HELD_STIFFNESS)));
        let decrease = problem.damped_step(state, &system, &gradient, cost, &mut damping);
        converged = decrease.is_none_or(|decrease| decrease < UNCONVERGED_DECREASE * cost);
        let tolerance = if damping < MAX_NEGLIGIBLE_DAMPING { UNDAMPED_TOLERANCE } else { DAMPED_TOLERANCE };
        let is_annealed = state.noise_scale > CONVERGED_NOISE_RATIO * noise_before;
        if decrease.is_none_or(|decrease| decrease < tolerance * cost && is_annealed) {
            break;
        }
    }
    Adjusted { cameras: problem.cameras(state), converged }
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
        let found: Vec<_> = all.iter().zip(points).filter_map(|(track, point)| Some((track, point?))).collect();
        let sounded = point_prior::sounded(scene, state, &Vec::from_iter(found.iter().map(|found| found.1)));
        for ((track, position), prior) in found.into_iter().zip(sounded) {
            problem.tracks.push(track);
            problem.points.push(Point { position, prior });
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
            let sharing = self.tracks_begun[frame].max(MIN_SHARING_POINTS) as f64;
            let prior = match self.scene.is_held_to_ground(state, frame) {
                false => PointPrior::Range(state.frames[frame]?.range),
                true if self.scene.is_levelled(state, frame) => {
                    PointPrior::Ground(ALTITUDE_SIGMA_FRACTION * sharing.sqrt())
                }
                true => PointPrior::Ground(state.relief_sigma),
            };
            Some((frame, CameraView { view: self.scene.view(state, frame)?, prior }))
        };
        CameraViews { frames: (0..self.scene.len()).filter_map(camera).collect(), noise_scale: state.noise_scale }
    }

    /// Estimates the sigmas from the residuals. They start large, which anneals the loss (graduated non-convexity).
    fn estimate_sigmas(&mut self, state: &mut State) {
        let cameras = self.cameras(state);
        let sample = self.tracks.iter().zip(&self.points).step_by(self.tracks.len() / 20_000 + 1);
        let sample: Vec<_> = sample.map(|(track, point)| (track, point.position)).collect();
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

    /// Sets each frame's range from its points, and its ground too unless they are held to that.
    fn update_ground(&self, state: &mut State) {
        let mut points = vec![Vec::new(); self.scene.len()];
        for (track, point) in self.tracks.iter().zip(&self.points) {
            track.iter().for_each(|observation| points[observation.frame()].push(point.position.coords));
        }
        for (frame, points) in points.into_iter().enumerate() {
            let is_held = self.scene.is_held_to_ground(state, frame);
            let Some(own) = state.frames[frame].as_mut() else { continue };
            let camera = own.plane_from_optical.translation.vector;
            own.range = median(points.iter().map(|point| (point - camera).norm())).unwrap_or(own.range);
            if let Some(z) = median(points.iter().map(|point| point.z)).filter(|_| !is_held) {
                own.ground = z.min(camera.z - MIN_ALTITUDE_RANGES * own.range);
            }
        }
    }

    /// Fills the reduced camera system, and gives the cost and the reduced gradient.
    fn linearise(&self, state: &State, system: &mut BlockSystem<6>) -> (f64, Vec<Vector6<f64>>) {
        let cameras = self.cameras(state);
        let mut cost = self.priors.cost(state);
        let mut gradient = vec![Vector6::zeros(); self.blocks.point(state.points.len())];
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
                let update_point = |(index, point): (usize, &mut Point)| {
                    let track = self.tracks.get(index);
                    let mut unmoved = *point;
                    point.position += before.back_substitute(track, *point, &steps).unwrap_or_default();
                    let cost = after.refine(track, point);
                    // The points' steps are not damped, so one with little parallax can spoil any step of the cameras.
                    let other =
                        (cost > MAX_FITTING_COST * track.len() as f64).then(|| after.refine(track, &mut unmoved));
                    other.filter(|&other| other < cost).inspect(|_| *point = unmoved).unwrap_or(cost)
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

    /// The state after a step, unless that takes a camera under the ground that its points are held to.
    fn retract(&self, state: &State, step: &[Vector6<f64>]) -> Option<State> {
        let mut moved = state.clone();
        for (frame, own) in moved.frames.iter_mut().enumerate() {
            let Some(own) = own else { continue };
            own.plane_from_optical = step_pose(&own.plane_from_optical, &step[frame]);
            let is_held = self.observed[frame] && self.scene.is_held_to_ground(state, frame);
            if is_held && own.plane_from_optical.translation.z <= own.ground {
                return None;
            }
        }
        for (index, rig) in moved.rigs.iter_mut().enumerate() {
            rig.logged_from_optical = step_pose(&rig.logged_from_optical, &step[self.blocks.mount(index)]);
            if !rig.calibrated {
                rig.optics = Optics::new(step_intrinsics(&rig.optics.camera, &step[self.blocks.intrinsics(index)]));
            }
        }
        moved.points.iter_mut().enumerate().for_each(|(index, point)| *point += step[self.blocks.point(index)].xyz());
        Some(moved)
    }
}

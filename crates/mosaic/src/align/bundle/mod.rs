//! Global alignment: every camera's pose, and each unknown lens, from all tracks at once.
//!
//! This is a bundle adjustment by Levenberg and Marquardt's method. Errors are measured in the pixels of each frame.
//! Every point has its own height, loosely tied to the ground, so relief does not bend the poses while flat ground
//! still keeps a long strip straight.

pub(super) mod point;
mod priors;
mod reduce;

use divemap_core::camera::Camera;
use nalgebra::{Point3, Vector6};
use rayon::prelude::*;

use super::state::{Scene, State};
use super::stats::median;
use super::survey::Shot;
use super::tracks::Tracks;
use super::view::Optics;
use divemap_core::sparse::BlockSystem;
use point::{Witness, Witnesses, step_camera, step_pose};
use priors::Priors;
use reduce::Partial;

/// Tracks are summed in runs of this many, so that the rounding does not depend on the number of threads.
const RUN: usize = 512;

/// What decides the cameras' level positions and headings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hold {
    /// The pictures and navigation together.
    Navigation,
    /// The pictures, with only so much of navigation as stops the whole from drifting.
    Pictures,
}

/// The order of the blocks of unknowns: the frames, then a lens and a mount for each rig.
#[derive(Clone, Copy)]
struct Blocks {
    frames: usize,
}

impl Blocks {
    fn lens(self, rig: usize) -> usize {
        self.frames + 2 * rig
    }

    fn mount(self, rig: usize) -> usize {
        self.lens(rig) + 1
    }
}

struct Bundle<'a> {
    scene: &'a Scene,
    tracks: Tracks,
    points: Vec<Point3<f64>>,
    blocks: Blocks,
    priors: Priors<'a>,
    /// How many tracks begin in each frame.
    owned: Vec<usize>,
    linked: Vec<bool>,
    noise: f64,
    relief: f64,
}

/// Improves `state` by at most `most_steps` steps. `guesses` are the rigs' first camera models.
pub(super) fn adjust(
    scene: &Scene,
    guesses: &[Camera],
    state: &mut State,
    tracks: &Tracks,
    hold: Hold,
    most_steps: usize,
) -> Witnesses {
    let mut bundle = Bundle::new(scene, guesses, state, tracks, hold);
    let lenses: Vec<_> = scene
        .shots
        .iter()
        .map(|shot| (!state.rigs[shot.rig].calibrated).then(|| bundle.blocks.lens(shot.rig)))
        .collect();
    let mut system = BlockSystem::<6>::new(bundle.blocks.lens(state.rigs.len()), bundle.pairs(&lenses));
    let mut damping = 1e-6;
    for _ in 0..most_steps {
        let noise = bundle.noise;
        bundle.rescale(state);
        let (cost, gradient) = bundle.linearise(state, &lenses, &mut system);
        let Some(gain) = bundle.descend(state, &system, &gradient, cost, &mut damping) else { break };
        // A damped step says less of what is still to be gained.
        let negligible = if damping < 1e-7 { 2e-3 } else { 2e-5 };
        if gain < negligible * cost && bundle.noise > 0.97 * noise {
            break;
        }
    }
    bundle.witnesses(state)
}

impl<'a> Bundle<'a> {
    fn new(scene: &'a Scene, guesses: &'a [Camera], state: &State, tracks: &Tracks, hold: Hold) -> Self {
        let blocks = Blocks { frames: scene.len() };
        let (mut owned, mut linked) = (vec![0; scene.len()], vec![false; scene.len()]);
        tracks.iter().for_each(|track| owned[track[0].frame()] += 1);
        tracks.iter().flatten().for_each(|sighting| linked[sighting.frame()] = true);
        let priors = Priors::new(scene, guesses, state, blocks, hold);
        let (noise, relief) = state.scatter;
        let mut bundle =
            Self { scene, tracks: Tracks::default(), points: Vec::new(), blocks, priors, owned, linked, noise, relief };
        let witnesses = bundle.witnesses(state);
        let points: Vec<_> =
            (0..tracks.len()).into_par_iter().map(|index| witnesses.triangulate(tracks.get(index))).collect();
        for (track, point) in tracks.iter().zip(points) {
            if let Some(point) = point {
                bundle.tracks.push(track);
                bundle.points.push(point);
            }
        }
        bundle
    }

    fn pairs(&self, lenses: &[Option<usize>]) -> impl Iterator<Item = (usize, usize)> {
        let of_tracks = self.tracks.iter().flat_map(move |track| {
            let mut blocks: Vec<_> =
                track.iter().flat_map(|seen| [Some(seen.frame()), lenses[seen.frame()]]).flatten().collect();
            blocks.sort_unstable();
            blocks.dedup();
            (0..blocks.len().pow(2))
                .map(move |index| (blocks[index / blocks.len()], blocks[index % blocks.len()]))
                .filter(|(a, b)| a < b)
        });
        of_tracks.chain(self.priors.pairs())
    }

    fn witnesses(&self, state: &State) -> Witnesses {
        let witness = |frame: usize| {
            // Where navigation gives the slope, a frame's points together count as one look at its altitude, to 5%.
            let loose = 0.05 * (self.owned[frame].max(25) as f64).sqrt();
            let relief = if self.scene.is_levelled(state, frame) { loose } else { self.relief };
            Some(Witness { view: self.scene.view(state, frame)?, relief })
        };
        Witnesses { frames: (0..self.scene.len()).map(witness).collect(), noise: self.noise }
    }

    /// Takes the standard deviations from the present residuals. They start large, which makes the loss anneal.
    fn rescale(&mut self, state: &mut State) {
        let witnesses = self.witnesses(state);
        let sample = || {
            (0..self.tracks.len())
                .step_by(self.tracks.len() / 20_000 + 1)
                .map(|at| (self.tracks.get(at), self.points[at]))
        };
        let variance = median(sample().map(|(track, point)| {
            // The median of a chi-squared variable is about 0.6 less than its degrees of freedom.
            track.iter().map(|sighting| witnesses.misfit(sighting, point)).sum::<f64>()
                / (2.0 * track.len() as f64 - 3.6)
        }));
        self.noise = (1.3 * self.noise * variance.unwrap_or(1.0).sqrt()).max(0.4 * self.noise).max(0.1);
        let height = median(sample().filter(|(track, _)| !self.scene.is_levelled(state, track[0].frame())).map(
            |(track, point)| {
                let view = &witnesses.of(&track[0]).view;
                ((point.z - view.ground) / view.altitude()).abs()
            },
        ));
        self.relief = height.map_or(self.relief, |height| (4.0 * height).clamp(0.01, 0.5));
        state.scatter = (self.noise, self.relief);
        self.follow_ground(state);
        self.priors.rescale(state, &self.linked);
    }

    /// Under a levelled frame with no altimeter, the ground is where its points are.
    fn follow_ground(&self, state: &mut State) {
        let mut heights = vec![Vec::new(); self.scene.len()];
        for (track, point) in self.tracks.iter().zip(&self.points) {
            track.iter().for_each(|sighting| heights[sighting.frame()].push(point.z));
        }
        for (frame, heights) in heights.into_iter().enumerate() {
            let free =
                self.scene.prior(state, frame).is_some_and(|prior| prior.is_levelled() && prior.altitude_m.is_none());
            if let Some(place) = state.places[frame].as_mut().filter(|_| free) {
                place.ground =
                    median(heights).filter(|&z| z < place.plane_from_optical.translation.z).unwrap_or(place.ground);
            }
        }
    }

    /// Fills the system, and gives the cost and its gradient.
    fn linearise(
        &self,
        state: &State,
        lenses: &[Option<usize>],
        system: &mut BlockSystem<6>,
    ) -> (f64, Vec<Vector6<f64>>) {
        let witnesses = self.witnesses(state);
        let (mut cost, mut gradient) =
            (self.priors.cost(state), vec![Vector6::zeros(); self.blocks.lens(state.rigs.len())]);
        system.clear();
        let mut add = |partial: Partial| {
            partial.blocks.iter().for_each(|(&(row, column), block)| system.add(row, column, block));
            partial.gradient.iter().for_each(|(&block, part)| gradient[block] += part);
        };
        add(self.priors.linearise(state));
        let starts: Vec<usize> = (0..self.tracks.len()).step_by(RUN).collect();
        for batch in starts.chunks(128) {
            let sum_run = |&start: &usize| {
                let (mut partial, mut cost) = (Partial::default(), 0.0);
                for index in start..(start + RUN).min(self.tracks.len()) {
                    partial.add_track(&witnesses, lenses, self.tracks.get(index), self.points[index]);
                    cost += witnesses.cost(self.tracks.get(index), self.points[index]);
                }
                (partial, cost)
            };
            for (partial, part) in batch.par_iter().map(sum_run).collect::<Vec<_>>() {
                add(partial);
                cost += part;
            }
        }
        (cost, gradient)
    }

    /// Takes a step that lowers the cost, damping it more until one does, and gives the gain.
    fn descend(
        &mut self,
        state: &mut State,
        system: &BlockSystem<6>,
        gradient: &[Vector6<f64>],
        cost: f64,
        damping: &mut f64,
    ) -> Option<f64> {
        let before = self.witnesses(state);
        for _ in 0..5 {
            let mut step: Vec<_> = gradient.iter().map(|part| -part).collect();
            if let Some(moved) = system.solve(*damping, &mut [&mut step]).and_then(|()| self.moved(state, &step)) {
                let (witnesses, mut points) = (self.witnesses(&moved), self.points.clone());
                let own = |(frame, shot): (usize, &Shot)| [step[frame], step[self.blocks.lens(shot.rig)]];
                let steps: Vec<_> = self.scene.shots.iter().enumerate().map(own).collect();
                let improve = |(index, point): (usize, &mut Point3<f64>)| {
                    let track = self.tracks.get(index);
                    *point += before.follow_step(track, *point, &steps).unwrap_or_default();
                    witnesses.improve(track, point)
                };
                let costs: Vec<f64> = points.par_iter_mut().enumerate().map(improve).collect();
                let gain = cost - costs.iter().sum::<f64>() - self.priors.cost(&moved);
                if gain > 0.0 {
                    (*state, self.points, *damping) = (moved, points, (*damping / 10.0).max(1e-11));
                    return Some(gain);
                }
            }
            *damping *= 30.0;
        }
        None
    }

    /// The state after a step, unless that takes a linked camera under the ground.
    fn moved(&self, state: &State, step: &[Vector6<f64>]) -> Option<State> {
        let mut moved = state.clone();
        for (frame, place) in moved.places.iter_mut().enumerate() {
            let Some(place) = place else { continue };
            place.plane_from_optical = step_pose(&place.plane_from_optical, &step[frame]);
            if self.linked[frame] && place.plane_from_optical.translation.z <= place.ground {
                return None;
            }
        }
        for (index, rig) in moved.rigs.iter_mut().enumerate() {
            rig.logged_from_optical = step_pose(&rig.logged_from_optical, &step[self.blocks.mount(index)]);
            if !rig.calibrated {
                rig.optics = Optics::new(step_camera(&rig.optics.camera, &step[self.blocks.lens(index)]));
            }
        }
        Some(moved)
    }
}

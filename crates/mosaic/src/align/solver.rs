//! Alternates between pair selection and bundle adjustment, until the view graph is stable.

use divemap_core::camera::Camera;
use divemap_core::work::{Progress, ShareDone};

use super::bundle::{self, Adjusted, Adjustment, CameraViews, ControlFactor, NavigationWeight};
use super::initialise::{follow_dip, initialise, reconstruct, register, tilts};
use super::input::{Rig, Shot, Subject};
use super::landmarks::roughness;
use super::link::Link;
use super::output::LinkFit;
use super::planes::{assign_planes, mount_error, refit_walls};
use super::state::{RigState, Scene, State};
use super::tracks::Tracks;
use super::view_graph::ViewGraph;

/// Iterations of bundle adjustment: from initial poses, after a few links changed, and for relative poses.
const MAX_COLD_ITERATIONS: usize = 30;
const MAX_WARM_ITERATIONS: usize = 8;
const MAX_RELATIVE_ITERATIONS: usize = 3;
/// The solver starts afresh at most so often after rejecting links, and takes at most so many rounds in all.
const MAX_RESTARTS: usize = 4;
const MAX_ROUNDS: usize = 30;
/// An adjustment whose noise ends above this many base sigmas is repeated, at most so often.
const MAX_FITTING_NOISE_SCALE: f64 = 3.0;
const MAX_RETRIES: usize = 2;
/// Ground is rough if a tenth of a frame's points stand off its plane by this fraction of their depth.
const MAX_ROUGHNESS: f64 = 0.12;
/// Rough ground has no plane to steady the poses, so it takes this many times the tracks.
const ROUGH_TRACK_DENSITY: u16 = 4;
/// An unknown lens is first self-calibrated on so many runs of so many consecutive links.
const CALIBRATION_RUNS: usize = 8;
const CALIBRATION_RUN_LINKS: usize = 6;
const MAX_CALIBRATION_ITERATIONS: usize = 12;

pub(super) struct Solver<'a> {
    /// As they were given.
    pub(super) rigs: &'a [Rig],
    pub(super) subject: Subject,
    pub(super) progress: &'a dyn Progress,
}

pub(super) struct Solution {
    pub(super) scene: Scene,
    pub(super) state: State,
    pub(super) tracks: Tracks,
    pub(super) cameras: CameraViews,
    /// Whether the last bundle adjustment did, and the view graph had stopped changing.
    pub(super) converged: bool,
}

impl Solver<'_> {
    /// `graph` has the links of consecutive frames, and gains the others.
    pub(super) fn solve(&self, shots: Vec<Shot>, graph: &mut ViewGraph<'_>) -> Result<Solution, ShareDone> {
        let rigs = self.self_calibrate(&shots, &graph.links);
        let (mut scene, rigs) = assign_planes(&rigs, shots, &graph.links, self.subject);
        let mut state = graph.close_loops(&scene, &rigs)?;
        if graph.is_rough() && graph.is_dense() {
            state = self.turn_rough(&mut scene, &rigs, &state, graph)?;
        }
        if !scene.is_rough {
            state = follow_dip(&scene, &state, &graph.links).unwrap_or(state);
        }
        let (mut iterations, mut restarts, mut retries, mut rounds) = (MAX_COLD_ITERATIONS, 0, 0, 0);
        let mut walls_fitted = false;
        loop {
            let tracks = Tracks::build(scene.len(), &graph.links);
            let Adjusted { cameras, converged } =
                self.adjust(&scene, &mut state, &tracks, NavigationWeight::Full, &[], iterations);
            let fits = state.noise_scale < MAX_FITTING_NOISE_SCALE;
            // Points that began behind a camera stay there, and stall the adjustment. The next one triangulates afresh.
            if !fits && retries < MAX_RETRIES {
                retries += 1;
                continue;
            }
            // Frames close together fit a homography whatever the ground.
            if rounds == 0
                && !scene.is_rough
                && graph.is_dense()
                && roughness(&scene, &state, &cameras, &tracks) > Some(MAX_ROUGHNESS)
            {
                state = self.turn_rough(&mut scene, &rigs, &state, graph)?;
                continue;
            }
            (iterations, rounds) = (MAX_WARM_ITERATIONS, rounds + 1);
            if rounds == MAX_ROUNDS {
                return Ok(Solution { scene, state, tracks, cameras, converged: false });
            }
            let components = |graph: &ViewGraph<'_>| graph.components(scene.len()).into_components().len();
            let components_before = components(graph);
            if graph.reject_outliers(&cameras) {
                // The false links have bent the poses, and may have been all that joined two components. Navigation
                // holds them, if it has them all.
                let has_split = components(graph) > components_before;
                let is_held =
                    fits && (0..scene.len()).all(|f| state.frames[f].is_none() || scene.is_levelled(&state, f));
                if !is_held && (has_split || !scene.is_rough && restarts < MAX_RESTARTS) {
                    state = match scene.is_rough {
                        true => self.start_in_3d(&scene, &state.rigs, graph),
                        false if restarts < MAX_RESTARTS => graph.close_loops(&scene, &rigs)?,
                        false => graph.consistent_poses(&scene, &rigs),
                    };
                    (iterations, restarts) = (MAX_COLD_ITERATIONS, restarts + 1);
                }
                continue;
            }
            let added = scene.is_rough && graph.link_predicted(&scene, &state)? || graph.link_guided(&scene, &state)?;
            let rotated = !walls_fitted && refit_walls(&mut scene, &mut state, &cameras, &tracks);
            walls_fitted = true;
            if !added && !rotated {
                return Ok(Solution { scene, state, tracks, cameras, converged });
            }
        }
    }

    fn turn_rough(
        &self,
        scene: &mut Scene,
        rigs: &[RigState],
        state: &State,
        graph: &mut ViewGraph<'_>,
    ) -> Result<State, ShareDone> {
        scene.is_rough = true;
        graph.widen(scene, state)?;
        Ok(self.start_in_3d(scene, rigs, graph))
    }

    /// Initial poses by incremental structure from motion. Links that it could not use are rejected.
    fn start_in_3d(&self, scene: &Scene, rigs: &[RigState], graph: &mut ViewGraph<'_>) -> State {
        let (reconstructions, mut rigs) = reconstruct(scene, &self.initial(), rigs, &graph.links, self.progress);
        for (index, tilt) in tilts(scene, rigs.len(), &reconstructions).into_iter().enumerate() {
            let error = &mut rigs[index].logged_from_optical.rotation;
            *error = tilt.map_or(*error, |tilt| mount_error(scene, index, tilt));
        }
        let (state, numbers) = register(scene, &rigs, &reconstructions);
        let is_unused = |link: &Link| numbers[link.a].is_none() || numbers[link.a] != numbers[link.b];
        graph.reject(Vec::from_iter(graph.links.iter().map(is_unused)));
        state
    }

    fn initial(&self) -> Vec<Camera> {
        self.rigs.iter().map(|rig| rig.camera).collect()
    }

    /// The rigs with their unknown lenses estimated on a sample. Distortion would curl a long strip's initial poses.
    fn self_calibrate(&self, shots: &[Shot], links: &[Link]) -> Vec<Rig> {
        if links.len() <= CALIBRATION_RUNS * CALIBRATION_RUN_LINKS || self.rigs.iter().all(|rig| rig.calibrated) {
            return self.rigs.to_vec();
        }
        let runs = links.chunks(links.len() / CALIBRATION_RUNS);
        let sample: Vec<Link> = runs.flat_map(|run| run.iter().take(CALIBRATION_RUN_LINKS)).cloned().collect();
        let shots = shots.iter().map(|shot| Shot { prior: None, ..*shot }).collect();
        let (scene, rigs) = assign_planes(self.rigs, shots, &sample, Subject::Seabed);
        let (mut state, residuals) = initialise(&scene, &rigs, &sample);
        let sample: Vec<Link> =
            sample.into_iter().zip(residuals).filter(|link| link.1.is_finite()).map(|link| link.0).collect();
        let tracks = Tracks::build(scene.len(), &sample);
        self.adjust(&scene, &mut state, &tracks, NavigationWeight::Full, &[], MAX_CALIBRATION_ITERATIONS);
        self.rigs.iter().zip(&state.rigs).map(|(rig, found)| Rig { camera: found.optics.camera, ..*rig }).collect()
    }

    fn adjust(
        &self,
        scene: &Scene,
        state: &mut State,
        tracks: &Tracks,
        navigation: NavigationWeight,
        control: &[ControlFactor],
        max_iterations: usize,
    ) -> Adjusted {
        self.progress.begin("Aligning", None);
        let tracks = tracks.select(&scene.sizes_px(state), if scene.is_rough { ROUGH_TRACK_DENSITY } else { 1 });
        let adjustment = Adjustment { initial: &self.initial(), navigation, max_iterations, held: Vec::new(), control };
        bundle::adjust(scene, state, &tracks, &adjustment)
    }

    pub(super) fn adjust_to_control(&self, solution: &mut Solution, control: &[ControlFactor]) {
        let Solution { scene, state, tracks, .. } = solution;
        solution.cameras =
            self.adjust(scene, state, tracks, NavigationWeight::Full, control, MAX_WARM_ITERATIONS).cameras;
    }

    /// Adjusts again without navigation's positions and headings, so that the track does not count them twice.
    pub(super) fn add_relative_poses(&self, Solution { scene, state, tracks, .. }: &Solution, links: &mut [LinkFit]) {
        let navigated = |link: &LinkFit| link.frames.iter().all(|&frame| scene.is_levelled(state, frame));
        if !links.iter().any(navigated) {
            return;
        }
        let mut free = state.clone();
        self.adjust(scene, &mut free, tracks, NavigationWeight::Weak, &[], MAX_RELATIVE_ITERATIONS);
        let optical_from_logged = |frame: usize| state.rigs[scene.shots[frame].rig].logged_from_optical.inverse();
        let plane_from_logged =
            |frame: usize| Some(free.frames[frame]?.plane_from_optical * optical_from_logged(frame));
        for link in links.iter_mut().filter(|link| navigated(link)) {
            let [a, b] = link.frames.map(plane_from_logged);
            link.a_from_b = a.zip(b).map(|(a, b)| a.inv_mul(&b));
        }
    }
}

//! Alternates between pair selection and bundle adjustment, until the view graph is stable.

use divemap_core::camera::Camera;
use divemap_core::work::{Progress, ShareDone};

use super::bundle::{self, CameraViews, NavigationWeight};
use super::initialise::initialise;
use super::input::{Rig, Shot, Subject};
use super::link::Link;
use super::output::LinkFit;
use super::planes::{assign_planes, refit_walls};
use super::state::{Scene, State};
use super::tracks::Tracks;
use super::view_graph::ViewGraph;

/// Iterations of bundle adjustment: from initial poses, after a few links changed, and for relative poses.
const MAX_COLD_ITERATIONS: usize = 30;
const MAX_WARM_ITERATIONS: usize = 8;
const MAX_RELATIVE_ITERATIONS: usize = 3;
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
}

impl Solver<'_> {
    /// `graph` has the links of consecutive frames, and gains the others.
    pub(super) fn solve(&self, shots: Vec<Shot>, graph: &mut ViewGraph<'_>) -> Result<Solution, ShareDone> {
        let rigs = self.self_calibrate(&shots, &graph.links);
        let (mut scene, rigs) = assign_planes(&rigs, shots, &graph.links, self.subject);
        let mut state = graph.close_loops(&scene, &rigs)?;
        let mut iterations = MAX_COLD_ITERATIONS;
        let mut walls_fitted = false;
        loop {
            let tracks = Tracks::build(scene.len(), &graph.links);
            let cameras = self.adjust(&scene, &mut state, &tracks, NavigationWeight::Full, iterations);
            if graph.reject_outliers(&cameras) {
                // The false links have bent the poses, and may have been all that joined two components.
                (state, iterations) = (graph.close_loops(&scene, &rigs)?, MAX_COLD_ITERATIONS);
                continue;
            }
            let added = graph.link_guided(&scene, &state)?;
            let rotated = !walls_fitted && refit_walls(&mut scene, &mut state, &cameras, &tracks);
            walls_fitted = true;
            if !added && !rotated {
                return Ok(Solution { scene, state, tracks, cameras });
            }
            iterations = MAX_WARM_ITERATIONS;
        }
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
        self.adjust(&scene, &mut state, &tracks, NavigationWeight::Full, MAX_CALIBRATION_ITERATIONS);
        self.rigs.iter().zip(&state.rigs).map(|(rig, found)| Rig { camera: found.optics.camera, ..*rig }).collect()
    }

    fn adjust(
        &self,
        scene: &Scene,
        state: &mut State,
        tracks: &Tracks,
        nav: NavigationWeight,
        limit: usize,
    ) -> CameraViews {
        self.progress.begin("Aligning", None);
        let initial: Vec<Camera> = self.rigs.iter().map(|rig| rig.camera).collect();
        let sizes: Vec<_> = scene.shots.iter().map(|shot| initial[shot.rig].size_px).collect();
        bundle::adjust(scene, &initial, state, &tracks.select(&sizes), nav, limit)
    }

    /// Adjusts again without navigation's positions and headings, so that the track does not count them twice.
    pub(super) fn add_relative_poses(&self, Solution { scene, state, tracks, .. }: &Solution, links: &mut [LinkFit]) {
        let navigated = |link: &LinkFit| link.frames.iter().all(|&frame| scene.is_levelled(state, frame));
        if !links.iter().any(navigated) {
            return;
        }
        let mut free = state.clone();
        self.adjust(scene, &mut free, tracks, NavigationWeight::Weak, MAX_RELATIVE_ITERATIONS);
        let optical_from_logged = |frame: usize| state.rigs[scene.shots[frame].rig].logged_from_optical.inverse();
        let plane_from_logged =
            |frame: usize| Some(free.frames[frame]?.plane_from_optical * optical_from_logged(frame));
        for link in links.iter_mut().filter(|link| navigated(link)) {
            let [a, b] = link.frames.map(plane_from_logged);
            link.a_from_b = a.zip(b).map(|(a, b)| a.inv_mul(&b));
        }
    }
}

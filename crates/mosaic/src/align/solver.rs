//! Alternates between finding pairs and solving for the cameras, until no pair is added or dropped.

use divemap_core::camera::Camera;
use divemap_core::work::{Progress, ShareDone};

use super::LinkFit;
use super::bundle::point::Witnesses;
use super::bundle::{self, Hold};
use super::network::Network;
use super::pairs::Link;
use super::planes::{refit_walls, survey_planes};
use super::sketch::sketch;
use super::state::{Scene, State};
use super::survey::{Rig, Shot, Subject};
use super::tracks::Tracks;

/// The most steps from a sketch, and from poses that were aligned before a few links changed.
const STEPS_FROM_SKETCH: usize = 30;
const STEPS_AGAIN: usize = 8;
/// The tracks that the solver takes from each 25th of a frame.
const TRACKS_PER_PART: u16 = 6;
/// An unknown lens is first estimated on this many runs of this many links.
const TRIAL_RUNS: usize = 8;
const TRIAL_RUN: usize = 6;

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
    pub(super) witnesses: Witnesses,
}

impl Solver<'_> {
    /// `network` has the links of consecutive frames, and gains the others.
    pub(super) fn solve(&self, shots: Vec<Shot>, network: &mut Network<'_>) -> Result<Solution, ShareDone> {
        let rigs = self.trial_lenses(&shots, &network.links);
        let (mut scene, rigs) = survey_planes(&rigs, shots, &network.links, self.subject);
        let mut state = network.close_loops(&scene, &rigs)?;
        let (mut steps, mut walls_fitted) = (STEPS_FROM_SKETCH, false);
        loop {
            let tracks = Tracks::join(scene.len(), &network.links);
            let witnesses = self.adjust(&scene, &mut state, &tracks, Hold::Navigation, steps);
            if network.drop_misfits(&witnesses) {
                // The false links have bent the poses, and may have been all that joined two groups.
                (state, steps) = (network.close_loops(&scene, &rigs)?, STEPS_FROM_SKETCH);
                continue;
            }
            let added = network.link_guided(&scene, &state)?;
            let turned =
                !std::mem::replace(&mut walls_fitted, true) && refit_walls(&mut scene, &mut state, &witnesses, &tracks);
            if !added && !turned {
                return Ok(Solution { scene, state, tracks, witnesses });
            }
            steps = STEPS_AGAIN;
        }
    }

    /// The rigs with their unknown lenses estimated on a sample. Distortion would make a long sketch curl.
    fn trial_lenses(&self, shots: &[Shot], links: &[Link]) -> Vec<Rig> {
        if links.len() <= TRIAL_RUNS * TRIAL_RUN || self.rigs.iter().all(|rig| rig.calibrated) {
            return self.rigs.to_vec();
        }
        let runs = links.chunks(links.len() / TRIAL_RUNS);
        let sample: Vec<Link> = runs.flat_map(|run| run.iter().take(TRIAL_RUN)).cloned().collect();
        let shots = shots.iter().map(|shot| Shot { prior: None, ..*shot }).collect();
        let (scene, rigs) = survey_planes(self.rigs, shots, &sample, Subject::Seabed);
        let (mut state, strains) = sketch(&scene, &rigs, &sample);
        let sample: Vec<Link> =
            sample.into_iter().zip(strains).filter(|link| link.1.is_finite()).map(|link| link.0).collect();
        self.adjust(&scene, &mut state, &Tracks::join(scene.len(), &sample), Hold::Navigation, 12);
        self.rigs.iter().zip(&state.rigs).map(|(rig, found)| Rig { camera: found.optics.camera, ..*rig }).collect()
    }

    fn adjust(&self, scene: &Scene, state: &mut State, tracks: &Tracks, hold: Hold, most_steps: usize) -> Witnesses {
        self.progress.begin("Aligning", None);
        let guesses: Vec<Camera> = self.rigs.iter().map(|rig| rig.camera).collect();
        let sizes: Vec<_> = scene.shots.iter().map(|shot| guesses[shot.rig].size_px).collect();
        bundle::adjust(scene, &guesses, state, &tracks.thinned(&sizes, TRACKS_PER_PART), hold, most_steps)
    }

    /// Solves again with navigation's positions and headings let go, so that the track can use the result as news.
    pub(super) fn add_motions(&self, Solution { scene, state, tracks, .. }: &Solution, links: &mut [LinkFit]) {
        let navigated = |link: &LinkFit| link.frames.iter().all(|&frame| scene.is_levelled(state, frame));
        if !links.iter().any(navigated) {
            return;
        }
        let mut free = state.clone();
        self.adjust(scene, &mut free, tracks, Hold::Pictures, 3);
        let optical_from_logged = |frame: usize| state.rigs[scene.shots[frame].rig].logged_from_optical.inverse();
        let pose = |frame: usize| Some(free.places[frame]?.plane_from_optical * optical_from_logged(frame));
        for link in links.iter_mut().filter(|link| navigated(link)) {
            link.a_from_b = pose(link.frames[0]).zip(pose(link.frames[1])).map(|(a, b)| a.inv_mul(&b));
        }
    }
}

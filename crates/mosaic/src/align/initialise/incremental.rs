//! Incremental structure from motion (Snavely, Seitz and Szeliski, 2006), for ground that no plane describes.
//!
//! A reconstruction starts from one pair. The frame that sees most of its points is added by resection, and so on.
//! Bundle adjustment follows: of the newest frames often, and of all whenever their number has grown by a fixed
//! factor, which keeps the whole cost linear.

use std::collections::{BTreeMap, BTreeSet};

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use divemap_core::work::Progress;
use nalgebra::{Point3, Vector2};
use rayon::prelude::*;

use super::levelling::Reconstruction;
use super::resection::{Correspondence, Resection, resect};
use crate::align::bundle::{self, Adjustment, CameraViews, NavigationWeight};
use crate::align::input::Shot;
use crate::align::link::Link;
use crate::align::state::{FrameState, RigState, Scene, State};
use crate::align::tracks::{Observation, Tracks};

/// The sigma of an observation in resection, as a fraction of the frame's diagonal. The lens may still be wrong.
const RESECTION_SIGMA: f64 = 0.0012;
/// A resection needs this many inliers, and this share of its correspondences.
const MIN_INLIERS: usize = 12;
const MIN_INLIER_SHARE: f64 = 0.4;
/// Of those, this many must have been triangulated. One pair alone has no scale, and may match a pattern that repeats.
const MIN_KNOWN_INLIERS: usize = 8;
const MAX_CORRESPONDENCES: usize = 300;
/// The relative sigma of an inverse depth that is a guess, and the least of one that was triangulated.
const GUESSED_DEPTH_SIGMA: f64 = 0.4;
const MIN_DEPTH_SIGMA: f64 = 0.002;
/// In choosing the next frame, a triangulated point counts as this many that one camera alone has seen.
const TRIANGULATED_WORTH: u32 = 8;
/// The pairs tried as the first, the parallax in radians beyond which one is no better, and the slopes of the planes
/// from which its depths are guessed. One start alone may find the scene turned inside out.
const FIRST_PAIRS: usize = 8;
const AMPLE_PARALLAX: f64 = 0.15;
const FIRST_SLOPES: [[f64; 2]; 5] = [[0.0, 0.0], [0.0, 1.0], [0.0, -1.0], [1.0, 0.0], [-1.0, 0.0]];
/// All frames are adjusted when their number has grown by this factor; between, the newest after every few.
const GLOBAL_GROWTH: f64 = 1.4;
const LOCAL_EVERY: usize = 3;
const LOCAL_FRAMES: usize = 8;
const GLOBAL_ITERATIONS: usize = 12;
const LOCAL_ITERATIONS: usize = 3;
/// An unknown lens is estimated once there are the first so many frames, and kept once it has had the second.
const LENS_FRAMES: [usize; 2] = [4, 10];

struct Mapper<'a> {
    /// With no navigation.
    scene: Scene,
    initial: &'a [Camera],
    state: State,
    tracks: Tracks,
    tracks_of: Vec<Vec<u32>>,
    /// The frames of the present reconstruction, in the order added. Only they have a pose in `state`.
    added: Vec<usize>,
    /// For each frame that may be added, the worth of the points that it shares with them.
    worth: BTreeMap<usize, u32>,
    /// Frames of earlier reconstructions.
    used: Vec<bool>,
    lens_is_settled: bool,
}

/// The reconstructions, and the rigs with their lenses estimated. `initial` has the rigs' first camera models.
pub(in crate::align) fn reconstruct(
    scene: &Scene,
    initial: &[Camera],
    rigs: &[RigState],
    links: &[Link],
    progress: &dyn Progress,
) -> (Vec<Reconstruction>, Vec<RigState>) {
    progress.begin("Placing cameras", Some(scene.len() as u64));
    let tracks = Tracks::build(scene.len(), links);
    let mut tracks_of = vec![Vec::new(); scene.len()];
    for (index, track) in (0..).zip(tracks.iter()) {
        track.iter().for_each(|observation| tracks_of[observation.frame()].push(index));
    }
    let mut mapper = Mapper {
        scene: Scene::unnavigated(&scene.shots),
        initial,
        state: State::new(rigs.to_vec(), scene.len()),
        tracks,
        tracks_of,
        added: Vec::new(),
        worth: BTreeMap::new(),
        used: vec![false; scene.len()],
        lens_is_settled: false,
    };
    // The ties that no homography explains are what decides a relative pose.
    let mut pairs: Vec<&Link> = links.iter().collect();
    pairs.sort_by_key(|link| std::cmp::Reverse((link.ties.len() as f32 * (1.2 - link.planar_share)) as u32));
    let (mut pairs, mut reconstructions) = (pairs.into_iter(), Vec::new());
    loop {
        let unused = pairs.by_ref().filter(|link| !mapper.used[link.a] && !mapper.used[link.b]);
        let candidates: Vec<_> = unused.take(if reconstructions.is_empty() { FIRST_PAIRS } else { 1 }).collect();
        if candidates.is_empty() {
            return (reconstructions, mapper.state.rigs);
        }
        let solved: Vec<_> =
            candidates.par_iter().filter_map(|link| Some((link, mapper.relative_pose(link)?))).collect();
        let merit = |found: &Resection| found.inliers as f64 * found.parallax.min(AMPLE_PARALLAX);
        if let Some((link, second)) = solved.into_iter().max_by(|a, b| merit(&a.1).total_cmp(&merit(&b.1))) {
            mapper.add(link.a, Pose::identity(), 1.0);
            mapper.add(link.b, second.world_from_optical, second.range);
            reconstructions.push(mapper.grow(progress));
        }
    }
}

impl Mapper<'_> {
    fn camera(&self, frame: usize) -> &Camera {
        &self.state.rigs[self.scene.shots[frame].rig].optics.camera
    }

    fn resect(&self, frame: usize, neighbour: &Pose, correspondences: &[Correspondence]) -> Option<Resection> {
        let camera = self.camera(frame);
        let sigma = RESECTION_SIGMA * Vector2::from(camera.size_px).cast::<f64>().norm() / camera.focal_px.mean();
        let min_inliers = MIN_INLIERS.max((MIN_INLIER_SHARE * correspondences.len() as f64) as usize);
        resect(neighbour, correspondences, sigma).filter(|found| found.inliers >= min_inliers)
    }

    /// The second camera of a pair, with the first at the origin and its points about one away.
    fn relative_pose(&self, link: &Link) -> Option<Resection> {
        let rays = |[a, b]: [Vector2<f64>; 2]| self.camera(link.a).ray(a).zip(self.camera(link.b).ray(b));
        let rays: Vec<_> = link.ties.iter().take(MAX_CORRESPONDENCES).filter_map(|tie| rays(tie.pixels())).collect();
        let centroid = rays.iter().map(|rays| rays.0).sum::<Vector2<f64>>() / rays.len() as f64;
        let from_plane = |slope: [f64; 2]| {
            let guessed = |&(ray, observed): &(Vector2<f64>, Vector2<f64>)| Correspondence {
                origin: Point3::origin(),
                direction: ray.push(1.0).normalize(),
                inverse_depth: (1.0 + Vector2::from(slope).dot(&(ray - centroid))).max(0.2) / ray.push(1.0).norm(),
                inverse_depth_sigma: GUESSED_DEPTH_SIGMA,
                observed,
            };
            self.resect(link.b, &Pose::identity(), &Vec::from_iter(rays.iter().map(guessed)))
        };
        FIRST_SLOPES.into_iter().filter_map(from_plane).min_by(|a, b| a.cost.total_cmp(&b.cost))
    }

    /// A track's observations in the present reconstruction.
    fn placed(&self, track: u32) -> Vec<Observation> {
        let is_placed = |observation: &&Observation| self.state.frames[observation.frame()].is_some();
        self.tracks.get(track as usize).iter().filter(is_placed).copied().collect()
    }

    fn add(&mut self, frame: usize, plane_from_optical: Pose, range: f64) {
        self.state.frames[frame] = Some(FrameState { component: 1, plane_from_optical, ground: 0.0, range });
        self.added.push(frame);
        self.worth.remove(&frame);
        for &track in &self.tracks_of[frame] {
            let gain = [1, TRIANGULATED_WORTH - 1].get(self.placed(track).len() - 1).copied();
            let others = self.tracks.get(track as usize).iter().map(Observation::frame);
            for other in others.filter(|&other| self.state.frames[other].is_none() && !self.used[other]) {
                gain.inspect(|gain| *self.worth.entry(other).or_default() += gain);
            }
        }
    }

    /// Adds frames to the first pair until none can be.
    fn grow(&mut self, progress: &dyn Progress) -> Reconstruction {
        self.adjust(self.added.len(), GLOBAL_ITERATIONS);
        let mut adjusted = self.added.len();
        while let Some(frame) = self.worth.iter().max_by_key(|entry| entry.1).map(|entry| *entry.0) {
            // One that fails is tried again when it shares more points.
            self.worth.remove(&frame);
            let Some(found) = self.register(frame).filter(|found| found.known_inliers >= MIN_KNOWN_INLIERS) else {
                continue;
            };
            self.add(frame, found.world_from_optical, found.range);
            progress.advance(1);
            if self.added.len() as f64 >= GLOBAL_GROWTH * adjusted as f64 {
                adjusted = self.added.len();
                self.adjust(adjusted, GLOBAL_ITERATIONS);
            } else if self.added.len().is_multiple_of(LOCAL_EVERY) {
                self.adjust(LOCAL_FRAMES, LOCAL_ITERATIONS);
            }
        }
        self.adjust(self.added.len(), GLOBAL_ITERATIONS);
        self.lens_is_settled |= self.added.len() >= LENS_FRAMES[1];
        self.finish()
    }

    fn register(&self, frame: usize) -> Option<Resection> {
        let mut tracks: Vec<_> = self.tracks_of[frame].iter().map(|&track| (track, self.placed(track))).collect();
        tracks.retain(|track| !track.1.is_empty());
        tracks.sort_by_key(|track| std::cmp::Reverse(track.1.len().min(3)));
        tracks.truncate(MAX_CORRESPONDENCES);
        let mut shared = BTreeMap::<usize, usize>::new();
        tracks.iter().flat_map(|track| &track.1).for_each(|seen| *shared.entry(seen.frame()).or_default() += 1);
        let neighbour = *shared.iter().max_by_key(|entry| entry.1)?.0;
        let cameras = CameraViews::of_frames(&self.scene, &self.state, shared.into_keys());
        let correspondence = |(track, placed): &(u32, Vec<Observation>)| {
            let own = self.tracks.get(*track as usize).iter().find(|seen| seen.frame() == frame)?;
            let anchor = placed.iter().find(|seen| seen.frame() == neighbour).unwrap_or(&placed[0]);
            let origin = self.scene.view(&self.state, anchor.frame())?.centre();
            let point = cameras.triangulate(placed)?;
            let (direction, inverse_depth) = ((point - origin).normalize(), (point - origin).norm().recip());
            let sigma = direction.dot(&(cameras.covariance(placed, point)? * direction)).sqrt() * inverse_depth;
            let inverse_depth_sigma = sigma.clamp(MIN_DEPTH_SIGMA, GUESSED_DEPTH_SIGMA) * inverse_depth;
            let observed = self.camera(frame).ray(own.pixel())?;
            Some(Correspondence { origin, direction, inverse_depth, inverse_depth_sigma, observed })
        };
        let correspondences: Vec<_> = tracks.iter().filter_map(correspondence).collect();
        self.resect(frame, &self.state.frames[neighbour]?.plane_from_optical, &correspondences)
    }

    /// Bundle adjustment of the `newest` frames, with the others that see their points held fixed.
    fn adjust(&mut self, newest: usize, max_iterations: usize) {
        let free = &self.added[self.added.len().saturating_sub(newest)..];
        let numbers: BTreeSet<u32> = free.iter().flat_map(|&frame| &self.tracks_of[frame]).copied().collect();
        let placed = numbers.into_iter().map(|track| self.placed(track)).filter(|track| track.len() > 1);
        let placed: Vec<_> = placed.collect();
        let frames: BTreeSet<usize> = placed.iter().flatten().map(Observation::frame).collect();
        let frames = Vec::from_iter(frames);
        let mut tracks = Tracks::default();
        for mut track in placed {
            track.iter_mut().for_each(|seen| seen.frame = frames.partition_point(|&own| own < seen.frame()) as u32);
            tracks.push(&track);
        }

        let is_global = newest >= self.added.len();
        let scene = Scene::unnavigated(&Vec::<Shot>::from_iter(frames.iter().map(|&frame| self.scene.shots[frame])));
        let mut state = State::new(self.state.rigs.clone(), 0);
        state.frames = frames.iter().map(|&frame| self.state.frames[frame]).collect();
        let frees_lens = is_global && !self.lens_is_settled && frames.len() >= LENS_FRAMES[0];
        state.rigs.iter_mut().for_each(|rig| rig.calibrated |= !frees_lens);
        let held = Vec::from_iter((0..frames.len()).filter(|&index| !is_global && !free.contains(&frames[index])));
        let adjustment = Adjustment {
            initial: self.initial,
            navigation: NavigationWeight::Full,
            max_iterations,
            held,
            control: &[],
        };
        let tracks = tracks.select(&scene.sizes_px(&state), 1);
        bundle::adjust(&scene, &mut state, &tracks, &adjustment);

        frames.iter().zip(state.frames).for_each(|(&frame, adjusted)| self.state.frames[frame] = adjusted);
        self.state.rigs.iter_mut().zip(state.rigs).for_each(|(rig, adjusted)| rig.optics = adjusted.optics);
        self.state.noise_scale = state.noise_scale;
    }

    /// Takes the present reconstruction out of the state.
    fn finish(&mut self) -> Reconstruction {
        const POINTS: usize = 100;
        let mut frames = std::mem::take(&mut self.added);
        frames.sort_unstable();
        let cameras = CameraViews::of_frames(&self.scene, &self.state, frames.iter().copied());
        let points = frames.par_iter().map(|&frame| {
            let tracks = self.tracks_of[frame].iter().map(|&track| self.placed(track));
            let tracks: Vec<_> = tracks.filter(|track| track.len() > 1).collect();
            tracks.iter().step_by(tracks.len() / POINTS + 1).filter_map(|track| cameras.triangulate(track)).collect()
        });
        let points = points.collect();
        let poses = frames.iter().filter_map(|&frame| self.state.frames[frame].take());
        let world_from_optical = poses.map(|own| own.plane_from_optical).collect();
        frames.iter().for_each(|&frame| self.used[frame] = true);
        Reconstruction { frames, world_from_optical, points }
    }
}

//! The view graph: grows the set of verified pairs until none is added, and keeps outliers out of it.

use std::collections::{BTreeMap, BTreeSet};

use divemap_core::work::{Batch, Progress, ShareDone};
use divemap_features::Features;
use rayon::prelude::*;

use super::bundle::CameraViews;
use super::initialise::initialise;
use super::input::Shot;
use super::link::Link;
use super::matching::{Candidate, Matcher, Strategy};
use super::outliers::{fails_reprojection, is_plausible, within_hops};
use super::pair_selection::{b_from_a, is_well_navigated, overlap, partners};
use super::retrieval::{FEATURES_PER_FRAME, similar_frames};
use super::robust::median;
use super::state::{RigState, Scene, State};
use crate::union_find::UnionFind;

/// A link is an outlier if its residual in the pose graph exceeds both: in diagonals, and in median residuals.
const MAX_EDGE_RESIDUAL: f64 = 0.15;
const MAX_EDGE_RESIDUAL_MEDIANS: f64 = 8.0;
/// Frames are grown by this fraction a side when initial poses predict their overlaps.
const LOOP_MARGIN: f64 = 0.12;
/// The search radius of guided matching, in diagonals: within a connected component, and between two.
const CONNECTED_RADIUS: f64 = 0.04;
const DISCONNECTED_RADIUS: f64 = 0.12;
/// The fraction of a frame that guided matching needs in common.
const MIN_GUIDED_OVERLAP: f64 = 0.15;

/// A link shows relief if a homography explains less than this share of its matches.
const MAX_RELIEF_PLANAR_SHARE: f32 = 0.7;
/// The ground is rough if this share of the pairs, and this many, show relief or do not fit the pose graph.
const MIN_ROUGH_SHARE: f64 = 0.4;
const MIN_ROUGH_PAIRS: usize = 4;
const MIN_DENSE_LINKS_PER_FRAME: f64 = 1.3;
/// Over rough ground a link with this many ties is strong: the frame twice as far on is tried too, up to a stride.
const MIN_STRONG_TIES: usize = 60;
const MAX_STRIDE: usize = 32;
/// Over rough ground each frame is matched with this many of those that look most like it.
const ROUGH_RETRIEVED: usize = 5;

pub(super) struct ViewGraph<'a> {
    matcher: &'a Matcher<'a>,
    progress: &'a dyn Progress,
    /// In the order of their frames.
    pub(super) links: Vec<Link>,
    /// Each pair that was tried, and whether that was guided.
    tried: BTreeSet<(usize, usize, bool)>,
    /// Pairs that matched, but contradict the other links or navigation.
    pub(super) rejected: BTreeMap<(usize, usize), Link>,
    /// For each frame, the frames that look like it, once that is known.
    similar: Option<Vec<Vec<usize>>>,
}

impl<'a> ViewGraph<'a> {
    pub(super) fn new(matcher: &'a Matcher<'a>, progress: &'a dyn Progress) -> Self {
        Self { matcher, progress, links: Vec::new(), tried: BTreeSet::new(), rejected: BTreeMap::new(), similar: None }
    }

    pub(super) fn pairs_tried(&self) -> usize {
        self.tried.iter().map(|tried| (tried.0, tried.1)).collect::<BTreeSet<_>>().len()
    }

    fn has(&self, a: usize, b: usize) -> bool {
        self.links.binary_search_by_key(&(a.min(b), a.max(b)), Link::frames).is_ok()
    }

    fn was_tried(&self, a: usize, b: usize, guided: bool) -> bool {
        self.tried.contains(&(a.min(b), a.max(b), guided))
    }

    pub(super) fn components(&self, frame_count: usize) -> UnionFind {
        UnionFind::new(frame_count, self.links.iter().map(Link::frames))
    }

    /// Matches the pairs, keeps the links that `plausible` accepts, and says whether there were any.
    fn verify(
        &mut self,
        step: &str,
        mut candidates: Vec<Candidate>,
        plausible: impl Fn(&Link) -> bool,
    ) -> Result<bool, ShareDone> {
        candidates.sort_by_key(|pair| (pair.a, pair.b));
        candidates.dedup_by_key(|pair| (pair.a, pair.b));
        candidates.retain(|pair| !self.has(pair.a, pair.b) && !self.rejected.contains_key(&(pair.a, pair.b)));
        if candidates.is_empty() {
            return Ok(false);
        }
        self.tried.extend(candidates.iter().map(|pair| (pair.a, pair.b, pair.is_guided())));
        self.progress.begin(step, Some(candidates.len() as u64));
        let (matcher, progress) = (self.matcher, self.progress);
        // Guided pairs are few, and a cluster task would have to repeat the alignment that guides them.
        if !candidates[0].is_guided() {
            matcher.store.offer(Batch::Matches, candidates.len(), &|index| drop(matcher.link(candidates[index])))?;
        }
        let found = candidates.par_iter().map(|&pair| (matcher.link(pair), progress.advance(1)).0).collect::<Vec<_>>();
        let (kept, rejected): (Vec<_>, Vec<_>) = found.into_iter().flatten().partition(plausible);
        self.rejected.extend(rejected.into_iter().map(|link| (link.frames(), link)));
        let added = !kept.is_empty();
        self.links.extend(kept);
        self.links.sort_by_key(Link::frames);
        Ok(added)
    }

    /// Sequential matching within each rig. A break is tried with more features, and then across a frame or two.
    pub(super) fn link_sequence(&mut self, shots: &[Shot], readable: &[bool]) -> Result<(), ShareDone> {
        let mut order: Vec<usize> = (0..shots.len()).filter(|&frame| readable[frame]).collect();
        order.sort_by_key(|&frame| shots[frame].rig);
        use Strategy::{MoreFeatures, Standard};
        for (stride, strategy) in [(1, Standard), (1, MoreFeatures), (2, Standard), (3, Standard)] {
            let mut components = self.components(shots.len());
            let pairs = order.iter().zip(order.iter().skip(stride)).filter(|&(&a, &b)| !components.connected(a, b));
            let candidates = pairs.map(|(&a, &b)| Candidate { strategy, ..Candidate::new(a, b) }).collect();
            self.verify("Matching consecutive frames", candidates, |_| true)?;
        }
        while self.verify("Matching weak pairs", self.continuations(shots), |_| true)? {}
        Ok(())
    }

    /// Pairs across the breaks that navigation cannot guide, guided by a constant-velocity model.
    fn continuations(&self, shots: &[Shot]) -> Vec<Candidate> {
        let mut components = self.components(shots.len());
        let after = |link: &Link| {
            let (a, b) = (link.b, link.b + 1);
            let next = shots.get(b).filter(|next| next.rig == shots[a].rig && link.a + 1 == a)?;
            if next.prior.is_some() || components.connected(a, b) || self.was_tried(a, b, true) {
                return None;
            }
            Some(Candidate::guided(a, b, link.b_from_a()?, DISCONNECTED_RADIUS * self.matcher.diagonal_px(b)))
        };
        self.links.iter().filter_map(after).collect()
    }

    /// Loop closure: adds the links that initial poses predict and, if those are poor, that image retrieval suggests.
    pub(super) fn close_loops(&mut self, scene: &Scene, rigs: &[RigState]) -> Result<State, ShareDone> {
        self.links.retain(|link| scene.planes[link.a] == scene.planes[link.b]);
        let mut state = self.consistent_poses(scene, rigs);
        loop {
            let predicted = self.predicted(scene, &state, LOOP_MARGIN, false);
            let candidates = predicted.into_iter().map(|(a, b)| Candidate::new(a, b)).collect();
            let neighbours = self.neighbours(scene.len());
            let plausible = |link: &Link| is_plausible(scene, &state, &neighbours, link);
            let mut added = self.verify("Closing loops", candidates, plausible)?;
            if !added && !is_well_navigated(scene, &state) {
                let similar = self.similar(scene);
                let candidates = self.retrieved(&neighbours, &similar);
                added = self.verify("Matching by appearance", candidates, plausible)?;
            }
            if !added {
                return Ok(state);
            }
            state = self.consistent_poses(scene, rigs);
        }
    }

    /// Whether most ground is seen three times, as a reconstruction in 3D needs. A chain has fewer links than frames.
    pub(super) fn is_dense(&self) -> bool {
        let frames: BTreeSet<_> =
            self.links.iter().chain(self.rejected.values()).flat_map(|link| [link.a, link.b]).collect();
        (self.links.len() + self.rejected.len()) as f64 >= MIN_DENSE_LINKS_PER_FRAME * frames.len() as f64
    }

    /// Whether so many pairs show relief, or were rejected by the pose graph, that a plane is the wrong model.
    pub(super) fn is_rough(&self) -> bool {
        let with_relief = self.links.iter().filter(|link| link.planar_share < MAX_RELIEF_PLANAR_SHARE).count();
        let rough = with_relief + self.rejected.len();
        rough >= MIN_ROUGH_PAIRS && rough as f64 > MIN_ROUGH_SHARE * (self.links.len() + self.rejected.len()) as f64
    }

    /// Prepares for a reconstruction in 3D, which needs wide baselines and points seen three times. Pairs that the
    /// pose graph rejected come back, and others are found with no poses to go by.
    pub(super) fn widen(&mut self, scene: &Scene, state: &State) -> Result<(), ShareDone> {
        let plausible =
            |link: &Link| scene.planes[link.a] == scene.planes[link.b] && is_plausible(scene, state, &[], link);
        let restored = self.rejected.extract_if(.., |_, link| plausible(link)).map(|entry| entry.1);
        self.links.extend(restored);
        self.links.sort_by_key(Link::frames);
        for stride in
            std::iter::successors(Some(1), |stride| Some(stride * 2)).take_while(|&stride| stride < MAX_STRIDE)
        {
            let strong =
                |link: &&Link| link.b - link.a == stride && (stride == 1 || link.ties.len() >= MIN_STRONG_TIES);
            let further = self.links.iter().filter(strong).map(|link| Candidate::new(link.a, link.b + stride));
            let candidates = further.filter(|pair| pair.b < scene.len()).collect();
            self.verify("Matching distant frames", candidates, plausible)?;
        }
        if !is_well_navigated(scene, state) {
            let similar = self.similar(scene).into_iter().enumerate();
            let alike = similar
                .flat_map(|(a, alike)| alike.into_iter().take(ROUGH_RETRIEVED).map(move |b| Candidate::new(a, b)));
            self.verify("Matching by appearance", alike.collect(), plausible)?;
        }
        Ok(())
    }

    /// Adds the links that adjusted poses over rough ground predict, and says whether there were any.
    pub(super) fn link_predicted(&mut self, scene: &Scene, state: &State) -> Result<bool, ShareDone> {
        let candidates = self.predicted(scene, state, 0.0, false).into_iter().map(|(a, b)| Candidate::new(a, b));
        self.verify("Closing loops", candidates.collect(), |link| is_plausible(scene, state, &[], link))
    }

    /// Initial poses, after rejecting the pose graph's outliers. The worst go first, since they distort the others.
    pub(super) fn consistent_poses(&mut self, scene: &Scene, rigs: &[RigState]) -> State {
        loop {
            let (state, residuals) = initialise(scene, rigs, &self.links);
            let worst = residuals.iter().copied().fold(0.0, f64::max);
            let typical = median(residuals.iter().copied()).unwrap_or(0.0);
            let limit = MAX_EDGE_RESIDUAL.max(MAX_EDGE_RESIDUAL_MEDIANS * typical);
            if worst <= limit {
                return state;
            }
            self.reject(residuals.iter().map(|&residual| residual > limit && residual >= 0.5 * worst));
        }
    }

    pub(super) fn reject(&mut self, outliers: impl IntoIterator<Item = bool>) {
        let mut outliers = outliers.into_iter();
        let rejected = self.links.extract_if(.., |_| outliers.next() == Some(true));
        self.rejected.extend(rejected.map(|link| (link.frames(), link)));
    }

    /// The predicted pairs that are still wanted: one link to each visit, with a second try if the first fails.
    fn predicted(&self, scene: &Scene, state: &State, margin: f64, guided: bool) -> Vec<(usize, usize)> {
        let mut pairs = Vec::new();
        for (frame, partners) in partners(scene, state, margin).into_iter().enumerate() {
            let untried = |other: &usize| !self.has(frame, *other) && !self.was_tried(frame, *other, guided);
            let ahead = partners.ahead.iter().copied().filter(|other| !guided && untried(other));
            let unlinked = partners.visits.iter().filter(|visit| !visit.iter().any(|&other| self.has(frame, other)));
            let tries = if guided { 1 } else { 2 };
            let revisits = unlinked.filter_map(|visit| visit.iter().take(tries).copied().find(untried));
            pairs.extend(ahead.chain(revisits).map(|other| (frame, other)));
        }
        pairs
    }

    fn similar(&mut self, scene: &Scene) -> Vec<Vec<usize>> {
        if let Some(similar) = &self.similar {
            return similar.clone();
        }
        self.progress.begin("Comparing appearance", None);
        let few = |frame| {
            self.matcher.features(frame).map(|features| features.strongest(FEATURES_PER_FRAME)).unwrap_or_default()
        };
        let frames: Vec<Features> = (0..scene.len()).into_par_iter().map(few).collect();
        let similar = similar_frames(&frames, &|a, b| scene.planes[a] != scene.planes[b] || self.has(a, b));
        self.similar.insert(similar).clone()
    }

    fn neighbours(&self, frame_count: usize) -> Vec<Vec<usize>> {
        let mut neighbours = vec![Vec::new(); frame_count];
        for link in &self.links {
            neighbours[link.a].push(link.b);
            neighbours[link.b].push(link.a);
        }
        neighbours
    }

    /// For each frame, the most alike of the frames that no short path of links leads to.
    fn retrieved(&self, neighbours: &[Vec<usize>], similar: &[Vec<usize>]) -> Vec<Candidate> {
        let mut components = self.components(neighbours.len());
        let mut candidates = Vec::new();
        for (frame, similar) in similar.iter().enumerate() {
            let near = within_hops(neighbours, frame, 3);
            let far = || similar.iter().copied().filter(|other| !near.contains(other));
            let apart: Vec<_> = far().filter(|&other| !components.connected(other, frame)).take(4).collect();
            let wanted = far().take(1).chain(apart).filter(|&other| !self.was_tried(frame, other, false));
            candidates.extend(wanted.map(|other| Candidate::new(frame, other)));
        }
        candidates
    }

    /// Guided matching of the pairs that adjusted poses predict and that have not matched.
    pub(super) fn link_guided(&mut self, scene: &Scene, state: &State) -> Result<bool, ShareDone> {
        let mut pairs = self.predicted(scene, state, 0.0, true);
        let mut components = self.components(scene.len());
        let consecutive = (1..scene.len()).map(|b| (b - 1, b));
        pairs.extend(consecutive.filter(|&(a, b)| !self.has(a, b) && !self.was_tried(a, b, true)));
        let guided = |(a, b): (usize, usize)| {
            let (a, b) = (a.min(b), a.max(b));
            let (view_a, view_b) = (scene.view(state, a)?, scene.view(state, b)?);
            let shared = overlap(&view_a.ground_grid(8).collect::<Vec<_>>(), &view_b, 0.0);
            if state.frames[a]?.component != state.frames[b]?.component || shared < MIN_GUIDED_OVERLAP {
                return None;
            }
            // Over rough ground a homography is a poor guide, and worth a try only to join two components.
            (!scene.is_rough || !components.connected(a, b)).then_some(())?;
            let radius = if components.connected(a, b) { CONNECTED_RADIUS } else { DISCONNECTED_RADIUS };
            Some(Candidate::guided(a, b, b_from_a(&view_a, &view_b)?, radius * view_b.optics.size().norm()))
        };
        let candidates = pairs.into_iter().filter_map(guided).collect();
        self.verify("Matching weak pairs", candidates, |_| true)
    }

    /// Rejects the links with large reprojection errors, and says whether there were any.
    pub(super) fn reject_outliers(&mut self, cameras: &CameraViews) -> bool {
        let outliers: Vec<bool> = self.links.par_iter().map(|link| fails_reprojection(cameras, link)).collect();
        self.reject(outliers.iter().copied());
        outliers.contains(&true)
    }
}

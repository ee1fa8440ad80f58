//! Grows the set of links until no pair is added, and keeps false pairs out of it.

use std::collections::BTreeSet;

use divemap_core::work::{Batch, Progress, ShareDone};
use divemap_features::Features;
use rayon::prelude::*;

use super::appearance::{FEATURES_PER_FRAME, similar_frames};
use super::bundle::point::Witnesses;
use super::checks::{is_plausible, is_well_navigated, misfit, within_hops};
use super::pairs::{Candidate, Effort, Link, Matcher};
use super::predict::{b_from_a, overlap, partners};
use super::sketch::sketch;
use super::state::{RigState, Scene, State};
use super::stats::{Sets, median};
use super::survey::Shot;

/// A link that misses the sketch by this share of a frame's span breaks a cycle.
const MOST_STRAIN: f64 = 0.15;

/// How far from its prediction a feature is sought, in frame diagonals: among linked frames, and across a break.
const CLOSE_GUIDE: f64 = 0.04;
const ROUGH_GUIDE: f64 = 0.12;

pub(super) struct Network<'a> {
    matcher: &'a Matcher<'a>,
    progress: &'a dyn Progress,
    /// In the order of their frames.
    pub(super) links: Vec<Link>,
    /// Each pair that was tried, and whether that was guided.
    tried: BTreeSet<(usize, usize, bool)>,
    /// Pairs that matched, but contradict the other links or navigation.
    pub(super) refused: BTreeSet<(usize, usize)>,
}

impl<'a> Network<'a> {
    pub(super) fn new(matcher: &'a Matcher<'a>, progress: &'a dyn Progress) -> Self {
        Self { matcher, progress, links: Vec::new(), tried: BTreeSet::new(), refused: BTreeSet::new() }
    }

    pub(super) fn pairs_tried(&self) -> usize {
        self.tried.iter().map(|tried| (tried.0, tried.1)).collect::<BTreeSet<_>>().len()
    }

    fn has(&self, a: usize, b: usize) -> bool {
        self.links.binary_search_by_key(&(a.min(b), a.max(b)), |link| (link.a, link.b)).is_ok()
    }

    fn was_tried(&self, a: usize, b: usize, guided: bool) -> bool {
        self.tried.contains(&(a.min(b), a.max(b), guided))
    }

    fn linked_sets(&self, frame_count: usize) -> Sets {
        Sets::new(frame_count, self.links.iter().map(|link| (link.a, link.b)))
    }

    /// Matches the pairs, keeps the links that `plausible` accepts, and says whether there were any.
    fn attempt(
        &mut self,
        step: &str,
        mut candidates: Vec<Candidate>,
        plausible: impl Fn(&Link) -> bool,
    ) -> Result<bool, ShareDone> {
        candidates.sort_by_key(|pair| (pair.a, pair.b));
        candidates.dedup_by_key(|pair| (pair.a, pair.b));
        candidates.retain(|pair| !self.has(pair.a, pair.b) && !self.refused.contains(&(pair.a, pair.b)));
        if candidates.is_empty() {
            return Ok(false);
        }
        self.tried.extend(candidates.iter().map(|pair| (pair.a, pair.b, matches!(pair.effort, Effort::Guided(..)))));
        self.progress.begin(step, Some(candidates.len() as u64));
        let (matcher, progress) = (self.matcher, self.progress);
        // Guided pairs are few, and a cluster task would have to repeat the alignment that guides them.
        if !matches!(candidates[0].effort, Effort::Guided(..)) {
            matcher.store.offer(Batch::Matches, candidates.len(), &|index| drop(matcher.link(candidates[index])))?;
        }
        let found = candidates.par_iter().map(|&pair| (matcher.link(pair), progress.advance(1)).0).collect::<Vec<_>>();
        let (kept, refused): (Vec<_>, Vec<_>) = found.into_iter().flatten().partition(plausible);
        self.refused.extend(refused.iter().map(|link| (link.a, link.b)));
        let added = !kept.is_empty();
        self.links.extend(kept);
        self.links.sort_by_key(|link| (link.a, link.b));
        Ok(added)
    }

    /// Links each frame to the next of its rig. Where that fails, it tries harder, and then steps over a frame or two.
    pub(super) fn link_sequence(&mut self, shots: &[Shot], readable: &[bool]) -> Result<(), ShareDone> {
        let mut order: Vec<usize> = (0..shots.len()).filter(|&frame| readable[frame]).collect();
        order.sort_by_key(|&frame| shots[frame].rig);
        for (stride, effort) in [(1, Effort::Usual), (1, Effort::Harder), (2, Effort::Usual), (3, Effort::Usual)] {
            let mut sets = self.linked_sets(shots.len());
            let pairs = order.iter().zip(order.iter().skip(stride)).filter(|&(&a, &b)| sets.find(a) != sets.find(b));
            let candidates = pairs.map(|(&a, &b)| Candidate { effort, ..Candidate::new(a, b) }).collect();
            self.attempt("Matching consecutive frames", candidates, |_| true)?;
        }
        while self.attempt("Matching weak pairs", self.continuations(shots), |_| true)? {}
        Ok(())
    }

    /// Across each break in the sequence that navigation cannot guide, the motion is expected to go on as before it.
    fn continuations(&self, shots: &[Shot]) -> Vec<Candidate> {
        let mut sets = self.linked_sets(shots.len());
        let after = |link: &Link| {
            let (a, b) = (link.b, link.b + 1);
            let next = shots.get(b).filter(|next| next.rig == shots[a].rig && link.a + 1 == a)?;
            if next.prior.is_some() || sets.find(a) == sets.find(b) || self.was_tried(a, b, true) {
                return None;
            }
            Some(Candidate {
                a,
                b,
                effort: Effort::Guided(link.b_from_a()?, (ROUGH_GUIDE * self.matcher.diagonal_px(b)) as f32),
            })
        };
        self.links.iter().filter_map(after).collect()
    }

    /// Adds the links that the sketch predicts and, where it cannot be trusted to, those that appearance suggests.
    pub(super) fn close_loops(&mut self, scene: &Scene, rigs: &[RigState]) -> Result<State, ShareDone> {
        self.links.retain(|link| scene.planes[link.a] == scene.planes[link.b]);
        let mut state = self.consistent_sketch(scene, rigs);
        let mut similar = None;
        loop {
            let candidates =
                self.predicted(scene, &state, 0.12, false).into_iter().map(|(a, b)| Candidate::new(a, b)).collect();
            let neighbours = self.neighbours(scene.len());
            let plausible = |link: &Link| is_plausible(scene, &state, &neighbours, link);
            let mut added = self.attempt("Closing loops", candidates, plausible)?;
            if !added && !is_well_navigated(scene, &state) {
                let similar = similar.get_or_insert_with(|| self.similar(scene));
                let candidates = self.suggested(&neighbours, similar);
                added = self.attempt("Matching by appearance", candidates, plausible)?;
            }
            if !added {
                return Ok(state);
            }
            state = self.consistent_sketch(scene, rigs);
        }
    }

    /// The sketch, after dropping the links that strain it, the worst first.
    fn consistent_sketch(&mut self, scene: &Scene, rigs: &[RigState]) -> State {
        loop {
            let (state, strains) = sketch(scene, rigs, &self.links);
            let worst = strains.iter().copied().fold(0.0, f64::max);
            let limit = MOST_STRAIN.max(8.0 * median(strains.iter().copied()).unwrap_or(0.0));
            if worst <= limit {
                return state;
            }
            self.refuse(strains.iter().map(|&strain| strain > limit && strain >= 0.5 * worst));
        }
    }

    fn refuse(&mut self, false_links: impl IntoIterator<Item = bool>) {
        let mut false_links = false_links.into_iter();
        let refused = self.links.extract_if(.., |_| false_links.next() == Some(true));
        self.refused.extend(refused.map(|link| (link.a, link.b)));
    }

    /// The predicted pairs that are still wanted: one link to each visit, and a second if the first is weak.
    fn predicted(&self, scene: &Scene, state: &State, margin: f64, guided: bool) -> Vec<(usize, usize)> {
        let mut pairs = Vec::new();
        for (frame, partners) in partners(scene, state, margin).into_iter().enumerate() {
            let fresh = |other: &usize| !self.has(frame, *other) && !self.was_tried(frame, *other, guided);
            pairs
                .extend(partners.ahead.into_iter().filter(|other| !guided && fresh(other)).map(|other| (frame, other)));
            for visit in partners.visits.iter().filter(|visit| !visit.iter().any(|&other| self.has(frame, other))) {
                pairs.extend(
                    visit.iter().take(if guided { 1 } else { 2 }).copied().find(fresh).map(|other| (frame, other)),
                );
            }
        }
        pairs
    }

    fn similar(&self, scene: &Scene) -> Vec<Vec<usize>> {
        self.progress.begin("Comparing appearance", None);
        let few = |frame| {
            self.matcher.features(frame).map(|features| features.strongest(FEATURES_PER_FRAME)).unwrap_or_default()
        };
        let frames: Vec<Features> = (0..scene.len()).into_par_iter().map(few).collect();
        similar_frames(&frames, &|a, b| scene.planes[a] != scene.planes[b] || self.has(a, b))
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
    fn suggested(&self, neighbours: &[Vec<usize>], similar: &[Vec<usize>]) -> Vec<Candidate> {
        let mut sets = self.linked_sets(neighbours.len());
        let mut candidates = Vec::new();
        for (frame, similar) in similar.iter().enumerate() {
            let near = within_hops(neighbours, frame, 3);
            let far = || similar.iter().copied().filter(|other| !near.contains(other));
            let apart: Vec<_> = far().filter(|&other| sets.find(other) != sets.find(frame)).take(4).collect();
            let wanted = far().take(1).chain(apart).filter(|&other| !self.was_tried(frame, other, false));
            candidates.extend(wanted.map(|other| Candidate::new(frame, other)));
        }
        candidates
    }

    /// Tries the pairs that aligned poses predict, and that have not matched, with the prediction as a guide.
    pub(super) fn link_guided(&mut self, scene: &Scene, state: &State) -> Result<bool, ShareDone> {
        let mut pairs = self.predicted(scene, state, 0.0, true);
        let mut sets = self.linked_sets(scene.len());
        pairs.extend(
            (1..scene.len()).map(|b| (b - 1, b)).filter(|&(a, b)| !self.has(a, b) && !self.was_tried(a, b, true)),
        );
        let guided = |(a, b): (usize, usize)| {
            let (a, b) = (a.min(b), a.max(b));
            let (view_a, view_b) = (scene.view(state, a)?, scene.view(state, b)?);
            let shared = overlap(&view_a.lattice(8).collect::<Vec<_>>(), &view_b, 0.0);
            if state.places[a]?.group != state.places[b]?.group || shared < 0.15 {
                return None;
            }
            let radius = if sets.find(a) == sets.find(b) { CLOSE_GUIDE } else { ROUGH_GUIDE };
            Some(Candidate {
                a,
                b,
                effort: Effort::Guided(b_from_a(&view_a, &view_b)?, (radius * view_b.optics.size().norm()) as f32),
            })
        };
        let candidates = pairs.into_iter().filter_map(guided).collect();
        self.attempt("Matching weak pairs", candidates, |_| true)
    }

    /// Drops the links whose ties the aligned cameras cannot explain, and says whether there were any.
    pub(super) fn drop_misfits(&mut self, witnesses: &Witnesses) -> bool {
        let errors: Vec<f64> = self.links.par_iter().map(|link| misfit(witnesses, link)).collect();
        let before = self.links.len();
        self.refuse(errors.iter().map(|&error| error > 5.0));
        self.links.len() < before
    }
}

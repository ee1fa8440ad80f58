//! Multi-view stereo: a depth map for each of some frames, kept where two agree, and fused.

mod depth_map;
mod selection;
mod sgm;
mod sweep;

use divemap_core::work::{Key, Progress, cached};
use nalgebra::{Point3, Vector2};
use rayon::prelude::*;

use super::matching::Matcher;
use super::surface::{Fusion, HeightSample};
use super::view::View;
use super::visibility::Ranges;
use depth_map::DepthMap;
use selection::Reference;
use sweep::StereoView;

/// The sources of one depth map, over gentle ground and over rough.
const MAX_SOURCES: [usize; 2] = [3, 4];
/// How many depth maps before and after one, in the frames' order, are searched for those that have it as a source.
const NEAR_REFERENCES: usize = 2;
/// The gate's sigmas, and its floor for the poses' errors and the slope across a texel.
const GATE_SIGMAS: f32 = 2.5;
const MIN_GATE: f32 = 0.006;
/// A frame sees through a point if it measured this fraction further, beyond the gate.
const MIN_FREE_GAP: f32 = 0.03;
/// A cell keeps its top unless its votes add up to less.
const MIN_VOTES: i32 = 0;
/// How many frames' samples are in memory at once.
const BATCH_FRAMES: usize = 16;

/// The frames of one mosaic.
pub(super) struct Stereo<'a> {
    pub(super) matcher: &'a Matcher<'a>,
    pub(super) frames: &'a [usize],
    /// For each of those: its camera, its sparse points, and the places in `frames` of those that it is linked to.
    pub(super) views: &'a [View],
    pub(super) points: &'a [Vec<Point3<f64>>],
    pub(super) neighbours: &'a [Vec<usize>],
    /// Whether to work on fine textures.
    pub(super) is_fine: bool,
}

/// The most that two relative depths may differ, given the sigma of their difference.
fn gate(sigma: f32) -> f32 {
    MIN_GATE + GATE_SIGMAS * sigma
}

impl Stereo<'_> {
    /// Measures the depth maps, and fuses their points up to each frame's greatest range. Over rough ground it gives each
    /// frame's measured ranges.
    pub(super) fn fuse(&self, max_ranges: &[f64], fusion: &mut Fusion, progress: &dyn Progress) -> Vec<Option<Ranges>> {
        let max_sources = MAX_SOURCES[usize::from(self.is_fine)];
        let references = selection::select(self.views, self.points, self.neighbours, max_sources);
        progress.begin("Measuring depth", Some(references.len() as u64));
        references.par_iter().for_each(|reference| (drop(self.depth_map(reference)), progress.advance(1)).0);
        progress.begin("Fusing depth", Some(references.len() as u64));
        let mut ranges = vec![None; self.frames.len()];
        for batch in references.chunks(BATCH_FRAMES) {
            let samples: Vec<_> = batch.par_iter().map(|reference| self.confirmed(reference, &references)).collect();
            for (&Reference { frame, .. }, samples) in batch.iter().zip(samples) {
                let (view, samples) = (&self.views[frame], samples.unwrap_or_default());
                ranges[frame] = self.is_fine.then(|| Ranges::new(view, &samples, max_ranges[frame]));
                let is_near = |sample: &HeightSample| (sample.point - view.centre()).norm() < max_ranges[frame];
                samples.into_iter().filter(is_near).for_each(|sample| fusion.add(sample, view.centre()));
            }
            progress.advance(batch.len() as u64);
        }
        if self.is_fine {
            let mut votes = vec![0; fusion.len()];
            for batch in references.chunks(BATCH_FRAMES) {
                let vote = |own: &Reference| self.votes(own, max_ranges[own.frame], fusion).unwrap_or_default();
                for (cell, vote) in batch.par_iter().flat_map_iter(vote).collect::<Vec<_>>() {
                    votes[cell as usize] += vote;
                }
            }
            fusion.carve(|cell| votes[cell] < MIN_VOTES);
            fusion.clear_covered();
        }
        ranges
    }

    /// A depth map votes for each cell whose top it measured, and against each that it saw through: a violation of free
    /// space (Merrell et al., 2007). That takes off fish, specks, and the rim that a matching window adds to a branch.
    fn votes(&self, reference: &Reference, max_range: f64, fusion: &Fusion) -> Option<Vec<(u32, i32)>> {
        let (view, depths) = (&self.views[reference.frame], self.depth_map(reference)?);
        let vote = |(cell, point): (usize, Point3<f64>)| {
            let (ratio, sigma) = depths.depth_ratio(view, point)?;
            let is_through = ratio > 1.0 + MIN_FREE_GAP + gate(sigma);
            (is_through || (ratio - 1.0).abs() < gate(sigma)).then_some((cell as u32, if is_through { -1 } else { 1 }))
        };
        Some(fusion.tops_within(view.centre(), max_range).filter_map(vote).collect())
    }

    fn depth_map(&self, reference: &Reference) -> Option<DepthMap> {
        let all = || [reference.frame].into_iter().chain(reference.sources.iter().copied());
        let inputs = Vec::from_iter(all().map(|own| (self.matcher.frame_key(self.frames[own]), &self.views[own])));
        let make = || {
            let texture = |own: usize| match self.is_fine {
                true => self.matcher.fine_texture(self.frames[own]),
                false => self.matcher.texture(self.frames[own]),
            };
            let textures: Vec<_> = all().map(texture).collect::<Option<_>>()?;
            let views = all().zip(&textures).map(|(own, texture)| StereoView { view: &self.views[own], texture });
            DepthMap::measure(&Vec::from_iter(views), reference.range)
        };
        cached(self.matcher.store, Key::of("depth map", &(inputs, reference.range, self.is_fine)), || make().ok_or(()))
            .ok()
    }

    /// The points of a depth map that another confirms: one of its sources', or one that has it as a source.
    fn confirmed(&self, reference: &Reference, all: &[Reference]) -> Option<Vec<HeightSample>> {
        let of_source = |&source: &usize| {
            let index = all.binary_search_by_key(&source, |other| other.frame).ok()?;
            Some((&self.views[source], self.depth_map(&all[index])?))
        };
        let mutual =
            |other: &&Reference| other.sources.contains(&reference.frame) && !reference.sources.contains(&other.frame);
        let place = all.partition_point(|other| other.frame < reference.frame);
        let near = &all[place.saturating_sub(NEAR_REFERENCES)..all.len().min(place + NEAR_REFERENCES + 1)];
        let users = near.iter().filter(mutual).map(|other| &other.frame);
        let others: Vec<_> = reference.sources.iter().chain(users).filter_map(of_source).collect();
        let (view, DepthMap { bin, depths }) = (&self.views[reference.frame], self.depth_map(reference)?);
        let rays = sweep::rays(view, depths.size(), bin);
        let measured = rays.values.iter().zip(&depths.values).filter(|(_, depth)| depth.inverse > 0.0);
        let samples = measured.filter_map(|(&ray, depth)| {
            let optical = (Vector2::from(ray).push(1.0) / depth.inverse).cast::<f64>();
            let point = view.plane_from_optical * Point3::from(optical);
            let mut ratios = others.iter().filter_map(|(view, other)| other.depth_ratio(view, point));
            let is_confirmed = ratios.any(|(ratio, sigma)| (ratio - 1.0).abs() < gate(sigma.hypot(depth.sigma)));
            is_confirmed.then(|| HeightSample { point, sigma: depth.sigma * optical.norm() as f32 })
        });
        Some(samples.collect())
    }
}

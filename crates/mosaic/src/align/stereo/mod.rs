//! Multi-view stereo: a depth map for each of some frames, kept where two agree.

mod depth_map;
mod selection;
mod sgm;
mod sweep;

use divemap_core::work::{Key, Progress, cached};
use nalgebra::{Point3, Vector2};
use rayon::prelude::*;

use super::matching::Matcher;
use super::surface::HeightSample;
use super::view::View;
use depth_map::DepthMap;
use selection::Reference;
use sweep::StereoView;

/// The sources of one depth map, over gentle ground and over rough.
const MAX_SOURCES: [usize; 2] = [3, 4];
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

impl Stereo<'_> {
    /// Hands `take` the measured points of each frame that has any, with its place in `frames`, in order.
    pub(super) fn measure(&self, progress: &dyn Progress, mut take: impl FnMut(usize, Vec<HeightSample>)) {
        let max_sources = MAX_SOURCES[usize::from(self.is_fine)];
        let references = selection::select(self.views, self.points, self.neighbours, max_sources);
        progress.begin("Measuring depth", Some(references.len() as u64));
        references.par_iter().for_each(|reference| (drop(self.depth_map(reference)), progress.advance(1)).0);
        progress.begin("Fusing depth", Some(references.len() as u64));
        for batch in references.chunks(BATCH_FRAMES) {
            let samples: Vec<_> = batch.par_iter().map(|reference| self.confirmed(reference, &references)).collect();
            batch
                .iter()
                .zip(samples)
                .for_each(|(reference, samples)| take(reference.frame, samples.unwrap_or_default()));
            progress.advance(batch.len() as u64);
        }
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

    /// The points of a depth map that one of its sources' confirms.
    fn confirmed(&self, reference: &Reference, all: &[Reference]) -> Option<Vec<HeightSample>> {
        let of_source = |&source: &usize| {
            let index = all.binary_search_by_key(&source, |other| other.frame).ok()?;
            Some((&self.views[source], self.depth_map(&all[index])?))
        };
        let others: Vec<_> = reference.sources.iter().filter_map(of_source).collect();
        let (view, DepthMap { bin, depths }) = (&self.views[reference.frame], self.depth_map(reference)?);
        let rays = sweep::rays(view, depths.size(), bin);
        let measured = rays.values.iter().zip(&depths.values).filter(|(_, depth)| depth.inverse > 0.0);
        let samples = measured.filter_map(|(&ray, depth)| {
            let optical = (Vector2::from(ray).push(1.0) / depth.inverse).cast::<f64>();
            let point = view.plane_from_optical * Point3::from(optical);
            let is_confirmed =
                others.iter().any(|(view, other)| other.confirms(view, point, depth.sigma) == Some(true));
            is_confirmed.then(|| HeightSample { point, sigma: depth.sigma * optical.norm() as f32 })
        });
        Some(samples.collect())
    }
}

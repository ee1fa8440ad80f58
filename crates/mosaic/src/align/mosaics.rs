//! From adjusted cameras to each mosaic's geometry, and the residuals that are reported of it.

use divemap_core::pose::Pose;
use divemap_core::work::Progress;
use nalgebra::{Isometry2, Point3, UnitQuaternion, Vector2, Vector3};
use rayon::prelude::*;

use super::geometry::MosaicGeometry;
use super::input::{AlignInput, AlignSettings};
use super::landmarks::{self, Landmark};
use super::link::Link;
use super::matching::Matcher;
use super::output::{Group, LinkFit};
use super::perspective::PerspectiveField;
use super::robust::median;
use super::solver::Solution;
use super::stereo::Stereo;
use super::surface::{HeightSample, Surface, cell_size};
use super::view::View;
use crate::Projection;

/// The sigma of the ground that bundle adjustment assumed under a frame, in altitudes: for where nothing is better.
const ASSUMED_GROUND_SIGMA: f32 = 0.1;
/// The gate on a sounding's height over the pictures' surface, and the least sigma of one, in altitudes.
const MAX_SOUNDING_RESIDUAL: f64 = 0.6;
const MIN_SOUNDING_SIGMA: f64 = 0.02;
/// A sounding's sigma, in median absolute deviations of those residuals.
const SOUNDING_SIGMA_MADS: f64 = 4.0;

pub(super) struct MosaicBuilder<'a> {
    pub(super) input: &'a AlignInput<'a>,
    pub(super) settings: &'a AlignSettings,
    pub(super) solution: &'a Solution,
    pub(super) matcher: &'a Matcher<'a>,
    pub(super) links: &'a [Link],
    pub(super) progress: &'a dyn Progress,
}

impl MosaicBuilder<'_> {
    /// A mosaic of each component's frames.
    pub(super) fn build(&self, components: Vec<Vec<usize>>) -> Vec<Group> {
        let landmarks = landmarks::triangulate(&self.solution.cameras, &self.solution.tracks);
        let group = |frames: Vec<usize>| {
            let is_own = |landmark: &&Landmark<'_>| frames.binary_search(&landmark.track[0].frame()).is_ok();
            let own: Vec<_> = landmarks.iter().filter(is_own).collect();
            self.group(frames, &own)
        };
        components.into_iter().map(group).collect()
    }

    fn group(&self, frames: Vec<usize>, landmarks: &[&Landmark<'_>]) -> Group {
        let Solution { scene, state, cameras, .. } = self.solution;
        let component = state.frames[frames[0]].map_or(usize::MAX, |own| own.component);
        let plane_from_map = scene.plane_from_map.get(component).copied();
        let views: Vec<View> = frames.iter().filter_map(|&frame| scene.view(state, frame)).collect();
        let mut samples = landmarks::supported(landmarks);
        samples.extend(views.iter().filter_map(|view| {
            Some(HeightSample { point: view.ground_centre()?, sigma: ASSUMED_GROUND_SIGMA * view.altitude() as f32 })
        }));
        let levelled = frames.iter().any(|&frame| scene.is_levelled(state, frame));
        let cell = cell_size(&views);
        let mut geometry = if self.settings.relief {
            if let Some(plane_from_map) = plane_from_map.filter(|_| levelled) {
                samples.extend(self.soundings(plane_from_map, &views, &samples));
            }
            let mut geometry = self.densify(frames, &views, samples);
            landmarks::fit_warps(&mut geometry, cameras, landmarks);
            let calibrated = geometry.frames.iter().all(|&frame| state.rigs[scene.shots[frame].rig].calibrated);
            if !self.settings.orthographic.unwrap_or(calibrated) {
                geometry.perspective = PerspectiveField::new(&geometry.draped, &geometry.surface);
            }
            geometry
        } else {
            // The ground's slope and its swell over several frames are still followed.
            let surface = levelled.then(|| Surface::fit(&views, &samples, 16.0 * cell, 128.0 * cell));
            MosaicGeometry::new(frames, &views, surface.unwrap_or_else(Surface::none))
        };
        let has_height = |&frame: &usize| scene.prior(state, frame).is_some_and(|prior| prior.sigma_height_m.is_some());
        geometry.has_heights = geometry.frames.iter().any(has_height);
        if plane_from_map.is_none() {
            // With no north to go by, the first frame keeps its top up.
            let right = views[0].plane_from_optical.rotation * Vector3::x();
            geometry.transform(&Isometry2::new(Vector2::zeros(), -right.y.atan2(right.x)));
        }
        let map_from_plane = plane_from_map.map(|rotation| Pose::from_parts(Default::default(), rotation.inverse()));
        Group { layout: geometry, map_from_plane, is_wall: plane_from_map.is_some() && component > 0 }
    }

    /// Fits the surface to the samples, and again after each pass of the stereo matching that it guides.
    fn densify(&self, frames: Vec<usize>, views: &[View], mut samples: Vec<HeightSample>) -> MosaicGeometry {
        let cell = cell_size(views);
        let mut geometry = MosaicGeometry::new(frames, views, Surface::fit(views, &samples, cell, cell));
        let mut stereo = Stereo::new(self.matcher, &geometry, self.links);
        for subdivide in [true, false] {
            let measured = stereo.pass(&geometry, subdivide, self.progress);
            samples.extend(measured.settled);
            let settled = samples.len();
            samples.extend(measured.provisional);
            geometry = MosaicGeometry::new(geometry.frames, views, Surface::fit(views, &samples, cell, cell));
            samples.truncate(settled);
        }
        geometry
    }

    /// The soundings, without their bias from the surface that is `seen`, and trusted as far as they agree with it.
    fn soundings(
        &self,
        plane_from_map: UnitQuaternion<f64>,
        views: &[View],
        seen: &[HeightSample],
    ) -> Vec<HeightSample> {
        if self.input.soundings.is_empty() {
            return Vec::new();
        }
        let cell = 4.0 * cell_size(views);
        let surface = Surface::fit(views, seen, cell, cell);
        let altitude = median(views.iter().map(View::altitude)).unwrap_or(1.0);
        let residual = |point: Point3<f64>| Some((point, point.z - surface.height(point.coords.xy())?));
        let mut points: Vec<_> = self.input.soundings.iter().filter_map(|at| residual(plane_from_map * at)).collect();
        points.retain(|point| point.1.abs() < MAX_SOUNDING_RESIDUAL * altitude);
        let bias = median(points.iter().map(|point| point.1)).unwrap_or(0.0);
        let deviation = median(points.iter().map(|point| (point.1 - bias).abs())).unwrap_or(0.0);
        let sigma = (SOUNDING_SIGMA_MADS * deviation).max(MIN_SOUNDING_SIGMA * altitude) as f32;
        points.iter().map(|point| HeightSample { point: point.0 - Vector3::z() * bias, sigma }).collect()
    }
}

/// How far apart the two ends of a link's ties land on the mosaic, in frame pixels.
pub(super) fn link_fits(groups: &[Group], links: &[Link]) -> Vec<LinkFit> {
    let fit = |link: &Link| {
        let mut geometries = groups.iter().map(|group| &group.layout);
        let (geometry, a, b) = geometries.find_map(|own| Some((own, own.find(link.a)?, own.find(link.b)?)))?;
        let pixel_size = (a.view.pixel_size() + b.view.pixel_size()) / 2.0;
        let residual_px = |[a, b]: [Vector2<f64>; 2]| {
            Some((geometry.plane_from_pixel(link.a, a)? - geometry.plane_from_pixel(link.b, b)?).norm() / pixel_size)
        };
        let error_px = median(link.ties.iter().take(31).filter_map(|tie| residual_px(tie.pixels())))?;
        Some(LinkFit { frames: [link.a, link.b], ties: link.ties.len(), error_px, a_from_b: None })
    };
    links.par_iter().filter_map(fit).collect()
}

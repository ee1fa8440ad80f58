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
use super::surface::{Fusion, Grid, HeightSample, Surface, cell_size, fine_grid_under, grid_under};
use super::view::View;
use super::visibility::{Assumed, Limits, MAX_ASSUMED_ALTITUDES, MAX_RANGES, MIN_NADIR_COSINE, Ranges};

/// The sigma of the ground that bundle adjustment assumed under a frame, in altitudes: for where nothing is better.
const ASSUMED_GROUND_SIGMA: f32 = 0.1;
/// The gate on a sounding's height over the pictures' surface, and the least sigma of one, in altitudes.
const MAX_SOUNDING_RESIDUAL: f64 = 0.6;
const MIN_SOUNDING_SIGMA: f64 = 0.02;
/// A sounding's sigma, in median absolute deviations of those residuals.
const SOUNDING_SIGMA_MADS: f64 = 4.0;

/// A landmark guides the dense search if its sigma is under this fraction of its distance.
const MAX_GUIDE_SIGMA: f64 = 0.05;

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
        let assumed = |(&frame, view): (&usize, &View)| {
            // An altimeter sounds the ground under the camera, wherever that looks.
            let is_sounded =
                scene.prior(state, frame).is_some_and(|prior| prior.is_levelled() && prior.altitude_m.is_some());
            let under = Point3::from(view.centre().coords.xy().push(self.sounded_z(frame).unwrap_or(view.ground)));
            let point = if is_sounded { under } else { view.ground_centre()? };
            Some(HeightSample { point, sigma: ASSUMED_GROUND_SIGMA * view.altitude() as f32 })
        };
        samples.extend(frames.iter().zip(&views).filter_map(assumed));
        let levelled = frames.iter().any(|&frame| scene.is_levelled(state, frame));
        let max_ranges = self.max_ranges(&frames);
        let mut ranges = vec![None; frames.len()];
        let mut geometry = if self.settings.relief {
            if let Some(plane_from_map) = plane_from_map.filter(|_| levelled) {
                samples.extend(self.soundings(plane_from_map, &views, &samples));
            }
            let (surface, measured) = self.densify(&frames, &views, &max_ranges, landmarks, samples, &mut ranges);
            let mut geometry = MosaicGeometry::new(frames, &views, surface);
            geometry.visibility.measured = measured;
            // Over rough ground what is left is the surface's error, which no smooth warp takes up.
            if !scene.is_rough {
                landmarks::fit_warps(&mut geometry, cameras, landmarks);
            }
            if self.settings.orthographic == Some(false) {
                geometry.perspective = PerspectiveField::new(&geometry.draped, &geometry.surface);
            }
            geometry
        } else {
            // The ground's slope and its swell over several frames are still followed.
            let cell = cell_size(&views);
            let surface = levelled.then(|| fit_under(&views, &samples, 16.0 * cell, 128.0 * cell));
            MosaicGeometry::new(frames, &views, surface.unwrap_or_else(Surface::none))
        };
        if !geometry.surface.heights.tiles().is_empty() {
            geometry.visibility.frames = self.limits(&geometry, &max_ranges, ranges, landmarks);
        }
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

    fn sounded_z(&self, frame: usize) -> Option<f64> {
        let prior = self.solution.scene.prior(&self.solution.state, frame)?;
        Some(prior.map_from_optical.translation.z - prior.altitude_m?)
    }

    /// Where each frame's far field begins.
    fn max_ranges(&self, frames: &[usize]) -> Vec<f64> {
        let ranges = || frames.iter().map(|&frame| self.solution.state.frames[frame].map_or(0.0, |own| own.range));
        let typical = median(ranges()).unwrap_or(1.0);
        ranges().map(|range| MAX_RANGES * range.max(typical)).collect()
    }

    /// The surface through the sparse `samples` and the frames' depth maps and, if it is rough, where it was measured.
    /// Over rough ground it also fills in each frame's `ranges`.
    fn densify(
        &self,
        frames: &[usize],
        views: &[View],
        max_ranges: &[f64],
        landmarks: &[&Landmark<'_>],
        mut samples: Vec<HeightSample>,
        ranges: &mut [Option<Ranges>],
    ) -> (Surface, Option<Grid>) {
        let index = |frame: usize| frames.binary_search(&frame).ok();
        let (mut points, mut neighbours) = (vec![Vec::new(); frames.len()], vec![Vec::new(); frames.len()]);
        for Landmark { track, sample } in landmarks {
            for own in track.iter().filter_map(|seen| index(seen.frame())) {
                let range = (sample.point - views[own].centre()).norm();
                let guides = range < max_ranges[own] && f64::from(sample.sigma) < MAX_GUIDE_SIGMA * range;
                points[own].extend(guides.then_some(sample.point));
            }
        }
        for (a, b) in self.links.iter().filter_map(|link| index(link.a).zip(index(link.b))) {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }

        let is_fine = self.solution.scene.is_rough;
        let datum = datum(views);
        let grid = if is_fine {
            let diagonal =
                |(view, max_range): (&View, &f64)| view.diagonal() / view.altitude() * max_range / MAX_RANGES;
            fine_grid_under(views, &points.concat(), median(views.iter().zip(max_ranges).map(diagonal)).unwrap_or(1.0))
        } else {
            grid_under(views, &[], cell_size(views))
        };
        let mut fusion = Fusion::new(grid.clone(), datum);
        let stereo = Stereo { matcher: self.matcher, frames, views, points: &points, neighbours: &neighbours, is_fine };
        stereo.measure(self.progress, |own, measured| {
            ranges[own] = is_fine.then(|| Ranges::new(&views[own], &measured, max_ranges[own]));
            let is_near = |sample: &HeightSample| (sample.point - views[own].centre()).norm() < max_ranges[own];
            measured.into_iter().filter(is_near).for_each(|sample| fusion.add(sample));
        });
        self.progress.begin("Fitting the surface", None);
        samples.extend(fusion.samples());
        let cell = grid.cell;
        let mut surface = Surface::fit(grid, datum, &samples, cell);
        let measured = is_fine.then(|| fusion.sharpen(&mut surface));
        (surface, measured)
    }

    /// Those of each frame that looks ahead or at rough ground.
    fn limits(
        &self,
        geometry: &MosaicGeometry,
        max_ranges: &[f64],
        ranges: Vec<Option<Ranges>>,
        landmarks: &[&Landmark<'_>],
    ) -> Vec<Option<Limits>> {
        let is_rough = geometry.visibility.measured.is_some();
        let is_limited = |index: usize| is_rough || geometry.draped[index].view.tilt_cosine() < MIN_NADIR_COSINE;
        let mut ties = vec![Vec::new(); geometry.frames.len()];
        for seen in landmarks.iter().flat_map(|landmark| landmark.track) {
            if let Some(index) = geometry.frames.binary_search(&seen.frame()).ok().filter(|&index| is_limited(index)) {
                ties[index].push(geometry.draped[index].normalised(seen.pixel()));
            }
        }
        let limits = |(index, (ties, ranges)): (usize, (&Vec<_>, Option<Ranges>))| {
            let view = is_limited(index).then_some(&geometry.draped[index].view)?;
            let assumed = match is_rough && !ties.is_empty() {
                false => Assumed::All,
                true if view.tilt_cosine() < MIN_NADIR_COSINE => Assumed::None,
                true => Assumed::Steep,
            };
            // A frame with no depth map of its own confirms nothing.
            let ranges = ranges.or_else(|| (assumed != Assumed::All).then(|| Ranges::new(view, &[], 1.0)));
            let texture = self.matcher.texture(geometry.frames[index]);
            let assumed_range = MAX_ASSUMED_ALTITUDES * geometry.draped[index].altitude(&geometry.surface);
            let max_range = if ranges.is_none() { assumed_range } else { max_ranges[index] };
            Some(Limits::new(texture.as_ref(), ties, max_range, assumed, ranges))
        };
        ties.par_iter().zip(ranges).enumerate().map(limits).collect()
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
        let surface = fit_under(views, seen, cell, cell);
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

fn datum(views: &[View]) -> f64 {
    median(views.iter().map(|view| view.ground)).unwrap_or(0.0)
}

fn fit_under(views: &[View], samples: &[HeightSample], cell: f64, finest: f64) -> Surface {
    Surface::fit(grid_under(views, &[], cell), datum(views), samples, finest)
}

/// The transfer error of each link's ties through the surface, in frame pixels.
pub(super) fn link_fits(groups: &[Group], links: &[Link]) -> Vec<LinkFit> {
    let fit = |link: &Link| {
        let mut geometries = groups.iter().map(|group| &group.layout);
        let (geometry, second) = geometries.find_map(|own| Some((own, own.find(link.a).and(own.find(link.b))?)))?;
        let residual_px =
            |[a, b]: [Vector2<f64>; 2]| Some((second.project(geometry.back_project(link.a, a)?)? - b).norm());
        let error_px = median(link.ties.iter().filter_map(|tie| residual_px(tie.pixels())).take(21))?;
        Some(LinkFit { frames: [link.a, link.b], ties: link.ties.len(), error_px, a_from_b: None })
    };
    links.par_iter().filter_map(fit).collect()
}

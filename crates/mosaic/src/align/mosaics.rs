//! From adjusted cameras to each mosaic's geometry, and the residuals that are reported of it.

use std::collections::BTreeMap;

use divemap_core::pose::Pose;
use divemap_core::work::Progress;
use nalgebra::{Isometry2, Point3, Similarity3, Vector2, Vector3};
use rayon::prelude::*;

use super::altimeter::drop_in_water;
use super::bundle::CameraViews;
use super::control::Registration;
use super::geometry::MosaicGeometry;
use super::input::{AlignInput, AlignSettings};
use super::landmarks::{self, Landmark};
use super::link::{Link, TiePoint};
use super::matching::Matcher;
use super::measured::{Measured, sparse_points};
use super::output::{Group, LinkFit};
use super::perspective::PerspectiveField;
use super::robust::median;
use super::solver::Solution;
use super::stereo::Stereo;
use super::surface::{Fusion, Grid, HeightSample, Surface, cell_size, fine_grid_under, grid_under};
use super::tracks::Observation;
use super::view::View;
use super::visibility::{Assumed, Limits, MAX_ALTITUDES, MAX_RANGES, MIN_NADIR_COSINE, Ranges};

/// The sigma of the ground that bundle adjustment assumed under a frame, in altitudes: for where nothing is better.
const ASSUMED_GROUND_SIGMA: f32 = 0.1;
/// A lone altimeter says nothing of the slope across the track. It is taken to be level, out to these altitudes.
const LEVEL_ALTITUDES: [f64; 7] = [-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5];
/// The gate on a sounding's height over the pictures' surface, and the least sigma of one, in altitudes.
const MAX_SOUNDING_RESIDUAL: f64 = 0.6;
const MIN_SOUNDING_SIGMA: f64 = 0.02;
/// A sounding's sigma, in median absolute deviations of those residuals.
const SOUNDING_SIGMA_MADS: f64 = 4.0;

/// A landmark guides the dense search if its sigma is under this fraction of its distance.
const MAX_GUIDE_SIGMA: f64 = 0.05;

/// A link's error is the median of this many ties.
const FIT_TIES: usize = 21;

pub(super) struct MosaicBuilder<'a> {
    pub(super) input: &'a AlignInput<'a>,
    pub(super) settings: &'a AlignSettings,
    pub(super) solution: &'a Solution,
    /// By component.
    pub(super) registrations: BTreeMap<usize, Registration>,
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
        let (is_navigated, registration) = (scene.is_navigated(component), self.registrations.get(&component));
        let plane_from_map =
            registration.map(|own| own.plane_from_map).or(scene.plane_from_map.get(component).copied());
        let mut measured = Measured { ground: None, points: sparse_points(cameras, landmarks, frames.len()) };
        let views: Vec<View> = frames.iter().filter_map(|&frame| scene.view(state, frame)).collect();
        let mut samples = landmarks::supported(landmarks);
        samples.extend(frames.iter().zip(&views).flat_map(|(&frame, view)| self.assumed_ground(frame, view)));
        let levelled = frames.iter().any(|&frame| scene.is_levelled(state, frame));
        let max_range = |(range, view): (f64, &View)| {
            (MAX_ALTITUDES * view.altitude()).max(MAX_RANGES[0] * range).min(MAX_RANGES[1] * range)
        };
        let max_ranges = self.ranges(&frames).zip(&views).map(max_range).collect::<Vec<_>>();
        let mut ranges = vec![None; frames.len()];
        let mut geometry = if self.settings.relief {
            if let Some(plane_from_map) = plane_from_map.filter(|_| levelled) {
                let moved = registration.map_or(Similarity3::identity(), |own| own.map_from_solved);
                samples.extend(self.soundings(plane_from_map * moved, &views, &samples));
            }
            let (surface, ground);
            (surface, ground, ranges) = self.densify(&frames, &views, &max_ranges, landmarks, samples);
            let mut geometry = MosaicGeometry::new(frames, &views, surface);
            geometry.visibility.measured = scene.is_rough.then(|| ground.clone());
            measured.ground = Some(ground);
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
        geometry.has_heights =
            geometry.frames.iter().any(has_height) || registration.is_some_and(|own| own.orientation.has_heights);
        if plane_from_map.is_none() {
            // With no north to go by, the first frame keeps its top up.
            let right = views[0].plane_from_optical.rotation * Vector3::x();
            geometry.transform(&Isometry2::new(Vector2::zeros(), -right.y.atan2(right.x)));
        }
        let map_from_plane = plane_from_map.map(|rotation| Pose::from_parts(Default::default(), rotation.inverse()));
        let is_wall = registration.map_or(is_navigated && component > 0, |own| own.is_wall);
        let orientation = registration.map(|own| own.orientation);
        Group { layout: geometry, map_from_plane, is_wall, is_navigated, orientation, measured }
    }

    /// What navigation or the adjustment says of the ground at a frame.
    fn assumed_ground(&self, frame: usize, view: &View) -> Vec<HeightSample> {
        let prior = self.solution.scene.prior(&self.solution.state, frame).filter(|prior| prior.is_levelled());
        let Some((prior, altitude_m)) = prior.and_then(|prior| Some((prior, prior.altitude_m?))) else {
            let sigma = ASSUMED_GROUND_SIGMA * view.altitude() as f32;
            return Vec::from_iter(view.ground_centre().map(|point| HeightSample { point, sigma }));
        };
        // An altimeter sounds the ground under the camera, wherever that looks.
        let under = Point3::from(view.centre().coords.xy().push(prior.map_from_optical.translation.z - altitude_m));
        let across = (view.plane_from_optical.rotation * Vector3::x()).xy().push(0.0) * altitude_m;
        let sample = |offset: f64| HeightSample {
            point: under + across * offset,
            sigma: ASSUMED_GROUND_SIGMA * (altitude_m * (1.0 + 2.0 * offset.abs())) as f32,
        };
        let is_tilted = view.tilt_cosine() < MIN_NADIR_COSINE;
        LEVEL_ALTITUDES.into_iter().filter(|&offset| is_tilted || offset == 0.0).map(sample).collect()
    }

    /// Each frame's median range, or that of all frames if that is more.
    fn ranges(&self, frames: &[usize]) -> impl Iterator<Item = f64> {
        let ranges = frames.iter().map(|&frame| self.solution.state.frames[frame].map_or(0.0, |own| own.range));
        let typical = median(ranges.clone()).unwrap_or(1.0);
        ranges.map(move |range| range.max(typical))
    }

    /// The surface through the sparse `samples` and the frames' depth maps, where it was measured and, if it is
    /// rough, each frame's ranges.
    fn densify(
        &self,
        frames: &[usize],
        views: &[View],
        max_ranges: &[f64],
        landmarks: &[&Landmark<'_>],
        mut samples: Vec<HeightSample>,
    ) -> (Surface, Grid, Vec<Option<Ranges>>) {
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
            let diagonal = |(view, range): (&View, f64)| view.diagonal() * (range / view.altitude()).min(1.3);
            let diagonal = median(views.iter().zip(self.ranges(frames)).map(diagonal));
            fine_grid_under(views, &points.concat(), diagonal.unwrap_or(1.0))
        } else {
            grid_under(views, &[], cell_size(views))
        };
        let mut fusion = Fusion::new(grid.clone(), datum);
        let stereo = Stereo { matcher: self.matcher, frames, views, points: &points, neighbours: &neighbours, is_fine };
        let ranges = stereo.fuse(max_ranges, &mut fusion, self.progress);
        self.progress.begin("Fitting the surface", None);
        samples.extend(fusion.samples());
        let Solution { scene, state, .. } = self.solution;
        if !is_fine && scene.planes[frames[0]] == 0 && scene.is_levelled(state, frames[0]) {
            drop_in_water(scene, state, &mut samples);
        }
        let cell = grid.cell;
        let mut surface = Surface::fit(grid, datum, &samples, cell);
        let measured = if is_fine { fusion.sharpen(&mut surface) } else { fusion.measured() };
        (surface, measured, ranges)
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
            let assumed_range = MAX_ALTITUDES * geometry.draped[index].altitude(&geometry.surface);
            let max_range = if ranges.is_none() { assumed_range } else { max_ranges[index] };
            Some(Limits::new(texture.as_ref(), ties, max_range, assumed, ranges))
        };
        ties.par_iter().zip(ranges).enumerate().map(limits).collect()
    }

    /// The soundings, without their bias from the surface that is `seen`, and trusted as far as they agree with it.
    fn soundings(&self, plane_from_map: Similarity3<f64>, views: &[View], seen: &[HeightSample]) -> Vec<HeightSample> {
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

/// The transfer error of each link's ties through the surface, in frame pixels. Where they lie beyond the ground that
/// is drawn, it is their reprojection error.
pub(super) fn link_fits(groups: &[Group], cameras: &CameraViews, links: &[Link]) -> Vec<LinkFit> {
    let fit = |link: &Link| {
        let mut geometries = groups.iter().map(|group| &group.layout);
        let (geometry, second) = geometries.find_map(|own| Some((own, own.find(link.a).and(own.find(link.b))?)))?;
        let residual_px =
            |[a, b]: [Vector2<f64>; 2]| Some((second.project(geometry.back_project(link.a, a)?)? - b).norm());
        let reprojection_px = |tie: &TiePoint| {
            let track = Observation::of_tie(link, tie);
            Some((second.view.project(cameras.triangulate(&track)?)? - tie.pixels()[1]).norm())
        };
        let drawn = Vec::from_iter(link.ties.iter().filter_map(|tie| residual_px(tie.pixels())).take(FIT_TIES));
        let is_drawn = 2 * drawn.len() >= link.ties.len().min(FIT_TIES);
        let error_px = match is_drawn {
            true => median(drawn),
            false => median(link.ties.iter().filter_map(reprojection_px).take(FIT_TIES)),
        }?;
        Some(LinkFit { frames: [link.a, link.b], ties: link.ties.len(), error_px, a_from_b: None })
    };
    links.par_iter().filter_map(fit).collect()
}

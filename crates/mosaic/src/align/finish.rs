//! From aligned cameras to the mosaics' layouts, and what is reported of them.

use divemap_core::pose::Pose;
use divemap_core::work::Progress;
use nalgebra::{Isometry2, Point3, UnitQuaternion, Vector2, Vector3};
use rayon::prelude::*;

use super::bend::Bend;
use super::dense::Dense;
use super::drape::{self, Landmark};
use super::layout::MosaicGeometry;
use super::pairs::{Link, Matcher};
use super::solver::Solution;
use super::stats::median;
use super::surface::{Sample, Surface};
use super::survey::{AlignInput, AlignSettings};
use super::view::View;
use super::{Group, LinkFit};
use crate::Projection;

pub(super) struct Finisher<'a> {
    pub(super) survey: &'a AlignInput<'a>,
    pub(super) settings: &'a AlignSettings,
    pub(super) solution: &'a Solution,
    pub(super) matcher: &'a Matcher<'a>,
    pub(super) links: &'a [Link],
    pub(super) progress: &'a dyn Progress,
}

impl Finisher<'_> {
    /// A mosaic of each list of frames.
    pub(super) fn groups(&self, sheets: Vec<Vec<usize>>) -> Vec<Group> {
        let landmarks = drape::landmarks(&self.solution.witnesses, &self.solution.tracks);
        let group = |frames: Vec<usize>| {
            let own: Vec<_> =
                landmarks.iter().filter(|landmark| frames.binary_search(&landmark.track[0].frame()).is_ok()).collect();
            self.group(frames, &own)
        };
        sheets.into_iter().map(group).collect()
    }

    fn group(&self, frames: Vec<usize>, landmarks: &[&Landmark<'_>]) -> Group {
        let Solution { scene, state, witnesses, .. } = self.solution;
        let name = state.places[frames[0]].map_or(usize::MAX, |place| place.group);
        let plane_from_map = scene.plane_from_map.get(name).copied();
        let views: Vec<View> = frames.iter().filter_map(|&frame| scene.view(state, frame)).collect();
        let mut samples = drape::supported(landmarks);
        samples.extend(drape::expected_ground(&views));
        let levelled = frames.iter().any(|&frame| scene.is_levelled(state, frame));
        let cell = drape::cell(&views);
        let mut layout = if self.settings.relief {
            if let Some(plane_from_map) = plane_from_map.filter(|_| levelled) {
                samples.extend(self.soundings(plane_from_map, &views, &samples, cell));
            }
            let mut layout = self.measure_relief(frames, &views, samples, cell);
            drape::warp(&mut layout, witnesses, landmarks);
            let calibrated = layout.frames.iter().all(|&frame| state.rigs[scene.shots[frame].rig].calibrated);
            if !self.settings.orthographic.unwrap_or(calibrated) {
                layout.bend = Bend::new(&layout.placed, &layout.surface);
            }
            layout
        } else {
            // The ground's slope and its swell over several frames are still followed.
            let surface =
                if levelled { Surface::fit(&views, &samples, 16.0 * cell, 128.0 * cell) } else { Surface::none() };
            drape::lay(frames, &views, surface)
        };
        let has_height = |&frame: &usize| scene.prior(state, frame).is_some_and(|prior| prior.sigma_height_m.is_some());
        layout.has_heights = layout.frames.iter().any(has_height);
        if plane_from_map.is_none() {
            layout.transform(&upright(&views));
        }
        let map_from_plane = plane_from_map.map(|turn| Pose::from_parts(Default::default(), turn.inverse()));
        Group { layout, map_from_plane, is_wall: plane_from_map.is_some() && name > 0 }
    }

    /// Fits the surface to the samples, and again after each pass of patch matching that it guides.
    fn measure_relief(
        &self,
        frames: Vec<usize>,
        views: &[View],
        mut samples: Vec<Sample>,
        cell: f64,
    ) -> MosaicGeometry {
        let mut layout = drape::lay(frames, views, Surface::fit(views, &samples, cell, cell));
        let mut dense = Dense::new(self.matcher, &layout, self.links);
        for split in [true, false] {
            let measured = dense.pass(&layout, split, self.progress);
            samples.extend(measured.settled);
            let settled = samples.len();
            samples.extend(measured.provisional);
            layout = drape::lay(layout.frames, views, Surface::fit(views, &samples, cell, cell));
            samples.truncate(settled);
        }
        layout
    }

    /// The soundings, raised or lowered onto the pictures' surface, and trusted as far as they agree with it.
    fn soundings(
        &self,
        plane_from_map: UnitQuaternion<f64>,
        views: &[View],
        seen: &[Sample],
        cell: f64,
    ) -> Vec<Sample> {
        if self.survey.soundings.is_empty() {
            return Vec::new();
        }
        let surface = Surface::fit(views, seen, 4.0 * cell, 4.0 * cell);
        let altitude = median(views.iter().map(View::altitude)).unwrap_or(1.0);
        let above = |point: Point3<f64>| Some((point, point.z - surface.height(point.coords.xy())?));
        let mut points: Vec<_> =
            self.survey.soundings.iter().filter_map(|point| above(plane_from_map * point)).collect();
        points.retain(|point| point.1.abs() < 0.6 * altitude);
        let offset = median(points.iter().map(|point| point.1)).unwrap_or(0.0);
        let scatter = median(points.iter().map(|point| (point.1 - offset).abs())).unwrap_or(0.0);
        let sigma = (4.0 * scatter).max(0.02 * altitude) as f32;
        points.iter().map(|point| Sample { point: point.0 - Vector3::z() * offset, sigma }).collect()
    }
}

/// With no north to go by, the first frame keeps its top up.
fn upright(views: &[View]) -> Isometry2<f64> {
    let right = views[0].plane_from_optical.rotation * Vector3::x();
    Isometry2::new(Vector2::zeros(), -right.y.atan2(right.x))
}

/// How far apart the two ends of a link's ties land on the mosaic, in frame pixels.
pub(super) fn link_fits(groups: &[Group], links: &[Link]) -> Vec<LinkFit> {
    let fit = |link: &Link| {
        let holds =
            |layout: &&MosaicGeometry| [link.a, link.b].iter().all(|frame| layout.frames.binary_search(frame).is_ok());
        let layout = groups.iter().map(|group| &group.layout).find(holds)?;
        let pixel =
            |frame| layout.frames.binary_search(frame).map_or(f64::NAN, |index| layout.placed[index].view.pixel_size());
        let pixel = (pixel(&link.a) + pixel(&link.b)) / 2.0;
        let miss = |[a, b]: [Vector2<f64>; 2]| {
            Some((layout.plane_from_pixel(link.a, a)? - layout.plane_from_pixel(link.b, b)?).norm() / pixel)
        };
        let error_px = median(link.ties.iter().take(31).filter_map(|tie| miss(tie.pixels())))?;
        Some(LinkFit { frames: [link.a, link.b], ties: link.ties.len(), error_px, a_from_b: None })
    };
    links.par_iter().filter_map(fit).collect()
}

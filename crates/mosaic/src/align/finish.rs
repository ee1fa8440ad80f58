//! From aligned cameras to the mosaics' layouts, and what is reported of them.

use divemap_core::pose::Pose;
use nalgebra::{Isometry2, Point3, UnitQuaternion, Vector2, Vector3};
use rayon::prelude::*;

use super::bundle::point::Witnesses;
use super::drape::{self, Landmark};
use super::layout::Layout;
use super::pairs::Link;
use super::state::{Scene, State};
use super::stats::{median, quantile};
use super::surface::{Sample, Surface};
use super::survey::{AlignSettings, Survey};
use super::view::View;
use super::{Group, LinkFit};
use crate::Projection;

pub(super) struct Finisher<'a> {
    pub(super) survey: &'a Survey<'a>,
    pub(super) settings: &'a AlignSettings,
    pub(super) scene: &'a Scene,
    pub(super) state: &'a State,
    pub(super) witnesses: &'a Witnesses,
}

impl Finisher<'_> {
    /// The mosaic of these frames, which are of one group, and in which these landmarks begin.
    pub(super) fn group(&self, frames: Vec<usize>, landmarks: &[&Landmark<'_>]) -> Group {
        let name = self.state.places[frames[0]].map_or(usize::MAX, |place| place.group);
        let plane_from_map = self.scene.plane_from_map.get(name).copied();
        let mut views: Vec<View> = frames.iter().filter_map(|&frame| self.scene.view(self.state, frame)).collect();
        let mut samples = drape::supported(landmarks);
        let cell = drape::cell(&views);
        let span = median(views.iter().map(View::span)).unwrap_or(1.0);
        let levelled =
            frames.iter().any(|&frame| self.scene.prior(self.state, frame).is_some_and(|prior| prior.is_levelled()));
        let mut layout = if self.settings.relief {
            if let Some(plane_from_map) = plane_from_map.filter(|_| levelled) {
                samples.extend(self.soundings(plane_from_map, &views, &samples, cell));
            }
            samples.extend(drape::expected_ground(&views));
            let surface = Surface::fit(&views, &samples, cell, cell);
            settle_on(&surface, &mut views);
            let mut layout = drape::lay(frames, &views, surface);
            drape::warp(&mut layout, self.witnesses, landmarks);
            layout
        } else {
            samples.extend(drape::expected_ground(&views));
            let surface =
                if levelled { Surface::fit(&views, &samples, span / 8.0, 2.0 * span) } else { Surface::none() };
            settle_on(&surface, &mut views);
            drape::lay(frames, &views, surface)
        };
        let has_height =
            |&frame: &usize| self.scene.prior(self.state, frame).is_some_and(|prior| prior.sigma_height_m.is_some());
        layout.has_heights = layout.frames.iter().any(has_height);
        if plane_from_map.is_none() {
            layout.transform(&upright(&views));
        }
        let map_from_plane = plane_from_map.map(|turn| Pose::from_parts(Default::default(), turn.inverse()));
        Group { layout, map_from_plane, is_wall: plane_from_map.is_some() && name > 0 }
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
        let seen: Vec<_> = seen.iter().copied().chain(drape::expected_ground(views)).collect();
        let surface = Surface::fit(views, &seen, 4.0 * cell, 4.0 * cell);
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

/// Sets each view's ground to the surface under it.
fn settle_on(surface: &Surface, views: &mut [View]) {
    for view in views {
        let ground = median(view.lattice(5).filter_map(|point| surface.height(point.coords.xy())));
        view.ground = ground.filter(|&ground| ground < view.centre().z).unwrap_or(view.ground);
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
        let holds = |layout: &&Layout| [link.a, link.b].iter().all(|frame| layout.frames.binary_search(frame).is_ok());
        let layout = groups.iter().map(|group| &group.layout).find(holds)?;
        let pixel =
            |frame| layout.frames.binary_search(frame).map_or(f64::NAN, |index| layout.placed[index].view.pixel_size());
        let pixel = (pixel(&link.a) + pixel(&link.b)) / 2.0;
        let miss = |[a, b]: [Vector2<f64>; 2]| {
            Some((layout.plane_from_pixel(link.a, a)? - layout.plane_from_pixel(link.b, b)?).norm() / pixel)
        };
        let error_px = quantile(link.ties.iter().take(31).filter_map(|tie| miss(tie.pixels())), 0.5)?;
        Some(LinkFit { frames: [link.a, link.b], ties: link.ties.len(), error_px, a_from_b: None })
    };
    links.par_iter().filter_map(fit).collect()
}

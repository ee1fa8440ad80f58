//! The finished geometry of one mosaic.

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use nalgebra::{Isometry2, Point2, Point3, UnitQuaternion, Vector2, Vector3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::draped::DrapedFrame;
use super::perspective::PerspectiveField;
use super::robust::{median, quantile};
use super::surface::Surface;
use super::view::{MIN_GRAZING_SINE, View};
use super::visibility::{Limits, MIN_MEASURED_TO_LOCATE, MIN_MEASURED_TO_PAINT, Visibility};
use crate::projection::{Projection, Sight};

/// A frame's own depth, which is kept only coarsely, overrules the surface where they differ by this factor.
const MAX_CURTAIN_RATIO: f64 = 1.05;

/// Where the frames of one mosaic lie: their cameras, and the surface that they see.
///
/// Its frame has x and y in the mosaic's plane, and z out of it toward the cameras.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MosaicGeometry {
    pub(super) frames: Vec<usize>,
    #[serde(rename = "placed")]
    pub(super) draped: Vec<DrapedFrame>,
    pub(super) surface: Surface,
    /// `None` for an orthophoto.
    #[serde(rename = "bend")]
    pub(super) perspective: Option<PerspectiveField>,
    pub(super) has_heights: bool,
    /// From the coordinates in which it was solved.
    pub(super) plane_from_solved: Isometry2<f64>,
    #[serde(default)]
    pub(super) visibility: Visibility,
}

/// A [`MosaicGeometry`] as version 1 of `alignment.bin` has it.
#[derive(Deserialize)]
pub(crate) struct GeometryV1(Vec<usize>, Vec<DrapedFrame>, Surface, Option<PerspectiveField>, bool, Isometry2<f64>);

impl From<GeometryV1> for MosaicGeometry {
    fn from(GeometryV1(frames, draped, surface, perspective, has_heights, plane_from_solved): GeometryV1) -> Self {
        Self { frames, draped, surface, perspective, has_heights, plane_from_solved, visibility: Visibility::default() }
    }
}

impl MosaicGeometry {
    /// An orthophoto of the frames on this surface.
    pub(super) fn new(frames: Vec<usize>, views: &[View], surface: Surface) -> Self {
        let draped = views.par_iter().map(|view| DrapedFrame::new(*view, &surface)).collect();
        GeometryV1(frames, draped, surface, None, false, Isometry2::identity()).into()
    }

    pub(super) fn find(&self, frame: usize) -> Option<&DrapedFrame> {
        self.draped.get(self.frames.binary_search(&frame).ok()?)
    }

    fn limits(&self, frame: usize) -> Option<&Limits> {
        self.visibility.limits(self.frames.binary_search(&frame).ok()?)
    }

    /// The ground that a pixel shows, in the coordinates in which it was solved.
    pub(super) fn back_project(&self, frame: usize, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        let draped = self.find(frame)?;
        let Some(limits) = self.limits(frame) else { return draped.back_project(&self.surface, pixel) };
        let allowed =
            |point| self.visibility.allows(&self.surface, limits, &draped.view, pixel, point, MIN_MEASURED_TO_LOCATE);
        let hit = draped.back_project_within(&self.surface, pixel, limits.max_range, allowed)?;
        // Under an overhang the surface is a curtain that the ray passes through. The frame's own depth says how far.
        let ray = hit - draped.view.centre();
        match limits.measured_ranges(&draped.view, pixel) {
            Some([least, most]) if !(least / MAX_CURTAIN_RATIO..most * MAX_CURTAIN_RATIO).contains(&ray.norm()) => {
                Some(draped.view.centre() + ray.normalize() * (least + most) / 2.0)
            }
            _ => Some(hit),
        }
    }

    /// The ground at a lattice of a frame's pixels, with `side` of them from edge to edge.
    fn lattice(&self, frame: usize, side: u32) -> impl Iterator<Item = Point3<f64>> {
        let fraction = move |index: u32| f64::from(index) / f64::from(side - 1);
        let pixel = move |index| Some(self.find(frame)?.view.optics.at(fraction(index % side), fraction(index / side)));
        (0..side * side).filter_map(move |index| self.point(frame, pixel(index)?))
    }

    /// The distance to the ground at a frame's centre. Where that shows water, it is to the level of the ground below.
    #[doc(hidden)]
    pub fn centre_range(&self, frame: usize) -> Option<f64> {
        let view = &self.find(frame)?.view;
        let measured = self.back_project(frame, view.optics.at(0.5, 0.5)).map(|point| (point - view.centre()).norm());
        Some(measured.unwrap_or(self.find(frame)?.altitude(&self.surface) / view.tilt_cosine().max(MIN_GRAZING_SINE)))
    }

    fn solved_from_plane(&self, point: Vector2<f64>) -> Vector2<f64> {
        let drawn = self.plane_from_solved.inverse_transform_point(&Point2::from(point)).coords;
        self.perspective.as_ref().map_or(drawn, |field| field.ground_from_drawn(drawn))
    }

    pub(crate) fn plane_from_solved_3d(&self) -> Pose {
        let rotation = UnitQuaternion::from_scaled_axis(Vector3::z() * self.plane_from_solved.rotation.angle());
        Pose::from_parts(self.plane_from_solved.translation.vector.push(0.0).into(), rotation)
    }

    /// Where the ground that a pixel shows is drawn on the plane, and its z. `None` if it shows no ground.
    pub fn point(&self, frame: usize, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        let point = self.back_project(frame, pixel)?;
        let drawn =
            self.perspective.as_ref().map_or(point.xy(), |field| field.drawn_from_ground(point.coords.xy()).into());
        Some(Point3::from((self.plane_from_solved * drawn).coords.push(point.z)))
    }

    /// A frame's camera model and pose.
    pub fn camera(&self, frame: usize) -> Option<(Camera, Pose)> {
        let view = &self.find(frame)?.view;
        Some((view.optics.camera, self.plane_from_solved_3d() * view.plane_from_optical))
    }

    /// The z of the surface at a point of the plane.
    pub fn height(&self, point: Vector2<f64>) -> Option<f64> {
        self.surface.height(self.solved_from_plane(point))
    }

    /// The outline of a frame on the plane, clockwise from its top left corner, in `steps` steps a side.
    /// Where the frame looks toward the horizon, the outline stops short.
    pub fn footprint(&self, frame: usize, steps: usize) -> Vec<Vector2<f64>> {
        let Some(draped) = self.find(frame) else { return Vec::new() };
        let optics = &draped.view.optics;
        let toward_plane = draped.view.plane_from_optical.rotation.inverse() * -Vector3::z();
        let nadir = (toward_plane.xy() / toward_plane.z.max(0.1)).component_mul(&optics.camera.focal_px)
            + optics.camera.centre_px;
        let nadir = nadir.sup(&optics.at(0.0, 0.0)).inf(&optics.at(1.0, 1.0));
        let border = (0..4 * steps).map(|index| {
            let t = (index % steps) as f64 / steps as f64;
            let (across, down) = [(t, 0.0), (1.0, t), (1.0 - t, 1.0), (0.0, 1.0 - t)][index / steps];
            optics.at(across, down)
        });
        let inward = |pixel: Vector2<f64>| {
            (0..=20).find_map(|step| self.plane_from_pixel(frame, pixel.lerp(&nadir, f64::from(step) / 20.0)))
        };
        border.filter_map(inward).collect()
    }

    /// The ground sample distance: the size on the plane of a pixel at a frame's centre.
    pub fn pixel_size(&self, frame: usize) -> Option<f64> {
        let View { optics, plane_from_optical, .. } = self.find(frame)?.view;
        if self.limits(frame).is_some() {
            // The nearer ground, seen square on: that is what a mosaic takes from such a frame.
            let optical_from_plane = (self.plane_from_solved_3d() * plane_from_optical).inverse();
            let depths = self.lattice(frame, 5).map(|point| (optical_from_plane * point).z);
            return Some(quantile(depths, 0.3)? / optics.camera.focal_px.mean());
        }
        let at = |across, down| self.plane_from_pixel(frame, optics.at(across, down));
        let (across, down) = (at(0.6, 0.5)? - at(0.4, 0.5)?, at(0.5, 0.6)? - at(0.5, 0.4)?);
        Some((across.perp(&down).abs() / (0.04 * optics.size().product())).sqrt())
    }

    /// The median of that over the frames. Over rough ground, where the nearest frames are drawn, the lower quartile.
    pub fn median_pixel_size(&self) -> Option<f64> {
        let size = |&frame: &usize| self.pixel_size(frame).or(Some(self.find(frame)?.view.pixel_size()));
        quantile(self.frames.iter().filter_map(size), if self.visibility.measured.is_some() { 0.25 } else { 0.5 })
    }

    /// The height that the middle 90% of the ground under the frames spans.
    pub fn relief(&self) -> f64 {
        let ground = self.draped.iter().flat_map(|draped| draped.view.ground_grid(6));
        let heights: Vec<_> = ground.filter_map(|point| self.surface.height(point.coords.xy())).collect();
        quantile(heights.iter().copied(), 0.95).zip(quantile(heights, 0.05)).map_or(0.0, |(high, low)| high - low)
    }

    /// The median z of the ground under the frames.
    pub fn median_height(&self) -> f64 {
        median(self.draped.iter().map(|draped| draped.view.ground)).unwrap_or(0.0)
    }

    /// Whether navigation or control measured its heights. Otherwise the ground is put at zero.
    pub fn has_heights(&self) -> bool {
        self.has_heights
    }

    /// Rotates and translates everything within the plane.
    pub fn transform(&mut self, moved_from_plane: &Isometry2<f64>) {
        self.plane_from_solved = moved_from_plane * self.plane_from_solved;
    }
}

impl Projection for MosaicGeometry {
    fn frames(&self) -> &[usize] {
        &self.frames
    }

    fn plane_from_pixel(&self, frame: usize, pixel: Vector2<f64>) -> Option<Vector2<f64>> {
        self.point(frame, pixel).map(|point| point.coords.xy())
    }

    fn pixel_from_plane(&self, frame: usize, point: Vector2<f64>) -> Option<Vector2<f64>> {
        let draped = self.find(frame)?;
        draped.project(draped.on_surface(&self.surface, self.solved_from_plane(point)))
    }

    fn range(&self, frame: usize, point: Vector2<f64>) -> Option<f64> {
        let draped = self.find(frame)?;
        Some((draped.on_surface(&self.surface, self.solved_from_plane(point)) - draped.view.centre()).norm())
    }

    fn extent(&self, frame: usize) -> Vec<Vector2<f64>> {
        let lattice = self.limits(frame).map(|_| self.lattice(frame, 17).map(|point| point.coords.xy()));
        self.footprint(frame, 12).into_iter().chain(lattice.into_iter().flatten()).collect()
    }

    fn viewpoint(&self, frame: usize) -> Option<Point3<f64>> {
        Some(self.plane_from_solved_3d() * self.find(frame)?.view.centre())
    }

    fn sight(&self, frame: usize, point: Vector2<f64>) -> Option<Sight> {
        let index = self.frames.binary_search(&frame).ok()?;
        let draped = self.draped.get(index)?;
        let point = draped.on_surface(&self.surface, self.solved_from_plane(point));
        let pixel = draped.project(point)?;
        let (limits, range) = (self.visibility.limits(index), (point - draped.view.centre()).norm());
        let is_ground = limits.is_none_or(|limits| {
            self.visibility.allows(&self.surface, limits, &draped.view, pixel, point, MIN_MEASURED_TO_PAINT)
        });
        let is_confirmed = limits.map_or(Some(true), |limits| limits.confirms(&draped.view, pixel, range));
        Some(Sight { pixel, range: Some(range), height: point.z, is_ground, is_confirmed })
    }

    fn finest_relief(&self) -> Option<f64> {
        self.visibility.measured.as_ref().map(|measured| measured.cell)
    }
}

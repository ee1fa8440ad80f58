//! The finished geometry of one mosaic.

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use nalgebra::{Isometry2, Point2, Point3, UnitQuaternion, Vector2, Vector3};
use serde::{Deserialize, Serialize};

use super::bend::Bend;
use super::stats::{median, quantile};
use super::surface::{Surface, tiles_seen};
use super::view::View;
use super::warp::Warp;
use crate::Projection;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Placed {
    pub(super) view: View,
    pub(super) warp: Warp,
    /// The lowest and highest ground that it may see.
    heights: [f64; 2],
}

impl Placed {
    pub(super) fn new(mut view: View, surface: &Surface) -> Self {
        let ground = median(view.lattice(5).filter_map(|point| surface.height(point.coords.xy())));
        view.ground = ground.filter(|&ground| ground < view.centre().z).unwrap_or(view.ground);
        let mut heights = [view.ground; 2];
        for [low, high] in tiles_seen(&view, surface.heights.cell).filter_map(|tile| surface.bounds(tile)) {
            heights = [heights[0].min(low), heights[1].max(high)];
        }
        let margin = 0.001 * view.altitude();
        let top = (heights[1] + margin).min(view.centre().z - 0.05 * view.altitude());
        Self { view, warp: Warp::default(), heights: [(heights[0] - margin).min(top), top] }
    }

    pub(super) fn place(&self, pixel: Vector2<f64>) -> Vector2<f64> {
        pixel.component_div(&self.view.optics.size())
    }

    pub(super) fn pixel(&self, point: Point3<f64>) -> Option<Vector2<f64>> {
        self.view.pixel(point).map(|pixel| pixel + self.warp.shift(self.place(pixel)))
    }

    fn above(&self, surface: &Surface, point: Vector2<f64>) -> Point3<f64> {
        Point3::from(point.push(surface.height(point).unwrap_or(self.view.ground)))
    }

    /// Where a pixel's ray first meets the surface.
    pub(super) fn cast(&self, surface: &Surface, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        let unwarped = (0..3).fold(pixel, |guess, _| pixel - self.warp.shift(self.place(guess)));
        Some(self.follow(surface, self.view.descent(unwarped)?))
    }

    /// Where a ray from the camera, scaled to descend by one, first meets the surface.
    pub(super) fn follow(&self, surface: &Surface, ray: Vector3<f64>) -> Point3<f64> {
        let centre = self.view.centre();
        let at = |z: f64| centre + ray * (centre.z - z);
        let clearance = |z: f64| z - self.above(surface, at(z).coords.xy()).z;
        let [bottom, top] = self.heights;
        let step =
            (0.7 * surface.heights.cell / ray.xy().norm()).clamp((top - bottom) / 400.0, (top - bottom).max(1e-9));
        let (mut high, mut low, mut over, mut under) = (top, top, 0.0, clearance(top));
        for _ in 0..1000 {
            if under <= 0.0 {
                break;
            }
            (high, over, low) = (low, under, low - step);
            under = clearance(low);
        }
        for _ in 0..12 {
            // False position, which is exact at once on a plane.
            let z = if over > 0.0 && under <= 0.0 { low + (high - low) * under / (under - over) } else { low };
            match clearance(z) {
                gap if gap.abs() < 1e-6 * self.view.altitude() => return at(z),
                gap if gap > 0.0 => (high, over, under) = (z, gap, under * 0.7),
                gap => (low, under, over) = (z, gap, over * 0.7),
            }
        }
        at((high + low) / 2.0)
    }
}

/// Where the frames of one mosaic lie: their cameras, and the surface that they see.
///
/// Its frame has x and y in the mosaic's plane, and z out of it toward the cameras.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MosaicGeometry {
    pub(super) frames: Vec<usize>,
    pub(super) placed: Vec<Placed>,
    pub(super) surface: Surface,
    /// `None` for an orthophoto.
    pub(super) bend: Option<Bend>,
    pub(super) has_heights: bool,
    /// From the coordinates in which it was solved.
    pub(super) plane_from_solved: Isometry2<f64>,
}

impl MosaicGeometry {
    fn find(&self, frame: usize) -> Option<&Placed> {
        self.placed.get(self.frames.binary_search(&frame).ok()?)
    }

    fn solved(&self, point: Vector2<f64>) -> Vector2<f64> {
        let drawn = self.plane_from_solved.inverse_transform_point(&Point2::from(point)).coords;
        self.bend.as_ref().map_or(drawn, |bend| bend.ground_from_drawn(drawn))
    }

    fn lifted(&self) -> Pose {
        let rotation = UnitQuaternion::from_scaled_axis(Vector3::z() * self.plane_from_solved.rotation.angle());
        Pose::from_parts(self.plane_from_solved.translation.vector.push(0.0).into(), rotation)
    }

    /// Where the ground that a pixel shows is drawn on the plane, and its z.
    pub fn point(&self, frame: usize, pixel: Vector2<f64>) -> Option<Point3<f64>> {
        let point = self.find(frame)?.cast(&self.surface, pixel)?;
        let drawn = self.bend.as_ref().map_or(point.xy(), |bend| bend.drawn_from_ground(point.coords.xy()).into());
        Some(Point3::from((self.plane_from_solved * drawn).coords.push(point.z)))
    }

    /// A frame's camera model and pose.
    pub fn camera(&self, frame: usize) -> Option<(Camera, Pose)> {
        self.find(frame).map(|placed| (placed.view.optics.camera, self.lifted() * placed.view.plane_from_optical))
    }

    /// The z of the surface at a point of the plane.
    pub fn height(&self, point: Vector2<f64>) -> Option<f64> {
        self.surface.height(self.solved(point))
    }

    /// The outline of a frame on the plane, clockwise from its top left corner, in `steps` steps a side.
    /// Where the frame looks toward the horizon, the outline stops short.
    pub fn footprint(&self, frame: usize, steps: usize) -> Vec<Vector2<f64>> {
        let Some(placed) = self.find(frame) else { return Vec::new() };
        let optics = &placed.view.optics;
        let toward_plane = placed.view.plane_from_optical.rotation.inverse() * -Vector3::z();
        let steepest = (toward_plane.xy() / toward_plane.z.max(0.1)).component_mul(&optics.camera.focal_px)
            + optics.camera.centre_px;
        let steepest = steepest.sup(&optics.at(0.0, 0.0)).inf(&optics.at(1.0, 1.0));
        let border = (0..4 * steps).map(|index| {
            let share = (index % steps) as f64 / steps as f64;
            let (across, down) = [(share, 0.0), (1.0, share), (1.0 - share, 1.0), (0.0, 1.0 - share)][index / steps];
            optics.at(across, down)
        });
        let inward = |pixel: Vector2<f64>| {
            (0..=50).find_map(|step| self.plane_from_pixel(frame, pixel.lerp(&steepest, f64::from(step) / 50.0)))
        };
        border.filter_map(inward).collect()
    }

    /// The size on the plane of a pixel at a frame's centre.
    pub fn pixel_size(&self, frame: usize) -> Option<f64> {
        let optics = &self.find(frame)?.view.optics;
        let at = |across, down| self.plane_from_pixel(frame, optics.at(across, down));
        let (across, down) = (at(0.6, 0.5)? - at(0.4, 0.5)?, at(0.5, 0.6)? - at(0.5, 0.4)?);
        Some((across.perp(&down).abs() / (0.04 * optics.size().product())).sqrt())
    }

    /// The median of that over the frames.
    pub fn median_pixel_size(&self) -> Option<f64> {
        median(
            self.frames
                .iter()
                .filter_map(|&frame| self.pixel_size(frame).or(Some(self.find(frame)?.view.pixel_size()))),
        )
    }

    /// The height that the middle 90% of the ground under the frames spans.
    pub fn relief(&self) -> f64 {
        let ground = self.placed.iter().flat_map(|placed| placed.view.lattice(6));
        let heights: Vec<_> = ground.filter_map(|point| self.surface.height(point.coords.xy())).collect();
        quantile(heights.iter().copied(), 0.95).zip(quantile(heights, 0.05)).map_or(0.0, |(high, low)| high - low)
    }

    /// The median z of the ground under the frames.
    pub fn median_height(&self) -> f64 {
        median(self.placed.iter().map(|placed| placed.view.ground)).unwrap_or(0.0)
    }

    /// Whether navigation measured the cameras' heights. Otherwise the ground is put at zero.
    pub fn has_heights(&self) -> bool {
        self.has_heights
    }

    /// Turns and shifts everything within the plane.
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
        let placed = self.find(frame)?;
        placed.pixel(placed.above(&self.surface, self.solved(point)))
    }

    fn range(&self, frame: usize, point: Vector2<f64>) -> Option<f64> {
        let placed = self.find(frame)?;
        Some((placed.above(&self.surface, self.solved(point)) - placed.view.centre()).norm())
    }
}

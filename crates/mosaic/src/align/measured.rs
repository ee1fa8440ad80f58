//! What the frames measured of the ground, for the products beside the mosaic: sparse points and the dense surface.

use nalgebra::{Point2, Point3, Vector2};
use serde::{Deserialize, Serialize};

use super::bundle::CameraViews;
use super::geometry::MosaicGeometry;
use super::landmarks::{Landmark, MAX_INLIER_MAHALANOBIS_SQ};
use super::surface::{Grid, SIDE};
use super::tracks::Observation;
use super::visibility::MIN_MEASURED_TO_PAINT;

/// The sparse points are thinned to so many observations for each frame, and in all.
const MAX_FRAME_OBSERVATIONS: usize = 600;
const MAX_OBSERVATIONS: usize = 500_000;
/// A frame's view of the surface is sampled at so many pixels along its diagonal.
const SAMPLES_PER_DIAGONAL: f64 = 70.0;

/// In the coordinates in which its mosaic was solved.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Measured {
    /// 1 where depth maps measured the surface.
    pub(super) ground: Option<Grid>,
    pub(super) points: Vec<SparsePoint>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[doc(hidden)]
pub struct SparsePoint {
    position: Point3<f64>,
    /// Frames and pixels.
    pub observations: Vec<(u32, [f32; 2])>,
}

/// Some of the landmarks of so many frames, each with its inliers.
pub(super) fn sparse_points(cameras: &CameraViews, landmarks: &[&Landmark<'_>], frames: usize) -> Vec<SparsePoint> {
    let observations: usize = landmarks.iter().map(|landmark| landmark.track.len()).sum();
    let stride = observations / (MAX_FRAME_OBSERVATIONS * frames).clamp(1, MAX_OBSERVATIONS) + 1;
    let point = |Landmark { track, sample }: &&Landmark<'_>| {
        let inliers =
            track.iter().filter(|seen| cameras.mahalanobis_sq(seen, sample.point) < MAX_INLIER_MAHALANOBIS_SQ);
        SparsePoint {
            position: sample.point,
            observations: inliers.map(|&Observation { frame, pixel, .. }| (frame, pixel)).collect(),
        }
    };
    landmarks.iter().step_by(stride).map(point).collect()
}

/// Each method takes the geometry of the same mosaic, and works in its plane's frame.
impl Measured {
    pub fn points<'a>(
        &'a self,
        geometry: &MosaicGeometry,
    ) -> impl Iterator<Item = (Point3<f64>, &'a SparsePoint)> + use<'a> {
        let plane_from_solved = geometry.plane_from_solved_3d();
        self.points.iter().map(move |point| (plane_from_solved * point.position, point))
    }

    /// The side of the surface's cells; `None` if nothing was measured.
    pub fn cell(&self) -> Option<f64> {
        self.ground
            .as_ref()
            .filter(|ground| ground.values.iter().any(|&share| share > MIN_MEASURED_TO_PAINT))
            .map(|ground| ground.cell)
    }

    /// The centre and the radius of circles that hold all that was measured.
    pub fn patches(&self, geometry: &MosaicGeometry) -> Vec<(Vector2<f64>, f64)> {
        let Some(ground) = &self.ground else { return Vec::new() };
        let side = ground.cell * f64::from(SIDE);
        let centre = |tile: &[i32; 2]| Point2::from(tile.map(|index| (f64::from(index) + 0.5) * side));
        ground.tiles().iter().map(|tile| ((geometry.plane_from_solved * centre(tile)).coords, 0.75 * side)).collect()
    }

    fn holds(&self, solved: Vector2<f64>) -> bool {
        self.ground.as_ref().and_then(|ground| ground.at(solved)).is_some_and(|share| share > MIN_MEASURED_TO_PAINT)
    }

    /// The z of the surface, where it was measured.
    pub fn height(&self, geometry: &MosaicGeometry, point: Vector2<f64>) -> Option<f64> {
        let solved = geometry.plane_from_solved.inverse_transform_point(&point.into()).coords;
        self.holds(solved).then(|| geometry.surface.height(solved))?
    }

    /// The measured ground at a lattice of a frame's pixels.
    pub fn seen_from(&self, geometry: &MosaicGeometry, frame: usize) -> Vec<Point3<f64>> {
        let Some(optics) = geometry.find(frame).map(|draped| draped.view.optics) else { return Vec::new() };
        let [across, down] = (optics.size().normalize() * SAMPLES_PER_DIAGONAL).map(|count| count.ceil() as u32).into();
        let fraction = |index: u32, count: u32| (f64::from(index) + 0.5) / f64::from(count);
        let pixels =
            (0..across * down).map(|index| optics.at(fraction(index % across, across), fraction(index / across, down)));
        let points = pixels
            .filter_map(|pixel| geometry.back_project(frame, pixel))
            .filter(|point| self.holds(point.coords.xy()));
        let plane_from_solved = geometry.plane_from_solved_3d();
        points.map(|point| plane_from_solved * point).collect()
    }
}

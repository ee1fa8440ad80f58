//! Where placed frames lie on the plane of a mosaic.

use nalgebra::{Point3, Vector2};

/// Maps between frame pixels and the plane of one mosaic.
///
/// The plane has x to the right and y up as the finished picture is viewed: east and north on a seabed.
/// Its unit is the metre, or about one frame pixel where nothing gives a scale.
pub trait Projection: Sync {
    /// The frames of this mosaic, as indices into the [`crate::FrameSource`], in increasing order.
    fn frames(&self) -> &[usize];

    /// Where a pixel of a frame lies on the plane.
    fn plane_from_pixel(&self, frame: usize, pixel: Vector2<f64>) -> Option<Vector2<f64>>;

    /// The pixel of a frame that shows a point of the plane. It may lie somewhat outside the frame;
    /// `None` means far outside. The mapping is smooth, so it may be sampled on a grid and interpolated.
    fn pixel_from_plane(&self, frame: usize, point: Vector2<f64>) -> Option<Vector2<f64>>;

    /// The distance from the camera to the surface at a point of the plane, in the plane's unit.
    fn range(&self, frame: usize, point: Vector2<f64>) -> Option<f64>;

    /// Points of the plane that bound what a frame shows, where its corners and edges do not.
    #[doc(hidden)]
    fn extent(&self, _frame: usize) -> Vec<Vector2<f64>> {
        Vec::new()
    }

    /// Where the camera is, with z out of the plane.
    #[doc(hidden)]
    fn viewpoint(&self, _frame: usize) -> Option<Point3<f64>> {
        None
    }

    /// All that is known of how a frame sees a point of the plane.
    #[doc(hidden)]
    fn sight(&self, frame: usize, point: Vector2<f64>) -> Option<Sight> {
        let pixel = self.pixel_from_plane(frame, point)?;
        Some(Sight { pixel, range: self.range(frame, point), height: 0.0, is_ground: true, is_confirmed: Some(true) })
    }

    /// The size of the surface's finest detail, if it has sharp edges.
    #[doc(hidden)]
    fn finest_relief(&self) -> Option<f64> {
        None
    }
}

/// How a frame sees a point of the plane.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Sight {
    pub pixel: Vector2<f64>,
    pub range: Option<f64>,
    /// The surface's z.
    pub height: f64,
    /// False where the pixel may show water, or ground that is too far or was not measured.
    pub is_ground: bool,
    /// Whether the frame's own depth map agrees with the surface; `None` where it has no depth.
    pub is_confirmed: Option<bool>,
}

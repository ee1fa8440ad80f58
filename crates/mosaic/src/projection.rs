//! Where placed frames lie on the plane of a mosaic.

use nalgebra::Vector2;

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
}

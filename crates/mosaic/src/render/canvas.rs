//! The mosaic's pixels on the plane.

use nalgebra::Vector2;
use serde::Serialize;

use super::blocks::Rect;

/// The grid of a mosaic's pixels on the plane of its [`crate::Projection`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Canvas {
    top_left: [f64; 2],
    pub(super) pixel: f64,
    pub(super) size_px: [u32; 2],
}

impl Canvas {
    /// `top_left` is the outer corner of the first pixel, and `pixel` a pixel's side, in the plane's unit.
    pub fn new(top_left: [f64; 2], pixel: f64, size_px: [u32; 2]) -> Self {
        Self { top_left, pixel, size_px }
    }

    pub(super) fn rect(&self) -> Rect {
        Rect { x: 0, y: 0, width: self.size_px[0] as usize, height: self.size_px[1] as usize }
    }

    pub(super) fn plane_from_canvas(&self, place: Vector2<f64>) -> Vector2<f64> {
        Vector2::new(self.top_left[0] + place.x * self.pixel, self.top_left[1] - place.y * self.pixel)
    }

    pub(super) fn canvas_from_plane(&self, point: Vector2<f64>) -> Vector2<f64> {
        Vector2::new(point.x - self.top_left[0], self.top_left[1] - point.y) / self.pixel
    }
}

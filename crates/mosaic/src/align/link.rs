//! A verified pair of frames: an edge of the view graph.

use divemap_features::Homography;
use nalgebra::{Matrix3, Vector2};
use serde::{Deserialize, Serialize};

/// The pixels of one point of the ground in two frames.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct TiePoint {
    pub(super) a: [f32; 2],
    pub(super) b: [f32; 2],
    /// The sigma of each, up to a factor common to the survey.
    pub(super) base_sigma_px: f32,
}

impl TiePoint {
    pub(super) fn pixels(&self) -> [Vector2<f64>; 2] {
        [self.a, self.b].map(|pixel| Vector2::from(pixel).cast())
    }
}

/// Frame `a` is the earlier. Any first few of the ties are spread over the overlap.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Link {
    pub(super) a: usize,
    pub(super) b: usize,
    pub(super) ties: Vec<TiePoint>,
    /// The share of its matches that one homography explains.
    pub(super) planar_share: f32,
}

impl Link {
    pub(super) fn frames(&self) -> (usize, usize) {
        (self.a, self.b)
    }

    /// The homography that fits the ties.
    pub(super) fn b_from_a(&self) -> Option<Matrix3<f32>> {
        let pairs: Vec<_> = self.ties.iter().map(|tie| tie.pixels().map(Into::into).into()).collect();
        Some(Homography::fit(&pairs)?.matrix().cast())
    }
}

//! A mesh warp of a frame's pixels, for what no camera over a surface explains: refraction, a rolling shutter.

use nalgebra::{DMatrix, Vector2};
use serde::{Deserialize, Serialize};

const ACROSS: usize = 9;
const DOWN: usize = 7;
/// Regularisation, in observations: the weight of the membrane between nodes, and of the ridge term on each shift.
const MEMBRANE_WEIGHT: f64 = 0.7;
const RIDGE_WEIGHT: f64 = 0.05;

/// Shifts at the nodes of a grid over the frame, in pixels. With no nodes it shifts nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Warp(Vec<[f32; 2]>);

/// The shift wanted at a position, which is given in fractions of the frame's size.
pub(super) struct ControlPoint {
    pub(super) position: Vector2<f64>,
    pub(super) shift: Vector2<f64>,
    pub(super) weight: f64,
}

/// The four nodes round a position, with their bilinear weights.
fn corners(position: Vector2<f64>) -> [(usize, f64); 4] {
    let split = |fraction: f64, nodes: usize| {
        let at = fraction.clamp(0.0, 1.0) * (nodes - 1) as f64;
        let before = (at as usize).min(nodes - 2);
        (before, at - before as f64)
    };
    let ((left, right), (top, down)) = (split(position.x, ACROSS), split(position.y, DOWN));
    let first = top * ACROSS + left;
    [
        (first, (1.0 - right) * (1.0 - down)),
        (first + 1, right * (1.0 - down)),
        (first + ACROSS, (1.0 - right) * down),
        (first + ACROSS + 1, right * down),
    ]
}

impl Warp {
    pub(super) fn shift(&self, position: Vector2<f64>) -> Vector2<f64> {
        if self.0.len() != ACROSS * DOWN {
            return Vector2::zeros();
        }
        corners(position).iter().map(|&(node, fraction)| Vector2::from(self.0[node]).cast() * fraction).sum()
    }

    /// By regularised least squares.
    pub(super) fn fit(controls: &[ControlPoint]) -> Self {
        let nodes = ACROSS * DOWN;
        let (mut normal, mut rhs) = (DMatrix::identity(nodes, nodes) * RIDGE_WEIGHT, DMatrix::zeros(nodes, 2));
        let beside = (0..nodes).filter(|node| node % ACROSS > 0).map(|node| (node - 1, node));
        for (a, b) in beside.chain((ACROSS..nodes).map(|node| (node - ACROSS, node))) {
            for (at, sign) in [((a, a), 1.0), ((b, b), 1.0), ((a, b), -1.0), ((b, a), -1.0)] {
                normal[at] += sign * MEMBRANE_WEIGHT;
            }
        }
        for control in controls {
            let corners = corners(control.position);
            for (row, fraction) in corners {
                let weight = control.weight * fraction;
                corners.iter().for_each(|&(column, other)| normal[(row, column)] += weight * other);
                (0..2).for_each(|axis| rhs[(row, axis)] += weight * control.shift[axis]);
            }
        }
        let Some(factor) = normal.cholesky().filter(|_| !controls.is_empty()) else { return Self::default() };
        Self(factor.solve(&rhs).row_iter().map(|shift| [shift[0] as f32, shift[1] as f32]).collect())
    }
}

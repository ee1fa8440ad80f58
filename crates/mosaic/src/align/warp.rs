//! A smooth shift of a frame's pixels, for what no camera over a surface explains: refraction, a rolling shutter.

use nalgebra::{DMatrix, Vector2};
use serde::{Deserialize, Serialize};

const ACROSS: usize = 9;
const DOWN: usize = 7;
/// How stiff the warp is, and how strongly it is drawn to nothing, each in sightings.
const STIFFNESS: f64 = 0.7;
const RESTRAINT: f64 = 0.05;

/// Shifts at the nodes of a lattice over the frame, in pixels. With no nodes it shifts nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Warp(Vec<[f32; 2]>);

/// The shift wanted at a place, which is given in shares of the frame's size.
pub(super) struct Pull {
    pub(super) place: Vector2<f64>,
    pub(super) shift: Vector2<f64>,
    pub(super) weight: f64,
}

fn corners(place: Vector2<f64>) -> [(usize, f64); 4] {
    let split = |share: f64, nodes: usize| {
        let at = share.clamp(0.0, 1.0) * (nodes - 1) as f64;
        let before = (at as usize).min(nodes - 2);
        (before, at - before as f64)
    };
    let ((left, right), (top, down)) = (split(place.x, ACROSS), split(place.y, DOWN));
    let first = top * ACROSS + left;
    [
        (first, (1.0 - right) * (1.0 - down)),
        (first + 1, right * (1.0 - down)),
        (first + ACROSS, (1.0 - right) * down),
        (first + ACROSS + 1, right * down),
    ]
}

impl Warp {
    pub(super) fn shift(&self, place: Vector2<f64>) -> Vector2<f64> {
        if self.0.len() != ACROSS * DOWN {
            return Vector2::zeros();
        }
        corners(place).iter().map(|&(node, share)| Vector2::from(self.0[node]).cast() * share).sum()
    }

    /// The membrane that best follows the pulls.
    pub(super) fn fit(pulls: &[Pull]) -> Self {
        let nodes = ACROSS * DOWN;
        let (mut normal, mut sides) = (DMatrix::identity(nodes, nodes) * RESTRAINT, DMatrix::zeros(nodes, 2));
        let beside = (0..nodes).filter(|node| node % ACROSS > 0).map(|node| (node - 1, node));
        for (a, b) in beside.chain((ACROSS..nodes).map(|node| (node - ACROSS, node))) {
            [((a, a), 1.0), ((b, b), 1.0), ((a, b), -1.0), ((b, a), -1.0)]
                .iter()
                .for_each(|&(at, sign)| normal[at] += sign * STIFFNESS);
        }
        for pull in pulls {
            let corners = corners(pull.place);
            for (row, share) in corners {
                corners.iter().for_each(|&(column, other)| normal[(row, column)] += pull.weight * share * other);
                (0..2).for_each(|axis| sides[(row, axis)] += pull.weight * share * pull.shift[axis]);
            }
        }
        let Some(factor) = normal.cholesky().filter(|_| !pulls.is_empty()) else { return Self::default() };
        Self(factor.solve(&sides).row_iter().map(|shift| [shift[0] as f32, shift[1] as f32]).collect())
    }
}

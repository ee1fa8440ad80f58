//! Initial poses for bundle adjustment, by linear least squares, which needs no estimate to start from.
//!
//! Each frame is rectified to face its plane, so that any two differ by a 2D similarity. The pose graph of those is
//! solved, and each of its connected components is then registered to navigation.

mod averaging;
mod pose_graph;
mod registration;
mod similarity;

use super::link::Link;
use super::state::{RigState, Scene, State};
use pose_graph::PoseGraph;
pub(super) use similarity::estimate_tilt;

/// The poses, and each link's residual in diagonals. `rigs` have their mean tilts as their mounts' errors.
pub(super) fn initialise(scene: &Scene, rigs: &[RigState], links: &[Link]) -> (State, Vec<f64>) {
    let (graph, residuals) = PoseGraph::solve(scene, rigs, links);
    (registration::register(graph), residuals)
}

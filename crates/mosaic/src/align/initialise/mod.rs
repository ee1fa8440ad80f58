//! Initial poses for bundle adjustment, with no estimate to start from.
//!
//! Over gentle ground each frame is rectified to face its plane, so that any two differ by a 2D similarity, and the
//! pose graph of those is solved by linear least squares. That needs only a sliver of overlap. Over rough ground the
//! cameras are placed one by one in 3D. Either way, each connected component is then registered to navigation.

mod averaging;
mod dip;
mod incremental;
mod levelling;
mod pose_graph;
mod registration;
mod resection;
mod similarity;

use super::link::Link;
use super::state::{RigState, Scene, State};
pub(super) use dip::follow_dip;
pub(super) use incremental::reconstruct;
pub(super) use levelling::{Reconstruction, tilts};
use pose_graph::PoseGraph;
pub(super) use similarity::estimate_tilt;

/// The poses, and each link's residual in diagonals. `rigs` have their mean tilts as their mounts' errors.
pub(super) fn initialise(scene: &Scene, rigs: &[RigState], links: &[Link]) -> (State, Vec<f64>) {
    let (graph, residuals) = PoseGraph::solve(scene, rigs, links);
    (registration::register(graph), residuals)
}

/// The same from reconstructions in 3D, and for each frame the number of the one that it is in.
pub(super) fn register(scene: &Scene, rigs: &[RigState], all: &[Reconstruction]) -> (State, Vec<Option<usize>>) {
    let levelled: Vec<_> = all.iter().filter_map(|own| own.levelled(scene, rigs)).collect();
    let mut numbers = vec![None; scene.len()];
    for (number, frames) in levelled.iter().enumerate() {
        frames.iter().for_each(|frame| numbers[frame.0] = Some(number));
    }
    (registration::register(PoseGraph::of_rigid(scene, rigs, &levelled)), numbers)
}

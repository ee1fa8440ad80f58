//! The reduced camera system: the normal equations with the points eliminated by the Schur complement.

use nalgebra::{Matrix6, Matrix6x3, Vector6};
use rustc_hash::FxHashMap;

use super::point_prior::PriorResidual;
use super::triangulation::{CameraViews, Point, PointSystem};
use crate::align::robust::cauchy_weight;
use crate::align::tracks::Observation;

/// The order of the parameter blocks, of six unknowns each: the frames' poses, then each rig's intrinsics and mount,
/// then the points of ground control, which use three.
#[derive(Clone, Copy)]
pub(super) struct BlockOrder {
    pub(super) frames: usize,
    pub(super) rigs: usize,
}

impl BlockOrder {
    pub(super) fn intrinsics(self, rig: usize) -> usize {
        self.frames + 2 * rig
    }

    pub(super) fn mount(self, rig: usize) -> usize {
        self.intrinsics(rig) + 1
    }

    pub(super) fn point(self, point: usize) -> usize {
        self.intrinsics(self.rigs) + point
    }
}

/// What some of the residuals add to the reduced camera system.
#[derive(Default)]
pub(super) struct ReducedSystem {
    /// By row and column, the row being the greater.
    pub(super) blocks: FxHashMap<(usize, usize), Matrix6<f64>>,
    pub(super) gradient: FxHashMap<usize, Vector6<f64>>,
    /// For the present track: each block that it touches, and the Hessian's block between that and the point.
    couplings: Vec<(usize, Matrix6x3<f64>)>,
}

impl ReducedSystem {
    pub(super) fn add_block(&mut self, row: usize, column: usize, block: Matrix6<f64>) {
        let (key, block) = if row < column { ((column, row), block.transpose()) } else { ((row, column), block) };
        *self.blocks.entry(key).or_default() += block;
    }

    pub(super) fn add_gradient(&mut self, block: usize, gradient: Vector6<f64>) {
        *self.gradient.entry(block).or_default() += gradient;
    }

    /// Adds a track. `intrinsics` has, for each frame, the block of its intrinsics if those are being estimated.
    pub(super) fn add_track(
        &mut self,
        cameras: &CameraViews,
        intrinsics: &[Option<usize>],
        track: &[Observation],
        point: Point,
    ) {
        let seen = |observation: &Observation| cameras.of(observation).view.project(point.position).is_some();
        if track.iter().filter(|observation| seen(observation)).count() < 2 {
            return;
        }
        self.couplings.clear();
        let mut system = PointSystem::default();
        for observation in track {
            let Some(linear) = cameras.reproject(observation, point.position, true) else { continue };
            system.add_observation(&linear);
            let frame = observation.frame();
            let camera = &cameras.of(observation).view.optics.camera;
            let by_pose = linear.projected.by_pose();
            let by_intrinsics = intrinsics[frame].map(|block| (block, linear.projected.by_intrinsics(camera)));
            for (block, jacobian) in [(frame, by_pose)].into_iter().chain(by_intrinsics) {
                let weighted = jacobian.transpose() * linear.weight;
                self.add_block(block, block, weighted * jacobian);
                self.add_gradient(block, weighted * linear.error_px);
                *self.coupling(block) += weighted * linear.projected.by_point;
                if block != frame {
                    self.add_block(block, frame, weighted * by_pose);
                }
            }
        }
        let first = track[0].frame();
        let PriorResidual { residual, by_point, by_camera } = cameras.prior(track, point);
        let weight = cauchy_weight(residual * residual);
        system.add_prior(residual, by_point, weight);
        let by_pose = Vector6::new(by_camera.x, by_camera.y, by_camera.z, 0.0, 0.0, 0.0);
        self.add_block(first, first, by_pose * by_pose.transpose() * weight);
        self.add_gradient(first, by_pose * (weight * residual));
        *self.coupling(first) += by_pose * by_point.transpose() * weight;
        self.eliminate(system);
    }

    fn coupling(&mut self, block: usize) -> &mut Matrix6x3<f64> {
        let index = self.couplings.iter().position(|coupling| coupling.0 == block).unwrap_or_else(|| {
            self.couplings.push((block, Matrix6x3::zeros()));
            self.couplings.len() - 1
        });
        &mut self.couplings[index].1
    }

    /// Subtracts `W V⁻¹ Wᵀ` and `W V⁻¹ g`, with `W` the couplings, and `V` and `g` the point's Hessian and gradient.
    fn eliminate(&mut self, PointSystem { hessian, gradient }: PointSystem) {
        let Some(inverse) = hessian.cholesky().map(|factor| factor.inverse()) else { return };
        self.couplings.sort_unstable_by_key(|coupling| coupling.0);
        for (index, (row, coupling)) in self.couplings.iter().enumerate() {
            let through_point = coupling * inverse;
            *self.gradient.entry(*row).or_default() -= through_point * gradient;
            for (column, other) in &self.couplings[..=index] {
                *self.blocks.entry((*row, *column)).or_default() -= through_point * other.transpose();
            }
        }
    }
}

//! The normal equations of the cameras, with the points eliminated by Schur's complement.

use nalgebra::{Matrix3, Matrix6, Matrix6x3, Point3, Vector3, Vector6};
use rustc_hash::FxHashMap;

use super::point::{Projected, Witnesses};
use crate::align::stats::weight;
use crate::align::tracks::Sighting;

/// One part of the sums, by blocks of six unknowns.
#[derive(Default)]
pub(super) struct Partial {
    /// By row and column, the row being the greater.
    pub(super) blocks: FxHashMap<(usize, usize), Matrix6<f64>>,
    pub(super) gradient: FxHashMap<usize, Vector6<f64>>,
    /// For the present track: each block that it touches, and that block's product with the point's Jacobian.
    couplings: Vec<(usize, Matrix6x3<f64>)>,
}

impl Partial {
    pub(super) fn add_block(&mut self, row: usize, column: usize, block: Matrix6<f64>) {
        let (key, block) = if row < column { ((column, row), block.transpose()) } else { ((row, column), block) };
        *self.blocks.entry(key).or_default() += block;
    }

    pub(super) fn add_gradient(&mut self, block: usize, gradient: Vector6<f64>) {
        *self.gradient.entry(block).or_default() += gradient;
    }

    /// Adds a track. `lenses` has, for each frame, the block of its camera model if that is being estimated.
    pub(super) fn add_track(
        &mut self,
        witnesses: &Witnesses,
        lenses: &[Option<usize>],
        track: &[Sighting],
        point: Point3<f64>,
    ) {
        let seen = |sighting: &Sighting| witnesses.of(sighting).view.pixel(point).is_some();
        if track.iter().filter(|sighting| seen(sighting)).count() < 2 {
            return;
        }
        self.couplings.clear();
        let (mut normal, mut gradient) = (Matrix3::zeros(), Vector3::zeros());
        for sighting in track {
            let (frame, view) = (sighting.frame(), &witnesses.of(sighting).view);
            let Some(projected) = Projected::new(view, point) else { continue };
            let (error, information) = (projected.pixel - sighting.pixel(), witnesses.sigma_px(sighting).powi(-2));
            let weight = information * weight(error.norm_squared() * information);
            normal += projected.by_point.transpose() * weight * projected.by_point;
            gradient += projected.by_point.transpose() * weight * error;
            let by_pose = projected.by_pose();
            let lens = lenses[frame].map(|block| (block, projected.by_camera(&view.optics.camera)));
            for (block, jacobian) in [(frame, by_pose)].into_iter().chain(lens) {
                let weighted = jacobian.transpose() * weight;
                self.add_block(block, block, weighted * jacobian);
                self.add_gradient(block, weighted * error);
                *self.coupling(block) += weighted * projected.by_point;
                if block != frame {
                    self.add_block(block, frame, weighted * by_pose);
                }
            }
        }
        let (owner, [error, by_point, by_camera]) = (track[0].frame(), witnesses.of(&track[0]).height_error(point));
        let weight = weight(error * error);
        normal.m33 += weight * by_point * by_point;
        gradient.z += weight * by_point * error;
        self.blocks.entry((owner, owner)).or_default().m33 += weight * by_camera * by_camera;
        self.add_gradient(owner, Vector6::ith(2, weight * by_camera * error));
        self.coupling(owner).m33 += weight * by_camera * by_point;
        self.eliminate(normal, gradient);
    }

    fn coupling(&mut self, block: usize) -> &mut Matrix6x3<f64> {
        let index = self.couplings.iter().position(|coupling| coupling.0 == block).unwrap_or_else(|| {
            self.couplings.push((block, Matrix6x3::zeros()));
            self.couplings.len() - 1
        });
        &mut self.couplings[index].1
    }

    fn eliminate(&mut self, normal: Matrix3<f64>, gradient: Vector3<f64>) {
        let Some(inverse) = normal.cholesky().map(|factor| factor.inverse()) else { return };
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

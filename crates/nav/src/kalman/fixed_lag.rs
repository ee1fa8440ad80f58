//! The fixed-lag smoother, by state augmentation (Moore, 1973): later measurements update copies of past states.

use std::collections::VecDeque;

use super::filter::{Model, Operation, Smoothed};
use super::matrix::{Square, add, add_outer, combine, diagonal, dot};

/// A past state inside the augmented one. Covariances between two copies affect neither, so none is kept.
struct PastState<const N: usize> {
    node: usize,
    mean: [f64; N],
    covariance: Square<N>,
    /// Between the present state (rows) and this copy.
    cross: Square<N>,
}

impl<const N: usize> PastState<N> {
    /// A copy that sums up what is done to it, so that many others can follow in one step.
    fn recorder() -> Self {
        Self { node: 0, mean: [0.0; N], covariance: [[0.0; N]; N], cross: diagonal([1.0; N]) }
    }

    fn follow<const K: usize>(&mut self, operation: &Operation<N, K>) {
        match operation {
            Operation::Predict(transition) => transition.apply(&mut self.cross),
            Operation::Update(update, innovation) => {
                let cross_covariance = combine(&update.jacobian, &self.cross);
                add(&mut self.mean, innovation / update.innovation_variance, &cross_covariance);
                let precision = 1.0 / update.innovation_variance;
                add_outer(&mut self.covariance, -precision, &cross_covariance, &cross_covariance);
                add_outer(&mut self.cross, -1.0, &update.gain, &cross_covariance);
            }
        }
    }

    /// Follows all that `recorder` has. Only the first `kept` rows and columns of the covariance are brought along.
    fn catch_up(&mut self, recorder: &Self, kept: usize) {
        add(&mut self.mean, 1.0, &combine(&recorder.mean, &self.cross));
        for i in 0..kept {
            let weighted = combine(&self.cross.map(|row| row[i]), &recorder.covariance);
            (0..kept).for_each(|j| self.covariance[i][j] += dot(&weighted, &self.cross.map(|row| row[j])));
        }
        self.cross = recorder.cross.map(|weights| combine(&weights, &self.cross));
    }

    fn finished<const M: usize>(&self) -> Smoothed<N, M> {
        let covariance = std::array::from_fn(|i| std::array::from_fn(|j| self.covariance[i][j]));
        Smoothed { mean: self.mean, covariance }
    }
}

/// Hands each node's estimate to `emit` once it is `lag` nodes old. Returns what the model's gates rejected.
pub(crate) fn smooth_with_lag<const N: usize, const K: usize, const M: usize>(
    mut model: impl Model<N, K>,
    lag: usize,
    mut emit: impl FnMut(usize, Smoothed<N, M>),
) -> Vec<(usize, usize)> {
    let nodes = model.nodes();
    // Old copies catch up once per batch, so the work for a node grows only with the root of the lag.
    let batch = lag.min(nodes).isqrt().max(1);
    let mut filter = model.start();
    let (mut old, mut young) = (VecDeque::<PastState<N>>::new(), Vec::<PastState<N>>::new());
    let mut recorder = PastState::recorder();
    for node in 0..nodes {
        model.step(node, &mut filter);
        for operation in filter.tape.drain(..) {
            young.iter_mut().chain([&mut recorder]).for_each(|copy| copy.follow(&operation));
        }
        young.push(PastState { node, mean: filter.mean, covariance: filter.covariance, cross: filter.covariance });
        let last = node + 1 == nodes;
        if young.len() == batch || last {
            old.iter_mut().for_each(|copy| copy.catch_up(&recorder, M));
            old.extend(young.drain(..));
            recorder = PastState::recorder();
            while let Some(copy) = old.pop_front_if(|copy| last || node - copy.node >= lag) {
                emit(copy.node, copy.finished());
            }
        }
    }
    filter.rejected
}

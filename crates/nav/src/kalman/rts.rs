//! The fixed-interval smoother of Rauch, Tung and Striebel (1965), in the modified Bryson-Frazier form (Bierman, 1973).
//!
//! That form inverts no covariance, so states that a dive does not need may have no variance at all.

use std::ops::Range;

use super::filter::{Filter, Model, Operation, Smoothed, Transition, Update};
use super::matrix::{Square, add, add_outer, combine, dot, transpose};

/// The filter is kept only at every so many nodes, and run again from there on the way back.
const BLOCK: usize = 1024;

/// The backward pass's λ (`vector`) and Λ (`matrix`): the smoothed mean is x + P λ, and its covariance P − P Λ P.
pub(crate) struct Adjoint<const N: usize, const W: usize> {
    pub(crate) vector: [[f64; W]; N],
    pub(crate) matrix: Square<N>,
}

impl<const N: usize, const W: usize> Adjoint<N, W> {
    pub(crate) const ZERO: Self = Self { vector: [[0.0; W]; N], matrix: [[0.0; N]; N] };

    /// λ ← Fᵀ λ and Λ ← Fᵀ Λ F.
    pub(crate) fn undo_predict<const K: usize>(&mut self, transition: &Transition<N, K>) {
        transition.apply_transpose(&mut self.vector);
        transition.apply_transpose(&mut self.matrix);
        transpose(&mut self.matrix);
        transition.apply_transpose(&mut self.matrix);
    }

    /// λ ← Hᵀ ν / S + (I − K H)ᵀ λ and Λ ← Hᵀ H / S + (I − K H)ᵀ Λ (I − K H), for the innovation ν.
    pub(crate) fn undo_update(&mut self, update: &Update<N>, innovation: &[f64; W]) {
        let mut scaled_innovation = innovation.map(|value| value / update.innovation_variance);
        add(&mut scaled_innovation, -1.0, &combine(&update.gain, &self.vector));
        add_outer(&mut self.vector, 1.0, &update.jacobian, &scaled_innovation);

        // One factor after the other. Multiplied out, the terms would cancel to rounding after a long outage.
        let gain_matrix = combine(&update.gain, &self.matrix);
        let pivot = update.pivot.map(|pivot| pivot.row(&update.jacobian, &update.gain));
        let exact = pivot.map(|(state, row)| (state, combine(&row, &self.matrix)));
        add_outer(&mut self.matrix, -1.0, &update.jacobian, &gain_matrix);
        let exact = exact.zip(pivot).map(|((state, exact), (_, row))| {
            self.matrix[state] = exact;
            (state, self.matrix.map(|own| dot(&own, &row)))
        });
        let mut matrix_gain: [f64; N] = std::array::from_fn(|row| dot(&self.matrix[row], &update.gain));
        add(&mut matrix_gain, -1.0 / update.innovation_variance, &update.jacobian);
        add_outer(&mut self.matrix, -1.0, &matrix_gain, &update.jacobian);
        if let Some((state, mut column)) = exact {
            add(&mut column, update.jacobian[state] / update.innovation_variance, &update.jacobian);
            self.matrix.iter_mut().zip(column).for_each(|(row, value)| row[state] = value);
        }
    }

    /// How much the covariance of `M` functions of the state shrinks, given their covariances with the state.
    pub(crate) fn shrinkage<const M: usize>(&self, cross: &[[f64; N]; M]) -> Square<M> {
        cross.map(|row| combine(&row, &self.matrix)).map(|weighted| cross.map(|row| dot(&weighted, &row)))
    }
}

/// A part of the forward pass.
#[derive(Default)]
struct Block<const N: usize, const K: usize> {
    tape: Vec<Operation<N, K>>,
    /// Each node, where its operations begin on the tape, and the filter after them.
    marks: Vec<(usize, usize, [f64; N], Square<N>)>,
}

impl<const N: usize, const K: usize> Block<N, K> {
    fn record(&mut self, nodes: Range<usize>, mut model: impl Model<N, K>, mut filter: Filter<N, K>) {
        filter.tape = std::mem::take(&mut self.tape);
        for node in nodes {
            let before = filter.tape.len();
            model.step(node, &mut filter);
            self.marks.push((node, before, filter.mean, filter.covariance));
        }
        self.tape = filter.tape;
    }

    /// Takes the adjoint back through the block, which is left empty.
    fn unwind<const M: usize>(&mut self, adjoint: &mut Adjoint<N, 1>, emit: &mut impl FnMut(usize, Smoothed<N, M>)) {
        for &(node, before, mut mean, ref covariance) in self.marks.iter().rev() {
            add(&mut mean, 1.0, &combine(&adjoint.vector.map(|[value]| value), covariance));
            let shrinkage: Square<M> = adjoint.shrinkage(&std::array::from_fn(|i| covariance[i]));
            let covariance = std::array::from_fn(|i| std::array::from_fn(|j| covariance[i][j] - shrinkage[i][j]));
            emit(node, Smoothed { mean, covariance });
            for operation in self.tape[before..].iter().rev() {
                match operation {
                    Operation::Predict(transition) => adjoint.undo_predict(transition),
                    Operation::Update(update, innovation) => adjoint.undo_update(update, &[*innovation]),
                }
            }
            self.tape.truncate(before);
        }
        self.marks.clear();
    }
}

/// Hands each node's estimate to `emit`, the last first. Returns what the model's gates rejected.
pub(crate) fn smooth<const N: usize, const K: usize, const M: usize>(
    mut model: impl Model<N, K>,
    mut emit: impl FnMut(usize, Smoothed<N, M>) + Send,
) -> Vec<(usize, usize)> {
    let nodes = model.nodes();
    let mut filter = model.start();
    let mut checkpoints = Vec::new();
    for node in 0..nodes {
        if node % BLOCK == 0 {
            let resumed = Filter::new(filter.mean, filter.covariance);
            checkpoints.push((node..nodes.min(node + BLOCK), model.clone(), resumed));
        }
        model.step(node, &mut filter);
        filter.tape.clear();
    }
    let (mut adjoint, mut later, mut earlier) = (Adjoint::ZERO, Block::default(), Block::default());
    for (nodes, model, filter) in checkpoints.into_iter().rev() {
        rayon::join(|| later.unwind(&mut adjoint, &mut emit), || earlier.record(nodes, model, filter));
        std::mem::swap(&mut later, &mut earlier);
    }
    later.unwind(&mut adjoint, &mut emit);
    filter.rejected
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kalman::diagonal;

    const DAY_S: usize = 86_400;

    /// A position and its velocity, measured to a centimetre in the first and the last hour of a day.
    #[derive(Clone)]
    struct Outage;

    impl Model<2, 1> for Outage {
        fn nodes(&self) -> usize {
            DAY_S
        }

        fn start(&self) -> Filter<2, 1> {
            Filter::new([0.0; 2], diagonal([1e6, 4.0]))
        }

        fn step(&mut self, node: usize, filter: &mut Filter<2, 1>) {
            filter.predict_linear(&Transition { decay: [1.0; 2], coupling: [[0.0, 1.0]] });
            filter.covariance[1][1] += 1e-6;
            if !(3600..DAY_S - 3600).contains(&node) {
                filter.update([1.0, 0.0], 0.0, 1e-4);
            }
        }
    }

    #[test]
    fn the_covariance_stays_positive_and_is_alike_at_both_ends_of_a_long_outage() {
        let mut variances = vec![0.0; DAY_S];
        smooth::<2, 1, 1>(Outage, |node, state| variances[node] = state.covariance[0][0]);
        assert!(variances.iter().all(|&variance| variance > 0.0));
        for node in [3600, 3610, 4000, 20_000] {
            let (early, late) = (variances[node], variances[DAY_S - 1 - node]);
            assert!((late / early - 1.0).abs() < 0.01, "{early} and {late}, {node} s from the ends");
        }
    }
}

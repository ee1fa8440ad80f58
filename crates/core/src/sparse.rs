//! Solves sparse symmetric positive definite systems by Cholesky factorisation, in approximate minimum degree order.
//!
//! Everything runs on one thread, so that the rounding does not depend on how many there are.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::cholesky::{SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMat, SparseColMatRef, SymbolicSparseColMatRef, Triplet};
use faer::{Col, Conj, MatMut, Par, Side};
use nalgebra::{SMatrix, SVector};

/// Solves a system once. Its matrix is the sum of `(row, column, value)` entries, of which the lower triangle is read.
/// `None` if it is not positive definite.
pub fn solve(entries: impl IntoIterator<Item = (usize, usize, f64)>, rhs: &[f64]) -> Option<Vec<f64>> {
    let triplets: Vec<_> = entries.into_iter().map(|(row, column, value)| Triplet::new(row, column, value)).collect();
    let matrix = SparseColMat::<usize, f64>::try_new_from_triplets(rhs.len(), rhs.len(), &triplets).ok()?;
    let solution = matrix.sp_cholesky(Side::Lower).ok()?.solve(Col::from_fn(rhs.len(), |row| rhs[row]));
    solution.iter().map(|value| value.is_finite().then_some(*value)).collect()
}

/// A matrix of square blocks whose pattern is analysed once, and which is then filled and solved many times.
pub struct BlockSystem<const N: usize> {
    /// For each column of blocks, its rows from the diagonal down.
    rows: Vec<Vec<usize>>,
    column_starts: Vec<usize>,
    row_indices: Vec<usize>,
    values: Vec<f64>,
    /// `None` if there was no memory for it.
    symbolic: Option<SymbolicCholesky<usize>>,
}

impl<const N: usize> BlockSystem<N> {
    /// A zero matrix with room for its diagonal and for the blocks that join these pairs.
    pub fn new(count: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut rows: Vec<Vec<usize>> = (0..count).map(|block| vec![block]).collect();
        for (a, b) in pairs {
            let column = &mut rows[a.min(b)];
            if let Err(place) = column.binary_search(&a.max(b)) {
                column.insert(place, a.max(b));
            }
        }
        let mut column_starts = vec![0];
        let mut row_indices = Vec::new();
        for column in &rows {
            for _ in 0..N {
                row_indices.extend(column.iter().flat_map(|row| row * N..(row + 1) * N));
                column_starts.push(row_indices.len());
            }
        }
        let pattern = SymbolicSparseColMatRef::new_checked(count * N, count * N, &column_starts, None, &row_indices);
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Lower, SymmetricOrdering::Amd, Default::default());
        Self { rows, column_starts, values: vec![0.0; row_indices.len()], row_indices, symbolic: symbolic.ok() }
    }

    /// Sets every entry to zero.
    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// Adds to the block at `row` and `column`, and so to its mirror image.
    pub fn add(&mut self, row: usize, column: usize, block: &SMatrix<f64, N, N>) {
        if row < column {
            return self.add(column, row, &block.transpose());
        }
        let place = self.rows[column].binary_search(&row).expect("the pair was given to `new`");
        for j in 0..N {
            let start = self.column_starts[column * N + j] + place * N;
            self.values[start..start + N].iter_mut().zip(&block.column(j)).for_each(|(sum, value)| *sum += value);
        }
    }

    /// Solves for each right-hand side in place, with Marquardt's damping: the diagonal times `1 + damping`.
    /// `None` if the matrix is not positive definite.
    pub fn solve(&self, damping: f64, right_hand_sides: &mut [&mut [SVector<f64, N>]]) -> Option<()> {
        let symbolic = self.symbolic.as_ref()?;
        let size = self.rows.len() * N;
        let mut values = self.values.clone();
        for column in 0..size {
            let diagonal = &mut values[self.column_starts[column] + column % N];
            // An unknown that nothing measures stays where it is.
            *diagonal = if *diagonal == 0.0 { 1.0 } else { *diagonal * (1.0 + damping) };
        }
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &self.column_starts, None, &self.row_indices);
        let matrix = SparseColMatRef::new(pattern, &values);
        let (regularisation, tuning) = Default::default();
        let scratch = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, tuning);
        let mut scratch = MemBuffer::try_new(scratch.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let stack = MemStack::new(&mut scratch);
        let mut factor = vec![0.0; symbolic.len_val()];
        let factor =
            symbolic.factorize_numeric_llt(&mut factor, matrix, Side::Lower, regularisation, Par::Seq, stack, tuning);
        let factor = factor.ok()?;
        for rhs in right_hand_sides {
            let mut flat: Vec<f64> = rhs.iter().flatten().copied().collect();
            let column = MatMut::from_column_major_slice_mut(&mut flat, size, 1);
            factor.solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
            if !flat.iter().all(|value| value.is_finite()) {
                return None;
            }
            rhs.iter_mut().zip(flat.chunks_exact(N)).for_each(|(block, values)| block.copy_from_slice(values));
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector, Matrix2, Vector2};

    use super::*;

    #[test]
    fn repeated_entries_add_up_and_an_indefinite_matrix_is_refused() {
        let solution = solve([(0, 0, 1.0), (0, 0, 3.0), (1, 0, 1.0), (1, 1, 2.0)], &[6.0, 5.0]).unwrap();
        assert!((solution[0] - 1.0).abs() < 1e-12 && (solution[1] - 2.0).abs() < 1e-12, "{solution:?}");
        assert_eq!(solve([(0, 0, 1.0), (1, 0, 2.0), (1, 1, 1.0)], &[1.0, 1.0]), None);
    }

    #[test]
    fn a_ring_of_blocks_solves_as_its_dense_matrix_does() {
        let count = 40;
        let pairs: Vec<_> = (0..count).map(|a| (a, (a + 7) % count)).collect();
        let (mut system, mut dense) =
            (BlockSystem::<2>::new(count, pairs.clone()), DMatrix::zeros(2 * count, 2 * count));
        for (a, b) in pairs {
            let (own, joint) = (Matrix2::new(9.0, 1.0, 1.0, 8.0), Matrix2::new(1.0, -2.0, 0.5, (a as f64).sin()));
            system.add(a, a, &own);
            system.add(a, b, &joint);
            for (row, column, block) in [(a, a, own), (a, b, joint), (b, a, joint.transpose())] {
                dense.fixed_view_mut::<2, 2>(2 * row, 2 * column).copy_from(&block);
            }
        }
        let mut side: Vec<_> = (0..count).map(|a| Vector2::new(a as f64, 1.0)).collect();
        let flat = |side: &[Vector2<f64>]| DVector::from_iterator(2 * count, side.iter().flatten().copied());
        let expected = dense.cholesky().unwrap().solve(&flat(&side));
        system.solve(0.0, &mut [&mut side]).unwrap();
        assert!((flat(&side) - expected).norm() < 1e-10);
    }
}

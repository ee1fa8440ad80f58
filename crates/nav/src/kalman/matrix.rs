//! Small matrices as plain arrays of rows: at these sizes, skipping the zeros of a sparse model is what makes it fast.

pub(crate) type Square<const N: usize> = [[f64; N]; N];

#[inline(always)]
pub(crate) fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    let mut sum = 0.0;
    for i in 0..N {
        sum += a[i] * b[i];
    }
    sum
}

/// `to += factor * row`.
#[inline(always)]
pub(crate) fn add<const W: usize>(to: &mut [f64; W], factor: f64, row: &[f64; W]) {
    for i in 0..W {
        to[i] += factor * row[i];
    }
}

/// The sum of `rows`, each times its weight.
#[inline(always)]
pub(crate) fn combine<const N: usize, const W: usize>(weights: &[f64; N], rows: &[[f64; W]; N]) -> [f64; W] {
    let mut sum = [0.0; W];
    for (&weight, row) in weights.iter().zip(rows) {
        if weight != 0.0 {
            add(&mut sum, weight, row);
        }
    }
    sum
}

/// `rows += factor * a bᵀ`.
#[inline(always)]
pub(crate) fn add_outer<const N: usize, const W: usize>(
    rows: &mut [[f64; W]; N],
    factor: f64,
    a: &[f64; N],
    b: &[f64; W],
) {
    for (row, &a) in rows.iter_mut().zip(a) {
        if a != 0.0 {
            add(row, factor * a, b);
        }
    }
}

pub(crate) fn diagonal<const N: usize>(values: [f64; N]) -> Square<N> {
    let mut matrix = [[0.0; N]; N];
    (0..N).for_each(|i| matrix[i][i] = values[i]);
    matrix
}

#[inline(always)]
pub(super) fn transpose<const N: usize>(matrix: &mut Square<N>) {
    for i in 1..N {
        let (above, rest) = matrix.split_at_mut(i);
        for (j, row) in above.iter_mut().enumerate() {
            std::mem::swap(&mut row[i], &mut rest[0][j]);
        }
    }
}

/// Copies the lower triangle to the upper. The short form of the update does not damp the rounding that parts them.
#[inline(always)]
pub(super) fn symmetrise<const N: usize>(matrix: &mut Square<N>) {
    for i in 1..N {
        let (above, rest) = matrix.split_at_mut(i);
        above.iter_mut().zip(&rest[0]).for_each(|(row, &value)| row[i] = value);
    }
}

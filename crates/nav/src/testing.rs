//! Finite differences, for the test of every Jacobian.

/// The slope of `function` with respect to one input.
pub(crate) fn slope<const N: usize, const M: usize>(
    point: [f64; N],
    input: usize,
    function: impl Fn([f64; N]) -> [f64; M],
) -> [f64; M] {
    const STEP: f64 = 1e-5;
    let [above, below] =
        [STEP, -STEP].map(|step| function(std::array::from_fn(|i| point[i] + step * f64::from(i == input))));
    std::array::from_fn(|i| (above[i] - below[i]) / (2.0 * STEP))
}

pub(crate) fn assert_jacobian<const N: usize, const M: usize>(
    point: [f64; N],
    jacobian: &[[f64; N]; M],
    function: impl Fn([f64; N]) -> [f64; M],
) {
    for input in 0..N {
        for (output, (found, row)) in slope(point, input, &function).into_iter().zip(jacobian).enumerate() {
            assert!((found - row[input]).abs() < 1e-7, "output {output}, input {input}: {found}, not {}", row[input]);
        }
    }
}

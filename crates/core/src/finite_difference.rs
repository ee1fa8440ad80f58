//! Central differences, against which the tests of every crate check their Jacobians.

/// Near the cube root of the machine epsilon, where truncation and rounding errors balance for inputs of order 1.
const STEP: f64 = 1e-5;

/// The derivative of each output of `function` by one input.
pub fn derivative<Outputs: IntoIterator<Item = f64>, const N: usize>(
    point: [f64; N],
    input: usize,
    function: impl Fn([f64; N]) -> Outputs,
) -> Vec<f64> {
    let at = |step: f64| function(std::array::from_fn(|i| point[i] + step * f64::from(i == input)));
    at(STEP).into_iter().zip(at(-STEP)).map(|(above, below)| (above - below) / (2.0 * STEP)).collect()
}

/// Asserts that `jacobian(output, input)` is the derivative of `function` at `point`.
///
/// `tolerance` is absolute for a derivative under 1, and relative for a larger one.
#[track_caller]
pub fn assert_jacobian<Outputs: IntoIterator<Item = f64>, const N: usize>(
    point: [f64; N],
    function: impl Fn([f64; N]) -> Outputs,
    jacobian: impl Fn(usize, usize) -> f64,
    tolerance: f64,
) {
    for input in 0..N {
        for (output, numeric) in derivative(point, input, &function).into_iter().enumerate() {
            let analytic = jacobian(output, input);
            let agrees = (numeric - analytic).abs() < tolerance * numeric.abs().max(1.0);
            assert!(agrees, "output {output}, input {input}: {numeric} by differences, {analytic} in the Jacobian");
        }
    }
}

//! Central differences, against which the tests of every crate check their Jacobians.

/// Near the cube root of the machine epsilon, where truncation and rounding errors balance for inputs of order 1.
const STEP: f64 = 1e-5;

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
        let at = |step: f64| function(std::array::from_fn(|i| point[i] + step * f64::from(i == input)));
        for (output, (above, below)) in at(STEP).into_iter().zip(at(-STEP)).enumerate() {
            let (numeric, analytic) = ((above - below) / (2.0 * STEP), jacobian(output, input));
            let agrees = (numeric - analytic).abs() < tolerance * numeric.abs().max(1.0);
            assert!(agrees, "output {output}, input {input}: {numeric} by differences, {analytic} in the Jacobian");
        }
    }
}

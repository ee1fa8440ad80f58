//! Motion averaging: complex values at the nodes of a graph, from their measured differences along its edges.

use divemap_core::sparse::BlockSystem;
use nalgebra::{Complex, Matrix1, Vector1};

use crate::align::robust::cauchy_weight;

/// Of `values[b] - values[a]`, or a prior on `values[b]` if `a` is `None`.
pub(super) struct Measurement {
    pub(super) a: Option<usize>,
    pub(super) b: usize,
    pub(super) value: Complex<f64>,
    pub(super) sigma: f64,
}

/// Improves `values` by iteratively reweighted least squares. What no measurement decides stays as it is.
pub(super) fn average(system: &mut BlockSystem<1>, values: &mut [Complex<f64>], measurements: &[Measurement]) {
    // The first pass gives every edge its full weight, or one that closes a long loop would look like an outlier.
    for pass in 0..4 {
        let (mut re, mut im) = (vec![Vector1::zeros(); values.len()], vec![Vector1::zeros(); values.len()]);
        system.clear();
        for &Measurement { a, b, value, sigma } in measurements {
            let residual = values[b] - a.map_or(Complex::default(), |a| values[a]) - value;
            let information = sigma.powi(-2);
            let robust = pass > 0 || a.is_none();
            let weight = information * if robust { cauchy_weight(residual.norm_sqr() * information) } else { 1.0 };
            for (node, sign) in [(b, 1.0)].into_iter().chain(a.map(|a| (a, -1.0))) {
                system.add(node, node, &Matrix1::new(weight));
                re[node].x -= sign * weight * residual.re;
                im[node].x -= sign * weight * residual.im;
            }
            a.inspect(|&a| system.add(a, b, &Matrix1::new(-weight)));
        }
        if system.solve(1e-10, &mut [&mut re, &mut im]).is_none() {
            return;
        }
        values.iter_mut().zip(re.iter().zip(&im)).for_each(|(value, (re, im))| *value += Complex::new(re.x, im.x));
    }
}

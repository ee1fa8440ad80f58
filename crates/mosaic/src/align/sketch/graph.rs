//! Values at the nodes of a graph, from their measured differences along its edges.

use nalgebra::{Matrix1, Vector1};

use super::level::Spot;
use crate::align::stats::weight;
use divemap_core::sparse::BlockSystem;

/// `value[b] - value[a]`, or the value of `b` alone if `a` is `None`.
pub(super) struct Measured {
    pub(super) a: Option<usize>,
    pub(super) b: usize,
    pub(super) value: Spot,
    pub(super) sigma: f64,
}

impl Measured {
    fn error(&self, values: &[Spot]) -> Spot {
        values[self.b] - self.a.map_or(Spot::default(), |a| values[a]) - self.value
    }
}

/// Improves `values` by robust least squares. What no measurement decides stays as it is.
pub(super) fn relax(system: &mut BlockSystem<1>, values: &mut [Spot], measured: &[Measured]) {
    // The first pass doubts no edge, or one that closes a long loop would look like an outlier.
    for pass in 0..4 {
        let (mut re, mut im) = (vec![Vector1::zeros(); values.len()], vec![Vector1::zeros(); values.len()]);
        system.clear();
        for measurement in measured {
            let (error, information) = (measurement.error(values), measurement.sigma.powi(-2));
            let trusted = pass == 0 && measurement.a.is_some();
            let weight = information * if trusted { 1.0 } else { weight(error.norm_sqr() * information) };
            for (node, sign) in [(measurement.b, 1.0)].into_iter().chain(measurement.a.map(|a| (a, -1.0))) {
                system.add(node, node, &Matrix1::new(weight));
                re[node].x -= sign * weight * error.re;
                im[node].x -= sign * weight * error.im;
            }
            measurement.a.inspect(|&a| system.add(a, measurement.b, &Matrix1::new(-weight)));
        }
        if system.solve(1e-10, &mut [&mut re, &mut im]).is_none() {
            return;
        }
        values.iter_mut().zip(re.iter().zip(&im)).for_each(|(value, (re, im))| *value += Spot::new(re.x, im.x));
    }
}

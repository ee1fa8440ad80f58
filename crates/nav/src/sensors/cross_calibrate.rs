//! Calibrates a second sensor of a kind against the first, which needs no fixes.

use nalgebra::{SMatrix, SVector};

use crate::findings::{Findings, OBSERVABLE_SIGMA_RATIO, Verdict};
use crate::series::{Sample, interpolate, period_s};
use crate::stats::{median, robust_sigma};

const FOLDS: usize = 8;
/// The gate on a row, in robust sigmas from the median.
const GATE_SIGMAS: f64 = 10.0;
/// A coefficient this many sigmas from zero is adopted.
const SIGNIFICANT_SIGMAS: f64 = 3.0;
/// The prior sigma of one sensor's clock against another's.
pub(super) const CLOCK_SIGMA_S: f64 = 0.5;
/// Inflates the variance of a disagreement that is correlated in time, so that many samples do not average it away.
const CORRELATED_INFLATION: f64 = 10.0;

/// A least-squares coefficient with its standard deviation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coefficient {
    pub(crate) estimate: [f64; 2],
    pub(crate) verdict: Verdict,
}

impl Coefficient {
    pub(crate) fn adopted(&self) -> f64 {
        if self.verdict == Verdict::Adopted { self.estimate[0] } else { 0.0 }
    }
}

/// Fits `value = regressors · coefficients` by ridge regression with these prior sigmas. The coefficients' sigmas are
/// from a block jackknife (Künsch, 1989), which allows for errors correlated in time.
pub(crate) fn regress<const N: usize>(rows: &[(f64, [f64; N])], priors: [f64; N]) -> [Coefficient; N] {
    if rows.len() < 4 * FOLDS {
        return priors.map(|prior| Coefficient { estimate: [0.0, prior], verdict: Verdict::Unobservable });
    }
    let centre = median(rows.iter().map(|row| row.0));
    let noise = robust_sigma(rows.iter().map(|row| row.0 - centre)).max(1e-6);
    let sums = |rows: &[(f64, [f64; N])]| {
        let kept = rows.iter().filter(|row| (row.0 - centre).abs() < GATE_SIGMAS * noise);
        kept.fold((SMatrix::<f64, N, N>::zeros(), SVector::<f64, N>::zeros()), |(normal, rhs), (value, regressors)| {
            let regressors = SVector::from(*regressors) / noise;
            (normal + regressors * regressors.transpose(), rhs + regressors * (value / noise))
        })
    };
    let parts: Vec<_> = rows.chunks(rows.len().div_ceil(FOLDS)).map(sums).collect();
    let prior = SMatrix::from_diagonal(&SVector::from(priors.map(|prior| prior.powi(-2))));
    let all = parts.iter().fold((prior, SVector::zeros()), |sum, part| (sum.0 + part.0, sum.1 + part.1));
    let inverse = |normal: SMatrix<f64, N, N>| normal.try_inverse().unwrap_or_else(SMatrix::zeros);
    let (formal, best) = (inverse(all.0), inverse(all.0) * all.1);
    let shifts = parts.iter().map(|part| inverse(all.0 - part.0) * (all.1 - part.1) - best);
    let scatter: SVector<f64, N> = shifts.map(|shift| shift.component_mul(&shift)).sum();
    std::array::from_fn(|i| {
        let sigma = scatter[i].max(formal[(i, i)]).sqrt();
        let verdict = if best[i].abs() > SIGNIFICANT_SIGMAS * sigma {
            Verdict::Adopted
        } else if sigma < OBSERVABLE_SIGMA_RATIO * priors[i] {
            Verdict::NotNeeded
        } else {
            Verdict::Unobservable
        };
        Coefficient { estimate: [best[i], sigma], verdict }
    })
}

/// Adds `second` to `first`, less its offset and delay, and weighted by how well the two agree.
/// `offset` is its name, the factor to its unit and its prior sigma; without it nothing is calibrated.
pub(crate) fn merge(
    first: &mut Vec<Sample>,
    (sensor, mut second): (usize, Vec<Sample>),
    offset: Option<(&'static str, f64, f64)>,
    findings: &mut Findings,
) {
    let reach_s = period_s(first, |sample| sample.time_s).max(0.5);
    let compare = |sample: &Sample| {
        let [before, now, after] =
            [-reach_s, 0.0, reach_s].map(|s| interpolate(first, sample.time_s + s, 3.0 * reach_s));
        Some((now? - sample.value, [1.0, (before? - after?) / (2.0 * reach_s)]))
    };
    if let Some((name, unit, prior)) = offset {
        let rows: Vec<_> = second.iter().filter_map(compare).collect();
        let [shift, delay] = regress(&rows, [prior, CLOCK_SIGMA_S]);
        findings.estimate(sensor, name, shift.estimate.map(|value| value * unit), shift.verdict);
        if findings.estimates.iter().all(|known| (known.sensor, known.name) != (sensor, "clock_offset_s")) {
            findings.estimate(sensor, "clock_offset_s", delay.estimate, delay.verdict);
        }
        for sample in &mut second {
            sample.value += shift.adopted();
            sample.time_s += delay.adopted();
        }
    }
    let white = median(first.iter().map(|sample| sample.variance)) + median(second.iter().map(|s| s.variance));
    let slow = (robust_sigma(second.iter().filter_map(compare).map(|row| row.0)).powi(2) - white).max(0.0);
    second.iter_mut().for_each(|sample| sample.variance += CORRELATED_INFLATION * slow);
    first.append(&mut second);
    first.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
}

//! Robust statistics and the robust loss.

/// The value that this share of the finite values lies below.
pub(super) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    divemap_core::statistics::quantile(values.into_iter().filter(|value| value.is_finite()), share)
}

pub(super) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// The square of the Cauchy loss's scale: a residual of 2.5 sigmas has half weight.
const CAUCHY_SCALE_SQ: f64 = 2.5 * 2.5;

pub(super) fn cauchy_loss(mahalanobis_sq: f64) -> f64 {
    CAUCHY_SCALE_SQ * (mahalanobis_sq / CAUCHY_SCALE_SQ).ln_1p()
}

/// The derivative of [`cauchy_loss`]: a residual's weight in iteratively reweighted least squares.
pub(super) fn cauchy_weight(mahalanobis_sq: f64) -> f64 {
    1.0 / (1.0 + mahalanobis_sq / CAUCHY_SCALE_SQ)
}

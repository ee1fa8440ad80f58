//! The rule for a gap in a sensor's log.

use divemap_core::statistics::{median, quantile};

/// A gap is longer than this many median intervals, so that two lost records in a row make none.
const MIN_GAP_INTERVALS: f64 = 3.5;
const MIN_GAP_S: f64 = 1.0;
/// A sensor that logs in bursts has its regular pauses at this quantile of its intervals, given enough of them.
const PAUSE_QUANTILE: f64 = 0.9;
const MIN_INTERVALS_FOR_PAUSES: usize = 50;
/// A gap is longer than this many such pauses. Empirical.
const MIN_GAP_PAUSES: f64 = 1.5;

/// The longest interval between records that is not a gap. `times_s` is sorted, and may repeat a time.
pub fn gap_threshold_s(times_s: &[f64]) -> f64 {
    let intervals_s = || times_s.windows(2).map(|pair| pair[1] - pair[0]).filter(|&interval_s| interval_s > 0.0);
    let median_s = median(intervals_s()).unwrap_or(0.0);
    let pause_s = quantile(intervals_s(), PAUSE_QUANTILE).filter(|_| intervals_s().count() >= MIN_INTERVALS_FOR_PAUSES);
    (median_s * MIN_GAP_INTERVALS).max(pause_s.unwrap_or(0.0) * MIN_GAP_PAUSES).max(MIN_GAP_S)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_threshold_follows_the_rate_and_ignores_repeated_times() {
        assert_eq!(gap_threshold_s(&[0.0, 0.0, 0.0, 2.0, 2.0, 4.0, 60.0]), 7.0);
        assert_eq!(gap_threshold_s(&[0.0, 0.1, 0.2]), MIN_GAP_S);
        assert_eq!(gap_threshold_s(&[]), MIN_GAP_S);
    }
}

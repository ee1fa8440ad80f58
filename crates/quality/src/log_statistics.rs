//! The rate and the gaps of one sensor's log.

use divemap_core::stamps::gap_threshold_s;
use divemap_core::statistics::median;

/// The counts and times of a log's records.
#[derive(Debug, Default)]
pub struct LogStatistics {
    /// What the log is written in.
    pub format: String,
    /// The count of usable records.
    pub records: u64,
    /// The count of damaged, repeated and invalid records.
    pub rejected: u64,
    /// Of each record, earliest first; or fewer, down to none, where the format does not tell.
    pub times_s: Vec<f64>,
}

impl LogStatistics {
    /// The first and last time.
    pub fn span_s(&self) -> Option<(f64, f64)> {
        Some((*self.times_s.first()?, *self.times_s.last()?))
    }

    /// The median interval between records, or the mean if only some have times.
    pub fn period_s(&self) -> Option<f64> {
        let (start_s, end_s) = self.span_s()?;
        if !self.has_all_times() {
            return Some((end_s - start_s) / (self.records - 1) as f64).filter(|period_s| *period_s > 0.0);
        }
        // Negated, for the lower of two middle values: the higher may be a gap.
        let negated = self.intervals_s().filter(|interval_s| *interval_s > 0.0).map(|interval_s| -interval_s);
        median(negated).map(|negated_s| -negated_s)
    }

    /// The length of each gap, or `None` if the times cannot tell.
    pub fn gaps_s(&self) -> Option<Vec<f64>> {
        let threshold_s = self.threshold_s()?;
        Some(self.intervals_s().filter(|interval_s| *interval_s > threshold_s).collect())
    }

    /// Whether the sensor was logging in each of `N` equal parts of a span that includes its own.
    pub fn presence<const N: usize>(&self, (start_s, end_s): (f64, f64)) -> [bool; N] {
        let part = |time_s: f64| (((time_s - start_s) / (end_s - start_s) * N as f64) as usize).min(N - 1);
        let threshold_s = self.threshold_s().unwrap_or(f64::INFINITY);
        let mut present = [false; N];
        self.times_s.iter().for_each(|&time_s| present[part(time_s)] = true);
        for pair in self.times_s.windows(2).filter(|pair| pair[1] - pair[0] <= threshold_s) {
            present[part(pair[0])..=part(pair[1])].fill(true);
        }
        present
    }

    fn has_all_times(&self) -> bool {
        self.times_s.len() as u64 >= self.records
    }

    fn intervals_s(&self) -> impl Iterator<Item = f64> {
        self.times_s.windows(2).map(|pair| pair[1] - pair[0])
    }

    fn threshold_s(&self) -> Option<f64> {
        (self.has_all_times() && self.period_s().is_some()).then(|| gap_threshold_s(&self.times_s))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_found_only_if_every_record_has_its_time() {
        let log = |records| LogStatistics { records, times_s: vec![0.0, 1.0, 2.0, 4.0, 40.0], ..Default::default() };
        assert_eq!((log(5).period_s(), log(5).gaps_s()), (Some(1.0), Some(vec![36.0])));
        assert_eq!(log(5).presence((0.0, 40.0)), [true, false, false, true]);
        assert_eq!((log(81).period_s(), log(81).gaps_s()), (Some(0.5), None));
        assert_eq!(log(81).presence((0.0, 40.0)), [true; 4]);
    }
}

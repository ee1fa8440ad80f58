//! What a log's time stamps show: its gaps, and a clock that steps back.

use std::ops::Range;

use crate::duration::format_duration;
use crate::statistics::{median, quantile};
use crate::warning::Warning;

/// A gap is longer than this many median intervals, so that two lost records in a row make none.
const MIN_GAP_INTERVALS: f64 = 3.5;
const MIN_GAP_S: f64 = 1.0;
/// A sensor that logs in bursts has its regular pauses at this quantile of its intervals, given enough of them.
const PAUSE_QUANTILE: f64 = 0.9;
const MIN_INTERVALS_FOR_PAUSES: usize = 50;
/// A gap is longer than this many such pauses. Empirical.
const MIN_GAP_PAUSES: f64 = 1.5;
/// A step back is longer than this, and than so many of the intervals beside it. Less is a record that came late.
const MIN_STEP_S: f64 = 1.0;
const MIN_STEP_INTERVALS: f64 = 3.0;
/// A pause this long may be filled later, by a part of the log that is read out of turn.
const MIN_PAUSE_S: f64 = 30.0;
/// A step that comes this near to the log's start, as a fraction of its length, begins a second log of the same time.
const RESTART_FRACTION: f64 = 0.1;

/// The longest interval between records that is not a gap. `times_s` is sorted, and may repeat a time.
pub fn gap_threshold_s(times_s: &[f64]) -> f64 {
    let intervals_s = || times_s.windows(2).map(|pair| pair[1] - pair[0]).filter(|&interval_s| interval_s > 0.0);
    let median_s = median(intervals_s()).unwrap_or(0.0);
    let pause_s = quantile(intervals_s(), PAUSE_QUANTILE).filter(|_| intervals_s().count() >= MIN_INTERVALS_FOR_PAUSES);
    (median_s * MIN_GAP_INTERVALS).max(pause_s.unwrap_or(0.0) * MIN_GAP_PAUSES).max(MIN_GAP_S)
}

/// Follows stamps in the order logged, to find a clock that steps back into a time that the log has already covered.
#[derive(Clone, Debug, Default)]
pub struct StepBack {
    first_s: Option<f64>,
    /// The first stamp since the last long pause.
    resumed_s: Option<f64>,
    /// The last three distinct stamps.
    recent_s: Vec<f64>,
    /// A step to before that stamp, and the times which the log must come into for it to count.
    pending_s: Option<([f64; 2], Range<f64>)>,
    /// The stamps before and after the first step.
    pub step_s: Option<[f64; 2]>,
}

impl StepBack {
    pub fn of(times_s: impl IntoIterator<Item = f64>) -> Self {
        let mut search = Self::default();
        times_s.into_iter().for_each(|time_s| search.push(time_s));
        search
    }

    pub fn push(&mut self, time_s: f64) {
        if self.recent_s.last() == Some(&time_s) {
            return;
        }
        let resumed_s = self.resumed_s.unwrap_or(*self.first_s.get_or_insert(time_s));
        if let [earlier_s, from_s, to_s] = self.recent_s[..] {
            let step_s = from_s - to_s;
            let is_steady = |interval_s: f64| interval_s > 0.0 && MIN_STEP_INTERVALS * interval_s < step_s;
            if step_s > MIN_STEP_S && is_steady(from_s - earlier_s) && is_steady(time_s - to_s) {
                if to_s > resumed_s + RESTART_FRACTION * step_s {
                    self.step_s.get_or_insert([from_s, to_s]);
                } else if to_s < resumed_s - RESTART_FRACTION * step_s {
                    self.pending_s = Some(([from_s, to_s], resumed_s + MIN_STEP_S.max(time_s - to_s)..from_s));
                }
            }
            if let Some((step_s, _)) = self.pending_s.take_if(|pending| pending.1.contains(&time_s)) {
                self.step_s.get_or_insert(step_s);
            }
            if step_s < 0.0 && time_s - to_s > MIN_PAUSE_S.max(-MIN_STEP_INTERVALS * step_s) {
                self.resumed_s = Some(time_s);
            }
            self.recent_s.remove(0);
        }
        self.recent_s.push(time_s);
    }

    pub fn warning(&self) -> Option<Warning> {
        let [from_s, to_s] = self.step_s?;
        let [step, after] = [from_s - to_s, from_s - self.first_s?].map(format_duration);
        let message = format!("its clock steps back by {step}, {after} into its log, so one part has the wrong times");
        let advice = "Split the log there, and give each part as a sensor with its own `clock_offset_s`.";
        Some(Warning::check("clock-steps-back", message, advice))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_steps_back_is_told_from_late_records_and_from_a_second_log() {
        let step = |shift_s: fn(i32) -> i32| StepBack::of((0..100).map(|row| f64::from(row + shift_s(row)))).step_s;
        assert_eq!(step(|row| if row < 50 { 0 } else { -20 }), Some([49.0, 30.0]));
        assert_eq!(step(|row| if row < 50 { 80 } else { 0 }), Some([129.0, 50.0]));
        assert_eq!(step(|row| if row < 50 { 100 } else { 0 }), None);
        assert_eq!(step(|row| if row == 50 { -20 } else { 0 }), None);
        assert_eq!(step(|row| if row == 50 { 9000 } else { 0 }), None);
        assert_eq!(step(|row| if row < 50 { 0 } else { -50 }), None);
    }

    #[test]
    fn the_threshold_follows_the_rate_and_ignores_repeated_times() {
        assert_eq!(gap_threshold_s(&[0.0, 0.0, 0.0, 2.0, 2.0, 4.0, 60.0]), 7.0);
        assert_eq!(gap_threshold_s(&[0.0, 0.1, 0.2]), MIN_GAP_S);
        assert_eq!(gap_threshold_s(&[]), MIN_GAP_S);
    }
}

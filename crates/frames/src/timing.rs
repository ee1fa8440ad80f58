//! Mends and checks a camera's time stamps, in each series of frames: those whose paths differ only in digits.

use std::collections::BTreeMap;
use std::path::Path;

use divemap_core::stamps::StepBack;
use divemap_core::warning::Warning;
use divemap_ingest::natural_order;

use crate::inspection::{Candidate, sort_by_time};

/// No stills camera takes more frames in a second. More with one stamp were copied or converted then, not taken.
const MAX_FRAMES_PER_S: usize = 30;
/// Stamps are of whole seconds if they are this near to a whole number apart.
const WHOLE_TOLERANCE_S: f64 = 1e-4;

/// Spreads frames that share a whole-second stamp, and looks for a clock that steps back.
pub(crate) fn mend(frames: &mut [Candidate]) -> Vec<Warning> {
    let mut all: BTreeMap<String, Vec<(&Path, &mut f64)>> = BTreeMap::new();
    for Candidate { path, time_s, .. } in frames.iter_mut() {
        let folder = path.parent().unwrap_or(path).display();
        let name = path.file_name().unwrap_or_default().to_string_lossy().replace(|c: char| c.is_ascii_digit(), "");
        all.entry(format!("{folder}/{name}"))
            .or_default()
            .extend(time_s.as_mut().map(|time_s| (path.as_path(), time_s)));
    }
    let (mut warnings, mut spread_count) = (Vec::new(), 0);
    for mut series in all.into_values() {
        series.sort_by(|a, b| natural_order(a.0, b.0));
        warnings.extend(StepBack::of(series.iter().map(|frame| *frame.1)).warning());
        series.sort_by(|a, b| a.1.total_cmp(b.1));
        let spread_s = spread(&series.iter().map(|frame| *frame.1).collect::<Vec<_>>()).unwrap_or_default();
        spread_count += spread_s.len();
        series.into_iter().zip(spread_s).for_each(|(frame, time_s)| *frame.1 = time_s);
    }
    if spread_count > 0 {
        sort_by_time(frames, |frame| frame.time_s);
        let message = format!("its frames share whole-second stamps; {spread_count} are spread over their seconds");
        let advice = "For exact times, list the frames in a table with columns time and image.";
        warnings.push(Warning::note("whole-second-stamps", message, advice));
    }
    warnings
}

/// Even times for sorted stamps that were cut to whole seconds; `None` unless some of them are shared.
fn spread(stamps_s: &[f64]) -> Option<Vec<f64>> {
    let is_whole = |step_s: f64| (step_s - step_s.round()).abs() < WHOLE_TOLERANCE_S;
    let seconds: Vec<&[f64]> = stamps_s.chunk_by(|a, b| a == b).collect();
    let most = seconds.iter().map(|second| second.len()).max()?;
    if !(2..=MAX_FRAMES_PER_S).contains(&most) || !stamps_s.windows(2).all(|pair| is_whole(pair[1] - pair[0])) {
        return None;
    }
    let mut times_s = Vec::with_capacity(stamps_s.len());
    for (index, second) in seconds.iter().enumerate() {
        let beside = |other: usize| seconds.get(other).filter(|other| (other[0] - second[0]).abs() < 1.5);
        // A burst begins and ends within a second, at the rate of the second next to it.
        let (rate, skipped) = match (beside(index.wrapping_sub(1)), beside(index + 1)) {
            (None, Some(next)) => (next.len().max(second.len()), next.len().saturating_sub(second.len())),
            (Some(last), None) => (last.len().max(second.len()), 0),
            _ => (second.len(), 0),
        };
        times_s.extend((skipped..skipped + second.len()).map(|slot| second[0] + (slot as f64 + 0.5) / rate as f64));
    }
    Some(times_s)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_seconds_are_spread_at_the_rate_of_the_burst_and_other_stamps_are_left() {
        assert_eq!(spread(&[7.0, 8.0, 8.0, 9.0, 9.0, 10.0]), Some(vec![7.75, 8.25, 8.75, 9.25, 9.75, 10.25]));
        assert_eq!(spread(&[7.0, 8.0, 10.0]), None);
        assert_eq!(spread(&[7.0, 7.0, 7.4, 7.4]), None);
        assert_eq!(spread(&[7.0; 200]), None);
    }
}

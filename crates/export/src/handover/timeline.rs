//! When each sensor logged, and when it was silent.

use divemap_core::measurement::Kind;
use divemap_quality::gaps::gap_threshold_s;
use serde::{Deserialize, Serialize};

use super::finite_quantile;

/// One sensor over the dive.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Timeline {
    /// As in the pipeline file.
    pub name: String,
    /// What it measures.
    pub kind: Kind,
    /// How many distinct times it logged.
    pub records: usize,
    /// The first and the last of them.
    pub span_s: [f64; 2],
    /// The median time between records; zero if there is only one.
    pub interval_s: f64,
    /// The records before and after each stretch with nothing logged, or nothing that the sensor called valid.
    pub gaps_s: Vec<[f64; 2]>,
    /// When a record was logged but not used.
    pub rejected_s: Vec<f64>,
}

impl Timeline {
    /// The timeline of a sensor that logged at these times, or `None` if there are none.
    pub fn new(name: &str, kind: Kind, mut times_s: Vec<f64>) -> Option<Self> {
        times_s.retain(|time_s| time_s.is_finite());
        times_s.sort_by(f64::total_cmp);
        times_s.dedup();
        let span_s = [*times_s.first()?, *times_s.last()?];
        let intervals = || times_s.windows(2).map(|pair| pair[1] - pair[0]);
        let usual_s = finite_quantile(intervals(), 0.5).unwrap_or(0.0);
        let least_s = gap_threshold_s(&times_s);
        let gaps_s = times_s.windows(2).map(|pair| [pair[0], pair[1]]).filter(|[a, b]| b - a > least_s).collect();
        let (name, records) = (name.to_owned(), times_s.len());
        Some(Self { name, kind, records, span_s, interval_s: usual_s, gaps_s, rejected_s: Vec::new() })
    }

    /// Whether it gives the vehicle's position.
    pub(super) fn gives_fixes(&self) -> bool {
        matches!(self.kind, Kind::Position | Kind::Usbl | Kind::Pose)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_silence_is_a_gap_and_a_rhythm_of_bursts_is_not() {
        let steady = (0..100).filter(|second| !(40..60).contains(second)).map(f64::from).collect();
        assert_eq!(Timeline::new("a", Kind::Depth, steady).unwrap().gaps_s, [[39.0, 60.0]]);
        let bursts = (0..300).map(|step| f64::from(step / 3) * 5.0 + f64::from(step % 3) * 0.01).collect();
        assert!(Timeline::new("a", Kind::Depth, bursts).unwrap().gaps_s.is_empty());
        assert!(Timeline::new("a", Kind::Depth, vec![f64::NAN]).is_none());
    }
}

//! When each sensor logged, and when it was silent.

use divemap_core::measurement::{Kind, Readings};
use divemap_core::stamps::gap_threshold_s;
use serde::{Deserialize, Serialize};

use crate::series::finite_quantile;

/// A DVL needs so many beams for a velocity.
const MIN_DVL_BEAMS: usize = 3;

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
        let max_interval_s = gap_threshold_s(&times_s);
        let pairs = || times_s.windows(2).map(|pair| [pair[0], pair[1]]);
        Some(Self {
            name: name.to_owned(),
            kind,
            records: times_s.len(),
            span_s: [*times_s.first()?, *times_s.last()?],
            interval_s: finite_quantile(pairs().map(|[a, b]| b - a), 0.5).unwrap_or(0.0),
            gaps_s: pairs().filter(|[a, b]| b - a > max_interval_s).collect(),
            rejected_s: Vec::new(),
        })
    }

    /// Whether it gives the vehicle's position.
    pub(crate) fn gives_fixes(&self) -> bool {
        matches!(self.kind, Kind::Position | Kind::Usbl | Kind::Pose)
    }
}

/// When a sensor logged what it is there for. A DVL that has lost the seabed is silent, whatever else it logs.
pub fn valid_times_s(readings: &Readings) -> Vec<f64> {
    let velocities = readings.velocities.iter().filter(|reading| reading.valid).map(|reading| reading.time_s);
    let beams =
        readings.beams.iter().filter(|reading| reading.along_beam_mps.iter().flatten().count() >= MIN_DVL_BEAMS);
    let mut times_s: Vec<_> = velocities.chain(beams.map(|reading| reading.time_s)).collect();
    times_s.extend(readings.fixes.iter().map(|reading| reading.time_s));
    times_s.extend(readings.usbl.iter().map(|reading| reading.time_s));
    times_s.extend(readings.wheels.iter().map(|reading| reading.time_s));
    if times_s.is_empty() {
        let scalars = [&readings.depths_m, &readings.pressures_dbar, &readings.altitudes_m, &readings.tides_m];
        times_s.extend(scalars.into_iter().flatten().map(|reading| reading.time_s));
        times_s.extend(readings.attitudes.iter().map(|reading| reading.time_s));
    }
    times_s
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

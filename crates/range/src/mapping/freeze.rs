//! Finds a scanner that has stopped while its logger repeats the last scan.

use divemap_core::duration::format_duration;
use divemap_core::warning::Warning;
use nalgebra::Point3;

/// Scans are compared by so many of their returns. Fewer than the second may repeat by chance.
const COMPARED_RETURNS: usize = 64;
const MIN_RETURNS: usize = 8;
/// A freeze is so many scans alike, after as many that all differed, while the sensor moves this far.
const MIN_SCANS: usize = 10;
const MIN_TRAVEL_M: f64 = 2.0;

#[derive(Default)]
pub(super) struct FreezeSearch {
    last: Vec<Point3<f64>>,
    /// How many scans in a row have changed, and how many since have not.
    changes: usize,
    repeats: usize,
    /// The time and the sensor's place at the last change.
    changed_at: (f64, Point3<f64>),
    longest_s: Option<f64>,
}

impl FreezeSearch {
    /// `returns` are in the sensor's frame, and `origin` is the sensor on the map.
    pub(super) fn push(&mut self, time_s: f64, origin: Point3<f64>, returns: &[Point3<f64>]) {
        let sample = returns.iter().step_by(returns.len() / COMPARED_RETURNS + 1);
        let sample: Vec<_> = sample.filter(|point| point.coords.norm().is_normal()).copied().collect();
        if sample != self.last || sample.len() < MIN_RETURNS {
            self.changes = if self.repeats == 0 { self.changes + 1 } else { 1 };
            (self.last, self.repeats, self.changed_at) = (sample, 0, (time_s, origin));
            return;
        }
        self.repeats += 1;
        if self.changes.min(self.repeats) >= MIN_SCANS && (origin - self.changed_at.1).norm() > MIN_TRAVEL_M {
            self.longest_s = Some(self.longest_s.unwrap_or(0.0).max(time_s - self.changed_at.0));
        }
    }

    pub(super) fn warning(&self) -> Option<Warning> {
        let length = format_duration(self.longest_s?);
        let message = format!("it repeats one scan for {length} while the vehicle moves, and the map has those scans");
        Some(Warning::check("sensor-frozen", message, "Take them out of its log."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_scan_is_a_freeze_only_of_a_noisy_scanner_that_moves() {
        let is_frozen = |noise_m: f64, speed_mps: f64| {
            let mut search = FreezeSearch::default();
            for time_s in (0..60).map(f64::from) {
                let returns = [Point3::new(0.0, 1.0, 5.0 + noise_m * time_s.min(30.0).sin()); 9];
                search.push(time_s, Point3::new(speed_mps * time_s, 0.0, 0.0), &returns);
            }
            search.warning().is_some()
        };
        assert_eq!([is_frozen(0.01, 0.5), is_frozen(0.0, 0.5), is_frozen(0.01, 0.0)], [true, false, false]);
    }
}

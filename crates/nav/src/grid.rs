//! The times at which the track is given.

use divemap_core::stamps::gap_threshold_s;

use crate::error::Error;

/// A gap in a sensor's log is a silence if it is longer than the first of these. Any longer than the second is one.
pub const MIN_SILENCE_S: f64 = 30.0;
const MAX_SILENCE_S: f64 = 1800.0;
/// No motion is carried through a silence. The position's sigma grows at this speed instead.
pub(crate) const SILENCE_SIGMA_MPS: f64 = 0.5;
/// Eleven days at 5 Hz, which takes about 4 GB.
const MAX_NODES: usize = 5_000_000;

/// Increasing times, evenly spaced but for silences.
#[derive(Clone, Debug)]
pub(crate) struct Grid {
    pub(crate) times_s: Vec<f64>,
    pub(crate) step_s: f64,
}

impl Grid {
    /// At `rate_hz` or slightly more, over the `spans` that the sensors logged. It leaves out the silences of them all.
    pub(crate) fn new(mut spans: Vec<(f64, f64)>, rate_hz: f64) -> Result<Self, Error> {
        spans.sort_by(|a, b| a.0.total_cmp(&b.0));
        spans.dedup_by(|next, kept| (next.0 - kept.1 <= MIN_SILENCE_S).then(|| kept.1 = kept.1.max(next.1)).is_some());
        let mut times_s = Vec::new();
        for (first, last) in spans {
            // The allowance keeps a log at exactly this rate on its own stamps.
            let steps = ((last - first) * rate_hz - 1e-3).ceil().max(0.0);
            if times_s.len() as f64 + steps > MAX_NODES as f64 {
                return Err(Error::TooLong { most_hours: MAX_NODES as f64 / rate_hz / 3600.0 });
            }
            times_s.extend((0..steps as usize).map(|step| first + (last - first) * step as f64 / steps));
            times_s.push(last);
        }
        times_s.dedup();
        if times_s.is_empty() { Err(Error::NoReadings) } else { Ok(Self { times_s, step_s: 1.0 / rate_hz }) }
    }

    pub(crate) fn len(&self) -> usize {
        self.times_s.len()
    }

    /// The time from the node before to this one, with a silence counted as its least length.
    pub(crate) fn step_to(&self, node: usize) -> f64 {
        bounded(self.times_s[node] - self.times_s[node.saturating_sub(1)])
    }

    pub(crate) fn follows_silence(&self, node: usize) -> bool {
        self.step_to(node) > MIN_SILENCE_S
    }

    /// The nodes on either side of a time, and the fraction of the way between them. Beyond an end, that end.
    #[inline]
    pub(crate) fn locate(&self, time_s: f64) -> (usize, usize, f64) {
        let (times, last) = (&self.times_s, self.len() - 1);
        if time_s >= times[last] {
            return (last, last, 0.0);
        } else if time_s <= times[0] || time_s.is_nan() {
            return (0, 0, 0.0);
        }
        let mut before = (((time_s - times[0]) / (times[last] - times[0]) * last as f64) as usize).min(last - 1);
        if before + 1 < last && times[before + 1] <= time_s {
            before += 1;
        }
        if !(times[before] <= time_s && time_s <= times[before + 1]) {
            before = times.partition_point(|&time| time <= time_s) - 1;
        }
        (before, before + 1, (time_s - times[before]) / (times[before + 1] - times[before]))
    }

    pub(crate) fn nearest(&self, time_s: f64) -> usize {
        let (before, after, fraction) = self.locate(time_s);
        if fraction < 0.5 { before } else { after }
    }

    /// Interpolates one value per node.
    pub(crate) fn sample<T>(&self, values: &[T], time_s: f64) -> T
    where
        T: Copy + std::ops::Add<Output = T> + std::ops::Mul<f64, Output = T>,
    {
        let (before, after, fraction) = self.locate(time_s);
        values[before] * (1.0 - fraction) + values[after] * fraction
    }
}

/// The longest interval between these sorted stamps that is no silence.
pub(crate) fn max_interval_s(stamps_s: &[f64]) -> f64 {
    gap_threshold_s(stamps_s).clamp(MIN_SILENCE_S, MAX_SILENCE_S)
}

/// A time step that the models can take: nothing is known after a long silence, however long it was.
pub(crate) fn bounded(step_s: f64) -> f64 {
    step_s.min(MAX_SILENCE_S)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_silence_has_no_nodes() {
        let grid = Grid::new(vec![(1e9 + 8.0, 1e9 + 10.0), (0.0, 0.0), (1e9, 1e9 + 3.0)], 5.0).unwrap();
        assert_eq!(grid.len(), 52);
        assert_eq!(grid.nearest(1e9 + 1.01), 6);
    }

    #[test]
    fn months_of_readings_are_refused() {
        assert!(matches!(Grid::new(vec![(0.0, 1e7)], 5.0), Err(Error::TooLong { .. })));
    }
}

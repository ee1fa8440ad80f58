//! Depth below the datum, from pressure or depth sensors and a tide table.

use divemap_core::geodesy::Geodetic;

use super::attitude::AttitudeTrack;
use super::cross_calibrate;
use crate::findings::{Findings, Reason};
use crate::series::{self, Sample};
use crate::settings::{Dive, Settings};

/// The deepest sea, with room to spare.
pub(crate) const MAX_DEPTH_M: f64 = 12_000.0;
const MIN_SPIKE_M: f64 = 0.3;
/// The white noise: its floor, and its value for a log too short to show it.
const MIN_SIGMA_M: f64 = 0.002;
const FALLBACK_SIGMA_M: f64 = 0.05;
/// The prior sigma of the offset between two depth sensors.
const OFFSET_SIGMA_M: f64 = 1.0;

/// The height of the water above the datum.
pub(crate) struct Tide(Vec<Sample>);

impl Tide {
    pub(crate) fn new(dive: &Dive<'_>, span_s: [f64; 2], findings: &mut Findings) -> Self {
        let rows = dive.sensors.iter().flat_map(|sensor| &sensor.readings.tides_m);
        let mut samples: Vec<_> = rows.map(|row| Sample::new(row.time_s, row.value)).collect();
        samples.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        if let (Some(first), Some(last)) = (samples.first(), samples.last())
            && (first.time_s > span_s[0] + 600.0 || last.time_s < span_s[1] - 600.0)
        {
            let message = "the tide table does not cover the dive; beyond its ends its first and last heights are used";
            findings.check("tide-too-short", message, "Give a longer table, and check its time zone.");
        }
        Self(samples)
    }

    /// Between rows, a cubic Hermite spline: a straight line would cut centimetres off an hourly table.
    pub(crate) fn height_m(&self, time_s: f64) -> f64 {
        let after = self.0.partition_point(|row| row.time_s <= time_s);
        if after == 0 || after == self.0.len() {
            return series::hold(&self.0, time_s);
        }
        let (a, b) = (self.0[after - 1], self.0[after]);
        let slope = |row: usize| {
            let (from, to) = (self.0[row.saturating_sub(1)], self.0[(row + 1).min(self.0.len() - 1)]);
            (to.value - from.value) / (to.time_s - from.time_s) * (b.time_s - a.time_s)
        };
        let (fraction, rise) = ((time_s - a.time_s) / (b.time_s - a.time_s), b.value - a.value);
        let bend = (1.0 - fraction) * (slope(after - 1) - rise) - fraction * (slope(after) - rise);
        a.value + rise * fraction + fraction * (1.0 - fraction) * bend
    }
}

/// The depth of the reference point by all depth sensors.
#[derive(Default)]
pub(crate) struct Depths {
    pub(crate) samples: Vec<Sample>,
    /// The sensor to which the others are calibrated.
    pub(crate) first: Option<usize>,
    pub(crate) gap_s: f64,
}

impl Depths {
    pub(crate) fn new(
        dive: &Dive<'_>,
        settings: &Settings,
        origin: Option<Geodetic>,
        (attitude, tide): (&AttitudeTrack<'_>, &Tide),
        findings: &mut Findings,
    ) -> Self {
        let latitude_deg = origin.map_or(45.0, |origin| origin.latitude_deg);
        let mut depths = Self::default();
        for (index, sensor) in dive.aboard() {
            let (readings, arm_m) = (sensor.readings, sensor.arm_m());
            let pressures = readings.pressures_dbar.iter().filter(|_| readings.depths_m.is_empty());
            let pressures = pressures.map(|p| (p.time_s, depth_m(p.value, latitude_deg, settings.water_density_kgm3)));
            let mut samples = Vec::new();
            for (time_s, depth_m) in readings.depths_m.iter().map(|row| (row.time_s, row.value)).chain(pressures) {
                let below_m = (attitude.at(time_s).local_from_vehicle * arm_m).z;
                match depth_m.abs() < MAX_DEPTH_M {
                    true => samples.push(Sample::new(time_s, depth_m - below_m - tide.height_m(time_s))),
                    false => findings.reject(index, time_s, "depth", Reason::Invalid),
                }
            }
            if samples.is_empty() {
                continue;
            }
            let spikes = series::spikes(&samples, MIN_SPIKE_M);
            series::remove_flagged(&mut samples, &spikes, |s| findings.reject(index, s.time_s, "depth", Reason::Spike));
            let sigma_m = series::set_variances(&mut samples, sensor.model.sigma_m, MIN_SIGMA_M, FALLBACK_SIGMA_M);
            findings.noise(index, "depth_noise_m", sigma_m, samples.len());
            depths.gap_s = depths.gap_s.max(10.0).max(4.0 * series::period_s(&samples, |sample| sample.time_s));
            if depths.first.is_none() {
                (depths.first, depths.samples) = (Some(index), samples);
            } else {
                let offset = settings.self_calibration.then_some(("depth_offset_m", 1.0, OFFSET_SIGMA_M));
                cross_calibrate::merge(&mut depths.samples, (index, samples), offset, findings);
            }
        }
        depths
    }

    /// `None` in a gap of all depth sensors.
    pub(crate) fn at(&self, time_s: f64) -> Option<f64> {
        series::interpolate(&self.samples, time_s, self.gap_s)
    }

    /// Whether a depth sensor has a sample at about that time.
    pub(crate) fn covers(&self, time_s: f64) -> bool {
        let next = self.samples.partition_point(|sample| sample.time_s < time_s - self.gap_s);
        self.samples.get(next).is_some_and(|sample| sample.time_s <= time_s + self.gap_s)
    }
}

/// Depth from pressure above that of the air: in water of one density, or by the UNESCO formula for standard
/// seawater (Fofonoff and Millard, 1983), which allows for compression.
fn depth_m(dbar: f64, latitude_deg: f64, density_kgm3: Option<f64>) -> f64 {
    let x = latitude_deg.to_radians().sin().powi(2);
    let gravity = 9.780318 * (1.0 + (5.2788e-3 + 2.36e-5 * x) * x) + 1.092e-6 * dbar;
    match density_kgm3 {
        Some(density) => dbar * 1e4 / (density * gravity),
        None => (((-1.82e-15 * dbar + 2.279e-10) * dbar - 2.2512e-5) * dbar + 9.72659) * dbar / gravity,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pressure_gives_the_unesco_check_value_and_more_depth_in_a_lake() {
        assert!((depth_m(10_000.0, 30.0, None) - 9712.653).abs() < 1e-3);
        assert!((depth_m(98.06, 45.0, Some(1000.0)) - 100.0).abs() < 0.01);
    }

    #[test]
    fn an_hourly_table_follows_a_large_tide_within_a_centimetre() {
        let height = |time_s: f64| 2.0 * (time_s / 44_712.0 * std::f64::consts::TAU).sin();
        let tide = Tide((0..24).map(|hour| f64::from(hour) * 3600.0).map(|t| Sample::new(t, height(t))).collect());
        for time_s in (12..130).map(|step| f64::from(step) * 600.0) {
            assert!((tide.height_m(time_s) - height(time_s)).abs() < 0.01);
        }
    }
}

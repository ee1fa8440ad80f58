//! What range sensors measure: scans of points, and the beams of a scanning sonar.

use nalgebra::Point3;

use crate::pose::Pose;

/// One scan, ping or sweep. The per-point lists are empty, or as long as `points_m`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scan {
    /// When it began, if the log says.
    pub time_s: Option<f64>,
    /// The sensor's pose, if the log carries one.
    pub world_from_sensor: Option<Pose>,
    /// The returns, in the sensor's frame.
    pub points_m: Vec<Point3<f64>>,
    /// The strength of each return, in the sensor's own unit.
    pub intensities: Vec<f32>,
    /// How long after `time_s` each return was measured.
    pub delays_s: Vec<f32>,
}

/// The echo strengths along one beam of a scanning sonar.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SonarBeam {
    /// When it was sent, if the log says.
    pub time_s: Option<f64>,
    /// From the sensor's x axis toward its y axis: clockwise from above for an upright head.
    pub bearing: f64,
    /// The range that one bin spans.
    pub bin_m: f64,
    /// Nearest first; 255 is the strongest.
    pub bins: Vec<u8>,
}

impl SonarBeam {
    /// A beam from its parts.
    pub fn new(time_s: Option<f64>, bearing: f64, bin_m: f64, bins: Vec<u8>) -> Self {
        Self { time_s, bearing, bin_m, bins }
    }
}

/// The Unix time at which adjusted standard GPS time, the clock of LAS files, would be zero with no leap seconds.
const LAS_EPOCH_S: f64 = 315_964_800.0 + 1e9;

/// The Unix times of the leap seconds since 1999, when GPS time was 13 s ahead of UTC.
const LEAPS_S: [f64; 5] = [1_136_073_600.0, 1_230_768_000.0, 1_341_100_800.0, 1_435_708_800.0, 1_483_228_800.0];

fn leap_seconds(unix_s: f64) -> f64 {
    13.0 + LEAPS_S.partition_point(|&leap_s| leap_s <= unix_s) as f64
}

/// Adjusted standard GPS time, as LAS files hold it, of a Unix time.
pub fn las_from_unix(unix_s: f64) -> f64 {
    unix_s - LAS_EPOCH_S + leap_seconds(unix_s)
}

/// The Unix time of an adjusted standard GPS time.
pub fn unix_from_las(las_s: f64) -> f64 {
    let gps_s = las_s + LAS_EPOCH_S;
    gps_s - leap_seconds(gps_s - leap_seconds(gps_s))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn las_time_counts_leap_seconds() {
        // 2020-01-01T00:00:00Z is GPS second 1,261,872,018.
        assert_eq!(las_from_unix(1_577_836_800.0), 261_872_018.0);
        for unix_s in [976_052_857.25, 1_483_228_790.0, 1_483_228_801.0] {
            assert_eq!(unix_from_las(las_from_unix(unix_s)), unix_s);
        }
    }
}

//! The voxel size that suits a sensor: the finest at which its returns make a surface with no holes.
//!
//! The ratios of range to voxel, and the smallest voxels, were chosen by trial.

use divemap_core::measurement::Kind;
use divemap_core::statistics::median;

use super::statistics::ScanStatistics;

/// That of OctoMap's `graph2tree`.
pub(super) const OCTOMAP_RESOLUTION_M: f64 = 0.1;
const SCANNER_VOXELS_PER_RANGE: f64 = 100.0;
/// However far apart a scanner's pings are.
const MIN_SCANNER_VOXELS_PER_RANGE: f64 = 20.0;
const MIN_SCANNER_VOXEL_M: f64 = 0.05;
/// A voxel is then about a third of a beam's width.
const SONAR_VOXELS_PER_RANGE: f64 = 110.0;
const MIN_SONAR_VOXEL_M: f64 = 0.02;
/// A voxel is then about the beam's footprint.
const ECHOSOUNDER_VOXELS_PER_RANGE: f64 = 10.0;
const MIN_ECHOSOUNDER_VOXEL_M: f64 = 0.1;
/// A voxel is then wider than the step between the points that are taken of a frame.
const CAMERA_VOXELS_PER_RANGE: f64 = 40.0;

pub(super) fn suitable_resolution_m(kind: Kind, statistics: &ScanStatistics) -> f64 {
    let [range_m, spacing_m, stride_m] = [&statistics.ranges_m, &statistics.spacings_m, &statistics.strides_m]
        .map(|values| median(values.iter().copied()).unwrap_or(0.0));
    match kind {
        Kind::Sonar => sonar_resolution_m(range_m),
        Kind::Points | Kind::Laser => {
            let along_track_m = stride_m.min(range_m / MIN_SCANNER_VOXELS_PER_RANGE);
            round_up((range_m / SCANNER_VOXELS_PER_RANGE).max(spacing_m).max(along_track_m).max(MIN_SCANNER_VOXEL_M))
        }
        Kind::Camera => round_up(range_m / CAMERA_VOXELS_PER_RANGE),
        _ => round_up((range_m / ECHOSOUNDER_VOXELS_PER_RANGE).max(MIN_ECHOSOUNDER_VOXEL_M)),
    }
}

pub(super) fn sonar_resolution_m(range_m: f64) -> f64 {
    round_up((range_m / SONAR_VOXELS_PER_RANGE).max(MIN_SONAR_VOXEL_M))
}

/// The next of 1, 2 and 5 times a power of ten.
pub(super) fn round_up(length_m: f64) -> f64 {
    let series = (-3..300).flat_map(|power| [1, 2, 5].map(|digit| format!("{digit}e{power}")));
    series.filter_map(|text| text.parse().ok()).find(|&round_m: &f64| round_m >= length_m).unwrap_or(f64::MAX)
}

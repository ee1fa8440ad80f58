//! Corrects one sensor's placed scans, removes their outliers, and keeps them for the second pass.

use std::path::Path;

use divemap_core::warning::Warning;
use divemap_ingest::range::Format;
use serde_json::{Value, json};

use super::drift::{DriftCorrector, MatchedPose};
use super::error::Error;
use super::place::PlacementReport;
use super::scan::PlacedScan;
use super::sensor::RangeSensor;
use super::spool::Spool;
use super::statistics::ScanStatistics;
use crate::outliers;

/// Outliers are sought among this many successive returns, so that a ping's neighbours include the pings around it.
const BATCH_POINTS: usize = 200_000;
/// A scan counts as this many returns more, which bounds a batch of tiny scans.
const SCAN_OVERHEAD_POINTS: usize = 10;
/// A few scans before the first fix or after the last need no warning.
const MAX_UNPLACED_FRACTION: f64 = 0.02;

/// All of one sensor's scans, on disk, and what is known of them.
pub struct SensorScans {
    pub sensor: RangeSensor,
    /// That of its first file.
    format: Option<Format>,
    spool: Spool,
    pub count: u64,
    /// Whether that holds for every scan.
    pub in_own_frame: bool,
    pub(super) times_s: Vec<f64>,
    pub statistics: ScanStatistics,
    pub report: PlacementReport,
    /// Empty without scan matching.
    pub matched_poses: Vec<MatchedPose>,
    outliers: u64,
    /// Returns that mark no free space, since the sensor's position is not known.
    without_origin: u64,
}

pub struct Collector {
    scans: SensorScans,
    drift: DriftCorrector,
    /// The spacing of returns is wanted, to choose the resolution.
    needs_spacing: bool,
    batch: Vec<PlacedScan>,
    batch_points: usize,
}

impl Collector {
    /// The drift that the first of the `earlier` sensors to be matched reveals is also this one's.
    pub fn new(
        sensor: RangeSensor,
        format: Option<Format>,
        earlier: &[SensorScans],
        navigated: bool,
        needs_spacing: bool,
        scratch: &Path,
    ) -> Result<Self, Error> {
        let scans = SensorScans {
            sensor,
            format,
            spool: Spool::new(scratch)?,
            count: 0,
            in_own_frame: true,
            times_s: Vec::new(),
            statistics: ScanStatistics::default(),
            report: PlacementReport::default(),
            matched_poses: Vec::new(),
            outliers: 0,
            without_origin: 0,
        };
        let matched = earlier.iter().map(|scans| &scans.matched_poses[..]).find(|poses| !poses.is_empty());
        let drift = DriftCorrector::new(navigated, matched.unwrap_or_default());
        Ok(Self { scans, drift, needs_spacing, batch: Vec::new(), batch_points: 0 })
    }

    pub fn push(&mut self, scan: PlacedScan) -> Result<(), Error> {
        let sensor = &self.scans.sensor;
        self.batch_points += scan.points.len() + scan.fans.len() + SCAN_OVERHEAD_POINTS;
        self.batch.extend(self.drift.correct(sensor, scan));
        let needs_no_batch = self.scans.has_octomap_rules() && sensor.settings.remove_strays != Some(true);
        if self.batch_points >= BATCH_POINTS || needs_no_batch { self.store_batch() } else { Ok(()) }
    }

    pub fn finish(mut self, report: PlacementReport) -> Result<SensorScans, Error> {
        self.batch.extend(self.drift.match_slices(&self.scans.sensor));
        self.store_batch()?;
        self.scans.spool.flush()?;
        Ok(SensorScans { report, matched_poses: self.drift.poses, ..self.scans })
    }

    fn store_batch(&mut self) -> Result<(), Error> {
        let Self { scans, batch, .. } = self;
        let is_cloud = scans.sensor.kind.is_range() && batch.iter().all(|scan| scan.fans.is_empty());
        let removes_outliers = scans.sensor.settings.remove_strays.unwrap_or(!scans.has_octomap_rules());
        if is_cloud && (removes_outliers || self.needs_spacing && !scans.has_octomap_rules()) {
            let points: Vec<_> = batch.iter().flat_map(|scan| scan.points.iter().copied()).collect();
            let ranges_m: Vec<_> =
                batch.iter().flat_map(|scan| (0..scan.points.len()).map(|index| scan.range_m(index))).collect();
            let outliers = outliers::find(&points, |index| ranges_m[index]);
            scans.statistics.spacings_m.extend(outliers.spacing_m);
            let mut keep = outliers.is_stray.iter().map(|&is_outlier| !(removes_outliers && is_outlier));
            for scan in batch.iter_mut() {
                scans.outliers += scan.retain(&keep.by_ref().take(scan.points.len()).collect::<Vec<_>>());
            }
        }
        for scan in batch.drain(..) {
            scans.count += 1;
            scans.without_origin += if scan.map_from_sensor.is_none() { scan.points.len() as u64 } else { 0 };
            scans.in_own_frame &= scan.in_own_frame;
            scans.times_s.extend(scan.time_s);
            scans.statistics.add(&scan, scans.sensor.settings.max_range_m);
            scans.spool.push(&scan)?;
        }
        self.batch_points = 0;
        Ok(())
    }
}

impl SensorScans {
    pub fn read(&self) -> Result<impl Iterator<Item = Result<PlacedScan, Error>>, Error> {
        self.spool.read(self.count)
    }

    /// Whether OctoMap's own rules apply, where no setting says otherwise.
    pub(super) fn has_octomap_rules(&self) -> bool {
        matches!(self.format, Some(Format::Graph | Format::ScanLog | Format::Carmen))
    }

    /// Why a scanner gave no scans, if it gave none. An altimeter may give none.
    pub fn failure(&self) -> Option<&'static str> {
        let cause = match (self.report.unplaced, &self.sensor.settings.head_angles) {
            (0, None) => "has no usable returns: all are zero, not numbers, \"no return\" or nearer than min_range_m",
            (0, Some(_)) => "has no usable returns at the times that its head's angle was logged",
            _ => "has no position for any of its returns",
        };
        (self.count == 0 && self.sensor.kind.is_range()).then_some(cause)
    }

    /// What was left out or assumed.
    pub fn warnings(&self) -> Vec<Warning> {
        let subject = format!("sensor {}", self.sensor.name);
        let PlacementReport { read, unplaced, at_rest, .. } = self.report;
        let mut warnings = Vec::new();
        let (matched, tried) = (self.matched_count(), self.matched_poses.len());
        if 2 * (matched + 1) < tried {
            let advice = "The others keep their odometry. Scans need to overlap, and to show walls or relief.";
            warnings.push(
                Warning::check("scans-unmatched", format!("only {matched} of {tried} scans could be matched"), advice)
                    .about(&subject),
            );
        }
        warnings.extend_from_slice(&self.report.warnings);
        if self.failure().is_some() {
            return warnings;
        }
        if unplaced as f64 > MAX_UNPLACED_FRACTION * read as f64 {
            let message = format!("{unplaced} of {read} returns have no position at their time, and are left out");
            let advice = "Check that the navigation covers the whole log, and the sensor's clock_offset_s.";
            // With most left out, a wrong clock is likely, and then the rest are misplaced.
            let warning = if 2 * unplaced > read {
                Warning::check("returns-unplaced", message, advice)
            } else {
                Warning::note("returns-unplaced", message, advice)
            };
            warnings.push(warning.about(&subject));
        }
        if self.without_origin > 0 {
            let message =
                "the sensor's position is not known, so its cloud marks occupied space only, and no free space";
            let advice = "Give `position_m` (--position) or a table of `poses` (--poses), or times and navigation.";
            warnings.push(Warning::note("no-free-space", message, advice).about(&subject));
        }
        if at_rest > 1 {
            let advice = "If it moved, add its navigation sensors in a pipeline file.";
            warnings.push(
                Warning::note("sensor-at-rest", "there is no navigation, so the sensor is taken to be at rest", advice)
                    .about(&subject),
            );
        }
        warnings
    }

    /// Its entry in `summary.json`.
    pub fn summary(&self) -> Value {
        let mut summary = json!({
            "format": self.format.map_or(self.sensor.kind.name(), Format::name), "scans": self.count,
            "read": self.report.read, "invalid": self.report.invalid, "unplaced": self.report.unplaced,
            "strays": self.outliers, "without_origin": self.without_origin,
        });
        if !self.matched_poses.is_empty() {
            summary["matched_scans"] = self.matched_count().into();
        }
        summary
    }

    fn matched_count(&self) -> usize {
        self.matched_poses.iter().filter(|pose| pose.matched).count()
    }
}

/// For a map that mixes a frame of a sensor's own with the navigation's or the Earth's.
pub fn own_frame_warning(sensors: &[SensorScans]) -> Option<Warning> {
    let name = &sensors.iter().find(|scans| scans.in_own_frame)?.sensor.name;
    let message = format!("sensor {name}: its points are in a frame of their own, which is taken to be the map's");
    let advice = "If they are in a projected system, name it with `crs` in the sensor's section.";
    sensors.iter().any(|scans| !scans.in_own_frame).then(|| Warning::check("mixed-frames", message, advice))
}

//! Takes the drift of odometry out of a sensor's scans: by matching them, or as another sensor's matching found it.

use divemap_core::measurement::Kind;
use divemap_core::pose::{Pose, PoseTrack};
use nalgebra::Vector3;

use super::scan::PlacedScan;
use super::sensor::RangeSensor;
use crate::matching::{Freedom, Matcher};

/// A rotating scanner whose head has stopped is matched after this many slices all the same.
const MAX_SLICES: usize = 2000;
/// A 2D scan within about 25° of the horizontal counts as level.
const LEVEL_COSINE: f64 = 0.9;

/// The outcome of scan matching for one scan.
pub struct MatchedPose {
    pub time_s: Option<f64>,
    pub map_from_odometry: Pose,
    pub map_from_sensor: Pose,
    /// If not, the correction is that of the scan before.
    pub matched: bool,
}

#[derive(Default)]
pub(super) struct DriftCorrector {
    navigated: bool,
    /// Another sensor's `map_from_odometry` over time.
    corrections: PoseTrack,
    matcher: Option<Matcher>,
    /// The slices of the sweep under way.
    slices: Vec<PlacedScan>,
    pub(super) poses: Vec<MatchedPose>,
}

impl DriftCorrector {
    pub(super) fn new(navigated: bool, other_sensor: &[MatchedPose]) -> Self {
        let corrections = other_sensor.iter().filter_map(|pose| Some((pose.time_s?, pose.map_from_odometry))).collect();
        Self { navigated, corrections, ..Self::default() }
    }

    /// Takes a scan, and gives back those that are ready.
    pub(super) fn correct(&mut self, sensor: &RangeSensor, mut scan: PlacedScan) -> Vec<PlacedScan> {
        if sensor.settings.scan_matching && scan.map_from_sensor.is_some() {
            let waits = scan.is_partial && self.slices.len() < MAX_SLICES;
            self.slices.push(scan);
            return if waits { Vec::new() } else { self.match_slices(sensor) };
        }
        let samples = self.corrections.samples();
        let at = |time_s: f64| self.corrections.at(time_s.max(samples.first()?.0).min(samples.last()?.0));
        if let Some(map_from_odometry) = scan.time_s.filter(|_| !scan.in_own_frame).and_then(at) {
            scan.transform(&map_from_odometry);
        }
        vec![scan]
    }

    /// Matches the slices that wait, as one scan.
    pub(super) fn match_slices(&mut self, RangeSensor { kind, settings, .. }: &RangeSensor) -> Vec<PlacedScan> {
        let mut slices = std::mem::take(&mut self.slices);
        let Some(&PlacedScan { time_s, map_from_sensor: Some(odometry_from_sensor), .. }) =
            slices.get(slices.len() / 2)
        else {
            return slices;
        };
        let hits = slices.iter().flat_map(|slice| slice.hits(settings.max_range_m));
        let points: Vec<_> = hits.map(|(_, point)| point).collect();
        let is_level = (odometry_from_sensor * Vector3::z()).z.abs() > LEVEL_COSINE;
        let freedom = match kind {
            Kind::Laser if settings.head_angles.is_none() && is_level => Freedom::Planar,
            Kind::Sonar => Freedom::Planar,
            _ if self.navigated && !slices[0].in_own_frame => Freedom::Level,
            _ => Freedom::Full,
        };
        let matcher = self.matcher.get_or_insert_with(|| Matcher::new(freedom));
        let matched = matcher.add(&odometry_from_sensor, &points);
        let map_from_odometry = matcher.map_from_odometry();
        slices.iter_mut().for_each(|slice| slice.transform(&map_from_odometry));
        let map_from_sensor = map_from_odometry * odometry_from_sensor;
        self.poses.push(MatchedPose { time_s, map_from_odometry, map_from_sensor, matched });
        slices
    }
}

//! How far a sensor's scans reach, how dense they are, and what they cost to trace.

use divemap_core::statistics::median;
use nalgebra::{Point3, Vector3};

use super::scan::PlacedScan;

/// Scans further apart than this are separate stations, and not pings along a track. Chosen by trial.
const MAX_PING_GAP_S: f64 = 20.0;
/// The returns from which a scan's median range is taken.
const MAX_RANGE_SAMPLES: usize = 64;

/// An axis-aligned bounding box. The default is empty.
#[derive(Clone, Copy, Debug)]
pub struct BoundingBox {
    pub low: Point3<f64>,
    pub high: Point3<f64>,
}

impl Default for BoundingBox {
    fn default() -> Self {
        Self { low: [f64::INFINITY; 3].into(), high: [f64::NEG_INFINITY; 3].into() }
    }
}

impl BoundingBox {
    fn add(&mut self, point: Point3<f64>) {
        *self = self.union(Self { low: point, high: point });
    }

    pub(super) fn union(self, other: Self) -> Self {
        Self { low: self.low.inf(&other.low), high: self.high.sup(&other.high) }
    }

    pub fn size(&self) -> Vector3<f64> {
        (self.high - self.low).sup(&Vector3::zeros())
    }
}

/// What scans cost to trace, as a length of rays and a volume of fans.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct TraversalCost {
    pub(super) rays_m: f64,
    pub(super) fans_m3: f64,
}

impl TraversalCost {
    pub(super) fn of(scan: &PlacedScan, max_range_m: Option<f64>) -> Self {
        let ranges_m = (0..scan.points.len()).filter_map(|index| scan.range_m(index));
        Self {
            rays_m: ranges_m.map(|range_m| range_m.min(max_range_m.unwrap_or(range_m))).sum(),
            fans_m3: scan.fans.iter().map(|fan| fan.clear_m.powi(3) * fan.width * fan.height / 3.0).sum(),
        }
    }

    /// About how many voxels are stepped through: a slanting ray enters 1.5 per edge, and a fan's rays overlap.
    pub(super) fn steps(&self, resolution_m: f64) -> f64 {
        1.5 * self.rays_m / resolution_m + 3.0 * self.fans_m3 / resolution_m.powi(3)
    }

    fn combine(&mut self, other: Self, by: fn(f64, f64) -> f64) {
        *self = Self { rays_m: by(self.rays_m, other.rays_m), fans_m3: by(self.fans_m3, other.fans_m3) };
    }
}

#[derive(Default)]
pub struct ScanStatistics {
    /// Of all that the scans touch, and of the sensor's positions alone.
    pub bounds: BoundingBox,
    pub(super) sensor_bounds: BoundingBox,
    /// One for each scan that has a sensor's position.
    pub heights_m: Vec<f64>,
    pub(super) ranges_m: Vec<f64>,
    /// How far the sensor moved from each scan to one that followed at once.
    pub(super) strides_m: Vec<f64>,
    last_position: Option<(f64, Vector3<f64>)>,
    /// One for each batch whose neighbours were searched.
    pub(super) spacings_m: Vec<f64>,
    pub intensity_range: Option<(f32, f32)>,
    pub(super) total_cost: TraversalCost,
    pub(super) max_scan_cost: TraversalCost,
}

impl ScanStatistics {
    pub(super) fn add(&mut self, scan: &PlacedScan, max_range_m: Option<f64>) {
        for (index, &point) in scan.points.iter().enumerate() {
            let share = max_range_m.and_then(|max_m| Some(max_m / scan.range_m(index)?)).filter(|&share| share < 1.0);
            let end = share.zip(scan.origin(index)).map_or(point, |(share, origin)| origin + (point - origin) * share);
            self.bounds.add(end);
        }
        for fan in &scan.fans {
            let (centre, radius_m) = (fan.map_from_beam.translation.vector, fan.echo_m.unwrap_or(fan.clear_m));
            let [low, high] = [-radius_m, radius_m].map(|shift_m| centre.add_scalar(shift_m).into());
            self.bounds = self.bounds.union(BoundingBox { low, high });
        }
        if let Some(position) = scan.map_from_sensor.map(|pose| pose.translation.vector) {
            scan.origins.iter().copied().chain([position.into()]).for_each(|origin| self.sensor_bounds.add(origin));
            self.bounds = self.bounds.union(self.sensor_bounds);
            self.heights_m.push(position.z);
            let now = scan.time_s.map(|time_s| (time_s, position));
            let step = self.last_position.zip(now).filter(|(last, now)| now.0 - last.0 < MAX_PING_GAP_S);
            self.strides_m.extend(step.map(|(last, now)| (now.1 - last.1).norm()));
            self.last_position = now;
            let sampled = (0..scan.points.len()).step_by(scan.points.len() / MAX_RANGE_SAMPLES + 1);
            let ranges_m = sampled.filter_map(|index| scan.range_m(index));
            let median_m = || median(ranges_m.map(|range_m| range_m.min(max_range_m.unwrap_or(range_m))));
            self.ranges_m.extend(scan.fans.iter().map(|fan| fan.clear_m).reduce(f64::max).or_else(median_m));
        }
        for &intensity in scan.intensities.iter().filter(|intensity| intensity.is_finite()) {
            let (min, max) = self.intensity_range.unwrap_or((intensity, intensity));
            self.intensity_range = Some((min.min(intensity), max.max(intensity)));
        }
        let cost = TraversalCost::of(scan, max_range_m);
        self.total_cost.combine(cost, |a, b| a + b);
        self.max_scan_cost.combine(cost, f64::max);
    }
}

//! How far a sensor's scans reach, how dense they are, and how much work they are.

use divemap_core::statistics::median;
use nalgebra::{Point3, Vector3};

use crate::stages::map::placed::Placed;

/// Scans further apart than this are separate stations, and not pings along a track.
const MOST_PING_GAP_S: f64 = 20.0;

/// A box that grows around points.
#[derive(Clone, Copy, Debug)]
pub(in crate::stages::map) struct Bounds {
    pub(in crate::stages::map) low: Point3<f64>,
    pub(in crate::stages::map) high: Point3<f64>,
}

impl Default for Bounds {
    fn default() -> Self {
        Self { low: [f64::INFINITY; 3].into(), high: [f64::NEG_INFINITY; 3].into() }
    }
}

impl Bounds {
    pub(in crate::stages::map) fn add(&mut self, point: Point3<f64>) {
        *self = self.join(&Self { low: point, high: point });
    }

    pub(in crate::stages::map) fn join(self, other: &Self) -> Self {
        Self { low: self.low.inf(&other.low), high: self.high.sup(&other.high) }
    }

    pub(in crate::stages::map) fn size(&self) -> Vector3<f64> {
        (self.high - self.low).sup(&Vector3::zeros())
    }
}

/// What a scan costs to trace, as a length of rays and a volume of fans.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::stages::map) struct Work {
    rays_m: f64,
    fans_m3: f64,
}

impl Work {
    pub(in crate::stages::map) fn of(scan: &Placed, max_range_m: Option<f64>) -> Self {
        let ranges_m = (0..scan.points.len()).filter_map(|index| scan.range_m(index));
        Self {
            rays_m: ranges_m.map(|range_m| range_m.min(max_range_m.unwrap_or(range_m))).sum(),
            fans_m3: scan.fans.iter().map(|fan| fan.clear_m.powi(3) * fan.width * fan.height / 3.0).sum(),
        }
    }

    /// About how many voxels are stepped through.
    pub(in crate::stages::map) fn steps(&self, resolution_m: f64) -> f64 {
        1.5 * self.rays_m / resolution_m + 3.0 * self.fans_m3 / resolution_m.powi(3)
    }
}

#[derive(Default)]
pub(in crate::stages::map) struct Measures {
    /// Of all that the scans touch, and of the sensor's places alone.
    pub(in crate::stages::map) reach: Bounds,
    pub(in crate::stages::map) path: Bounds,
    /// One for each scan that has a sensor's place.
    pub(in crate::stages::map) heights_m: Vec<f64>,
    pub(in crate::stages::map) ranges_m: Vec<f64>,
    /// How far the sensor moved from each scan to one that followed at once.
    pub(in crate::stages::map) strides_m: Vec<f64>,
    last: Option<(f64, Vector3<f64>)>,
    /// One for each batch whose neighbours were searched.
    pub(in crate::stages::map) spacings_m: Vec<f64>,
    pub(in crate::stages::map) intensities: Option<(f32, f32)>,
    pub(in crate::stages::map) work: Work,
    /// The largest of one scan.
    pub(in crate::stages::map) most_rays_m: f64,
    pub(in crate::stages::map) most_fans_m3: f64,
}

impl Measures {
    pub(super) fn add(&mut self, scan: &Placed, max_range_m: Option<f64>) {
        for (index, &point) in scan.points.iter().enumerate() {
            let share = max_range_m.and_then(|most_m| Some(most_m / scan.range_m(index)?)).filter(|&share| share < 1.0);
            self.reach
                .add(share.zip(scan.origin(index)).map_or(point, |(share, origin)| origin + (point - origin) * share));
        }
        for fan in &scan.fans {
            let corner = |sign: f64| {
                Point3::from(fan.map_from_beam.translation.vector.add_scalar(sign * fan.echo_m.unwrap_or(fan.clear_m)))
            };
            self.reach = self.reach.join(&Bounds { low: corner(-1.0), high: corner(1.0) });
        }
        if let Some(pose) = scan.map_from_sensor {
            scan.origins
                .iter()
                .copied()
                .chain([pose.translation.vector.into()])
                .for_each(|origin| self.path.add(origin));
            self.reach = self.reach.join(&self.path);
            self.heights_m.push(pose.translation.z);
            let now = scan.time_s.map(|time_s| (time_s, pose.translation.vector));
            let step =
                std::mem::replace(&mut self.last, now).zip(now).filter(|(last, now)| now.0 - last.0 < MOST_PING_GAP_S);
            self.strides_m.extend(step.map(|(last, now)| (now.1 - last.1).norm()));
            let sampled =
                (0..scan.points.len()).step_by(scan.points.len() / 64 + 1).filter_map(|index| scan.range_m(index));
            let ranges_m: Vec<_> = sampled.map(|range_m| range_m.min(max_range_m.unwrap_or(range_m))).collect();
            self.ranges_m.extend(
                scan.fans.iter().map(|fan| fan.clear_m).reduce(f64::max).or_else(|| median(ranges_m.iter().copied())),
            );
        }
        for &intensity in scan.intensities.iter().filter(|intensity| intensity.is_finite()) {
            let (least, most) = self.intensities.unwrap_or((intensity, intensity));
            self.intensities = Some((least.min(intensity), most.max(intensity)));
        }
        let work = Work::of(scan, max_range_m);
        self.work = Work { rays_m: self.work.rays_m + work.rays_m, fans_m3: self.work.fans_m3 + work.fans_m3 };
        (self.most_rays_m, self.most_fans_m3) =
            (self.most_rays_m.max(work.rays_m), self.most_fans_m3.max(work.fans_m3));
    }
}

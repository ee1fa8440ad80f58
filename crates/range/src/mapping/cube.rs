//! Chooses the octree's resolution and origin, or takes them from the map that is being added to.

use divemap_core::geodesy::{Crs, Georeference};
use divemap_octree::Octree;
use nalgebra::{Point3, Vector2, Vector3};

use super::collect::SensorScans;
use super::error::Error;
use super::resolution::{OCTOMAP_RESOLUTION_M, round_up, suitable_resolution_m};
use super::statistics::{BoundingBox, ScanStatistics};

/// From an octree's origin to its edge, less a margin for rounding.
const HALF_EDGE_VOXELS: f64 = 32_766.0;
/// Voxel steps for one sensor: about two hours of one core.
const MAX_STEPS: f64 = 2e12;
/// Maps whose scales differ by this fraction are 10 cm apart after 100 m.
const MAX_SCALE_DIFFERENCE: f64 = 1e-3;
/// The edge of the octree's blocks, and what one takes while a scan is traced and added.
const BLOCK_VOXELS: f64 = 8.0;
const BLOCK_BYTES: f64 = 700.0;

/// A map to add to.
pub struct EarlierMap {
    pub octree: Octree,
    /// x and y in the units of the CRS, and z in metres.
    pub origin: [f64; 3],
    pub crs: Option<Crs>,
    /// Metres of the grid to one of the map.
    pub stretch: f64,
}

impl EarlierMap {
    fn origin_in_map(&self, georeference: Option<&Georeference>) -> Result<Point3<f64>, Error> {
        let [x, y, z] = self.origin;
        match (&self.crs, georeference) {
            (None, None) => Ok(self.origin.into()),
            (Some(crs), Some(site)) if crs.epsg() == site.crs().epsg() => {
                if (self.stretch / site.stretch() - 1.0).abs() > MAX_SCALE_DIFFERENCE {
                    let cause = format!("the earlier map has another scale in {crs}; map both dives in their UTM zone");
                    return Err(Error::Settings(format!("map.add_to: {cause}")));
                }
                Ok(((Vector2::new(x, y) - site.grid_origin()) * site.metres_per_unit()).push(z).into())
            }
            (theirs, ours) => {
                let [theirs, ours] = [theirs.as_ref(), ours.map(Georeference::crs)]
                    .map(|crs| crs.map_or("no CRS".to_owned(), Crs::to_string));
                Err(Error::Settings(format!(
                    "map.add_to: the earlier map has {theirs} and this one {ours}; both need the same, which `[site] crs` sets"
                )))
            }
        }
    }
}

/// Where the octree lies in the map frame.
pub struct OctreeCube {
    pub resolution_m: f64,
    pub origin: Point3<f64>,
    pub georeference: Option<Georeference>,
}

impl OctreeCube {
    /// Also gives the octree to start from.
    pub fn choose(
        sensors: &[SensorScans],
        georeference: Option<Georeference>,
        resolution_m: Option<f64>,
        earlier: Option<EarlierMap>,
    ) -> Result<(Self, Octree), Error> {
        // OctoMap leaves out points beyond its cube; an outlier does not move the cube.
        let bounds = |scans: &SensorScans| {
            if scans.has_octomap_rules() { scans.statistics.sensor_bounds } else { scans.statistics.bounds }
        };
        let needed = sensors.iter().map(bounds).fold(BoundingBox::default(), BoundingBox::union);
        let fitting_m = round_up(needed.size().max() / (2.0 * HALF_EDGE_VOXELS - 2.0));
        let too_wide = format!(
            "the scans span {:.0} m, and an octree is 65,536 voxels across; a resolution of {fitting_m} m fits \
             (resolution_m, or --resolution). If wild returns are the cause, set max_range_m",
            needed.size().max()
        );
        let is_added_to = earlier.is_some();
        let (origin, octree) = match earlier {
            Some(earlier) => (earlier.origin_in_map(georeference.as_ref())?, earlier.octree),
            None => {
                let resolution_m = resolution_m.unwrap_or_else(|| default_resolution_m(sensors).max(fitting_m));
                let octree = Octree::new(resolution_m).map_err(|_| Error::Settings(too_wide.clone()))?;
                (round_origin(&needed, resolution_m), octree)
            }
        };
        let cube = Self { resolution_m: octree.resolution_m(), origin, georeference };
        if cube.contains(needed.low) && cube.contains(needed.high) {
            return Ok((cube, octree));
        }
        let beyond = format!(
            "map.add_to: the new scans reach beyond the {:.0} m around its origin that the earlier map can hold",
            cube.half_edge_m()
        );
        Err(Error::Settings(if is_added_to { beyond } else { too_wide }))
    }

    pub fn half_edge_m(&self) -> f64 {
        HALF_EDGE_VOXELS * self.resolution_m
    }

    pub fn contains(&self, point: Point3<f64>) -> bool {
        (point - self.origin).amax() <= self.half_edge_m()
    }

    pub fn octree_from_map(&self, point: Point3<f64>) -> [f64; 3] {
        (point - self.origin).into()
    }

    pub fn map_from_octree(&self, point: [f64; 3]) -> Point3<f64> {
        self.origin + Vector3::from(point)
    }

    /// Refuses scans that would take too long. `require_memory` may refuse a step that needs so many bytes.
    pub fn check_cost<E: From<Error>>(
        &self,
        scans: &SensorScans,
        require_memory: impl Fn(&str, u64) -> Result<(), E>,
    ) -> Result<(), E> {
        let all = &scans.statistics;
        let within = (!self.contains(all.bounds.low) || !self.contains(all.bounds.high))
            .then(|| self.traced(scans))
            .transpose()?;
        let statistics = within.as_ref().unwrap_or(all);
        let (name, bounds, resolution_m) = (&scans.sensor.name, statistics.bounds, self.resolution_m);
        let block_m = BLOCK_VOXELS * resolution_m;
        let in_box: f64 = bounds.size().iter().map(|m| m.min(2.0 * self.half_edge_m()) / block_m + 1.0).product();
        // Rays of one scan share most of their blocks.
        let largest = statistics.max_scan_cost;
        let blocks = (largest.rays_m / block_m / 3.0 + largest.fans_m3 / block_m.powi(3)).min(in_box);
        require_memory(&format!("one scan of {name} in voxels of {resolution_m} m"), (blocks * BLOCK_BYTES) as u64)?;
        let steps = statistics.total_cost.steps(resolution_m);
        if steps > MAX_STEPS {
            let cause =
                format!("its beams cross {steps:.0e} voxels of {resolution_m} m, and the limit is {MAX_STEPS:e}");
            Err(Error::Settings(format!("sensor {name}: {cause}; choose a coarser resolution_m, or set max_range_m")))?;
        }
        Ok(())
    }

    /// The statistics of the scans without the rays that end beyond the cube, which are not traced at all.
    fn traced(&self, scans: &SensorScans) -> Result<ScanStatistics, Error> {
        let max_range_m = scans.sensor.settings.max_range_m;
        let is_cut_short = max_range_m.is_some_and(|range_m| range_m < 2.0 * self.half_edge_m());
        let mut statistics = ScanStatistics::default();
        for scan in scans.read()? {
            let mut scan = scan?;
            scan.retain(&scan.points.iter().map(|&point| is_cut_short || self.contains(point)).collect::<Vec<_>>());
            statistics.add(&scan, max_range_m);
        }
        Ok(statistics)
    }
}

/// Zero on each axis where the scans fit around it, and otherwise the roundest number near their middle.
fn round_origin(needed: &BoundingBox, resolution_m: f64) -> Point3<f64> {
    Point3::from([0, 1, 2].map(|axis| {
        let (low, high) = (needed.low[axis], needed.high[axis]);
        let rounded = [100.0, 1.0, resolution_m].map(|unit_m| ((low + high) / 2.0 / unit_m).round() * unit_m);
        let fits = |origin: &f64| (origin - low).max(high - origin) <= HALF_EDGE_VOXELS * resolution_m;
        [0.0].into_iter().chain(rounded).find(fits).unwrap_or(0.0)
    }))
}

/// The coarsest that any scanner needs. Altimeters and cameras count only if there is no scanner.
fn default_resolution_m(sensors: &[SensorScans]) -> f64 {
    let suitable_m = |scans: &SensorScans| match scans.has_octomap_rules() {
        true => OCTOMAP_RESOLUTION_M,
        false => suitable_resolution_m(scans.sensor.kind, &scans.statistics),
    };
    let scanners = sensors.iter().filter(|scans| scans.sensor.kind.is_range());
    scanners.map(suitable_m).reduce(f64::max).unwrap_or_else(|| sensors.iter().map(suitable_m).fold(0.0, f64::max))
}

//! Chooses the voxel's size and the octree's origin, or takes them from the map that is being added to.

use std::path::Path;

use divemap_core::geodesy::{Crs, Georeference};
use divemap_core::measurement::Kind;
use divemap_core::statistics::median;
use divemap_octree::Octree;
use nalgebra::{Point3, Vector3};
use serde::{Deserialize, Serialize};

use super::layer::{Bounds, Layer};
use crate::error::{Error, InFile, Result};
use crate::workspace::Job;

/// The version of the layout of `map.json`.
const VERSION: u32 = 1;
/// From an octree's origin to its edge, less a margin for rounding.
const HALF_VOXELS: f64 = 32_766.0;
/// That of OctoMap's `graph2tree`.
const OCTOMAP_RESOLUTION_M: f64 = 0.1;
/// About two hours of one core.
const MOST_STEPS: f64 = 2e12;
/// What a block of voxels takes while one scan is traced and added.
const BLOCK_BYTES: f64 = 700.0;

/// The content of `map.json`.
#[derive(Serialize, Deserialize)]
pub(super) struct Description {
    #[serde(default)]
    version: u32,
    /// x and y in the units of the CRS, and z in metres.
    pub(super) origin: [f64; 3],
    pub(super) crs: Option<String>,
    pub(super) resolution_m: f64,
}

/// The map that `add_to` names.
pub(super) struct Earlier {
    octree: Octree,
    origin: [f64; 3],
    pub(super) crs: Option<Crs>,
}

impl Earlier {
    pub(super) fn load(job: &Job<'_>) -> Result<Option<Self>> {
        let Some(mut path) = job.pipeline.map.add_to.as_ref().map(|path| job.pipeline.resolve(path)) else {
            return Ok(None);
        };
        if path.is_dir() {
            path.push("map.ot");
        }
        let folder = path.canonicalize().in_file(&path)?.parent().map(Path::to_owned).unwrap_or_default();
        if job.out.root().canonicalize().is_ok_and(|out| out == folder) {
            return Err(Error::in_file(
                &path,
                "is in the output folder, so a second run would add its scans twice; choose another --out",
            ));
        }
        let (octree, beside) = (Octree::load(&path).in_file(&path)?, folder.join("map.json"));
        if let Some(asked_m) =
            job.pipeline.map.resolution_m.filter(|asked_m| (asked_m / octree.resolution_m() - 1.0).abs() > 1e-6)
        {
            return Err(Error::in_file(
                &path,
                format!("has voxels of {} m, and resolution_m is {asked_m}", octree.resolution_m()),
            ));
        }
        // A map from another program has no description, and counts from zero.
        if !beside.exists() {
            return Ok(Some(Self { octree, origin: [0.0; 3], crs: None }));
        }
        let described: Description =
            serde_json::from_slice(&std::fs::read(&beside).in_file(&beside)?).in_file(&beside)?;
        if described.version > VERSION {
            return Err(Error::in_file(
                &beside,
                format!("has version {}, and this divemap reads {VERSION}", described.version),
            ));
        }
        let crs = described.crs.map(|crs| crs.parse()).transpose().in_file(&beside)?;
        Ok(Some(Self { octree, origin: described.origin, crs }))
    }

    /// Its origin in this run's map frame.
    fn origin(&self, georeference: Option<&Georeference>) -> Result<Point3<f64>> {
        let [x, y, z] = self.origin;
        match (&self.crs, georeference) {
            (None, None) => Ok(self.origin.into()),
            (Some(crs), Some(site)) if crs.epsg() == site.crs().epsg() => {
                Ok(((nalgebra::Vector2::new(x, y) - site.grid_origin()) * crs.metres_per_unit()).push(z).into())
            }
            (theirs, ours) => {
                let [theirs, ours] = [theirs.as_ref(), ours.map(Georeference::crs)]
                    .map(|crs| crs.map_or("no CRS".to_owned(), Crs::to_string));
                Err(Error::new(format!(
                    "map.add_to: the earlier map has {theirs} and this one {ours}; both need the same, which `[site] crs` sets"
                )))
            }
        }
    }
}

/// Where the octree lies in the map frame.
pub(super) struct Space {
    pub(super) resolution_m: f64,
    pub(super) origin: Point3<f64>,
    pub(super) georeference: Option<Georeference>,
}

impl Space {
    /// Also gives the octree to start from.
    pub(super) fn choose(
        job: &Job<'_>,
        layers: &[Layer],
        georeference: Option<Georeference>,
        earlier: Option<Earlier>,
    ) -> Result<(Self, Octree)> {
        // OctoMap leaves out points beyond its cube; a wild one does not move the cube.
        let needed = layers.iter().fold(Bounds::default(), |all, layer| {
            all.join(if layer.is_exact { &layer.measures.path } else { &layer.measures.reach })
        });
        let fitting_m = round_up(needed.size().max() / (2.0 * HALF_VOXELS - 2.0));
        let (origin, octree) = match earlier {
            Some(earlier) => (earlier.origin(georeference.as_ref())?, earlier.octree),
            None => {
                let resolution_m =
                    job.pipeline.map.resolution_m.unwrap_or_else(|| suitable_m(job, layers).max(fitting_m));
                (origin(&needed, resolution_m), Octree::new(resolution_m).map_err(|_| too_wide(&needed, fitting_m))?)
            }
        };
        let space = Self { resolution_m: octree.resolution_m(), origin, georeference };
        if !(space.holds(needed.low) && space.holds(needed.high)) {
            let beyond = format!(
                "map.add_to: the new scans reach beyond the {:.0} m around its origin that the earlier map can hold",
                space.reach_m()
            );
            return Err(if job.pipeline.map.add_to.is_some() {
                Error::new(beyond)
            } else {
                too_wide(&needed, fitting_m)
            });
        }
        space.check_work(job, layers)?;
        Ok((space, octree))
    }

    pub(super) fn reach_m(&self) -> f64 {
        HALF_VOXELS * self.resolution_m
    }

    pub(super) fn holds(&self, point: Point3<f64>) -> bool {
        (point - self.origin).amax() <= self.reach_m()
    }

    /// A point of the map frame in the octree's.
    pub(super) fn local(&self, point: Point3<f64>) -> [f64; 3] {
        (point - self.origin).into()
    }

    pub(super) fn in_map(&self, local: [f64; 3]) -> Point3<f64> {
        self.origin + Vector3::from(local)
    }

    pub(super) fn description(&self) -> Description {
        let (level, site) = (self.origin.coords.xy(), self.georeference.as_ref());
        let origin = site.map_or(level, |site| site.grid_from_map(level)).push(self.origin.z).into();
        Description {
            version: VERSION,
            origin,
            crs: site.map(|site| site.crs().to_string()),
            resolution_m: self.resolution_m,
        }
    }

    fn check_work(&self, job: &Job<'_>, layers: &[Layer]) -> Result<()> {
        let block_m = 8.0 * self.resolution_m;
        for layer in layers {
            let (measures, name) = (&layer.measures, &job.pipeline.sensors[layer.sensor].name);
            let in_box: f64 =
                measures.reach.size().iter().map(|side_m| side_m.min(2.0 * self.reach_m()) / block_m + 1.0).product();
            // Rays of one scan share most of their blocks, and one beyond the cube is not traced at all.
            let rays_m = if self.holds(measures.reach.low) && self.holds(measures.reach.high) {
                measures.most_rays_m
            } else {
                continue;
            };
            let blocks = (rays_m / block_m / 3.0 + measures.most_fans_m3 / block_m.powi(3)).min(in_box);
            job.require(
                &format!("one scan of {name} in voxels of {} m", self.resolution_m),
                (blocks * BLOCK_BYTES) as u64,
                0,
            )?;
            let steps = measures.work.steps(self.resolution_m);
            if steps > MOST_STEPS {
                let cause = format!(
                    "its beams cross {steps:.0e} voxels of {} m, and the limit is {MOST_STEPS:e}",
                    self.resolution_m
                );
                return Err(Error::new(format!(
                    "sensor {name}: {cause}; choose a coarser resolution_m, or set max_range_m"
                )));
            }
        }
        Ok(())
    }
}

fn too_wide(needed: &Bounds, fitting_m: f64) -> Error {
    Error::new(format!(
        "the scans span {:.0} m, and an octree is 65,536 voxels across; a resolution of {fitting_m} m fits \
         (resolution_m, or --resolution). If wild returns are the cause, set max_range_m",
        needed.size().max()
    ))
}

/// Zero on each axis where the scans fit around it, and otherwise the roundest number near their middle.
fn origin(needed: &Bounds, resolution_m: f64) -> Point3<f64> {
    Point3::from([0, 1, 2].map(|axis| {
        let (low, high) = (needed.low[axis], needed.high[axis]);
        let rounded = [100.0, 1.0, resolution_m].map(|unit| ((low + high) / 2.0 / unit).round() * unit);
        let fits = |origin: &f64| (origin - low).max(high - origin) <= HALF_VOXELS * resolution_m;
        [0.0].into_iter().chain(rounded).find(fits).unwrap_or(0.0)
    }))
}

/// The coarsest that any scanner needs for its returns to make a surface with no holes.
fn suitable_m(job: &Job<'_>, layers: &[Layer]) -> f64 {
    let suits = |layer: &Layer| {
        let measures = &layer.measures;
        let [range_m, spacing_m, stride_m] = [&measures.ranges_m, &measures.spacings_m, &measures.strides_m]
            .map(|values| median(values.iter().copied()).unwrap_or(0.0));
        match job.pipeline.sensors[layer.sensor].kind {
            _ if layer.is_exact => OCTOMAP_RESOLUTION_M,
            Kind::Sonar => sonar_resolution_m(range_m),
            Kind::Points | Kind::Laser => {
                round_up((range_m / 100.0).max(spacing_m).max(stride_m.min(range_m / 20.0)).max(0.05))
            }
            // About the footprint of an echosounder.
            _ => round_up((range_m / 10.0).max(0.1)),
        }
    };
    let scanners = layers.iter().filter(|layer| job.pipeline.sensors[layer.sensor].kind.is_range());
    scanners.map(suits).reduce(f64::max).unwrap_or_else(|| layers.iter().map(suits).fold(0.0, f64::max))
}

/// About a third of a beam's width at this range.
pub(super) fn sonar_resolution_m(range_m: f64) -> f64 {
    round_up((range_m / 110.0).max(0.02))
}

/// The next of 1, 2 and 5 times a power of ten.
fn round_up(length_m: f64) -> f64 {
    let series = (-3..300).flat_map(|power| [1, 2, 5].map(|digit| format!("{digit}e{power}")));
    series.filter_map(|text| text.parse().ok()).find(|&round_m: &f64| round_m >= length_m).unwrap_or(f64::MAX)
}

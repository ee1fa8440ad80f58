//! `map.json`, which ties an octree's file to the Earth.

use std::path::{Path, PathBuf};

use divemap_octree::Octree;
use divemap_range::mapping::{EarlierMap, Error, OctreeCube};
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Description {
    #[serde(default)]
    version: u32,
    /// x and y in the units of the CRS, and z in metres.
    pub origin: [f64; 3],
    pub crs: Option<String>,
    resolution_m: f64,
    /// Metres of the grid to one of the map, where the CRS stretches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    stretch: Option<f64>,
}

impl Description {
    pub fn of(cube: &OctreeCube) -> Self {
        let (xy, site) = (cube.origin.coords.xy(), cube.georeference.as_ref());
        let origin = site.map_or(xy, |site| site.grid_from_map(xy)).push(cube.origin.z).into();
        let stretch = site.map(|site| site.stretch()).filter(|&stretch| stretch != 1.0);
        Self {
            version: VERSION,
            stretch,
            origin,
            crs: site.map(|site| site.crs().to_string()),
            resolution_m: cube.resolution_m,
        }
    }
}

/// Reads an octree's file, or the `map.ot` of a folder, for a run that writes to `out` and asks for this resolution.
pub fn read_earlier_map(mut path: PathBuf, out: &Path, resolution_m: Option<f64>) -> Result<EarlierMap, Error> {
    if path.is_dir() {
        path.push("map.ot");
    }
    let canonical = path.canonicalize().map_err(|cause| Error::in_file(&path, cause))?;
    let folder = canonical.parent().unwrap_or(Path::new(""));
    if out.canonicalize().is_ok_and(|out| out == folder) {
        let cause = "is in the output folder, so a second run would add its scans twice; choose another --out";
        return Err(Error::in_file(&path, cause));
    }
    let octree = Octree::load(&path).map_err(|cause| Error::in_file(&path, cause))?;
    if let Some(asked_m) = resolution_m.filter(|asked_m| (asked_m / octree.resolution_m() - 1.0).abs() > 1e-6) {
        let cause = format!("has voxels of {} m, and resolution_m is {asked_m}", octree.resolution_m());
        return Err(Error::in_file(&path, cause));
    }
    let beside = folder.join("map.json");
    // A map from another program has no description, and counts from zero.
    if !beside.exists() {
        return Ok(EarlierMap { octree, origin: [0.0; 3], crs: None, stretch: 1.0 });
    }
    let read = || -> Result<_, Box<dyn std::error::Error>> {
        let Description { version, origin, crs, stretch, .. } = serde_json::from_slice(&std::fs::read(&beside)?)?;
        if version > VERSION {
            return Err(format!("has version {version}, and this divemap reads {VERSION}").into());
        }
        Ok(EarlierMap { octree, origin, crs: crs.map(|crs| crs.parse()).transpose()?, stretch: stretch.unwrap_or(1.0) })
    };
    read().map_err(|cause| Error::in_file(&beside, cause))
}

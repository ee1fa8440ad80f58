//! An exported map, and where on the Earth it lies.

use std::io::Read;
use std::path::Path;

use divemap_core::geodesy::{Crs, Geodetic};
use divemap_ingest::grid::RosGrid;
use divemap_octree::{Occupancy, Octree};
use divemap_route::{Grid, Map};
use nalgebra::Vector2;
use serde::Deserialize;

use crate::error::{Error, InFile, Result};

pub(super) enum MapFile {
    Grid(Grid),
    Octree(Octree),
}

impl MapFile {
    pub(super) fn read(path: &Path) -> Result<Self> {
        if path.is_dir() {
            return Err(Error::in_file(path, "is a folder; name the map.bt, map.ot or navmap.yaml in it"));
        }
        let mut head = Vec::new();
        std::fs::File::open(path).and_then(|file| file.take(16).read_to_end(&mut head)).in_file(path)?;
        if head.starts_with(b"# Octomap") || path.extension().is_some_and(|kind| kind == "bt" || kind == "ot") {
            return Octree::load(path).map(Self::Octree).in_file(path);
        }
        if image::guess_format(&head).is_ok() {
            return Err(Error::in_file(path, "is a picture; name the YAML file that gives its resolution and origin"));
        }
        let RosGrid { size, resolution_m, origin, occupied, .. } = RosGrid::read(path)?;
        let state = |occupied| match occupied {
            Some(true) => Occupancy::Occupied,
            Some(false) => Occupancy::Free,
            None => Occupancy::Unknown,
        };
        Ok(Self::Grid(Grid::new(size, resolution_m, origin, occupied.into_iter().map(state))))
    }

    pub(super) fn map(&self) -> Map<'_> {
        match self {
            Self::Grid(grid) => Map::Grid(grid),
            Self::Octree(tree) => Map::Octree(tree),
        }
    }

    pub(super) fn resolution_m(&self) -> f64 {
        match self {
            Self::Grid(grid) => grid.resolution_m(),
            Self::Octree(tree) => tree.resolution_m(),
        }
    }

    pub(super) fn bounds(&self) -> Option<[[f64; 3]; 2]> {
        match self {
            Self::Grid(grid) => Some(grid.bounds().map(|[x, y]| [x, y, 0.0])),
            Self::Octree(tree) => tree.bounds(),
        }
    }
}

/// The place of a map's origin in a coordinate reference system.
pub(super) struct Anchor {
    pub(super) crs: Crs,
    pub(super) origin: [f64; 3],
}

impl Anchor {
    /// From the JSON file of the map's own name; for a `navmap`, from `map.json`. `None` if it is not georeferenced.
    pub(super) fn beside(map: &Path) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Sidecar {
            origin: Option<[f64; 3]>,
            crs: Option<String>,
        }
        let is_navmap = map.file_stem().is_some_and(|stem| stem.to_string_lossy().starts_with("navmap"));
        let path = if is_navmap { map.with_file_name("map.json") } else { map.with_extension("json") };
        if !path.exists() {
            return Ok(None);
        }
        let sidecar = serde_json::from_str(&crate::settings::Source::read(&path)?.text).in_file(&path)?;
        let Sidecar { origin: Some(origin), crs: Some(crs) } = sidecar else { return Ok(None) };
        Ok(Some(Self { crs: crs.parse::<Crs>().in_file(&path)?, origin }))
    }

    pub(super) fn geodetic(&self, [x, y, _]: [f64; 3]) -> Option<Geodetic> {
        let origin = Vector2::new(self.origin[0], self.origin[1]);
        self.crs.unproject(origin + Vector2::new(x, y) / self.crs.metres_per_unit())
    }

    pub(super) fn map_place(&self, place: Geodetic, depth_m: f64) -> Option<[f64; 3]> {
        let offset = self.crs.project(place)? - Vector2::new(self.origin[0], self.origin[1]);
        Some((offset * self.crs.metres_per_unit()).push(-depth_m - self.origin[2]).into())
    }
}

//! The range sensors' beams, and the octree as it grows.

use std::collections::HashMap;
use std::path::Path;

use divemap_export::report::voxels::height_colour;
use divemap_octree::{Leaf, Octree};
use divemap_quality::scene::Scene;
use divemap_quality::series::{evenly, finite_quantile};
use nalgebra::{Point3, Vector3};
use rerun::components::FillMode;
use rerun::{Boxes3D, LineStrips3D};

use crate::error::{Result, in_file};
use crate::recording::{Recording, on_screen};

const MAX_VOXELS: u64 = 300_000;
const MAX_BEAMS: usize = 64;
/// How many doublings of a voxel are searched for a return that dates it.
const LEVELS: i32 = 8;

pub(crate) fn log(recording: &mut Recording, folder: &Path, scene: &Scene) -> Result {
    let mut returns = Vec::new();
    for (index, ping) in scene.pings.iter().enumerate() {
        let time_s = recording.time_s(ping.time_s, index, scene.pings.len());
        let end = |ray: &[f32; 3]| ping.origin + Vector3::from(*ray).cast();
        returns.extend(ping.rays_m.iter().map(|ray| (time_s, end(ray))));
        let beams =
            evenly(&ping.rays_m, MAX_BEAMS).map(|ray| [ping.origin, end(ray)].map(|point| recording.place(point)));
        recording.log(
            time_s,
            &format!("world/range/beams/{}", ping.sensor),
            &LineStrips3D::new(beams).with_colors([[255, 150, 60]]).with_radii(on_screen(0.3)),
        )?;
    }
    let Some(origin) = scene.octree_origin else { return Ok(()) };
    let path = folder.join("map.bt");
    if !path.exists() {
        recording.notes.push("The folder has no map.bt.".to_owned());
        return Ok(());
    }
    let mut octree = Octree::load(&path).map_err(|error| in_file(&path, error))?;
    let own_m = octree.resolution_m();
    while octree.voxel_counts().0 > MAX_VOXELS && octree.resolution_m() < own_m * 1024.0 {
        octree = octree.coarsened(1);
    }
    if octree.resolution_m() > own_m {
        recording.notes.push(format!("The octree's voxels of {own_m} m are shown at {} m.", octree.resolution_m()));
    }
    log_octree(recording, &octree, origin, &returns)
}

fn log_octree(recording: &Recording, octree: &Octree, origin: Point3<f64>, returns: &[(f64, Point3<f64>)]) -> Result {
    let leaves: Vec<_> = octree.leaves().filter(Leaf::is_occupied).collect();
    let [low, high] =
        [0.01, 0.99].map(|share| finite_quantile(leaves.iter().map(|leaf| leaf.centre[2]), share).unwrap_or(0.0));
    let first_seen = FirstSeen::new(octree.resolution_m(), returns);
    let cubes = leaves.iter().map(|leaf| {
        let centre = origin + Vector3::from(leaf.centre);
        let colour = height_colour((leaf.centre[2] - low) / (high - low).max(leaf.size_m));
        (
            first_seen.at(centre).unwrap_or(recording.span_s[0]),
            (recording.place(centre), [leaf.size_m as f32; 3], colour),
        )
    });
    recording.log_growing("world/range/octree", cubes.collect(), |cubes| {
        let boxes = Boxes3D::from_centers_and_sizes(cubes.iter().map(|cube| cube.0), cubes.iter().map(|cube| cube.1));
        boxes.with_colors(cubes.iter().map(|cube| cube.2)).with_fill_mode(FillMode::Solid)
    })
}

/// The earliest return in each cell, for cells of several sizes.
pub(crate) struct FirstSeen {
    voxel_m: f64,
    times_s: HashMap<(i32, [i64; 3]), f64>,
}

impl FirstSeen {
    pub(crate) fn new(voxel_m: f64, returns: &[(f64, Point3<f64>)]) -> Self {
        let mut seen = Self { voxel_m, times_s: HashMap::new() };
        for &(time_s, point) in returns {
            for level in 0..LEVELS {
                let first_s = seen.times_s.entry(seen.cell(level, point)).or_insert(time_s);
                *first_s = first_s.min(time_s);
            }
        }
        seen
    }

    fn cell(&self, level: i32, point: Point3<f64>) -> (i32, [i64; 3]) {
        (level, point.coords.map(|metres| (metres / self.voxel_m).floor() as i64 >> level).into())
    }

    /// The first time of the smallest cell round a point that has a return.
    pub(crate) fn at(&self, point: Point3<f64>) -> Option<f64> {
        (0..LEVELS).find_map(|level| self.times_s.get(&self.cell(level, point)).copied())
    }
}

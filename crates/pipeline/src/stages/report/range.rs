//! The occupancy map and its scans, as the report and the viewer show them.

use divemap_export::handover::scene::Ping;
use divemap_export::handover::voxels::Voxels;
use divemap_range::mapping::OccupancyMap;

use crate::Result;
use crate::error::InFile;
use crate::workspace::Job;

/// About the most cubes that the report's pictures are drawn from.
const MOST_CUBES: u64 = 1_000_000;

pub(super) fn pings(map: &OccupancyMap) -> Vec<Ping> {
    let pings = map.pings.iter().map(|ping| Ping {
        sensor: ping.sensor,
        time_s: ping.time_s,
        origin: ping.origin,
        rays_m: ping.returns.iter().map(|point| (point - ping.origin).cast::<f32>().into()).collect(),
    });
    pings.collect()
}

/// The map stage's pictures of the terrain and of sonar sweeps, with captions.
pub(super) fn pictures(job: &Job<'_>) -> Result<Vec<(String, Vec<u8>)>> {
    let mut pictures = Vec::new();
    for picture in job.summary()["map"]["pictures"].as_array().into_iter().flatten() {
        let text = |key| picture[key].as_str().unwrap_or_default();
        let caption = match text("shows") {
            "terrain" => "The terrain of dem.tif, from above.".to_owned(),
            "sweep" => format!("One sweep of {}, with the echoes that were picked.", text("sensor")),
            _ => continue,
        };
        let path = job.out.root().join(text("file"));
        pictures.push((caption, std::fs::read(&path).in_file(&path)?));
    }
    Ok(pictures)
}

pub(super) fn voxels(map: &OccupancyMap) -> Option<Voxels> {
    let occupied = map.octree.voxel_counts().0;
    // Occupied voxels lie on surfaces, so each level has about a quarter as many.
    let level = (0..8).find(|level| occupied >> (2 * level) <= MOST_CUBES).unwrap_or(8);
    let coarse = (level > 0).then(|| map.octree.coarsened(level));
    let octree = coarse.as_ref().unwrap_or(&map.octree);
    let reach_m = octree.resolution_m() * 32_768.0;
    let cubes =
        octree.occupied_in([-reach_m; 3], [reach_m; 3]).map(|leaf| (leaf.centre.map(|m| m as f32), leaf.size_m as f32));
    Voxels::new(map.octree_origin.coords, cubes.collect(), map.octree.resolution_m(), occupied)
}

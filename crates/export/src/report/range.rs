//! The pictures of the occupancy map.

use std::io;

use divemap_quality::format::number;

use super::content::Report;
use super::page::{Page, Part};
use super::voxels::RAMP;
use crate::overview::png;
use crate::raster::data_url;

pub(super) fn add(page: &mut Page<'_>, report: &Report<'_>) -> io::Result<()> {
    if report.voxels.is_none() && report.pictures.is_empty() {
        return Ok(());
    }
    page.section("voxels", "3D map");
    if let Some(voxels) = report.voxels {
        let oriented = report.scene.georeference.is_some() || !report.scene.track.samples.is_empty();
        let sides = if oriented { ["the south-west", "the north-east"] } else { ["low x and y", "high x and y"] };
        let view = |side, bearing_deg| {
            let caption = format!("The occupied voxels, seen from {side}.");
            png(&voxels.oblique(bearing_deg).into()).map(|file| (caption, data_url("image/png", &file)))
        };
        let views = rayon::join(|| view(sides[0], 30.0), || view(sides[1], 210.0));
        page.add(Part::Pictures(vec![views.0?, views.1?]));
        let [low, high] = voxels.heights_m.map(|height_m| number(height_m, 3));
        page.add(Part::Ramp { low, high, colours: &RAMP });
    }
    let pictures = report.pictures.iter().map(|(caption, file)| (caption.clone(), data_url("image/png", file)));
    page.add(Part::Pictures(pictures.collect()));
    Ok(())
}

//! The pictures of the occupancy map.

use std::io;

use super::Report;
use super::page::Page;
use crate::handover::scene::png;
use crate::handover::voxels::{RAMP, Voxels};
use crate::handover::words::{Text, number};

pub(super) fn write(page: &mut Page, report: &Report<'_>) -> io::Result<()> {
    if report.voxels.is_none() && report.pictures.is_empty() {
        return Ok(());
    }
    page.section("voxels", "3D map");
    let oriented = report.scene.georeference.is_some() || !report.scene.track.samples.is_empty();
    report.voxels.map(|voxels| write_voxels(page, voxels, oriented)).transpose()?;
    write_pictures(page, &report.pictures);
    Ok(())
}

fn write_voxels(page: &mut Page, voxels: &Voxels, oriented: bool) -> io::Result<()> {
    let sides = if oriented { ["the south-west", "the north-east"] } else { ["low x and y", "high x and y"] };
    let view = |side, bearing_deg| {
        png(&voxels.oblique(bearing_deg).into()).map(|file| (format!("The occupied voxels, seen from {side}."), file))
    };
    let views = rayon::join(|| view(sides[0], 30.0), || view(sides[1], 210.0));
    write_pictures(page, &[views.0?, views.1?]);
    let stops = RAMP.map(|[red, green, blue]| format!("rgb({red} {green} {blue})")).join(",");
    let [low, high] = voxels.heights_m.map(|height_m| number(height_m, 3));
    writeln!(
        page,
        r#"<p class="ramp">Height {low} m <i style="background:linear-gradient(90deg,{stops})"></i> {high} m</p>"#
    );
    Ok(())
}

fn write_pictures(page: &mut Page, pictures: &[(String, Vec<u8>)]) {
    write!(page, r#"<div class="pair">"#);
    for (caption, file) in pictures {
        write!(page, r#"<figure><img alt="" src=""#);
        page.embed("png", file);
        writeln!(page, r#""><figcaption>{}</figcaption></figure>"#, Text(caption));
    }
    write!(page, "</div>");
}

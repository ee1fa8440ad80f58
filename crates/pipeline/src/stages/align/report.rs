//! The `alignment` section of `summary.json`, the headline and the warnings.

use divemap_core::camera::{Camera, Lens};
use divemap_core::frames::Frames;
use divemap_core::measurement::Kind;
use divemap_core::pose::Pose;
use divemap_mosaic::Projection;
use divemap_mosaic::align::Placement;
use nalgebra::{Point3, Vector3};
use serde_json::{Value, json};

use super::tables::status;
use super::{Alignment, Sheet};
use crate::workspace::Job;
use crate::{Error, Result};

/// A mount that is wrong by more than this many degrees is worth correcting.
const NOTABLE_MOUNT_ERROR_DEG: f64 = 10.0;

pub(super) fn report(job: &Job<'_>, frames: &Frames, alignment: &Alignment) -> Result<()> {
    let aligned = &alignment.aligned;
    let count = |wanted: Placement| aligned.placements.iter().filter(|placement| **placement == wanted).count();
    let (total, matched, navigated) =
        (frames.list.len() + frames.left_out.len(), count(Placement::Matches), count(Placement::Navigation));
    let mut errors: Vec<f64> = aligned.links.iter().map(|link| link.error_px).collect();
    errors.sort_by(f64::total_cmp);
    let error = |share: f64| errors.get((errors.len() as f64 * share) as usize).map(|error| rounded(*error, 2));
    let navigable = alignment.sheets.iter().any(|sheet| sheet.metric);
    let cameras = aligned
        .cameras
        .iter()
        .zip(&aligned.mount_errors)
        .map(|(camera, mount)| camera_figures(camera, navigable.then_some(mount)));
    let figures = json!({
        "frames": total,
        "placed_by_matches": matched,
        "placed_by_navigation": navigated,
        "not_placed": total - matched - navigated,
        "pairs_tried": aligned.pairs_tried,
        "pairs_refused": aligned.pairs_refused.len(),
        "links": aligned.links.len(),
        "ties": aligned.links.iter().map(|link| link.ties).sum::<usize>(),
        "median_error_px": error(0.5),
        "p90_error_px": error(0.9),
        "cameras": cameras.collect::<Vec<_>>(),
        "mosaics": alignment.sheets.iter().map(sheet_figures).collect::<Vec<_>>(),
    });
    job.record("alignment", &figures)?;
    let quality =
        error(0.5).map_or(String::new(), |error| format!(", {} links, median error {error:.2} px", errors.len()));
    job.headline("Frames", format!("{} of {total} placed{quality}", matched + navigated));
    warn(job, frames, alignment);
    if alignment.sheets.is_empty() && job.pipeline.sensors.iter().all(|sensor| sensor.kind == Kind::Camera) {
        let table = job.out.root().join("frames.csv");
        return Err(Error::new(format!(
            "no frame could be placed, as no two overlap clearly; {} gives each one's reason",
            table.display()
        )));
    }
    Ok(())
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

fn camera_figures(camera: &Camera, mount_error: Option<&Pose>) -> Value {
    let distortion: Vec<f64> = match &camera.lens {
        Lens::Brown(terms) => terms.iter().map(|term| rounded(*term, 5)).collect(),
        Lens::Fisheye(terms) => terms.iter().map(|term| rounded(*term, 5)).collect(),
        _ => Vec::new(),
    };
    json!({
        "size_px": camera.size_px,
        "focal_px": [rounded(camera.focal_px.x, 2), rounded(camera.focal_px.y, 2)],
        "centre_px": [rounded(camera.centre_px.x, 2), rounded(camera.centre_px.y, 2)],
        "distortion": distortion,
        "mount_error_deg": mount_error.map(|mount| <[f64; 3]>::from(mount.rotation.scaled_axis()).map(|angle| rounded(angle.to_degrees(), 2))),
    })
}

fn sheet_figures(sheet: &Sheet) -> Value {
    json!({
        "file": format!("{}.tif", sheet.name),
        "frames": sheet.projection.frames().len(),
        "size_px": sheet.size_px,
        "resolution_m": sheet.metric.then_some(sheet.pixel),
        "relief_m": sheet.metric.then(|| rounded(sheet.projection.relief(), 3)),
        "crs": sheet.earth().map(|earth| format!("EPSG:{}", earth.crs().epsg())),
        "wall": sheet.wall.as_ref().map(|wall| {
            let along = wall.map_from_plane * Vector3::x();
            let start = wall.map_from_plane * Point3::new(0.0, 0.0, sheet.projection.usual_height());
            let start = wall.georeference.as_ref().map_or(start.coords.xy(), |earth| earth.grid_from_map(start.coords.xy()));
            json!({
                "start_easting_m": rounded(start.x, 4),
                "start_northing_m": rounded(start.y, 4),
                "grid_azimuth_deg": rounded(along.x.atan2(along.y).to_degrees().rem_euclid(360.0), 4),
                "top_depth_m": rounded(-sheet.top_left[1], 4),
            })
        }),
    })
}

fn warn(job: &Job<'_>, frames: &Frames, alignment: &Alignment) {
    let aligned = &alignment.aligned;
    let mut kinds: Vec<(&Placement, usize, &str)> = Vec::new();
    for (placement, frame) in aligned.placements.iter().zip(&frames.list).filter(|frame| *frame.0 != Placement::Matches)
    {
        match kinds.iter_mut().find(|kind| std::mem::discriminant(kind.0) == std::mem::discriminant(placement)) {
            Some(kind) => kind.1 += 1,
            None => kinds.push((placement, 1, &frame.name)),
        }
    }
    for (placement, count, first) in kinds {
        let (subject, verb) =
            if count == 1 { (first.to_owned(), "is") } else { (format!("{first} and {} more", count - 1), "are") };
        let fate = if placement.is_placed() { "placed by navigation only" } else { "not in the mosaic" };
        let advice =
            "frames.csv lists each frame; more overlap, more light or a higher [mosaic] features_per_frame may help";
        job.warn(format!("{subject} {verb} {fate}: {}", status(placement).1), advice);
    }
    if alignment.sheets.len() > 1 && alignment.sheets.iter().all(|sheet| sheet.wall.is_none()) {
        let message = format!(
            "the frames form {} groups that nothing joins, and each is a mosaic of its own",
            alignment.sheets.len()
        );
        job.warn(message, "a trackline across the groups, or navigation for all their frames, would join them");
    }
    if job.pipeline.align.resolution_m.is_some() && alignment.sheets.iter().any(|sheet| !sheet.metric) {
        job.warn(
            "[mosaic] resolution_m does not apply to a mosaic that has no scale",
            "add navigation or positions for its frames",
        );
    }
    let worst_deg =
        aligned.mount_errors.iter().map(|mount| mount.rotation.scaled_axis().z.abs().to_degrees()).fold(0.0, f64::max);
    if worst_deg > NOTABLE_MOUNT_ERROR_DEG && alignment.sheets.iter().any(|sheet| sheet.metric) {
        let message = format!(
            "the pictures are turned {worst_deg:.0}° from the logged heading, and the mosaic follows the pictures"
        );
        job.warn(message, "check the camera's mount and the compass");
    }
}

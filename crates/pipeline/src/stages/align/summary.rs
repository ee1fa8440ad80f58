//! The `alignment` section of `summary.json`, the headline and the warnings.

use std::mem::discriminant;

use divemap_core::camera::{Camera, Lens};
use divemap_core::frames::Frames;
use divemap_core::measurement::Kind;
use divemap_core::pose::{Mount, Pose};
use divemap_core::statistics::quantile;
use divemap_core::warning::Warning;
use divemap_mosaic::Projection;
use divemap_mosaic::align::Placement;
use divemap_mosaic::georef::{Alignment, PlacedMosaic};
use nalgebra::{Point3, Vector3};
use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::workspace::Job;

/// A mount that is wrong by more than this, about the vertical or in tilt, is worth correcting.
const NOTABLE_TURN_DEG: f64 = 10.0;
const NOTABLE_TILT_DEG: f64 = 8.0;
/// Up to this share of the frames can take their scale from matched neighbours.
const MAX_UNSCALED_SHARE: f64 = 0.25;
/// So many refused pairs may be chance, however few links there are.
const MAX_CHANCE_PAIRS: usize = 3;

pub(super) fn write(job: &Job<'_>, frames: &Frames, alignment: &Alignment) -> Result<()> {
    let Alignment { mosaics, aligned, .. } = alignment;
    let count = |wanted: Placement| aligned.placements.iter().filter(|placement| **placement == wanted).count();
    let total = frames.list.len() + frames.left_out.len();
    let placed = count(Placement::Matches) + count(Placement::Navigation);
    let error_px = |share| quantile(aligned.links.iter().map(|link| link.error_px), share).map(|px| rounded(px, 2));
    let is_navigated = mosaics.iter().any(|mosaic| mosaic.is_navigated);
    let cameras = aligned.cameras.iter().zip(frames.cameras.iter().map(|rig| &rig.mount).zip(&aligned.mount_errors));
    let figures = json!({
        "frames": total,
        "placed_by_matches": count(Placement::Matches),
        "placed_by_navigation": count(Placement::Navigation),
        "not_placed": total - placed,
        "pairs_tried": aligned.pairs_tried,
        "pairs_refused": aligned.pairs_refused.len(),
        "links": aligned.links.len(),
        "ties": aligned.links.iter().map(|link| link.ties).sum::<usize>(),
        "median_error_px": error_px(0.5),
        "p90_error_px": error_px(0.9),
        "cameras": Vec::from_iter(cameras.map(|(camera, mount)| camera_figures(camera, is_navigated.then_some(mount)))),
        "mosaics": Vec::from_iter(mosaics.iter().map(mosaic_figures)),
    });
    job.record("alignment", &figures)?;
    let quality = error_px(0.5).map(|error| format!(", {} links, median error {error:.2} px", aligned.links.len()));
    job.headline("Frames", format!("{placed} of {total} placed{}", quality.unwrap_or_default()));
    warn(job, frames, alignment);
    if mosaics.is_empty() && job.pipeline.sensors.iter().all(|sensor| sensor.kind == Kind::Camera) {
        let table = job.out.root().join("frames.csv");
        let cause = "no frame could be placed, as no two overlap clearly";
        return Err(Error::new(format!("{cause}; {} gives each one's reason", table.display())));
    }
    Ok(())
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

fn camera_figures(camera: &Camera, mount: Option<(&Mount, &Pose)>) -> Value {
    let distortion: &[f64] = match &camera.lens {
        Lens::Brown(terms) => terms,
        Lens::Fisheye(terms) => terms,
        _ => &[],
    };
    let mount_error = mount.map(|(_, error)| <[f64; 3]>::from(error.rotation.scaled_axis()));
    json!({
        "size_px": camera.size_px,
        "focal_px": [rounded(camera.focal_px.x, 2), rounded(camera.focal_px.y, 2)],
        "centre_px": [rounded(camera.centre_px.x, 2), rounded(camera.centre_px.y, 2)],
        "distortion": Vec::from_iter(distortion.iter().map(|term| rounded(*term, 5))),
        "mount_error_deg": mount_error.map(|angles| angles.map(|angle| rounded(angle.to_degrees(), 2))),
        "mount_rpy_deg": mount.map(|(stated, error)| found_rpy_deg(stated, error)),
    })
}

/// The angles of the mount that the pictures show.
fn found_rpy_deg(stated: &Mount, error: &Pose) -> [f64; 3] {
    let vehicle_from_camera = stated.vehicle_from_optical() * error * Mount::default().vehicle_from_optical().inverse();
    <[f64; 3]>::from(vehicle_from_camera.rotation.euler_angles()).map(|angle| rounded(angle.to_degrees(), 1) + 0.0)
}

fn mosaic_figures(mosaic: &PlacedMosaic) -> Value {
    let wall = mosaic.wall.as_ref().map(|wall| {
        let along = wall.map_from_plane * Vector3::x();
        let start = (wall.map_from_plane * Point3::new(0.0, 0.0, mosaic.geometry.median_height())).coords.xy();
        let start = wall.georeference.as_ref().map_or(start, |site| site.grid_from_map(start));
        json!({
            "start_easting_m": rounded(start.x, 4),
            "start_northing_m": rounded(start.y, 4),
            "grid_azimuth_deg": rounded(along.x.atan2(along.y).to_degrees().rem_euclid(360.0), 4),
            "top_depth_m": rounded(-mosaic.top_left[1], 4),
        })
    });
    json!({
        "file": mosaic.file_name(),
        "frames": mosaic.geometry.frames().len(),
        "size_px": mosaic.size_px,
        "resolution_m": mosaic.metric.then_some(mosaic.pixel),
        "relief_m": mosaic.metric.then(|| rounded(mosaic.geometry.relief(), 3)),
        "crs": mosaic.map_georeference().map(|site| format!("EPSG:{}", site.crs().epsg())),
        "wall": wall,
    })
}

fn warn(job: &Job<'_>, frames: &Frames, Alignment { mosaics, aligned, unscaled, .. }: &Alignment) {
    let mut kinds: Vec<(&Placement, usize, &str)> = Vec::new();
    for (placement, frame) in aligned.placements.iter().zip(&frames.list).filter(|pair| *pair.0 != Placement::Matches) {
        match kinds.iter_mut().find(|kind| discriminant(kind.0) == discriminant(placement)) {
            Some(kind) => kind.1 += 1,
            None => kinds.push((placement, 1, &frame.name)),
        }
    }
    for (placement, count, first) in kinds {
        let subject = if count == 1 { format!("{first} is") } else { format!("{first} and {} more are", count - 1) };
        let fate = if placement.is_placed() { "placed by navigation only" } else { "not in the mosaic" };
        let advice =
            "frames.csv lists each frame; more overlap, more light or a higher [mosaic] features_per_frame may help";
        job.raise(Warning::note("frames-unmatched", format!("{subject} {fate}: {}", placement.reason()), advice));
    }
    if *unscaled as f64 > MAX_UNSCALED_SHARE * aligned.placements.len() as f64 {
        let message = format!("{unscaled} frames have no link and no altitude, so their size in the mosaic is a guess");
        job.raise(Warning::check("frames-unscaled", message, "add an `altitude` sensor, or measure nothing on them"));
    }
    if aligned.pairs_refused.len() > aligned.links.len().max(MAX_CHANCE_PAIRS) {
        let (refused, used) = (aligned.pairs_refused.len(), aligned.links.len());
        let message = format!("{refused} pairs of frames match but fit neither each other nor navigation; {used} do");
        let advice = "links.csv lists them; check the camera's `mount`, clock and `intrinsics`";
        job.raise(Warning::check("pairs-refused", message, advice));
    }
    let is_navigated = job.pipeline.sensors.iter().any(|sensor| sensor.kind.is_navigation());
    mosaics
        .iter()
        .find_map(|mosaic| mosaic.geotag_warning(frames, is_navigated))
        .into_iter()
        .for_each(|own| job.raise(own));
    let count = mosaics.len();
    if count > 1 && mosaics.iter().all(|mosaic| mosaic.wall.is_none()) {
        let message = format!("the frames form {count} groups that nothing joins, and each is a mosaic of its own");
        job.raise(Warning::note(
            "separate-mosaics",
            message,
            "a trackline across the groups, or navigation for all their frames, would join them",
        ));
    }
    if job.pipeline.align.resolution_m.is_some() && mosaics.iter().any(|mosaic| !mosaic.metric) {
        let message = "[mosaic] resolution_m does not apply to a mosaic that has no scale";
        job.raise(Warning::note(
            "resolution-unused",
            message,
            "add a scale bar, navigation, or positions for its frames",
        ));
    }
    if !aligned.converged {
        let advice = "look for bends and doubled objects in the mosaic; a calibration of the camera may help";
        job.raise(Warning::check("alignment-unconverged", "the frames' alignment did not settle", advice));
    }
    for (rig, error) in
        frames.cameras.iter().zip(&aligned.mount_errors).filter(|_| mosaics.iter().any(|mosaic| mosaic.is_navigated))
    {
        let sensor = &job.pipeline.sensors[rig.sensor].name;
        let in_vehicle = rig.mount.vehicle_from_optical().rotation * error.rotation.scaled_axis();
        let [tilt_deg, turn_deg] = [in_vehicle.xy().norm(), in_vehicle.z.abs()].map(f64::to_degrees);
        if turn_deg > NOTABLE_TURN_DEG {
            let message = format!(
                "sensor {sensor}: the pictures are turned {turn_deg:.0}° from the logged heading or course, and the mosaic follows the pictures"
            );
            job.raise(Warning::check("camera-turned", message, "check the camera's mount, and any compass"));
        }
        if tilt_deg > NOTABLE_TILT_DEG && is_navigated {
            let message = format!(
                "sensor {sensor}: the pictures show the camera tilted {tilt_deg:.0}° from its mount, and the mosaic follows the pictures"
            );
            let advice = format!("set `mount = {{ rpy_deg = {:?} }}`", found_rpy_deg(&rig.mount, error));
            job.raise(Warning::note("camera-tilted", message, advice));
        }
    }
}

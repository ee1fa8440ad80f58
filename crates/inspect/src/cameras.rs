//! Each camera's frustum with its frames, their footprints, and the links between them.

use std::collections::BTreeSet;

use divemap_export::handover::scene::{Scene, Sheet, Shot};
use divemap_export::handover::{evenly, finite_quantile};
use rerun::{EncodedImage, LineStrips3D, Pinhole, Scalars, SeriesPoints};

use crate::recording::{Recording, on_screen, transform};
use crate::{Result, mosaic};

const MOST_SHOTS: usize = 20_000;
const MOST_LINKS: usize = 50_000;
const VIOLET: [u8; 3] = [200, 140, 255];

/// The entity of a camera. Mosaics that navigation placed share theirs.
fn path(sheet: &Sheet, camera: usize) -> String {
    let root = if sheet.map_from_plane.is_some() { "world".to_owned() } else { mosaic::path(sheet) };
    format!("{root}/cameras/{camera}")
}

/// The entities that have pictures, each with its camera's index.
pub(crate) fn pictured(scene: &Scene) -> BTreeSet<(String, usize)> {
    let shots = scene.sheets.iter().flat_map(|sheet| sheet.shots.iter().map(move |shot| (sheet, shot)));
    shots
        .filter(|(_, shot)| !shot.thumbnail.is_empty())
        .map(|(sheet, shot)| (path(sheet, shot.camera), shot.camera))
        .collect()
}

pub(crate) fn log(recording: &mut Recording, scene: &Scene) -> Result {
    let shots = || scene.sheets.iter().flat_map(|sheet| &sheet.shots);
    let (count, mut before) = (shots().count(), 0);
    if count == 0 {
        return Ok(());
    }
    let with_picture = shots().filter(|shot| !shot.thumbnail.is_empty()).count();
    if with_picture < count {
        recording.note(format!("{with_picture} of {count} frames are shown; [export] viewer_frames sets how many."));
    }
    let style = SeriesPoints::new().with_colors([VIOLET]).with_names(["frame"]).with_marker_sizes([1.5]);
    recording.log_static("plots/alignment/error", &style)?;
    for sheet in &scene.sheets {
        let times_s: Vec<_> =
            (before..).zip(&sheet.shots).map(|(index, shot)| recording.time_s(shot.time_s, index, count)).collect();
        before += sheet.shots.len();
        log_shots(recording, scene, sheet, &times_s, with_picture > 0)?;
        log_links(recording, sheet, &times_s)?;
    }
    Ok(())
}

fn log_shots(recording: &Recording, scene: &Scene, sheet: &Sheet, times_s: &[f64], pictures: bool) -> Result {
    let ranges = sheet
        .shots
        .iter()
        .filter_map(|shot| Some((shot.plane_from_optical?.translation.vector - shot.centre.coords).norm()));
    let range = finite_quantile(ranges, 0.5).unwrap_or(1.0) as f32;
    // A frustum is shown only with its own picture in it.
    let shown: Vec<_> =
        sheet.shots.iter().zip(times_s).filter(|(shot, _)| !pictures || !shot.thumbnail.is_empty()).collect();
    for &(shot, &time_s) in evenly(&shown, MOST_SHOTS) {
        let (Some(pose), Some(pinhole)) = (shot.plane_from_optical, pinhole(scene, shot)) else { continue };
        let path = path(sheet, shot.camera);
        let placed = sheet
            .map_from_plane
            .map_or_else(|| transform(&pose), |map_from_plane| recording.pose(&(map_from_plane * pose)));
        recording.log(time_s, &path, &placed)?;
        recording.log(time_s, &format!("{path}/image"), &pinhole.with_image_plane_distance(range * 0.4))?;
        if pictures {
            recording.log(
                time_s,
                &format!("{path}/image"),
                &EncodedImage::from_file_contents(shot.thumbnail.clone()),
            )?;
        }
        let corners = shot.footprint.iter().chain(shot.footprint.first());
        let outline: Vec<[f32; 3]> =
            corners.map(|&point| point.push(sheet.height(point) + f64::from(range) * 0.02).cast().into()).collect();
        let footprint = LineStrips3D::new([outline]).with_colors([[255; 3]]).with_radii(on_screen(0.75));
        let named = footprint.with_labels([shot.name.as_str()]).with_show_labels(false);
        recording.log(time_s, &format!("{}/footprint", mosaic::path(sheet)), &named)?;
    }
    Ok(())
}

/// The camera at the size of the shot's picture, without its distortion.
fn pinhole(scene: &Scene, shot: &Shot) -> Option<Pinhole> {
    let camera = scene.cameras.get(shot.camera)?.1;
    let reader = image::ImageReader::with_format(std::io::Cursor::new(&shot.thumbnail), image::ImageFormat::Jpeg);
    let camera = reader.into_dimensions().map_or(camera, |size| camera.resized(size.into()));
    let [focal, centre] = [camera.focal_px, camera.centre_px.add_scalar(0.5)].map(|pair| <[f32; 2]>::from(pair.cast()));
    Some(
        Pinhole::from_focal_length_and_resolution(focal, camera.size_px.map(|side| side as f32))
            .with_principal_point(centre),
    )
}

/// A link joins its two cameras, and appears with the later.
fn log_links(recording: &mut Recording, sheet: &Sheet, times_s: &[f64]) -> Result {
    if sheet.links.len() > MOST_LINKS {
        recording.note(format!("{MOST_LINKS} of the {} links of {} are shown.", sheet.links.len(), sheet.name));
    }
    let end = |shot: usize| Some(<[f32; 3]>::from(sheet.shots[shot].plane_from_optical?.translation.vector.cast()));
    let links = evenly(&sheet.links, MOST_LINKS).filter_map(|link| {
        let [a, b] = link.shots;
        Some((times_s[a].max(times_s[b]), [end(a)?, end(b)?]))
    });
    let lines = |ends: Vec<&[[f32; 3]; 2]>| {
        LineStrips3D::new(ends.into_iter().copied()).with_colors([VIOLET]).with_radii(on_screen(0.25))
    };
    recording.log_growing(&format!("{}/links", mosaic::path(sheet)), links.collect(), lines)?;
    let errors: Vec<_> =
        times_s.iter().zip(sheet.links_by_shot()).filter_map(|(&time_s, shot)| Some((time_s, shot.1?))).collect();
    evenly(&errors, MOST_SHOTS)
        .try_for_each(|&(time_s, error_px)| recording.log(time_s, "plots/alignment/error", &Scalars::single(error_px)))
}

//! Each camera's frustum with its frames, their footprints, and the links between them.

use std::collections::BTreeSet;

use divemap_quality::scene::{Mosaic, PlacedFrame, Scene};
use divemap_quality::series::{evenly, finite_quantile};
use rerun::{EncodedImage, LineStrips3D, Pinhole, Scalars, SeriesPoints};

use crate::error::Result;
use crate::mosaic;
use crate::recording::{Recording, on_screen, transform};

const MAX_FRAMES: usize = 20_000;
const MAX_LINKS: usize = 50_000;
const VIOLET: [u8; 3] = [200, 140, 255];

/// The entity of a camera. Mosaics that navigation placed share theirs.
fn path(mosaic: &Mosaic, camera: usize) -> String {
    let root = if mosaic.map_from_plane.is_some() { "world".to_owned() } else { mosaic::path(mosaic) };
    format!("{root}/cameras/{camera}")
}

/// The entities that have pictures, each with its camera's index.
pub(crate) fn pictured(scene: &Scene) -> BTreeSet<(String, usize)> {
    let frames = scene.sheets.iter().flat_map(|mosaic| mosaic.shots.iter().map(move |frame| (mosaic, frame)));
    frames
        .filter(|(_, frame)| !frame.thumbnail.is_empty())
        .map(|(mosaic, frame)| (path(mosaic, frame.camera), frame.camera))
        .collect()
}

pub(crate) fn log(recording: &mut Recording, scene: &Scene) -> Result {
    let frames = || scene.sheets.iter().flat_map(|mosaic| &mosaic.shots);
    let (count, mut before) = (frames().count(), 0);
    if count == 0 {
        return Ok(());
    }
    let with_picture = frames().filter(|frame| !frame.thumbnail.is_empty()).count();
    if with_picture < count {
        recording
            .notes
            .push(format!("{with_picture} of {count} frames are shown; [export] viewer_frames sets how many."));
    }
    let style = SeriesPoints::new().with_colors([VIOLET]).with_names(["frame"]).with_marker_sizes([1.5]);
    recording.log_static("plots/alignment/error", &style)?;
    for mosaic in &scene.sheets {
        let times_s: Vec<_> =
            (before..).zip(&mosaic.shots).map(|(index, frame)| recording.time_s(frame.time_s, index, count)).collect();
        before += mosaic.shots.len();
        log_frames(recording, scene, mosaic, &times_s, with_picture > 0)?;
        log_links(recording, mosaic, &times_s)?;
    }
    Ok(())
}

fn log_frames(recording: &Recording, scene: &Scene, mosaic: &Mosaic, times_s: &[f64], pictures: bool) -> Result {
    let ranges = mosaic
        .shots
        .iter()
        .filter_map(|frame| Some((frame.plane_from_optical?.translation.vector - frame.centre.coords).norm()));
    let range = finite_quantile(ranges, 0.5).unwrap_or(1.0) as f32;
    // A frustum is shown only with its own picture in it.
    let shown: Vec<_> =
        mosaic.shots.iter().zip(times_s).filter(|(frame, _)| !pictures || !frame.thumbnail.is_empty()).collect();
    for &(frame, &time_s) in evenly(&shown, MAX_FRAMES) {
        let (Some(pose), Some(pinhole)) = (frame.plane_from_optical, pinhole(scene, frame)) else { continue };
        let path = path(mosaic, frame.camera);
        let placed = mosaic
            .map_from_plane
            .map_or_else(|| transform(&pose), |map_from_plane| recording.pose(&(map_from_plane * pose)));
        recording.log(time_s, &path, &placed)?;
        recording.log(time_s, &format!("{path}/image"), &pinhole.with_image_plane_distance(range * 0.4))?;
        if pictures {
            recording.log(
                time_s,
                &format!("{path}/image"),
                &EncodedImage::from_file_contents(frame.thumbnail.clone()),
            )?;
        }
        let corners = frame.footprint.iter().chain(frame.footprint.first());
        let outline: Vec<[f32; 3]> =
            corners.map(|&point| point.push(mosaic.height(point) + f64::from(range) * 0.02).cast().into()).collect();
        let footprint = LineStrips3D::new([outline]).with_colors([[255; 3]]).with_radii(on_screen(0.75));
        let named = footprint.with_labels([frame.name.as_str()]).with_show_labels(false);
        recording.log(time_s, &format!("{}/footprint", mosaic::path(mosaic)), &named)?;
    }
    Ok(())
}

/// The camera at the size of the frame's picture, without its distortion.
fn pinhole(scene: &Scene, frame: &PlacedFrame) -> Option<Pinhole> {
    let camera = scene.cameras.get(frame.camera)?.1;
    let reader = image::ImageReader::with_format(std::io::Cursor::new(&frame.thumbnail), image::ImageFormat::Jpeg);
    let camera = reader.into_dimensions().map_or(camera, |size| camera.resized(size.into()));
    let [focal, centre] = [camera.focal_px, camera.centre_px.add_scalar(0.5)].map(|pair| <[f32; 2]>::from(pair.cast()));
    Some(
        Pinhole::from_focal_length_and_resolution(focal, camera.size_px.map(|side| side as f32))
            .with_principal_point(centre),
    )
}

/// A link joins its two cameras, and appears with the later.
fn log_links(recording: &mut Recording, mosaic: &Mosaic, times_s: &[f64]) -> Result {
    if mosaic.links.len() > MAX_LINKS {
        recording.notes.push(format!("{MAX_LINKS} of the {} links of {} are shown.", mosaic.links.len(), mosaic.name));
    }
    let end = |frame: usize| Some(<[f32; 3]>::from(mosaic.shots[frame].plane_from_optical?.translation.vector.cast()));
    let links = evenly(&mosaic.links, MAX_LINKS).filter_map(|link| {
        let [a, b] = link.shots;
        Some((times_s[a].max(times_s[b]), [end(a)?, end(b)?]))
    });
    let lines = |ends: Vec<&[[f32; 3]; 2]>| {
        LineStrips3D::new(ends.into_iter().copied()).with_colors([VIOLET]).with_radii(on_screen(0.25))
    };
    recording.log_growing(&format!("{}/links", mosaic::path(mosaic)), links.collect(), lines)?;
    let errors: Vec<_> =
        times_s.iter().zip(mosaic.links_by_frame()).filter_map(|(&time_s, frame)| Some((time_s, frame.1?))).collect();
    evenly(&errors, MAX_FRAMES)
        .try_for_each(|&(time_s, error_px)| recording.log(time_s, "plots/alignment/error", &Scalars::single(error_px)))
}

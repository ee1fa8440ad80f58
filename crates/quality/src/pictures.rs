//! Compares what a camera's pictures show with the navigation: its lever arm, its travel and its height.

use divemap_core::statistics::median;
use divemap_core::warning::Warning;
use divemap_nav::Navigation;
use nalgebra::{Point3, Vector3};

use crate::format::{length, percent, whole};
use crate::scene::{Mosaic, PlacedFrame, Scene};

/// A lever arm that the pictures move by more than this was not measured with a tape.
const MAX_ARM_ERROR_M: f64 = 0.35;
/// The scale of the pictures' motion may differ from the track's by this share. Altimeters are good to a few percent.
const MAX_SCALE_ERROR: f64 = 0.06;
/// So many links or frames make a case, and this share of the links may disagree with the track.
const MIN_COUNT: usize = 10;
const MAX_REJECTED_SHARE: f64 = 0.25;
/// The pictures' ground may lie this far from the altimeter's, plus this share of the range.
const MAX_GROUND_OFFSET_M: f64 = 0.1;
const MAX_GROUND_OFFSET_RANGES: f64 = 0.1;
/// A sounding is of the ground at a frame's centre if it is within this time, and this share of the range across.
const SOUNDING_WINDOW_S: f64 = 10.0;
const MAX_SOUNDING_RANGES: f64 = 0.15;

/// The cameras' usual depth by the pictures may differ from the track's by this, a share of the range, and its sigmas.
const MAX_BEND_M: f64 = 0.03;
const MAX_BEND_RANGES: f64 = 0.03;
const MAX_BEND_SIGMAS: f64 = 2.0;

/// `arms_m` are the camera's stated lever arm and what alignment added to it, in the vehicle's axes.
/// `altimeters` names the sensors that give an altitude, or is empty.
pub(crate) fn against_navigation(
    navigation: &Navigation,
    mosaic: &Mosaic,
    [arm_m, arm_error_m]: [Vector3<f64>; 2],
    altimeters: &str,
) -> Option<Warning> {
    let altitude = if altimeters.is_empty() { String::new() } else { format!(", and the altitude of {altimeters}") };
    let lens = format!("Check that its `intrinsics` hold under water and its pictures are not mirrored{altitude}.");
    let motion =
        navigation.refinement.filter(|found| found.links_used + found.links_rejected >= MIN_COUNT).and_then(|found| {
            let (links, scale) = (found.links_used + found.links_rejected, found.scale_percent / 100.0);
            if scale.abs() > MAX_SCALE_ERROR {
                let side = if scale > 0.0 { "further" } else { "less far" };
                Some((
                    format!("by the pictures the vehicle goes {} {side} than by the track", percent(scale.abs())),
                    lens.clone(),
                ))
            } else if found.links_rejected as f64 > MAX_REJECTED_SHARE * links as f64 {
                let message =
                    format!("{} of {} links disagree with the track", whole(found.links_rejected), whole(links));
                Some((message, "Check the camera's `intrinsics`, `mount` and `clock_offset_s`.".to_owned()))
            } else {
                let message =
                    format!("the pictures put the camera {} from its stated mount", length(arm_error_m.xy().norm()));
                let advice = format!("Add {:.2} and {:.2} to x and y of its `xyz_m`.", arm_error_m.x, arm_error_m.y);
                (arm_error_m.xy().norm() > MAX_ARM_ERROR_M).then_some((message, advice))
            }
        });
    let ground = || {
        let offset_m = ground_offset_m(navigation, mosaic, arm_m)?;
        let side = if offset_m > 0.0 { "nearer" } else { "further" };
        Some((
            format!("the ground in the pictures lies {} {side} than the altimeter's", length(offset_m.abs())),
            lens.clone(),
        ))
    };
    motion.or_else(ground).map(|(message, advice)| Warning::check("pictures-disagree", message, advice))
}

/// A wrong distortion bends a survey into a dome or a bowl, and the cameras' depths with it.
pub(crate) fn bent(navigation: &Navigation, scene: &Scene, mosaic: &Mosaic, arm_m: Vector3<f64>) -> Option<Warning> {
    let compare = |frame: &PlacedFrame| {
        let tracked = navigation.track.map_from_vehicle.at(frame.time_s?)? * Point3::from(arm_m);
        let raised_m = (mosaic.map_from_plane? * frame.plane_from_optical?).translation.z - tracked.z;
        let range_m = (frame.plane_from_optical?.translation.vector - frame.centre.coords).norm();
        Some([raised_m, range_m, scene.track.near(frame.time_s?)?.sigma_depth_m])
    };
    let rows: Vec<_> = mosaic.shots.iter().filter_map(compare).collect();
    let [raised_m, range_m, sigma_m] = [0, 1, 2].map(|column| median(rows.iter().map(|row| row[column])));
    let bend_m = median(rows.iter().filter_map(|row| Some((row[0] - raised_m?).abs())))?;
    let message = format!("the pictures put its cameras about {} above and below the track", length(bend_m));
    let advice = "The mosaic may be bent. Check the distortion in the camera's `intrinsics`, and its `clock_offset_s`.";
    (rows.len() >= MIN_COUNT && bend_m > MAX_BEND_M + MAX_BEND_RANGES * range_m? + MAX_BEND_SIGMAS * sigma_m?)
        .then(|| Warning::check("pictures-disagree", message, advice))
}

/// By how much the frames' centres are nearer below the camera than the soundings there, if that is too much.
fn ground_offset_m(navigation: &Navigation, mosaic: &Mosaic, arm_m: Vector3<f64>) -> Option<f64> {
    let (seabed, map_from_plane) = (&navigation.track.seabed, mosaic.map_from_plane.filter(|_| mosaic.on_map)?);
    let compare = |frame: &PlacedFrame| {
        let range_m = (frame.plane_from_optical?.translation.vector - frame.centre.coords).norm();
        let window_s = [frame.time_s? - SOUNDING_WINDOW_S, frame.time_s? + SOUNDING_WINDOW_S];
        let [from, to] = window_s.map(|time_s| seabed.partition_point(|sounding| sounding.0 < time_s));
        let offsets = seabed[from..to].iter().map(|sounding| map_from_plane * frame.centre - sounding.1);
        let near = offsets.filter(|offset| offset.xy().norm() < MAX_SOUNDING_RANGES * range_m);
        let tracked = navigation.track.map_from_vehicle.at(frame.time_s?)? * Point3::from(arm_m);
        let lowered_m = tracked.z - (map_from_plane * frame.plane_from_optical?).translation.z;
        Some([median(near.map(|offset| offset.z))? + lowered_m, range_m])
    };
    let rows: Vec<_> = mosaic.shots.iter().filter_map(compare).collect();
    let [offset_m, range_m] = [0, 1].map(|column| median(rows.iter().map(|row| row[column])));
    let max_m = MAX_GROUND_OFFSET_M + MAX_GROUND_OFFSET_RANGES * range_m?;
    offset_m.filter(|offset_m| rows.len() >= MIN_COUNT && offset_m.abs() > max_m)
}

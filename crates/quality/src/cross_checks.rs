//! Checks the products of a run against each other and against physics.

use divemap_core::frames::Frames;
use divemap_core::measurement::{Kind, Readings};
use divemap_core::warning::Warning;
use divemap_mosaic::Projection;
use divemap_mosaic::georef::PlacedMosaic;
use divemap_mosaic::render::Figures;
use nalgebra::Point3;

use crate::describe::Results;
use crate::format::{length, number, percent, whole};
use crate::plane::{Xy, bounds, signed_area};
use crate::scene::{Mosaic, Ping, PlacedFrame, Scene};
use crate::series::finite_quantile;
use crate::{patch_test, pictures};

/// No survey camera sees less ground than this, or has coarser pixels than a satellite's.
const MIN_FRAME_SIDE_M: f64 = 0.02;
const MAX_PIXEL_M: f64 = 30.0;
/// The clearest sea shows no ground from this far.
const MAX_SIGHT_IN_WATER_M: f64 = 50.0;
/// Waves and tides leave a sensor or a return this close to the surface on either side of it.
const SURFACE_LAYER_M: f64 = 3.0;

/// A link fits badly if its error is over this share of a frame's side. Of real surveys' links, three
/// quarters were within 0.008.
const MAX_LINK_ERROR_SHARE: f64 = 0.02;
/// The share of bad links from which the mosaic is in doubt. Empirical.
const MAX_BAD_LINKS_SHARE: f64 = 0.25;
/// The median step in brightness or colour at the seams from which the light is not evened out, and from which the frames may
/// not show the same ground. Real surveys reach 0.1, and a sunlit coral head 0.27.
const NOTABLE_SEAM_STEP: f64 = 0.2;
const MAX_SEAM_STEP: f64 = 0.5;

/// How far a camera may lie from the track at its time, beyond its mount's offset and the track's uncertainty.
const MAX_CAMERA_OFFSET_M: f64 = 20.0;
/// How far frames or a map may lie outside the box around the track. Few sonars reach further.
const MAX_GAP_TO_TRACK_M: f64 = 300.0;
/// How far frames may lie from their own positions, which may be those of a boat overhead.
const MAX_GEOTAG_OFFSET_M: f64 = 100.0;

/// A return is beneath the sensor if its ray falls or rises by this much for each metre across: within 18°.
const MIN_NADIR_SLOPE: f64 = 3.0;
/// Such returns may differ from the altimeter's seabed by this share of the altitude plus so much, as on a slope.
const MAX_SEABED_OFFSET_SHARE: f64 = 0.25;
const MAX_SEABED_OFFSET_M: f64 = 0.5;
/// An altitude is of a scan if it is this close in time, and so many scans need one.
const MAX_ALTITUDE_DELAY_S: f64 = 2.0;
const MIN_SCANS_WITH_ALTITUDE: usize = 10;
/// A sonar that turns about a level axis looks up for half of its scans.
const MAX_SCANS_OFF_SHARE: f64 = 0.75;

/// All that the checks find, sensor by sensor and then mosaic by mosaic.
pub fn find(results: &Results<'_>, scene: &Scene) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let altimeters = names_with(results, |log| !log.altitudes_m.is_empty());
    let attitude = names_with(results, |log| log.attitudes.iter().any(|row| row.roll.or(row.pitch).is_some()));
    for (index, (name, kind)) in results.sensors.iter().enumerate() {
        let pings: Vec<_> = scene.pings.iter().filter(|ping| ping.sensor == index).collect();
        let track = results.navigation.map(|navigation| &navigation.track).filter(|_| *kind == Kind::Points);
        let found = [
            unused_sensor(results, scene, index),
            above_the_sea(scene, &pings)
                .or_else(|| Some(patch_test::off_the_seabed(seabed_offset_m(scene, *kind, &pings)?, &altimeters)))
                .or_else(|| patch_test::run(track?, &pings, &attitude, &altimeters)),
        ];
        warnings.extend(found.iter().flatten().map(|warning| warning.about(format_args!("sensor {name}"))));
    }
    if let Some((frames, alignment)) = results.camera {
        for (mosaic, placed) in scene.sheets.iter().zip(&alignment.mosaics) {
            let sensor =
                mosaic.shots.first().and_then(|frame| scene.cameras.get(frame.camera)).map_or("", |camera| &camera.0);
            let against_navigation = || {
                let camera = mosaic.shots.first()?.camera;
                let mount = frames.cameras[camera].mount.vehicle_from_optical();
                let arms_m =
                    [mount.translation.vector, mount * alignment.aligned.mount_errors.get(camera)?.translation.vector];
                let (navigation, is_calibrated) = (results.navigation?, frames.cameras[camera].calibration.is_some());
                pictures::against_navigation(navigation, mosaic, arms_m, &altimeters)
                    .or_else(|| pictures::bent(navigation, scene, mosaic, arms_m[0]).filter(|_| is_calibrated))
            };
            let found = [
                impossible_scale(scene, mosaic, scale_advice(results, &altimeters)).or_else(against_navigation),
                poor_links(scene, mosaic),
                far_from_track(results, scene, frames, mosaic),
                far_from_geotags(scene, frames, placed, mosaic),
            ];
            let subject = format!("{}.tif, of sensor {sensor}", mosaic.name);
            warnings.extend(found.iter().flatten().map(|warning| warning.about(&subject)));
        }
    }
    warnings.extend(map_far_from_track(results, scene));
    warnings
}

/// What is amiss with the seams and the blend of the mosaic `file`.
pub fn poor_blend(file: &str, figures: &Figures) -> Vec<Warning> {
    let message = format!("{file}: the blend of its frames did not converge");
    let advice = "Look for patches of false brightness or colour. `blend = false` under [mosaic] leaves them out.";
    let unconverged = (!figures.blend_converged).then(|| Warning::check("blend-unconverged", message, advice));
    let steps = [("brightness", figures.seam_step), ("colour", figures.seam_colour_step)];
    steps.into_iter().filter_map(|(what, step)| poor_seams(file, what, step)).chain(unconverged).collect()
}

/// `step` is the median step in `what` across the seams of the mosaic `file` before the blend, as a share.
fn poor_seams(file: &str, what: &str, step: f64) -> Option<Warning> {
    let message = format!("{file}: its frames differ in {what} by {} where they meet", percent(step));
    let advice = "The blend hides the steps, but brightness and colour cannot be compared across the mosaic. \
                  Look for changing light or exposure, and for misplaced frames.";
    (step > NOTABLE_SEAM_STEP).then(|| match step > MAX_SEAM_STEP {
        true => Warning::check("seams-fit-badly", message, advice),
        false => Warning::note("seams-fit-badly", message, advice),
    })
}

fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    finite_quantile(values, 0.5)
}

fn unused_sensor(results: &Results<'_>, scene: &Scene, index: usize) -> Option<Warning> {
    let (name, kind) = results.sensors[index];
    if !kind.is_navigation() || kind == Kind::Tide {
        return None;
    }
    let Some(navigation) = results.navigation else {
        let message = "is not used, since no sensor gives a track to put its readings on";
        return Some(Warning::note("sensor-unused", message, "Add the vehicle's position, or its attitude and depth."));
    };
    let Some(timeline) = scene.timelines.iter().position(|timeline| timeline.name == name) else {
        let advice = "Check its `columns`, its `stream`, and what its log marks as valid.";
        return Some(Warning::check("sensor-unused", "none of its readings is valid, so it is not used", advice));
    };
    let [[first_s, last_s], [start_s, end_s]] = [scene.timelines[timeline].span_s, scene.span_s()?];
    if last_s < start_s || first_s > end_s {
        let advice = "Check its `time_zone` and `clock_offset_s`, and that its log is of this dive.";
        // A receiver that has fixes only on deck is no mistake.
        let message = "logged only before or after the track, so it is not used";
        return Some(match kind {
            Kind::Position => Warning::note("sensor-unused", message, advice),
            _ => Warning::check("sensor-unused", message, advice),
        });
    }
    let is_passed_over = navigation.solution.passed_through && matches!(kind, Kind::Velocity | Kind::Wheels);
    let advice = "To make a track of your own, read the positions with `kind = \"position\"`.";
    is_passed_over.then(|| {
        Warning::note("sensor-unused", "its motion is not used, since the track is a `pose` log as it stands", advice)
    })
}

/// The sensors whose logs have something: `a and b`, or nothing.
fn names_with(results: &Results<'_>, has: fn(&Readings) -> bool) -> String {
    let sensors = results.sensors.iter().zip(results.readings).filter(|(_, log)| has(log));
    Vec::from_iter(sensors.map(|(sensor, _)| sensor.0)).join(" and ")
}

/// Names only sources of scale that the dive has.
fn scale_advice(results: &Results<'_>, altimeters: &str) -> String {
    match altimeters {
        "" if results.navigation.is_some() => {
            "Check the units of the navigation's logs, and the camera's clock.".to_owned()
        }
        "" => "Check the frames' positions: their CRS, their unit, and the order of their columns.".to_owned(),
        names => format!("Check the unit of the altitude of {names}, and the camera's `intrinsics`."),
    }
}

/// The side of a square with as many pixels as a frame.
fn side_px(scene: &Scene, frame: &PlacedFrame) -> Option<f64> {
    let [width, height] = scene.cameras.get(frame.camera)?.1.size_px.map(f64::from);
    Some((width * height).sqrt())
}

/// Where a frame was taken from, in the map frame.
fn camera_position(mosaic: &Mosaic, frame: &PlacedFrame) -> Option<Point3<f64>> {
    Some((mosaic.map_from_plane? * frame.plane_from_optical?).translation.vector.into())
}

/// It judges the frames' own pixels, since the user may choose the mosaic's.
fn impossible_scale(scene: &Scene, mosaic: &Mosaic, advice: String) -> Option<Warning> {
    let frames = || mosaic.shots.iter().filter(|_| mosaic.metric);
    let side_m = |frame: &PlacedFrame| signed_area(&frame.footprint).abs().sqrt();
    let pixel_m = median(frames().filter_map(|frame| Some(side_m(frame) / side_px(scene, frame)?)))?;
    let side_m = median(frames().map(side_m))?;
    if side_m < MIN_FRAME_SIDE_M || pixel_m > MAX_PIXEL_M {
        let [side, pixel] = [side_m, pixel_m].map(length);
        let message = format!("its scale is impossible: a frame would span {side}, in pixels of {pixel}");
        return Some(Warning::wrong("impossible-scale", message, advice));
    }
    let range_m =
        |frame: &PlacedFrame| Some((frame.plane_from_optical?.translation.vector - frame.centre.coords).norm());
    let range_m = median(frames().filter_map(range_m)).filter(|&range_m| range_m > MAX_SIGHT_IN_WATER_M)?;
    let height_m = median(frames().filter_map(|frame| Some(camera_position(mosaic, frame)?.z)))?;
    let message = format!(
        "its pixels of {} would put the camera {} from the ground, under water",
        length(pixel_m),
        length(range_m)
    );
    // The height of a camera with no depth sensor may be over a datum that lies above the land.
    let has_depth = scene.timelines.iter().any(|timeline| timeline.kind == Kind::Depth);
    (has_depth || height_m < -SURFACE_LAYER_M).then(|| match has_depth {
        true => Warning::wrong("impossible-scale", message, advice),
        false => Warning::check("impossible-scale", message, advice),
    })
}

fn poor_links(scene: &Scene, mosaic: &Mosaic) -> Option<Warning> {
    let max_px = MAX_LINK_ERROR_SHARE * side_px(scene, mosaic.shots.first()?)?;
    let bad = mosaic.links.iter().filter(|link| link.error_px > max_px).count();
    let message =
        format!("{} of its {} links are off by over {} px", whole(bad), whole(mosaic.links.len()), number(max_px, 2));
    let advice = "links.csv lists them. Check the camera's `intrinsics`, mount and clock; steep relief and moving weed do this too.";
    (bad as f64 > MAX_BAD_LINKS_SHARE * mosaic.links.len() as f64)
        .then(|| Warning::check("links-fit-badly", message, advice))
}

/// The distance from the box around the track to another box.
fn gap_to_track_m(scene: &Scene, [low, high]: [Xy; 2]) -> Option<f64> {
    let [track_low, track_high] = bounds(scene.track.samples.iter().map(|sample| sample.xy()))?;
    Some((low - track_high).sup(&(track_low - high)).sup(&Xy::zeros()).norm())
}

fn far_from_track(results: &Results<'_>, scene: &Scene, frames: &Frames, mosaic: &Mosaic) -> Option<Warning> {
    // A track that is not tied to the Earth says nothing of frames that are.
    if results.navigation?.track.georeference.is_none() && frames.georeference.is_some() {
        return None;
    }
    let offset = |frame: &PlacedFrame| {
        let sample = scene.track.near(frame.time_s?)?;
        let mount_m = frames.cameras[frame.camera].mount.vehicle_from_optical().translation.vector.norm();
        let offset_m = (camera_position(mosaic, frame)?.xy().coords - sample.xy()).norm();
        Some((offset_m, offset_m - mount_m - sample.radius_95_m()))
    };
    let offsets: Vec<_> = mosaic.shots.iter().filter_map(offset).collect();
    let distance_m = match median(offsets.iter().map(|offset| offset.1)) {
        Some(excess_m) => median(offsets.iter().map(|offset| offset.0)).filter(|_| excess_m > MAX_CAMERA_OFFSET_M)?,
        None => {
            let cameras = mosaic.shots.iter().filter_map(|frame| Some(camera_position(mosaic, frame)?.xy().coords));
            gap_to_track_m(scene, bounds(cameras)?).filter(|&gap_m| gap_m > MAX_GAP_TO_TRACK_M)?
        }
    };
    let message = format!("its frames lie {} from the track", length(distance_m));
    let advice = "Check the camera's clock, any positions that the frames carry, and that they are of this dive.";
    Some(Warning::wrong("far-from-track", message, advice))
}

/// Frames that carry positions, in a mosaic that is not there.
fn far_from_geotags(scene: &Scene, frames: &Frames, placed: &PlacedMosaic, mosaic: &Mosaic) -> Option<Warning> {
    let tagged = placed.geometry.frames().iter().zip(&mosaic.shots).filter_map(|(&index, frame)| {
        Some((frames.list[index].geotag.as_ref()?.map_from_optical.translation.vector.xy(), frame))
    });
    let tagged: Vec<_> = tagged.collect();
    let [low, high] = bounds(tagged.iter().map(|(tag, _)| *tag))?;
    let (from, to) = (frames.georeference.as_ref()?, scene.georeference.as_ref()?);
    let offset_m = |&(tag, frame): &(Xy, &PlacedFrame)| {
        Some((to.map_from_geodetic(from.geodetic_from_map(tag)?) - camera_position(mosaic, frame)?.xy().coords).norm())
    };
    // One position in all frames is the last fix before the dive.
    let offset_m =
        median(tagged.iter().filter_map(offset_m)).filter(|&offset_m| offset_m > MAX_GEOTAG_OFFSET_M && low != high)?;
    let message = format!("its frames lie {} from the positions that they carry", length(offset_m));
    Some(Warning::check("far-from-positions", message, "Check the CRS of those positions, and the camera's clock."))
}

fn map_far_from_track(results: &Results<'_>, scene: &Scene) -> Option<Warning> {
    let (map, track) = (results.map?, &results.navigation?.track);
    let corners = map.octree.bounds()?.map(|[x, y, _]| Xy::new(x, y) + map.octree_origin.xy().coords);
    let share_a_frame = map.georeference.is_some() == track.georeference.is_some();
    let gap_m = gap_to_track_m(scene, corners).filter(|&gap_m| share_a_frame && gap_m > MAX_GAP_TO_TRACK_M)?;
    let names: Vec<_> = results.sensors.iter().filter(|sensor| sensor.1.is_range()).map(|sensor| sensor.0).collect();
    names.first()?;
    let message = format!("the map of {} lies {} from the track", names.join(" and "), length(gap_m));
    Some(Warning::wrong("far-from-track", message, "Check the sensor's `crs`, and that its files are of this dive."))
}

/// For the scans of one sensor on a vehicle.
fn above_the_sea(scene: &Scene, pings: &[&Ping]) -> Option<Warning> {
    let has_depth = scene.timelines.iter().any(|timeline| timeline.kind == Kind::Depth);
    let submerged = pings.iter().filter(|ping| has_depth && ping.origin.z < -SURFACE_LAYER_M);
    let heights_m = submerged.flat_map(|ping| ping.rays_m.iter().map(|ray| ping.origin.z + f64::from(ray[2])));
    let height_m = median(heights_m).filter(|&height_m| height_m > SURFACE_LAYER_M)?;
    let message = format!("most of its returns lie above the sea, by {}", length(height_m));
    Some(Warning::wrong("returns-above-the-sea", message, "Check its mount, the sign of its z, and its unit."))
}

/// How far what one sensor sees straight below it lies above the altimeters' seabed, if that is grossly.
fn seabed_offset_m(scene: &Scene, kind: Kind, pings: &[&Ping]) -> Option<f64> {
    let altitudes_m = &scene.track.altitudes_m;
    // For a scan with steep rays and an altitude: its offset from the seabed, if that is too large.
    let compare = |ping: &&Ping| {
        let time_s = ping.time_s?;
        let next = altitudes_m.get(altitudes_m.partition_point(|altitude| altitude.0 < time_s));
        let &(sounded_s, altitude_m) = next.filter(|altitude| altitude.0 - time_s < MAX_ALTITUDE_DELAY_S)?;
        let drop_m = ping.origin.z - (scene.track.near(sounded_s)?.position().z - altitude_m);
        let tolerance_m = MAX_SEABED_OFFSET_M + MAX_SEABED_OFFSET_SHARE * altitude_m;
        let rays = ping.rays_m.iter().map(|ray| ray.map(f64::from));
        let steep = rays.filter(|[x, y, z]| z.abs() > MIN_NADIR_SLOPE * x.hypot(*y));
        let rise_m = steep.map(|[.., z]| z).min_by(|a, b| (a + drop_m).abs().total_cmp(&(b + drop_m).abs()))?;
        // Returns overhead are of a roof, a hull or ice, unless they mirror the seabed as an upturned sonar's do.
        let is_seabed = rise_m < 0.0 || kind == Kind::Points && (rise_m - drop_m).abs() < tolerance_m;
        Some(Some(rise_m + drop_m).filter(|offset_m| is_seabed && offset_m.abs() > tolerance_m))
    };
    let offsets_m: Vec<_> = pings.iter().filter_map(compare).collect();
    let off = || offsets_m.iter().flatten().copied();
    let is_mostly_off = off().count() as f64 > MAX_SCANS_OFF_SHARE * offsets_m.len() as f64;
    median(off()).filter(|_| is_mostly_off && offsets_m.len() >= MIN_SCANS_WITH_ALTITUDE)
}

#[cfg(test)]
mod tests {
    use divemap_core::camera::{Camera, Lens};
    use divemap_core::warning::Severity;

    use super::*;
    use crate::scene::Link;

    /// Four frames of 400 by 300 pixels that each span so many metres, linked with these errors.
    fn survey(side_m: f64, errors_px: &[f64]) -> (Scene, Mosaic) {
        let footprint = [[0.0, 0.0], [side_m, 0.0], [side_m, side_m], [0.0, side_m]].map(Xy::from).to_vec();
        let shots = vec![PlacedFrame { footprint, ..PlacedFrame::default() }; 4];
        let links = errors_px.iter().map(|&error_px| Link { shots: [0, 1], matches: 50, error_px }).collect();
        let cameras = vec![("camera".to_owned(), Camera::new([400, 300], Xy::repeat(400.0), Xy::zeros(), Lens::IDEAL))];
        (Scene { cameras, ..Scene::default() }, Mosaic { metric: true, shots, links, ..Mosaic::default() })
    }

    #[test]
    fn frames_of_a_hairs_breadth_or_of_a_county_are_wrong() {
        let severity = |side_m| {
            let (scene, mosaic) = survey(side_m, &[]);
            impossible_scale(&scene, &mosaic, String::new()).map(|warning| warning.severity)
        };
        assert_eq!([2e-5, 0.1, 150.0, 2e5].map(severity), [Some(Severity::Wrong), None, None, Some(Severity::Wrong)]);
    }

    #[test]
    fn a_blend_that_did_not_converge_or_hides_a_change_of_colour_is_to_be_checked() {
        let codes = |converged: bool, colour_step: f64| {
            let figures = serde_json::json!({
                "frames_shown": 2, "covered_px": 9, "lamp_ratio": 1, "exposure_ratio": 1, "seam_step": 0.01,
                "seam_colour_step": colour_step, "blend_converged": converged, "veil": [0, 0, 0], "gain": [1, 1, 1],
            });
            let found = poor_blend("mosaic.tif", &serde_json::from_value(figures).unwrap());
            Vec::from_iter(found.into_iter().map(|warning| (warning.code, warning.severity)))
        };
        assert_eq!(
            [codes(true, 0.02), codes(false, 0.02)],
            [vec![], vec![("blend-unconverged".to_owned(), Severity::Check)]]
        );
        assert_eq!(codes(true, 0.6), [("seams-fit-badly".to_owned(), Severity::Check)]);
    }

    #[test]
    fn many_bad_links_or_seams_are_told_and_a_few_are_not() {
        let told = |errors_px: &[f64]| {
            let (scene, mosaic) = survey(2.0, errors_px);
            poor_links(&scene, &mosaic).map(|warning| warning.message)
        };
        assert_eq!([told(&[]), told(&[0.5, 0.5, 1.0, 2.0, 30.0])], [None, None]);
        assert_eq!(told(&[0.5, 9.0, 30.0]).unwrap(), "2 of its 3 links are off by over 6.9 px");
        assert!(
            poor_seams("mosaic.tif", "colour", 0.05).is_none() && poor_seams("mosaic.tif", "colour", 0.5).is_some()
        );
    }
}

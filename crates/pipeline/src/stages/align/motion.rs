//! Between the mosaic and the track: what the frames tell it, and how they follow it afterwards.

use divemap_core::frames::Frames;
use divemap_core::map_track::MapTrack;
use divemap_core::trajectory::VisualLink;
use divemap_mosaic::Projection;
use divemap_mosaic::align::{Aligned, LinkFit};
use nalgebra::{Isometry2, Vector2};

use super::Sheet;

/// The vehicle's motion over each link.
pub(super) fn visual_links(frames: &Frames, aligned: &Aligned, sheets: &[Sheet]) -> Vec<VisualLink> {
    let visual = |link: &LinkFit| {
        let [a, b] = link.frames.map(|frame| &frames.list[frame]);
        let [mount_a, mount_b] = [a, b].map(|frame| frames.cameras[frame.camera].mount.vehicle_from_optical());
        let a_from_b = mount_a * link.a_from_b? * mount_b.inverse();
        let layout = &sheets.iter().find(|sheet| sheet.holds(link.frames[0]))?.projection;
        // A camera's tilt and its position are hard to tell apart, so the error is of pixels, not of their fractions.
        let error_px = (link.error_px.max(0.3) * 20.0 / (link.ties as f64).sqrt()).max(1.0);
        let sigma_m = (error_px * layout.pixel_size(link.frames[0])?).hypot(0.003 * a_from_b.translation.vector.norm());
        let sigma_heading = error_px / f64::from(frames.source.size_px(link.frames[0])[0]);
        Some(VisualLink::new([a.time_s?, b.time_s?], a_from_b, sigma_m, sigma_heading))
    };
    aligned.links.iter().filter_map(visual).collect()
}

/// Moves a mosaic, as a whole, to where its cameras lie nearest the track.
pub(super) fn follow_track(sheet: &mut Sheet, frames: &Frames, navigation: &MapTrack) {
    let both = |&index: &usize| {
        let frame = &frames.list[index];
        let tracked =
            navigation.map_from_vehicle.at(frame.time_s?)? * frames.cameras[frame.camera].mount.vehicle_from_optical();
        Some([sheet.map_from_optical(index)?, tracked].map(|pose| pose.translation.vector.xy()))
    };
    let mut places: Vec<[Vector2<f64>; 2]> = sheet.projection.frames().iter().filter_map(both).collect();
    // A jump in the track must not drag the mosaic.
    places.sort_by(|a, b| (a[0] - a[1]).norm().total_cmp(&(b[0] - b[1]).norm()));
    let Some(usual) = places.get(places.len() / 2).map(|place| (place[0] - place[1]).norm()) else { return };
    places.retain(|place| (place[0] - place[1]).norm() <= 4.0 * usual);
    let [from, to] =
        [0, 1].map(|side| places.iter().map(|place| place[side]).sum::<Vector2<f64>>() / places.len() as f64);
    let sum = |term: fn(&Vector2<f64>, &Vector2<f64>) -> f64| {
        places.iter().map(|place| term(&(place[0] - from), &(place[1] - to))).sum::<f64>()
    };
    // Over a small patch the positions say little of the turn; the added metre keeps it near zero there.
    let turn = Isometry2::rotation(sum(|a, b| a.perp(b)).atan2(sum(|a, b| a.dot(b)) + 1.0));
    sheet.move_on_map(&Isometry2::from_parts((to - turn * from).into(), turn.rotation));
}

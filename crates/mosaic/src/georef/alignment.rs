//! The mosaics of a dive: what their frames tell the track, and how they follow it afterwards.

use divemap_core::frames::Frames;
use divemap_core::geodesy::Georeference;
use divemap_core::map_track::MapTrack;
use divemap_core::trajectory::VisualLink;
use nalgebra::{Isometry2, Point3, Vector2};
use rayon::prelude::*;

use super::placed::PlacedMosaic;
use super::priors::tracked_pose;
use crate::Projection;
use crate::align::{Aligned, LinkFit, Placement, Shot};
use crate::union_find::UnionFind;
use divemap_core::pose::Pose;

/// A link's sigma in pixels is its standard error times this, since a camera's tilt and its position are hard to
/// tell apart. It has floors on the tie error and on the result. All are empirical.
const LINK_SIGMA_INFLATION: f64 = 20.0;
const MIN_TIE_ERROR_PX: f64 = 0.3;
const MIN_LINK_SIGMA_PX: f64 = 1.0;
/// The sigma of a link's scale, which the altimeter gives, as a fraction of its length. Empirical.
const LINK_SCALE_SIGMA_FRACTION: f64 = 0.003;
/// A camera this many times the median distance from the track is an outlier: a jump must not drag the mosaic.
const TRACK_OUTLIER_MEDIANS: f64 = 4.0;
/// Over a patch smaller than this the positions say little of the rotation, and it stays near zero.
const ROTATION_PRIOR_M2: f64 = 1.0;
/// A frame adds to the octree once it is so many of the surface's cells from the last. So many are in memory at once.
const MIN_SCAN_STEP_CELLS: f64 = 8.0;
const BATCH_SCANS: usize = 64;

pub struct Alignment {
    /// The largest first.
    pub mosaics: Vec<PlacedMosaic>,
    /// The vehicle's motion over each link: the edges of navigation's pose graph.
    pub visual_links: Vec<VisualLink>,
    /// How each frame was placed, and each link with its error. Its groups have become `mosaics`.
    pub aligned: Aligned,
    /// How many frames have neither a link nor an altitude, and are drawn at the others' scale.
    pub unscaled: usize,
}

impl Alignment {
    /// `georeference` is that of the priors' map frame. `is_alone` says that the dive has no sensors but cameras.
    /// The mosaics' grids are yet to be chosen.
    pub fn new(
        frames: &Frames,
        shots: &[Shot],
        mut aligned: Aligned,
        georeference: Option<&Georeference>,
        is_alone: bool,
    ) -> Self {
        let has_scale = |shot: &Shot| shot.prior.is_some_and(|prior| prior.altitude_m.or(prior.pixel_m).is_some());
        let lone = shots.iter().zip(&aligned.placements).filter(|own| *own.1 == Placement::Navigation);
        let unscaled = lone.filter(|own| !has_scale(own.0)).count();
        let groups = std::mem::take(&mut aligned.groups).into_iter().enumerate();
        let mut mosaics: Vec<_> = groups.map(|(index, group)| PlacedMosaic::new(index, group, georeference)).collect();
        // Where nothing else has a map frame, the first mosaic with a scale lends it its own.
        if is_alone && !mosaics.iter().any(PlacedMosaic::has_place) {
            mosaics.iter_mut().filter(|mosaic| mosaic.metric).take(1).for_each(|mosaic| mosaic.in_map_frame = true);
        }
        let unlinked = Self { mosaics, visual_links: Vec::new(), aligned, unscaled };
        let visual_links =
            unlinked.aligned.links.iter().filter_map(|link| unlinked.visual_link(frames, link)).collect();
        Self { visual_links, ..unlinked }
    }

    pub fn mosaic_of(&self, frame: usize) -> Option<&PlacedMosaic> {
        self.mosaics.iter().find(|mosaic| mosaic.holds(frame))
    }

    /// Each frame of the map frame that is not where the last one was, with its pose and the measured ground that it sees.
    pub fn depth_scans(&self) -> impl Iterator<Item = (usize, Pose, Vec<Point3<f64>>)> {
        self.mosaics.iter().filter(|mosaic| mosaic.in_map_frame).flat_map(|mosaic| {
            let mut frames = Vec::from_iter(
                mosaic.geometry.frames().iter().filter_map(|&frame| Some((frame, mosaic.map_from_optical(frame)?))),
            );
            let min_step_m = MIN_SCAN_STEP_CELLS * mosaic.measured.cell().unwrap_or(f64::INFINITY);
            frames.dedup_by(|next, last| (next.1.translation.vector - last.1.translation.vector).norm() < min_step_m);
            let (map_from_plane, count) = (mosaic.map_from_plane().unwrap_or_default(), frames.len());
            let scan = move |&(frame, pose): &(usize, Pose)| {
                let points =
                    mosaic.measured.seen_from(&mosaic.geometry, frame).into_iter().map(|point| map_from_plane * point);
                Some((frame, pose, Vec::from_iter(points))).filter(|scan| !scan.2.is_empty())
            };
            let batch = move |start: usize| {
                frames[start..count.min(start + BATCH_SCANS)].par_iter().filter_map(scan).collect::<Vec<_>>()
            };
            (0..count).step_by(BATCH_SCANS).flat_map(batch)
        })
    }

    fn visual_link(&self, frames: &Frames, link: &LinkFit) -> Option<VisualLink> {
        let [a, b] = link.frames.map(|frame| &frames.list[frame]);
        let [a_from_optical, b_from_optical] = [a, b].map(|f| frames.cameras[f.camera].mount.vehicle_from_optical());
        let a_from_b = a_from_optical * link.a_from_b? * b_from_optical.inverse();
        let pixel_m = self.mosaic_of(link.frames[0])?.geometry.pixel_size(link.frames[0])?;
        let sigma_px = link.error_px.max(MIN_TIE_ERROR_PX) * LINK_SIGMA_INFLATION / (link.ties as f64).sqrt();
        let sigma_px = sigma_px.max(MIN_LINK_SIGMA_PX);
        let sigma_m = (sigma_px * pixel_m).hypot(LINK_SCALE_SIGMA_FRACTION * a_from_b.translation.vector.norm());
        let sigma_heading = sigma_px / f64::from(frames.source.size_px(link.frames[0])[0]);
        Some(VisualLink::new([a.time_s?, b.time_s?], a_from_b, sigma_m, sigma_heading))
    }

    /// Runs of frames that links join, of the camera that has most links: each frame's time, and its vehicle in the map
    /// frame.
    pub fn vehicle_poses(&self, frames: &Frames) -> Vec<Vec<(f64, Pose)>> {
        let links = &self.aligned.links;
        let count = |&camera: &usize| links.iter().filter(|link| frames.list[link.frames[0]].camera == camera).count();
        let Some(camera) = (0..frames.cameras.len()).max_by_key(count) else { return Vec::new() };
        let vehicle_from_optical =
            frames.cameras[camera].mount.vehicle_from_optical() * self.aligned.mount_errors[camera];
        let mut components = UnionFind::new(frames.list.len(), links.iter().map(|link| link.frames.into()));
        let pose = |frame: usize| {
            let is_linked = frames.list[frame].camera == camera && self.aligned.placements[frame] == Placement::Matches;
            let map_from_optical =
                self.mosaic_of(frame).filter(|own| is_linked && own.is_navigated)?.map_from_optical(frame)?;
            Some((
                components.find(frame),
                frames.list[frame].time_s?,
                map_from_optical * vehicle_from_optical.inverse(),
            ))
        };
        let mut poses: Vec<_> = (0..frames.list.len()).filter_map(pose).collect();
        poses.sort_by(|a, b| a.1.total_cmp(&b.1));
        poses.chunk_by(|a, b| a.0 == b.0).map(|run| run.iter().map(|own| (own.1, own.2)).collect()).collect()
    }

    /// Moves each mosaic rigidly to where its cameras lie nearest the track, if its links have refined that.
    /// Control outranks the track.
    pub fn follow_track(&mut self, frames: &Frames, track: &MapTrack) {
        for mosaic in self.mosaics.iter_mut().filter(|own| own.orientation.is_none() && !self.visual_links.is_empty()) {
            let aligned_and_tracked = |&frame: &usize| {
                let poses = [mosaic.map_from_optical(frame)?, tracked_pose(frames, &frames.list[frame], track)?];
                Some(poses.map(|pose| pose.translation.vector.xy()))
            };
            let pairs = mosaic.geometry.frames().iter().filter_map(aligned_and_tracked).collect();
            if let Some(tracked_from_aligned) = fit_rigid(pairs) {
                mosaic.move_on_map(&tracked_from_aligned);
            }
        }
    }
}

/// The rigid motion that takes the first of each pair nearest the second (orthogonal Procrustes), without outliers.
fn fit_rigid(mut pairs: Vec<[Vector2<f64>; 2]>) -> Option<Isometry2<f64>> {
    let distance = |pair: &[Vector2<f64>; 2]| (pair[0] - pair[1]).norm();
    pairs.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
    let median = distance(pairs.get(pairs.len() / 2)?);
    pairs.retain(|pair| distance(pair) <= TRACK_OUTLIER_MEDIANS * median);
    let [from, to] = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<Vector2<f64>>() / pairs.len() as f64);
    let cross: f64 = pairs.iter().map(|pair| (pair[0] - from).perp(&(pair[1] - to))).sum();
    let dot: f64 = pairs.iter().map(|pair| (pair[0] - from).dot(&(pair[1] - to))).sum();
    let rotation = Isometry2::rotation(cross.atan2(dot + ROTATION_PRIOR_M2));
    Some(Isometry2::from_parts((to - rotation * from).into(), rotation.rotation))
}

#[cfg(test)]
mod tests {
    use nalgebra::Point2;

    use super::*;

    #[test]
    fn a_jump_in_the_track_does_not_drag_the_rigid_fit() {
        let truth = Isometry2::new(Vector2::new(0.5, -0.3), 0.01);
        let points = (0..40).map(|index| Point2::new(f64::from(index), f64::from(index % 5)));
        let mut pairs: Vec<_> = points.map(|point| [point.coords, (truth * point).coords]).collect();
        pairs[7][1].x += 50.0;
        let error = fit_rigid(pairs).unwrap().inverse() * truth;
        assert!(error.translation.vector.norm() < 1e-3 && error.rotation.angle().abs() < 1e-4, "{error}");
        assert_eq!(fit_rigid(Vec::new()), None);
    }
}

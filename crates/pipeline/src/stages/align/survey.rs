//! Tells the solver what the logs and the frames' metadata say of each frame.

use divemap_core::frames::{CameraRig, Frame, Frames, GeotagPose};
use divemap_core::geodesy::Georeference;
use divemap_core::map_track::MapTrack;
use divemap_features::Detector;
use divemap_mosaic::align::{Prior, Rig, Shot, Survey};

use crate::Result;
use crate::workspace::Job;

/// The least errors of a camera's attitude by navigation, in radians. The solver widens them to what it finds.
const LEAST_TILT_SIGMA: f64 = 0.005;
const LEAST_HEADING_SIGMA: f64 = 0.03;
/// The same for an attitude that is assumed, or that comes from a frame's metadata.
const ROUGH_SIGMA: f64 = 0.06;

/// The survey, and the map frame that its priors are in if that is tied to the Earth.
pub(super) fn describe<'a>(
    job: &Job<'_>,
    frames: &'a Frames,
    detector: &'a dyn Detector,
    navigation: Option<&MapTrack>,
) -> Result<(Survey<'a>, Option<Georeference>)> {
    // Frames that know their place on the Earth are worth more than a track that does not.
    let navigation = navigation.filter(|navigation| navigation.georeference.is_some() || frames.georeference.is_none());
    let navigation = navigation.filter(|navigation| {
        frames.list.iter().any(|frame| frame.time_s.and_then(|time| navigation.trajectory.at(time)).is_some())
    });
    let georeference = navigation.map_or(frames.georeference.as_ref(), |navigation| navigation.georeference.as_ref());
    let tilts = navigation.is_some_and(|navigation| {
        navigation
            .trajectory
            .states()
            .iter()
            .any(|state| (state.local_from_vehicle.rotation * nalgebra::Vector3::z()).xy().norm() > 1e-6)
    });
    let rig = |(camera, rig): (usize, &CameraRig)| {
        let first = frames.list.iter().position(|frame| frame.camera == camera);
        let size_px = first.map_or([1, 1], |frame| frames.source.size_px(frame));
        rig.calibration.map_or(Rig::unknown(size_px, rig.focal_hint_px), Rig::calibrated)
    };
    let shot = |frame: &Frame| {
        let navigated = navigation.and_then(|navigation| navigated(frames, frame, navigation, tilts));
        let prior = navigated.or_else(|| carried(frame.geotag.as_ref()?, frames.georeference.as_ref(), georeference));
        Shot::new(frame.camera, frame.time_s, prior)
    };
    let (rigs, shots) = (frames.cameras.iter().enumerate().map(rig).collect(), frames.list.iter().map(shot).collect());
    let mut survey = Survey::new(&*frames.source, detector, rigs, shots);
    if let Some(navigation) = navigation.filter(|_| job.pipeline.align.for_solver().relief) {
        let mut altitudes: Vec<f64> = survey.shots.iter().filter_map(|shot| shot.prior?.altitude_m).collect();
        altitudes.sort_by(f64::total_cmp);
        let spacing_m = altitudes.get(altitudes.len() / 2).map_or(0.05, |altitude| (altitude / 40.0).max(0.02));
        survey.soundings = crate::stages::map::soundings(job, navigation, spacing_m)?;
    }
    Ok((survey, georeference.cloned()))
}

fn navigated(frames: &Frames, frame: &Frame, navigation: &MapTrack, tilts: bool) -> Option<Prior> {
    let time_s = frame.time_s?;
    let pose = navigation.map_from_vehicle.at(time_s)? * frames.cameras[frame.camera].mount.vehicle_from_optical();
    let sigmas = navigation.trajectory.at(time_s)?.covariance.diagonal().map(f64::sqrt);
    let mut prior = Prior::new(pose, sigmas.x.max(sigmas.y));
    prior.sigma_height_m = Some(sigmas.z).filter(|sigma| *sigma < 100.0);
    prior.sigma_heading = Some(sigmas.w.max(LEAST_HEADING_SIGMA)).filter(|sigma| *sigma < 0.7);
    prior.sigma_tilt = Some(if tilts { LEAST_TILT_SIGMA } else { ROUGH_SIGMA });
    prior.altitude_m = seabed_z(navigation, time_s).map(|z| pose.translation.z - z);
    Some(prior)
}

/// The median of the altimeters' returns in the seconds round a time.
fn seabed_z(navigation: &MapTrack, time_s: f64) -> Option<f64> {
    let index = |time_s: f64| navigation.seabed.partition_point(|sounding| sounding.0 < time_s);
    let near = [2.0, 10.0]
        .into_iter()
        .map(|window_s| index(time_s - window_s)..index(time_s + window_s))
        .find(|near| !near.is_empty())?;
    let mut heights: Vec<f64> = navigation.seabed[near].iter().map(|sounding| sounding.1.z).collect();
    heights.sort_by(f64::total_cmp);
    Some(heights[heights.len() / 2])
}

/// A frame's own pose, moved from the map frame `from` to `to`.
fn carried(carried: &GeotagPose, from: Option<&Georeference>, to: Option<&Georeference>) -> Option<Prior> {
    let mut pose = carried.map_from_optical;
    if let Some((from, to)) = from.zip(to) {
        let moved = to.map_from_geodetic(from.geodetic_from_map(pose.translation.vector.xy())?);
        (pose.translation.x, pose.translation.y) = (moved.x, moved.y);
    }
    let mut prior = Prior::new(pose, carried.sigma_m);
    prior.sigma_height_m = carried.has_height.then_some(carried.sigma_m);
    prior.sigma_heading = carried.has_heading.then_some(ROUGH_SIGMA);
    prior.sigma_tilt = carried.has_tilt.then_some(ROUGH_SIGMA);
    (prior.altitude_m, prior.pixel_m) = (carried.altitude_m, carried.pixel_m);
    Some(prior)
}

//! Each frame's pose prior, from the track or else from its geotag.

use divemap_core::frames::{CameraRig, Frame, Frames, GeotagPose};
use divemap_core::geodesy::Georeference;
use divemap_core::map_track::MapTrack;
use divemap_core::pose::Pose;
use divemap_core::statistics::median;
use divemap_core::trajectory::State;
use nalgebra::{UnitQuaternion, Vector2, Vector3};

use crate::align::{Prior, Rig, Shot};

/// Floors on the sigmas of a logged attitude, in radians, typical of a small AHRS. Bundle adjustment widens them.
const MIN_TILT_SIGMA: f64 = 0.005;
const MIN_HEADING_SIGMA: f64 = 0.03;
/// The sigma of an attitude that is assumed, or that a geotag gives, in radians. Empirical.
const ROUGH_ATTITUDE_SIGMA: f64 = 0.06;
/// Sigmas from these up are the filter's way to say that it has no such sensor.
const UNMEASURED_HEIGHT_SIGMA_M: f64 = 100.0;
const UNMEASURED_HEADING_SIGMA: f64 = 0.7;
/// The altimeter's returns are taken from this long before and after a frame; failing that, the longer time.
const ALTIMETER_WINDOWS_S: [f64; 2] = [2.0, 10.0];
/// The course is taken from the nearest places, before and after a frame, that are this many sigmas apart.
const COURSE_BASELINE_SIGMAS: f64 = 3.0;
/// Soundings are thinned to about the cell of the surface, which follows the altitude.
const SOUNDINGS_PER_ALTITUDE: f64 = 40.0;
const MIN_SOUNDING_SPACING_M: f64 = 0.02;
const DEFAULT_SOUNDING_SPACING_M: f64 = 0.05;

/// What navigation and the frames' metadata say before any pictures are compared.
pub struct PosePriors {
    pub rigs: Vec<Rig>,
    pub shots: Vec<Shot>,
    /// Of the priors' map frame, if that is tied to the Earth.
    pub georeference: Option<Georeference>,
    /// How far apart soundings are wanted. `None` unless the priors are in the track's map frame, as soundings are.
    pub sounding_spacing_m: Option<f64>,
}

impl PosePriors {
    pub fn new(frames: &Frames, track: Option<&MapTrack>) -> Self {
        // Frames that know their place on the Earth are worth more than a track that does not.
        let track = track.filter(|track| track.georeference.is_some() || frames.georeference.is_none());
        let track =
            track.filter(|track| frames.list.iter().any(|f| f.time_s.and_then(|t| track.trajectory.at(t)).is_some()));
        let georeference = track.map_or(frames.georeference.as_ref(), |track| track.georeference.as_ref());
        let is_tilted = |state: &State| (state.local_from_vehicle.rotation * Vector3::z()).xy().norm() > 1e-6;
        let logs_tilt = track.is_some_and(|track| track.trajectory.states().iter().any(is_tilted));
        let rig = |(camera, rig): (usize, &CameraRig)| {
            let first = frames.list.iter().position(|frame| frame.camera == camera);
            let size_px = first.map_or([1, 1], |frame| frames.source.size_px(frame));
            rig.calibration.map_or(Rig::unknown(size_px, rig.focal_hint_px), Rig::calibrated)
        };
        let shot = |frame: &Frame| {
            let prior = track.and_then(|track| from_track(frames, frame, track, logs_tilt));
            let prior =
                prior.or_else(|| from_geotag(frame.geotag.as_ref()?, frames.georeference.as_ref(), georeference));
            Shot::new(frame.camera, frame.time_s, prior)
        };
        let mut shots: Vec<Shot> = frames.list.iter().map(shot).collect();
        follow_course(frames, &mut shots);
        let altitude_m = median(shots.iter().filter_map(|shot| shot.prior?.altitude_m));
        let spacing_m = altitude_m.map(|altitude_m| (altitude_m / SOUNDINGS_PER_ALTITUDE).max(MIN_SOUNDING_SPACING_M));
        Self {
            rigs: frames.cameras.iter().enumerate().map(rig).collect(),
            shots,
            georeference: georeference.cloned(),
            sounding_spacing_m: track.map(|_| spacing_m.unwrap_or(DEFAULT_SOUNDING_SPACING_M)),
        }
    }
}

/// Turns each prior that has no heading so that the vehicle's bow points along its course.
fn follow_course(frames: &Frames, shots: &mut [Shot]) {
    let places: Vec<_> =
        shots.iter().filter_map(|shot| Some(shot.prior?.map_from_optical.translation.vector.xy())).collect();
    let placed = shots.iter_mut().zip(&frames.list).filter_map(|(shot, frame)| Some((shot.prior.as_mut()?, frame)));
    for (index, (prior, frame)) in placed.enumerate().filter(|(_, (prior, _))| prior.sigma_heading.is_none()) {
        let strides =
            std::iter::successors(Some(1), |stride| Some(stride * 2)).take_while(|&stride| stride < 2 * places.len());
        let baselines =
            strides.map(|stride| places[(index + stride).min(places.len() - 1)] - places[index.saturating_sub(stride)]);
        let is_clear = |baseline: &Vector2<f64>| baseline.norm() > COURSE_BASELINE_SIGMAS * prior.sigma_m;
        let Some(course) = baselines.clone().find(is_clear) else { continue };
        let map_from_vehicle =
            prior.map_from_optical * frames.cameras[frame.camera].mount.vehicle_from_optical().inverse();
        let bow = (map_from_vehicle * Vector3::x()).xy();
        let turn = UnitQuaternion::from_scaled_axis(Vector3::z() * bow.perp(&course).atan2(bow.dot(&course)));
        // The camera swings round the vehicle's reference point.
        prior.map_from_optical.append_rotation_wrt_point_mut(&turn, &map_from_vehicle.translation.vector.into());
        prior.follows_course = true;
    }
}

/// A frame's camera in the map frame, by the track and the stated mount.
pub(super) fn tracked_pose(frames: &Frames, frame: &Frame, track: &MapTrack) -> Option<Pose> {
    Some(track.map_from_vehicle.at(frame.time_s?)? * frames.cameras[frame.camera].mount.vehicle_from_optical())
}

fn from_track(frames: &Frames, frame: &Frame, track: &MapTrack, logs_tilt: bool) -> Option<Prior> {
    let map_from_optical = tracked_pose(frames, frame, track)?;
    let sigmas = track.trajectory.at(frame.time_s?)?.covariance.diagonal().map(f64::sqrt);
    let mut prior = Prior::new(map_from_optical, sigmas.x.max(sigmas.y));
    prior.sigma_height_m = Some(sigmas.z).filter(|sigma| *sigma < UNMEASURED_HEIGHT_SIGMA_M);
    prior.sigma_heading = Some(sigmas.w.max(MIN_HEADING_SIGMA)).filter(|sigma| *sigma < UNMEASURED_HEADING_SIGMA);
    prior.sigma_tilt = Some(if logs_tilt { MIN_TILT_SIGMA } else { ROUGH_ATTITUDE_SIGMA });
    prior.altitude_m = seabed_z(track, frame.time_s?).map(|z| map_from_optical.translation.z - z);
    Some(prior)
}

/// The median of the altimeters' returns in the seconds round a time.
fn seabed_z(track: &MapTrack, time_s: f64) -> Option<f64> {
    let index = |time_s: f64| track.seabed.partition_point(|sounding| sounding.0 < time_s);
    let within = |window_s: f64| &track.seabed[index(time_s - window_s)..index(time_s + window_s)];
    ALTIMETER_WINDOWS_S.into_iter().find_map(|window_s| median(within(window_s).iter().map(|sounding| sounding.1.z)))
}

/// The geotag's pose, moved from the map frame `from` to `to`.
fn from_geotag(geotag: &GeotagPose, from: Option<&Georeference>, to: Option<&Georeference>) -> Option<Prior> {
    let mut pose = geotag.map_from_optical;
    if let Some((from, to)) = from.zip(to) {
        let moved = to.map_from_geodetic(from.geodetic_from_map(pose.translation.vector.xy())?);
        (pose.translation.x, pose.translation.y) = (moved.x, moved.y);
    }
    Some(Prior {
        map_from_optical: pose,
        sigma_m: geotag.sigma_m,
        sigma_height_m: geotag.has_height.then_some(geotag.sigma_height_m.unwrap_or(geotag.sigma_m)),
        sigma_heading: geotag.has_heading.then_some(ROUGH_ATTITUDE_SIGMA),
        sigma_tilt: geotag.has_tilt.then_some(ROUGH_ATTITUDE_SIGMA),
        altitude_m: geotag.altitude_m,
        pixel_m: geotag.pixel_m,
        follows_course: false,
    })
}

#[cfg(test)]
mod tests {
    use nalgebra::Point3;

    use super::*;

    #[test]
    fn the_seabed_is_the_median_of_the_nearest_window_that_has_returns() {
        let returns = [(0.0, -10.0), (0.5, -3.0), (1.0, -10.2), (8.0, -12.0)];
        let seabed = returns.map(|(time_s, z)| (time_s, Point3::new(0.0, 0.0, z))).to_vec();
        let track = MapTrack { seabed, ..MapTrack::default() };
        assert_eq!([0.5, 15.0, 30.0].map(|time_s| seabed_z(&track, time_s)), [Some(-10.0), Some(-12.0), None]);
    }

    #[test]
    fn a_geotag_gives_a_sigma_only_for_what_it_measured() {
        let geotag = GeotagPose {
            map_from_optical: Pose::translation(1.0, 2.0, 3.0),
            has_heading: true,
            has_tilt: false,
            has_height: false,
            sigma_m: 2.0,
            sigma_height_m: None,
            altitude_m: Some(4.0),
            pixel_m: None,
        };
        let prior = from_geotag(&geotag, None, None).unwrap();
        assert_eq!((prior.sigma_heading, prior.sigma_tilt), (Some(ROUGH_ATTITUDE_SIGMA), None));
        assert_eq!((prior.sigma_m, prior.sigma_height_m, prior.altitude_m), (2.0, None, Some(4.0)));
    }
}

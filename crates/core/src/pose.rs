//! Frames, attitude angles, sensor mounts and poses over time.
//!
//! - **Vehicle:** x forward, y starboard, z down.
//! - **Local:** x north, y east, z down, in metres from the site's origin at the sea surface.
//! - **Map:** x easting, y northing, z up, in metres from that origin along the grid axes of the output CRS.
//! - **Optical:** x to the right of the image, y down it, z along the line of sight.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

/// A rigid transform between two frames.
pub type Pose = Isometry3<f64>;

/// Rz(heading) Ry(pitch) Rx(roll).
pub fn rotation_from_angles(roll: f64, pitch: f64, heading: f64) -> UnitQuaternion<f64> {
    UnitQuaternion::from_euler_angles(roll, pitch, heading)
}

/// The same angle in [−π, π).
pub fn wrap_angle(angle: f64) -> f64 {
    (angle + PI).rem_euclid(TAU) - PI
}

/// Turns north, east, down into east, north, up, and back.
pub fn enu_from_ned() -> UnitQuaternion<f64> {
    UnitQuaternion::new_normalize(Quaternion::new(0.0, 1.0, 1.0, 0.0))
}

/// Where a sensor sits on its vehicle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Mount {
    /// Forward, starboard and down from the vehicle's reference point.
    pub xyz_m: [f64; 3],
    /// Roll, pitch and yaw, composed as the attitude is.
    pub rpy_deg: [f64; 3],
}

impl Mount {
    /// A mount from its offset and angles.
    pub fn new(xyz_m: [f64; 3], rpy_deg: [f64; 3]) -> Self {
        Self { xyz_m, rpy_deg }
    }

    /// The mount as a transform.
    pub fn vehicle_from_sensor(&self) -> Pose {
        let [roll, pitch, yaw] = self.rpy_deg.map(f64::to_radians);
        Pose::from_parts(Vector3::from(self.xyz_m).into(), rotation_from_angles(roll, pitch, yaw))
    }

    /// The transform of a camera on this mount. A zero mount looks down with the top of the image toward the bow.
    pub fn vehicle_from_optical(&self) -> Pose {
        self.vehicle_from_sensor() * rotation_from_angles(0.0, 0.0, FRAC_PI_2)
    }
}

/// Poses at increasing times, with interpolation between them.
#[derive(Clone, Debug, Default)]
pub struct PoseTrack {
    samples: Vec<(f64, Pose)>,
    max_step_s: Option<f64>,
}

impl FromIterator<(f64, Pose)> for PoseTrack {
    /// Sorts the samples by time, and drops those whose time is not a number.
    fn from_iter<I: IntoIterator<Item = (f64, Pose)>>(samples: I) -> Self {
        let mut samples: Vec<_> = samples.into_iter().filter(|(time_s, _)| time_s.is_finite()).collect();
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { samples, max_step_s: None }
    }
}

impl PoseTrack {
    /// Each time with its pose, earliest first.
    pub fn samples(&self) -> &[(f64, Pose)] {
        &self.samples
    }

    /// The same track, with no pose between two samples that are further apart than this.
    #[doc(hidden)]
    pub fn with_max_step(self, max_step_s: f64) -> Self {
        Self { max_step_s: Some(max_step_s), ..self }
    }

    /// The pose at a time, or `None` outside the track's span and where its sensors were silent.
    pub fn at(&self, time_s: f64) -> Option<Pose> {
        let (before, after, share) = bracket(&self.samples, time_s, |sample| sample.0)?;
        let is_joined = self.max_step_s.is_none_or(|max_s| after.0 - before.0 <= max_s);
        is_joined.then(|| interpolate(&before.1, &after.1, share))
    }
}

/// The pose `share` of the way from `a` to `b`.
pub fn interpolate(a: &Pose, b: &Pose, share: f64) -> Pose {
    let rotation = a.rotation.try_slerp(&b.rotation, share, 1e-9).unwrap_or(a.rotation);
    Pose::from_parts(a.translation.vector.lerp(&b.translation.vector, share).into(), rotation)
}

/// The samples on either side of a time and the share of the way between them, or `None` outside their span.
pub fn bracket<T>(sorted: &[T], time_s: f64, time_of: impl Fn(&T) -> f64) -> Option<(&T, &T, f64)> {
    let index = sorted.partition_point(|sample| time_of(sample) < time_s);
    let after = sorted.get(index)?;
    if time_of(after) == time_s {
        return Some((after, after, 0.0));
    }
    let before = &sorted[index.checked_sub(1)?];
    Some((before, after, (time_s - time_of(before)) / (time_of(after) - time_of(before))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zero_mount_looks_down_with_the_image_top_toward_the_bow() {
        let vehicle_from_optical = Mount::default().vehicle_from_optical();
        assert!((vehicle_from_optical * Vector3::z() - Vector3::z()).norm() < 1e-12);
        assert!((vehicle_from_optical * -Vector3::y() - Vector3::x()).norm() < 1e-12);
    }

    #[test]
    fn a_camera_pitched_90_degrees_looks_ahead() {
        let vehicle_from_optical = Mount::new([0.0; 3], [0.0, 90.0, 0.0]).vehicle_from_optical();
        assert!((vehicle_from_optical * Vector3::z() - Vector3::x()).norm() < 1e-12);
    }

    #[test]
    fn enu_swaps_the_level_axes_and_flips_the_vertical() {
        assert!((enu_from_ned() * Vector3::new(1.0, 2.0, 3.0) - Vector3::new(2.0, 1.0, -3.0)).norm() < 1e-12);
    }

    #[test]
    fn a_track_turns_the_short_way_through_north_and_ends_at_its_span() {
        let pose = |x: f64, heading_deg: f64| Mount::new([x, 0.0, 0.0], [0.0, 0.0, heading_deg]).vehicle_from_sensor();
        let track: PoseTrack = [(12.0, pose(4.0, 10.0)), (10.0, pose(2.0, 350.0))].into_iter().collect();
        let middle = track.at(11.0).unwrap();
        assert!((middle.translation.x - 3.0).abs() < 1e-12 && middle.rotation.angle() < 1e-7);
        assert!(track.at(10.0).is_some() && track.at(12.0).is_some());
        assert!(track.at(9.9).is_none() && track.at(12.1).is_none() && track.at(f64::NAN).is_none());
    }
}

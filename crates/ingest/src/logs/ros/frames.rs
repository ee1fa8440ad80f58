//! What the name of a ROS frame says of it, by REP 103 and REP 105.

use std::f64::consts::{FRAC_PI_2, PI};

use divemap_core::pose::rotation_from_angles;
use nalgebra::{UnitQuaternion, Vector3};

use crate::logs::settings::Axes;

pub(super) type Rotation = UnitQuaternion<f64>;

/// Whether the last part of a frame's or a topic's name has one of these words.
pub(super) fn has_word(name: &str, words: &[&str]) -> bool {
    let last = name.rsplit(['/', '.']).next().unwrap_or_default();
    last.split(['_', '-']).any(|word| words.iter().any(|known| word.eq_ignore_ascii_case(known)))
}

/// A camera's: x to the right, y down and z ahead.
pub(super) fn is_optical(frame: &str) -> bool {
    has_word(frame, &["optical"])
}

/// The vehicle's own.
pub(super) fn is_base(frame: &str) -> bool {
    has_word(frame, &["base"]) && has_word(frame, &["link", "footprint"])
}

/// Carried by the vehicle.
pub(super) fn is_aboard(frame: &str) -> bool {
    has_word(frame, &["base", "link", "optical", "body", "frd", "flu"])
}

/// Fixed to the ground.
pub(super) fn is_world(frame: &str) -> bool {
    let is_bare = frame.eq_ignore_ascii_case("ned") || frame.eq_ignore_ascii_case("enu");
    is_bare || (has_word(frame, &["map", "odom", "world", "earth", "utm", "origin", "init"]) && !is_aboard(frame))
}

/// Turns forward, left, up into forward, starboard, down, and back.
pub(super) fn flu_from_frd() -> Rotation {
    rotation_from_angles(PI, 0.0, 0.0)
}

pub(super) fn body_from_frd(axes: Axes) -> Rotation {
    if axes == Axes::Enu { flu_from_frd() } else { Rotation::identity() }
}

pub(super) fn optical_from_frd() -> Rotation {
    rotation_from_angles(FRAC_PI_2, 0.0, FRAC_PI_2).inverse()
}

/// `axes` are those of any frame that is not optical.
pub(super) fn frame_from_frd(frame: &str, axes: Axes) -> Rotation {
    if is_optical(frame) { optical_from_frd() } else { body_from_frd(axes) }
}

/// Whether the z axes of two frames point to the same side.
pub(super) fn is_upright(a_from_b: &Rotation) -> bool {
    (a_from_b * Vector3::z()).z >= 0.0
}

/// The world's and the body's axes in a pose. Where only one of the two names says that z is down, the other follows
/// from the orientation, since vehicles are upright.
pub(super) fn pose_axes(names_ned: [bool; 2], world_from_body: Option<Rotation>) -> [Axes; 2] {
    match (names_ned, world_from_body.is_none_or(|rotation| is_upright(&rotation))) {
        ([false, false], _) => [Axes::Enu; 2],
        ([true, true], _) | (_, true) => [Axes::Ned; 2],
        ([true, false], false) => [Axes::Ned, Axes::Enu],
        ([false, true], false) => [Axes::Enu, Axes::Ned],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_optical_frame_looks_along_z_with_y_down() {
        assert!((optical_from_frd() * Vector3::new(1.0, 2.0, 3.0) - Vector3::new(2.0, 3.0, 1.0)).norm() < 1e-12);
    }
}

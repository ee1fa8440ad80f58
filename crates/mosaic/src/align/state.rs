//! The present estimate of every camera.

use divemap_core::pose::Pose;
use nalgebra::{UnitQuaternion, Vector3};

use super::survey::{Prior, Shot};
use super::view::{Optics, View};

/// What is estimated of one rig.
#[derive(Clone, Copy, Debug)]
pub(super) struct RigState {
    pub(super) optics: Optics,
    pub(super) calibrated: bool,
    /// The error of its mount: the camera's true optical frame, in the one that navigation gives.
    pub(super) logged_from_optical: Pose,
}

/// Where one frame is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    /// Frames of one group share their coordinates. A group tied to navigation has the number of its plane.
    pub(super) group: usize,
    pub(super) plane_from_optical: Pose,
    /// The z of the ground that it sees.
    pub(super) ground: f64,
}

#[derive(Clone, Debug)]
pub(super) struct State {
    pub(super) rigs: Vec<RigState>,
    pub(super) places: Vec<Option<Place>>,
    /// The standard deviation of a sighting over its blur, and the spread of the ground over the altitude.
    pub(super) scatter: (f64, f64),
}

/// The fixed facts: what navigation says, and which plane each frame faces.
#[derive(Clone, Debug)]
pub(super) struct Scene {
    pub(super) shots: Vec<Shot>,
    /// For each plane, the turn from the map frame to one whose z points out of it. Plane 0 is the seabed.
    pub(super) plane_from_map: Vec<UnitQuaternion<f64>>,
    /// The plane of each frame.
    pub(super) planes: Vec<usize>,
}

impl Scene {
    pub(super) fn len(&self) -> usize {
        self.shots.len()
    }

    /// A frame's prior, if it is placed in the coordinates of navigation.
    pub(super) fn prior(&self, state: &State, frame: usize) -> Option<&Prior> {
        self.shots[frame].prior.as_ref().filter(|_| state.places[frame].is_some_and(|place| self.is_tied(place.group)))
    }

    /// Whether navigation alone says how the ground slopes under a frame.
    pub(super) fn is_levelled(&self, state: &State, frame: usize) -> bool {
        self.prior(state, frame).is_some_and(Prior::is_levelled)
    }

    pub(super) fn is_tied(&self, group: usize) -> bool {
        group < self.plane_from_map.len()
    }

    /// The pose by navigation, in the frame's plane.
    pub(super) fn logged(&self, frame: usize) -> Option<Pose> {
        Some(self.plane_from_map[self.planes[frame]] * self.shots[frame].prior?.map_from_optical)
    }

    pub(super) fn view(&self, state: &State, frame: usize) -> Option<View> {
        let Place { plane_from_optical, ground, .. } = state.places[frame]?;
        Some(View { optics: state.rigs[self.shots[frame].rig].optics, plane_from_optical, ground })
    }
}

/// A camera that looks straight at the plane, with the top of its picture toward y.
pub(super) fn facing_plane() -> UnitQuaternion<f64> {
    UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI)
}

impl State {
    /// No frame placed yet. The scatter starts wide, for poses that are only roughly right.
    pub(super) fn new(rigs: Vec<RigState>, frame_count: usize) -> Self {
        Self { rigs, places: vec![None; frame_count], scatter: (3.0, 0.02) }
    }
}

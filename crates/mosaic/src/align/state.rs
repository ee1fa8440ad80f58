//! The solver's unknowns, and the fixed data that it reads them with.

use divemap_core::pose::Pose;
use nalgebra::{Point3, UnitQuaternion, Vector3};

use super::input::{Prior, Shot};
use super::view::{Optics, View};

/// The first values of [`State::noise_scale`] and [`State::relief_sigma`]. The noise starts wide, for rough poses.
const INITIAL_NOISE_SCALE: f64 = 3.0;
const INITIAL_RELIEF_SIGMA: f64 = 0.02;

/// A camera that looks at ground as high as itself still needs an altitude, for a unit of length: this, in ranges.
pub(super) const MIN_ALTITUDE_RANGES: f64 = 0.2;

/// The intrinsics and mount of one rig.
#[derive(Clone, Copy, Debug)]
pub(super) struct RigState {
    pub(super) optics: Optics,
    pub(super) calibrated: bool,
    /// The error of its mount: the camera's true optical frame, in the one that navigation gives.
    pub(super) logged_from_optical: Pose,
}

/// The pose of one frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct FrameState {
    /// Frames of one component share coordinates. Those registered to navigation have the number of their plane.
    pub(super) component: usize,
    pub(super) plane_from_optical: Pose,
    /// The z of the ground that it sees.
    pub(super) ground: f64,
    /// The median distance to that ground.
    pub(super) range: f64,
}

#[derive(Clone, Debug)]
pub(super) struct State {
    pub(super) rigs: Vec<RigState>,
    pub(super) frames: Vec<Option<FrameState>>,
    /// Those of ground control.
    pub(super) points: Vec<Point3<f64>>,
    /// The sigma of an observation, over its `base_sigma_px`.
    pub(super) noise_scale: f64,
    /// The sigma of a point's height about the ground, as a fraction of the altitude.
    pub(super) relief_sigma: f64,
}

/// The fixed facts: what navigation says, and which plane each frame faces.
#[derive(Clone, Debug)]
pub(super) struct Scene {
    pub(super) shots: Vec<Shot>,
    /// For each plane, a frame whose z points out of it. Plane 0 is the seabed.
    pub(super) plane_from_map: Vec<UnitQuaternion<f64>>,
    /// The plane of each frame.
    pub(super) planes: Vec<usize>,
    /// Whether the ground is too rough for its plane to be of any help in finding poses.
    pub(super) is_rough: bool,
}

impl Scene {
    /// Rough ground, of which nothing is known.
    pub(super) fn unnavigated(shots: &[Shot]) -> Self {
        let shots: Vec<_> = shots.iter().map(|shot| Shot { prior: None, ..*shot }).collect();
        Self { plane_from_map: vec![UnitQuaternion::identity()], planes: vec![0; shots.len()], shots, is_rough: true }
    }

    pub(super) fn sizes_px(&self, state: &State) -> Vec<[u32; 2]> {
        self.shots.iter().map(|shot| state.rigs[shot.rig].optics.camera.size_px).collect()
    }

    /// Whether a frame's points are held near its ground: to keep a strip flat, or to give a stated altitude a meaning.
    pub(super) fn is_held_to_ground(&self, state: &State, frame: usize) -> bool {
        let prior = self.prior(state, frame);
        prior.is_some_and(|prior| prior.pixel_m.is_some())
            || !self.is_levelled(state, frame)
                && (!self.is_rough || prior.is_some_and(|prior| prior.altitude_m.is_some()))
    }

    /// The mean direction of its plane in a rig's logged optical frame, if its tilt is measured.
    pub(super) fn logged_toward_plane(&self, rig: usize) -> Option<Vector3<f64>> {
        let tilted = (0..self.len()).filter(|&frame| self.shots[frame].rig == rig && self.shots[frame].has_tilt());
        let logged = tilted.filter_map(|frame| self.plane_from_logged(frame));
        logged.map(|pose| pose.rotation.inverse() * -Vector3::z()).sum::<Vector3<f64>>().try_normalize(0.0)
    }

    pub(super) fn len(&self) -> usize {
        self.shots.len()
    }

    pub(super) fn frames_of(&self, plane: usize) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(move |&frame| self.planes[frame] == plane)
    }

    /// A frame's prior, if it is placed in the coordinates of navigation.
    pub(super) fn prior(&self, state: &State, frame: usize) -> Option<&Prior> {
        self.shots[frame].prior.as_ref().filter(|_| state.frames[frame].is_some_and(|f| self.is_navigated(f.component)))
    }

    /// Whether navigation alone says how the ground slopes under a frame.
    pub(super) fn is_levelled(&self, state: &State, frame: usize) -> bool {
        self.prior(state, frame).is_some_and(Prior::is_levelled)
    }

    pub(super) fn is_navigated(&self, component: usize) -> bool {
        component < self.plane_from_map.len()
    }

    /// The pose by navigation, in the frame's plane.
    pub(super) fn plane_from_logged(&self, frame: usize) -> Option<Pose> {
        Some(self.plane_from_map[self.planes[frame]] * self.shots[frame].prior?.map_from_optical)
    }

    pub(super) fn view(&self, state: &State, frame: usize) -> Option<View> {
        let FrameState { plane_from_optical, ground, .. } = state.frames[frame]?;
        Some(View { optics: state.rigs[self.shots[frame].rig].optics, plane_from_optical, ground })
    }
}

/// A camera that looks straight at the plane, with the top of its picture toward y.
pub(super) fn facing_plane() -> UnitQuaternion<f64> {
    UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI)
}

impl State {
    /// No frame placed yet.
    pub(super) fn new(rigs: Vec<RigState>, frame_count: usize) -> Self {
        let frames = vec![None; frame_count];
        Self { rigs, frames, points: Vec::new(), noise_scale: INITIAL_NOISE_SCALE, relief_sigma: INITIAL_RELIEF_SIGMA }
    }
}

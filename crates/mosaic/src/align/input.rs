//! What is known of a survey before its pictures are compared.

use divemap_core::camera::{Camera, Lens};
use divemap_core::pose::Pose;
use divemap_features::Detector;
use nalgebra::{Point3, Vector2};
use serde::{Deserialize, Serialize};

use super::control::Control;
use crate::FrameSource;

/// The frames to align.
#[non_exhaustive]
pub struct AlignInput<'a> {
    /// Their pixels.
    pub source: &'a dyn FrameSource,
    /// Finds their features.
    pub detector: &'a dyn Detector,
    /// The cameras that took them. All frames of one rig have one size.
    pub rigs: Vec<Rig>,
    /// One for each frame of `source`.
    pub shots: Vec<Shot>,
    /// Points of the surface that a sonar measured, in the map frame.
    pub soundings: Vec<Point3<f64>>,
    #[doc(hidden)]
    pub control: Control,
}

impl<'a> AlignInput<'a> {
    /// A survey without soundings.
    pub fn new(source: &'a dyn FrameSource, detector: &'a dyn Detector, rigs: Vec<Rig>, shots: Vec<Shot>) -> Self {
        Self { source, detector, rigs, shots, soundings: Vec::new(), control: Control::default() }
    }
}

/// A camera, and how far its model can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Rig {
    /// The model.
    pub camera: Camera,
    /// Whether the model is held fixed. Otherwise it is a first guess, and is estimated from the frames.
    pub calibrated: bool,
}

impl Rig {
    /// A camera whose model is held fixed.
    pub fn calibrated(camera: Camera) -> Self {
        Self { camera, calibrated: true }
    }

    /// A camera to be estimated. With no focal length, it starts from a view 53° wide, usual behind a flat port.
    pub fn unknown(size_px: [u32; 2], focal_px: Option<f64>) -> Self {
        let size = Vector2::from(size_px.map(f64::from));
        let focal = Vector2::repeat(focal_px.filter(|focal| focal.is_normal() && *focal > 0.0).unwrap_or(size.max()));
        Self { camera: Camera::new(size_px, focal, size.add_scalar(-1.0) / 2.0, Lens::IDEAL), calibrated: false }
    }
}

/// What is known of one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Shot {
    /// Index into [`AlignInput::rigs`].
    pub rig: usize,
    /// When it was taken.
    pub time_s: Option<f64>,
    /// Where navigation puts it.
    pub prior: Option<Prior>,
}

impl Shot {
    /// A shot from its parts.
    pub fn new(rig: usize, time_s: Option<f64>, prior: Option<Prior>) -> Self {
        Self { rig, time_s, prior }
    }

    pub(super) fn has_tilt(&self) -> bool {
        self.prior.is_some_and(|prior| prior.sigma_tilt.is_some())
    }
}

/// A pose prior: a camera's pose by navigation. A standard deviation of `None` means that this part was not measured.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Prior {
    /// The pose in the map frame, whose z is up.
    pub map_from_optical: Pose,
    /// Of x and of y.
    pub sigma_m: f64,
    /// Of z.
    pub sigma_height_m: Option<f64>,
    /// Of the rotation about the vertical, in radians.
    pub sigma_heading: Option<f64>,
    /// Of roll and pitch, in radians.
    pub sigma_tilt: Option<f64>,
    /// From the camera down to the seabed.
    pub altitude_m: Option<f64>,
    /// The size of a pixel on the ground. If it is given, x and y are those of the ground at the frame's centre.
    pub pixel_m: Option<f64>,
    /// Whether the pose's heading, which was not measured, is that of a vehicle that points along its course.
    #[doc(hidden)]
    pub follows_course: bool,
}

impl Prior {
    /// A prior of which only x and y are measured.
    pub fn new(map_from_optical: Pose, sigma_m: f64) -> Self {
        let [sigma_height_m, sigma_heading, sigma_tilt, altitude_m, pixel_m] = [None; 5];
        let follows_course = false;
        Self {
            map_from_optical,
            sigma_m,
            sigma_height_m,
            sigma_heading,
            sigma_tilt,
            altitude_m,
            pixel_m,
            follows_course,
        }
    }

    /// Whether its heading says anything.
    pub(super) fn has_bearing(&self) -> bool {
        self.sigma_heading.is_some() || self.follows_course
    }

    /// Whether tilt and height are measured, which fixes the slope of the ground.
    pub(super) fn is_levelled(&self) -> bool {
        self.sigma_tilt.is_some() && self.sigma_height_m.is_some()
    }

    /// The prior without values that would overflow the solver, or `None` if its pose has one.
    pub(super) fn checked(mut self) -> Option<Self> {
        let pose = &self.map_from_optical;
        let finite = pose.translation.vector.iter().chain(&pose.rotation.coords).all(|value| value.abs() < 1e8);
        self.altitude_m = self.altitude_m.filter(|altitude| (1e-3..1e5).contains(altitude));
        self.pixel_m = self.pixel_m.filter(|pixel| (1e-7..1e4).contains(pixel));
        for sigma in [&mut self.sigma_height_m, &mut self.sigma_heading, &mut self.sigma_tilt] {
            *sigma = sigma.filter(|sigma| sigma.is_finite()).map(|sigma| sigma.max(1e-4));
        }
        self.sigma_m = if self.sigma_m.is_nan() { 1e6 } else { self.sigma_m.clamp(1e-3, 1e6) };
        finite.then_some(self)
    }
}

/// What the camera looks at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Subject {
    /// A wall for the frames that face one, and the seabed for the others.
    #[default]
    Auto,
    /// The seabed, however steep.
    Seabed,
    /// Vertical walls.
    Wall,
}

/// How to align.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AlignSettings {
    /// Features to find in a frame. A frame that is hard to match gets three times as many.
    pub features: usize,
    /// What the camera looks at. Telling a wall needs navigation with attitude and depth.
    pub subject: Subject,
    /// Whether frames are laid on the estimated surface, or on a plane.
    pub relief: bool,
    /// Whether all ground is drawn as from straight above, or as the nearest frame sees it.
    /// By default it is the first.
    pub orthographic: Option<bool>,
}

impl Default for AlignSettings {
    fn default() -> Self {
        Self { features: 1200, subject: Subject::Auto, relief: true, orthographic: None }
    }
}

//! What alignment finds.

use divemap_core::camera::Camera;
use divemap_core::pose::Pose;
use serde::{Deserialize, Serialize};

use super::control::{ControlFit, Orientation};
use super::geometry::MosaicGeometry;
use super::measured::Measured;

/// How a frame was placed, or why it was not.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Placement {
    /// By its tie points with other frames.
    Matches,
    /// By navigation alone.
    Navigation,
    /// It matches no other frame, and navigation does not give its position, heading and scale.
    NoMatches,
    /// It matches no other frame, and navigation puts it far from all others, or at an impossible altitude.
    WildPose,
    /// It does not look at the surface.
    FacesAway,
    /// Its pixels could not be read, for this reason.
    Unreadable(String),
}

impl Placement {
    /// Whether the frame is in a mosaic.
    pub fn is_placed(&self) -> bool {
        matches!(self, Self::Matches | Self::Navigation)
    }

    /// Why the frame was not placed by its matches, in words for the user.
    #[doc(hidden)]
    pub fn reason(&self) -> &str {
        match self {
            Self::Matches => "",
            Self::Navigation => "it matches no other frame",
            Self::NoMatches => {
                "it matches no other frame, and navigation does not give its position, heading and altitude"
            }
            Self::WildPose => "it matches no other frame, and its position or altitude is far from those of the others",
            Self::FacesAway => "it does not look at the surface",
            Self::Unreadable(cause) => cause,
        }
    }
}

/// The frames of one mosaic: a connected component of the view graph, or several that navigation places together.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Group {
    /// Where they lie.
    pub layout: MosaicGeometry,
    /// From the layout's frame to the map frame. `None` if nothing gives it a scale; its unit is then arbitrary.
    pub map_from_plane: Option<Pose>,
    /// Whether its plane is vertical.
    pub is_wall: bool,
    /// Whether navigation or the frames' positions placed it, and what control has made of it.
    #[doc(hidden)]
    pub is_navigated: bool,
    #[doc(hidden)]
    pub orientation: Option<Orientation>,
    #[doc(hidden)]
    pub measured: Measured,
}

/// A verified pair of frames, with its residual.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkFit {
    /// The earlier and the later one.
    pub frames: [usize; 2],
    /// The count of their tie points.
    pub ties: usize,
    /// The median distance, in the later frame's pixels, from a tie to where the surface takes its other end.
    pub error_px: f64,
    /// The later camera seen from the earlier, in metres, by the pictures and not by navigation's positions and
    /// headings. The cameras' frames are those that their stated mounts give. `None` without navigation.
    pub a_from_b: Option<Pose>,
}

/// The result of [`align`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Aligned {
    /// One for each mosaic, the largest first.
    pub groups: Vec<Group>,
    /// One for each frame.
    pub placements: Vec<Placement>,
    /// In the order of their frames.
    pub links: Vec<LinkFit>,
    /// For each rig: its camera model, as given or as estimated.
    pub cameras: Vec<Camera>,
    /// For each rig: the camera's optical frame in the one that navigation and the stated mount give.
    pub mount_errors: Vec<Pose>,
    /// How many pairs were matched, with or without success.
    pub pairs_tried: usize,
    /// Pairs that matched, but contradict the other links or navigation.
    pub pairs_refused: Vec<[usize; 2]>,
    /// Whether bundle adjustment reached its solution.
    pub converged: bool,
    #[doc(hidden)]
    pub control: ControlFit,
}

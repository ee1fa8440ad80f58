//! Ground control as the solver takes it, and what the solver makes of it.

use nalgebra::{Point3, Vector2};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize)]
#[doc(hidden)]
pub struct Control {
    pub points: Vec<MarkedPoint>,
    pub bars: Vec<Bar>,
    /// Frames that two cameras took together, and the distance between those.
    pub baselines: Vec<([usize; 2], f64)>,
    /// Frames, the pixels of two laser dots in each, and the spacing of the beams.
    pub lasers: Vec<(usize, [Vector2<f64>; 2], f64)>,
}

impl Control {
    /// Whether its indices are in range, for so many frames.
    pub(in crate::align) fn fits(&self, frames: usize) -> bool {
        let marked = self
            .points
            .iter()
            .flat_map(|point| &point.marks)
            .map(|mark| mark.0)
            .chain(self.lasers.iter().map(|dots| dots.0));
        marked.chain(self.baselines.iter().flat_map(|pair| pair.0)).all(|frame| frame < frames)
            && self.bars.iter().flat_map(|bar| bar.ends).all(|point| point < self.points.len())
    }
}

#[derive(Clone, Debug, Default, Serialize)]
#[doc(hidden)]
pub struct MarkedPoint {
    /// Frames, in their order, and pixels.
    pub marks: Vec<(usize, Vector2<f64>)>,
    /// Whether it is a coded target, which may have been misread.
    pub is_target: bool,
    /// As surveyed, in the map frame.
    pub xy: Option<Vector2<f64>>,
    pub z: Option<f64>,
    pub sigma_m: Option<f64>,
    pub is_check: bool,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[doc(hidden)]
pub struct Bar {
    /// Indices into [`Control::points`].
    pub ends: [usize; 2],
    pub length_m: f64,
    pub sigma_m: Option<f64>,
}

/// One measurement, by the index of its point or bar.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[doc(hidden)]
pub enum Item {
    Plan(usize),
    Height(usize),
    Bar(usize),
}

/// A point, where its marks meet.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Intersection {
    /// In the coordinates in which its mosaic was solved.
    pub(crate) position: Point3<f64>,
    /// A frame of that mosaic.
    pub frame: usize,
    /// For each mark: its reprojection error, unless its frame is in no mosaic or another; and whether it is an inlier.
    pub marks: Vec<(Option<f64>, bool)>,
}

/// Why a point has no position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[doc(hidden)]
pub enum NoIntersection {
    TooFewMarks,
    MarksDisagree,
    NoParallax,
    /// It is a misreading of another target.
    Duplicate,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[doc(hidden)]
pub struct ControlFit {
    /// One for each point.
    pub points: Vec<Result<Intersection, NoIntersection>>,
    /// Blunders.
    pub rejected: Vec<Item>,
}

/// What control has made of a mosaic, which it has given a scale at least.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Orientation {
    /// Whether surveyed positions give its x and y; whether depths give its z; and whether they give its tilt.
    pub has_place: bool,
    pub has_heights: bool,
    pub is_levelled: bool,
    /// Whether more was measured than its scale needs.
    pub is_checked: bool,
    /// The largest residual that is more than control should have.
    pub excess_residual_m: Option<f64>,
    /// How far it lies from where navigation put it, if that is more than navigation's sigmas allow.
    pub excess_move_m: Option<f64>,
}

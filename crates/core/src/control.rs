//! Ground control as a user gives it: named points, their marks in the frames, and what was measured of them.

use nalgebra::Vector2;

use crate::geodesy::Geodetic;

/// A named point's pixel in a raw frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Mark {
    pub image: String,
    pub pixel: Vector2<f64>,
    pub name: String,
}

/// The distance between two named points.
#[derive(Clone, Debug, PartialEq)]
pub struct ScaleBar {
    pub ends: [String; 2],
    pub length_m: f64,
    pub sigma_m: Option<f64>,
}

/// A horizontal position.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Position {
    Earth(Geodetic),
    /// In metres on a grid of the site's own.
    Local(Vector2<f64>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct SurveyedPoint {
    pub name: String,
    pub position: Option<Position>,
    /// Minus the depth.
    pub height_m: Option<f64>,
    pub sigma_m: Option<f64>,
    /// A check point is left out of the fit.
    pub is_check: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ControlTables {
    pub marks: Vec<Mark>,
    pub bars: Vec<ScaleBar>,
    pub points: Vec<SurveyedPoint>,
    /// Of the projected system that the points were given in.
    pub epsg: Option<u32>,
}

impl ControlTables {
    /// The names that the bars and the surveyed points use.
    pub fn measured_names(&self) -> impl Iterator<Item = &String> {
        self.bars.iter().flat_map(|bar| &bar.ends).chain(self.points.iter().map(|point| &point.name))
    }

    /// Whether a point that was measured has no marks, and so may be a coded target.
    pub fn has_unmarked_points(&self) -> bool {
        let marked: std::collections::HashSet<_> = self.marks.iter().map(|mark| name_key(&mark.name)).collect();
        self.measured_names().any(|name| !marked.contains(&name_key(name)))
    }
}

/// What two names must share to be one point's. Letter case does not count, nor a table's formula guard.
pub fn name_key(name: &str) -> String {
    name.trim().trim_start_matches('\'').to_lowercase()
}

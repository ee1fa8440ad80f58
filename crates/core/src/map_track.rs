//! The track as the stages after navigation use it.

use nalgebra::Point3;

use crate::geodesy::Georeference;
use crate::pose::PoseTrack;
use crate::trajectory::Trajectory;

/// A trajectory with its place on the map.
#[derive(Default)]
pub struct MapTrack {
    /// In the local frame.
    pub trajectory: Trajectory,
    /// `None` where nothing ties the dive to the Earth; the map frame is then east, north, up from the local origin.
    pub georeference: Option<Georeference>,
    /// The same track in the map frame.
    pub map_from_vehicle: PoseTrack,
    /// Where altimeters met the seabed: times, earliest first, and points of the map frame.
    pub seabed: Vec<(f64, Point3<f64>)>,
}

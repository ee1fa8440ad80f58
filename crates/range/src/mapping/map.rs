//! The finished map, as the report and the viewer need it.

use divemap_core::geodesy::Georeference;
use divemap_octree::Octree;
use nalgebra::Point3;

pub struct OccupancyMap {
    pub octree: Octree,
    /// The octree's zero in the map frame.
    pub octree_origin: Point3<f64>,
    pub georeference: Option<Georeference>,
    /// For each sensor's index, the time of each of its scans.
    pub times_s: Vec<(usize, Vec<f64>)>,
    /// An even sample of the scans, in the order in which they were integrated.
    pub pings: Vec<ScanSample>,
    /// The picture files besides the view from above, each with its sonar's name. The terrain's has none.
    pub pictures: Vec<(String, Option<String>)>,
}

/// Some of one scan's returns, in the map frame.
pub struct ScanSample {
    pub sensor: usize,
    pub time_s: Option<f64>,
    pub origin: Point3<f64>,
    pub returns: Vec<Point3<f64>>,
}

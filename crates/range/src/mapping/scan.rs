//! A scan in the map frame.

use divemap_core::pose::Pose;
use divemap_core::scan::Scan;
use nalgebra::Point3;
use serde::{Deserialize, Serialize};

use crate::fan::Fan;

/// The observation for one update of the map. Every number in it is finite.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PlacedScan {
    pub time_s: Option<f64>,
    /// At `time_s`; `None` if the sensor's position is not known.
    pub map_from_sensor: Option<Pose>,
    pub points: Vec<Point3<f64>>,
    /// Each of these lists is empty, or has one entry for each point. With no origins, all rays start at the sensor.
    pub origins: Vec<Point3<f64>>,
    pub intensities: Vec<f32>,
    pub delays_s: Vec<f32>,
    /// A sonar's beams. They update the map, and `points` are only their echoes for the cloud.
    pub fans: Vec<Fan>,
    /// It came with a pose or coordinates that nothing ties to the navigation or to the Earth.
    pub in_own_frame: bool,
    /// It is one slice of a rotating scanner's sweep, and more follow.
    pub is_partial: bool,
}

/// Takes the points and the pose as they stand, for the caller to move.
impl From<Scan> for PlacedScan {
    fn from(Scan { time_s, world_from_sensor, points_m: points, intensities, delays_s, .. }: Scan) -> Self {
        Self { time_s, map_from_sensor: world_from_sensor, points, intensities, delays_s, ..Self::default() }
    }
}

impl PlacedScan {
    pub fn origin(&self, index: usize) -> Option<Point3<f64>> {
        self.origins.get(index).copied().or_else(|| Some(self.map_from_sensor?.translation.vector.into()))
    }

    pub fn point_time_s(&self, index: usize) -> Option<f64> {
        Some(self.time_s? + f64::from(self.delays_s.get(index).copied().unwrap_or(0.0)))
    }

    pub(super) fn range_m(&self, index: usize) -> Option<f64> {
        Some((self.points[index] - self.origin(index)?).norm())
    }

    /// The returns within range, with their indices.
    pub fn hits(&self, max_range_m: Option<f64>) -> impl Iterator<Item = (usize, Point3<f64>)> {
        let in_range =
            move |index| max_range_m.is_none_or(|max_m| self.range_m(index).is_none_or(|range_m| range_m <= max_m));
        self.points.iter().copied().enumerate().filter(move |&(index, _)| in_range(index))
    }

    /// Keeps the points for which `keep` is true, and tells how many went.
    pub(super) fn retain(&mut self, keep: &[bool]) -> u64 {
        fn filter<T>(list: &mut Vec<T>, keep: &[bool]) {
            let mut keep = keep.iter();
            list.retain(|_| keep.next() == Some(&true));
        }
        let before = self.points.len();
        filter(&mut self.points, keep);
        filter(&mut self.origins, keep);
        filter(&mut self.intensities, keep);
        filter(&mut self.delays_s, keep);
        (before - self.points.len()) as u64
    }

    pub(super) fn transform(&mut self, new_from_old: &Pose) {
        self.points.iter_mut().chain(&mut self.origins).for_each(|point| *point = new_from_old * *point);
        let beams = self.fans.iter_mut().map(|fan| &mut fan.map_from_beam);
        self.map_from_sensor.iter_mut().chain(beams).for_each(|pose| *pose = new_from_old * *pose);
    }
}

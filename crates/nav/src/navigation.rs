//! A solution with its place on the map, as the stages after navigation use it.

use divemap_core::geodesy::Georeference;
use divemap_core::map_track::MapTrack;
use divemap_core::measurement::Kind;
use divemap_core::pose::{Pose, PoseTrack, enu_from_ned};
use divemap_core::trajectory::VisualLink;
use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use crate::error::Error;
use crate::findings::Note;
use crate::grid::MIN_SILENCE_S;
use crate::pose_graph::Refinement;
use crate::settings::{Dive, Sensor};
use crate::solution::Solution;

/// An axis counts as vertical within about 45° of it.
const MIN_VERTICAL_COSINE: f64 = 0.7;
/// Loggers write zero or a huge number for no echo. No sea is deeper than the upper end.
const VALID_ALTITUDE_M: std::ops::Range<f64> = 1e-3..12e3;

/// The result of the navigation stage.
pub struct Navigation {
    /// The trajectory, in the local frame and on the map.
    pub track: MapTrack,
    /// All else that was found. Its trajectory has moved to the field above.
    pub solution: Solution,
    /// What the frames did to the track.
    pub refinement: Option<Refinement>,
}

impl Navigation {
    /// Places the solution of `dive` on the map.
    pub fn new(dive: &Dive<'_>, mut solution: Solution, georeference: Option<Georeference>) -> Result<Self, Error> {
        let trajectory = std::mem::take(&mut solution.trajectory);
        let track = MapTrack { trajectory, georeference, ..MapTrack::default() };
        let mut navigation = Self { track, solution, refinement: None };
        navigation.project(dive)?;
        Ok(navigation)
    }

    /// Runs [`Solution::refine`], and places the track on the map again. Warns if the pose graph failed.
    pub fn refine(&mut self, dive: &Dive<'_>, links: &[VisualLink]) -> Result<Option<Note>, Error> {
        std::mem::swap(&mut self.track.trajectory, &mut self.solution.trajectory);
        self.refinement = self.solution.refine(links);
        std::mem::swap(&mut self.track.trajectory, &mut self.solution.trajectory);
        self.project(dive)?;
        Ok(self.refinement.filter(|refinement| !refinement.converged).map(|refinement| {
            let Refinement { iterations, moved_m, .. } = refinement;
            let message = format!(
                "the frames' correction to the track, {moved_m:.2} m, had not settled in {iterations} iterations"
            );
            let advice = "Check the camera's `mount` and clock, or set `use_frames = false` under [navigation].";
            Note::check("pose-graph-unsettled", message, advice)
        }))
    }

    /// Where no compass gave a heading, follows the poses of linked frames. `runs` has each one's time and its vehicle
    /// in the map frame, earliest first. Returns a note if any was followed.
    pub fn follow(&mut self, dive: &Dive<'_>, runs: &[Vec<(f64, Pose)>]) -> Result<Option<Note>, Error> {
        let local = |&(time_s, seen): &(f64, Pose)| {
            let tracked_from_seen = self.track.map_from_vehicle.at(time_s)?.inv_mul(&seen);
            Some((time_s, self.track.trajectory.at(time_s)?.local_from_vehicle * tracked_from_seen))
        };
        let runs: Vec<_> = runs.iter().map(|run| run.iter().filter_map(local).collect()).collect();
        std::mem::swap(&mut self.track.trajectory, &mut self.solution.trajectory);
        let followed_s = self.solution.follow(&runs);
        std::mem::swap(&mut self.track.trajectory, &mut self.solution.trajectory);
        if followed_s == 0.0 {
            return Ok(None);
        }
        self.project(dive)?;
        let message = format!("the pictures gave the track its heading and its motion for {followed_s:.0} s");
        let advice = "The heading is the camera's, less the yaw of its `mount`. Its sigma is in trajectory.csv.";
        Ok(Some(Note::note("heading-from-pictures", message, advice)))
    }

    fn project(&mut self, dive: &Dive<'_>) -> Result<(), Error> {
        let site = self.track.georeference.as_ref();
        let map_pose = |pose: &Pose| site.map_or_else(|| enu_from_ned() * pose, |site| site.map_pose(pose));
        let states = self.track.trajectory.states().par_iter();
        let poses: Vec<(f64, Pose)> = states.map(|state| (state.time_s, map_pose(&state.local_from_vehicle))).collect();
        if let Some(site) = site.filter(|_| poses.iter().any(|(_, pose)| !pose.translation.vector.sum().is_finite())) {
            let crs = site.crs();
            let cause = format!("the track leaves the area of {crs}; check `crs` and `origin` under [site]");
            return Err(Error::Setting(cause));
        }
        self.track.map_from_vehicle = poses.into_iter().collect::<PoseTrack>().with_max_step(MIN_SILENCE_S);
        self.track.seabed.clear();
        dive.sensors.iter().for_each(|sensor| self.add_soundings(sensor));
        self.track.seabed.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(())
    }

    /// Adds the points where one sensor's altitudes meet the seabed.
    fn add_soundings(&mut self, sensor: &Sensor<'_>) {
        let vehicle_from_sensor = sensor.vehicle_from_sensor();
        let axis = vehicle_from_sensor.rotation * Vector3::z();
        // A DVL that looks down averages its beams into a height. An altimeter has one beam, which tilts with it.
        let is_height = if sensor.kind == Kind::Altitude { -axis.z } else { axis.z.abs() } > MIN_VERTICAL_COSINE;
        for altitude in sensor.readings.altitudes_m.iter().filter(|row| VALID_ALTITUDE_M.contains(&row.value)) {
            if let Some(map_from_vehicle) = self.track.map_from_vehicle.at(altitude.time_s) {
                let direction = if is_height { -Vector3::z() } else { map_from_vehicle * axis };
                let from = map_from_vehicle * Point3::from(vehicle_from_sensor.translation.vector);
                self.track.seabed.push((altitude.time_s, from + direction * altitude.value));
            }
        }
    }
}

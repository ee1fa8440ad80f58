//! Makes the track.

pub(crate) mod calibration;
mod summary;
mod tables;

use divemap_core::map_track::MapTrack;
use divemap_core::measurement::{Kind, Readings};
use divemap_core::pose::{Pose, enu_from_ned};
use divemap_core::trajectory::VisualLink;
use divemap_ingest::logs::Logs;
use divemap_nav::{Dive, Refinement, Solution};
use nalgebra::{Point3, Vector3};
use rayon::prelude::*;

use crate::settings::Sensor;
use crate::workspace::Job;
use crate::{Error, Result};

pub(crate) struct Navigation {
    pub(crate) track: MapTrack,
    /// All else that was found, with sensors numbered as in the pipeline. Its trajectory has moved to the field above.
    pub(crate) solution: Solution,
    /// What the frames did to the track.
    pub(crate) refinement: Option<Refinement>,
}

/// The track, or `None` if the pipeline has no navigation sensor.
pub(crate) fn solve(job: &Job<'_>, logs: &Logs) -> Result<Option<Navigation>> {
    let pipeline = job.pipeline;
    let moves = |sensor: &Sensor| sensor.kind.is_navigation() && !matches!(sensor.kind, Kind::Altitude | Kind::Tide);
    if !pipeline.sensors.iter().any(moves) {
        return Ok(None);
    }
    let mut dive =
        Dive::new(pipeline.sensors.iter().zip(&logs.readings).map(|(s, readings)| model(s, readings)).collect());
    dive.origin = pipeline.site.origin;
    let mut solution = divemap_nav::solve(&dive, &pipeline.navigation, job.observer)
        .map_err(|cause| Error::in_file(&pipeline.source.path, cause))?;
    solution.notes.iter().for_each(|note| job.warn(&note.message, &note.advice));
    let mut navigation = Navigation {
        track: MapTrack {
            trajectory: std::mem::take(&mut solution.trajectory),
            georeference: pipeline.site.georeference(solution.origin)?,
            ..MapTrack::default()
        },
        solution,
        refinement: None,
    };
    navigation.project(job, logs)?;
    Ok(Some(navigation))
}

fn model<'a>(sensor: &'a Sensor, readings: &'a Readings) -> divemap_nav::Sensor<'a> {
    let mut modelled = divemap_nav::Sensor::new(&sensor.name, sensor.kind, readings);
    (modelled.mount, modelled.model) = (sensor.mount, sensor.navigation.clone());
    modelled
}

/// Improves the track with the camera's motion.
pub(crate) fn refine(job: &Job<'_>, logs: &Logs, navigation: &mut Navigation, links: &[VisualLink]) -> Result<()> {
    if links.is_empty() || !job.pipeline.navigation.use_frames.unwrap_or(!navigation.solution.passed_through) {
        return Ok(());
    }
    job.observer.begin("Refining the track", None);
    std::mem::swap(&mut navigation.track.trajectory, &mut navigation.solution.trajectory);
    navigation.refinement = navigation.solution.refine(links);
    std::mem::swap(&mut navigation.track.trajectory, &mut navigation.solution.trajectory);
    navigation.project(job, logs)
}

/// Writes the track's products.
pub(crate) fn write(job: &Job<'_>, navigation: &Navigation) -> Result<()> {
    job.observer.begin("Writing the track", None);
    tables::write(job, navigation)?;
    calibration::write(job, &navigation.solution)?;
    summary::record(job, navigation)
}

impl Navigation {
    /// Makes again what follows from the trajectory.
    fn project(&mut self, job: &Job<'_>, logs: &Logs) -> Result<()> {
        let map_pose =
            |pose: &Pose| self.track.georeference.as_ref().map_or_else(|| enu_from_ned() * pose, |g| g.map_pose(pose));
        let states = self.track.trajectory.states().par_iter();
        let poses: Vec<(f64, Pose)> = states.map(|state| (state.time_s, map_pose(&state.local_from_vehicle))).collect();
        if let Some(site) = &self.track.georeference
            && poses.iter().any(|(_, pose)| !pose.translation.vector.sum().is_finite())
        {
            let cause = format!("the track leaves the area of {}; check `crs` and `origin` under [site]", site.crs());
            return Err(Error::in_file(&job.pipeline.source.path, cause));
        }
        self.track.map_from_vehicle = poses.into_iter().collect();
        self.track.seabed.clear();
        for (sensor, readings) in job.pipeline.sensors.iter().zip(&logs.readings) {
            self.sound(sensor, readings);
        }
        self.track.seabed.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(())
    }

    /// Adds the places where one sensor's altitudes meet the seabed.
    fn sound(&mut self, sensor: &Sensor, readings: &Readings) {
        let mount = model(sensor, readings).vehicle_from_sensor();
        let axis = mount.rotation * Vector3::z();
        // A DVL that looks down averages its beams into a height. An altimeter has one beam, which tilts with it.
        let is_height = if sensor.kind == Kind::Altitude { axis.z < -0.7 } else { axis.z.abs() > 0.7 };
        for altitude in readings.altitudes_m.iter().filter(|altitude| (1e-3..12e3).contains(&altitude.value)) {
            if let Some(map_from_vehicle) = self.track.map_from_vehicle.at(altitude.time_s) {
                let direction = if is_height { -Vector3::z() } else { map_from_vehicle * axis };
                let from = map_from_vehicle * Point3::from(mount.translation.vector);
                self.track.seabed.push((altitude.time_s, from + direction * altitude.value));
            }
        }
    }
}

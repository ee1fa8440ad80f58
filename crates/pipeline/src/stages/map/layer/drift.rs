//! Takes the drift of odometry out of a sensor's scans: by matching them, or as another sensor's matching found it.

use std::io::Write;

use divemap_core::measurement::Kind;
use divemap_core::pose::{Pose, PoseTrack};
use divemap_range::matching::{Freedom, Matcher};

use crate::Result;
use crate::settings::Sensor;
use crate::stages::map::placed::Placed;
use crate::workspace::Job;

/// A rotating scanner whose head has stopped is matched after this many slices all the same.
const MOST_SLICES: usize = 2000;

pub(super) struct Drift<'a> {
    sensor: &'a Sensor,
    navigated: bool,
    /// Another sensor's `map_from_odometry` over time.
    borrowed: Option<&'a PoseTrack>,
    matcher: Option<Matcher>,
    /// The slices of the sweep under way.
    slices: Vec<Placed>,
    steps: Vec<Step>,
}

struct Step {
    time_s: Option<f64>,
    map_from_odometry: Pose,
    map_from_sensor: Pose,
    matched: bool,
}

impl<'a> Drift<'a> {
    pub(super) fn new(sensor: &'a Sensor, navigated: bool, borrowed: Option<&'a PoseTrack>) -> Self {
        Self { sensor, navigated, borrowed, matcher: None, slices: Vec::new(), steps: Vec::new() }
    }

    /// Takes a scan, and gives back those that are ready.
    pub(super) fn correct(&mut self, mut scan: Placed) -> Vec<Placed> {
        if self.sensor.range.scan_matching && scan.map_from_sensor.is_some() {
            let waits = scan.is_partial && self.slices.len() < MOST_SLICES;
            self.slices.push(scan);
            return if waits { Vec::new() } else { self.finish() };
        }
        let at = |(track, time_s): (&PoseTrack, f64)| {
            track.at(time_s.max(track.samples().first()?.0).min(track.samples().last()?.0))
        };
        if let Some(map_from_odometry) = self.borrowed.zip(scan.time_s).filter(|_| !scan.in_own_frame).and_then(at) {
            scan.transform(&map_from_odometry);
        }
        vec![scan]
    }

    /// Matches the slices that wait, as one scan.
    pub(super) fn finish(&mut self) -> Vec<Placed> {
        let mut slices = std::mem::take(&mut self.slices);
        let Some((time_s, pose)) =
            slices.get(slices.len() / 2).and_then(|middle| Some((middle.time_s, middle.map_from_sensor?)))
        else {
            return slices;
        };
        let settings = &self.sensor.range;
        let points: Vec<_> =
            slices.iter().flat_map(|slice| slice.hits(settings.max_range_m)).map(|(_, point)| point).collect();
        let is_level = (pose * nalgebra::Vector3::z()).z.abs() > 0.9;
        let freedom = match self.sensor.kind {
            Kind::Laser if settings.head_angles.is_none() && is_level => Freedom::Planar,
            Kind::Sonar => Freedom::Planar,
            _ if self.navigated && !slices[0].in_own_frame => Freedom::Level,
            _ => Freedom::Full,
        };
        let matcher = self.matcher.get_or_insert_with(|| Matcher::new(freedom));
        let (matched, map_from_odometry) = (matcher.add(&pose, &points), matcher.map_from_odometry());
        slices.iter_mut().for_each(|slice| slice.transform(&map_from_odometry));
        self.steps.push(Step { time_s, map_from_odometry, map_from_sensor: map_from_odometry * pose, matched });
        slices
    }

    /// Writes the corrected poses, if scans were matched. Gives the corrections, and how many scans found their place.
    pub(super) fn write(self, job: &Job<'_>, is_first: bool) -> Result<Option<(PoseTrack, u64)>> {
        if self.steps.is_empty() {
            return Ok(None);
        }
        let name = if is_first {
            "scan_poses.csv".to_owned()
        } else {
            format!("scan_poses-{}.csv", crate::stages::map::products::file_stem(job, self.sensor))
        };
        job.out.write(&name, |file| {
            writeln!(file, "time,x_m,y_m,z_m,roll_deg,pitch_deg,yaw_deg,matched")?;
            self.steps.iter().try_for_each(|Step { time_s, map_from_sensor, matched, .. }| {
                let (time, (roll, pitch, yaw)) =
                    (time_s.map(|time_s| format!("{time_s:.6}")), map_from_sensor.rotation.euler_angles());
                let ([x, y, z], [roll, pitch, yaw]) =
                    (map_from_sensor.translation.vector.data.0[0], [roll, pitch, yaw].map(f64::to_degrees));
                writeln!(
                    file,
                    "{},{x:.4},{y:.4},{z:.4},{roll:.4},{pitch:.4},{yaw:.4},{matched}",
                    time.unwrap_or_default()
                )
            })
        })?;
        let matched = self.steps.iter().filter(|step| step.matched).count();
        if 2 * (matched + 1) < self.steps.len() {
            let message =
                format!("sensor {}: only {matched} of {} scans could be matched", self.sensor.name, self.steps.len());
            job.warn(message, "The others keep their odometry. Scans need to overlap, and to show walls or relief.");
        }
        Ok(Some((
            self.steps.iter().filter_map(|step| Some((step.time_s?, step.map_from_odometry))).collect(),
            matched as u64,
        )))
    }
}

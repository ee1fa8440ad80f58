//! What happened in a rehearsal: each vehicle's summary, its states and its logs.

use divemap_core::geodesy::LocalFrame;
use divemap_core::pose::{Mount, PoseTrack};
use divemap_core::statistics::median;
use divemap_core::work::Progress;
use divemap_octree::Occupancy;
use divemap_route::Grid;
use nalgebra::{Point3, Vector3};
use serde::Serialize;

use super::instruments::WHEEL_SLIP_SIGMA;
use crate::controller::{CONTROL_S, Ending, Readings, Status};
use crate::dynamics::{Body, Kind, X_ICR_M};
use crate::error::Error;
use crate::recorder::{Files, Recorder, row};
use crate::scenario::Scenario;
use crate::world::World;

/// A vehicle must get this far clear before another touch counts as another collision.
const COLLISION_HYSTERESIS_M: f64 = 0.05;

/// How one vehicle fared, by the truth and not by its own estimate.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The vehicle's name.
    pub name: String,
    /// How its mission ended.
    pub ending: Ending,
    /// Why, if it was cut short.
    pub cause: String,
    /// Whether it completed its mission, and got as near to its last goal as it had to.
    pub goal_reached: bool,
    /// How far it was from its last goal when it stopped making for it.
    pub goal_distance_m: Option<f64>,
    /// Until the mission ended.
    pub time_s: f64,
    /// Travelled in that time.
    pub path_length_m: f64,
    /// The minimum gap between its hull and anything else, up to 5 m.
    pub least_clearance_m: f64,
    /// How often it ran into something.
    pub collisions: u32,
    /// The maximum error while it kept a depth.
    pub depth_error_m: Option<f64>,
    /// Its north, east and depth when the mission ended.
    pub end_m: [f64; 3],
}

struct State {
    body: Body,
    estimate_m: Point3<f64>,
    clearance_m: f64,
    camera_on: bool,
    /// Set only where it changes.
    activity: Option<String>,
}

/// A state for each control step, and the summary so far.
pub(super) struct History {
    states: Vec<State>,
    summary: Summary,
    activity: String,
    touching: bool,
    at_goal: bool,
    pub(super) ended: bool,
}

impl History {
    pub(super) fn new(name: &str) -> Self {
        let summary = Summary {
            name: name.to_owned(),
            ending: Ending::Unfinished,
            cause: "the scenario's duration_s was up".into(),
            goal_reached: false,
            goal_distance_m: None,
            time_s: 0.0,
            path_length_m: 0.0,
            least_clearance_m: f64::MAX,
            collisions: 0,
            depth_error_m: None,
            end_m: [0.0; 3],
        };
        Self { states: Vec::new(), summary, activity: String::new(), touching: false, at_goal: true, ended: false }
    }

    pub(super) fn add(&mut self, body: &Body, readings: &Readings, clearance_m: f64, status: Status) {
        let summary = &mut self.summary;
        summary.least_clearance_m = summary.least_clearance_m.min(clearance_m);
        summary.collisions += u32::from(clearance_m == 0.0 && !self.touching);
        self.touching = clearance_m == 0.0 || (self.touching && clearance_m < COLLISION_HYSTERESIS_M);
        if !self.ended {
            (summary.time_s, summary.end_m) = (readings.time_s, body.position_m.into());
            summary.path_length_m +=
                self.states.last().map_or(0.0, |last| (body.position_m - last.body.position_m).norm());
            if let Some((goal_m, within_m)) = status.goal_m {
                let distance_m = (goal_m - body.position_m).norm();
                (summary.goal_distance_m, self.at_goal) = (Some(distance_m), distance_m <= within_m);
            }
            if let Some(depth_m) = status.held_depth_m {
                let error_m = (depth_m - body.position_m.z).abs();
                summary.depth_error_m = Some(summary.depth_error_m.unwrap_or(0.0).max(error_m));
            }
            if let Some((ending, cause)) = status.ending {
                (summary.ending, summary.cause) = (ending, cause);
                self.ended = true;
                summary.goal_reached = ending == Ending::Completed && self.at_goal;
            }
        }
        let activity = (status.activity != self.activity).then_some(status.activity);
        activity.iter().for_each(|activity| self.activity.clone_from(activity));
        let (estimate_m, camera_on) = (readings.position_m, status.camera_on);
        self.states.push(State { body: *body, estimate_m, clearance_m, camera_on, activity });
    }

    fn timed(&self, start_s: f64) -> impl Iterator<Item = (f64, &State)> {
        self.states.iter().enumerate().map(move |(tick, state)| (start_s + tick as f64 * CONTROL_S, state))
    }

    fn state_table(&self, start_s: f64, kind: Kind) -> String {
        let motors = if kind == Kind::Rov { "f1_n,f2_n,f3_n,f4_n,f5_n,f6_n" } else { "left_mps,right_mps" };
        let mut table = format!(
            "time,north_m,east_m,depth_m,heading_deg,surge_mps,sway_mps,heave_mps,yaw_rate_dps,\
             believed_north_m,believed_east_m,clearance_m,{motors},activity\n"
        );
        let mut activity = "";
        for (tick, (time_s, state)) in self.timed(start_s).enumerate() {
            let State { body, estimate_m, clearance_m, activity: change, .. } = state;
            activity = change.as_deref().unwrap_or(activity);
            if tick % 4 != 0 && change.is_none() && *clearance_m > 0.0 {
                continue;
            }
            let (at, speed) = (body.position_m, body.velocity);
            let heading_deg = body.heading.to_degrees().rem_euclid(360.0);
            let numbers = [at.x, at.y, at.z, heading_deg, speed.x, speed.y, speed.z, speed.w.to_degrees()];
            let numbers = numbers.into_iter().chain([estimate_m.x, estimate_m.y, *clearance_m]);
            let numbers = numbers.chain(body.motors.into_iter().take(motors.split(',').count()));
            let cells: String = numbers.map(|number| format!("{number:.4},")).collect();
            row(&mut table, format_args!("{time_s:.3},{cells}\"{}\"", activity.replace('"', "\"\"")));
        }
        table
    }

    /// The spans of the dive in which the camera was off.
    fn camera_off(&self) -> Vec<[f64; 2]> {
        let (mut spans, mut from_s) = (Vec::new(), 0.0);
        for run in self.states.chunk_by(|a, b| a.camera_on == b.camera_on) {
            let to_s = from_s + run.len() as f64 * CONTROL_S;
            spans.extend((!run[0].camera_on).then_some([from_s, to_s]));
            from_s = to_s;
        }
        spans
    }

    /// Writes the wheels' log, and returns its part of the pipeline file.
    fn record_wheels(&self, recorder: &Recorder<'_>, start_s: f64) -> Result<String, Error> {
        let (mut log, mut noise) = (String::from("time,left_m,right_m\n"), recorder.noise("wheels", 0));
        let mut before_m = [0.0; 2];
        for (time_s, State { body, .. }) in self.timed(start_s).step_by(2) {
            let [left, right] =
                [0, 1].map(|side| (body.rolled_m[side] - before_m[side]) * (1.0 + noise.normal(WHEEL_SLIP_SIGMA)));
            row(&mut log, format_args!("{time_s:.3},{left:.5},{right:.5}"));
            before_m = body.rolled_m;
        }
        let section = recorder.log("wheels", "wheels", &Mount::default(), "wheels.csv", &log)?;
        Ok(format!("{section}x_icr_m = {X_ICR_M}\n"))
    }
}

/// A finished rehearsal. Its vehicles are in the order of their names.
pub struct Report<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) world: World,
    pub(super) histories: Vec<History>,
}

impl Report<'_> {
    /// How each vehicle fared.
    pub fn summaries(&self) -> Vec<Summary> {
        self.histories.iter().map(|history| history.summary.clone()).collect()
    }

    /// Each vehicle's true north, east and depth, 20 times a second.
    pub fn tracks(&self) -> Vec<Vec<Point3<f64>>> {
        let track = |history: &History| history.states.iter().map(|state| state.body.position_m).collect();
        self.histories.iter().map(track).collect()
    }

    /// The world round the tracks, with x east and y north, cut level at the first vehicle's median depth.
    pub fn section(&self) -> Grid {
        const CELLS: f64 = 500.0;
        let tracks = self.tracks();
        let depth_m = median(tracks.iter().take(1).flatten().map(|place| place.z)).unwrap_or_default();
        let first = tracks.iter().flatten().next().map_or(Vector3::zeros(), |place| place.coords);
        let (low, high) =
            tracks.iter().flatten().fold((first, first), |(low, high), at| (low.inf(&at.coords), high.sup(&at.coords)));
        let margin_m = 3.0 + 0.15 * (high - low).xy().max();
        let sides = (high - low).yx().add_scalar(2.0 * margin_m);
        let cell_m = sides.max() / CELLS;
        let size = sides.map(|side_m| (side_m / cell_m).round() as usize).into();
        Grid::from_fn(size, cell_m, [low.y - margin_m, low.x - margin_m, 0.0], |[east, north]| {
            let distance_m = self.world.distance_m(Point3::new(north, east, depth_m), cell_m, None);
            if distance_m < cell_m / 2.0 { Occupancy::Occupied } else { Occupancy::Free }
        })
    }

    /// Hands over each vehicle's logs, pipeline file and truth: in a folder of its name, if there are several.
    pub fn record(&self, files: &dyn Files, progress: &dyn Progress) -> Result<(), Error> {
        for (index, (history, (name, settings))) in self.histories.iter().zip(&self.scenario.vehicles).enumerate() {
            let mut scenario = self.scenario.clone();
            scenario.seed = scenario.seed.wrapping_add((index as u64) << 32);
            scenario.camera.enabled &= history.states.iter().any(|state| state.camera_on);
            scenario.camera.outages_s.extend(history.camera_off());
            let on_wheels = settings.kind == Kind::Ground;
            scenario.dvl.enabled &= !on_wheels;
            scenario.multibeam.enabled &= !on_wheels;

            let start_s = scenario.start_time_s;
            let track: PoseTrack = history.timed(start_s).map(|(time_s, state)| (time_s, state.body.pose())).collect();
            let folder = &if self.histories.len() > 1 { format!("{name}/") } else { String::new() };
            let (seed, local) = (scenario.seed, LocalFrame::new(scenario.origin));
            let recorder = Recorder { seed, world: &self.world, local, track: &track, files, folder, progress };
            recorder.put("truth/state.csv", history.state_table(start_s, settings.kind))?;
            let wheels = on_wheels.then(|| history.record_wheels(&recorder, start_s)).transpose()?;
            scenario.record(&recorder, &wheels.unwrap_or_default())?;
        }
        Ok(())
    }
}

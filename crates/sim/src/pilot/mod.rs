//! The controller that flies a scenario's missions.
//!
//! A Petri net starts and stops behaviours, an arbiter blends the velocities that they ask for, and a PI controller
//! drives the motors.

mod arbiter;
mod behaviour;
mod context;
mod guidance;
mod mission;
mod obstacles;
mod petri_net;
mod step;
mod velocity_control;

use crate::controller::{Controller, Drive, Ending, Readings, Status};
use crate::dynamics::Kind;
use crate::noise::Noise;
use crate::scenario::Scenario;
use crate::vehicle::{Alarm, VehicleSettings};
use arbiter::Arbiter;
use context::Context;
use mission::Mission;
use obstacles::ObstacleMap;
use velocity_control::VelocityController;

pub(crate) struct Pilot {
    kind: Kind,
    alarm: Alarm,
    mission: Mission,
    obstacles: Option<ObstacleMap>,
    arbiter: Arbiter,
    velocity_controller: VelocityController,
    noise: Noise,
    status: Status,
}

impl Pilot {
    /// `index` tells the vehicles of a scenario apart. An error says what is wrong with the mission.
    pub(crate) fn new(vehicle: &VehicleSettings, scenario: &Scenario, index: u64) -> Result<Self, String> {
        Ok(Self {
            kind: vehicle.kind,
            alarm: vehicle.alarm,
            mission: Mission::new(vehicle, scenario)?,
            obstacles: vehicle.avoidance.map(|_| ObstacleMap::new(vehicle, scenario)),
            arbiter: Arbiter::default(),
            velocity_controller: VelocityController::new(scenario.dvl.rate_hz),
            noise: Noise::new(scenario.seed, "pilot", index),
            status: Status::default(),
        })
    }

    /// Why the alarm goes off, if it does.
    fn alarm_cause(&self, readings: &Readings) -> Option<String> {
        let range_m = readings.sweep_m.into_iter().flatten().reduce(f64::min);
        let Alarm { max_depth_m, min_altitude_m, min_gap_m, at_s } = self.alarm;
        let below = |low: Option<f64>, high: Option<f64>| low.zip(high).is_some_and(|(low, high)| low < high);
        let checks = [
            ("max_depth_m", below(max_depth_m, Some(readings.position_m.z))),
            ("min_altitude_m", below(readings.altitude_m, min_altitude_m)),
            ("min_gap_m", below(range_m.map(|range_m| range_m - self.kind.radius_m()), min_gap_m)),
            ("at_s", below(at_s, Some(readings.time_s))),
        ];
        checks.into_iter().find(|check| check.1).map(|(key, _)| format!("{key} was passed at {:.1} s", readings.time_s))
    }
}

impl Controller for Pilot {
    fn control(&mut self, readings: &Readings) -> Drive {
        let time_s = readings.time_s;
        if let Some(cause) = self.alarm_cause(readings) {
            self.mission.raise(time_s, Ending::Alarm, cause);
        }
        let running = self.mission.advance(time_s);
        let labels: Vec<&str> = running.iter().map(|&task| self.mission.tasks[task].label.as_str()).collect();
        let mut ending = self.mission.ending();
        if let Some((_, cause)) = ending.as_mut().filter(|(ending, _)| *ending != Ending::Completed)
            && self.kind == Kind::Rov
            && readings.position_m.z > 2.0 * behaviour::SURFACED_M
        {
            *cause += ", and a roof kept it from the surface";
        }
        let camera_on = self.status.camera_on && ending.is_none();
        self.status = Status { activity: labels.join(" + "), camera_on, ending, ..Status::default() };
        let mut context = Context {
            kind: self.kind,
            readings,
            obstacles_m: self.obstacles.as_mut().and_then(|obstacles| obstacles.update(readings)),
            noise: &mut self.noise,
            status: &mut self.status,
            requests: Vec::new(),
        };
        for index in running {
            let task = &mut self.mission.tasks[index];
            if let Err(ending) = task.act(&mut context) {
                let cause = format!("step {} gave up at {time_s:.1} s", task.label);
                self.mission.raise(time_s, ending, cause);
            }
        }
        let setpoint = self.arbiter.blend(readings, context.requests);
        self.velocity_controller.drive(self.kind, readings, setpoint)
    }

    fn status(&self) -> Status {
        self.status.clone()
    }
}

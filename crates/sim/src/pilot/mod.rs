//! The controller that flies a scenario's missions.
//!
//! A Petri net starts and stops behaviours, a coordinator mixes the velocities that they ask for, and a velocity
//! controller drives the motors.

mod behaviour;
mod coordinator;
mod lookout;
mod mission;
mod net;
mod step;
mod travel;

use crate::recorder::Noise;
use crate::rehearsal::body::Kind;
use crate::rehearsal::{Alarm, VehicleSettings};
use crate::{Controller, Drive, Ending, Readings, Scenario, Status};
use behaviour::Context;
use coordinator::Coordinator;
use lookout::Lookout;
use mission::Mission;
pub(crate) use step::Step;

pub(crate) struct Pilot {
    kind: Kind,
    alarm: Alarm,
    mission: Mission,
    lookout: Option<Lookout>,
    coordinator: Coordinator,
    random: Noise,
    status: Status,
}

impl Pilot {
    /// `index` tells the vehicles of a scenario apart. An error says what is wrong with the mission.
    pub(crate) fn new(vehicle: &VehicleSettings, scenario: &Scenario, index: u64) -> Result<Self, String> {
        Ok(Self {
            kind: vehicle.kind,
            alarm: vehicle.alarm,
            mission: Mission::new(vehicle, scenario)?,
            lookout: vehicle.avoidance.map(|_| Lookout::new(vehicle, scenario)),
            coordinator: Coordinator::new(scenario.dvl.rate_hz),
            random: Noise::new(scenario.seed, "pilot", index),
            status: Status::default(),
        })
    }

    /// Why the alarm goes off, if it does.
    fn danger(&self, readings: &Readings) -> Option<String> {
        let gap_m =
            readings.sweep_m.into_iter().flatten().reduce(f64::min).map(|range_m| range_m - self.kind.radius_m());
        let Alarm { max_depth_m, min_altitude_m, min_gap_m, at_s } = self.alarm;
        let below = |low: Option<f64>, high: Option<f64>| low.zip(high).is_some_and(|(low, high)| low < high);
        let checks = [
            ("max_depth_m", below(max_depth_m, Some(readings.position_m.z))),
            ("min_altitude_m", below(readings.altitude_m, min_altitude_m)),
            ("min_gap_m", below(gap_m, min_gap_m)),
            ("at_s", below(at_s, Some(readings.time_s))),
        ];
        checks.into_iter().find(|check| check.1).map(|(key, _)| format!("{key} was passed at {:.1} s", readings.time_s))
    }
}

impl Controller for Pilot {
    fn control(&mut self, readings: &Readings) -> Drive {
        let time_s = readings.time_s;
        if let Some(cause) = self.danger(readings) {
            self.mission.raise(time_s, Ending::Alarm, cause);
        }
        let running = self.mission.advance(time_s);
        let labels: Vec<&str> = running.iter().map(|&task| self.mission.tasks[task].label.as_str()).collect();
        let (activity, mut ending, camera_on) = (labels.join(" + "), self.mission.ending(), self.status.camera_on);
        if let Some((_, cause)) = ending.as_mut().filter(|(ending, _)| *ending != Ending::Completed)
            && self.kind == Kind::Rov
            && readings.position_m.z > 2.0 * behaviour::SURFACED_M
        {
            *cause += ", and a roof kept it from the surface";
        }
        self.status = Status { activity, camera_on: camera_on && ending.is_none(), ending, ..Status::default() };
        let mut context = Context {
            kind: self.kind,
            readings,
            obstacles_m: self.lookout.as_mut().and_then(|lookout| lookout.watch(readings)),
            random: &mut self.random,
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
        let velocity = self.coordinator.mix(readings, context.requests);
        self.coordinator.drive(self.kind, readings, velocity)
    }

    fn status(&self) -> Status {
        self.status.clone()
    }
}

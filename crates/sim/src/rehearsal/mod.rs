//! The closed loop: vehicles sense, their controllers decide, and their bodies move among each other.

mod instruments;
mod kalman;
mod report;
#[cfg(test)]
mod tests;

use nalgebra::{Point3, Vector2, Vector3};

use crate::controller::{CONTROL_S, Controller, Drive, FINDER_RANGE_M};
use crate::dynamics::{Body, Kind, STEP_S, rov};
use crate::error::Error;
use crate::noise::Noise;
use crate::pilot::Pilot;
use crate::scenario::Scenario;
use crate::vehicle::VehicleSettings;
use crate::world::{Solid, World};
use instruments::Instruments;
use report::History;
pub use report::{Report, Summary};

/// Clearance is measured up to this far from the hull.
const MAX_CLEARANCE_M: f64 = 5.0;
/// A ground robot drives over what is lower than this.
const KERB_M: f64 = 0.25;
/// Logs any shorter would have too few rows to process.
const MIN_DURATION_S: f64 = 2.0;
/// A bound on what the clearance gains in a control step, which keeps the search of an octree small.
const MAX_CLEARANCE_GROWTH_M: f64 = 0.3;

/// The vehicles of a scenario, ready to start.
pub struct Rehearsal<'a> {
    scenario: &'a Scenario,
    world: World,
    vehicles: Vec<Vehicle<'a>>,
}

struct Vehicle<'a> {
    body: Body,
    instruments: Instruments<'a>,
    controller: Box<dyn Controller + 'a>,
    drive: Drive,
    /// From the hull to the nearest obstacle; 0 while it touches one.
    clearance_m: f64,
    history: History,
}

impl<'a> Rehearsal<'a> {
    /// Puts each vehicle at its start, with its mission. Refuses a bad setting, and a start inside an obstacle.
    pub fn new(scenario: &'a Scenario) -> Result<Self, Error> {
        scenario.check()?;
        let mut rehearsal = Self { scenario, world: World::new(&scenario.world), vehicles: Vec::new() };
        let refuse = |name: &str, key, cause| Error::Vehicle { name: name.to_owned(), key, cause };
        for (name, settings) in &scenario.vehicles {
            let body = initial_body(&rehearsal.world, settings);
            let noise = Noise::new(scenario.seed, &format!("on board {name}"), 0);
            let pilot = Pilot::new(settings, scenario, rehearsal.vehicles.len() as u64);
            rehearsal.vehicles.push(Vehicle {
                body,
                instruments: Instruments::new(scenario, &body, noise, settings.avoidance.is_some()),
                controller: Box::new(pilot.map_err(|cause| refuse(name, "mission", cause))?),
                drive: Drive::Thrusters([0.0; 6]),
                clearance_m: MAX_CLEARANCE_M,
                history: History::new(name),
            });
        }
        for (index, name) in scenario.vehicles.keys().enumerate() {
            rehearsal.insert_other_hulls(index);
            let vehicle = &mut rehearsal.vehicles[index];
            vehicle.clearance_m = vehicle.measure_clearance(&rehearsal.world);
            if vehicle.clearance_m <= 0.0 {
                let cause = format!("is in an obstacle or another vehicle, with world.seed = {}", scenario.world.seed);
                return Err(refuse(name, "start_m", cause));
            }
        }
        Ok(rehearsal)
    }

    /// Hands a vehicle to a controller of your own, in place of its mission.
    pub fn with_controller(mut self, name: &str, controller: impl Controller + 'a) -> Result<Self, Error> {
        let unknown = || Error::Setting { key: "vehicles", cause: format!("none is named {name:?}") };
        let index = self.scenario.vehicles.keys().position(|key| key == name).ok_or_else(unknown)?;
        self.vehicles[index].controller = Box::new(controller);
        self.vehicles[index].instruments.scanning = true;
        Ok(self)
    }

    /// Runs until every vehicle's work has ended, or the scenario's time is up.
    pub fn run(mut self) -> Report<'a> {
        for tick in 0..=(self.scenario.duration_s / CONTROL_S).round() as u32 {
            let time_s = f64::from(tick) * CONTROL_S;
            for index in 0..self.vehicles.len() {
                self.insert_other_hulls(index);
                let Vehicle { body, instruments, controller, drive, clearance_m, history } = &mut self.vehicles[index];
                instruments.sense(time_s, body, &self.world);
                *drive = controller.control(&instruments.readings);
                history.add(body, &instruments.readings, *clearance_m, controller.status());
            }
            if time_s >= MIN_DURATION_S && self.vehicles.iter().all(|vehicle| vehicle.history.ended) {
                break;
            }
            for index in 0..self.vehicles.len() {
                self.insert_other_hulls(index);
                self.vehicles[index].advance(&self.world, self.scenario.world.current_mps.into());
            }
        }
        self.world.hulls.clear();
        let histories = self.vehicles.into_iter().map(|vehicle| vehicle.history).collect();
        Report { scenario: self.scenario, world: self.world, histories }
    }

    /// Puts the hulls of all vehicles but one into the world.
    fn insert_other_hulls(&mut self, index: usize) {
        let own = &self.vehicles[index];
        // Only a sonar or a laser sees farther, so most of a large fleet can be left out.
        let range_m = if own.instruments.scanning { f64::INFINITY } else { MAX_CLEARANCE_M.max(FINDER_RANGE_M) + 1.0 };
        let in_range = |other: &Vehicle<'_>| (other.body.position_m - own.body.position_m).xy().norm() < range_m;
        let others = self.vehicles.iter().enumerate().filter(|(k, other)| *k != index && in_range(other));
        self.world.hulls.clear();
        self.world.hulls.extend(others.map(|(_, Vehicle { body, .. })| Solid::Boulder {
            centre_m: body.position_m.into(),
            radii_m: [body.kind.radius_m(); 3],
        }));
    }
}

fn initial_body(world: &World, settings: &VehicleSettings) -> Body {
    let (level, radius_m) = (Vector2::new(settings.start_m[0], settings.start_m[1]), settings.kind.radius_m());
    let depth_m = match (settings.kind, settings.start_m.get(2)) {
        (Kind::Rov, depth_m) => depth_m.copied().unwrap_or(rov::HEIGHT_M / 2.0),
        (Kind::Ground, depth_m) => {
            let floor = depth_m.and_then(|&depth_m| world.cast(level.push(depth_m).into(), Vector3::z(), 2e5));
            floor.map_or(world.seabed.depth_m(level), |hit| hit.point.z) - radius_m
        }
    };
    Body::new(settings.kind, Point3::from(level.push(depth_m)), settings.heading_deg.to_radians())
}

impl Vehicle<'_> {
    /// Moves the body on to the next control step. What it runs into stops it dead.
    fn advance(&mut self, world: &World, current_mps: Vector2<f64>) {
        let before_m = self.body.position_m;
        for _ in 0..(CONTROL_S / STEP_S).round() as u32 {
            self.body.step(self.drive, current_mps);
        }
        if self.body.kind == Kind::Ground {
            let radius_m = self.body.kind.radius_m();
            let floor = world.cast(self.body.position_m, Vector3::z(), radius_m + KERB_M);
            self.body.position_m.z = floor.map_or(before_m.z, |hit| hit.point.z - radius_m);
        }
        self.clearance_m = self.measure_clearance(world).max(0.0);
        if self.clearance_m == 0.0 {
            self.body.position_m = before_m;
            self.body.velocity.fixed_rows_mut::<3>(0).fill(0.0);
        }
    }

    fn measure_clearance(&self, world: &World) -> f64 {
        let Body { kind, position_m, .. } = self.body;
        let floor_m = (kind == Kind::Ground).then(|| position_m.z + kind.radius_m() - KERB_M);
        let reach_m = (self.clearance_m + MAX_CLEARANCE_GROWTH_M).min(MAX_CLEARANCE_M);
        world.distance_m(position_m, reach_m + kind.radius_m(), floor_m) - kind.radius_m()
    }
}

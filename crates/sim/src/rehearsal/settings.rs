//! The vehicles of a scenario.

use std::ops::RangeInclusive;

use divemap_route::avoid::Method;
use serde::Deserialize;

use super::body::Kind;
use crate::pilot::{Pilot, Step};
use crate::scenario::within;
use crate::{Error, Scenario};

/// Each vehicle's states are held until its logs are written, at about 5 kB a second.
const MOST_VEHICLE_S: f64 = 400_000.0;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct VehicleSettings {
    pub(crate) kind: Kind,
    /// North, east and depth. A ground robot drops from there, or with no depth stands on the seabed.
    pub(crate) start_m: Vec<f64>,
    pub(crate) heading_deg: f64,
    pub(crate) speed_mps: f64,
    /// How `go_to_m` steps get round obstacles.
    pub(crate) avoidance: Option<Method>,
    /// By default the sonar on an ROV, and the laser on a ground robot.
    avoid_with: Option<Scanner>,
    /// The gap that avoidance keeps from the hull.
    margin_m: Option<f64>,
    pub(crate) alarm: Alarm,
    pub(crate) mission: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Scanner {
    Sonar,
    Laser,
}

/// What aborts a mission, as the vehicle's own sensors see it.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Alarm {
    pub(crate) max_depth_m: Option<f64>,
    pub(crate) min_altitude_m: Option<f64>,
    /// From the hull to anything in the sweep.
    pub(crate) min_gap_m: Option<f64>,
    /// A leak or a flat battery at this time.
    pub(crate) at_s: Option<f64>,
}

impl Default for VehicleSettings {
    fn default() -> Self {
        Self {
            kind: Kind::Rov,
            start_m: vec![0.0; 2],
            heading_deg: 0.0,
            speed_mps: 0.5,
            avoidance: None,
            avoid_with: None,
            margin_m: None,
            alarm: Alarm::default(),
            mission: Vec::new(),
        }
    }
}

impl VehicleSettings {
    pub(crate) fn scanner(&self) -> Scanner {
        self.avoid_with.unwrap_or(if self.kind == Kind::Rov { Scanner::Sonar } else { Scanner::Laser })
    }

    pub(crate) fn margin_m(&self) -> f64 {
        self.margin_m.unwrap_or(if self.scanner() == Scanner::Sonar { 1.0 } else { 0.35 })
    }

    /// An error's key is that within the vehicle's section.
    fn check(&self, scenario: &Scenario) -> Result<(), Error> {
        let refuse = |key, cause: String| Error::Setting { key, cause };
        check_place(&self.start_m).map_err(|cause| refuse("start_m", cause))?;
        within("heading_deg", self.heading_deg, -360.0..=360.0)?;
        within("speed_mps", self.speed_mps, SPEEDS_MPS)?;
        within("margin_m", self.margin_m(), 0.05..=10.0)?;
        let (key, fitted) = match self.scanner() {
            Scanner::Sonar => ("sonar", scenario.range.sonar.enabled),
            Scanner::Laser => ("laser", scenario.range.laser.enabled),
        };
        if self.avoidance.is_some() && !fitted {
            return Err(refuse("avoidance", format!("needs the {key}; set `enabled = true` in [range.{key}]")));
        }
        Pilot::new(self, scenario, 0).map(drop).map_err(|cause| refuse("mission", cause))
    }
}

pub(crate) const SPEEDS_MPS: RangeInclusive<f64> = 0.02..=1.5;

pub(crate) fn check_place(place: &[f64]) -> Result<(), String> {
    match place {
        _ if !(2..=3).contains(&place.len()) => Err("a place is [north, east] or [north, east, depth]".into()),
        _ if place.iter().all(|metres| metres.abs() <= 1e5) => Ok(()),
        _ => Err(format!("{place:.0?} is over 100 km from the scenario's origin")),
    }
}

/// Refuses vehicles and trials that make no sense.
pub(crate) fn check(scenario: &Scenario) -> Result<(), Error> {
    let count = scenario.vehicles.len() as f64;
    within("vehicles", count, 0.0..=1000.0)?;
    within("duration_s", scenario.duration_s, 1.0..=(MOST_VEHICLE_S / count).min(172_800.0).floor())?;
    let mut folders = vec!["truth".to_owned()];
    for (name, vehicle) in &scenario.vehicles {
        // The name becomes that of a folder, also where letter case does not count.
        let plain = name.chars().all(|sign| sign.is_alphanumeric() || "-_".contains(sign));
        if !plain || !(1..=64).contains(&name.len()) || folders.contains(&name.to_lowercase()) {
            let cause = format!("{name:?} cannot name a folder of its own; use letters, digits, - and _");
            return Err(Error::Setting { key: "vehicles", cause });
        }
        folders.push(name.to_lowercase());
        vehicle.check(scenario).map_err(|error| match error {
            Error::Setting { key, cause } => Error::Vehicle { name: name.clone(), key, cause },
            other => other,
        })?;
    }
    scenario.trials.check(scenario)
}

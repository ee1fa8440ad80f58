//! Refuses a scenario that cannot be simulated.

use crate::error::Error;
use crate::pilot::Pilot;
use crate::scenario::{Scenario, TrialSettings};
use crate::sensors::laser::of_rotating_scanner;
use crate::settings::within;
use crate::survey::MAX_DURATION_S;
use crate::vehicle::{Scanner, VehicleSettings, check_place};

/// Of all vehicles together. Their states are held until the logs are written, at about 5 kB a second.
const MAX_VEHICLE_S: f64 = 400_000.0;

impl Scenario {
    /// Refuses settings that make no sense or are past the simulator's limits.
    pub fn check(&self) -> Result<(), Error> {
        self.check_limits()?;
        within("origin.latitude_deg", self.origin.latitude_deg, -90.0..=90.0)?;
        within("origin.longitude_deg", self.origin.longitude_deg, -180.0..=180.0)?;
        self.world.check()?;
        self.survey.check()?;
        self.dvl.check_limits()?;
        self.attitude.check_limits()?;
        self.pressure.check_limits()?;
        self.usbl.check_limits()?;
        self.multibeam.check_limits()?;
        self.range.sonar.check_limits()?;
        self.range.laser.check_limits()?;
        self.range.rotating_laser.check_limits()?;
        self.range.rotating_laser.scanner.check_limits().map_err(of_rotating_scanner)?;
        self.camera.check_limits()?;
        let count = self.vehicles.len() as f64;
        within("vehicles", count, 0.0..=1000.0)?;
        within("duration_s", self.duration_s, 1.0..=(MAX_VEHICLE_S / count).min(MAX_DURATION_S).floor())?;
        let mut folders = vec!["truth".to_owned()];
        for (name, vehicle) in &self.vehicles {
            // The name becomes that of a folder, also where letter case does not count.
            let plain = name.chars().all(|sign| sign.is_alphanumeric() || "-_".contains(sign));
            if !plain || !(1..=64).contains(&name.len()) || folders.contains(&name.to_lowercase()) {
                let cause = format!("{name:?} cannot name a folder of its own; use letters, digits, - and _");
                return Err(Error::Setting { key: "vehicles", cause });
            }
            folders.push(name.to_lowercase());
            self.check_vehicle(vehicle).map_err(|error| match error {
                Error::Setting { key, cause } => Error::Vehicle { name: name.clone(), key, cause },
                other => other,
            })?;
        }
        self.check_trials()
    }

    /// An error's key is that within the vehicle's section.
    fn check_vehicle(&self, vehicle: &VehicleSettings) -> Result<(), Error> {
        let refuse = |key, cause: String| Error::Setting { key, cause };
        check_place(&vehicle.start_m).map_err(|cause| refuse("start_m", cause))?;
        vehicle.check_limits()?;
        within("margin_m", vehicle.margin_m(), 0.05..=10.0)?;
        let (key, fitted) = match vehicle.scanner() {
            Scanner::Sonar => ("sonar", self.range.sonar.enabled),
            Scanner::Laser => ("laser", self.range.laser.enabled),
        };
        if vehicle.avoidance.is_some() && !fitted {
            return Err(refuse("avoidance", format!("needs the {key}; set `enabled = true` in [range.{key}]")));
        }
        Pilot::new(vehicle, self, 0).map(drop).map_err(|cause| refuse("mission", cause))
    }

    fn check_trials(&self) -> Result<(), Error> {
        let TrialSettings { seeds, avoidance } = &self.trials;
        within("trials.seeds", *seeds, f64::from(!avoidance.is_empty())..=10_000.0)?;
        within("trials.avoidance", avoidance.len() as f64, 0.0..=100.0)?;
        let refuse = |key, cause: &str| Err(Error::Setting { key, cause: cause.into() });
        if *seeds > 0 && !self.is_rehearsal() {
            return refuse("trials.seeds", "there is no vehicle to try; add a [vehicles.NAME] section");
        }
        if !avoidance.is_empty() && self.vehicles.values().all(|vehicle| vehicle.avoidance.is_none()) {
            return refuse("trials.avoidance", "no vehicle has an `avoidance` to replace");
        }
        Ok(())
    }
}

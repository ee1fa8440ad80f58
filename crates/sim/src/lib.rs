//! Simulated dives with known truth.
//!
//! A [`Scenario`] describes a world, a survey and the sensors. [`simulate`] writes the logs that the vehicle would
//! have written, a pipeline file for them, and the truth to judge the products by.
//! A scenario with vehicles is a [`Rehearsal`]: they move by their dynamics, each under its mission or a [`Controller`].
//! Positions are north, east and depth in metres from the scenario's origin.

mod controller;
mod inputs;
mod noise;
mod pilot;
mod range;
mod recorder;
mod rehearsal;
mod scenario;
mod sensors;
mod survey;
mod world;

pub use controller::{Controller, Drive, Ending, Readings, Status};
pub use inputs::{Inputs, MapWorld, Waypoint};
pub use recorder::{Error, Files};
pub use rehearsal::{Rehearsal, Report, Summary, Trial, trials};
pub use scenario::Scenario;

use divemap_core::work::Progress;

use recorder::Recorder;
use world::World;

/// Flies the scenario's survey or its missions, and hands each file of the dive to `files`.
pub fn simulate(scenario: &Scenario, files: &dyn Files, progress: &dyn Progress) -> Result<(), Error> {
    if scenario.is_rehearsal() {
        return Rehearsal::new(scenario)?.run().record(files, progress);
    }
    scenario.check()?;
    let world = World::new(&scenario.world);
    let track = scenario.survey.fly(&world, scenario.start_time_s)?;
    Recorder::new(scenario, &world, &track, files, progress).record("")
}

/// The true depth of the scenario's seabed, rocks included, at each north and east.
pub fn seabed_depths(scenario: &Scenario, north_east_m: &[[f64; 2]]) -> Vec<f64> {
    let world = World::new(&scenario.world);
    north_east_m.iter().map(|&place| world.seabed.depth_m(place.into())).collect()
}

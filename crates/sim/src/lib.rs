//! Simulated dives with known truth.
//!
//! A [`Scenario`] describes a world, a survey and the sensors. [`simulate`] writes the logs that the vehicle would
//! have written, a pipeline file for them, and the truth to judge the products by.
//! A scenario with vehicles is a [`Rehearsal`]: they move by their dynamics, each under its mission or a [`Controller`].
//! Positions are north, east and depth in metres from the scenario's origin.
//!
//! ```
//! use divemap_sim::{Rehearsal, Scenario};
//!
//! let scenario: Scenario = toml::from_str("[vehicles.rov]\nstart_m = [0, 0, 5]\nmission = [{ go_to_m = [4, 0] }]")?;
//! assert_eq!(Rehearsal::new(&scenario)?.run().summaries()[0].ending, divemap_sim::Ending::Completed);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod check;
mod controller;
mod dynamics;
mod error;
#[doc(hidden)]
pub mod evaluation;
mod inputs;
mod noise;
mod pilot;
mod recorder;
mod rehearsal;
mod scenario;
mod sensors;
mod settings;
#[doc(hidden)]
pub mod summary;
mod survey;
mod texture;
mod trials;
mod vehicle;
mod world;

pub use controller::{Controller, Drive, Ending, Readings, Status};
pub use error::Error;
#[doc(inline)]
pub use evaluation::seabed_depths;
pub use inputs::{Inputs, MapWorld, Waypoint};
pub use recorder::Files;
pub use rehearsal::{Rehearsal, Report, Summary};
pub use scenario::Scenario;
pub use trials::{Trial, trials};

use divemap_core::geodesy::LocalFrame;
use divemap_core::work::Progress;

/// Flies the scenario's survey or its missions, and hands each file of the dive to `files`.
pub fn simulate(scenario: &Scenario, files: &dyn Files, progress: &dyn Progress) -> Result<(), Error> {
    if scenario.is_rehearsal() {
        return Rehearsal::new(scenario)?.run().record(files, progress);
    }
    scenario.check()?;
    let world = &world::World::new(&scenario.world);
    let track = &scenario.survey.fly(world, scenario.start_time_s)?;
    let local = LocalFrame::new(scenario.origin);
    scenario.record(&recorder::Recorder { seed: scenario.seed, world, local, track, files, folder: "", progress }, "")
}

//! Cross-checks of the sensors against each other and against physics. They change nothing in the track.
//!
//! A warning names every sensor that could be at fault, since two that disagree rarely show which one is.

mod clocks;
mod dead_reckoning;
mod depth;
mod readings;
mod sensors;

pub use clocks::clock_step;
pub(crate) use clocks::of_clocks;
pub(crate) use dead_reckoning::of_dead_reckoning;
pub(crate) use depth::of_depth;
pub(crate) use readings::of_readings;
pub(crate) use sensors::{of_corrections, of_fixes, of_rejections};

use crate::settings::Dive;

/// The names of these sensors, each once: `a, b and c`.
fn names(dive: &Dive<'_>, sensors: impl IntoIterator<Item = usize>) -> String {
    let sensors: std::collections::BTreeSet<usize> = sensors.into_iter().collect();
    match &sensors.iter().map(|&index| dive.sensors[index].name).collect::<Vec<_>>()[..] {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        one => one.concat(),
    }
}

//! Monte Carlo trials: one scenario rehearsed many times, with other seeds and other avoidance methods.

use divemap_core::work::Progress;
use divemap_route::avoid::Method;
use rayon::prelude::*;

use crate::error::Error;
use crate::rehearsal::{Rehearsal, Summary};
use crate::scenario::{Scenario, TrialSettings};

/// How one vehicle fared in one trial.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// The scenario's `seed` and its `world.seed` in this trial.
    pub seeds: [u64; 2],
    /// The vehicle's method.
    pub avoidance: Option<Method>,
    /// What happened.
    pub summary: Summary,
}

/// Runs the scenario's `[trials]` on all threads. The result has a list for each method, in order of seed and vehicle.
pub fn trials(scenario: &Scenario, progress: &dyn Progress) -> Result<Vec<Vec<Trial>>, Error> {
    let TrialSettings { seeds, avoidance } = &scenario.trials;
    let methods = if avoidance.is_empty() { vec![None] } else { avoidance.iter().copied().map(Some).collect() };
    let runs: Vec<_> = methods.iter().flat_map(|&method| (0..u64::from(*seeds)).map(move |k| (method, k))).collect();
    if !runs.is_empty() {
        progress.begin("Running the trials", Some(runs.len() as u64));
    }
    let run = |&(method, offset): &(Option<Method>, u64)| {
        let mut scenario = scenario.clone();
        let seeds = [scenario.seed, scenario.world.seed].map(|seed| seed.wrapping_add(offset));
        [scenario.seed, scenario.world.seed] = seeds;
        for chosen in scenario.vehicles.values_mut().filter_map(|vehicle| vehicle.avoidance.as_mut()) {
            *chosen = method.unwrap_or(*chosen);
        }
        let summaries = Rehearsal::new(&scenario)?.run().summaries();
        progress.advance(1);
        let methods = scenario.vehicles.values().map(|vehicle| vehicle.avoidance);
        Ok(methods.zip(summaries).map(|(avoidance, summary)| Trial { seeds, avoidance, summary }).collect())
    };
    let results: Vec<Result<Vec<Trial>, Error>> = runs.par_iter().map(run).collect();
    let results = results.into_iter().collect::<Result<Vec<_>, _>>()?;
    Ok(results.chunks((*seeds as usize).max(1)).map(<[_]>::concat).collect())
}

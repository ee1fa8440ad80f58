//! Tries the verdict on simulated dives, as they are and with one ordinary mistake each. `docs/warnings.md` has the method.

mod dive;
mod logs;
mod mistakes;
mod truth;

use std::fmt;
use std::ops::Range;

use rayon::prelude::*;

use self::dive::Dive;
use self::mistakes::{MISTAKES, Mistake};

const MISTAKES_PER_DIVE: usize = 3;
/// The share of mistakes that may pass unseen, and of clean dives that may raise an alarm.
const MAX_FAILED_SHARE: f64 = 0.02;

/// So many dives in a row make every mistake.
pub(crate) const ONE_ROUND: u64 = MISTAKES.len().div_ceil(MISTAKES_PER_DIVE) as u64;

/// What came of one run.
struct Run {
    seed: u64,
    mistake: Option<&'static Mistake>,
    /// The warnings that are no notes, each with its advice; or the error.
    alarms: Vec<String>,
    is_refused: bool,
    /// Where the products are not right.
    errors: Vec<String>,
}

impl Run {
    fn names_the_sensor(&self) -> bool {
        self.mistake.is_some_and(|mistake| self.alarms.iter().any(|alarm| alarm.contains(mistake.sensor)))
    }

    fn is_right(&self) -> bool {
        !self.is_refused && self.errors.is_empty()
    }

    fn fails(&self) -> bool {
        if self.mistake.is_some() { !self.is_right() && !self.names_the_sensor() } else { !self.alarms.is_empty() }
    }
}

pub(crate) struct Tally(Vec<Run>);

/// Runs the dive of each seed. With `only`, each makes every mistake whose sensor or name holds that text.
pub(crate) fn run(seeds: Range<u64>, only: Option<&str>) -> Tally {
    let one = |seed: u64| {
        let first = seed as usize * MISTAKES_PER_DIVE;
        let mistakes: Vec<&Mistake> = match only {
            Some(text) => MISTAKES.iter().filter(|mistake| mistake.to_string().contains(text)).collect(),
            None => (first..first + MISTAKES_PER_DIVE).map(|index| &MISTAKES[index % MISTAKES.len()]).collect(),
        };
        let dive = Dive::new(seed, &mistakes);
        [None].into_iter().chain(mistakes.into_iter().map(Some)).map(|mistake| dive.run(mistake)).collect::<Vec<_>>()
    };
    Tally(seeds.into_par_iter().flat_map(one).collect())
}

impl Tally {
    fn count(&self, has_mistake: bool, holds: impl Fn(&Run) -> bool) -> usize {
        self.0.iter().filter(|run| run.mistake.is_some() == has_mistake && holds(run)).count()
    }

    pub(crate) fn meets_targets(&self) -> bool {
        let share = |has_mistake| self.count(has_mistake, Run::fails) as f64 / self.count(has_mistake, |_| true) as f64;
        share(true) <= MAX_FAILED_SHARE && share(false) <= MAX_FAILED_SHARE
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for run in self.0.iter().filter(|run| run.fails() || run.mistake.is_none() && !run.is_right()) {
            let what = run.mistake.map_or("clean".to_owned(), Mistake::to_string);
            writeln!(f, "seed {}, {what}: {}", run.seed, run.errors.join("; "))?;
            run.alarms.iter().try_for_each(|alarm| writeln!(f, "    {alarm}"))?;
        }
        let [all, failed] = [self.count(true, |_| true), self.count(true, Run::fails)];
        let right = self.count(true, Run::is_right);
        let refused = self.count(true, |run| run.is_refused && run.names_the_sensor());
        writeln!(
            f,
            "{all} runs with one of {} mistakes ({ONE_ROUND} dives make them all): {right} right, {} not good and naming \
             the sensor, {refused} refused and naming it, {failed} failed",
            MISTAKES.len(),
            all - right - refused - failed,
        )?;
        let [all, failed, right] = [|_: &Run| true, Run::fails, Run::is_right].map(|holds| self.count(false, holds));
        write!(f, "{all} clean dives: {failed} not good, {right} right")
    }
}

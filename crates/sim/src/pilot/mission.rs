//! A mission as a Petri net. A behaviour runs while its place holds a token.

use super::behaviour::{Behaviour, Task};
use super::net::{Guard, Net, Place};
use super::step::{Meaning, OnTimeout, Step};
use crate::rehearsal::VehicleSettings;
use crate::{Ending, Scenario};

const MOST_TASKS: usize = 10_000;

/// Holds a token until the mission is completed or aborted, so that only one of the two happens.
const ARMED: Place = 0;
const ALARM: Place = 1;
const ENDED: Place = 2;
const ABORTING: Place = 3;
const START: Place = 4;

pub(super) struct Mission {
    net: Net,
    pub(super) tasks: Vec<Task>,
    /// For each task: the place in which it runs, the one after it, and whether it goes on in that one too.
    places: Vec<(Place, Place, bool)>,
    /// The transitions that abort on a time-out, each with its cause.
    timeouts: Vec<(usize, String)>,
    verdict: Option<(Ending, String)>,
}

impl Mission {
    pub(super) fn new(vehicle: &VehicleSettings, scenario: &Scenario) -> Result<Self, String> {
        let mut mission =
            Self { net: Net::default(), tasks: Vec::new(), places: Vec::new(), timeouts: Vec::new(), verdict: None };
        (0..=START).for_each(|_| _ = mission.net.place());
        let meaning = |step: &Step| step.meaning(vehicle, scenario);
        let last = mission.add_sequence(&vehicle.mission, "", START, &meaning)?;
        let surfaced = mission.add_task(Behaviour::Surface, "abort", ABORTING);
        let net = &mut mission.net;
        net.link(&[ALARM, ARMED], Guard::Nothing, START..surfaced, &[ABORTING]);
        net.link(&[last, ARMED], Guard::Nothing, 0..0, &[ENDED]);
        net.link(&[surfaced], Guard::Nothing, 0..0, &[ENDED]);
        [ARMED, START].into_iter().for_each(|place| net.mark(place, 0.0));
        Ok(mission)
    }

    /// Each `add_` takes the place whose token starts the part, and returns the place that gets one when it is done.
    fn add_sequence(
        &mut self,
        steps: &[Step],
        prefix: &str,
        entry: Place,
        meaning: Meanings<'_>,
    ) -> Result<Place, String> {
        steps
            .iter()
            .zip(1..)
            .try_fold(entry, |entry, (step, k)| self.add(step, &format!("{prefix}{k}"), entry, meaning))
    }

    fn add(&mut self, step: &Step, number: &str, entry: Place, meaning: Meanings<'_>) -> Result<Place, String> {
        let Some(timeout_s) = step.timeout_s else { return self.add_untimed(step, number, entry, meaning) };
        let (timer, inner) = (self.net.place(), self.net.place());
        self.net.link(&[entry], Guard::Nothing, 0..0, &[timer, inner]);
        let (done, exit) = (self.add_untimed(step, number, inner, meaning)?, self.net.place());
        self.net.link(&[done, timer], Guard::Nothing, 0..0, &[exit]);
        self.places.iter_mut().filter(|places| places.1 == done).for_each(|places| places.1 = exit);
        let aborts = step.on_timeout == OnTimeout::Abort;
        let late = self.net.link(&[timer], Guard::Age(timeout_s), inner..exit, &[if aborts { ALARM } else { exit }]);
        self.timeouts.extend(aborts.then(|| (late, format!("step {number} took over {timeout_s} s"))));
        Ok(exit)
    }

    fn add_untimed(&mut self, step: &Step, number: &str, entry: Place, meaning: Meanings<'_>) -> Result<Place, String> {
        if self.tasks.len() >= MOST_TASKS {
            return Err(format!("has over {MOST_TASKS} steps"));
        }
        match meaning(step).map_err(|cause| format!("step {number}: {cause}"))? {
            Meaning::Do(behaviour) => Ok(self.add_task(behaviour, number, entry)),
            Meaning::Sequence(steps) => self.add_sequence(&steps, &format!("{number}."), entry, meaning),
            Meaning::Parallel(steps) => {
                let starts: Vec<Place> = steps.iter().map(|_| self.net.place()).collect();
                if starts.is_empty() {
                    return Ok(entry);
                }
                self.net.link(&[entry], Guard::Nothing, 0..0, &starts);
                let branch = |k: usize| self.add(&steps[k], &format!("{number}.{}", k + 1), starts[k], meaning);
                let ends = (0..steps.len()).map(branch).collect::<Result<Vec<_>, _>>()?;
                // What a branch ends by keeping, it keeps until the other branches are done too.
                for (task, (_, exit, lingers)) in self.tasks.iter().zip(&mut self.places) {
                    *lingers |= task.behaviour.keeps() && ends.contains(exit);
                }
                let exit = self.net.place();
                self.net.link(&ends, Guard::Nothing, 0..0, &[exit]);
                Ok(exit)
            }
        }
    }

    fn add_task(&mut self, behaviour: Behaviour, number: &str, entry: Place) -> Place {
        let exit = self.net.place();
        self.net.link(&[entry], Guard::Done(self.tasks.len()), 0..0, &[exit]);
        self.tasks.push(Task::new(behaviour, number));
        self.places.push((entry, exit, false));
        exit
    }

    /// Aborts the mission, unless it is over or aborting already.
    pub(super) fn raise(&mut self, time_s: f64, ending: Ending, cause: String) {
        if self.net.is_marked(ARMED) && self.verdict.is_none() {
            self.net.mark(ALARM, time_s);
            self.verdict = Some((ending, cause));
        }
    }

    /// Fires all that can fire, and returns the indices of the tasks that run now.
    pub(super) fn advance(&mut self, time_s: f64) -> Vec<usize> {
        while let Some(fired) = self.net.fire(time_s, |task| self.tasks[task].done) {
            if let Some((_, cause)) = self.timeouts.iter().find(|timeout| timeout.0 == fired) {
                self.raise(time_s, Ending::TimedOut, cause.clone());
            }
        }
        let runs = |&task: &usize| {
            let (entry, exit, lingers) = self.places[task];
            self.net.is_marked(entry) || (lingers && self.net.is_marked(exit))
        };
        (0..self.tasks.len()).filter(runs).collect()
    }

    pub(super) fn ending(&self) -> Option<(Ending, String)> {
        self.net.is_marked(ENDED).then(|| self.verdict.clone().unwrap_or((Ending::Completed, String::new())))
    }
}

type Meanings<'a> = &'a dyn Fn(&Step) -> Result<Meaning, String>;

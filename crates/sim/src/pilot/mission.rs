//! A mission as a Petri net. A behaviour runs while its place holds a token.

use super::behaviour::Behaviour;
use super::context::Context;
use super::petri_net::{Guard, PetriNet, Place};
use super::step::Expansion;
use crate::controller::Ending;
use crate::scenario::Scenario;
use crate::vehicle::{OnTimeout, Step, VehicleSettings};

const MAX_TASKS: usize = 10_000;

/// Holds a token until the mission is completed or aborted, so that only one of the two happens.
const ARMED: Place = 0;
const ALARM: Place = 1;
const ENDED: Place = 2;
const ABORTING: Place = 3;
const START: Place = 4;

type Expand<'a> = &'a dyn Fn(&Step) -> Result<Expansion, String>;
/// The place that gets a token when a part of the mission is done.
type Added = Result<Place, String>;

/// A behaviour at its place in a mission.
pub(super) struct Task {
    behaviour: Behaviour,
    pub(super) label: String,
    /// The place in which it runs, the one after it, and whether it goes on in that one too.
    entry: Place,
    exit: Place,
    lingers: bool,
    done: bool,
    started_s: Option<f64>,
}

impl Task {
    /// Runs for one control step. An error aborts the mission.
    pub(super) fn act(&mut self, context: &mut Context<'_>) -> Result<(), Ending> {
        let time_s = context.readings.time_s;
        self.done |= self.behaviour.act(context, time_s - *self.started_s.get_or_insert(time_s), self.done)?;
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Mission {
    net: PetriNet,
    pub(super) tasks: Vec<Task>,
    /// The transitions that abort on a time-out, each with its cause.
    timeouts: Vec<(usize, String)>,
    verdict: Option<(Ending, String)>,
}

impl Mission {
    pub(super) fn new(vehicle: &VehicleSettings, scenario: &Scenario) -> Result<Self, String> {
        let mut mission = Self::default();
        (0..=START).for_each(|_| _ = mission.net.add_place());
        let expand = |step: &Step| step.expand(vehicle, scenario);
        let last = mission.add_sequence(&vehicle.mission, "", START, &expand)?;
        let surfaced = mission.add_task(Behaviour::Surface, "abort", ABORTING);
        let net = &mut mission.net;
        net.link(&[ALARM, ARMED], Guard::None, START..surfaced, &[ABORTING]);
        net.link(&[last, ARMED], Guard::None, 0..0, &[ENDED]);
        net.link(&[surfaced], Guard::None, 0..0, &[ENDED]);
        [ARMED, START].into_iter().for_each(|place| net.mark(place, 0.0));
        Ok(mission)
    }

    /// Each `add_` takes the place whose token starts the part.
    fn add_sequence(&mut self, steps: &[Step], stem: &str, entry: Place, expand: Expand<'_>) -> Added {
        let add = |entry, (step, k)| self.add(step, &format!("{stem}{k}"), entry, expand);
        steps.iter().zip(1..).try_fold(entry, add)
    }

    fn add(&mut self, step: &Step, number: &str, entry: Place, expand: Expand<'_>) -> Added {
        let Some(timeout_s) = step.timeout_s else { return self.add_untimed(step, number, entry, expand) };
        let (timer, inner) = (self.net.add_place(), self.net.add_place());
        self.net.link(&[entry], Guard::None, 0..0, &[timer, inner]);
        let (done, exit) = (self.add_untimed(step, number, inner, expand)?, self.net.add_place());
        self.net.link(&[done, timer], Guard::None, 0..0, &[exit]);
        self.tasks.iter_mut().filter(|task| task.exit == done).for_each(|task| task.exit = exit);
        let aborts = step.on_timeout == OnTimeout::Abort;
        let late = self.net.link(&[timer], Guard::Age(timeout_s), inner..exit, &[if aborts { ALARM } else { exit }]);
        self.timeouts.extend(aborts.then(|| (late, format!("step {number} took over {timeout_s} s"))));
        Ok(exit)
    }

    fn add_untimed(&mut self, step: &Step, number: &str, entry: Place, expand: Expand<'_>) -> Added {
        if self.tasks.len() >= MAX_TASKS {
            return Err(format!("has over {MAX_TASKS} steps"));
        }
        match expand(step).map_err(|cause| format!("step {number}: {cause}"))? {
            Expansion::Do(behaviour) => Ok(self.add_task(behaviour, number, entry)),
            Expansion::Sequence(steps) => self.add_sequence(&steps, &format!("{number}."), entry, expand),
            Expansion::Parallel(steps) => {
                let starts: Vec<Place> = steps.iter().map(|_| self.net.add_place()).collect();
                if starts.is_empty() {
                    return Ok(entry);
                }
                self.net.link(&[entry], Guard::None, 0..0, &starts);
                let branch = |k: usize| self.add(&steps[k], &format!("{number}.{}", k + 1), starts[k], expand);
                let ends = (0..steps.len()).map(branch).collect::<Result<Vec<_>, _>>()?;
                // What a branch ends by keeping, it keeps until the other branches are done too.
                for task in &mut self.tasks {
                    task.lingers |= task.behaviour.keeps() && ends.contains(&task.exit);
                }
                let exit = self.net.add_place();
                self.net.link(&ends, Guard::None, 0..0, &[exit]);
                Ok(exit)
            }
        }
    }

    fn add_task(&mut self, behaviour: Behaviour, number: &str, entry: Place) -> Place {
        let exit = self.net.add_place();
        self.net.link(&[entry], Guard::Done(self.tasks.len()), 0..0, &[exit]);
        let label = format!("{number} {}", behaviour.name());
        self.tasks.push(Task { behaviour, label, entry, exit, lingers: false, done: false, started_s: None });
        exit
    }

    /// Aborts the mission, unless it is over or aborting already.
    pub(super) fn raise(&mut self, time_s: f64, ending: Ending, cause: String) {
        if self.net.is_marked(ARMED) && self.verdict.is_none() {
            self.net.mark(ALARM, time_s);
            self.verdict = Some((ending, cause));
        }
    }

    /// Fires all enabled transitions, and returns the indices of the tasks that run now.
    pub(super) fn advance(&mut self, time_s: f64) -> Vec<usize> {
        while let Some(fired) = self.net.fire(time_s, |task| self.tasks[task].done) {
            if let Some((_, cause)) = self.timeouts.iter().find(|timeout| timeout.0 == fired) {
                self.raise(time_s, Ending::TimedOut, cause.clone());
            }
        }
        let runs = |task: &Task| self.net.is_marked(task.entry) || (task.lingers && self.net.is_marked(task.exit));
        (0..self.tasks.len()).filter(|&index| runs(&self.tasks[index])).collect()
    }

    pub(super) fn ending(&self) -> Option<(Ending, String)> {
        self.net.is_marked(ENDED).then(|| self.verdict.clone().unwrap_or((Ending::Completed, String::new())))
    }
}

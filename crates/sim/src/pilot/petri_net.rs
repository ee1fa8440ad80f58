//! A safe Petri net (at most one token to a place) with guarded transitions and reset arcs.

use std::ops::Range;

pub(super) type Place = usize;

/// What a transition waits for, besides its tokens.
#[derive(Clone, Copy, Debug)]
pub(super) enum Guard {
    None,
    /// The task with this index has done its job.
    Done(usize),
    /// The token in the first input is this many seconds old.
    Age(f64),
}

#[derive(Debug)]
struct Transition {
    inputs: Vec<Place>,
    guard: Guard,
    /// Emptied when it fires.
    resets: Range<Place>,
    outputs: Vec<Place>,
}

#[derive(Debug, Default)]
pub(super) struct PetriNet {
    /// For each place, when its token came, if it has one.
    marking: Vec<Option<f64>>,
    transitions: Vec<Transition>,
}

impl PetriNet {
    pub(super) fn add_place(&mut self) -> Place {
        self.marking.push(None);
        self.marking.len() - 1
    }

    /// Adds a transition and returns its index. Of two in conflict over a token, the earlier takes it.
    pub(super) fn link(&mut self, inputs: &[Place], guard: Guard, resets: Range<Place>, outputs: &[Place]) -> usize {
        self.transitions.push(Transition { inputs: inputs.to_vec(), guard, resets, outputs: outputs.to_vec() });
        self.transitions.len() - 1
    }

    pub(super) fn mark(&mut self, place: Place, time_s: f64) {
        self.marking[place] = Some(time_s);
    }

    pub(super) fn is_marked(&self, place: Place) -> bool {
        self.marking[place].is_some()
    }

    /// Fires the first enabled transition, and returns its index.
    pub(super) fn fire(&mut self, time_s: f64, done: impl Fn(usize) -> bool) -> Option<usize> {
        let is_enabled = |transition: &Transition| {
            let guard_holds = || match transition.guard {
                Guard::None => true,
                Guard::Done(task) => done(task),
                Guard::Age(age_s) => self.marking[transition.inputs[0]].is_some_and(|at_s| time_s - at_s >= age_s),
            };
            transition.inputs.iter().all(|&place| self.is_marked(place)) && guard_holds()
        };
        let index = self.transitions.iter().position(is_enabled)?;
        let Transition { inputs, resets, outputs, .. } = &self.transitions[index];
        inputs.iter().copied().chain(resets.clone()).for_each(|place| self.marking[place] = None);
        outputs.iter().for_each(|&place| self.marking[place] = Some(time_s));
        Some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timed_transition_waits_and_then_resets_its_places() {
        let mut net = PetriNet::default();
        let [timer, busy, exit] = [(); 3].map(|()| net.add_place());
        let time_out = net.link(&[timer], Guard::Age(5.0), busy..exit, &[exit]);
        [timer, busy].into_iter().for_each(|place| net.mark(place, 1.0));
        assert_eq!([5.9, 6.0].map(|time_s| net.fire(time_s, |_| false)), [None, Some(time_out)]);
        assert_eq!([timer, busy, exit].map(|place| net.is_marked(place)), [false, false, true]);
    }
}

//! A Petri net with at most one token to a place, guarded transitions and reset arcs.

use std::ops::Range;

pub(super) type Place = usize;

/// What a transition waits for, besides its tokens.
#[derive(Clone, Copy, Debug)]
pub(super) enum Guard {
    Nothing,
    /// The behaviour with this index has done its job.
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
pub(super) struct Net {
    /// For each place, when its token came.
    tokens: Vec<Option<f64>>,
    transitions: Vec<Transition>,
}

impl Net {
    pub(super) fn place(&mut self) -> Place {
        self.tokens.push(None);
        self.tokens.len() - 1
    }

    /// Adds a transition and returns its index. Of two that compete for a token, the earlier takes it.
    pub(super) fn link(&mut self, inputs: &[Place], guard: Guard, resets: Range<Place>, outputs: &[Place]) -> usize {
        self.transitions.push(Transition { inputs: inputs.to_vec(), guard, resets, outputs: outputs.to_vec() });
        self.transitions.len() - 1
    }

    pub(super) fn mark(&mut self, place: Place, time_s: f64) {
        self.tokens[place] = Some(time_s);
    }

    pub(super) fn is_marked(&self, place: Place) -> bool {
        self.tokens[place].is_some()
    }

    /// Fires the first transition that can fire, and returns its index.
    pub(super) fn fire(&mut self, time_s: f64, done: impl Fn(usize) -> bool) -> Option<usize> {
        let can_fire = |transition: &Transition| {
            transition.inputs.iter().all(|&place| self.is_marked(place))
                && match transition.guard {
                    Guard::Nothing => true,
                    Guard::Done(behaviour) => done(behaviour),
                    Guard::Age(age_s) => {
                        self.tokens[transition.inputs[0]].is_some_and(|since_s| time_s - since_s >= age_s)
                    }
                }
        };
        let index = self.transitions.iter().position(can_fire)?;
        let Transition { inputs, resets, outputs, .. } = &self.transitions[index];
        inputs.iter().copied().chain(resets.clone()).for_each(|place| self.tokens[place] = None);
        outputs.iter().for_each(|&place| self.tokens[place] = Some(time_s));
        Some(index)
    }
}

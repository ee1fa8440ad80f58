//! Finds faulty clocks by the spans of the logs. One that was set during the dive, forward or to before its log's start,
//! leaves a gap in which no time has passed. One that is off throughout moves both ends of its log alike.

use divemap_core::duration::format_duration;
use divemap_core::trajectory::Trajectory;

use super::names;
use crate::findings::{Findings, Note, Verdict};
use crate::sensors::stamps;
use crate::series::period_s;
use crate::settings::Dive;

/// Time zones differ by multiples of this.
const ZONE_S: f64 = 1800.0;
/// A slower sensor is on a timer, whose pauses are often whole half hours too.
const MAX_ZONE_PERIOD_S: f64 = 30.0;
/// Logs begin and end together within a few of their periods; or within this fraction of a long step, up to a limit.
const STAGGER_FRACTION: f64 = 0.1;
const MAX_STAGGER_S: f64 = 600.0;
/// A step shows in the ends of the logs if it is this many times their stagger.
const MIN_STEP_STAGGERS: f64 = 3.0;
/// A whole log's shift shows from this long, and from so many of the periods of both logs.
const MIN_SHIFT_S: f64 = 1.5;
const MIN_SHIFT_PERIODS: f64 = 2.0;
/// A correction may leave this much of it.
const MAX_UNCORRECTED_S: f64 = 0.4;

/// A log's span and its longest gap.
struct Span {
    sensor: usize,
    ends_s: [f64; 2],
    period_s: f64,
    gap_at_s: f64,
    /// What that gap has beyond the usual interval.
    step_s: f64,
}

impl Span {
    fn new(sensor: usize, stamps_s: &[f64]) -> Option<Self> {
        let gap = stamps_s.windows(2).max_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])))?;
        let (ends_s, period_s) = ([stamps_s[0], stamps_s[stamps_s.len() - 1]], period_s(stamps_s, |&time_s| time_s));
        Some(Self { sensor, ends_s, period_s, gap_at_s: gap[0], step_s: gap[1] - gap[0] - period_s })
    }

    /// Whether another log, with no such gap, begins and ends at these times.
    fn matches(&self, all: &[Self], ends_s: [f64; 2]) -> bool {
        all.iter().filter(|other| other.step_s < self.step_s / 2.0).any(|other| {
            let stagger_s =
                (STAGGER_FRACTION * self.step_s).min(MAX_STAGGER_S).max(2.0 * (self.period_s + other.period_s));
            self.step_s > MIN_STEP_STAGGERS * stagger_s
                && (0..2).all(|end| (ends_s[end] - other.ends_s[end]).abs() < stagger_s)
        })
    }

    /// Whether one side of the gap matches another log by itself, so that the other side may be a test on deck.
    fn has_whole_side(&self, all: &[Self]) -> bool {
        let sides_s = [[self.ends_s[0], self.gap_at_s], [self.gap_at_s + self.step_s, self.ends_s[1]]];
        sides_s.into_iter().any(|ends_s| self.matches(all, ends_s))
    }

    /// The clock's step, if the gap is that of a change of time zone or the log matches another's span only without it.
    fn clock_step_s(&self, all: &[Self]) -> Option<f64> {
        let ([first_s, last_s], step_s) = (self.ends_s, self.step_s);
        let (length_s, resumed_s) = (last_s - first_s - step_s, self.gap_at_s + step_s);
        let any = |spans_s: [[f64; 2]; 2]| spans_s.into_iter().any(|ends_s| self.matches(all, ends_s));
        let is_zone = |step_s: f64| {
            let zones = (step_s / ZONE_S).round();
            zones >= 1.0 && self.period_s < MAX_ZONE_PERIOD_S && (step_s - zones * ZONE_S).abs() < 1.0
        };
        let swapped_s = [[resumed_s, resumed_s + length_s], [self.gap_at_s - length_s, self.gap_at_s]];
        if self.matches(all, self.ends_s) {
            None
        } else if !is_zone(step_s) && any(swapped_s) && !self.has_whole_side(all) {
            Some(first_s - last_s)
        } else {
            (is_zone(step_s) || any([[first_s + step_s, last_s], [first_s, last_s - step_s]])).then_some(step_s)
        }
    }

    /// How much later than another log it begins and ends, if both are alike within the logs' periods.
    fn shift_s(&self, other: &Self) -> Option<f64> {
        let [first_s, last_s] = [0, 1].map(|end| self.ends_s[end] - other.ends_s[end]);
        ((first_s - last_s).abs() <= self.period_s + other.period_s).then_some(first_s.midpoint(last_s))
    }

    /// Its clock's offset and the error of that, if it has the length but not the times of two logs that begin and end
    /// together, as those of one recorder do.
    fn offset_s(&self, all: &[Self]) -> Option<[f64; 2]> {
        let is_together = |a: &Self, b: &Self| a.shift_s(b).is_some_and(|by_s| by_s.abs() <= a.period_s + b.period_s);
        let has_peer = |own: &Self| all.iter().any(|other| other.sensor != own.sensor && is_together(own, other));
        let fastest = all.iter().filter(|other| has_peer(other)).min_by(|a, b| a.period_s.total_cmp(&b.period_s))?;
        let (shift_s, periods_s) = (self.shift_s(fastest)?, self.period_s + fastest.period_s);
        (shift_s.abs() > MIN_SHIFT_S.max(MIN_SHIFT_PERIODS * periods_s)).then_some([-shift_s, periods_s / 2.0])
    }

    fn warning(&self, names: &str, step_s: f64) -> Note {
        let after_s =
            if step_s > 0.0 { self.gap_at_s - self.ends_s[0] } else { self.ends_s[1] - self.gap_at_s - self.step_s };
        let [step, after] = [step_s.abs(), after_s].map(format_duration);
        let message = |way: &str| {
            format!("the clock of {names} seems to step {way} by {step}, {after} into the log, as if it was set then")
        };
        let advice = "Split the log there, and give each part as a sensor with its own `clock_offset_s`.";
        match step_s > 0.0 {
            true => Note::check("clock-steps-forward", message("forward"), advice),
            false => Note::check("clock-steps-back", message("back"), advice),
        }
    }
}

pub(crate) fn of_clocks(dive: &Dive<'_>, findings: &mut Findings) {
    let spans: Vec<Span> =
        dive.aboard().filter_map(|(index, sensor)| Span::new(index, &stamps(sensor.readings))).collect();
    let stepped: Vec<_> = spans.iter().filter_map(|span| Some((span, span.clock_step_s(&spans)?))).collect();
    let names = names(dive, stepped.iter().map(|(span, _)| span.sensor));
    findings.notes.extend(stepped.first().map(|(span, step_s)| span.warning(&names, *step_s)));
    for (span, [offset_s, error_s]) in spans.iter().filter_map(|span| Some((span, span.offset_s(&spans)?))) {
        let mut adopted = findings.estimates.iter().filter(|estimate| estimate.verdict == Verdict::Adopted);
        let applied = adopted.find(|estimate| estimate.sensor == span.sensor && estimate.name == "clock_offset_s");
        if (offset_s - applied.map_or(0.0, |applied| applied.value)).abs() > error_s.max(MAX_UNCORRECTED_S) {
            let (name, by) = (dive.sensors[span.sensor].name, format_duration(offset_s.abs()));
            let side = if offset_s > 0.0 { "before" } else { "after" };
            let message = format!("the log of {name} begins and ends {by} {side} the others, as if its clock was off");
            findings.check("log-shifted", message, format!("If so, add {offset_s:.1} to its `clock_offset_s`."));
        }
    }
}

/// Warns if the clock of a camera or a range sensor, whose sorted stamps these are, steps against the track's.
pub fn clock_step(name: &str, stamps_s: &[f64], track: &Trajectory) -> Option<Note> {
    let ends_s = [track.states().first()?.time_s, track.states().last()?.time_s];
    let track = [Span { sensor: 0, ends_s, period_s: 0.0, gap_at_s: 0.0, step_s: 0.0 }];
    let span = Span::new(0, stamps_s).filter(|span| !span.has_whole_side(&track))?;
    Some(span.warning(name, span.clock_step_s(&track)?))
}

#[cfg(test)]
mod tests {
    use divemap_core::trajectory::State;

    use super::*;

    #[test]
    fn a_cameras_clock_that_is_set_is_told_from_a_pause_and_from_shots_on_deck() {
        let state = |time_s| State::new(time_s, Default::default(), Default::default(), Default::default());
        let track = Trajectory::new(vec![state(0.0), state(600.0)]);
        let told = |stamp: fn(i32) -> i32| {
            let mut stamps_s = Vec::from_iter((0..=600).step_by(2).map(stamp).map(f64::from));
            stamps_s.sort_by(f64::total_cmp);
            clock_step("camera", &stamps_s, &track).map(|note| note.message).unwrap_or_default()
        };
        assert!(told(|at| if at < 200 { at - 50 } else { at }).contains("forward by 50 s"));
        assert!(told(|at| if at < 200 { at } else { at - 900 }).contains("back by 15 min"));
        assert_eq!(told(|at| if (200..300).contains(&at) { 200 } else { at }), "");
        assert_eq!(told(|at| if at < 6 { at - 1500 } else { at }), "");
    }
}

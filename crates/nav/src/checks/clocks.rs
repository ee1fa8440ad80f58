//! Finds a clock that was set forward during the dive. In a log that looks like a gap, but no time has passed.

use divemap_core::duration::format_duration;
use divemap_core::trajectory::Trajectory;

use super::names;
use crate::findings::{Findings, Note};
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

    /// Whether the gap is that of a change of time zone, or the log would match another's span only without it.
    fn steps(&self, all: &[Self]) -> bool {
        let ([first_s, last_s], step_s) = (self.ends_s, self.step_s);
        let matches = |ends_s: [f64; 2]| {
            all.iter().filter(|other| other.step_s < step_s / 2.0).any(|other| {
                let stagger_s =
                    (STAGGER_FRACTION * step_s).min(MAX_STAGGER_S).max(2.0 * (self.period_s + other.period_s));
                step_s > MIN_STEP_STAGGERS * stagger_s
                    && (0..2).all(|end| (ends_s[end] - other.ends_s[end]).abs() < stagger_s)
            })
        };
        let zones = (step_s / ZONE_S).round();
        let is_zone = zones >= 1.0 && self.period_s < MAX_ZONE_PERIOD_S && (step_s - zones * ZONE_S).abs() < 1.0;
        (is_zone || matches([first_s + step_s, last_s]) || matches([first_s, last_s - step_s])) && !matches(self.ends_s)
    }

    fn warning(&self, names: &str) -> Note {
        let [step, after] = [self.step_s, self.gap_at_s - self.ends_s[0]].map(format_duration);
        let message = format!(
            "the clock of {names} seems to step forward by {step}, {after} into the log, as if it was set then"
        );
        let advice = "Split the log there, and give each part as a sensor with its own `clock_offset_s`.";
        Note::check("clock-steps-forward", message, advice)
    }
}

pub(crate) fn of_clocks(dive: &Dive<'_>, findings: &mut Findings) {
    let spans: Vec<Span> =
        dive.aboard().filter_map(|(index, sensor)| Span::new(index, &stamps(sensor.readings))).collect();
    let stepped: Vec<&Span> = spans.iter().filter(|span| span.steps(&spans)).collect();
    let names = names(dive, stepped.iter().map(|span| span.sensor));
    findings.notes.extend(stepped.first().map(|first| first.warning(&names)));
}

/// Warns if the clock of a camera or a range sensor, whose sorted stamps these are, steps forward against the track's.
pub fn clock_step(name: &str, stamps_s: &[f64], track: &Trajectory) -> Option<Note> {
    let ends_s = [track.states().first()?.time_s, track.states().last()?.time_s];
    let whole = Span { sensor: 0, ends_s, period_s: 0.0, gap_at_s: 0.0, step_s: 0.0 };
    Span::new(0, stamps_s).filter(|span| span.steps(&[whole])).map(|span| span.warning(name))
}

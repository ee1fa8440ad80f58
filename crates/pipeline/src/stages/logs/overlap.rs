//! Finds sensors whose clocks disagree, from the spans of their logs.

use std::fmt;
use std::path::PathBuf;

use divemap_ingest::logs::format_time;

use crate::settings::Sensor;
use crate::{Error, Result, Warning};

/// Logs this near count as one dive: a last fix at the surface may come just before the other sensors start.
const SLACK_S: f64 = 5.0;
const HOUR_S: f64 = 3600.0;
/// How far the starts or the ends of two logs of one dive usually lie apart.
const STAGGER_S: f64 = 600.0;

/// The first and last time of a sensor's log.
#[derive(Clone, Debug)]
pub(crate) struct Span {
    name: String,
    path: PathBuf,
    clock_offset_s: f64,
    pub(crate) start_s: f64,
    pub(crate) end_s: f64,
}

impl Span {
    pub(crate) fn new(sensor: &Sensor, start_s: f64, end_s: f64) -> Self {
        let path = sensor.paths.first().cloned().unwrap_or_default();
        Self { name: sensor.name.clone(), path, clock_offset_s: sensor.clock_offset_s, start_s, end_s }
    }

    fn meets(&self, other: &Self) -> bool {
        self.start_s <= other.end_s + SLACK_S && other.start_s <= self.end_s + SLACK_S
    }

    fn length_s(&self) -> f64 {
        self.end_s - self.start_s
    }

    fn zone_shift_s(&self, other: &Self) -> Option<f64> {
        zone_shift_s((self.start_s, self.end_s), (other.start_s, other.end_s))
    }

    fn advice(&self, other: &Self) -> String {
        let name = &self.name;
        let set = |shift_s: f64| format!("`clock_offset_s = {:.0}`", self.clock_offset_s + shift_s);
        let side = |shift_s: f64| if shift_s < 0.0 { "ahead" } else { "behind" };
        match self.zone_shift_s(other) {
            Some(shift_s) => format!(
                "Its clock seems {} h {}, as if one of the two logs were in local time. Set {} in [sensors.{name}], \
                 or give the `time_zone` of the log that is not in UTC.",
                shift_s.abs() / HOUR_S,
                side(shift_s),
                set(shift_s)
            ),
            None if self.end_s < 1e8 && other.start_s > 1e8 => format!(
                "Its times count from zero or from midnight. Set when the count began, as in `date = \"{}\"`, \
                 in [sensors.{name}].",
                format_time(other.start_s - self.start_s + self.clock_offset_s)
            ),
            None => {
                let shift_s = other.start_s - self.start_s;
                format!(
                    "If both began together, its clock is {:.0} s {}: set {} in [sensors.{name}]. \
                     Otherwise the file is from another dive.",
                    shift_s.abs(),
                    side(shift_s),
                    set(shift_s)
                )
            }
        }
    }

    fn apart(&self, other: &Self) -> Error {
        let (a, b) = (&self.name, &other.name);
        let advice = self.advice(other);
        Error::in_file(
            &self.path,
            format!("sensors {a} and {b} do not overlap in time\n    {self}\n    {other}\n{advice}"),
        )
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} to {}", self.name, format_time(self.start_s), format_time(self.end_s))
    }
}

/// The whole hours, or failing that half hours, that would bring the first span to the second.
pub(crate) fn zone_shift_s(own: (f64, f64), other: (f64, f64)) -> Option<f64> {
    let shifts = [other.0 - own.0, other.1 - own.1];
    // Their lengths bound how far two logs of a short dive can be staggered.
    let stagger_s = STAGGER_S.min((own.1 - own.0).max(other.1 - other.0));
    [HOUR_S, HOUR_S / 2.0].into_iter().find_map(|step| {
        let whole = ((shifts[0] + shifts[1]) / 2.0 / step).round() * step;
        // One span must then lie within the other, give or take the stagger.
        let nested = (shifts[0].min(shifts[1]) - stagger_s..=shifts[0].max(shifts[1]) + stagger_s).contains(&whole);
        (nested && whole != 0.0 && whole.abs() <= 14.0 * HOUR_S).then_some(whole)
    })
}

/// The span that meets the most others, and of those the longest with a date.
fn main_span(spans: &[Span]) -> Option<&Span> {
    let rank = |span: &&Span| {
        (spans.iter().filter(|other| span.meets(other)).count(), span.start_s > 1e8, span.length_s() as u64)
    };
    spans.iter().rev().max_by_key(rank)
}

/// Fails unless the span meets one of the others, if there are any.
pub(crate) fn check_one(others: &[Span], span: &Span) -> Result<()> {
    match main_span(others) {
        Some(main) if !others.iter().any(|other| other.meets(span)) => Err(span.apart(main)),
        _ => Ok(()),
    }
}

/// Fails unless the spans hang together. Warns of one that is whole hours off, on a dive long enough to hide that.
pub(crate) fn check_all(spans: &[Span]) -> Result<Option<Warning>> {
    let Some(main) = main_span(spans) else { return Ok(None) };
    let mut dive = main.clone();
    for _ in spans {
        for span in spans {
            if span.meets(&dive) {
                (dive.start_s, dive.end_s) = (dive.start_s.min(span.start_s), dive.end_s.max(span.end_s));
            }
        }
    }
    if let Some(stray) = spans.iter().find(|span| !span.meets(&dive)) {
        return Err(stray.apart(main));
    }
    let shifted =
        |span: &&Span| (span.length_s() - main.length_s()).abs() < STAGGER_S && span.zone_shift_s(main).is_some();
    Ok(spans.iter().find(shifted).map(|span| {
        Warning::new(
            format!("two logs of one length are shifted against each other ({span}; {main})"),
            span.advice(main),
        )
    }))
}

//! Finds sensors whose clocks disagree, from the spans of their logs.

use std::fmt;
use std::path::PathBuf;

use divemap_core::measurement::Readings;
use divemap_core::warning::Warning;

use super::time::{MIN_UNIX_S, format_time};
use crate::{Error, Location};

/// Logs this near count as one dive: a last fix at the surface may come just before the other sensors start.
const MAX_SEPARATION_S: f64 = 5.0;
const HOUR_S: f64 = 3600.0;
/// The time zone furthest from UTC.
const MAX_ZONE_SHIFT_S: f64 = 14.0 * HOUR_S;
/// How far the starts or the ends of two logs of one dive usually lie apart.
const STAGGER_S: f64 = 600.0;

/// What a dive's sensors logged, with clock offsets added.
#[derive(Debug, Default)]
pub struct Logs {
    /// One for each sensor, in the order given; empty for a camera or a range sensor.
    pub readings: Vec<Readings>,
    /// Of the navigation sensors that have readings, tide tables aside.
    pub spans: Vec<Span>,
}

impl Logs {
    /// Fails, with both spans and the likely offset, if a span overlaps none of the navigation's.
    pub fn check_overlap(&self, span: &Span) -> Result<(), Error> {
        match main_span(&self.spans) {
            Some(main) if !self.spans.iter().any(|other| other.overlaps(span)) => Err(span.disjoint_error(main)),
            _ => Ok(()),
        }
    }
}

/// The first and last time of a sensor's log.
#[derive(Clone, Debug, Default)]
pub struct Span {
    /// Of the sensor.
    pub name: String,
    /// Its first file.
    pub path: PathBuf,
    /// What has been added to its times.
    pub clock_offset_s: f64,
    /// Its first time.
    pub start_s: f64,
    /// Its last time.
    pub end_s: f64,
}

impl Span {
    fn overlaps(&self, other: &Self) -> bool {
        self.start_s <= other.end_s + MAX_SEPARATION_S && other.start_s <= self.end_s + MAX_SEPARATION_S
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
            None if self.end_s < MIN_UNIX_S && other.start_s > MIN_UNIX_S => format!(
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

    fn disjoint_error(&self, other: &Self) -> Error {
        let (a, b) = (&self.name, &other.name);
        let advice = self.advice(other);
        Error::new(
            &self.path,
            Location::File,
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
pub fn zone_shift_s(own: (f64, f64), other: (f64, f64)) -> Option<f64> {
    let shifts = [other.0 - own.0, other.1 - own.1];
    // Their lengths bound how far two logs of a short dive can be staggered.
    let stagger_s = STAGGER_S.min((own.1 - own.0).max(other.1 - other.0));
    [HOUR_S, HOUR_S / 2.0].into_iter().find_map(|step| {
        let whole = ((shifts[0] + shifts[1]) / 2.0 / step).round() * step;
        // One span must then lie within the other, give or take the stagger.
        let nested = (shifts[0].min(shifts[1]) - stagger_s..=shifts[0].max(shifts[1]) + stagger_s).contains(&whole);
        (nested && whole != 0.0 && whole.abs() <= MAX_ZONE_SHIFT_S).then_some(whole)
    })
}

/// The span that overlaps the most others, and of those the longest with a date.
fn main_span(spans: &[Span]) -> Option<&Span> {
    let rank = |span: &&Span| {
        (spans.iter().filter(|other| span.overlaps(other)).count(), span.start_s > MIN_UNIX_S, span.length_s() as u64)
    };
    spans.iter().rev().max_by_key(rank)
}

/// Fails unless the spans are connected. Warns of one that is whole hours off, on a dive long enough to hide that.
pub fn check_all(spans: &[Span]) -> Result<Option<Warning>, Error> {
    let Some(main) = main_span(spans) else { return Ok(None) };
    let mut dive = main.clone();
    for _ in spans {
        for span in spans {
            if span.overlaps(&dive) {
                (dive.start_s, dive.end_s) = (dive.start_s.min(span.start_s), dive.end_s.max(span.end_s));
            }
        }
    }
    if let Some(outlier) = spans.iter().find(|span| !span.overlaps(&dive)) {
        return Err(outlier.disjoint_error(main));
    }
    let shifted =
        |span: &&Span| (span.length_s() - main.length_s()).abs() < STAGGER_S && span.zone_shift_s(main).is_some();
    Ok(spans.iter().find(shifted).map(|span| {
        Warning::check(
            "logs-shifted",
            format!("two logs of one length are shifted against each other ({span}; {main})"),
            span.advice(main),
        )
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(name: &str, start_s: f64, length_s: f64) -> Span {
        Span { name: name.into(), start_s: 1.7e9 + start_s, end_s: 1.7e9 + start_s + length_s, ..Span::default() }
    }

    #[test]
    fn a_log_in_local_time_is_refused_or_on_a_long_dive_warned_of() {
        let dive = |length_s| check_all(&[span("dvl", 0.0, length_s), span("gps", 7210.0, length_s)]);
        assert!(dive(900.0).unwrap_err().cause.contains("`clock_offset_s = -7200` in [sensors.gps]"));
        assert!(dive(20_000.0).unwrap().unwrap().advice.contains("2 h ahead"));
    }

    #[test]
    fn a_third_log_may_connect_two() {
        let spans = [span("a", 0.0, 100.0), span("b", 200.0, 100.0), span("c", 90.0, 120.0)];
        assert_eq!(check_all(&spans), Ok(None));
        assert!(check_all(&spans[..2]).is_err());
    }
}

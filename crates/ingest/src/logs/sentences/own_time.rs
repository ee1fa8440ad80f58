//! The time that a sentence itself states.

use super::line::{Fields, talker_and_type};
use crate::logs::time::DAY_S;
use crate::logs::time::stamp::day_number;

/// What a sentence says of its own time.
#[derive(Clone, Copy, Debug)]
pub(super) enum SentenceTime {
    Nothing,
    /// Seconds since midnight, UTC.
    TimeOfDay(f64),
    /// A receiver's date and time, in Unix seconds.
    Dated(f64),
    /// From an instrument's own clock, which may never have been set.
    Device(f64),
    /// Seconds since the instrument or the log started.
    Elapsed(f64),
}

impl SentenceTime {
    pub(super) fn of(day: Option<i64>, seconds: Option<f64>) -> Self {
        match (day, seconds) {
            (Some(day), Some(seconds)) => Self::Dated(day as f64 * DAY_S + seconds),
            (None, Some(seconds)) => Self::TimeOfDay(seconds),
            (_, None) => Self::Nothing,
        }
    }
}

pub(super) fn rmc_day(fields: &Fields<'_>) -> Option<i64> {
    let packed: u32 = fields.text(9).parse().ok()?;
    day_number(packed % 100, packed / 100 % 100, packed / 10_000)
}

/// The Unix time of a sentence that has a date. A receiver with no fix may not know it yet.
pub(super) fn dated(fields: &Fields<'_>) -> Option<f64> {
    let own = match talker_and_type(fields)? {
        (_, "ZDA") => SentenceTime::of(fields.day(2), fields.time(1).ok()?),
        (_, "RMC") if fields.text(2) == "A" => SentenceTime::of(rmc_day(fields), fields.time(1).ok()?),
        ("PT", "SAG") => SentenceTime::of(fields.day(3), fields.time(2).ok()?),
        _ => return None,
    };
    if let SentenceTime::Dated(time_s) = own { Some(time_s) } else { None }
}

//! Gives each sentence its full time, from its own fields, the logger's prefix and the sentences around it.

use std::path::Path;

use super::line::{self, Family, Fields};
use super::own_time::{self, SentenceTime};
use crate::Error;
use crate::logs::settings::TimeSource;
use crate::logs::time::stamp::Stamp;
use crate::logs::time::{DAY_S, MAX_SAMPLE_DATES, MIN_UNIX_S, WEEK_S, nearest_with_time_of_day};
use crate::logs::{Clock, Lines, Note, ReadSettings};

/// GPS counts weeks in ten bits, and old receivers start again from their first week.
const ROLLOVER_S: f64 = 1024.0 * WEEK_S;
/// A sentence may be this late at the logger; an acoustic fix takes some seconds.
const MAX_DELAY_S: f64 = 30.0;
/// How far into a log its first date is looked for.
const LOOK_AHEAD_LINES: u64 = 20_000;

/// Why a sentence has no time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Untimed {
    NoTime,
    NoDate,
}

#[derive(Default)]
pub(super) struct Timeline {
    /// Reads the prefixes.
    pub(super) clock: Clock,
    source: Option<TimeSource>,
    /// From the prefix of this line.
    logged_s: Option<f64>,
    /// Of the last line that had a time.
    last_s: Option<f64>,
    /// A time on the log's first day, from a setting, the file's name or the file before.
    hint_s: Option<f64>,
    first_dated_s: Option<f64>,
    lacks_date: bool,
    rolled_over: bool,
    /// Counts of sentences whose own time is near the logger's and far from it, and the last such distance.
    agreeing: u64,
    disagreeing: u64,
    disagreement_s: f64,
}

impl Timeline {
    pub(super) fn new(path: &Path, mut clock: Clock, settings: &ReadSettings) -> Result<Self, Error> {
        let first_dated_s = look_ahead(path, &mut clock)?;
        Ok(Self { hint_s: clock.near_s(), clock, source: settings.time_source, first_dated_s, ..Self::default() })
    }

    /// Begins a line. The error, a date that could be read in two ways, concerns the whole file.
    pub(super) fn begin(&mut self, prefix: &str) -> Result<(), String> {
        self.logged_s = match logged(prefix) {
            Some(Logged::Count(count)) => self.clock.count(count, None).ok(),
            Some(Logged::Written(stamp)) if stamp.date.is_some() => {
                Some(self.clock.stamp(stamp).map_err(|cause| format!("{:?} {cause}", prefix.trim()))?)
            }
            Some(Logged::Written(stamp)) => {
                if let (None, Some(near_s)) = (self.clock.near_s(), self.first_dated_s) {
                    self.clock.set_near(near_s);
                }
                self.lacks_date = self.clock.near_s().is_none();
                self.clock.stamp(stamp).ok()
            }
            None => None,
        };
        self.last_s = self.logged_s.or(self.last_s);
        Ok(())
    }

    pub(super) fn time(&mut self, own: SentenceTime) -> Result<f64, Untimed> {
        let own_s = match (own, self.logged_s) {
            (SentenceTime::Nothing, _) => {
                return self.last_s.ok_or(if self.lacks_date { Untimed::NoDate } else { Untimed::NoTime });
            }
            (SentenceTime::Elapsed(_), Some(logged_s)) => logged_s,
            (SentenceTime::Elapsed(total_s), None) => {
                self.clock.count(total_s, Some(1.0)).map_err(|_| Untimed::NoTime)?
            }
            (SentenceTime::Device(device_s), Some(logged_s))
                if self.source.is_none() && (device_s - logged_s).abs() > MAX_DELAY_S =>
            {
                logged_s
            }
            (SentenceTime::Device(device_s), _) => device_s,
            (SentenceTime::Dated(dated_s), _) => self.unrolled(dated_s),
            (SentenceTime::TimeOfDay(seconds), _) => {
                let near_s = self.day_near();
                self.lacks_date = near_s.is_none();
                nearest_with_time_of_day(near_s.ok_or(Untimed::NoDate)?, seconds)
            }
        };
        let Some(logged_s) = self.logged_s else {
            self.last_s = Some(own_s);
            return Ok(own_s);
        };
        if (own_s - logged_s).abs() <= MAX_DELAY_S {
            self.agreeing += 1;
        } else {
            self.disagreeing += 1;
            self.disagreement_s = logged_s - own_s;
        }
        Ok(if self.source == Some(TimeSource::Logger) { logged_s } else { own_s })
    }

    /// A time within twelve hours of the present sentence.
    fn day_near(&mut self) -> Option<f64> {
        self.last_s.or_else(|| self.first_dated_s.map(|dated_s| self.unrolled(dated_s))).or(self.hint_s)
    }

    fn unrolled(&mut self, dated_s: f64) -> f64 {
        let Some(near_s) = self.last_s.or(self.hint_s) else { return dated_s };
        let rollovers = ((near_s - dated_s) / ROLLOVER_S).round();
        let corrected_s = dated_s + rollovers * ROLLOVER_S;
        if rollovers < 1.0 || (corrected_s - near_s).abs() > 2.0 * DAY_S {
            return dated_s;
        }
        self.rolled_over = true;
        corrected_s
    }

    /// The clock for the next file to follow, and what the user should know.
    pub(super) fn finish(mut self) -> (Clock, Vec<Note>) {
        let mut notes = Vec::new();
        if self.rolled_over {
            let message = "the receiver's dates are 1024 weeks early (a GPS week rollover), and were corrected";
            notes.push(Note::note(
                "week-rollover",
                message,
                "The right day was taken from the logger's time, the file's name or `date`.",
            ));
        }
        if self.disagreeing > self.agreeing && self.source.is_none() {
            notes.push(Note::check(
                "logger-clock",
                format!(
                    "the logger's clock is {:.0} s ahead of the times in the sentences, which are used",
                    self.disagreement_s
                ),
                "Sentences with no time of their own get the logger's. If it kept local time, set `time_zone`; \
                 to use its clock throughout, set `time_source = \"logger\"`.",
            ));
        }
        self.last_s.into_iter().for_each(|last_s| self.clock.set_near(last_s));
        (self.clock, notes)
    }
}

enum Logged {
    Count(f64),
    Written(Stamp),
}

/// The time in a prefix such as `2014-08-01T00:00:00.2Z `, `gyro 08/01/2014,00:00:00.2,` or `[1406851200.2] `.
fn logged(prefix: &str) -> Option<Logged> {
    let whole = |text: &str| match fast_float2::parse::<f64, _>(text) {
        Ok(count) if !crate::logs::time::is_packed_date(text) => (count >= MIN_UNIX_S).then_some(Logged::Count(count)),
        _ => Stamp::parse(text).filter(|stamp| stamp.seconds > 0.0 || text.len() > 10).map(Logged::Written),
    };
    let text = prefix.trim_matches(|letter: char| !letter.is_ascii_alphanumeric());
    if text.is_empty() {
        return None;
    }
    whole(text).or_else(|| {
        let words = text
            .split([' ', '\t', ',', ';', '[', ']', '"'])
            .filter(|word| word.starts_with(|c: char| c.is_ascii_digit()));
        let words: Vec<_> = words.collect();
        let mut pairs = words.windows(2).map(|pair| pair.join(" "));
        pairs.find_map(|pair| whole(&pair)).or_else(|| words.iter().find_map(|word| whole(word)))
    })
}

/// Whether a prefix is one that a logger would write, rather than the first cells of a table's row.
pub(super) fn is_prefix(prefix: &str) -> bool {
    prefix.matches([',', ';']).count() <= 3
}

/// Finds the first date that a sentence gives, and teaches the clock the order of the dates in the prefixes.
fn look_ahead(path: &Path, clock: &mut Clock) -> Result<Option<f64>, Error> {
    let mut lines = Lines::open(path)?;
    let (mut first_dated_s, mut dates) = (None, Vec::new());
    while let Some(next) = lines.next().transpose() {
        let Ok(next) = next else { continue };
        if dates.is_empty() && (first_dated_s.is_some() || next.number > LOOK_AHEAD_LINES) {
            break;
        }
        let Some((prefix, family, sentence)) = line::locate(next.text) else { continue };
        match logged(prefix) {
            Some(Logged::Written(Stamp { date: Some(date), .. })) if clock.is_order_unknown(date) => {
                dates.extend(Some(date).filter(|date| dates.len() < MAX_SAMPLE_DATES && dates.last() != Some(date)));
            }
            Some(Logged::Count(_) | Logged::Written(Stamp { date: Some(_), .. })) if dates.is_empty() => break,
            _ => {}
        }
        if let (None, Family::Nmea, Ok((body, _))) = (first_dated_s, family, line::verify(sentence, family)) {
            first_dated_s = own_time::dated(&Fields::split(body));
        }
    }
    clock.learn_order(&dates);
    Ok(first_dated_s)
}

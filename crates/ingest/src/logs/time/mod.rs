//! Turns written times into Unix seconds.

pub(crate) mod stamp;

use std::path::Path;

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::ReadSettings;
use stamp::{DateOrder, Stamp, WrittenDate, WrittenZone};

pub(crate) const DAY_S: f64 = 86_400.0;
pub(crate) const WEEK_S: f64 = 7.0 * DAY_S;
/// Early 1973. A smaller count of seconds runs from midnight or from the start of the log, not from 1970.
pub(crate) const MIN_UNIX_S: f64 = 1e8;
const MAX_UNIX_S: f64 = 7e9;

/// So many of a file's distinct dates are looked at to find their order.
pub(crate) const MAX_SAMPLE_DATES: usize = 1000;
pub(crate) const ASK_FOR_DATE: &str = "add the day, as in `date = \"2024-03-31\"`, to the sensor's section";

/// Unix seconds of a text that needs no settings: a number of seconds to nanoseconds, or a date that is not
/// ambiguous, with or without a time. It is UTC unless it says otherwise.
pub fn parse_time(text: &str) -> Option<f64> {
    Clock::default().read(text).ok()
}

/// A time as `2024-03-31 12:30:00`, in UTC; or in seconds if it does not count from 1970.
pub fn format_time(time_s: f64) -> String {
    match Timestamp::from_second(time_s as i64) {
        Ok(time) if time_s >= MIN_UNIX_S => time.strftime("%Y-%m-%d %H:%M:%S").to_string(),
        _ => format!("{time_s:.1} s"),
    }
}

/// Reads the times of one file in turn. It knows the zone and the day, and follows the day over midnight.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    zone: Option<TimeZone>,
    order: Option<DateOrder>,
    /// The `date` setting as local seconds: where a count from zero starts.
    start_s: Option<f64>,
    /// Noon of the first day, and then the last time read, in local seconds.
    near_s: Option<f64>,
    last_s: Option<f64>,
}

impl Clock {
    /// The clock of a file. Its day is the `date` setting, or else a date in the file's name.
    pub fn new(path: &Path, settings: &ReadSettings) -> Self {
        let start_s = settings.date.as_deref().and_then(parse_time);
        let day = start_s.map(|start| (start / DAY_S).floor()).or_else(|| day_in_name(path).map(|day| day as f64));
        Self {
            zone: settings.time_zone.as_deref().and_then(|name| zone(name).ok()),
            order: settings.date_order,
            start_s,
            near_s: day.map(|day| (day + 0.5) * DAY_S),
            last_s: None,
        }
    }

    /// Unix seconds of a number, a date and time, or a time of day. The error is the cause.
    pub fn read(&mut self, text: &str) -> Result<f64, String> {
        match fast_float2::parse::<f64, _>(text.trim()) {
            Ok(number) if !is_packed_date(text) => self.count(number, None),
            _ => self.written(text),
        }
    }

    /// A count from 1970, or from the `date` setting. With no `seconds_per_unit`, its size shows the unit.
    pub(crate) fn count(&mut self, number: f64, seconds_per_unit: Option<f64>) -> Result<f64, String> {
        let per_second = match number.abs() {
            1e17.. => 1e9,
            1e14.. => 1e6,
            1e11.. => 1e3,
            _ => 1.0,
        };
        // Dividing by a whole number keeps the last digit that multiplying by its inverse loses.
        let seconds = match seconds_per_unit {
            Some(unit) if unit < 1.0 => number / unit.recip().round(),
            Some(unit) => number * unit,
            None => number / per_second,
        };
        match self.start_s {
            _ if seconds.is_nan() || seconds.abs() > MAX_UNIX_S => Err(format!("{number} is too large for a time")),
            Some(start_s) if seconds < MIN_UNIX_S => Ok(self.local(start_s) + seconds),
            _ => Ok(seconds),
        }
    }

    pub(crate) fn written(&mut self, text: &str) -> Result<f64, String> {
        let stamp = Stamp::parse(text).ok_or_else(|| format!("{} is not a time", quote(text)))?;
        self.stamp(stamp).map_err(|cause| format!("{} {cause}", quote(text)))
    }

    pub(crate) fn stamp(&mut self, stamp: Stamp) -> Result<f64, String> {
        let local_s = match (stamp.date, self.near_s) {
            (Some(date), _) => self.day(date)? as f64 * DAY_S + stamp.seconds,
            (None, Some(near_s)) => nearest_with_time_of_day(near_s, stamp.seconds),
            (None, None) => return Err(format!("has no date; {ASK_FOR_DATE}")),
        };
        self.near_s = Some(local_s);
        match stamp.zone {
            WrittenZone::Offset(offset_s) => Ok(local_s - f64::from(offset_s)),
            WrittenZone::Named(offset_s) if self.zone.is_none() => Ok(local_s - f64::from(offset_s)),
            WrittenZone::Abbreviated if self.zone.is_none() => {
                Err("has a zone that could mean several; add one such as `time_zone = \"Europe/Madrid\"`".into())
            }
            _ => Ok(self.local(local_s)),
        }
    }

    /// Unix seconds of year, month, day, hour and minute on an instrument's clock.
    pub(crate) fn calendar(&mut self, [year, month, day, hour, minute]: [u32; 5], seconds: f64) -> Result<f64, String> {
        let days = stamp::day_number(year, month, day).filter(|_| hour < 24 && minute < 60 && seconds < 61.0);
        let days = days.ok_or_else(|| format!("{year}-{month}-{day} {hour}:{minute}:{seconds} is not a time"))?;
        Ok(self.local(days as f64 * DAY_S + f64::from(hour * 3600 + minute * 60) + seconds))
    }

    /// A time within twelve hours of the next, if the day is known.
    pub(crate) fn near_s(&self) -> Option<f64> {
        self.near_s
    }

    pub(crate) fn set_near(&mut self, near_s: f64) {
        self.near_s = Some(near_s);
    }

    /// Unix seconds of a time on the log's wall clock.
    pub(crate) fn local(&mut self, local_s: f64) -> f64 {
        let Some((zone, wall)) = self.zone.as_ref().zip(Timestamp::from_second(local_s as i64).ok()) else {
            return local_s;
        };
        let unix = |offset: Offset| local_s - f64::from(offset.seconds());
        let time_s = match zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(wall)).offset() {
            AmbiguousOffset::Unambiguous { offset } => unix(offset),
            // The hour that comes twice in autumn: the second one once the clock has been set back.
            AmbiguousOffset::Fold { before, after } if self.last_s.is_some_and(|last| unix(before) < last - 1800.0) => {
                unix(after)
            }
            AmbiguousOffset::Fold { before, .. } | AmbiguousOffset::Gap { before, .. } => unix(before),
        };
        self.last_s = Some(time_s);
        time_s
    }

    pub(crate) fn set_zone(&mut self, zone: TimeZone) {
        self.zone = Some(zone);
    }

    /// Takes an order that a header states, unless a setting gave one.
    pub(crate) fn suggest_order(&mut self, order: DateOrder) {
        self.order.get_or_insert(order);
    }

    /// Goes on from the file before, unless this file's name gave its day.
    pub(crate) fn follow(&mut self, earlier: &Self) {
        if self.start_s.is_some() || self.near_s.is_none() {
            self.near_s = earlier.near_s.or(self.near_s);
        }
        self.order = self.order.or(earlier.order);
        self.last_s = earlier.last_s;
    }

    /// Whether the order of this date's numbers must be learnt from other dates.
    pub(crate) fn is_order_unknown(&self, date: WrittenDate) -> bool {
        matches!(date, WrittenDate::Numbers(..)) && self.order.is_none()
    }

    /// Settles the order from a file's distinct dates: the only one that fits all, that makes them follow on, or that
    /// gives the day which is known. Tells whether the year could as well be first, as in 25/06/15.
    pub(crate) fn learn_order(&mut self, dates: &[WrittenDate]) -> bool {
        let Some(WrittenDate::Numbers(_, usual)) = dates.first() else { return false };
        let days = |order: DateOrder| -> Option<Vec<i64>> {
            let day = |date: &WrittenDate| match *date {
                WrittenDate::Numbers(numbers, _) => order.day(numbers),
                WrittenDate::Certain(day) => Some(day),
            };
            dates.iter().map(day).collect()
        };
        let orders = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].into_iter();
        let orders = orders.filter(|order| usual.contains(order) || *order == DateOrder::Ymd);
        let mut fitting: Vec<_> = orders.filter_map(|order| Some((order, days(order)?))).collect();
        let follows_on = |days: &[i64]| days.windows(2).all(|pair| (pair[1] - pair[0]).abs() <= 1);
        let is_near = |days: &[i64]| self.near_s.is_some_and(|near_s| (near_s / DAY_S - days[0] as f64).abs() < 2.0);
        for test in [&follows_on as &dyn Fn(&[i64]) -> bool, &is_near] {
            if fitting.iter().any(|(_, days)| test(days)) {
                fitting.retain(|(_, days)| test(days));
            }
        }
        let count = fitting.len();
        fitting.retain(|(order, _)| count == 1 || usual.contains(order));
        if let [(order, _)] = fitting[..] {
            self.order = Some(order);
        }
        fitting.len() == 1 && count > 1
    }

    fn day(&self, date: WrittenDate) -> Result<i64, String> {
        let (numbers, orders) = match date {
            WrittenDate::Certain(day) => return Ok(day),
            WrittenDate::Numbers(numbers, orders) => (numbers, orders),
        };
        let orders = self.order.as_ref().map_or(orders, std::slice::from_ref);
        let mut days = orders.iter().filter_map(|order| order.day(numbers));
        let day = days.next().ok_or("is not a date in the order that `date_order` or the other rows give")?;
        if days.any(|other| other != day) {
            return Err("is ambiguous: is the day or the month first? Add `date_order = \"dmy\"` or `\"mdy\"` \
                        (or `\"ymd\"`) to the sensor's section"
                .into());
        }
        Ok(day)
    }
}

/// The time with these seconds since midnight that lies within twelve hours of `near_s`.
pub(crate) fn nearest_with_time_of_day(near_s: f64, seconds: f64) -> f64 {
    ((near_s - seconds) / DAY_S + 0.5).ceil().mul_add(DAY_S, -DAY_S) + seconds
}

/// `20240331123000` as a count would be milliseconds of the year 2611.
pub(crate) fn is_packed_date(text: &str) -> bool {
    let bytes = text.trim().as_bytes();
    bytes.len() >= 14
        && (bytes.starts_with(b"19") || bytes.starts_with(b"20"))
        && bytes.iter().take_while(|byte| byte.is_ascii_digit()).count() == 14
}

/// A zone by its IANA name, or by its offset.
pub(crate) fn zone(name: &str) -> Result<TimeZone, String> {
    let unknown = || format!("{name:?} is not a time zone such as \"Europe/Madrid\", \"UTC\" or \"+02:00\"");
    match stamp::zone(name.trim()) {
        Some(WrittenZone::Offset(seconds)) => Offset::from_seconds(seconds).map(TimeZone::fixed).map_err(|_| unknown()),
        _ => TimeZone::get(name.trim()).ok().or_else(|| stated_zone(name.trim())).ok_or_else(unknown),
    }
}

/// A zone as a table states it. There, CET is one hour ahead all year.
pub(crate) fn stated_zone(text: &str) -> Option<TimeZone> {
    match stamp::zone(text) {
        Some(WrittenZone::Offset(seconds) | WrittenZone::Named(seconds)) => {
            Offset::from_seconds(seconds).ok().map(TimeZone::fixed)
        }
        _ if text.contains('/') => TimeZone::get(text).ok(),
        _ => None,
    }
}

/// The first date such as 2024-03-31, 2024_03_31 or 20240331 in a file's name.
pub(crate) fn day_in_name(path: &Path) -> Option<i64> {
    let name = path.file_name()?.to_string_lossy();
    let runs: Vec<_> = name.split(|letter: char| !letter.is_ascii_digit()).collect();
    (0..runs.len()).find_map(|at| {
        let packed = match runs[at..] {
            [year, month, day, ..] if (year.len(), month.len(), day.len()) == (4, 2, 2) => [year, month, day].concat(),
            [run, ..] if matches!(run.len(), 8 | 12 | 14) => run[..8].to_owned(),
            _ => return None,
        };
        let number: u32 = packed.parse().ok().filter(|number| (19_800_000..21_000_000).contains(number))?;
        stamp::day_number(number / 10_000, number / 100 % 100, number % 100)
    })
}

/// A user's text for a message: in quotes, with control characters escaped, and cut short.
pub(crate) fn quote(text: &str) -> String {
    let start: String = text.chars().take(40).collect();
    if start.len() < text.len() { format!("{start:?}...") } else { format!("{start:?}") }
}

//! Finds a row's time, in one column or spread over several.

use super::units::{Conversion, Dimension, Unit};
use super::{Cells, Header};
use crate::logs::ReadSettings;
use crate::logs::time::stamp::{self, Stamp, WrittenDate, WrittenZone};
use crate::logs::time::{self, Clock, DAY_S, MIN_UNIX_S, quote};

/// The measurement's time comes before the time of its arrival.
const TIMES: [&str; 24] = [
    "header stamp",
    "time",
    "timestamp",
    "date time",
    "unix time",
    "time unix",
    "unix timestamp",
    "epoch",
    "epoch time",
    "unix",
    "utc",
    "time utc",
    "utc time",
    "timestamp utc",
    "date time utc",
    "utc date time",
    "iso time",
    "gmt",
    "time gmt",
    "stamp",
    "ts",
    "t",
    "zeit",
    "heure",
];
const DATES: [&str; 6] = ["date", "date utc", "utc date", "date gmt", "datum", "fecha"];
const CALENDAR: [&[&str]; 3] = [&["year", "yyyy", "yr"], &["month", "mon"], &["day", "dd"]];
const CLOCK: [&[&str]; 3] =
    [&["hour", "hours", "hh", "hr"], &["minute", "minutes", "min"], &["second", "seconds", "sec", "ss"]];
const SECONDS_AND_NANOSECONDS: [&[&str]; 2] = [
    &["header stamp sec", "header stamp secs", "secs", "sec"],
    &["header stamp nanosec", "header stamp nsecs", "nsecs", "nanosec", "nsec"],
];
/// 1 January 1970 as a spreadsheet counts days.
const SPREADSHEET_1970: f64 = 25_569.0;

/// The columns that hold a table's times, and the clock that reads them.
#[derive(Clone, Debug)]
pub struct TimeColumn {
    indices: Vec<usize>,
    label: String,
    /// Of the last column.
    conversion: Option<Conversion>,
    scale: Option<f64>,
    offset: f64,
    pub(crate) clock: Clock,
}

impl TimeColumn {
    /// `samples` are the first rows; they show what a header leaves open.
    pub(crate) fn bind(
        header: &Header,
        settings: &ReadSettings,
        mut clock: Clock,
        samples: &[impl Cells],
    ) -> Result<Option<Self>, String> {
        let column = settings.columns.get("time").cloned().unwrap_or_default();
        let referred = column.column.iter().map(|reference| Ok(header.referred(reference)?.index));
        let mut indices = referred.collect::<Result<Vec<_>, String>>().map_err(|e| format!("columns.time: {e}"))?;
        if indices.is_empty() {
            indices =
                find(header, samples).map_err(|e| format!("which column is time? {e}; say so with `columns.time`"))?;
        }
        let Some(&last) = indices.last() else { return Ok(None) };
        if !matches!(indices.len(), 1 | 2 | 4 | 6) {
            return Err(
                "columns.time: give one column; or date and time; or year, month, day, hour, minute, second".into()
            );
        }
        let named = header.parsed.get(last).and_then(|name| name.unit());
        if let Some(zone) = named.as_deref().filter(|name| matches!(stamp::zone(name), Some(WrittenZone::Offset(_)))) {
            clock.suggest_zone(zone);
        }
        let unit = column.unit.as_deref().or(named.as_deref()).and_then(Unit::named);
        if column.unit.is_some() && unit.is_some_and(|unit| unit.dimension != Dimension::Time) {
            return Err("columns.time: the unit is not one of time".into());
        }
        let stated = unit.filter(|unit| unit.dimension == Dimension::Time).map(|unit| unit.conversion);
        Ok(Some(Self {
            label: indices.iter().map(|&index| header.label(index)).collect::<Vec<_>>().join(", "),
            conversion: stated.or_else(|| guess_unit(samples, last, indices.len()).filter(|_| column.scale.is_none())),
            indices,
            scale: column.scale,
            offset: column.offset.unwrap_or(0.0),
            clock,
        }))
    }

    pub(crate) fn read(&mut self, cells: &impl Cells) -> Result<f64, String> {
        let time_s = self.logged(cells).map_err(|cause| format!("{cause} (column {})", self.label))?;
        Ok(time_s + self.offset)
    }

    /// The row's date, as far as it is written as one.
    pub(crate) fn date(&self, cells: &impl Cells) -> Option<WrittenDate> {
        Stamp::parse(cells.text(self.indices[0]))?.date
    }

    fn logged(&mut self, cells: &impl Cells) -> Result<f64, String> {
        let text = |at: usize| cells.text(self.indices[at]);
        let number = |at: usize| cells.number(self.indices[at]).ok().flatten();
        let last = self.indices.len() - 1;
        let clock_text = || format!("{}:{}:{}", text(last - 2), text(last - 1), text(last));
        let date_text = || format!("{}-{}-{}", full_year(text(0)), text(1), text(2));
        match (self.indices.len(), number(last)) {
            (_, None) if text(last).is_empty() => Err("the time is missing".into()),
            (1, Some(count)) if !time::is_packed_date(text(0)) => self.counted(None, count),
            (1, _) => self.clock.written(text(0)),
            (2, Some(fraction)) if number(0).is_some() && stamp::date(text(0)).is_none() => {
                let unit = if let Some(Conversion::Times(unit)) = self.conversion { unit } else { 1e-9 };
                self.clock.count(number(0).unwrap_or_default() + fraction * unit, Some(1.0))
            }
            (2, Some(count)) => self.counted(Some(text(0)), count),
            // A spreadsheet may add midnight to a date.
            (2, None) => self.clock.written(&format!("{} {}", text(0).trim_end_matches(" 00:00:00"), text(1))),
            (4, Some(_)) if number(1).is_some() && stamp::date(text(0)).is_some() => {
                self.clock.written(&format!("{} {}", text(0), clock_text()))
            }
            (4, Some(count)) => self.counted(Some(&date_text()), count),
            (4, None) => self.clock.written(&format!("{} {}", date_text(), text(3))),
            _ => self.clock.written(&format!("{} {}", date_text(), clock_text())),
        }
    }

    /// A time that is a number, on the day of a date column if there is one.
    fn counted(&mut self, day: Option<&str>, count: f64) -> Result<f64, String> {
        let date =
            day.map(|day| stamp::date(day).ok_or_else(|| format!("{} is not a date", quote(day)))).transpose()?;
        let count = count * self.scale.unwrap_or(1.0);
        let seconds = match (self.conversion, date) {
            (Some(Conversion::PackedTime), _) => {
                stamp::packed_time_of_day(count).ok_or_else(|| format!("{count} is not a time written as hhmmss"))?
            }
            (Some(Conversion::SpreadsheetDays), _) => {
                let local_s = self.clock.count((count - SPREADSHEET_1970) * DAY_S, Some(1.0))?;
                return Ok(self.clock.local((local_s * 1e3).round() / 1e3));
            }
            (Some(Conversion::Times(unit)), None) => return self.clock.count(count, Some(unit)),
            (_, None) => return self.clock.count(count, self.scale.map(|_| 1.0)),
            (Some(Conversion::Times(unit)), Some(_)) if (count * unit).abs() < MIN_UNIX_S => count * unit,
            _ => {
                return Err(format!("is {count} hhmmss or seconds? Add `columns.time.unit = \"hhmmss\"` or `\"s\"`"));
            }
        };
        let stamp = Stamp { date, seconds, zone: WrittenZone::Unstated };
        self.clock.stamp(stamp).map_err(|cause| format!("{} {cause}", day.map_or_else(|| count.to_string(), quote)))
    }
}

fn full_year(year: &str) -> String {
    let short = year.parse::<u32>().ok().filter(|year| *year < 100);
    short.map_or_else(|| year.to_owned(), |year| (2000 + year).to_string())
}

fn find(header: &Header, samples: &[impl Cells]) -> Result<Vec<usize>, String> {
    let one = |names: &[&str]| Ok::<_, String>(header.known(names)?.map(|found| found.index));
    let all = |lists: &[&[&str]]| lists.iter().map(|names| one(names).ok().flatten()).collect::<Option<Vec<_>>>();
    let is_whole = |index: usize| samples.iter().any(|row| is_whole_time(row, index));
    if let Some(pair) = all(&SECONDS_AND_NANOSECONDS) {
        return Ok(pair);
    }
    let day = one(&DATES)?.map(|index| vec![index]).or_else(|| all(&CALENDAR));
    let time = match one(&TIMES)? {
        None if day.is_none() => header.mentioning(&["time", "timestamp", "datetime"])?.map(|found| found.index),
        None => header.mentioning(&["time", "hora", "uhrzeit"]).ok().flatten().map(|found| found.index),
        found => found,
    };
    Ok(match (day, time) {
        (Some(day), Some(time)) if !is_whole(time) => [day, vec![time]].concat(),
        // Beside a time of day there may be a column that needs no date.
        (None, Some(time)) if !is_whole(time) => {
            vec![TIMES.iter().find_map(|name| one(&[name]).ok()?.filter(|at| is_whole(*at))).unwrap_or(time)]
        }
        (_, Some(time)) => vec![time],
        (Some(day), None) if day.len() == 1 && is_whole(day[0]) => day,
        (Some(day), None) => all(&CLOCK).map_or_else(Vec::new, |clock| [day, clock].concat()),
        (None, None) if is_whole(0) => vec![0],
        (None, None) => Vec::new(),
    })
}

/// Whether a cell gives both the day and the time.
fn is_whole_time(cells: &impl Cells, index: usize) -> bool {
    match cells.number(index) {
        Ok(number) => number.is_some_and(|number| number >= 5.0 * MIN_UNIX_S),
        Err(_) => Stamp::parse(cells.text(index)).is_some_and(|stamp| stamp.date.is_some() && stamp.seconds > 0.0),
    }
}

/// The unit of a column of numbers, where their form leaves one choice.
fn guess_unit(samples: &[impl Cells], index: usize, columns: usize) -> Option<Conversion> {
    let numbers: Vec<f64> = samples.iter().filter_map(|row| row.number(index).ok().flatten()).collect();
    let six_digits = |row: &dyn Cells| row.text(index).bytes().take_while(u8::is_ascii_digit).count() == 6;
    if columns > 1 {
        let packed = samples.iter().all(|row| six_digits(row))
            && numbers.iter().all(|n| stamp::packed_time_of_day(*n).is_some());
        return (packed && !numbers.is_empty()).then_some(Conversion::PackedTime);
    }
    // As seconds, these would be rows over a thousand times a second, some ten hours after the count began.
    let (first, last) = numbers.first().zip(numbers.last())?;
    let step = (last - first) / (numbers.len() - 1) as f64;
    ((30_000.0..60_000.0).contains(first) && step > 0.0 && step < 9e-4).then_some(Conversion::SpreadsheetDays)
}

//! Finds a row's time, in one column or spread over several.

use std::ops::Range;

use super::makers::Maker;
use super::units::{Conversion, Dimension, SPREADSHEET_DAYS, Unit};
use super::zones::{self, ZoneColumn};
use super::{Cells, Header, Name, among};
use crate::logs::time::stamp::{self, DateOrder, Stamp, WrittenDate, WrittenZone};
use crate::logs::time::{self, Clock, DAY_S, MIN_UNIX_S, format_time, parse_time, quote};
use crate::logs::{Note, ReadSettings};

/// The measurement's time comes before the time of its arrival.
const TIMES: [&str; 25] = [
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
    "time of validity",
];
const DATES: [&str; 5] = ["date", "date utc", "utc date", "date gmt", "fecha"];
const CALENDAR: [&[&str]; 3] = [&["year", "yyyy", "yr"], &["month", "mon"], &["day", "dd"]];
const CLOCK: [&[&str]; 3] =
    [&["hour", "hours", "hh", "hr"], &["minute", "minutes", "min"], &["second", "seconds", "sec", "ss"]];
/// ExifTool's table has many times. The receiver's is in UTC and belongs to the position; the camera's come next.
const EXIFTOOL_TIMES: [&[&[&str]]; 3] = [
    &[&["GPSDateTime"]],
    &[&["GPSDateStamp"], &["GPSTimeStamp"]],
    &[&["SubSecDateTimeOriginal", "DateTimeOriginal", "CreateDate"]],
];
const SECONDS_AND_NANOSECONDS: [&[&str]; 2] = [
    &["header stamp sec", "header stamp secs", "secs", "sec"],
    &["header stamp nanosec", "header stamp nsecs", "nsecs", "nanosec", "nsec"],
];
/// A spreadsheet's day numbers from 1982 to 2064, and MATLAB's.
const SPREADSHEET_SPAN: Range<f64> = 30_000.0..60_000.0;
const MATLAB_SPAN: Range<f64> = 724_000.0..754_000.0;
/// The usual intervals of gauges and loggers. As seconds, such steps of a day number would be no usual rate.
const INTERVALS_MIN: [f64; 8] = [2.0, 5.0, 6.0, 10.0, 15.0, 20.0, 30.0, 60.0];

/// The columns that hold a table's times, and the clock that reads them.
#[derive(Clone, Debug)]
pub struct TimeColumn {
    indices: Vec<usize>,
    label: String,
    /// Of the last column.
    conversion: Option<Conversion>,
    scale: Option<f64>,
    offset: f64,
    /// Whether the first of two columns is a spreadsheet's day number.
    has_day_numbers: bool,
    /// The column with AM or PM.
    meridiem: Option<usize>,
    /// The column with the milliseconds of times that have none.
    milliseconds: Option<usize>,
    zone: Option<ZoneColumn>,
    pub(crate) clock: Clock,
    /// What the header says that is not clear.
    pub(crate) note: Option<Note>,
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
        let is_counted = indices.len() == 1
            && samples.iter().any(|row| matches!(row.number(last), Ok(Some(count)) if count >= MIN_UNIX_S));
        let finds_zone = settings.time_zone.is_none() && !is_counted;
        let zone = ZoneColumn::find(header, last, samples).filter(|_| finds_zone);
        let stated_zone = zones::in_header(header, &indices).filter(|_| finds_zone && zone.is_none());
        let note = stated_zone.and_then(|stated| stated.map(|zone| clock.set_zone(zone)).err());
        let is_guessed = column.column.is_empty() && header.all_known(&TIMES).is_empty();
        let note = note.or_else(|| other_times(header, &indices, samples).filter(|_| is_guessed));
        if let Some(order) = stated_order(header, indices[0], samples) {
            clock.suggest_order(order);
        }
        let lacks_day = |row: &dyn Cells| Stamp::parse(row.text(last)).is_some_and(|stamp| stamp.date.is_none());
        let is_dateless =
            indices.len() == 1 && clock.near_s().is_none() && samples.first().is_some_and(|row| lacks_day(row));
        let titled = header.preamble.iter().filter(|_| is_dateless).find_map(|line| Some((day_in_title(line)?, line)));
        let dated = titled.map(|(midnight_s, line)| {
            clock.set_near(midnight_s + DAY_S / 2.0);
            Note::note(
                "date-from-title",
                format!("its day is taken from the line {}", quote(line)),
                "To overrule it, set `date`.",
            )
        });
        let note = note.or(dated);
        let named = header.parsed.get(last).and_then(Name::unit).filter(|_| column.unit.is_none());
        // As in netCDF's conventions: `seconds since 2000-01-01`.
        let since = named
            .as_deref()
            .and_then(|named| named.split_once(" since "))
            .filter(|_| column.scale.is_none() && column.offset.is_none() && settings.date.is_none());
        let since = since.and_then(|(unit, start)| Some((unit, parse_time(start.trim()).filter(|_| start.len() > 4)?)));
        let unit = column.unit.as_deref().or(since.map(|since| since.0)).or(named.as_deref());
        let unit = unit.and_then(|unit| Unit::of(unit, Dimension::Time));
        if column.unit.is_some() && unit.is_some_and(|unit| unit.dimension != Dimension::Time) {
            return Err("columns.time: the unit is not one of time".into());
        }
        let is_day_number = indices.len() == 1 && since.is_none() && holds_day_numbers(samples, last);
        let stated = unit.filter(|unit| unit.dimension == Dimension::Time).map(|unit| match unit.factor() {
            Some(DAY_S) if is_day_number => SPREADSHEET_DAYS,
            _ => unit.conversion,
        });
        let is_date = header.parsed.get(last).is_some_and(|name| name.has("date datetime excel serial"));
        let guess =
            || guess_unit(samples, last, indices.len()).or((is_date && is_day_number).then_some(SPREADSHEET_DAYS));
        let is_meridiem =
            |row: &dyn Cells| ["am", "pm", "a.m.", "p.m."].contains(&row.text(last + 1).to_lowercase().as_str());
        Ok(Some(Self {
            label: indices.iter().map(|&index| header.label(index)).collect::<Vec<_>>().join(", "),
            conversion: stated.or_else(|| guess().filter(|_| column.scale.is_none())),
            has_day_numbers: indices.len() == 2 && is_day_and_time(samples, indices[0], last),
            meridiem: samples.iter().any(|row| is_meridiem(row)).then_some(last + 1),
            milliseconds: Some(last + 1).filter(|_| has_milliseconds_after(header, last, samples)),
            indices,
            scale: column.scale,
            offset: column.offset.or(since.map(|since| since.1)).unwrap_or(0.0),
            zone,
            clock,
            note,
        }))
    }

    /// Takes numbers that could be a spreadsheet's days as such, whatever their steps.
    pub(crate) fn prefer_days(&mut self, samples: &[impl Cells]) {
        let is_open = self.conversion.is_none() && self.scale.is_none() && self.indices.len() == 1;
        if is_open && holds_day_numbers(samples, self.indices[0]) {
            self.conversion = Some(SPREADSHEET_DAYS);
        }
    }

    /// The columns that it reads.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        let others = [self.meridiem, self.milliseconds, self.zone.as_ref().map(|zone| zone.index)];
        self.indices.iter().copied().chain(others.into_iter().flatten())
    }

    pub(crate) fn read(&mut self, cells: &impl Cells) -> Result<f64, String> {
        if let Some(zone) = &mut self.zone {
            zone.apply(cells, &mut self.clock)?;
        }
        let time_s = self.logged(cells).map_err(|cause| format!("{cause} (column {})", self.label))?;
        let milliseconds = self.milliseconds.and_then(|index| cells.number(index).ok()?);
        Ok(time_s + self.offset + milliseconds.unwrap_or(0.0) / 1e3)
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
        let day_text = || match number(0).filter(|_| self.has_day_numbers) {
            Some(day) => format_time(days_from_1970(SPREADSHEET_DAYS, day.floor()) * DAY_S),
            None => text(0).to_owned(),
        };
        let written = match (self.indices.len(), number(last)) {
            (_, None) if text(last).is_empty() => return Err("the time is missing".into()),
            (1, Some(count)) if !time::is_packed_date(text(0)) => return self.counted(None, count),
            (1, _) if self.meridiem.is_none() => return self.clock.written(text(0)),
            (1, _) => text(0).to_owned(),
            (2, Some(fraction)) if !self.has_day_numbers && number(0).is_some() && stamp::date(text(0)).is_none() => {
                let unit = self
                    .conversion
                    .and_then(|unit| if let Conversion::Times(unit @ ..=1.0) = unit { Some(unit) } else { None });
                return self.clock.count(number(0).unwrap_or_default() + fraction * unit.unwrap_or(1e-9), Some(1.0));
            }
            (2, Some(count)) => {
                let day = day_text();
                return self.counted(Some(without_midnight(&day)), count);
            }
            (2, None) => format!("{} {}", without_midnight(&day_text()), without_day_zero(text(1))),
            (4, Some(_)) if number(1).is_some() && stamp::date(text(0)).is_some() => {
                format!("{} {}", text(0), clock_text())
            }
            (4, Some(count)) => return self.counted(Some(&date_text()), count),
            (4, None) => format!("{} {}", date_text(), text(3)),
            _ => format!("{} {}", date_text(), clock_text()),
        };
        match self.meridiem {
            Some(index) => self.clock.written(&format!("{written} {}", cells.text(index))),
            None => self.clock.written(&written),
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
            (Some(days @ Conversion::Days(_)), _) => {
                let local_s = self.clock.count(days_from_1970(days, count) * DAY_S, Some(1.0))?;
                return Ok(self.clock.local((local_s * 1e3).round() / 1e3));
            }
            (Some(Conversion::Times(unit)), None) => return self.clock.count(count, Some(unit)),
            (_, None) => return self.clock.count(count, self.scale.map(|_| 1.0)),
            (Some(Conversion::Times(DAY_S)), Some(_)) => (count * DAY_S * 1e3).round() / 1e3,
            (Some(Conversion::Times(unit)), Some(_)) if (count * unit).abs() < MIN_UNIX_S => count * unit,
            _ => {
                return Err(format!("is {count} hhmmss or seconds? Add `columns.time.unit = \"hhmmss\"` or `\"s\"`"));
            }
        };
        let stamp = Stamp { date, seconds, zone: WrittenZone::Unstated };
        self.clock.stamp(stamp).map_err(|cause| format!("{} {cause}", day.map_or_else(|| count.to_string(), quote)))
    }
}

fn days_from_1970(conversion: Conversion, count: f64) -> f64 {
    if let Conversion::Days(before) = conversion { count - before } else { count }
}

/// A spreadsheet may add midnight to a date.
fn without_midnight(day: &str) -> &str {
    [" 00:00:00", "T00:00:00", " 0:00", " 00:00"].iter().find_map(|end| day.strip_suffix(end)).unwrap_or(day)
}

/// And the day from which it counts to a time.
fn without_day_zero(time: &str) -> &str {
    ["1899-12-30", "1899-12-31", "1900-01-01"].iter().find_map(|day| time.strip_prefix(day)?.get(1..)).unwrap_or(time)
}

/// The order that a name such as `Date (dd/mm/yyyy)` or the table's maker gives, if the first dates allow it.
fn stated_order(header: &Header, index: usize, samples: &[impl Cells]) -> Option<DateOrder> {
    let label = header.label(index).to_lowercase();
    let is_placeholder = |word: &&str| {
        ["d", "m", "y"]
            .iter()
            .any(|letter| !word.is_empty() && word.trim_matches(|other| letter.contains(other)).is_empty())
    };
    let words = label.split(|letter: char| !letter.is_alphabetic());
    let order = match words.filter(is_placeholder).map(|word| &word[..1]).take(3).collect::<String>().as_str() {
        "dmy" => DateOrder::Dmy,
        "mdy" => DateOrder::Mdy,
        "ymd" => DateOrder::Ymd,
        _ => Maker::of(header)?.date_order()?,
    };
    let mut dates = samples.iter().filter_map(|row| Stamp::parse(row.text(index))?.date);
    dates.all(|date| !matches!(date, WrittenDate::Numbers(numbers, _) if order.day(numbers).is_none())).then_some(order)
}

/// The start of the day in a line such as `Dive date: 2024-03-31`. That of an export or a calibration is another.
fn day_in_title(line: &str) -> Option<f64> {
    let (label, rest) = line.split_once([':', '=', ',', ';', '\t'])?;
    let label = Name::parse(label);
    let is_dives = label.words.iter().all(|word| among("date datum fecha day dive survey start of utc", word));
    let cell =
        rest.split([';', '\t']).flat_map(|cells| cells.split(",,")).find(|cell| cell.contains(char::is_numeric))?;
    let stamp =
        Stamp::parse(cell.trim_matches([' ', ',', '"'])).filter(|_| is_dives && label.has("date datum fecha day"))?;
    Clock::default().stamp(Stamp { seconds: 0.0, zone: WrittenZone::Unstated, ..stamp }).ok()
}

/// Names the other columns that could be the time.
fn other_times(header: &Header, indices: &[usize], samples: &[impl Cells]) -> Option<Note> {
    let is_other = |index: &usize| {
        !indices.contains(index)
            && is_time_name(&header.parsed[*index])
            && samples.iter().any(|row| is_whole_time(row, *index))
    };
    let others: Vec<_> = (0..header.parsed.len()).filter(is_other).take(6).map(|index| header.label(index)).collect();
    let message =
        format!("the time is read from column {}, and not from {}", header.label(indices[0]), others.join(" or "));
    (!others.is_empty()).then(|| Note::check("time-column-guessed", message, "Say which with `columns.time`."))
}

/// Whether a column's name is one of those for a time or a date.
pub(crate) fn is_time_name(name: &Name) -> bool {
    name.has("time timestamp date datetime utc")
}

fn numbers(samples: &[impl Cells], index: usize) -> Vec<f64> {
    samples.iter().filter_map(|row| row.number(index).ok().flatten()).collect()
}

fn holds_day_numbers(samples: &[impl Cells], index: usize) -> bool {
    let numbers = numbers(samples, index);
    !numbers.is_empty() && numbers.iter().all(|number| SPREADSHEET_SPAN.contains(number))
}

/// Whether two columns are a day number and a time of day, rather than seconds and their fraction.
fn is_day_and_time(samples: &[impl Cells], day: usize, time: usize) -> bool {
    holds_day_numbers(samples, day) && numbers(samples, time).iter().all(|fraction| *fraction < 1.0)
}

fn has_milliseconds_after(header: &Header, time: usize, samples: &[impl Cells]) -> bool {
    let is_whole = |row: &dyn Cells| {
        let seconds = row.number(time).ok().flatten().or_else(|| Some(Stamp::parse(row.text(time))?.seconds));
        seconds.is_none_or(|seconds| seconds.fract() == 0.0 && seconds < 1e3 * MIN_UNIX_S)
    };
    let is_named = |name: &Name| name.words.len() == 1 && name.has("ms msec msecs millis millisecond milliseconds");
    header.parsed.get(time + 1).is_some_and(is_named)
        && samples.iter().all(|row| is_whole(row))
        && numbers(samples, time + 1).iter().all(|count| (0.0..1000.0).contains(count))
}

fn full_year(year: &str) -> String {
    let short = year.parse::<u32>().ok().filter(|year| *year < 100);
    short.map_or_else(|| year.to_owned(), |year| (2000 + year).to_string())
}

fn find(header: &Header, samples: &[impl Cells]) -> Result<Vec<usize>, String> {
    let one = |names: &[&str]| Ok::<_, String>(header.known(names)?.map(|found| found.index));
    let all = |lists: &[&[&str]]| lists.iter().map(|names| one(names).ok().flatten()).collect::<Option<Vec<_>>>();
    let is_whole = |index: usize| samples.iter().any(|row| is_whole_time(row, index));
    // Other tables may have ExifTool's columns joined to their own.
    let is_exiftools = header.position("SourceFile").is_some_and(|at| at == 0 || header.all_known(&TIMES).is_empty());
    if let Some(columns) = EXIFTOOL_TIMES.iter().filter(|_| is_exiftools).find_map(|tags| all(tags)) {
        return Ok(columns);
    }
    if let Some(pair) = all(&SECONDS_AND_NANOSECONDS) {
        return Ok(pair);
    }
    let holds_dates = |index: &usize| samples.iter().any(|row| Stamp::parse(row.text(*index)).is_some());
    let holds_days = |index: &usize| holds_dates(index) || holds_day_numbers(samples, *index);
    let loose_day = || Some(header.mentioning(&["date", "!time"]).ok()??.index).filter(holds_days);
    // "Datum" is a date in German, and in English names a coordinate system.
    let is_date = |index: &usize| {
        holds_days(index) || samples.iter().any(|row| row.text(*index).starts_with(|first: char| first.is_numeric()))
    };
    let german = || header.all_known(&["datum"]).into_iter().map(|found| found.index).find(is_date);
    let day = one(&DATES)?.or_else(german).or_else(loose_day).map(|index| vec![index]).or_else(|| all(&CALENDAR));
    // Of two clocks, such as `Time (GPS)` and `Time (PC)`, the first.
    let named = match &header.all_known(&TIMES)[..] {
        [first, second, ..] if first.unit != second.unit => Some(first.index),
        _ => one(&TIMES)?,
    };
    let in_utc = || Some(header.mentioning(&["utc", "gmt", "!date"]).ok()??.index).filter(holds_dates);
    let time = match named {
        None if day.is_none() => match header.mentioning(&["time", "timestamp", "datetime"]) {
            Ok(Some(found)) => Some(found.index),
            other => in_utc().map_or(other.map(|_| None), |index| Ok(Some(index)))?,
        },
        None => header.mentioning(&["time", "hora", "uhrzeit"]).ok().flatten().map(|found| found.index).or_else(in_utc),
        found => found,
    };
    Ok(match (day, time) {
        (Some(day), Some(time)) if holds_day_numbers(samples, day[0]) && holds_day_numbers(samples, time) => vec![time],
        (Some(day), Some(time)) if !is_whole(time) => [day, vec![time]].concat(),
        // Beside a time of day there may be a column that needs no date.
        (None, Some(time)) if !is_whole(time) => {
            vec![TIMES.iter().find_map(|name| one(&[name]).ok()?.filter(|at| is_whole(*at))).unwrap_or(time)]
        }
        (_, Some(time)) => vec![time],
        (Some(day), None) if day.len() == 1 && (is_whole(day[0]) || holds_day_numbers(samples, day[0])) => day,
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
    let numbers = numbers(samples, index);
    let six_digits = |row: &dyn Cells| row.text(index).bytes().take_while(u8::is_ascii_digit).count() == 6;
    if columns > 1 {
        let packed = samples.iter().all(|row| six_digits(row))
            && numbers.iter().all(|n| stamp::packed_time_of_day(*n).is_some());
        let is_fraction_of_day = numbers.iter().all(|n| (0.0..1.0).contains(n)) && numbers.iter().any(|n| *n > 0.0);
        return (packed && !numbers.is_empty())
            .then_some(Conversion::PackedTime)
            .or(is_fraction_of_day.then_some(Conversion::Times(DAY_S)));
    }
    let (first, last) = numbers.first().zip(numbers.last())?;
    let step = (last - first) / (numbers.len() - 1) as f64;
    // As seconds, these would be rows over a thousand times a second, many hours after the count began.
    let is_dense = step > 0.0 && step < 9e-4;
    let is_regular = INTERVALS_MIN.iter().any(|minutes| (step * 1440.0 / minutes - 1.0).abs() < 1e-3);
    match first {
        _ if !is_dense && !is_regular => None,
        first if MATLAB_SPAN.contains(first) => Unit::named("datenum").map(|unit| unit.conversion),
        first => SPREADSHEET_SPAN.contains(first).then_some(SPREADSHEET_DAYS),
    }
}

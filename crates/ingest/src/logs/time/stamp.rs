//! The parts of a written date and time.

use jiff::civil::Date;
use serde::Deserialize;

/// How each month's name starts in the languages of western Europe.
const MONTHS: [&str; 12] = [
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz maa mrt",
    "apr abr avr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug ago aoû aou",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec déc dez dic des",
];

/// The marks of a twelve-hour clock, and the hours that each adds.
const HALVES: [(&str, u32); 6] = [("am", 0), ("pm", 12), ("a.m.", 0), ("p.m.", 12), ("a. m.", 0), ("p. m.", 12)];

/// The abbreviations that mean one zone, by their minutes east of Greenwich.
const ZONES: [(i32, &[&str]); 20] = [
    (-600, &["HST"]),
    (-540, &["AKST"]),
    (-480, &["PST", "AKDT"]),
    (-420, &["MST", "PDT"]),
    (-360, &["MDT"]),
    (-300, &["EST"]),
    (-240, &["EDT"]),
    (-180, &["ADT", "BRT"]),
    (0, &["WET"]),
    (60, &["CET", "MEZ", "WEST"]),
    (120, &["CEST", "MESZ", "EET", "SAST"]),
    (180, &["EEST", "MSK"]),
    (480, &["AWST", "SGT", "HKT"]),
    (540, &["JST", "KST"]),
    (570, &["ACST"]),
    (600, &["AEST"]),
    (630, &["ACDT"]),
    (660, &["AEDT"]),
    (720, &["NZST"]),
    (780, &["NZDT"]),
];

/// The order of the numbers in a date such as 03/04/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WrittenDate {
    /// Days from 1970.
    Certain(i64),
    /// Three numbers, and the orders that people use with their separator.
    Numbers([u32; 3], &'static [DateOrder]),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WrittenZone {
    Unstated,
    /// Seconds east of Greenwich.
    Offset(i32),
    /// The same, by an abbreviation such as CEST.
    Named(i32),
    /// Such as CST, which means several things.
    Abbreviated,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stamp {
    pub(crate) date: Option<WrittenDate>,
    /// Since midnight.
    pub(crate) seconds: f64,
    pub(crate) zone: WrittenZone,
}

/// Days from 1970. A year of two digits lies between 1980 and 2079.
pub(crate) fn day_number(year: u32, month: u32, day: u32) -> Option<i64> {
    let year = match year {
        0..80 => year + 2000,
        80..100 => year + 1900,
        1900..2200 => year,
        _ => return None,
    };
    let date = Date::new(year as i16, i8::try_from(month).ok()?, i8::try_from(day).ok()?).ok()?;
    Some(date.duration_since(jiff::civil::date(1970, 1, 1)).as_secs() / 86_400)
}

impl DateOrder {
    pub(crate) fn day(self, [a, b, c]: [u32; 3]) -> Option<i64> {
        match self {
            Self::Dmy => day_number(c, b, a),
            Self::Mdy => day_number(c, a, b),
            Self::Ymd => day_number(a, b, c),
        }
    }
}

impl Stamp {
    /// Reads a date, a time of day, or both.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let bytes = text.as_bytes();
        if let Some(stamp) = Self::iso(text) {
            return Some(stamp);
        }
        // EXIF writes its dates with colons.
        let skip = if bytes.len() >= 10 && bytes[4] == b':' && bytes[7] == b':' { 10 } else { 0 };
        let Some(colon) = memchr::memchr(b':', &bytes[skip..]).map(|at| at + skip) else {
            return Self::without_colons(text);
        };
        let hour = colon - bytes[..colon].iter().rev().take(2).take_while(|byte| byte.is_ascii_digit()).count();
        let before = text[..hour].trim_end_matches(['T', 't', ' ', '_', ',', '-']);
        let (seconds, after) = time_of_day(&text[hour..])?;
        if before.is_empty() {
            return match zone(after) {
                Some(zone) => Some(Self { date: None, seconds, zone }),
                None => Some(Self { date: Some(date(after)?), seconds, zone: WrittenZone::Unstated }),
            };
        }
        let (date, zone) = match (date(before), zone(after)) {
            (Some(date), Some(zone)) => (date, zone),
            // "Sep 21 16:59:10 CEST 2016"
            _ => {
                let (named, year) = after.rsplit_once(' ').unwrap_or(("", after));
                (date(&format!("{before} {year}"))?, zone(named)?)
            }
        };
        Some(Self { date: Some(date), seconds, zone })
    }

    /// The commonest form, `2024-03-31T12:30:00.5Z`, without the search that the others need.
    fn iso(text: &str) -> Option<Self> {
        let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', ..] = text.as_bytes() else { return None };
        let part = |from: usize, width: usize| Some(digits(&text[from..]).filter(|part| part.1 == width)?.0);
        let day = day_number(part(0, 4)?, part(5, 2)?, part(8, 2)?)?;
        let (seconds, after) = time_of_day(&text[11..])?;
        let zone = if after == "Z" { WrittenZone::Offset(0) } else { zone(after)? };
        Some(Self { date: Some(WrittenDate::Certain(day)), seconds, zone })
    }

    /// A date alone, or forms such as `20240331T123000Z` and `2024-03-31_12-30-00`.
    fn without_colons(text: &str) -> Option<Self> {
        if let Some(date) = date(text) {
            return Some(Self { date: Some(date), seconds: 0.0, zone: WrittenZone::Unstated });
        }
        let is_packed = text.as_bytes().get(..5)?.iter().all(u8::is_ascii_digit);
        let day_bytes = text.find(' ').filter(|blank| *blank <= 10).unwrap_or(if is_packed { 8 } else { 10 });
        let (day, rest) = text.split_at_checked(day_bytes)?;
        let date = date(day)?;
        let rest = rest.trim_start_matches(['T', ' ', '_', '-']);
        let clock = match rest.as_bytes().get(2)? {
            b'-' | b'.' | b'_' => format!("{}:{}:{}", rest.get(..2)?, rest.get(3..5)?, rest.get(6..)?),
            b'h' => rest.replacen(['h', 'm'], ":", 2).trim_end_matches(['s', ':']).to_owned(),
            _ => format!("{}:{}:{}", rest.get(..2)?, rest.get(2..4)?, rest.get(4..)?),
        };
        let (seconds, after) = time_of_day(&clock)?;
        Some(Self { date: Some(date), seconds, zone: zone(after)? })
    }
}

/// The number that `text` starts with, its count of digits, and the rest.
#[inline]
fn digits(text: &str) -> Option<(u32, usize, &str)> {
    let run = text.bytes().take_while(u8::is_ascii_digit);
    let (value, count) = run
        .fold((0u32, 0), |(sum, count), digit| (sum.wrapping_mul(10).wrapping_add(u32::from(digit - b'0')), count + 1));
    (1..=9).contains(&count).then(|| (value, count, &text[count..]))
}

fn time_of_day(text: &str) -> Option<(f64, &str)> {
    let (mut hour, _, rest) = digits(text)?;
    let (minute, _, mut rest) = digits(rest.strip_prefix(':')?)?;
    let mut second = 0.0;
    if let Some((whole, _, after)) = rest.strip_prefix(':').and_then(digits) {
        (second, rest) = (f64::from(whole), after);
        if let Some(fraction) = rest.strip_prefix(['.', ',', ':']) {
            let count = fraction.bytes().take_while(u8::is_ascii_digit).count();
            if let Some((value, used, _)) = digits(&fraction[..count.min(9)]) {
                second += f64::from(value) / f64::from(10u32.pow(used as u32));
            }
            rest = &fraction[count..];
        }
    }
    rest = rest.trim_start();
    for &(mark, add) in if rest.len() < 2 { &[][..] } else { &HALVES } {
        if rest.get(..mark.len()).is_some_and(|start| start.eq_ignore_ascii_case(mark)) && hour <= 12 {
            (hour, rest) = (hour % 12 + add, rest[mark.len()..].trim_start());
        }
    }
    // Second 60 is a leap second, or a logger's rounding.
    let valid = (hour < 24 || (hour, minute, second) == (24, 0, 0.0)) && minute < 60 && second < 61.0;
    valid.then(|| (f64::from(hour * 3600 + minute * 60) + second, rest))
}

/// Reads `Z`, `UTC`, `+02:00`, `-0330`, `GMT+2` or `CEST`.
pub(crate) fn zone(text: &str) -> Option<WrittenZone> {
    if text.is_empty() {
        return Some(WrittenZone::Unstated);
    }
    let (name, offset) = text.split_at(text.bytes().take_while(u8::is_ascii_alphabetic).count());
    if !["", "z", "utc", "gmt", "ut"].iter().any(|known| name.eq_ignore_ascii_case(known)) {
        if let Some((minutes, _)) = ZONES.iter().find(|(_, names)| names.contains(&text)) {
            return Some(WrittenZone::Named(minutes * 60));
        }
        let abbreviated = offset.is_empty() && (3..=4).contains(&name.len()) && name.ends_with('T');
        return abbreviated.then_some(WrittenZone::Abbreviated);
    }
    let offset = offset.trim_start();
    let Some(size) = offset.strip_prefix(['+', '-']) else {
        return offset.is_empty().then_some(WrittenZone::Offset(0));
    };
    let (hours, minutes, rest) = match digits(size)? {
        (both, 4, rest) => (both / 100, both % 100, rest),
        (hours, _, rest) => rest.strip_prefix(':').and_then(digits).map_or((hours, 0, rest), |m| (hours, m.0, m.2)),
    };
    // JavaScript and Java put the zone's name in brackets after its offset.
    let rest = rest.trim_start();
    let valid = hours <= 14 && minutes < 60 && (matches!(rest, "" | "UTC") || rest.ends_with([')', ']']));
    let sign = if offset.starts_with('-') { -1 } else { 1 };
    valid.then(|| WrittenZone::Offset(sign * (hours * 3600 + minutes * 60) as i32))
}

pub(crate) fn date(text: &str) -> Option<WrittenDate> {
    use DateOrder::{Dmy, Mdy, Ymd};
    let (mut numbers, mut widths, mut count, mut month) = ([0; 3], [0; 3], 0, None);
    let mut rest = text.trim();
    while !rest.is_empty() {
        if let Some((value, width, after)) = digits(rest) {
            (*numbers.get_mut(count)?, widths[count], rest) = (value, width, after);
            count += 1;
        } else {
            let (word, after) = rest.split_at(rest.find(|letter: char| !letter.is_alphabetic()).unwrap_or(rest.len()));
            let word = word.to_lowercase();
            let starts = |names: &&str| names.split(' ').any(|name| word.starts_with(name));
            match MONTHS.iter().position(starts) {
                Some(index) => month = Some(index as u32 + 1),
                None if starts(&"mon tue wed thu fri sat sun") => {}
                None if matches!(
                    &*word,
                    "st" | "nd" | "rd" | "th" | "de" | "年" | "月" | "日" | "년" | "월" | "일"
                ) => {}
                None => return None,
            }
            rest = after;
        }
        rest = rest.trim_start_matches(['-', '/', '.', ',', ':', '_', ' ']);
    }
    let [a, b, c] = numbers;
    let orders: &[DateOrder] = match (count, month, widths) {
        (1, None, [8, ..]) if a >= 19_000_000 => {
            return day_number(a / 10_000, a / 100 % 100, a % 100).map(WrittenDate::Certain);
        }
        (2, Some(month), [4, ..]) => return day_number(a, month, b).map(WrittenDate::Certain),
        (2, Some(month), _) => return day_number(b, month, a).map(WrittenDate::Certain),
        (3, None, [4, ..]) => return day_number(a, b, c).map(WrittenDate::Certain),
        (3, None, [1..=2, 1..=2, 2 | 4]) if text.contains('.') => &[Dmy],
        (3, None, [1..=2, 1..=2, 2]) if !text.contains('/') => &[Dmy, Mdy, Ymd],
        (3, None, [1..=2, 1..=2, 2 | 4]) => &[Dmy, Mdy],
        _ => return None,
    };
    [Dmy, Mdy, Ymd].iter().any(|order| order.day(numbers).is_some()).then_some(WrittenDate::Numbers(numbers, orders))
}

/// Seconds since midnight of a time written as the number `hhmmss.sss`.
pub(crate) fn packed_time_of_day(packed: f64) -> Option<f64> {
    let whole = packed as u32;
    let (hour, minute) = (whole / 10_000, whole / 100 % 100);
    let second = packed - f64::from(whole / 100 * 100);
    (packed >= 0.0 && hour < 24 && minute < 60 && second < 61.0).then(|| f64::from(hour * 3600 + minute * 60) + second)
}

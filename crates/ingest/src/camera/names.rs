//! Reads times from file names.

use jiff::fmt::strtime::BrokenDownTime;

use super::metadata::Stamp;

/// Unix seconds of the years 1990 to 2070: a number outside them is not a time.
const PLAUSIBLE_S: std::ops::Range<f64> = 6.3e8..3.2e9;
/// From 2033 on, ten digits could as well be a date and an hour.
const MAX_UNIX_S: f64 = 1.99e9;

/// How a file's name gives its time. The default reads the forms that cannot be mistaken: year (of four digits),
/// month, day, hour, minute and second with any separators, or Unix time.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NamePattern(Option<String>);

impl NamePattern {
    /// A pattern in `strftime`'s notation, such as `%y%m%d_%H%M%S`. It may match anywhere in a name.
    pub fn new(pattern: &str) -> Result<Self, String> {
        let example =
            jiff::civil::date(2024, 11, 23).at(14, 35, 56, 125_000_000).to_zoned_datetime(jiff::tz::TimeZone::UTC);
        let name =
            example.and_then(|time| jiff::fmt::strtime::format(pattern, &time)).map_err(|error| error.to_string())?;
        match parse(pattern, &name) {
            Some(_) => Ok(Self(Some(pattern.to_owned()))),
            None => Err("must give the date and the time of day, as \"%y%m%d_%H%M%S\" does".into()),
        }
    }

    /// The time in a name.
    pub fn stamp(&self, name: &str) -> Option<Stamp> {
        let in_number = |at: usize| name[..at].ends_with(|c: char| c.is_ascii_digit());
        let mut rests = name.char_indices().filter(|&(at, _)| !in_number(at)).map(|(at, _)| &name[at..]);
        match &self.0 {
            Some(pattern) => rests.find_map(|rest| parse(pattern, rest)),
            None => rests.find_map(|rest| calendar(rest).or_else(|| unix(rest))),
        }
    }
}

fn parse(pattern: &str, text: &str) -> Option<Stamp> {
    let (time, _) = BrokenDownTime::parse_prefix(pattern, text).ok()?;
    match time.to_timestamp() {
        Ok(instant) => Some(Stamp::unix(instant.as_duration().as_secs_f64())),
        Err(_) => time.hour().and(time.to_datetime().ok()).map(|time| Stamp::new(time, None)),
    }
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

fn fraction(digits: &str) -> f64 {
    format!("0.{digits}").parse().unwrap_or(0.0)
}

fn calendar(mut text: &str) -> Option<Stamp> {
    let mut parts = [0i16; 6];
    for (index, part) in parts.iter_mut().enumerate() {
        if index > 0 {
            text = text.strip_prefix(['-', '_', '.', ':', ' ', 'T']).unwrap_or(text);
        }
        let (digits, rest) = text.split_at_checked(if index == 0 { 4 } else { 2 })?;
        (*part, text) = (split_digits(digits).1.is_empty().then(|| digits.parse().ok())??, rest);
    }
    let [month, day, hour, minute, second] = [1, 2, 3, 4, 5].map(|index| parts[index] as i8);
    let time = jiff::civil::DateTime::new(parts[0], month, day, hour, minute, second, 0).ok()?;
    // After an underscore or a dash, digits may as well be a counter.
    let (digits, rest) = split_digits(text.strip_prefix('.').unwrap_or(text));
    let mut stamp = Stamp::new(time, rest.starts_with('Z').then_some(0.0));
    stamp.time_s += fraction(digits);
    PLAUSIBLE_S.contains(&stamp.time_s).then_some(stamp)
}

/// Seconds, with or without a fraction, or milli-, micro- or nanoseconds.
fn unix(text: &str) -> Option<Stamp> {
    let (digits, rest) = split_digits(text);
    let below_second = match digits.len() {
        10 => rest.strip_prefix('.').map_or("", |rest| split_digits(rest).0),
        13 | 16 | 19 => &digits[10..],
        _ => return None,
    };
    let time_s = digits[..10].parse::<f64>().ok()? + fraction(below_second);
    (PLAUSIBLE_S.start..MAX_UNIX_S).contains(&time_s).then_some(Stamp::unix(time_s))
}

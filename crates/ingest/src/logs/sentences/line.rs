//! Finds the sentence in a line, checks it, and splits it into fields.

use crate::logs::columns::units::from_degrees_minutes;
use crate::logs::time::quote;
use crate::logs::time::stamp::{day_number, packed_time_of_day};

/// More than any sentence that is read has.
const MAX_FIELDS: usize = 24;
/// A logger's prefix is a time and perhaps a name. Anything longer is a table that quotes sentences.
const MAX_PREFIX_BYTES: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Nmea,
    Pd6,
    WaterLinked,
    Json,
    EvoLogics,
}

/// A line as the logger's prefix, the family of its sentence, and the sentence.
pub(super) fn locate(line: &str) -> Option<(&str, Family, &str)> {
    let bytes = line.as_bytes();
    let family = |at: usize| match bytes[at..] {
        [b'$', b'A'..=b'Z', b'A'..=b'Z' | b'0'..=b'9', ..] => Some(Family::Nmea),
        [b':', b'A'..=b'Z', b'A'..=b'Z', b',', ..] => Some(Family::Pd6),
        [b'w', b'r', b'a'..=b'z', b',', ..] => Some(Family::WaterLinked),
        [b'{', b'"', ..] | [b'{', b' ', b'"', ..] => Some(Family::Json),
        [b'U', b'S', b'B', b'L', b'L', b'O', b'N', b'G', b',', ..] => Some(Family::EvoLogics),
        _ => None,
    };
    let head = bytes.iter().take(MAX_PREFIX_BYTES).enumerate();
    let mut starts = head.filter(|(_, byte)| matches!(byte, b'$' | b':' | b'w' | b'{' | b'U')).map(|(at, _)| at);
    let (at, family) = starts.find_map(|at| Some((at, family(at)?)))?;
    let prefix = &line[..at];
    let prefix = if family == Family::EvoLogics { prefix.split("+++AT").next().unwrap_or_default() } else { prefix };
    Some((prefix, family, line[at..].trim_ascii_end().trim_end_matches('"')))
}

/// The text before the checksum, and whether there is one.
pub(super) fn verify(sentence: &str, family: Family) -> Result<(&str, bool), String> {
    let body = sentence.strip_prefix('$').unwrap_or(sentence);
    let Some(star) = memchr::memrchr(b'*', body.as_bytes()) else { return Ok((body, false)) };
    let (body, stated) = (&body[..star], body.get(star + 1..star + 3).and_then(|hex| u8::from_str_radix(hex, 16).ok()));
    let sum = match family {
        // CRC-8 with polynomial 7.
        Family::WaterLinked => {
            body.bytes().fold(0, |crc, byte| (0..8).fold(crc ^ byte, |crc, _| (crc << 1) ^ (7 * (crc >> 7))))
        }
        _ => body.bytes().fold(0, |sum, byte| sum ^ byte),
    };
    if stated == Some(sum) { Ok((body, true)) } else { Err(format!("bad checksum in {}", quote(sentence))) }
}

/// A sentence's name, which is field 0, and its other fields.
pub(super) struct Fields<'a> {
    fields: [&'a str; MAX_FIELDS],
    count: usize,
}

impl<'a> Fields<'a> {
    pub(super) fn split(body: &'a str) -> Self {
        let mut split = Self { fields: [""; MAX_FIELDS], count: 0 };
        let mut from = 0;
        for (at, byte) in body.bytes().enumerate() {
            if byte == b',' && split.count < MAX_FIELDS - 1 {
                split.fields[split.count] = &body[from..at];
                (split.count, from) = (split.count + 1, at + 1);
            }
        }
        split.fields[split.count] = &body[from..];
        split
    }

    pub(super) fn text(&self, index: usize) -> &'a str {
        self.fields[index].trim_ascii()
    }

    /// Refuses a sentence with fewer fields after its name.
    pub(super) fn need(&self, count: usize) -> Result<(), String> {
        if self.count >= count {
            return Ok(());
        }
        Err(format!("{} is cut off after {} of {count} fields", quote(self.text(0)), self.count))
    }

    pub(super) fn number(&self, index: usize) -> Result<Option<f64>, String> {
        match self.text(index) {
            "" => Ok(None),
            text => match fast_float2::parse::<f64, _>(text) {
                Ok(number) => Ok(number.is_finite().then_some(number)),
                Err(_) => Err(self.fault(index, "a number")),
            },
        }
    }

    pub(super) fn numbers<const N: usize>(&self, indices: [usize; N]) -> Result<[Option<f64>; N], String> {
        let mut numbers = [None; N];
        for (number, index) in numbers.iter_mut().zip(indices) {
            *number = self.number(index)?;
        }
        Ok(numbers)
    }

    /// The root mean square of the errors along two axes, in this field and the next.
    pub(super) fn sigma(&self, index: usize) -> Result<Option<f64>, String> {
        Ok(self.number(index)?.zip(self.number(index + 1)?).map(|(a, b)| a.hypot(b) / std::f64::consts::SQRT_2))
    }

    /// Degrees from `dddmm.mmmm` and the hemisphere in the field after it.
    pub(super) fn coordinate(&self, index: usize) -> Result<Option<f64>, String> {
        let Some(packed) = self.number(index)? else { return Ok(None) };
        let degrees = from_degrees_minutes(packed).ok_or_else(|| self.fault(index, "degrees and minutes"))?;
        match self.text(index + 1) {
            "N" | "E" => Ok(Some(degrees)),
            "S" | "W" => Ok(Some(-degrees)),
            _ => Err(self.fault(index + 1, "N, S, E or W")),
        }
    }

    /// Seconds since midnight from `hhmmss.sss`.
    pub(super) fn time(&self, index: usize) -> Result<Option<f64>, String> {
        self.number(index)?
            .map(|packed| packed_time_of_day(packed).ok_or_else(|| self.fault(index, "a time")))
            .transpose()
    }

    /// Days from 1970, from day, month and year in three fields.
    pub(super) fn day(&self, index: usize) -> Option<i64> {
        let part = |index: usize| self.text(index).parse().ok();
        day_number(part(index + 2)?, part(index + 1)?, part(index)?)
    }

    fn fault(&self, index: usize, what: &str) -> String {
        format!("{} is not {what} (field {index} of {})", quote(self.text(index)), quote(self.text(0)))
    }
}

/// A standard name as its talker and its type. Receivers change talker with the satellites in view, so theirs is dropped.
pub(super) fn talker_and_type<'a>(fields: &Fields<'a>) -> Option<(&'a str, &'a str)> {
    let (talker, kind) = fields.text(0).split_at_checked(2)?;
    Some((if talker.starts_with('G') { "" } else { talker }, kind))
}

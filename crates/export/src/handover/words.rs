//! Numbers and times as a reader wants them, and users' text made safe for markup.

use std::fmt::{self, Write};

pub(super) use divemap_core::duration::format_duration as duration;
use jiff::Timestamp;

/// Earlier times count from the start of a log, not from 1970.
const FIRST_DATED_S: f64 = 1e8;

/// Text that stays text in HTML and XML, in content and in quoted attributes.
pub(super) struct Text<'a>(pub(super) &'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            '\n' | '\t' => f.write_char(letter),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(letter),
        })
    }
}

/// A number to this many significant digits, with thousands set apart.
pub(super) fn number(value: f64, digits: i32) -> String {
    if !value.is_finite() {
        return "–".to_owned();
    }
    let decimals = if value == 0.0 { 0 } else { (digits - 1 - value.abs().log10().floor() as i32).clamp(0, 9) };
    let plain = format!("{:.*}", decimals as usize, value.abs());
    let whole = plain.find('.').unwrap_or(plain.len());
    let mut text = String::from(if value < 0.0 { "−" } else { "" });
    for (place, digit) in plain.char_indices() {
        if place > 0 && place < whole && (whole - place) % 3 == 0 {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

pub(super) fn whole(count: usize) -> String {
    number(count as f64, 1)
}

/// `1 frame`, `2 frames`.
pub(super) fn count(count: usize, one: &str, many: &str) -> String {
    format!("{} {}", whole(count), if count == 1 { one } else { many })
}

pub(super) fn length(metres: f64) -> String {
    match metres.abs() {
        0.0 => "0 m".to_owned(),
        ..0.00995 => format!("{} mm", number(metres * 1e3, 2)),
        ..0.995 => format!("{} cm", number(metres * 1e2, 2)),
        ..1e3 => format!("{} m", number(metres, 2)),
        _ => format!("{} km", number(metres / 1e3, 3)),
    }
}

pub(super) fn area(square_metres: f64) -> String {
    format!("{} m²", number(square_metres, if square_metres < 10.0 { 2 } else { 3 }))
}

pub(super) fn percent(share: f64) -> String {
    format!("{} %", number(share * 100.0, 2))
}

pub(super) fn bytes(bytes: u64) -> String {
    let power = (bytes.max(1).ilog10() / 3).min(4);
    let digits = if power == 0 { 1 } else { 2 };
    format!(
        "{} {}",
        number(bytes as f64 / 1e3f64.powi(power as i32), digits),
        ["B", "kB", "MB", "GB", "TB"][power as usize]
    )
}

/// A time to the millisecond, in the form of `strftime`; empty if it is no time.
pub(super) fn stamp(time_s: f64, form: &str) -> String {
    let time = Timestamp::from_millisecond((time_s * 1e3).round() as i64).ok().filter(|_| time_s.is_finite());
    time.map_or_else(String::new, |time| time.strftime(form).to_string())
}

/// The time of day in UTC.
pub(super) fn clock(time_s: f64) -> String {
    stamp(time_s.round(), "%H:%M:%S")
}

pub(super) fn date(time_s: f64) -> Option<String> {
    (time_s > FIRST_DATED_S).then(|| stamp(time_s, "%-d %B %Y"))
}

pub(super) fn iso(time_s: f64) -> String {
    stamp(time_s, "%Y-%m-%dT%H:%M:%S%.3fZ")
}

/// The largest of 1, 2 or 5 times a power of ten that is not over `most`.
pub(super) fn round_step(most: f64) -> f64 {
    let power = 10f64.powf(most.log10().floor());
    [5.0, 2.0].into_iter().map(|step| step * power).find(|&step| step <= most).unwrap_or(power)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_get_a_unit_that_suits_them() {
        assert_eq!(
            [0.0026, 0.348, 0.998, 338.4, 12_345.0].map(length),
            ["2.6 mm", "35 cm", "1.00 m", "338 m", "12.3 km"]
        );
        assert_eq!([number(-1_234_567.8, 3), number(f64::NAN, 3), bytes(5_821_350)], ["−1,234,568", "–", "5.8 MB"]);
        assert_eq!([iso(1_750_000_000.25), iso(1e300)], ["2025-06-15T15:06:40.250Z", ""]);
    }
}

//! Numbers and times as a reader wants them.

use jiff::Timestamp;

/// Earlier times, before 1973, count from the start of a log and have no date.
pub const FIRST_DATED_S: f64 = 1e8;

/// A number to this many significant digits, with thousands set apart.
pub fn number(value: f64, digits: i32) -> String {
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

/// `12,345`.
pub fn whole(count: usize) -> String {
    number(count as f64, 1)
}

/// `1 frame`, `2 frames`.
pub fn count(count: usize, one: &str, many: &str) -> String {
    format!("{} {}", whole(count), if count == 1 { one } else { many })
}

/// `2.6 mm`, `338 m`, `12.3 km`.
pub fn length(metres: f64) -> String {
    match metres.abs() {
        0.0 => "0 m".to_owned(),
        ..0.00995 => format!("{} mm", number(metres * 1e3, 2)),
        ..0.995 => format!("{} cm", number(metres * 1e2, 2)),
        ..1e3 => format!("{} m", number(metres, 2)),
        _ => format!("{} km", number(metres / 1e3, 3)),
    }
}

/// `1.2 m²`.
pub fn area(square_metres: f64) -> String {
    format!("{} m²", number(square_metres, if square_metres < 10.0 { 2 } else { 3 }))
}

/// `4.5 %`.
pub fn percent(share: f64) -> String {
    format!("{} %", number(share * 100.0, 2))
}

/// `5.8 MB`.
pub fn bytes(bytes: u64) -> String {
    let power = (bytes.max(1).ilog10() / 3).min(4);
    let digits = if power == 0 { 1 } else { 2 };
    format!(
        "{} {}",
        number(bytes as f64 / 1e3f64.powi(power as i32), digits),
        ["B", "kB", "MB", "GB", "TB"][power as usize]
    )
}

/// A time to the millisecond, in the form of `strftime`; empty if it is no time.
pub fn stamp(time_s: f64, form: &str) -> String {
    let time = Timestamp::from_millisecond((time_s * 1e3).round() as i64).ok().filter(|_| time_s.is_finite());
    time.map_or_else(String::new, |time| time.strftime(form).to_string())
}

/// The time of day in UTC.
pub fn clock(time_s: f64) -> String {
    stamp(time_s.round(), "%H:%M:%S")
}

/// `15 June 2025`, if the time has a date.
pub fn date(time_s: f64) -> Option<String> {
    (time_s > FIRST_DATED_S).then(|| stamp(time_s, "%-d %B %Y"))
}

/// A time in the form of ISO 8601.
pub fn iso(time_s: f64) -> String {
    stamp(time_s, "%Y-%m-%dT%H:%M:%S%.3fZ")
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

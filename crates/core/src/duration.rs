//! Durations in words, for messages and the report.

/// A duration to two or three digits: `0.50 s`, `61 s`, `3 min 25 s`, `19 min`, `1 h 0 min` or `3 days`.
pub fn format_duration(seconds: f64) -> String {
    let rounded_s = seconds.round() as u64;
    let minutes = rounded_s.saturating_add(30) / 60;
    match rounded_s {
        ..10 if seconds == 0.0 => "0 s".to_owned(),
        ..10 => format!("{seconds:.*} s", (1.0 - seconds.log10().floor()).clamp(0.0, 9.0) as usize),
        10..120 => format!("{rounded_s} s"),
        120..600 => format!("{} min {} s", rounded_s / 60, rounded_s % 60),
        600..3570 => format!("{minutes} min"),
        3570..172_800 => format!("{} h {} min", minutes / 60, minutes % 60),
        _ => format!("{:.0} days", seconds / 86_400.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_gets_a_unit_that_suits_it() {
        assert_eq!(
            [0.0, 0.5, 61.0, 205.0, 1140.0, 3590.0, 260_000.0].map(format_duration),
            ["0 s", "0.50 s", "61 s", "3 min 25 s", "19 min", "1 h 0 min", "3 days"]
        );
    }
}

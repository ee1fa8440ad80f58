//! Angles as people write them: `39°43'04.9"N`, `N 39 43.082`, `2.587 West`, `3943.082N`, `39N43.082`, `39d43m05sN`.

use super::units::from_degrees_minutes;

/// Degrees, with south and west negative. `packed` says that a lone number is `dddmm.mmmm`.
pub(super) fn parse(text: &str, packed: bool) -> Option<f64> {
    let mut text = text.replace("deg", "°");
    if text.contains('d') && text.contains('m') {
        text = text.replace(['d', 'm'], " ").replacen('s', " ", 1);
    }
    let side = text.trim_matches(|letter: char| !letter.is_ascii_alphabetic());
    let southern = match side.to_lowercase().as_str() {
        "" | "n" | "north" | "e" | "east" => false,
        "s" | "south" | "w" | "west" => true,
        _ => return None,
    };
    let (sided, body) = (!side.is_empty(), text.replacen(side, " ", 1));
    let body = body.trim();
    let unsigned = body.trim_start_matches(['-', '−']);
    // Without a hemisphere, numbers with dashes between them are a date.
    let is_mark = |letter: char| "°º'\"′″’”: ".contains(letter) || (sided && letter == '-');
    let mut parts = unsigned.split(is_mark).filter(|part| !part.is_empty()).map(|part| {
        let number = part.replace(',', ".").parse::<f64>().ok();
        number.filter(|number| number.is_finite() && *number >= 0.0)
    });
    let first = parts.next()??;
    let sixtieths = |part: Option<f64>| part.filter(|part| *part <= 60.0 && first.fract() == 0.0);
    let degrees = match (parts.next(), parts.next(), parts.next()) {
        // Plain numbers have been tried already, with the table's own decimal mark.
        (None, ..) if !sided && !unsigned.ends_with(['°', 'º']) => return None,
        (None, ..) if packed => from_degrees_minutes(first)?,
        (None, ..) => first,
        (Some(minutes), None, _) => first + sixtieths(minutes)? / 60.0,
        (Some(minutes), Some(seconds), None) => {
            first + sixtieths(minutes).filter(|whole| whole.fract() == 0.0)? / 60.0 + sixtieths(seconds)? / 3600.0
        }
        _ => return None,
    };
    Some(if southern || unsigned.len() < body.len() { -degrees } else { degrees })
}

/// Whether a cell is an angle with its marks, such as `39°43.08'N`.
pub(crate) fn is_angle(text: &str) -> bool {
    parse(text, false).is_some()
}

//! Angles as people write them: `39°43'04.9"N`, `N 39 43.082`, `2.587W`, `3943.082N`.

use super::units::from_degrees_minutes;

/// Degrees, with south and west negative. `packed` says that a lone number is `dddmm.mmmm`.
pub(super) fn parse(text: &str, packed: bool) -> Option<f64> {
    const SIDES: [char; 8] = ['N', 'S', 'E', 'W', 'n', 's', 'e', 'w'];
    let text = text.trim();
    let body = text.strip_prefix(SIDES).or_else(|| text.strip_suffix(SIDES)).unwrap_or(text).trim();
    let sided = body.len() < text.len();
    let southern = sided && (text.starts_with(['S', 'W', 's', 'w']) || text.ends_with(['S', 'W', 's', 'w']));
    let unsigned = body.trim_start_matches(['-', '−']);
    let marks = ['°', 'º', '\'', '"', '′', '″', '’', '”', ':', ' '];
    let mut parts = unsigned.split(marks).filter(|part| !part.is_empty() && *part != "deg").map(|part| {
        let number = part.replace(',', ".").parse::<f64>().ok();
        number.filter(|number| number.is_finite() && *number >= 0.0)
    });
    let first = parts.next()??;
    let sixtieths = |part: Option<f64>| part.filter(|part| *part <= 60.0 && first.fract() == 0.0);
    let degrees = match (parts.next(), parts.next(), parts.next()) {
        // Plain numbers have been tried already, with the table's own decimal mark.
        (None, ..) if !sided && !unsigned.ends_with(['°', 'º', 'g']) => return None,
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

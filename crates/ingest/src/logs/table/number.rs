//! Numbers as spreadsheets and people write them.

use crate::logs::columns::NotANumber;

const MISSING: [&str; 16] =
    ["--.--", "--.-", "---", "na", "n/a", "#n/a", "null", "none", "nil", "undef", "-", "--", "–", "—", "?", "\\n"];
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// What a table's other numbers show of its commas and points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NumberStyle {
    DecimalPoint,
    DecimalComma,
    /// As in 1.234,5.
    PointsBetweenThousands,
}

/// The number in a trimmed cell, or `None` if the cell says that there is none.
#[inline]
pub(crate) fn parse(text: &str, marks: NumberStyle) -> Result<Option<f64>, NotANumber> {
    match fast_float2::parse::<f64, _>(text) {
        // Beside decimal commas, 1.234 may be a thousand.
        Ok(_) if marks == NumberStyle::DecimalComma && is_grouped(text, '.') => Err(NotANumber),
        Ok(number) if marks == NumberStyle::PointsBetweenThousands && is_grouped(text, '.') => {
            Ok(Some((number * 1e3).round()))
        }
        Ok(number) => Ok(number.is_finite().then_some(number)),
        Err(_) if text.is_empty() || MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) => Ok(None),
        Err(_) => parse_formatted(text, marks != NumberStyle::DecimalPoint).map(Some).ok_or(NotANumber),
    }
}

#[cold]
fn parse_formatted(text: &str, decimal_comma: bool) -> Option<f64> {
    // Written times come this way on every row.
    if text.len() > 64 || text.as_bytes().contains(&b':') {
        return None;
    }
    let narrow = |letter: char| match letter {
        '−' | '–' => '-',
        // The full-width forms of East Asian keyboards.
        '！'..='～' => char::from((u32::from(letter) - 0xfee0) as u8),
        _ => letter,
    };
    let text: String = text.trim_start_matches(['\'', '=']).trim_matches('"').chars().map(narrow).collect();
    // A spreadsheet's accounting formats write -1.5 as (1.5) or 1.5-.
    let size = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or(text.strip_suffix('-'));
    let text = size.map(|size| format!("-{size}")).unwrap_or(text);
    let comma_is_decimal = match (text.rfind(','), text.rfind('.')) {
        (Some(comma), Some(point)) => comma > point,
        (Some(_), None) => decimal_comma || !is_grouped(&text, ','),
        (None, _) => false,
    };
    let (mark, group) = if comma_is_decimal { (',', '.') } else { ('.', ',') };
    let (whole, fraction) = text.rsplit_once(mark).unwrap_or((&text, "0"));
    let whole = match whole.chars().find(|letter| *letter == group || GROUP_MARKS.contains(letter)) {
        Some(group) if is_grouped(whole, group) => whole.replace(group, ""),
        Some(_) => return None,
        None => whole.to_owned(),
    };
    let digits = whole.ends_with(|last: char| last.is_ascii_digit()) || matches!(whole.as_str(), "" | "-");
    let number = fast_float2::parse::<f64, _>(format!("{whole}.{fraction}")).ok();
    number.filter(|number| digits && !text.is_empty() && !fraction.is_empty() && number.is_finite())
}

/// Whether this is a whole number with `mark` between its thousands.
pub(crate) fn is_grouped(text: &str, mark: char) -> bool {
    let all_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let Some((first, rest)) = text.trim_start_matches(['-', '+']).split_once(mark) else { return false };
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && all_digits(first)
        && rest.split(mark).all(|group| group.len() == 3 && all_digits(group))
}

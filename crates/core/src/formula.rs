//! The guard that keeps users' text in a table from being run by a spreadsheet.

/// Whether a spreadsheet would run the text. A signed number, with a decimal point or comma, is no formula.
pub fn is_formula(text: &str) -> bool {
    text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.replace(',', ".").parse::<f64>().is_err()
}

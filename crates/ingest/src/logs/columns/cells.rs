//! The cells of a row or of a message.

/// A row of a table, or a message.
pub(crate) trait Cells {
    /// Trimmed, and empty for a cell that is absent or not text.
    fn text(&self, index: usize) -> &str;

    /// `Ok(None)` for a missing value, and `Err` for a cell that is not a number.
    fn number(&self, index: usize) -> Result<Option<f64>, NotANumber>;
}

pub(crate) struct NotANumber;

/// Reads the ways of writing yes and no. Any number above zero is yes.
pub(crate) fn flag(cells: &impl Cells, index: usize) -> Result<Option<bool>, NotANumber> {
    let among = |words: &[&str]| words.iter().any(|word| cells.text(index).eq_ignore_ascii_case(word));
    match cells.number(index) {
        Ok(number) => Ok(number.map(|number| number > 0.0)),
        Err(_) if among(&["a", "y", "t", "yes", "true", "ok", "good", "valid", "wahr", "vrai"]) => Ok(Some(true)),
        Err(_) if among(&["v", "n", "f", "no", "false", "bad", "invalid", "falsch", "faux"]) => Ok(Some(false)),
        Err(fault) => Err(fault),
    }
}

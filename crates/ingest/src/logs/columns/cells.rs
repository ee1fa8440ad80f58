//! The cells of a row or of a message, and the filter that picks rows by them.

use super::{Header, among};
use crate::logs::settings::{FilterValue, ReadSettings, Reference};

/// A row of a table, or a message.
pub(crate) trait Cells {
    /// Trimmed, and empty for a cell that is absent or not text.
    fn text(&self, index: usize) -> &str;

    /// `Ok(None)` for a missing value, and `Err` for a cell that is not a number.
    fn number(&self, index: usize) -> Result<Option<f64>, NotANumber>;
}

pub(crate) struct NotANumber;

const YES: &str = "a y t yes true ok good valid wahr vrai ja oui si sí verdadero vero fix fixed float lock locked gps \
    measurementactive";
const NO: &str = "v n f no false bad invalid falsch faux nein non falso nofix nolock nogps notvalid lost void \
    measurementvoid";
/// How the names of a receiver's kinds of fix start.
const FIXES: [&str; 5] = ["2d", "3d", "rtk", "dgps", "dgnss"];

/// Reads the ways of writing yes and no. Any number above zero is yes.
pub(crate) fn flag(cells: &impl Cells, index: usize) -> Result<Option<bool>, NotANumber> {
    match cells.number(index) {
        Ok(None) if cells.text(index).eq_ignore_ascii_case("none") => Ok(Some(false)),
        Ok(number) => Ok(number.map(|number| number > 0.0)),
        Err(fault) => {
            let mut word = cells.text(index).to_lowercase();
            word.retain(|letter| !" _-".contains(letter));
            match word.as_str() {
                word if among(YES, word) || FIXES.iter().any(|start| word.starts_with(start)) => Ok(Some(true)),
                word if among(NO, word) => Ok(Some(false)),
                _ => Err(fault),
            }
        }
    }
}

/// The `filter` setting: which rows belong to the sensor.
#[derive(Clone, Debug, Default)]
pub(crate) struct Filter(Vec<(usize, FilterValue)>);

impl Filter {
    pub(crate) fn bind(header: &Header, settings: &ReadSettings) -> Result<Self, String> {
        let bind = |(name, wanted): (&String, &FilterValue)| {
            // TOML's keys are text, even those that look like numbers.
            let reference = name.parse().map_or_else(|_| Reference::Name(name.clone()), Reference::Number);
            Ok((header.referred(&reference).map_err(|cause| format!("filter: {cause}"))?.index, wanted.clone()))
        };
        settings.filter.iter().map(bind).collect::<Result<_, String>>().map(Self)
    }

    pub(crate) fn keeps(&self, cells: &impl Cells) -> bool {
        self.0.iter().all(|(index, wanted)| holds(cells, *index, wanted))
    }
}

fn holds(cells: &impl Cells, index: usize, wanted: &FilterValue) -> bool {
    let equals = |value: f64| matches!(cells.number(index), Ok(Some(number)) if number == value);
    match wanted {
        FilterValue::Flag(value) => matches!(flag(cells, index), Ok(Some(found)) if found == *value),
        FilterValue::Number(value) => equals(*value),
        FilterValue::Text(value) => {
            cells.text(index).eq_ignore_ascii_case(value.trim()) || value.parse().is_ok_and(equals)
        }
        FilterValue::AnyOf(values) => values.iter().any(|value| holds(cells, index, value)),
    }
}

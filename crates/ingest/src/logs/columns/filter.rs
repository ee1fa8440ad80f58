//! The `filter` setting: which rows belong to the sensor.

use super::{Cells, Header, flag};
use crate::logs::ReadSettings;
use crate::logs::settings::{FilterValue, Reference};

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

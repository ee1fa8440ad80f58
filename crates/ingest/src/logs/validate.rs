//! Checks the values of a sensor's read settings.

use divemap_core::geodesy::InputCrs;

use super::columns::units::Unit;
use super::quantity::Quantity;
use super::settings::{Column, ReadSettings, Reference};
use super::time;

impl ReadSettings {
    /// Refuses values that make no sense, with the key and the cause.
    pub fn validate(&self) -> Result<(), (&'static str, String)> {
        if let Some(zone) = &self.time_zone {
            time::zone(zone).map_err(|cause| ("time_zone", cause))?;
        }
        if let Some(date) = self.date.as_deref().filter(|date| time::parse_time(date).is_none()) {
            return Err(("date", format!("{date:?} is not a date such as \"2024-03-31\"")));
        }
        if self.separator.is_some() && self.separator_byte().is_none() {
            return Err(("separator", "must be one character such as \";\", or \"tab\", or \"space\"".into()));
        }
        if let Some(crs) = &self.crs {
            crs.parse::<InputCrs>().map_err(|cause| ("crs", cause.to_string()))?;
        }
        if let Some(name) = self.negate.iter().find(|name| Quantity::named(name).is_none()) {
            return Err(("negate", format!("unknown value `{name}`; the nearest is `{}`", Quantity::nearest(name))));
        }
        self.columns
            .iter()
            .try_for_each(|(name, column)| column.validate().map_err(|e| ("columns", format!("{name}: {e}"))))
    }

    /// Settings from keys whose values are text. An error names a key as a command's option.
    #[doc(hidden)]
    pub fn from_keys(keys: &[(&str, String)]) -> Result<Self, String> {
        let table: toml::Table = keys.iter().map(|(key, value)| ((*key).to_owned(), value.as_str().into())).collect();
        let settings: Self = table.try_into().map_err(|error: toml::de::Error| error.message().to_owned())?;
        settings.validate().map_err(|(key, cause)| format!("--{}: {cause}", key.replace('_', "-")))?;
        Ok(settings)
    }
}

impl Column {
    fn validate(&self) -> Result<(), String> {
        if self.column.contains(&Reference::Number(0)) {
            return Err("columns count from 1".into());
        }
        match &self.unit {
            Some(unit) if Unit::named(unit).is_none() => Err(format!("unknown unit {unit:?}; {}", Unit::EXAMPLES)),
            _ => Ok(()),
        }
    }
}

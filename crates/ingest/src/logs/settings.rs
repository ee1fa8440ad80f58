//! The keys of a sensor's section that say how to read its log.

use std::collections::BTreeMap;
use std::fmt;

use nalgebra::Vector3;
use serde::Deserialize;
use serde::de::{self, Deserializer};

use super::Format;
use super::quantity::Quantity;
use super::time::stamp::DateOrder;

/// How to read a log. The default recognises all that it can.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadSettings {
    /// The topic, sentence, message or sheet, in a log that holds several.
    pub(crate) stream: Option<String>,
    /// By the name that divemap gives the value.
    pub(crate) columns: BTreeMap<String, Column>,
    /// A row is kept if each of these columns holds one of its values.
    pub(crate) filter: BTreeMap<String, FilterValue>,
    pub(crate) separator: Option<String>,
    /// From 1; 0 for a table with no header.
    pub(crate) header_line: Option<u64>,
    pub(crate) time_zone: Option<String>,
    #[serde(deserialize_with = "date_text")]
    pub(crate) date: Option<String>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) time_source: Option<TimeSource>,
    pub(crate) axes: Option<Axes>,
    /// Values whose sign is the opposite of divemap's.
    pub(crate) negate: Vec<String>,
    /// Of easting and northing.
    pub(crate) crs: Option<String>,
    pub(crate) air_pressure_dbar: Option<f64>,
    /// Whether a bag's scans are taken as they are, because the section says how their scanner turns or which frame they are in.
    #[doc(hidden)]
    #[serde(skip)]
    pub ignores_transforms: bool,
}

impl ReadSettings {
    pub(crate) fn negated(&self) -> Vec<Quantity> {
        self.negate.iter().filter_map(|name| Quantity::named(name)).collect()
    }

    /// Says which key would do nothing for a log of this format, if one would.
    pub(crate) fn unused_key(&self, format: Format) -> Option<String> {
        let key = match format {
            Format::Table => None,
            _ if !self.columns.is_empty() => Some("columns"),
            _ => (!self.filter.is_empty()).then_some("filter"),
        };
        key.map(|key| format!("the setting `{key}` does not apply to this file's format ({})", format.name()))
    }

    pub(crate) fn separator_byte(&self) -> Option<u8> {
        match self.separator.as_deref()?.as_bytes() {
            b"tab" | b"\\t" => Some(b'\t'),
            b"space" => Some(b' '),
            &[byte] if !byte.is_ascii_alphanumeric() && byte != b'"' => Some(byte),
            _ => None,
        }
    }
}

/// The world's and the body's axes in a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Axes {
    /// North, east, down, and forward, starboard, down.
    #[serde(alias = "NED", alias = "frd", alias = "FRD")]
    Ned,
    /// East, north, up, and forward, left, up.
    #[serde(alias = "ENU", alias = "flu", alias = "FLU")]
    Enu,
}

impl Axes {
    /// A vector of the log's body frame as forward, starboard, down.
    pub(crate) fn body(self, [x, y, z]: [f64; 3]) -> Vector3<f64> {
        if self == Self::Enu { Vector3::new(x, -y, -z) } else { Vector3::new(x, y, z) }
    }

    /// ROS marks a frame that breaks its convention in the frame's name, as in `map_ned`.
    pub(crate) fn is_ned_by_name(name: &str) -> bool {
        name.split(['_', '/']).any(|word| word.eq_ignore_ascii_case("ned") || word.eq_ignore_ascii_case("frd"))
    }
}

/// Which time counts, where a record has both its own and that of its recording.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TimeSource {
    Sensor,
    Logger,
}

/// Where a value is, and what to do to it: it is converted from `unit`, multiplied by `scale`, and `offset` is added.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, remote = "Self")]
pub(crate) struct Column {
    /// Empty where the header's own name is known. Several for a time, or for an angle and its hemisphere.
    #[serde(deserialize_with = "references")]
    pub(crate) column: Vec<Reference>,
    pub(crate) unit: Option<String>,
    pub(crate) scale: Option<f64>,
    pub(crate) offset: Option<f64>,
}

impl<'de> Deserialize<'de> for Column {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ColumnVisitor)
    }
}

/// Written out, because an untagged enum would hide which key of a table is misspelt.
struct ColumnVisitor;

impl<'de> de::Visitor<'de> for ColumnVisitor {
    type Value = Column;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a column's name or number, a list of them, or { column = ..., unit = ... }")
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Column, E> {
        Ok(Column { column: vec![Reference::Name(name.to_owned())], ..Column::default() })
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Column, E> {
        self.visit_u64(number.max(0) as u64)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Column, E> {
        Ok(Column { column: vec![Reference::Number(number as usize)], ..Column::default() })
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Column, A::Error> {
        Ok(Column { column: Vec::deserialize(de::value::SeqAccessDeserializer::new(list))?, ..Column::default() })
    }

    fn visit_map<A: de::MapAccess<'de>>(self, table: A) -> Result<Column, A::Error> {
        Column::deserialize(de::value::MapAccessDeserializer::new(table))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(untagged, expecting = "expected a column's name or number")]
pub(crate) enum Reference {
    /// From 1.
    Number(usize),
    Name(String),
}

fn references<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Reference>, D::Error> {
    Ok(deserializer.deserialize_any(ColumnVisitor)?.column)
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected the value that the column must hold, or a list of such values")]
pub(crate) enum FilterValue {
    Flag(bool),
    Number(f64),
    Text(String),
    AnyOf(Vec<FilterValue>),
}

/// TOML hands over a date without quotes as a table with one entry.
fn date_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a date such as \"2024-03-31\"")]
    enum Written {
        Quoted(String),
        Bare(BTreeMap<String, String>),
    }
    Ok(match Written::deserialize(deserializer)? {
        Written::Quoted(text) => Some(text),
        Written::Bare(table) => table.into_values().next(),
    })
}

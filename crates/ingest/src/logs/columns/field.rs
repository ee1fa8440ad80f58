//! Finds the column of one value, and reads it in divemap's unit.

use super::header::{ColumnMatch, Header};
use super::units::{self, Conversion, Dimension, Unit};
use super::{Cells, NotANumber, angle};
use crate::logs::settings::{Column, ReadSettings};
use crate::logs::time::quote;

/// A column, with the conversion from its unit.
#[derive(Clone, Debug)]
pub struct Field {
    pub(super) index: usize,
    pub(super) label: String,
    pub(super) dimension: Dimension,
    /// `None` where neither header nor setting names a unit.
    pub(super) conversion: Option<Conversion>,
    pub(super) scale: f64,
    pub(super) offset: f64,
    /// The column with N, S, E or W.
    pub(super) hemisphere: Option<usize>,
}

impl Field {
    /// The column's place in its row, from 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The column for the value `name`: the one that the settings give, or else the one with a known name.
    /// `words` are those by which a longer name is recognised, if no other fits.
    pub(crate) fn bind(
        header: &Header,
        settings: &ReadSettings,
        name: &str,
        aliases: &[&str],
        words: &[&str],
    ) -> Result<Option<Self>, String> {
        let unmapped = Column::default();
        let column = settings.columns.get(name).unwrap_or(&unmapped);
        let find = || match header.known(&[&[name], aliases].concat())? {
            None => header.mentioning(words),
            found => Ok(found),
        };
        let found = match column.column.first() {
            Some(reference) => Some(header.referred(reference).map_err(|cause| format!("columns.{name}: {cause}"))?),
            None => find().map_err(|cause| format!("which column is {name}? {cause}; say so with `columns.{name}`"))?,
        };
        let Some(ColumnMatch { index, unit }) = found else { return Ok(None) };
        let (label, dimension) = (header.label(index), Dimension::of_name(name));
        let stated = column.unit.as_ref().or(unit.as_ref()).filter(|_| dimension != Dimension::Plain);
        let conversion = match stated.and_then(|unit| Unit::of(unit, dimension)) {
            Some(unit) if unit.dimension == dimension => Some(unit.conversion),
            // A scale takes over from a unit of another kind, as when depth is made from pressure.
            Some(_) if column.unit.is_none() && column.scale.is_some() => None,
            Some(_) => {
                let unit = stated.map_or("", String::as_str);
                return Err(format!("column {label} is in {unit}, which does not convert to {name}"));
            }
            None => None,
        };
        let hemisphere = column.column.get(1).map(|reference| header.referred(reference)).transpose()?;
        Ok(Some(Self {
            index,
            label,
            dimension,
            conversion,
            scale: column.scale.unwrap_or(1.0),
            offset: column.offset.unwrap_or(0.0),
            hemisphere: hemisphere.map(|found| found.index),
        }))
    }

    pub(crate) fn read(&self, cells: &impl Cells) -> Result<Option<f64>, String> {
        let fault = |what: &str| format!("{} is not {what} (column {})", quote(cells.text(self.index)), self.label);
        let mut value = match (cells.number(self.index), self.conversion) {
            (Ok(None), _) => return Ok(None),
            (Ok(Some(number)), Some(Conversion::Times(factor))) => number * factor,
            (Ok(Some(number)), Some(Conversion::DegreesMinutes)) => {
                units::from_degrees_minutes(number).ok_or_else(|| fault("degrees and minutes"))?
            }
            (Ok(Some(number)), Some(Conversion::Root)) => number.max(0.0).sqrt(),
            (Ok(Some(number)), _) => number,
            (Err(NotANumber), _) if self.dimension == Dimension::Angle => {
                let packed = self.conversion == Some(Conversion::DegreesMinutes);
                angle::parse(cells.text(self.index), packed).ok_or_else(|| fault("an angle"))?
            }
            (Err(NotANumber), _) => self.with_unit(cells.text(self.index)).ok_or_else(|| fault("a number"))?,
        };
        if self.hemisphere.is_some_and(|index| cells.text(index).starts_with(['S', 'W', 's', 'w'])) {
            value = -value.abs();
        }
        let value = value * self.scale + self.offset;
        if value.is_finite() { Ok(Some(value)) } else { Err(fault("a finite number")) }
    }

    /// A cell that carries its own unit, such as `12.5 m`.
    fn with_unit(&self, text: &str) -> Option<f64> {
        let (number, length) = fast_float2::parse_partial::<f64, _>(text).ok()?;
        match Unit::of(text.get(length..)?.trim(), self.dimension)? {
            Unit { dimension, conversion: Conversion::Times(factor) } if dimension == self.dimension => {
                Some(number * factor)
            }
            _ => None,
        }
    }
}

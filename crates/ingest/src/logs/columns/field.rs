//! Finds the column of one value, and reads it in divemap's unit.

use super::coordinates::{self, Hemisphere};
use super::header::{ColumnMatch, Header, among};
use super::statement::Statement;
use super::units::{self, Conversion, Dimension, Unit};
use super::{Cells, NotANumber, angle};
use crate::logs::Note;
use crate::logs::settings::{Column, ReadSettings};
use crate::logs::table::number::is_grouped;
use crate::logs::time::quote;

/// What loggers write for a value that they lack, with either sign.
const FILL_VALUES: [f64; 8] = [999.0, 999.9, 999.99, 999.999, 9999.0, 9999.9, 9999.99, 99999.0];
const UNIT_WORDS: &str = "unit units uom einheit unité unidad";

/// A column, with the conversion from its unit.
#[derive(Clone, Debug, Default)]
pub struct Field {
    pub(super) index: usize,
    pub(super) label: String,
    pub(super) dimension: Dimension,
    /// `None` where neither header nor setting names a unit.
    pub(super) conversion: Option<Conversion>,
    pub(super) scale: f64,
    pub(super) offset: f64,
    /// Further columns of an angle: its minutes, its seconds, its hemisphere.
    pub(super) parts: Vec<usize>,
    pub(super) hemisphere: Hemisphere,
    /// The column that gives each row's unit.
    pub(super) unit_column: Option<usize>,
    /// Whether the [`FILL_VALUES`] stand for no value.
    pub(super) has_fill_values: bool,
    /// Whether larger values are higher, if the header says and no setting gives the sign.
    pub(super) points_up: Option<bool>,
    /// A pressure that includes the air's.
    pub(super) is_absolute: bool,
    /// A pressure in a barometer's unit, such as millibars, that is not called a gauge's.
    pub(super) is_barometric: bool,
    /// A heading from magnetic north.
    pub(super) is_magnetic: bool,
    /// What the header says that was not understood.
    pub(crate) note: Option<Note>,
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
        let find = || match header.known(&[&[name], aliases].concat())? {
            None => header.mentioning(words),
            found => Ok(found),
        };
        let found = match settings.columns.get(name).and_then(|column| column.column.first()) {
            Some(reference) => Some(header.referred(reference).map_err(|cause| format!("columns.{name}: {cause}"))?),
            None => find().map_err(|cause| format!("which column is {name}? {cause}; say so with `columns.{name}`"))?,
        };
        found.map(|found| Self::of(header, found, name, settings)).transpose()
    }

    /// The value `name` from this column.
    pub(super) fn of(header: &Header, found: ColumnMatch, name: &str, settings: &ReadSettings) -> Result<Self, String> {
        let (ColumnMatch { index, unit }, unmapped) = (found, Column::default());
        let column = settings.columns.get(name).unwrap_or(&unmapped);
        let parts = column.column.iter().skip(1).map(|reference| Ok(header.referred(reference)?.index));
        let mut field = Self {
            dimension: Dimension::of_name(name),
            scale: column.scale.unwrap_or(1.0),
            offset: column.offset.unwrap_or(0.0),
            parts: parts.collect::<Result<_, String>>()?,
            has_fill_values: ["altitude_m", "depth_m", "tide_m", "roll_deg", "pitch_deg", "heading_deg"]
                .contains(&name),
            ..Self::at(header, index)
        };
        if field.dimension == Dimension::Plain {
            return Ok(field);
        }
        let stated = Statement::parse(unit.as_deref().unwrap_or_default(), field.dimension);
        let words = header.parsed.get(index).map_or(&[][..], |name| &name.words);
        // A short first word, as in a glider's `m_depth`, is seldom a unit.
        let is_stated = |word: &String| among("ft south west", word) || (word.len() > 3 && Unit::named(word).is_some());
        let skipped = usize::from(words.first().is_some_and(|first| !is_stated(first)));
        let in_name = Statement::parse(&words[skipped..].join(" "), field.dimension);
        field.take_unit(header, name, column, [&stated, &in_name], unit.as_deref().unwrap_or_default())?;
        field.is_absolute =
            stated.says("abs absolute") || header.parsed.get(index).is_some_and(|name| name.has("abs absolute psia"));
        field.is_barometric = matches!(field.conversion, Some(Conversion::Times(..=0.1)))
            && ![&stated, &in_name].iter().any(|own| own.says("gauge gage rel relative diff"));
        field.is_magnetic =
            stated.says("mag magnetic m") || header.parsed.get(index).is_some_and(|name| name.has("mag magnetic hdm"));
        if column.scale.is_none() && !settings.negate.iter().any(|negated| negated == name) {
            field.points_up = stated.points_up().or(in_name.points_up().filter(|_| in_name.says("positive negative")));
            field.hemisphere.is_negative = coordinates::is_stated_negative(name, [&stated, &in_name]);
        }
        if column.scale.is_none() && settings.axes.is_none() && settings.negate.is_empty() {
            field.note = field.note.take().or_else(|| field.doubt(name, &stated, &in_name));
        }
        // Whole counts of centimetres or of tenths of a degree pass through 999.
        field.has_fill_values &=
            field.scale.abs() == 1.0 && !matches!(field.conversion, Some(Conversion::Times(..0.3)));
        Ok(match name {
            "depth_m" => field.positive_up(false),
            "pitch_deg" => field.positive_up(true),
            _ => field,
        })
    }

    /// Names what the header says of the value's axes or size, and is not honoured.
    fn doubt(&self, name: &str, stated: &Statement, in_name: &Statement) -> Option<Note> {
        let label = &self.label;
        if matches!(name, "vx_mps" | "vy_mps") && [stated, in_name].iter().any(|own| own.says("north east")) {
            let message = format!("column {label} is along the Earth's axes, and is read as along the sensor's");
            return Some(Note::check("velocity-frame", message, "Use a velocity in the sensor's own axes."));
        }
        let word = quote(in_name.changing_word()?);
        let message = format!("column {label} says {word}, which is not applied; it is read as {name}");
        let advice = format!("Say what is meant with `axes`, or with `columns.{name}.scale`.");
        Some(Note::check("header-not-understood", message, advice))
    }

    /// Finds what other columns say of this one: its unit, and a coordinate's minutes and hemisphere.
    pub(crate) fn find_companions(&mut self, name: &str, header: &Header, samples: &[impl Cells]) {
        if matches!(name, "latitude_deg" | "longitude_deg") {
            coordinates::find_parts(self, name == "latitude_deg", header, samples);
        }
        let Some(own) = header.parsed.get(self.index).filter(|_| !self.has_unit()) else { return };
        let is_about = |index: &usize| {
            let words = || header.parsed[*index].words.iter().filter(|word| !among(UNIT_WORDS, word));
            header.parsed[*index].has(UNIT_WORDS) && words().all(|word| own.words.contains(word))
        };
        let holds_units = |index: &usize| samples.iter().any(|row| self.factor_of(row.text(*index)).is_some());
        // One that names it, or else the next after it.
        let columns = (self.index..header.parsed.len()).chain(0..self.index).filter(is_about).filter(holds_units);
        self.unit_column = columns.min_by_key(|index| header.parsed[*index].words.len() == 1);
    }

    /// For a coordinate of a grid that counts in `unit_m`. A header's feet are that grid's own kind of foot.
    pub(crate) fn count_in(&mut self, unit_m: f64) {
        if let Some(Conversion::Times(factor)) = &mut self.conversion {
            *factor = Some(*factor / unit_m).filter(|ratio| (ratio - 1.0).abs() > 1e-4).unwrap_or(1.0);
        }
    }

    /// Whether a header or a setting gives it another unit than divemap's.
    pub(crate) fn is_converted(&self) -> bool {
        self.conversion.is_some_and(|conversion| conversion != Conversion::Times(1.0))
    }

    /// A column as it is.
    pub(crate) fn at(header: &Header, index: usize) -> Self {
        Self { index, label: header.label(index), scale: 1.0, ..Self::default() }
    }

    /// Turns the sign if the header gives the other direction as positive.
    pub(crate) fn positive_up(self, up: bool) -> Self {
        let scale = if self.points_up == Some(!up) { -self.scale } else { self.scale };
        Self { scale, points_up: None, ..self }
    }

    /// Whether a header or a setting gives its unit.
    pub(crate) fn has_unit(&self) -> bool {
        self.conversion.is_some() || self.unit_column.is_some() || self.scale.abs() != 1.0 || self.offset != 0.0
    }

    /// The unit of the setting; or the one after the name, which is `written` so; or one in the name or in a title.
    fn take_unit(
        &mut self,
        header: &Header,
        name: &str,
        column: &Column,
        [stated, in_name]: [&Statement; 2],
        written: &str,
    ) -> Result<(), String> {
        let (label, is_ours) = (&self.label, |unit: &Unit| unit.dimension == self.dimension);
        let set = column.unit.as_deref().and_then(|unit| Unit::of(unit, self.dimension));
        let in_header = stated.unit.filter(is_ours).or(in_name.unit.filter(is_ours)).or(stated.unit);
        // In German, `Grad` is a degree.
        let in_header = match in_header.and_then(Unit::factor) {
            Some(0.9) if label.contains("Grad") && !label.contains("Gradian") => Unit::named("deg"),
            _ => in_header,
        };
        // A scale takes over from a unit of another kind, as when depth is made from pressure, and from one that it repeats.
        let is_replaced = |unit: &Unit| {
            let repeats = |scale: f64| unit.factor().is_some_and(|factor| (scale.abs() / factor - 1.0).abs() < 1e-3);
            column.scale.is_some_and(|scale| !is_ours(unit) || (scale.abs() != 1.0 && repeats(scale)))
        };
        let mut unit = set.or(in_header.filter(|unit| !is_replaced(unit)));
        if unit.is_some_and(|unit| !is_ours(&unit)) {
            let written = column.unit.as_deref().unwrap_or(written);
            return Err(format!("column {label} is in {written}, which does not convert to {name}"));
        }
        if set.is_none() && column.scale.is_none() {
            let advice = format!("Say what is meant with `columns.{name}.unit`, or with `columns.{name}.scale`.");
            if unit.is_none() && (stated.is_raw() || in_name.says("counts adc volts")) {
                return Err(format!(
                    "column {label} is a raw reading, which does not convert to {name}; give its calibration, as in `columns.{name} = {{ scale = 0.01, offset = 0 }}`"
                ));
            }
            let is_coordinate = matches!(name, "latitude_deg" | "longitude_deg");
            if let Some((words, matters)) =
                stated.not_understood(self.dimension == Dimension::Length && name != "altitude_m")
            {
                let message =
                    format!("column {label} says {}, which is not understood; it is read as {name}", quote(&words));
                self.note = Some(match matters || is_coordinate || unit.is_none() {
                    true => Note::check("header-not-understood", message, advice),
                    false => Note::note("header-not-understood", message, advice),
                });
            } else if let Some((titled, line)) = self.unit_in_title(header).filter(|_| unit.is_none()) {
                let message = format!("column {label} takes its unit from the line {}", quote(line));
                self.note = Some(Note::check("unit-from-title", message, advice));
                unit = Some(titled);
            }
        }
        self.conversion = unit.map(|unit| unit.conversion);
        Ok(())
    }

    /// A unit other than divemap's in a line above the header, such as `Depths in feet` or `Units: cm`.
    fn unit_in_title<'h>(&self, header: &'h Header) -> Option<(Unit, &'h str)> {
        let name = header.parsed.get(self.index)?.words.first().filter(|word| word.len() > 2);
        header.preamble.iter().find_map(|line| {
            let lower = line.to_lowercase();
            let after = |word: &str| Some(lower.split_once(word)?.1);
            let rest = name.and_then(|name| after(name)).or_else(|| after("units"))?;
            // A figure, as in `Depth rating: 1000 ft`, has a unit of its own.
            let rest = rest.split(|letter: char| letter.is_ascii_digit()).next()?.replace(':', " ");
            let unit = Statement::parse(&format!("- {rest} -"), self.dimension).unit?;
            (unit.factor()? != 1.0).then_some((unit, line.as_str()))
        })
    }

    pub(crate) fn read(&self, cells: &impl Cells) -> Result<Option<f64>, String> {
        let fault = |what: &str| format!("{} is not {what} (column {})", quote(cells.text(self.index)), self.label);
        let mut value = match (cells.number(self.index), self.conversion) {
            (Ok(None), _) => return Ok(None),
            (Ok(Some(number)), _) if number.abs() >= FILL_VALUES[0] && self.is_fill_value(number) => return Ok(None),
            (Ok(Some(number)), Some(Conversion::Times(factor))) => number * factor,
            (Ok(Some(number)), Some(Conversion::DegreesMinutes)) => {
                units::from_degrees_minutes(number).ok_or_else(|| fault("degrees and minutes"))?
            }
            (Ok(Some(number)), Some(Conversion::Root)) => number.max(0.0).sqrt(),
            (Ok(Some(number)), _) => match self.unit_column.map(|index| cells.text(index)) {
                Some(unit) => {
                    let unknown = || format!("{} is no unit of column {}", quote(unit), self.label);
                    number * self.factor_of(unit).ok_or_else(unknown)?
                }
                None => number,
            },
            (Err(NotANumber), _) if self.dimension == Dimension::Angle => {
                let packed = self.conversion == Some(Conversion::DegreesMinutes);
                let text = cells.text(self.index);
                angle::parse(text, packed).or_else(|| self.with_unit(text)).ok_or_else(|| fault("an angle"))?
            }
            (Err(NotANumber), _) => self.with_unit(cells.text(self.index)).ok_or_else(|| fault("a number"))?,
        };
        if self.hemisphere.is_negative || !self.parts.is_empty() {
            let Some(whole) = coordinates::assemble(self, value, cells)? else { return Ok(None) };
            value = whole;
        }
        let value = value * self.scale + self.offset;
        if value.is_finite() { Ok(Some(value)) } else { Err(fault("a finite number")) }
    }

    /// A true depth may be near 999 m.
    fn is_fill_value(&self, number: f64) -> bool {
        let may_be_depth = self.dimension == Dimension::Length && number * self.scale > 0.0 && number.abs() < 999.95;
        self.has_fill_values && FILL_VALUES.contains(&number.abs()) && !may_be_depth
    }

    /// A cell that carries its own unit, such as `12.5 m`.
    fn with_unit(&self, text: &str) -> Option<f64> {
        let (digits, unit) =
            text.split_at(text.find(|letter: char| !letter.is_ascii_digit() && !"+-.,".contains(letter))?);
        // Whether the comma of 1,250 marks decimals is not known here.
        let number: f64 = Some(digits).filter(|digits| !is_grouped(digits, ','))?.replace(',', ".").parse().ok()?;
        Some(number * self.factor_of(unit.trim())?)
    }

    fn factor_of(&self, unit: &str) -> Option<f64> {
        Unit::of(unit, self.dimension).filter(|unit| unit.dimension == self.dimension)?.factor()
    }
}

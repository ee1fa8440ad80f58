//! Streams the rows of a text table, however it was saved.

mod layout;
pub(crate) mod number;
mod record;

use std::collections::VecDeque;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::columns::{Cells, Field, Filter, Header, NotANumber, TimeColumn};
use super::time::{MAX_SAMPLE_DATES, quote};
use super::{Clock, Damage, ReadSettings};
use crate::{Error, Location};
use layout::TableLayout;
use record::{Record, Records};

/// The layout is worked out from this many lines that are not comments, or from this much text.
const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 1 << 20;

/// A table of any separator, decimal mark and encoding, with or without a header, titles and comments.
pub struct Table {
    path: PathBuf,
    settings: ReadSettings,
    layout: TableLayout,
    filter: Filter,
    /// The rows that were read to find the layout, and any faults among them.
    first: VecDeque<Record>,
    faults: VecDeque<Error>,
    records: Records,
    current: Record,
}

impl Table {
    /// Opens a table and finds its layout. Of the settings, those on columns, rows and times apply.
    pub fn open(path: &Path, settings: &ReadSettings) -> Result<Self, Error> {
        Self::open_after(path, settings, None)
    }

    /// The same for a later part of a log, which takes the `earlier` header if it has none and its rows are as wide.
    pub(crate) fn open_after(path: &Path, settings: &ReadSettings, earlier: Option<&Header>) -> Result<Self, Error> {
        let mut records = Records::open(path)?;
        let (mut lines, mut faults) = (Vec::new(), VecDeque::new());
        let (mut plain, mut bytes) = (0, 0);
        while plain < SAMPLE_LINES + settings.header_line.unwrap_or(0).min(100_000) as usize && bytes < SAMPLE_BYTES {
            let mut line = Record::default();
            match records.next(&mut line) {
                Ok(false) => break,
                Ok(true) => {
                    plain += usize::from(!line.is_comment());
                    bytes += line.text.len();
                    lines.push(line);
                }
                Err(fault) => faults.push_back(fault),
            }
        }
        if lines.is_empty() {
            return Err(faults.pop_front().unwrap_or_else(|| Error::new(path, Location::File, "the file is empty")));
        }
        let mut layout =
            TableLayout::of(&mut lines, settings).map_err(|(line, e)| Error::new(path, Location::Line(line), e))?;
        if let Some(earlier) =
            earlier.filter(|earlier| layout.header.names.is_empty() && earlier.width == layout.row_width)
        {
            layout.header = earlier.clone();
        }
        let mut first: VecDeque<_> = lines.split_off(layout.skipped).into();
        first.iter_mut().for_each(|record| layout.split(record));
        let place = layout.header_line.map_or(Location::File, Location::Line);
        let filter = Filter::bind(&layout.header, settings).map_err(|cause| Error::new(path, place, cause))?;
        let (path, settings) = (path.to_owned(), settings.clone());
        Ok(Self { path, settings, layout, filter, first, faults, records, current: Record::default() })
    }

    /// The names in the header; none if the table has no header.
    pub fn names(&self) -> &[String] {
        &self.layout.header.names
    }

    /// A fault in the header, or in the table as a whole.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(&self.path, self.layout.header_line.map_or(Location::File, Location::Line), cause)
    }

    /// The column of the value `name`: the one that the `columns` setting gives, or else the one with that name or
    /// one of the `aliases`, in any letter case and with any unit. Values are converted to the unit that `name` ends
    /// in: `_m`, `_mps`, `_deg`, `_dps`, `_dbar` or `_s`.
    pub fn field(&self, name: &str, aliases: &[&str]) -> Result<Option<Field>, Error> {
        let bare = name.rsplit_once('_').filter(|(_, unit)| super::columns::units::Unit::named(unit).is_some());
        let aliases: Vec<_> = bare.map(|(bare, _)| bare).into_iter().chain(aliases.iter().copied()).collect();
        Field::bind(self.header(), &self.settings, name, &aliases, &[]).map_err(|cause| self.error(cause))
    }

    /// As [`Table::field`], for a column that must be there.
    pub fn required(&self, name: &str, aliases: &[&str]) -> Result<Field, Error> {
        let missing = || self.error(format!("no column for {name}; {}", self.header().listing()));
        self.field(name, aliases)?.ok_or_else(missing)
    }

    /// The column or columns with the time, which must be there.
    pub fn time_column(&self) -> Result<TimeColumn, Error> {
        self.optional_time_column()?.ok_or_else(|| {
            let advice = "Name the column, or give its number from 1, as in `columns.time = 1`";
            self.error(format!("no column for time; {}. {advice}", self.header().listing()))
        })
    }

    /// The column or columns with the time, if there are any. Call it before reading rows.
    pub fn optional_time_column(&self) -> Result<Option<TimeColumn>, Error> {
        let (clock, samples) = (Clock::new(&self.path, &self.settings), self.samples());
        let column = TimeColumn::bind(self.header(), &self.settings, clock, &samples).map_err(|e| self.error(e))?;
        let Some(mut column) = column else { return Ok(None) };
        if samples.iter().find_map(|row| column.date(row)).is_some_and(|date| column.clock.is_order_unknown(date)) {
            let mut dates = Vec::new();
            Self::open_after(&self.path, &self.settings, Some(self.header()))?.each_row(|row| {
                dates.extend(
                    column.date(row).filter(|date| dates.len() < MAX_SAMPLE_DATES && dates.last() != Some(date)),
                );
                Ok(())
            });
            column.clock.learn_order(&dates);
        }
        Ok(Some(column))
    }

    /// The next row that the filter keeps. An error costs one row, or the unreadable rest; reading may go on.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Error> {
        loop {
            if let Some(record) = self.first.pop_front() {
                self.current = record;
            } else if let Some(fault) = self.faults.pop_front() {
                return Err(fault);
            } else if self.records.next(&mut self.current)? {
                self.layout.split(&mut self.current);
            } else {
                return Ok(None);
            }
            if self.is_row(&self.current) {
                break;
            }
        }
        let row = self.row(&self.current);
        let (count, usual) = (row.len(), self.layout.row_width);
        if !self.current.ended && count < usual {
            return Err(row.error(format!("the last row is cut off after {count} of {usual} cells")));
        }
        Ok(Some(row))
    }

    /// Hands over every row. Those that `each` refuses are skipped and counted, unless they are most of the table:
    /// the first fault is then the error.
    pub fn for_each(&mut self, each: impl FnMut(&Row<'_>) -> Result<(), Error>) -> Result<Damage, Error> {
        let (kept, damage) = self.each_row(each);
        damage.check(kept)?;
        Ok(damage)
    }

    pub(crate) fn each_row(&mut self, mut each: impl FnMut(&Row<'_>) -> Result<(), Error>) -> (u64, Damage) {
        let (mut kept, mut damage) = (0, Damage::default());
        while let Some(row) = self.next_row().transpose() {
            match row.and_then(|row| each(&row)) {
                Ok(()) => kept += 1,
                Err(fault) => damage.add(fault),
            }
        }
        (kept, damage)
    }

    pub(crate) fn header(&self) -> &Header {
        &self.layout.header
    }

    /// The first rows, as long as none has been read.
    pub(crate) fn samples(&self) -> Vec<Row<'_>> {
        self.first.iter().filter(|record| self.is_row(record)).map(|record| self.row(record)).collect()
    }

    fn row<'a>(&'a self, record: &'a Record) -> Row<'a> {
        Row { path: &self.path, layout: &self.layout, record }
    }

    fn is_row(&self, record: &Record) -> bool {
        record.filled() > 0
            && !record.is_comment()
            && self.layout.header_text.as_ref() != Some(&record.text)
            && self.filter.keeps(&self.row(record))
    }
}

/// One row of a [`Table`].
pub struct Row<'a> {
    path: &'a Path,
    layout: &'a TableLayout,
    record: &'a Record,
}

impl Row<'_> {
    /// The count of cells.
    #[expect(clippy::len_without_is_empty, reason = "a row has at least one cell")]
    pub fn len(&self) -> usize {
        self.record.cells.len()
    }

    /// A cell, counted from 0, without padding and outer quotes; empty if the row is too short for it.
    pub fn text(&self, index: usize) -> &str {
        self.record.cell(index)
    }

    /// The number in a cell, or `None` if it is empty or says NaN, NA or the like.
    pub fn number(&self, index: usize) -> Result<Option<f64>, Error> {
        let label = || self.layout.header.label(index);
        let fault = |_| self.error(format!("{} is not a number (column {})", quote(self.text(index)), label()));
        Cells::number(self, index).map_err(fault)
    }

    /// A field's value in divemap's unit, or `None` if it is missing.
    pub fn value(&self, field: &Field) -> Result<Option<f64>, Error> {
        field.read(self).map_err(|cause| self.error(cause))
    }

    /// The row's time in Unix seconds.
    pub fn time(&self, column: &mut TimeColumn) -> Result<f64, Error> {
        column.read(self).map_err(|cause| self.error(cause))
    }

    /// A fault in this row.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(self.path, Location::Line(self.record.line), cause)
    }

    /// Refuses a row with more cells than its table has columns: two rows run together, or a stray separator.
    pub(crate) fn check_width(&self) -> Result<(), Error> {
        let (count, max) = (self.record.filled(), self.layout.header.width);
        if count > max && !self.text(max).starts_with('#') {
            return Err(self.error(format!("the row has {count} cells and the table {max} columns")));
        }
        Ok(())
    }
}

impl Cells for Row<'_> {
    fn text(&self, index: usize) -> &str {
        self.record.cell(index)
    }

    fn number(&self, index: usize) -> Result<Option<f64>, NotANumber> {
        number::parse(self.record.cell(index), self.layout.marks)
    }
}

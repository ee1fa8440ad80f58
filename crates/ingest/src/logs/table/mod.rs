//! Streams the rows of a table, however it was saved.

mod heading;
mod layout;
pub(crate) mod number;
mod record;
mod reorder;
pub(crate) mod workbook;

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::columns::{Cells, Field, Filter, Header, NotANumber, TimeColumn};
use super::quantity::Quantity;
use super::time::{MAX_SAMPLE_DATES, quote};
use super::{Clock, Damage, Note, ReadSettings};
use crate::{Error, Location};
use layout::TableLayout;
use record::{Record, Records};
use reorder::Reorder;
use workbook::Sheet;

/// The layout is worked out from this many lines that are not comments, or from this much text.
const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 1 << 20;
const MAX_NOTES: usize = 20;

/// A table of any separator, decimal mark and encoding, with or without a header, titles and comments; or a
/// workbook's sheet. It need not have a time.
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
    sheet: Option<Sheet>,
    reorder: Reorder,
    /// Whether a person typed it: see [`Table::open_labelled`].
    is_labelled: bool,
    notes: RefCell<Vec<Note>>,
}

impl Table {
    /// Opens a table and finds its layout. Of the settings, those on columns, rows and times apply.
    pub fn open(path: &Path, settings: &ReadSettings) -> Result<Self, Error> {
        let Some(sheets) = workbook::sheets(path, settings.stream.as_deref())? else {
            return Self::open_after(path, None, settings, None);
        };
        // A cover sheet or a sheet of notes has fewer rows than the table.
        let sheet = sheets.iter().rev().max_by_key(|sheet| sheet.rows.len());
        let table = Self::open_after(path, sheet, settings, None)?;
        if let Some(sheet) = sheet.filter(|_| sheets.len() > 1) {
            let message = format!("of its {} sheets only the longest, {:?}, is read", sheets.len(), sheet.name);
            table.note(Note::check("several-sheets", message, "Save the sheet that is meant as a file of its own."));
        }
        Ok(table)
    }

    /// Opens a table of labels. A row may then start as a comment does, and the last may be short and have no line end.
    #[doc(hidden)]
    pub fn open_labelled(path: &Path) -> Result<Self, Error> {
        Ok(Self { is_labelled: true, ..Self::open(path, &ReadSettings::default())? })
    }

    /// What its header says that was not understood, and what was guessed, in the columns and rows read so far.
    #[doc(hidden)]
    pub fn notes(&self) -> Vec<Note> {
        self.notes.borrow().clone()
    }

    pub(crate) fn note(&self, note: Note) {
        let mut notes = self.notes.borrow_mut();
        if notes.len() < MAX_NOTES && !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// Drops the notes on a column whose header has been understood after all.
    pub(crate) fn withdraw_notes(&self, field: &Field) {
        let start = format!("column {} says", self.header().label(field.index()));
        self.notes.borrow_mut().retain(|note| !note.message.starts_with(&start));
    }

    /// As [`Row::is_legacy`].
    #[doc(hidden)]
    pub fn is_header_legacy(&self) -> bool {
        self.layout.is_header_legacy
    }

    /// The count of columns, with those that have no name.
    #[doc(hidden)]
    pub fn width(&self) -> usize {
        self.header().width
    }

    /// Opens a file, or this sheet of it, as a later part of a log. It takes the `earlier` header if it has none and its rows are as wide.
    pub(crate) fn open_after(
        path: &Path,
        sheet: Option<&Sheet>,
        settings: &ReadSettings,
        earlier: Option<&Header>,
    ) -> Result<Self, Error> {
        let mut records = Records::open(path, sheet)?;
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
        // A sheet of one column may hold the lines of a text table.
        let separator = sheet.filter(|sheet| sheet.width > 1).map(|_| b'\t');
        let layout = TableLayout::of(&mut lines, settings, separator);
        let mut layout = layout.map_err(|(line, cause)| Error::new(path, Location::Line(line), cause))?;
        if let Some(earlier) =
            earlier.filter(|earlier| layout.header.names.is_empty() && earlier.width == layout.row_width)
        {
            layout.header = earlier.clone();
        }
        layout.header.width = layout.header.width.max(sheet.map_or(0, |sheet| sheet.width));
        // Comments below the header are kept, since in a table of labels they may be rows.
        let is_below =
            |line: &&Record| line.is_comment() && layout.header_line.is_some_and(|header| line.line > header);
        layout.skipped -= lines[..layout.skipped].iter().rev().take_while(is_below).count();
        let mut first: VecDeque<_> = lines.split_off(layout.skipped).into();
        first.iter_mut().for_each(|record| layout.split(record));
        let place = layout.header_line.map_or(Location::File, Location::Line);
        let filter = Filter::bind(&layout.header, settings).map_err(|cause| Error::new(path, place, cause))?;
        Ok(Self {
            path: path.to_owned(),
            settings: settings.clone(),
            notes: RefCell::new(std::mem::take(&mut layout.notes)),
            layout,
            filter,
            first,
            faults,
            records,
            current: Record::default(),
            sheet: sheet.cloned(),
            reorder: Reorder::default(),
            is_labelled: false,
        })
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
    /// one of the `aliases` or of its usual names, in any letter case and with any unit. Values are converted to the unit that `name` ends
    /// in: `_m`, `_mps`, `_deg`, `_dps`, `_dbar` or `_s`.
    pub fn field(&self, name: &str, aliases: &[&str]) -> Result<Option<Field>, Error> {
        let bare = name.rsplit_once('_').filter(|(_, unit)| super::columns::units::Unit::named(unit).is_some());
        let usual = Quantity::named(name).map(Quantity::aliases).unwrap_or_default();
        let aliases = [bare.map(|(bare, _)| bare).as_slice(), aliases, usual].concat();
        let field = Field::bind(self.header(), &self.settings, name, &aliases, &[]);
        let Some(mut field) = field.map_err(|cause| self.error(cause))? else { return Ok(None) };
        field.find_companions(name, self.header(), &self.samples());
        field.note.take().into_iter().for_each(|note| self.note(note));
        Ok(Some(field))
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
        column.note.take().into_iter().for_each(|note| self.note(note));
        if samples.iter().find_map(|row| column.date(row)).is_some_and(|date| column.clock.is_order_unknown(date)) {
            let mut dates = Vec::new();
            Self::open_after(&self.path, self.sheet.as_ref(), &self.settings, Some(self.header()))?.each_row(|row| {
                dates.extend(
                    column.date(row).filter(|date| dates.len() < MAX_SAMPLE_DATES && dates.last() != Some(date)),
                );
                Ok(())
            });
            if column.clock.learn_order(&dates) {
                let advice = "If it is first, add `date_order = \"ymd\"`.";
                self.note(Note::note(
                    "year-taken-as-last",
                    "its dates have years of two digits, and the year is taken to be last",
                    advice,
                ));
            }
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
            if let Some(names) = self.layout.later_header(&self.current) {
                self.follow_header(names);
                continue;
            }
            if self.reorder.applies_to(&self.current, self.layout.row_width) {
                self.reorder.apply(&mut self.current, self.layout.marks);
            }
            if self.is_row(&self.current) {
                break;
            }
        }
        let row = self.row(&self.current);
        let (count, usual) = (row.len(), self.layout.row_width);
        if !self.current.ended && count < usual && !self.is_labelled {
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
        let first = self.first.iter().take(self.layout.sampled - self.layout.skipped);
        first.filter(|record| self.is_row(record)).map(|record| self.row(record)).collect()
    }

    #[cold]
    fn follow_header(&mut self, names: Vec<String>) {
        self.reorder = Reorder::new(self.header(), &Header::new(names, 0));
        let lacking: Vec<_> = self.reorder.lacking().take(6).map(|index| quote(&self.header().label(index))).collect();
        if !lacking.is_empty() {
            let message = format!(
                "the header changes at line {}, and the rows after it lack {}",
                self.current.line,
                lacking.join(", ")
            );
            self.note(Note::check(
                "header-changes",
                message,
                "Split the table there, and give both files as the `path`.",
            ));
        }
    }

    fn row<'a>(&'a self, record: &'a Record) -> Row<'a> {
        Row { path: &self.path, layout: &self.layout, record }
    }

    fn is_row(&self, record: &Record) -> bool {
        record.filled() > 0
            && (!record.is_comment() || (self.is_labelled && self.layout.is_labelled_row(record)))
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

    /// As [`Row::text`], with each doubled quote of a quoted cell made single.
    #[doc(hidden)]
    pub fn label(&self, index: usize) -> Cow<'_, str> {
        let text = self.text(index);
        if self.record.is_quoted(index) && text.contains('"') { text.replace("\"\"", "\"").into() } else { text.into() }
    }

    /// Whether its line is not UTF-8, and was taken as Windows-1252.
    #[doc(hidden)]
    pub fn is_legacy(&self) -> bool {
        self.record.is_legacy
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
    #[doc(hidden)]
    pub fn check_width(&self) -> Result<(), Error> {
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

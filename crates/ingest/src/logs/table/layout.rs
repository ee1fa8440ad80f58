//! Works out a table's separator, columns and decimal mark from its first lines.

use super::heading;
use super::number::{self, NumberStyle};
use super::record::{Record, is_spreadsheet_error};
use crate::logs::columns::{self, Header};
use crate::logs::time::quote;
use crate::logs::time::stamp::Stamp;
use crate::logs::{Note, ReadSettings};

/// In the order in which they win a tie.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// A wide table shows its kind in its first columns.
pub(super) const MAX_CELLS: usize = 200;

#[derive(Clone, Debug)]
pub(super) struct TableLayout {
    pub(super) separator: u8,
    pub(super) marks: NumberStyle,
    pub(super) header: Header,
    pub(super) header_line: Option<u64>,
    /// The header as it is written, to know it when it comes again.
    pub(super) header_text: Option<String>,
    pub(super) is_header_legacy: bool,
    /// How many of the first lines come before the rows.
    pub(super) skipped: usize,
    /// The usual count of cells in a row.
    pub(super) row_width: usize,
    /// How many of the first lines come before a second header that differs.
    pub(super) sampled: usize,
    /// Between blanks, each of these cells in turn is joined with the next: a time with its PM, a date with its time.
    pub(super) joined: Vec<usize>,
    /// Whether each row starts with a name for which the header has no cell, as R writes them.
    pub(super) has_row_names: bool,
    /// Whether each column mostly holds numbers, times or angles, and the first that does.
    holds_values: Vec<bool>,
    first_values: Option<usize>,
    pub(super) notes: Vec<Note>,
}

impl TableLayout {
    /// `separator` is that of a format which has one.
    pub(super) fn of(
        lines: &mut [Record],
        settings: &ReadSettings,
        separator: Option<u8>,
    ) -> Result<Self, (u64, String)> {
        let separator = separator.or(settings.separator_byte()).or_else(|| declared(lines));
        let separator = separator.unwrap_or_else(|| find_separator(lines));
        lines.iter_mut().for_each(|line| line.split(separator));
        let lines = &lines[..heading::second(lines, separator).unwrap_or(lines.len())];
        let body = body(lines);
        let row_width = mode(body.iter().map(|line| line.cells.len()));
        let holds_values: Vec<bool> = (0..row_width.min(MAX_CELLS))
            .map(|index| 2 * body.iter().filter(|line| is_value(line.cell(index))).count() > body.len())
            .collect();
        let first_row = match settings.header_line {
            Some(header_line) if header_line > 0 => lines.iter().position(|line| line.line > header_line),
            _ => heading::first_row(lines, &holds_values),
        };
        let skipped = first_row.unwrap_or(lines.len());
        let (marks, note) = marks(&body, separator);
        let mut layout = Self {
            separator,
            marks,
            header: Header::new(Vec::new(), row_width),
            header_line: None,
            header_text: None,
            is_header_legacy: false,
            skipped,
            row_width,
            sampled: lines.len(),
            joined: Vec::new(),
            has_row_names: false,
            first_values: holds_values.iter().position(|holds| *holds),
            holds_values,
            notes: Vec::from_iter(note),
        };
        let filled = mode(body.iter().map(|line| line.filled()));
        heading::find(&mut layout, &lines[..skipped], &body, filled, settings.header_line);
        let named = layout.header.names.len();
        if separator == b',' && named > 1 && filled > named && !body.iter().any(|line| line.text.contains('.')) {
            let cause = format!(
                "rows have {filled} cells and the header {named}: commas seem to mark both decimals and cells; \
                 save the table with semicolons or with decimal points"
            );
            return Err((lines.get(skipped).map_or(1, |line| line.line), cause));
        }
        Ok(layout)
    }

    pub(super) fn split(&self, record: &mut Record) {
        record.split(self.separator);
        for &index in &self.joined {
            if index + 1 < record.cells.len() {
                record.cells[index].1 = record.cells.remove(index + 1).1;
            }
        }
    }

    /// The names of a line among the rows, if it is a header again.
    #[inline]
    pub(super) fn later_header(&self, line: &Record) -> Option<Vec<String>> {
        let is_row = matches!(line.cell(self.first_values?).as_bytes(), [b'0'..=b'9' | b'-' | b'+' | b'.', ..]);
        if is_row { None } else { heading::later(self, line) }
    }

    /// Whether a line that starts as a comment does is a row, whose first cell is a label such as `#3`.
    pub(super) fn is_labelled_row(&self, line: &Record) -> bool {
        let columns = || (1..self.holds_values.len()).filter(|index| self.holds_values[*index]);
        self.header.parsed.first().is_some_and(|name| !heading::is_known(name))
            && line.cells.len() + 1 >= self.header.names.len()
            && line.texts().skip(1).any(is_value)
            && columns().all(|index| line.cell(index).is_empty() || stands_for_value(line.cell(index)))
    }
}

/// Excel's `sep=;` line.
fn declared(lines: &[Record]) -> Option<u8> {
    match lines.first()?.text.trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator] => Some(*separator),
        _ => None,
    }
}

/// The later lines that hold a digit, which titles and headers do not reach.
fn body(lines: &[Record]) -> Vec<&Record> {
    let has_digit = |line: &&Record| line.text.bytes().any(|byte| byte.is_ascii_digit());
    let mut plain: Vec<_> = lines.iter().filter(|line| !line.is_comment()).collect();
    if plain.iter().any(has_digit) {
        plain.retain(has_digit);
    }
    plain.split_off(plain.len() / 2 - usize::from(plain.len() > 3))
}

/// The separator that leaves the most digits in cells that are values.
fn find_separator(lines: &[Record]) -> u8 {
    let mut body: Vec<Record> = body(lines).into_iter().take(40).cloned().collect();
    let mut score = |separator: u8| {
        body.iter_mut().for_each(|line| line.split(separator));
        let width = mode(body.iter().map(|line| line.cells.len()));
        let digits = |line: &Record| {
            let (values, words): (Vec<_>, Vec<_>) = line.texts().take(MAX_CELLS).partition(|cell| is_value(cell));
            // Blanks are inside the cells of other tables too, so they count only if they explain every mark.
            let unexplained = separator == b' ' && words.iter().any(|word| word.contains([',', ';', '|']));
            let count = values.iter().flat_map(|cell| cell.bytes()).filter(u8::is_ascii_digit).count();
            if unexplained || (line.cells.len() < 2) { 0 } else { 1 + count }
        };
        let score = body.iter().map(digits).sum::<usize>();
        // A mark that is there for no other reason wins over blanks that explain a little more.
        if width < 2 { 0 } else { score * 2 + usize::from(separator != b' ') * score / 2 }
    };
    let scores = SEPARATORS.map(|separator| (score(separator), separator));
    scores.into_iter().rev().max_by_key(|(score, _)| *score).filter(|(score, _)| *score > 0).map_or(b',', |best| best.1)
}

pub(super) fn is_value(cell: &str) -> bool {
    cell.len() <= 64
        && cell.bytes().any(|byte| byte.is_ascii_digit())
        && (matches!(number::parse(cell, NumberStyle::DecimalPoint), Ok(Some(_)))
            || Stamp::parse(cell).is_some()
            || (cell.contains(['°', 'º', 'N', 'S', 'E', 'W']) && columns::is_angle(cell)))
}

/// A value, or what a logger or a spreadsheet writes where one is lacking.
pub(super) fn stands_for_value(cell: &str) -> bool {
    let is_missing =
        cell.contains(char::is_alphabetic) && matches!(number::parse(cell, NumberStyle::DecimalPoint), Ok(None));
    is_missing || is_spreadsheet_error(cell) || is_value(cell)
}

fn mode(values: impl Iterator<Item = usize>) -> usize {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
}

/// A cell such as 1,234 could go either way, so the others decide.
fn marks(body: &[&Record], separator: u8) -> (NumberStyle, Option<Note>) {
    let numbers = || {
        let cells = body.iter().flat_map(|line| line.texts().take(MAX_CELLS));
        cells.filter(|cell| matches!(number::parse(cell, NumberStyle::DecimalPoint), Ok(Some(_))))
    };
    let is_last_mark = |cell: &str, mark, other| {
        cell.rfind(mark) > cell.rfind(other) && !number::is_grouped(cell.trim_matches(['(', ')', '-']), mark)
    };
    let shows = |mark: char, other: char| numbers().filter(|cell| is_last_mark(cell, mark, other)).count();
    let (commas, points) = (shows(',', '.'), shows('.', ','));
    let doubtful = numbers().find(|cell| cell.matches(',').count() == 1).filter(|_| commas + points == 0);
    // Where commas separate the cells, points mark the decimals; where semicolons do, commas.
    let style = match commas > points || (doubtful.is_some() && separator != b',') {
        true if numbers().any(|cell| cell.contains('.') && cell.contains(',')) => NumberStyle::PointsBetweenThousands,
        true => NumberStyle::DecimalComma,
        false => NumberStyle::DecimalPoint,
    };
    let note = doubtful.filter(|_| separator != b';').map(|cell| {
        let meaning = if style == NumberStyle::DecimalPoint { "thousands" } else { "decimals" };
        let message = format!(
            "no number shows whether the comma in {} marks decimals or thousands; it is read as {meaning}",
            quote(cell)
        );
        Note::check(
            "comma-not-clear",
            message,
            "Save the table with decimal points, and with no mark between thousands.",
        )
    });
    (style, note)
}

//! Works out a table's separator, header and decimal mark from its first lines.

use super::number::{self, NumberStyle};
use super::record::{Record, is_spreadsheet_error};
use crate::logs::ReadSettings;
use crate::logs::columns::{self, Header, units::Unit};
use crate::logs::time::stamp::Stamp;

/// In the order in which they win a tie.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];
/// A wide table shows its kind in its first columns.
const MAX_CELLS: usize = 200;

#[derive(Clone, Debug)]
pub(super) struct TableLayout {
    pub(super) separator: u8,
    pub(super) marks: NumberStyle,
    pub(super) header: Header,
    pub(super) header_line: Option<u64>,
    /// The header as it is written, to know it when it comes again.
    pub(super) header_text: Option<String>,
    /// How many of the first lines come before the rows.
    pub(super) skipped: usize,
    /// The usual count of cells in a row.
    pub(super) row_width: usize,
    /// Between blanks, the date in this cell and the time in the next share a name.
    joined: Option<usize>,
}

impl TableLayout {
    pub(super) fn of(lines: &mut [Record], settings: &ReadSettings) -> Result<Self, (u64, String)> {
        let separator = settings.separator_byte().or_else(|| declared(lines)).unwrap_or_else(|| separator(lines));
        lines.iter_mut().for_each(|line| line.split(separator));
        let body = body(lines);
        let row_width = mode(body.iter().map(|line| line.cells.len()));
        let holds_values: Vec<bool> = (0..row_width.min(MAX_CELLS))
            .map(|index| 2 * body.iter().filter(|line| is_value(line.cell(index))).count() > body.len())
            .collect();
        let first_row = match settings.header_line {
            Some(header_line) if header_line > 0 => lines.iter().position(|line| line.line > header_line),
            _ => first_row(lines, &holds_values),
        };
        let skipped = first_row.unwrap_or(lines.len());
        let mut layout = Self {
            separator,
            marks: marks(&body),
            header: Header::new(Vec::new(), row_width),
            header_line: None,
            header_text: None,
            skipped,
            row_width,
            joined: None,
        };
        let filled = mode(body.iter().map(|line| line.filled()));
        layout.find_header(&lines[..skipped], lines.get(skipped), filled, settings.header_line);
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
        if let Some(index) = self.joined.filter(|index| index + 1 < record.cells.len()) {
            record.cells[index].1 = record.cells.remove(index + 1).1;
        }
    }

    fn find_header(&mut self, above: &[Record], row: Option<&Record>, filled: usize, stated: Option<u64>) {
        let pair = row.filter(|_| self.separator == b' ').and_then(date_then_time);
        let mut candidates: Vec<(&Record, Vec<String>)> = above
            .iter()
            .rev()
            .map(|line| (line, names(line, self.separator)))
            .filter(|(_, names)| !names.is_empty())
            .collect();
        let units = match &candidates[..] {
            [(_, units), _, ..] if stated.is_none() && is_unit_row(units) => candidates.remove(0).1,
            _ => Vec::new(),
        };
        let widths = filled..=self.row_width;
        let fits_exactly =
            |count: usize| widths.contains(&(count + usize::from(pair.is_some()))) || widths.contains(&count);
        let is_values =
            |names: &[String]| names.iter().take(MAX_CELLS).filter(|name| is_value(name)).count() * 2 > names.len();
        let fits = |(rank, (line, names)): &(usize, (&Record, Vec<String>))| match stated {
            Some(number) => line.line == number,
            None if line.is_comment() && is_values(names) => false,
            None if line.is_comment() => {
                let near = *rank == 0 && self.separator != b' ' && 2 * names.len() > filled.max(2);
                (fits_exactly(names.len()) || near) && !names[0].ends_with(':')
            }
            None => names.len() >= filled.min(2),
        };
        let fitting: Vec<_> = candidates.into_iter().enumerate().filter(fits).map(|(_, candidate)| candidate).collect();
        // A plain line before a comment, and one as wide as the rows before a title or a remark.
        let best = fitting
            .into_iter()
            .min_by_key(|(line, names)| (names.len() < filled && !fits_exactly(names.len()), line.is_comment()));
        let Some((line, mut names)) = best else { return };
        for (name, unit) in names.iter_mut().zip(&units).filter(|(_, unit)| !unit.is_empty()) {
            *name = format!("{name} [{}]", unit.trim_matches(['[', ']', '(', ')']));
        }
        if pair.is_some() && names.len() + 1 == self.row_width {
            (self.joined, self.row_width) = (pair, names.len());
        }
        self.header = Header::new(names, self.row_width);
        (self.header_line, self.header_text) = (Some(line.line), Some(line.text.clone()));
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
fn separator(lines: &[Record]) -> u8 {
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

fn is_value(cell: &str) -> bool {
    cell.len() <= 64
        && cell.bytes().any(|byte| byte.is_ascii_digit())
        && (matches!(number::parse(cell, NumberStyle::DecimalPoint), Ok(Some(_)))
            || Stamp::parse(cell).is_some()
            || (cell.contains(['°', 'º', 'N', 'S', 'E', 'W']) && columns::is_angle(cell)))
}

/// A value, or what a logger or a spreadsheet writes where one is lacking.
fn stands_for_value(cell: &str) -> bool {
    let is_missing =
        cell.contains(char::is_alphabetic) && matches!(number::parse(cell, NumberStyle::DecimalPoint), Ok(None));
    is_missing || is_spreadsheet_error(cell) || is_value(cell)
}

fn mode(values: impl Iterator<Item = usize>) -> usize {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0])
}

/// The line after the header; or with no header, the first line that has values where the later lines have them.
fn first_row(lines: &[Record], holds_values: &[bool]) -> Option<usize> {
    let columns = || holds_values.iter().enumerate().filter(|(_, holds)| **holds).map(|(index, _)| index);
    let values = |line: &Record| columns().filter(|&index| stands_for_value(line.cell(index))).count();
    let is_word = |cell: &str| !is_value(cell) && number::parse(cell, NumberStyle::DecimalPoint).is_err();
    let words = |line: &Record| columns().filter(|&index| is_word(line.cell(index))).count();
    let plain = || lines.iter().enumerate().filter(|(_, line)| !line.is_comment() && line.filled() > 0);
    let count = columns().count();
    if count == 0 {
        // With nothing but text, the first line is the header.
        return plain().find(|(_, line)| !line.text.starts_with("sep=")).map(|(index, _)| index + 1);
    }
    let starts_with_name =
        |line: &Record| holds_values[0] && !line.cell(0).is_empty() && !stands_for_value(line.cell(0));
    let (first, _) = plain()
        .find(|(_, line)| 2 * values(line) > count && !starts_with_name(line))
        .or_else(|| plain().find(|(_, line)| values(line) > 0))?;
    // Rows with gaps or faults may lie between the header and the first sound row.
    let is_header = |line: &Record| words(line) * 2 > count && (values(line) == 0 || starts_with_name(line));
    let above = plain().take_while(|(index, _)| *index < first);
    match above.filter(|(_, line)| is_header(line) || starts_with_name(line)).last() {
        Some((header, _)) => Some(plain().find(|(index, _)| *index > header).map_or(header + 1, |row| row.0)),
        None => plain().find(|(_, line)| values(line) > 0).map(|(index, _)| index),
    }
}

/// The names that a line would give as the header, without the empty ones at its end.
fn names(line: &Record, separator: u8) -> Vec<String> {
    let mut line = line.uncommented();
    let separator = if separator == b' ' && line.text.contains(", ") { b',' } else { separator };
    line.split(separator);
    let mut names: Vec<String> = Vec::new();
    for cell in line.texts().take(line.filled()) {
        match names.last_mut() {
            Some(name) if separator == b' ' && cell.starts_with(['[', '(']) => *name = format!("{name} {cell}"),
            _ => names.push(cell.replace("\"\"", "\"")),
        }
    }
    names
}

fn is_unit_row(cells: &[String]) -> bool {
    let is_unit = |cell: &&String| {
        cell.starts_with(['[', '(']) || Unit::named(cell).is_some() || cell.eq_ignore_ascii_case("utc")
    };
    2 * cells.iter().filter(is_unit).count() >= cells.iter().filter(|cell| !cell.is_empty()).count()
}

fn date_then_time(row: &Record) -> Option<usize> {
    let has_date = |index: usize| Stamp::parse(row.cell(index)).map(|stamp| stamp.date.is_some());
    (0..row.cells.len().min(MAX_CELLS))
        .find(|&index| has_date(index) == Some(true) && has_date(index + 1) == Some(false))
}

/// A cell such as 1,234 could go either way, so the others decide.
fn marks(body: &[&Record]) -> NumberStyle {
    let numbers = || {
        let cells = body.iter().flat_map(|line| line.texts().take(MAX_CELLS));
        cells.filter(|cell| matches!(number::parse(cell, NumberStyle::DecimalPoint), Ok(Some(_))))
    };
    let is_last_mark = |cell: &str, mark, other| {
        cell.rfind(mark) > cell.rfind(other) && !number::is_grouped(cell.trim_matches(['(', ')', '-']), mark)
    };
    let shows = |mark: char, other: char| numbers().filter(|cell| is_last_mark(cell, mark, other)).count();
    let (commas, points) = (shows(',', '.'), shows('.', ','));
    match commas > points || (points == 0 && numbers().any(|cell| cell.matches(',').count() == 1)) {
        true if numbers().any(|cell| cell.contains('.') && cell.contains(',')) => NumberStyle::PointsBetweenThousands,
        true => NumberStyle::DecimalComma,
        false => NumberStyle::DecimalPoint,
    }
}

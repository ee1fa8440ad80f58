//! Finds a table's header among its titles, comments and units, and lines its names up with the rows' cells.

use super::layout::{MAX_CELLS, TableLayout, is_value, stands_for_value};
use super::number::{self, NumberStyle};
use super::record::Record;
use super::reorder::are_alike;
use crate::logs::columns::units::Unit;
use crate::logs::columns::{Header, Name, among, is_time_name};
use crate::logs::quantity::Quantity;
use crate::logs::time::stamp::{self, Stamp};
use crate::logs::{MIN_UNIX_S, Note};

/// Below a header, loggers write up to this many lines: the units, and how each value was sampled.
const MAX_LINES_BELOW: usize = 2;
/// Titles are searched for units and a time zone up to this count and this length.
const MAX_TITLES: usize = 200;
const MAX_TITLE_BYTES: usize = 300;

/// The line after the header; or with no header, the first line that has values where the later lines have them.
pub(super) fn first_row(lines: &[Record], holds_values: &[bool]) -> Option<usize> {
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
    let is_units = |line: &Record| {
        words(line) > 0 && is_unit_row(&line.texts().take(MAX_CELLS).map(str::to_owned).collect::<Vec<_>>())
    };
    let is_header =
        |line: &Record| (words(line) * 2 > count || is_units(line)) && (values(line) == 0 || starts_with_name(line));
    let above = || plain().take_while(|(index, _)| *index < first);
    // Below a line of known names, one that starts with a word and goes on with values is such a row.
    let has_names =
        |line: &Record| values(line) == 0 && line.texts().take(MAX_CELLS).any(|name| is_known(&Name::parse(name)));
    let named = above()
        .filter(|(_, line)| is_header(line) && has_names(line) && line.filled() <= holds_values.len() + 1)
        .last();
    let is_row = |index: usize, line: &Record| {
        named.is_some_and(|(header, _)| index > header) && values(line) > 0 && line.cells.len() <= holds_values.len()
    };
    match above().filter(|(index, line)| (is_header(line) || starts_with_name(line)) && !is_row(*index, line)).last() {
        Some((header, _)) => Some(plain().find(|(index, _)| *index > header).map_or(header + 1, |row| row.0)),
        None => plain().find(|(_, line)| values(line) > 0).map(|(index, _)| index),
    }
}

/// Sets the layout's header, if one of the lines `above` the rows is one. Rows usually have `filled` cells.
pub(super) fn find(layout: &mut TableLayout, above: &[Record], rows: &[&Record], filled: usize, stated: Option<u64>) {
    let (separator, width) = (layout.separator, layout.row_width);
    let joins = rows.first().filter(|_| separator == b' ').map_or(Vec::new(), |row| parts_of_time(row));
    let candidates = above.iter().rev().map(|line| (line, names(line, separator)));
    let candidates: Vec<_> = candidates.filter(|(_, names)| !names.is_empty()).collect();
    let fits_exactly = |count: usize| (count..=count + joins.len()).any(|count| (filled..=width).contains(&count));
    let is_values =
        |names: &[String]| names.iter().take(MAX_CELLS).filter(|name| is_value(name)).count() * 2 > names.len();
    let has_units = candidates.len() > 1 && is_unit_row(&candidates[0].1);
    let fits = |(rank, (line, names)): &(usize, &(&Record, Vec<String>))| match stated {
        Some(number) => line.line == number,
        None if (*rank == 0 && has_units) || (line.is_comment() && is_values(names)) => false,
        None if line.is_comment() => {
            let near = *rank == usize::from(has_units) && separator != b' ' && 2 * names.len() > filled.max(2);
            (fits_exactly(names.len()) || near) && !names[0].ends_with(':')
        }
        None => names.len() >= filled.min(2),
    };
    // As wide as the rows before a title or a remark, plain before a comment, and with known names before its units.
    let best = candidates.iter().enumerate().filter(fits).min_by_key(|(rank, (line, names))| {
        let is_named = *rank <= MAX_LINES_BELOW
            && fits_exactly(names.len())
            && !line.is_comment()
            && names.iter().take(MAX_CELLS).any(|name| is_known(&Name::parse(name)));
        (names.len() < filled && !fits_exactly(names.len()), line.is_comment(), !is_named)
    });
    let is_title = |title: &&Record| best.is_none_or(|(_, (line, _))| title.line < line.line);
    let titles = above.iter().filter(is_title).filter(|title| title.text.len() < MAX_TITLE_BYTES).take(MAX_TITLES);
    layout.header.preamble = titles.map(|title| title.text.trim().to_owned()).collect();
    let Some((rank, (line, names))) = best else { return };
    let mut names = names.clone();
    if separator == b' ' && names.len() > width {
        names = regrouped(line, names, width);
    }
    let below = rank.checked_sub(1).map(|rank| &candidates[rank]).filter(|_| stated.is_none());
    let is_units = |(below, cells): &&(&Record, Vec<String>)| {
        is_unit_row(cells) || (!below.is_comment() && separator != b' ' && cells.len() > 1 && !is_values(cells))
    };
    for (name, unit) in names.iter_mut().zip(below.filter(is_units).iter().flat_map(|(_, units)| units)) {
        if unit.contains(|letter: char| letter.is_alphabetic() || letter == '°') {
            *name = format!("{name} [{}]", unit.trim_matches(['[', ']', '(', ')']));
        }
    }
    if (names.len() + 1..=names.len() + joins.len()).contains(&width) {
        layout.joined = joins[..width - names.len()].to_vec();
        layout.row_width = names.len();
    } else if names.len() + 1 == filled && has_row_names(&names, line, rows) {
        names.insert(0, String::new());
        layout.has_row_names = true;
    } else if !line.is_comment() && is_doubtful(names.len(), rows, filled, separator) {
        let message = format!(
            "the header has {} names and the rows have {filled} cells; they are paired from the left",
            names.len()
        );
        let advice = "Check that each name stands over its column, or give the columns' numbers with `columns`.";
        layout.notes.push(Note::check("header-does-not-fit", message, advice));
    }
    let preamble = std::mem::take(&mut layout.header.preamble);
    layout.header = Header::new(names, layout.row_width);
    layout.header.preamble = preamble;
    layout.is_header_legacy = line.is_legacy;
    layout.header_line = Some(line.line);
    layout.header_text = Some(line.text.clone());
}

/// The place of a line that heads the rows after it otherwise than an earlier line heads those before.
pub(super) fn second(lines: &[Record], separator: u8) -> Option<usize> {
    let (mut first, mut has_rows): (Vec<&Record>, bool) = (Vec::new(), false);
    lines.iter().position(|line| {
        if line.filled() < 2 || line.texts().take(MAX_CELLS).any(is_value) {
            has_rows |= !first.is_empty() && !line.is_comment() && line.filled() >= 2;
            return false;
        }
        let latest = || first.iter().rev().take(MAX_LINES_BELOW + 1);
        let is_alike = |earlier: &&Record| {
            earlier.is_comment() == line.is_comment()
                && are_alike(&names(earlier, separator), &names(line, separator), line.is_comment())
        };
        let is_second = has_rows && latest().all(|earlier| earlier.text != line.text) && latest().any(is_alike);
        first.push(line);
        is_second
    })
}

/// The names of a line among the rows, if it is a header like the layout's.
#[cold]
pub(super) fn later(layout: &TableLayout, line: &Record) -> Option<Vec<String>> {
    let is_comment = line.is_comment();
    let is_plain = |text: &String| text.trim_start().starts_with(|first: char| first.is_alphanumeric() || first == '"');
    if line.filled() < 2
        || line.texts().take(MAX_CELLS).any(is_value)
        || (is_comment && layout.header_text.iter().all(is_plain))
    {
        return None;
    }
    let mut names = names(line, layout.separator);
    if layout.separator == b' ' && names.len() > layout.header.names.len() {
        names = regrouped(line, names, layout.header.names.len());
    }
    names.splice(0..0, layout.has_row_names.then(String::new));
    (names.len() <= MAX_CELLS && are_alike(&layout.header.names, &names, is_comment)).then_some(names)
}

/// Whether a name is that of a time or of a value that divemap reads.
pub(super) fn is_known(name: &Name) -> bool {
    let stem = name.stem();
    let is_it = |quantity: &Quantity| {
        quantity.name().split('_').next() == Some(&stem)
            || quantity.words().iter().any(|word| !word.starts_with('!') && name.has(word))
    };
    is_time_name(name) || Quantity::ALL.iter().any(is_it)
}

/// The names that a line would give as the header, without the empty ones at its end.
fn names(line: &Record, separator: u8) -> Vec<String> {
    let mut line = line.uncommented();
    let separator = if separator == b' ' && line.text.contains(", ") { b',' } else { separator };
    line.split(separator);
    let mut names: Vec<String> = Vec::new();
    let is_open = |name: &str| {
        name.matches(['[', '(']).count() > name.matches([']', ')']).count() && name.len() < MAX_TITLE_BYTES
    };
    for cell in line.texts().take(line.filled()) {
        match names.last_mut() {
            Some(name)
                if separator == b' '
                    && name.starts_with(char::is_alphanumeric)
                    && (cell.starts_with(['[', '(']) || is_open(name)) =>
            {
                *name = format!("{name} {cell}");
            }
            _ => names.push(cell.replace("\"\"", "\"")),
        }
    }
    names
}

/// Between blanks, names of several words: as wider gaps part them, or with each unit joined to its name.
fn regrouped(line: &Record, words: Vec<String>, width: usize) -> Vec<String> {
    let text = line.uncommented().text.replace('\t', "  ");
    let by_gaps = text.split("  ").map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned).collect();
    let joined = |joins: &dyn Fn(&str, &str) -> bool| {
        words.iter().fold(Vec::<String>::new(), |mut names, word| {
            match names.last_mut() {
                Some(name) if joins(&name.to_lowercase(), &word.to_lowercase()) => *name = format!("{name} {word}"),
                _ => names.push(word.clone()),
            }
            names
        })
    };
    let is_unit = |_: &str, word: &str| Unit::named(word).is_some() || word == "utc";
    let is_time = |name: &str, word: &str| is_unit(name, word) || (name, word) == ("date", "time");
    let ways: [Vec<String>; 3] = [by_gaps, joined(&is_unit), joined(&is_time)];
    ways.into_iter().find(|names| names.len() == width).unwrap_or(words)
}

fn is_unit_row(cells: &[String]) -> bool {
    let is_unit = |cell: &&String| {
        cell.starts_with(['[', '(']) || Unit::named(cell).is_some() || cell.eq_ignore_ascii_case("utc")
    };
    2 * cells.iter().filter(is_unit).count()
        >= cells.iter().filter(|cell| !matches!(cell.as_str(), "" | "-")).count().max(1)
}

/// The cells of a row between blanks that may share a name with the next: a time with its PM or zone, then a date.
fn parts_of_time(row: &Record) -> Vec<usize> {
    let has_date = |index: usize| Stamp::parse(row.cell(index)).map(|stamp| stamp.date.is_some());
    let Some(time) = (0..row.cells.len().min(MAX_CELLS)).find(|&index| has_date(index) == Some(false)) else {
        return Vec::new();
    };
    let is_suffix = |cell: &&str| {
        among("am pm", &cell.to_lowercase()) || (cell.parse::<f64>().is_err() && stamp::zone(cell).is_some())
    };
    let suffixes = row.texts().skip(time + 1).take(2).take_while(is_suffix).map(|_| time);
    suffixes.chain(time.checked_sub(1).filter(|date| has_date(*date) == Some(true))).collect()
}

fn counts_rows(rows: &[&Record]) -> bool {
    let number = |row: &Record| row.cell(0).parse::<u32>().ok().filter(|number| f64::from(*number) < MIN_UNIX_S);
    rows.len() > 1 && rows.windows(2).all(|pair| number(pair[0]).zip(number(pair[1])).is_some_and(|(a, b)| a + 1 == b))
}

/// R quotes the rows' names and no numbers. Without quotes, the times show it by lying one column to the right.
fn has_row_names(names: &[String], header: &Record, rows: &[&Record]) -> bool {
    let is_named =
        |row: &&Record| row.is_quoted(0) && (1..row.cells.len().min(MAX_CELLS)).any(|index| !row.is_quoted(index));
    let holds_times = |index: usize| {
        let is_time =
            |cell: &str| cell.parse::<f64>().map_or_else(|_| Stamp::parse(cell).is_some(), |count| count >= MIN_UNIX_S);
        rows.iter().all(|row| is_time(row.cell(index)))
    };
    match names.iter().position(|name| is_time_name(&Name::parse(name))) {
        Some(time) if holds_times(time) => false,
        Some(time) if holds_times(time + 1) && (time == 0 || counts_rows(rows)) => true,
        _ => {
            header.is_quoted(0)
                && rows.iter().all(is_named)
                && rows.iter().all(|row| row.cell(0).parse::<u32>().is_ok())
        }
    }
}

/// Whether the names could as well stand over other cells: rows that count themselves, or names of several words.
fn is_doubtful(names: usize, rows: &[&Record], filled: usize, separator: u8) -> bool {
    (names + 1 == filled && counts_rows(rows))
        || (separator == b' ' && rows.iter().all(|row| names > row.cells.len()) && !rows.is_empty())
}

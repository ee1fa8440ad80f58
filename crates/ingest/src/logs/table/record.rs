//! Splits a table's text into records, and records into cells.

use std::collections::VecDeque;
use std::path::Path;

use super::workbook::Sheet;
use crate::Error;
use crate::logs::Lines;

/// A quoted cell may hold this many line breaks. Past that, its quote is taken for damage.
const MAX_BREAKS: usize = 8;
const COMMENT_MARKS: [&str; 5] = ["#", "%", "//", "*", "!"];

/// One row's text, and where its cells are.
#[derive(Clone, Debug, Default)]
pub(super) struct Record {
    pub(super) text: String,
    pub(super) line: u64,
    /// False for a last line with no line end.
    pub(super) ended: bool,
    /// Whether it was not UTF-8.
    pub(super) is_legacy: bool,
    pub(super) cells: Vec<(usize, usize)>,
}

impl Record {
    pub(super) fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", |&(from, to)| &self.text[from..to])
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|&(from, to)| &self.text[from..to])
    }

    pub(super) fn is_quoted(&self, index: usize) -> bool {
        self.cells.get(index).is_some_and(|&(from, _)| self.text[..from].trim_end_matches(' ').ends_with('"'))
    }

    /// The count of cells, less the empty ones at the end.
    pub(super) fn filled(&self) -> usize {
        self.cells.iter().rposition(|(from, to)| from < to).map_or(0, |last| last + 1)
    }

    pub(super) fn is_comment(&self) -> bool {
        let text = self.text.trim_start_matches([' ', '\t', '"']);
        !text.starts_with(|first: char| first.is_ascii_digit())
            && COMMENT_MARKS.iter().any(|mark| text.starts_with(mark))
            && !is_spreadsheet_error(text)
    }

    /// The same line without its comment marks.
    pub(super) fn uncommented(&self) -> Self {
        let text = self.text.trim_start_matches(['#', '%', '/', '*', '!', ' ']).to_owned();
        Self { text, cells: Vec::new(), ..*self }
    }

    /// Finds the cells. A blank as `separator` stands for any run of blanks and tabs.
    pub(super) fn split(&mut self, separator: u8) {
        self.cells.clear();
        let bytes = self.text.as_bytes();
        let is_padding = |byte: u8| byte == b' ' || (byte == b'\t' && separator != b'\t');
        let ends_cell = |byte: &u8| *byte == separator || (separator == b' ' && *byte == b'\t');
        let mut at = 0;
        while at <= bytes.len() {
            while at < bytes.len() && is_padding(bytes[at]) {
                at += 1;
            }
            if at == bytes.len() && separator == b' ' {
                break;
            }
            let close = if bytes.get(at) == Some(&b'"') { closing_quote(bytes, at + 1) } else { None };
            let after = close.unwrap_or(at);
            let end = bytes[after..].iter().position(ends_cell).map_or(bytes.len(), |length| after + length);
            let (from, to) = match close {
                Some(close) if bytes[close + 1..end].iter().all(|byte| is_padding(*byte)) => (at + 1, close),
                _ => (at, end),
            };
            self.cells.push(trimmed(&self.text, from, to));
            at = end + 1;
        }
    }
}

/// Whether a text starts with `#N/A`, `#REF!`, `#NAME?` or the like, in any language.
pub(super) fn is_spreadsheet_error(text: &str) -> bool {
    let Some(rest) = text.strip_prefix('#') else { return false };
    let (word, after) = rest
        .split_at(rest.find(|c: char| !c.is_uppercase() && !matches!(c, '/' | '0' | '¡' | '¿')).unwrap_or(rest.len()));
    matches!(word, "N/A" | "NV" | "N/D") || (!word.is_empty() && after.starts_with(['!', '?']))
}

fn trimmed(text: &str, from: usize, to: usize) -> (usize, usize) {
    let bytes = text.as_bytes();
    if from == to || (bytes[from].is_ascii_graphic() && bytes[to - 1].is_ascii_graphic()) {
        return (from, to);
    }
    let is_padding = |letter: char| letter.is_whitespace() || matches!(letter, '\u{200b}' | '\u{feff}' | '\u{1a}');
    let rest = text[from..to].trim_start_matches(is_padding);
    let from = to - rest.len();
    (from, from + rest.trim_end_matches(is_padding).len())
}

/// Two quotes in a row stand for one.
fn closing_quote(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr::memchr(b'"', &bytes[at..])?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

enum Origin {
    Text(Box<Lines>),
    /// With the count of rows that have been read.
    Sheet(Sheet, usize),
}

/// The lines of a file that are not blank, with those of one quoted cell joined.
pub(super) struct Records {
    origin: Origin,
    /// Read ahead of their turn.
    ahead: VecDeque<Result<Record, Error>>,
}

impl Records {
    pub(super) fn open(path: &Path, sheet: Option<&Sheet>) -> Result<Self, Error> {
        let origin = match sheet {
            Some(sheet) => Origin::Sheet(sheet.clone(), 0),
            None => Origin::Text(Box::new(Lines::open(path)?)),
        };
        Ok(Self { origin, ahead: VecDeque::new() })
    }

    /// Whether there was another record to put in `record`.
    pub(super) fn next(&mut self, record: &mut Record) -> Result<bool, Error> {
        match self.ahead.pop_front() {
            Some(next) => *record = next?,
            None if self.read(record)? => {}
            None => return Ok(false),
        }
        if opens_quote(record) {
            self.join(record);
        }
        Ok(true)
    }

    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        let lines = match &mut self.origin {
            Origin::Text(lines) => lines,
            Origin::Sheet(sheet, done) => {
                let Some((line, text)) = sheet.rows.get(*done) else { return Ok(false) };
                text.clone_into(&mut record.text);
                (record.line, record.ended, *done) = (*line, true, *done + 1);
                return Ok(true);
            }
        };
        while let Some(line) = lines.next()? {
            if !line.text.trim_ascii_start().is_empty() {
                line.text.clone_into(&mut record.text);
                (record.line, record.ended) = (line.number, line.ended);
                record.is_legacy = lines.was_legacy();
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn join(&mut self, record: &mut Record) {
        while self.ahead.len() < MAX_BREAKS {
            let mut next = Record::default();
            match self.read(&mut next) {
                Ok(false) => break,
                outcome => self.ahead.push_back(outcome.map(|_| next)),
            }
        }
        let closes = |next: &Result<Record, Error>| next.as_ref().is_ok_and(|next| has_odd_quotes(&next.text));
        let Some(last) = self.ahead.iter().position(closes) else { return };
        for next in self.ahead.drain(..=last).flatten() {
            record.text.push('\n');
            record.text.push_str(&next.text);
            record.ended = next.ended;
            record.is_legacy |= next.is_legacy;
        }
    }
}

fn has_odd_quotes(text: &str) -> bool {
    memchr::memchr_iter(b'"', text.as_bytes()).count() % 2 == 1
}

/// A quote that follows a digit marks inches or seconds of arc.
fn opens_quote(record: &Record) -> bool {
    let before = record.text.rfind('"').map(|at| record.text[..at].trim_end_matches(' '));
    before.is_some_and(|before| {
        (before.is_empty() || before.ends_with([',', ';', '\t', '|']))
            && has_odd_quotes(&record.text)
            && !record.is_comment()
    })
}

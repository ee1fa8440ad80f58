//! The CSV writer, with its guard against text that a spreadsheet would run as a formula.

use std::fmt::Write as _;
use std::io::{self, Write};

pub(crate) use divemap_core::formula::is_formula;
use rayon::prelude::*;

/// A long table is formatted on all threads, in chunks of this many rows, with this many chunks in memory.
const CHUNK_ROWS: usize = 2048;
const CHUNKS: usize = 16;

/// One value of a row.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Cell<'a> {
    /// A number with so many decimals. The cell is empty if it is not finite.
    Number(f64, u32),
    /// Text that a spreadsheet will not take for a formula.
    Text(&'a str),
    /// As `Number`, but rounded as `{:.n}` rounds: ties go to the even digit, and a negative zero keeps its sign.
    #[doc(hidden)]
    Fixed(f64, usize),
    /// A count or an index.
    #[doc(hidden)]
    Integer(u64),
    /// No value.
    #[doc(hidden)]
    Empty,
}

/// Writes a table row by row. It neither buffers nor flushes `out`.
pub struct CsvWriter<W> {
    out: W,
    columns: usize,
    line: String,
}

impl<W: Write> CsvWriter<W> {
    /// Writes the header.
    pub fn new<'a>(out: W, header: impl IntoIterator<Item = &'a str>) -> io::Result<Self> {
        let header: Vec<_> = header.into_iter().map(Cell::Text).collect();
        let mut writer = Self { out, columns: header.len(), line: String::new() };
        writer.row(header)?;
        Ok(writer)
    }

    #[doc(hidden)]
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    /// Writes a row, padded with empty cells to the width of the header.
    pub fn row<'a>(&mut self, cells: impl IntoIterator<Item = Cell<'a>>) -> io::Result<()> {
        self.line.clear();
        push_row(&mut self.line, cells, self.columns);
        self.out.write_all(self.line.as_bytes())
    }
}

/// Writes a header and one row for each item.
pub fn write_table<'a, T: Sync, const N: usize>(
    out: &mut impl Write,
    header: [&str; N],
    items: &'a [T],
    row: impl Fn(&'a T) -> [Cell<'a>; N] + Sync,
) -> io::Result<()> {
    CsvWriter::new(&mut *out, header)?;
    let format = |chunk: &'a [T]| {
        let mut text = String::with_capacity(chunk.len() * N * 10);
        chunk.iter().for_each(|item| push_row(&mut text, row(item), N));
        text
    };
    for batch in items.chunks(CHUNK_ROWS * CHUNKS) {
        let chunks: Vec<String> = batch.par_chunks(CHUNK_ROWS).map(format).collect();
        chunks.iter().try_for_each(|chunk| out.write_all(chunk.as_bytes()))?;
    }
    Ok(())
}

fn push_row<'a>(text: &mut String, cells: impl IntoIterator<Item = Cell<'a>>, columns: usize) {
    let padded = cells.into_iter().chain(std::iter::repeat(Cell::Empty)).take(columns);
    for (column, cell) in padded.enumerate() {
        match cell {
            Cell::Number(value, decimals) => push_number(text, value, decimals),
            Cell::Text(value) => push_text(text, value),
            Cell::Fixed(value, decimals) if value.is_finite() => _ = write!(text, "{value:.decimals$}"),
            Cell::Integer(value) => _ = write!(text, "{value}"),
            Cell::Fixed(..) | Cell::Empty => {}
        }
        text.push(if column + 1 < columns { ',' } else { '\n' });
    }
}

/// Through integers, which is several times faster than formatting a float, and has no negative zero.
fn push_number(text: &mut String, value: f64, decimals: u32) {
    let (unit, width) = (10_u64.pow(decimals.min(12)), decimals.min(12) as usize);
    let scaled = (value * unit as f64).round();
    // Writing to a string cannot fail.
    let _ = match scaled.abs() as u64 {
        _ if !value.is_finite() => Ok(()),
        digits if digits >= 1 << 53 || width == 0 => write!(text, "{value:.width$}"),
        digits => write!(text, "{}{}.{:0width$}", if scaled < 0.0 { "-" } else { "" }, digits / unit, digits % unit),
    };
}

fn push_text(text: &mut String, value: &str) {
    let guard = if is_formula(value) { "'" } else { "" };
    if value.contains([',', '"', '\n', '\r']) {
        text.extend(["\"", guard, &value.replace('"', "\"\""), "\""]);
    } else {
        text.extend([guard, value]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signed_number_is_no_formula() {
        assert_eq!(["-1.5", "+2,5", "-1+1", "@a", "a=b"].map(is_formula), [false, false, true, true, false]);
    }

    #[test]
    fn fixed_cells_round_as_format_does_and_short_rows_are_padded() {
        let mut out = Vec::new();
        let mut table = CsvWriter::new(&mut out, ["a", "b,c", "d"]).unwrap();
        table.row([Cell::Fixed(0.125, 2), Cell::Number(0.125, 2), Cell::Fixed(-0.001, 2)]).unwrap();
        table.row([Cell::Fixed(f64::NAN, 2), Cell::Integer(7)]).unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "a,\"b,c\",d\n0.12,0.13,-0.00\n,7,\n");
    }

    #[test]
    fn numbers_are_rounded_and_text_stays_text() {
        let rows = [(-0.000_04, "=1+1"), (-12.345_67, "a,\"b\""), (f64::NAN, "é"), (1_718_927_880.05, "")];
        let mut out = Vec::new();
        write_table(&mut out, ["x", "name"], &rows, |row| [Cell::Number(row.0, 4), Cell::Text(row.1)]).unwrap();
        let expected = "x,name\n0.0000,'=1+1\n-12.3457,\"a,\"\"b\"\"\"\n,é\n1718927880.0500,\n";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}

//! Long CSV tables, formatted on all threads.

use std::fmt::Write as _;
use std::io::{self, Write};

use rayon::prelude::*;

/// So many rows are formatted by one thread at a time, and so many of those parts are in memory.
const PART: usize = 2048;
const PARTS: usize = 16;

/// One value of a row.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Cell<'a> {
    /// A number with so many decimals. The cell is empty if it is not finite.
    Number(f64, u32),
    /// Text that a spreadsheet will not take for a formula.
    Text(&'a str),
}

/// Writes a header and one row for each item.
pub fn write_table<'a, T: Sync, const N: usize>(
    out: &mut impl Write,
    header: [&str; N],
    items: &'a [T],
    row: impl Fn(&'a T) -> [Cell<'a>; N] + Sync,
) -> io::Result<()> {
    writeln!(out, "{}", header.join(","))?;
    let format = |part: &'a [T]| {
        let mut text = String::with_capacity(part.len() * N * 10);
        for item in part {
            for (column, cell) in row(item).into_iter().enumerate() {
                match cell {
                    Cell::Number(value, decimals) => push_number(&mut text, value, decimals),
                    Cell::Text(value) => push_text(&mut text, value),
                }
                text.push(if column + 1 < N { ',' } else { '\n' });
            }
        }
        text
    };
    for batch in items.chunks(PART * PARTS) {
        let parts: Vec<String> = batch.par_chunks(PART).map(format).collect();
        parts.iter().try_for_each(|part| out.write_all(part.as_bytes()))?;
    }
    Ok(())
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
    let guard = if value.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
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
    fn numbers_are_rounded_and_text_stays_text() {
        let rows = [(-0.000_04, "=1+1"), (-12.345_67, "a,\"b\""), (f64::NAN, "é"), (1_718_927_880.05, "")];
        let mut out = Vec::new();
        write_table(&mut out, ["x", "name"], &rows, |row| [Cell::Number(row.0, 4), Cell::Text(row.1)]).unwrap();
        let expected = "x,name\n0.0000,'=1+1\n-12.3457,\"a,\"\"b\"\"\"\n,é\n1718927880.0500,\n";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}

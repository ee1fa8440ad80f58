//! The sheets of a workbook, as rows of text for the table reader.

use std::fmt::Write;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use calamine::{Data, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsb, Xlsx};

use crate::{Error, Location};

/// Unpacked. A full sheet of a million rows and twenty columns has about 700 MB of XML.
const MAX_BYTES: u64 = 1 << 30;
/// The day number of the year 10000.
const MAX_DAY: f64 = 2_958_466.0;

#[derive(Clone, Copy)]
enum Kind {
    Xlsx,
    Xlsb,
    Xls,
    Ods,
}

/// A sheet that is not empty.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sheet {
    pub(crate) name: String,
    /// Each row that has a value: its number from 1, and its cells with tabs between them.
    pub(crate) rows: Arc<Vec<(u64, String)>>,
    /// The count of columns from A.
    pub(super) width: usize,
}

pub(crate) fn is_workbook(path: &Path) -> bool {
    kind(path).is_some()
}

/// And its size, unpacked.
fn kind(path: &Path) -> Option<(Kind, u64)> {
    let size = path.metadata().ok().filter(|file| file.is_file())?.len();
    let (mut file, mut magic) = (File::open(path).ok()?, [0; 4]);
    file.read_exact(&mut magic).ok()?;
    // Other programs' documents have the same container.
    if magic == [0xd0, 0xcf, 0x11, 0xe0] {
        return path.extension().filter(|end| end.eq_ignore_ascii_case("xls")).map(|_| (Kind::Xls, size));
    }
    let mut archive = (&magic == b"PK\x03\x04").then(|| zip::ZipArchive::new(BufReader::new(file)))?.ok()?;
    let size = archive.decompressed_size().map_or(size, |size| u64::try_from(size).unwrap_or(u64::MAX));
    let mut media_type = String::new();
    let _ = archive.by_name("mimetype").map(|entry| entry.take(100).read_to_string(&mut media_type));
    let has = |name: &str| archive.index_for_name(name).is_some();
    let kinds = [
        (has("xl/workbook.xml"), Kind::Xlsx),
        (has("xl/workbook.bin"), Kind::Xlsb),
        (media_type.contains("spreadsheet"), Kind::Ods),
    ];
    kinds.into_iter().find_map(|(is_it, kind)| is_it.then_some((kind, size)))
}

/// The sheet called `name`, or with none all that are shown and not empty. `None` if the file is no workbook.
pub(crate) fn sheets(path: &Path, name: Option<&str>) -> Result<Option<Vec<Sheet>>, Error> {
    let read = |(kind, size)| {
        if size > MAX_BYTES {
            return Err("the workbook unpacks to over 1 GB; save the sheet as CSV".to_owned());
        }
        let damaged = |cause: calamine::Error| format!("the workbook cannot be read ({cause}); save the sheet as CSV");
        let mut book = open(path, kind).map_err(damaged)?;
        let mut names = book.sheets_metadata().to_vec();
        names.retain(|sheet| match name {
            Some(name) => sheet.name.to_lowercase() == name.to_lowercase(),
            None => sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible,
        });
        if let (Some(name), []) = (name, &names[..]) {
            return Err(format!("has no sheet {name:?}; its sheets are {}", book.sheet_names().join(", ")));
        }
        let mut room = MAX_BYTES as usize;
        let sheets = names.into_iter().map(|sheet| read_sheet(&mut book, sheet.name, &mut room));
        let mut sheets = sheets.collect::<Result<Vec<_>, _>>().map_err(damaged)?;
        sheets.retain(|sheet| !sheet.rows.is_empty());
        if sheets.is_empty() { Err("the workbook is empty".to_owned()) } else { Ok(sheets) }
    };
    kind(path).map(read).transpose().map_err(|cause| Error::new(path, Location::File, cause))
}

fn open(path: &Path, kind: Kind) -> Result<Sheets<BufReader<File>>, calamine::Error> {
    let file = BufReader::new(File::open(path)?);
    Ok(match kind {
        Kind::Xlsx => Sheets::Xlsx(Xlsx::new(file)?),
        Kind::Xlsb => Sheets::Xlsb(Xlsb::new(file)?),
        Kind::Xls => Sheets::Xls(Xls::new(file)?),
        Kind::Ods => Sheets::Ods(Ods::new(file)?),
    })
}

/// `room` is how many more bytes of text the workbook may give.
fn read_sheet(book: &mut Sheets<BufReader<File>>, name: String, room: &mut usize) -> Result<Sheet, calamine::Error> {
    let (mut rows, mut width, mut last_column) = (Vec::<(u64, String)>::new(), 0, 0);
    let mut push = |row: u32, column: u32, value: &Data| {
        let (line, column, text) = (u64::from(row) + 1, column as usize, text(value));
        if text.is_empty() {
            return Ok(());
        }
        if rows.last().is_none_or(|last| last.0 != line) {
            rows.push((line, String::new()));
            last_column = 0;
        } else if column <= last_column {
            return Err(calamine::Error::Msg("its cells are out of order"));
        }
        *room = room
            .checked_sub(column - last_column + text.len())
            .ok_or(calamine::Error::Msg("it has over 1 GB of text"))?;
        let at = rows.len() - 1;
        rows[at].1.extend(std::iter::repeat_n('\t', column - last_column));
        match text.contains(['\t', '\n', '"']) {
            true => _ = write!(rows[at].1, "\"{}\"", text.replace('"', "\"\"")),
            false => rows[at].1.push_str(&text),
        }
        (last_column, width) = (column, width.max(column + 1));
        Ok(())
    };
    // Streamed where that can be done: a stray cell in a far corner would make the whole range huge.
    if let Sheets::Xlsx(book) = book {
        let mut cells = book.worksheet_cells_reader(&name)?;
        while let Some(cell) = cells.next_cell()? {
            let (row, column) = cell.get_position();
            push(row, column, &cell.get_value().clone().into())?;
        }
    } else {
        let range = book.worksheet_range(&name)?;
        let (top, left) = range.start().unwrap_or_default();
        range.used_cells().try_for_each(|(row, column, value)| push(top + row as u32, left + column as u32, value))?;
    }
    Ok(Sheet { name, rows: Arc::new(rows), width })
}

/// A cell as a CSV file would have it, with all its digits, and with dates in ISO 8601.
fn text(value: &Data) -> String {
    match value {
        Data::DateTime(time) if (0.0..MAX_DAY).contains(&time.as_f64()) => date_and_time(time),
        Data::DurationIso(span) => match span.parse::<jiff::SignedDuration>() {
            Ok(span) => time_of_day(span.as_secs_f64()),
            Err(_) => span.clone(),
        },
        other => other.to_string(),
    }
}

fn date_and_time(time: &ExcelDateTime) -> String {
    if time.is_duration() || time.as_f64() < 1.0 {
        return time_of_day(time.as_f64() * 86_400.0);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    match f64::from(hour) * 3600.0 + f64::from(minute) * 60.0 + f64::from(second) + f64::from(milli) / 1e3 {
        0.0 => format!("{year}-{month:02}-{day:02}"),
        seconds => format!("{year}-{month:02}-{day:02} {}", time_of_day(seconds)),
    }
}

fn time_of_day(seconds: f64) -> String {
    let ms = (seconds * 1e3).round() as u64;
    let clock = format!("{:02}:{:02}:{:02}", ms / 3_600_000, ms / 60_000 % 60, ms / 1000 % 60);
    if ms.is_multiple_of(1000) { clock } else { format!("{clock}.{:03}", ms % 1000) }
}

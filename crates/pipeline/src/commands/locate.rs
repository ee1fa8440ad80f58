//! `divemap locate`: where on the mosaic, and in the world, is a pixel of a raw frame?

use std::io::{ErrorKind, Write};
use std::mem::take;
use std::path::Path;

use divemap_core::warning::Warning;
use divemap_export::alignment::{POSITION_COLUMNS, position_cells};
use divemap_export::table::{Cell, CsvWriter};
use divemap_ingest::logs::Table;
use divemap_ingest::text::{is_western, undecode};
use divemap_mosaic::georef::{LocateError, SavedAlignment};
use nalgebra::Vector2;

use crate::error::{Error, InFile, Result};
use crate::workspace::Observer;
use crate::workspace::output::earlier_product;

/// Reads the table `points`, with columns `image`, `x` and `y`, and writes it to `answer` as CSV with each pixel's
/// place on the mosaics of the output folder `out` added. Nothing is written if a row cannot be read.
pub fn locate(out: &Path, points: &Path, mut answer: impl Write, observer: &dyn Observer) -> Result<()> {
    let path = out.join(SavedAlignment::FILE_NAME);
    let bytes =
        std::fs::read(&path).map_err(|cause| format!("{cause}; give the output folder of a run that had frames"));
    let saved = bytes.and_then(|bytes| SavedAlignment::from_bytes(&bytes)).in_file(&path)?;
    earlier_product(&path).iter().for_each(|warning| observer.warn(warning));
    let mut table = Table::open_labelled(points)?;
    let image = table.required("image", &["filename", "file", "frame", "image name", "photo"])?;
    let x = table.required("x", &["x_px", "pixel x"])?;
    let y = table.required("y", &["y_px", "pixel y"])?;
    // A column that the table has already keeps its values, under another name.
    let rename =
        |name: &String| if POSITION_COLUMNS.contains(&&**name) { format!("input_{name}") } else { name.clone() };
    let mut header: Vec<String> = table.names().iter().map(rename).collect();
    header.resize(table.width(), String::new());
    let columns = header.iter().map(String::as_str).chain(POSITION_COLUMNS);
    let mut writer = CsvWriter::new(Vec::new(), columns).map_err(Error::new)?;
    let mut lines = vec![(take(writer.get_mut()), table.is_header_legacy())];
    let mut failures = Vec::new();
    while let Some(row) = table.next_row()? {
        row.check_width()
            .map_err(|fault| Error::new(format!("{fault}; put quotes around a label that holds the separator")))?;
        let labels: Vec<_> = (0..header.len()).map(|index| row.label(index)).collect();
        let name = row.label(image.index());
        let pixel = row.number(x.index())?.zip(row.number(y.index())?).map(|(x, y)| Vector2::new(x, y));
        let found = pixel.map(|pixel| saved.locate(&name, pixel));
        let found = found.and_then(|found| found.map_err(|cause| failures.push((cause, name.to_string()))).ok());
        let added = found.map(|(mosaic, point)| (mosaic.file_name(), position_cells(mosaic, Some(point), point)));
        let added = added.iter().flat_map(|(file_name, cells)| [Cell::Text(file_name)].into_iter().chain(*cells));
        writer.row(labels.iter().map(|label| Cell::Text(label)).chain(added)).map_err(Error::new)?;
        lines.push((take(writer.get_mut()), row.is_legacy()));
    }
    let (text, encoding) = joined(&lines);
    table.notes().iter().chain(&encoding).for_each(|note| observer.warn(&note.about(points.display())));
    warn(points, &failures, observer);
    match answer.write_all(&text) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write the table: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Joins lines, each of which says whether it was read as Windows-1252. If that gives no western text, they get their
/// bytes back, which are right in any code page.
fn joined(lines: &[(Vec<u8>, bool)]) -> (Vec<u8>, Option<Warning>) {
    let mut legacy = lines.iter().filter(|line| line.1).peekable();
    let has_legacy = legacy.peek().is_some();
    let is_converted = legacy.all(|line| is_western(&String::from_utf8_lossy(&line.0)));
    let bytes = |(line, is_legacy): &(Vec<u8>, bool)| {
        if *is_legacy && !is_converted { undecode(&String::from_utf8_lossy(line)) } else { line.clone() }
    };
    let outcome =
        if is_converted { "is read as Windows-1252 and printed in UTF-8" } else { "is printed in its own code page" };
    let warning = Warning::note(
        "not-utf-8",
        format!("its text is not UTF-8, and {outcome}"),
        "Save it as UTF-8 to leave no doubt.",
    );
    (lines.iter().flat_map(bytes).collect(), has_legacy.then_some(warning))
}

fn warn(points: &Path, failures: &[(LocateError, String)], observer: &dyn Observer) {
    for (kind, cause, advice) in [
        (LocateError::UnknownImage, "name no frame of this run", "use the names in frames.csv"),
        (LocateError::NotPlaced, "are of frames that were not placed", "frames.csv gives the reasons"),
        (LocateError::OutsideFrame, "lie outside their frame", "give x and y in pixels of the raw frame"),
        (LocateError::NoGround, "show water, or ground that was not measured", "mark the point in a nearer frame"),
    ] {
        let mut names = failures.iter().filter(|failure| failure.0 == kind).map(|failure| &failure.1);
        if let Some(first) = names.next() {
            let count = names.count() + 1;
            let message = format!("{}: rows that {cause}: {count}; the first has image {first:?}", points.display());
            observer.warn(&Warning::note("not-located", message, advice));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_in_another_code_page_keeps_its_bytes() {
        let cyrillic = b"\xef\xe5\xf1\xee\xea\x98\n";
        let lines = [("é\n".into(), false), (divemap_ingest::text::decode(cyrillic).into_bytes(), true)];
        assert_eq!(joined(&lines).0, ["é\n".as_bytes(), cyrillic].concat());
    }
}

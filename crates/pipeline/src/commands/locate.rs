//! `divemap locate`: where on the mosaic, and in the world, is a pixel of a raw frame?

use std::io::{ErrorKind, Write};
use std::path::Path;

use divemap_core::warning::Warning;
use divemap_export::alignment::{POSITION_COLUMNS, position_cells};
use divemap_export::table::{Cell, CsvWriter};
use divemap_ingest::logs::{ReadSettings, Table};
use divemap_mosaic::georef::{LocateError, SavedAlignment};
use nalgebra::Vector2;

use crate::error::{Error, InFile, Result};
use crate::workspace::Observer;

/// Reads the table `points`, with columns `image`, `x` and `y`, and writes it to `answer` as CSV with each pixel's
/// place on the mosaics of the output folder `out` added. Nothing is written if a row cannot be read.
pub fn locate(out: &Path, points: &Path, mut answer: impl Write, observer: &dyn Observer) -> Result<()> {
    let path = out.join(SavedAlignment::FILE_NAME);
    let bytes =
        std::fs::read(&path).map_err(|cause| format!("{cause}; give the output folder of a run that had frames"));
    let saved = bytes.and_then(|bytes| SavedAlignment::from_bytes(&bytes)).in_file(&path)?;
    let mut table = Table::open(points, &ReadSettings::default())?;
    let image = table.required("image", &["filename", "file", "frame"])?;
    let x = table.required("x", &["x_px"])?;
    let y = table.required("y", &["y_px"])?;
    // A column that the table has already keeps its values, under another name.
    let rename =
        |name: &String| if POSITION_COLUMNS.contains(&&**name) { format!("input_{name}") } else { name.clone() };
    let header: Vec<String> = table.names().iter().map(rename).collect();
    let mut text = Vec::new();
    let columns = header.iter().map(String::as_str).chain(POSITION_COLUMNS);
    let mut writer = CsvWriter::new(&mut text, columns).map_err(Error::new)?;
    let mut failures = Vec::new();
    while let Some(row) = table.next_row()? {
        let name = row.text(image.index());
        let pixel = row.number(x.index())?.zip(row.number(y.index())?).map(|(x, y)| Vector2::new(x, y));
        let found = pixel.map(|pixel| saved.locate(name, pixel));
        let found = found.and_then(|found| found.map_err(|cause| failures.push((cause, name.to_owned()))).ok());
        let added = found.map(|(mosaic, point)| (mosaic.file_name(), position_cells(mosaic, Some(point), point)));
        let added = added.iter().flat_map(|(file_name, cells)| [Cell::Text(file_name)].into_iter().chain(*cells));
        writer.row((0..header.len()).map(|index| Cell::Text(row.text(index))).chain(added)).map_err(Error::new)?;
    }
    warn(points, &failures, observer);
    match answer.write_all(&text) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write the table: {cause}")))
        }
        _ => Ok(()),
    }
}

fn warn(points: &Path, failures: &[(LocateError, String)], observer: &dyn Observer) {
    for (kind, cause, advice) in [
        (LocateError::UnknownImage, "name no frame of this run", "use the names in frames.csv"),
        (LocateError::NotPlaced, "are of frames that were not placed", "frames.csv gives the reasons"),
        (
            LocateError::OutsideFrame,
            "lie outside their frame, or look past the surface",
            "give x and y in pixels of the raw frame",
        ),
    ] {
        let mut names = failures.iter().filter(|failure| failure.0 == kind).map(|failure| &failure.1);
        if let Some(first) = names.next() {
            let count = names.count() + 1;
            let message = format!("{}: rows that {cause}: {count}; the first has image {first:?}", points.display());
            observer.warn(&Warning::new(message, advice));
        }
    }
}

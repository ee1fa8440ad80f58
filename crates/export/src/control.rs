//! The tables of ground control: `control-residuals.csv` and `control-marks.csv`.

use std::io::{self, Write};

use divemap_mosaic::georef::{PlacedMosaic, Residuals};

use crate::alignment::{POSITION_COLUMNS, number, position_cells};
use crate::table::{Cell, CsvWriter};

const COLUMNS: [&str; 14] = [
    "name",
    "kind",
    "status",
    "reason",
    "marks",
    "error_px",
    "residual_m",
    "residual_x_m",
    "residual_y_m",
    "residual_z_m",
    "length_m",
    "x_m",
    "y_m",
    "z_m",
];

pub fn write_residuals(file: impl Write, residuals: &Residuals<'_>, mosaics: &[PlacedMosaic]) -> io::Result<()> {
    let mut table = CsvWriter::new(file, COLUMNS.into_iter().chain(POSITION_COLUMNS))?;
    for row in &residuals.rows {
        let place = row.place.map(|(index, point)| (&mosaics[index], mosaics[index].file_name(), point));
        let in_metres = place.as_ref().filter(|place| place.0.metric).map(|place| place.2);
        let mut cells = [&row.name, row.kind, row.status.name(), row.reason].map(Cell::Text).to_vec();
        cells.extend([row.marks.map_or(Cell::Empty, |count| Cell::Integer(count as u64)), number(row.error_px, 2)]);
        let lengths_m = [row.residual_m].into_iter().chain(row.residual_xyz_m).chain([row.length_m]);
        cells.extend(
            lengths_m.chain([0, 1, 2].map(|axis| in_metres.map(|point| point[axis]))).map(|metres| number(metres, 4)),
        );
        if let Some((mosaic, file_name, point)) = &place {
            cells.push(Cell::Text(file_name));
            cells.extend(position_cells(mosaic, Some(*point), *point));
        }
        table.row(cells)?;
    }
    Ok(())
}

pub fn write_marks(file: impl Write, residuals: &Residuals<'_>) -> io::Result<()> {
    let mut table = CsvWriter::new(file, ["image", "x", "y", "name", "status", "error_px"])?;
    residuals.marks.iter().try_for_each(|mark| {
        let [x, y] = mark.pixel.map(|along| Cell::Fixed(along, 2));
        table.row([
            Cell::Text(mark.image),
            x,
            y,
            Cell::Text(mark.name),
            Cell::Text(mark.status.name()),
            number(mark.error_px, 2),
        ])
    })
}

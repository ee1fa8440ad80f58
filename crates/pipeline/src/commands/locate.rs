//! `divemap locate`: where on the mosaic, and in the world, is a pixel of a raw frame?

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;

use divemap_ingest::logs::{Field, ReadSettings, Row, Table};
use nalgebra::Vector2;

use crate::stages::align::Saved;
use crate::stages::align::tables::{place_cells, text};
use crate::{Error, Observer, Result, Warning};

const ADDED: [&str; 8] =
    ["mosaic", "mosaic_x", "mosaic_y", "easting_m", "northing_m", "latitude_deg", "longitude_deg", "depth_m"];

/// Why a row got no place.
#[derive(Clone, Copy, PartialEq)]
enum Miss {
    UnknownImage,
    NotPlaced,
    OutsideFrame,
}

/// Reads the table `points`, with columns `image`, `x` and `y`, and writes it to `answer` as CSV with each pixel's
/// place on the mosaics of the output folder `out` added. Nothing is written if a row cannot be read.
pub fn locate(out: &Path, points: &Path, mut answer: impl Write, observer: &dyn Observer) -> Result<()> {
    let saved = Saved::read(out)?;
    let frames = index_names(&saved.names);
    let mut table = Table::open(points, &ReadSettings::default())?;
    let image = table.required("image", &["filename", "file", "frame"])?;
    let (x, y) = (table.required("x", &["x_px"])?, table.required("y", &["y_px"])?);
    let header = table.names().to_vec();
    let mut writer = csv::Writer::from_writer(Vec::new());
    // A column that the table has already keeps its values, under another name.
    let own =
        header.iter().map(|name| if ADDED.contains(&name.as_str()) { format!("input_{name}") } else { text(name) });
    writer.write_record(own.chain(ADDED.map(String::from))).map_err(Error::new)?;
    let mut misses = Vec::new();
    while let Some(row) = table.next_row()? {
        let name = row.text(image.index());
        let frame = keys(name).find_map(|key| frames.get(key)).copied().flatten();
        let added = match pixel(&row, [&x, &y])?.map(|pixel| place(&saved, frame, pixel)) {
            Some(Ok(cells)) => cells,
            Some(Err(miss)) => (misses.push((miss, name.to_owned())), Default::default()).1,
            None => Default::default(),
        };
        writer.write_record((0..header.len()).map(|index| text(row.text(index))).chain(added)).map_err(Error::new)?;
    }
    warn(points, &misses, observer);
    match answer.write_all(&writer.into_inner().map_err(Error::new)?) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write the table: {error}")))
        }
        _ => Ok(()),
    }
}

fn pixel(row: &Row<'_>, [x, y]: [&Field; 2]) -> Result<Option<Vector2<f64>>> {
    Ok(row.number(x.index())?.zip(row.number(y.index())?).map(|(x, y)| Vector2::new(x, y)))
}

/// A name as it is, then without its folders one by one, then without its extension.
fn keys(name: &str) -> impl Iterator<Item = &str> {
    let name = name.strip_prefix('\'').unwrap_or(name);
    let tails = std::iter::successors(Some(name), |name| name.split_once(['/', '\\']).map(|split| split.1));
    let file = name.rsplit(['/', '\\']).next().unwrap_or(name);
    tails.chain(file.rsplit_once('.').map(|split| split.0))
}

/// The frame that each key stands for; `None` if several share it and none has it as its whole name.
fn index_names(names: &[String]) -> HashMap<&str, Option<usize>> {
    let mut frames = HashMap::new();
    for (frame, name) in names.iter().enumerate() {
        keys(name).for_each(|key| _ = frames.entry(key).and_modify(|known| *known = None).or_insert(Some(frame)));
    }
    frames.extend(names.iter().enumerate().rev().map(|(frame, name)| (name.as_str(), Some(frame))));
    frames
}

fn place(saved: &Saved, frame: Option<usize>, pixel: Vector2<f64>) -> Result<[String; 8], Miss> {
    let frame = frame.ok_or(Miss::UnknownImage)?;
    let sheet = saved.sheets.iter().find(|sheet| sheet.holds(frame)).ok_or(Miss::NotPlaced)?;
    let (camera, _) = sheet.projection.camera(frame).ok_or(Miss::NotPlaced)?;
    let inside = (0..2).all(|axis| (-1.0..=f64::from(camera.size_px[axis])).contains(&pixel[axis]));
    let point = sheet.projection.point(frame, pixel).filter(|_| inside).ok_or(Miss::OutsideFrame)?;
    Ok(place_cells(sheet, Some(point.coords.xy()), &sheet.world(point)))
}

fn warn(points: &Path, misses: &[(Miss, String)], observer: &dyn Observer) {
    for (kind, cause, advice) in [
        (Miss::UnknownImage, "name no frame of this run", "use the names in frames.csv"),
        (Miss::NotPlaced, "are of frames that were not placed", "frames.csv gives the reasons"),
        (
            Miss::OutsideFrame,
            "lie outside their frame, or look past the surface",
            "give x and y in pixels of the raw frame",
        ),
    ] {
        let mut names = misses.iter().filter(|miss| miss.0 == kind).map(|miss| &miss.1);
        if let Some(first) = names.next() {
            let message = format!(
                "{}: rows that {cause}: {}; the first has image {first:?}",
                points.display(),
                names.count() + 1
            );
            observer.warn(&Warning::new(message, advice));
        }
    }
}

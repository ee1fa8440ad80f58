//! Reads a table as one sensor's readings, scans or frames.

use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_core::scan::Scan;

use super::columns::Mapping;
use super::quantity::{Quantity, Sample};
use super::sink::{Sink, Source};
use super::{Damage, Log, LoggedFrame, ReadSettings, Table};
use crate::Error;

/// Rows with one time are one scan, but a scan is handed over in parts of this many points at most.
const MAX_SCAN_POINTS: usize = 4 << 20;
const IMAGE_ALIASES: [&str; 10] =
    ["file name", "image name", "image file", "image path", "file", "path", "photo", "picture", "frame", "name"];

pub(super) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let kinds = match sink.wanted {
        Some(kind) => vec![kind],
        None => kinds(&Table::open_after(path, sink.settings, sink.header.as_ref())?, sink.settings)?,
    };
    for kind in kinds {
        let mut table = Table::open_after(path, sink.settings, sink.header.as_ref())?;
        sink.header = Some(table.header().clone());
        let mapping = bind(&table, kind, sink.settings)?;
        let mut time = table.time_column()?;
        time.clock.follow(&sink.clock);
        let source = Source { conventions: mapping.conventions, ..Source::new("", kind, 0) };
        let mut sample = Sample::at(f64::NAN);
        let damage = table.for_each(|row| {
            row.check_width()?;
            let time_s = row.time(&mut time)?;
            if kind == Kind::Points && sample.time_s == time_s {
                return Ok(());
            }
            sample.time_s = time_s;
            mapping
                .read_into(row, &mut sample)
                .and_then(|()| sink.push(&source, &sample))
                .map_err(|cause| row.error(cause))
        })?;
        sink.damage.absorb(damage);
        sink.downward_mps2 += mapping.downward_mps2;
        mapping.notes.into_iter().for_each(|note| sink.note(note));
        if sink.wanted.is_some() {
            sink.clock = time.clock;
        }
    }
    Ok(())
}

fn bind(table: &Table, kind: Kind, settings: &ReadSettings) -> Result<Mapping, Error> {
    if kind == Kind::Camera {
        return table.required("image", &IMAGE_ALIASES).map(|_| Mapping::default());
    }
    Mapping::bind(table.header(), kind, settings, &table.samples()).map_err(|cause| table.error(cause))
}

/// The kinds of sensor that a table's header suggests.
fn kinds(table: &Table, settings: &ReadSettings) -> Result<Vec<Kind>, Error> {
    let samples = table.samples();
    let is_picture = |name: &str| {
        let end = name.rsplit_once('.').map_or(String::new(), |(_, end)| end.to_lowercase());
        ["jpg", "jpeg", "png", "tif", "tiff", "pgm", "ppm", "pnm"].contains(&end.as_str())
    };
    let image = table.field("image", &IMAGE_ALIASES).ok().flatten();
    let lists_frames = image.zip(samples.first()).is_some_and(|(image, row)| is_picture(row.text(image.index())));
    let mut kinds = Mapping::kinds(table.header(), settings, &samples);
    if lists_frames {
        kinds.retain(|kind| *kind != Kind::Points);
        kinds.push(Kind::Camera);
    }
    if kinds.is_empty() {
        return Err(table.error(format!("no known set of columns; {}", table.header().listing())));
    }
    Ok(kinds)
}

pub(super) fn scans<E: From<Error>>(
    path: &Path,
    settings: &ReadSettings,
    each: &mut impl FnMut(Scan) -> Result<(), E>,
    log: &mut Log,
) -> Result<(), E> {
    let mut table = Table::open(path, settings)?;
    let (mapping, mut time) = (bind(&table, Kind::Points, settings)?, table.time_column()?);
    let axes = settings.axes.unwrap_or(mapping.conventions.axes);
    let negated = settings.negated();
    let (mut scan, mut kept, mut damage) = (Scan::default(), 0, Damage::default());
    while let Some(row) = table.next_row().transpose() {
        let sample = row.and_then(|row| {
            row.check_width()?;
            mapping.read(&row, row.time(&mut time)?).map_err(|cause| row.error(cause))
        });
        let Ok(mut sample) = sample.map_err(|fault| damage.add(fault)) else { continue };
        kept += 1;
        negated.iter().for_each(|&quantity| sample.negate(quantity));
        let point = sample.all([Quantity::X, Quantity::Y, Quantity::Z]);
        let Some(point) = point.filter(|_| sample.get(Quantity::Valid) != Some(0.0)) else { continue };
        if scan.time_s.is_some_and(|time_s| time_s != sample.time_s) || scan.points_m.len() == MAX_SCAN_POINTS {
            each(std::mem::take(&mut scan))?;
        }
        scan.time_s = Some(sample.time_s);
        scan.points_m.push(axes.body(point).into());
        if mapping.has(Quantity::Intensity) {
            scan.intensities.push(sample.get(Quantity::Intensity).unwrap_or(0.0) as f32);
        }
    }
    damage.check(kept)?;
    log.notes.extend(mapping.notes);
    log.count(&damage);
    if scan.time_s.is_some() { each(scan) } else { Ok(()) }
}

pub(super) fn frames(path: &Path, settings: &ReadSettings) -> Result<(Vec<LoggedFrame>, Damage), Error> {
    let mut table = Table::open(path, settings)?;
    let (image, mut time) = (table.required("image", &IMAGE_ALIASES)?, table.time_column()?);
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut frames = Vec::new();
    let damage = table.for_each(|row| {
        let name = row.text(image.index()).replace("\"\"", "\"");
        if name.is_empty() {
            return Err(row.error("the image's name is missing"));
        }
        // A path with backslashes was written on Windows, unless a file has that very name.
        let name = if folder.join(&name).exists() { name } else { name.replace('\\', "/") };
        frames.push(LoggedFrame::new(row.time(&mut time)?, folder.join(name)));
        Ok(())
    })?;
    Ok((frames, damage))
}

//! Reads a table as one sensor's readings, scans or frames.

use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_core::scan::Scan;

use super::columns::{Mapping, beacons, choices};
use super::quantity::{Quantity, Sample};
use super::ros::Statements;
use super::sink::{Sink, Source};
use super::table::workbook::{self, Sheet};
use super::{Damage, Format, Log, LoggedFrame, Note, ReadSettings, Table};
use crate::camera::listing::is_picture_name;
use crate::{Error, Location};

/// Rows with one time are one scan, but a scan is handed over in parts of this many points at most.
const MAX_SCAN_POINTS: usize = 4 << 20;
pub(crate) const IMAGE_ALIASES: [&str; 10] =
    ["file name", "image name", "image file", "image path", "file", "path", "photo", "picture", "frame", "name"];

/// Each sheet of a workbook that has several is a stream of its name.
pub(super) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let stream = sink.settings.stream.as_deref();
    let Some(sheets) = workbook::sheets(path, stream)? else {
        return match stream {
            Some(_) => Err(Error::new(
                path,
                Location::File,
                "the setting `stream` does not apply to this file's format (table)",
            )),
            None => decode_table(path, None, "", sink),
        };
    };
    if let [sheet] = &sheets[..] {
        return decode_table(path, Some(sheet), stream.unwrap_or_default(), sink);
    }
    let mut faults = Vec::new();
    for sheet in &sheets {
        sink.header = None;
        if let Err(mut fault) = decode_table(path, Some(sheet), &sheet.name, sink) {
            sink.unused.push(format!("sheet {}", sheet.name));
            fault.cause = format!("{} (sheet {:?})", fault.cause, sheet.name);
            faults.push((sheet.rows.len(), fault));
        }
    }
    let is_lost = faults.len() == sheets.len();
    faults.into_iter().rev().max_by_key(|(rows, _)| *rows).filter(|_| is_lost).map_or(Ok(()), |(_, fault)| Err(fault))
}

fn decode_table(path: &Path, sheet: Option<&Sheet>, name: &str, sink: &mut Sink<'_>) -> Result<(), Error> {
    let open = |sink: &Sink<'_>| Table::open_after(path, sheet, sink.settings, sink.header.as_ref());
    let kinds = match sink.wanted {
        Some(kind) => vec![kind],
        None => kinds(&open(sink)?, sink.settings)?,
    };
    let mut used = Vec::new();
    for &kind in &kinds {
        let mut table = open(sink)?;
        sink.header = Some(table.header().clone());
        let mut mapping = bind(&table, kind, sink.settings)?;
        let axes = &mut mapping.conventions.axes;
        let stated = table
            .samples()
            .first()
            .and_then(|row| Statements::of_table(table.header(), row, kind, sink.settings, axes));
        let stated = stated.unwrap_or_default();
        mapping.notes.extend(stated.note.clone());
        let mut time = table.time_column()?;
        time.clock.follow(&sink.clock);
        if kind == Kind::Tide && sink.settings.date.is_none() {
            time.prefer_days(&table.samples());
        }
        let image = table.field("image", &IMAGE_ALIASES).ok().flatten().filter(|_| kind == Kind::Camera);
        used.extend(mapping.columns().chain(time.columns()).chain(image.map(|image| image.index())));
        let source = Source { conventions: mapping.conventions, ..Source::new(name, kind, 0) };
        // With no USBL, the ship's position may be all that a towed camera has.
        let is_ships = match (kind, kinds.contains(&Kind::Usbl)) {
            (Kind::Attitude, has_usbl) => has_usbl || mapping.is_ships(Quantity::Heading),
            (_, has_usbl) => has_usbl && mapping.is_ships(Quantity::Latitude),
        };
        if is_ships && sink.wanted.is_none() {
            let message = format!("by the table's columns, this {} is the ship's", kind.name());
            let note = Note::note("topside-column", message, "Name it in a USBL's section, and not as the vehicle's.");
            sink.remark(&source, |remarks| remarks.add(note));
        }
        let mut sample = Sample::at(f64::NAN);
        let damage = table.for_each(|row| {
            row.check_width()?;
            let time_s = row.time(&mut time)?;
            if kind == Kind::Points && sample.time_s == time_s {
                return Ok(());
            }
            sample.time_s = time_s;
            mapping.read_into(row, &mut sample).map_err(|cause| row.error(cause))?;
            stated.apply(&mut sample);
            sink.push(&source, &sample).map_err(|cause| row.error(cause))
        })?;
        sink.damage.absorb(damage);
        sink.downward_mps2 += mapping.downward_mps2;
        table.notes().into_iter().chain(mapping.notes).for_each(|note| sink.note(note));
        if sink.wanted.is_some() {
            sink.clock = time.clock;
        }
    }
    if let Some(header) = sink.header.clone().filter(|_| sink.wanted.is_none()) {
        let unused = (0..header.names.len()).filter(|index| !used.contains(index) && !header.names[*index].is_empty());
        let is_bookkeeping = |name: &String| name.contains("covariance") || name.starts_with("field.header.");
        sink.unused.extend(unused.map(|index| header.label(index)).filter(|name| !is_bookkeeping(name)));
        let mut open: Vec<_> = choices(&header).into_iter().map(|(_, columns)| columns[0].0.name()).collect();
        open.dedup();
        for name in open {
            let message = format!("several columns could be {name}");
            sink.note(Note::note(
                "several-columns-fit",
                message,
                format!("Say which with `columns.{name}`; `init` weighs them."),
            ));
        }
    }
    Ok(())
}

/// Each way to read a table in which several columns could be one value: a kind, and the `columns` setting for it.
pub(crate) fn column_choices(path: &Path) -> Vec<(Kind, toml::Table)> {
    let Ok(table) = Table::open(path, &ReadSettings::default()) else { return Vec::new() };
    let header = table.header();
    let entry = |(quantity, index): (Quantity, usize)| {
        let is_unique = header.names.iter().filter(|name| **name == header.names[index]).count() == 1;
        let reference: toml::Value = if is_unique { header.label(index).into() } else { (index as i64 + 1).into() };
        (quantity.name().to_owned(), reference)
    };
    choices(header).into_iter().map(|(kind, columns)| (kind, columns.into_iter().map(entry).collect())).collect()
}

/// The `filter` setting for each vehicle in a table that holds several.
pub(crate) fn beacon_choices(path: &Path) -> Vec<toml::Table> {
    let Ok(table) = Table::open(path, &ReadSettings::default()) else { return Vec::new() };
    let samples = table.samples();
    let (index, names) = beacons(table.header(), &samples).unwrap_or_default();
    names.into_iter().map(|name| toml::Table::from_iter([(table.header().label(index), name.into())])).collect()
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
    let image = table.field("image", &IMAGE_ALIASES).ok().flatten();
    let lists_frames = image.zip(samples.first()).is_some_and(|(image, row)| is_picture_name(row.text(image.index())));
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
    log.notes.extend(table.notes().into_iter().chain(mapping.notes));
    log.count(&damage);
    if scan.time_s.is_some() { each(scan) } else { Ok(()) }
}

pub(super) fn frames(path: &Path, settings: &ReadSettings) -> Result<(Vec<LoggedFrame>, Log), Error> {
    let mut table = Table::open(path, settings)?;
    let (image, mut time) = (table.required("image", &IMAGE_ALIASES)?, table.time_column()?);
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut frames = Vec::new();
    let damage = table.for_each(|row| {
        let name = row.label(image.index()).into_owned();
        if name.is_empty() {
            return Err(row.error("the image's name is missing"));
        }
        // A path with backslashes was written on Windows, unless a file has that very name.
        let name = if folder.join(&name).exists() { name } else { name.replace('\\', "/") };
        frames.push(LoggedFrame::new(row.time(&mut time)?, folder.join(name)));
        Ok(())
    })?;
    let mut log = Log { format: Format::Table.name().into(), notes: table.notes(), ..Log::default() };
    log.count(&damage);
    Ok((frames, log))
}

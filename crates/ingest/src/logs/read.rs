//! Reads one sensor's files, whatever their format.

use std::path::{Path, PathBuf};

use divemap_core::measurement::{Kind, Readings};
use divemap_core::scan::Scan;

use super::collect::Collector;
use super::columns::Mapping;
use super::quantity::Quantity;
use super::settings::Axes;
use super::{Clock, Damage, Note, ReadSettings, Table};
use crate::{Error, Location};

/// Rows with one time are one scan, but a scan is handed over in parts of this many points at most.
const MOST_SCAN_POINTS: usize = 4 << 20;

/// What was read of one sensor.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Log {
    /// The format, and the stream if the format has several.
    pub format: String,
    /// Empty for scans and frames.
    pub readings: Readings,
    /// The count of records that were damaged, or dropped for their times.
    pub rejected: u64,
    /// What the user should hear of.
    pub notes: Vec<Note>,
}

impl Log {
    fn count(&mut self, damage: &Damage) {
        self.rejected += damage.count();
        self.notes.extend(damage.warning().map(|warning| Note::new(warning, "")));
    }
}

/// A frame that a log lists.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LoggedFrame {
    /// When it was taken.
    pub time_s: f64,
    /// Its image file.
    pub path: PathBuf,
}

/// The readings of a navigation sensor, whose log may be split over several files.
pub fn read(paths: &[PathBuf], kind: Kind, settings: &ReadSettings) -> Result<Log, Error> {
    let mut log = Log { format: "table".into(), ..Log::default() };
    let (mut collector, mut clock, mut damage) = (None, Clock::default(), Damage::default());
    // Loggers leave an empty file when they are stopped just after starting a new one.
    for path in paths.iter().filter(|path| paths.len() == 1 || path.metadata().map_or(true, |file| file.len() > 0)) {
        let mut table = Table::open(path, settings)?;
        let mapping = Mapping::bind(table.header(), kind, settings, &table.samples()).map_err(|e| table.error(e))?;
        let mut time = table.time_column()?;
        time.clock.follow(&clock);
        let collector = collector.get_or_insert_with(|| Collector::new(kind, settings, Axes::Ned));
        damage.absorb(table.for_each(|row| {
            row.check_width()?;
            let sample = mapping.read(row, row.time(&mut time)?);
            sample.and_then(|sample| collector.push(sample)).map_err(|cause| row.error(cause))
        })?);
        clock = time.clock;
        log.notes = mapping.notes;
    }
    log.count(&damage);
    if let Some(collector) = collector {
        let (readings, dropped) = collector.finish(&mut log.notes);
        (log.readings, log.rejected) = (readings, log.rejected + dropped);
    }
    match paths.first() {
        Some(path) if log.readings == Readings::default() => {
            Err(Error::new(path, Location::File, format!("holds no {} readings", kind.name())))
        }
        _ => Ok(log),
    }
}

/// Streams the scans of a table of points, in the file's order.
pub fn read_scans<E: From<Error>>(
    path: &Path,
    settings: &ReadSettings,
    mut each: impl FnMut(Scan) -> Result<(), E>,
) -> Result<Log, E> {
    let mut table = Table::open(path, settings)?;
    let mapping =
        Mapping::bind(table.header(), Kind::Points, settings, &table.samples()).map_err(|e| table.error(e))?;
    let mut time = table.time_column()?;
    let axes = Collector::new(Kind::Points, settings, Axes::Ned);
    let (mut scan, mut kept, mut damage) = (Scan::default(), 0, Damage::default());
    while let Some(row) = table.next_row().transpose() {
        let sample = row.and_then(|row| {
            row.check_width()?;
            mapping.read(&row, row.time(&mut time)?).map_err(|cause| row.error(cause))
        });
        let Ok(sample) = sample.map_err(|fault| damage.add(fault)) else { continue };
        kept += 1;
        let point = sample.all([Quantity::X, Quantity::Y, Quantity::Z]);
        let Some(point) = point.filter(|_| sample.get(Quantity::Valid) != Some(0.0)) else { continue };
        if scan.time_s.is_some_and(|time_s| time_s != sample.time_s) || scan.points_m.len() == MOST_SCAN_POINTS {
            each(std::mem::take(&mut scan))?;
        }
        scan.time_s = Some(sample.time_s);
        scan.points_m.push(axes.body(point).into());
        if mapping.has(Quantity::Intensity) {
            scan.intensities.push(sample.get(Quantity::Intensity).unwrap_or(0.0) as f32);
        }
    }
    damage.check(kept)?;
    if scan.time_s.is_some() {
        each(scan)?;
    }
    let mut log = Log { format: "table".into(), notes: mapping.notes, ..Log::default() };
    log.count(&damage);
    Ok(log)
}

/// The frames that a table lists, in the file's order. Their paths are taken as relative to the table.
pub fn read_frames(path: &Path, settings: &ReadSettings) -> Result<(Vec<LoggedFrame>, Log), Error> {
    let mut table = Table::open(path, settings)?;
    let aliases = ["file name", "file", "path", "image name", "image file", "image path", "photo", "frame", "name"];
    let (image, mut time) = (table.required("image", &aliases)?, table.time_column()?);
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut frames = Vec::new();
    let damage = table.for_each(|row| {
        let name = row.text(image.index()).replace("\"\"", "\"");
        if name.is_empty() {
            return Err(row.error("the image's name is missing"));
        }
        // A path with backslashes was written on Windows, unless a file has that very name.
        let name = if folder.join(&name).exists() { name } else { name.replace('\\', "/") };
        frames.push(LoggedFrame { time_s: row.time(&mut time)?, path: folder.join(name) });
        Ok(())
    })?;
    let mut log = Log { format: "table".into(), ..Log::default() };
    log.count(&damage);
    Ok((frames, log))
}

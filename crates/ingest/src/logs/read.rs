//! Reads a sensor's files, whatever their format.

use std::path::{Path, PathBuf};

use divemap_core::measurement::{Kind, UsblAxes};
use divemap_core::pose::Mount;
use divemap_core::scan::Scan;

use super::binary::{dataflash, mavlink, nortek, pd0};
use super::recognise::bag_files;
use super::sink::Sink;
use super::{Format, Log, LogContents, LoggedFrame, Note, ReadSettings, gpx, ros, sentences, tabular};
use crate::{Error, Location};

/// The readings of a sensor, whose log may be split over several files. Of scans and frames, only the times.
pub fn read(paths: &[PathBuf], kind: Kind, settings: &ReadSettings) -> Result<Log, Error> {
    let mut sinks = [Sink::new(Some(kind), settings)];
    let format = decode(paths, &mut sinks)?;
    let [sink] = sinks;
    sink.into_log(&paths[0], format.name())
}

/// As [`read`], for several sensors that share their files. A bag is then read only once.
pub fn read_together(paths: &[PathBuf], sensors: &[(Kind, &ReadSettings)]) -> Result<Vec<Result<Log, Error>>, Error> {
    let mut sinks: Vec<_> = sensors.iter().map(|&(kind, settings)| Sink::new(Some(kind), settings)).collect();
    let format = decode(paths, &mut sinks)?;
    Ok(sinks.into_iter().map(|sink| sink.into_log(&paths[0], format.name())).collect())
}

/// A sensor's mount, if its log is a bag whose first transforms give it. A fault is left for the reading to report.
pub fn stated_mount(path: &Path, kind: Kind, settings: &ReadSettings) -> Option<Mount> {
    let (path, format) = files(&[path.to_owned()]).ok()?.into_iter().next().filter(|file| file.1.is_bag())?;
    let mut sinks = [Sink::new(Some(kind), settings)];
    ros::decode(&path, format, &path, &mut sinks, ros::Extent::Head).ok()?;
    let [sink] = sinks;
    sink.into_mount()
}

/// Every stream of a log. For a table, that is each kind of sensor whose columns it has, or `kind` if given.
pub fn survey(paths: &[PathBuf], kind: Option<Kind>, settings: &ReadSettings) -> Result<LogContents, Error> {
    let mut sinks = [Sink::new(kind, settings)];
    let format = decode(paths, &mut sinks)?;
    let [mut sink] = sinks;
    let unused = std::mem::take(&mut sink.unused);
    let (z_points_down, fault) = (sink.downward_mps2 > 0.0, sink.damage.check(0));
    let (mut streams, log) = sink.into_streams();
    if streams.is_empty() {
        fault?;
        let mut cause = format!("holds no readings that divemap knows ({})", format.name());
        cause.extend(log.notes.iter().take(3).map(|note| format!("; {}. {}", note.message, note.advice)));
        return Err(Error::new(&paths[0], Location::File, cause));
    }
    // A table that is made from a stream cannot carry these.
    for stream in &mut streams {
        if stream.readings.magnetic {
            let advice = "A copy of it as a table needs `magnetic = true`.";
            stream.notes.push(Note::note("magnetic-heading", "its headings are from magnetic north", advice));
        }
        if stream.readings.usbl_axes == UsblAxes::Level {
            let advice = "For a copy of it as a table, name a `ship_attitude` that has only a heading.";
            stream.notes.push(Note::note("level-usbl", "its fixes are already level", advice));
        }
    }
    Ok(LogContents { format, streams, z_points_down, notes: log.notes, unused })
}

/// Streams the scans of a table of points, or of a bag's LaserScan or PointCloud2 topic, in the file's order.
/// The points' axes are forward, starboard and down.
pub fn read_scans<E: From<Error>>(
    path: &Path,
    settings: &ReadSettings,
    mut each: impl FnMut(Scan) -> Result<(), E>,
) -> Result<Log, E> {
    let files = files(&[path.to_owned()])?;
    let mut log = Log { format: files[0].1.name().into(), ..Log::default() };
    match files[0].1 {
        Format::Table => tabular::scans(path, settings, &mut each, &mut log)?,
        format if format.is_bag() => ros::scans(&files, settings, &mut each, &mut log)?,
        format => Err(Error::new(path, Location::File, format!("holds no scans; its format is {}", format.name())))?,
    }
    Ok(log)
}

/// The frames that a table lists, in the file's order. Their paths are taken as relative to the table.
pub fn read_frames(path: &Path, settings: &ReadSettings) -> Result<(Vec<LoggedFrame>, Log), Error> {
    tabular::frames(path, settings)
}

/// Streams a bag's Image or CompressedImage topic: each frame's time, file extension and file content.
pub fn read_images<E: From<Error>>(
    paths: &[PathBuf],
    settings: &ReadSettings,
    mut each: impl FnMut(f64, &str, &[u8]) -> Result<(), E>,
) -> Result<Log, E> {
    let files = files(paths)?;
    let mut log = Log { format: files[0].1.name().into(), ..Log::default() };
    ros::images(&files, settings, &mut each, &mut log)?;
    Ok(log)
}

/// The files behind some paths, at least one, with their formats.
fn files(paths: &[PathBuf]) -> Result<Vec<(PathBuf, Format)>, Error> {
    let first = paths.first().ok_or_else(|| Error::new(Path::new(""), Location::File, "no file is named"))?;
    let mut files = Vec::new();
    for path in paths {
        let parts = Some(bag_files(path)).filter(|parts| !parts.is_empty()).unwrap_or_else(|| vec![path.clone()]);
        // Loggers leave an empty file when they are stopped just after starting a new one.
        for part in
            parts.into_iter().filter(|part| !part.metadata().is_ok_and(|file| file.is_file() && file.len() == 0))
        {
            let format = Format::of(&part)?;
            files.push((part, format));
        }
    }
    if files.is_empty() { Err(Error::new(first, Location::File, "the file is empty")) } else { Ok(files) }
}

fn decode(paths: &[PathBuf], sinks: &mut [Sink<'_>]) -> Result<Format, Error> {
    let files = files(paths)?;
    for (path, format) in &files {
        let decode_one = match format {
            Format::Table => tabular::decode,
            Format::Sentences => sentences::decode,
            Format::Gpx => gpx::decode,
            Format::Pd0 => pd0::decode,
            Format::Nortek => nortek::decode,
            Format::Tlog => mavlink::decode,
            Format::DataFlash => dataflash::decode,
            Format::Ros1 | Format::Mcap | Format::Db3 => {
                ros::decode(path, *format, &files[0].0, sinks, ros::Extent::Whole)?;
                continue;
            }
        };
        for sink in &mut *sinks {
            if let Some(cause) = sink.settings.unused_key(*format) {
                return Err(Error::new(path, Location::File, cause));
            }
            decode_one(path, sink)?;
        }
    }
    Ok(files[0].1)
}

//! `divemap extract`: each stream of a log as a table that needs no settings.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use divemap_core::measurement::Kind;
use divemap_export::logs::{PointTable, write_frame_list, write_readings};
use divemap_ingest::logs::{self as ingest, Format, ReadSettings, Stream, format_time};
use divemap_ingest::paths::{plain_name, relative_path};
use serde::Deserialize;

use crate::error::{Error, InFile, Result};
use crate::workspace::output::OutputFolder;
use crate::workspace::{Observer, Outcome, Warning};

/// How to read the log. Each field is the key of that name in a sensor's section.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// Only streams that a sensor of this kind can read.
    pub kind: Option<String>,
    /// Only this topic, sentence or message.
    pub stream: Option<String>,
    /// The day of a log that has no date.
    pub date: Option<String>,
    /// `dmy`, `mdy` or `ymd`.
    pub date_order: Option<String>,
    /// Of times that do not state one.
    pub time_zone: Option<String>,
    /// `ned` or `enu`.
    pub axes: Option<String>,
    /// Of eastings and northings.
    pub crs: Option<String>,
}

/// Writes each stream of a log, which may be split over several files, to the folder `out`.
pub fn extract(paths: &[PathBuf], out: &Path, options: &ExtractOptions, observer: &dyn Observer) -> Result<Outcome> {
    let ExtractOptions { kind, stream, date, date_order, time_zone, axes, crs } = options;
    let names = ["date", "date_order", "time_zone", "axes", "crs", "stream"];
    let keys = names.into_iter().zip([date, date_order, time_zone, axes, crs, stream]);
    let mut keys: Vec<_> = keys.filter_map(|(key, value)| Some((key, value.clone()?))).collect();
    let kind = kind.clone().map(|kind| {
        Kind::deserialize(toml::Value::String(kind)).map_err(|e| Error::new(format!("--kind: {}", e.message())))
    });
    observer.begin("Reading the log", None);
    let log = ingest::survey(paths, kind.transpose()?, &ReadSettings::from_keys(&keys).map_err(Error::new)?)
        .map_err(as_options)?;

    let folder = OutputFolder::open(out, paths)?;
    let (mut headlines, mut warnings) = (Vec::new(), log.notes.clone());
    let mut taken = BTreeSet::new();
    for stream in &log.streams {
        let is_rival = |other: &&Stream| other.kind == stream.kind && (stream.is_foreign() || !other.is_foreign());
        let is_alone = log.streams.iter().filter(is_rival).count() == 1;
        let name = file_stem(stream, is_alone, &mut taken);
        let table = format!("{name}.csv");
        keys.retain(|(key, _)| *key != "stream");
        keys.extend((!stream.name.is_empty()).then(|| ("stream", stream.name.clone())));
        let settings = ReadSettings::from_keys(&keys).map_err(Error::new)?;
        // Scans and images are decoded only now, and a topic that turns out unreadable should not cost the others.
        let mut notes = stream.notes.clone();
        let written = match stream.kind {
            Kind::Camera => write_frames(&folder, &name, paths, log.format, &settings, &mut notes),
            kind if kind.is_range() => folder.write(&table, |file| write_points(file, paths, &settings, &mut notes)),
            _ => Ok(folder.write(&table, |file| write_readings(file, &stream.readings))?),
        };
        match written {
            Err(error) if log.streams.len() == 1 => return Err(error),
            Err(error) => {
                warnings.push(Warning::note(
                    "stream-not-extracted",
                    format!("{} is not extracted: {error}", stream.name),
                    "",
                ));
                continue;
            }
            Ok(()) => {}
        }
        warnings.extend(notes.iter().map(|note| note.about(&table)));
        headlines.push((name, describe(stream)));
    }
    let left_over = folder.left_over(|_| true);
    warnings.extend(left_over.map(|message| Warning::note("earlier-products", message, "They are not from this log.")));
    let width = headlines.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
    headlines.iter_mut().for_each(|(label, _)| *label = format!("{label:width$}"));
    Ok(Outcome::close(&folder, headlines, warnings, observer))
}

/// The readers' advice speaks of a pipeline file, which this command does not have.
fn as_options(error: divemap_ingest::Error) -> Error {
    let keys = ["date_order", "date", "time_zone", "crs"];
    match keys.iter().find(|key| error.cause.contains(&format!("`{key} = "))) {
        Some(key) => Error::new(format!("{error}\nFor this command, that is the option --{}.", key.replace('_', "-"))),
        None => error.into(),
    }
}

fn file_stem(stream: &Stream, is_alone: bool, taken: &mut BTreeSet<String>) -> String {
    // A planar scan is written as its points.
    let kind = if stream.kind == Kind::Laser { Kind::Points } else { stream.kind }.name();
    let full = format!("{kind}-{}", plain_name(&stream.name));
    let options = is_alone.then(|| kind.to_owned()).into_iter().chain([full.clone()]);
    options
        .chain((2..).map(|number| format!("{full}-{number}")))
        .find(|name| taken.insert(name.to_lowercase()))
        .unwrap_or(full)
}

fn describe(stream: &Stream) -> String {
    let times = stream.record_times_s();
    let [start, end] =
        [times.first(), times.last()].map(|time_s| time_s.map(|time_s| format_time(*time_s)).unwrap_or_default());
    let source = if stream.name.is_empty() { String::new() } else { format!(" of {}", stream.name.escape_debug()) };
    let axes = if stream.assumed_enu { ", turned from ENU and FLU axes" } else { "" };
    let mount =
        stream.mount.map(|mount| format!("; mount = {{ xyz_m = {:?}, rpy_deg = {:?} }}", mount.xyz_m, mount.rpy_deg));
    format!("{} records{source}, {start} to {end}{axes}{}", times.len(), mount.unwrap_or_default())
}

/// Some faults show only when scans and images are decoded.
fn add_new(notes: &mut Vec<Warning>, mut more: Vec<Warning>) {
    more.retain(|note| !notes.contains(note));
    notes.extend(more);
}

fn write_points(file: impl Write, paths: &[PathBuf], settings: &ReadSettings, notes: &mut Vec<Warning>) -> Result<()> {
    let mut table = PointTable::new(file).map_err(Error::new)?;
    let mut push = |scan| table.push(&scan).map_err(Error::new);
    paths.iter().try_for_each(|path| ingest::read_scans(path, settings, &mut push).map(|log| add_new(notes, log.notes)))
}

fn write_frames(
    folder: &OutputFolder,
    name: &str,
    paths: &[PathBuf],
    format: Format,
    settings: &ReadSettings,
    notes: &mut Vec<Warning>,
) -> Result<()> {
    let mut rows = Vec::new();
    if format.is_bag() {
        let log = ingest::read_images(paths, settings, |time_s, extension, content| {
            let image = format!("{name}/{:06}.{extension}", rows.len());
            rows.push((time_s, image.clone()));
            folder.write_bytes(&image, content)
        })?;
        log.camera_info.iter().try_for_each(|text| folder.write_bytes(&format!("{name}.yaml"), text.as_bytes()))?;
        add_new(notes, log.notes);
    }
    for path in paths.iter().filter(|_| !format.is_bag()) {
        for frame in ingest::read_frames(path, settings)?.0 {
            let image = relative_path(folder.root(), &frame.path).in_file(&frame.path)?;
            rows.push((frame.time_s, image));
        }
    }
    folder.write(&format!("{name}.csv"), |file| write_frame_list(file, &rows))
}

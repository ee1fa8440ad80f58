//! `divemap extract`: each stream of a log as a table that needs no settings.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use divemap_core::measurement::{Kind, Place, Readings, Scalar};
use divemap_ingest::logs::{self as ingest, Format, Note, ReadSettings, Stream, format_time};
use divemap_ingest::paths::{plain_name, relative_path};
use serde::Deserialize;

use crate::error::InFile;
use crate::workspace::output::OutputFolder;
use crate::{Error, Observer, Outcome, Result, Warning};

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
    let keys = [
        ("date", date),
        ("date_order", date_order),
        ("time_zone", time_zone),
        ("axes", axes),
        ("crs", crs),
        ("stream", stream),
    ];
    let mut keys: Vec<_> = keys.into_iter().filter_map(|(key, value)| Some((key, value.clone()?))).collect();
    let kind = kind.clone().map(|kind| {
        Kind::deserialize(toml::Value::String(kind)).map_err(|e| Error::new(format!("--kind: {}", e.message())))
    });
    observer.begin("Reading the log", None);
    let survey = ingest::survey(paths, kind.transpose()?, &ReadSettings::from_keys(&keys).map_err(Error::new)?)
        .map_err(as_options)?;

    let folder = OutputFolder::open(out)?;
    let mut outcome = Outcome { folder: out.to_owned(), ..Outcome::default() };
    let mut notes = survey.notes;
    let mut taken = BTreeSet::new();
    for stream in &survey.streams {
        let is_alone = survey.streams.iter().filter(|other| other.kind == stream.kind).count() == 1;
        let name = file_stem(stream, is_alone, &mut taken);
        keys.retain(|(key, _)| *key != "stream");
        keys.extend((!stream.name.is_empty()).then(|| ("stream", stream.name.clone())));
        let settings = ReadSettings::from_keys(&keys).map_err(Error::new)?;
        // Scans and images are decoded only now, and a topic that turns out unreadable should not cost the others.
        let written = match stream.kind {
            Kind::Camera => write_frames(&folder, &name, paths, survey.format, &settings),
            kind if kind.is_range() => write_points(&folder, &name, paths, &settings),
            _ => Ok(folder.write(&format!("{name}.csv"), |file| write_readings(file, &stream.readings))?),
        };
        match written {
            Err(error) if survey.streams.len() == 1 => return Err(error),
            Err(error) => {
                outcome.warnings.push(Warning::new(format!("{} is not extracted: {error}", stream.name), ""));
                continue;
            }
            Ok(()) => {}
        }
        let about = |note: &Note| Warning::new(format!("{name}.csv: {}", note.message), &note.advice);
        outcome.warnings.extend(stream.notes.iter().map(about));
        outcome.headlines.push((name, describe(stream)));
    }
    outcome.warnings.splice(0..0, notes.drain(..).map(|note| Warning::new(note.message, note.advice)));
    outcome.warnings.iter().for_each(|warning| observer.warn(warning));
    let width = outcome.headlines.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
    outcome.headlines.iter_mut().for_each(|(label, _)| *label = format!("{label:width$}"));
    outcome.products = folder.written();
    Ok(outcome)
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
    let wishes = is_alone.then(|| kind.to_owned()).into_iter().chain([full.clone()]);
    wishes
        .chain((2..).map(|number| format!("{full}-{number}")))
        .find(|name| taken.insert(name.to_lowercase()))
        .unwrap_or(full)
}

fn describe(stream: &Stream) -> String {
    let times = if stream.times_s.is_empty() { stream.readings.times_s() } else { stream.times_s.clone() };
    let [start, end] =
        [times.first(), times.last()].map(|time_s| time_s.map(|time_s| format_time(*time_s)).unwrap_or_default());
    let source = if stream.name.is_empty() { String::new() } else { format!(" of {}", stream.name.escape_debug()) };
    let axes = if stream.assumed_enu { ", turned from ENU and FLU axes" } else { "" };
    format!("{} records{source}, {start} to {end}{axes}", times.len())
}

/// A column's name, its decimals, and its times with their values.
type Column = (&'static str, usize, Vec<(f64, f64)>);

fn columns(r: &Readings) -> Vec<Column> {
    fn of<T>(name: &'static str, decimals: usize, list: &[T], get: impl Fn(&T) -> (f64, Option<f64>)) -> Column {
        (name, decimals, list.iter().map(get).filter_map(|(time_s, value)| Some((time_s, value?))).collect())
    }
    let scalars = |name, list: &[Scalar]| of(name, 4, list, |reading| (reading.time_s, Some(reading.value)));
    let place = |name, decimals, index: usize| {
        of(name, decimals, &r.fixes, |fix| match fix.place {
            Place::Geodetic(place) => (fix.time_s, [place.latitude_deg, place.longitude_deg].get(index).copied()),
            Place::Local { north_m, east_m } => {
                (fix.time_s, index.checked_sub(2).map(|index| [north_m, east_m][index]))
            }
        })
    };
    let mut columns =
        vec![place("latitude_deg", 9, 0), place("longitude_deg", 9, 1), place("north_m", 4, 2), place("east_m", 4, 3)];
    for (axis, (speed, offset)) in [("vx_mps", "x_m"), ("vy_mps", "y_m"), ("vz_mps", "z_m")].into_iter().enumerate() {
        columns.push(of(speed, 6, &r.velocities, |reading| (reading.time_s, Some(reading.velocity_mps[axis]))));
        columns.push(of(offset, 4, &r.usbl, |reading| (reading.time_s, Some(reading.offset_m[axis]))));
    }
    for (beam, name) in ["beam1_mps", "beam2_mps", "beam3_mps", "beam4_mps"].into_iter().enumerate() {
        columns.push(of(name, 6, &r.beams, |reading| (reading.time_s, reading.along_beam_mps[beam])));
    }
    columns.extend([
        of("depth_m", 4, &r.fixes, |fix| (fix.time_s, fix.depth_m)),
        of("sigma_m", 4, &r.fixes, |fix| (fix.time_s, fix.sigma_m)),
        of("roll_deg", 6, &r.attitudes, |a| (a.time_s, a.roll.map(f64::to_degrees))),
        of("pitch_deg", 6, &r.attitudes, |a| (a.time_s, a.pitch.map(f64::to_degrees))),
        of("heading_deg", 6, &r.attitudes, |a| {
            (a.time_s, a.heading.map(|heading| heading.to_degrees().rem_euclid(360.0)))
        }),
        of("yaw_rate_dps", 6, &r.attitudes, |a| (a.time_s, a.yaw_rate.map(f64::to_degrees))),
        scalars("depth_m", &r.depths_m),
        scalars("pressure_dbar", &r.pressures_dbar),
        scalars("altitude_m", &r.altitudes_m),
        scalars("tide_m", &r.tides_m),
        of("valid", 0, &r.velocities, |reading| (reading.time_s, Some(reading.valid.into()))),
        of("sigma_mps", 6, &r.velocities, |reading| (reading.time_s, reading.sigma_mps)),
        of("left_m", 4, &r.wheels, |reading| (reading.time_s, Some(reading.left_m))),
        of("right_m", 4, &r.wheels, |reading| (reading.time_s, Some(reading.right_m))),
    ]);
    columns.retain(|(_, _, values)| !values.is_empty());
    columns
}

fn write_readings(file: &mut impl Write, readings: &Readings) -> io::Result<()> {
    let columns = columns(readings);
    writeln!(file, "time,{}", columns.iter().map(|column| column.0).collect::<Vec<_>>().join(","))?;
    let mut cursors: Vec<_> =
        columns.iter().map(|(_, decimals, values)| (*decimals, values.iter().peekable())).collect();
    for time_s in readings.times_s() {
        write!(file, "{time_s:.6}")?;
        for (decimals, values) in &mut cursors {
            match values.next_if(|(at_s, _)| *at_s == time_s) {
                // Adding zero turns -0 into 0.
                Some((_, value)) => write!(file, ",{:.*}", *decimals, value + 0.0)?,
                None => write!(file, ",")?,
            }
        }
        writeln!(file)?;
    }
    Ok(())
}

fn write_points(folder: &OutputFolder, name: &str, paths: &[PathBuf], settings: &ReadSettings) -> Result<()> {
    folder.write(&format!("{name}.csv"), |file| -> Result<()> {
        writeln!(file, "time,x_m,y_m,z_m,intensity").map_err(Error::new)?;
        for path in paths {
            ingest::read_scans(path, settings, |scan| {
                let time_s = scan.time_s.unwrap_or_default();
                let mut rows = scan.points_m.iter().enumerate();
                rows.try_for_each(|(index, point)| {
                    let intensity = scan.intensities.get(index).map(f32::to_string).unwrap_or_default();
                    writeln!(file, "{time_s:.6},{:.4},{:.4},{:.4},{intensity}", point.x, point.y, point.z + 0.0)
                        .map_err(Error::new)
                })
            })?;
        }
        Ok(())
    })
}

fn write_frames(
    folder: &OutputFolder,
    name: &str,
    paths: &[PathBuf],
    format: Format,
    settings: &ReadSettings,
) -> Result<()> {
    let mut rows = Vec::new();
    if format.is_bag() {
        ingest::read_images(paths, settings, |time_s, extension, content| {
            let image = format!("{name}/{:06}.{extension}", rows.len());
            rows.push((time_s, image.clone()));
            folder.write_bytes(&image, content)
        })?;
    }
    for path in paths.iter().filter(|_| !format.is_bag()) {
        for frame in ingest::read_frames(path, settings)?.0 {
            let image = relative_path(folder.root(), &frame.path).in_file(&frame.path)?;
            rows.push((frame.time_s, image));
        }
    }
    folder.write(&format!("{name}.csv"), |file| {
        let mut table = csv::Writer::from_writer(file);
        table.write_record(["time", "image"])?;
        rows.iter().try_for_each(|(time_s, image)| table.write_record([&format!("{time_s:.6}"), image]))?;
        table.flush().map_err(csv::Error::from)
    })
}

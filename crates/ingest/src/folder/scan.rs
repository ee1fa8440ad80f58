//! Lists a folder's files, and recognises what each holds.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use divemap_core::measurement::{Kind, Place, Readings, Scalar};
use divemap_core::work::Progress;
use rayon::prelude::*;

use super::evidence::extend_sample;
use super::select::{main_span, overlap};
use super::{Candidate, Inventory, Key, Unread};
use crate::camera::Content::{Calibration, Frame, Geotags, Video};
use crate::logs::{self, DAY_S, Format, LogContents, MIN_UNIX_S, Stream, TOPSIDE_COLUMN, Table, format_time};
use crate::paths::without_digits;
use crate::{Error, Location, camera, natural_order, range};

const MAX_DEPTH: usize = 8;
/// Several campaigns' worth of frames. A larger folder is not one dive.
const MAX_FILES: usize = 2_000_000;
/// From the end of one part of a split log to the start of the next. Parts may overlap by a record or two.
const PAUSE_BETWEEN_PARTS_S: Range<f64> = -2.0..3600.0;
/// Files that travel with logs, and are not worth a line in the report.
const DOCUMENT_EXTENSIONS: [&str; 14] =
    ["md", "pdf", "toml", "yaml", "yml", "html", "doc", "docx", "py", "m", "sh", "rst", "db3-wal", "db3-shm"];

enum Content {
    Camera(camera::Content),
    Scans(range::Format),
    Log(Inventory),
    Unread(Error, Option<Format>),
}

/// Recognises the files in a folder and in its subfolders, but for hidden ones and those that `skip` accepts.
pub fn scan(folder: &Path, skip: fn(&Path) -> bool, progress: &dyn Progress) -> Result<Inventory, Error> {
    let mut files = Vec::new();
    list(folder, 0, skip, &mut files)?;
    progress.begin("Looking at the files", Some(files.len() as u64));
    let contents: Vec<_> = files.par_iter().map(|path| recognise(path)).inspect(|_| progress.advance(1)).collect();

    let mut found = Inventory::default();
    // Scans, by folder, kind, format and name without digits.
    let mut sets: BTreeMap<(PathBuf, Kind, &str, String), Vec<PathBuf>> = BTreeMap::new();
    let (mut failed, mut frames, mut geotags) = (Vec::new(), Vec::new(), Vec::new());
    for (path, content) in files.into_iter().zip(contents) {
        let parent = path.parent().unwrap_or(folder).to_owned();
        let may_be_table = matches!(content, Content::Log(_) | Content::Unread(_, Some(Format::Table)));
        if may_be_table && Format::recognise(&path) == Ok(Some(Format::Table)) && camera::geotag_table::recognise(&path)
        {
            geotags.push(path.clone());
        }
        match content {
            Content::Camera(Frame) => frames.push(path),
            Content::Camera(Video) => found.candidates.push(Candidate::new(Kind::Camera, vec![path], "video", 0)),
            Content::Camera(Calibration) => found.calibrations.push(path),
            Content::Camera(Geotags) => geotags.push(path),
            Content::Scans(format) => {
                sets.entry((parent, format.kind(), format.name(), without_digits(&path))).or_default().push(path)
            }
            Content::Log(log) => found.add(log),
            Content::Unread(fault, format) => failed.push((fault, format)),
        }
    }
    let dive = main_span(&found.candidates);
    for (fault, format) in failed {
        match format.and_then(|format| with_missing_key(&fault.path, format, dive)) {
            Some(log) => found.add(log),
            None => found.unread.extend(unread(fault, format)),
        }
    }
    found.candidates = join_parts(found.candidates);
    super::frames::add(&mut found, frames, &geotags);
    found
        .candidates
        .extend(sets.into_iter().map(|((_, kind, format, _), paths)| Candidate::new(kind, paths, format, 0)));
    Ok(found)
}

fn list(folder: &Path, depth: usize, skip: fn(&Path) -> bool, files: &mut Vec<PathBuf>) -> Result<(), Error> {
    let refuse = |cause: &str| Err(Error::new(folder, Location::File, cause));
    let entries = match folder.read_dir() {
        Ok(entries) => entries,
        Err(_) if depth > 0 => return Ok(()),
        Err(_) if folder.is_file() => return refuse("is a file; give the folder that holds the dive"),
        Err(cause) => return refuse(&cause.to_string()),
    };
    let is_shown = |path: &PathBuf| !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).filter(is_shown).collect();
    paths.sort_by(|a, b| natural_order(a, b));
    for path in paths {
        let leads_back = || {
            let ends = path.canonicalize().ok().zip(folder.canonicalize().ok());
            ends.is_none_or(|(to, here)| here.starts_with(to))
        };
        if path.is_file() {
            files.push(path);
        } else if path.is_dir() && depth < MAX_DEPTH && !(path.is_symlink() && leads_back()) && !skip(&path) {
            list(&path, depth + 1, skip, files)?;
        }
        if files.len() > MAX_FILES {
            return refuse("holds over 2 million files; give the folder of one dive");
        }
    }
    Ok(())
}

fn recognise(path: &Path) -> Content {
    let format = Format::recognise(path).ok().flatten();
    // Anything that is text passes for a table, so the other readers are asked first.
    let scans = || range::Format::recognise_unnamed(path).map(Content::Scans);
    if matches!(format, None | Some(Format::Table))
        && let Some(content) = camera::listing::classify(path).map(Content::Camera).or_else(scans)
    {
        return content;
    }
    // Such a file may hold sentences among its records.
    if let Some(cause) =
        logs::foreign::refusal(path).filter(|_| matches!(format, None | Some(Format::Table | Format::Sentences)))
    {
        return Content::Unread(Error::new(path, Location::File, cause), None);
    }
    read_log(path, format, &toml::Table::new()).map_or_else(|fault| Content::Unread(fault, format), Content::Log)
}

/// What a log holds when it is read with these keys. Each column that could be some value is a candidate of its own.
fn read_log(path: &Path, format: Option<Format>, keys: &toml::Table) -> Result<Inventory, Error> {
    let survey = |kind, keys: toml::Table| {
        let settings = keys.try_into().map_err(|cause| Error::new(path, Location::File, cause))?;
        logs::survey(&[path.to_owned()], kind, &settings)
    };
    let mut found = Inventory::default();
    let is_unsorted = format == Some(Format::Table) && !keys.contains_key("filter");
    for filter in if is_unsorted { logs::beacon_choices(path) } else { Vec::new() } {
        let mut keys = keys.clone();
        keys.insert("filter".to_owned(), filter.clone().into());
        let Ok(mut own) = read_log(path, format, &keys) else { continue };
        own.candidates.iter_mut().for_each(|c| c.guess("filter", filter.clone(), "the table holds several vehicles"));
        found.add(own);
    }
    if !found.candidates.is_empty() {
        return Ok(found);
    }
    let mut chosen = Vec::new();
    for (kind, columns) in if format == Some(Format::Table) { logs::column_choices(path) } else { Vec::new() } {
        let mut keys = keys.clone();
        keys.insert("columns".to_owned(), columns.clone().into());
        for mut candidate in survey(Some(kind), keys).iter().flat_map(|log| candidates(path, log)) {
            candidate.guess("columns", columns.clone(), "several columns could be meant");
            found.candidates.push(candidate);
        }
        chosen.extend(columns.into_iter().map(|(_, column)| column));
    }
    let mut unused = match survey(None, keys.clone()) {
        Ok(log) => {
            found.candidates.splice(0..0, candidates(path, &log));
            found.z_points_down = log.z_points_down;
            log.unused
        }
        Err(fault) if found.candidates.is_empty() => return Err(fault),
        Err(fault) => {
            found.unread.extend(unread(fault, None).filter(|unread| !unread.cause.starts_with("no known")));
            let table = Table::open(path, &Default::default())?;
            let time: Vec<usize> = table.time_column().map_or(Vec::new(), |time| time.columns().collect());
            let others = table.names().iter().enumerate().filter(|(index, _)| !time.contains(index));
            others.map(|(_, name)| name.clone()).collect()
        }
    };
    // Bare x, y and z may be a USBL's offsets from the ship as well as a track.
    let is_local = found.candidates.iter().any(|c| c.kind == Kind::Position && c.local && !c.assumed_enu);
    if is_local && format == Some(Format::Table) {
        found.candidates.extend(survey(Some(Kind::Usbl), keys.clone()).iter().flat_map(|log| candidates(path, log)));
    }
    unused.retain(|name| !chosen.iter().any(|column| column.as_str() == Some(name.as_str())));
    found.unused.extend((!unused.is_empty()).then(|| (path.to_owned(), unused)));
    Ok(found)
}

fn candidates(path: &Path, log: &LogContents) -> Vec<Candidate> {
    let candidate = |stream: &Stream| {
        let r = &stream.readings;
        let times = stream.record_times_s();
        let turns = r.attitudes.windows(2).any(|pair| pair[0].heading != pair[1].heading);
        let moves = r.fixes.len() == 1 || r.fixes.windows(2).any(|pair| pair[0].place != pair[1].place);
        // ROS has no message for a position alone, so drivers send a pose with a fixed orientation.
        let kind =
            if stream.kind == Kind::Pose && !turns && r.attitudes.len() != 1 { Kind::Position } else { stream.kind };
        // A DVL without a pressure sensor still logs a depth, and a leak detector may pose as a pressure sensor.
        let is_constant = |list: &[Scalar]| {
            list.len() > 1
                && list.iter().all(|s| s.value == list[0].value)
                && (list[0].value == 0.0 || log.streams.len() > 1)
        };
        // A driver with no compass still sends an orientation.
        let is_frozen = kind == Kind::Attitude
            && r.attitudes.len() > 1
            && r.attitudes.windows(2).all(|pair| {
                let [a, b] = [pair[0], pair[1]].map(|attitude| [attitude.roll, attitude.pitch, attitude.heading]);
                a == b && a[2].is_some()
            });
        let mut sample = Readings::default();
        extend_sample(&mut sample, r);
        Candidate {
            sample,
            is_frozen,
            objection: (kind == Kind::Camera && log.format == Format::Table && lacks_frames(path))
                .then_some("the frames that it lists are missing"),
            is_ships: stream.notes.iter().any(|note| note.code == TOPSIDE_COLUMN),
            keys: Vec::from_iter(stream.suspected_air_dbar.map(|air_dbar| Key {
                name: "air_pressure_dbar",
                value: air_dbar.into(),
                reason: "its unit is a barometer's, and it never falls below the air's pressure".to_owned(),
                guessed: true,
            })),
            stream: stream.name.clone(),
            span: times.first().copied().zip(times.last().copied()),
            rank: stream.rank,
            derived_or_constant: stream.derived
                || (!r.fixes.is_empty() && !moves)
                || is_constant(&r.pressures_dbar)
                || is_constant(&r.depths_m),
            local: r.fixes.first().is_some_and(|fix| matches!(fix.place, Place::Local { .. })),
            assumed_enu: stream.assumed_enu,
            mount: stream.mount,
            notes: log
                .notes
                .iter()
                .chain(&stream.notes)
                .filter(|note| note.code != "several-columns-fit")
                .filter(|note| note.code != "air-pressure-guessed" || stream.suspected_air_dbar.is_none())
                .map(|note| note.message.clone())
                .collect(),
            ..Candidate::new(kind, vec![path.to_owned()], log.format.name(), times.len() as u64)
        }
    };
    log.streams.iter().map(candidate).collect()
}

fn lacks_frames(table: &Path) -> bool {
    logs::read_frames(table, &Default::default())
        .is_ok_and(|(frames, _)| !frames.iter().any(|frame| frame.path.is_file()))
}

/// Reads a log that lacks one setting. The setting is guessed if that puts the log in the dive, and else asked for.
fn with_missing_key(path: &Path, format: Format, dive: Option<(f64, f64)>) -> Option<Inventory> {
    let day = |time_s: f64| format_time(time_s).split(' ').next().unwrap_or_default().to_owned();
    let days = dive
        .filter(|dive| dive.0 > MIN_UNIX_S)
        .map_or(vec!["2024-03-31".to_owned()], |dive| vec![day(dive.0), day(dive.0 - DAY_S), day(dive.1)]);
    let orders = ["dmy", "mdy", "ymd"].map(str::to_owned).to_vec();
    let trials = [
        ("date", days, "the log has no date"),
        ("date_order", orders, "its dates could have the day or the month first"),
        ("crs", vec!["EPSG:32631".to_owned()], "its eastings and northings do not say their system"),
    ];
    trials.into_iter().find_map(|(name, values, lack)| {
        let read = |value: String| {
            let keys = toml::Table::from_iter([(name.to_owned(), value.clone().into())]);
            Some((value, read_log(path, Some(format), &keys).ok()?))
        };
        let mut results: Vec<_> = values.into_iter().filter_map(read).collect();
        let fitting = results
            .iter()
            .position(|(_, found)| name != "crs" && dive.is_some() && overlap(found.candidates[0].span, dive));
        let (value, mut found) = (!results.is_empty()).then(|| results.swap_remove(fitting.unwrap_or(0)))?;
        let reason = if fitting.is_some() { format!("{lack}; this fits the other logs") } else { lack.to_owned() };
        let key = Key { name, value: value.into(), reason, guessed: fitting.is_some() };
        for candidate in &mut found.candidates {
            candidate.keys.push(key.clone());
            candidate.span = candidate.span.filter(|_| fitting.is_some() || name == "crs");
        }
        Some(found)
    })
}

fn unread(fault: Error, format: Option<Format>) -> Option<Unread> {
    let name = fault.path.file_name()?.to_string_lossy().to_lowercase();
    let is_document = name.rsplit_once('.').is_some_and(|(_, end)| DOCUMENT_EXTENSIONS.contains(&end))
        || ["readme", "licen", "source", "notes"].iter().any(|start| name.starts_with(start));
    let first_row = || {
        let mut table = Table::open(&fault.path, &Default::default()).ok()?;
        let row = table.next_row().ok()??;
        let numbers = (0..row.len()).filter(|&index| matches!(row.number(index), Ok(Some(_)))).count();
        (numbers >= 2).then(|| {
            (0..row.len()).map(|index| format!("{}: {}", index + 1, row.text(index))).collect::<Vec<_>>().join("  ")
        })
    };
    let first_row = (format == Some(Format::Table)).then(first_row).flatten();
    let is_table = first_row.is_some();
    let cause = match fault.location {
        _ if format == Some(Format::Table) && !is_table && fault.cause.starts_with("no known") => {
            "text, but no table of numbers".to_owned()
        }
        Location::Line(line) if !fault.cause.starts_with("no known") => format!("line {line}: {}", fault.cause),
        _ => fault.cause.clone(),
    };
    (!is_document).then_some(Unread { path: fault.path, cause, first_row })
}

/// Joins the parts of a log that is split over files: their names differ only in digits, and their times follow on.
fn join_parts(mut parts: Vec<Candidate>) -> Vec<Candidate> {
    let pattern = |candidate: &Candidate| {
        let path = &candidate.paths[0];
        (
            path.parent().map(Path::to_owned),
            without_digits(path),
            candidate.kind,
            candidate.stream.clone(),
            candidate.columns(),
        )
    };
    parts.sort_by(|a, b| a.span.map_or(0.0, |span| span.0).total_cmp(&b.span.map_or(0.0, |span| span.0)));
    let mut logs: Vec<Candidate> = Vec::new();
    for part in parts {
        let follows = |log: &&mut Candidate| {
            let pause_s = log.span.zip(part.span).map(|(earlier, later)| later.0 - earlier.1);
            pause_s.is_none_or(|pause_s| PAUSE_BETWEEN_PARTS_S.contains(&pause_s)) && pattern(log) == pattern(&part)
        };
        match logs.iter_mut().rev().find(follows) {
            Some(log) => {
                log.span = log.span.zip(part.span).map(|(earlier, later)| (earlier.0, later.1));
                log.records += part.records;
                log.paths.extend(part.paths);
                log.is_frozen &= part.is_frozen;
                extend_sample(&mut log.sample, &part.sample);
            }
            None => logs.push(part),
        }
    }
    logs.sort_by(|a, b| natural_order(&a.paths[0], &b.paths[0]));
    logs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan_of(files: &[(&str, &str)]) -> Inventory {
        let folder = tempfile::tempdir().unwrap();
        files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        scan(folder.path(), |_| false, &()).unwrap()
    }

    #[test]
    fn parts_that_follow_on_are_joined_and_frames_are_counted() {
        let parts =
            [1_700_000_000, 1_700_000_002, 1_700_090_000].map(|s| format!("time,depth_m\n{s},1\n{},2\n", s + 1));
        let logs = [("d1.csv", &*parts[0]), ("d2.csv", &*parts[1]), ("d3.csv", &*parts[2]), (".d4.csv", &*parts[2])];
        let found = scan_of(&[&logs[..], &[("1.jpg", ""), ("2.jpg", "")]].concat());
        let figures: Vec<_> = found.candidates.iter().map(|c| (c.kind, c.paths.len(), c.records)).collect();
        assert_eq!(figures, [(Kind::Depth, 2, 4), (Kind::Depth, 1, 2), (Kind::Camera, 1, 2)]);
    }

    #[test]
    fn a_log_with_no_date_gets_the_day_of_the_dive() {
        let depth = "time,depth_m\n2024-06-21T10:00:00Z,1\n2024-06-21T10:00:09Z,2\n";
        let found = scan_of(&[("a.csv", depth), ("b.csv", "time,heading_deg\n10:00:01,10\n10:00:02,20\n")]);
        let key = &found.candidates[1].keys[0];
        assert_eq!((key.name, key.value.as_str(), key.guessed), ("date", Some("2024-06-21"), true));
    }
}

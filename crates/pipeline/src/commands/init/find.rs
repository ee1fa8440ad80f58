//! Goes through a folder and says what each file holds.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use divemap_core::measurement::{Kind, Place, Scalar};
use divemap_ingest::logs::{self as ingest, Format, Stream, LogContents, format_time};
use divemap_ingest::{Location, natural_order};
use rayon::prelude::*;

use super::{Candidate, Key, Unread, choose};
use crate::commands::others::{self, Other};
use crate::error::InFile;
use crate::{Error, Observer, Result};

const MOST_DEPTH: usize = 8;
/// Several campaigns' worth of frames. A larger folder is not one dive.
const MOST_FILES: usize = 2_000_000;
/// Files that travel with logs, and are not worth a line in the report.
const PAPERS: [&str; 14] =
    ["md", "pdf", "toml", "yaml", "yml", "html", "doc", "docx", "py", "m", "sh", "rst", "db3-wal", "db3-shm"];

#[derive(Default)]
pub(super) struct Found {
    pub(super) candidates: Vec<Candidate>,
    pub(super) unread: Vec<Unread>,
    pub(super) calibrations: Vec<PathBuf>,
    /// Whether a ROS IMU shows that the vehicle's frames have z down.
    pub(super) z_points_down: bool,
}

enum Content {
    Other(Other),
    Log(Vec<Candidate>, bool),
    Unread(divemap_ingest::Error, Option<Format>),
}

pub(super) fn all(folder: &Path, observer: &dyn Observer) -> Result<Found> {
    let mut files = Vec::new();
    list(folder, 0, &mut files)?;
    observer.begin("Looking at the files", Some(files.len() as u64));
    let contents: Vec<_> =
        files.par_iter().map(|path| Some(content(path)).inspect(|_| observer.advance(1))).flatten().collect();

    let mut found = Found::default();
    let mut sets: BTreeMap<(PathBuf, Kind, String, String), Vec<PathBuf>> = BTreeMap::new();
    let mut failed = Vec::new();
    for (path, content) in files.into_iter().zip(contents) {
        let parent = path.parent().unwrap_or(folder).to_owned();
        match content {
            Content::Other(Other::Frame) => {
                sets.entry((parent, Kind::Camera, "folder".into(), String::new())).or_default().push(path)
            }
            Content::Other(Other::Scans(kind, format)) => {
                sets.entry((parent, kind, format, without_digits(&path))).or_default().push(path)
            }
            Content::Other(Other::Video) => found.candidates.push(Candidate::new(Kind::Camera, vec![path], "video", 0)),
            Content::Other(Other::Calibration) => found.calibrations.push(path),
            Content::Other(Other::Companion) => {}
            Content::Log(candidates, z_points_down) => {
                found.candidates.extend(candidates);
                found.z_points_down |= z_points_down;
            }
            Content::Unread(fault, format) => failed.push((fault, format)),
        }
    }
    let dive = choose::main_span(&found.candidates);
    for (fault, format) in failed {
        match format.and_then(|_| with_missing_key(&fault.path, dive)) {
            Some(candidates) => found.candidates.extend(candidates),
            None => found.unread.extend(unread(fault, format)),
        }
    }
    found.candidates = joined(std::mem::take(&mut found.candidates));
    for ((parent, kind, format, _), paths) in sets {
        let count = paths.len() as u64;
        found.candidates.push(match kind {
            Kind::Camera => Candidate::new(kind, vec![parent], &format, count),
            _ => Candidate::new(kind, paths, &format, 0),
        });
    }
    Ok(found)
}

/// Hidden files and divemap's own output folders are passed over.
fn list(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    let entries = match folder.read_dir() {
        Err(_) if depth > 0 => return Ok(()),
        Err(_) if folder.is_file() => {
            return Err(Error::in_file(folder, "is a file; give the folder that holds the dive"));
        }
        entries => entries.in_file(folder)?,
    };
    let is_shown = |path: &PathBuf| !path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).filter(is_shown).collect();
    paths.sort_by(|a, b| natural_order(a, b));
    for path in paths {
        let leads_back = || {
            path.is_symlink()
                && path
                    .canonicalize()
                    .ok()
                    .zip(folder.canonicalize().ok())
                    .is_none_or(|(to, here)| here.starts_with(to))
        };
        let is_result = || path.join(".divemap").is_dir() && path.join("summary.json").exists();
        if path.is_file() {
            files.push(path);
        } else if path.is_dir() && depth < MOST_DEPTH && !leads_back() && !is_result() {
            list(&path, depth + 1, files)?;
        }
        if files.len() > MOST_FILES {
            return Err(Error::in_file(folder, "holds over 2 million files; give the folder of one dive"));
        }
    }
    Ok(())
}

fn content(path: &Path) -> Content {
    let format = Format::recognise(path).ok().flatten();
    // Anything that is text passes for a table, so the other readers are asked first.
    if let Some(other) = matches!(format, None | Some(Format::Table)).then(|| others::recognise(path)).flatten() {
        return Content::Other(other);
    }
    match ingest::survey(&[path.to_owned()], None, &Default::default()) {
        Ok(survey) => Content::Log(candidates(path, &survey), survey.z_points_down),
        Err(fault) => Content::Unread(fault, format),
    }
}

fn candidates(path: &Path, survey: &LogContents) -> Vec<Candidate> {
    let candidate = |stream: &Stream| {
        let r = &stream.readings;
        let times = if stream.times_s.is_empty() { r.times_s() } else { stream.times_s.clone() };
        let turns = r.attitudes.windows(2).any(|pair| pair[0].heading != pair[1].heading);
        let moves = r.fixes.len() == 1 || r.fixes.windows(2).any(|pair| pair[0].place != pair[1].place);
        // ROS has no message for a position alone, so drivers send a pose with a fixed orientation.
        let kind =
            if stream.kind == Kind::Pose && !turns && r.attitudes.len() != 1 { Kind::Position } else { stream.kind };
        // A DVL without a pressure sensor still logs a depth, and a leak detector may pose as a pressure sensor.
        let is_dead = |list: &[Scalar]| {
            list.len() > 1
                && list.iter().all(|s| s.value == list[0].value)
                && (list[0].value == 0.0 || survey.streams.len() > 1)
        };
        Candidate {
            stream: stream.name.clone(),
            span: times.first().copied().zip(times.last().copied()),
            rank: stream.rank,
            doubtful: stream.derived
                || (!r.fixes.is_empty() && !moves)
                || is_dead(&r.pressures_dbar)
                || is_dead(&r.depths_m),
            local: r.fixes.first().is_some_and(|fix| matches!(fix.place, Place::Local { .. })),
            assumed_enu: stream.assumed_enu,
            remarks: survey.notes.iter().chain(&stream.notes).map(|note| note.message.clone()).collect(),
            ..Candidate::new(kind, vec![path.to_owned()], survey.format.name(), times.len() as u64)
        }
    };
    survey.streams.iter().map(candidate).collect()
}

/// Reads a log that lacks one setting. The setting is guessed if that puts the log in the dive, and else asked for.
fn with_missing_key(path: &Path, dive: Option<(f64, f64)>) -> Option<Vec<Candidate>> {
    let day = |time_s: f64| format_time(time_s).split(' ').next().unwrap_or_default().to_owned();
    let days = dive
        .filter(|dive| dive.0 > 1e8)
        .map_or(vec!["2024-03-31".to_owned()], |dive| vec![day(dive.0), day(dive.0 - 86_400.0), day(dive.1)]);
    let trials = [
        ("date", days, "the log has no date"),
        (
            "date_order",
            ["dmy", "mdy", "ymd"].map(str::to_owned).to_vec(),
            "its dates could have the day or the month first",
        ),
        ("crs", vec!["EPSG:32631".to_owned()], "its eastings and northings do not say their system"),
    ];
    trials.into_iter().find_map(|(name, values, lack)| {
        let read = |value: String| {
            let survey = ingest::survey(
                &[path.to_owned()],
                None,
                &ingest::ReadSettings::from_keys(&[(name, value.clone())]).ok()?,
            )
            .ok()?;
            Some((value, candidates(path, &survey)))
        };
        let mut results: Vec<_> = values.into_iter().filter_map(read).collect();
        let fitting =
            results.iter().position(|(_, found)| name != "crs" && dive.is_some() && choose::meets(found[0].span, dive));
        let (value, mut found) = (!results.is_empty()).then(|| results.swap_remove(fitting.unwrap_or(0)))?;
        let reason = if fitting.is_some() { format!("{lack}; this fits the other logs") } else { lack.to_owned() };
        for candidate in &mut found {
            candidate.keys.push(Key {
                name,
                value: value.clone().into(),
                reason: reason.clone(),
                guessed: fitting.is_some(),
            });
            candidate.span = candidate.span.filter(|_| fitting.is_some() || name == "crs");
        }
        Some(found)
    })
}

fn unread(fault: divemap_ingest::Error, format: Option<Format>) -> Option<Unread> {
    let name = fault.path.file_name()?.to_string_lossy().to_lowercase();
    let is_paper = name.rsplit_once('.').is_some_and(|(_, end)| PAPERS.contains(&end))
        || ["readme", "licen", "source", "notes"].iter().any(|start| name.starts_with(start));
    let first_row = || {
        let mut table = ingest::Table::open(&fault.path, &Default::default()).ok()?;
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
    (!is_paper).then_some(Unread { path: fault.path, cause, first_row })
}

/// Joins the parts of a log that is split over files: their names differ only in digits, and their times follow on.
fn joined(mut parts: Vec<Candidate>) -> Vec<Candidate> {
    const MOST_PAUSE_S: f64 = 3600.0;
    let pattern = |candidate: &Candidate| {
        let path = &candidate.paths[0];

        (path.parent().map(Path::to_owned), without_digits(path), candidate.kind, candidate.stream.clone())
    };
    parts.sort_by(|a, b| a.span.map_or(0.0, |span| span.0).total_cmp(&b.span.map_or(0.0, |span| span.0)));
    let mut logs: Vec<Candidate> = Vec::new();
    for part in parts {
        let follows = |log: &&mut Candidate| {
            let pause_s = log.span.zip(part.span).map(|(earlier, later)| later.0 - earlier.1);
            pause_s.is_none_or(|pause_s| (-2.0..MOST_PAUSE_S).contains(&pause_s)) && pattern(log) == pattern(&part)
        };
        match logs.iter_mut().rev().find(follows) {
            Some(log) => {
                log.span = log.span.zip(part.span).map(|(earlier, later)| (earlier.0, later.1));
                log.records += part.records;
                log.paths.extend(part.paths);
            }
            None => logs.push(part),
        }
    }
    logs.sort_by(|a, b| natural_order(&a.paths[0], &b.paths[0]));
    logs
}

fn without_digits(path: &Path) -> String {
    let name =
        path.file_name().unwrap_or_default().to_string_lossy().replace(|letter: char| letter.is_ascii_digit(), "");
    [".gz", ".bz"].iter().fold(name.as_str(), |name, end| name.trim_end_matches(end)).to_owned()
}

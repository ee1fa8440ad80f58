//! Decides which of the things found are the vehicle's sensors, and what to call them.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_ingest::logs::overlap::zone_shift_s;
use divemap_ingest::paths::{plain_name, relative_path};

use super::find::Found;
use super::{Candidate, Key, mount};

type Span = Option<(f64, f64)>;

const SHIP_WORDS: [&str; 5] = ["ship", "boat", "vessel", "buoy", "topside"];
const REFERENCE_WORDS: [&str; 6] = ["truth", "gt", "reference", "slam", "backup", "old"];

/// A span that is not known may meet any.
pub(super) fn meets(a: Span, b: Span) -> bool {
    a.zip(b).is_none_or(|(a, b)| a.0 <= b.1 && b.0 <= a.1)
}

pub(super) fn main_span(candidates: &[Candidate]) -> Span {
    main_log(candidates)?.span
}

/// The log that stands for the dive: the one that shares its time with the most kinds of sensor.
fn main_log(candidates: &[Candidate]) -> Option<&Candidate> {
    let timed = || candidates.iter().filter(|candidate| candidate.span.is_some() && candidate.kind != Kind::Tide);
    let kinds = |c: &Candidate| {
        timed().filter(|other| meets(c.span, other.span)).map(|other| other.kind).collect::<BTreeSet<_>>().len()
    };
    timed().min_by_key(|c| Reverse((kinds(c), c.span.is_some_and(|span| span.0 > 1e8), !c.doubtful, c.records)))
}

pub(super) fn settle(found: &mut Found, folder: &Path, home: &Path) {
    let candidates = &mut found.candidates;
    let dive = main_span(candidates);
    // Runs that all count from zero differ only in the numbers in their names.
    let number = |c: &Candidate| {
        c.paths[0].file_stem().unwrap_or_default().to_string_lossy().replace(|c: char| !c.is_ascii_digit(), "")
    };
    let run = main_log(candidates).filter(|_| dive.is_some_and(|dive| dive.0 < 1e8)).map(number);
    let has_word = |candidate: &Candidate, wanted: &[&str]| {
        let path = candidate.paths[0].strip_prefix(folder).unwrap_or(&candidate.paths[0]);
        let text = format!("{} {}", path.display(), candidate.stream).to_lowercase();
        text.split(|letter: char| !letter.is_alphabetic()).any(|word| wanted.contains(&word))
    };
    // The best first: in the dive, a sensor, the best of its file, covering most of the dive, with the most records.
    candidates.sort_by_cached_key(|c| {
        let tenths = c
            .span
            .zip(dive)
            .map_or(0.0, |(own, dive)| 10.0 * (own.1.min(dive.1) - own.0.max(dive.0)) / (dive.1 - dive.0));
        let lists_frames = c.kind == Kind::Camera && c.span.is_some();
        let demerits = (
            !meets(c.span, dive),
            run.as_ref().is_some_and(|run| *run != number(c)),
            c.doubtful,
            has_word(c, &REFERENCE_WORDS),
            !lists_frames,
            c.rank,
        );
        (demerits, Reverse((tenths.round() as u32, c.records)))
    });
    let on_ship: Vec<bool> = candidates.iter().map(|c| c.kind != Kind::Usbl && has_word(c, &SHIP_WORDS)).collect();
    let ship = choose_ship(candidates, &on_ship);
    for index in 0..candidates.len() {
        candidates[index].left_out = match () {
            () if ship.iter().any(|(_, chosen)| *chosen == index) => None,
            () if on_ship[index] => Some("by its name it is on the ship".to_owned()),
            () => objection(candidates, index, &ship, &on_ship, dive),
        };
    }
    name(candidates, folder);
    let ship: Vec<_> = ship.into_iter().map(|(key, index)| (key, candidates[index].name.clone())).collect();
    let fixers = candidates.iter().filter(|c| c.is_used() && matches!(c.kind, Kind::Position | Kind::Usbl)).count();
    let calibration = found.calibrations.first().and_then(|path| relative_path(home, path).ok());
    for candidate in candidates.iter_mut() {
        guess_axes_and_clock(candidate, found.z_points_down, dive);
        let is_ship = ship.iter().any(|(_, name)| *name == candidate.name);
        match candidate.kind {
            Kind::Usbl => name_ship(candidate, &ship),
            Kind::Position
                if fixers > 1
                    && !is_ship
                    && has_word(candidate, &["gps", "dgps", "gnss"])
                    && !has_word(candidate, &["input"]) =>
            {
                candidate.guess("surface_only", true, "by its name it is the vehicle's GPS");
            }
            Kind::Sonar if candidate.format.contains("angle table") => {
                let reason = "the range that the sonar was set to".to_owned();
                candidate.keys.push(Key { name: "sonar_range_m", value: 10.0.into(), reason, guessed: false });
            }
            Kind::Camera => {
                let reason = if found.calibrations.len() > 1 {
                    "the first of several calibrations"
                } else {
                    "the only calibration"
                };
                calibration.iter().for_each(|path| candidate.guess("intrinsics", path.as_str(), reason));
            }
            _ => {}
        }
    }
    mount::guess(candidates, |candidate| !ship.iter().any(|(_, name)| *name == candidate.name));
    candidates.sort_by_key(|candidate| (!candidate.is_used(), candidate.kind));
}

/// The ship's sensors, by the key that names them, if there is a raw USBL to need them.
fn choose_ship(candidates: &[Candidate], on_ship: &[bool]) -> Vec<(&'static str, usize)> {
    let Some(usbl) = candidates.iter().find(|candidate| candidate.kind == Kind::Usbl) else { return Vec::new() };
    let first = |kind: Kind| {
        let fits = |index: &usize| [kind, Kind::Pose].contains(&candidates[*index].kind);
        // A topside log holds the USBL's fixes among the ship's own sentences.
        let shares_file = |index: &usize| candidates[*index].paths == usbl.paths && usbl.format == "sentences";
        (0..candidates.len()).filter(fits).find(|index| on_ship[*index] || shares_file(index))
    };
    let attitude = first(Kind::Attitude).filter(|_| !usbl.stream.contains("-north"));
    let keys = [("ship_position", first(Kind::Position)), ("ship_attitude", attitude)];
    keys.into_iter().filter_map(|(key, index)| Some((key, index?))).collect()
}

/// Why a candidate is not to be used, given the better ones before it.
fn objection(all: &[Candidate], index: usize, ship: &[(&str, usize)], on_ship: &[bool], dive: Span) -> Option<String> {
    let own = &all[index];
    let aboard = |at: &usize| !on_ship[*at] && !ship.iter().any(|(_, chosen)| chosen == at);
    let better =
        |kinds: &[Kind]| (0..index).filter(aboard).map(|at| &all[at]).find(|c| c.is_used() && kinds.contains(&c.kind));
    let any = |kind: Kind| {
        (0..all.len()).filter(aboard).any(|at| all[at].kind == kind && !all[at].doubtful && meets(all[at].span, dive))
    };
    let has_fixes = any(Kind::Position) || (any(Kind::Usbl) && !ship.is_empty());
    let reckons = any(Kind::Attitude) && (any(Kind::Velocity) || any(Kind::Wheels));
    let rival = better(&[own.kind]);
    let reason = match own.kind {
        _ if rival.is_some() && !meets(own.span, dive) => "it is from another time",
        Kind::Usbl if ship.is_empty() && any(Kind::Position) => {
            "no log is named as the ship's position, which it needs"
        }
        Kind::Pose if rival.is_none() && any(Kind::Attitude) && has_fixes => {
            "navigation made elsewhere; the sensors are used instead"
        }
        Kind::Pose | Kind::Position if own.doubtful && (reckons || has_fixes) => {
            "the vehicle's own estimate, or values that never change"
        }
        Kind::Velocity | Kind::Depth
            if own.doubtful && (rival.is_some() || own.rank >= 70 || own.kind == Kind::Depth) =>
        {
            "an estimate, a command, or values that never change"
        }
        // GPS and USBL complete each other; two streams of one file, or two local frames, do not.
        Kind::Position => match rival {
            Some(rival) if rival.paths == own.paths || rival.local || own.local => "another position fits better",
            _ => return None,
        },
        Kind::Camera if rival.is_none() && own.records == 1 => "a single frame",
        kind if kind.is_range() && rival.is_some_and(|rival| rival.format != own.format) => return None,
        _ if rival.is_some() => "another of its kind fits better",
        _ => return None,
    };
    Some(reason.to_owned())
}

fn guess_axes_and_clock(candidate: &mut Candidate, z_points_down: bool, dive: Span) {
    match (candidate.assumed_enu, z_points_down) {
        (true, true) => candidate.guess("axes", "ned", "gravity, as the IMU measures it, shows z down"),
        (true, false) => candidate.guess("axes", "enu", "the convention of ROS; marine software often uses \"ned\""),
        (false, _) => {}
    }
    let Some((own, dive)) =
        candidate.span.zip(dive).filter(|_| !meets(candidate.span, dive) && candidate.kind != Kind::Tide)
    else {
        return;
    };
    match zone_shift_s(own, dive) {
        Some(shift_s) => {
            candidate.guess("clock_offset_s", shift_s, "it is whole hours from the other logs, as if in local time")
        }
        None => candidate.keys.push(Key {
            name: "clock_offset_s",
            value: (dive.0 - own.0).round().into(),
            reason: "it does not overlap the other logs; this value would make them start together".to_owned(),
            guessed: false,
        }),
    }
}

fn name_ship(usbl: &mut Candidate, ship: &[(&'static str, String)]) {
    for (key, name) in ship {
        usbl.guess(key, name.as_str(), "by its name or its file it is on the ship");
    }
    if ship.is_empty() {
        let reason = "the sensor that gives the transceiver's position".to_owned();
        usbl.keys.push(Key { name: "ship_position", value: "ship_gps".into(), reason, guessed: false });
    }
}

/// Names a sensor after its topic or its file, and adds its kind or a number where that is not enough.
fn name(candidates: &mut [Candidate], folder: &Path) {
    let mut taken = BTreeSet::new();
    let shared: Vec<bool> =
        candidates.iter().map(|c| candidates.iter().filter(|other| other.paths == c.paths).count() > 1).collect();
    let mut order: Vec<usize> = (0..candidates.len()).collect();
    order.sort_by_key(|&index| !candidates[index].is_used());
    for index in order {
        let candidate = &mut candidates[index];
        let file = candidate.paths[0]
            .strip_prefix(folder)
            .ok()
            .and_then(Path::file_name)
            .unwrap_or_default()
            .to_string_lossy();
        let is_topic = candidate.stream.contains('/');
        let source = if is_topic { &candidate.stream } else { file.split('.').next().unwrap_or_default() };
        let plain = plain_name(source).to_lowercase();
        let words: Vec<_> = plain.split(['_', '-']).filter(|word| word.contains(char::is_alphabetic)).collect();
        let (stem, kind) = (words[words.len().saturating_sub(3)..].join("_"), candidate.kind.name());
        let first = if stem.is_empty() || (shared[index] && !is_topic && !candidate.stream.is_empty()) {
            kind.to_owned()
        } else {
            stem.clone()
        };
        let second = (!stem.is_empty()).then(|| format!("{stem}_{kind}"));
        let mut wishes =
            [first.clone()].into_iter().chain(second).chain((2..).map(|number| format!("{first}_{number}")));
        candidate.name = wishes.find(|name| taken.insert(name.clone())).unwrap_or_default();
    }
}

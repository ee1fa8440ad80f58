//! Decides which of the things found are the vehicle's sensors, and what to call them.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::Path;

use divemap_core::measurement::Kind;

use super::{Candidate, Inventory, evidence, vehicle};
use crate::logs::overlap::zone_shift_s;
use crate::logs::{COMMAND_RANK, MIN_UNIX_S, SHIP_WORDS, VEHICLE_WORDS};
use crate::paths::{plain_name, relative_path};

/// A first and a last time.
type Span = Option<(f64, f64)>;

/// In a file with such a name, x, y and z are a USBL's offsets if there is a ship for them to count from.
const OFFSET_WORDS: [&str; 6] = ["usbl", "sbl", "acoustic", "ugps", "locator", "relative"];
/// These tell a log of the ship's from one of the vehicle's only beside a raw USBL. G2 and master are Water Linked's box.
const TOPSIDE_WORDS: [&str; 7] = ["g", "master", "base", "antenna", "nmea", "hdt", "gga"];
/// Columns that are seldom the best of their kind: a heading from GPS is the course.
const SECOND_CHOICE_WORDS: [&str; 7] = ["gps", "gnss", "cog", "course", "magnetic", "mag", "raw"];
const REFERENCE_WORDS: [&str; 6] = ["truth", "gt", "reference", "slam", "backup", "old"];
/// So many pairs of a position and a heading are tried as a ship's.
const MAX_SHIPS: usize = 36;

/// A span that is not known may overlap any.
pub(super) fn overlap(a: Span, b: Span) -> bool {
    a.zip(b).is_none_or(|(a, b)| a.0 <= b.1 && b.0 <= a.1)
}

pub(super) fn main_span(candidates: &[Candidate]) -> Span {
    main_log(candidates)?.span
}

/// The log that stands for the dive: the one that shares its time with the most kinds of sensor.
fn main_log(candidates: &[Candidate]) -> Option<&Candidate> {
    let timed = || candidates.iter().filter(|candidate| candidate.span.is_some() && candidate.kind != Kind::Tide);
    let kinds = |c: &Candidate| {
        timed().filter(|other| overlap(c.span, other.span)).map(|other| other.kind).collect::<BTreeSet<_>>().len()
    };
    timed().min_by_key(|c| {
        Reverse((kinds(c), c.span.is_some_and(|span| span.0 > MIN_UNIX_S), !c.derived_or_constant, c.records))
    })
}

/// Names each candidate, leaves out those that are not to be used, and guesses the keys of each. The used ones come
/// first, by kind. Paths in keys are relative to `home`.
pub fn select(found: &mut Inventory, folder: &Path, home: &Path) {
    let candidates = &mut found.candidates;
    let dive = main_span(candidates);
    drop_unlikely_offsets(candidates, folder);
    mark_ships(candidates, folder);
    for (index, objection) in
        evidence::objections(candidates, |c| !c.is_ships && c.rank < COMMAND_RANK && overlap(c.span, dive))
    {
        candidates[index].objection.get_or_insert(objection);
    }
    sort_best_first(candidates, folder, dive);
    let named_ship: Vec<bool> = candidates.iter().map(|candidate| candidate.is_ships).collect();
    let ship = choose_ship(candidates, &named_ship);
    ship.iter().for_each(|&(_, index)| candidates[index].on_ship = true);
    for index in 0..candidates.len() {
        candidates[index].left_out = match (candidates[index].on_ship, named_ship[index]) {
            (true, _) => None,
            (false, true) => Some("by its name it is on the ship"),
            (false, false) => vehicle::reason_to_leave_out(&candidates[index], candidates)
                .or_else(|| reason_to_leave_out(candidates, index, &named_ship, dive)),
        };
    }
    candidates.extend(vehicle::depth_from_estimate(candidates));
    if let Some(compass) = evidence::backward_compass(candidates) {
        candidates[compass].guess(
            "axes",
            "enu",
            "by the DVL and the fixes its yaw counts counterclockwise, as from east",
        );
    }
    assign_names(candidates, folder);
    mark_choices(candidates, dive);
    let ship: Vec<_> = ship.into_iter().map(|(key, index)| (key, candidates[index].name.clone())).collect();
    let fix_sources =
        candidates.iter().filter(|c| c.is_used() && matches!(c.kind, Kind::Position | Kind::Usbl)).count();
    let calibration = found.calibrations.first().and_then(|path| relative_path(home, path).ok());
    for candidate in candidates.iter_mut() {
        guess_axes_and_clock(candidate, found.z_points_down, dive);
        vehicle::guess_mount(candidate, found.z_points_down);
        let is_gps = has_word(candidate, folder, &["gps", "dgps", "gnss"]) && !has_word(candidate, folder, &["input"]);
        match candidate.kind {
            Kind::Usbl if ship.is_empty() => {
                candidate.ask("ship_position", "ship_gps", "the sensor that gives the transceiver's position");
            }
            Kind::Usbl => {
                for (key, name) in &ship {
                    candidate.guess(key, name.as_str(), "by its name, its file or its readings it is on the ship");
                }
                if ship.iter().all(|(key, _)| *key != "ship_attitude") && candidate.stream.is_empty() {
                    candidate.ask(
                        "ship_attitude",
                        "ship_compass",
                        "without it, the offsets are taken as north and east",
                    );
                }
            }
            Kind::Position if fix_sources > 1 && !candidate.on_ship && is_gps => {
                candidate.guess("surface_only", true, "by its name it is the vehicle's GPS");
            }
            Kind::Sonar if candidate.format.contains("angle table") => {
                candidate.ask("sonar_range_m", 10.0, "the range that the sonar was set to");
            }
            Kind::Camera => {
                let is_alone = found.calibrations.len() == 1;
                let reason = if is_alone { "the only calibration" } else { "the first of several calibrations" };
                calibration.iter().for_each(|path| candidate.guess("intrinsics", path.as_str(), reason));
                if let Some(list) = candidate.geotags.as_ref().and_then(|list| relative_path(home, list).ok()) {
                    candidate.guess("geotags", list, "it gives these frames' positions");
                }
            }
            _ => {}
        }
    }
    candidates.sort_by_key(|candidate| (!candidate.is_used(), candidate.kind));
}

/// Keeps the reading of a local track as a USBL's offsets only if its name says so, or if a heading makes it smoother.
fn drop_unlikely_offsets(candidates: &mut Vec<Candidate>, folder: &Path) {
    let all = candidates.clone();
    let samples = |kind: Kind| all.iter().filter(move |c| [kind, Kind::Pose].contains(&c.kind) && !c.local);
    let is_turned = |usbl: &Candidate| {
        let pairs = samples(Kind::Position).flat_map(|gps| samples(Kind::Attitude).map(move |compass| (gps, compass)));
        pairs.take(MAX_SHIPS).any(|(gps, compass)| evidence::turns_usbl(&compass.sample, &gps.sample, &usbl.sample))
    };
    candidates.retain(|own| {
        let is_track_too = own.kind == Kind::Usbl && all.iter().any(|c| c.local && c.paths == own.paths);
        !is_track_too || has_word(own, folder, &OFFSET_WORDS) || is_turned(own)
    });
}

/// Finds the ship's sensors by their names, and for a raw USBL that would lack them, by their readings.
fn mark_ships(candidates: &mut [Candidate], folder: &Path) {
    for candidate in candidates.iter_mut().filter(|candidate| candidate.kind != Kind::Usbl) {
        candidate.is_ships |=
            has_word(candidate, folder, &SHIP_WORDS) && !has_any(&candidate.columns(), &VEHICLE_WORDS);
    }
    let Some(usbl) = candidates.iter().position(|c| c.kind == Kind::Usbl && c.format == "table") else { return };
    let find = |all: &[Candidate], kind: Kind, fits: &dyn Fn(&Candidate) -> bool| {
        let named = all.iter().position(|c| c.is_ships && [kind, Kind::Pose].contains(&c.kind));
        let open =
            all.iter().enumerate().filter(|(_, c)| c.kind == kind && !has_word(c, folder, &VEHICLE_WORDS) && fits(c));
        named.or_else(|| Some(open.min_by_key(|(_, c)| !has_word(c, folder, &TOPSIDE_WORDS))?.0))
    };
    let offsets = &candidates[usbl].sample;
    let compasses: Vec<_> = candidates.iter().filter(|c| c.kind == Kind::Attitude).map(|c| &c.sample).collect();
    let Some(gps) = find(candidates, Kind::Position, &|c| evidence::is_topside(&c.sample, offsets, &compasses)) else {
        return;
    };
    let compass = find(candidates, Kind::Attitude, &|c| {
        c.paths == candidates[gps].paths && c.columns().is_empty() && candidates[gps].columns().is_empty()
            || has_word(c, folder, &TOPSIDE_WORDS)
            || evidence::turns_usbl(&c.sample, &candidates[gps].sample, offsets)
    });
    [gps].into_iter().chain(compass).for_each(|index| candidates[index].is_ships = true);
}

/// Says of each sensor that had rivals why it is used.
fn mark_choices(candidates: &mut [Candidate], dive: Span) {
    for index in 0..candidates.len() {
        let own = &candidates[index];
        let is_rival = |c: &&Candidate| {
            c.kind == own.kind
                && !c.is_used()
                && !c.is_ships
                && !c.derived_or_constant
                && !c.is_frozen
                && overlap(c.span, dive)
        };
        let rivals: Vec<_> = candidates.iter().filter(is_rival).collect();
        if own.is_used() && !own.on_ship && own.kind.is_navigation() && !rivals.is_empty() {
            let names: Vec<_> = rivals.iter().take(5).map(|rival| rival.name.as_str()).collect();
            let ground = match rivals.iter().all(|rival| rival.objection.is_some()) {
                true => "as it agrees better with the other sensors",
                false => "by its name, its kind of record and its times; no other sensor tells them apart",
            };
            candidates[index].choice = Some(format!("chosen over {}, {ground}", names.join(", ")));
        }
    }
}

fn has_any(text: &str, words: &[&str]) -> bool {
    text.to_lowercase().split(|letter: char| !letter.is_alphabetic()).any(|word| words.contains(&word))
}

/// Whether its stream, its chosen columns, or its path below `folder` has one of these words.
fn has_word(candidate: &Candidate, folder: &Path, words: &[&str]) -> bool {
    let path = candidate.paths[0].strip_prefix(folder).unwrap_or(&candidate.paths[0]);
    has_any(&format!("{} {} {}", path.display(), candidate.stream, candidate.columns()), words)
}

/// The best is in the dive, a sensor, the best of its file, covers most of the dive, and has the most records.
fn sort_best_first(candidates: &mut [Candidate], folder: &Path, dive: Span) {
    // Runs that all count from zero differ only in the numbers in their names.
    let number = |c: &Candidate| {
        c.paths[0].file_stem().unwrap_or_default().to_string_lossy().replace(|c: char| !c.is_ascii_digit(), "")
    };
    let run = main_log(candidates).filter(|_| dive.is_some_and(|dive| dive.0 < MIN_UNIX_S)).map(number);
    candidates.sort_by_cached_key(|c| {
        let tenths =
            |(own, dive): ((f64, f64), (f64, f64))| 10.0 * (own.1.min(dive.1) - own.0.max(dive.0)) / (dive.1 - dive.0);
        let covered_tenths = c.span.zip(dive).map_or(0.0, tenths).round() as u32;
        let lists_frames = c.kind == Kind::Camera && c.span.is_some();
        let penalties = (
            !overlap(c.span, dive),
            run.as_ref().is_some_and(|run| *run != number(c)),
            c.objection.is_some(),
            c.derived_or_constant || c.is_frozen,
            has_word(c, folder, &REFERENCE_WORDS),
            !lists_frames,
            c.rank,
            has_any(&c.columns(), &SECOND_CHOICE_WORDS),
            !c.columns().is_empty() && !has_any(&c.columns(), &VEHICLE_WORDS),
        );
        (penalties, Reverse((covered_tenths, c.records)))
    });
}

/// The ship's sensors, by the key that names them, if there is a raw USBL to need them.
fn choose_ship(candidates: &[Candidate], named_ship: &[bool]) -> Vec<(&'static str, usize)> {
    let Some(usbl) = candidates.iter().find(|candidate| candidate.kind == Kind::Usbl) else { return Vec::new() };
    let first = |kind: Kind| {
        let fits = |index: &usize| [kind, Kind::Pose].contains(&candidates[*index].kind);
        // A topside log holds the USBL's fixes among the ship's own sentences.
        let shares_file = |index: &usize| candidates[*index].paths == usbl.paths && usbl.format == "sentences";
        (0..candidates.len()).filter(fits).find(|index| named_ship[*index] || shares_file(index))
    };
    let attitude = first(Kind::Attitude).filter(|_| !usbl.stream.contains("-north"));
    let keys = [("ship_position", first(Kind::Position)), ("ship_attitude", attitude)];
    keys.into_iter().filter_map(|(key, index)| Some((key, index?))).collect()
}

/// Why a candidate is not to be used, given the better ones before it.
fn reason_to_leave_out(all: &[Candidate], index: usize, named_ship: &[bool], dive: Span) -> Option<&'static str> {
    let own = &all[index];
    let has_ship = all.iter().any(|candidate| candidate.on_ship);
    let on_vehicle = || all.iter().enumerate().filter(|(at, c)| !named_ship[*at] && !c.on_ship);
    let any = |kind: Kind| on_vehicle().any(|(_, c)| c.kind == kind && !c.derived_or_constant && overlap(c.span, dive));
    let has_fixes = any(Kind::Position) || (any(Kind::Usbl) && has_ship);
    let has_dead_reckoning = any(Kind::Attitude) && (any(Kind::Velocity) || any(Kind::Wheels));
    let better = on_vehicle().find(|(at, c)| *at < index && c.is_used() && c.kind == own.kind).map(|(_, c)| c);
    let reason = match own.kind {
        _ if better.is_some() && !overlap(own.span, dive) => "it is from another time",
        _ if own.objection.is_some() && (better.is_some() || own.kind == Kind::Velocity) => return own.objection,
        Kind::Attitude if own.is_frozen && better.is_some() => "its angles never change",
        Kind::Usbl if !has_ship && any(Kind::Position) => "no log is named as the ship's position, which it needs",
        Kind::Position if own.local && has_ship && all.iter().any(|c| c.kind == Kind::Usbl && c.paths == own.paths) => {
            "its x, y and z are taken as offsets from the ship"
        }
        Kind::Pose if better.is_none() && any(Kind::Attitude) && has_fixes => {
            "navigation made elsewhere; the sensors are used instead"
        }
        Kind::Pose | Kind::Position if own.derived_or_constant && (has_dead_reckoning || has_fixes) => {
            "the vehicle's own estimate, or values that never change"
        }
        Kind::Velocity | Kind::Depth
            if own.derived_or_constant && (better.is_some() || own.rank >= COMMAND_RANK || own.kind == Kind::Depth) =>
        {
            "an estimate, a command, or values that never change"
        }
        // GPS and USBL complete each other; two streams of one file, or two local frames, do not.
        Kind::Position => match better {
            Some(better) if better.local || own.local => "another position fits better",
            _ if on_vehicle()
                .any(|(at, c)| at < index && c.is_used() && c.kind == own.kind && c.paths == own.paths) =>
            {
                "another position fits better"
            }
            _ => return None,
        },
        Kind::Camera if better.is_none() && own.records == 1 => "a single frame",
        kind if kind.is_range() && better.is_some_and(|better| better.format != own.format) => return None,
        _ if better.is_some() => "another of its kind fits better",
        _ => return None,
    };
    Some(reason)
}

fn guess_axes_and_clock(candidate: &mut Candidate, z_points_down: bool, dive: Span) {
    match (candidate.assumed_enu, z_points_down) {
        (true, true) => candidate.guess("axes", "ned", "gravity, as the IMU measures it, shows z down"),
        (true, false) => candidate.guess("axes", "enu", "the convention of ROS; marine software often uses \"ned\""),
        (false, _) => {}
    }
    let Some((own, dive)) =
        candidate.span.zip(dive).filter(|_| !overlap(candidate.span, dive) && candidate.kind != Kind::Tide)
    else {
        return;
    };
    match zone_shift_s(own, dive) {
        Some(shift_s) => {
            candidate.guess("clock_offset_s", shift_s, "it is whole hours from the other logs, as if in local time")
        }
        None => {
            let reason = "it does not overlap the other logs; this value would make them start together";
            candidate.ask("clock_offset_s", (dive.0 - own.0).round(), reason);
        }
    }
}

/// Names a sensor after its topic or its file, and adds its kind or a number where that is not enough.
fn assign_names(candidates: &mut [Candidate], folder: &Path) {
    let mut taken = BTreeSet::new();
    let shared: Vec<bool> =
        candidates.iter().map(|c| candidates.iter().filter(|other| other.paths == c.paths).count() > 1).collect();
    let mut order: Vec<usize> = (0..candidates.len()).collect();
    order.sort_by_key(|&index| !candidates[index].is_used());
    for index in order {
        let candidate = &mut candidates[index];
        let file = candidate.paths[0].strip_prefix(folder).ok().and_then(Path::file_name);
        let file = file.unwrap_or_default().to_string_lossy();
        let is_topic = candidate.stream.contains('/');
        let source = if is_topic { &candidate.stream } else { file.split('.').next().unwrap_or_default() };
        let plain = plain_name(source).to_lowercase();
        let words: Vec<_> = plain.split(['_', '-']).filter(|word| word.contains(char::is_alphabetic)).collect();
        let (stem, kind) = (words[words.len().saturating_sub(3)..].join("_"), candidate.kind.name());
        let is_one_of_several = shared[index] && !is_topic && !candidate.stream.is_empty();
        let first = if stem.is_empty() || is_one_of_several { kind.to_owned() } else { stem.clone() };
        let second = (!stem.is_empty()).then(|| format!("{stem}_{kind}"));
        let mut options =
            [first.clone()].into_iter().chain(second).chain((2..).map(|number| format!("{first}_{number}")));
        candidate.name = options.find(|name| taken.insert(name.clone())).unwrap_or_default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Selects among logs of ten minutes, each given by its kind, file and start. Gives what became of each.
    fn selected(logs: &[(Kind, &str, f64)]) -> Vec<String> {
        let candidate = |&(kind, file, start_s): &(Kind, &str, f64)| Candidate {
            span: Some((1.7e9 + start_s, 1.7e9 + start_s + 600.0)),
            ..Candidate::new(kind, vec![file.into()], "table", 600)
        };
        let mut found = Inventory { candidates: logs.iter().map(candidate).collect(), ..Inventory::default() };
        select(&mut found, Path::new(""), Path::new(""));
        let keys = |c: &Candidate| c.keys.iter().map(|key| format!("{} = {}", key.name, key.value)).collect();
        found
            .candidates
            .iter()
            .map(|c| format!("{}: {}", c.name, c.left_out.map_or_else(|| keys(c), String::from)))
            .collect()
    }

    #[test]
    fn a_backup_is_left_out_and_a_clock_in_local_time_is_corrected() {
        let logs = [(Kind::Depth, "old.csv", 0.0), (Kind::Depth, "ctd.csv", 0.0), (Kind::Velocity, "dvl.csv", 7200.0)];
        let expected = ["dvl: clock_offset_s = -7200.0", "ctd: ", "old: another of its kind fits better"];
        assert_eq!(selected(&logs), expected);
    }

    #[test]
    fn the_ships_gps_is_used_only_for_a_raw_usbl() {
        let logs = [(Kind::Position, "ship_gps.csv", 0.0), (Kind::Usbl, "usbl.csv", 0.0)];
        assert_eq!(
            selected(&logs),
            ["ship_gps: ", "usbl: ship_position = \"ship_gps\"ship_attitude = \"ship_compass\""]
        );
        assert_eq!(selected(&logs[..1]), ["ship_gps: by its name it is on the ship"]);
    }
}

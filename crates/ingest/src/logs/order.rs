//! Puts readings in time order.

use divemap_core::measurement::{Readings, WheelTravel};
use divemap_core::stamps::StepBack;

use super::Note;
use super::time::DAY_S;

/// Records over a day from the rest are outliers if the largest group has over this many times as many.
const MAX_GROUP_RATIO: usize = 20;

/// Sorts each list, drops repeated and outlying times, and gives the count of readings dropped.
pub(super) fn sort_and_clean(r: &mut Readings, notes: &mut Vec<Note>) -> u64 {
    let stepped = (stepped_clock(&r.velocities, |x| x.time_s))
        .or_else(|| stepped_clock(&r.beams, |x| x.time_s))
        .or_else(|| stepped_clock(&r.attitudes, |x| x.time_s))
        .or_else(|| {
            [&r.depths_m, &r.pressures_dbar, &r.altitudes_m].iter().find_map(|x| stepped_clock(x, |x| x.time_s))
        })
        .or_else(|| stepped_clock(&r.fixes, |x| x.time_s))
        .or_else(|| stepped_clock(&r.usbl, |x| x.time_s))
        .or_else(|| stepped_clock(&r.wheels, |x| x.time_s));
    notes.extend(stepped);
    add_up_wheels(&mut r.wheels);
    let counts = [
        order(&mut r.velocities, |x| x.time_s),
        order(&mut r.beams, |x| x.time_s),
        order(&mut r.attitudes, |x| x.time_s),
        order(&mut r.depths_m, |x| x.time_s),
        order(&mut r.pressures_dbar, |x| x.time_s),
        order(&mut r.altitudes_m, |x| x.time_s),
        order(&mut r.tides_m, |x| x.time_s),
        order(&mut r.fixes, |x| x.time_s),
        order(&mut r.usbl, |x| x.time_s),
        order(&mut r.wheels, |x| x.time_s),
    ];
    let [backward, repeated, outliers] = [0, 1, 2].map(|at| counts.iter().map(|list| list[at]).max().unwrap_or(0));
    let parts = [
        (backward, "step back in time and were sorted"),
        (repeated, "repeat an earlier time and were dropped"),
        (outliers, "lie over a day from the rest and were dropped"),
    ];
    let parts: Vec<_> = parts.iter().filter(|part| part.0 > 0).map(|(count, what)| format!("{count} {what}")).collect();
    if !parts.is_empty() {
        notes.push(Note::note("times-repaired", format!("of its records, {}", parts.join("; ")), ""));
    }
    (repeated + outliers) as u64
}

/// The warning of a clock that steps back, unless the records after the step are copies, as where two files overlap.
fn stepped_clock<T: PartialEq>(list: &[T], time: impl Fn(&T) -> f64) -> Option<Note> {
    let clock = StepBack::of(list.iter().map(&time));
    let [_, to_s] = clock.step_s?;
    let twice: Vec<&T> = list.iter().filter(|record| time(record) == to_s).collect();
    clock.warning().filter(|_| twice.len() < 2 || twice[0] != twice[twice.len() - 1])
}

/// Travel that shares a time stamp still counts, unless the row is a copy.
fn add_up_wheels(wheels: &mut Vec<WheelTravel>) {
    wheels.dedup_by(|later, first| {
        let adds = later.time_s == first.time_s && later != first;
        if adds {
            first.left_m += later.left_m;
            first.right_m += later.right_m;
        }
        adds
    });
}

/// Sorts a list, and drops repeated and outlying times. Counts the steps back, the repeats and the outliers.
fn order<T>(list: &mut Vec<T>, time: impl Fn(&T) -> f64) -> [usize; 3] {
    let backward = list.windows(2).filter(|pair| time(&pair[1]) < time(&pair[0])).count();
    if backward > 0 {
        list.sort_by(|a, b| time(a).total_cmp(&time(b)));
    }
    let all = list.len();
    list.dedup_by(|later, first| time(later) == time(first));
    let distinct = list.len();
    // A clock that was not yet set, or a damaged stamp, would stretch the dive over years.
    let groups = || list.chunk_by(|a, b| time(b) - time(a) < DAY_S);
    let largest = groups().map(<[T]>::len).max().unwrap_or(0);
    if largest == distinct {
        return [backward, all - distinct, 0];
    }
    let mut keep = groups()
        .flat_map(|group| {
            vec![MAX_GROUP_RATIO * group.len() >= largest && (group.len() > 1 || largest < 4); group.len()]
        })
        .collect::<Vec<_>>()
        .into_iter();
    list.retain(|_| keep.next().unwrap_or(true));
    [backward, all - distinct, distinct - list.len()]
}

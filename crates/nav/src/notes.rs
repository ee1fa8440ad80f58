//! Tells the user what the track lacks, and what to do about it.

use divemap_core::duration::format_duration;
use divemap_core::measurement::Kind;
use divemap_core::stamps::gap_threshold_s;
use divemap_core::trajectory::Trajectory;

use crate::calibrate::Fit;
use crate::findings::{Findings, Verdict};
use crate::grid::MIN_SILENCE_S;
use crate::sensors::{Aiding, Heading, Vehicle};
use crate::settings::Dive;
use crate::solution::Solution;

pub(crate) fn of_pose(dive: &Dive<'_>, index: usize, vehicle: &Vehicle, findings: &mut Findings) {
    let pose = &dive.sensors[index];
    if vehicle.depths.first.is_none() && pose.readings.fixes.iter().all(|fix| fix.depth_m.is_none()) {
        findings.note(
            "no-depth",
            format!("{} gives no depth, so the track is at depth 0", pose.name),
            "Add a `depth` sensor.",
        );
    }
    if !vehicle.has_heading() {
        findings.note(
            "no-heading",
            format!("{} gives no heading, so the bow follows the course", pose.name),
            "Add an `attitude` sensor.",
        );
    }
    for (_, other) in dive.aboard().filter(|(other, sensor)| *other != index && sensor.kind == Kind::Pose) {
        findings.note(
            "pose-unused",
            format!("the track is that of {}; the positions of {} are not used", pose.name, other.name),
            "If one continues the other, list both files under one sensor's `path`.",
        );
    }
}

pub(crate) fn of_horizontal_sensors(dive: &Dive<'_>, vehicle: &Vehicle, fixes: &Aiding<'_>, findings: &mut Findings) {
    let (has_fixes, has_velocity) = (!fixes.measurements.is_empty(), vehicle.velocities.first.is_some());
    match (has_fixes, has_velocity) {
        (false, false) => findings.note(
            "no-motion",
            "no fixes and no velocities: the track stays at the origin, with only its attitude and depth",
            "Add a `position`, `usbl` or `velocity` sensor.",
        ),
        (false, true) => findings.note(
            "no-fixes",
            "no fixes: the track is dead reckoning from the origin, and its sigmas are from that start",
            "Add a `position` or `usbl` sensor to tie it to the Earth and to calibrate it.",
        ),
        (true, false) => findings.note(
            "no-velocities",
            "no velocities: between fixes the track only coasts",
            "Add a `velocity` sensor (a DVL) if the vehicle had one.",
        ),
        (true, true) => {}
    }
    let wheels = dive.aboard().find(|(_, sensor)| !sensor.readings.wheels.is_empty());
    match (vehicle.attitudes.heading, wheels) {
        (Heading::Missing, Some((_, wheels))) => findings.check(
            "no-heading",
            format!("no heading: the turns of {} cannot be known without `x_icr_m`", wheels.name),
            "Set it to half the distance between the wheels, or run `divemap calibrate wheels`.",
        ),
        (Heading::Missing, None) if has_fixes => findings.note(
            "no-heading",
            "no heading: the bow follows the course, and no velocity sensor can be used",
            "Add an `attitude` sensor.",
        ),
        (Heading::Missing, None) if has_velocity => findings.check(
            "no-heading",
            "no heading: the bow is taken to point north, so the track shows no turns",
            "Add an `attitude` sensor.",
        ),
        (Heading::Missing, None) => {
            findings.note("no-heading", "no heading: the bow is taken to point north", "Add an `attitude` sensor.")
        }
        (Heading::Turns(_), _) if !has_fixes => {
            findings.note(
                "no-north",
                "no compass and no fixes: north is the heading at the start",
                "Add either to find true north.",
            );
        }
        _ => {}
    }
    if !vehicle.attitudes.tilts && vehicle.has_heading() && wheels.is_none() {
        findings.note(
            "no-tilt",
            "no roll or pitch: the vehicle is taken to be level",
            "Add them to the `attitude` sensor.",
        );
    }
}

pub(crate) fn of_depth(dive: &Dive<'_>, vehicle: &Vehicle, vertical: &Fit, findings: &mut Findings) {
    let on_wheels = dive.aboard().any(|(_, sensor)| !sensor.readings.wheels.is_empty());
    match (vehicle.depths.first, vertical.start_m) {
        (None, Some(_)) => findings.note(
            "no-depth",
            "no depth sensor: the depth is from the fixes",
            "Add a `depth` sensor for a better one.",
        ),
        (None, None) if !on_wheels => {
            findings.note("no-depth", "no depth at all: it is counted from 0 at the start", "Add a `depth` sensor.")
        }
        _ => {}
    }
}

pub(crate) fn of_unobserved_error(fixes: &Aiding<'_>, unobserved_m: f64, findings: &mut Findings) {
    if let Some(source) = fixes.sources.first().filter(|_| unobserved_m > 0.0) {
        findings.estimate(source.sensor, "fix_unseen_m", [unobserved_m, 0.0], Verdict::Noise);
        if !source.stated {
            let name = fixes.dive.sensors[source.sensor].name;
            let message =
                format!("{name} states no accuracy and its fixes hardly scatter; they are taken to be good to 1 m");
            findings.note(
                "accuracy-assumed",
                message,
                "If they are better, as with RTK, set `sigma_m` of that sensor.",
            );
        }
    }
}

/// Tells of the silences, in which the track has no rows.
pub(crate) fn of_silences(solution: &Solution, findings: &mut Findings) {
    let stretches: Vec<_> = solution.trajectory.stretches().collect();
    let silences = stretches.windows(2).map(|pair| (pair[0][pair[0].len() - 1].time_s, pair[1][0].time_s));
    let Some((from_s, to_s)) = silences.max_by(|a, b| (a.1 - a.0).total_cmp(&(b.1 - b.0))) else { return };
    let [length, after] = [to_s - from_s, from_s - stretches[0][0].time_s].map(format_duration);
    let others =
        if stretches.len() > 2 { format!(" (the longest of {} silences)", stretches.len() - 1) } else { String::new() };
    let message = format!(
        "all navigation is silent for {length}, from {after} into the dive{others}; the track has a gap there, and \
         places no frames or pings in it"
    );
    let advice = "Look for a missing log file, or for a clock that was set at that time.";
    if solution.passed_through || !solution.fixes.is_empty() {
        findings.note("silence", message, advice);
    } else {
        findings.check("silence", message + "; with no fixes, nothing shows how far the vehicle went", advice);
    }
}

/// Tells of the longest time with neither a fix nor a velocity, if frames or pings may have been placed in it.
pub(crate) fn of_coasting(dive: &Dive<'_>, measured_s: &[f64], trajectory: &Trajectory, findings: &mut Findings) {
    let gaps = measured_s.windows(2).filter(|pair| trajectory.at(pair[0].midpoint(pair[1])).is_some());
    let gap_s = gaps.map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
    let is_long = || gap_s > MIN_SILENCE_S && gap_s > gap_threshold_s(measured_s);
    if dive.sensors.iter().any(|sensor| !sensor.kind.is_navigation()) && is_long() {
        let length = format_duration(gap_s);
        let message =
            format!("no fix and no velocity for {length}: frames and pings in that gap lie on a guessed track");
        findings.note("coasting", message, "`trajectory.csv` has the sigmas. Look for a missing log file.");
    }
}

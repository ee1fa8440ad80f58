//! Tells the user what the track lacks, and what to do about it.

use divemap_core::measurement::Kind;

use crate::calibrate::Fit;
use crate::findings::{Findings, Reason, Verdict};
use crate::sensors::{Aiding, Heading, Vehicle};
use crate::settings::Dive;

pub(crate) fn of_pose(dive: &Dive<'_>, index: usize, vehicle: &Vehicle, findings: &mut Findings) {
    let pose = &dive.sensors[index];
    if vehicle.depths.first.is_none() && pose.readings.fixes.iter().all(|fix| fix.depth_m.is_none()) {
        findings.note(format!("{} gives no depth, so the track is at depth 0", pose.name), "Add a `depth` sensor.");
    }
    if !vehicle.has_heading() {
        findings.note(
            format!("{} gives no heading, so the bow follows the course", pose.name),
            "Add an `attitude` sensor.",
        );
    }
    for (_, other) in dive.aboard().filter(|(other, sensor)| *other != index && sensor.kind == Kind::Pose) {
        findings.note(
            format!("the track is that of {}; the positions of {} are not used", pose.name, other.name),
            "If one continues the other, list both files under one sensor's `path`.",
        );
    }
}

pub(crate) fn of_horizontal_sensors(dive: &Dive<'_>, vehicle: &Vehicle, fixes: &Aiding<'_>, findings: &mut Findings) {
    let (has_fixes, has_velocity) = (!fixes.measurements.is_empty(), vehicle.velocities.first.is_some());
    match (has_fixes, has_velocity) {
        (false, false) => findings.note(
            "no fixes and no velocities: the track stays at the origin, with only its attitude and depth",
            "Add a `position`, `usbl` or `velocity` sensor.",
        ),
        (false, true) => findings.note(
            "no fixes: the track is dead reckoning from the origin, and its sigmas are from that start",
            "Add a `position` or `usbl` sensor to tie it to the Earth and to calibrate it.",
        ),
        (true, false) => findings.note(
            "no velocities: between fixes the track only coasts",
            "Add a `velocity` sensor (a DVL) if the vehicle had one.",
        ),
        (true, true) => {}
    }
    let wheels = dive.aboard().find(|(_, sensor)| !sensor.readings.wheels.is_empty());
    match (vehicle.attitudes.heading, wheels) {
        (Heading::Missing, Some((_, wheels))) => findings.note(
            format!("no heading: the turns of {} cannot be known without `x_icr_m`", wheels.name),
            "Set it to half the distance between the wheels, or run `divemap calibrate wheels`.",
        ),
        (Heading::Missing, None) if has_fixes => findings.note(
            "no heading: the bow follows the course, and no velocity sensor can be used",
            "Add an `attitude` sensor.",
        ),
        (Heading::Missing, None) => {
            findings.note("no heading: the bow is taken to point north", "Add an `attitude` sensor.")
        }
        (Heading::Turns(_), _) if !has_fixes => {
            findings
                .note("no compass and no fixes: north is the heading at the start", "Add either to find true north.");
        }
        _ => {}
    }
    if !vehicle.attitudes.tilts && vehicle.has_heading() && wheels.is_none() {
        findings.note("no roll or pitch: the vehicle is taken to be level", "Add them to the `attitude` sensor.");
    }
}

pub(crate) fn of_fits(
    dive: &Dive<'_>,
    vehicle: &Vehicle,
    (fixes, horizontal): (&Aiding<'_>, &Fit),
    vertical: &Fit,
    findings: &mut Findings,
) {
    let on_wheels = dive.aboard().any(|(_, sensor)| !sensor.readings.wheels.is_empty());
    match (vehicle.depths.first, vertical.start_m) {
        (None, Some(_)) => {
            findings.note("no depth sensor: the depth is from the fixes", "Add a `depth` sensor for a better one.")
        }
        (None, None) if !on_wheels => {
            findings.note("no depth at all: it is counted from 0 at the start", "Add a `depth` sensor.")
        }
        _ => {}
    }
    let start_s = vehicle.grid.times_s[0];
    for &(node, length_m2) in horizontal.jumps.iter().take(5) {
        let (length_m, after_s) = (length_m2.sqrt(), vehicle.grid.times_s[node] - start_s);
        let message =
            format!("the fixes step by {length_m:.1} m after {after_s:.0} s and stay there; the track steps with them");
        findings.note(message, "Look for a false bottom lock, or a change in the positioning system, at that time.");
    }
    for (number, source) in fixes.sources.iter().enumerate() {
        let [used, outliers] = [&horizontal.accepted, &horizontal.outliers]
            .map(|list| list.iter().filter(|measurement| measurement.source == number).count());
        if outliers * 3 > used {
            let message =
                format!("{outliers} of {} fixes of {} are outliers", used + outliers, dive.sensors[source.sensor].name);
            findings.note(message, "Check that sensor's clock and mount, and the DVL's mount.");
        }
    }
    let gross = findings.estimates.iter().filter(|estimate| {
        let limit = [("_deg", 10.0), ("_percent", 8.0), ("offset_s", 3.0)]
            .into_iter()
            .find(|unit| estimate.name.ends_with(unit.0));
        estimate.verdict == Verdict::Adopted && limit.is_some_and(|limit| estimate.value.abs() > limit.1)
    });
    for estimate in gross.copied().collect::<Vec<_>>() {
        let name = dive.sensors[estimate.sensor].name;
        let message =
            format!("{name} needed a large correction, which is applied: {} {:+.1}", estimate.name, estimate.value);
        findings.note(message, "Check its mount, units and clock.");
    }
}

pub(crate) fn of_unobserved_error(fixes: &Aiding<'_>, unobserved_m: f64, findings: &mut Findings) {
    if let Some(source) = fixes.sources.first().filter(|_| unobserved_m > 0.0) {
        findings.estimate(source.sensor, "fix_unseen_m", [unobserved_m, 0.0], Verdict::Noise);
        if !source.stated {
            let name = fixes.dive.sensors[source.sensor].name;
            let message =
                format!("{name} states no accuracy and its fixes hardly scatter; they are taken to be good to 1 m");
            findings.note(message, "If they are better, as with RTK, set `sigma_m` of that sensor.");
        }
    }
}

pub(crate) fn of_rejections(dive: &Dive<'_>, findings: &mut Findings) {
    for (index, sensor) in dive.aboard() {
        let lost = findings.rejections.iter().filter(|r| r.sensor == index && r.reason == Reason::NoShipPose).count();
        if lost * 5 > sensor.readings.usbl.len() {
            let message = format!("{lost} fixes of {} come when its ship's logs are silent", sensor.name);
            findings.note(message, "Check the clocks of the USBL and of the ship's sensors.");
        }
    }
}

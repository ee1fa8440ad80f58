//! Checks what the solver had to do to a sensor: reject its readings, correct it, or leave its fixes aside.

use std::collections::BTreeMap;

use divemap_core::duration::format_duration;
use divemap_core::measurement::Kind;
use divemap_core::trajectory::Trajectory;

use super::names;
use crate::calibrate::Fit;
use crate::findings::{Findings, Reason, Verdict};
use crate::sensors::{Aiding, Vehicle};
use crate::settings::Dive;
use crate::solution::FixRecord;
use crate::stats::median;

/// A correction beyond these, by the end of its name, is a mistake in the settings and not a sensor's ordinary error.
const MAX_CORRECTIONS: [(&str, f64); 4] = [("_deg", 10.0), ("_percent", 8.0), ("offset_s", 3.0), ("_m", 2.5)];
/// So is one of a lever arm that was stated, beyond this and so many of its sigmas.
const MAX_STATED_ARM_M: f64 = 0.4;
const MIN_ARM_SIGMAS: f64 = 3.0;
/// Fix sensors disagree if one's usual residual is over this distance, and over this many of their sigmas.
const MAX_DISAGREEMENT_M: f64 = 2.5;
const MAX_DISAGREEMENT_SIGMAS: f64 = 4.0;
/// Fewer readings say nothing of a sensor's health.
const MIN_READINGS: usize = 10;
/// A sensor that loses over half of its readings gets a note, and one that loses this share is as good as dead.
const DEAD_SHARE: f64 = 0.9;
/// A frozen sensor does no harm on a vehicle that moves less than this.
const AT_REST_M: f64 = 2.0;

pub(crate) fn of_fixes(
    vehicle: &Vehicle,
    fixes: &Aiding<'_>,
    fit: &Fit,
    records: &[FixRecord],
    findings: &mut Findings,
) {
    let dive = fixes.dive;
    let (all, reckoned) = (names(dive, fixes.sources.iter().map(|source| source.sensor)), vehicle.velocities.first);
    let against = reckoned.map_or(String::new(), |dvl| format!(" against the motion by {}", dive.sensors[dvl].name));
    for &(node, length_m2) in fit.jumps.iter().take(5) {
        let (length_m, after_s) = (length_m2.sqrt(), vehicle.grid.times_s[node] - vehicle.grid.times_s[0]);
        let message = format!(
            "the fixes step by {length_m:.1} m after {after_s:.0} s and stay there ({all}{against}); the track steps with them"
        );
        let lock = if reckoned.is_some() { "a false bottom lock, or " } else { "" };
        findings.check(
            "fixes-step",
            message,
            format!("Look for {lock}a change in the positioning system at that time."),
        );
    }
    let mut apart_m = 0.0_f64;
    for source in &fixes.sources {
        let own = || {
            records
                .iter()
                .filter(|fix| fix.sensor == source.sensor && matches!(fix.rejected, None | Some(Reason::Outlier)))
        };
        let (count, outliers) = (own().count(), own().filter(|fix| fix.rejected.is_some()).count());
        if outliers * 4 > count {
            let message =
                format!("{outliers} of {count} fixes of {} are outliers{against}", dive.sensors[source.sensor].name);
            findings.check(
                "mostly-rejected",
                message,
                "Check the `clock_offset_s` and the `mount` of each sensor named.",
            );
        }
        let residual_m = median(own().map(|fix| fix.residual_m.norm()));
        let max_m = MAX_DISAGREEMENT_M.max(MAX_DISAGREEMENT_SIGMAS * source.sigma_m.hypot(fixes.sources[0].sigma_m));
        if fixes.sources.len() > 1 && count >= MIN_READINGS && residual_m > max_m {
            apart_m = apart_m.max(residual_m);
        }
    }
    if apart_m > 0.0 {
        let message = format!("the fixes of {all} disagree by {apart_m:.1} m or more");
        let advice =
            "Check their `crs`, `mount` and `clock_offset_s`, and that each is on the vehicle and not on the ship.";
        findings.check("fixes-disagree", message, advice);
    }
}

pub(crate) fn of_corrections(dive: &Dive<'_>, findings: &mut Findings) {
    for estimate in findings.estimates.clone().iter().filter(|estimate| estimate.verdict == Verdict::Adopted) {
        let size = estimate.value.abs();
        let is_stated_arm = matches!(estimate.name, "mount_x_m" | "mount_y_m")
            && dive.sensors[estimate.sensor].arm_m().xy().norm() > 0.0;
        if MAX_CORRECTIONS.iter().any(|&(unit, max)| estimate.name.ends_with(unit) && size > max)
            || is_stated_arm && size > MAX_STATED_ARM_M.max(MIN_ARM_SIGMAS * estimate.sigma)
        {
            let is_depth = |index: usize| dive.sensors[index].kind == Kind::Depth;
            let is_rival = |&(index, sensor): &(usize, &crate::Sensor<'_>)| {
                let is_aside = matches!(sensor.kind, Kind::Altitude | Kind::Tide) || !sensor.kind.is_navigation();
                let is_depths_clock = is_depth(estimate.sensor) && estimate.name == "clock_offset_s";
                let is_alike = is_depth(index) == is_depth(estimate.sensor) || is_depths_clock;
                index != estimate.sensor && !is_aside && is_alike
            };
            let (name, others) =
                (dive.sensors[estimate.sensor].name, names(dive, dive.aboard().filter(is_rival).map(|s| s.0)));
            let message =
                format!("{name} needed a large correction, which is applied: {} {:+.1}", estimate.name, estimate.value);
            let rivals = if others.is_empty() { others } else { format!("; the fault may also lie with {others}") };
            findings.check("large-correction", message + &rivals, "Check their `mount`, units and `clock_offset_s`.");
        }
    }
}

/// `dive` is as it was logged.
pub(crate) fn of_rejections(dive: &Dive<'_>, track: &Trajectory, findings: &mut Findings) {
    let mut groups: BTreeMap<(usize, &str), BTreeMap<Reason, Vec<f64>>> = BTreeMap::new();
    for rejection in &findings.rejections {
        groups
            .entry((rejection.sensor, rejection.quantity))
            .or_default()
            .entry(rejection.reason)
            .or_default()
            .push(rejection.time_s);
    }
    let mut frozen = None;
    for ((sensor, quantity), mut reasons) in groups {
        let (name, log) = (dive.sensors[sensor].name, dive.sensors[sensor].readings);
        let total = match quantity {
            "position" => log.fixes.len() + log.usbl.len(),
            "velocity" => log.velocities.len().max(log.beams.len()),
            "depth" => log.depths_m.len().max(log.pressures_dbar.len()).max(log.fixes.len() + log.usbl.len()),
            "time" => continue,
            _ => log.attitudes.len(),
        };
        // Loggers repeat a fix until the next, and a GPS goes on under water. Only if that is all is it a fault.
        let repeated = reasons.remove(&Reason::Repeated).unwrap_or_default();
        let total = total - repeated.len();
        let stuck = (total == 1 && repeated.len() >= MIN_READINGS).then_some(repeated);
        if let Some(times_s) = reasons.remove(&Reason::Frozen).or(stuck).filter(|_| frozen != Some(sensor)) {
            frozen = Some(sensor);
            of_freeze(&format!("the {quantity} of {name}"), &times_s, track, findings);
        }
        reasons.retain(|&reason, times_s| match reason {
            Reason::Submerged => times_s.len() == total,
            Reason::Outlier => quantity != "position",
            _ => true,
        });
        let lost: usize = reasons.values().map(Vec::len).sum();
        let Some((&reason, _)) = reasons.iter().max_by_key(|entry| entry.1.len()) else { continue };
        if reason == Reason::NoShipPose && lost * 5 > total {
            let message = format!("{lost} fixes of {name} come when its ship's logs are silent");
            findings.check("ship-silent", message, "Check the clocks of the USBL and of the ship's sensors.");
        } else if lost * 2 > total && total >= MIN_READINGS {
            let message = format!(
                "{lost} of {total} readings of the {quantity} of {name} are not used, most as `{}`",
                reason.name()
            );
            let (is_ordinary, advice) = match reason {
                Reason::Submerged => {
                    (false, "Check its `mount` and `surface_only`, and that the depth is zero at the surface.")
                }
                Reason::Invalid => {
                    (true, "The sensor flags them, or they are impossible: check their `unit` under `columns`.")
                }
                Reason::Zero | Reason::TooFewBeams => {
                    (true, "The sensor was off or out of range, or the wrong `columns` are read.")
                }
                _ => (false, "Check its `columns`, `mount` and `clock_offset_s`."),
            };
            if is_ordinary && (lost as f64) < DEAD_SHARE * total as f64 {
                findings.note("mostly-rejected", message, advice);
            } else {
                findings.check("mostly-rejected", message, advice);
            }
        }
    }
}

fn of_freeze(what: &str, times_s: &[f64], track: &Trajectory, findings: &mut Findings) {
    let states = times_s.iter().filter_map(|&time_s| track.at(time_s));
    let places: Vec<_> = states.map(|state| state.local_from_vehicle.translation.vector).collect();
    let start_s = track.states()[0].time_s;
    let [from, to] =
        [times_s[0], times_s[times_s.len() - 1]].map(|time_s| format_duration((time_s - start_s).max(0.0)));
    let message =
        format!("{what} is frozen between {from} and {to} into the dive; {} readings are not used", times_s.len());
    let advice = "The sensor stopped while its logger went on. The track rests on the other sensors there.";
    if places.len() == times_s.len() && places.iter().all(|place| (place - places[0]).norm() < AT_REST_M) {
        findings.note("sensor-frozen", message, advice);
    } else {
        findings.check("sensor-frozen", message, advice);
    }
}

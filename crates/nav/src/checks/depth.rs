//! Compares the depth sensor with the depths of the fixes, and its rate with the vertical motion by DVL and attitude.

use nalgebra::Vector3;

use super::names;
use crate::corrections::Corrections;
use crate::findings::Findings;
use crate::sensors::{Aiding, Measurement, SourceCorrections, Vehicle, VelocitySample};
use crate::stats::median;

/// A fix's depth may differ by this much, plus this fraction of the depth, plus so many of its sigmas.
const MAX_DIFFERENCE_M: f64 = 1.5;
const MAX_DIFFERENCE_FRACTION: f64 = 0.1;
const MAX_DIFFERENCE_SIGMAS: f64 = 3.0;
/// What the air's pressure adds to a depth, and how near a difference must be to pass for it.
const ATMOSPHERE_M: f64 = 10.05;
const ATMOSPHERE_TOLERANCE_M: f64 = 1.5;
/// Shallower than this, a fix's depth may be a filler, and a vehicle rides the waves without its pressure changing.
const MIN_DEPTH_M: f64 = 1.0;
const MIN_COUNT: usize = 10;
/// Rates are compared over legs of this length. A misfit under this rate does no harm.
const LEG_S: f64 = 5.0;
const MIN_MISFIT_MPS: f64 = 0.008;
/// A mistake is reported if undoing it leaves under this fraction of the misfit.
const MAX_LEFT_FRACTION: f64 = 0.4;
/// Ratios of the two rates that are no mistake of unit or sign: swell damps the pressure's.
const ORDINARY_RATIOS: std::ops::Range<f64> = 0.4..1.4;
/// A depth that never changes is frozen if the DVL's vertical rate varies by this many times its noise.
const MIN_MOTION_SIGMAS: f64 = 5.0;
/// What [`downward`] tries after the sensors as given.
const MISTAKES: [&str; 4] = [
    "the vertical velocity had the other sign: check `negate` and the `mount`",
    "the pitch had the other sign: check `negate` and `axes`",
    "the roll had the other sign: check `negate` and `axes`",
    "roll and pitch were swapped: check `columns` and the `mount`",
];

/// Rates downward over a leg.
struct Leg {
    gauged_mps: f64,
    reckoned_mps: [f64; 1 + MISTAKES.len()],
    noise_mps: f64,
}

pub(crate) fn of_depth(vehicle: &Vehicle, fixes: &Aiding<'_>, findings: &mut Findings) {
    if let Some(gauge) = vehicle.depths.first {
        against_fixes(vehicle, fixes, gauge, findings);
        against_velocity(vehicle, fixes, gauge, findings);
    }
}

fn against_fixes(vehicle: &Vehicle, fixes: &Aiding<'_>, gauge: usize, findings: &mut Findings) {
    for (number, source) in fixes.sources.iter().enumerate().filter(|(_, source)| !source.surface_only) {
        let sensor = &fixes.dive.sensors[source.sensor];
        let compare = |fix: &Measurement| {
            let (depth_m, variance) = match &source.transceiver {
                Some(head) => {
                    let located =
                        head.locate(&sensor.readings.usbl[fix.row], &SourceCorrections::default(), fixes.frame)?;
                    (located.0.z, located.1.m33)
                }
                None => (sensor.readings.fixes[fix.row].depth_m?, fix.covariance.m11),
            };
            let gauged_m = vehicle.depth_of(&source.arm_m, fix.time_s)? + vehicle.tide.height_m(fix.time_s);
            Some([depth_m, gauged_m - depth_m, variance.sqrt()])
        };
        let own = fixes.measurements.iter().filter(|fix| fix.source == number);
        let rows: Vec<[f64; 3]> = own.step_by(fixes.measurements.len() / 1000 + 1).filter_map(compare).collect();
        let [depth_m, deeper_m, sigma_m] = [0, 1, 2].map(|column| median(rows.iter().map(|row| row[column])));
        let max_m = MAX_DIFFERENCE_M + MAX_DIFFERENCE_FRACTION * depth_m + MAX_DIFFERENCE_SIGMAS * sigma_m;
        if rows.len() >= MIN_COUNT && depth_m > MIN_DEPTH_M && deeper_m.abs() > max_m {
            let (name, gauged_m) = (fixes.dive.sensors[gauge].name, depth_m + deeper_m);
            let message =
                format!("the depth is about {gauged_m:.1} m by {name}, but {depth_m:.1} m by {}", sensor.name);
            let advice = match (deeper_m.abs() - ATMOSPHERE_M).abs() < ATMOSPHERE_TOLERANCE_M {
                true => "That is one atmosphere: check `air_pressure_dbar`, or set an `offset` under `columns`.",
                false => "Check the `unit` and the sign of both, under `columns`.",
            };
            findings.check("depths-disagree", message, advice);
        }
    }
}

/// The downward part of a velocity or a lever arm in the vehicle's axes: as given, and under each of [`MISTAKES`].
fn downward([roll, pitch, _]: [f64; 3], body: Vector3<f64>) -> [f64; 1 + MISTAKES.len()] {
    let down =
        |roll: f64, pitch: f64, z: f64| pitch.cos() * (roll.sin() * body.y + roll.cos() * z) - pitch.sin() * body.x;
    let z = body.z;
    [down(roll, pitch, z), down(roll, pitch, -z), down(roll, -pitch, z), down(-roll, pitch, z), down(pitch, roll, z)]
}

fn against_velocity(vehicle: &Vehicle, fixes: &Aiding<'_>, gauge: usize, findings: &mut Findings) {
    let Some(dvl) = vehicle.velocities.first.filter(|&dvl| fixes.dive.sensors[dvl].readings.wheels.is_empty()) else {
        return;
    };
    let (dive, attitude) = (fixes.dive, vehicle.attitude(&Corrections::default()));
    let log = dive.sensors[gauge].readings;
    let is_constant =
        [&log.depths_m, &log.pressures_dbar].iter().all(|rows| rows.iter().all(|row| row.value == rows[0].value));
    let leg = |samples: &[VelocitySample]| {
        let [from_s, to_s] = [samples[0].time_s, samples[samples.len() - 1].time_s];
        let (from_m, to_m) = (vehicle.depths.at(from_s)?, vehicle.depths.at(to_s)?);
        // Both sensors were moved to the reference point by the attitude as given, which each mistake has to undo.
        let (dvl_m, gauge_m) = (vehicle.velocities.arm_m, dive.sensors[gauge].arm_m());
        let rate = |sample: &VelocitySample| {
            let orientation = attitude.at(sample.time_s);
            downward(orientation.angles, sample.mps + orientation.rates.cross(&dvl_m))
        };
        let rates: Vec<_> = samples.iter().map(rate).collect();
        let [from, to] = [from_s, to_s].map(|time_s| attitude.at(time_s).angles);
        let arms_m = |angles, case: usize| downward(angles, gauge_m - dvl_m)[case] - downward(angles, gauge_m)[0];
        let mean = |case: usize| {
            let steps = samples.windows(2).zip(rates.windows(2));
            let sunk_m = steps.map(|(at, rate)| (at[1].time_s - at[0].time_s) * rate[0][case].midpoint(rate[1][case]));
            (sunk_m.sum::<f64>() + arms_m(to, case) - arms_m(from, case)) / (to_s - from_s)
        };
        let noise_mps = (samples[0].covariance.m33 / samples.len() as f64).sqrt();
        let is_usable = to_s - from_s >= LEG_S / 2.0 && (is_constant || from_m.abs() > MIN_DEPTH_M);
        is_usable.then(|| Leg {
            gauged_mps: (to_m - from_m) / (to_s - from_s),
            reckoned_mps: std::array::from_fn(mean),
            noise_mps,
        })
    };
    let parts = vehicle.velocities.samples.chunk_by(|a, b| (a.time_s / LEG_S).floor() == (b.time_s / LEG_S).floor());
    let legs: Vec<Leg> = parts.filter_map(leg).collect();
    // About the mean, which a tilted mount shifts.
    let mean = |of: &dyn Fn(&Leg) -> f64| legs.iter().map(of).sum::<f64>() / legs.len() as f64;
    let spread = |of: &dyn Fn(&Leg) -> f64| (mean(&|leg| of(leg).powi(2)) - mean(of).powi(2)).max(0.0).sqrt();
    let misfit = |case: usize, ratio: f64| spread(&|leg| leg.gauged_mps - ratio * leg.reckoned_mps[case]);
    if legs.len() < MIN_COUNT || misfit(0, 1.0) < MIN_MISFIT_MPS {
        return;
    }
    let (gauged, reckoned) = (spread(&|leg| leg.gauged_mps), spread(&|leg| leg.reckoned_mps[0]));
    let ratio = (gauged.powi(2) + reckoned.powi(2) - misfit(0, 1.0).powi(2)) / (2.0 * reckoned.powi(2));
    let mistake = (1..=MISTAKES.len()).min_by(|&a, &b| misfit(a, 1.0).total_cmp(&misfit(b, 1.0))).unwrap_or(1);
    let advice = if is_constant && reckoned > MIN_MOTION_SIGMAS * mean(&|leg| leg.noise_mps) {
        "The depth never changes: the sensor is dead or frozen, or the wrong column is read (`columns`).".to_owned()
    } else if misfit(mistake, 1.0) < MAX_LEFT_FRACTION * misfit(0, 1.0) {
        format!("They would agree if {}.", MISTAKES[mistake - 1])
    } else if misfit(0, ratio) < MAX_LEFT_FRACTION * gauged && !ORDINARY_RATIOS.contains(&ratio) {
        format!("The depth changes {ratio:.2} times as fast: check the `unit` and the sign of both, under `columns`.")
    } else {
        return;
    };
    let tilts = dive.aboard().filter(|(_, sensor)| sensor.readings.attitudes.iter().any(|row| row.pitch.is_some()));
    let others = names(dive, tilts.map(|(index, _)| index).chain([dvl]));
    let message = format!("the depth of {} does not follow the vertical motion by {others}", dive.sensors[gauge].name);
    findings.check("vertical-disagrees", message, advice);
}

//! Compares the depth sensor with the depths of the fixes, and its rate with the vertical motion by DVL and attitude.

use nalgebra::{Matrix2, Vector2, Vector3};

use super::names;
use crate::corrections::{Corrections, Parameter};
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
/// Such a difference is hardly chance, so it is told from this fraction of the depth.
const MAX_ATMOSPHERE_FRACTION: f64 = 0.02;
/// Shallower than this, a fix's depth may be a filler, and a vehicle rides the waves without its pressure changing.
const MIN_DEPTH_M: f64 = 1.0;
const MIN_COUNT: usize = 10;
/// Rates are compared over legs of this length. A misfit under this rate does no harm.
const LEG_S: f64 = 5.0;
const MIN_MISFIT_MPS: f64 = 0.004;
const MAX_LEGS: usize = 2000;
/// A mistake is reported if undoing it leaves under this fraction of the misfit, and gains this much log-likelihood.
const MAX_LEFT_FRACTION: f64 = 0.65;
const MIN_LOG_LIKELIHOOD: f64 = 9.0;
/// A lag between the two is sought in such steps, so many to either side. One under the last does no harm.
const LAG_STEP_S: f64 = 0.5;
const LAG_STEPS: i32 = 80;
const MIN_LAG_S: f64 = 1.5;
/// The DVL and the attitude may be tilted against each other by this much. That shows only above this speed.
const MAX_TILT_DEG: f64 = 4.0;
const MIN_SPEED_MPS: f64 = 0.15;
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
    times_s: [f64; 2],
    gauged_mps: f64,
    /// What the gauge's lever arm adds to the rate at the gauge itself.
    arm_mps: f64,
    /// Forward and to starboard.
    level_mps: Vector2<f64>,
    reckoned_mps: [f64; 1 + MISTAKES.len()],
    noise_mps: f64,
}

pub(crate) fn of_depth(vehicle: &Vehicle, fixes: &Aiding<'_>, corrections: &Corrections, findings: &mut Findings) {
    if let Some(gauge) = vehicle.depths.first {
        against_fixes(vehicle, fixes, gauge, findings);
        let applied_s = corrections.get(Parameter::VelocityClock) - corrections.get(Parameter::Clock(gauge));
        against_velocity(vehicle, fixes, gauge, applied_s, findings);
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
        let is_air = (deeper_m.abs() - ATMOSPHERE_M).abs() < ATMOSPHERE_TOLERANCE_M;
        let fraction = if is_air { MAX_ATMOSPHERE_FRACTION } else { MAX_DIFFERENCE_FRACTION };
        let max_m = MAX_DIFFERENCE_M + fraction * depth_m + MAX_DIFFERENCE_SIGMAS * sigma_m;
        if rows.len() >= MIN_COUNT && depth_m > MIN_DEPTH_M && deeper_m.abs() > max_m {
            let (name, gauged_m) = (fixes.dive.sensors[gauge].name, depth_m + deeper_m);
            let message =
                format!("the depth is about {gauged_m:.1} m by {name}, but {depth_m:.1} m by {}", sensor.name);
            let advice = match is_air {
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

/// `applied_s` is the lag of the gauge's stamps behind the DVL's that self-calibration has allowed for.
fn against_velocity(vehicle: &Vehicle, fixes: &Aiding<'_>, gauge: usize, applied_s: f64, findings: &mut Findings) {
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
            times_s: [from_s, to_s],
            gauged_mps: (to_m - from_m) / (to_s - from_s),
            arm_mps: (downward(to, gauge_m)[0] - downward(from, gauge_m)[0]) / (to_s - from_s),
            level_mps: samples.iter().map(|sample| sample.mps.xy()).sum::<Vector2<f64>>() / samples.len() as f64,
            reckoned_mps: std::array::from_fn(mean),
            noise_mps,
        })
    };
    let parts = vehicle.velocities.samples.chunk_by(|a, b| (a.time_s / LEG_S).floor() == (b.time_s / LEG_S).floor());
    let legs: Vec<Leg> = parts.filter_map(leg).collect();
    let legs = Legs(legs.iter().step_by(legs.len() / MAX_LEGS + 1).collect());
    let gauge_at = |time_s: f64| {
        Some(vehicle.depths.at(time_s)? + downward(attitude.at(time_s).angles, dive.sensors[gauge].arm_m())[0])
    };
    let advice = if legs.0.len() < MIN_COUNT {
        None
    } else if is_constant {
        let moves = legs.spread(|leg| leg.reckoned_mps[0]) > MIN_MOTION_SIGMAS * legs.mean(|leg| leg.noise_mps);
        let advice = "The depth never changes: the sensor is dead or frozen, or the wrong column is read (`columns`).";
        (moves && legs.misfit(0) > 2.0 * MIN_MISFIT_MPS).then(|| advice.to_owned())
    } else {
        let others = [legs.wrong_sign(), legs.wrong_unit(), legs.lag(gauge_at, applied_s)].into_iter().flatten();
        let best = others.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| legs.misfit(0) > MIN_MISFIT_MPS);
        best.map(|best| best.1).or_else(|| legs.tilt())
    };
    let Some(advice) = advice else { return };
    let tilts = dive.aboard().filter(|(_, sensor)| sensor.readings.attitudes.iter().any(|row| row.pitch.is_some()));
    let others = names(dive, tilts.map(|(index, _)| index).chain([dvl]));
    let message = format!("the depth of {} does not follow the vertical motion by {others}", dive.sensors[gauge].name);
    findings.check("vertical-disagrees", message, advice);
}

/// Each test gives the fraction of the misfit that its mistake leaves, and the advice.
struct Legs<'a>(Vec<&'a Leg>);

impl Legs<'_> {
    fn mean(&self, of: impl Fn(&Leg) -> f64) -> f64 {
        self.0.iter().map(|leg| of(leg)).sum::<f64>() / self.0.len() as f64
    }

    /// About the mean, which a tilted mount shifts.
    fn spread(&self, of: impl Fn(&Leg) -> f64) -> f64 {
        (self.mean(|leg| of(leg).powi(2)) - self.mean(&of).powi(2)).max(0.0).sqrt()
    }

    fn misfit(&self, case: usize) -> f64 {
        self.spread(|leg| leg.gauged_mps - leg.reckoned_mps[case])
    }

    /// A likelihood-ratio test, for Gaussian residuals of unknown variance.
    fn is_clear(&self, left: f64) -> bool {
        left < MAX_LEFT_FRACTION && -(self.0.len() as f64) * left.ln() > MIN_LOG_LIKELIHOOD
    }

    fn wrong_sign(&self) -> Option<(f64, String)> {
        let case = (1..=MISTAKES.len()).min_by(|&a, &b| self.misfit(a).total_cmp(&self.misfit(b)))?;
        let left = self.misfit(case) / self.misfit(0);
        self.is_clear(left).then(|| (left, format!("They would agree if {}.", MISTAKES[case - 1])))
    }

    fn wrong_unit(&self) -> Option<(f64, String)> {
        let (gauged, reckoned) =
            (self.spread(|leg| leg.gauged_mps + leg.arm_mps), self.spread(|leg| leg.reckoned_mps[0] + leg.arm_mps));
        let correlation = (gauged.powi(2) + reckoned.powi(2) - self.misfit(0).powi(2)) / (2.0 * gauged * reckoned);
        // Whichever of the two has the noise, the true ratio lies between these.
        let [low, high] = [correlation, 1.0 / correlation].map(|factor| factor * gauged / reckoned);
        let left = (1.0 - correlation.powi(2)).sqrt();
        let advice = format!(
            "The depth changes {low:.2} times as fast: check the `unit` and the sign of both, under `columns`."
        );
        (self.is_clear(left) && (high < ORDINARY_RATIOS.start || low > ORDINARY_RATIOS.end)).then_some((left, advice))
    }

    /// `gauge_at` gives the depth of the gauge itself.
    fn lag(&self, gauge_at: impl Fn(f64) -> Option<f64>, applied_s: f64) -> Option<(f64, String)> {
        let residual = |leg: &Leg, lag_s: f64| {
            let [from_s, to_s] = leg.times_s;
            Some(
                (gauge_at(to_s + lag_s)? - gauge_at(from_s + lag_s)?) / (to_s - from_s)
                    - leg.arm_mps
                    - leg.reckoned_mps[0],
            )
        };
        let tried = (-LAG_STEPS..=LAG_STEPS).map(|step| LAG_STEP_S * f64::from(step)).filter_map(|lag_s| {
            let has_both = |leg: &&Leg| residual(leg, lag_s).and(residual(leg, applied_s)).is_some();
            let common = Legs(self.0.iter().copied().filter(has_both).collect());
            let misfit = |lag_s| common.spread(|leg| residual(leg, lag_s).unwrap_or(0.0));
            let left = misfit(lag_s) / misfit(applied_s);
            (2 * common.0.len() > self.0.len() && common.is_clear(left)).then_some((left, lag_s))
        });
        let (left, lag_s) = tried.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let advice = format!("They would agree with the depth {:+.1} s later: check their `clock_offset_s`.", -lag_s);
        ((lag_s - applied_s).abs() >= MIN_LAG_S).then_some((left, advice))
    }

    /// A tilt turns some of the level motion into a climb that the gauge does not see.
    fn tilt(&self) -> Option<String> {
        let residual = |leg: &Leg| leg.gauged_mps - leg.reckoned_mps[0];
        let normal = Matrix2::from_fn(|i, j| self.mean(|leg| leg.level_mps[i] * leg.level_mps[j]));
        let rhs = Vector2::from_fn(|i, _| self.mean(|leg| leg.level_mps[i] * residual(leg)));
        // The ridge leaves out a direction in which the vehicle hardly moves.
        let slopes = (normal + Matrix2::identity() * 0.01 * normal.trace()).try_inverse()? * rhs;
        let left = self.mean(|leg| (residual(leg) - slopes.dot(&leg.level_mps)).powi(2))
            / self.mean(|leg| residual(leg).powi(2));
        let tilt_deg = (slopes.dot(&(normal * slopes)) / normal.trace()).sqrt().atan().to_degrees();
        (normal.trace() > MIN_SPEED_MPS.powi(2) && tilt_deg > MAX_TILT_DEG && self.is_clear(left.sqrt())).then(|| {
            format!("They would agree if one were tilted by {tilt_deg:.0}°: check the roll and pitch of each `mount`.")
        })
    }
}

//! Compares the shape of calibrated dead reckoning with that of the fixes, leg by leg, with no model of their noise.
//!
//! The filter would follow the fixes whatever they say, and put a wrong unit or sign down to noise.

use nalgebra::{Complex, ComplexField, Vector2};

use super::names;
use crate::calibrate::{DeadReckoning, Fit};
use crate::findings::Findings;
use crate::sensors::{Aiding, Heading, Vehicle};
use crate::series::{Sample, hold};
use crate::stats::{median, robust_sigma, running_median, running_sum};

/// North as the real part and east as the imaginary.
type NorthEast = Complex<f64>;

/// A leg is at least so long: in metres, in the fixes' sigmas, and as a fraction of the survey's radius.
const MIN_LEG_M: f64 = 4.0;
const MIN_LEG_SIGMAS: f64 = 12.0;
const MIN_LEG_RADII: f64 = 0.3;
/// It takes no longer than this, and the velocity is measured for all but this fraction of it.
const MAX_LEG_S: f64 = 900.0;
const MAX_COASTED_FRACTION: f64 = 0.1;
const MIN_LEGS: usize = 8;
const MAX_FIXES: usize = 600;
/// Limits on the misfit, the mean residual over a leg's length. The fixes' noise gives up to 0.1. Past the first a
/// mistake that halves it is reported, and past the second any misfit.
const SUSPECT_MISFIT: f64 = 0.13;
const MAX_MISFIT: f64 = 0.35;
/// A clock is sought so far to either side, in so many steps.
const MAX_CLOCK_S: f64 = 3600.0;
const CLOCK_STEPS: i32 = 300;

struct Leg {
    times_s: [f64; 2],
    fixed: NorthEast,
    reckoned: NorthEast,
}

fn complex(vector: Vector2<f64>) -> NorthEast {
    Complex::new(vector.x, vector.y)
}

fn misfit(legs: &[Leg], predict: impl Fn(&Leg) -> NorthEast) -> f64 {
    let residual = |leg: &Leg| {
        let predicted = predict(leg);
        ((leg.fixed - predicted).modulus() / leg.fixed.modulus().max(predicted.modulus())).min(1.0)
    };
    legs.iter().map(residual).sum::<f64>() / legs.len() as f64
}

/// The turn and scale that best take `reckoned` to the fixes, and the misfit that is left.
fn similarity(legs: &[Leg], reckoned: impl Fn(&Leg) -> NorthEast) -> (NorthEast, f64) {
    let turn: NorthEast = legs.iter().map(|leg| leg.fixed * reckoned(leg).conj()).sum();
    let gain = turn / turn.modulus() * median(legs.iter().map(|leg| leg.fixed.modulus() / reckoned(leg).modulus()));
    (gain, misfit(legs, |leg| gain * reckoned(leg)))
}

pub(crate) fn of_dead_reckoning(vehicle: &Vehicle, fixes: &Aiding<'_>, fit: &Fit, findings: &mut Findings) {
    let (Some(dvl), Heading::Absolute(compass), Some(source)) =
        (vehicle.velocities.first, vehicle.attitudes.heading, fixes.sources.first())
    else {
        return;
    };
    let (positions_m, attitude) =
        (DeadReckoning::plain(vehicle, &fit.corrections).positions_m, vehicle.attitude(&fit.corrections));
    let reckoned = |time_s: f64| {
        (vehicle.grid.sample(&positions_m, time_s) + attitude.at(time_s).local_from_vehicle * source.arm_m).xy()
    };
    let legs = legs(fit, source.sigma_m, reckoned);
    let as_given = misfit(&legs, |leg| leg.reckoned);
    if legs.len() < MIN_LEGS || as_given < SUSPECT_MISFIT {
        return;
    }
    let (gain, turned) = similarity(&legs, |leg| leg.reckoned);
    let mirrored = similarity(&legs, |leg| leg.reckoned.conj()).1;
    let reach_s = ((legs[legs.len() - 1].times_s[1] - legs[0].times_s[0]) / 2.0).min(MAX_CLOCK_S);
    let delayed = (-CLOCK_STEPS..=CLOCK_STEPS).map(|step| {
        let clock_s = reach_s * f64::from(step) / f64::from(CLOCK_STEPS);
        (misfit(&legs, |leg| complex(reckoned(leg.times_s[1] + clock_s) - reckoned(leg.times_s[0] + clock_s))), clock_s)
    });
    let (delayed, clock_s) = delayed.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();

    let [dvl_name, compass_name, fix_name] = [dvl, compass, source.sensor].map(|index| fixes.dive.sensors[index].name);
    let best = turned.min(mirrored).min(delayed);
    let (cause, advice) = if best > as_given / 2.0 || best > MAX_MISFIT {
        if as_given < MAX_MISFIT {
            return;
        }
        (
            format!("they differ by {:.0}% of the way", 100.0 * as_given),
            "Check their `columns`, `mount` and `clock_offset_s`.".to_owned(),
        )
    } else if best == turned {
        let cause = format!(
            "the fixes go {:.2} times as far, and {:.0}° further clockwise",
            gain.modulus(),
            gain.argument().to_degrees()
        );
        let advice = format!(
            "Check the `unit` and the `mount` of {dvl_name}, the `mount` of {compass_name}, and the `unit` of {fix_name}."
        );
        (cause, advice)
    } else if best == mirrored {
        let advice = format!(
            "Look for north and east swapped or negated in {fix_name} (`columns`), a heading of {compass_name} that counts \
             anticlockwise (`axes`, `negate`), or {dvl_name} upside down (`mount`)."
        );
        ("one is the mirror image of the other".to_owned(), advice)
    } else {
        let clock_s = clock_s + fit.corrections.get(crate::corrections::Parameter::Clock(source.sensor));
        (
            format!("they would fit with the fixes {clock_s:+.0} s later"),
            format!("Add that to `clock_offset_s` of {fix_name}, or check the others' clocks."),
        )
    };
    let message =
        format!("the motion by {} does not follow the fixes of {fix_name}: {cause}", names(fixes.dive, [dvl, compass]));
    if as_given < MAX_MISFIT {
        findings.check("reckoning-disagrees", message, advice);
    } else {
        findings.wrong("reckoning-disagrees", message, advice);
    }
}

/// The legs between the first source's fixes. Outliers count too, since they may be the right ones.
fn legs(fit: &Fit, sigma_m: f64, reckoned: impl Fn(f64) -> Vector2<f64>) -> Vec<Leg> {
    let mut fixes: Vec<_> = fit.accepted.iter().chain(&fit.outliers).filter(|fix| fix.source == 0).collect();
    fixes.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    let offsets = [0, 1].map(|axis| Vec::from_iter(fixes.iter().map(|fix| (fix.value - reckoned(fix.time_s))[axis])));
    // A stated sigma may flatter the fixes. Their scatter may also be the misfit itself, hence the limit.
    let bends = offsets.iter().flat_map(|axis| axis.windows(3)).map(|three| three[0] - 2.0 * three[1] + three[2]);
    let sigma_m = (robust_sigma(bends) / 6.0_f64.sqrt()).min(5.0 * sigma_m).max(sigma_m);
    let [north, east] = offsets.map(|axis| running_median(&axis, 2));
    let coasted = running_sum(fit.epochs.iter().map(|epoch| epoch.coasted_s));
    let coasted: Vec<_> =
        fit.epochs.iter().zip(&coasted[1..]).map(|(epoch, &sum)| Sample::new(epoch.time_s, sum)).collect();
    let point = |row: usize| {
        let (time_s, at) = (fixes[row].time_s, complex(reckoned(fixes[row].time_s)));
        (time_s, at + Complex::new(north[row], east[row]), at)
    };
    let points: Vec<_> = (0..fixes.len()).step_by(fixes.len() / MAX_FIXES + 1).map(point).collect();
    let centre =
        Complex::new(median(points.iter().map(|point| point.1.re)), median(points.iter().map(|point| point.1.im)));
    let radius_m = median(points.iter().map(|point| (point.1 - centre).modulus()));
    let min_m = MIN_LEG_M.max(MIN_LEG_SIGMAS * sigma_m).max(MIN_LEG_RADII * radius_m);
    let leg = |(index, a): (usize, &(f64, NorthEast, NorthEast))| {
        let mut later = points[index + 1..].iter().take_while(|b| b.0 - a.0 < MAX_LEG_S);
        let b = later.find(|b| (b.1 - a.1).modulus().max((b.2 - a.2).modulus()) > min_m)?;
        let is_measured = hold(&coasted, b.0) - hold(&coasted, a.0) <= MAX_COASTED_FRACTION * (b.0 - a.0);
        is_measured.then_some(Leg { times_s: [a.0, b.0], fixed: b.1 - a.1, reckoned: b.2 - a.2 })
    };
    points.iter().enumerate().filter_map(leg).collect()
}

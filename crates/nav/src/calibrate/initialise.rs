//! Coarse alignment, for errors too large to linearise: a turned mount, a clock seconds off, an unknown first heading.

use divemap_core::pose::wrap_angle;
use nalgebra::{Complex, Vector2, Vector3};

use super::dead_reckoning::DeadReckoning;
use crate::corrections::{Corrections, Parameter};
use crate::sensors::{Aiding, Heading, Measurement, Vehicle};
use crate::series::{self, Sample};
use crate::stats::{median, robust_sigma, running_median};

/// Wide enough for the leap seconds between GPS time and UTC.
const CLOCK_SEARCH_S: i32 = 40;
/// A large correction must cut the cost to this fraction.
const MAX_COST_RATIO: f64 = 0.6;
/// A baseline has a direction if it is this long, in the fixes' sigmas and in metres.
const MIN_BASELINE_SIGMAS: f64 = 10.0;
const MIN_BASELINE_M: f64 = 2.0;
/// A heading error under this is left to the linearised model.
const MAX_LINEAR_RAD: f64 = 0.15;

/// The displacement between two fixes that are far enough apart to have a direction.
struct Baseline {
    times_s: [f64; 2],
    fixed: Complex<f64>,
}

struct CoarseAlignment<'a> {
    vehicle: &'a Vehicle,
    reckoning: &'a DeadReckoning,
    baselines: Vec<Baseline>,
}

fn complex(vector: Vector2<f64>) -> Complex<f64> {
    Complex::new(vector.x, vector.y)
}

impl<'a> CoarseAlignment<'a> {
    fn new(
        vehicle: &'a Vehicle,
        reckoning: &'a DeadReckoning,
        fixes: &[Measurement],
        sigma_m: f64,
        max: usize,
    ) -> Self {
        let min_length_m = (MIN_BASELINE_SIGMAS * sigma_m).max(MIN_BASELINE_M);
        let mut alignment = Self { vehicle, reckoning, baselines: Vec::new() };
        for (index, a) in fixes.iter().enumerate().step_by(fixes.len() / max + 1) {
            let far = |b: &&Measurement| alignment.reckoned([a.time_s, b.time_s], 0.0).norm() > min_length_m;
            let b = fixes[index + 1..].iter().take(2000).find(far);
            let baseline = b.map(|b| Baseline { times_s: [a.time_s, b.time_s], fixed: complex(b.value - a.value) });
            alignment.baselines.extend(baseline);
        }
        alignment
    }

    fn reckoned(&self, times_s: [f64; 2], clock_s: f64) -> Complex<f64> {
        let [a, b] = times_s.map(|time_s| self.vehicle.grid.sample(&self.reckoning.positions_m, time_s + clock_s));
        complex((b - a).xy())
    }

    fn angles(&self, clock_s: f64) -> impl Iterator<Item = f64> {
        self.baselines.iter().map(move |line| (line.fixed * self.reckoned(line.times_s, clock_s).conj()).arg())
    }

    fn turn(&self, clock_s: f64) -> f64 {
        let rough = median(self.angles(clock_s).map(f64::sin)).atan2(median(self.angles(clock_s).map(f64::cos)));
        rough + median(self.angles(clock_s).map(|angle| wrap_angle(angle - rough)))
    }

    /// A trimmed sum of residuals. A median would not do, for a clock shows only in the few baselines that turn.
    fn cost(&self, clock_s: f64, turn: f64) -> f64 {
        let turn = Complex::from_polar(1.0, turn);
        let residual = |baseline: &Baseline| (baseline.fixed - turn * self.reckoned(baseline.times_s, clock_s)).norm();
        let mut residuals: Vec<f64> = self.baselines.iter().map(residual).collect();
        residuals.sort_by(f64::total_cmp);
        residuals[..residuals.len() * 4 / 5].iter().sum()
    }

    fn clock_s(&self) -> f64 {
        let cost = |clock_s: f64| self.cost(clock_s, self.turn(clock_s));
        let tried = (-CLOCK_SEARCH_S..=CLOCK_SEARCH_S).map(f64::from).map(|clock_s| (cost(clock_s), clock_s));
        let (min_cost, clock_s) = tried.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let is_clear = self.baselines.len() >= 20 && clock_s.abs() > 1.0 && min_cost < MAX_COST_RATIO * cost(0.0);
        if is_clear { clock_s } else { 0.0 }
    }
}

fn fixes_of<'a>(aiding: &'a Aiding<'_>, source: usize) -> &'a [Measurement] {
    let [from, to] = [source, source + 1].map(|source| aiding.measurements.partition_point(|fix| fix.source < source));
    &aiding.measurements[from..to]
}

/// The first linearisation point. Only corrections that are large and clear are set.
pub(crate) fn gross_errors(vehicle: &Vehicle, reckoning: &DeadReckoning, aiding: &Aiding<'_>) -> Corrections {
    let mut corrections = Corrections::default();
    for (number, source) in aiding.sources.iter().enumerate() {
        let alignment = CoarseAlignment::new(vehicle, reckoning, fixes_of(aiding, number), source.sigma_m, 300);
        if alignment.baselines.len() < 3 || !matches!(vehicle.attitudes.heading, Heading::Absolute(_)) {
            continue;
        }
        let clock_s = alignment.clock_s();
        corrections.set(Parameter::Clock(source.sensor), clock_s);
        let turn = wrap_angle(alignment.turn(clock_s));
        let is_clear = || alignment.cost(clock_s, turn) < MAX_COST_RATIO * alignment.cost(clock_s, 0.0);
        if number == 0 && turn.abs() > MAX_LINEAR_RAD && is_clear() {
            // A vehicle that would otherwise crab all dive long has its DVL turned, not its compass.
            let crab = complex(vehicle.sensor_mps.iter().sum::<Vector3<f64>>().xy()).arg();
            let is_mount = wrap_angle(crab + turn).abs() < crab.abs() / 2.0;
            corrections.set(if is_mount { Parameter::VelocityAngle(2) } else { Parameter::HeadingOffset }, turn);
        }
    }
    corrections
}

/// Turns a heading made from turn rates to north, and returns the gyro's bias if that is clear.
pub(crate) fn find_north(vehicle: &mut Vehicle, reckoning: &DeadReckoning, aiding: &Aiding<'_>) -> Corrections {
    let mut corrections = Corrections::default();
    let (Heading::Turns(sensor), Some(source)) = (vehicle.attitudes.heading, aiding.sources.first()) else {
        return corrections;
    };
    let alignment = CoarseAlignment::new(vehicle, reckoning, fixes_of(aiding, 0), source.sigma_m, 5000);
    let middle_s = |baseline: &Baseline| (baseline.times_s[0] + baseline.times_s[1]) / 2.0;
    let mut angles: Vec<_> =
        alignment.baselines.iter().zip(alignment.angles(0.0)).map(|(s, a)| Sample::new(middle_s(s), a)).collect();
    angles.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    series::unwrap(&mut angles);
    let smooth = running_median(&angles.iter().map(|angle| angle.value).collect::<Vec<_>>(), 4.min(angles.len() / 4));
    angles.iter_mut().zip(smooth).for_each(|(angle, smooth)| angle.value = smooth);

    let halves = angles.iter().zip(&angles[angles.len() / 2..]).filter(|(a, b)| b.time_s > a.time_s);
    let has_gyro = aiding.dive.sensors[sensor].readings.wheels.is_empty();
    let slope = if has_gyro { median(halves.map(|(a, b)| (b.value - a.value) / (b.time_s - a.time_s))) } else { 0.0 };
    let detrended = |angle: &Sample| angle.value - slope * (angle.time_s - vehicle.grid.times_s[0]);
    let offset = median(angles.iter().map(detrended));
    if robust_sigma(angles.iter().map(|angle| detrended(angle) - offset)) < MAX_LINEAR_RAD {
        corrections.set(Parameter::TurnBias, -slope);
        vehicle.turn_by(|_| offset);
    } else {
        vehicle.turn_by(|time_s| series::hold(&angles, time_s));
    }
    corrections
}

//! Errors too large for a linear model: a mount turned the wrong way, a clock seconds off, an unknown first heading.

use divemap_core::pose::wrap_angle;
use nalgebra::{Complex, Vector2, Vector3};

use super::{Corrections, Parameter, Reckoning};
use crate::sensors::attitude::Heading;
use crate::sensors::fixes::{Aid, Aids};
use crate::series::{self, Sample};
use crate::stats::{median, robust_sigma, running_median};
use crate::vehicle::Vehicle;

/// Wide enough for the leap seconds between GPS time and UTC.
const CLOCK_SEARCH_S: i32 = 40;
/// A large correction must cut the mismatch to this share.
const CONVINCING: f64 = 0.6;

/// The way between two fixes that are far enough apart to have a direction.
struct Stride {
    times_s: [f64; 2],
    fixed: Complex<f64>,
}

struct Compare<'a> {
    vehicle: &'a Vehicle,
    reckoning: &'a Reckoning,
    strides: Vec<Stride>,
}

fn complex(vector: Vector2<f64>) -> Complex<f64> {
    Complex::new(vector.x, vector.y)
}

impl<'a> Compare<'a> {
    fn new(vehicle: &'a Vehicle, reckoning: &'a Reckoning, fixes: &[Aid], sigma_m: f64, most: usize) -> Self {
        let mut compare = Self { vehicle, reckoning, strides: Vec::new() };
        for (index, a) in fixes.iter().enumerate().step_by(fixes.len() / most + 1) {
            let far = |b: &&Aid| compare.reckoned([a.time_s, b.time_s], 0.0).norm() > (10.0 * sigma_m).max(2.0);
            let b = fixes[index + 1..].iter().take(2000).find(far);
            compare
                .strides
                .extend(b.map(|b| Stride { times_s: [a.time_s, b.time_s], fixed: complex(b.value - a.value) }));
        }
        compare
    }

    fn reckoned(&self, times_s: [f64; 2], clock_s: f64) -> Complex<f64> {
        let [a, b] = times_s.map(|time_s| self.vehicle.grid.sample(&self.reckoning.positions_m, time_s + clock_s));
        complex((b - a).xy())
    }

    fn angles(&self, clock_s: f64) -> impl Iterator<Item = f64> {
        self.strides.iter().map(move |stride| (stride.fixed * self.reckoned(stride.times_s, clock_s).conj()).arg())
    }

    fn turn(&self, clock_s: f64) -> f64 {
        let rough = median(self.angles(clock_s).map(f64::sin)).atan2(median(self.angles(clock_s).map(f64::cos)));
        rough + median(self.angles(clock_s).map(|angle| wrap_angle(angle - rough)))
    }

    /// A mean that outliers cannot rule, for a clock shows only in the few strides that turn.
    fn mismatch(&self, clock_s: f64, turn: f64) -> f64 {
        let turn = Complex::from_polar(1.0, turn);
        let miss = |stride: &Stride| (stride.fixed - turn * self.reckoned(stride.times_s, clock_s)).norm();
        let mut misses: Vec<f64> = self.strides.iter().map(miss).collect();
        misses.sort_by(f64::total_cmp);
        misses[..misses.len() * 4 / 5].iter().sum()
    }

    fn clock_s(&self) -> f64 {
        let mismatch = |clock_s: f64| self.mismatch(clock_s, self.turn(clock_s));
        let tried = (-CLOCK_SEARCH_S..=CLOCK_SEARCH_S).map(f64::from).map(|clock_s| (mismatch(clock_s), clock_s));
        let (least, clock_s) = tried.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        if self.strides.len() >= 20 && clock_s.abs() > 1.0 && least < CONVINCING * mismatch(0.0) {
            clock_s
        } else {
            0.0
        }
    }
}

fn fixes_of<'a>(aids: &'a Aids<'_>, source: usize) -> &'a [Aid] {
    let [from, to] = [source, source + 1].map(|source| aids.aids.partition_point(|aid| aid.source < source));
    &aids.aids[from..to]
}

/// Corrections to start from. Only those that are large and plain are set.
pub(crate) fn gross_errors(vehicle: &Vehicle, reckoning: &Reckoning, aids: &Aids<'_>) -> Corrections {
    let mut corrections = Corrections::default();
    for (number, source) in aids.sources.iter().enumerate() {
        let compare = Compare::new(vehicle, reckoning, fixes_of(aids, number), source.sigma_m, 300);
        if compare.strides.len() < 3 || !matches!(vehicle.attitudes.heading, Heading::Absolute(_)) {
            continue;
        }
        let clock_s = compare.clock_s();
        corrections.set(Parameter::Clock(source.sensor), clock_s);
        let turn = wrap_angle(compare.turn(clock_s));
        if number == 0
            && turn.abs() > 0.15
            && compare.mismatch(clock_s, turn) < CONVINCING * compare.mismatch(clock_s, 0.0)
        {
            // A vehicle that would otherwise crab all dive long has its DVL turned, not its compass.
            let crab = complex(vehicle.sensor_mps.iter().sum::<Vector3<f64>>().xy()).arg();
            let is_mount = wrap_angle(crab + turn).abs() < crab.abs() / 2.0;
            corrections.set(if is_mount { Parameter::VelocityAngle(2) } else { Parameter::HeadingOffset }, turn);
        }
    }
    corrections
}

/// Turns a heading made from turn rates to north, and returns the gyro's bias if that is plain.
pub(crate) fn find_north(vehicle: &mut Vehicle, reckoning: &Reckoning, aids: &Aids<'_>) -> Corrections {
    let mut corrections = Corrections::default();
    let (Heading::Turns(sensor), Some(source)) = (vehicle.attitudes.heading, aids.sources.first()) else {
        return corrections;
    };
    let compare = Compare::new(vehicle, reckoning, fixes_of(aids, 0), source.sigma_m, 5000);
    let middle_s = |stride: &Stride| (stride.times_s[0] + stride.times_s[1]) / 2.0;
    let mut angles: Vec<_> =
        compare.strides.iter().zip(compare.angles(0.0)).map(|(s, a)| Sample::new(middle_s(s), a)).collect();
    angles.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
    series::unwrap(&mut angles);
    let smooth = running_median(&angles.iter().map(|angle| angle.value).collect::<Vec<_>>(), 4.min(angles.len() / 4));
    angles.iter_mut().zip(smooth).for_each(|(angle, smooth)| angle.value = smooth);

    let halves = angles.iter().zip(&angles[angles.len() / 2..]).filter(|(a, b)| b.time_s > a.time_s);
    let has_gyro = aids.dive.sensors[sensor].readings.wheels.is_empty();
    let slope = if has_gyro { median(halves.map(|(a, b)| (b.value - a.value) / (b.time_s - a.time_s))) } else { 0.0 };
    let level = |angle: &Sample| angle.value - slope * (angle.time_s - vehicle.grid.times_s[0]);
    let offset = median(angles.iter().map(level));
    if robust_sigma(angles.iter().map(|angle| level(angle) - offset)) < 0.15 {
        corrections.set(Parameter::TurnBias, -slope);
        vehicle.turn_by(|_| offset);
    } else {
        vehicle.turn_by(|time_s| series::hold(&angles, time_s));
    }
    corrections
}

//! Position fixes and their depths, as aids to dead reckoning.

use divemap_core::measurement::Place;
use nalgebra::{Matrix2, Vector2, Vector3};
use rayon::prelude::*;

use super::depth::MAX_DEPTH_M;
use super::frame::{Frame, is_null};
use super::usbl::{self, SourceCorrections, Transceiver};
use crate::corrections::{Corrections, Parameter};
use crate::error::Error;
use crate::findings::{Findings, Reason};
use crate::sensors::vehicle::Vehicle;
use crate::series;
use crate::settings::{Dive, Sensor};
use crate::stats::{median, robust_sigma};

/// An antenna deeper than this is under water. It allows for waves and for a pressure sensor's zero.
const SUBMERGED_M: f64 = 0.5;
/// A sensor is a surface antenna if the odds of being submerged are this many times lower at its fixes than overall.
const SURFACE_ODDS_RATIO: f64 = 10.0;
/// The sigma of fixes that state none and are too few to show it.
const FALLBACK_SIGMA_M: f64 = 1.5;

/// North and east, or depth with a second axis that is never measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Axes {
    Horizontal,
    Vertical,
}

impl Axes {
    pub(crate) fn count(self) -> usize {
        if self == Self::Horizontal { 2 } else { 1 }
    }

    pub(crate) fn of(self, local: &Vector3<f64>) -> Vector2<f64> {
        if self == Self::Horizontal { local.xy() } else { Vector2::new(local.z, 0.0) }
    }
}

/// A sensor that aids.
pub(crate) struct Source {
    pub(crate) sensor: usize,
    pub(crate) arm_m: Vector3<f64>,
    /// Its usual noise before tuning.
    pub(crate) sigma_m: f64,
    /// Whether that was logged or set, and not guessed.
    pub(crate) stated: bool,
    /// A depth sensor: screened already, and with its noise measured.
    pub(crate) trusted: bool,
    pub(crate) surface_only: bool,
    pub(crate) transceiver: Option<Transceiver>,
}

/// One fix or depth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measurement {
    pub(crate) source: usize,
    /// Its place in the sensor's readings.
    pub(crate) row: usize,
    pub(crate) time_s: f64,
    pub(crate) value: Vector2<f64>,
    pub(crate) covariance: Matrix2<f64>,
}

/// The measurements along one set of axes, and their sources.
pub(crate) struct Aiding<'a> {
    pub(crate) dive: &'a Dive<'a>,
    pub(crate) frame: &'a Frame,
    pub(crate) axes: Axes,
    /// The one with most fixes first.
    pub(crate) sources: Vec<Source>,
    /// By source, and then by time.
    pub(crate) measurements: Vec<Measurement>,
}

impl<'a> Aiding<'a> {
    /// The usable fixes of the vehicle's position sensors and USBLs.
    pub(crate) fn horizontal(
        dive: &'a Dive<'a>,
        frame: &'a Frame,
        vehicle: &Vehicle,
        findings: &mut Findings,
    ) -> Result<Self, Error> {
        let mut found = Vec::new();
        for (index, sensor) in dive.aboard() {
            if !sensor.readings.usbl.is_empty() {
                found.push(read_usbl(index, Transceiver::new(dive, sensor, frame, findings)?, sensor, frame, findings));
            } else if !sensor.readings.fixes.is_empty() {
                found.push(read_fixes(index, sensor, frame, vehicle, findings));
            }
        }
        found.sort_by_key(|(_, measurements)| std::cmp::Reverse(measurements.len()));
        Ok(Self::of(dive, frame, Axes::Horizontal, found))
    }

    fn of(dive: &'a Dive<'a>, frame: &'a Frame, axes: Axes, mut found: Vec<(Source, Vec<Measurement>)>) -> Self {
        found.retain(|(_, measurements)| !measurements.is_empty());
        let (sources, lists): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let numbered = |(source, list): (usize, Vec<_>)| list.into_iter().map(move |fix| Measurement { source, ..fix });
        Self { dive, frame, axes, sources, measurements: lists.into_iter().enumerate().flat_map(numbered).collect() }
    }

    /// The depth sensors at about 1 Hz, and where they are silent, the depths of these `accepted` fixes.
    pub(crate) fn vertical(&self, accepted: &[Measurement], vehicle: &Vehicle, corrections: &Corrections) -> Self {
        let depth = |row, time_s, depth_m, variance| Measurement {
            source: 0,
            row,
            time_s,
            value: Vector2::new(depth_m, 0.0),
            covariance: Matrix2::identity() * variance,
        };
        let mut found = Vec::new();
        if let Some(sensor) = vehicle.depths.first {
            let samples = &vehicle.depths.samples;
            let every = (1.0 / series::period_s(samples, |sample| sample.time_s)).round().max(1.0) as usize;
            let depths: Vec<_> =
                samples.iter().step_by(every).map(|s| depth(0, s.time_s, s.value, s.variance)).collect();
            found.push((Source { trusted: true, ..Source::new(sensor, Vector3::zeros(), &depths, true) }, depths));
        }
        for (number, source) in self.sources.iter().enumerate() {
            let readings = self.dive.sensors[source.sensor].readings;
            let depth_of = |fix: &Measurement| {
                let tide_m = vehicle.tide.height_m(fix.time_s);
                let Some(transceiver) = &source.transceiver else {
                    let at_surface = source.surface_only.then_some((0.0, SUBMERGED_M * SUBMERGED_M));
                    let logged = readings.fixes[fix.row].depth_m.map(|depth_m| (depth_m, fix.covariance.m11));
                    let (depth_m, variance) = at_surface.or(logged).filter(|depth| depth.0.abs() < MAX_DEPTH_M)?;
                    return Some(depth(fix.row, fix.time_s, depth_m - tide_m, variance));
                };
                let (place, covariance) =
                    transceiver.locate(&readings.usbl[fix.row], &source.correction(corrections), self.frame)?;
                let depth_m = place.z - if transceiver.floats() { tide_m } else { 0.0 };
                Some(depth(fix.row, fix.time_s, depth_m, covariance.m33))
            };
            let wanted = |fix: &&Measurement| fix.source == number && !vehicle.depths.covers(fix.time_s);
            let measurements: Vec<Measurement> = accepted.iter().filter(wanted).filter_map(depth_of).collect();
            found.push((Source::new(source.sensor, source.arm_m, &measurements, false), measurements));
        }
        Self::of(self.dive, self.frame, Axes::Vertical, found)
    }

    /// A measurement with its source's calibration applied.
    pub(crate) fn corrected(
        &self,
        fix: &Measurement,
        correction: &SourceCorrections,
        vehicle: &Vehicle,
    ) -> Measurement {
        let source = &self.sources[fix.source];
        let logged = &self.dive.sensors[source.sensor].readings.usbl;
        let mut fix = Measurement { time_s: fix.time_s + correction.clock_s, ..*fix };
        if let Some(transceiver) = &source.transceiver
            && let Some(located) = transceiver.locate(&logged[fix.row], correction, self.frame)
        {
            let tide_m = if transceiver.floats() { vehicle.tide.height_m(fix.time_s) } else { 0.0 };
            let beacon_m = vehicle.depth_of(&source.arm_m, fix.time_s).map(|depth_m| depth_m + tide_m);
            (fix.value, fix.covariance) = usbl::condition_on_depth(located, beacon_m);
        }
        fix
    }
}

impl Source {
    fn new(sensor: usize, arm_m: Vector3<f64>, measurements: &[Measurement], stated: bool) -> Self {
        let sigma_m = median(measurements.iter().map(|fix| fix.covariance.trace() / 2.0)).sqrt();
        Self { sensor, arm_m, sigma_m, stated, trusted: false, surface_only: false, transceiver: None }
    }

    pub(crate) fn correction(&self, corrections: &Corrections) -> SourceCorrections {
        SourceCorrections {
            clock_s: corrections.get(Parameter::Clock(self.sensor)),
            angles: [0, 1, 2].map(|axis| corrections.get(Parameter::UsblAngle(self.sensor, axis))),
            scale: corrections.get(Parameter::UsblScale(self.sensor)),
        }
    }
}

fn read_usbl(
    index: usize,
    transceiver: Transceiver,
    sensor: &Sensor<'_>,
    frame: &Frame,
    findings: &mut Findings,
) -> (Source, Vec<Measurement>) {
    let fixes = &sensor.readings.usbl;
    let mut measurements = Vec::new();
    for (row, fix) in fixes.iter().enumerate() {
        let located = match fix.offset_m.norm() {
            0.0 => Err(Reason::Zero),
            range_m if range_m > 2.0 * MAX_DEPTH_M => Err(Reason::Invalid),
            _ if row > 0 && fixes[row - 1].offset_m == fix.offset_m => Err(Reason::Repeated),
            _ => transceiver.locate(fix, &SourceCorrections::default(), frame).ok_or(Reason::NoShipPose),
        };
        match located.map(|fix| usbl::condition_on_depth(fix, None)) {
            Ok((value, covariance)) => {
                measurements.push(Measurement { source: 0, row, time_s: fix.time_s, value, covariance })
            }
            Err(reason) => findings.reject(index, fix.time_s, "position", reason),
        }
    }
    let arm_m = sensor.model.beacon_xyz_m.unwrap_or_default().into();
    (Source { transceiver: Some(transceiver), ..Source::new(index, arm_m, &measurements, false) }, measurements)
}

fn read_fixes(
    index: usize,
    sensor: &Sensor<'_>,
    frame: &Frame,
    vehicle: &Vehicle,
    findings: &mut Findings,
) -> (Source, Vec<Measurement>) {
    let (fixes, arm_m) = (&sensor.readings.fixes, sensor.arm_m());
    let mut rows: Vec<usize> = Vec::new();
    for (row, fix) in fixes.iter().enumerate() {
        let at_zero = fix.place == Place::Local { north_m: 0.0, east_m: 0.0 } && row > 0;
        match rows.last() {
            _ if is_null(fix) || at_zero => findings.reject(index, fix.time_s, "position", Reason::Zero),
            Some(&last) if fixes[last].place == fix.place => {
                findings.reject(index, fix.time_s, "position", Reason::Repeated)
            }
            _ => rows.push(row),
        }
    }
    let submerged = |time_s| Some(vehicle.depth_of(&arm_m, time_s)? + vehicle.tide.height_m(time_s) > SUBMERGED_M);
    let surface_only = sensor.model.surface_only.unwrap_or_else(|| {
        let at_fixes = rows.iter().filter_map(|&row| submerged(fixes[row].time_s));
        let at_nodes = vehicle.grid.times_s.iter().step_by(10).filter_map(|&time_s| submerged(time_s));
        // If every fix is under water, the odds differ only as the numbers of fixes and of nodes do.
        let never_surfaces = at_fixes.clone().min() == Some(true);
        !never_surfaces && odds(at_nodes) > SURFACE_ODDS_RATIO * odds(at_fixes).max(0.01)
    });
    if surface_only {
        let flags: Vec<bool> = rows.iter().map(|&row| submerged(fixes[row].time_s) == Some(true)).collect();
        series::remove_flagged(&mut rows, &flags, |&row| {
            findings.reject(index, fixes[row].time_s, "position", Reason::Submerged)
        });
    }
    let places: Vec<_> = rows.par_iter().map(|&row| frame.north_east(fixes[row].place)).collect();
    let logged = |row: usize| fixes[row].sigma_m.filter(|&sigma| sigma > 0.0).map(|sigma| sigma.clamp(1e-3, 1e4));
    let usual = sensor.model.sigma_m.unwrap_or_else(|| guess_sigma_m(&places));
    let fix = |(&row, &value): (&usize, &Vector2<f64>)| {
        let covariance = Matrix2::identity() * logged(row).unwrap_or(usual).powi(2);
        Measurement { source: 0, row, time_s: fixes[row].time_s, value, covariance }
    };
    let measurements: Vec<Measurement> = rows.iter().zip(&places).map(fix).collect();
    let stated = sensor.model.sigma_m.is_some() || rows.iter().any(|&row| logged(row).is_some());
    (Source { surface_only, ..Source::new(index, arm_m, &measurements, stated) }, measurements)
}

/// How many are true for each that is false.
fn odds(flags: impl Iterator<Item = bool>) -> f64 {
    let (yes, no) = flags.fold((0.0, 0.5), |(yes, no), flag| if flag { (yes + 1.0, no) } else { (yes, no + 1.0) });
    yes / no
}

/// The scatter of fixes about a straight line through their neighbours. Between rare fixes that is mostly the
/// vehicle's own turning, hence the upper limit.
fn guess_sigma_m(places: &[Vector2<f64>]) -> f64 {
    let bends = places.windows(3).map(|three| (three[0] - 2.0 * three[1] + three[2]) / 6.0_f64.sqrt());
    let scatter_m = robust_sigma(bends.flat_map(|bend| [bend.x, bend.y]));
    if places.len() < 8 { FALLBACK_SIGMA_M } else { scatter_m.clamp(0.02, 3.0) }
}

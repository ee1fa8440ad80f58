//! Position fixes and their depths, as aids to dead reckoning.

use divemap_core::geodesy::{Geodetic, LocalFrame};
use divemap_core::measurement::{Fix, Place};
use nalgebra::{Matrix2, Vector2, Vector3};
use rayon::prelude::*;

use super::depth::DEEPEST_M;
use super::usbl::{self, Transceiver, Tweak};
use crate::calibrate::{Corrections, Parameter};
use crate::series;
use crate::solution::{Findings, Reason};
use crate::stats::{median, robust_sigma};
use crate::vehicle::Vehicle;
use crate::{Dive, Error, Sensor};

/// An antenna deeper than this is under water. It allows for waves and for a pressure sensor's zero.
const AWASH_M: f64 = 0.5;

/// The local frame, tied to the Earth or not.
pub(crate) struct Frame(Option<LocalFrame>);

impl Frame {
    /// About the stated origin, or else about the middle of the fixes, which no echo moves.
    pub(crate) fn new(dive: &Dive<'_>) -> Result<Self, Error> {
        if let Some(origin) = dive.origin {
            return Ok(Self(Some(LocalFrame::new(origin))));
        }
        let is_local = |fix: &Fix| matches!(fix.place, Place::Local { .. });
        let fixes = dive.sensors.iter().flat_map(|sensor| &sensor.readings.fixes).filter(|fix| !is_null(fix));
        let geodetic = |fix: &Fix| if let Place::Geodetic(place) = fix.place { Some(place) } else { None };
        let places: Vec<Geodetic> = fixes.filter_map(geodetic).collect();
        if places.is_empty() {
            return Ok(Self(None));
        }
        let at_origin = |sensor: &Sensor<'_>| !sensor.readings.usbl.is_empty() && sensor.model.ship_position.is_none();
        if let Some(sensor) = dive.sensors.iter().find(|s| s.readings.fixes.iter().any(is_local) || at_origin(s)) {
            let cause = "its fixes are metres from an origin, while others are latitudes; set `origin` under [site]";
            return Err(Error::sensor(sensor.name, cause));
        }
        // Longitudes are compared on the far side of the Earth from any jump in them.
        let mean_cosine: f64 = places.iter().map(|place| place.longitude_deg.to_radians().cos()).sum();
        let seam = if mean_cosine < 0.0 { 0.0 } else { 180.0 };
        let longitude = median(places.iter().map(|place| (place.longitude_deg + seam).rem_euclid(360.0))) - seam;
        let longitude_deg = if longitude > 180.0 { longitude - 360.0 } else { longitude };
        let latitude_deg = median(places.iter().map(|place| place.latitude_deg));
        Ok(Self(Some(LocalFrame::new(Geodetic { latitude_deg, longitude_deg }))))
    }

    pub(crate) fn origin(&self) -> Option<Geodetic> {
        self.0.as_ref().map(LocalFrame::origin)
    }

    pub(crate) fn north_east(&self, place: Place) -> Vector2<f64> {
        match place {
            Place::Geodetic(place) => self.0.as_ref().map_or(Vector2::zeros(), |frame| frame.north_east(place)),
            Place::Local { north_m, east_m } => Vector2::new(north_m, east_m),
        }
    }

    pub(crate) fn true_north(&self, north_east: Vector2<f64>) -> f64 {
        self.0.as_ref().map_or(0.0, |frame| frame.true_north(north_east))
    }
}

/// Whether a fix is latitude 0, longitude 0, or not on the Earth at all.
pub(crate) fn is_null(fix: &Fix) -> bool {
    match fix.place {
        Place::Geodetic(Geodetic { latitude_deg, longitude_deg }) => {
            (latitude_deg == 0.0 && longitude_deg == 0.0) || latitude_deg.abs() > 90.0 || longitude_deg.abs() > 360.0
        }
        Place::Local { north_m, east_m } => north_m.hypot(east_m) > 2e7,
    }
}

/// North and east, or depth with a second axis that is never measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Axes {
    Level,
    Down,
}

impl Axes {
    pub(crate) fn count(self) -> usize {
        if self == Self::Level { 2 } else { 1 }
    }

    pub(crate) fn of(self, local: &Vector3<f64>) -> Vector2<f64> {
        if self == Self::Level { local.xy() } else { Vector2::new(local.z, 0.0) }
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
pub(crate) struct Aid {
    pub(crate) source: usize,
    /// Its place in the sensor's readings.
    pub(crate) row: usize,
    pub(crate) time_s: f64,
    pub(crate) value: Vector2<f64>,
    pub(crate) covariance: Matrix2<f64>,
}

pub(crate) struct Aids<'a> {
    pub(crate) dive: &'a Dive<'a>,
    pub(crate) frame: &'a Frame,
    pub(crate) axes: Axes,
    /// The one with most fixes first.
    pub(crate) sources: Vec<Source>,
    /// By source, and then by time.
    pub(crate) aids: Vec<Aid>,
}

impl<'a> Aids<'a> {
    /// The usable fixes of the vehicle's position sensors and USBLs.
    pub(crate) fn level(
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
        found.sort_by_key(|(_, aids)| std::cmp::Reverse(aids.len()));
        Ok(Self::of(dive, frame, Axes::Level, found))
    }

    fn of(dive: &'a Dive<'a>, frame: &'a Frame, axes: Axes, mut found: Vec<(Source, Vec<Aid>)>) -> Self {
        found.retain(|(_, aids)| !aids.is_empty());
        let (sources, lists): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        let numbered = |(source, aids): (usize, Vec<Aid>)| aids.into_iter().map(move |aid| Aid { source, ..aid });
        Self { dive, frame, axes, sources, aids: lists.into_iter().enumerate().flat_map(numbered).collect() }
    }

    /// The depth sensors at about 1 Hz, and where they are silent, the depths of these `accepted` fixes.
    pub(crate) fn down(&self, accepted: &[Aid], vehicle: &Vehicle, corrections: &Corrections) -> Self {
        let depth = |row, time_s, depth_m, variance| Aid {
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
            let aids: Vec<_> = samples.iter().step_by(every).map(|s| depth(0, s.time_s, s.value, s.variance)).collect();
            found.push((Source { trusted: true, ..Source::new(sensor, Vector3::zeros(), &aids, true) }, aids));
        }
        for (number, source) in self.sources.iter().enumerate() {
            let readings = self.dive.sensors[source.sensor].readings;
            let depth_of = |aid: &Aid| {
                let tide_m = vehicle.tide.height_m(aid.time_s);
                let Some(transceiver) = &source.transceiver else {
                    let awash = source.surface_only.then_some((0.0, AWASH_M * AWASH_M));
                    let logged = readings.fixes[aid.row].depth_m.map(|depth_m| (depth_m, aid.covariance.m11));
                    let (depth_m, variance) = awash.or(logged).filter(|depth| depth.0.abs() < DEEPEST_M)?;
                    return Some(depth(aid.row, aid.time_s, depth_m - tide_m, variance));
                };
                let (place, covariance) =
                    transceiver.locate(&readings.usbl[aid.row], &source.tweak(corrections), self.frame)?;
                Some(depth(
                    aid.row,
                    aid.time_s,
                    place.z - if transceiver.floats() { tide_m } else { 0.0 },
                    covariance.m33,
                ))
            };
            let wanted = |aid: &&Aid| aid.source == number && !vehicle.depths.covers(aid.time_s);
            let aids: Vec<Aid> = accepted.iter().filter(wanted).filter_map(depth_of).collect();
            found.push((Source::new(source.sensor, source.arm_m, &aids, false), aids));
        }
        Self::of(self.dive, self.frame, Axes::Down, found)
    }

    /// An aid with its source's calibration applied.
    pub(crate) fn corrected(&self, aid: &Aid, tweak: &Tweak, vehicle: &Vehicle) -> Aid {
        let source = &self.sources[aid.source];
        let mut aid = Aid { time_s: aid.time_s + tweak.clock_s, ..*aid };
        if let Some(transceiver) = &source.transceiver
            && let Some(fix) =
                transceiver.locate(&self.dive.sensors[source.sensor].readings.usbl[aid.row], tweak, self.frame)
        {
            let tide_m = if transceiver.floats() { vehicle.tide.height_m(aid.time_s) } else { 0.0 };
            let beacon_m = vehicle.depth_of(&source.arm_m, aid.time_s).map(|depth_m| depth_m + tide_m);
            (aid.value, aid.covariance) = usbl::given_depth(fix, beacon_m);
        }
        aid
    }
}

impl Source {
    fn new(sensor: usize, arm_m: Vector3<f64>, aids: &[Aid], stated: bool) -> Self {
        let sigma_m = median(aids.iter().map(|aid| aid.covariance.trace() / 2.0)).sqrt();
        Self { sensor, arm_m, sigma_m, stated, trusted: false, surface_only: false, transceiver: None }
    }

    pub(crate) fn tweak(&self, corrections: &Corrections) -> Tweak {
        Tweak {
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
) -> (Source, Vec<Aid>) {
    let fixes = &sensor.readings.usbl;
    let mut aids = Vec::new();
    for (row, fix) in fixes.iter().enumerate() {
        let located = match fix.offset_m.norm() {
            0.0 => Err(Reason::Zero),
            range_m if range_m > 2.0 * DEEPEST_M => Err(Reason::Invalid),
            _ if row > 0 && fixes[row - 1].offset_m == fix.offset_m => Err(Reason::Repeated),
            _ => transceiver.locate(fix, &Tweak::default(), frame).ok_or(Reason::NoShipPose),
        };
        match located.map(|fix| usbl::given_depth(fix, None)) {
            Ok((value, covariance)) => aids.push(Aid { source: 0, row, time_s: fix.time_s, value, covariance }),
            Err(reason) => findings.reject(index, fix.time_s, "position", reason),
        }
    }
    let arm_m = sensor.model.beacon_xyz_m.unwrap_or_default().into();
    (Source { transceiver: Some(transceiver), ..Source::new(index, arm_m, &aids, false) }, aids)
}

fn read_fixes(
    index: usize,
    sensor: &Sensor<'_>,
    frame: &Frame,
    vehicle: &Vehicle,
    findings: &mut Findings,
) -> (Source, Vec<Aid>) {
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
    let submerged = |time_s| Some(vehicle.depth_of(&arm_m, time_s)? + vehicle.tide.height_m(time_s) > AWASH_M);
    let surface_only = sensor.model.surface_only.unwrap_or_else(|| {
        let (at_fixes, at_nodes) = (rows.iter().map(|&row| fixes[row].time_s), vehicle.grid.times_s.iter().copied());
        odds(at_nodes.step_by(10).filter_map(submerged)) > 10.0 * odds(at_fixes.filter_map(submerged)).max(0.01)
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
    let aid = |(&row, &value): (&usize, &Vector2<f64>)| {
        let covariance = Matrix2::identity() * logged(row).unwrap_or(usual).powi(2);
        Aid { source: 0, row, time_s: fixes[row].time_s, value, covariance }
    };
    let aids: Vec<Aid> = rows.iter().zip(&places).map(aid).collect();
    let stated = sensor.model.sigma_m.is_some() || rows.iter().any(|&row| logged(row).is_some());
    (Source { surface_only, ..Source::new(index, arm_m, &aids, stated) }, aids)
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
    if places.len() < 8 { 1.5 } else { robust_sigma(bends.flat_map(|bend| [bend.x, bend.y])).clamp(0.02, 3.0) }
}

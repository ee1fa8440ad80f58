//! Moves a range sensor's records to the map frame, each beam with the pose at its own time (motion compensation).

use std::path::Path;

use divemap_core::measurement::{Kind, Scalar};
use divemap_core::pose::{Pose, enu_from_ned, rotation_from_angles};
use divemap_core::scan::{Scan, SonarBeam};
use divemap_core::stamps::StepBack;
use divemap_core::warning::Warning;
use divemap_ingest::logs::Damage;
use divemap_ingest::range::{Coordinates, Format, Ping, Record};
use nalgebra::{Point3, Translation3, Vector3};

use super::error::Error;
use super::frame::{MapFrame, round_height};
use super::freeze::FreezeSearch;
use super::scan::PlacedScan;
use super::sensor::{CloudFrame, RangeSensor};
use super::sonar::{SweepBuffer, UPRIGHT_COSINE, is_valid, place_sweep};
use crate::laser::{MountingErrors, RotatingHead};
use crate::sonar::SweepObservations;

/// No sea is deeper, so a larger altitude marks a lost bottom.
const MAX_ALTITUDE_M: f64 = 12_000.0;
/// Far below any sensor's reach, and above the rounding of a point that was logged as 0, 0, 0.
const MIN_RANGE_M: f64 = 1e-5;

/// How the placing of one sensor's log went.
#[derive(Default)]
pub struct PlacementReport {
    /// Returns or beams that were read, and those of them that had no pose or no usable range.
    pub read: u64,
    pub unplaced: u64,
    pub invalid: u64,
    /// Scans or sweeps that had no pose and no navigation, and were put at the origin.
    pub at_rest: u64,
    /// The time of each record, placed or not. Earliest first, once all are read.
    pub stamps_s: Vec<f64>,
    /// What the picture of a sonar shows.
    pub first_sweep: Option<(Vec<SonarBeam>, SweepObservations)>,
    pub warnings: Vec<Warning>,
}

impl PlacementReport {
    /// The first and the last stamp.
    pub fn span_s(&self) -> Option<(f64, f64)> {
        self.stamps_s.first().copied().zip(self.stamps_s.last().copied())
    }
}

/// Takes the records of one sensor in order, and gives the scans that each completes.
pub struct Placer<'a, 'n> {
    sensor: &'a RangeSensor,
    frame: &'a mut MapFrame<'n>,
    /// The map's, if the user chose one.
    resolution_m: Option<f64>,
    /// That of the latest record.
    format: Option<Format>,
    head: Option<RotatingHead>,
    sweep: SweepBuffer,
    clock: StepBack,
    freeze: FreezeSearch,
    report: PlacementReport,
}

impl<'a, 'n> Placer<'a, 'n> {
    pub fn new(sensor: &'a RangeSensor, frame: &'a mut MapFrame<'n>, resolution_m: Option<f64>) -> Self {
        let (sweep, clock, freeze, report) = Default::default();
        Self { sensor, frame, resolution_m, format: None, head: None, sweep, clock, freeze, report }
    }

    /// Makes the sensor a rotating laser, whose head had these angles at these times.
    pub fn set_head_angles(&mut self, angles: Vec<(f64, f64)>) {
        let settings = &self.sensor.settings;
        let errors = MountingErrors::new(settings.alpha0_deg.to_radians(), settings.beta0_deg.to_radians());
        self.head = Some(RotatingHead::new(angles, errors));
    }

    pub fn note_damage(&mut self, damage: &Damage) {
        let warning = |damage| Warning::note("damaged-records", format!("sensor {}: {damage}", self.sensor.name), "");
        self.report.warnings.extend(damage.warning().map(warning));
    }

    /// The record's time must be on the navigation's clock.
    pub fn place(&mut self, record: Record, path: &Path, format: Option<Format>) -> Result<Vec<PlacedScan>, Error> {
        self.format = format;
        self.note_time(record.time_s());
        let needs_time = matches!(&record, Record::Beam(_) | Record::Scan(Scan { world_from_sensor: None, .. }));
        if needs_time && record.time_s().is_none() && self.frame.navigation.is_some() {
            let cause = "has no times, so the navigation cannot place it; map it alone with `divemap map`";
            return Err(Error::in_file(path, cause));
        }
        let scans = match record {
            Record::Scan(scan) => vec![self.place_scan(scan)],
            Record::Cloud(scan, coordinates) => self.place_cloud(scan, &coordinates, path)?,
            Record::Ping(ping) => Vec::from_iter(self.place_ping(ping)?),
            Record::Beam(beam) => return Ok(self.place_beam(beam)),
            _ => Vec::new(),
        };
        Ok(scans.into_iter().filter_map(|scan| self.without_invalid(scan)).collect())
    }

    /// An altimeter's reading, as a sounding of one beam.
    pub fn place_altitude(&mut self, reading: &Scalar) -> Option<PlacedScan> {
        // Without navigation every sounding would fall on one spot.
        let time_s = (self.frame.navigation.is_some() && reading.value < MAX_ALTITUDE_M).then_some(reading.time_s)?;
        self.note_time(Some(time_s));
        let Some(pose) = self.map_from_sensor(Some(time_s)) else {
            self.count_unplaced(1);
            return None;
        };
        // A DVL reports the height above the seabed, and an echosounder the range along its beam, unless that points up.
        let points_up = (self.sensor.vehicle_from_sensor * Vector3::z()).z < -UPRIGHT_COSINE;
        let down = if self.sensor.kind == Kind::Velocity || points_up { -Vector3::z() } else { pose * Vector3::z() };
        let points = vec![Point3::from(pose.translation.vector + down * reading.value.max(0.0))];
        let map_from_sensor = Some(pose);
        self.without_invalid(PlacedScan { time_s: Some(time_s), map_from_sensor, points, ..PlacedScan::default() })
    }

    /// Also gives the scans of a sonar's last sweep.
    pub fn finish(mut self) -> (Vec<PlacedScan>, PlacementReport) {
        let stepped = self.clock.warning().filter(|_| self.frame.navigation.is_some());
        let faults = stepped.into_iter().chain(self.freeze.warning());
        self.report.warnings.extend(faults.map(|warning| warning.about(format!("sensor {}", self.sensor.name))));
        self.report.stamps_s.sort_by(f64::total_cmp);
        let beams = std::mem::take(&mut self.sweep.beams);
        (self.place_sweep(beams), self.report)
    }

    fn note_time(&mut self, time_s: Option<f64>) {
        if let Some(time_s) = time_s {
            self.clock.push(time_s);
            self.report.stamps_s.push(time_s);
        }
    }

    fn count_unplaced(&mut self, returns: u64) {
        self.report.read += returns;
        self.report.unplaced += returns;
    }

    fn map_from_sensor(&self, time_s: Option<f64>) -> Option<Pose> {
        self.frame.map_from_sensor(&self.sensor.vehicle_from_sensor, time_s)
    }

    /// Places points of the sensor's frame.
    fn place_scan(&mut self, mut scan: Scan) -> PlacedScan {
        let is_partial = self.head.as_mut().is_some_and(|head| !head.transform(&mut scan));
        let mut scan = PlacedScan { is_partial, ..PlacedScan::from(scan) };
        if let Some(world_from_sensor) = &scan.map_from_sensor {
            scan.points.iter_mut().for_each(|point| *point = world_from_sensor * *point);
            return PlacedScan { in_own_frame: true, ..scan };
        }
        scan.map_from_sensor = self.map_from_sensor(scan.time_s);
        if let Some((time_s, pose)) = scan.time_s.zip(scan.map_from_sensor) {
            self.freeze.push(time_s, pose * Point3::origin(), &scan.points);
        }
        let (mut last_delay_s, mut pose) = (0.0, scan.map_from_sensor);
        let mut has_pose = Vec::with_capacity(scan.points.len());
        for index in 0..scan.points.len() {
            let delay_s = scan.delays_s.get(index).copied().unwrap_or(0.0);
            if delay_s != last_delay_s {
                (last_delay_s, pose) = (delay_s, self.map_from_sensor(scan.point_time_s(index)));
            }
            has_pose.push(pose.is_some());
            scan.map_from_sensor = scan.map_from_sensor.or(pose);
            let map_from_sensor = pose.unwrap_or_default();
            let point = map_from_sensor * scan.points[index];
            scan.points[index] = Point3::new(point.x, point.y, round_height(point.z));
            scan.origins
                .extend((!scan.delays_s.is_empty()).then_some(Point3::from(map_from_sensor.translation.vector)));
        }
        self.report.at_rest += u64::from(self.frame.navigation.is_none() && !is_partial);
        self.count_unplaced(scan.retain(&has_pose));
        scan
    }

    /// A cloud file's points may be in the sensor's frame, in a CRS, or in a frame of their own.
    fn place_cloud(
        &mut self,
        mut scan: Scan,
        coordinates: &Coordinates,
        path: &Path,
    ) -> Result<Vec<PlacedScan>, Error> {
        let settings = &self.sensor.settings;
        let [horizontal, vertical] = coordinates.metres_per_unit;
        let in_metres =
            |point: Point3<f64>| Point3::new(point.x * horizontal, point.y * horizontal, point.z * vertical);
        scan.points_m.iter_mut().for_each(|point| *point = in_metres(*point));
        let has_crs = coordinates.crs.is_some_and(|crs| crs.is_usable());
        let is_survey = self.format == Some(Format::Las) || has_crs || settings.position_m.is_some();
        let is_timed = scan.time_s.is_some() && self.frame.navigation.is_some();
        let is_local = scan.world_from_sensor.is_some() && !has_crs || is_timed && !is_survey;
        if settings.frame.map_or(is_local, |frame| frame == CloudFrame::Sensor) {
            if scan.world_from_sensor.is_none() && scan.time_s.is_none() && self.frame.navigation.is_some() {
                return Err(Error::in_file(path, "has no time; give it one, or a pose, in a table that `poses` names"));
            }
            return Ok(vec![self.place_scan(scan)]);
        }

        let mut cloud = PlacedScan::from(scan);
        // Organised clouds write 0, 0, 0 where a beam had no return.
        cloud.points.iter_mut().filter(|point| **point == Point3::origin()).for_each(|point| point.x = f64::NAN);
        let logged_position = cloud.map_from_sensor.map(|pose| pose.translation.vector.into());
        let position = settings.position_m.map(Point3::from).or(logged_position);
        cloud.points.extend(position.map(in_metres));
        cloud.in_own_frame = !self.frame.reproject(&mut cloud.points, coordinates, path, &mut self.report.warnings)?;
        cloud.map_from_sensor = position.and_then(|_| cloud.points.pop()).map(Pose::from);
        if cloud.map_from_sensor.is_some() || !is_timed {
            return Ok(vec![cloud]);
        }

        // The track tells where the sensor was for the points that were measured during the dive.
        let origin = |index| Some(Point3::from(self.map_from_sensor(cloud.point_time_s(index))?.translation.vector));
        let origins: Vec<_> = (0..cloud.points.len()).map(origin).collect();
        let mut on_track = PlacedScan { in_own_frame: false, ..cloud.clone() };
        on_track.retain(&origins.iter().map(Option::is_some).collect::<Vec<_>>());
        cloud.retain(&origins.iter().map(Option::is_none).collect::<Vec<_>>());
        on_track.origins = origins.into_iter().flatten().collect();
        on_track.map_from_sensor = on_track.origins.first().copied().map(Pose::from);
        Ok(vec![on_track, cloud])
    }

    /// A ping is already level, so only a position and a heading are applied to it.
    fn place_ping(&mut self, ping: Ping) -> Result<Option<PlacedScan>, Error> {
        let Ping { scan: Scan { time_s, points_m, intensities, .. }, transducer_m, heading, position, .. } = ping;
        let map_from_ping = match (self.frame.navigation, position) {
            (Some(navigation), _) => time_s.and_then(|time_s| navigation.map_from_vehicle.at(time_s)).map(|vehicle| {
                let ahead = vehicle * Vector3::x();
                let transducer = (vehicle * self.sensor.vehicle_from_sensor).translation;
                let level = enu_from_ned() * rotation_from_angles(0.0, 0.0, ahead.x.atan2(ahead.y));
                Pose::from_parts((transducer.vector - level * transducer_m.coords).into(), level)
            }),
            (None, Some(position)) => {
                let site = self.frame.anchor(position, None)?;
                let local = site.local().north_east(position).push(0.0);
                Some(site.map_pose(&Pose::from_parts(local.into(), rotation_from_angles(0.0, 0.0, heading))))
            }
            (None, None) => None,
        };
        let Some(map_from_ping) = map_from_ping else {
            self.count_unplaced(points_m.len() as u64);
            return Ok(None);
        };
        let map_from_sensor = Some(map_from_ping * Translation3::from(transducer_m));
        let points = points_m.iter().map(|point| map_from_ping * point).collect();
        Ok(Some(PlacedScan { time_s, map_from_sensor, points, intensities, ..PlacedScan::default() }))
    }

    fn place_beam(&mut self, beam: SonarBeam) -> Vec<PlacedScan> {
        self.report.read += 1;
        self.report.invalid += u64::from(!is_valid(&beam));
        let completed = if is_valid(&beam) { self.sweep.push(beam) } else { Vec::new() };
        self.place_sweep(completed)
    }

    fn place_sweep(&mut self, beams: Vec<SonarBeam>) -> Vec<PlacedScan> {
        if beams.is_empty() {
            return Vec::new();
        }
        let (scans, observations) = place_sweep(&beams, self.sensor, self.format, self.frame, self.resolution_m);
        self.report.at_rest += u64::from(self.frame.navigation.is_none());
        self.report.unplaced += (beams.len() - scans.iter().map(|scan| scan.fans.len()).sum::<usize>()) as u64;
        self.report.first_sweep.get_or_insert((beams, observations));
        scans
    }

    /// A scan less its returns that are not numbers or are too near, if any are left.
    fn without_invalid(&mut self, mut scan: PlacedScan) -> Option<PlacedScan> {
        let min_range_m = self.sensor.settings.min_range_m.max(MIN_RANGE_M);
        let is_valid = |index: usize| {
            scan.points[index].coords.sum().is_finite()
                && scan.range_m(index).is_none_or(|range_m| range_m >= min_range_m && range_m.is_finite())
        };
        let valid: Vec<_> = (0..scan.points.len()).map(is_valid).collect();
        self.report.read += valid.len() as u64;
        self.report.invalid += scan.retain(&valid);
        (!scan.points.is_empty()).then_some(scan)
    }
}

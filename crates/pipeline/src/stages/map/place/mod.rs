//! Puts what a range sensor logged into the map frame, each beam with the pose at its own time.

mod clouds;
mod head;
mod sonar;

use std::path::Path;

use divemap_core::geodesy::{Crs, Geodetic, Georeference};
use divemap_core::map_track::MapTrack;
use divemap_core::measurement::{Kind, Scalar};
use divemap_core::pose::{Pose, enu_from_ned, rotation_from_angles};
use divemap_core::scan::Scan;
use divemap_ingest::logs::is_bag;
use divemap_ingest::range::{Format, Options, Ping, Record};
use nalgebra::{Point3, Vector3};

use super::placed::Placed;
use crate::error::{Error, Result};
use crate::settings::Sensor;
use crate::workspace::inputs;
use crate::workspace::{Job, Warning};
pub(crate) use head::Head;
pub(crate) use sonar::FirstSweep;

/// No sea is deeper.
const DEEPEST_M: f64 = 12_000.0;

/// What ties the map frame down: the navigation, or else the first data that knows its place on the Earth.
pub(crate) struct Frame<'a> {
    pub(crate) navigation: Option<&'a MapTrack>,
    pub(crate) georeference: Option<Georeference>,
    /// That of a map being added to.
    preferred_crs: Option<Crs>,
}

impl<'a> Frame<'a> {
    pub(crate) fn new(navigation: Option<&'a MapTrack>, preferred_crs: Option<Crs>) -> Self {
        Self {
            navigation,
            georeference: navigation.and_then(|navigation| navigation.georeference.clone()),
            preferred_crs,
        }
    }

    /// The georeference, made about `place` if there is none yet. `own` is the CRS that the data came in.
    fn anchor(&mut self, job: &Job<'_>, place: Geodetic, own: Option<&Crs>) -> Result<&Georeference> {
        let site = &job.pipeline.site;
        let georeference = match self.georeference.take() {
            Some(georeference) => georeference,
            None => {
                let own = own.filter(|crs| crs.metres_per_unit() == 1.0);
                let crs = site.crs.as_ref().or(self.preferred_crs.as_ref()).or(own).cloned();
                Georeference::new(site.origin.unwrap_or(place), crs).map_err(Error::new)?
            }
        };
        Ok(self.georeference.insert(georeference))
    }
}

/// How the placing of one sensor's log went.
#[derive(Default)]
pub(crate) struct Report {
    pub(crate) format: Option<Format>,
    /// Returns or beams that were read, and those of them that had no pose or no usable range.
    pub(crate) read: u64,
    pub(crate) unplaced: u64,
    pub(crate) invalid: u64,
    /// Scans or sweeps that had no pose and no navigation, and were put at the origin.
    pub(crate) at_rest: u64,
    pub(crate) span_s: Option<(f64, f64)>,
    pub(crate) first_sweep: Option<FirstSweep>,
    pub(crate) warnings: Vec<Warning>,
}

pub(crate) type Each<'a> = &'a mut dyn FnMut(Placed) -> Result<()>;

struct Placer<'a, 'n> {
    job: &'a Job<'a>,
    sensor: &'a Sensor,
    frame: &'a mut Frame<'n>,
    each: Each<'a>,
    vehicle_from_sensor: Pose,
    head: Option<Head>,
    beams: sonar::Beams,
    report: Report,
}

pub(crate) fn options(sensor: &Sensor) -> Options {
    let mut options = Options::default();
    (options.sound_speed_mps, options.sonar_range_m) = (sensor.range.sound_speed_mps, sensor.range.sonar_range_m);
    options.log = sensor.log.clone();
    options
}

/// The format of one of a sensor's files, or `None` for a bag or a table of points, which `logs` reads.
pub(crate) fn format(sensor: &Sensor, path: &Path) -> Result<Option<Format>> {
    let format = if is_bag(path) { None } else { Format::recognise(path, &sensor.log)? };
    match format {
        Some(format) if format.kind() != sensor.kind => {
            let (name, kind) = (format.name(), format.kind().name());
            Err(Error::in_file(path, format!("is a {name}; give sensor {} `kind = \"{kind}\"`", sensor.name)))
        }
        // The reader of our own table then says what the file lacks.
        None if sensor.kind == Kind::Sonar => Ok(Some(Format::SonarTable)),
        None if sensor.kind == Kind::Laser && !is_bag(path) => Ok(Some(Format::LaserTable)),
        format => Ok(format),
    }
}

/// Streams the scans of a `points`, `laser` or `sonar` sensor.
pub(crate) fn scans(job: &Job<'_>, sensor: &Sensor, frame: &mut Frame<'_>, each: Each<'_>) -> Result<Report> {
    let mut placer = Placer::new(job, sensor, frame, each);
    if let Some(path) = &sensor.range.head_angles {
        let (head, damage) = Head::read(&job.pipeline.resolve(path), &sensor.range)?;
        placer.head = Some(head);
        placer.note_damage(damage);
    }
    let poses = clouds::Poses::read(job, sensor)?;
    for (index, path) in sensor.paths.iter().enumerate() {
        let Some(format) = format(sensor, path)? else {
            let one_file = Sensor { paths: vec![path.clone()], clock_offset_s: 0.0, ..sensor.clone() };
            inputs::read_scans(job, &one_file, &mut |scan| placer.take(Record::Scan(scan), path, None))?;
            continue;
        };
        placer.report.format = Some(format);
        let row = poses.row(index, path)?;
        let damage = format.read(path, &options(sensor), |record| placer.take(record, path, row))?;
        placer.note_damage(damage.warning());
    }
    placer.finish_beams()?;
    Ok(placer.report)
}

/// Streams an altimeter's readings as soundings of one beam each.
pub(crate) fn altitudes(
    job: &Job<'_>,
    sensor: &Sensor,
    readings: &[Scalar],
    frame: &mut Frame<'_>,
    each: Each<'_>,
) -> Result<Report> {
    let mut placer = Placer::new(job, sensor, frame, each);
    // Without navigation every sounding would fall on one spot. Larger values mark a lost bottom.
    let navigated = placer.frame.navigation.is_some();
    // A DVL reports the height above the seabed, and an echosounder the range along its beam, unless that points up.
    let is_height = sensor.kind == Kind::Velocity || (placer.vehicle_from_sensor * Vector3::z()).z < -0.7;
    for reading in readings.iter().filter(|reading| navigated && reading.value < DEEPEST_M) {
        placer.note_time(Some(reading.time_s));
        let Some(map_from_sensor) = placer.map_from_sensor(Some(reading.time_s)) else {
            (placer.report.read, placer.report.unplaced) = (placer.report.read + 1, placer.report.unplaced + 1);
            continue;
        };
        let down = if is_height { -Vector3::z() } else { map_from_sensor * Vector3::z() };
        let points = vec![Point3::from(map_from_sensor.translation.vector + down * reading.value.max(0.0))];
        placer.give(Placed {
            time_s: Some(reading.time_s),
            map_from_sensor: Some(map_from_sensor),
            points,
            ..Placed::default()
        })?;
    }
    Ok(placer.report)
}

impl<'a, 'n> Placer<'a, 'n> {
    fn new(job: &'a Job<'a>, sensor: &'a Sensor, frame: &'a mut Frame<'n>, each: Each<'a>) -> Self {
        let (vehicle_from_sensor, beams) = (sensor.mount.vehicle_from_sensor(), sonar::Beams::default());
        Self { job, sensor, frame, each, vehicle_from_sensor, head: None, beams, report: Report::default() }
    }

    fn take(&mut self, mut record: Record, path: &Path, row: Option<&divemap_ingest::range::PoseRow>) -> Result<()> {
        let time_s =
            row.and_then(|row| row.time_s).or(record.time_s()).map(|time_s| time_s + self.sensor.clock_offset_s);
        self.note_time(time_s);
        match &mut record {
            Record::Scan(scan) | Record::Cloud(scan, _) | Record::Ping(Ping { scan, .. }) => {
                scan.time_s = time_s;
                scan.world_from_sensor = row.and_then(|row| row.world_from_sensor).or(scan.world_from_sensor);
            }
            Record::Beam(beam) => beam.time_s = time_s,
            _ => {}
        }
        let needs_time = matches!(&record, Record::Beam(_) | Record::Scan(Scan { world_from_sensor: None, .. }));
        if needs_time && time_s.is_none() && self.frame.navigation.is_some() {
            return Err(Error::in_file(
                path,
                "has no times, so the navigation cannot place it; map it alone with `divemap map`",
            ));
        }
        match record {
            Record::Scan(scan) => self.scan(scan),
            Record::Cloud(scan, coordinates) => self.cloud(scan, coordinates, path),
            Record::Ping(ping) => self.ping(ping),
            Record::Beam(beam) => self.beam(beam),
            _ => Ok(()),
        }
    }

    fn note_time(&mut self, time_s: Option<f64>) {
        if let Some(time_s) = time_s {
            let (first_s, last_s) = self.report.span_s.unwrap_or((time_s, time_s));
            self.report.span_s = Some((first_s.min(time_s), last_s.max(time_s)));
        }
    }

    fn note_damage(&mut self, damage: Option<String>) {
        self.report
            .warnings
            .extend(damage.map(|damage| Warning::new(format!("sensor {}: {damage}", self.sensor.name), "")));
    }

    /// By the navigation. With none, the vehicle rests at the origin and heads north.
    fn map_from_sensor(&self, time_s: Option<f64>) -> Option<Pose> {
        let map_from_vehicle = match self.frame.navigation {
            Some(navigation) => navigation.map_from_vehicle.at(time_s?)?,
            None => Pose::from_parts(Default::default(), enu_from_ned()),
        };
        let mut pose = map_from_vehicle * self.vehicle_from_sensor;
        pose.translation.z = settle(pose.translation.z);
        Some(pose)
    }

    /// Places points of the sensor's frame.
    fn scan(&mut self, mut scan: Scan) -> Result<()> {
        let is_partial = self.head.as_mut().is_some_and(|head| !head.turn(&mut scan));
        let Scan { time_s, world_from_sensor, points_m: mut points, intensities, delays_s, .. } = scan;
        let (mut origins, mut placed) = (Vec::new(), vec![true; points.len()]);
        let mut map_from_sensor = world_from_sensor.or_else(|| self.map_from_sensor(time_s));
        if let Some(pose) = &world_from_sensor {
            points.iter_mut().for_each(|point| *point = pose * *point);
        } else {
            let mut last = (0.0, map_from_sensor);
            for (index, point) in points.iter_mut().enumerate() {
                let delay_s = delays_s.get(index).copied().unwrap_or(0.0);
                if delay_s != last.0 {
                    last = (delay_s, self.map_from_sensor(time_s.map(|time_s| time_s + f64::from(delay_s))));
                }
                let pose = last.1.unwrap_or_default();
                (*point, placed[index], map_from_sensor) =
                    (pose * *point, last.1.is_some(), map_from_sensor.or(last.1));
                point.z = settle(point.z);
                origins.extend((!delays_s.is_empty()).then_some(Point3::from(pose.translation.vector)));
            }
            self.report.at_rest += u64::from(self.frame.navigation.is_none() && !is_partial);
        }
        let in_own_frame = world_from_sensor.is_some();
        let mut scan = Placed {
            time_s,
            map_from_sensor,
            points,
            origins,
            intensities,
            delays_s,
            in_own_frame,
            is_partial,
            fans: Vec::new(),
        };
        let unplaced = scan.retain(&placed);
        (self.report.read, self.report.unplaced) = (self.report.read + unplaced, self.report.unplaced + unplaced);
        self.give(scan)
    }

    /// A ping is already level, so only a place and a heading are applied to it.
    fn ping(&mut self, ping: Ping) -> Result<()> {
        let Ping { scan: Scan { time_s, points_m, intensities, .. }, transducer_m, heading, position, .. } = ping;
        let map_from_ping = match (self.frame.navigation, position) {
            (Some(navigation), _) => time_s.and_then(|time_s| navigation.map_from_vehicle.at(time_s)).map(|vehicle| {
                let (ahead, transducer) = (vehicle * Vector3::x(), (vehicle * self.vehicle_from_sensor).translation);
                let level = enu_from_ned() * rotation_from_angles(0.0, 0.0, ahead.x.atan2(ahead.y));
                Pose::from_parts((transducer.vector - level * transducer_m.coords).into(), level)
            }),
            (None, Some(position)) => {
                let site = self.frame.anchor(self.job, position, None)?;
                let local = site.local().north_east(position).push(0.0);
                Some(site.map_pose(&Pose::from_parts(local.into(), rotation_from_angles(0.0, 0.0, heading))))
            }
            (None, None) => None,
        };
        let Some(pose) = map_from_ping else {
            self.report.read += points_m.len() as u64;
            self.report.unplaced += points_m.len() as u64;
            return Ok(());
        };
        let map_from_sensor = Some(pose * nalgebra::Translation3::from(transducer_m));
        self.give(Placed {
            time_s,
            map_from_sensor,
            points: points_m.iter().map(|point| pose * point).collect(),
            intensities,
            ..Placed::default()
        })
    }

    /// Hands a scan on, less its returns that are not numbers, or are at zero range or too near.
    fn give(&mut self, mut scan: Placed) -> Result<()> {
        // Far below any sensor's reach, and above the rounding of a point that was logged as 0, 0, 0.
        let least_m = self.sensor.range.min_range_m.max(1e-5);
        let usable = |index: usize| {
            scan.points[index].coords.sum().is_finite()
                && scan.range_m(index).is_none_or(|range_m| range_m >= least_m && range_m.is_finite())
        };
        let usable: Vec<_> = (0..scan.points.len()).map(usable).collect();
        self.report.read += usable.len() as u64;
        self.report.invalid += scan.retain(&usable);
        if scan.points.is_empty() { Ok(()) } else { (self.each)(scan) }
    }
}

/// Rounds a height to the micrometre. A level scan at z = 0 would otherwise fall into two layers of voxels by rounding.
fn settle(z_m: f64) -> f64 {
    (z_m * 1e6).round() / 1e6
}

//! The local obstacle map of a vehicle, from its laser or its scanning sonar, placed by its own navigation.

use divemap_core::pose::{Pose, rotation_from_angles};
use divemap_core::scan::SonarBeam;
use divemap_range::sonar::Detector;
use divemap_route::avoid::{BeamEnd, LiveGrid};
use nalgebra::{Point3, Vector2, Vector3};

use crate::controller::Readings;
use crate::scenario::Scenario;
use crate::vehicle::{Scanner, VehicleSettings};

/// Beams are read this many at a time. The detector needs many to tell noise and seabed from obstacles, but an
/// obstacle is not known until they are in.
const BATCH_BEAMS: usize = 60;
/// The published height of an obstacle's peak, of 255. Where the fan has met the seabed, a weaker one is a slope.
const MIN_PEAK_LEVEL: f64 = 110.0;
/// The fan may have met the seabed once it is this share of the altitude down, as the ground ahead may rise.
const SEABED_SHARE: f64 = 0.8;
/// The resolution of the sonar's grid, and how far the laser's blind sector is remembered. Empirical.
const CELLS_PER_STANDOFF: f64 = 6.0;
const MEMORY_STANDOFFS: f64 = 3.0;

pub(super) struct ObstacleMap {
    obstacles_m: Option<Vec<Vector2<f64>>>,
    source: Source,
}

/// `half_view` is half the laser's field of view.
enum Source {
    Sonar(Box<Sonar>),
    Laser { sensor_from_vehicle: Pose, half_view: f64, memory_m: f64 },
}

struct Sonar {
    vehicle_from_sensor: Pose,
    detector: Detector,
    /// From the middle of the fan to its lower edge.
    half_fan: f64,
    grid: LiveGrid,
    /// The beams not yet read, and where the head was for each.
    beams: Vec<SonarBeam>,
    poses: Vec<Pose>,
    /// How many more beams the first sweep needs.
    unseen: usize,
}

impl ObstacleMap {
    pub(super) fn new(vehicle: &VehicleSettings, scenario: &Scenario) -> Self {
        let (sonar, laser) = (&scenario.range.sonar, &scenario.range.laser);
        let standoff_m = vehicle.kind.radius_m() + vehicle.margin_m();
        let mut detector = Detector::default();
        detector.beam_width = sonar.beam_width_deg.to_radians();
        let source = match vehicle.scanner() {
            Scanner::Sonar => Source::Sonar(Box::new(Sonar {
                vehicle_from_sensor: sonar.mount.vehicle_from_sensor(),
                detector,
                half_fan: sonar.beam_height_deg.to_radians() / 2.0,
                grid: LiveGrid::new(standoff_m / CELLS_PER_STANDOFF),
                beams: Vec::new(),
                poses: Vec::new(),
                unseen: (sonar.sector_deg / sonar.step_deg) as usize,
            })),
            Scanner::Laser => Source::Laser {
                sensor_from_vehicle: laser.mount.vehicle_from_sensor().inverse(),
                half_view: laser.field_deg.to_radians() / 2.0,
                memory_m: MEMORY_STANDOFFS * standoff_m,
            },
        };
        Self { obstacles_m: None, source }
    }

    /// Takes in the latest readings. `None` until the scanner has made its first sweep.
    pub(super) fn update(&mut self, readings: &Readings) -> Option<&[Vector2<f64>]> {
        let [roll, pitch, heading] = readings.attitude;
        let pose = Pose::from_parts(readings.position_m.into(), rotation_from_angles(roll, pitch, heading));
        match (&mut self.source, &readings.laser_m) {
            (Source::Sonar(sonar), _) => self.obstacles_m = sonar.add(readings, &pose).or(self.obstacles_m.take()),
            (Source::Laser { sensor_from_vehicle, half_view, memory_m }, Some(points)) => {
                let sensor_from_local = *sensor_from_vehicle * pose.inverse();
                let obstacles_m = self.obstacles_m.get_or_insert_default();
                obstacles_m.retain(|place| {
                    let in_sensor = (sensor_from_local * Point3::from(place.push(readings.position_m.z))).coords.xy();
                    in_sensor.x < half_view.cos() * in_sensor.norm() && in_sensor.norm() < *memory_m
                });
                // Noise would carry a few points into the blind sector at every scan, and they would pile up there.
                obstacles_m.drain(..obstacles_m.len().saturating_sub(points.len().max(100)));
                obstacles_m.extend(points.iter().map(|point| (pose * point).coords.xy()));
            }
            _ => {}
        }
        self.obstacles_m.as_deref()
    }
}

impl Sonar {
    /// Returns the grid's obstacles whenever they may have changed.
    fn add(&mut self, readings: &Readings, local_from_vehicle: &Pose) -> Option<Vec<Vector2<f64>>> {
        self.beams.extend_from_slice(&readings.sonar);
        self.poses.resize(self.beams.len(), local_from_vehicle * self.vehicle_from_sensor);
        if self.beams.len() < BATCH_BEAMS {
            return None;
        }
        self.unseen = self.unseen.saturating_sub(self.beams.len());
        let detections = self.detector.detect(&self.beams).beams;
        for ((beam, pose), detection) in self.beams.drain(..).zip(self.poses.drain(..)).zip(detections) {
            let direction = pose * Vector3::new(beam.bearing.cos(), beam.bearing.sin(), 0.0);
            let (from_m, heading) = (pose.translation.vector.xy(), direction.y.atan2(direction.x));
            let lowest_m = detection.clear_m * (direction.z.asin() + self.half_fan).sin();
            let near_seabed = readings.altitude_m.is_some_and(|altitude_m| lowest_m > SEABED_SHARE * altitude_m);
            let end = match detection.echo_m {
                Some(_) if !near_seabed => BeamEnd::Obstacle,
                Some(_) if detection.strength >= MIN_PEAK_LEVEL => BeamEnd::Doubtful,
                _ => BeamEnd::Open,
            };
            self.grid.add_beam(from_m, heading, self.detector.beam_width, detection.clear_m, end);
        }
        (self.unseen == 0).then(|| self.grid.obstacles_m())
    }
}

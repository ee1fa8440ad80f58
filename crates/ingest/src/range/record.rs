//! What the readers of range data hand over.

use std::sync::{Mutex, PoisonError};

use divemap_core::geodesy::{Geodetic, InputCrs};
use divemap_core::pose::Pose;
use divemap_core::scan::{Scan, SonarBeam};
use nalgebra::Point3;

/// What a range file holds, a piece at a time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Record {
    /// Points in the sensor's frame. Ranges that mean "no return" are left out.
    Scan(Scan),
    /// Part of a cloud file. Nothing but the file's CRS tells which frame its points are in.
    Cloud(Scan, Coordinates),
    /// A multibeam ping.
    Ping(Ping),
    /// A beam of a scanning sonar.
    Beam(SonarBeam),
}

impl Record {
    /// When it began, if the file says.
    pub fn time_s(&self) -> Option<f64> {
        match self {
            Self::Scan(scan) | Self::Cloud(scan, _) | Self::Ping(Ping { scan, .. }) => scan.time_s,
            Self::Beam(beam) => beam.time_s,
        }
    }

    /// The record with the time and pose that a pose table gives it, and the clock offset added.
    #[doc(hidden)]
    pub fn stamped(mut self, row: Option<&PoseRow>, clock_offset_s: f64) -> Self {
        let time_s = row.and_then(|row| row.time_s).or(self.time_s()).map(|time_s| time_s + clock_offset_s);
        match &mut self {
            Self::Scan(scan) | Self::Cloud(scan, _) | Self::Ping(Ping { scan, .. }) => {
                scan.time_s = time_s;
                scan.world_from_sensor = row.and_then(|row| row.world_from_sensor).or(scan.world_from_sensor);
            }
            Self::Beam(beam) => beam.time_s = time_s,
        }
        self
    }
}

/// What a cloud file says of its coordinates.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coordinates {
    /// The horizontal CRS, if it is projected and has a code.
    pub epsg: Option<u32>,
    /// Whether x and y are degrees of longitude and latitude.
    pub geographic: bool,
    /// The length of one unit of x and y, and of one of z, which is negative if z is a depth.
    pub metres_per_unit: [f64; 2],
    /// All that the file states.
    #[doc(hidden)]
    pub crs: Option<&'static InputCrs>,
}

impl Coordinates {
    pub(super) fn of(crs: InputCrs) -> Self {
        // This type is `Copy`, so each distinct system is kept for as long as the program runs.
        static SYSTEMS: Mutex<Vec<&InputCrs>> = Mutex::new(Vec::new());
        let mut systems = SYSTEMS.lock().unwrap_or_else(PoisonError::into_inner);
        let known = systems.iter().copied().find(|&known| *known == crs);
        let crs = known.unwrap_or_else(|| Box::leak(Box::new(crs)));
        systems.extend(known.is_none().then_some(crs));
        Self {
            epsg: crs.projected_epsg(),
            geographic: crs.is_geographic(),
            metres_per_unit: crs.metres_per_unit(),
            crs: Some(crs),
        }
    }
}

impl Default for Coordinates {
    fn default() -> Self {
        Self { epsg: None, geographic: false, metres_per_unit: [1.0; 2], crs: None }
    }
}

/// Soundings with roll, pitch and refraction already applied.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ping {
    /// Points forward and to starboard of `position`, and below the waterline. Intensities are in dB.
    pub scan: Scan,
    /// In the same frame.
    pub transducer_m: Point3<f64>,
    /// Clockwise from true north.
    pub heading: f64,
    /// `None` if the file has no fix near the ping's time.
    pub position: Option<Geodetic>,
}

/// One row of a table that says where, or when, each cloud file was taken.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PoseRow {
    /// The file's name; `None` if the rows are in the order of the files.
    pub file: Option<String>,
    /// When it was taken.
    pub time_s: Option<f64>,
    /// In a frame with z up.
    pub world_from_sensor: Option<Pose>,
}

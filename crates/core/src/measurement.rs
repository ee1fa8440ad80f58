//! What navigation sensors report, in SI units and in each sensor's own frame.
//!
//! Each type starts from `new` with what is always known; the optional fields are then set directly.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::geodesy::Geodetic;

/// What a sensor measures: the `kind` of its section in a pipeline file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// Velocity over ground, by axes or by beams.
    Velocity,
    /// Roll, pitch, heading or turn rate.
    Attitude,
    /// Depth or pressure.
    Depth,
    /// Distance to the seabed.
    Altitude,
    /// GPS, or USBL that is already georeferenced.
    Position,
    /// Raw USBL, relative to its transceiver.
    Usbl,
    /// Position and attitude from navigation made elsewhere.
    Pose,
    /// Wheel odometry.
    Wheels,
    /// Frames.
    Camera,
    /// Points in the sensor's frame.
    Points,
    /// Ranges of a 2D or rotating laser scanner.
    Laser,
    /// Echo bins of a scanning sonar.
    Sonar,
    /// A tide table.
    Tide,
}

impl Kind {
    /// The name used in pipeline files.
    pub fn name(self) -> &'static str {
        match self {
            Self::Velocity => "velocity",
            Self::Attitude => "attitude",
            Self::Depth => "depth",
            Self::Altitude => "altitude",
            Self::Position => "position",
            Self::Usbl => "usbl",
            Self::Pose => "pose",
            Self::Wheels => "wheels",
            Self::Camera => "camera",
            Self::Points => "points",
            Self::Laser => "laser",
            Self::Sonar => "sonar",
            Self::Tide => "tide",
        }
    }

    /// Whether the sensor's log is scans for the map.
    pub fn is_range(self) -> bool {
        matches!(self, Self::Points | Self::Laser | Self::Sonar)
    }

    /// Whether the sensor's log is [`Readings`] for the track.
    pub fn is_navigation(self) -> bool {
        !self.is_range() && self != Self::Camera
    }
}

/// Velocity over ground.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Velocity {
    /// When it was measured.
    pub time_s: f64,
    /// Of the sensor, along its own axes.
    pub velocity_mps: Vector3<f64>,
    /// The logged standard deviation on each axis.
    pub sigma_mps: Option<f64>,
    /// False where the sensor marked the reading as bad, such as on losing the bottom.
    pub valid: bool,
}

impl Velocity {
    /// A valid reading with no logged error.
    pub fn new(time_s: f64, velocity_mps: Vector3<f64>) -> Self {
        Self { time_s, velocity_mps, sigma_mps: None, valid: true }
    }
}

/// Velocity over ground along each beam of a DVL.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BeamVelocity {
    /// When it was measured.
    pub time_s: f64,
    /// Positive while the sensor moves toward the seabed along that beam; `None` for a lost or absent beam.
    pub along_beam_mps: [Option<f64>; 4],
}

impl BeamVelocity {
    /// A reading of up to four beams.
    pub fn new(time_s: f64, along_beam_mps: [Option<f64>; 4]) -> Self {
        Self { time_s, along_beam_mps }
    }
}

/// Any part of a sensor's attitude in north, east, down.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Attitude {
    /// When it was measured.
    pub time_s: f64,
    /// Positive with starboard down.
    pub roll: Option<f64>,
    /// Positive with the bow up.
    pub pitch: Option<f64>,
    /// Clockwise from north.
    pub heading: Option<f64>,
    /// Radians per second about the sensor's z axis.
    pub yaw_rate: Option<f64>,
}

impl Attitude {
    /// A reading with no angle set yet.
    pub fn new(time_s: f64) -> Self {
        Self { time_s, roll: None, pitch: None, heading: None, yaw_rate: None }
    }
}

/// One number at one time: a depth, a pressure, an altitude or a tide.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scalar {
    /// When it was measured.
    pub time_s: f64,
    /// In the unit that its list in [`Readings`] names.
    pub value: f64,
}

impl Scalar {
    /// A reading.
    pub fn new(time_s: f64, value: f64) -> Self {
        Self { time_s, value }
    }
}

/// A horizontal position, as it was logged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// Latitude and longitude.
    Geodetic(Geodetic),
    /// Metres from the site's origin.
    Local {
        /// Toward true north.
        north_m: f64,
        /// Toward east.
        east_m: f64,
    },
}

/// A position fix.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fix {
    /// When it was measured.
    pub time_s: f64,
    /// Where the antenna or beacon was.
    pub place: Place,
    /// Its depth, positive down.
    pub depth_m: Option<f64>,
    /// The logged standard deviation on each axis.
    pub sigma_m: Option<f64>,
}

impl Fix {
    /// A fix with no depth and no logged error.
    pub fn new(time_s: f64, place: Place) -> Self {
        Self { time_s, place, depth_m: None, sigma_m: None }
    }
}

/// A beacon as a USBL transceiver sees it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct UsblFix {
    /// When it was measured.
    pub time_s: f64,
    /// Forward, starboard and down in the transceiver's frame.
    pub offset_m: Vector3<f64>,
}

impl UsblFix {
    /// A fix from its offset.
    pub fn new(time_s: f64, offset_m: Vector3<f64>) -> Self {
        Self { time_s, offset_m }
    }
}

/// How much of its ship's attitude a USBL has already applied to its fixes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum UsblAxes {
    /// None: they roll, pitch and turn with the ship.
    #[default]
    Transceiver,
    /// Roll and pitch: they are level, with x toward the bow.
    Level,
    /// All: they are north, east and down.
    North,
}

/// Wheel travel since the reading before.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct WheelTravel {
    /// The end of the interval.
    pub time_s: f64,
    /// Of the left wheels, positive ahead.
    pub left_m: f64,
    /// Of the right wheels, positive ahead.
    pub right_m: f64,
}

impl WheelTravel {
    /// A reading.
    pub fn new(time_s: f64, left_m: f64, right_m: f64) -> Self {
        Self { time_s, left_m, right_m }
    }
}

/// All that one navigation sensor logged. Each list is in time order, and every number is finite.
///
/// A sensor may fill several lists: a DVL gives velocities and altitudes, a pose table fixes and attitudes.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Readings {
    /// Velocity by axes.
    pub velocities: Vec<Velocity>,
    /// Velocity by beams.
    pub beams: Vec<BeamVelocity>,
    /// Angles and turn rates.
    pub attitudes: Vec<Attitude>,
    /// Depth below the surface.
    pub depths_m: Vec<Scalar>,
    /// Pressure above that of the air.
    pub pressures_dbar: Vec<Scalar>,
    /// Distance from the sensor to the seabed.
    pub altitudes_m: Vec<Scalar>,
    /// Position fixes.
    pub fixes: Vec<Fix>,
    /// Raw USBL fixes.
    pub usbl: Vec<UsblFix>,
    /// Wheel odometry.
    pub wheels: Vec<WheelTravel>,
    /// Height of the water above the vertical datum.
    pub tides_m: Vec<Scalar>,
    /// Whether the log says that its headings are from magnetic north.
    pub magnetic: bool,
    /// The axes of the raw USBL fixes.
    pub usbl_axes: UsblAxes,
}

impl Readings {
    /// The distinct times of all its lists, earliest first.
    #[doc(hidden)]
    pub fn times_s(&self) -> Vec<f64> {
        let scalars = self.depths_m.iter().chain(&self.pressures_dbar).chain(&self.altitudes_m).chain(&self.tides_m);
        let mut times_s: Vec<f64> = scalars.map(|reading| reading.time_s).collect();
        times_s.extend(self.velocities.iter().map(|reading| reading.time_s));
        times_s.extend(self.beams.iter().map(|reading| reading.time_s));
        times_s.extend(self.attitudes.iter().map(|reading| reading.time_s));
        times_s.extend(self.fixes.iter().map(|reading| reading.time_s));
        times_s.extend(self.usbl.iter().map(|reading| reading.time_s));
        times_s.extend(self.wheels.iter().map(|reading| reading.time_s));
        times_s.sort_by(f64::total_cmp);
        times_s.dedup();
        times_s
    }

    /// Adds a clock offset to every time.
    #[doc(hidden)]
    pub fn shift_times(&mut self, offset_s: f64) {
        let scalars = [&mut self.depths_m, &mut self.pressures_dbar, &mut self.altitudes_m, &mut self.tides_m];
        scalars.into_iter().flatten().for_each(|reading| reading.time_s += offset_s);
        self.velocities.iter_mut().for_each(|reading| reading.time_s += offset_s);
        self.beams.iter_mut().for_each(|reading| reading.time_s += offset_s);
        self.attitudes.iter_mut().for_each(|reading| reading.time_s += offset_s);
        self.fixes.iter_mut().for_each(|reading| reading.time_s += offset_s);
        self.usbl.iter_mut().for_each(|reading| reading.time_s += offset_s);
        self.wheels.iter_mut().for_each(|reading| reading.time_s += offset_s);
    }
}

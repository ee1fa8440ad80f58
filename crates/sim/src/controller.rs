//! All that passes between a simulated vehicle and whatever steers it.

use divemap_core::scan::SonarBeam;
use nalgebra::{Point3, Vector3};
use serde::Serialize;

/// The period of the control loop.
pub(crate) const CONTROL_S: f64 = 0.05;
pub(crate) const FINDER_RANGE_M: f64 = 5.0;

/// Steers one vehicle from its sensors alone. This one holds an ROV at a depth of 3 m:
///
/// ```
/// use divemap_sim::{Controller, Drive, Readings, Rehearsal, Scenario};
///
/// struct Hover;
///
/// impl Controller for Hover {
///     fn control(&mut self, readings: &Readings) -> Drive {
///         let down = 30.0 * (3.0 - readings.position_m.z) - 25.0 * readings.velocity_mps.z;
///         Drive::Thrusters([0.0, 0.0, 0.0, 0.0, down, down])
///     }
/// }
///
/// let scenario: Scenario = toml::from_str("duration_s = 20\n[vehicles.rov]\nstart_m = [0, 0, 1]")?;
/// let report = Rehearsal::new(&scenario)?.with_controller("rov", Hover)?.run();
/// assert!((report.summaries()[0].end_m[2] - 3.0).abs() < 0.1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Controller {
    /// Called 20 times a simulated second.
    fn control(&mut self, readings: &Readings) -> Drive;

    /// Called after each [`control`](Self::control). By default the vehicle runs until the scenario's time is up.
    fn status(&self) -> Status {
        Status::default()
    }
}

/// What a vehicle's sensors say now.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Readings {
    /// Since the start.
    pub time_s: f64,
    /// North, east and depth by the on-board Kalman filter, from the DVL or wheels, compass, pressure sensor and USBL.
    pub position_m: Point3<f64>,
    /// Forward, starboard and down over the ground, by that filter.
    pub velocity_mps: Vector3<f64>,
    /// Whether the DVL or the wheels are measuring the velocity. If not, it is little more than a guess.
    pub has_velocity: bool,
    /// Roll, pitch and heading, in radians.
    pub attitude: [f64; 3],
    /// Clockwise, in radians a second.
    pub turn_rate: f64,
    /// From the vehicle's centre to whatever is under it, by the DVL.
    pub altitude_m: Option<f64>,
    /// From the centre to the nearest thing within 5 m: ahead, astern, to starboard, to port, below and above.
    pub ranges_m: [Option<f64>; 6],
    /// The same in eight level sectors, clockwise from the bow.
    pub sweep_m: [Option<f64>; 8],
    /// The scanning sonar's beams since the last call.
    pub sonar: Vec<SonarBeam>,
    /// The returns of the laser in the vehicle's frame, if it has made a scan since the last call.
    pub laser_m: Option<Vec<Point3<f64>>>,
}

/// What a controller asks of the motors. The wrong kind for the vehicle, or a value that is not a number, stops them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Drive {
    /// Newtons, up to 35 either way. The first four push ahead and to starboard, port, port and starboard; the first
    /// and third turn the ROV clockwise. The last two push down, on the port and the starboard side.
    Thrusters([f64; 6]),
    /// The speeds of the left and the right wheels, up to 2 m/s either way.
    Wheels([f64; 2]),
}

/// What a controller says it is doing. The simulator judges that against the truth.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Status {
    /// For the state log.
    pub activity: String,
    /// Whether the camera is taking frames.
    pub camera_on: bool,
    /// The north, east and depth that it is making for, and how near it has to get.
    pub goal_m: Option<(Point3<f64>, f64)>,
    /// The depth that it has reached and is keeping.
    pub held_depth_m: Option<f64>,
    /// How its work has ended, and why. A rehearsal stops when that of all vehicles has.
    pub ending: Option<(Ending, String)>,
}

/// How a mission ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Ending {
    /// All steps were done.
    Completed,
    /// The alarm went off.
    Alarm,
    /// A step took longer than it may.
    TimedOut,
    /// The avoidance method went in circles or came to rest.
    Trapped,
    /// The avoidance method found that there is no way to the goal.
    Unreachable,
    /// The scenario's time was up.
    Unfinished,
}

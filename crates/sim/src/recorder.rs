//! Writes the files of a dive: each sensor's log, the pipeline file and the true track.

use std::fmt::Write;

use divemap_core::geodesy::LocalFrame;
use divemap_core::pose::{Mount, Pose, PoseTrack};
use divemap_core::work::Progress;
use nalgebra::Point3;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::scenario::Scenario;
use crate::world::World;

/// The most rows in one simulated log, which is held in memory until it is written.
const MOST_ROWS: f64 = 5e7;

/// Why a simulation stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("{key}: {cause}")]
    Setting {
        /// Its full name in the scenario file.
        key: &'static str,
        /// What is wrong with it.
        cause: String,
    },
    /// A setting of one vehicle cannot be used.
    #[error("vehicles.{name}.{key}: {cause}")]
    Vehicle {
        /// The vehicle.
        name: String,
        /// The setting's name in the vehicle's section.
        key: &'static str,
        /// What is wrong with it.
        cause: String,
    },
    /// A file could not be made.
    #[error("{0}")]
    File(String),
}

/// Takes the files of a simulated dive.
pub trait Files: Sync {
    /// Stores one whole file under a relative name such as `frames/0001.jpg`. Called from any thread.
    fn put(&self, name: &str, bytes: &[u8]) -> Result<(), String>;
}

/// One vehicle's true motion through a world, and where its logs go.
pub(crate) struct Recorder<'a> {
    pub(crate) scenario: &'a Scenario,
    pub(crate) world: &'a World,
    pub(crate) progress: &'a dyn Progress,
    pub(crate) local: LocalFrame,
    local_from_vehicle: &'a PoseTrack,
    files: &'a dyn Files,
}

impl<'a> Recorder<'a> {
    pub(crate) fn new(
        scenario: &'a Scenario,
        world: &'a World,
        local_from_vehicle: &'a PoseTrack,
        files: &'a dyn Files,
        progress: &'a dyn Progress,
    ) -> Self {
        Self { scenario, world, progress, local: LocalFrame::new(scenario.origin), local_from_vehicle, files }
    }

    /// `more_sensors` is added to the pipeline file.
    pub(crate) fn record(&self, more_sensors: &str) -> Result<(), Error> {
        self.progress.begin("Simulating the logs", None);
        let mut truth = format!("time,{PLACE_COLUMNS},roll_deg,pitch_deg,heading_deg\n");
        for time_s in self.ticks(10.0, 0.0) {
            let pose = self.pose(time_s);
            let (roll, pitch, heading) = pose.rotation.euler_angles();
            let [roll, pitch, heading] = [roll, pitch, heading].map(f64::to_degrees);
            let (place, heading) = (self.place_cells(pose * Point3::origin()), heading.rem_euclid(360.0));
            row(&mut truth, format_args!("{time_s:.3},{place},{roll:.4},{pitch:.4},{heading:.4}"));
        }
        self.put("truth/trajectory.csv", truth)?;

        let mut pipeline = String::from("# A simulated dive. What really happened is in truth/.\nversion = 1\n");
        for sensor in self.scenario.sensors() {
            pipeline += &sensor.record(self)?;
        }
        self.put("pipeline.toml", pipeline + more_sensors)
    }

    pub(crate) fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<(), Error> {
        self.files.put(name, bytes.as_ref()).map_err(Error::File)
    }

    /// The first and last times of the dive.
    pub(crate) fn span_s(&self) -> [f64; 2] {
        let samples = self.local_from_vehicle.samples();
        [samples.first(), samples.last()].map(|sample| sample.map_or(0.0, |sample| sample.0))
    }

    /// Times through the dive at a rate, from `delay_s` after its start, to whole milliseconds as the logs give them.
    pub(crate) fn ticks(&self, rate_hz: f64, delay_s: f64) -> impl Iterator<Item = f64> + use<> {
        let [start_s, end_s] = self.span_s();
        let times = (0u32..).map(move |tick| ((start_s + delay_s + f64::from(tick) / rate_hz) * 1e3).round() / 1e3);
        times.take_while(move |&time_s| time_s <= end_s)
    }

    /// Refuses a log that would be too long to hold. `key` is the setting to lower.
    pub(crate) fn check_rows(&self, key: &'static str, rows_per_s: f64) -> Result<(), Error> {
        let [start_s, end_s] = self.span_s();
        match (end_s - start_s) * rows_per_s {
            rows if rows <= MOST_ROWS => Ok(()),
            rows => Err(Error::Setting { key, cause: format!("gives {rows:.0} rows; the limit is {MOST_ROWS:.0}") }),
        }
    }

    /// The true local_from_vehicle. Before and after the dive the vehicle holds still.
    pub(crate) fn pose(&self, time_s: f64) -> Pose {
        let [start_s, end_s] = self.span_s();
        self.local_from_vehicle.at(time_s.clamp(start_s, end_s)).unwrap_or_default()
    }

    /// The noise of one sensor, or of one `part` of its log. Adding a sensor leaves the others' noise as it was.
    pub(crate) fn noise(&self, sensor: &str, part: u64) -> Noise {
        Noise::new(self.scenario.seed, sensor, part)
    }

    /// The cells of [`PLACE_COLUMNS`] for a point.
    pub(crate) fn place_cells(&self, point: Point3<f64>) -> String {
        let place = self.local.geodetic(point.coords.xy());
        format!("{:.9},{:.9},{:.4},{:.4},{:.4}", place.latitude_deg, place.longitude_deg, point.x, point.y, point.z)
    }
}

pub(crate) const PLACE_COLUMNS: &str = "latitude_deg,longitude_deg,north_m,east_m,depth_m";

pub(crate) struct Noise(pub(crate) ChaCha8Rng);

impl Noise {
    pub(crate) fn new(seed: u64, sensor: &str, part: u64) -> Self {
        let stream = sensor.bytes().fold(part, |sum, byte| sum.wrapping_mul(0x0100_0000_01B3) ^ u64::from(byte));
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(stream);
        Self(random)
    }

    pub(crate) fn normal(&mut self, sigma: f64) -> f64 {
        let unit: f64 = StandardNormal.sample(&mut self.0);
        unit * sigma
    }
}

/// Adds a line to a table.
pub(crate) fn row(table: &mut String, cells: std::fmt::Arguments<'_>) {
    // Writing to a string cannot fail.
    let _ = writeln!(table, "{cells}");
}

/// A sensor's section of the pipeline file. More keys may be appended.
pub(crate) fn section(name: &str, kind: &str, path: &str, mount: &Mount) -> String {
    let Mount { xyz_m, rpy_deg, .. } = mount;
    let mount = format!("mount = {{ xyz_m = {xyz_m:?}, rpy_deg = {rpy_deg:?} }}");
    format!("\n[sensors.{name}]\nkind = \"{kind}\"\npath = \"{path}\"\n{mount}\n")
}

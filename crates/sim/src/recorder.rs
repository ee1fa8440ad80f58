//! What the sensors' logs are made from and written with: the true track, the clock, the noise and the files.

use std::fmt::Write;

use divemap_core::geodesy::LocalFrame;
use divemap_core::pose::{Mount, Pose, PoseTrack};
use divemap_core::work::Progress;
use nalgebra::Point3;

use crate::error::Error;
use crate::noise::Noise;
use crate::world::World;

/// Of one simulated log, which is held in memory until it is written.
const MAX_ROWS: f64 = 5e7;
const TRUTH_RATE_HZ: f64 = 10.0;
pub(crate) const PLACE_COLUMNS: &str = "latitude_deg,longitude_deg,north_m,east_m,depth_m";

/// Takes the files of a simulated dive.
pub trait Files: Sync {
    /// Stores one whole file under a relative name such as `frames/0001.jpg`. Called from any thread.
    fn put(&self, name: &str, bytes: &[u8]) -> Result<(), String>;
}

/// One vehicle's true motion through a world, and where its logs go.
pub(crate) struct Recorder<'a> {
    pub(crate) seed: u64,
    pub(crate) world: &'a World,
    pub(crate) local: LocalFrame,
    /// The true local_from_vehicle.
    pub(crate) track: &'a PoseTrack,
    pub(crate) files: &'a dyn Files,
    /// Put before each file's name.
    pub(crate) folder: &'a str,
    pub(crate) progress: &'a dyn Progress,
}

impl Recorder<'_> {
    pub(crate) fn put(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<(), Error> {
        self.files.put(&format!("{}{name}", self.folder), bytes.as_ref()).map_err(Error::File)
    }

    /// Stores a sensor's log, and returns its section of the pipeline file, to which more keys may be appended.
    pub(crate) fn log(&self, name: &str, kind: &str, mount: &Mount, path: &str, rows: &str) -> Result<String, Error> {
        self.put(path, rows)?;
        let mount = format!("{{ xyz_m = {:?}, rpy_deg = {:?} }}", mount.xyz_m, mount.rpy_deg);
        Ok(format!("\n[sensors.{name}]\nkind = \"{kind}\"\npath = \"{path}\"\nmount = {mount}\n"))
    }

    pub(crate) fn put_true_track(&self) -> Result<(), Error> {
        let mut truth = format!("time,{PLACE_COLUMNS},roll_deg,pitch_deg,heading_deg\n");
        for time_s in self.ticks(TRUTH_RATE_HZ, 0.0, &[]) {
            let pose = self.pose(time_s);
            let [roll, pitch, heading] = <[f64; 3]>::from(pose.rotation.euler_angles()).map(f64::to_degrees);
            let (place, heading) = (self.place_cells(pose * Point3::origin()), heading.rem_euclid(360.0));
            row(&mut truth, format_args!("{time_s:.3},{place},{roll:.4},{pitch:.4},{heading:.4}"));
        }
        self.put("truth/trajectory.csv", truth)
    }

    /// The first and last times of the dive.
    pub(crate) fn span_s(&self) -> [f64; 2] {
        let samples = self.track.samples();
        [samples.first(), samples.last()].map(|sample| sample.map_or(0.0, |sample| sample.0))
    }

    /// A sensor's sampling times outside its outages, to whole milliseconds as the logs give them. Each sensor has a
    /// `phase_s` of its own, since real ones do not sample together.
    pub(crate) fn ticks(&self, rate_hz: f64, phase_s: f64, outages_s: &[[f64; 2]]) -> Vec<f64> {
        let [start_s, end_s] = self.span_s();
        let times = (0u32..).map(|tick| ((start_s + phase_s + f64::from(tick) / rate_hz) * 1e3).round() / 1e3);
        times.take_while(|&time_s| time_s <= end_s).filter(|&time_s| !in_outage(outages_s, time_s - start_s)).collect()
    }

    /// Refuses a log that would be too long to hold. `key` is the setting to lower.
    pub(crate) fn check_rows(&self, key: &'static str, rows_per_s: f64) -> Result<(), Error> {
        let [start_s, end_s] = self.span_s();
        match (end_s - start_s) * rows_per_s {
            rows if rows <= MAX_ROWS => Ok(()),
            rows => Err(Error::Setting { key, cause: format!("gives {rows:.0} rows; the limit is {MAX_ROWS:.0}") }),
        }
    }

    /// The true local_from_vehicle. Before and after the dive the vehicle holds still.
    pub(crate) fn pose(&self, time_s: f64) -> Pose {
        let [start_s, end_s] = self.span_s();
        self.track.at(time_s.clamp(start_s, end_s)).unwrap_or_default()
    }

    /// The noise of one sensor, or of one `part` of its log. Adding a sensor leaves the others' noise as it was.
    pub(crate) fn noise(&self, sensor: &str, part: u64) -> Noise {
        Noise::new(self.seed, sensor, part)
    }

    /// The cells of [`PLACE_COLUMNS`] for a point.
    pub(crate) fn place_cells(&self, point: Point3<f64>) -> String {
        let place = self.local.geodetic(point.coords.xy());
        format!("{:.9},{:.9},{:.4},{:.4},{:.4}", place.latitude_deg, place.longitude_deg, point.x, point.y, point.z)
    }
}

/// Whether a time from the start of the dive lies in any of these spans.
pub(crate) fn in_outage(outages_s: &[[f64; 2]], elapsed_s: f64) -> bool {
    outages_s.iter().any(|&[from_s, to_s]| (from_s..to_s).contains(&elapsed_s))
}

/// Adds a line to a table.
pub(crate) fn row(table: &mut String, cells: std::fmt::Arguments<'_>) {
    // Writing to a string cannot fail.
    let _ = writeln!(table, "{cells}");
}

/// A header's names for a row of values: `,bin_0,bin_1` and so on.
pub(crate) fn numbered_columns(stem: &str, count: usize) -> String {
    (0..count).map(|index| format!(",{stem}_{index}")).collect()
}

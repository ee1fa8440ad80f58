//! What the readers of logs return.

use std::path::PathBuf;

use divemap_core::measurement::{Kind, Readings};
use divemap_core::pose::Mount;

use super::sink::FOREIGN_RANK;
use super::{Damage, Format, Note};

/// What was read of one sensor.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Log {
    /// The format, and the stream if the format has several.
    pub format: String,
    /// Empty for scans and frames.
    pub readings: Readings,
    /// The times of scans or frames, where [`read`] was asked for them.
    pub times_s: Vec<f64>,
    /// The count of records that were damaged, or dropped for their times.
    pub rejected: u64,
    /// What the user should hear of.
    pub notes: Vec<Note>,
    /// Where the sensor sits, if a bag's transforms say.
    pub mount: Option<Mount>,
    /// The calibration that a bag gives for its frames, as the text of a ROS camera_info file.
    pub camera_info: Option<String>,
}

impl Log {
    pub(super) fn count(&mut self, damage: &Damage) {
        self.rejected += damage.count();
        self.notes.extend(damage.warning().map(|warning| Note::note("damaged-records", warning, "")));
    }
}

/// All that a log holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LogContents {
    /// Of its first file.
    pub format: Format,
    /// Those with readings, in the order of their first records.
    pub streams: Vec<Stream>,
    /// Whether gravity, as a ROS IMU in the log measures it, shows a z axis that points down.
    pub z_points_down: bool,
    /// The columns, sheets and topics that no stream reads.
    #[doc(hidden)]
    pub unused: Vec<String>,
    /// What the user should hear of.
    pub notes: Vec<Note>,
}

/// A frame that a log lists.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LoggedFrame {
    /// When it was taken.
    pub time_s: f64,
    /// Its image file.
    pub path: PathBuf,
}

impl LoggedFrame {
    /// A frame and its time.
    pub fn new(time_s: f64, path: PathBuf) -> Self {
        Self { time_s, path }
    }
}

/// One series of records in a log.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stream {
    /// As the `stream` setting names it; empty in a table.
    pub name: String,
    /// The kind of sensor that reads it.
    pub kind: Kind,
    /// Of a log's streams of one kind, that with the least rank is read unless the setting names another.
    pub rank: u8,
    /// Whether it is the vehicle's own estimate or command, rather than a sensor.
    pub derived: bool,
    /// Empty for scans and frames.
    pub readings: Readings,
    /// The times of scans or frames.
    pub times_s: Vec<f64>,
    /// Whether its axes were taken as east, north, up, for want of a setting.
    pub assumed_enu: bool,
    /// The air's pressure, where a table's pressures seem to include it.
    pub(crate) suspected_air_dbar: Option<f64>,
    /// What was repaired or guessed in it.
    pub notes: Vec<Note>,
    /// Where the sensor sits, if a bag's transforms say.
    pub mount: Option<Mount>,
}

impl Stream {
    /// Whether it is another vehicle's, or measures the air in the hull. Such a stream is read only by its name.
    pub fn is_foreign(&self) -> bool {
        self.rank >= FOREIGN_RANK
    }

    /// The times of its records, whether those are readings, scans or frames.
    #[doc(hidden)]
    pub fn record_times_s(&self) -> Vec<f64> {
        if self.times_s.is_empty() { self.readings.times_s() } else { self.times_s.clone() }
    }
}

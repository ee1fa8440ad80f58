//! What a folder holds that could be a sensor.

use std::path::PathBuf;

use divemap_core::measurement::{Kind, Readings};
use divemap_core::pose::Mount;

use crate::logs::{self, ReadSettings};

/// All that was recognised in a folder, and what was not.
#[derive(Debug, Default)]
pub struct Inventory {
    pub candidates: Vec<Candidate>,
    pub unread: Vec<Unread>,
    pub calibrations: Vec<PathBuf>,
    /// Of each log that is read, the columns, sheets and topics that are not.
    pub unused: Vec<(PathBuf, Vec<String>)>,
    /// Whether a ROS IMU shows that the vehicle's frames have z down.
    pub z_points_down: bool,
}

/// One stream of a log, folder of frames or set of scans that could be a sensor.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// Of its section; given once all are chosen.
    pub name: String,
    pub kind: Kind,
    pub paths: Vec<PathBuf>,
    pub format: String,
    /// Empty where the file has only one.
    pub stream: String,
    pub records: u64,
    /// Its first and last time.
    pub span: Option<(f64, f64)>,
    /// Among the streams of one file, the least is the best.
    pub rank: u8,
    /// The vehicle's own estimate or a command, or values that never change.
    pub derived_or_constant: bool,
    /// Whether its angles never change.
    pub(super) is_frozen: bool,
    /// Whether its fixes are metres from an origin.
    pub local: bool,
    pub assumed_enu: bool,
    /// Whether it places the ship, for a raw USBL.
    pub on_ship: bool,
    /// As its bag's transforms give it.
    pub mount: Option<Mount>,
    /// Whether its name, its format or its readings show that it is the ship's.
    pub(super) is_ships: bool,
    /// The list that gives its frames' positions, unless that lies among them.
    pub(super) geotags: Option<PathBuf>,
    pub keys: Vec<Key>,
    /// What reading it repaired or guessed.
    pub notes: Vec<String>,
    /// Some of its readings, spread over its span, to test it against the other sensors.
    pub(super) sample: Readings,
    /// What that test has against it.
    pub(super) objection: Option<&'static str>,
    /// Why it is used rather than others of its kind, if there are any.
    pub choice: Option<String>,
    /// Why its section is commented out, if it is.
    pub left_out: Option<&'static str>,
}

/// A key of a section that the files do not settle.
#[derive(Clone, Debug)]
pub struct Key {
    pub name: &'static str,
    pub value: toml::Value,
    pub reason: String,
    /// False where there is no ground for a guess, and the value is only an example.
    pub guessed: bool,
}

/// A file that no reader accepts.
#[derive(Debug)]
pub struct Unread {
    pub path: PathBuf,
    pub cause: String,
    /// Of a table that could be read once its columns are named: each cell after its number.
    pub first_row: Option<String>,
}

impl Inventory {
    /// Takes in what one log holds.
    pub(super) fn add(&mut self, log: Self) {
        self.candidates.extend(log.candidates);
        self.unread.extend(log.unread);
        self.unused.extend(log.unused);
        self.z_points_down |= log.z_points_down;
    }
}

impl Candidate {
    pub fn new(kind: Kind, paths: Vec<PathBuf>, format: &str, records: u64) -> Self {
        Self {
            name: String::new(),
            kind,
            paths,
            format: format.to_owned(),
            stream: String::new(),
            records,
            span: None,
            rank: 0,
            derived_or_constant: false,
            is_frozen: false,
            local: false,
            assumed_enu: false,
            on_ship: false,
            mount: None,
            is_ships: false,
            geotags: None,
            keys: Vec::new(),
            notes: Vec::new(),
            sample: Readings::default(),
            objection: None,
            choice: None,
            left_out: None,
        }
    }

    pub fn guess(&mut self, name: &'static str, value: impl Into<toml::Value>, reason: impl ToString) {
        self.keys.push(Key { name, value: value.into(), reason: reason.to_string(), guessed: true });
    }

    pub fn is_used(&self) -> bool {
        self.left_out.is_none()
    }

    /// The columns and rows that were chosen for it, as its section would give them; empty if there was no choice.
    pub(super) fn columns(&self) -> String {
        let chosen = self.keys.iter().filter(|key| matches!(key.name, "columns" | "filter"));
        // A column `Beacon` is no sign that its rows are the vehicle's.
        chosen.flat_map(|key| key.value.as_table()).flat_map(toml::Table::values).map(ToString::to_string).collect()
    }

    /// Adds a key that only the user can fill in.
    pub(super) fn ask(&mut self, name: &'static str, example: impl Into<toml::Value>, reason: &str) {
        self.keys.push(Key { name, value: example.into(), reason: reason.to_owned(), guessed: false });
    }

    /// The log as its section would read it.
    pub fn readings(&self) -> Option<Readings> {
        let guessed = || self.keys.iter().filter(|key| key.guessed);
        let mut keys: toml::Table = guessed().map(|key| (key.name.to_owned(), key.value.clone())).collect();
        keys.extend((!self.stream.is_empty()).then(|| ("stream".to_owned(), self.stream.clone().into())));
        let settings: ReadSettings = keys.try_into().ok()?;
        let mut readings = logs::read(&self.paths, self.kind, &settings).ok()?.readings;
        let offset_s = guessed().find(|key| key.name == "clock_offset_s").and_then(|key| key.value.as_float());
        readings.shift_times(offset_s.unwrap_or(0.0));
        Some(readings)
    }
}

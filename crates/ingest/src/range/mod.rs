//! Range data: scans, clouds, multibeam pings and the beams of scanning sonars.
//!
//! [`Format::recognise`] tells what a file holds, and [`Format::read`] streams its records.

mod carmen;
mod columns;
mod frames;
mod kongsberg;
mod las;
mod octomap;
mod pcd;
mod ping360;
mod ply;
mod recognise;
mod tables;
mod tritech;

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use divemap_core::geodesy::Geodetic;
use divemap_core::measurement::Kind;
use divemap_core::scan::{Scan, SonarBeam};
use nalgebra::Point3;

use crate::logs::{Damage, ReadSettings};
use crate::{Error, Location};
pub use tables::{PoseRow, read_head_angles, read_poses};

/// A cloud is handed over in parts of at most this many points.
const PART_POINTS: usize = 1 << 20;

/// A layout of range data. All but LAS may be packed with gzip or bzip2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// OctoMap's binary scan graph.
    Graph,
    /// OctoMap's text scan log.
    ScanLog,
    /// A CARMEN log with `FLASER` or `ROBOTLASER1` lines.
    Carmen,
    /// A table with one 2D laser scan in each row.
    LaserTable,
    /// Kongsberg multibeam datagrams.
    KongsbergAll,
    /// LAS or LAZ.
    Las,
    /// The Point Cloud Library's format.
    Pcd,
    /// Stanford polygons, of which the vertices are read.
    Ply,
    /// A table of x, y and z with no time.
    Xyz,
    /// A table with one sonar beam in each row.
    SonarTable,
    /// Tritech SeaNet's text export.
    SeaNetCsv,
    /// Tritech SeaNet's serial packets.
    SeaNetPackets,
    /// Ping360 messages as the sonar sends them.
    PingMessages,
    /// A Ping Viewer log of a Ping360.
    PingViewer,
    /// A table of a Ping360's angle in gradians, then its samples.
    AngleTable,
}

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
}

/// What a cloud file says of its coordinates.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coordinates {
    /// The horizontal CRS.
    pub epsg: Option<u32>,
    /// Whether x and y are degrees of longitude and latitude.
    pub geographic: bool,
    /// The length of one unit of x and y, and of one of z.
    pub metres_per_unit: [f64; 2],
}

impl Default for Coordinates {
    fn default() -> Self {
        Self { epsg: None, geographic: false, metres_per_unit: [1.0; 2] }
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

/// What a file may not say about itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// For tables, and for the date and zone of times.
    pub log: ReadSettings,
    /// Turns a sonar's sample period into a range.
    pub sound_speed_mps: f64,
    /// The range that a sonar's bins span, for a table that does not give it.
    pub sonar_range_m: Option<f64>,
}

impl Default for Options {
    fn default() -> Self {
        Self { log: ReadSettings::default(), sound_speed_mps: 1500.0, sonar_range_m: None }
    }
}

impl Format {
    /// Its name, for people.
    pub fn name(self) -> &'static str {
        match self {
            Self::Graph => "OctoMap scan graph",
            Self::ScanLog => "OctoMap scan log",
            Self::Carmen => "CARMEN log",
            Self::LaserTable => "laser table",
            Self::KongsbergAll => "Kongsberg .all",
            Self::Las => "LAS",
            Self::Pcd => "PCD",
            Self::Ply => "PLY",
            Self::Xyz => "XYZ table",
            Self::SonarTable => "sonar table",
            Self::SeaNetCsv => "SeaNet CSV",
            Self::SeaNetPackets => "SeaNet packets",
            Self::PingMessages => "Ping360 messages",
            Self::PingViewer => "Ping Viewer log",
            Self::AngleTable => "Ping360 angle table",
        }
    }

    /// The kind of sensor that writes it.
    pub fn kind(self) -> Kind {
        match self {
            Self::Carmen | Self::LaserTable => Kind::Laser,
            Self::Graph | Self::ScanLog | Self::KongsbergAll | Self::Las | Self::Pcd | Self::Ply | Self::Xyz => {
                Kind::Points
            }
            _ => Kind::Sonar,
        }
    }

    /// Hands `each` the file's records in order. Damaged ones are skipped and counted, unless they are most of the file.
    pub fn read<E: From<Error>>(
        self,
        path: &Path,
        options: &Options,
        mut each: impl FnMut(Record) -> Result<(), E>,
    ) -> Result<Damage, E> {
        let mut refusal = None;
        let read =
            self.stream(path, options, &mut |record| each(record).map_err(|error| refusal = Some(error)).is_ok());
        refusal.map_or_else(|| Ok(read?), Err)
    }

    fn stream(self, path: &Path, options: &Options, each: &mut dyn FnMut(Record) -> bool) -> Result<Damage, Error> {
        let mut source = Source { path, options, each, damage: Damage::default(), kept: 0 };
        let read = match self {
            Self::Graph => octomap::read_graph,
            Self::ScanLog => octomap::read_log,
            Self::Carmen => carmen::read,
            Self::LaserTable => tables::read_laser,
            Self::KongsbergAll => kongsberg::read,
            Self::Las => las::read,
            Self::Pcd => pcd::read,
            Self::Ply => ply::read,
            Self::Xyz => tables::read_xyz,
            Self::SonarTable => tables::read_sonar,
            Self::SeaNetCsv => tritech::read_csv,
            Self::SeaNetPackets => tritech::read_packets,
            Self::PingMessages => ping360::read_messages,
            Self::PingViewer => ping360::read_viewer_log,
            Self::AngleTable => ping360::read_table,
        };
        read(&mut source)?;
        source.damage.check(source.kept)?;
        match source.kept {
            0 => Err(source.error(format!("is a {} with no range data in it", self.name()))),
            _ => Ok(source.damage),
        }
    }
}

/// A file being read, and where its records go.
struct Source<'a> {
    path: &'a Path,
    options: &'a Options,
    each: &'a mut dyn FnMut(Record) -> bool,
    damage: Damage,
    /// Records, or for a cloud points.
    kept: u64,
}

impl Source<'_> {
    /// Hands a record over. It fails only to end the reading, when the taker has failed.
    fn give(&mut self, record: Record) -> Result<(), Error> {
        self.kept += if let Record::Cloud(scan, _) = &record { scan.points_m.len() as u64 } else { 1 };
        if (self.each)(record) { Ok(()) } else { Err(self.error("stopped")) }
    }

    /// Hands over what a piece of the file held, or counts it as damaged.
    fn take(&mut self, piece: Result<Option<Record>, Error>) -> Result<(), Error> {
        piece.map_err(|fault| self.damage.add(fault)).ok().flatten().map_or(Ok(()), |record| self.give(record))
    }

    /// Reads a text file in which each line stands alone.
    fn take_lines(&mut self, mut parse: impl FnMut(&str) -> Result<Option<Record>, String>) -> Result<(), Error> {
        let mut lines = crate::logs::Lines::open(self.path)?;
        while let Some(line) = lines.next_line().transpose() {
            let parsed = line.map(&mut parse);
            self.take(parsed.and_then(|parsed| parsed.map_err(|cause| lines.error(cause))))?;
        }
        Ok(())
    }

    fn error(&self, cause: impl Display) -> Error {
        Error::new(self.path, Location::File, cause)
    }
}

/// Reads up to `count` bytes into `buffer`, which grows only as they come: a damaged count cannot take the memory.
fn read_up_to(input: &mut impl Read, count: u64, buffer: &mut Vec<u8>) -> std::io::Result<bool> {
    buffer.clear();
    Ok(input.take(count).read_to_end(buffer)? as u64 == count)
}

/// The `N` bytes from `at`; zeros if the slice is too short.
fn bytes<const N: usize>(slice: &[u8], at: usize) -> [u8; N] {
    slice.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}

fn number(text: &str) -> Result<f64, String> {
    fast_float2::parse(text).map_err(|_| format!("{:?} is not a number", text.chars().take(40).collect::<String>()))
}

/// The cells of a line of whole numbers, whatever separates them.
fn cells(line: &str) -> impl Iterator<Item = &str> + Clone {
    line.split([',', ';', '\t', ' ']).map(|cell| cell.trim_matches(['"', '\u{a0}'])).filter(|cell| !cell.is_empty())
}

fn echo_strength(value: f64) -> Result<u8, String> {
    let usable = (0.0..=255.0).contains(&value);
    usable.then(|| value.round() as u8).ok_or_else(|| format!("{value} is not an echo strength from 0 to 255"))
}

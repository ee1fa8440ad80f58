//! Tells a range file's format from how it starts.

use std::path::{Path, PathBuf};

use divemap_core::measurement::Kind;

use super::format::Format;
use super::source::{cells, number, read_up_to};
use super::{frames, kongsberg, octomap, ping360, tables, tritech};
use crate::error::{Error, Location};
use crate::logs::{self, Lines, ReadSettings, Table};
use crate::paths::natural_order;

const HEAD_BYTES: u64 = 1 << 16;
/// A CARMEN log opens with hundreds of parameters.
const HEAD_LINES: usize = 2000;

impl Format {
    /// The format of a file, or `None` if it is none of these. `settings` may name a table's columns.
    ///
    /// Bags, and tables of points with times, belong to [`logs`] and give `None`.
    pub fn recognise(path: &Path, settings: &ReadSettings) -> Result<Option<Self>, Error> {
        let mut head = Vec::new();
        if let Err(cause) = read_up_to(&mut logs::open(path)?, HEAD_BYTES, &mut head)
            && head.is_empty()
        {
            return Err(Error::new(path, Location::File, cause));
        }
        Ok(Self::of_bytes(&head).or_else(|| Self::of_lines(path)).or_else(|| tables::recognise(path, settings)))
    }

    /// The same for a file found in a folder. Any table of numbers could be a cloud, so only its name makes it one.
    #[doc(hidden)]
    pub fn recognise_unnamed(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        let is_named_cloud = name.split('.').skip(1).any(|ending| matches!(ending, "xyz" | "pts" | "asc"));
        Self::recognise(path, &ReadSettings::default()).ok()?.filter(|&format| format != Self::Xyz || is_named_cloud)
    }

    /// The format of a file of the sensor `name`, or `None` for a bag or a table of points with times.
    #[doc(hidden)]
    pub fn of_sensor(name: &str, kind: Kind, path: &Path, settings: &ReadSettings) -> Result<Option<Self>, Error> {
        let is_bag = logs::is_bag(path);
        match if is_bag { None } else { Self::recognise(path, settings)? } {
            Some(format) if format.kind() != kind => {
                let cause = format!("is a {}; give sensor {name} `kind = \"{}\"`", format.name(), format.kind().name());
                Err(Error::new(path, Location::File, cause))
            }
            // The reader of our own table then says what the file lacks.
            None if kind == Kind::Sonar => Ok(Some(Self::SonarTable)),
            None if kind == Kind::Laser && !is_bag => Ok(Some(Self::LaserTable)),
            format => Ok(format),
        }
    }

    fn of_bytes(head: &[u8]) -> Option<Self> {
        Some(match head {
            [b'L', b'A', b'S', b'F', ..] => Self::Las,
            [b'p', b'l', b'y', b'\r' | b'\n', ..] => Self::Ply,
            // A bag may carry a sonar's own packets, but is not a stream of them.
            [b'#', b'R', b'O', b'S', ..] | [0x89, b'M', b'C', b'A', b'P', ..] | [b'S', b'Q', b'L', b'i', ..] => {
                return None;
            }
            _ if octomap::is_graph(head) => Self::Graph,
            _ if kongsberg::byte_order(head).is_some() => Self::KongsbergAll,
            _ if ping360::is_viewer_log(head) && frames::any(head, ping360::frame, ping360::is_beam) => {
                Self::PingViewer
            }
            _ if frames::any(head, ping360::frame, ping360::is_beam) => Self::PingMessages,
            _ if frames::any(head, tritech::frame, tritech::is_beam) => Self::SeaNetPackets,
            _ => return None,
        })
    }

    fn of_lines(path: &Path) -> Option<Self> {
        let (mut lines, mut gradians) = (Lines::open(path).ok()?, false);
        for _ in 0..HEAD_LINES {
            let line = lines.next_line().ok()??;
            let mut words = cells(line);
            match words.next().unwrap_or_default() {
                "NODE" => return Some(Self::ScanLog),
                "FLASER" | "ROBOTLASER1" => return Some(Self::Carmen),
                "FIELDS" => return Some(Self::Pcd),
                "SON" | "DIG" if words.nth(14).is_some() => return Some(Self::SeaNetCsv),
                first if number(first).is_ok() => {
                    let is_byte = |word: &str| word.parse::<u8>().is_ok();
                    let samples = words.clone().count() >= 100 && words.all(is_byte);
                    if samples && (gradians || first.parse::<u16>().is_ok_and(|angle| angle < 400)) {
                        return Some(Self::AngleTable);
                    }
                }
                first if first.to_lowercase().contains("time") && line.to_lowercase().contains("bearing_deg") => {
                    return None;
                }
                _ => gradians |= line.to_lowercase().contains("gradian"),
            }
        }
        None
    }
}

/// A range file, or those of a folder, with their formats. With no format, a file is a bag or a table of timed points.
#[doc(hidden)]
pub fn find_files(path: &Path) -> Result<Vec<(PathBuf, Option<Format>)>, Error> {
    let refuse = |cause: &str| Error::new(path, Location::File, cause);
    if logs::is_bag(path) {
        return Ok(vec![(path.to_owned(), None)]);
    }
    if !path.is_dir() {
        let settings = ReadSettings::default();
        let format = Format::recognise(path, &settings)?;
        if let Some(cause) = logs::foreign::refusal(path).filter(|_| format.is_none()) {
            return Err(refuse(&cause));
        }
        if format.is_none() && !matches!(Table::open(path, &settings)?.field("x_m", &[]), Ok(Some(_))) {
            return Err(refuse("is not a scan log, a cloud, a multibeam file or a sonar log that divemap knows"));
        }
        return Ok(vec![(path.to_owned(), format)]);
    }
    let listed = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = listed.map_err(|cause| refuse(&cause.to_string()))?;
    paths.sort_by(|a, b| natural_order(a, b));
    let known =
        paths.into_iter().filter_map(|path| Format::recognise_unnamed(&path).map(|format| (path, Some(format))));
    let found: Vec<_> = known.collect();
    if found.is_empty() { Err(refuse("has no range files that divemap knows")) } else { Ok(found) }
}

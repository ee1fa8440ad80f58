//! Range data: scans, clouds, multibeam pings and the beams of scanning sonars.
//!
//! [`Format::recognise`] tells what a file holds, and [`Format::read`] streams its records.

mod carmen;
mod columns;
mod format;
mod frames;
mod kongsberg;
mod las;
mod octomap;
mod pcd;
mod ping360;
mod ply;
mod poses;
mod recognise;
mod record;
mod source;
mod tables;
mod tritech;
mod xyz;

use std::path::Path;

use crate::error::Error;
use crate::logs::{Damage, Log, Note, read_scans};
pub use format::Format;
pub use poses::{PoseTable, read_poses};
pub use recognise::find_files;
pub use record::{Coordinates, Ping, PoseRow, Record};
pub use source::Options;
use source::Source;
pub use tables::read_head_angles;

/// Streams a file of this format, or with none a bag or a table of points with times.
#[doc(hidden)]
pub fn read_records<E: From<Error>>(
    path: &Path,
    format: Option<Format>,
    options: &Options,
    mut each: impl FnMut(Record) -> Result<(), E>,
) -> Result<(Log, Damage), E> {
    Ok(match format {
        Some(format) => {
            let (notes, damage) = format.read_with_notes(path, options, each)?;
            (Log { format: format.name().into(), notes, ..Log::default() }, damage)
        }
        None => (read_scans(path, &options.log, |scan| each(Record::Scan(scan)))?, Damage::default()),
    })
}

impl Format {
    /// Hands `each` the file's records in order. Damaged ones are skipped and counted, unless they are most of the file.
    pub fn read<E: From<Error>>(
        self,
        path: &Path,
        options: &Options,
        each: impl FnMut(Record) -> Result<(), E>,
    ) -> Result<Damage, E> {
        self.read_with_notes(path, options, each).map(|(_, damage)| damage)
    }

    fn read_with_notes<E: From<Error>>(
        self,
        path: &Path,
        options: &Options,
        mut each: impl FnMut(Record) -> Result<(), E>,
    ) -> Result<(Vec<Note>, Damage), E> {
        let mut refusal = None;
        let read =
            self.stream(path, options, &mut |record| each(record).map_err(|error| refusal = Some(error)).is_ok());
        refusal.map_or_else(|| Ok(read?), Err)
    }

    fn stream(
        self,
        path: &Path,
        options: &Options,
        each: &mut dyn FnMut(Record) -> bool,
    ) -> Result<(Vec<Note>, Damage), Error> {
        let mut source = Source { path, options, each, damage: Damage::default(), notes: Vec::new(), kept: 0 };
        let read = match self {
            Self::Graph => octomap::read_graph,
            Self::ScanLog => octomap::read_log,
            Self::Carmen => carmen::read,
            Self::LaserTable => tables::read_laser,
            Self::KongsbergAll => kongsberg::read,
            Self::Las => las::read,
            Self::Pcd => pcd::read,
            Self::Ply => ply::read,
            Self::Xyz => xyz::read,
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
            _ => Ok((source.notes, source.damage)),
        }
    }
}

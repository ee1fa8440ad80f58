//! What every reader of range data works with: the file, its options, and the parsing of its fields.

use std::fmt::Display;
use std::io::Read;
use std::path::Path;

use divemap_core::warning::Warning;

use super::record::Record;
use crate::error::{Error, Location};
use crate::logs::{Damage, ReadSettings};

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

/// A file being read, and where its records go.
pub(super) struct Source<'a> {
    pub(super) path: &'a Path,
    pub(super) options: &'a Options,
    pub(super) each: &'a mut dyn FnMut(Record) -> bool,
    pub(super) damage: Damage,
    pub(super) notes: Vec<Warning>,
    /// Records, or for a cloud points.
    pub(super) kept: u64,
}

impl Source<'_> {
    /// Hands a record over. It fails only to end the reading, when the taker has failed.
    pub(super) fn give(&mut self, record: Record) -> Result<(), Error> {
        self.kept += if let Record::Cloud(scan, _) = &record { scan.points_m.len() as u64 } else { 1 };
        if (self.each)(record) { Ok(()) } else { Err(self.error("stopped")) }
    }

    /// Hands over what a piece of the file held, or counts it as damaged.
    pub(super) fn take(&mut self, piece: Result<Option<Record>, Error>) -> Result<(), Error> {
        piece.map_err(|fault| self.damage.add(fault)).ok().flatten().map_or(Ok(()), |record| self.give(record))
    }

    /// Reads a text file in which each line stands alone.
    pub(super) fn take_lines(
        &mut self,
        mut parse: impl FnMut(&str) -> Result<Option<Record>, String>,
    ) -> Result<(), Error> {
        let mut lines = crate::logs::Lines::open(self.path)?;
        while let Some(line) = lines.next_line().transpose() {
            let parsed = line.map(&mut parse);
            self.take(parsed.and_then(|parsed| parsed.map_err(|cause| lines.error(cause))))?;
        }
        Ok(())
    }

    pub(super) fn error(&self, cause: impl Display) -> Error {
        Error::new(self.path, Location::File, cause)
    }
}

/// Reads up to `count` bytes into `buffer`, which grows only as they come: a damaged count cannot take the memory.
pub(super) fn read_up_to(input: &mut impl Read, count: u64, buffer: &mut Vec<u8>) -> std::io::Result<bool> {
    buffer.clear();
    Ok(input.take(count).read_to_end(buffer)? as u64 == count)
}

/// The `N` bytes from `at`; zeros if the slice is too short.
pub(super) fn bytes<const N: usize>(slice: &[u8], at: usize) -> [u8; N] {
    slice.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}

pub(super) fn word(slice: &[u8], at: usize) -> u16 {
    u16::from_le_bytes(bytes(slice, at))
}

pub(super) fn number(text: &str) -> Result<f64, String> {
    fast_float2::parse(text).map_err(|_| format!("{:?} is not a number", text.chars().take(40).collect::<String>()))
}

/// The cells of a line of whole numbers, whatever separates them.
pub(super) fn cells(line: &str) -> impl Iterator<Item = &str> + Clone {
    line.split([',', ';', '\t', ' ']).map(|cell| cell.trim_matches(['"', '\u{a0}'])).filter(|cell| !cell.is_empty())
}

pub(super) fn echo_strength(value: f64) -> Result<u8, String> {
    let usable = (0.0..=255.0).contains(&value);
    usable.then(|| value.round() as u8).ok_or_else(|| format!("{value} is not an echo strength from 0 to 255"))
}

//! Binary logs: records that are found by their own marks and checksums, with anything between them skipped.

pub(super) mod dataflash;
pub(super) mod mavlink;
pub(super) mod nortek;
pub(super) mod pd0;

use std::io::BufRead;
use std::path::{Path, PathBuf};

use super::sink::Sink;
use super::{Damage, Input, open};
use crate::{Error, Location};

/// The little-endian numbers in a record. One that would lie past the end reads as zero.
#[derive(Clone, Copy)]
pub(crate) struct LittleEndian<'a>(pub(crate) &'a [u8]);

macro_rules! numbers {
    ($($variant:ident $kind:ident),*) => {
        impl LittleEndian<'_> {
            $(pub(crate) fn $kind(self, at: usize) -> $kind { $kind::from_le_bytes(self.array(at)) })*
        }

        /// The type of a number, in a format that describes its own records.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Number { $($variant),* }

        impl Number {
            pub(crate) fn size(self) -> usize {
                match self { $(Self::$variant => size_of::<$kind>()),* }
            }

            /// The number at the start of `bytes`.
            pub(crate) fn read(self, bytes: &[u8], big_endian: bool) -> f64 {
                match self {
                    $(Self::$variant if big_endian => $kind::from_be_bytes(LittleEndian(bytes).array(0)) as f64,)*
                    $(Self::$variant => LittleEndian(bytes).$kind(0) as f64,)*
                }
            }
        }
    };
}

numbers!(U8 u8, I8 i8, U16 u16, I16 i16, U32 u32, I32 i32, U64 u64, I64 i64, F32 f32, F64 f64);

impl LittleEndian<'_> {
    pub(crate) fn array<const N: usize>(self, at: usize) -> [u8; N] {
        let rest = self.0.get(at..).unwrap_or_default();
        rest.first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)))
    }

    /// An `f32`, widened.
    pub(crate) fn float(self, at: usize) -> f64 {
        f64::from(self.f32(at))
    }
}

/// What some bytes start with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    /// A sound record of this length.
    Record(usize),
    /// It takes this many bytes to tell.
    Needs(usize),
    Garbage,
}

/// Whether a sound record lies anywhere in these bytes.
pub(super) fn occurs(head: &[u8], start: impl Fn(&[u8]) -> Start) -> bool {
    (0..head.len()).any(|at| matches!(start(&head[at..]), Start::Record(_)))
}

/// Streams the records of a file. Its buffer grows with the bytes that arrive, never with a length that they claim.
pub(crate) struct Scanner {
    path: PathBuf,
    input: Option<Input>,
    buffer: Vec<u8>,
    /// Where the record handed out last lies in the buffer.
    from: usize,
    to: usize,
    /// The place of the buffer's start in the file.
    offset: u64,
    /// Whether garbage is being skipped.
    lost: bool,
    pub(crate) damage: Damage,
}

impl Scanner {
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        let (input, damage) = (Some(open(path)?), Damage::default());
        Ok(Self { path: path.to_owned(), input, buffer: Vec::new(), from: 0, to: 0, offset: 0, lost: false, damage })
    }

    /// Finds the next record, and tells whether there is one. Each run of garbage before it counts as one lost.
    /// `start` is told whether the bytes follow garbage, and whether they are all that the file has left.
    pub(crate) fn advance(&mut self, mut start: impl FnMut(&[u8], Context) -> Start) -> bool {
        self.from = self.to;
        let mut needed = 1;
        loop {
            self.fill(needed);
            let rest = &self.buffer[self.from..];
            if rest.is_empty() {
                self.to = self.from;
                return false;
            }
            let context = Context { after_garbage: self.lost, at_end: self.input.is_none() };
            let cause = match start(rest, context) {
                Start::Record(length) => {
                    (self.to, self.lost) = (self.from + length.clamp(1, rest.len()), false);
                    return true;
                }
                Start::Needs(count) if count > rest.len() && !context.at_end => {
                    needed = count;
                    continue;
                }
                Start::Needs(_) => "the record is cut off",
                Start::Garbage => "bad checksum, or bytes that are no record",
            };
            if !std::mem::replace(&mut self.lost, true) {
                self.reject(cause);
            }
            (self.from, needed) = (self.from + 1, 1);
        }
    }

    pub(crate) fn record(&self) -> &[u8] {
        &self.buffer[self.from..self.to]
    }

    pub(crate) fn location(&self) -> Location {
        Location::Byte(self.offset + self.from as u64)
    }

    /// Counts the present record as lost.
    pub(crate) fn reject(&mut self, cause: impl std::fmt::Display) {
        self.damage.add(Error::new(&self.path, self.location(), cause));
    }

    fn fill(&mut self, needed: usize) {
        while self.buffer.len() - self.from < needed {
            let Some(input) = &mut self.input else { return };
            if self.from > self.buffer.len() / 2 {
                self.buffer.drain(..self.from);
                (self.offset, self.from) = (self.offset + self.from as u64, 0);
            }
            match input.fill_buf() {
                Ok([]) => self.input = None,
                Ok(bytes) => {
                    let count = bytes.len();
                    self.buffer.extend_from_slice(bytes);
                    input.consume(count);
                }
                Err(cause) => {
                    self.input = None;
                    self.reject(cause);
                }
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Context {
    pub(crate) after_garbage: bool,
    pub(crate) at_end: bool,
}

/// Hands each record of a file to `each`, which gives the cause if it refuses one.
fn each_record(
    path: &Path,
    sink: &mut Sink<'_>,
    start: impl Fn(&[u8]) -> Start,
    mut each: impl FnMut(&[u8], &mut Sink<'_>) -> Result<(), String>,
) -> Result<(), Error> {
    let mut scanner = Scanner::open(path)?;
    while scanner.advance(|bytes, _| start(bytes)) {
        each(scanner.record(), sink).unwrap_or_else(|cause| scanner.reject(cause));
    }
    sink.damage.absorb(scanner.damage);
    Ok(())
}

/// The mean of some numbers, if there are any.
fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

//! Cuts a stream of bytes into the frames of a binary protocol, and finds the next one after damage.

use std::io::Read;

use super::record::Record;
use super::source::Source;
use crate::error::{Error, Location};

/// What the bytes at some place in a stream are.
pub(super) enum Framing {
    /// A sound frame of this length.
    Frame(usize),
    /// Too few to tell.
    Incomplete,
    /// Not the start of a sound frame.
    Invalid,
}

/// Whether a file's first bytes hold a sound frame that is `wanted`.
pub(super) fn any(head: &[u8], framing: fn(&[u8]) -> Framing, wanted: fn(&[u8]) -> bool) -> bool {
    (0..head.len()).any(|at| matches!(framing(&head[at..]), Framing::Frame(length) if wanted(&head[at..at + length])))
}

/// Holds bytes until they make a frame.
#[derive(Default)]
pub(super) struct Deframer {
    pending: Vec<u8>,
    /// Of the first pending byte in the stream.
    offset: u64,
    /// The bytes just before were junk too, so the damage has been counted.
    out_of_sync: bool,
}

impl Deframer {
    /// Takes more bytes, or none at the end of the stream, and hands on what each frame holds.
    pub(super) fn feed(
        &mut self,
        bytes: &[u8],
        source: &mut Source<'_>,
        framing: impl Fn(&[u8]) -> Framing,
        mut parse: impl FnMut(&[u8]) -> Result<Option<Record>, String>,
    ) -> Result<(), Error> {
        self.pending.extend_from_slice(bytes);
        let (mut at, path) = (0, source.path);
        while at < self.pending.len() {
            let fault = |cause: &str| Error::new(path, Location::Byte(self.offset + at as u64), cause);
            match framing(&self.pending[at..]) {
                Framing::Frame(length) => {
                    source.take(parse(&self.pending[at..at + length]).map_err(|cause| fault(&cause)))?;
                    (at, self.out_of_sync) = (at + length, false);
                }
                Framing::Incomplete if !bytes.is_empty() => break,
                _ => {
                    if !self.out_of_sync {
                        source.damage.add(fault("a message is damaged or cut off"));
                    }
                    (at, self.out_of_sync) = (at + 1, true);
                }
            }
        }
        self.pending.drain(..at);
        self.offset += at as u64;
        Ok(())
    }
}

/// Reads a file that is one stream of frames.
pub(super) fn read(
    source: &mut Source<'_>,
    framing: impl Fn(&[u8]) -> Framing,
    mut parse: impl FnMut(&[u8]) -> Result<Option<Record>, String>,
) -> Result<(), Error> {
    let (mut input, mut deframer, mut buffer) =
        (crate::logs::open(source.path)?, Deframer::default(), vec![0; 1 << 18]);
    loop {
        let count = input.read(&mut buffer).map_err(|cause| source.damage.add(source.error(cause))).unwrap_or(0);
        deframer.feed(&buffer[..count], source, &framing, &mut parse)?;
        if count == 0 {
            return Ok(());
        }
    }
}

/// The sum of bytes, modulo 65,536.
pub(super) fn checksum(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0, |sum: u16, &byte| sum.wrapping_add(byte.into()))
}

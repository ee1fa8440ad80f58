//! The MCAP file. The `mcap` crate stops at the first damage; this reader finds the next chunk and goes on.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;

use super::container::{Event, Listener, MAX_RECORD_BYTES, counted, unpack};
use super::message::Encoding;
use crate::logs::Damage;
use crate::logs::binary::{Context, LittleEndian, Scanner, Start};
use crate::{Error, Location};

const MAGIC: &[u8] = b"\x89MCAP0\r\n";
/// An opcode and a length.
const HEAD_BYTES: usize = 9;
const SCHEMA: u8 = 3;
const CHANNEL: u8 = 4;
const MESSAGE: u8 = 5;
const CHUNK: u8 = 6;
/// Where a chunk's body has the name of its compression, and a message's its data.
const COMPRESSION_AT: usize = 28;
const DATA_AT: usize = 22;

fn start(bytes: &[u8], context: Context) -> Start {
    const ENOUGH: usize = HEAD_BYTES + COMPRESSION_AT + 16;
    if bytes.starts_with(MAGIC) {
        return Start::Record(MAGIC.len());
    }
    if bytes.len() < ENOUGH && !context.at_end {
        return Start::Needs(ENOUGH);
    }
    let (length, body) = (LittleEndian(bytes).u64(1), LittleEndian(bytes.get(HEAD_BYTES..).unwrap_or_default()));
    let name_length = body.u32(COMPRESSION_AT) as usize;
    let is_chunk = bytes[0] == CHUNK && matches!(name_length, 0 | 3 | 4);
    // A recorder that was stopped has not filled in the length of its last chunk.
    if is_chunk && length == u64::MAX && !context.after_garbage {
        return if context.at_end || bytes.len() >= MAX_RECORD_BYTES {
            Start::Record(bytes.len())
        } else {
            Start::Needs(MAX_RECORD_BYTES)
        };
    }
    let is_plausible = match bytes[0] {
        CHUNK => {
            is_chunk
                && length.checked_sub((COMPRESSION_AT + 12 + name_length) as u64)
                    == Some(body.u64(COMPRESSION_AT + 4 + name_length))
        }
        // Nanoseconds of the years 2001 to 2128, for both of its times.
        MESSAGE if context.after_garbage => {
            [6, 14].iter().all(|&at| (1..5).contains(&(body.u64(at) / 1_000_000_000_000_000_000)))
        }
        1..=15 | 0x80.. => !context.after_garbage,
        _ => false,
    };
    let whole = HEAD_BYTES + length.min(MAX_RECORD_BYTES as u64) as usize;
    match () {
        () if !is_plausible || length > MAX_RECORD_BYTES as u64 => Start::Garbage,
        () if whole <= bytes.len() => Start::Record(whole),
        () if is_chunk && context.at_end => Start::Record(bytes.len()),
        () => Start::Needs(whole),
    }
}

pub(super) fn events(path: &Path, listener: &mut Listener<'_>) -> Result<Damage, Error> {
    let (mut scanner, mut unpacked) = (Scanner::open(path)?, Vec::new());
    let mut reader = Reader { schemas: BTreeMap::new(), listener };
    while scanner.advance(start) {
        let (record, location) = (scanner.record(), scanner.location());
        let (opcode, body) = (record[0], record.get(HEAD_BYTES..).unwrap_or_default());
        let flow = if opcode == CHUNK {
            if let Err(cause) = unpack_chunk(body, LittleEndian(record).u64(1) == body.len() as u64, &mut unpacked) {
                scanner.reject(cause);
            }
            reader.chunk(&unpacked, location)
        } else {
            reader.record(opcode, body, location)
        };
        if flow.is_break() {
            break;
        }
    }
    Ok(scanner.damage)
}

/// Leaves in `records` what can be trusted: what comes before a cut is sound, what a damaged chunk holds may not be.
fn unpack_chunk(body: &[u8], is_whole: bool, records: &mut Vec<u8>) -> Result<(), String> {
    let (compression, rest) = body.get(COMPRESSION_AT..).and_then(counted).unwrap_or_default();
    let packed = rest.get(8..).unwrap_or_default();
    if !is_whole {
        let _ = unpack(compression, packed, MAX_RECORD_BYTES as u64, records);
        return Err("the last chunk is cut off".into());
    }
    let outcome = unpack(compression, packed, LittleEndian(body).u64(16), records).and_then(|()| {
        let (stated, mut crc) = (LittleEndian(body).u32(24), flate2::Crc::new());
        crc.update(if stated == 0 { &[] } else { records });
        if crc.sum() == stated { Ok(()) } else { Err("bad checksum in a chunk".to_owned()) }
    });
    outcome.inspect_err(|_| records.clear())
}

struct Reader<'l, 'a> {
    /// Name and definition.
    schemas: BTreeMap<u16, (String, String)>,
    listener: &'l mut Listener<'a>,
}

impl Reader<'_, '_> {
    fn chunk(&mut self, mut records: &[u8], location: Location) -> ControlFlow<()> {
        let split = |records| {
            let length = usize::try_from(LittleEndian(records).u64(1)).ok()?;
            records.get(HEAD_BYTES..)?.split_at_checked(length)
        };
        while let Some((body, rest)) = split(records) {
            self.record(records[0], body, location)?;
            records = rest;
        }
        ControlFlow::Continue(())
    }

    fn record(&mut self, opcode: u8, body: &[u8], location: Location) -> ControlFlow<()> {
        let id = LittleEndian(body).u16(0);
        // The texts that follow one another from an offset.
        let texts = |at: usize| {
            let mut rest = body.get(at..).unwrap_or_default();
            [(); 3].map(|()| {
                let text;
                (text, rest) = counted(rest).unwrap_or_default();
                String::from_utf8_lossy(text)
            })
        };
        match opcode {
            SCHEMA => {
                let [name, language, definition] = texts(2);
                let definition = if language.ends_with("msg") { definition.into_owned() } else { String::new() };
                self.schemas.insert(id, (name.into_owned(), definition));
            }
            CHANNEL => {
                let [name, encoding, _] = texts(4);
                let encoding =
                    (encoding == "cdr").then_some(Encoding::Cdr).or((encoding == "ros1").then_some(Encoding::Ros1));
                let schema = LittleEndian(body).u16(2);
                let none = (schema == 0).then(Default::default);
                if let Some((kind, definition)) = self.schemas.get(&schema).or(none.as_ref()) {
                    return (self.listener)(Event::Topic { id: id.into(), name: &name, kind, definition, encoding });
                }
            }
            MESSAGE if body.len() >= DATA_AT => {
                let recorded_s = LittleEndian(body).u64(6) as f64 / 1e9;
                return (self.listener)(Event::Message { id: id.into(), recorded_s, data: &body[DATA_AT..], location });
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

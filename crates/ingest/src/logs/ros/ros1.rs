//! The ROS 1 bag file. It is read from the front, so one that was never closed needs no reindexing.

use std::ops::ControlFlow;
use std::path::Path;

use super::container::{Event, Listener, MAX_RECORD_BYTES, counted, unpack};
use super::message::Encoding;
use crate::logs::Damage;
use crate::logs::binary::{Context, LittleEndian, Scanner, Start};
use crate::{Error, Location};

const MAGIC: &[u8] = b"#ROSBAG V2.0\n";
const MAX_HEADER_BYTES: usize = 4096;
const MESSAGE: u8 = 2;
const CHUNK: u8 = 5;
const CONNECTION: u8 = 7;

/// The value of a field in a run of `name=value`.
fn field<'a>(mut header: &'a [u8], name: &str) -> Option<&'a [u8]> {
    loop {
        let (entry, rest) = counted(header)?;
        if let Some(value) = entry.strip_prefix(name.as_bytes()).and_then(|rest| rest.strip_prefix(b"=")) {
            return Some(value);
        }
        header = rest;
    }
}

fn start(bytes: &[u8], context: Context) -> Start {
    let header_end = 4 + LittleEndian(bytes).u32(0) as usize;
    match bytes.get(4..header_end + 4) {
        _ if bytes.starts_with(MAGIC) => Start::Record(MAGIC.len()),
        _ if bytes.len() < MAGIC.len() => Start::Needs(MAGIC.len()),
        _ if header_end > MAX_HEADER_BYTES => Start::Garbage,
        None => Start::Needs(header_end + 4),
        Some(_) => {
            let header = &bytes[4..header_end];
            let length = header_end + 4 + LittleEndian(bytes).u32(header_end) as usize;
            match field(header, "op") {
                // Its records are read where they lie, so that damage among them costs only those that it hits.
                Some([CHUNK]) if field(header, "compression") == Some(b"none") => Start::Record(header_end + 4),
                Some([CHUNK]) if context.at_end && length > bytes.len() => Start::Record(bytes.len()),
                Some([2..=7]) if length <= bytes.len() => Start::Record(length),
                Some([2..=7]) if length <= MAX_RECORD_BYTES => Start::Needs(length),
                _ => Start::Garbage,
            }
        }
    }
}

pub(super) fn events(path: &Path, listener: &mut Listener<'_>) -> Result<Damage, Error> {
    let (mut scanner, mut unpacked) = (Scanner::open(path)?, Vec::new());
    while scanner.advance(start) {
        let location = scanner.location();
        let Some((header, rest)) = counted(scanner.record()) else { continue };
        let (data, compression) = (rest.get(4..).unwrap_or_default(), field(header, "compression"));
        let Some(compression) = compression.filter(|compression| *compression != b"none") else {
            match record(header, data, location, listener) {
                ControlFlow::Break(()) => break,
                ControlFlow::Continue(()) => continue,
            }
        };
        let size = LittleEndian(field(header, "size").unwrap_or_default()).u32(0);
        let is_whole = data.len() == LittleEndian(rest).u32(0) as usize;
        if let Err(cause) = unpack(compression, data, size.into(), &mut unpacked) {
            scanner.reject(cause);
            // What comes before a cut is sound; what a damaged chunk unpacks to may not be.
            if is_whole {
                continue;
            }
        }
        let mut rest = &unpacked[..];
        while let Some((header, (data, after))) =
            counted(rest).and_then(|(header, rest)| Some((header, counted(rest)?)))
        {
            if record(header, data, location, listener).is_break() {
                return Ok(scanner.damage);
            }
            rest = after;
        }
    }
    Ok(scanner.damage)
}

fn record(header: &[u8], data: &[u8], location: Location, listener: &mut Listener<'_>) -> ControlFlow<()> {
    let number = |name: &str, at: usize| LittleEndian(field(header, name).unwrap_or_default()).u32(at);
    let text = |fields, name| String::from_utf8_lossy(field(fields, name).unwrap_or_default());
    match field(header, "op") {
        Some([MESSAGE]) => {
            let recorded_s = f64::from(number("time", 0)) + f64::from(number("time", 4)) / 1e9;
            listener(Event::Message { id: number("conn", 0), recorded_s, data, location })
        }
        Some([CONNECTION]) => listener(Event::Topic {
            id: number("conn", 0),
            name: &text(header, "topic"),
            kind: &text(data, "type"),
            definition: &text(data, "message_definition"),
            encoding: Some(Encoding::Ros1),
        }),
        _ => ControlFlow::Continue(()),
    }
}

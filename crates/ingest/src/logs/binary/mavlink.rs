//! A ground station's `.tlog`: MAVLink frames, each after the time of its arrival.

use std::path::Path;

use divemap_core::measurement::Kind;

use super::{LittleEndian, Start, each_record};
use crate::Error;
use crate::logs::collect::Conventions;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::{DERIVED_RANK, Sink, Source};

const STAMP_BYTES: usize = 8;
/// MAVLink's number for a sensor that looks straight down.
pub(super) const FACING_DOWN: u8 = 25;

/// A message's reading, if it holds one, from its payload.
type Read = fn(Sample, LittleEndian<'_>) -> Option<Sample>;

struct Message {
    id: u32,
    /// The byte that each message adds to its checksum.
    extra: u8,
    source: Source<'static>,
    read: Read,
}

const fn message(id: u32, extra: u8, source: Source<'static>, read: Read) -> Message {
    Message { id, extra, source, read }
}

const WATER_PRESSURE: Source<'static> =
    Source { conventions: Conventions::ABSOLUTE_PRESSURE, ..Source::new("SCALED_PRESSURE2", Kind::Depth, 0) };

const MESSAGES: [Message; 10] = [
    message(0, 50, Source::new("HEARTBEAT", Kind::Attitude, 0), |_, _| None),
    message(30, 39, Source::new("ATTITUDE", Kind::Attitude, 0), |sample, p| {
        Some(Sample::attitude(sample.time_s, [4, 8, 12].map(|at| Some(p.float(at).to_degrees()))))
    }),
    message(137, 195, WATER_PRESSURE, |sample, p| Some(sample.with([(Pressure, p.float(4) / 100.0)]))),
    // What a positioning system sent comes before the autopilot's echo of it.
    message(232, 151, Source::new("GPS_INPUT", Kind::Position, 0), |sample, p| {
        let has_accuracy = p.u16(56) & 0x40 == 0;
        Some(fix(sample, p, 12)?.with([(Sigma, has_accuracy.then(|| p.float(48)))])).filter(|_| p.u8(61) >= 2)
    }),
    message(24, 24, Source::new("GPS_RAW_INT", Kind::Position, 2), |sample, p| {
        Some(fix(sample, p, 8)?.with([(Sigma, f64::from(p.u32(34)) / 1e3)])).filter(|_| p.u8(28) >= 2)
    }),
    message(33, 104, Source::new("GLOBAL_POSITION_INT", Kind::Position, DERIVED_RANK), |sample, p| {
        Some(fix(sample, p, 4)?.with([(Depth, f64::from(p.i32(16)) / -1e3)]))
    }),
    message(32, 185, Source::new("LOCAL_POSITION_NED", Kind::Position, DERIVED_RANK + 2), |sample, p| {
        Some(sample.with([(North, p.float(4)), (East, p.float(8)), (Depth, p.float(12))]))
    }),
    message(11011, 106, Source::new("VISION_POSITION_DELTA", Kind::Velocity, 0), |sample, p| {
        let interval_s = p.u64(8) as f64 / 1e6;
        Some(Sample::velocity(sample.time_s, [28, 32, 36].map(|at| p.float(at) / interval_s), p.float(40) > 0.0))
    }),
    message(103, 208, Source::new("VISION_SPEED_ESTIMATE", Kind::Velocity, 2), |sample, p| {
        Some(Sample::velocity(sample.time_s, [8, 12, 16].map(|at| p.float(at)), true))
    }),
    message(132, 85, Source::new("DISTANCE_SENSOR", Kind::Altitude, 0), |sample, p| {
        (p.u8(12) == FACING_DOWN).then(|| sample.with([(Altitude, f64::from(p.u16(8)) / 100.0)]))
    }),
];

fn fix(sample: Sample, payload: LittleEndian<'_>, at: usize) -> Option<Sample> {
    let [latitude, longitude] = [at, at + 4].map(|at| f64::from(payload.i32(at)) / 1e7);
    ([latitude, longitude] != [0.0; 2]).then(|| sample.with([(Latitude, latitude), (Longitude, longitude)]))
}

/// The parts of a record.
struct Frame {
    system: u8,
    component: u8,
    message: Option<&'static Message>,
    payload: std::ops::Range<usize>,
    length: usize,
}

impl Frame {
    fn of(bytes: &[u8]) -> Option<Self> {
        let frame = LittleEndian(bytes.get(STAMP_BYTES..)?);
        let (header, sender, id, signature) = match frame.u8(0) {
            0xfd if frame.u8(2) <= 1 => (10, 5, frame.u32(7) & 0xff_ffff, 13 * usize::from(frame.u8(2))),
            0xfe => (6, 3, u32::from(frame.u8(5)), 0),
            _ => return None,
        };
        let payload = STAMP_BYTES + header..STAMP_BYTES + header + usize::from(frame.u8(1));
        let message = MESSAGES.iter().find(|message| message.id == id);
        let length = payload.end + 2 + signature;
        Some(Self { system: frame.u8(sender), component: frame.u8(sender + 1), message, length, payload })
    }
}

/// CRC-16/MCRF4XX.
fn checksum(bytes: impl Iterator<Item = u8>) -> u16 {
    bytes.fold(0xffff, |crc, byte| (0..8).fold(crc ^ u16::from(byte), |crc, _| (crc >> 1) ^ (0x8408 * (crc & 1))))
}

fn start(bytes: &[u8]) -> Start {
    match bytes {
        [0, ..] if bytes.len() < STAMP_BYTES + 8 => return Start::Needs(STAMP_BYTES + 8),
        // Microseconds of the years 2005 to 2067.
        [0, 4..=10, ..] => {}
        _ => return Start::Garbage,
    }
    let Some(frame) = Frame::of(bytes) else { return Start::Garbage };
    if bytes.len() < frame.length {
        return Start::Needs(frame.length);
    }
    // The checksum of a message that is not read cannot be tried, since its extra byte is not known here.
    let is_valid = frame.message.is_none_or(|message| {
        let covered = bytes[STAMP_BYTES + 1..frame.payload.end].iter().copied();
        checksum(covered.chain([message.extra])) == LittleEndian(bytes).u16(frame.payload.end)
    });
    if is_valid { Start::Record(frame.length) } else { Start::Garbage }
}

pub(crate) fn occurs_in(head: &[u8]) -> bool {
    let is_checked = |bytes: &[u8]| Frame::of(bytes).is_some_and(|frame| frame.message.is_some());
    (0..head.len()).any(|at| matches!(start(&head[at..]), Start::Record(_)) && is_checked(&head[at..]))
}

pub(crate) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let mut last_us = [0; MESSAGES.len()];
    each_record(path, sink, start, |record, sink| {
        let Some(Frame { system, component, message: Some(message), payload, .. }) = Frame::of(record) else {
            return Ok(());
        };
        // Readings that arrive in one burst share a stamp. A microsecond each keeps them, and their order.
        let arrival_us = u64::from_be_bytes(LittleEndian(record).array(0));
        let last_us = &mut last_us[MESSAGES.iter().position(|other| other.id == message.id).unwrap_or(0)];
        *last_us = if (arrival_us..arrival_us + 1000).contains(last_us) { *last_us + 1 } else { arrival_us };
        let time_s = *last_us as f64 / 1e6;
        let Some(sample) = (message.read)(Sample::at(time_s), LittleEndian(&record[payload])) else { return Ok(()) };
        match (system, component) {
            (1, 1) => sink.push(&message.source, &sample),
            _ => {
                let source = Source { rank: message.source.rank + 1, ..message.source };
                sink.push(&source.tagged(&format!("{system}.{component}")), &sample)
            }
        }
    })
}

//! A ground station's `.tlog`: MAVLink frames, each after the time of its arrival.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use divemap_core::measurement::Kind;

use super::{LittleEndian, Scanner, Start, each_record};
use crate::Error;
use crate::logs::Note;
use crate::logs::collect::Conventions;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::{DERIVED_RANK, FOREIGN_RANK, Sink, Source};

const STAMP_BYTES: usize = 8;
/// MAVLink's number for a sensor that looks straight down.
pub(super) const FACING_DOWN: u8 = 25;
const AUTOPILOT: u8 = 1;
/// Of HEARTBEAT's `type`, and of its `autopilot` for a component that steers nothing.
const SUBMARINE: u8 = 12;
const GROUND_STATION: u8 = 6;
const NO_AUTOPILOT: u8 = 8;
const HEARTBEAT: u32 = 0;
const SCALED_PRESSURE: u32 = 29;
const ATTITUDE: u32 = 30;
const VISION_SPEED_ESTIMATE: u32 = 103;
const DISTANCE_SENSOR: u32 = 132;
const GPS_INPUT: u32 = 232;

/// A message's reading, if it holds one, from its payload.
type Read = fn(Sample, LittleEndian<'_>) -> Option<Sample>;

struct Message {
    id: u32,
    /// The byte that each message adds to its checksum.
    extra: u8,
    /// Of its payload with all extensions.
    full_bytes: u8,
    source: Source<'static>,
    read: Read,
}

const fn message(id: u32, [extra, full_bytes]: [u8; 2], source: Source<'static>, read: Read) -> Message {
    Message { id, extra, full_bytes, source, read }
}

/// The autopilot's own barometers are numbered first, so the last is the likeliest to be in the water.
const fn barometer(id: u32, extra: u8, name: &'static str, rank: u8) -> Message {
    let source = Source { conventions: Conventions::ABSOLUTE_PRESSURE, ..Source::new(name, Kind::Depth, rank) };
    message(id, [extra, 16], source, |sample, p| Some(sample.with([(Pressure, p.float(4) / 100.0)])))
}

const MESSAGES: [Message; 13] = [
    message(HEARTBEAT, [50, 9], Source::new("HEARTBEAT", Kind::Attitude, 0), |_, _| None),
    message(ATTITUDE, [39, 28], Source::new("ATTITUDE", Kind::Attitude, 0), |sample, p| {
        Some(Sample::attitude(sample.time_s, [4, 8, 12].map(|at| Some(p.float(at).to_degrees()))))
    }),
    barometer(143, 131, "SCALED_PRESSURE3", 0),
    barometer(137, 195, "SCALED_PRESSURE2", 2),
    barometer(SCALED_PRESSURE, 115, "SCALED_PRESSURE", 4),
    // What a positioning system sent comes before the autopilot's echo of it.
    message(GPS_INPUT, [151, 65], Source::new("GPS_INPUT", Kind::Position, 0), |sample, p| {
        let has_accuracy = p.u16(56) & 0x40 == 0;
        Some(fix(sample, p, 12)?.with([(Sigma, has_accuracy.then(|| p.float(48)))])).filter(|_| p.u8(61) >= 2)
    }),
    message(24, [24, 52], Source::new("GPS_RAW_INT", Kind::Position, 2), |sample, p| {
        Some(fix(sample, p, 8)?.with([(Sigma, f64::from(p.u32(34)) / 1e3)])).filter(|_| p.u8(28) >= 2)
    }),
    message(124, [87, 57], Source::new("GPS2_RAW", Kind::Position, 4), |sample, p| {
        Some(fix(sample, p, 8)?.with([(Sigma, f64::from(p.u32(41)) / 1e3)])).filter(|_| p.u8(32) >= 2)
    }),
    message(33, [104, 28], Source::new("GLOBAL_POSITION_INT", Kind::Position, DERIVED_RANK), |sample, p| {
        Some(fix(sample, p, 4).unwrap_or(sample).with([(Depth, f64::from(p.i32(16)) / -1e3)]))
    }),
    message(32, [185, 28], Source::new("LOCAL_POSITION_NED", Kind::Position, DERIVED_RANK + 2), |sample, p| {
        Some(sample.with([(North, p.float(4)), (East, p.float(8)), (Depth, p.float(12))]))
    }),
    message(11011, [106, 44], Source::new("VISION_POSITION_DELTA", Kind::Velocity, 0), |sample, p| {
        let interval_s = p.u64(8) as f64 / 1e6;
        Some(Sample::velocity(sample.time_s, [28, 32, 36].map(|at| p.float(at) / interval_s), p.float(40) > 0.0))
    }),
    message(VISION_SPEED_ESTIMATE, [208, 57], Source::new("VISION_SPEED_ESTIMATE", Kind::Velocity, 2), |sample, p| {
        Some(Sample::velocity(sample.time_s, [8, 12, 16].map(|at| p.float(at)), true))
    }),
    message(DISTANCE_SENSOR, [85, 39], Source::new("DISTANCE_SENSOR", Kind::Altitude, 0), |sample, p| {
        let [min_cm, max_cm, range_cm] = [4, 6, 8].map(|at| p.u16(at));
        // A signal quality of 1 is no signal, and one of 0 is not known.
        let is_valid = (max_cm <= min_cm || (min_cm..=max_cm).contains(&range_cm)) && p.u8(38) != 1;
        (is_valid && p.u8(12) == FACING_DOWN).then(|| sample.with([(Altitude, f64::from(range_cm) / 100.0)]))
    }),
];

fn fix(sample: Sample, payload: LittleEndian<'_>, at: usize) -> Option<Sample> {
    let [latitude, longitude] = [at, at + 4].map(|at| f64::from(payload.i32(at)) / 1e7);
    ([latitude, longitude] != [0.0; 2] && payload.i32(at) != i32::MAX)
        .then(|| sample.with([(Latitude, latitude), (Longitude, longitude)]))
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

    /// Some ground stations trim a payload's trailing zeros, and keep the checksum of the message as it was sent.
    fn is_sound(&self, bytes: &[u8], message: &Message) -> bool {
        let logged_bytes = bytes[STAMP_BYTES + 1];
        let max_bytes = if bytes[STAMP_BYTES] == 0xfd { message.full_bytes.max(logged_bytes) } else { logged_bytes };
        (logged_bytes..=max_bytes).any(|sent_bytes| {
            let logged = bytes[STAMP_BYTES + 2..self.payload.end].iter().copied();
            let trimmed = std::iter::repeat_n(0, usize::from(sent_bytes - logged_bytes));
            let sent = [sent_bytes].into_iter().chain(logged).chain(trimmed).chain([message.extra]);
            checksum(sent) == LittleEndian(bytes).u16(self.payload.end)
        })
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
    let is_valid = frame.message.is_none_or(|message| frame.is_sound(bytes, message));
    if is_valid { Start::Record(frame.length) } else { Start::Garbage }
}

pub(crate) fn occurs_in(head: &[u8]) -> bool {
    let is_checked = |bytes: &[u8]| Frame::of(bytes).is_some_and(|frame| frame.message.is_some());
    (0..head.len()).any(|at| matches!(start(&head[at..]), Start::Record(_)) && is_checked(&head[at..]))
}

/// Which of its sender's range finders or positioning systems a message is from.
fn instance(id: u32, payload: LittleEndian<'_>) -> Option<u8> {
    match id {
        DISTANCE_SENSOR if payload.u8(12) == FACING_DOWN => Some(payload.u8(11)),
        GPS_INPUT => Some(payload.u8(60)),
        _ => None,
    }
}

/// Who speaks in a log.
#[derive(Default)]
struct Senders {
    /// The systems that have an autopilot, and whether each says that it is a submarine.
    vehicles: BTreeMap<u8, bool>,
    /// By message, system and component.
    instances: BTreeMap<(u32, u8, u8), BTreeSet<u8>>,
}

impl Senders {
    fn of(path: &Path) -> Result<Self, Error> {
        let (mut scanner, mut senders) = (Scanner::open(path)?, Self::default());
        while scanner.advance(|bytes, _| start(bytes)) {
            let Some(Frame { system, component, message: Some(message), payload, .. }) = Frame::of(scanner.record())
            else {
                continue;
            };
            let payload = LittleEndian(&scanner.record()[payload]);
            if message.id == HEARTBEAT && payload.u8(4) != GROUND_STATION && payload.u8(5) != NO_AUTOPILOT {
                *senders.vehicles.entry(system).or_default() |= payload.u8(4) == SUBMARINE;
            } else if message.id == ATTITUDE && component == AUTOPILOT {
                senders.vehicles.entry(system).or_default();
            } else if let Some(instance) = instance(message.id, payload) {
                senders.instances.entry((message.id, system, component)).or_default().insert(instance);
            }
        }
        Ok(senders)
    }

    /// The system whose dive this is: the first submarine, or else the first vehicle.
    fn diver(&self) -> u8 {
        self.vehicles.iter().min_by_key(|(_, is_submarine)| !**is_submarine).map_or(1, |(system, _)| *system)
    }

    /// Empty for the only such sensor of autopilot 1, if that is the diver.
    fn tag(&self, id: u32, [system, component]: [u8; 2], payload: LittleEndian<'_>) -> String {
        let is_plain = [system, component] == [1, AUTOPILOT] && self.diver() == 1;
        let has_several = self.instances.get(&(id, system, component)).is_some_and(|all| all.len() > 1);
        let parts = [system, component].into_iter().filter(|_| !is_plain);
        let parts = parts.chain(instance(id, payload).filter(|_| has_several));
        parts.map(|part| part.to_string()).collect::<Vec<_>>().join(".")
    }

    fn note(&self) -> Option<Note> {
        let diver = self.diver();
        let others: Vec<_> = self.vehicles.keys().filter(|system| **system != diver).map(u8::to_string).collect();
        let message = format!("the log holds several vehicles; system {diver} is read, and not {}", others.join(", "));
        let advice = format!("To read another, name its streams, as in `stream = \"ATTITUDE@{}.1\"`.", others.first()?);
        let is_clear = self.vehicles.values().filter(|is_submarine| **is_submarine).count() == 1;
        Some(match is_clear {
            true => Note::note("several-vehicles", message, advice),
            false => Note::check("several-vehicles", message, advice),
        })
    }
}

pub(crate) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let senders = Senders::of(path)?;
    let diver = senders.diver();
    // A stream that is named with its sender leaves no doubt.
    let names_sender = sink.settings.stream.as_ref().is_some_and(|stream| stream.contains('@'));
    senders.note().into_iter().filter(|_| !names_sender).for_each(|note| sink.note(note));
    let mut last_us = [0; MESSAGES.len()];
    each_record(path, sink, start, |record, sink| {
        let Some(Frame { system, component, message: Some(message), payload, .. }) = Frame::of(record) else {
            return Ok(());
        };
        // Readings that arrive in one burst share a stamp. A microsecond each keeps them, and their order.
        let arrival_us = u64::from_be_bytes(LittleEndian(record).array(0));
        let last_us = &mut last_us[MESSAGES.iter().position(|other| other.id == message.id).unwrap_or(0)];
        *last_us = if (arrival_us..arrival_us + 1000).contains(last_us) { *last_us + 1 } else { arrival_us };
        let payload = LittleEndian(&record[payload]);
        let Some(sample) = (message.read)(Sample::at(*last_us as f64 / 1e6), payload) else { return Ok(()) };
        let is_foreign = system != diver && senders.vehicles.contains_key(&system);
        let later = if is_foreign { FOREIGN_RANK } else { u8::from([system, component] != [diver, AUTOPILOT]) };
        let tag = senders.tag(message.id, [system, component], payload);
        let source = Source { rank: message.source.rank + later, ..message.source }.tagged(&tag);
        if let Some(dbar) = sample.get(Pressure).filter(|_| !is_foreign) {
            sink.remark(&source, |remarks| remarks.barometer_reads(dbar, message.id == SCALED_PRESSURE));
        }
        if message.id == VISION_SPEED_ESTIMATE && sink.settings.axes.is_none() {
            let message = "VISION_SPEED_ESTIMATE is read as forward, starboard, down, though MAVLink defines it in the world's axes";
            let advice =
                "If its sender passed on a DVL's own axes, say so with `axes = \"ned\"`; otherwise leave it out.";
            sink.remark(&source, |remarks| remarks.add(Note::check("velocity-frame", message, advice)));
        }
        sink.push(&source, &sample)
    })
}

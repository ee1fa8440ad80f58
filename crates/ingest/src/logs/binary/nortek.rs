//! Nortek's binary bottom track, data format 21.

use std::path::Path;

use divemap_core::measurement::Kind;

use super::{LittleEndian, Start, each_record, mean};
use crate::Error;
use crate::logs::Clock;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::{Sink, Source};

const HEADER_BYTES: usize = 10;
const BOTTOM_TRACK: u8 = 0x1b;
const DATA_BYTES: usize = 212;

pub(crate) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let mut clock = sink.clock_for(path);
    each_record(path, sink, start, |record, sink| match record[2] {
        BOTTOM_TRACK => bottom_track(LittleEndian(&record[HEADER_BYTES..]), &mut clock, sink),
        _ => Ok(()),
    })
}

fn checksum(bytes: &[u8]) -> u16 {
    let word =
        |pair: &[u8]| if let [low, high] = *pair { u16::from_le_bytes([low, high]) } else { u16::from(pair[0]) << 8 };
    bytes.chunks(2).map(word).fold(0xb58c, u16::wrapping_add)
}

pub(crate) fn start(bytes: &[u8]) -> Start {
    let fields = LittleEndian(bytes);
    let length = HEADER_BYTES + usize::from(fields.u16(4));
    match bytes {
        [0xa5, ..] if bytes.len() < HEADER_BYTES => Start::Needs(HEADER_BYTES),
        [0xa5, 10, ..] if checksum(&bytes[..8]) == fields.u16(8) => match bytes.get(HEADER_BYTES..length) {
            None => Start::Needs(length),
            Some(data) if checksum(data) == fields.u16(6) => Start::Record(length),
            Some(_) => Start::Garbage,
        },
        _ => Start::Garbage,
    }
}

fn bottom_track(data: LittleEndian<'_>, clock: &mut Clock, sink: &mut Sink<'_>) -> Result<(), String> {
    if data.0.len() < DATA_BYTES {
        return Err(format!("a bottom track record of {} bytes is too short", data.0.len()));
    }
    let [year, month, day, hour, minute, second] = data.array(6).map(u32::from);
    let seconds = f64::from(second) + f64::from(data.u16(12)) / 1e4;
    let trigger_s = clock.calendar([year + 1900, month + 1, day, hour, minute], seconds)?;
    let status = data.u32(20);
    // Each group holds four values, with one status bit for each.
    let good = |offset: usize, bit: usize, index: usize| {
        (status >> (bit + index) & 1 == 1).then(|| data.float(offset + 4 * index))
    };

    let [x, y, z1, z2] = [0, 1, 2, 3].map(|axis| good(132, 12, axis));
    let velocity = x.zip(y).zip(mean([z1, z2].into_iter().flatten())).map(|((x, y), z)| [x, y, z]);
    let delay_s = good(164, 12, 0).filter(|delay_s| delay_s.abs() < 2.0).unwrap_or(0.0);
    let sample = Sample::velocity(trigger_s + delay_s, velocity.unwrap_or_default(), velocity.is_some()).with([
        (Altitude, mean((0..4).filter_map(|beam| good(52, 4, beam)))),
        (SpeedSigma, mean((0..2).filter_map(|axis| good(148, 16, axis)))),
    ]);
    sink.push(&Source::new("bottom-track", Kind::Velocity, 0), &sample)?;
    let pressure = Sample::at(trigger_s).with([(Pressure, 10.0 * data.float(32))]);
    sink.push(&Source::new("pressure", Kind::Depth, 0), &pressure)
}

//! Tritech SeaNet imaging heads (Micron, MiniKing, SeaKing): the serial packets, and SeaNet's CSV export.

use std::f64::consts::TAU;

use divemap_core::scan::SonarBeam;
use divemap_core::warning::Warning;

use super::frames::{self, Framing};
use super::record::Record;
use super::source::{Source, echo_strength, number, word};
use crate::error::Error;
use crate::logs::Clock;

const HEAD_DATA: u8 = 2;
/// Where a packet's own header ends, and where the bins start.
const BODY_AT: usize = 13;
const BINS_AT: usize = 44;
/// Bits of the head's status and of its control word.
const MOTOR_OUT_OF_SYNC: u16 = 1 << 1;
const MOUNTED_INVERTED: u16 = 1 << 3;

/// The bits that any beam had set.
#[derive(Default)]
struct Flags {
    status: u16,
    control: u16,
}

impl Flags {
    fn add(&mut self, status: u16, control: u16) {
        self.status |= status;
        self.control |= control;
    }

    fn warn(self, source: &mut Source<'_>) {
        if self.status & MOTOR_OUT_OF_SYNC != 0 {
            let message = "the head reports that its motor lost step, so some bearings may be wrong";
            source.notes.push(Warning::check("sonar-head-status", message, "look for walls that are drawn twice"));
        }
        if self.control & MOUNTED_INVERTED != 0 {
            let message = "the head is set as mounted inverted, and its bearings are used as logged";
            source.notes.push(Warning::note(
                "sonar-head-status",
                message,
                "if the map is mirrored, change the mount's roll by 180°",
            ));
        }
    }
}

/// Bearings count sixteenths of a gradian, and 3200 is ahead.
fn bearing(count: f64) -> f64 {
    (count - 3200.0) / 6400.0 * TAU
}

/// Tenths of a unit, with the unit in the top two bits: metres, feet, fathoms or yards.
fn range_m(scale: u16) -> f64 {
    f64::from(scale & 0x3FFF) / 10.0 * [1.0, 0.3048, 1.8288, 0.9144][usize::from(scale >> 14)]
}

/// `@`, the length in hexadecimal and again in binary, and a line feed at the end. There is no checksum.
pub(super) fn frame(stream: &[u8]) -> Framing {
    let [b'@', rest @ ..] = stream else { return Framing::Invalid };
    let Some(digits) = rest.get(..6) else { return Framing::Incomplete };
    let stated = str::from_utf8(&digits[..4]).ok().and_then(|digits| u16::from_str_radix(digits, 16).ok());
    let length = usize::from(word(stream, 5)) + 6;
    match stream.get(length - 1) {
        _ if stated != Some(word(stream, 5)) || length <= BODY_AT => Framing::Invalid,
        Some(b'\n') => Framing::Frame(length),
        Some(_) => Framing::Invalid,
        None => Framing::Incomplete,
    }
}

pub(super) fn is_beam(packet: &[u8]) -> bool {
    packet[10] == HEAD_DATA
}

pub(super) fn read_packets(source: &mut Source<'_>) -> Result<(), Error> {
    let (sound_speed_mps, mut reply, mut expected) = (source.options.sound_speed_mps, Vec::new(), 0);
    let mut flags = Flags::default();
    frames::read(source, frame, |packet| {
        if !is_beam(packet) {
            return Ok(None);
        }
        // A long reply comes in numbered packets, of which only the first has the parameters.
        let (sequence, is_last, body) = (packet[11] & 0x7F, packet[11] & 0x80 != 0, &packet[..packet.len() - 1]);
        match sequence {
            0 => reply = body.to_vec(),
            _ if sequence == expected => reply.extend(&body[BODY_AT..]),
            _ => return Err("a part of this reply is missing".into()),
        }
        expected = if is_last { 0 } else { sequence + 1 };
        flags.add(word(&reply, 16), word(&reply, 18));
        is_last.then(|| beam(&reply, sound_speed_mps)).transpose()
    })?;
    flags.warn(source);
    Ok(())
}

fn beam(reply: &[u8], sound_speed_mps: f64) -> Result<Record, String> {
    let data =
        reply.get(BINS_AT..BINS_AT + usize::from(word(reply, 42))).ok_or("the reply has fewer bins than it says")?;
    let bins: Vec<u8> = match word(reply, 18) & 1 {
        1 => data.to_vec(),
        _ => data.iter().flat_map(|byte| [(byte >> 4) * 17, (byte & 15) * 17]).collect(),
    };
    let bin_m = match word(reply, 33) {
        0 => range_m(word(reply, 20)) / bins.len() as f64,
        interval => f64::from(interval) * 640e-9 * sound_speed_mps / 2.0,
    };
    Ok(Record::Beam(SonarBeam::new(None, bearing(word(reply, 40).into()), bin_m, bins)))
}

pub(super) fn read_csv(source: &mut Source<'_>) -> Result<(), Error> {
    let mut clock = Clock::new(source.path, &source.options.log);
    let mut flags = Flags::default();
    source.take_lines(|line| {
        let separator = [';', '\t'].into_iter().find(|&mark| line.contains(mark)).unwrap_or(',');
        let cells: Vec<_> = line.split(separator).map(|cell| cell.trim().trim_matches('"')).collect();
        if !matches!(cells[0], "SON" | "DIG") {
            return Ok(None);
        }
        let value = |index: usize| number(cells.get(index).ok_or("the row is cut off")?);
        let count = (value(14)? as usize).min(cells.len());
        let bins: Vec<_> = (15..15 + count).map(|index| echo_strength(value(index)?)).collect::<Result<_, _>>()?;
        // With no date known the time counts from midnight, which serves a sonar that has no navigation to match.
        let time_s = clock.read(cells[1]).or_else(|cause| seconds(cells[1]).ok_or(cause))?;
        let direction = bearing(value(13)?);
        let bin_m = range_m(value(5)? as u16) / count as f64;
        flags.add(value(3).unwrap_or_default() as u16, value(4).unwrap_or_default() as u16);
        Ok(Some(Record::Beam(SonarBeam::new(Some(time_s), direction, bin_m, bins))))
    })?;
    flags.warn(source);
    Ok(())
}

/// The seconds in `hh:mm:ss.sss`.
pub(super) fn seconds(text: &str) -> Option<f64> {
    let parts: Vec<f64> = text.split(':').map(|part| part.replace(',', ".").parse().ok()).collect::<Option<_>>()?;
    let [hours, minutes, seconds] = parts[..] else { return None };
    Some(hours * 3600.0 + minutes * 60.0 + seconds).filter(|seconds| seconds.is_finite())
}

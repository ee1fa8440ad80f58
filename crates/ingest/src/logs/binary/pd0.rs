//! Teledyne RDI's PD0 ensembles: bottom track, compass and pressure.

use std::f64::consts::PI;
use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_core::pose::rotation_from_angles;
use nalgebra::Vector3;

use super::{LittleEndian, Start, each_record, mean};
use crate::Error;
use crate::logs::quantity::{Quantity::*, Sample};
use crate::logs::sink::{Sink, Source};
use crate::logs::{Clock, Note};

const FIXED_LEADER: u16 = 0x0000;
const VARIABLE_LEADER: u16 = 0x0080;
const BOTTOM_TRACK: u16 = 0x0600;
/// The second byte of the records that some instruments write between their ensembles.
const OTHER_RECORD: u8 = 0x79;
/// In the fixed leader's configuration, and in its lists of the sensors in use and fitted.
const FACES_UP: u8 = 0x80;
const HEADING_SENSOR: u8 = 0x10;

pub(crate) fn decode(path: &Path, sink: &mut Sink<'_>) -> Result<(), Error> {
    let mut clock = sink.clock_for(path);
    each_record(path, sink, start, |record, sink| match record[1] {
        OTHER_RECORD => Ok(()),
        _ => ensemble(record, &mut clock, sink),
    })
}

pub(crate) fn start(bytes: &[u8]) -> Start {
    let fields = LittleEndian(bytes);
    let (length, first_block) = (usize::from(fields.u16(2)), 6 + 2 * usize::from(fields.u8(5)));
    match bytes {
        [0x7f] | [0x7f, 0x7f | OTHER_RECORD, ..] if bytes.len() < 8 => Start::Needs(8),
        // Looked at before the checksum, which is slow to try at each byte of garbage.
        [0x7f, 0x7f, ..] if usize::from(fields.u16(6)).abs_diff(first_block) > 8 || length <= first_block => {
            Start::Garbage
        }
        [0x7f, 0x7f | OTHER_RECORD, ..] if bytes.len() < length + 2 => Start::Needs(length + 2),
        [0x7f, 0x7f | OTHER_RECORD, ..] => {
            let sum = bytes[..length].iter().fold(0u16, |sum, byte| sum.wrapping_add(u16::from(*byte)));
            if length > 4 && sum == fields.u16(length) { Start::Record(length + 2) } else { Start::Garbage }
        }
        _ => Start::Garbage,
    }
}

/// The first block with this id. Its length differs between models, so it ends where another begins.
fn block(record: &[u8], id: u16) -> Option<LittleEndian<'_>> {
    let fields = LittleEndian(record);
    let offsets = || (0..usize::from(fields.u8(5))).map(|index| usize::from(fields.u16(6 + 2 * index)));
    let from = offsets().find(|&offset| offset + 2 < record.len() && fields.u16(offset) == id)?;
    let to = offsets().filter(|&offset| offset > from).fold(record.len() - 2, usize::min);
    record.get(from..to).map(LittleEndian)
}

fn ensemble(record: &[u8], clock: &mut Clock, sink: &mut Sink<'_>) -> Result<(), String> {
    let fixed = block(record, FIXED_LEADER).filter(|block| block.0.len() >= 26).ok_or("no fixed leader")?;
    let leader = block(record, VARIABLE_LEADER).filter(|block| block.0.len() >= 24).ok_or("no variable leader")?;
    let [year, month, day, hour, minute, second, hundredths] = leader.array(4).map(u32::from);
    let seconds = f64::from(second) + f64::from(hundredths) / 100.0;
    let time_s = clock.calendar([year, month, day, hour, minute], seconds)?;
    let angles = [f64::from(leader.i16(22)), f64::from(leader.i16(20)), f64::from(leader.u16(18))].map(|x| x / 100.0);

    if let Some(track) = block(record, BOTTOM_TRACK).filter(|block| block.0.len() >= 32) {
        let speeds = [0, 1, 2, 3].map(|beam| Some(track.i16(24 + 2 * beam)).filter(|mm| *mm != i16::MIN));
        let velocity = velocity(speeds.map(|mm| mm.map(|mm| f64::from(mm) / 1e3)), fixed, angles);
        let ranges_cm =
            (0..4).map(|beam| f64::from(track.u16(16 + 2 * beam)) + 65_536.0 * f64::from(track.u8(77 + beam)));
        let sample = Sample::velocity(time_s, velocity.unwrap_or_default().into(), velocity.is_some())
            .with([(Altitude, mean(ranges_cm.filter(|cm| *cm > 0.0)).map(|cm| cm / 100.0))]);
        sink.push(&Source::new("bottom-track", Kind::Velocity, 0), &sample)?;
    }
    // An instrument without these sensors logs zeros.
    if angles != [0.0; 3] {
        let source = Source::new("compass", Kind::Attitude, 0);
        sink.push(&source, &Sample::attitude(time_s, angles.map(Some)))?;
        if fixed.u8(30) & fixed.u8(31) & HEADING_SENSOR != 0 && fixed.i16(28) == 0 {
            let message = "the head has a compass of its own, and no heading bias (EB) for the declination";
            let advice = "Unless a gyro gave it the heading, set `magnetic = true`.";
            sink.remark(&source, |remarks| remarks.add(Note::note("magnetic-heading", message, advice)));
        }
    }
    let depth = match (leader.i32(48), leader.u16(16)) {
        (0, 0) => return Ok(()),
        (0, decimetres) => (Depth, f64::from(decimetres) / 10.0),
        (decapascals, _) => (Pressure, f64::from(decapascals) / 1e3),
    };
    sink.push(&Source::new("depth", Kind::Depth, 0), &Sample::at(time_s).with([depth]))
}

/// The instrument's motion as forward (beam 3), starboard and down, from the seabed's motion in the logged frame.
fn velocity(logged: [Option<f64>; 4], fixed: LittleEndian<'_>, angles_deg: [f64; 3]) -> Option<Vector3<f64>> {
    let frame = fixed.u8(25) >> 3 & 3;
    let [x, y, z] = if frame == 0 { from_beams(logged, fixed)? } else { [logged[0]?, logged[1]?, logged[2]?] };
    let motion = Vector3::new(-y, -x, z);
    let [roll, pitch, heading] = angles_deg.map(f64::to_radians);
    let levelled = frame >= 2 && fixed.u8(25) & 4 != 0;
    let (roll, pitch) = if levelled { (roll, pitch) } else { (0.0, 0.0) };
    if frame < 2 {
        return Some(motion);
    }
    // On the way to the ship's and the earth's axes, the head applies its alignment (EA) and which way it faces.
    let alignment = (f64::from(fixed.i16(26)) / 100.0).to_radians();
    let roll = if fixed.u8(4) & FACES_UP == 0 { roll } else { roll + PI };
    Some(rotation_from_angles(roll, pitch, alignment + if frame == 3 { heading } else { 0.0 }).inverse() * motion)
}

fn from_beams(beams: [Option<f64>; 4], fixed: LittleEndian<'_>) -> Option<[f64; 3]> {
    // Opposite pairs have the same sum, which gives one lost beam.
    let beam = |index: usize| beams[index].or_else(|| Some(beams[index ^ 2]? + beams[index ^ 3]? - beams[index ^ 1]?));
    let [b1, b2, b3, b4] = [beam(0)?, beam(1)?, beam(2)?, beam(3)?];
    let angle_deg = [15, 20, 30, fixed.u8(58)][usize::from(fixed.u8(5) & 3)];
    let (sin, cos) = f64::from(angle_deg).to_radians().sin_cos();
    let across = if fixed.u8(4) & 8 != 0 { 2.0 * sin } else { -2.0 * sin };
    (angle_deg > 0).then(|| [(b1 - b2) / across, (b4 - b3) / across, (b1 + b2 + b3 + b4) / (4.0 * cos)])
}

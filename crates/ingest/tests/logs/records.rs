//! Binary records, built here from their layouts.

use divemap_core::measurement::Kind;

use crate::support::*;

const NOON: f64 = MARCH_31 + 43_200.0;

fn put(record: &mut [u8], at: usize, bytes: &[u8]) {
    record[at..at + bytes.len()].copy_from_slice(bytes);
}

fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// An ensemble of a convex 30° head that is level and heads east. `frame` is 0 for beams to 3 for the earth.
pub(crate) fn pd0(second: u8, frame: u8, speeds_mm: [i16; 4]) -> Vec<u8> {
    let (mut fixed, mut leader, mut track) = ([0; 59], [0; 59], [0; 81]);
    (fixed[4], fixed[5], fixed[25]) = (8, 2, frame << 3);
    put(&mut leader, 0, &[0x80, 0, 1, 0, 24, 3, 31, 12, 0, second, 50]);
    put(&mut leader, 18, &9000u16.to_le_bytes());
    put(&mut leader, 48, &12_500u32.to_le_bytes());
    put(&mut track, 0, &[0, 6]);
    put(&mut track, 16, &[600u16, 700, 0, 650].map(u16::to_le_bytes).concat());
    put(&mut track, 24, &speeds_mm.map(i16::to_le_bytes).concat());
    let mut record = [&[0x7f, 0x7f, 211, 0, 0, 3, 12, 0, 71, 0, 130, 0][..], &fixed, &leader, &track].concat();
    record.extend(record.iter().map(|byte| u16::from(*byte)).sum::<u16>().to_le_bytes());
    record
}

#[test]
fn pd0_gives_the_vehicles_motion_in_any_logged_frame() {
    // The seabed passes astern at 1 m/s and to port at 0.5 m/s.
    let bad = i16::MIN;
    for (frame, speeds) in [
        (0, [-250, 250, 500, -500]),
        (0, [-250, 250, bad, -500]),
        (1, [-500, -1000, 0, bad]),
        (2, [-500, -1000, 0, 0]),
        (3, [-1000, 500, 0, 0]),
    ] {
        let dvl = read(pd0(1, frame, speeds), Kind::Velocity, "").unwrap().readings;
        assert_near(dvl.velocities[0].velocity_mps.as_slice(), &[1.0, 0.5, 0.0], 1e-9);
        assert_eq!((dvl.velocities[0].time_s, dvl.altitudes_m[0].value), (NOON + 1.5, 6.5));
    }
    assert!(!read(pd0(1, 1, [bad; 4]), Kind::Velocity, "").unwrap().readings.velocities[0].valid);
    assert_eq!(read(pd0(1, 1, [0; 4]), Kind::Depth, "").unwrap().readings.pressures_dbar[0].value, 12.5);
}

#[test]
fn pd0_undoes_the_heads_alignment_and_facing_and_knows_any_beam_angle() {
    let velocity = |frame: u8, speeds: [i16; 4], edits: &[(usize, &[u8])]| {
        let mut record = pd0(1, frame, speeds);
        edits.iter().for_each(|(at, bytes)| put(&mut record, 12 + at, bytes));
        let sum = record[..211].iter().map(|byte| u16::from(*byte)).sum::<u16>();
        put(&mut record, 211, &sum.to_le_bytes());
        <[f64; 3]>::from(read(record, Kind::Velocity, "").unwrap().readings.velocities[0].velocity_mps)
    };
    let quarter_turn = 9000i16.to_le_bytes();
    assert_near(&velocity(2, [0, -1000, 0, 0], &[(26, &quarter_turn)]), &[0.0, -1.0, 0.0], 1e-9);
    assert_near(&velocity(3, [-1000, 0, 0, 0], &[(26, &quarter_turn)]), &[0.0, -1.0, 0.0], 1e-9);
    assert_near(&velocity(2, [-500, -1000, 250, 0], &[(4, &[0x88])]), &[1.0, -0.5, -0.25], 1e-9);
    assert_near(&velocity(0, [0, 0, 423, -423], &[(5, &[3]), (58, &[25])]), &[1.0, 0.0, 0.0], 1e-3);
}

pub(crate) fn nortek(second: u8) -> Vec<u8> {
    let sum = |bytes: &[u8]| {
        bytes.chunks(2).fold(0xb58cu16, |sum, pair| sum.wrapping_add(u16::from_le_bytes([pair[0], pair[1]])))
    };
    let mut data = [0; 212];
    put(&mut data, 6, &[124, 2, 31, 12, 0, second, 0x88, 0x13]);
    put(&mut data, 20, &0xf7f7fu32.to_le_bytes());
    put(&mut data, 32, &floats(&[1.25]));
    put(&mut data, 52, &floats(&[6.0, 7.0, 6.5, 0.0]));
    put(&mut data, 132, &floats(&[1.0, 0.5, 0.25, -32.768, 0.01, 0.01, 0.01, 10.0, 0.125]));
    let header = [&[0xa5, 10, 0x1b, 0x10, 212, 0][..], &sum(&data).to_le_bytes()].concat();
    [&header[..], &sum(&header).to_le_bytes(), &data].concat()
}

#[test]
fn nortek_uses_only_the_values_that_its_status_marks_good() {
    let dvl = read(nortek(1), Kind::Velocity, "").unwrap().readings;
    assert_eq!(
        (dvl.velocities[0].time_s, dvl.velocities[0].velocity_mps.as_slice()),
        (NOON + 1.625, &[1.0, 0.5, 0.25][..])
    );
    assert_eq!(dvl.altitudes_m[0].value, 6.5);
    assert_eq!(read(nortek(1), Kind::Depth, "").unwrap().readings.pressures_dbar[0].value, 12.5);
}

/// A frame after its time, from its header and payload.
fn mavlink(second: u8, mut frame: Vec<u8>, payload: &[u8], extra: u8) -> Vec<u8> {
    frame[1] = payload.len() as u8;
    frame.extend(payload);
    // As MAVLink's guide computes it, a byte at a time.
    let crc = frame[1..].iter().chain([&extra]).fold(0xffffu16, |crc, byte| {
        let low = byte ^ crc as u8;
        let mixed = u16::from(low ^ (low << 4));
        (crc >> 8) ^ (mixed << 8) ^ (mixed << 3) ^ (mixed >> 4)
    });
    [&((NOON as u64 + u64::from(second)) * 1_000_000).to_be_bytes()[..], &frame, &crc.to_le_bytes()].concat()
}

/// A MAVLink 2 message of a system's autopilot, by its id and its checksum's extra byte.
fn from_system(second: u8, system: u8, [id, extra]: [u8; 2], payload: &[u8]) -> Vec<u8> {
    mavlink(second, vec![0xfd, 0, 0, 0, 0, system, 1, id, 0, 0], payload, extra)
}

/// Downward, with limits of 0.2 and 50 m.
fn distance(second: u8, id: u8, range_cm: u16, quality: u8) -> Vec<u8> {
    let ranges = [20, 5000, range_cm].map(u16::to_le_bytes).concat();
    from_system(second, 1, [132, 85], &[&[0; 4][..], &ranges, &[0, id, 25], &[0; 25], &[quality]].concat())
}

#[test]
fn each_range_finder_is_a_stream_of_its_valid_ranges() {
    let log =
        [distance(0, 0, 200, 0), distance(0, 1, 260, 90), distance(1, 1, 9000, 90), distance(2, 1, 300, 1)].concat();
    let altitudes = read(&log, Kind::Altitude, "stream = \"DISTANCE_SENSOR@1\"").unwrap().readings.altitudes_m;
    assert_eq!((altitudes.len(), altitudes[0].value), (1, 2.6));
    assert_says(&read(&log, Kind::Altitude, "").unwrap_err(), &["DISTANCE_SENSOR@0, DISTANCE_SENSOR@1"]);
}

#[test]
fn a_payload_that_was_trimmed_after_its_checksum_was_made_is_whole() {
    let mut trimmed = distance(0, 0, 200, 0);
    trimmed.drain(18 + 13..18 + 39);
    trimmed[9] = 13;
    let mut changed = trimmed.clone();
    changed[18 + 8] += 1;
    let log = read([trimmed, changed].concat(), Kind::Altitude, "").unwrap();
    assert_eq!((log.readings.altitudes_m.len(), log.readings.altitudes_m[0].value, log.rejected), (1, 2.0, 1));
}

#[test]
fn the_depth_is_that_of_the_barometer_in_the_water() {
    let format = |hectopascals: &[f32]| {
        let messages = [[29, 115], [137, 195], [143, 131]].into_iter().zip(hectopascals);
        let log: Vec<_> = messages.flat_map(|(id, hpa)| from_system(0, 1, id, &floats(&[0.0, *hpa]))).collect();
        read(log, Kind::Depth, "").map(|log| log.format.replace("MAVLink log SCALED_", ""))
    };
    assert_eq!(format(&[1009.0, 1010.0, 2200.0]).unwrap(), "PRESSURE3");
    assert_eq!(format(&[1009.0, 2200.0, 1010.0]).unwrap(), "PRESSURE2");
    assert_eq!(format(&[2200.0, 1010.0]).unwrap(), "PRESSURE");
    assert_eq!(format(&[1009.0, 1020.0]).unwrap(), "PRESSURE2");
    assert_says(&format(&[1009.0]).unwrap_err(), &["no depth readings", "SCALED_PRESSURE"]);
}

#[test]
fn a_boat_in_the_same_log_is_read_only_by_name() {
    let heartbeat = |system, kind| from_system(0, system, [0, 50], &[0, 0, 0, 0, kind, 3]);
    let yaw = |system, yaw| from_system(0, system, [30, 39], &floats(&[0.0, 0.0, 0.0, yaw]));
    let fix = from_system(0, 1, [24, 24], &[&[0; 8][..], &[1; 20], &[3]].concat());
    let log = [yaw(1, 1.0), yaw(2, 2.0), fix, heartbeat(1, 11), heartbeat(2, 12)].concat();
    assert_eq!(read(&log, Kind::Attitude, "").unwrap().readings.attitudes[0].heading, Some(2.0));
    assert_says(&read(&log, Kind::Position, "").unwrap_err(), &["no position readings", "several vehicles"]);
    assert_eq!(read(&log, Kind::Position, "stream = \"GPS_RAW_INT@1.1\"").unwrap().readings.fixes.len(), 1);
}

/// A MAVLink 2 frame of VISION_POSITION_DELTA, and a MAVLink 1 frame of DISTANCE_SENSOR.
pub(crate) fn tlog(second: u8) -> Vec<u8> {
    let record = |frame: Vec<u8>, payload: &[u8], extra: u8| mavlink(second, frame, payload, extra);
    let delta = [&[0; 8][..], &250_000u64.to_le_bytes(), &floats(&[0.0, 0.0, 0.0, 0.25, 0.125, 0.0625, 90.0])].concat();
    let distance = [0, 0, 0, 0, 0, 0, 0, 0, 0x8a, 2, 0, 0, 25, 0];
    [
        record(vec![0xfd, 0, 0, 0, 0, 255, 0, 0x03, 0x2b, 0], &delta, 106),
        record(vec![0xfe, 0, 0, 1, 1, 132], &distance, 85),
    ]
    .concat()
}

/// Its FMT records, a GPS record at noon, and a VISO record for each of some seconds after it.
pub(crate) fn dataflash(seconds: std::ops::Range<u8>) -> Vec<u8> {
    let format = |id: u8, length: u8, name: &str, letters: &str, columns: &str| {
        [&[0xa3, 0x95, 128, id, length][..], format!("{name:\0<4}{letters:\0<16}{columns:\0<64}").as_bytes()].concat()
    };
    let head =
        |id: u8, second: u8| [&[0xa3, 0x95, id][..], &(1_000_000 * (100 + u64::from(second))).to_le_bytes()].concat();
    let mut log = [
        format(1, 26, "GPS", "QBIHLL", "TimeUS,Status,GMS,GWk,Lat,Lng"),
        format(2, 31, "VISO", "Qfffff", "TimeUS,dt,PosDX,PosDY,PosDZ,conf"),
    ]
    .concat();
    log.extend(
        [
            &head(1, 0)[..],
            &[3],
            &43_218_000u32.to_le_bytes(),
            &2308u16.to_le_bytes(),
            &397_500_000i32.to_le_bytes(),
            &(-21_250_000i32).to_le_bytes(),
        ]
        .concat(),
    );
    seconds.for_each(|second| log.extend([head(2, second), floats(&[0.25, 0.25, 0.125, 0.0625, 90.0])].concat()));
    log
}

#[test]
fn ardusub_logs_give_the_dvl_and_take_their_time_from_gps() {
    for log in [tlog(1), dataflash(1..2)] {
        let velocity = read(log, Kind::Velocity, "").unwrap().readings.velocities[0];
        assert_eq!(
            (velocity.time_s, velocity.velocity_mps.as_slice(), velocity.valid),
            (NOON + 1.0, &[1.0, 0.5, 0.25][..], true)
        );
    }
    assert_eq!(read(tlog(1), Kind::Altitude, "").unwrap().readings.altitudes_m[0].value, 6.5);
    assert_eq!(place(&read(dataflash(0..0), Kind::Position, "").unwrap().readings.fixes[0]), [39.75, -2.125]);
}

#[test]
fn one_gps_record_with_the_old_week_does_not_date_the_log() {
    let log = dataflash(1..2);
    let (formats, records) = log.split_at(2 * 89);
    let mut early = records[..26].to_vec();
    put(&mut early, 16, &2307u16.to_le_bytes());
    let log = [formats, &early, &records[..26], records].concat();
    assert_eq!(read(log, Kind::Velocity, "").unwrap().readings.velocities[0].time_s, NOON + 1.0);
}

#[test]
fn garbage_a_lost_piece_and_a_cut_cost_only_the_records_that_they_hit() {
    let viso =
        |second: u8| if second == 0 { dataflash(0..1) } else { dataflash(second..second + 1).split_off(2 * 89 + 26) };
    let makers: [&dyn Fn(u8) -> Vec<u8>; 4] = [&|second| pd0(second, 1, [1; 4]), &nortek, &tlog, &viso];
    for make in makers {
        let bytes = [
            &make(0)[..],
            &[0x7f, 0xa5, 0xfd, 0, 0xa3, 1, 2, 3],
            &make(1),
            &make(2)[..20],
            &make(3),
            &make(4),
            &make(5)[..20],
        ]
        .concat();
        let log = read(bytes, Kind::Velocity, "").unwrap();
        let seconds: Vec<_> = log.readings.velocities.iter().map(|velocity| (velocity.time_s - NOON).floor()).collect();
        assert_eq!(seconds, [0.0, 1.0, 3.0, 4.0], "{}", log.format);
        assert_says(&notes(&log), &["skipped 3 damaged records", &format!("at byte {}", make(0).len())]);
    }
}

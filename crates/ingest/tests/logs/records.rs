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
    let (mut fixed, mut leader, mut track) = ([0; 58], [0; 60], [0; 81]);
    (fixed[4], fixed[5], fixed[25]) = (8, 2, frame << 3);
    put(&mut leader, 0, &[0x80, 0, 1, 0, 24, 3, 31, 12, 0, second, 50]);
    put(&mut leader, 18, &9000u16.to_le_bytes());
    put(&mut leader, 48, &12_500u32.to_le_bytes());
    put(&mut track, 0, &[0, 6]);
    put(&mut track, 16, &[600u16, 700, 0, 650].map(u16::to_le_bytes).concat());
    put(&mut track, 24, &speeds_mm.map(i16::to_le_bytes).concat());
    let mut record = [&[0x7f, 0x7f, 211, 0, 0, 3, 12, 0, 70, 0, 130, 0][..], &fixed, &leader, &track].concat();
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

/// A MAVLink 2 frame of VISION_POSITION_DELTA, and a MAVLink 1 frame of DISTANCE_SENSOR.
pub(crate) fn tlog(second: u8) -> Vec<u8> {
    let record = |mut frame: Vec<u8>, payload: &[u8], extra: u8| {
        frame[1] = payload.len() as u8;
        frame.extend(payload);
        // As MAVLink's guide computes it, a byte at a time.
        let crc = frame[1..].iter().chain([&extra]).fold(0xffffu16, |crc, byte| {
            let low = byte ^ crc as u8;
            let mixed = u16::from(low ^ (low << 4));
            (crc >> 8) ^ (mixed << 8) ^ (mixed << 3) ^ (mixed >> 4)
        });
        [&((NOON as u64 + u64::from(second)) * 1_000_000).to_be_bytes()[..], &frame, &crc.to_le_bytes()].concat()
    };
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

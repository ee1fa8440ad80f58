//! Each sentence's fields, signs and axes.

use divemap_core::measurement::{Kind, Readings, UsblAxes};

use crate::support::*;

const DATE: &str = "date = 2024-03-31\n";
const NOON: f64 = MARCH_31 + 43_200.0;

fn lines(bodies: &[&str]) -> String {
    bodies.iter().map(|body| nmea(body)).collect()
}

fn readings(text: &str, kind: Kind, keys: &str) -> Readings {
    let log = read(text, kind, &format!("{DATE}{keys}")).unwrap();
    assert_eq!(log.rejected, 0, "{}", notes(&log));
    log.readings
}

/// A log with every sentence that is read.
pub(crate) fn mixed_log() -> String {
    [
        gga("120000"),
        lines(&FIXES),
        lines(&MOTION),
        lines(&INSTRUMENTS),
        lines(&BEACONS),
        lines(&PHINS),
        USBLLONG.into(),
        PD6.into(),
        serial(),
        JSON.into(),
    ]
    .concat()
}

const FIXES: [&str; 4] = [
    "GNGST,120000,1.0,2.0,1.0,0.0,3.0,4.0,5.0",
    "GNRMC,120001,A,3945.0000,S,00207.5000,E,1.0,90.0,310324,,",
    "GPGLL,3952.5000,N,00215.0000,W,120002,A",
    "GPGGA,120003,,,,,0,,,,M,,M,,",
];

#[test]
fn fixes_come_from_the_best_sentence_unless_another_is_named() {
    let text = gga("120000") + &lines(&FIXES);
    let fixes = readings(&text, Kind::Position, "").fixes;
    assert_eq!((fixes.len(), fixes[0].time_s, place(&fixes[0])), (1, NOON, [39.75, -2.125]));
    assert_near(&[fixes[0].sigma_m.unwrap()], &[12.5f64.sqrt()], 1e-9);
    assert_eq!(place(&readings(&text, Kind::Position, "stream = \"RMC\"").fixes[0]), [-39.75, 2.125]);
    assert_eq!(place(&readings(&text, Kind::Position, "stream = \"$GPGLL\"").fixes[0]), [39.875, -2.25]);
    assert_says(&read(&text, Kind::Velocity, "").unwrap_err(), &["no velocity readings", "GGA (position)"]);
}

#[test]
fn fixes_that_were_not_measured_are_read_only_on_request() {
    let at = "3945.0000,N,00207.5000,W";
    for (name, tails) in [
        ("GGA", ["4,08,1.0,3.0", "6,08,1.0,3.0", "8,08,1.0,3.0", "0,08,1.0,3.0"]),
        ("GNS", ["NA,08", "EN,08", "MM,08", "NN,08"]),
    ] {
        let text: String =
            tails.iter().zip(0..).map(|(tail, second)| nmea(&format!("GN{name},12000{second},{at},{tail}"))).collect();
        let log = read(&text, Kind::Position, DATE).unwrap();
        assert_eq!(fix_times(&log), [NOON]);
        assert_says(&notes(&log), &["dead reckoned"]);
        assert_eq!(readings(&text, Kind::Position, &format!("stream = \"{name}-all\"")).fixes.len(), 3);
    }
}

#[test]
fn a_coordinate_with_a_zero_missing_follows_the_fixes_before_it_and_is_reported() {
    let log = |places: &[&str]| {
        let text: String = places
            .iter()
            .zip(0..)
            .map(|(at, second)| nmea(&format!("GPGGA,12000{second},{at},1,08,1.0,3.0")))
            .collect();
        read(text, Kind::Position, DATE).unwrap()
    };
    let crossing = log(&["4310.5,S,00530.0,E", "439.0,S,00530.0,E"]);
    assert_near(&place(&crossing.readings.fixes[1]), &[-43.15, 5.5], 1e-9);
    assert_says(&notes(&crossing), &["439.0", "too few digits"]);
    let padded_minutes = log(&["4303.0,N,530.0,E"]);
    assert_eq!((place(&padded_minutes.readings.fixes[0]), notes(&padded_minutes)), ([43.05, 5.5], String::new()));
}

const INSTRUMENTS: [&str; 7] = [
    "HCHDG,100.0,1.0,W,3.0,E",
    "HCHDG,100.0,1.0,W,,",
    "HCHDM,99.0,M",
    "SDDPT,6.5,0.5,100",
    "SDDBT,10.0,f,,M,,F",
    "PSXN,20,0,0,2,0",
    "PSXN,23,1.00,-2.00,30.00,0.1",
];

#[test]
fn compasses_and_sounders_are_read_with_their_marks() {
    let text = gga("120000") + &lines(&INSTRUMENTS);
    let stream = |kind, name: &str| readings(&text, kind, &format!("stream = {name:?}"));
    for (name, heading_deg, magnetic) in [("HDG", 102.0, false), ("HDG-magnetic", 99.0, true), ("HDM", 99.0, true)] {
        let compass = stream(Kind::Attitude, name);
        assert_near(&degrees(&compass.attitudes[0])[2..], &[heading_deg], 1e-9);
        assert_eq!(compass.magnetic, magnetic);
    }
    assert_near(&["DPT", "DBT"].map(|name| stream(Kind::Altitude, name).altitudes_m[0].value), &[6.5, 3.048], 1e-9);
    let seapath = stream(Kind::Attitude, "PSXN").attitudes[0];
    assert!(seapath.roll.is_some() && seapath.heading.is_none());
    let topside = text + &lines(&BEACONS);
    assert_says(&read(&topside, Kind::Altitude, DATE).unwrap_err(), &["no altitude readings", "DPT@SD"]);
    let axes = ["PSIMSSB@M17", "PSIMSSB-north"]
        .map(|name| readings(&topside, Kind::Usbl, &format!("stream = {name:?}")).usbl_axes);
    assert_eq!(axes, [UsblAxes::Level, UsblAxes::North]);
}

pub(crate) const GPX: &str = r#"<?xml version="1.0"?>
<gpx xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="1" lon="1"><time>2024-03-31T11:00:00Z</time></wpt><trk><trkseg>
<trkpt lon="-2.125" lat="39.75"><ele>3</ele><time>2024-03-31T14:00:00+02:00</time></trkpt>
<trkpt lat="0" lon="0"><time>2024-03-31T12:00:01Z</time><fix>none</fix></trkpt>
<trkpt lat="39.75" lon="-2.125"/></trkseg><trkseg>
<trkpt lat="39.75" lon="-2.125"><time>2024-03-31T12:00:02.5Z</time></trkpt>
</trkseg></trk></gpx>"#;

#[test]
fn a_gpx_track_is_read_even_if_it_was_never_closed() {
    for text in [GPX, &GPX[..GPX.len() - 15]] {
        let log = read(text, Kind::Position, "").unwrap();
        assert_eq!(fix_times(&log), [NOON, NOON + 2.5]);
        assert_eq!((place(&log.readings.fixes[0]), log.readings.fixes[0].depth_m), ([39.75, -2.125], None));
    }
    assert_says(&notes(&read(GPX, Kind::Position, "").unwrap()), &["log.txt:5: a track point has no time"]);
}

const MOTION: [&str; 5] = [
    "PASHR,120000.0,030.00,T,+01.00,-02.00,0.1,0.1,0.1,0.5,1,0",
    "PSXN,23,1.00,-2.00,30.00,0.1",
    "PRDID,-2.00,+1.00,030.00",
    "PHOCT,01,120000.000,T,00,030.000,T,+001.000,T,+02.000,T,+00.2,T,+00.0,-00.0,+00.0,+00.2,+00.0,+00.0,-0008.03",
    "HEHDT,30.00,T",
];

#[test]
fn every_motion_sentence_gives_the_same_attitude() {
    let attitude = |keys: &str| degrees(&readings(&lines(&MOTION), Kind::Attitude, keys).attitudes[0]);
    for name in ["PASHR", "PSXN", "PRDID", "PHOCT"] {
        assert_near(&attitude(&format!("stream = \"{name}\"")), &[1.0, -2.0, 30.0], 1e-9);
    }
    assert_near(&attitude("negate = [\"roll_deg\"]"), &[-1.0, -2.0, 30.0], 1e-9);
    assert_near(&attitude("stream = \"HDT\"")[2..], &[30.0], 1e-9);
    assert_says(&read(nmea(MOTION[4]), Kind::Attitude, DATE).unwrap_err(), &["log.txt:1:", "no time"]);
}

const BEACONS: [&str; 9] = [
    "PSIMSSB,120000.0,M17,A,NRy,C,H,F,0.000,0.000,0.000,20.000,T,0.003,",
    "PSIMSSB,120001.0,M17,A,,C,H,M,3.0,4.0,12.0,1.4,T,0.008,",
    "PSIMSSB,120001.0,M18,A,,C,N,M,4.0,3.0,12.0,1.4,T,0.008,",
    "PSIMSSB,120001.0,M19,A,,P,H,M,5.0,36.869897646,12.0,1.4,T,0.008,",
    "PSIMSSB,120001.0,M20,A,,D,N,F,3945.0,N,00207.5,W,12.0,1.4,N,,",
    "PSONLLD,120001.0,Ship 1,A,39.0,-2.0,0.0,0.08,0.08,0.00,0.01,,,,",
    "PSONLLD,120001.0,ROV 1,A,39.75,-2.125,12.0,1.4,1.4,0.00,0.62,,,,",
    "PTSAG,#1,120001.0,31,03,2024,00,3900.0,N,00200.0,W,F,0005.8,1,9999.0",
    "PTSAG,#2,120001.0,31,03,2024,4,3945.0,N,00207.5,W,F,0012.0,1,9999.0",
];
const USBLLONG: &str =
    "+++AT:99:USBLLONG,1711886401.5,1711886401.0,2,1.0,2.0,-3.0,3.0,4.0,-12.0,0.0,0.0,0.3,8000,-36,177,0.5\n";

#[test]
fn each_beacon_is_a_stream_and_the_ship_comes_last() {
    let text = lines(&BEACONS) + USBLLONG;
    for stream in ["PSIMSSB@M17", "PSIMSSB-north", "PSIMSSB@M19", "USBLLONG-north"] {
        let fixes = readings(&text, Kind::Usbl, &format!("stream = \"{stream}\"")).usbl;
        assert_eq!((fixes.len(), fixes[0].time_s), (1, NOON + 1.0));
        assert_near(fixes[0].offset_m.as_slice(), &[4.0, 3.0, 12.0], 1e-6);
    }
    for stream in ["PSIMSSB", "PSONLLD", "PTSAG"] {
        let fix = readings(&text, Kind::Position, &format!("stream = \"{stream}\"")).fixes[0];
        assert_eq!((fix.time_s, place(&fix), fix.depth_m), (NOON + 1.0, [39.75, -2.125], Some(12.0)));
    }
    assert_eq!(place(&readings(&text, Kind::Position, "stream = \"PTSAG@0\"").fixes[0]), [39.0, -2.0]);
    assert_says(&read(&text, Kind::Usbl, DATE).unwrap_err(), &["several usbl streams", "PSIMSSB@M17", "stream = "]);
}

const PHINS: [&str; 8] = [
    "HEHDT,30.00,T",
    "PIXSE,ATITUD,1.000,2.000",
    "PIXSE,POSITI,39.75,357.875,-12.000",
    "PIXSE,TIME__,120005.500000",
    "PIXSE,DEPIN_,12.500,120005.250000",
    "PIXSE,LOGIN_,1.500,0.250,0.125,0.000,120005.125000",
    "PIXSE,LOGDVL,1500.00,1520.56,6.50",
    "PIXSE,ALGSTS,00000045,00004000",
];

#[test]
fn a_sensor_that_is_still_aligning_gives_no_heading() {
    let epoch = |second: u32, status: &str| {
        lines(&[
            &format!("PIXSE,ALGSTS,{status},00000000"),
            PHINS[0],
            PHINS[1],
            PHINS[2],
            &format!("PIXSE,TIME__,12000{second}"),
        ])
    };
    let log = read(epoch(0, "00000042") + &epoch(1, "00000045"), Kind::Pose, DATE).unwrap();
    assert_eq!((fix_times(&log), log.readings.attitudes.len()), (vec![NOON + 1.0], 1));
    assert_says(&notes(&log), &["coarse alignment"]);

    let aligning = lines(&["PASHR,115959.0,354.6,T,1.0,-2.0,,0.2,0.2,71.5,1,2", MOTION[0]]);
    let log = read(aligning, Kind::Attitude, DATE).unwrap();
    assert_eq!(Vec::from_iter(log.readings.attitudes.iter().map(|own| own.heading.is_some())), [false, true]);
    assert_says(&notes(&log), &["status of the IMU changes"]);
}

#[test]
fn another_datum_and_the_sentences_that_are_not_read_are_named() {
    let text = gga("120000") + &lines(&["GPDTM,999,,0.08,N,0.07,E,-47.7,W84", "GPVTG,1,T", "PSXN,22,0.1"]);
    let log =
        with_files(&[("log", text.as_bytes())], |paths| divemap_ingest::logs::survey(paths, None, &settings(DATE)));
    let log = log.unwrap();
    assert_eq!(log.unused, ["GPVTG", "PSXN,22"]);
    assert_says(&log.notes[0].message, &["datum as \"999\""]);
}

#[test]
fn gpx_tracks_of_one_time_are_streams_and_the_boats_comes_last() {
    let track = |name: &str, latitude: u32| {
        let point =
            |second| format!("<trkpt lat='{latitude}' lon='2'><time>2024-03-31T12:00:0{second}Z</time></trkpt>");
        format!("<trk><name>{name}</name><trkseg>{}{}</trkseg></trk>", point(latitude % 2), point(5))
    };
    let text = format!("<gpx>{}{}</gpx>", track("Master", 40), track("Locator", 41));
    let latitudes = |keys| Vec::from_iter(readings(&text, Kind::Position, keys).fixes.iter().map(|fix| place(fix)[0]));
    assert_eq!((latitudes(""), latitudes("stream = 'Master'")), (vec![41.0; 2], vec![40.0; 2]));
    let deep = format!("<gpx>{}", "<a>".repeat(100_000));
    assert_says(&read(deep, Kind::Position, "").unwrap_err(), &["nested over 64"]);
}

#[test]
fn a_phins_epoch_is_one_pose_and_its_inputs_are_streams() {
    let read = |kind| readings(&lines(&PHINS), kind, "");
    let pose = read(Kind::Pose);
    assert_eq!(
        (pose.fixes[0].time_s, place(&pose.fixes[0]), pose.fixes[0].depth_m),
        (NOON + 5.5, [39.75, -2.125], Some(12.0))
    );
    assert_near(&degrees(&pose.attitudes[0]), &[1.0, -2.0, 30.0], 1e-9);
    assert_eq!(read(Kind::Attitude).attitudes, pose.attitudes);
    assert_eq!(read(Kind::Velocity).velocities[0].velocity_mps.as_slice(), [1.5, -0.25, -0.125]);
    assert_eq!((read(Kind::Depth).depths_m[0].value, read(Kind::Altitude).altitudes_m[0].value), (12.5, 6.5));
}

const PD6: &str = ":SA, -2.00, +1.00, 30.00\n:TS,24033112000650,35.0,+14.6,  12.5,1505.4,  0\n:BI,  +250, +1500,  -125,-32768,A\n\
                   :BS,  +250, +1500,  -125,A\n:BD,  +0.00,  +0.00,  +0.00,   6.50,  0.00\n:HM,G,D\n:SA, +0.00, +0.00, 0.00\n\
                   :TS,24033112000750,35.0,+14.6,   0.0,1505.4,  0\n:BS,-32768,-32768,-32768,V\n:BD,+0.00,+0.00,+0.00,0.00,1.00\n";

#[test]
fn pd6_turns_starboard_forward_up_into_the_vehicles_axes() {
    for keys in ["", "stream = \"BI\""] {
        let dvl = readings(PD6, Kind::Velocity, keys);
        assert_eq!(
            (dvl.velocities[0].time_s, dvl.velocities[0].velocity_mps.as_slice()),
            (NOON + 6.5, &[1.5, 0.25, 0.125][..])
        );
        assert_eq!((dvl.altitudes_m.len(), dvl.altitudes_m[0].value), (1, 6.5));
    }
    assert!(!readings(PD6, Kind::Velocity, "").velocities[1].valid);
    let as_logged = readings(PD6, Kind::Velocity, "stream = \"BI\"\naxes = \"ned\"");
    assert_eq!(as_logged.velocities[0].velocity_mps.as_slice(), [0.25, 1.5, -0.125]);
    assert_near(&degrees(&readings(PD6, Kind::Attitude, "").attitudes[0]), &[1.0, -2.0, 30.0], 1e-9);
}

fn serial() -> String {
    let crc = |body: &str| {
        body.bytes()
            .fold(0u8, |crc, byte| (0..8).fold(crc ^ byte, |c, _| if c & 0x80 == 0 { c << 1 } else { (c << 1) ^ 7 }))
    };
    assert_eq!(crc("123456789"), 0xf4, "the published check value of CRC-8");
    ["wrx,250.00,1.500,0.250,0.125,0.002,6.50,y,0", "wrx,500.00,0.000,0.000,0.000,2.707,-1.00,n,1"]
        .map(|body| format!("{body}*{:02x}\n", crc(body)))
        .concat()
}

const JSON: &str = "{\"time\":250.0,\"vx\":1.5,\"vy\":0.25,\"vz\":0.125,\"fom\":0.002,\"altitude\":6.5,\"velocity_valid\":true,\
                    \"type\":\"velocity\",\"time_of_validity\":1711843200250000}\n{\"type\":\"response\",\"success\":true}\n";

#[test]
fn water_linked_reports_are_timed_by_their_clock_or_their_intervals() {
    for text in [serial().as_str(), JSON] {
        let dvl = readings(text, Kind::Velocity, "");
        let first = dvl.velocities[0];
        assert_eq!(
            (first.time_s, first.velocity_mps.as_slice(), first.sigma_mps),
            (MARCH_31 + 0.25, &[1.5, 0.25, 0.125][..], Some(0.002))
        );
        assert_eq!((dvl.altitudes_m.len(), dvl.altitudes_m[0].value), (1, 6.5));
    }
    let lost = readings(&serial(), Kind::Velocity, "").velocities[1];
    assert_eq!((lost.time_s, lost.valid), (MARCH_31 + 0.75, false));
}

#[test]
fn damage_costs_only_the_sentences_that_it_hits() {
    let good = |second: u32| gga(&format!("1200{second:02}"));
    let mut text = [good(0), good(1).replace("3945", "3946"), good(2)[..30].to_owned(), good(3)].concat().into_bytes();
    text.extend(b"\xff\x00\x13garbage\n".iter().chain(good(4).as_bytes()).chain(&good(5).as_bytes()[..60]));
    let log = read(text, Kind::Position, DATE).unwrap();
    assert_eq!(fix_times(&log), [NOON, NOON + 3.0, NOON + 4.0]);
    assert_says(&notes(&log), &["skipped 4 damaged records", "log.txt:2: bad checksum"]);
}

//! Bags written here: MCAP by the `mcap` crate, SQLite by `rusqlite`, and ROS 1 from its layout.

use std::collections::BTreeMap;
use std::io::{Cursor, Write};

use divemap_core::measurement::Kind;
use divemap_ingest::Error;
use divemap_ingest::logs;

use crate::support::*;

pub(crate) const START: u32 = 1_711_886_400;
const HEADER: &str = "\n====\nMSG: std_msgs/Header\nuint32 seq\ntime stamp\nstring frame_id\n";
const DVL: &str = "std_msgs/Header header # when\nint8 LOST=-1\nBeam[] beams\nint16[3] speed_mm\nbool locked\nfloat32 depth\n\
                   ====\nMSG: my_msgs/Beam\nuint8 id\nfloat64 distance 0.0\n";
const DVL_KEYS: &str = "[columns]\nvx_mps = { column = \"speed_mm[0]\", unit = \"mm/s\" }\nvy_mps = { column = \"speed_mm[1]\", unit = \"mm/s\" }\n\
                        vz_mps = { column = \"speed_mm[2]\", unit = \"mm/s\" }\naltitude_m = \"beams[1].distance\"\nvalid = \"locked\"";

/// Serialises a message as ROS 1 or as CDR.
pub(crate) struct Wire {
    pub(crate) bytes: Vec<u8>,
    cdr: bool,
}

impl Wire {
    pub(crate) fn cdr() -> Self {
        Self { bytes: vec![0, 1, 0, 0], cdr: true }
    }

    /// A stamp of zero is one that was not set.
    fn stamped(cdr: bool, stamp: u32) -> Self {
        let wire = Self { bytes: vec![0, u8::from(cdr), 0, 0], cdr };
        wire.u32(stamp).u32(0).text("base")
    }

    pub(crate) fn put(mut self, bytes: &[u8]) -> Self {
        let aligned = 4 + (self.bytes.len() - 4).next_multiple_of(if self.cdr { bytes.len() } else { 1 });
        self.bytes.resize(aligned, 0);
        self.bytes.extend(bytes);
        self
    }

    pub(crate) fn u32(self, value: u32) -> Self {
        self.put(&value.to_le_bytes())
    }

    pub(crate) fn blob(self, bytes: &[u8]) -> Self {
        let mut wire = self.u32(bytes.len() as u32);
        wire.bytes.extend(bytes);
        wire
    }

    pub(crate) fn text(self, text: &str) -> Self {
        let end = if self.cdr { "\0" } else { "" };
        self.blob(format!("{text}{end}").as_bytes())
    }

    pub(crate) fn f32s(self, values: &[f32]) -> Self {
        values.iter().fold(self, |wire, value| wire.put(&value.to_le_bytes()))
    }

    pub(crate) fn f64s(self, values: &[f64]) -> Self {
        values.iter().fold(self, |wire, value| wire.put(&value.to_le_bytes()))
    }
}

/// Topic, type, definition and data. With no definition, the reader has to know the type.
type Entry = (&'static str, &'static str, &'static str, Vec<u8>);

/// Its count of beams varies, so that the fields after them move.
fn dvl(cdr: bool, second: u32) -> Entry {
    let count = 2 + second % 3;
    let beams = (0..count).fold(Wire::stamped(cdr, START + second).u32(count), |wire, id| {
        wire.put(&[id as u8]).f64s(&[5.5 + f64::from(id)])
    });
    let speeds = [1500i16, 250, -125].iter().fold(beams, |wire, speed| wire.put(&speed.to_le_bytes()));
    ("/dvl", "my_msgs/msg/Dvl", DVL, speeds.put(&[1]).f32s(&[12.5]).bytes)
}

fn standard(second: u32) -> Vec<Entry> {
    let wire = || Wire::stamped(true, START + second);
    let half = 0.5f64.sqrt();
    let fields = ["x", "y", "z"]
        .iter()
        .zip([0, 4, 8])
        .fold(wire().u32(1).u32(2).u32(3), |w, (name, at)| w.text(name).u32(at).put(&[7]).u32(1));
    let points: Vec<u8> = [1.0f32, 2.0, 3.0, f32::NAN, 0.0, 0.0].iter().flat_map(|value| value.to_le_bytes()).collect();
    let quarter = std::f32::consts::FRAC_PI_2;
    [
        ("/imu", "sensor_msgs/msg/Imu", Wire::stamped(true, 0).f64s(&[0.0, 0.0, half, half]).f64s(&[0.0; 33])),
        ("/pressure", "sensor_msgs/msg/FluidPressure", wire().f64s(&[226_325.0, 0.0])),
        ("/sounder", "sensor_msgs/msg/Range", wire().put(&[0]).f32s(&[0.1, 0.5, 50.0, 6.5])),
        ("/twist", "geometry_msgs/msg/TwistStamped", wire().f64s(&[1.5, -0.25, 0.125, 0.0, 0.0, 0.0])),
        (
            "/scan",
            "sensor_msgs/msg/LaserScan",
            wire().f32s(&[0.0, 3.2, quarter, 0.5, 1.5, 0.1, 30.0]).u32(3).f32s(&[30.0, 2.0, f32::INFINITY]).u32(0),
        ),
        ("/cloud", "sensor_msgs/msg/PointCloud2", fields.put(&[0]).u32(12).u32(24).blob(&points).put(&[0])),
        (
            "/raw",
            "sensor_msgs/msg/Image",
            wire().u32(1).u32(2).text("bgr8").put(&[0]).u32(7).blob(&[1, 2, 3, 4, 5, 6, 0]),
        ),
        ("/jpeg", "sensor_msgs/msg/CompressedImage", wire().text("jpeg").blob(b"\xff\xd8\xff")),
    ]
    .map(|(topic, kind, wire)| (topic, kind, "", wire.bytes))
    .to_vec()
}

/// The recorder's clock is a day ahead, as in a bag that was replayed.
fn recorded_ns(second: u32) -> u64 {
    u64::from(START + 86_400 + second) * 1_000_000_000
}

pub(crate) fn mcap(seconds: u32, compression: Option<mcap::Compression>) -> Vec<u8> {
    let options = mcap::WriteOptions::new().compression(compression).compression_threads(0).chunk_size(Some(2000));
    let mut writer = options.create(Cursor::new(Vec::new())).unwrap();
    for second in 0..seconds {
        for (topic, kind, definition, data) in standard(second).into_iter().chain([dvl(true, second)]) {
            let schema = writer.add_schema(kind, "ros2msg", definition.as_bytes()).unwrap();
            let channel_id = writer.add_channel(schema, topic, "cdr", &BTreeMap::new()).unwrap();
            let header = mcap::records::MessageHeader {
                channel_id,
                sequence: 0,
                log_time: recorded_ns(second),
                publish_time: recorded_ns(second),
            };
            writer.write_to_known_channel(&header, &data).unwrap();
        }
    }
    writer.finish().unwrap();
    writer.into_inner().into_inner()
}

/// As ROS 2 wrote them before it stored definitions.
pub(crate) fn db3(seconds: u32) -> Vec<u8> {
    with_files(&[("bag.db3", b"")], |paths| {
        let database = rusqlite::Connection::open(&paths[0]).unwrap();
        let schema = "PRAGMA page_size = 512; PRAGMA synchronous = OFF; CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
                      CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)";
        database.execute_batch(schema).unwrap();
        for second in 0..seconds {
            for ((topic, kind, _, data), id) in standard(second).into_iter().chain([dvl(true, second)]).zip(1..) {
                database.execute("INSERT OR IGNORE INTO topics VALUES (?1, ?2, ?3, 'cdr')", (id, topic, kind)).unwrap();
                database
                    .execute("INSERT INTO messages VALUES (NULL, ?1, ?2, ?3)", (id, recorded_ns(second) as i64, data))
                    .unwrap();
            }
        }
        std::fs::read(&paths[0]).unwrap()
    })
}

/// With a chunk for each message, and no index.
pub(crate) fn ros1(seconds: u32, compression: &str) -> Vec<u8> {
    let counted = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes()[..], bytes].concat();
    let fields = |fields: &[(&str, &[u8])]| {
        fields.iter().flat_map(|(name, value)| counted(&[name.as_bytes(), b"=", value].concat())).collect::<Vec<_>>()
    };
    let record = |header: &[(&str, &[u8])], data: &[u8]| [counted(&fields(header)), counted(data)].concat();
    let about = fields(&[("type", b"my_msgs/Dvl"), ("message_definition", format!("{DVL}{HEADER}").as_bytes())]);
    let connection = record(&[("op", &[7]), ("conn", &[0; 4]), ("topic", b"/dvl")], &about);
    let mut bag = b"#ROSBAG V2.0\n".to_vec();
    for second in 0..seconds {
        let message = record(
            &[("op", &[2]), ("conn", &[0; 4]), ("time", &u64::from(START).to_le_bytes())],
            &dvl(false, second).3,
        );
        let records = if second == 0 { [&connection[..], &message].concat() } else { message };
        let mut lz4 = lz4_flex::frame::FrameEncoder::new(Vec::new());
        lz4.write_all(&records).unwrap();
        let packed = if compression == "lz4" { lz4.finish().unwrap() } else { records.clone() };
        bag.extend(record(
            &[("op", &[5]), ("compression", compression.as_bytes()), ("size", &(records.len() as u32).to_le_bytes())],
            &packed,
        ));
    }
    [bag, connection].concat()
}

#[test]
fn a_custom_message_is_mapped_field_by_field() {
    for bag in [
        mcap(4, None),
        mcap(4, Some(mcap::Compression::Zstd)),
        mcap(4, Some(mcap::Compression::Lz4)),
        ros1(4, "none"),
        ros1(4, "lz4"),
    ] {
        let log = read(&bag, Kind::Velocity, DVL_KEYS).unwrap();
        assert_eq!((log.readings.velocities.len(), log.rejected), (4, 0), "{}", notes(&log));
        for (second, (velocity, altitude)) in log.readings.velocities.iter().zip(&log.readings.altitudes_m).enumerate()
        {
            assert_eq!((velocity.time_s, altitude.value), (f64::from(START) + second as f64, 6.5));
            assert_eq!(velocity.velocity_mps.as_slice(), [1.5, 0.25, -0.125]);
        }
        assert_says(
            &read(&bag, Kind::Velocity, "stream = \"/dvl\"").unwrap_err(),
            &["topic /dvl", "no column for vx_mps"],
        );
    }
    assert_says(
        &read(db3(1), Kind::Velocity, "stream = \"/dvl\"").unwrap_err(),
        &["does not define the type my_msgs/Dvl"],
    );
}

#[test]
fn standard_messages_need_no_mapping_and_follow_ros_axes_unless_told() {
    for bag in [mcap(2, None), db3(2)] {
        let readings = |kind, keys| read(&bag, kind, keys).unwrap().readings;
        let attitude = readings(Kind::Attitude, "").attitudes[1];
        assert_near(&degrees(&attitude), &[0.0; 3], 1e-9);
        assert_eq!(attitude.time_s, f64::from(START + 1), "a message with no stamp joins the clock of the others");
        assert_near(&degrees(&readings(Kind::Attitude, "axes = \"ned\"").attitudes[0]), &[0.0, 0.0, 90.0], 1e-9);
        assert_eq!(readings(Kind::Velocity, "").velocities[0].velocity_mps.as_slice(), [1.5, 0.25, -0.125]);
        assert_near(
            &[readings(Kind::Depth, "").pressures_dbar[0].value, readings(Kind::Altitude, "").altitudes_m[0].value],
            &[12.5, 6.5],
            1e-9,
        );
        assert_eq!(
            readings(Kind::Depth, "time_source = \"logger\"").pressures_dbar[0].time_s,
            f64::from(START + 86_400)
        );
        assert_says(&read(&bag, Kind::Position, "").unwrap_err(), &["no position readings", "/imu (attitude)"]);
    }
}

#[test]
fn scans_and_images_come_out_of_a_bag() {
    with_files(&[("dive.mcap", &mcap(1, None))], |paths| {
        for (keys, point, delays) in
            [("stream = \"/scan\"", [0.0, -2.0, 0.0], &[0.5][..]), ("stream = \"cloud\"", [1.0, -2.0, -3.0], &[])]
        {
            let mut scans = Vec::new();
            logs::read_scans(&paths[0], &settings(keys), |scan| {
                scans.push(scan);
                Ok::<_, Error>(())
            })
            .unwrap();
            assert_eq!((scans.len(), scans[0].points_m.len(), &scans[0].delays_s[..]), (1, 1, delays));
            assert_near(scans[0].points_m[0].coords.as_slice(), &point, 1e-6);
        }
        let images = |keys: &str| {
            let mut files = Vec::new();
            let each = |_, extension: &str, content: &[u8]| {
                files.push((extension.to_owned(), content.to_vec()));
                Ok::<_, Error>(())
            };
            logs::read_images(paths, &settings(keys), each).map(|_| files)
        };
        assert_eq!(
            images("stream = \"/raw\"").unwrap(),
            [("ppm".into(), b"P6\n2 1\n255\n\x03\x02\x01\x06\x05\x04".to_vec())]
        );
        assert_eq!(images("stream = \"/jpeg\"").unwrap(), [("jpg".into(), b"\xff\xd8\xff".to_vec())]);
        assert_says(&images("").unwrap_err().to_string(), &["several camera streams", "/raw", "/jpeg"]);
    });
}

#[test]
fn a_damaged_or_unfinished_bag_keeps_the_rest() {
    for (bag, kind, keys) in [
        (mcap(40, None), Kind::Velocity, DVL_KEYS),
        (mcap(40, Some(mcap::Compression::Zstd)), Kind::Velocity, DVL_KEYS),
        (ros1(40, "none"), Kind::Velocity, DVL_KEYS),
        (ros1(40, "lz4"), Kind::Velocity, DVL_KEYS),
        (db3(40), Kind::Velocity, "stream = \"/twist\""),
    ] {
        let (middle, mut holed) = (bag.len() / 2 / 512 * 512, bag.clone());
        holed[middle..middle + 1536].fill(0xee);
        let keeps = |damaged: &[u8], least: usize| {
            let log = read(damaged, kind, keys).unwrap();

            assert!(log.readings.velocities.len() >= least, "{} of {}", log.readings.velocities.len(), log.format);
            notes(&log).contains("skipped")
        };
        assert!(keeps(&holed, 26));
        // A cut that falls between two records damages none.
        let noticed = [7, 15, 23].map(|more| keeps(&bag[..bag.len() * 3 / 4 + more], 24));
        assert!(noticed.iter().filter(|noticed| **noticed).count() >= 2, "{noticed:?}");
    }
    let mut bag = ros1(9, "none");
    bag[70..100].fill(0);
    assert_eq!(
        read(bag, Kind::Velocity, DVL_KEYS).unwrap().readings.velocities.len(),
        9,
        "the topic is described again at the end"
    );
}

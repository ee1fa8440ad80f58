//! What a bag states: frames, transforms, validity marks, encodings and calibrations.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::path::Path;

use divemap_core::measurement::Kind;
use divemap_core::pose::Mount;
use divemap_core::scan::Scan;
use divemap_ingest::camera::Calibration;
use divemap_ingest::logs::{self, Log};
use divemap_ingest::{Error, folder};

use crate::bags::{self, START, Wire};
use crate::support::*;

/// Topic, type and data.
type Message = (&'static str, &'static str, Wire);
/// A place, and roll, pitch and yaw in degrees.
type Transform = ([f64; 3], [f64; 3]);

const STILL: Transform = ([0.0; 3], [0.0; 3]);

impl Wire {
    fn header(self, second: u32, frame: &str) -> Self {
        self.u32(START + second).u32(0).text(frame)
    }

    fn rotation(self, rpy_deg: [f64; 3]) -> Self {
        self.f64s(Mount::new([0.0; 3], rpy_deg).vehicle_from_sensor().rotation.coords.as_slice())
    }

    fn pose(self, (xyz_m, rpy_deg): Transform) -> Self {
        self.f64s(&xyz_m).rotation(rpy_deg)
    }
}

fn bag(messages: impl IntoIterator<Item = Message>) -> Vec<u8> {
    let mut writer =
        mcap::WriteOptions::new().compression(None).use_chunks(false).create(Cursor::new(Vec::new())).unwrap();
    for (topic, kind, wire) in messages {
        let schema = writer.add_schema(kind, "ros2msg", b"").unwrap();
        let channel_id = writer.add_channel(schema, topic, "cdr", &BTreeMap::new()).unwrap();
        let log_time = u64::from(START) * 1_000_000_000;
        let header = mcap::records::MessageHeader { channel_id, sequence: 0, log_time, publish_time: log_time };
        writer.write_to_known_channel(&header, &wire.bytes).unwrap();
    }
    writer.finish().unwrap();
    writer.into_inner().into_inner()
}

fn tf(topic: &'static str, second: u32, links: &[(&str, &str, Transform)]) -> Message {
    let add = |wire: Wire, &(parent, child, pose): &(&str, &str, Transform)| {
        wire.header(second, parent).text(child).pose(pose)
    };
    (topic, "tf2_msgs/msg/TFMessage", links.iter().fold(Wire::cdr().u32(links.len() as u32), add))
}

fn odometry(second: u32, [world, body]: [&str; 2], pose: Transform) -> Message {
    let wire = Wire::cdr().header(second, world).text(body).pose(pose).f64s(&[0.0; 36]);
    ("/mavros/local_position/odom", "nav_msgs/msg/Odometry", wire.f64s(&[1.0, 0.2, 0.3]).f64s(&[0.0; 39]))
}

fn twist(topic: &'static str, second: u32, frame: &str) -> Message {
    (topic, "geometry_msgs/msg/TwistStamped", Wire::cdr().header(second, frame).f64s(&[1.0, 2.0, 3.0, 0.0, 0.0, 0.0]))
}

fn imu(topic: &'static str, second: u32, frame: &str, rpy_deg: Option<[f64; 3]>, upward_mps2: f64) -> Message {
    let wire = Wire::cdr().header(second, frame).rotation(rpy_deg.unwrap_or_default());
    let wire = wire.f64s(&[if rpy_deg.is_some() { 0.0 } else { -1.0 }]).f64s(&[0.0; 22]);
    (topic, "sensor_msgs/msg/Imu", wire.f64s(&[upward_mps2]).f64s(&[0.0; 9]))
}

fn range(second: u32, range_m: f32) -> Message {
    (
        "/sounder",
        "sensor_msgs/msg/Range",
        Wire::cdr().header(second, "sounder").put(&[0]).f32s(&[0.1, 0.3, 30.0, range_m]),
    )
}

/// With the one point 1, 2, 3.
fn cloud(second: u32, frame: &str) -> Message {
    let start = Wire::cdr().header(second, frame).u32(1).u32(1).u32(3);
    let fields =
        ["x", "y", "z"].iter().zip([0, 4, 8]).fold(start, |w, (name, at)| w.text(name).u32(at).put(&[7]).u32(1));
    let point = [1.0f32, 2.0, 3.0].map(f32::to_le_bytes).concat();
    ("/cloud", "sensor_msgs/msg/PointCloud2", fields.put(&[0]).u32(12).u32(12).blob(&point).put(&[0]))
}

/// 4×4 pixels of one orange.
fn bayer_image(topic: &'static str, frame: &str) -> Message {
    let pixels = [[200, 100, 200, 100], [100, 50, 100, 50]].concat().repeat(2);
    let wire = Wire::cdr().header(0, frame).u32(4).u32(4).text("bayer_rggb8").put(&[0]).u32(4).blob(&pixels);
    (topic, "sensor_msgs/msg/Image", wire)
}

fn camera_info() -> Message {
    let wire = Wire::cdr()
        .header(0, "camera_optical")
        .u32(480)
        .u32(640)
        .text("plumb_bob")
        .u32(5)
        .f64s(&[0.1, 0.0, 0.0, 0.0, 0.0]);
    let wire = wire.f64s(&[500.0, 0.0, 320.0, 0.0, 500.0, 240.0, 0.0, 0.0, 1.0]).f64s(&[0.0; 9]);
    let wire = wire.f64s(&[450.0, 0.0, 320.0, 0.0, 0.0, 450.0, 240.0, 0.0, 0.0, 0.0, 1.0, 0.0]);
    ("/camera/camera_info", "sensor_msgs/msg/CameraInfo", (0..6).fold(wire, |wire, _| wire.u32(0)).put(&[0]))
}

fn scans_of(path: &Path) -> (Vec<Scan>, Log) {
    let mut scans = Vec::new();
    let each = |scan| {
        scans.push(scan);
        Ok::<_, Error>(())
    };
    let log = logs::read_scans(path, &settings(""), each).unwrap();
    (scans, log)
}

fn scans(messages: impl IntoIterator<Item = Message>) -> (Vec<Scan>, Log) {
    with_files(&[("dive.mcap", &bag(messages))], |paths| scans_of(&paths[0]))
}

fn velocity(messages: impl IntoIterator<Item = Message>, keys: &str) -> [f64; 3] {
    read(bag(messages), Kind::Velocity, keys).unwrap().readings.velocities[0].velocity_mps.into()
}

/// A bag with each kind of statement.
pub(crate) fn mixed_bag() -> Vec<u8> {
    let moving = |second: u32| {
        let pose = ([f64::from(second), 0.0, 0.0], [0.0, 0.0, 90.0]);
        [tf("/tf", second, &[("odom", "base_link", pose)]), cloud(second, "odom"), twist("/twist", second, "odom")]
    };
    let fixed = tf("/tf_static", 0, &[("base_link", "camera_optical", STILL), ("base_link", "sounder", STILL)]);
    bag([fixed, camera_info(), bayer_image("/camera/image", "camera_optical"), range(0, 2.0)]
        .into_iter()
        .chain((0..2).flat_map(moving)))
}

#[test]
fn mounts_come_from_the_transforms_in_each_sensors_own_terms() {
    let names: Vec<_> = (0..40).map(|index| format!("part_{index}")).collect();
    let mut links: Vec<_> = names.iter().map(|name| ("base_link", name.as_str(), STILL)).collect();
    links.extend([
        ("/base_link", "keel", ([0.5, 0.0, -0.25], [0.0; 3])),
        ("keel", "dvl", ([0.0, 0.125, 0.0], [0.0, 0.0, 45.0])),
        ("keel", "dvl_frd", ([0.0; 3], [180.0, 0.0, 0.0])),
        ("keel", "sounder", ([0.0; 3], [0.0, 90.0, 0.0])),
        ("keel", "front_optical", ([0.0; 3], [-90.0, 0.0, -90.0])),
        ("keel", "down_link", ([0.0; 3], [0.0, 90.0, 0.0])),
    ]);
    let sensors = [
        twist("/a", 0, "dvl"),
        twist("/b", 0, "dvl_frd"),
        range(0, 2.0),
        bayer_image("/c", "front_optical"),
        bayer_image("/d", "down_link"),
    ];
    with_files(&[("dive.mcap", &bag(sensors.into_iter().chain([tf("/tf_static", 0, &links)])))], |paths| {
        let keel = [0.5, 0.0, 0.25];
        for (stream, kind, xyz_m, rpy_deg) in [
            ("/a", Kind::Velocity, [0.5, -0.125, 0.25], [0.0, 0.0, -45.0]),
            ("/b", Kind::Velocity, keel, [0.0; 3]),
            ("/sounder", Kind::Altitude, keel, [0.0; 3]),
            ("/c", Kind::Camera, keel, [0.0, 90.0, 0.0]),
            ("/d", Kind::Camera, keel, [0.0; 3]),
        ] {
            let settings = settings(&format!("stream = {stream:?}"));
            assert_eq!(logs::stated_mount(&paths[0], kind, &settings), Some(Mount::new(xyz_m, rpy_deg)), "{stream}");
        }
    });
}

#[test]
fn an_imu_that_is_mounted_upside_down_does_not_turn_the_vehicle_over() {
    let z_points_down = |roll_deg: f64| {
        let link = tf("/tf_static", 0, &[("base_link", "imu", ([0.0; 3], [roll_deg, 0.0, 0.0]))]);
        let bytes = bag([link, imu("/imu", 0, "imu", Some([roll_deg, 0.0, 0.0]), -9.8)]);
        with_files(&[("dive.mcap", &bytes)], |paths| logs::survey(paths, None, &settings("")).unwrap().z_points_down)
    };
    assert_eq!([180.0, 0.0].map(z_points_down), [false, true]);
}

#[test]
fn poses_come_from_the_transforms_in_the_outermost_world_or_the_one_named() {
    let step = |second: u32| {
        let pose = ([f64::from(second), 2.0, -5.0], [0.0, 0.0, 30.0]);
        tf("/tf", second, &[("map", "odom", ([10.0, 0.0, 0.0], [0.0; 3])), ("odom", "base_link", pose)])
    };
    for (keys, east_m) in [("", 11.0), ("stream = \"/tf@odom\"", 1.0)] {
        let poses = read(bag((0..3).map(step)), Kind::Pose, keys).unwrap().readings;
        assert_near(
            &[&place(&poses.fixes[1])[..], &[poses.fixes[1].depth_m.unwrap()]].concat(),
            &[2.0, east_m, 5.0],
            1e-9,
        );
        assert_near(&degrees(&poses.attitudes[1]), &[0.0, 0.0, 60.0], 1e-9);
    }
}

#[test]
fn a_twist_is_read_in_the_frame_that_it_states() {
    assert_eq!(velocity([odometry(0, ["odom", "base_link_frd"], STILL)], ""), [1.0, 0.2, 0.3]);
    assert_eq!(velocity([odometry(0, ["odom_ned", "base_link"], STILL)], ""), [1.0, -0.2, -0.3]);
    assert_near(&velocity([twist("/flow", 0, "camera_optical_frame")], ""), &[3.0, 1.0, 2.0], 1e-9);
    // Heading north, the world's 1 east, 2 north, 3 up is 2 ahead and 1 to starboard.
    let north = [0.0, 0.0, 90.0];
    let local = twist("/uv/local_position/velocity_local", 0, "base_link");
    assert_near(&velocity([local, imu("/imu", 0, "base_link", Some(north), 9.8)], ""), &[2.0, 1.0, -3.0], 1e-9);
    let in_map = [twist("/twist", 0, "map"), odometry(0, ["map", "base_link"], ([0.0; 3], north))];
    assert_near(&velocity(in_map, "stream = \"/twist\""), &[2.0, 1.0, -3.0], 1e-9);
    assert_says(
        &read(bag([twist("/twist", 0, "map")]), Kind::Velocity, "").unwrap_err(),
        &["world's axes", "no attitude"],
    );
}

#[test]
fn an_odometry_whose_twists_are_all_zero_ranks_as_no_velocity() {
    let rank = |speed_mps: f64| {
        let wire = Wire::cdr().header(0, "odom").text("base_link").pose(STILL).f64s(&[0.0; 36]);
        let bytes = bag([("/odom", "nav_msgs/msg/Odometry", wire.f64s(&[speed_mps]).f64s(&[0.0; 41]))]);
        let log =
            with_files(&[("dive.mcap", &bytes)], |paths| logs::survey(paths, Some(Kind::Velocity), &settings("")));
        log.unwrap().streams[0].rank
    };
    assert!(rank(0.0) > rank(1.0));
}

#[test]
fn a_world_and_a_body_may_have_different_axes() {
    for (frames, rpy_deg) in
        [(["odom_ned", "base_link"], [180.0, 0.0, 30.0]), (["odom", "base_link_frd"], [180.0, 0.0, 60.0])]
    {
        let attitudes =
            read(bag([odometry(0, frames, ([0.0; 3], rpy_deg))]), Kind::Attitude, "").unwrap().readings.attitudes;
        assert_near(&degrees(&attitudes[0]), &[0.0, 0.0, 30.0], 1e-9);
    }
}

#[test]
fn a_cloud_is_brought_from_an_optical_a_world_or_a_moving_frame() {
    let point = |scan: &Scan| <[f64; 3]>::from(scan.points_m[0]);
    assert_near(&point(&scans([cloud(0, "depth_optical_frame")]).0[0]), &[3.0, 1.0, 2.0], 1e-9);
    let pose = ([1.0, 0.0, 1.0], [0.0, 0.0, 90.0]);
    for vehicle in [odometry(0, ["start", "body"], pose), tf("/tf", 0, &[("start", "base_link", pose)])] {
        assert_near(&point(&scans([cloud(0, "start"), vehicle]).0[0]), &[2.0, 0.0, -2.0], 1e-9);
    }
    let (alone, log) = scans([cloud(0, "map")]);
    assert!(point(&alone[0]) == [1.0, 2.0, 3.0] && alone[0].world_from_sensor.is_some());
    assert_says(&notes(&log), &["no pose in it"]);
    let head = |second, yaw_deg| tf("/tf", second, &[("base_link", "head", ([0.0, 0.0, 0.5], [0.0, 0.0, yaw_deg]))]);
    let (turned, log) = scans([head(0, 0.0), cloud(1, "head"), head(1, 90.0)]);
    assert_near(&point(&turned[0]), &[-2.0, -1.0, -3.0], 1e-9);
    assert_eq!(log.mount, Some(Mount::new([0.0, 0.0, -0.5], [0.0; 3])));
}

#[test]
fn a_later_part_of_a_bag_has_the_fixed_transforms_of_the_first() {
    let first = bag([tf("/tf_static", 0, &[("base_link", "lidar", ([1.0, 0.0, 0.0], [0.0; 3]))])]);
    with_files(&[("metadata.yaml", b""), ("a_0.mcap", &first), ("a_1.mcap", &bag([cloud(9, "lidar")]))], |paths| {
        assert_eq!(scans_of(&paths[2]).1.mount, Some(Mount::new([1.0, 0.0, 0.0], [0.0; 3])));
    });
    // ROS 1 has no folder for its parts, and puts each one's start in its name.
    let (other, later) = (bag([tf("/tf_static", 0, &[("base_link", "lidar", STILL)])]), bag([cloud(9, "lidar")]));
    let names = ["a_09-00_0.bag", "a_12-00_0.bag", "a_12-10_2.bag", "a_15-00_0.bag"];
    with_files(&Vec::from_iter(names.into_iter().zip([&other[..], &first, &later, &other])), |paths| {
        assert_eq!(scans_of(&paths[2]).1.mount, Some(Mount::new([1.0, 0.0, 0.0], [0.0; 3])));
    });
}

#[test]
fn a_topic_of_bare_numbers_is_what_its_name_says() {
    let number = |topic, value| (topic, "std_msgs/msg/Float64", Wire::cdr().f64s(&[value]));
    let bytes = bag([
        number("/pid/depth", 0.3),
        number("/mavros/global_position/rel_alt", -7.0),
        number("/mavros/global_position/compass_hdg", 30.0),
    ]);
    assert_eq!(read(&bytes, Kind::Depth, "").unwrap().readings.depths_m[0].value, 7.0);
    assert_near(&degrees(&read(&bytes, Kind::Attitude, "").unwrap().readings.attitudes[0])[2..], &[30.0], 1e-9);
    let by_hand = read(&bytes, Kind::Depth, "stream = '/pid/depth'\ncolumns.depth_m = 'data'").unwrap();
    assert_eq!(by_hand.readings.depths_m[0].value, 0.3);
}

#[test]
fn ranges_beyond_their_limits_are_left_out_also_in_packed_messages() {
    let packed = |(topic, kind, mut wire): Message| {
        wire.bytes = zstd::encode_all(&wire.bytes[..], 1).unwrap();
        (topic, kind, wire)
    };
    let log = read(bag([range(0, 0.05), range(1, 2.0), range(2, 99.0)].map(packed)), Kind::Altitude, "").unwrap();
    assert_eq!(log.readings.altitudes_m.iter().map(|altitude| altitude.value).collect::<Vec<_>>(), [2.0]);
    let whole = zstd::encode_all(&bags::db3(2)[..], 1).unwrap();
    assert_eq!(read(whole, Kind::Altitude, "").unwrap().readings.altitudes_m.len(), 2);
}

#[test]
fn frames_are_demosaiced_and_have_the_calibration_of_their_topic() {
    for (topic, focal_px) in [("/camera/image_raw", 500.0), ("/camera/image_rect", 450.0)] {
        let each = |_, extension: &str, content: &[u8]| {
            assert_eq!(
                (extension, content),
                ("ppm", &[&b"P6\n4 4\n255\n"[..], &[200, 100, 50].repeat(16)].concat()[..])
            );
            Ok::<_, Error>(())
        };
        let bytes = bag([bayer_image(topic, ""), camera_info()]);
        let log = with_files(&[("dive.mcap", &bytes)], |paths| logs::read_images(paths, &settings(""), each)).unwrap();
        let calibration =
            with_files(&[("info.yaml", log.camera_info.unwrap().as_bytes())], |paths| Calibration::read(&paths[0]));
        assert_eq!(calibration.unwrap().camera([640, 480]).unwrap().focal_px.x, focal_px);
    }
}

#[test]
fn init_takes_neither_the_hulls_barometer_nor_an_imu_with_no_orientation() {
    let step = |second: u32| {
        let (yaw_deg, air_pa) = (f64::from(second), 100_900.0 + f64::from(second));
        [
            imu("/mavros/imu/data_raw", second, "base_link", None, 9.8),
            imu("/mavros/imu/data", second, "base_link", Some([0.0, 0.0, yaw_deg]), 9.8),
            twist("/dvl", second, "dvl"),
            (
                "/mavros/imu/static_pressure",
                "sensor_msgs/msg/FluidPressure",
                Wire::cdr().header(second, "").f64s(&[air_pa, 0.0]),
            ),
            odometry(second, ["map", "base_link"], ([f64::from(second), 0.0, -f64::from(second)], [0.0, 0.0, yaw_deg])),
        ]
    };
    let fixed = tf("/tf_static", 0, &[("base_link", "dvl", ([1.0, 0.0, 0.0], [0.0; 3]))]);
    with_files(&[("dive.mcap", &bag([fixed].into_iter().chain((0..5).flat_map(step))))], |paths| {
        let home = paths[0].parent().unwrap();
        let mut found = folder::scan(home, |_| false, &()).unwrap();
        folder::select(&mut found, home, home);
        let used: Vec<_> =
            found.candidates.iter().filter(|c| c.is_used()).map(|c| (c.kind, c.stream.as_str())).collect();
        assert_eq!(
            used,
            [
                (Kind::Velocity, "/dvl"),
                (Kind::Attitude, "/mavros/imu/data"),
                (Kind::Depth, "/mavros/local_position/odom")
            ]
        );
        assert!(found.candidates[0].keys.iter().any(|key| key.name == "mount"));
    });
}

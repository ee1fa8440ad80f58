//! What a bag states reaches the products, with no key in the pipeline file.

use crate::support::{Folder, assert_has, number};

const START_S: u32 = 1_711_886_400;

fn counted(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes()[..], bytes].concat()
}

fn header(second: u32, frame: &str) -> Vec<u8> {
    [&(START_S + second).to_le_bytes()[..], &[0; 4], &counted(frame.as_bytes())].concat()
}

fn f64s(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// An MCAP file of messages in ROS 1's encoding, which has no padding, each with its topic and its type.
fn bag(messages: impl IntoIterator<Item = (&'static str, &'static str, Vec<u8>)>) -> Vec<u8> {
    let record = |opcode: u8, body: Vec<u8>| [&[opcode][..], &(body.len() as u64).to_le_bytes(), &body].concat();
    let mut file = b"\x89MCAP0\r\n".to_vec();
    for ((topic, kind, data), id) in messages.into_iter().zip(1u16..) {
        let (id, text) = (id.to_le_bytes().to_vec(), |text: &str| counted(text.as_bytes()));
        file.extend(record(3, [id.clone(), text(kind), text("ros1msg"), text("")].concat()));
        file.extend(record(4, [id.clone(), id.clone(), text(topic), text("ros1"), text("")].concat()));
        file.extend(record(5, [id, vec![0; 20], data].concat()));
    }
    file
}

/// A vehicle at 5 m with a DVL that is turned to port, going north at 1 m/s.
fn dive() -> Folder {
    let half = 0.5f64.sqrt();
    let link = [header(0, "base_link"), counted(b"dvl"), f64s(&[0.0, 0.0, 0.0, 0.0, 0.0, half, half])].concat();
    let fixed = ("/tf_static", "tf2_msgs/TFMessage", [&1u32.to_le_bytes()[..], &link].concat());
    let twist = |second| [header(second, "dvl"), f64s(&[0.0, -1.0, 0.0, 0.0, 0.0, 0.0])].concat();
    let twists = (0..=20).map(|second| ("/dvl", "geometry_msgs/TwistStamped", twist(second)));
    let folder = Folder::new();
    folder.write("dive.mcap", bag([fixed].into_iter().chain(twists)));
    let row = |second: u32| format!("{},0.0{},5.0{}\n", START_S + second, second % 3, second % 2);
    folder.write("nav.csv", format!("time,heading_deg,depth_m\n{}", (0..=20).map(row).collect::<String>()));
    folder
}

#[test]
fn a_bags_mount_is_used_unless_the_section_has_its_own() {
    let folder = dive();
    let way_made = |mount: &str| {
        let tables =
            ["attitude", "depth"].map(|kind| format!("[sensors.{kind}]\nkind = {kind:?}\npath = \"nav.csv\"\n"));
        let dvl = format!("[sensors.dvl]\nkind = \"velocity\"\npath = \"dive.mcap\"\n{mount}");
        folder.write("pipeline.toml", format!("version = 1\n{}{dvl}", tables.concat()));
        let printed = folder.run(&["run", "pipeline.toml", "--out", "out"]);
        let track = folder.table("out/trajectory.csv");
        let way = |column| (number(&track[track.len() - 1], column) - number(&track[0], column)).round();
        ([way("easting_m"), way("northing_m")], printed.stderr)
    };
    let (way_m, said) = way_made("");
    assert!(way_m == [0.0, 20.0] && !said.contains("other-mount"), "{way_m:?} {said}");
    let (way_m, said) = way_made("mount = { rpy_deg = [0, 0, 0] }");
    assert_eq!(way_m, [20.0, 0.0]);
    assert_has(&said, &["sensor dvl", "rpy_deg = [0.0, 0.0, -90.0]", "note: other-mount"]);
}

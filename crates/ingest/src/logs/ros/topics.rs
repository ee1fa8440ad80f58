//! Decides which topics a sensor reads, and how their fields map.

use std::path::Path;

use divemap_core::measurement::Kind;

use super::bag::Topic;
use super::fields::NamedFields;
use super::frames;
use super::message::Message;
use super::statements::Statements;
use crate::logs::ReadSettings;
use crate::logs::columns::{Filter, Mapping, TimeColumn};
use crate::logs::sink::{COMMAND_RANK, DERIVED_RANK, FOREIGN_RANK, Sink, Source, penalty};

/// Words in the names of topics that tell a vehicle what to do.
const COMMANDS: [&str; 7] = ["cmd", "command", "desired", "setpoint", "goal", "target", "reference"];
/// The ends of the names of MAVROS's topics that hold the autopilot's own estimate.
const ESTIMATES: [&str; 5] = [
    "local_position/velocity",
    "local_position/velocity_local",
    "local_position/velocity_body",
    "local_position/velocity_body_cov",
    "global_position/global",
];
/// Types whose fields are not what their names suggest: `altitude` is a height, `lat` an integer, `linear` no speed.
const MISLEADING_TYPES: [&str; 2] = ["mavros_msgs/", "geometry_msgs/Accel"];
/// MAVROS gives the autopilot's first barometer under these names.
const HULL_BAROMETERS: [&str; 3] = ["imu/static_pressure", "imu/atm_pressure", "imu/diff_pressure"];
/// A twist that is turned to the vehicle's axes comes after one that was measured along them.
const WORLD_TWIST_PENALTY: u8 = 5;
/// After any estimate's pose, and before commands.
const TURN_RATE_RANK: u8 = DERIVED_RANK + 10;

/// How one sensor reads one topic.
pub(super) struct Binding {
    pub(super) kind: Kind,
    rank: u8,
    /// Whether it is a barometer that is in the hull as a rule.
    pub(super) is_hull_barometer: bool,
    pub(super) statements: Statements,
    pub(super) mapping: Mapping,
    pub(super) filter: Filter,
    /// Where the `columns` setting names one.
    pub(super) time: Option<TimeColumn>,
}

impl Binding {
    pub(super) fn source<'a>(&self, topic: &'a str) -> Source<'a> {
        Source { conventions: self.mapping.conventions, ..Source::new(topic, self.kind, self.rank) }
    }
}

/// What the standard types hold.
pub(super) fn standard_kinds(topic: &Topic) -> &'static [Kind] {
    match topic.kind.split_once('/').unwrap_or_default() {
        ("sensor_msgs", "Imu") => &[Kind::Attitude],
        ("sensor_msgs", "NavSatFix") | ("geometry_msgs", "PointStamped") => &[Kind::Position],
        ("sensor_msgs", "FluidPressure") => &[Kind::Depth],
        ("sensor_msgs", "Range") => &[Kind::Altitude],
        ("sensor_msgs", "LaserScan") => &[Kind::Laser],
        ("sensor_msgs", "PointCloud2") => &[Kind::Points],
        ("sensor_msgs", "Image" | "CompressedImage") => &[Kind::Camera],
        ("nav_msgs", "Odometry") => &[Kind::Pose, Kind::Velocity],
        ("geometry_msgs", "Twist" | "TwistStamped" | "TwistWithCovariance" | "TwistWithCovarianceStamped") => {
            &[Kind::Velocity]
        }
        ("geometry_msgs", "Pose" | "PoseStamped" | "PoseWithCovariance" | "PoseWithCovarianceStamped") => &[Kind::Pose],
        _ => &[],
    }
}

pub(super) fn is_command(topic: &Topic) -> bool {
    COMMANDS.iter().any(|word| topic.name.to_lowercase().contains(word))
}

/// Whether it is one of these topics of MAVROS, in any namespace.
pub(super) fn is_mavros(topic: &Topic, ends: &[&str]) -> bool {
    ends.iter().any(|end| topic.name.ends_with(end))
}

/// Sensors before custom messages, and those before estimates and commands.
fn rank(topic: &Topic, kind: Kind, first: Option<&Message<'_>>) -> u8 {
    let first = first.map(|message| NamedFields(topic, message));
    // MAVROS's `data_raw` and its like may hold the identity for want of an orientation.
    let is_raw = frames::has_word(&topic.name, &["raw"]);
    let has_orientation =
        |fields: NamedFields<'_>| fields.pose().is_some_and(|pose| !is_raw || pose.rotation.angle() > 0.0);
    match standard_kinds(topic) {
        _ if frames::has_word(&topic.name, &["wind"]) => FOREIGN_RANK,
        // The pose of something that a camera sees.
        [Kind::Pose] if first.is_some_and(|fields| frames::is_optical(fields.frame())) => COMMAND_RANK,
        _ if is_command(topic) => COMMAND_RANK,
        [Kind::Camera] if topic.name.to_lowercase().contains("depth") => DERIVED_RANK,
        [Kind::Attitude] if !first.is_none_or(has_orientation) => TURN_RATE_RANK,
        _ if kind == Kind::Pose || topic.kind.ends_with("/Odometry") || is_mavros(topic, &ESTIMATES) => DERIVED_RANK,
        [] => 1,
        _ => 0,
    }
}

/// The bindings of a topic, each with the index of its sink. `first` is its first message, if that can be decoded.
pub(super) fn bind_all(
    path: &Path,
    topic: &Topic,
    first: Option<&Message<'_>>,
    sinks: &mut [Sink<'_>],
) -> Result<Vec<(usize, Binding)>, String> {
    // Its poses are known only once the whole tree is.
    if topic.is_tf() {
        return Ok(Vec::new());
    }
    let samples = first.map(std::slice::from_ref).unwrap_or_default();
    let mut offered = standard_kinds(topic).to_vec();
    if offered.is_empty() && !MISLEADING_TYPES.iter().any(|start| topic.kind.starts_with(start)) {
        offered = Mapping::kinds(&topic.header, &ReadSettings::default(), samples);
        offered.retain(|kind| kind.is_navigation());
    }
    let serves_others = ["/TFMessage", "/tfMessage", "/CameraInfo"].iter().any(|end| topic.kind.ends_with(end));
    for sink in sinks.iter_mut().filter(|sink| offered.is_empty() && !serves_others && sink.wanted.is_none()) {
        sink.unused.push(topic.name.clone());
    }
    let mut bindings = Vec::new();
    for (index, sink) in sinks.iter_mut().enumerate() {
        let is_chosen = sink.settings.stream.is_some() && sink.is_named(&topic.name, "");
        if let Some(decode_error) = topic.layout.as_ref().err().filter(|_| is_chosen) {
            return Err(format!("{decode_error}; convert the bag to a form that stores its definitions"));
        }
        let mut kinds = offered.clone();
        // A sensor that names this topic, or maps its fields, reads it whatever it seems to hold.
        let is_mapped = !sink.settings.columns.keys().all(|name| name == "time") && sink.settings.stream.is_none();
        if let Some(wanted) = sink.wanted.filter(|wanted| wanted.is_navigation() && (is_chosen || is_mapped)) {
            kinds.retain(|kind| penalty(wanted, *kind).is_none());
            kinds.push(wanted);
        }
        for kind in kinds {
            let rank = rank(topic, kind, first);
            match bind(path, topic, (kind, rank), samples, sink) {
                Ok(binding) if sink.wants(&binding.source(&topic.name)) => {
                    for note in &binding.mapping.notes {
                        sink.note(note.about(&topic.name));
                    }
                    bindings.push((index, binding));
                }
                Err(cause) if is_chosen && sink.wanted == Some(kind) => return Err(cause),
                // Listed all the same, for the message that says what the bag holds.
                Err(_) if offered.contains(&kind) => drop(sink.wants(&Source::new(&topic.name, kind, rank))),
                _ => {}
            }
        }
    }
    Ok(bindings)
}

fn bind(
    path: &Path,
    topic: &Topic,
    (kind, rank): (Kind, u8),
    samples: &[Message<'_>],
    sink: &Sink<'_>,
) -> Result<Binding, String> {
    let (header, settings) = (&topic.header, sink.settings);
    let read_as = sink.wanted.unwrap_or(kind);
    let mut mapping =
        if read_as.is_navigation() { Mapping::bind(header, read_as, settings, samples)? } else { Mapping::default() };
    let axes = &mut mapping.conventions.axes;
    let statements = samples.first().map(|first| Statements::of(NamedFields(topic, first), read_as, settings, axes));
    let statements = statements.unwrap_or_default();
    let rank = rank + if statements.twist_world.is_some() { WORLD_TWIST_PENALTY } else { 0 };
    let is_inside = |part| frames::has_word(part, &["hull", "internal", "inside"]);
    let is_hull_barometer = is_mavros(topic, &HULL_BAROMETERS) || topic.name.split('/').any(is_inside);
    let mapped = settings
        .columns
        .contains_key("time")
        .then(|| TimeColumn::bind(header, settings, sink.clock_for(path), samples));
    let (filter, time) = (Filter::bind(header, settings)?, mapped.transpose()?.flatten());
    Ok(Binding { kind, rank, is_hull_barometer, statements, mapping, filter, time })
}

//! Decides which topics a sensor reads, and how their fields map.

use std::path::Path;

use divemap_core::measurement::Kind;

use super::bag::Topic;
use super::message::Message;
use crate::logs::ReadSettings;
use crate::logs::columns::{Cells, Filter, Mapping, TimeColumn};
use crate::logs::settings::Axes;
use crate::logs::sink::{COMMAND_RANK, DERIVED_RANK, Sink, Source, penalty};

/// Words in the names of topics that tell a vehicle what to do.
const COMMANDS: [&str; 7] = ["cmd", "command", "desired", "setpoint", "goal", "target", "reference"];

/// How one sensor reads one topic.
pub(super) struct Binding {
    kind: Kind,
    rank: u8,
    pub(super) mapping: Mapping,
    pub(super) filter: Filter,
    /// Where the `columns` setting names one.
    pub(super) time: Option<TimeColumn>,
}

impl Binding {
    pub(super) fn source<'a>(&self, topic: &'a Topic) -> Source<'a> {
        Source { conventions: self.mapping.conventions, ..Source::new(&topic.name, self.kind, self.rank) }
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

/// Sensors before custom messages, and those before estimates and commands.
fn rank(topic: &Topic, kind: Kind) -> u8 {
    match standard_kinds(topic) {
        _ if COMMANDS.iter().any(|word| topic.name.to_lowercase().contains(word)) => COMMAND_RANK,
        _ if kind == Kind::Pose || topic.kind.ends_with("/Odometry") => DERIVED_RANK,
        [] => 1,
        _ => 0,
    }
}

/// Whether the name of the topic or of its frame says north, east, down.
pub(super) fn names_ned(topic: &Topic, message: &Message<'_>) -> bool {
    [topic.name.as_str(), message.text(topic.slot("header.frame_id"))].into_iter().any(Axes::is_ned_by_name)
}

/// The bindings of a topic, each with the index of its sink. `first` is its first message, if that can be decoded.
pub(super) fn bind_all(
    path: &Path,
    topic: &Topic,
    first: Option<&Message<'_>>,
    sinks: &mut [Sink<'_>],
) -> Result<Vec<(usize, Binding)>, String> {
    let samples = first.map(std::slice::from_ref).unwrap_or_default();
    let mut offered = standard_kinds(topic).to_vec();
    if offered.is_empty() {
        offered = Mapping::kinds(&topic.header, &ReadSettings::default(), samples);
        offered.retain(|kind| kind.is_navigation());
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
            let rank = rank(topic, kind);
            match bind(path, topic, (kind, rank), samples, sink) {
                Ok(binding) if sink.wants(&binding.source(topic)) => {
                    sink.downward_mps2 += binding.mapping.downward_mps2;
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
    if Axes::is_ned_by_name(&topic.name) {
        mapping.conventions.axes = Axes::Ned;
    }
    let mapped = settings
        .columns
        .contains_key("time")
        .then(|| TimeColumn::bind(header, settings, sink.clock_for(path), samples));
    Ok(Binding { kind, rank, mapping, filter: Filter::bind(header, settings)?, time: mapped.transpose()?.flatten() })
}
